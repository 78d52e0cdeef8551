"""Screening, then a Schwarz criterion for high-dimensional means, minimised exactly."""

import math
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np

from cpstats.core.options import Count, NonNegative, Positive, PositiveInt, Rule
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
from cpstats.methods.summax.preselect import default_window, preselected
from cpstats.search.dynamic import optimal_segmentations
from cpstats.search.paths import Found, exact_search
from cpstats.search.selection import (
    Request,
    cheapest,
    check_counts,
    request_notes,
    request_settings,
    resolve_size,
)

# Beyond this many steps, about ten seconds, the search finds its answer without the rest of the path.
_PATH_WORK = 4e10
_SHORT_PATH = "The series is long, so the path stops at the answer. Give max_changes to extend it."
# The paper's choices, in its Section 3.3.
C0 = 2.5
EXPONENT = 2.2

Exponent = Annotated[float, Rule("a number from 0 to 100", lambda v: 0 <= v <= 100)]


def sic_penalty(z: Floats, c0: float = C0, exponent: float = EXPONENT) -> float:
    """Return q + c0·√(tr(R²)·(log n)^exponent), the price of a change in the q columns of `z`."""
    n, q = z.shape
    if n < FEWEST_ROWS:
        raise ValueError(
            f"SIC needs at least {FEWEST_ROWS} rows to estimate its penalty; got {n}. "
            "Give penalty or n_changes."
        )
    return q + c0 * math.sqrt(noise_moments(z)[0] * math.log(n) ** exponent)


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


def _anywhere(cost: MeanCost, request: Request, progress: bool | None) -> Found:
    """Search every row, for the whole path if that is quick."""
    n, n_changes, price, max_changes = cost.n, request.n_changes, request.price, request.max_changes
    notes = []
    whole_path = cost.z.shape[1] == 1 or n * n / 2 * (cost.work + 20) <= _PATH_WORK
    if not whole_path and max_changes is None:
        notes.append(_SHORT_PATH)
    searched = request
    if whole_path and n_changes is not None:
        searched = replace(request, max_changes=request.reach(n_changes, n))
    method = "pelt" if price is not None and max_changes is None and not whole_path else "sn"
    return replace(exact_search(cost, searched, method, progress), notes=notes)


def _among_peaks(cost: MeanCost, request: Request, window: int, progress: bool | None) -> Found:
    """Search the m rows that local detection leaves, in O((n + m²)q) time."""
    peaks = preselected(cost.z, window, request.min_size)
    points = np.concatenate([[0], peaks, [cost.n]])
    solve = partial(
        optimal_segmentations, cost.on_grid(points), request.min_size, points=points, progress=progress
    )
    note = f"Changes were sought only at the {len(peaks):,} rows that a window of {window} preselected."
    if request.price is not None and request.max_changes is None:
        answer = solve(penalty=request.price, prune=True).penalised
        assert answer is not None
        count = len(answer.changepoints)
        reach = min(request.reach(count, cost.n), len(peaks))
        if len(points) ** 2 / 2 * (cost.work + reach) > _PATH_WORK:
            return Found({count: answer}, count, [note, _SHORT_PATH])
        return Found({**solve(max_changes=reach).path, count: answer}, count, [note])
    path = solve(max_changes=min(request.reach(request.n_changes or 0, cost.n), len(peaks))).path
    count = request.n_changes or 0 if request.price is None else cheapest(path, request.price)
    if count not in path:
        raise ValueError(
            f"preselect={window} leaves room for only {max(path)} change(s), not n_changes={count}. "
            "Lower one of them."
        )
    return Found(path, count, [note])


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
    c0: NonNegative | None = None,
    exponent: Exponent | None = None,
    preselect: bool | PositiveInt = False,
    progress: bool | None = None,
) -> Solution:
    """Minimise Σᵢ Σⱼ (yᵢⱼ − segment meanⱼ)² / σⱼ² + penalty · changes, over the columns j that pass a screen.

    A column passes if its largest squared CUSUM over σⱼ² reaches `threshold`, by default (log np)^1.01, or
    is among the `n_columns` largest. The default penalty is q + c0·√(tr(R²)·(log n)^exponent) for the q
    columns kept. With `preselect`, changes lie only at the peaks of a moving window of that many rows.
    """
    check_counts(n_changes, penalty, max_changes)
    by_sic = n_changes is None and not isinstance(penalty, int | float)
    if not by_sic and (c0 is not None or exponent is not None):
        raise ValueError(
            f"{'exponent' if c0 is None else 'c0'} shapes SIC's own penalty, so it has no effect with "
            f"{'a number for penalty' if n_changes is None else 'n_changes'}. Leave one out."
        )
    constants = {"c0": C0 if c0 is None else c0, "exponent": EXPONENT if exponent is None else exponent}
    n, columns = problem.y.shape
    window = default_window(n) if preselect is True else int(preselect)
    if preselect is not True and 2 * window > n:
        raise ValueError(
            f"preselect={window} rows on each side of a change do not fit in {n} rows: lower it."
        )
    features = transform(problem, bins, scale)
    kept, screening = _screen(features, columns, threshold, n_columns)
    settings = {"scale": scale, **screening, **features.settings, "preselect": window or False}
    settings |= constants if by_sic else {}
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
        price = float(penalty) if isinstance(penalty, int | float) else sic_penalty(z, **constants)
        if by_sic:
            notes.append(f"The number of changes was chosen by SIC, at a penalty of {price:.4g} for each.")
    request = Request(size, n_changes, price, max_changes=max_changes)
    found = _among_peaks(cost, request, window, progress) if window else _anywhere(cost, request, progress)
    notes += found.notes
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
