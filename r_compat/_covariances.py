"""The covariance matrices of a result's estimates, for R's `vcov`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cpstats.core.typing import Floats
from cpstats.stats.joint_errors import Errors


def _correlations(variances: Callable[[Floats], Floats], columns: Floats, errors: Floats) -> Floats:
    """Return the correlations of estimates whose `variances` are a quadratic form in their `columns`."""
    own, known = variances(columns), np.isfinite(errors)
    if not np.allclose(
        np.sqrt(own[known]), errors[known], rtol=1e-6, atol=1e-9 * errors[known].max(initial=0)
    ):
        raise ValueError(
            "The estimates of this fit have standard errors (fit$std.errors), but no covariances."
        )
    unit = columns / np.sqrt(np.where(own > 0, own, 1.0))
    # var(a + b) − var(a − b) = 4 cov(a, b), under every `cov_type`.
    return np.array([variances(unit + a[:, None]) - variances(unit - a[:, None]) for a in unit.T]) / 4


def _joint_correlations(result: Any, k: int, errors: Floats) -> Floats:
    """Return those of segment k of a model with a structure, from the errors of combinations of its terms."""
    estimates = result._estimates
    model, fit = estimates.models[0], estimates.joint.reported[0]
    rows = slice(*result._bounds[k : k + 2]) if estimates.is_separate else slice(0, result.nobs)
    law, design = Errors(result._cov_type, model.structure.edges, model.response.is_discrete), fit.design
    if estimates.is_separate:
        (law, design), k = law.alone(design, rows), 0
    source = design if estimates.is_separate else fit

    def variances(terms: Floats) -> Floats:
        found = source.combinations({k: terms[model.changing].T}, terms[model.structure.is_fixed].T)
        return np.asarray(law.of(design, fit.pearson[rows], found) ** 2)

    return _correlations(variances, np.eye(len(errors)), errors)


def _segment_correlations(result: Any, k: int, errors: Floats) -> Floats:
    if result._problem.structure is not None:
        return _joint_correlations(result, k, errors)
    rows = slice(*result._bounds[k : k + 2])
    y, x, cov_type = result._problem.y[rows], result._problem.x, result._cov_type
    if x is None:
        share = np.full((len(y), 1), 1 / len(y))
        return _correlations(
            lambda resid: cov_type.standard_errors(share, resid, share[:, 0], 1) ** 2,
            y - y.mean(axis=0),
            errors,
        )
    units = np.abs(x[rows]).max(axis=0).clip(min=np.finfo(float).tiny)
    design = x[rows] / units
    weights, rank = np.linalg.pinv(design).T, int(np.linalg.matrix_rank(design))
    resid, leverage = y - design @ (weights.T @ y), (design * weights).sum(axis=1)
    return _correlations(
        lambda columns: cov_type.standard_errors(columns, resid, leverage, rank) ** 2, weights, errors * units
    )


def segment_covariances(result: Any) -> list[Floats]:
    """Return the covariance matrix of each segment's estimates, whose diagonal is `bse` squared."""
    errors = result.bse.to_numpy()
    # The terms of a covariance are products of columns, and not the columns themselves.
    several_weighted = result._problem.structure is not None and result._problem.y.shape[1] > 1
    if errors.shape[1] > 1 and (result._estimates.spread_changes or several_weighted):
        raise ValueError(
            "The estimates of this fit have standard errors (fit$std.errors), but no covariances."
        )
    found = []
    for k, own in enumerate(errors):
        several = np.isfinite(own).sum() > 1
        correlations = _segment_correlations(result, k, own) if several else 1.0
        found.append(correlations * np.outer(own, own))
    return found
