"""What the R package calls through reticulate. It needs no rpy2.

Numbers arrive as bytes and leave as lists, since Debian 12's reticulate predates NumPy 2 and pandas 3.
Positions count the rows that Python was given; R adds those that its lags took away.
"""

import inspect
import warnings
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

import cpstats
from cpstats.core.options import check_choice
from cpstats.core.typing import Floats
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
    data = [_frame(problem[name], index) for name in ("y", "x") if problem.get(name) is not None]
    options = dict(problem["options"] or {})
    named = [p.name for p in inspect.signature(kind).parameters.values() if p.kind is p.KEYWORD_ONLY]
    own = {name: options.pop(name) for name in named if name in options}
    return kind(*data, missing=problem["missing"], **own), options


def _numbers(values: Any) -> list[float]:
    return np.asarray(values, dtype=float).ravel(order="F").tolist()  # type: ignore[no-any-return]


def _column(values: pd.Series) -> dict[str, Any]:
    if values.dtype.kind in "iufb":
        return {"type": "logical" if values.dtype.kind == "b" else "double", "values": _numbers(values)}
    return {"type": "character", "values": list(map(str, values))}


def fit(problem: dict[str, Any]) -> Any:
    model, options = _model(problem)
    return model.fit(**options)


def describe(result: Any) -> dict[str, Any]:
    """Return the figures of a result, with matrices column by column."""
    changes, fused = result.changes, isinstance(result, cpstats.FusedResult)
    parts = {name: getattr(result, name, None) for name in _COMPONENTS}
    outliers = getattr(result, "outliers", None)
    figures = {
        "changes": {name: _column(changes[name]) for name in changes if name not in _LABEL_COLUMNS},
        "rows": _numbers(result._data.kept + 1),
        "terms": list(map(str, result.params.index if fused else result.params.columns)),
        "coefficients": _numbers(result.params),
        "fitted": _numbers(result.fittedvalues),
        "components": {name: _numbers(part) for name, part in parts.items() if part is not None},
        "outliers": None if outliers is None else _numbers(result._data.labels.get_indexer(outliers) + 1),
        "likelihood": [float(result.llf), float(result._n_params())],
        "method": result.method,
        "settings": result.settings,
        "notes": [in_r_spelling(note.replace(_PYTHON_LABELLING, "")) for note in result._notes],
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


def _segment_correlations(result: Any, rows: slice, errors: Floats) -> Floats:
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


def covariances(result: Any) -> list[list[float]]:
    """Return the covariance matrix of each segment's estimates, whose diagonal is `bse` squared."""
    errors = result.bse.to_numpy()
    # The terms of a covariance are products of columns, and not the columns themselves.
    if errors.shape[1] > 1 and result._estimates.spread_changes:
        raise ValueError(
            "The estimates of this fit have standard errors (fit$std.errors), but no covariances."
        )
    found = []
    for (start, stop), own in zip(pairwise(result._bounds), errors, strict=True):
        several = np.isfinite(own).sum() > 1
        correlations = _segment_correlations(result, slice(start, stop), own) if several else 1.0
        found.append(_numbers(correlations * np.outer(own, own)))
    return found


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
