"""Qian, Wang and Zou (2023), Tables 4.1 and 4.2, which print standard errors."""

from functools import partial

import numpy as np
from scipy.signal import lfilter

import cpstats as cps
from benchmarks.papers.dcdp import oracle
from benchmarks.papers.table import Line, Table, mean
from benchmarks.two_step import two_step
from cpstats.core.problem import Problem
from cpstats.families.distribution import DISTRIBUTION
from cpstats.families.regression import REGRESSION
from cpstats.metrics import hausdorff
from cpstats.search.intervals import no_intervals, seeded_intervals, wild_intervals

N, MIN_SIZE = 1200, 30
TRUTH = [264, 660, 924]
SEGMENT = np.searchsorted(TRUTH, np.arange(N), side="right")
# The paper does not list its 30 weights. These reach from about half our default to twice it.
WEIGHTS = np.geomspace(3.0, 12.0, 8).tolist()

# The coverage rate, or None for the two-step method: the mean error and its standard error.
TABLE_4_1 = {None: (18.6, 3.2), 0.9: (9.2, 1.0), 0.7: (9.4, 1.1), 0.5: (7.6, 0.8), 0.3: (8.7, 1.4)}
# The two-step method with 1, 3 and 5 guesses, then r = 0.9, then no relief.
TABLE_4_2 = {
    ("lasso", "wbs"): ((19.7, 0.9), (14.7, 0.6), (16.8, 0.8), (13.3, 0.7), (12.1, 0.6)),
    ("lasso", "seedbs"): ((21.4, 1.0), (17.3, 0.8), (17.8, 0.8), (13.9, 0.7), (12.0, 0.6)),
    ("distribution", "wbs"): ((85.5, 3.2), (17.4, 1.2), (17.5, 1.2), (11.1, 0.5), (13.6, 1.0)),
    ("distribution", "seedbs"): ((87.5, 3.2), (18.7, 1.5), (17.6, 1.2), (11.4, 0.5), (14.1, 1.0)),
}


def lasso_draw(rng, p=100):
    """Section 4.1: two coefficients are not zero. They start at norm 2 and move by 1/2.

    Return y, x and each row's mean under each segment's coefficients.
    """
    path = np.cumsum([2, 0.5, 0.5, 0.5] * np.exp(2j * np.pi * rng.random(4)))
    x = rng.normal(size=(N, p))
    means = np.outer(path.real, x[:, 0]) + np.outer(path.imag, x[:, 1])
    return np.choose(SEGMENT, means) + rng.normal(size=N), x, means


def lasso_problem(rng):
    y, x, _ = lasso_draw(rng)
    return Problem(REGRESSION, y[:, None], x)


def distribution_problem(rng):
    """Section 4.2: normal, χ²(3), χ²(1) and normal again, all with mean 0 and variance 1."""
    freedom = np.array([1, 3, 1, 1])[SEGMENT]
    skewed = (rng.chisquare(freedom) - freedom) / np.sqrt(2 * freedom)
    return Problem(DISTRIBUTION, np.where(SEGMENT % 3, skewed, rng.normal(size=N))[:, None])


def one_change_problem(rng):
    """Appendix D.1: four coefficients of 1/3 give way to four others after row 120. We take p = 100."""
    x = lfilter([np.sqrt(0.75)], [1, -0.5], rng.normal(size=(N, 130)), axis=1)[:, 30:]
    signal = np.where(np.arange(N) < 120, x[:, :4].sum(axis=1), x[:, 4:8].sum(axis=1)) / 3
    return Problem(REGRESSION, (signal + rng.normal(size=N))[:, None], np.ascontiguousarray(x))


def fit(problem, method, n_changes=3, **options):
    model = (
        cps.DistributionChange(problem.y)
        if problem.x is None
        else cps.RegressionChange(problem.y[:, 0], problem.x)
    )
    options |= {"n_intervals": 100} if method == "wbs" else {}
    return model.fit(method=method, n_changes=n_changes, min_size=MIN_SIZE, **options)


def searched(method, count, relief, problem, polish=False, **options):
    return fit(
        problem, method, count, max_changes=count, relief=relief, polish=polish, **options
    ).changepoints


def by_two_steps(intervals, count, guesses, problem, **options):
    return two_step(problem.family.cost(problem, **options), intervals, count, MIN_SIZE, guesses)


def figures(problems, truth, search, printed, can_polish):
    """Return the error under the paper's protocol, at our default weight, and with `polish` too."""

    def errors(**options):
        return [hausdorff(search(problem, **options), truth) for problem in problems]

    polished = mean(errors(polish=True)) if can_polish else ""
    if problems[0].x is None:
        return mean(errors(), *printed, 1), polished
    least = np.min([errors(l1=l1, scale=1.0) for l1 in WEIGHTS], axis=0)
    return mean(least, *printed, 1), mean(errors()), polished


def one_change(draws, seed):
    rng = np.random.default_rng([seed, 41])
    problems = [one_change_problem(rng) for _ in range(draws)]
    for rate, printed in TABLE_4_1.items():
        search = partial(searched, "sn", 1, rate) if rate else partial(by_two_steps, no_intervals(), 1, 3)
        yield Line((f"r = {rate}" if rate else "two-step",), figures(problems, [120], search, printed, rate))


def three_changes(draws, seed, model):
    rng = np.random.default_rng([seed, 42])
    problems = [(lasso_problem if model == "lasso" else distribution_problem)(rng) for _ in range(draws)]
    for method in ("wbs", "seedbs"):
        printed = TABLE_4_2[model, method]
        intervals = wild_intervals(N, MIN_SIZE, 100, 0) if method == "wbs" else seeded_intervals(N, MIN_SIZE)
        searches = {f"two-step, m = {m}": partial(by_two_steps, intervals, 3, m) for m in (1, 3, 5)}
        searches |= {
            "r = 0.9": partial(searched, method, 3, 0.9),
            "no relief": partial(searched, method, 3, 1),
        }
        for (name, search), theirs in zip(searches.items(), printed, strict=True):
            measured = figures(problems, TRUTH, search, theirs, name == "r = 0.9")
            yield Line((method, name), measured, "below the oracle" if model == "lasso" else "unexplained")


def floor(draws, seed):
    rng = np.random.default_rng([seed, 43])
    drawn = (lasso_draw(rng, p=2) for _ in range(draws))
    yield Line(
        ("lasso",), (mean([hausdorff(oracle((y - means) ** 2, TRUTH), TRUTH) for y, _, means in drawn]),)
    )


def tables(repeats, seed):
    measures = ("As in the paper", "Default `l1`", "Polished")
    draws = repeats or 30
    title = "Table 4.1: mean error of one change"
    yield Table("reliever-table-4.1", title, draws, ("Method", *measures), one_change(draws, seed))
    for model, draws, shown in (
        ("lasso", repeats or 30, measures),
        ("distribution", repeats or 150, measures[::2]),
    ):
        title, columns = f"Table 4.2, {model}: mean Hausdorff distance", ("Search", "Method", *shown)
        yield Table(f"reliever-table-4.2-{model}", title, draws, columns, three_changes(draws, seed, model))
    draws, title = repeats or 1000, "The oracle on the same model"
    yield Table("reliever-oracle", title, draws, ("Model", "Hausdorff"), floor(draws, seed))
