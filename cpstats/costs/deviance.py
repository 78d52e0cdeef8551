"""The deviance of a generalised linear model within a segment, and the kernel that fits it."""

import math
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from cpstats.core.compile import inline_kernel, vector_kernel
from cpstats.core.cost import Cost, bic_penalty
from cpstats.core.typing import Floats, Ints
from cpstats.solvers.subsets import basis_of
from cpstats.stats.glm_response import BINOMIAL, GAMMA, POISSON
from cpstats.stats.joint_model import JointModel

_OFFSET, _WEIGHT, _Y = -3, -2, -1
_MOST_STEPS = 60
# Once Newton's method promises less than this, what it promises is the rest to a far smaller error.
_CLOSE = 1e-5


class DevianceCost(Cost):
    """min over b of Σ wᵢ·d(yᵢ, g⁻¹(xᵢᵀb + offsetᵢ)) / scale, with d the unit deviance.

    Without a `scale`, the dispersion is estimated. `kind` is the likelihood's number in the kernel, with
    `alpha` for a negative binomial. Without one, the model's own response fits each segment, far more slowly.
    """

    name = "deviance"

    def __init__(self, model: JointModel, scale: float | None, kind: int | None, alpha: float) -> None:
        self._model, self._response, self._kind, self._alpha = model, model.response, kind, alpha
        n, p = (x := basis_of(basis_of(model.x)) * math.sqrt(len(model.y))).shape
        # The kernel's tolerance is in units of the deviance, so the first fits take the weights' mean as one.
        self.z = np.column_stack([x, model.offset, model.weights / model.weights.mean(), model.y])
        _, design, coef = model.first_step(model.ends)
        self._start = x.T @ design.fitted(coef) / n
        self._start = self.fit(0, n)
        self.settings = {"scale": (scale := scale or self._dispersion())}
        self.z[:, _WEIGHT] = model.weights / scale
        vars(self).pop("_columns", None)
        self.least_size, self.default_size = p + (p > 1), max(2 * p, p + 2)
        # A mean, with any exposure as a weight, is fitted by the mean.
        self._is_mean = model.changes_only_level and (kind in (POISSON, GAMMA) or not np.ptp(model.offset))
        self.work = 50.0 if self._is_mean else n * (10.0 + p * p) if kind is not None else 5e6

    def _dispersion(self) -> float:
        """Estimate it from neighbouring rows' differences within short blocks; for counts, 1 or more."""
        model, response = self._model, self._response
        if response.is_discrete and np.isin(model.y * model.weights, (0, 1)).all():
            return 1.0
        blocks = pairwise(model.blocks().tolist())
        eta = np.concatenate([self.z[a:b, :_OFFSET] @ self.fit(a, b) for a, b in blocks]) + model.offset
        resid, precision = response.working(model.y, eta)
        variances = 1 / (precision * model.weights)
        squares = np.diff(resid) ** 2 / (variances[1:] + variances[:-1])
        # A difference beyond five standard deviations is a jump.
        estimate = float(np.minimum(squares, 25 * squares.mean()).mean()) if len(squares) else 0.0
        return max(estimate, 1.0 if response.is_discrete else 1e-18)

    def take(self, rows: Ints) -> Self:
        other = super().take(rows)
        for name in ("_sums", "_columns"):
            vars(other).pop(name, None)
        return other

    @cached_property
    def _sums(self) -> tuple[Floats, float]:
        """Running sums of weight, weight · y, and the deviance about the overall mean; and that mean."""
        offset, weight, y = self.z[:, _OFFSET:].T
        exposure = np.exp(offset - offset.mean())
        y, weight = y / exposure, weight * exposure if self._kind == POISSON else weight
        mean = float(np.average(y, weights=weight))
        terms = np.array([weight, weight * y, weight * self._response.deviances(y, np.full(len(y), mean))])
        return np.hstack([np.zeros((3, 1)), terms.cumsum(axis=1)]), mean

    @cached_property
    def _columns(self) -> tuple[Floats, Floats]:
        """`z` by columns, and running sums of the part of the deviance that the kernel leaves out."""
        weight, y = self.z[:, _WEIGHT], self.z[:, _Y]
        rest = self._response.deviances(y, self._response.mean(np.zeros(len(y))))
        columns, own = np.ascontiguousarray(self.z.T), np.empty((3, len(y)))
        _row_terms(self._kind or 0, self._alpha, np.zeros(len(y)), columns[_WEIGHT], columns[_Y], own)
        return columns, np.append(0.0, (weight * rest - own[0]).cumsum())

    def _fill(self, starts: Ints, stops: Ints, sizes: Ints, out: Floats) -> None:
        if self._is_mean:
            sums, mean = self._sums
            weight, total, about_mean = sums[:, stops] - sums[:, starts]
            own = total / weight
            out[:] = about_mean - weight * self._response.deviances(own, np.full(len(own), mean))
        elif self._kind is None:
            super()._fill(starts, stops, sizes, out)
        else:
            columns, rest = self._columns
            _fit_intervals(
                self._kind, self._alpha, columns, self._start, starts, stops, out, self._start.copy()
            )
            out += rest[stops] - rest[starts]
        if not np.isfinite(out).all():
            raise ValueError("The likelihood overflows in a segment. Rescale the offset and the terms.")

    def fit(self, start: int, stop: int) -> Floats:
        if self._kind is not None:
            coef, ends = self._start.copy(), np.array([start, stop])
            _fit_intervals(
                self._kind, self._alpha, self._columns[0], self._start, ends[:1], ends[1:], np.empty(1), coef
            )
            return coef
        rows = self.z[start:stop]
        part = self._model.but(
            x=rows[:, :_OFFSET],
            fixed=rows[:, :0],
            offset=rows[:, _OFFSET],
            weights=rows[:, _WEIGHT],
            y=rows[:, _Y],
        )
        return np.asarray(part.fit(np.array([0, len(rows)])).coef.changing[0])

    def losses(self, model: Floats, start: int, stop: int) -> Floats:
        rows, response = self.z[start:stop], self._response
        mean = response.mean(rows[:, :_OFFSET] @ model + rows[:, _OFFSET])
        return np.asarray(rows[:, _WEIGHT] * response.deviances(rows[:, _Y], mean))

    def bic(self, min_size: int) -> float:
        return bic_penalty(len(self._start), self.n)

    def can_prune(self, min_size: int) -> bool:
        return True


@vector_kernel
def _row_terms(kind: int, alpha: float, eta: Floats, weight: Floats, y: Floats, out: Floats) -> None:
    """Write each row's −2 log-likelihood up to a constant, and its score and information about η."""
    loss, slope, curve = out[0], out[1], out[2]
    if kind == POISSON:
        for t in range(len(y)):
            mean = math.exp(eta[t])
            loss[t], slope[t], curve[t] = 2 * (mean - y[t] * eta[t]), y[t] - mean, mean
    elif kind == GAMMA:
        for t in range(len(y)):
            ratio = y[t] * math.exp(-eta[t])
            loss[t], slope[t], curve[t] = 2 * (ratio + eta[t]), ratio - 1, ratio
    else:
        # The negative binomial is the binomial's likelihood with y + 1 / α trials, at the logit η + log α.
        shift = 0.0 if kind == BINOMIAL else math.log(alpha)
        for t in range(len(y)):
            logit, trials = eta[t] + shift, 1.0 if kind == BINOMIAL else y[t] + 1 / alpha
            odds = math.exp(-abs(logit))
            share = 1 / (1 + odds)
            loss[t] = 2 * (trials * (max(logit, 0.0) + math.log1p(odds)) - y[t] * eta[t])
            slope[t], curve[t] = (
                y[t] - trials * (share if logit > 0 else odds * share),
                trials * odds * share**2,
            )
    for t in range(len(y)):
        loss[t], slope[t], curve[t] = weight[t] * loss[t], weight[t] * slope[t], weight[t] * curve[t]


@vector_kernel
def _add_rows(
    kind: int, alpha: float, z: Floats, coef: Floats, start: int, stop: int, work: Floats, system: Floats
) -> float:
    """Add these rows' information and, in the last column, their score to `system`. Return their loss."""
    p, m = len(coef), stop - start
    eta, scaled, terms, total = work[0, :m], work[1, :m], work[2:], 0.0
    offset = z[p, start:stop]
    for t in range(m):
        eta[t] = offset[t]
    for j in range(p):
        x, b = z[j, start:stop], coef[j]
        for t in range(m):
            eta[t] += b * x[t]
    _row_terms(kind, alpha, eta, z[p + 1, start:stop], z[p + 2, start:stop], terms)
    loss, slope, curve = terms[0], terms[1], terms[2]
    for t in range(m):
        total += loss[t]
    for j in range(p):
        x, score = z[j, start:stop], 0.0
        for t in range(m):
            score += x[t] * slope[t]
            scaled[t] = x[t] * curve[t]
        system[j, p] += score
        for k in range(j + 1):
            other, product = z[k, start:stop], 0.0
            for t in range(m):
                product += scaled[t] * other[t]
            system[j, k] += product
    return total


@inline_kernel
def _newton_step(system: Floats, factor: Floats, step: Floats) -> float:
    """Solve by Cholesky, skipping dependent columns. Return the fall in loss that the step promises."""
    p, promise = len(step), 0.0
    for i in range(p):
        step[i] = system[i, p]
        for j in range(i + 1):
            value = system[i, j]
            for k in range(j):
                value -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = value * factor[j, j]
                step[i] -= factor[i, j] * step[j]
            else:
                factor[i, i] = 1 / math.sqrt(value) if value > 1e-13 * system[i, i] else 0.0
        step[i] *= factor[i, i]
        promise += step[i] ** 2
    for i in range(p - 1, -1, -1):
        for j in range(i + 1, p):
            step[i] -= factor[j, i] * step[j]
        step[i] *= factor[i, i]
    return promise


@vector_kernel
def _fit_intervals(
    kind: int, alpha: float, z: Floats, cold: Floats, starts: Ints, stops: Ints, out: Floats, coef: Floats
) -> None:
    """Write each interval's least loss, and leave the last one's coefficients in `coef`.

    Where an interval holds the one before it, the first of Newton's steps reads only the new rows.
    """
    p = len(cold)
    work, system, factor = np.empty((5, z.shape[1])), np.zeros((p, p + 1)), np.zeros((p, p))
    step, trial = np.empty(p), np.empty(p)
    low, high, loss, steps = 0, 0, 0.0, _MOST_STEPS
    for i in range(len(starts)):
        start, stop = starts[i], stops[i]
        # Many steps mean that the coefficients ran off, and so are no start for the next.
        if start > low or stop < high or steps > 8:
            low, high, loss = start, start, 0.0
            for j in range(p):
                coef[j] = cold[j]
            system.fill(0.0)
        loss += _add_rows(kind, alpha, z, coef, start, low, work, system)
        loss += _add_rows(kind, alpha, z, coef, high, stop, work, system)
        low, high, steps = start, stop, 0
        promise = _newton_step(system, factor, step)
        while promise > _CLOSE and steps < _MOST_STEPS:
            size, after = 1.0, np.inf
            while not after <= loss and size > 1e-12:
                for j in range(p):
                    trial[j] = coef[j] + size * step[j]
                system.fill(0.0)
                after, size = _add_rows(kind, alpha, z, trial, start, stop, work, system), size / 4
            steps += 1
            if not after <= loss:
                promise, steps = 0.0, _MOST_STEPS
                break
            for j in range(p):
                coef[j] = trial[j]
            loss, promise = after, _newton_step(system, factor, step)
        out[i] = loss - promise
    for j in range(p if len(starts) and steps < _MOST_STEPS else 0):
        coef[j] += step[j]
