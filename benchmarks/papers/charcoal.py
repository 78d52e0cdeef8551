"""Gao and Wang (2023), Tables 1 to 3. Each of their figures is from 100 draws, and has no standard error."""

import math

import numpy as np

import cpstats as cps
from benchmarks.papers.table import Figure, Line, Table, mean, share
from cpstats.metrics import adjusted_rand, hausdorff

# (n, p, k, ρ): soft, hard, Algorithm 1, Algorithm 1′, Algorithm 2.
TABLE_1 = {
    (600, 200, 3, 1): (50.1, 178.35, 12.6, 40.79, 22.34),
    (600, 200, 3, 2): (3.98, 88.76, 3.1, 5.01, 4.58),
    (600, 200, 3, 4): (25.37, 92.3, 2.14, 4.33, 2.29),
    (600, 200, 14, 1): (31.7, 122.11, 37.36, 83.59, 129.71),
    (600, 200, 14, 2): (6.4, 88.04, 6.14, 7.32, 9.83),
    (600, 200, 14, 4): (3.88, 58.92, 3.82, 4.67, 2.95),
    (1200, 400, 3, 1): (11.24, 196.81, 10.95, 13.34, 19.54),
    (1200, 400, 3, 2): (3.15, 136.02, 3.69, 4.58, 4.96),
    (1200, 400, 3, 4): (35.65, 101.17, 1.67, 4.36, 2.09),
    (1200, 400, 20, 1): (39.17, 146.98, 18.14, 37.63, 168.56),
    (1200, 400, 20, 2): (5.06, 144.5, 7.29, 7.59, 15.51),
    (1200, 400, 20, 4): (4.72, 106.84, 2.72, 2.93, 4.47),
}
NORMS = (1, 2, 4, 8)
# p, then k: Algorithms 1 and 2 at each of the norms.
TABLE_2 = {
    400: {
        3: ((7.2, 13.2), (2.2, 3.5), (1.1, 1.5), (0.7, 0.8)),
        20: ((12.4, 85.4), (3.0, 9.2), (2.0, 2.6), (1.9, 0.8)),
        400: ((162.2, 344.2), (46.3, 338.4), (25.3, 13.3), (20.7, 3.0)),
    },
    1000: {
        3: ((60.7, 113.3), (8.3, 11.8), (2.9, 4.0), (2.4, 1.4)),
        31: ((300.3, 364.9), (71.7, 140.9), (16.0, 12.5), (13.7, 4.6)),
        1000: ((275.5, 359.8), (256.9, 320.8), (224.1, 91.0), (194.5, 39.6)),
    },
}
# n, p, the changes and their relative norms.
MODELS = {
    "M1": (1200, 200, [240, 540, 900], (1, 1.5, 2)),
    "M2": (2400, 400, [720, 1320, 1800, 2160], (1, 1.15, 1.45, 2.18)),
}
LEAST_NORMS = (0.8, 1.2, 1.6)
# The model, then k: the share with the right count, Hausdorff distance and Rand index at each least norm.
TABLE_3 = {
    "M1": {
        3: ((0.04, 292.8, 0.742), (0.78, 75.4, 0.918), (0.98, 8.8, 0.978)),
        10: ((0.01, 304.9, 0.710), (0.55, 141.1, 0.856), (0.96, 18.0, 0.960)),
        100: ((0.0, 591.7, 0.303), (0.08, 319.3, 0.611), (0.46, 217.1, 0.759)),
    },
    "M2": {
        3: ((0.75, 155.3, 0.881), (1.0, 14.3, 0.975), (1.0, 10.1, 0.983)),
        10: ((0.32, 376.9, 0.720), (0.98, 37.3, 0.945), (0.99, 21.0, 0.970)),
        100: ((0.0, 1154.9, 0.184), (0.14, 647.0, 0.457), (0.84, 376.9, 0.658)),
    },
}


def dense_regression(rng, n, p, moved, changes, norms):
    """Return y and x as in Section 4: each change moves `moved` coefficients at random."""
    x = rng.normal(size=(n, p))
    y = x @ rng.normal(scale=max([1, *norms]), size=p) + rng.normal(size=n)
    for at, norm in zip(changes, norms, strict=True):
        step = rng.normal(size=moved)
        y[at:] += x[at:, rng.choice(p, moved, replace=False)] @ step * (norm / np.linalg.norm(step))
    return y, x


def models(draws, seed, n, p, moved, changes, norms):
    rng = np.random.default_rng([seed, n, p, moved, round(10 * sum(norms))])
    return (cps.RegressionChange(*dense_regression(rng, n, p, moved, changes, norms)) for _ in range(draws))


def errors(draws, seed, n, p, moved, norm, calls):
    """Return, for each call's options, the distances from one change at 0.3n."""
    at = 3 * n // 10
    found = [
        [model.fit(n_changes=1, **options).changepoints[0] for options in calls]
        for model in models(draws, seed, n, p, moved, [at], [norm])
    ]
    return np.abs(np.transpose(found) - at)


def root_mean_square(values, paper=None):
    """Compare by the delta method."""
    squares = mean(np.square(values))
    ours = math.sqrt(squares.ours)
    error = squares.error / (2 * ours) if ours else 0.0
    return Figure(ours, error, paper, None, (ours - paper) / error if paper and error else 0.0)


def variants(draws, seed):
    calls = [{"method": "charcoal", "variant": name} for name in ("soft", "hard", "projection", "primed")]
    calls += [{"method": "charcoal-lasso"}, {"method": "charcoal", "variant": "split"}]
    for setting, printed in TABLE_1.items():
        found = errors(draws, seed, *setting, calls)
        yield Line(setting, tuple(map(root_mean_square, found, [*printed, None])))


def one_change(draws, seed, p):
    calls = [{"method": "charcoal"}, {"method": "charcoal-lasso"}]
    for moved, by_norm in TABLE_2[p].items():
        for norm, printed in zip(NORMS, by_norm, strict=True):
            yield Line(
                (moved, norm), tuple(map(mean, errors(draws, seed, 1200, p, moved, norm, calls), printed))
            )


def lasso_options(draws, seed):
    calls = [{"l1": "cv"}, {"l1": "cv", "criterion": "bic"}, {"criterion": "bic"}]
    calls = [{"method": "charcoal-lasso", **options} for options in calls]
    for moved, norm in [(3, 2), (20, 2), (400, 4)]:
        printed = TABLE_2[400][moved][NORMS.index(norm)][1]
        found = errors(draws, seed, 1200, 400, moved, norm, calls)
        yield Line((moved, norm), tuple(mean(each, printed) for each in found))


def several_changes(draws, seed, name):
    n, p, truth, relative = MODELS[name]
    for moved, by_norm in TABLE_3[name].items():
        for least, (right, distance, index) in zip(LEAST_NORMS, by_norm, strict=True):
            drawn = models(draws, seed, n, p, moved, truth, least * np.array(relative))
            found = [model.fit("charcoal", scale=1.0).changepoints for model in drawn]
            figures = (
                share([len(changes) == len(truth) for changes in found], right, 100),
                mean([hausdorff(changes, truth, n) for changes in found], distance),
                mean([adjusted_rand(changes, truth, n) for changes in found], index, higher_is_better=True),
            )
            yield Line((moved, least), figures)


def no_change(draws, seed):
    rejects = [model.test("charcoal").pvalue <= 0.05 for model in models(draws, seed, 600, 200, 0, [], [])]
    yield Line((600, 200), (share(rejects),))


def tables(repeats, seed):
    draws = repeats or 25
    columns = ("n", "p", "k", "ρ", "Soft", "Hard", "Algorithm 1", "Algorithm 1′", "Algorithm 2", "Split")
    yield Table("charcoal-table-1", "Table 1: root mean square error", draws, columns, variants(draws, seed))
    for p, draws in ((400, repeats or 30), (1000, repeats or 10)):
        title, columns = f"Table 2, p = {p:,}: mean error", ("k", "ρ", "Algorithm 1", "Algorithm 2")
        yield Table(f"charcoal-table-2-p{p}", title, draws, columns, one_change(draws, seed, p))
    draws = repeats or 12
    columns = ("k", "ρ", '`l1="cv"`', '`l1="cv", criterion="bic"`', '`criterion="bic"`')
    title = "Table 2, p = 400, with Algorithm 2's options: mean error"
    yield Table("charcoal-lasso-options", title, draws, columns, lasso_options(draws, seed))
    for name, draws in (("M1", repeats or 12), ("M2", repeats or 4)):
        columns = ("k", "Least ρ", "Right count", "Hausdorff", "Adjusted Rand index")
        lines = several_changes(draws, seed, name)
        yield Table(f"charcoal-table-3-{name.lower()}", f"Table 3, {name}", draws, columns, lines)
    draws = repeats or 300
    title = "No change, which the paper does not tabulate"
    yield Table("charcoal-no-change", title, draws, ("n", "p", "Test rejects at 5%"), no_change(draws, seed))
