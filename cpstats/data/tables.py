"""Takes the tables of other libraries as pandas frames. None of them is imported unless it is given."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cpstats.data.columns import listing

_LIBRARIES = ("pandas", "polars", "pyarrow", "xarray")


def _library(data: Any) -> str:
    homes = (kind.__module__.split(".")[0] for kind in type(data).__mro__)
    return next((home for home in homes if home in _LIBRARIES), "")


def has_row_labels(data: Any) -> bool:
    return isinstance(data, pd.Series | pd.DataFrame) or _library(data) == "xarray"


def is_table(data: Any) -> bool:
    """Say whether `data` has named columns or labelled rows, and so is more than an array."""
    if _library(data) == "pandas":
        return has_row_labels(data)
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    if _library(data) == "pyarrow":
        return hasattr(data, "schema")
    return isinstance(data, Mapping) or bool(_library(data)) or hasattr(data, "__arrow_c_stream__")


def _from_arrow(data: Any) -> pd.DataFrame:
    try:
        import pyarrow as pa
    except ImportError:
        kind = f"{type(data).__module__.split('.')[0]} {type(data).__name__}"
        raise ValueError(f"Reading a {kind} needs pyarrow: pip install pyarrow.") from None
    if _library(data) == "polars":
        import polars as pl

        # A Categorical's levels come in the order that polars first met them; only an Enum's are chosen.
        data = data.lazy().with_columns(pl.col(pl.Categorical).cast(pl.String)).collect().to_arrow()
    table = pa.table(data)
    frame = table.to_pandas(date_as_object=False)
    for name, column in zip(table.column_names, table.columns, strict=True):
        # A gap must not turn whole numbers into floats.
        if column.null_count and pa.types.is_integer(column.type) and list(frame.columns).count(name) == 1:
            frame[name] = pd.array(column.to_pylist())
    return frame


def _from_xarray(data: Any, time: Any, by: Sequence[Any]) -> pd.DataFrame:
    """Return a row for each time, and for each group in `by`. Another dimension gives the columns."""
    data = data.squeeze([dim for dim, size in data.sizes.items() if size == 1 and dim not in (time, *by)])
    data = data.drop_vars(
        [name for name, values in data.coords.items() if not values.ndim and name not in by]
    )
    grouping = {dim for name in by if name in data.coords or name in data.dims for dim in data[name].dims}
    free, is_array = [dim for dim in data.dims if dim not in grouping], hasattr(data, "name")
    if len(free) == 2 and is_array and not by:
        clock = "time" if time is None else time
        along = list(data[clock].dims) if clock in data.coords or clock in data.dims else []
        data = data.transpose(along[0], ...) if len(along) == 1 else data
        frame = data.to_pandas()
        return (
            frame
            if time is None or len(along) != 1
            else frame.set_axis(pd.Index(data[time].values, name=time))
        )
    if len(free) > 1:
        raise ValueError(
            f"The data have the dimensions {listing(free)}, and a series has one. Select one series with "
            ".sel(), or name the other dimensions in detect_by's by=."
        )
    return data.to_dataframe("y") if is_array and data.name is None else data.to_dataframe()


def _from_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    columns = {}
    for name, values in data.items():
        if is_table(values) and not isinstance(values, Mapping | pd.Series):
            frame = as_frame(values)
            if frame.shape[1] != 1:
                raise ValueError(f"Each entry of the data must be one column, and {name!r} is a table.")
            values = frame.iloc[:, 0] if has_row_labels(values) else frame.iloc[:, 0].array
        columns[name] = values.to_pandas().array if _library(values) == "pyarrow" else values
    try:
        return pd.DataFrame(columns)
    except (ValueError, TypeError) as error:
        raise ValueError(f"The entries of the data must be columns of one length: {error}.") from None


def as_frame(data: Any, time: Any = None, by: Sequence[Any] = ()) -> pd.DataFrame:
    """Return any table as a DataFrame. `time` and `by` say how to lay out an array of several dimensions."""
    if isinstance(data, pd.DataFrame):
        return data
    if not is_table(data):
        raise ValueError(
            "data must be a table with named columns: a pandas or polars DataFrame, a dict, an Arrow table "
            f"or an xarray object; got {type(data).__module__.split('.')[0]}'s {type(data).__name__}."
        )
    if isinstance(data, pd.Series):
        return data.to_frame("y" if data.name is None else data.name)
    if isinstance(data, np.ndarray):
        return pd.DataFrame(data)
    if _library(data) == "xarray":
        return _from_xarray(data, time, by)
    if isinstance(data, Mapping):
        return _from_mapping(data)
    if _library(data) == "polars" and hasattr(data, "to_frame"):
        data = data.to_frame(data.name or "y")
    return _from_arrow(data)
