"""What the sum-max test and SIC share: the transforms, the CUSUMs and the difference-based estimates.

Everything is O(np), in blocks of columns so that the temporaries stay small.
"""

from collections.abc import Callable, Iterator
from typing import Annotated, NamedTuple

import numpy as np

from cpstats.core.limits import require_memory
from cpstats.core.options import Rule
from cpstats.core.problem import Problem
from cpstats.core.typing import Floats, Ints
from cpstats.stats.standardise import require_finite_squares, standardise

Bins = Annotated[int, Rule("a number of cells, 2 or more", lambda v: v >= 2)] | list[float]

BINS = 5
# Leaving out four rows removes five differences, and one must remain.
FEWEST_ROWS = 7
_BLOCK_ENTRIES = 2**18
_NARROWEST_BLOCK = 8


class Features(NamedTuple):
    """Columns whose means change when the model does, in noise units; `owners` gives each one's source."""

    z: Floats
    owners: Ints
    settings: dict[str, object]
    notes: tuple[str, ...]
    is_skewed: bool = False


# From the problem, `bins` and `scale`.
Transform = Callable[[Problem, int | list[float] | None, float | None], Features]


def column_blocks(z: Floats) -> Iterator[slice]:
    """Return slices of the columns, each small enough for its temporaries to stay in cache."""
    width = max(_NARROWEST_BLOCK, _BLOCK_ENTRIES // len(z))
    return (slice(start, start + width) for start in range(0, z.shape[1], width))


def _cut_points(bins: list[float]) -> Floats:
    try:
        cuts = np.array(bins, dtype=float)
    except (TypeError, ValueError):
        cuts = np.empty(0)
    if cuts.ndim != 1 or len(cuts) == 0 or not np.isfinite(cuts).all() or (np.diff(cuts) <= 0).any():
        raise ValueError(f"bins must be a number of cells, or a list of increasing cut points; got {bins!r}.")
    return cuts


def _indicators(y: Floats, bins: int | list[float]) -> tuple[Floats, Ints]:
    """Return a 0/1 column for each occupied cell of each column of `y`, and the column that it came from."""
    n, p = y.shape
    cuts = None if isinstance(bins, int) else _cut_points(bins)
    cells = min(n, bins if isinstance(bins, int) else len(bins) + 1)
    require_memory(18.0 * n * p * cells, f"{cells:,} cells for each of {p:,} columns", "Lower bins.")
    blocks = []
    for column in y.T:
        if cuts is None:
            # Mid-ranks keep tied values in one cell, and a rare value apart from a common one.
            ordered = np.sort(column)
            twice_rank = np.searchsorted(ordered, column, "left") + np.searchsorted(ordered, column, "right")
            cell = twice_rank * cells // (2 * n)
        else:
            cell = np.searchsorted(cuts, column)
        blocks.append(cell[:, None] == np.unique(cell))
    return np.hstack(blocks).astype(float), np.repeat(np.arange(p), [block.shape[1] for block in blocks])


def values_of(problem: Problem, bins: int | list[float] | None, scale: float | None = None) -> Features:
    """Return the columns themselves, for a change of mean."""
    _refuse_unused(problem, bins, None)
    return _in_noise_units(problem, *standardise(problem.y, centre=True), scale=scale)


def squares_of(problem: Problem, bins: int | list[float] | None, scale: float | None = None) -> Features:
    """Return the squared deviations, whose mean changes when the variance does."""
    _refuse_unused(problem, bins, scale)
    z, unit = standardise(problem.y, centre=True)
    np.square(z, out=z)
    # A column of ±c has a constant square, but for rounding that must not be scaled up into noise.
    z[:, np.ptp(z, axis=0) < 1e-12] = 0.0
    z -= z.mean(axis=0)
    features = _in_noise_units(problem, z, unit)
    note = "Only variances are examined: a change in correlations alone is not seen."
    return features._replace(notes=(note,) * (z.shape[1] > 1) + features.notes, is_skewed=True)


def cells_of(problem: Problem, bins: int | list[float] | None, scale: float | None = None) -> Features:
    """Return the indicators of each column's cells, whose means change when the distribution does."""
    _refuse_unused(problem, None, scale)
    bins = BINS if bins is None else bins
    y, owners = _indicators(problem.y, bins)
    features = _in_noise_units(problem, *standardise(y, centre=True), owners=owners)
    return features._replace(settings={"bins": bins}, is_skewed=True)


def _refuse_unused(problem: Problem, bins: object, scale: float | None) -> None:
    if bins is not None:
        raise ValueError(f"bins is for a distribution model; a {problem.family.name} model has no cells.")
    if scale is not None:
        raise ValueError(
            f"scale is the noise variance of a mean model; a {problem.family.name} model has none."
        )


def _in_noise_units(
    problem: Problem, z: Floats, unit: Floats, *, owners: Ints | None = None, scale: float | None = None
) -> Features:
    """Divide by the noise level: √`scale`, or else from first differences. Constant columns are left out."""
    owners, notes = np.arange(z.shape[1]) if owners is None else owners, []
    if not (varies := z.any(axis=0)).all():
        z, unit, owners = z[:, varies], unit[varies], owners[varies]
    if idle := problem.y.shape[1] - len(np.unique(owners)):
        notes.append(f"{idle:,} of {problem.y.shape[1]:,} columns show no variation and were left out.")
    if scale is None:
        for block in column_blocks(z):
            steps = np.diff(z[:, block], axis=0)
            z[:, block] /= np.sqrt(np.einsum("ij,ij->j", steps, steps) / (2 * len(steps)))
    else:
        require_finite_squares(float(unit.max(initial=0.0)) / scale**0.5 * len(z))
        z *= unit / scale**0.5
    return Features(z, owners, {}, tuple(notes))


def cusum_squares(z: Floats) -> Iterator[Floats]:
    """Yield blocks of columns of τ(n − τ)/n · (mean before τ − mean after τ)², in row τ − 1; z is centred."""
    n = len(z)
    tau = np.arange(1.0, n)[:, None]
    weights = n / (tau * (n - tau))
    for block in column_blocks(z):
        sums = np.cumsum(z[:-1, block], axis=0)
        sums *= sums
        sums *= weights
        yield sums


def noise_moments(z: Floats) -> tuple[float, float]:
    """Return the leave-out estimates of tr(R²) and of E(εᵀRε)² − p², for R the correlation of the noise.

    Each product of two differences is divided by a variance from the differences that touch none of its
    rows. The true values are at least p and 0; degenerate estimates are raised to p / 2 and 0.
    """
    n, p = z.shape
    adjacent, apart = np.zeros(n - 2), np.zeros(n - 3)
    for block in column_blocks(z):
        steps = np.diff(z[:, block], axis=0)
        # Zero rows stand for the differences before the first row and after the last.
        squares = np.pad(steps * steps, ((2, 2), (0, 0)))
        # Summing from both ends avoids a subtraction, which one outlier would ruin.
        before, after = np.cumsum(squares, axis=0), np.cumsum(squares[::-1], axis=0)[::-1]
        overall = before[-1] / (2 * (n - 1))
        for gap, total in ((1, adjacent), (2, apart)):
            count = np.full((len(total), 1), n - 4.0 - gap)
            count[[0, -1]] += 1
            variance = (before[: len(total)] + after[gap + 4 :]) / (2 * count)
            variance = np.where(variance > 1e-24 * overall, variance, overall)
            total += np.einsum("ij,ij->i", steps[:-gap], steps[gap:] / variance)
    trace = max(float(apart @ apart) / (4 * (n - 3)), p / 2)
    return trace, max(float(adjacent @ adjacent) / (n - 2) - 3 * trace - p * p, 0.0)
