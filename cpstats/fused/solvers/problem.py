"""The fused lasso's data and objective, ‖y − Ab‖² + l1‖b‖₁ + tv‖Db‖₁, and its test of optimality."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from cpstats.core.typing import Floats, Ints

# The relative error that rounding leaves in a long sum.
ROUNDING = 1e-14


class Fit(NamedTuple):
    """Coefficients, the weight `tv` at which they are optimal, and whether that was confirmed."""

    coef: Floats
    tv: float
    converged: bool


class Solver(Protocol):
    """Solves one design many times, reusing what it can from one solve to the next."""

    def solve(self, tv: float, l1: float) -> Fit: ...

    def solve_bounded(self, bound: float, l1: float) -> Fit: ...

    def set_response(self, y: Floats) -> None: ...


def jumps(coef: Floats) -> Ints:
    """Return the number of coefficients before each jump."""
    return np.flatnonzero(coef[1:] != coef[:-1]) + 1


def variation(coef: Floats) -> float:
    return float(np.abs(np.diff(coef)).sum())


def edges_of(changes: Ints, p: int) -> Ints:
    return np.concatenate([[0], changes, [p]]).astype(np.int64)


def segment_means(values: Floats, edges: Ints) -> Floats:
    # Averaging the departures from each first value keeps a constant segment's value exact.
    first, sizes = values[edges[:-1]], np.diff(edges)
    return first + np.add.reduceat(values - np.repeat(first, sizes), edges[:-1]) / sizes


@dataclass(frozen=True)
class FusedProblem:
    """A response and its ordered columns, both of moderate size: the caller takes out the units.

    `x` is a dense array, a sparse CSC array, or None for the identity. With `intercept`, a free
    constant is fitted beside the columns. `spare` counts residual degrees of freedom beyond these rows.
    """

    y: Floats
    x: Any = None
    intercept: bool = False
    spare: int = 0

    @property
    def n(self) -> int:
        return len(self.y)

    @property
    def p(self) -> int:
        return self.n if self.x is None else int(self.x.shape[1])

    @property
    def is_sparse(self) -> bool:
        return bool(sparse.issparse(self.x))

    def rows(self, chosen: Ints) -> "FusedProblem":
        return FusedProblem(self.y[chosen], None if self.x is None else self.x[chosen], self.intercept)

    def reduced(self) -> "FusedProblem":
        """Return the problem, or one of p + 1 rows in which every fit leaves the same sum of squares."""
        if self.is_sparse or self.n <= 4 * self.p:
            return self
        r = np.asarray(np.linalg.qr(self.centred(np.column_stack([self.x, self.y])), mode="r"))
        return FusedProblem(r[:, -1].copy(), r[:, :-1].copy(), spare=self.n - self.intercept - len(r))

    def centred(self, values: Floats) -> Floats:
        """Remove from each column what the intercept, if there is one, would absorb."""
        return values - values.mean(axis=0) if self.intercept else values

    def times(self, coef: Floats) -> Floats:
        return coef if self.x is None else self.x @ coef

    def correlate(self, residual: Floats) -> Floats:
        return residual if self.x is None else self.x.T @ residual

    def residual(self, coef: Floats) -> Floats:
        return self.centred(self.y - self.times(coef))

    def offset(self, coef: Floats) -> float:
        """Return the intercept that goes with `coef`."""
        return float(np.mean(self.y - self.times(coef))) if self.intercept else 0.0

    def objective(self, coef: Floats, tv: float, l1: float) -> float:
        residual = self.residual(coef)
        return float(residual @ residual + l1 * np.abs(coef).sum() + tv * variation(coef))

    def segment_sums(self, edges: Ints) -> Any:
        """Return the design of a fit that is constant between `edges`; sparse if `x` is."""
        if not self.is_sparse:
            return np.add.reduceat(self.x, edges[:-1], axis=1)
        members = sparse.csc_array((np.ones(self.p), np.arange(self.p), edges), (self.p, len(edges) - 1))
        return self.x @ members

    @cached_property
    def norm_bound(self) -> float:
        """A bound on the norm of any sum of columns: the scale of its rounding error."""
        if self.x is None:
            return float(np.sqrt(self.n))
        return float(np.linalg.norm(abs(self.x) @ np.ones(self.p)))

    @cached_property
    def total(self) -> Floats:
        """The sum of all columns. It is zero where each row was centred or scaled to a constant sum."""
        total = self.centred(self.times(np.ones(self.p)))
        return total if np.linalg.norm(total) > 100 * ROUNDING * self.norm_bound else np.zeros(self.n)

    @property
    def noise_floor(self) -> float:
        """The size below which a sum of gradients, and so a penalty, is lost in rounding."""
        return ROUNDING * (1.0 if self.x is None else self.norm_bound) * float(np.linalg.norm(self.y))

    def flat_level(self, l1: float = 0.0) -> float:
        """Return the best common value of all coefficients."""
        size, score = float(self.total @ self.total), float(self.total @ self.centred(self.y))
        return float(np.sign(score)) * max(abs(score) - l1 * self.p / 2, 0.0) / size if size else 0.0

    def flat_tv(self, l1: float = 0.0) -> float:
        """Return a weight from which on the fit has no jump; the least such, unless that fit is zero."""
        score = 2 * self.correlate(self.residual(np.full(self.p, self.flat_level(l1))))
        return float(np.abs(np.cumsum(score - score.mean())).max())

    def is_optimal(self, coef: Floats, tv: float, l1: float, tolerance: float) -> bool:
        """Say whether the duality gap is within `tolerance` of the objective, rounding aside."""
        residual = dual = self.residual(coef)
        if l1 == 0 and self.total.any():
            dual = residual - self.total * (self.total @ residual) / (self.total @ self.total)
        score = 2 * self.correlate(dual)
        floor = (
            10 * ROUNDING * self.norm_bound * (np.linalg.norm(self.y) + self.norm_bound * np.abs(coef).max())
        )
        shrink = _feasible_share(score, tv, l1, floor)
        penalty = l1 * np.abs(coef).sum() + tv * variation(coef)
        gap = np.sum((residual - shrink * dual) ** 2) + penalty - shrink * (score @ coef)
        rounding = floor * (variation(coef) + np.abs(coef).max())
        return bool(gap <= tolerance * (residual @ residual + penalty) + rounding)


def _feasible_share(score: Floats, tv: float, l1: float, floor: float) -> float:
    """Return the largest share of `score`, at most 1, that is a subgradient of the penalty at zero.

    That asks of each run of columns that its summed score be at most the penalty of its indicator:
    `l1` for each column and `tv` for each inner end. Each pass finds the worst run and shrinks to it.
    """
    p = len(score)
    sums = np.concatenate([[0.0], np.cumsum(score)])
    lengths = l1 * np.arange(p + 1)
    ends = np.full(p + 1, tv)
    ends[[0, p]] = 0.0
    share = 1.0
    for sign in (1.0, -1.0):
        while True:
            height = sign * share * sums - lengths
            excess = (height - ends)[1:] - np.minimum.accumulate(height + ends)[:-1]
            stop = int(excess.argmax()) + 1
            start = int((height + ends)[:stop].argmin())
            allowed = l1 * (stop - start) + ends[start] + ends[stop] + floor
            asked = sign * (sums[stop] - sums[start])
            if not share * asked > allowed * (1 + 1e-12):
                break
            share = allowed / asked
    return float(share)
