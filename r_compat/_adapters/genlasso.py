"""genlasso: the fused lasso's solution path, read at our weights."""

import numpy as np
from scipy import sparse

from cpstats.core.limits import require_memory
from cpstats.core.typing import Floats
from cpstats.fused.result import FusedResult
from cpstats.stats.standardise import magnitudes
from r_compat._report import Findings, Row, close
from r_compat._session import Run

# Makes dependent columns independent. It is on data of size 1.
_RIDGE = 1e-7
_LEAST_JUMP = 1e-5


def check(result: FusedResult, run: Run) -> Findings:
    settings, model = result.settings, result.model
    if result._solution.is_refit or "tv" not in settings:
        raise ValueError(
            "genlasso solves the fused lasso, and this result is a least-squares refit. Fit with method='fl'."
        )
    if any("constraints" in note for note in result._solution.notes):
        raise ValueError("genlasso takes no constraints. Fit again without them.")
    tv, l1, ours = settings["tv"], settings["l1"], result.profile.to_numpy()
    if not tv > 0:
        raise ValueError(
            "genlasso's path needs tv above 0. Fit again with a positive tv, or a tighter bound."
        )
    y, x, p = model.endog, model.exog, len(ours)
    require_memory(24.0 * p * p, f"genlasso's path of {p:,} coefficients", "Check a part of the data.")
    intercept = result._columns.data.intercept is not None
    if x is not None:
        x = (x.toarray() if sparse.issparse(x) else x)[:, result._columns.ordered]
        if intercept:
            x, y = x - x.mean(axis=0), y - y.mean()
    level = float(y.mean()) if x is None and l1 == 0 else 0.0
    y, ours = y - level, ours - level
    # genlasso's tolerances are absolute, so it gets data of size 1.
    y_unit, x_unit = magnitudes(y[:, None])[0], 1.0 if x is None else magnitudes(x.reshape(-1, 1))[0]
    ridged = x is not None and np.linalg.matrix_rank(x) < p
    design, response = None if x is None else x / x_unit, y / y_unit
    if ridged and design is not None:
        # genlasso adds this ridge itself to a wide design, but fails on a tall one of low rank.
        design, response = np.vstack([design, np.sqrt(_RIDGE) * np.eye(p)]), np.append(response, np.zeros(p))
    answer = run("fused", y=response, x=design, gamma=l1 / tv, **{"lambda": tv / 2 / y_unit / x_unit})
    theirs = answer["coefficients"] * y_unit / x_unit

    def fitted(coef: Floats) -> Floats:
        return coef if x is None else x @ coef

    value = ((y - fitted(ours)) ** 2).sum() + l1 * np.abs(ours).sum() + tv * np.abs(np.diff(ours)).sum()
    size = max(np.ptp(ours), 1e-3 * y_unit / x_unit)
    findings = Findings(
        [
            close(
                "objective",
                value,
                2 * y_unit**2 * answer["objective"][0],
                (1e-4 if ridged else 1e-7) * value + 1e-13 * y_unit**2,
            )
        ],
        [
            "The objective is ‖y − Ab‖² + l1‖b‖₁ + tv‖Db‖₁, so genlasso's lambda is tv / 2 and its gamma is "
            "l1 / tv, before y and A are scaled to size 1. The tuning of tv is not checked."
        ],
    )
    if ridged:
        findings.rows.append(close("fitted values", fitted(ours), fitted(theirs), 1e-3, y_unit))
        findings.rows.append(Row("coefficients", ours, theirs, float(np.abs(ours - theirs).max() / size)))
        findings.notes.append(
            f"The columns are not independent, so genlasso needs a ridge ({_RIDGE:g}), and the coefficients "
            "may not be unique. The fitted values are judged, relative to the largest response."
        )
    else:
        findings.rows.append(close("coefficients", ours + level, theirs + level, 1e-4, size))
        findings.notes.append("The coefficients' difference is relative to their range.")
    if result.method == "fl":
        jumps = np.flatnonzero(np.abs(np.diff(theirs)) > _LEAST_JUMP * size) + 1
        findings.rows.append(Row("changepoints", result.changepoints, result._columns.places[jumps]))
    else:
        findings.notes.append("genlasso has no filters, so only the fit beneath them is checked.")
    return findings
