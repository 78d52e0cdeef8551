"""Orders rows by time, labels them, and measures the time that has elapsed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
from pandas.api import types

from cpstats.core.options import check_choice, suggestion
from cpstats.core.typing import Floats, Ints
from cpstats.data.columns import listing, numeric_flags
from cpstats.data.date_codes import DateCode, date_code_of
from cpstats.data.tables import as_frame

_DAYS_IN = {
    "seconds": 1 / 86400,
    "minutes": 1 / 1440,
    "hours": 1 / 24,
    "days": 1,
    "weeks": 7,
    "years": 365.25,
}
_MONTH = pd.Timedelta(days=_DAYS_IN["years"] / 12)
# How far from its grid a time may lie, in steps. Months as years to two decimals are off by up to 0.06.
_JITTER = 0.1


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
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i":
        return pd.Index(column.to_numpy(copy=True), name=time, copy=False)
    if column.hasnans:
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


def time_order(frame: pd.DataFrame, time: Any, ties: str = "raise") -> tuple[Ints | None, pd.Index]:
    """Return the order that sorts the rows by `time`, or None if they are in it, and the sorted labels."""
    labels = times_of(frame, time)
    if time is None:
        if ties == "pool":
            raise ValueError("ties='pool' needs time=, the column in which rows share a value.")
        return None, labels.copy()
    # Asked first, the order also settles uniqueness, without a hash table.
    is_sorted = labels.is_monotonic_increasing
    if ties == "raise" and not labels.is_unique:
        repeated = labels[labels.duplicated()]
        raise ValueError(
            f"The time column {time!r} repeats {repeated[0]} ({len(repeated):,} repeats in all), so the "
            "order of the rows is not defined. For replicates, or a panel with a common break, pass "
            "ties='pool'. For several series use detect_by (--by). Or aggregate the repeats, or leave out "
            "time to keep the rows in the order given."
        )
    if is_sorted:
        return None, labels
    order = labels.argsort(kind="stable")
    return order, labels[order]


def in_time_order(data: Any, time: Any) -> tuple[pd.DataFrame, pd.Index]:
    """Return the rows sorted by `time`, and their labels."""
    frame = as_frame(data, time)
    order, labels = time_order(frame, time)
    return frame if order is None else frame.take(order), labels


def are_increasing_times(labels: pd.Index) -> bool:
    dated = isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)
    if not len(labels) or not (dated or types.is_any_real_numeric_dtype(labels.dtype)):
        return False
    increasing = not labels.hasnans and labels.is_monotonic_increasing and labels.is_unique
    return bool(increasing and (dated or np.isfinite([float(labels[0]), float(labels[-1])]).all()))


def in_numpy(labels: pd.Index) -> pd.Index:
    """Return Arrow's dates and durations as pandas' own."""
    if isinstance(labels.dtype, pd.ArrowDtype) and labels.dtype.kind in "mM":
        return (pd.DatetimeIndex if labels.dtype.kind == "M" else pd.TimedeltaIndex)(labels.tolist())
    return labels


def _in_steps(gaps: Floats) -> tuple[Floats, float]:
    """Return the times that have these gaps between them in units of the usual gap, and that gap."""
    if (least := gaps.min()) == gaps.max():
        return np.arange(len(gaps) + 1.0), float(least)
    times, median = np.concatenate([[0.0], np.cumsum(gaps)]), float(np.median(gaps))
    # Where most times are skipped, the median is several steps, but the least gap is still common.
    for guess in (np.quantile(gaps, 0.5, method="lower"), least):
        single = np.abs(gaps / guess - 1) < 2 * _JITTER
        counts = np.rint(gaps / gaps[single].mean())
        if single.mean() < (0.25 if guess == least else 0) or counts.min() < 1:
            continue
        whole = np.concatenate([[0.0], np.cumsum(counts)])
        step = times[-1] / whole[-1]
        if np.ptp(times / step - whole) <= 2 * _JITTER:
            return whole, float(step)
    return times / median, median


def _months(dates: pd.DatetimeIndex) -> Floats | None:
    """Return each date's month, if the dates mark months: one in each, at the same place within it."""
    if np.diff(dates.to_numpy()).min() < np.timedelta64(21, "D"):
        return None
    months, day = np.asarray(12 * dates.year + dates.month, float), dates.day.to_numpy()
    play = min(np.ptp(day), np.ptp(dates.days_in_month.to_numpy() - day))
    # The last working day, or the first Friday, moves within a week. So may every 28th day, for a while.
    marks = play == 0 or (play < 7 and np.ptp(np.diff(dates.asi8)) > 0)
    return months if marks and np.diff(months).min() > 0 else None


def _calendar_gaps(labels: pd.Index) -> tuple[Floats, pd.Timedelta]:
    """Return the gaps between dates, periods or durations, and the unit that they are in."""
    if isinstance(labels, pd.PeriodIndex):
        if labels.freqstr.lstrip("0123456789")[0] in "YQM":
            return np.diff(labels.asfreq("M").asi8).astype(float), _MONTH
        labels = labels.to_timestamp()
    readings = [labels]
    if isinstance(labels, pd.DatetimeIndex):
        if labels.tz is not None:
            # Daily data keep to the clock on the wall, and hourly data to the time that passes.
            readings = [labels.tz_convert(None), labels.tz_localize(None)]
        for dates in readings:
            if (months := _months(dates)) is not None:
                return np.diff(months), _MONTH
    options = [gaps for times in readings if (gaps := np.diff(times.asi8)).min() > 0]
    steadiest = max(
        options, key=lambda gaps: np.count_nonzero(gaps % np.quantile(gaps, 0.5, method="lower") == 0)
    )
    return steadiest.astype(float), pd.Timedelta(1, labels.unit)


def times_of_rows(labels: pd.Index) -> tuple[Floats, pd.Timedelta | None]:
    """Return each label's time since the first, in the series' usual step, and that step's duration.

    Times on a grid give whole numbers, with gaps where some are skipped; months, quarters and years
    count by the calendar, and have their mean duration; so do working days, five to a week. Other times
    are in units of the median spacing.
    The duration is None for plain numbers. Labels that are not increasing times count rows.
    """
    labels = in_numpy(labels)
    if isinstance(labels, pd.RangeIndex) or len(labels) < 2 or not are_increasing_times(labels):
        return np.arange(len(labels), dtype=float), None
    if code := date_code_of(labels):
        labels = code.read(labels)
    if types.is_any_real_numeric_dtype(labels.dtype):
        return _in_steps(
            np.diff(labels.to_numpy(np.int64 if labels.dtype.kind == "i" else None)).astype(float)
        )[0], None
    gaps, unit = _calendar_gaps(labels)
    times, step = _in_steps(gaps)
    duration = pd.Timedelta(round(step * unit.value), "ns")
    if duration == pd.Timedelta(days=1) and isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        weekdays = np.asarray(labels.day_of_week)
        # Two weekends without a row are no accident.
        if weekdays.max() < 5 and times[-1] >= 14 and (times % 1 == 0).all():
            return times - 2 * ((times + weekdays[0]) // 7), duration * 7 / 5
    return times, duration


@dataclass(frozen=True)
class Clock:
    """Measures `trend()`: time since the first row, or rows since then where labels are not times.

    If `is_pooled`, rows that share a label share a time.
    """

    labels: pd.Index
    is_pooled: bool = False

    @cached_property
    def _distinct(self) -> pd.Index:
        return self.labels.unique() if self.is_pooled else self.labels

    @cached_property
    def _code(self) -> DateCode | None:
        return date_code_of(self._distinct)

    def _as_times(self, labels: pd.Index) -> tuple[Any, pd.Index]:
        """Return the first original label and these labels, as dates if they are numbers that spell them."""
        first = in_numpy(self.labels[:1])
        if self._code is None or not len(labels):
            return first[0], in_numpy(labels)
        if (times := self._code.read(labels)) is not None:
            return cast(pd.Index, self._code.read(first))[0], times
        # Numbers that went up by one throughout may have been a count after all.
        if self.labels[-1] - self.labels[0] == len(self._distinct) - 1:
            return first[0], labels
        raise ValueError(f"trend() needs the new rows labelled by dates written like {first[0]}.")

    def elapsed(self, labels: pd.Index, unit: str | None, *, new: bool) -> Floats:
        timed = are_increasing_times(in_numpy(self._distinct))
        origin, labels = self._as_times(labels) if timed else (None, labels)
        if unit is not None:
            check_choice("unit of trend()", unit, _DAYS_IN)
            if len(labels) and not isinstance(origin, pd.Timestamp | pd.Timedelta | pd.Period):
                raise ValueError(f"trend({unit!r}) needs dates: pass time= with a column of dates.")
        if origin is None or not len(labels):
            counts = labels.factorize()[0] if self.is_pooled else np.arange(len(labels))
            return np.asarray(counts + new * len(self._distinct), float)
        day = pd.Timedelta(days=1)
        try:
            if isinstance(origin, pd.Period):
                periods = np.asarray(pd.PeriodIndex(labels, freq=origin.freq).asi8 - origin.ordinal, float)
                if unit is None:
                    return periods
                step = times_of_rows(pd.PeriodIndex.from_ordinals([0, 1], freq=origin.freq))[1]
                return periods * (step / day / _DAYS_IN[unit])
            if isinstance(origin, pd.Timestamp | pd.Timedelta):
                return np.asarray((labels - origin) / day / _DAYS_IN[unit or "days"], float)
            # Small and unsigned integers would wrap around.
            wide = labels.astype(np.int64) if labels.dtype.kind in "iu" else labels
            return np.asarray(wide - np.asarray(origin).item(), float)
        except TypeError:
            raise ValueError(f"trend() needs the new rows labelled by times like {origin!r}.") from None
