"""One change by a lasso on the sketch at every split: Gao and Wang's Algorithm 2.

The lasso sees only W_tᵀW_t, which each row changes by rank two, and W_tᵀZ. It starts from the last
split's solution. Columns of W_t are scaled to unit length, so `level` is in units of the sketch's sigma.
"""

import math
from typing import Literal

import numpy as np

from cpstats.core.limits import require_memory
from cpstats.core.typing import Floats
from cpstats.exceptions import ConvergenceWarning, warn
from cpstats.methods.charcoal.screen import hopeful_splits
from cpstats.methods.charcoal.single import locate
from cpstats.methods.charcoal.sketch import Sketch, gram_steps
from cpstats.methods.charcoal.weight import PATH_RATIO, Rule, Tuned, tune
from cpstats.solvers.gram_lasso import Fit, RunningLasso, descend

Criterion = Literal["objective", "bic"]

# The splits that a scan gives up hold less than this share of the likelihood between them.
_NEGLIGIBLE = 1e-4
_MOST_SCANS = 3


def lasso_fits(
    sketch: Sketch, splits: range, level: float, pilot: int | None = None, margin: float = math.inf
) -> Floats:
    """Return the fall in ‖Z − W_t·θ_t‖², the fall in the lasso's objective, and ‖θ_t‖₀, at each split.

    The falls are −inf at splits whose objective is shown to be `margin` above that of `pilot`, or of another.
    """
    sums, free, best = sketch.sums(), sketch.free_column, -math.inf
    if pilot is not None:
        at_pilot = sketch.gram(pilot), sums[pilot - 1], sketch.weights[pilot - 1]
        best = descend(*at_pilot, level, free, np.zeros(sketch.x.shape[1])).net_gain
    total = float(sketch.residual @ sketch.residual)
    tried = hopeful_splits(sketch, sums, splits, best - margin)
    lasso = RunningLasso(sketch.gram(tried.start - 1), level, free, total, best, margin)
    fits = np.tile(Fit(-math.inf, -math.inf, 0, True), (len(splits), 1))
    for rows, steps in gram_steps(sketch.x[: tried[-1]], sketch.basis[: tried[-1]], tried.start - 1):
        place = rows.start + 1 - splits.start
        fits[place : place + len(steps)] = lasso.extend(
            sketch.x[rows], steps, sums[rows], sketch.weights[rows]
        )
    gains, net_gains, sizes, converged = fits.T
    if not converged[np.argmax(net_gains)]:
        warn(
            "charcoal's lasso did not converge at its best split, as columns are nearly collinear. "
            "Raise l1, or drop some of them.",
            ConvergenceWarning,
        )
    return np.array([gains, net_gains, sizes])


def _median_split(net_gains: Floats, variance: float) -> int:
    """Return the median of the likelihood exp(−objective / 2σ²), which has the least absolute error."""
    mass = np.cumsum(np.exp((net_gains - net_gains.max()) / (2 * variance)))
    return int(np.searchsorted(mass, mass[-1] / 2 * (1 - 1e-9)))


def locate_by_lasso(
    sketch: Sketch,
    splits: range,
    cutoff: float,
    l1: float | Literal["cv"] | None = None,
    criterion: Criterion = "objective",
    seed: int = 0,
) -> tuple[int, float]:
    """Return the split that `criterion` chooses, and the lasso weight used.

    θ_t minimises ‖Z − W_t·θ‖² / 2m + l1·‖θ‖₁, on columns of unit mean square. "bic" is the paper's least
    ‖Z − W_t·θ_t‖² / σ² + ‖θ_t‖₀·log m. On a dense change that count is large and jumps about from one split
    to the next, so "objective" compares the lasso's own minima, which move smoothly.

    An l1 or σ² that is not given is estimated at Algorithm 1's split; for "objective", again at the answer.
    """
    p = sketch.x.shape[1]
    require_memory(
        (80.0 if l1 == "cv" else 32.0) * p * p,
        f"charcoal's lasso on {p:,} columns",
        'Use method="charcoal", refine="projection".',
    )
    given = None if isinstance(l1, str) else l1
    if not sketch.residual.any():
        return splits.start, given or 0.0
    unit = sketch.sigma / math.sqrt(sketch.dof)
    rule: Rule = "cv" if l1 == "cv" else "bic" if criterion == "bic" else "gcv"

    def tuned_at(split: int) -> Tuned:
        level, variance = tune(sketch, split, rule, seed)
        return Tuned(level if given is None else given / unit, 1.0 if sketch.known else variance)

    split = locate(sketch, splits, cutoff)
    tuned = tuned_at(split)
    for _ in range(_MOST_SCANS):
        level = tuned.level
        margin = math.inf if criterion == "bic" else 2 * tuned.variance * math.log(len(splits) / _NEGLIGIBLE)
        gains, net_gains, sizes = lasso_fits(sketch, splits, level, split, margin)
        if not sizes.any():
            if given is None:
                return split, level * unit
            raise ValueError(
                f"l1={given:g} makes the lasso zero at every split. Lower it, or leave it to be chosen."
            )
        # A split where the lasso is empty says that nothing changes, not where.
        gains[sizes == 0] = net_gains[sizes == 0] = -np.inf
        if criterion == "bic":
            return splits[int(np.argmax(gains / tuned.variance - sizes * math.log(sketch.dof)))], level * unit
        # Rows that the last split misplaced passed for noise, and raised both the level and the variance.
        if (best := splits[int(np.argmax(net_gains))]) != split:
            split, tuned = best, tuned_at(best)
        if tuned.level > level * PATH_RATIO**2:
            break
    return splits[_median_split(net_gains, tuned.variance)], level * unit
