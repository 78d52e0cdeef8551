"""Least squares on columns whose coefficients change at given rows, beside others whose do not.

Each segment's columns are made orthonormal, and then the fixed columns against them. A category's dummies
are never built: they are orthogonal to each other, so its means are swept out last. The work is linear in
the rows, and a collinear design is fitted all the same; `estimable` says what it determines.
"""

import math
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cpstats.core.compile import kernel
from cpstats.core.typing import Bools, Floats, Ints

# What is left of a unit column, below this length, is rounding.
_NEGLIGIBLE = 1e-10
_OUTSIDE = 1e-6


class _Basis(NamedTuple):
    """Columns = `rows` · inverse of `transform`, where defined. `null` holds the combinations that vanish."""

    rows: Floats
    transform: Floats
    null: Floats
    units: Floats

    @classmethod
    def of(cls, columns: Floats, units: Floats) -> "_Basis":
        (m, p), units = columns.shape, np.where(units > 0, units, 1.0)
        scaled = columns / units if m >= p else np.vstack([columns / units, np.zeros((p - m, p))])
        u, s, vt = np.linalg.svd(scaled, full_matrices=False)
        kept = s > _NEGLIGIBLE
        return cls(
            u[:m] * kept, (vt * (kept / np.where(kept, s, 1.0))[:, None]).T / units[:, None], vt[~kept], units
        )

    def spans(self, combinations: Floats, sizes: Floats) -> Bools:
        """Say which combinations of the coefficients are determined. Each sums terms of these sizes."""
        outside = np.abs((combinations / self.units) @ self.null.T).sum(axis=1)
        return np.asarray(outside <= _OUTSIDE * (sizes / self.units).sum(axis=1))


class Coefficients(NamedTuple):
    """Segments × changing columns, the fixed columns', and each group's effect, with a last 0 for none."""

    changing: Floats
    fixed: Floats
    effects: Floats


class Combinations(NamedTuple):
    """Linear combinations of the coefficients: their coordinates in the basis, and which are determined."""

    coordinates: Floats
    estimable: Bools


def _lengths(columns: Floats) -> Floats:
    unit = np.abs(columns).max(axis=0, initial=0.0).clip(min=np.finfo(float).tiny)
    return np.asarray(unit * np.sqrt(((columns / unit) ** 2).sum(axis=0)))


class SegmentedDesign:
    """The design [x in each segment | fixed | dummies of `groups`], with each row multiplied by `root`."""

    def __init__(self, x: Floats, fixed: Floats, groups: Ints | None, bounds: Ints, root: Floats) -> None:
        self.x, self.fixed, self.groups, self.bounds, self.root = x, fixed, groups, bounds, root
        self.spans = [slice(start, stop) for start, stop in pairwise(bounds.tolist())]
        x, rest = x * root[:, None], fixed * root[:, None]
        self._segments = [_Basis.of(x[span], _lengths(x[span])) for span in self.spans]
        units, self._loadings = _lengths(rest), []
        for span, basis in zip(self.spans, self._segments, strict=True):
            self._loadings.append(basis.rows.T @ rest[span])
            rest[span] -= basis.rows @ self._loadings[-1]
        self._shared = _Basis.of(rest, units)
        self.p, self.count = x.shape[1], 0 if groups is None else int(groups.max()) + 1
        self.ranks = np.array([self.p - len(basis.null) for basis in self._segments])
        self.rank = int(self.ranks.sum()) + fixed.shape[1] - len(self._shared.null)
        if groups is not None:
            self._sweep_groups(groups)

    def _sweep_groups(self, groups: Ints) -> None:
        basis = np.zeros((len(groups), self.p * len(self.spans)))
        for k, (span, segment) in enumerate(zip(self.spans, self._segments, strict=True)):
            basis[span, k * self.p : (k + 1) * self.p] = segment.rows
        basis = np.hstack([basis, self._shared.rows])
        self._totals = np.bincount(groups + 1, self.root**2)[1:]
        self._means = np.column_stack([self._group_means(column) for column in basis.T])
        basis -= self.root[:, None] * self._means[groups]
        values, vectors = np.linalg.eigh(basis.T @ basis)
        kept = values > _NEGLIGIBLE
        self._whitener, self._lost = vectors[:, kept] / np.sqrt(values[kept]), vectors[:, ~kept]
        self._swept = basis @ self._whitener
        self.rank = int(kept.sum() + np.count_nonzero(self._totals))

    def _group_means(self, scaled: Floats) -> Floats:
        """Return each group's weighted mean of values that are already multiplied by `root`, and a last 0."""
        assert self.groups is not None
        sums = np.bincount(self.groups + 1, self.root * scaled)[1:]
        return np.append(sums / np.where(self._totals > 0, self._totals, 1.0), 0.0)

    def solve(self, y: Floats) -> Coefficients:
        """Minimise Σ root² (y − design · coefficients)²."""
        rest, effects = y * self.root, np.zeros(1)
        if self.groups is not None:
            effects = self._group_means(rest) - self._means @ (self._whitener @ (rest @ self._swept))
            rest -= self.root * effects[self.groups]
        along = [rest[span] @ basis.rows for span, basis in zip(self.spans, self._segments, strict=True)]
        for span, basis, own in zip(self.spans, self._segments, along, strict=True):
            rest[span] -= basis.rows @ own
        fixed = self._shared.transform @ (rest @ self._shared.rows)
        parts = zip(self._segments, along, self._loadings, strict=True)
        return Coefficients(
            np.array([b.transform @ (own - load @ fixed) for b, own, load in parts]), fixed, effects
        )

    def shared_part(self, coef: Coefficients) -> Floats:
        """Return what the fixed columns and the groups add to each row."""
        return np.asarray(
            self.fixed @ coef.fixed + (0.0 if self.groups is None else coef.effects[self.groups])
        )

    def fitted(self, coef: Coefficients) -> Floats:
        own = [self.x[span] @ beta for span, beta in zip(self.spans, coef.changing, strict=True)]
        return np.asarray(np.concatenate(own) + self.shared_part(coef))

    def combinations(self, x: dict[int, Floats], fixed: Floats, groups: Ints | None = None) -> Combinations:
        """Return the rows Σₖ x[k]ᵀβₖ + fixedᵀγ + the effect of `groups`."""
        own, estimable = np.zeros((len(fixed), len(self.spans), self.p)), np.ones(len(fixed), bool)
        sizes = np.abs(fixed)
        for k, rows in x.items():
            own[:, k] = rows @ self._segments[k].transform
            estimable &= self._segments[k].spans(rows, np.abs(rows))
            fixed, sizes = (
                fixed - own[:, k] @ self._loadings[k],
                sizes + np.abs(own[:, k]) @ np.abs(self._loadings[k]),
            )
        estimable &= self._shared.spans(fixed, sizes)
        coordinates = np.hstack(
            [own.reshape(len(own), len(self.spans) * self.p), fixed @ self._shared.transform]
        )
        if self.groups is None:
            return Combinations(coordinates, estimable)
        means = self._means[-1 if groups is None else groups]
        size = np.abs(coordinates).sum(axis=1) + np.abs(means).sum(axis=-1)
        estimable &= np.abs((coordinates - means) @ self._lost).sum(axis=1) <= _OUTSIDE * size
        return Combinations((coordinates - means) @ self._whitener, estimable)

    def effect_variances(self) -> Floats:
        """Return the variance of each group's effect for unit noise; NaN where it is not determined."""
        found = self.combinations({}, np.zeros((self.count, self.fixed.shape[1])), np.arange(self.count))
        known = found.estimable & (self._totals > 0)
        return np.where(known, (found.coordinates**2).sum(axis=1) + 1 / self._totals.clip(min=1e-300), np.nan)

    def influence(self, coordinates: Floats) -> Floats:
        """Return rows × combinations: the weight of root · y in each estimate that has no group's effect."""
        if self.groups is not None:
            return np.asarray(self._swept @ coordinates.T)
        out = self._shared.rows @ coordinates[:, self.p * len(self.spans) :].T
        for k, (span, basis) in enumerate(zip(self.spans, self._segments, strict=True)):
            out[span] += basis.rows @ coordinates[:, k * self.p : (k + 1) * self.p].T
        return np.asarray(out)

    @cached_property
    def _in_group(self) -> Floats:
        """Each row's entry in its group's unit dummy."""
        if self.groups is None:
            return np.zeros(len(self.root))
        return np.asarray(self.root / np.sqrt(np.append(self._totals, np.inf)[self.groups]))

    def _basis(self, k: int) -> Floats:
        """Return segment k's rows of an orthonormal basis, without the dummies."""
        if self.groups is not None:
            return self._swept[self.spans[k]]
        return np.hstack([self._segments[k].rows, self._shared.rows[self.spans[k]]])

    @cached_property
    def leverage(self) -> Floats:
        return (
            np.concatenate([(self._basis(k) ** 2).sum(axis=1) for k in range(len(self.spans))])
            + self._in_group**2
        )

    def split_gains(self, resid: Floats) -> Floats:
        """Return the fall in Σ root² resid² from one more change before each row, with all refitted."""
        gains, scaled = np.zeros(len(resid) + 1), resid * self.root
        groups = np.zeros(len(resid), np.int64) if self.groups is None else self.groups + 1
        for k, span in enumerate(self.spans):
            own, basis = np.ascontiguousarray(self._segments[k].rows), np.ascontiguousarray(self._basis(k))
            _split_gains(
                own, basis, scaled[span], groups[span], self._in_group[span], self.count + 1, gains[span]
            )
        return gains


@kernel
def _split_gains(
    x: Floats, basis: Floats, resid: Floats, groups: Ints, in_group: Floats, count: int, out: Floats
) -> None:
    """Write gᵀM⁻g for E = x·[row ≥ t], with g = Eᵀresid and M the Gram matrix of E net of the design."""
    (m, p), size = x.shape, basis.shape[1]
    score, raw, swept = np.zeros(p), np.zeros((p, p)), np.zeros((p, p))
    cross, sums, factor, solved = np.zeros((p, size)), np.zeros((count, p)), np.zeros((p, p)), np.zeros(p)
    for t in range(m - 1, 0, -1):
        own, entry = sums[groups[t]], in_group[t]
        for i in range(p):
            score[i] += x[t, i] * resid[t]
            for k in range(size):
                cross[i, k] += x[t, i] * basis[t, k]
            for j in range(i + 1):
                raw[i, j] += x[t, i] * x[t, j]
                swept[i, j] += entry * (x[t, i] * own[j] + own[i] * x[t, j] + entry * x[t, i] * x[t, j])
        total = 0.0
        for i in range(p):
            own[i] += entry * x[t, i]
            solved[i] = score[i]
            for j in range(i + 1):
                value = raw[i, j] - swept[i, j]
                for k in range(size):
                    value -= cross[i, k] * cross[j, k]
                for k in range(j):
                    value -= factor[i, k] * factor[j, k]
                if j < i:
                    factor[i, j] = value * factor[j, j]
                    solved[i] -= factor[i, j] * solved[j]
                else:
                    factor[i, i] = 1 / math.sqrt(value) if value > 1e-11 * raw[i, i] else 0.0
            solved[i] *= factor[i, i]
            total += solved[i] ** 2
        out[t] = total
