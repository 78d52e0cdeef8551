"""The weight of Algorithm 2's lasso, chosen along its path at one split.

Columns of W_t are scaled to unit length, so a `level` is in units of the sketch's sigma.
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg

from cpstats.core.typing import Floats
from cpstats.methods.charcoal.sketch import Sketch
from cpstats.solvers.gram_lasso import descend

Rule = Literal["gcv", "bic", "cv"]

FOLDS = 5
PATH_RATIO = 0.85
_PATH_STEPS = 50
_PATIENCE = 5
# glmnet's end of the path for a wide design. Below it the fit barely moves, and descent is very slow.
_LEAST_SHARE = 0.01


class Tuned(NamedTuple):
    """A level, and the noise variance that its fit leaves."""

    level: float
    variance: float


def explicit_sketch(sketch: Sketch, split: int) -> tuple[Floats, Floats]:
    """Return Z and W_t, by the Householder reflections of the design: O(np) memory."""
    columns = np.zeros((sketch.n, 1 + sketch.x.shape[1]), order="F")
    columns[:, 0], columns[:split, 1:] = sketch.residual, sketch.x[:split]
    if sketch.basis.size:
        (reflections, sizes), _ = linalg.qr(sketch.basis, mode="raw")
        columns = linalg.lapack.dormqr("L", "T", reflections, sizes, columns, 64 * columns.shape[1])[0]
    return columns[-sketch.dof :, 0], columns[-sketch.dof :, 1:]


def held_out_error(sketch: Sketch, split: int, seed: int) -> Callable[[float], float]:
    """Return the five-fold error over the rows of the sketch, as a function of a falling level."""
    z, w = explicit_sketch(sketch, split)
    weights, gram, sums = sketch.weights[split - 1], w.T @ w, z @ w
    labels = np.random.default_rng(seed).permutation(len(z)) % FOLDS
    folds = []
    for fold in range(min(FOLDS, len(z))):
        own_z, own_w = z[labels == fold], w[labels == fold]
        rest = np.ascontiguousarray(gram - own_w.T @ own_w)
        # A column that lives in this fold alone cannot be fitted without it.
        share = np.diag(rest) * weights**2
        lengths = np.sqrt(np.where(share > 1e-9, share, np.inf))
        folds.append((own_z, own_w, rest, sums - own_z @ own_w, weights / lengths, np.zeros(len(sums))))

    def error(level: float) -> float:
        total = 0.0
        for own_z, own_w, rest, rest_sums, rest_weights, coef in folds:
            # The same l1, on columns of unit mean square in the rows that remain.
            lower = level * math.sqrt(1 - len(own_z) / len(z))
            descend(rest, rest_sums, rest_weights, lower, sketch.free_column, coef)
            total += float(np.sum((own_z - own_w @ coef) ** 2))
        return total

    return error


def tune(sketch: Sketch, split: int, rule: Rule, seed: int = 0) -> Tuned:
    """Return the level that `rule` prefers at `split`.

    With s non-zero coefficients, "gcv" minimises RSS / (m − s)², the leave-one-out error averaged over the
    rotations of the sketch, plus its standard error; "bic" minimises m·log RSS + s·log m.
    """
    gram, weights, m = sketch.gram(split), sketch.weights[split - 1], sketch.dof
    sums = sketch.residual[:split] @ sketch.x[:split]
    total, coef = float(sketch.residual @ sketch.residual), np.zeros(len(sums))
    level = float(np.abs(sums * weights).max()) or 1.0
    # BIC falls without limit as the fit nears interpolation, so it is kept from the end of the path.
    lowest, most = (0.5 * math.sqrt(total / m), m / 2) if rule == "bic" else (_LEAST_SHARE * level, m - 1)
    error = held_out_error(sketch, split, seed) if rule == "cv" else None
    best, chosen, worse = math.inf, Tuned(level * PATH_RATIO, total / m), 0
    for _ in range(_PATH_STEPS):
        level *= PATH_RATIO
        gain, _, size, converged = descend(gram, sums, weights, level, sketch.free_column, coef)
        if level < lowest or size > most or not converged or worse == _PATIENCE:
            break
        rss = max(total - gain, 1e-9 * total)
        if error is not None:
            score = error(level)
        elif rule == "bic":
            score = m * math.log(rss) + size * math.log(m)
        else:
            score = rss / (m - size) ** 2 * (1 + math.sqrt(2 / (m - size)))
        worse += 1
        if score < best:
            best, chosen, worse = score, Tuned(level, rss / (m - size)), 0
    return chosen
