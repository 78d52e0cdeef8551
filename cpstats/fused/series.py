"""The automatic changes for the identity design, whose coefficients are the mean of one series.

The mean model's automatic method is quiet on any noise, at some cost in power. Once it has shown that
something changes, and that the noise is independent and light-tailed, an exact search does better.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from cpstats.auto.cleaning import log_size
from cpstats.core.problem import Problem, Solution
from cpstats.core.typing import Floats, Ints
from cpstats.families.mean import MEAN
from cpstats.fused.solvers.problem import ROUNDING, edges_of, segment_means
from cpstats.methods.searches import fit_pelt, fit_sn
from cpstats.search.selection import SPARE_COUNTS

# In a short series 2·log(n) is below what the best split of pure noise gains one time in twenty.
_LEAST_PRICE = 12.0
# The path costs a pass over the rows for each count, so a long series goes without.
_MOST_PATH_CELLS = 10**6


def _noise(y: Floats, changes: Ints) -> tuple[float, bool]:
    """Return the residuals' long-run variance, and whether they pass as independent and Gaussian."""
    n, edges = len(y), edges_of(changes, len(y))
    residual = y - np.repeat(segment_means(y, edges), np.diff(edges))
    squares = float(residual @ residual)
    if squares <= n * (100 * ROUNDING) ** 2:
        return 0.0, False
    residual /= math.sqrt(squares / n)
    phi = float(residual[1:] @ residual[:-1]) / n
    kurtosis = float(residual**2 @ residual**2) / n - 3
    is_plain = abs(phi) <= 3 / math.sqrt(n) and kurtosis <= 4 * math.sqrt(24 / n)
    phi = max(phi, 0.0)
    return squares / (n - len(changes) - 1) * (1 + phi) / (1 - phi), is_plain


def search_series(y: Floats, unit: float, counts: dict[str, Any], run: dict[str, Any]) -> Solution:
    """Segment `unit`·`y`. `counts` holds whichever of n_changes, penalty, min_size and scale were given."""
    series = Problem(MEAN, y[:, None] * unit)
    if "penalty" in counts or "scale" in counts:
        return fit_pelt(series, **counts, **run)
    robust = MEAN.methods["auto"](series, **counts)
    variance, is_plain = _noise(y, robust.changepoints)
    if len(robust.changepoints) == 0 or not is_plain or robust.settings.get("drift"):
        return robust

    rule = {
        "min_size": max(
            robust.settings["min_size"],
            min(log_size(len(y)), int(np.diff(edges_of(robust.changepoints, len(y))).min())),
        ),
        **counts,
    }
    if "n_changes" not in counts:
        rule["penalty"] = max(2 * math.log(len(y)), _LEAST_PRICE)
        # A change that was missed inflates the variance, so estimate it again from a first search.
        first = fit_pelt(series, scale=variance * unit**2, **rule, **run)
        variance = _noise(y, first.changepoints)[0] or variance
    exact = fit_pelt(series, scale=variance * unit**2, **rule, **run)
    if len(exact.changepoints) < len(robust.changepoints):
        return robust
    count = len(exact.changepoints)
    if (count + SPARE_COUNTS) * len(y) <= _MOST_PATH_CELLS:
        wider = fit_sn(series, max_changes=count + SPARE_COUNTS, scale=variance * unit**2, **rule, **run)
        exact = replace(exact, path={**wider.path, **exact.path})
    note = "The noise looks independent and light-tailed, so the changes come from an exact search."
    return replace(exact, notes=(note, *exact.notes))
