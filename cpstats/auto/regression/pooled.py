"""Turns rows that share times into series with one value for each time.

The rows' weighted mean makes one series, and the slope that each time alone gives for a term makes another.
Whatever correlation lies within a time then shows as those series' variance.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from cpstats.auto.regression.by_time import Series, common_variance, rows_of, with_counting_noise
from cpstats.core.typing import Bools, Floats, Ints
from cpstats.solvers.segmented import Coefficients
from cpstats.solvers.subsets import basis_of, residual
from cpstats.stats.joint_model import JointFit, JointModel

# Beyond this many, the degrees of freedom that groups take from the times' means are only counted.
_MOST_PATTERNS = 30


class _Times:
    """Weighted means over each time's rows."""

    def __init__(self, edges: Ints, weights: Floats) -> None:
        self.starts, self.sizes, self.weights = edges[:-1], np.diff(edges), weights
        self.totals = np.add.reduceat(weights, self.starts)

    def sums(self, values: Floats) -> Floats:
        return np.add.reduceat((values.T * self.weights).T, self.starts)

    def means(self, values: Floats) -> Floats:
        # About each time's first row, so that a term which is constant within times stays exactly so.
        firsts = values[self.starts]
        return np.asarray(
            firsts + (self.sums(values - np.repeat(firsts, self.sizes, axis=0)).T / self.totals).T
        )

    def within(self, values: Floats) -> Floats:
        return values - np.repeat(self.means(values), self.sizes, axis=0)

    def vary_within(self, columns: Floats) -> Bools:
        """Say which columns vary more within times than between them."""
        about = columns - np.average(columns, axis=0, weights=self.weights) if columns.size else columns
        return np.asarray(2 * self.weights @ self.within(columns) ** 2 > self.weights @ about**2)


def varying_within(model: JointModel) -> Bools:
    """Say which changing terms have a slope within each time."""
    return _Times(model.edges, model.weights).vary_within(model.x)


def _beside_time_effects(fit: JointFit, times: _Times) -> JointFit:
    """Return the coefficients beside a free effect of each time, with those effects in the residuals.

    Otherwise the effects of firms that come and go would take up a common break.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    design, shape = fit.design, (len(times.totals),) * 2

    def net_sums(values: Floats) -> Floats:
        return times.sums(values - design.fitted(design.solve(values)))

    normal = LinearOperator(shape, lambda effects: net_sums(np.repeat(effects, times.sizes)), dtype=float)
    means = LinearOperator(shape, lambda sums: sums / times.totals, dtype=float)
    rounding = 1e-10 * np.linalg.norm(times.sums(np.abs(fit.resid)))
    effects = cg(normal, net_sums(fit.resid), rtol=1e-6, atol=rounding, M=means)[0]
    moved = design.solve(np.repeat(effects, times.sizes))
    coef = Coefficients(*(old - part for old, part in zip(fit.coef, moved, strict=True)))
    return replace(fit, coef=coef, resid=fit.resid + design.fitted(moved))


def _means(
    model: JointModel, fit: JointFit, coef: Floats, times: _Times, inside: Bools
) -> tuple[Floats, Floats, Floats]:
    """Return each time's means: of the response net of what varies within times, and of the other terms."""
    own, root = ~times.vary_within(model.fixed), fit.design.root[:, None]
    y = fit.resid + (model.x * coef)[:, ~inside].sum(axis=1) + model.fixed[:, own] @ fit.coef.fixed[own]
    if model.level is not None:
        # The level at the other terms' means, which a change of slope alone leaves in place.
        y += coef[:, inside] @ np.average(model.x[:, inside], axis=0, weights=times.weights)
    basis = basis_of(basis_of(np.hstack([root, model.fixed[:, ~own] * root]))) / root
    confounded = _confounded_patterns(times.sums(basis) / np.sqrt(times.totals)[:, None], times)
    return (
        times.means(y),
        times.means(model.x[:, ~inside]),
        np.hstack([times.means(model.fixed[:, own]), confounded]),
    )


def pooled_rows(
    model: JointModel, fit: JointFit, bounds: Ints, clock: Floats, slow: Floats | float
) -> list[Series]:
    """Return the series of the times' means, if it has room for a change, and of each slope within times.

    `slow` is the part of the fit's η that stands for background and season.
    """
    times, inside = _Times(model.edges, fit.design.root**2), varying_within(model)
    overlap = None if model.groups is None else _overlap(model.groups, times)
    taken = 0 if overlap is None else round((overlap**2).sum() - 1)
    # Groups that hardly vary within times cannot be estimated from there.
    is_crossed = 2 * taken <= fit.design.count
    fit = _beside_time_effects(fit, times) if is_crossed else fit
    coef = np.repeat(fit.coef.changing, np.diff(bounds), axis=0)
    resid, count = times.within(fit.resid), len(times.totals)
    # The variance of a row about its time's mean.
    noise = max(float(times.weights @ resid**2) / max(len(resid) - count - fit.design.count, 1), 1e-300)
    noise = max(noise, 1.0) if model.response.is_discrete else noise
    series = []
    if not inside.all():
        y, x, fixed = _means(model, replace(fit, resid=fit.resid + slow), coef, times, inside)
        if overlap is not None and is_crossed and taken <= _MOST_PATTERNS:
            fixed, taken = np.hstack([fixed, _confounded_patterns(overlap, times)]), 0
        variances = noise / times.totals + common_variance(times.means(fit.resid), noise / times.totals)
        rows, unit = rows_of(y, x, fixed, clock, variances)
        rows = replace(rows, absorbed=taken)
        if model.response.is_discrete:
            rows = with_counting_noise(rows, unit, variances, 1 / times.totals)
        if count > len(rows.moving) + len(rows.fixed) + rows.absorbed + 2 or not inside.any():
            series.append(Series(rows, np.arange(count), unit))
    spread = times.within(model.x[:, inside])
    for j, term in enumerate(np.flatnonzero(inside)):
        others = np.delete(spread, j, axis=1) * fit.design.root[:, None]
        net = residual(basis_of(others), spread[:, j] * fit.design.root) / fit.design.root
        information = times.sums(net**2)
        kept = np.flatnonzero(information > 1e-12 * times.sums(spread[:, j] ** 2).max())
        if len(kept) > 2:
            errors = times.sums(net * resid)[kept] / information[kept]
            known = noise / information[kept]
            y, ones = coef[times.starts[kept], term] + errors, np.ones((len(kept), 1))
            rows, unit = rows_of(y, ones, ones[:, :0], clock[kept], known + common_variance(errors, known))
            series.append(Series(rows, kept, unit, is_slope=True))
    return series


def _overlap(groups: Ints, times: _Times) -> Any:
    """Return the sparse inner products of the times' unit dummies with the groups'."""
    from scipy import sparse

    time, sizes = np.repeat(np.arange(len(times.sizes)), times.sizes), np.bincount(groups + 1, times.weights)
    entries = times.weights / np.sqrt(times.totals[time] * sizes[groups + 1])
    return sparse.csr_array((entries, (time, groups + 1)))


def _confounded_patterns(overlap: Any, times: _Times) -> Floats:
    """Return the patterns over time that are mostly confounded with a term of this `overlap`.

    Where firms come and go, only a chain links their effects to the times', and errors add up along it.
    """
    from scipy.sparse.linalg import svds

    # The squared singular values add up to the overlap's squares, so few can pass a half.
    count = int(2 * (overlap**2).sum())
    if count >= min(overlap.shape):
        patterns, values, _ = np.linalg.svd(overlap @ np.eye(overlap.shape[1]), full_matrices=False)
    elif count:
        patterns, values, _ = svds(overlap, count, v0=np.cos(np.arange(min(overlap.shape))) + 1.5)
    else:
        return np.empty((len(times.totals), 0))
    patterns = patterns[:, values**2 > 0.5] / np.sqrt(times.totals)[:, None]
    return np.asarray(patterns[:, np.ptp(patterns, axis=0) > 1e-6 * np.abs(patterns).max(axis=0)])


def design_effect(model: JointModel, fit: JointFit) -> float:
    """Return the most by which correlation within times inflates the variance of a changing term's score."""
    root = fit.design.root
    x = basis_of(basis_of(model.x * root[:, None]))
    scores = np.add.reduceat(x * fit.pearson[:, None], model.edges[:-1])
    steps = np.diff(scores, axis=0)
    variance = steps.T @ steps / 2 * len(scores) / max(len(steps), 1)
    return max(float(np.linalg.eigvalsh(variance)[-1] / fit.dispersion), 1.0) if fit.dispersion > 0 else 1.0
