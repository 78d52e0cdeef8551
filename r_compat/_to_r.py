"""Python values as R values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

import cpstats
from r_compat._session import base, interface

# R's NA_real_ is the NaN with this bit pattern, and its NA_integer_ the least 32-bit integer.
_NA_REAL = 0x7FF00000000007A2
NA_INTEGER = -(2**31)
_PER_YEAR = {"Y": 1, "Q": 4, "M": 12}


def to_r(obj: Any) -> Any:
    """Return a result, a table, a series or plain data as an rpy2 object.

    A result becomes a list of strucchange's class "breakpoints", whose `breakpoints` is NA for no
    change. A DataFrame becomes a data.frame, and a yearly, quarterly or monthly Series a ts. Every
    missing value becomes the NA of its type.

    Examples
    --------
    >>> import pandas as pd
    >>> import r_compat
    >>> list(r_compat.to_r(pd.DataFrame({"y": [1.0, 2.0]})).rclass)
    ['data.frame']
    """
    value = sexp_of(obj)
    from rpy2.robjects import default_converter

    with default_converter.context():
        return default_converter.rpy2py(value)


def sexp_of(obj: Any) -> Any:
    """As `to_r`, in rpy2's low-level types."""
    r = interface()
    if obj is None:
        return r.NULL
    if isinstance(obj, r.Sexp):
        return obj
    if isinstance(obj, pd.DataFrame):
        return _frame(obj)
    if isinstance(obj, pd.Series):
        return _series(obj)
    if isinstance(obj, np.ndarray) and obj.ndim > 1:
        return _with(_vector(obj.ravel(order="F")), dim=_vector(list(obj.shape)))
    if isinstance(obj, Mapping):
        return _with(_list(obj.values()), names=_text(obj))
    if isinstance(obj, list | tuple) and not all(map(types.is_scalar, obj)):
        return _list(obj)
    if isinstance(obj, list | tuple | range | np.ndarray | pd.Index | pd.api.extensions.ExtensionArray):
        return _vector(np.atleast_1d(obj) if isinstance(obj, np.ndarray) else obj)
    if types.is_scalar(obj):
        return _vector([obj])
    if isinstance(obj, cpstats.ChangeResult | cpstats.FusedResult):
        return _result(obj)
    if isinstance(obj, cpstats.ChangeTest):
        test = {"statistic": pd.Series({"statistic": obj.statistic}), "p.value": obj.pvalue}
        names = {"method": obj._verdict.title, "data.name": obj._subject}
        return _with(sexp_of(test | names), **{"class": _text(["htest"])})
    if isinstance(obj, cpstats.BatchResult):
        return sexp_of({"changes": obj.changes, "groups": obj.groups})
    raise ValueError(f"to_r cannot convert a {type(obj).__name__}. It takes results, pandas and plain data.")


def _with(vector: Any, **attributes: Any) -> Any:
    for name, value in attributes.items():
        vector = base("attr<-", vector, name, value)
    return vector


def _list(values: Any) -> Any:
    return interface().ListSexpVector([sexp_of(value) for value in values])


def _text(values: Any) -> Any:
    r = interface()
    return r.StrSexpVector([r.NA_Character if types.is_scalar(v) and pd.isna(v) else str(v) for v in values])


def _copied(kind: Any, values: Any) -> Any:
    return kind.from_memoryview(memoryview(values)) if len(values) else kind([])


def _reals(values: Any) -> Any:
    numbers = np.array(values, dtype=float)
    numbers.view(np.uint64)[np.isnan(numbers)] = _NA_REAL
    return _copied(interface().FloatSexpVector, numbers)


def _integers(column: pd.Series) -> Any:
    largest = max(abs(int(column.min())), abs(int(column.max()))) if column.notna().any() else 0
    if largest > 2**53:
        raise ValueError(f"R has no exact form for an integer of size {largest}. Convert it to text first.")
    if largest >= 2**31:
        return _reals(column.to_numpy(dtype=float, na_value=np.nan))
    return _copied(
        interface().IntSexpVector, column.astype("Int32").to_numpy(np.int32, na_value=NA_INTEGER, copy=True)
    )


def _times(column: pd.Series) -> Any:
    zone = column.dt.tz
    stamps = (column if zone is None else column.dt.tz_convert(None)).to_numpy()
    seconds = (stamps - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    if zone is None and not np.nan_to_num(seconds % 86400).any():
        return _with(_reals(seconds / 86400), **{"class": _text(["Date"])})
    # R knows zones by name only. A fixed offset keeps its instants, shown in UTC.
    name = getattr(zone, "key", None) or getattr(zone, "zone", None) or "UTC"
    return _with(_reals(seconds), tzone=_text([name]), **{"class": _text(["POSIXct", "POSIXt"])})


def _vector(values: Any) -> Any:
    column = pd.Series(values.to_flat_index() if isinstance(values, pd.Index) else values)
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.astype("Int32")
        classes = ["ordered", "factor"] if column.cat.ordered else ["factor"]
        levels = _text(column.cat.categories)
        return _with(_integers((codes + 1).mask(codes < 0)), levels=levels, **{"class": _text(classes)})
    if isinstance(column.dtype, pd.PeriodDtype):
        return _times(column.dt.start_time)
    content = types.infer_dtype(column.dropna() if column.dtype == object else column)
    if content == "boolean" or (content == "empty" and column.dtype == object):
        return base("as.logical", _integers(column.astype("boolean").astype("Int32")))
    if content == "integer":
        return _integers(column)
    if content in ("floating", "mixed-integer-float", "decimal"):
        return _reals(column.to_numpy(dtype=float, na_value=np.nan))
    if content == "complex":
        numbers = column.to_numpy(dtype=complex, na_value=np.nan)
        return base(
            "complex",
            real=_reals(numbers.real),
            imaginary=_reals(np.where(np.isnan(numbers), np.nan, numbers.imag)),
        )
    if content in ("datetime64", "datetime", "date"):
        return _times(pd.to_datetime(column))
    if content in ("timedelta64", "timedelta"):
        seconds = _reals(pd.to_timedelta(column).dt.total_seconds())
        return _with(seconds, units=_text(["secs"]), **{"class": _text(["difftime"])})
    if content in ("string", "time", "interval", "period"):
        return _text(column)
    if any(isinstance(value, bytes) for value in column):
        raise ValueError("to_r cannot convert bytes. Decode them to text first.")
    return _list(column)


def _tsp(index: pd.Index) -> list[float] | None:
    """Return the start, end and frequency of an index that R would hold as a ts."""
    if isinstance(index, pd.DatetimeIndex) and len(index) > 2 and index.tz is None and not index.hasnans:
        months = np.unique(np.diff(12 * index.year + index.month)).tolist()
        if months in ([1], [3], [12]) and (index.is_month_end.all() or index.day.nunique() == 1):
            index = index.to_period({1: "M", 3: "Q", 12: "Y"}[months[0]])
    if isinstance(index, pd.PeriodIndex) and index.freqstr in ("Y-DEC", "Q-DEC", "M") and not index.hasnans:
        frequency = _PER_YEAR[index.freqstr[0]]
        times = 1970 + index.asi8 / frequency
    elif index.dtype.kind in "iuf" and len(index) > 1 and not index.hasnans and not _is_default(index):
        times = index.to_numpy(dtype=float)
        if not times[-1] > times[0]:
            return None
        frequency = (len(times) - 1) / (times[-1] - times[0])
        frequency = round(frequency) if abs(frequency - round(frequency)) < 1e-7 * frequency else frequency
    else:
        return None
    if not len(times) or np.abs(np.diff(times) * frequency - 1).max(initial=0.0) > 1e-6:
        return None
    return [times[0], times[-1], frequency]


def _is_default(index: pd.Index) -> bool:
    return index.equals(pd.RangeIndex(len(index)))


def _labels(index: pd.Index) -> Any:
    return _text(index.astype(str) if isinstance(index, pd.DatetimeIndex) else index.to_flat_index())


def _series(series: pd.Series) -> Any:
    vector = _vector(series.array)
    if types.is_numeric_dtype(series.dtype) and (tsp := _tsp(series.index)):
        return _with(vector, tsp=_reals(tsp), **{"class": _text(["ts"])})
    return vector if _is_default(series.index) else _with(vector, names=_labels(series.index))


def _frame(frame: pd.DataFrame) -> Any:
    if not frame.index.is_unique or (frame.index.nlevels == 1 and frame.index.hasnans):
        raise ValueError("R's row names cannot repeat or be missing. Call reset_index() first.")
    columns = interface().ListSexpVector([_vector(column.array) for _, column in frame.items()])
    rows = base(".set_row_names", len(frame)) if _is_default(frame.index) else _labels(frame.index)
    names = _text(frame.columns.to_flat_index())
    return base("structure", columns, names=names, **{"row.names": rows, "class": "data.frame"})


def _matrix(frame: pd.DataFrame, rows: list[str]) -> Any:
    names = interface().ListSexpVector([_text(rows), _text(frame.columns.to_flat_index())])
    return _with(sexp_of(frame.to_numpy(dtype=float)), dimnames=names)


def _result(result: Any) -> Any:
    data, fused = result._data, isinstance(result, cpstats.FusedResult)
    labels = data.labels if not fused or data.x is None else pd.RangeIndex(len(result.profile))
    n, points, segments = len(labels), result.changepoints, result.segments
    # R counts rows from 1, with both ends included.
    segments = segments.assign(start=segments["start"] + 1).rename(columns={"stop": "end"})
    content = {
        "breakpoints": points if len(points) else pd.array([None], dtype="Int32"),
        "nobs": n,
        "datatsp": np.array(_tsp(labels) or [1, n, 1], dtype=float),
        "changes": result.changes,
        "segments": segments,
    }
    if fused:
        content["coefficients"] = _with(_reals(result.params), names=_labels(result.params.index))
    else:
        spans = [f"{start} - {end}" for start, end in zip(segments["start"], segments["end"], strict=True)]
        content["coefficients"] = _matrix(result.params, spans)
        content["shifts"] = _matrix(result.shifts, list(map(str, points)))
    content |= {"method": result.method, "settings": result.settings}
    return _with(sexp_of(content), **{"class": _text(["breakpoints"])})
