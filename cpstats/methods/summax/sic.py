"""Screening, then a Schwarz criterion for high-dimensional means, minimised exactly."""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from cpstats.core.options import Count, NonNegative, Positive, PositiveInt
from cpstats.core.problem import PathStep, Problem, Solution
from cpstats.core.typing import Bools, Floats
from cpstats.costs.mean import MeanCost
from cpstats.methods.summax.parts import (
    FEWEST_ROWS,
    Bins,
    Features,
    Transform,
    cusum_squares,
    noise_moments,
    values_of,
)
from cpstats.search.paths import exact_search
from cpstats.search.selection import Request, check_counts, request_notes, request_settings, resolve_size

# Beyond this many steps, about ten seconds, the search finds its answer without the rest of the path.
_PATH_WORK = 4e10


def sic_penalty(z: Floats) -> float:
    """Return q + 2.5·√(tr(R²)·(log n)^2.2), the price of a change in the q columns of `z`."""
    n, q = z.shape
    if n < FEWEST_ROWS:
        raise ValueError(
            f"SIC needs at least {FEWEST_ROWS} rows to estimate its penalty; got {n}. "
            "Give penalty or n_changes."
        )
    return q + 2.5 * math.sqrt(noise_moments(z)[0] * math.log(n) ** 2.2)


def _screen(
    features: Features, columns: int, threshold: float | None, n_columns: int | None
) -> tuple[Bools, dict[str, Any]]:
    """Say which features to keep, by their largest squared CUSUM, and return the setting that decided."""
    n, count = features.z.shape
    heights = np.concatenate([np.empty(0), *(block.max(axis=0) for block in cusum_squares(features.z))])
    if n_columns is None:
        threshold = math.log(n * max(count, 1)) ** 1.01 if threshold is None else threshold
        return heights >= threshold, {"threshold": threshold}
    if threshold is not None:
        raise ValueError("threshold and n_columns both decide which columns are kept: give only one of them.")
    if n_columns > columns:
        raise ValueError(f"n_columns={n_columns} is more than the {columns} columns of the data.")
    by_column = np.full(columns, -1.0)
    np.maximum.at(by_column, features.owners, heights)
    best = np.argsort(-by_column, kind="stable")[:n_columns]
    return np.isin(features.owners, best), {"n_columns": n_columns}


def fit_sic(
    problem: Problem,
    transform: Transform = values_of,
    *,
    n_changes: Count | None = None,
    penalty: NonNegative | Literal["bic"] | None = None,
    min_size: PositiveInt | None = None,
    max_changes: Count | None = None,
    scale: Positive | None = None,
    threshold: NonNegative | None = None,
    n_columns: PositiveInt | None = None,
    bins: Bins | None = None,
    progress: bool | None = None,
) -> Solution:
    """Minimise Σᵢ Σⱼ (yᵢⱼ − segment meanⱼ)² / σⱼ² + penalty · changes, over the columns j that pass a screen.

    A column passes if its largest squared CUSUM over σⱼ² reaches `threshold`, by default (log np)^1.01, or
    is among the `n_columns` largest. The default penalty is `sic_penalty` of the columns kept.
    """
    check_counts(n_changes, penalty, max_changes)
    n, columns = problem.y.shape
    features = transform(problem, bins, scale)
    kept, screening = _screen(features, columns, threshold, n_columns)
    settings = {"scale": scale, **screening, **features.settings}
    notes = list(features.notes)
    if n_changes and len(kept) and not kept.any():
        kept[:] = True
        notes.append("No column passed the screening, so all were used to place the changes asked for.")
    z = np.ascontiguousarray(features.z[:, kept]) if kept.any() else np.zeros((n, 1))
    cost = MeanCost(z, 1.0)
    if features.is_skewed:
        # Squares and indicators are skewed: in a shorter segment one or two rows would pay for a change.
        cost.default_size = max(2, math.ceil(2 * math.log(n)))
    size = resolve_size(cost, min_size, n_changes, notes)
    survivors = np.unique(features.owners[kept])
    if not kept.any() and not n_changes:
        none = np.empty(0, np.int64)
        notes.append("No column passed the screening, so there is no change.")
        return Solution(
            none, {0: PathStep(none, 0.0)}, settings | {"min_size": size}, tuple(notes), None, survivors
        )

    price = None
    if n_changes is None:
        price = float(penalty) if isinstance(penalty, int | float) else sic_penalty(z)
        if not isinstance(penalty, int | float):
            notes.append(f"The number of changes was chosen by SIC, at a penalty of {price:.4g} for each.")
    request = Request(size, n_changes, price, max_changes=max_changes)
    whole_path = z.shape[1] == 1 or n * n / 2 * (cost.work + 20) <= _PATH_WORK
    if not whole_path and max_changes is None:
        notes.append("The series is long, so the path stops at the answer. Give max_changes to extend it.")
    searched = request
    if whole_path and n_changes is not None:
        searched = replace(request, max_changes=request.reach(n_changes, n))
    method = "pelt" if price is not None and max_changes is None and not whole_path else "sn"
    found = exact_search(cost, searched, method, progress)
    return Solution(
        found.path[found.count].changepoints,
        found.path,
        request_settings(request, penalty, found.count) | settings,
        (
            f"{len(survivors):,} of {columns:,} columns were kept.",
            *notes,
            *request_notes(request, penalty, found.count),
        ),
        columns=survivors,
    )
