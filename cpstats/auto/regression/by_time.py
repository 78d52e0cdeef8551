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


def with_common_variance(resid: Floats, variances: Floats) -> Floats:
    """Return known variances plus the one that all rows have beyond them, if differences plainly show it.

    For counts that is the negative binomial's α, and for means of rows the variance of a time's own shock.
    """
    squares, known = np.diff(resid) ** 2 / 2, (variances[1:] + variances[:-1]) / 2
    cap = constants.outlier_limit(len(resid))
    ratios = np.minimum(squares / known, cap)
    # Neighbouring differences share a row, which makes their mean 1.5 times as variable.
    if len(ratios) < 2 or ratios.mean() < 1 + constants.KURTOSIS_MARGIN * np.sqrt(
        1.5 * ratios.var() / len(ratios)
    ):
        return variances
    common = float(np.median(squares))
    for _ in range(_MOMENT_STEPS):
        total = known + common
        common = max(
            float(np.average(np.minimum(squares, cap * total) - known, weights=(total.min() / total) ** 2)),
            0.0,
        )
    return variances + common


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


def _calmed(model: JointModel, fit: JointFit) -> tuple[Floats, Floats, Bools]:
    """Return the working residuals without outliers, how loud each row is, and the outliers.

    They are judged by deviance residuals, which are nearly normal: a rare event is no outlier.
    """
    deviances = model.weights * model.response.deviances(model.y, model.response.mean(fit.eta))
    z = (np.sign(fit.resid) * np.sqrt(deviances.clip(min=0)))[:, None]
    least = float(model.response.is_discrete)
    z /= (scale := max(float(noise_scale(z)[0]), least))
    loudness = local_sizes(z, least / scale)
    outliers = without_outliers(z, constants.SHORTEST_RUN, loudness)[1][:, 0]
    kept = np.flatnonzero(~outliers)
    resid = np.interp(np.arange(len(z)), kept, fit.resid[kept])
    return resid, np.ones(len(z)) if loudness is None else loudness, outliers


def single_rows(model: JointModel, fit: JointFit, clock: Floats) -> Series:
    """Return the series of a model in which each row has a time of its own."""
    resid, outliers = fit.resid, None
    variances: Floats = 1 / fit.design.root**2
    if not model.response.is_linear:
        resid, loudness, outliers = _calmed(model, fit)
        variances = with_common_variance(resid, variances) if model.response.is_discrete else variances
        variances = variances * loudness**2
    y = model.y if model.response.is_linear else fit.eta + resid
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


def pooled_rows(
    model: JointModel, fit: JointFit, bounds: Ints, clock: Floats, slow: Floats | float
) -> list[Series]:
    """Return the series of the times' means, if it has room for a change, and of each slope within times.

    `slow` is the part of the fit's η that stands for background and season.
    """
    times, inside = _Times(model.edges, fit.design.root**2), varying_within(model)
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
        variances = with_common_variance(times.means(fit.resid), noise / times.totals)
        y, x, fixed = (times.means(part) for part in (y, model.x[:, ~inside], model.fixed[:, own]))
        rows, unit = rows_of(y, x, fixed, clock, variances)
        if model.groups is not None:
            rows = replace(rows, absorbed=_taken_by_groups(model.groups, times))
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
            variances = with_common_variance(errors, noise / information[kept])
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
