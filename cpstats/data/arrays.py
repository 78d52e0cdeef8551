"""Reads arrays, Series and frames that are given without a formula."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from cpstats.core.problem import Structure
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
from cpstats.data.structure import (
    NO_OPTIONS,
    ModelOptions,
    row_values,
    structured,
    undefined_rows,
    with_structure,
)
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


@lru_cache(maxsize=8)
def _numbered(stem: str, width: int) -> pd.Index:
    return pd.Index([stem] if width == 1 and stem == "y" else [f"{stem}{j + 1}" for j in range(width)])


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
    names = _numbered(stem, array.shape[1]).copy()
    if array.dtype.kind in "fiub":
        return np.array(array, dtype=float, order="C"), names
    return to_floats(pd.DataFrame(array, columns=names), argument), names


def _is_labelled(given: Any, table: Any) -> bool:
    return _is_pandas(given) or (_is_pandas(table) and not table.index.equals(pd.RangeIndex(len(table))))


def _labels(indexes: dict[str, pd.Index], n: int) -> pd.Index:
    first = next(iter(indexes), None)
    if first is None:
        return pd.RangeIndex(n)
    for argument, index in indexes.items():
        if not index.equals(indexes[first]):
            raise ValueError(
                f"{first} and {argument} have different indexes. Align them first, or pass plain arrays."
            )
    return indexes[first].copy()


def design_names(width: int, intercept: int | None) -> pd.Index:
    """Return statsmodels' names for an array's columns: "const", and the others counted from x1."""
    names = [f"x{j + 1}" for j in range(width - (intercept is not None))]
    return pd.Index(names if intercept is None else [*names[:intercept], "const", *names[intercept:]])


def from_arrays(
    endog: Any,
    exog: Any = None,
    missing: str = "drop",
    options: ModelOptions = NO_OPTIONS,
    offset: Any = None,
) -> Dataset:
    """Return the rows of `endog` and `exog` that `missing` keeps. No intercept is added to an `exog`."""
    if exog is not None:
        refuse_available(missing, "a model with regressors")
    if options.given:
        refuse_available(missing, f"a model with {options.given[0]}=")
    stems = {"endog": "y", "exog": "x", "fixed": "z"}
    given = dict(zip(stems, (endog, exog, options.fixed), strict=True))
    tables = {
        key: _in_pandas(values) for key, values in given.items() if values is not None or key == "endog"
    }
    matrices = {key: _matrix(table, key, stems[key]) for key, table in tables.items()}
    (y, y_names), n = matrices["endog"], len(matrices["endog"][0])
    for argument, (values, _) in matrices.items():
        if len(values) != n:
            raise ValueError(f"endog has {n:,} rows and {argument} has {len(values):,}. They must match.")
        if values.shape[1] == 0:
            raise ValueError(f"{argument} has no columns.")
    indexes = {key: table.index for key, table in tables.items() if _is_labelled(given[key], table)}
    labels = _labels(indexes, n)
    stated = {"weights": options.weights, "exposure": options.exposure, "offset": offset}
    per_row = {
        k: row_values(v, k, n, labels if indexes else None) for k, v in stated.items() if v is not None
    }
    if offset is not None:
        matrices["offset"] = per_row.pop("offset")[:, None], pd.Index(["offset"])
    incomplete, columns = undefined_rows(per_row, labels)
    for values, names in matrices.values():
        rows, more = gaps_in(values, names, labels)
        incomplete, columns = incomplete | rows, columns + more
    if missing == "available":
        incomplete = empty_rows(y, y_names)
    report_missing(int(incomplete.sum()), n, columns, missing)
    kept = np.flatnonzero(~incomplete)
    if len(kept) < n:
        matrices = {key: (values[kept], names) for key, (values, names) in matrices.items()}
    x, x_names = matrices.get("exog", (None, pd.Index([])))
    intercept = None if x is None else constant_column(x)
    if intercept is not None and not _is_pandas(tables["exog"]):
        x_names = design_names(len(x_names), intercept)
    data = Dataset(matrices["endog"][0], x, y_names, x_names, labels, kept, intercept)
    if not options.given and offset is None:
        return data
    data = with_structure(data)
    changing = len(data.x_names)
    if "fixed" in matrices:
        data = _with_fixed(data, *matrices["fixed"])
    known = matrices["offset"][0][:, 0] if offset is not None else None
    return structured(data, Structure(np.arange(len(data.x_names)) >= changing, offset=known), per_row)


def _with_fixed(data: Dataset, fixed: Floats, names: pd.Index) -> Dataset:
    assert data.x is not None
    changing = {column.tobytes() for column in data.x.T}
    for name, column in zip(names, fixed.T, strict=True):
        if name in data.x_names or column.tobytes() in changing:
            raise ValueError(f"{name!r} is both fixed and changing. Leave it out of exog or of fixed.")
    x = np.hstack([data.x, fixed])
    return replace(data, x=x, x_names=data.x_names.append(names), intercept=constant_column(x))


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
