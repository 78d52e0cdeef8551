"""The fused lasso and its filters: the supplement's Tables 2 to 4, 6, 9 and 12.

The tables' σ is read as the noise's variance: docs/reproductions.md says why.
The cookie dough data of Table 1 need a file, and have a command of their own: `benchmarks.papers.cookie`.
"""

import re

import numpy as np

import cpstats as cps
from benchmarks.papers.fused_figures import PUBLISHED
from benchmarks.papers.table import Line, Table, mean

P, PAPER_DRAWS = 1000, 100
LEVELS = np.array([0, 1, 0, 1.5, 0, 2, 0, 1.75, 0, 0.75])
ONE, EVEN = [500], list(range(100, P, 100))
# The paper lists a tenth place, 970, but has levels for nine changes only.
UNEVEN = [200, 310, 360, 390, 450, 490, 570, 640, 770]
METHODS = ("fl", "flmf", "flmtf")
WHY = {2: "tuning", 3: "tuning", 4: "rows exchanged", 12: "covariance"}


def identity(rng, variance):
    return None, variance, 1


def band(rng, width, variance, jump):
    return np.triu(np.tril(rng.normal(size=(P, P)), width), -width), variance, jump


def gaussian(rng, ratio, variance, jump):
    return rng.normal(size=(round(ratio * P), P)), variance, jump


def band_covariance(rng, width, ratio, variance):
    """The paper gives only the bandwidth. Here the correlation falls in a straight line to 0 beyond it."""
    sums = np.cumsum(rng.normal(size=(round(ratio * P), P + width + 1)), axis=1)
    return (sums[:, width + 1 :] - sums[:, :P]) / np.sqrt(width + 1), variance, 1


# The table's number: its title, the design, the names of the setting, the changes, and our draws.
TABLES = {
    2: ("identity design, one change", identity, ("σ",), ONE, 100),
    3: ("identity design, nine even changes", identity, ("σ",), EVEN, 100),
    4: ("identity design, nine uneven changes", identity, ("σ",), UNEVEN, 100),
    6: ("band design, nine even changes", band, ("h", "σ", "γ"), EVEN, 10),
    9: ("Gaussian design, nine even changes", gaussian, ("n / p", "σ", "γ"), EVEN, 10),
    12: ("band covariance, nine even changes", band_covariance, ("h", "n / p", "σ"), EVEN, 10),
}


def errors(found, truth):
    """Return the two one-sided Hausdorff distances (p if nothing is found), and the count's error."""
    if len(found) == 0:
        return P, P, len(truth)
    distances = np.abs(np.subtract.outer(found, truth))
    return distances.min(axis=0).max(), distances.min(axis=1).max(), abs(len(found) - len(truth))


def draw(design, setting, truth, rng, retuned):
    """Return the errors of each method on one sample. They share the tuning, as in the paper."""
    x, variance, jump = design(rng, *setting)
    coef = jump * np.repeat(LEVELS[: len(truth) + 1], np.diff([0, *truth, P]))
    signal = coef if x is None else x @ coef
    model = cps.FusedLasso(signal + np.sqrt(variance) * rng.normal(size=len(signal)), x)
    # A fold has 0.8 of the rows, and we scale its weight by that: 0.8·tv is the weight that the folds chose.
    options = {"tv": 0.8 * model.fit("fl").settings["tv"], "quantile": 0.9} if retuned else {}
    filtered = model.fit("flmf", **options)
    timed = model.fit("flmtf", tv=filtered.settings["tv"], threshold=filtered.settings["threshold"])
    jumps = np.flatnonzero(np.diff(filtered.profile)) + 1
    return [errors(found, truth) for found in (jumps, filtered.changepoints, timed.changepoints)]


def lines(number, design, truth, draws, seed, retuned=False):
    for row, (setting, published) in enumerate(PUBLISHED[number].items()):
        rngs = (np.random.default_rng([seed, number, row, i]) for i in range(draws))
        ours = np.array([draw(design, setting, truth, rng, retuned) for rng in rngs])
        for k, method in enumerate(METHODS):
            theirs = np.array(re.findall(r"[\d.]+", published[k]), dtype=float).reshape(3, 2)
            figures = tuple(mean(ours[:, k, j], *theirs[j], PAPER_DRAWS) for j in range(3))
            yield Line(
                (*setting, f'`"{method}"`'),
                figures,
                "unexplained" if retuned else WHY.get(number, "unexplained"),
            )


def tables(repeats, seed):
    for number, (title, design, names, truth, draws) in TABLES.items():
        columns = (*names, "Method", "Missed", "False", "Count")
        found = lines(number, design, truth, repeats or draws, seed)
        yield Table(f"fused-table-{number}", f"Table {number}: {title}", repeats or draws, columns, found)
        if number == 3:
            found = lines(number, design, truth, repeats or draws, seed, retuned=True)
            title = "Table 3 again, at 0.8 times `tv` and with `quantile=0.9`"
            yield Table("fused-retuned", title, repeats or draws, columns, found)
