"""What the R package calls through reticulate. It needs no rpy2.

Numbers arrive as bytes and leave as lists, since Debian 12's reticulate predates NumPy 2 and pandas 3.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import cpstats
from cpstats.core.options import check_choice

_MODELS = {
    "mean": "MeanChange",
    "regression": "RegressionChange",
    "covariance": "CovarianceChange",
    "distribution": "DistributionChange",
    "fused": "FusedLasso",
}
# R dates a change by the last row before it, so this sentence of the notes would mislead there.
_PYTHON_LABELLING = " An interval bounds the first row after its change."


def call(name: str, *arguments: Any) -> dict[str, Any]:
    """Run one function below. Its warnings, and a refusal of bad input, come back as text for R to raise."""
    actions: dict[str, Callable[..., Any]] = {
        "fit": fit,
        "describe": describe,
        "intervals": intervals,
        "coefficient_intervals": coefficient_intervals,
        "test": test,
    }
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", cpstats.CpstatsWarning)
        try:
            outcome = {"value": actions[name](*arguments)}
        except ValueError as error:
            outcome = {"error": str(error)}
    return outcome | {"warnings": list(dict.fromkeys(str(warning.message) for warning in heard))}


def _frame(matrix: dict[str, Any] | None) -> pd.DataFrame | None:
    if matrix is None:
        return None
    values = np.frombuffer(bytes(matrix["bytes"]), dtype=float).reshape(len(matrix["names"]), -1).T
    # R's NA is a signalling NaN. Rows count from 1, so that a message names the row as R does.
    return pd.DataFrame(
        np.where(np.isnan(values), np.nan, values), range(1, len(values) + 1), matrix["names"]
    )


def _model(problem: dict[str, Any]) -> Any:
    check_choice("model", problem["model"], _MODELS)
    data = [frame for frame in (_frame(problem["y"]), _frame(problem.get("x"))) if frame is not None]
    return getattr(cpstats, _MODELS[problem["model"]])(*data, missing=problem["missing"])


def _numbers(values: Any) -> list[float]:
    return np.asarray(values, dtype=float).ravel(order="F").tolist()  # type: ignore[no-any-return]


def fit(problem: dict[str, Any]) -> Any:
    return _model(problem).fit(**(problem["options"] or {}))


def describe(result: Any) -> dict[str, Any]:
    """Return the figures of a result, with matrices column by column."""
    changes, fused = result.changes, isinstance(result, cpstats.FusedResult)
    figures = {
        "changes": {
            name: _numbers(changes[name]) for name in ("position", "statistic", "pvalue") if name in changes
        },
        "rows": _numbers(result._data.kept + 1),
        "terms": list(map(str, result.params.index if fused else result.params.columns)),
        "coefficients": _numbers(result.params),
        "fitted": _numbers(result.fittedvalues),
        "method": result.method,
        "settings": result.settings,
        "notes": [note.replace(_PYTHON_LABELLING, "") for note in result._notes],
    }
    if fused:
        return figures | {"ordered": _numbers(result._columns.ordered + 1)}
    return figures | {
        "shifts": _numbers(result.shifts),
        "errors": _numbers(result.bse),
        "importance": _numbers(result._estimates.importance()),
    }


def intervals(result: Any, level: float) -> list[float]:
    return _numbers(result.intervals(1 - level)[["lower", "upper"]])


def coefficient_intervals(result: Any, level: float) -> list[float]:
    return _numbers(result.conf_int(1 - level))


def test(problem: dict[str, Any]) -> dict[str, Any]:
    if problem["model"] == "fused":
        raise ValueError("The fused lasso has no test of any change.")
    outcome = _model(problem).test(**(problem["options"] or {}))
    return {
        "statistic": outcome.statistic,
        "pvalue": outcome.pvalue,
        "position": outcome.position,
        "title": outcome._verdict.title,
    }
