"""One change by a lasso on the sketch at every split: Gao and Wang's Algorithm 2.

The lasso sees only W_tᵀW_t, which each row changes by rank two, and W_tᵀZ. It starts from the last
split's solution. Columns of W_t are scaled to unit length, so `level` is in units of the sketch's sigma.
"""

import math

import numpy as np

from cpstats.core.limits import require_memory
from cpstats.core.typing import Floats
from cpstats.exceptions import ConvergenceWarning, warn
from cpstats.methods.charcoal.single import at_splits, locate
from cpstats.methods.charcoal.sketch import Sketch, gram_steps
from cpstats.solvers.gram_lasso import MAX_SWEEPS, descend, scan_rows

_PATH_RATIO = 0.85
_PATH_STEPS = 50
_PATIENCE = 5
_SLICE_OPERATIONS = 2**31


def _gram_at(sketch: Sketch, split: int) -> Floats:
    rows = sketch.x[:split]
    shared = sketch.basis[:split].T @ rows
    return rows.T @ rows - shared.T @ shared


def _free_column(sketch: Sketch) -> int:
    return -1 if sketch.intercept is None else int(sketch.intercept)


def _tune(sketch: Sketch, split: int) -> tuple[float, float]:
    """Return the level with the best BIC at `split`, the variance profiled out, and that variance."""
    gram, weights = _gram_at(sketch, split), sketch.weights[split - 1]
    sums = sketch.residual[:split] @ sketch.x[:split]
    total, coef = float(sketch.residual @ sketch.residual), np.zeros(len(sums))
    level = float(np.abs(sums * weights).max()) or 1.0
    # Away from the change the misfit acts as noise, however little there is at it. Below this level the
    # lasso would chase that misfit, slowly and to no purpose.
    lowest = 0.5 * math.sqrt(total / sketch.dof)
    best, chosen, worse = math.inf, (level * _PATH_RATIO, total / sketch.dof), 0
    for _ in range(_PATH_STEPS):
        level *= _PATH_RATIO
        gain, size, converged = descend(gram, sums, weights, level, _free_column(sketch), coef)
        if level < lowest or 2 * size > sketch.dof or not converged or worse == _PATIENCE:
            break
        rss = max(total - gain, 1e-9 * total)
        score = sketch.dof * math.log(rss) + size * math.log(sketch.dof)
        worse += 1
        if score < best:
            best, chosen, worse = score, (level, rss / (sketch.dof - size)), 0
    return chosen


def lasso_fits(sketch: Sketch, splits: range, level: float) -> tuple[Floats, Floats]:
    """Return ‖Z‖² − ‖Z − W_t·θ_t‖² and ‖θ_t‖₀ of the lasso at each split, in units of the sketch's sigma."""
    p, free = sketch.x.shape[1], _free_column(sketch)
    sums, fits = sketch.sums(), np.zeros((sketch.n, 3))
    gram, coef = _gram_at(sketch, splits.start - 1), np.zeros(p)
    count = max(1, _SLICE_OPERATIONS // (MAX_SWEEPS * p * p))
    for block, steps in gram_steps(sketch.x, sketch.basis):
        start, stop = max(block.start, splits.start - 1), min(block.stop, splits[-1])
        for first in range(start, stop, count):
            rows = slice(first, min(first + count, stop))
            own = steps[rows.start - block.start : rows.stop - block.start]
            scan_rows(
                sketch.x[rows], own, sums[rows], sketch.weights[rows], level, free, gram, coef, fits[rows]
            )
        if block.stop >= splits[-1]:
            break
    gains, sizes, converged = at_splits(fits, splits).T
    if not converged[np.argmax(gains)]:
        warn(
            "charcoal's lasso did not converge at its best split, as columns are nearly collinear. "
            "Raise l1, or drop some of them.",
            ConvergenceWarning,
        )
    return gains, sizes


def locate_by_lasso(
    sketch: Sketch, splits: range, cutoff: float, l1: float | None = None
) -> tuple[int, float]:
    """Return the split that minimises ‖Z − W_t·θ_t‖² / σ² + ‖θ_t‖₀·log m, and the lasso weight used.

    θ_t minimises ‖Z − W_t·θ‖² / 2m + l1·‖θ‖₁, on columns of unit mean square. An l1 or σ² that is not
    given is estimated at Algorithm 1's split.
    """
    p = sketch.x.shape[1]
    require_memory(
        32.0 * p * p, f"charcoal's lasso on {p:,} columns", 'Use method="charcoal", refine="projection".'
    )
    if not sketch.residual.any():
        return splits.start, l1 or 0.0
    level, variance = _tune(sketch, locate(sketch, splits, cutoff))
    unit = sketch.sigma / math.sqrt(sketch.dof)
    level = level if l1 is None else l1 / unit
    gains, sizes = lasso_fits(sketch, splits, level)
    if not sizes.any() and l1 is not None:
        raise ValueError(
            f"l1={l1:g} makes the lasso zero at every split. Lower it, or leave it to be chosen."
        )
    fit = gains / (1.0 if sketch.known else variance) - sizes * math.log(sketch.dof)
    # A split where the lasso is empty says that nothing changes, not where.
    return splits[int(np.argmax(np.where(sizes > 0, fit, -np.inf)))], level * unit
