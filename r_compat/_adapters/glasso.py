"""glasso: each segment's precision matrix, at rho = 0 because ours are not penalised."""

from typing import cast

import numpy as np

from cpstats.families.covariance import CovarianceEstimates
from cpstats.results.result import ChangeResult
from r_compat._report import Findings, close
from r_compat._session import Run


def check(result: ChangeResult, run: Run) -> Findings:
    estimates, y = cast(CovarianceEstimates, result._estimates), result._problem.y
    precisions = np.array([matrix.to_numpy() for matrix in result.precisions])
    if y.shape[1] < 2:
        raise ValueError("glasso needs at least two columns. Check a variance with 'changepoint'.")
    if not np.isfinite(precisions).all():
        raise ValueError("A column has no variance in a segment, so it has no precision. Leave it out.")
    weights = np.array([weight for _, weight in estimates.inverses])
    answer = run("precisions", y=y, changepoints=result._solution.changepoints, weights=weights)

    covariances, shrink = np.array(estimates.covariances), weights[:, None, None]
    sds = np.sqrt(np.einsum("kii->ki", covariances))
    scales = sds[:, :, None] * sds[:, None, :]
    inputs = (1 - shrink) * covariances / scales + shrink * np.eye(y.shape[1])
    ours, theirs = precisions * scales, answer["precisions"].reshape(precisions.shape)
    objective = np.sum(inputs * ours) - np.linalg.slogdet(ours)[1].sum()
    unit = np.abs(ours).max(axis=(1, 2), keepdims=True) / scales
    findings = Findings(
        [
            close("objective", objective, answer["objective"].sum(), 1e-6 * sds.size),
            close("precisions", precisions, theirs / scales, 1e-6, unit),
        ],
        [
            "result.precisions are not penalised, so glasso ran at rho = 0, on the correlations that R found "
            "from each segment's rows. The objective is Σ tr(SΘ) − log det Θ, and the precisions' difference "
            "is relative. The change points themselves are not checked.",
        ],
    )
    if weights.any():
        findings.notes.append(
            "A singular segment's correlations were shrunk by p / (p + rows) on both sides."
        )
    return findings
