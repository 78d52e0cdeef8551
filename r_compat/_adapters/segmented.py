"""segmented: the knots and slopes of lines that meet, in `lm` or `glm`."""

import math
from typing import Any, cast

import numpy as np

from cpstats.families.joint_estimates import JointEstimates
from cpstats.results.result import ChangeResult
from cpstats.stats.glm_response import GLMResponse
from cpstats.stats.joint_model import JointModel
from r_compat._adapters.segmentation import LIKELIHOOD_GAP
from r_compat._adapters.structure import EXACT, fixed_columns, judge_objective, model_of
from r_compat._families import family_in_r
from r_compat._report import Findings, Row, close
from r_compat._session import Answer, Run

ABOUT_DEFAULTS = "which always has one knot"
# segmented stops once its objective settles to 1e-5, so a likelihood ratio statistic this small is none.
_SETTLED = 0.05


def _restated(model: JointModel) -> dict[str, Any]:
    """Return the model for R, with the ordering variable running from 0 to 1."""
    t, family = model.x[:, 1], None
    if not model.response.is_linear:
        family = family_in_r(cast(GLMResponse, model.response))
    data = {"y": model.y, "t": (t - t[0]) / np.ptp(t), "weights": model.weights, "offset": model.offset}
    fixed = fixed_columns(model)
    return data | {"fixed": fixed if fixed.size else None, **(family or {})}


def defaults(result: ChangeResult, run: Run) -> Answer:
    return run("defaults", **_restated(model_of(result, "segmented")))


def _refuse(result: ChangeResult) -> None:
    if "knot" not in result.changes:
        raise ValueError("segmented fits lines that meet. Fit again with continuous=True, or use 'mbreaks'.")
    if not len(result.changepoints):
        raise ValueError("segmented places knots, and this result has none. Fit again with n_changes=1.")
    estimates = cast(JointEstimates, result._estimates)
    if estimates.slow_parts is not None:
        raise ValueError("segmented has no season. Put it in fixed=, and fit again with period=None.")
    if estimates.joint.reported[0].unbounded.any():
        raise ValueError("The likelihood has no maximum here, and segmented has no Firth's estimates.")


def check(result: ChangeResult, run: Run) -> Findings:
    model = model_of(result, "segmented")
    _refuse(result)
    (start, span), data = (model.x[0, 1], np.ptp(model.x[:, 1])), _restated(model)
    knots = result.changes["knot"].to_numpy(float)
    answer = run("knots", psi=(knots - start) / span, **data)
    ours = float(model.weights @ model.response.deviances(model.y, result.fittedvalues.to_numpy()))
    theirs, is_exact = float(answer["deviance"][0]), result.method in EXACT
    dispersion = max(answer["dispersion"][0], 1e-12 * answer["null"][0] / len(model.y))
    gap = _SETTLED if is_exact else LIKELIHOOD_GAP
    findings = Findings(
        notes=[
            f"R was asked for the same number of knots, {len(knots)}, so that number is not checked. Its "
            "answer is the better of a run from its own starts and one from our knots.",
            "The objective is the deviance. The differences in knots and slopes are in R's standard errors.",
        ]
    )
    is_short = judge_objective(ours, theirs, gap * dispersion, findings)
    column = model.changing[1]
    slopes, errors = result.params.iloc[:, column].to_numpy(), answer["slope_errors"] / span
    for name, own, found, unit in (
        ("knots", knots, start + span * answer["psi"], span * answer["psi_errors"]),
        ("slopes", slopes, answer["slopes"] / span, errors),
    ):
        row = close(name, own, found, 2 * math.sqrt(gap), unit.clip(min=1e-7 * np.abs(found).max()))
        findings.rows.append(Row(name, own, found, row.difference) if is_short else row)
    held = answer["slopes_at_psi"] / span
    findings.rows += [
        close("slopes at our knots", slopes, held, 1e-5, np.abs(held).max() + errors),
        Row("knots from R's own starts", knots, start + span * answer["unaided"]),
        Row("slopes' standard errors", result.bse.iloc[:, column].to_numpy(), errors),
    ]
    if ours - theirs > gap * dispersion:
        findings.notes.append("R has the lower objective. Its segments may be shorter than min_size.")
    if model.structure.edges is not None:
        findings.notes.append("Rows that share a time reach R as replicates, which it takes as independent.")
    return findings
