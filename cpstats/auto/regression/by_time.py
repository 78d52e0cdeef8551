"""Turns a regression with a structure into series with one value for each time, which the default explains.

Under a link the response is the working one, η + (y − μ) dη/dμ. Where rows share a time, their weighted mean
makes one series, and the slope that each time alone gives for a term makes another. Whatever correlation
lies within a time then shows as those series' variance.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpstats.auto import constants
from cpstats.auto.cleaning import local_sizes, noise_scale, without_outliers
from cpstats.auto.rows import Rows
from cpstats.core.typing import Bools, Floats, Ints
from cpstats.solvers.segmented import Coefficients
from cpstats.solvers.subsets import basis_of, residual
from cpstats.stats import state_space
from cpstats.stats.joint_model import JointFit, JointModel
from cpstats.stats.standardise import standardise

_MOMENT_STEPS = 8


class Series(NamedTuple):
    """One series on those `times` that it has, the `unit` of its values, and the outliers set aside already.

    `is_slope` marks a term's slope within each time, which has no background or season.
    """

    rows: Rows
    times: Ints
    unit: float
    is_slope: bool = False
    outliers: Bools | None = None


def common_variance(resid: Floats, variances: Floats) -> float:
    """Return the variance that all rows have beyond their known ones; 0 unless differences plainly show it.

    For counts that is the negative binomial's α, and for means of rows the variance of a time's own shock.
    """
    squares, known = np.diff(resid) ** 2 / 2, (variances[1:] + variances[:-1]) / 2
    cap = constants.outlier_limit(len(resid))
    if len(squares) < 2:
        return 0.0
    common = float(np.median(squares))
    for _ in range(_MOMENT_STEPS):
        total = known + common
        excess = np.minimum(squares, cap * total) - known
        common = max(float(np.average(excess, weights=(total.min() / total) ** 2)), 0.0)
    without, within = (np.log(total) + np.minimum(squares / total, cap) for total in (known, known + common))
    # Neighbouring differences share a row, which makes their sums 1.5 times as variable.
    is_plain = (without - within).sum() / 1.5 > constants.KURTOSIS_MARGIN**2
    return common if is_plain else 0.0


def rows_of(
    y: Floats, x: Floats, fixed: Floats, times: Floats, variances: Floats | None
) -> tuple[Rows, float]:
    """Return a regression with the constant first if `x` spans it, and the response's unit."""
    n, moving = len(y), standardise(x, centre=False)[0]
    is_constant = (x == x[0]).all(axis=0) & (x[0] != 0)
    has_level = bool(is_constant.any() or np.abs(residual(basis_of(moving), np.ones(n))).max() < 1e-9)
    if has_level:
        moving = np.column_stack([np.ones(n), standardise(x, centre=True)[0]])
    both = np.vstack([moving.T, standardise(fixed, centre=has_level)[0].T if fixed.size else fixed.T])
    basis = both.copy()
    state_space.orthogonalise(basis, 0, len(basis), 0, n)
    kept, is_moving = basis.any(axis=1), np.arange(len(both)) < moving.shape[1]
    z, unit = standardise(y[:, None], centre=has_level)
    stated = None
    if variances is not None and np.ptp(variances) > 1e-9 * variances.max():
        stated = np.sqrt(variances * np.mean(1 / variances))
    sd = np.ones(n) if stated is None else stated
    return Rows(
        z[:, 0], both[kept & is_moving], both[kept & ~is_moving], times, sd, has_level, stated
    ), float(unit[0])


def _variances(model: JointModel, fit: JointFit) -> tuple[Floats, Bools]:
    """Return the working response's variances, with overdispersion and loud stretches; and its outliers.

    Those are judged by deviance residuals, which are nearly normal: a rare event is no outlier.
    """
    response, plain = model.response, 1 / fit.design.root**2
    variances = plain + (common_variance(fit.resid, plain) if response.is_discrete else 0.0)
    deviances = model.weights * response.deviances(model.y, response.mean(fit.eta)) * plain / variances
    z, least = (np.sign(fit.resid) * np.sqrt(deviances.clip(min=0)))[:, None], float(response.is_discrete)
    z /= (scale := max(float(noise_scale(z)[0]), least))
    loudness = local_sizes(z, least / scale)
    clean, outliers = without_outliers(z, constants.SHORTEST_RUN, loudness)
    # An outlier keeps its value, with a variance that makes it an ordinary one.
    factors = (1.0 if loudness is None else loudness**2) + (z - clean)[:, 0] ** 2
    return variances * factors, outliers[:, 0]


def single_rows(model: JointModel, fit: JointFit, clock: Floats) -> Series:
    """Return the series of a model in which each row has a time of its own."""
    variances, outliers = (1 / model.weights, None) if model.response.is_linear else _variances(model, fit)
    y = model.y if model.response.is_linear else fit.eta + fit.resid
    y = y - model.offset - (0.0 if model.groups is None else fit.coef.effects[model.groups])
    rows, unit = rows_of(y, model.x, model.fixed, clock, variances)
    return Series(replace(rows, absorbed=fit.design.count), np.arange(len(y)), unit, outliers=outliers)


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


def pooled_rows(
    model: JointModel, fit: JointFit, bounds: Ints, clock: Floats, slow: Floats | float
) -> list[Series]:
    """Return the series of the times' means, if it has room for a change, and of each slope within times.

    `slow` is the part of the fit's η that stands for background and season.
    """
    times, inside = _Times(model.edges, fit.design.root**2), varying_within(model)
    taken = 0 if model.groups is None else _taken_by_groups(model.groups, times)
    # Groups that hardly vary within times cannot be estimated from there.
    if 2 * taken <= fit.design.count:
        fit = _beside_time_effects(fit, times)
    coef = np.repeat(fit.coef.changing, np.diff(bounds), axis=0)
    resid, count = times.within(fit.resid), len(times.totals)
    # The variance of a row about its time's mean.
    noise = max(float(times.weights @ resid**2) / max(len(resid) - count - fit.design.count, 1), 1e-300)
    noise = max(noise, 1.0) if model.response.is_discrete else noise
    series = []
    if not inside.all():
        own = ~times.vary_within(model.fixed)
        y = (
            fit.resid
            + slow
            + (model.x * coef)[:, ~inside].sum(axis=1)
            + model.fixed[:, own] @ fit.coef.fixed[own]
        )
        if model.level is not None:
            # The level at the other terms' means, which a change of slope alone leaves in place.
            y += coef[:, inside] @ np.average(model.x[:, inside], axis=0, weights=times.weights)
        variances = noise / times.totals + common_variance(times.means(fit.resid), noise / times.totals)
        y, x, fixed = (times.means(part) for part in (y, model.x[:, ~inside], model.fixed[:, own]))
        rows, unit = rows_of(y, x, fixed, clock, variances)
        rows = replace(rows, absorbed=taken)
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
            variances = noise / information[kept] + common_variance(errors, noise / information[kept])
            y, ones = coef[times.starts[kept], term] + errors, np.ones((len(kept), 1))
            rows, unit = rows_of(y, ones, ones[:, :0], clock[kept], variances)
            series.append(Series(rows, kept, unit, is_slope=True))
    return series


def _taken_by_groups(groups: Ints, times: _Times) -> int:
    """Return the degrees of freedom that groups take from the means: tr(P_times · P_groups) − 1."""
    time = np.repeat(np.arange(len(times.sizes)), times.sizes)
    cells, inverse = np.unique((groups + 1) * len(times.sizes) + time, return_inverse=True)
    of_group = (
        np.bincount(inverse, times.weights)
        / np.bincount(groups + 1, times.weights)[cells // len(times.sizes)]
    )
    return round(float(np.bincount(inverse, times.weights / times.totals[time]) @ of_group) - 1)


def design_effect(model: JointModel, fit: JointFit) -> float:
    """Return the most by which correlation within times inflates the variance of a changing term's score."""
    root = fit.design.root
    x = basis_of(basis_of(model.x * root[:, None]))
    scores = np.add.reduceat(x * fit.pearson[:, None], model.edges[:-1])
    steps = np.diff(scores, axis=0)
    variance = steps.T @ steps / 2 * len(scores) / max(len(steps), 1)
    return max(float(np.linalg.eigvalsh(variance)[-1] / fit.dispersion), 1.0) if fit.dispersion > 0 else 1.0
