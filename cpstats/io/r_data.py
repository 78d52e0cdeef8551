"""Reads a data frame or a series from R's .rds and .RData files, by the rdata package. No R code is run."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cpstats.io.archives import choose, reading

_Attributes = Mapping[str, Any]
_PERIODS = {4: "Q", 12: "M"}
_SECONDS_IN = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}


def _reals(values: Any) -> np.ndarray:
    """Return a vector as floats. R's NA is a signalling NaN, on which numpy would warn."""
    reals: np.ndarray = np.ma.filled(
        np.ma.asarray(getattr(values, "data", values) if hasattr(values, "dims") else values, float), np.nan
    )
    return np.where(np.isnan(reals), np.nan, reals)


def _instants(seconds: np.ndarray) -> pd.DatetimeIndex:
    known = np.isfinite(seconds)
    ticks = np.round(np.where(known, seconds, 0) * 1e6).astype("datetime64[us]")
    return pd.DatetimeIndex(np.where(known, ticks, np.datetime64("NaT", "us")))


def _clock_times(values: Any, attributes: _Attributes) -> Any:
    zone = str(next(iter(attributes.get("tzone", ())), "")) or "UTC"
    return _instants(_reals(values)).tz_localize("UTC").tz_convert(zone).array


def _periods(years: np.ndarray, frequency: int) -> Any:
    steps = pd.array(np.round((years - 1970) * frequency), dtype="Int64")
    ordinals = steps.to_numpy(np.int64, na_value=np.iinfo(np.int64).min)
    return pd.PeriodIndex.from_ordinals(ordinals, freq=_PERIODS[frequency]).array


def _long_integers(values: Any, _: _Attributes) -> np.ndarray:
    """bit64 keeps integers in the bits of doubles, with the least one for NA."""
    integers = np.asarray(values, dtype=float).view(np.int64)
    absent = integers == np.iinfo(np.int64).min
    return np.where(absent, np.nan, integers) if absent.any() else integers.astype(np.int64).astype(object)


def _columns(values: Any, names: Any) -> pd.DataFrame:
    matrix = _reals(values)
    matrix = matrix.reshape(len(matrix), -1)
    unnamed = ["value"] if matrix.shape[1] == 1 else [f"V{j + 1}" for j in range(matrix.shape[1])]
    return pd.DataFrame(matrix, columns=unnamed if names is None else list(map(str, names)))


def _series(values: Any, attributes: _Attributes, times: Any) -> pd.DataFrame:
    names = attributes.get("dimnames") or [None]
    frame = _columns(values, list(names.values() if isinstance(names, Mapping) else names)[-1])
    frame.insert(0, "index" if "time" in frame else "time", times)
    return frame


def _ts(values: Any, attributes: _Attributes) -> pd.DataFrame:
    start, _, frequency = attributes["tsp"]
    times = start + np.arange(len(values)) / frequency
    if abs(start * frequency - round(start * frequency)) < 1e-5:
        if frequency == 1:
            times = times.round().astype(np.int64)
        elif frequency in _PERIODS:
            times = _periods(times, int(frequency))
    return _series(values, attributes, times)


def _xts(values: Any, attributes: _Attributes) -> pd.DataFrame:
    # The index is seconds since 1970, whatever it is shown as.
    return _series(values, attributes, _instants(_reals(attributes["index"])))


_CLASSES: dict[Any, Any] = {
    "Date": lambda values, _: _instants(_reals(values) * 86400).array,
    "POSIXct": _clock_times,
    "difftime": lambda values, about: (
        pd.to_timedelta(_reals(values) * _SECONDS_IN[about["units"][0]], "s").array
    ),
    "yearmon": lambda values, _: _periods(_reals(values), 12),
    "yearqtr": lambda values, _: _periods(_reals(values), 4),
    "integer64": _long_integers,
    "ts": _ts,
    "xts": _xts,
    "zoo": lambda values, about: _series(values, about, about["index"]),
}


def _as_table(value: Any) -> pd.DataFrame | None:
    if isinstance(value, pd.DataFrame):
        return value
    if getattr(value, "ndim", 0) in (1, 2) and value.dtype.kind in "iuf":
        named = value.ndim == 2 and hasattr(value, "dims") and value.dims[1] in value.coords
        return _columns(value, value.coords[value.dims[1]].values if named else None)
    return None


def _plain(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the columns with the types that a text file would give, and without R's row numbers."""
    columns = {}
    for name, column in frame.items():
        kind = column.dtype.kind
        if kind == "f" or (kind == "i" and column.hasnans):
            column = pd.Series(_reals(column.to_numpy(float, na_value=np.nan)), frame.index)
        elif kind in "ib" and not column.hasnans:
            column = column.astype(np.int64 if kind == "i" else bool)
        columns[str(name)] = column
    frame = pd.DataFrame(columns)
    return frame.reset_index(drop=True) if frame.index.dtype.kind in "iu" else frame


def read_r(raw: bytes, encoding: str | None, sheet: str | None) -> pd.DataFrame:
    """Return the table in an .rds file, or the one that `sheet` names in an .RData file or a list."""
    # rdata warns of each class that it passes over, such as a tibble's.
    with reading("R's data", "rds"), warnings.catch_warnings(action="ignore"):
        from rdata import conversion, parser

        parsed = parser.parse_data(raw, extension=".rda" if raw.startswith(b"RD") else ".rds")
        classes: dict[Any, Any] = {**conversion.DEFAULT_CLASS_MAP, **_CLASSES}
        found = conversion.convert(parsed, classes, default_encoding=encoding or "utf-8")
    if isinstance(found, Mapping):
        tables = {str(name): table for name, part in found.items() if (table := _as_table(part)) is not None}
        return _plain(tables[choose(list(tables), sheet, "The file")])
    if sheet is not None:
        raise ValueError("sheet does not apply to an .rds file of one object. Leave it out.")
    if (table := _as_table(found)) is None:
        raise ValueError("The file holds no data frame, matrix or series. In R, save as.data.frame(x).")
    return _plain(table)
