"""Turns pandas columns of any type into floats, and finds the rows that are complete."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from cpstats.core.options import check_choice
from cpstats.core.typing import Bools, Floats
from cpstats.exceptions import MissingDataWarning, warn

_NUMERIC_OBJECTS = {"floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"}


def listing(names: Iterable[Any], most: int = 6) -> str:
    """Return "'a', 'b' and 3 more", for a message."""
    names = list(names)
    shown = ", ".join(repr(name) if isinstance(name, str) else str(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def numeric_flags(frame: pd.DataFrame) -> Bools:
    """Say which columns hold real numbers or booleans, looking inside object columns only."""
    dtypes = frame.dtypes.tolist()
    real = {d: d.kind == "b" or (types.is_numeric_dtype(d) and d.kind != "c") for d in set(dtypes)}
    flags = np.array([real[d] for d in dtypes], dtype=bool)
    for j in np.flatnonzero(~flags):
        if types.is_object_dtype(dtypes[j]):
            flags[j] = types.infer_dtype(frame.iloc[:, j].dropna()) in _NUMERIC_OBJECTS
    return flags


def first_non_number(column: pd.Series) -> Any:
    """Return a value that shows why a column is not numeric."""
    present = column.dropna().astype(object)
    words = present[pd.to_numeric(present.astype(str), errors="coerce").isna()]
    return next(iter(words if len(words) else present), None)


def to_floats(frame: pd.DataFrame, role: str, remedy: str = "Convert it, or leave it out.") -> Floats:
    """Return a private float copy of a frame, with NaN for every kind of missing value."""
    flags = numeric_flags(frame)
    if not flags.all():
        names = frame.columns[~flags]
        example = first_non_number(frame.iloc[:, int(np.argmin(flags))])
        others = f" The same goes for {listing(names[1:])}." if len(names) > 1 else ""
        raise ValueError(
            f"The {role} must be numeric, but column {listing(names[:1])} holds {example!r}.{others} {remedy}"
        )
    if all(isinstance(d, np.dtype) and d.kind != "O" for d in set(frame.dtypes.tolist())):
        return np.array(frame.to_numpy(dtype=float), order="C")
    filled = [column.astype("Float64").to_numpy(dtype=float, na_value=np.nan) for _, column in frame.items()]
    return np.column_stack(filled)


def gaps_in(values: Floats, names: Sequence[Any] | pd.Index, labels: pd.Index) -> tuple[Bools, list[Any]]:
    """Return the rows that hold a NaN and the columns that do. Refuse an infinite value."""
    with np.errstate(all="ignore"):
        # A finite sum proves that every value is finite, without a mask as large as the data.
        if np.isfinite(values.sum()):
            return np.zeros(len(values), dtype=bool), []
    infinite = np.argwhere(np.isinf(values))
    if len(infinite):
        row, column = infinite[0]
        raise ValueError(
            f"Column {listing([names[column]])} holds {values[row, column]} at row {labels[row]}. "
            "Infinite values cannot be modelled: replace them, with NaN if the row should be dropped."
        )
    gaps = np.isnan(values)
    return np.asarray(gaps.any(axis=1)), [names[j] for j in np.flatnonzero(gaps.any(axis=0)).tolist()]


def refuse_available(missing: str, subject: str) -> None:
    """Refuse `missing="available"` for a `subject` that needs complete rows."""
    if isinstance(missing, str) and missing == "available":
        raise ValueError(
            f"missing='available' does not apply to {subject}, which needs complete rows. "
            "Pass missing='drop', or fill in the gaps."
        )


def empty_rows(y: Floats, names: pd.Index) -> Bools:
    """Return the rows in which no response has a value. Refuse a response that has none at all."""
    gaps = np.isnan(y)
    if len(y) and gaps.all(axis=0).any():
        raise ValueError(f"There is no value at all in {listing(names[gaps.all(axis=0)])}. Leave it out.")
    return np.asarray(gaps.all(axis=1))


def report_missing(count: int, total: int, columns: Iterable[Any], missing: str) -> None:
    """Warn once that `count` of `total` rows will be dropped for their gaps in `columns`, or refuse them."""
    check_choice("missing", missing, ("drop", "raise", "available"))
    names = listing(dict.fromkeys(columns))
    if total == 0:
        raise ValueError("The data have no rows.")
    if count == total:
        raise ValueError(
            f"No rows are left: each of the {total:,} has a missing value in {names}. "
            "Leave out the emptiest columns, or fill them in."
        )
    if count and missing == "raise":
        raise ValueError(
            f"{count:,} of {total:,} rows have missing values in {names}. Pass missing='drop' to drop them."
        )
    if count:
        which = "no value" if missing == "available" else "missing values"
        warn(
            f"Dropped {count:,} of {total:,} rows with {which} in {names}. "
            "Positions and dates still refer to the data as given.",
            MissingDataWarning,
        )


def constant_column(x: Floats) -> int | None:
    """Return the index of the first column that is one non-zero value throughout."""
    for j in np.flatnonzero((x[0] == x[-1]) & (x[0] != 0)):
        if (x[:, j] == x[0, j]).all():
            return int(j)
    return None
