"""What the R package calls through reticulate. It needs no rpy2.

Numbers arrive as bytes and leave as lists, since Debian 12's reticulate predates NumPy 2 and pandas 3.
Positions count the rows that Python was given; R adds those that its lags took away.
"""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import cpstats
from cpstats.core.options import KNOWN_OPTIONS, check_choice
from cpstats.core.typing import Floats
from r_compat._bridge_model import linear_model
from r_compat._covariances import segment_covariances
from r_compat._spelling import in_r_spelling

_MODELS = {
    "mean": "MeanChange",
    "regression": "RegressionChange",
    "covariance": "CovarianceChange",
    "distribution": "DistributionChange",
    "fused": "FusedLasso",
}
# R dates a change by the last row before it, so this sentence of the notes would mislead there.
_PYTHON_LABELLING = " An interval bounds the first row after its change."
# R makes its own labels and intervals. Every other column of `changes` is passed on.
_LABEL_COLUMNS = ("last_before", "first_after", "lower", "upper", "earliest", "latest")
# What a result may have for each row, besides its fitted values.
_COMPONENTS = ("background", "season")


def call(name: str, *arguments: Any) -> dict[str, Any]:
    """Run one function below. Its warnings, and a refusal of bad input, come back as text for R to raise."""
    actions: list[Callable[..., Any]] = [
        fit,
        describe,
        intervals,
        knot_intervals,
        coefficient_intervals,
        covariances,
        predict,
        test,
    ]
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", cpstats.CpstatsWarning)
        try:
            outcome = {"value": next(a for a in actions if a.__name__ == name)(*arguments)}
        except ValueError as error:
            outcome = {"error": in_r_spelling(str(error))}
    return outcome | {"warnings": list(dict.fromkeys(in_r_spelling(str(w.message)) for w in heard))}


def _doubles(raw: Any) -> Floats:
    values = np.frombuffer(bytes(raw), dtype=float)
    # R's NA is a signalling NaN.
    return np.where(np.isnan(values), np.nan, values)


def _index(times: dict[str, Any]) -> pd.Index:
    """Return R's times as labels, so that gaps, seasons and durations mean what they do in Python."""
    values, unit = _doubles(times["bytes"]), times["unit"]
    if unit == "seconds":
        index = pd.DatetimeIndex(np.round(values * 1e6).astype("datetime64[us]"))
        return index if times.get("zone") is None else index.tz_localize("UTC").tz_convert(times["zone"])
    if unit in ("M", "Q"):
        return pd.PeriodIndex.from_ordinals(values.astype(np.int64), freq=unit)
    whole = ((values % 1 == 0) & (np.abs(values) < 2**53)).all()
    return pd.Index(values.astype(np.int64) if whole else values)


def _frame(matrix: dict[str, Any], index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(_doubles(matrix["bytes"]).reshape(len(matrix["names"]), -1).T, index, matrix["names"])


def _model(problem: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Return the model, built with the options that its class takes, and the options that are left."""
    check_choice("model", problem["model"], _MODELS)
    kind, index = getattr(cpstats, _MODELS[problem["model"]]), _index(problem["times"])
    frames = {name: _frame(problem[name], index) for name in ("y", "x", "sizes") if problem.get(name)}
    options = dict(problem["options"] or {})
    if problem["model"] in ("mean", "regression"):
        return linear_model(kind, problem, frames), options
    named = [p.name for p in inspect.signature(kind).parameters.values() if p.kind is p.KEYWORD_ONLY]
    own = {name: options.pop(name) for name in named if name in options}
    return kind(*frames.values(), missing=problem["missing"], **own), options


def _numbers(values: Any) -> list[float]:
    return np.asarray(values, dtype=float).ravel(order="F").tolist()  # type: ignore[no-any-return]


def _column(values: pd.Series) -> dict[str, Any]:
    if values.dtype.kind in "iufb":
        return {"type": "logical" if values.dtype.kind == "b" else "double", "values": _numbers(values)}
    return {"type": "character", "values": list(map(str, values))}


def fit(problem: dict[str, Any]) -> Any:
    model, options = _model(problem)
    if problem.get("known") is None:
        return model.fit(**options)
    if others := [name for name in options if name not in KNOWN_OPTIONS]:
        raise ValueError(f"{others[0]} does not apply to changes that are known, since nothing is searched.")
    return model.fix([int(count) for count in problem["known"]], **options)


def _ratios(result: Any) -> dict[str, Any] | None:
    """Return the factor by which each change multiplied the rate or the odds, with its 95% limits."""
    link, estimates = result.settings.get("link"), result._estimates
    if link not in ("log", "logit"):
        return None
    changes, terms, sizes, margin = estimates.log_ratios()
    margin = np.full(len(sizes), np.nan) if margin is None else margin
    with np.errstate(over="ignore"):
        values = np.exp(sizes + np.outer([0, -1, 1], np.nan_to_num(margin)))
    values[1:, np.isnan(margin)] = np.nan
    return {
        "changes": _numbers(changes + 1),
        "terms": _numbers(estimates.models[0].changing[terms] + 1),
        "values": _numbers(values.T),
    }


def describe(result: Any) -> dict[str, Any]:
    """Return the figures of a result, with matrices column by column."""
    changes, fused = result.changes, isinstance(result, cpstats.FusedResult)
    parts = {name: getattr(result, name, None) for name in _COMPONENTS}
    figures = {
        "changes": {name: _column(changes[name]) for name in changes if name not in _LABEL_COLUMNS},
        "rows": _numbers(result._data.kept + 1),
        "terms": list(map(str, result.params.index if fused else result.params.columns)),
        "coefficients": _numbers(result.params),
        "fitted": _numbers(result.fittedvalues),
        "components": {name: _numbers(part) for name, part in parts.items() if part is not None},
        "likelihood": [float(result.llf), float(result._n_params())],
        "method": result.method,
        "settings": result.settings,
        "notes": [in_r_spelling(note.replace(_PYTHON_LABELLING, "")) for note in result._notes],
    }
    if fused:
        return figures | {"ordered": _numbers(result._columns.ordered + 1)}
    structure = result._problem.structure
    return figures | {
        "outliers": _numbers(result._data.kept[result._estimates.outliers.any(axis=1)] + 1),
        "ratios": _ratios(result),
        "bend": None if structure is None or structure.bend is None else structure.bend + 1,
        "shifts": _numbers(result.shifts),
        "errors": _numbers(result.bse),
        "importance": _numbers(result._estimates.importance()),
    }


def intervals(result: Any, level: float) -> list[float]:
    return _numbers(result.intervals(1 - level)[["lower", "upper"]])


def knot_intervals(result: Any, level: float) -> list[float]:
    return _numbers(result.intervals(1 - level)[["knot_lower", "knot_upper"]])


def coefficient_intervals(result: Any, level: float) -> list[float]:
    return _numbers(result.conf_int(1 - level))


def covariances(result: Any) -> list[list[float]]:
    return [_numbers(matrix) for matrix in segment_covariances(result)]


def predict(result: Any, rows: dict[str, Any] | None, segment: float | None) -> list[float]:
    options = {} if segment is None else {"segment": int(segment) - 1}
    if rows is None:
        return _numbers(result.predict(**options))
    index = _index(rows["times"])
    exog = pd.DataFrame(index=index) if rows.get("x") is None else _frame(rows["x"], index)
    return _numbers(result.predict(exog, **options))


def test(problem: dict[str, Any]) -> dict[str, Any]:
    model, options = _model(problem)
    outcome = model.test(**options)
    return {
        "statistic": outcome.statistic,
        "pvalue": outcome.pvalue,
        "position": outcome.position,
        "title": outcome._verdict.title,
    }
