"""The supF test of Andrews (1993), with its limiting null law solved numerically."""

import math
from typing import Annotated

import numpy as np
from scipy import special
from scipy.linalg import eigh_tridiagonal

from cpstats.core.options import Rule
from cpstats.core.problem import Problem, Verdict
from cpstats.costs.least_squares import LeastSquaresCost
from cpstats.methods.robust_split import Models, Split, fewest_times, plain_models, standardised
from cpstats.solvers.subsets import orthonormaliser
from cpstats.stats.joint_model import JointModel
from cpstats.stats.tails import log_chi2_tail, pvalues_of

Trim = Annotated[float, Rule("a share between 0 and 0.5", lambda v: 0 < v < 0.5)]

_CELLS = 600
_FAR_TAIL = 1e-9
_CLASSICAL = "The p-value is asymptotic, for independent errors of one variance."
# In place of residuals, from a test that leaves no assumption of independence to be checked.
NOT_ASSUMED = np.empty(0)


def supf_tail(statistic: float, k: int, first: float, last: float) -> float:
    """Return P(sup ‖B(t)‖² / (t(1 − t)) > statistic) for t in [first, last], with B a k-dimensional bridge.

    In the time s = logit t, the radius of the standardised bridge is a stationary diffusion. The
    chance that it stays below √statistic follows from its generator, discretised by finite volumes.
    """
    if not statistic > 0:
        return 1.0
    span = float(special.logit(last) - special.logit(first))
    at_once = float(pvalues_of(log_chi2_tail(statistic, k)))
    if at_once < _FAR_TAIL:
        # Out here the chance is too small to take from 1, and the expected number of crossings equals it.
        return at_once * (1 + span * (statistic - k) * (statistic - k + 2) / (2 * statistic) + 2)
    lowest = max(math.sqrt(k) - 6, 0.0)
    if statistic <= lowest**2 or at_once > 1 - 1e-12:
        return 1.0
    edges = np.linspace(lowest, math.sqrt(statistic), _CELLS + 1)
    width, centres = edges[1] - edges[0], (edges[1:] + edges[:-1]) / 2
    constant = (k / 2 - 1) * math.log(2) + math.lgamma(k / 2)
    mass, flow = (np.exp((k - 1) * np.log(r) - r**2 / 2 - constant) * width for r in (centres, edges[1:]))
    flow = flow / (2 * width**2)
    leak = 2 * flow[-1]
    outflow = np.append(flow[:-1], leak) + np.append(0.0, flow[:-1])
    rates, modes = eigh_tridiagonal(outflow / mass, -flow[:-1] / np.sqrt(mass[1:] * mass[:-1]))
    # The flux through the boundary is summed, since 1 − survival would lose the small p-values.
    reach = (leak * modes[-1]) ** 2 / mass[-1]
    weights = (np.sqrt(mass) @ modes) ** 2
    slowest = math.sqrt(reach[0] / weights[0])
    crossed = weights[0] * -math.expm1(-slowest * span) + (reach[1:] / rates[1:] ** 2) @ -np.expm1(
        -rates[1:] * span
    )
    return min(at_once + float(crossed), 1.0)


def robust_note(independent: bool) -> str:
    allowed = "unequal variances" + " and autocorrelation" * (not independent)
    return (
        f"supF allows for {allowed}. Its p-value also allows for the error in that estimate, and the "
        "asymptotic one, which the published tables give, does not."
    )


def _test_model(model: JointModel, trim: float, robust: bool) -> Verdict:
    if not robust and (model.structure.edges is not None or not model.response.is_linear):
        what = "ties='pool'" if model.response.is_linear else "a family"
        raise ValueError(
            f"method='supf' takes the rows as independent and alike. With {what}, add robust=True."
        )
    n, k = len(model.edges) - 1, model.x.shape[1]
    first = max(math.floor(trim * n + 1e-9), fewest_times(model, False) if robust else k + 1)
    unit = "row" if model.structure.edges is None else "time"
    if 2 * first > n:
        raise ValueError(
            f"method='supf' needs {first} {unit}s on each side of a split, and there are {n}. Use 'auto'."
        )
    split, notes = Split(model, 0, n, first), [robust_note(False) if robust else _CLASSICAL]
    if first > trim * n + 1e-9:
        notes.append(f"Splits start at {unit} {first}, later than trim asks, since each side needs so many.")
    statistic, adjusted = split.wald(False) if robust else (split.f_statistic,) * 2
    law = (split.rank, first / n, 1 - first / n)
    return Verdict(
        statistic,
        supf_tail(adjusted, *law),
        f"{'Robust ' * robust}supF test of any change",
        parts={"asymptotic p-value": supf_tail(statistic, *law)} if robust else {},
        location=int(model.edges[split.at]),
        settings={"trim": trim, "first": first, "coefficients": split.rank, "robust": robust},
        notes=tuple(notes),
        residuals=NOT_ASSUMED if robust else split.resid,
    )


def supf_test(
    problem: Problem, models: Models = plain_models, *, trim: Trim = 0.15, robust: bool = False
) -> Verdict:
    """Test by the greatest F = (RSS₀ − RSS₁) / (RSS₁ / (n − 2k)) with ⌊trim·n⌋ rows or more on each side.

    With `robust`, the statistic is Wald's at that same date, with a long-run covariance for each side.
    """
    if robust or problem.structure is not None:
        return _test_model(standardised(models(problem), "supf"), trim, robust)
    regression = problem.family.as_regression(problem)
    if regression is None:
        raise ValueError("method='supf' tests one response. For several columns use 'auto' or 'sum-max'.")
    y, x = regression
    x = np.ascontiguousarray(x[:, np.sort(orthonormaliser(x)[1])])
    n, k = x.shape
    first = max(math.floor(trim * n + 1e-9), k + 1)
    if 2 * first > n:
        raise ValueError(
            f"method='supf' needs more than {k} rows on each side of a split, and there are {n}. Use 'auto'."
        )
    notes = [_CLASSICAL]
    if first > trim * n + 1e-9:
        notes.append(
            f"Splits start at row {first}, later than trim asks, so that each side can fit {k} coefficients."
        )
    cost, splits = LeastSquaresCost(y[:, None], x, None, 1.0), np.arange(first, n - first + 1)
    apart = (
        cost.costs(np.zeros_like(splits), splits) + cost.costs(splits[::-1], np.full_like(splits, n))[::-1]
    )
    best, floor = int(np.argmin(apart)), 1e-24 * n
    least = max(float(apart[best]), floor)
    statistic = max(cost.total(splits[:0]) - least, 0.0) / (least / (n - 2 * k))
    return Verdict(
        statistic,
        supf_tail(statistic, k, first / n, 1 - first / n),
        "supF test of any change",
        location=int(splits[best]),
        settings={"trim": trim, "first": first, "coefficients": k},
        notes=tuple(notes),
    )
