"""Reads arrays, Series and frames that are given without a formula."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cpstats.core.typing import Floats
from cpstats.data.columns import (
    constant_column,
    empty_rows,
    gaps_in,
    listing,
    refuse_available,
    report_missing,
    to_floats,
)
from cpstats.data.dataset import Dataset
from cpstats.data.tables import as_frame, has_row_labels, is_table


def _is_pandas(values: Any) -> bool:
    return isinstance(values, pd.Series | pd.DataFrame)


def _in_pandas(values: Any) -> Any:
    """Return another library's table as a frame. An xarray array keeps its first dimension as the rows."""
    if _is_pandas(values) or not is_table(values):
        return values
    if has_row_labels(values) and getattr(values, "ndim", 0) in (1, 2):
        return values.to_pandas()
    return as_frame(values)


def _matrix(values: Any, argument: str, stem: str) -> tuple[Floats, pd.Index]:
    """Return a private n × q float copy, and its column names."""
    if isinstance(values, str):
        raise ValueError(f"{argument} must hold numbers. For a formula, use from_formula(formula, data).")
    if isinstance(values, pd.Series):
        values = values.to_frame(stem if values.name is None else values.name)
    if isinstance(values, pd.DataFrame):
        return to_floats(values, argument), values.columns
    if hasattr(values, "toarray"):
        raise ValueError(f"{argument} is a sparse matrix, which this model cannot use. Pass its toarray().")
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"The rows of {argument} differ in length.") from None
    if array.ndim not in (1, 2):
        raise ValueError(
            f"{argument} must have one or two dimensions, with a row for each time; got {array.ndim}."
        )
    array = array[:, None] if array.ndim == 1 else array
    width = array.shape[1]
    names = pd.Index([stem] if width == 1 and stem == "y" else [f"{stem}{j + 1}" for j in range(width)])
    if array.dtype.kind in "fiub":
        return np.array(array, dtype=float, order="C"), names
    return to_floats(pd.DataFrame(array, columns=names), argument), names


def _is_labelled(given: Any, table: Any) -> bool:
    return _is_pandas(given) or (_is_pandas(table) and not table.index.equals(pd.RangeIndex(len(table))))


def _labels(indexes: list[pd.Index], n: int) -> pd.Index:
    if len(indexes) == 2 and not indexes[0].equals(indexes[1]):
        raise ValueError("endog and exog have different indexes. Align them first, or pass plain arrays.")
    return indexes[0].copy() if indexes else pd.RangeIndex(n)


def from_arrays(endog: Any, exog: Any = None, missing: str = "drop") -> Dataset:
    """Return the rows of `endog` and `exog` that `missing` keeps. No intercept is added."""
    if exog is not None:
        refuse_available(missing, "a model with regressors")
    given = (endog, exog)
    endog, exog = tables = [_in_pandas(values) for values in given]
    y, y_names = _matrix(endog, "endog", "y")
    x, x_names = (None, pd.Index([])) if exog is None else _matrix(exog, "exog", "x")
    if x is not None and len(x) != len(y):
        raise ValueError(f"endog has {len(y):,} rows and exog has {len(x):,}. They must match.")
    for argument, values in (("endog", y), ("exog", x)):
        if values is not None and values.shape[1] == 0:
            raise ValueError(f"{argument} has no columns.")
    labels = _labels([t.index for t, g in zip(tables, given, strict=True) if _is_labelled(g, t)], len(y))
    incomplete, columns = gaps_in(y, y_names, labels)
    if missing == "available":
        incomplete = empty_rows(y, y_names)
    if x is not None:
        rows, more = gaps_in(x, x_names, labels)
        incomplete, columns = incomplete | rows, columns + more
    report_missing(incomplete, columns, missing)
    kept = np.flatnonzero(~incomplete)
    if len(kept) < len(y):
        y, x = y[kept], None if x is None else x[kept]
    data = Dataset(y, x, y_names, x_names, labels, kept, None if x is None else constant_column(x))
    if data.intercept is not None and not _is_pandas(exog):
        # statsmodels' names: the constant is "const", and the others count from 1.
        names = [f"x{j + 1}" for j in range(len(x_names) - 1)]
        names.insert(data.intercept, "const")
        data = replace(data, x_names=pd.Index(names))
    return data


def new_rows(exog: Any) -> pd.DataFrame:
    """Return rows to predict as a frame. A dict of single values is one row."""
    if isinstance(exog, dict) and all(map(pd.api.types.is_scalar, exog.values())):
        return pd.DataFrame([exog])
    if pd.api.types.is_scalar(exog):
        raise ValueError(
            f"exog must hold the rows to predict; got {exog!r}. To pick a segment, pass segment=."
        )
    return as_frame(exog) if is_table(exog) else pd.DataFrame(exog)


def design_like(data: Dataset, exog: Any) -> tuple[Floats, pd.Index]:
    """Return the design of new rows, built as `data.x` was, and their labels. A gap gives a row of NaN."""
    if isinstance(exog, dict) or (data.builder is not None and is_table(exog) and not _is_pandas(exog)):
        exog = new_rows(exog)
    exog = _in_pandas(exog)
    if data.builder is not None:
        if not isinstance(exog, pd.DataFrame):
            raise ValueError("The model came from a formula, so new data must be a table with its columns.")
        return data.builder.build(exog), exog.index
    width = len(data.x_names)
    if isinstance(exog, pd.DataFrame) and not exog.columns.equals(data.x_names):
        absent = data.x_names.difference(exog.columns)
        if len(absent):
            raise ValueError(f"The new data lack {listing(absent)}. To match by position, pass an array.")
        exog = exog[data.x_names]
    x, _ = _matrix(exog, "exog", "x")
    if not _is_pandas(exog) and np.ndim(exog) == 1 and width > 1:
        x = x.T
    if x.shape[1] != width:
        raise ValueError(f"The model has {width:,} columns, and the new data have {x.shape[1]:,}.")
    labels = exog.index if _is_pandas(exog) else pd.RangeIndex(len(x))
    gaps_in(x, data.x_names, labels)
    return x, labels
