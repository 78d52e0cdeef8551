"""What relief saves: `python -m benchmarks.reliever`. With `--accuracy`, error and time at each rate."""

import sys
import time
from functools import partial

import numpy as np

import cpstats as cps
from benchmarks.timing import Row, seconds, show
from benchmarks.two_step import two_step
from cpstats.core.problem import Problem
from cpstats.families.distribution import DISTRIBUTION
from cpstats.families.regression import REGRESSION
from cpstats.metrics import hausdorff
from cpstats.search.intervals import seeded_intervals, wild_intervals
from cpstats.solvers.lasso import lasso

N, MIN_SIZE, DRAWS = 1200, 30, 30
TRUTH = [264, 660, 924]
SEGMENT = np.searchsorted(TRUTH, np.arange(N), side="right")
RATES = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
ASKED = {"n_changes": 3, "min_size": MIN_SIZE}


def lasso_problem(seed):
    """Section 4.1: of 100 coefficients two are not zero. They start at norm 2 and move by 1/2."""
    rng = np.random.default_rng([41, seed])
    path = np.cumsum([2, 0.5, 0.5, 0.5] * np.exp(2j * np.pi * rng.random(4)))[SEGMENT]
    x = rng.normal(size=(N, 100))
    return Problem(REGRESSION, (path.real * x[:, 0] + path.imag * x[:, 1] + rng.normal(size=N))[:, None], x)


def distribution_problem(seed):
    """Section 4.2: normal, χ²(3), χ²(1) and normal again, all with mean 0 and variance 1."""
    rng = np.random.default_rng([42, seed])
    freedom = np.array([1, 3, 1, 1])[SEGMENT]
    skewed = (rng.chisquare(freedom) - freedom) / np.sqrt(2 * freedom)
    return Problem(DISTRIBUTION, np.where(SEGMENT % 3, skewed, rng.normal(size=N))[:, None])


def fit(problem, method, **options):
    model = (
        cps.DistributionChange(problem.y)
        if problem.x is None
        else cps.RegressionChange(problem.y[:, 0], problem.x)
    )
    return model.fit(method=method, **ASKED, **options, **({"n_intervals": 100} if method == "wbs" else {}))


def summary(problems, search):
    """Return the mean error of `search`, its standard error and the mean time, as text."""
    search(problems[0])
    start = time.process_time()
    errors = [hausdorff(search(problem), TRUTH) for problem in problems]
    spent = (time.process_time() - start) / len(problems)
    return f"{np.mean(errors):.0f} ± {np.std(errors) / np.sqrt(len(errors)):.0f} in {1000 * spent:.0f} ms"


def accuracy(draws=DRAWS):
    baselines = {"wbs": wild_intervals(N, MIN_SIZE, 100, 0), "seedbs": seeded_intervals(N, MIN_SIZE)}
    for name, simulate in (("lasso", lasso_problem), ("distribution", distribution_problem)):
        problems = [simulate(seed) for seed in range(draws)]
        for method in ("sn", "wbs", "seedbs"):
            for rate, polish in [*((rate, False) for rate in RATES), (0.5, True), (0.9, True)]:
                search = partial(fit, method=method, relief=rate, polish=polish)
                figure = summary(problems, lambda problem, search=search: search(problem).changepoints)
                yield Row(f"{name}, {method}, r = {rate}{', polished' * polish}", "the truth", figure)
            if (intervals := baselines.get(method)) is not None:
                search = partial(two_step, intervals=intervals, **ASKED)
                figure = summary(
                    problems, lambda problem, search=search: search(problem.family.cost(problem))
                )
                yield Row(f"{name}, {method}, two-step with 3 guesses", "the truth", figure)


def fit_afresh(rows):
    """Fit the lasso from nothing, as the paper's glmnet does for each interval."""
    return lasso(rows, np.array([0]), np.array([len(rows)]), np.array([3.2]), details=True).coefficients[0]


def rows():
    problem = lasso_problem(0)
    data = np.column_stack([np.zeros(N), problem.x, problem.y])
    afresh = cps.CustomChange(
        data, fit=fit_afresh, loss=lambda beta, rows: (rows[:, -1] - rows[:, :-1] @ beta) ** 2
    )
    for name, search, repeats in [
        ("the built-in lasso, updated row by row", partial(fit, problem, "sn"), 3),
        ("a lasso fitted afresh on each interval", partial(afresh.fit, method="sn", **ASKED), 1),
    ]:
        relieved, few = seconds(partial(search, relief=0.9), repeats)
        plain, many = seconds(search, repeats, warm_up=repeats > 1)
        figure = f"{plain / relieved:.1f} times as fast ({relieved:.2f} s); "
        figure += f"{few.n_fits:,} fits for {many.n_fits:,}"
        yield Row(f"sn, r = 0.9, n = 1,200, {name}", "no relief", figure, "20", plain >= 20 * relieved)


if __name__ == "__main__":
    sys.exit(show(accuracy() if "--accuracy" in sys.argv else rows()) > 0)
