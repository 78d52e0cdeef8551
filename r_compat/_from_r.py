"""R values as Python values."""

from typing import Any

import numpy as np
import pandas as pd

from cpstats.core.typing import Floats, Ints
from r_compat._session import base, interface, numbers_of, reals_of
from r_compat._to_r import NA_INTEGER

_PERIODS = {4: "Q", 12: "M"}
_SECONDS_IN = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}
_ATOMIC = ("logical", "integer", "double", "complex", "character")


def from_r(obj: Any) -> Any:
    """Return an rpy2 object as pandas or plain data.

    A data.frame or a matrix with names becomes a DataFrame, a vector a Series, and a ts or zoo either one,
    indexed by its times. A factor becomes a category, and every NA a missing value. A fit of strucchange,
    changepoint, changepoint.np, changepoints or InspectChangepoint becomes its change points, as
    `model.fix` takes them: empty for no change.

    Examples
    --------
    >>> import r_compat
    >>> from rpy2 import robjects
    >>> r_compat.from_r(robjects.r("strucchange::breakpoints(Nile ~ 1)"))
    array([28])
    """
    r = interface()
    if not isinstance(obj, r.Sexp):
        raise ValueError(
            f"from_r takes an rpy2 object, such as robjects.r['Nile']; got a {type(obj).__name__}."
        )
    kind = _type(obj)
    if kind == "NULL":
        return None
    if kind not in (*_ATOMIC, "list", "S4"):
        raise ValueError(f"from_r cannot convert an R {kind}. It takes data, and fitted change points.")
    classes = set(base("class", obj))
    if (points := _changepoints(obj, kind, classes)) is not None:
        return points
    if "data.frame" in classes:
        return _frame(obj)
    if kind == "list" and "POSIXlt" not in classes:
        items, names = [from_r(item) for item in _items(obj)], _attribute(obj, "names")
        return (
            items
            if names is None or "" in names or len(set(names)) < len(items)
            else dict(zip(names, items, strict=True))
        )
    return _array(obj, classes)


def _type(obj: Any) -> str:
    # A call would evaluate a formula or a symbol that it was given, so this asks rpy2 and not R.
    names = {
        "NILSXP": "NULL",
        "LGLSXP": "logical",
        "INTSXP": "integer",
        "REALSXP": "double",
        "CPLXSXP": "complex",
        "STRSXP": "character",
        "VECSXP": "list",
        "S4SXP": "S4",
        "CLOSXP": "function",
        "LANGSXP": "formula or call",
    }
    return names.get(obj.typeof.name, f"object of type {obj.typeof.name}")


def _attribute(obj: Any, name: str) -> Any:
    value = base("attr", obj, name, exact=True)
    return None if _type(value) == "NULL" else value


def _items(obj: Any) -> list[Any]:
    # Through R, since a high-level list would apply the user's converter to its items.
    return list(base("unclass", obj))


def _changepoints(obj: Any, kind: str, classes: set[str]) -> Ints | None:
    if kind == "S4":
        if not classes & {"cpt", "cpt.range", "cpt.reg"}:
            raise ValueError(f"from_r cannot convert an S4 object of class {', '.join(classes)}.")
        points = _numbers(_attribute(obj, "cpts"))
        if not len(points):
            raise ValueError(
                "This fit holds no one segmentation, as with CROPS. Choose a penalty in R first."
            )
        points = points[points < base("NROW", _attribute(obj, "data.set"))[0]]
    elif kind == "list" and classes & {"breakpoints", "DP", "inspect"}:
        name = "breakpoints" if "breakpoints" in classes else "cpt" if "DP" in classes else "changepoints"
        found = base("[[", base("unclass", obj), name)
        points = _numbers(found)[: base("NROW", found)[0]]
    else:
        return None
    return np.sort(points[points > 0]).astype(np.int64)


def _numbers(vector: Any) -> Floats:
    return reals_of(base("as.double", base("unclass", vector)))


def _instants(seconds: Floats) -> pd.DatetimeIndex:
    if np.isinf(seconds).any():
        raise ValueError("A date or time is infinite, which pandas cannot hold. Make it NA in R first.")
    known = ~np.isnan(seconds)
    ticks = np.full(len(seconds), np.iinfo(np.int64).min)
    ticks[known] = np.round(seconds[known] * 1e6)
    return pd.DatetimeIndex(ticks.view("datetime64[us]"))


def _values(vector: Any) -> Any:
    """Return the entries of an atomic vector, by its class and else by its type."""
    classes = set(base("class", vector))
    if "POSIXlt" in classes:
        return _values(base("as.POSIXct", vector))
    if "factor" in classes:
        levels = pd.Series(_values(_attribute(vector, "levels")))
        # NA may itself be a level.
        places = np.append(np.where(levels.notna(), levels.notna().cumsum() - 1, -1), -1)
        codes = places[np.nan_to_num(_numbers(vector)).astype(np.int64) - 1]
        return pd.Categorical.from_codes(codes, pd.Index(levels.dropna()), ordered="ordered" in classes)
    if "Date" in classes:
        return _instants(_numbers(vector) * 86400)
    if "POSIXct" in classes:
        zone = next(iter(_attribute(vector, "tzone") or ()), "")
        if zone:
            return _instants(_numbers(vector)).tz_localize("UTC").tz_convert(zone)
        from dateutil.tz import tzlocal

        return _instants(_numbers(vector)).tz_localize("UTC").tz_convert(tzlocal())
    if "difftime" in classes:
        return pd.to_timedelta(_numbers(vector) * _SECONDS_IN[_attribute(vector, "units")[0]], unit="s")
    if classes & {"yearmon", "yearqtr"}:
        return _periods(_numbers(vector), 12 if "yearmon" in classes else 4)
    if "integer64" in classes:
        whole = numbers_of(base("unclass", vector), float).view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
    return _plain_values(base("as.vector", base("unclass", vector)))


def _plain_values(vector: Any) -> Any:
    kind = _type(vector)
    if kind == "double":
        return _numbers(vector)
    if kind == "complex":
        return _plain_values(base("Re", vector)) + 1j * _plain_values(base("Im", vector))
    if kind == "character":
        missing = _plain_values(base("is.na", vector))
        text = [None if gap else item for item, gap in zip(base("enc2utf8", vector), missing, strict=True)]
        return pd.array(text, dtype="string")
    if kind == "list":
        return pd.Series([from_r(item) for item in _items(vector)], dtype=object).array
    if kind not in ("integer", "logical"):
        raise ValueError(f"from_r cannot convert an R {kind}.")
    whole = numbers_of(base("as.integer", vector), np.int64)
    missing = whole == NA_INTEGER
    if kind == "logical":
        return pd.arrays.BooleanArray(whole != 0, missing) if missing.any() else whole != 0
    return pd.arrays.IntegerArray(whole, missing) if missing.any() else whole


def _periods(times: Floats, frequency: int) -> pd.PeriodIndex:
    ordinals = np.where(np.isnan(times), np.iinfo(np.int64).min, np.round((times - 1970) * frequency))
    return pd.PeriodIndex.from_ordinals(ordinals.astype(np.int64), freq=_PERIODS[frequency])


def _time_index(obj: Any, classes: set[str]) -> pd.Index | None:
    if "xts" in classes:
        raise ValueError("from_r cannot convert an xts series. Call zoo::as.zoo on it in R first.")
    if "zoo" in classes:
        return pd.Index(_values(_attribute(obj, "index")), name="time")
    if (tsp := _attribute(obj, "tsp")) is None:
        return None
    start, _, frequency = tsp
    times = start + np.arange(base("NROW", obj)[0]) / frequency
    if abs(start * frequency - round(start * frequency)) < 1e-5:
        if frequency == 1:
            return pd.Index(times.round().astype(np.int64), name="time")
        if frequency in _PERIODS:
            return _periods(times, int(frequency)).rename("time")
    return pd.Index(times, name="time")


def _names(names: Any) -> pd.Index | None:
    return None if names is None or _type(names) == "NULL" else pd.Index(list(_values(names)))


def _array(obj: Any, classes: set[str]) -> Any:
    values, index = _values(obj), _time_index(obj, classes)
    shape, dimnames = tuple(_attribute(obj, "dim") or ()), _attribute(obj, "dimnames")
    if len(shape) < 2:
        return pd.Series(values, _names(base("names", obj)) if index is None else index)
    if len(shape) > 2 or (dimnames is None and index is None):
        masked = isinstance(values, pd.arrays.IntegerArray | pd.arrays.BooleanArray)
        return (values.to_numpy(float, na_value=np.nan) if masked else np.asarray(values)).reshape(
            shape, order="F"
        )
    rows, columns = (None, None) if dimnames is None else map(_names, _items(dimnames))
    n, p = shape
    return _table(
        [values[j * n : (j + 1) * n] for j in range(p)], columns, n, rows if index is None else index
    )


def _table(columns: list[Any], names: Any, n: int, index: pd.Index | None) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(columns)), pd.RangeIndex(n))
    frame = frame if names is None else frame.set_axis(names, axis=1)
    return frame if index is None else frame.set_axis(index)


def _frame(obj: Any) -> pd.DataFrame:
    names, columns = [], []
    for name, column in zip(base("names", obj), _items(obj), strict=True):
        if len(_attribute(column, "dim") or ()) < 2 and "data.frame" not in base("class", column):
            names.append(name)
            columns.append(_values(column))
            continue
        # A matrix in one column, as I(matrix) and model.frame make, is spread as R prints it.
        for label, part in pd.DataFrame(from_r(column)).items():
            names.append(f"{name}.{label + 1 if isinstance(label, int) else label}")
            columns.append(part.array)
    automatic = base(".row_names_info", obj)[0] <= 0
    index = None if automatic else pd.Index(list(_values(_attribute(obj, "row.names"))))
    return _table(columns, names, base(".row_names_info", obj, 2)[0], index)
