"""mbreaks: least-squares dates with some coefficients fixed, and the sequential supF tests."""

import math
from typing import Any

import numpy as np

from cpstats.core.limits import require_time
from cpstats.core.problem import with_ends
from cpstats.methods.robust_split import standardised
from cpstats.results.result import ChangeResult
from cpstats.stats.joint_model import JointModel
from r_compat._adapters.segmentation import LIKELIHOOD_GAP, ROUNDING, points_of
from r_compat._adapters.structure import EXACT, fixed_columns, judge_objective, model_of
from r_compat._report import Findings, Row, close
from r_compat._session import Answer, Run

ABOUT_DEFAULTS = "which counts by asymptotic sequential tests, with at least 15% of the rows in a segment"
# The trimmings that its tests take, and the most changes that each allows.
_MOST_CHANGES = {0.05: 10, 0.1: 8, 0.15: 5, 0.2: 3, 0.25: 2}


def _model(result: ChangeResult) -> JointModel:
    return standardised([model_of(result, "mbreaks")], "bai-perron")


def _restated(model: JointModel) -> dict[str, Any]:
    """Return the rows times √weights, which makes weighted least squares ordinary."""
    root, fixed = np.sqrt(model.weights)[:, None], fixed_columns(model)
    return {"y": model.y * root[:, 0], "z": model.x * root, "x": fixed * root if fixed.size else None}


def defaults(result: ChangeResult, run: Run) -> Answer:
    return run("defaults", **_restated(_model(result)))


def _trim(result: ChangeResult) -> float:
    for trim in _MOST_CHANGES:
        if math.floor(trim * result.nobs + 1e-9) == result.settings["min_size"]:
            return trim
    shares = ", ".join(map(str, _MOST_CHANGES))
    raise ValueError(f"mbreaks' tests take only these shares for min_size: {shares}. Fit again with one.")


def check(result: ChangeResult, run: Run) -> Findings:
    model, ours = _model(result), result._solution.changepoints
    (n, q), data, tests = model.x.shape, _restated(model), result.settings.get("tests")
    if not (len(ours) or tests):
        raise ValueError("mbreaks dates changes, and this result has none. Fit with method='bai-perron'.")
    bounds, trim = with_ends(ours, n), _trim(result) if tests else 0.0
    shortest, least = int(np.diff(bounds).min()), max(q + 1, 5)
    if shortest < least:
        raise ValueError(f"mbreaks needs {least} rows in a segment. Fit again with min_size={least}.")
    columns = np.hstack([part for part in (data["z"], data["x"]) if part is not None])
    if np.linalg.matrix_rank(columns) < columns.shape[1]:
        raise ValueError("mbreaks needs independent columns. Drop those that repeat others.")
    require_time(3e4 * n * n, f"mbreaks on {n:,} rows", "Check a part of the series.")
    size = max(result.settings.get("min_size") or min(shortest, int(0.15 * n)), least)
    answer = run("dates", count=len(ours), h=size, **data)
    fit, theirs, kept = model.fit(bounds), points_of(answer), result._data.kept
    findings = Findings(
        notes=[
            f"R dated the same number of changes, {len(ours)}. The objective is the weighted residual sum of "
            "squares of the standardised response."
        ]
    )
    noise, is_exact = float(answer["cost"][0]) / n, result.method in EXACT
    tolerance = ROUNDING * n + (0.0 if is_exact else LIKELIHOOD_GAP * noise * len(ours))
    is_short = judge_objective(fit.deviance, float(answer["cost"][0]), tolerance, findings)
    # The objective judges dates that differ: they may tie, or come from another algorithm.
    same = np.array_equal(ours, theirs)
    places = close("changepoints", kept[ours], kept[theirs], 0)
    findings.rows.append(places if same else Row(places.name, places.ours, places.theirs, places.difference))
    if same and result._estimates.slow_parts is None:
        _fitted_values(result, model, answer, findings)
    if tests:
        _tests(result.settings, trim, data, run, findings, is_short)
    return findings


def _fitted_values(result: ChangeResult, model: JointModel, answer: Answer, findings: Findings) -> None:
    """Compare the result's own residuals, and so its coefficients, with R's. R's are in the model's units."""
    raw = model_of(result, "mbreaks")
    unit = np.ptp(raw.y - raw.offset) / np.ptp(model.y)
    theirs = answer["residuals"] / np.sqrt(model.weights) * unit
    findings.rows.append(close("fitted values", result.fittedvalues.to_numpy(), raw.y - theirs, 1e-6, unit))


def _tests(
    settings: dict[str, Any], trim: float, data: dict[str, Any], run: Run, findings: Findings, is_short: bool
) -> None:
    tests = [test for test in settings["tests"] if test["changes"] < _MOST_CHANGES[trim]]
    counts = [test["changes"] for test in tests]
    answer = run("tests", m=max(counts) + 1, eps1=trim, robust=not settings["independent"], **data)
    for test, theirs in zip(tests, answer["statistics"][counts].tolist(), strict=True):
        row = close(
            f"supF({test['changes'] + 1} | {test['changes']})", test["statistic"], theirs, 1e-6 * (1 + theirs)
        )
        findings.rows.append(
            Row(row.name, row.ours, theirs, row.difference) if is_short and test["changes"] else row
        )
    findings.notes.append(
        "The tests' statistics are compared, and not the number of changes: our p-values allow for a small "
        "sample, and mbreaks' critical values do not."
    )
    if data["x"] is not None and any(row.agrees is False for row in findings.rows):
        findings.notes.append("With fixed terms mbreaks can miss the best dates, and then tests at others.")
