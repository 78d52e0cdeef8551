"""Turns a regression with fixed terms, weights or a link into one series for the default method.

Under a link the response is the working one, η + (y − μ) dη/dμ.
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
    is_plain = (without - within).sum() / 1.5 > constants.CHANCE_MARGIN**2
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


def with_counting_noise(rows: Rows, unit: float, variances: Floats, known: Floats) -> Rows:
    """Return rows whose noise is at least half of what is `known` to be in their `variances`.

    A run of zeros shows no noise, and would otherwise make the whole series pass for a pure walk.
    """
    least = float(np.median(known / variances) / np.mean(1 / variances)) / 2
    return replace(rows, least_variance=least / unit**2)


def single_rows(model: JointModel, fit: JointFit, clock: Floats) -> Series:
    """Return the series of a model in which each row has a time of its own."""
    variances, outliers = (1 / model.weights, None) if model.response.is_linear else _variances(model, fit)
    y = model.y if model.response.is_linear else fit.eta + fit.resid
    y = y - model.offset - (0.0 if model.groups is None else fit.coef.effects[model.groups])
    rows, unit = rows_of(y, model.x, model.fixed, clock, variances)
    rows = replace(rows, absorbed=fit.design.count)
    if model.response.is_discrete:
        rows = with_counting_noise(rows, unit, variances, fit.design.root**-2)
    return Series(rows, np.arange(len(y)), unit, outliers=outliers)
