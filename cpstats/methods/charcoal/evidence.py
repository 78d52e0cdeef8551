"""What charcoal reports beside its changes: which coefficients moved, and the cost of each count."""

import numpy as np

from cpstats.core.problem import PathStep
from cpstats.core.typing import Floats
from cpstats.methods.charcoal.several import Windows, weakest
from cpstats.stats.ties import largest_first, with_ties


def ranking_of(windows: Windows, changes: list[int]) -> Floats:
    """Return |Q_t| over the noise level at each change, from the rows between its neighbours."""
    ranking = np.zeros((len(changes), windows.whole.x.shape[1]))
    for row, at, (start, stop) in zip(ranking, changes, windows.surroundings(changes), strict=True):
        if stop - start <= windows.rank:
            start, stop = 0, windows.n
        row[:] = with_ties(np.abs(windows.scores(start, stop, at)))
    return ranking


def _strongest_first(windows: Windows, changes: list[int]) -> list[int]:
    left, dropped = list(changes), []
    while len(left) > 1:
        dropped.append(left.pop(weakest(windows, left)))
    return left + dropped[::-1]


def path_of(windows: Windows, changes: list[int], ranking: Floats) -> tuple[dict[int, PathStep], Floats]:
    """Return the nested segmentations left by dropping the weakest change in turn, and the residuals.

    The cost is the residual sum of squares (over `scale`, if given) of charcoal's own model: one dense
    set of coefficients, of which only those ranked above the cutoff move at each change.
    """
    whole, order = windows.whole, _strongest_first(windows, changes)
    unit = 1.0 if whole.known else whole.sigma * whole.sigma
    residual, bases = whole.residual, [whole.basis]
    path = {0: PathStep(np.empty(0, dtype=np.int64), float(residual @ residual) * unit)}
    for count, at in enumerate(order, 1):
        evidence = ranking[changes.index(at)]
        moved = min(np.count_nonzero(evidence > windows.cutoff), whole.dof // (2 * len(changes)))
        steps = whole.x.take(largest_first(evidence)[: max(moved, 1)], axis=1)
        steps[at:] = 0.0
        for basis in bases:
            steps -= basis @ (basis.T @ steps)
        directions, lengths, _ = np.linalg.svd(steps, full_matrices=False)
        bases.append(directions[:, lengths > 1e-6 * np.sqrt(whole.n)])
        residual = residual - bases[-1] @ (bases[-1].T @ residual)
        path[count] = PathStep(np.sort(order[:count]).astype(np.int64), float(residual @ residual) * unit)
    # What is left of an exact fit is rounding, which must not be read as autocorrelation.
    return path, residual * (residual @ residual > 1e-20 * (whole.residual @ whole.residual))
