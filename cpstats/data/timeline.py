"""Orders rows by time, labels them, and measures the time that has elapsed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from cpstats.core.options import check_choice, suggestion
from cpstats.core.typing import Floats
from cpstats.data.columns import listing, numeric_flags

_DAYS_IN = {
    "seconds": 1 / 86400,
    "minutes": 1 / 1440,
    "hours": 1 / 24,
    "days": 1,
    "weeks": 7,
    "years": 365.25,
}


def unknown_column(name: Any, frame: pd.DataFrame, where: str) -> ValueError:
    return ValueError(
        f"Unknown column {name!r} in {where}.{suggestion(name, frame.columns)} "
        f"The data have {listing(frame.columns, 12)}."
    )


def times_of(frame: pd.DataFrame, time: Any) -> pd.Index:
    """Return the column or index level named `time`, with text read as dates; else the index."""
    if time is None:
        return frame.index
    if not types.is_hashable(time) or isinstance(time, pd.Index):
        raise ValueError("time must be the name of one column of the data.")
    if time in frame.columns:
        column = frame[time]
        if isinstance(column, pd.DataFrame):
            raise ValueError(f"{column.shape[1]} columns are named {time!r}. Rename all but one.")
    elif time in frame.index.names:
        column = frame.index.get_level_values(time).to_series()
    else:
        raise unknown_column(time, frame, "time=")
    if column.isna().any():
        raise ValueError(
            f"{int(column.isna().sum()):,} rows have no value in the time column {time!r}, so they have no "
            f"place in the order. Drop them first, with data.dropna(subset=[{time!r}])."
        )
    if isinstance(column.dtype, pd.CategoricalDtype) and not column.dtype.ordered:
        column = column.astype(column.dtype.categories.dtype)
    if types.is_object_dtype(column) and numeric_flags(column.to_frame())[0]:
        column = pd.to_numeric(column)
    elif not isinstance(column.dtype, pd.CategoricalDtype):
        content = types.infer_dtype(column)
        if content == "string":
            from cpstats.io.dates import parse_times

            column = parse_times(column)
        elif content in ("date", "datetime"):
            column = pd.to_datetime(column)
        elif content.startswith("mixed"):
            raise ValueError(f"The time column {time!r} mixes types. Convert it to dates or to numbers.")
    return pd.Index(column, name=time)


def in_time_order(frame: pd.DataFrame, time: Any) -> tuple[pd.DataFrame, pd.Index]:
    """Return the rows sorted by `time`, and their labels."""
    if not isinstance(frame, pd.DataFrame):
        raise ValueError(f"data must be a pandas DataFrame; got {type(frame).__name__}.")
    labels = times_of(frame, time)
    if time is None:
        return frame, labels.copy()
    if not labels.is_unique:
        repeated = labels[labels.duplicated()]
        raise ValueError(
            f"The time column {time!r} repeats {repeated[0]} ({len(repeated):,} repeats in all), so the "
            "order of the rows is not defined. For several series use detect_by (--by). For one, aggregate "
            "the repeats, or leave out time to keep the rows in the order given."
        )
    if labels.is_monotonic_increasing:
        return frame, labels
    order = labels.argsort()
    return frame.take(order), labels[order]


def _is_a_clock(labels: pd.Index) -> bool:
    dated = isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)
    return dated or types.is_any_real_numeric_dtype(labels.dtype)


@dataclass(frozen=True)
class Clock:
    """Measures `trend()`: time since the first row, or rows since then where labels are not times."""

    origin: Any
    rows: int

    @classmethod
    def starting_at(cls, labels: pd.Index) -> "Clock":
        usable = (
            len(labels) > 0 and _is_a_clock(labels) and labels.is_monotonic_increasing and labels.is_unique
        )
        return cls(labels[0] if usable else None, len(labels))

    def elapsed(self, labels: pd.Index, unit: str | None, *, new: bool) -> Floats:
        in_dates = isinstance(self.origin, pd.Timestamp | pd.Timedelta)
        if unit is not None:
            check_choice("unit of trend()", unit, _DAYS_IN)
            if not in_dates:
                raise ValueError(f"trend({unit!r}) needs dates: pass time= with a column of dates.")
        if self.origin is None:
            return np.arange(len(labels), dtype=float) + new * self.rows
        try:
            if isinstance(self.origin, pd.Period):
                return np.asarray(
                    pd.PeriodIndex(labels, freq=self.origin.freq).asi8 - self.origin.ordinal, float
                )
            since = labels - self.origin
            return np.asarray(
                since / pd.Timedelta(days=1) / _DAYS_IN[unit or "days"] if in_dates else since, float
            )
        except TypeError:
            raise ValueError(f"trend() needs the new rows labelled by times like {self.origin!r}.") from None
