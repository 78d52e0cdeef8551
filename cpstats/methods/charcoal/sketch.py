"""The complementary sketch of a regression, without its n × (n − p) matrix.

Gao and Wang project y and the first t rows of X off the columns of X, to get Z and 2·W_t. With e the
least-squares residual, U an orthonormal basis of X and a subscript t for "the first t rows",

    W_tᵀZ = X_tᵀe_t,    W_tᵀW_t = X_tᵀX_t − (U_tᵀX_t)ᵀ(U_tᵀX_t),    ‖Z‖ = ‖e‖,

so every quantity of the paper is a running sum: O(np²) time and O(np) memory for all t.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from cpstats.core.compile import vector_kernel
from cpstats.core.limits import require_memory, require_time
from cpstats.core.typing import Floats
from cpstats.stats.standardise import standardise

_EPSILON = float(np.finfo(float).eps)
# A Cholesky basis loses one digit of orthogonality for each digit of the Gram matrix's condition.
_CHOLESKY_RCOND = 1e-6
_RANK_TOLERANCE = 1e-10
# Below this share of its own sum of squares, what is left of a column after projection is rounding.
_NOTHING_LEFT = 1e-9
_STEP_ROWS = 64
_USE_DCDP = 'Use method="dcdp", which assumes sparse coefficients instead.'


def orthonormal_basis(x: Floats) -> Floats:
    """Return an n × rank matrix with orthonormal columns that span those of a standardised `x`."""
    live = x.any(axis=0)
    x = x if live.all() else x[:, live]
    n, p = x.shape
    if p == 0:
        return np.empty((n, 0))
    if n > p:
        rows = max(p, 2**32 // p**2)
        blocks = [slice(start, start + rows) for start in range(0, n, rows)]
        gram = sum(x[block].T @ x[block] for block in blocks)
        factor, failed = linalg.lapack.dpotrf(gram)
        if not failed and linalg.lapack.dpocon(factor, np.linalg.norm(gram, 1))[0] > _CHOLESKY_RCOND:
            inverse = linalg.lapack.dtrtri(factor)[0]
            basis = np.empty((n, p))
            for block in blocks:
                basis[block] = linalg.blas.dtrmm(1.0, inverse, x[block].T, trans_a=1).T
            return basis
    q, r, _ = linalg.qr(x, mode="economic", pivoting=True, check_finite=False)
    pivots = np.abs(np.diag(r))
    return np.ascontiguousarray(q[:, : np.count_nonzero(pivots > _RANK_TOLERANCE * pivots[0])])


def gram_steps(x: Floats, basis: Floats, first: int = 0) -> Iterator[tuple[slice, Floats]]:
    """Yield blocks of rows from `first`, and their a_i: row i adds x_i·a_iᵀ + a_i·x_iᵀ to W_tᵀW_t."""
    seen = basis[:first].T @ x[:first]
    earlier = np.tri(_STEP_ROWS) - np.eye(_STEP_ROWS) / 2
    for start in range(first, len(x), _STEP_ROWS):
        block = slice(start, min(start + _STEP_ROWS, len(x)))
        u, rows = basis[block], x[block]
        hat = (u @ u.T) * earlier[: len(u), : len(u)]
        yield block, rows / 2 - u @ seen - hat @ rows
        seen += u.T @ rows


@vector_kernel
def _extend_norms(x: Floats, steps: Floats, left: Floats, whole: Floats, weights: Floats) -> None:
    for t in range(len(x)):
        for j in range(len(left)):
            left[j] += 2 * x[t, j] * steps[t, j]
            whole[j] += x[t, j] * x[t, j]
            weights[t, j] = 1 / math.sqrt(left[j]) if left[j] > _NOTHING_LEFT * whole[j] else 0.0


def inverse_norms(x: Floats, basis: Floats) -> Floats:
    """Return diag(W_tᵀW_t)^(−1/2) in row t − 1, and zero for a column of W_t that vanishes."""
    weights = np.empty(x.shape)
    left, whole = np.zeros((2, x.shape[1]))
    for block, steps in gram_steps(x, basis):
        _extend_norms(x[block], steps, left, whole, weights[block])
    return weights


@vector_kernel
def running_sums(x: Floats, residual: Floats) -> Floats:
    """Return W_tᵀZ in row t − 1."""
    sums, running = np.empty(x.shape), np.zeros(x.shape[1])
    for t in range(len(x)):
        for j in range(len(running)):
            running[j] += x[t, j] * residual[t]
            sums[t, j] = running[j]
    return sums


@dataclass(frozen=True)
class Sketch:
    """A regression on a run of rows, ready to be scanned for a change.

    Attributes
    ----------
    x : the design, standardised, and centred if it has an intercept.
    basis : an orthonormal basis of `x`.
    residual : the least-squares residual over `sigma`; all zero where the fit is exact.
    sigma : the noise level in the user's units, as given or else as ‖e‖ / √dof.
    known : whether `sigma` was given.
    """

    x: Floats
    basis: Floats
    residual: Floats
    sigma: float
    known: bool
    intercept: int | None

    @property
    def n(self) -> int:
        return len(self.x)

    @property
    def dof(self) -> int:
        """The number of rows of the sketch: n less the rank of the design."""
        return self.n - self.basis.shape[1]

    @property
    def free_column(self) -> int:
        """The column that the lasso does not penalise, or −1."""
        return -1 if self.intercept is None else int(self.intercept)

    @functools.cached_property
    def weights(self) -> Floats:
        return inverse_norms(self.x, self.basis)

    def gram(self, split: int) -> Floats:
        """Return W_tᵀW_t, from the shorter side of the split: the other side's W_t only differs in sign."""
        side = slice(split) if 2 * split <= self.n else slice(split, None)
        rows = self.x[side]
        shared = self.basis[side].T @ rows
        return rows.T @ rows - shared.T @ shared

    def sums(self) -> Floats:
        """Return W_tᵀZ in row t − 1."""
        return running_sums(self.x, self.residual)

    def scores(self) -> Floats:
        """Return the paper's Q_t over `sigma` in row t − 1: standard normal where nothing changes."""
        scores = self.sums()
        scores *= self.weights
        return scores


def sketch_of(x: Floats, y: Floats, intercept: int | None = None, scale: float | None = None) -> Sketch:
    """Sketch the regression of the vector `y` on `x`. `scale` is a known noise variance."""
    centre = intercept is not None
    design = np.ascontiguousarray(standardise(x, centre)[0])
    if centre:
        design[:, intercept] = 1.0
    basis = orthonormal_basis(design)
    response, unit = standardise(y[:, None], centre)
    residual = response[:, 0]
    for _ in range(2):  # the second pass removes the rounding of the first
        residual = residual - basis @ (basis.T @ residual)
    length, dof = float(np.linalg.norm(residual)), len(y) - basis.shape[1]
    rounding = 1e-12 * unit[0] + 4 * _EPSILON * np.abs(y).max()
    if dof == 0 or length / math.sqrt(len(y)) * unit[0] <= rounding:
        return Sketch(design, basis, np.zeros(len(y)), math.sqrt(scale or 0.0), scale is not None, intercept)
    sigma = float(unit[0]) * (length / math.sqrt(dof)) if scale is None else math.sqrt(scale)
    return Sketch(design, basis, residual * (unit[0] / sigma), sigma, scale is not None, intercept)


def sketch_or_refuse(
    x: Floats, y: Floats, intercept: int | None, scale: float | None, instead: str = _USE_DCDP
) -> Sketch:
    """Sketch a whole data set, refusing one that is too large or that the design fits by its rank alone."""
    n, p = x.shape
    what = f"charcoal on {n:,} rows and {p:,} columns"
    require_memory(8.0 * (7 * n * p + 4 * p * min(n, p)), what, instead)
    require_time(6.0 * n * p * min(n, p), what, instead)
    sketch = sketch_of(x, y, intercept, scale)
    if sketch.dof == 0:
        raise ValueError(
            f"charcoal needs more rows than the rank of the design, but there are {n} rows and the rank "
            f"is {sketch.basis.shape[1]}. {instead}"
        )
    return sketch
