"""Reads numbers that spell dates, such as 201501 or 20150131. The labels themselves stay as given."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from pandas.api import types

from cpstats.core.typing import Floats, Ints

# Wide enough for the longest instrumental records and for climate projections.
_FIRST_YEAR, _LAST_YEAR = 1500, 2300
_EPOCH = 1970

_Reader = Callable[[Ints, Ints], pd.Index | None]


def _first_days(months: Ints) -> Ints:
    """Return the day on which each month starts. Both count from January 1970."""
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def _periods(freq: str, in_year: int, stride: int, years: Ints, part: Ints) -> pd.Index | None:
    if part.min() < 1 or part.max() > in_year:
        return None
    return pd.PeriodIndex.from_ordinals((years * in_year + part - 1) * stride, freq=freq)


def _weeks(starts_on_sunday: bool, years: Ints, week: Ints) -> pd.Index | None:
    """Read ISO weeks or epidemiological ones. In both, the first is the one that holds 4 January."""
    first, following = ((_first_days(12 * y) + 6 + starts_on_sunday) // 7 for y in (years, years + 1))
    if week.min() < 1 or (first + week > following).any():
        return None
    return pd.PeriodIndex.from_ordinals(first + week, freq="W-SAT" if starts_on_sunday else "W-SUN")


def _days_into(months: Ints, length: int, day: Ints, seconds: Ints | int = 0) -> pd.Index | None:
    days = _first_days(months) + day - 1
    if day.min() < 1 or (days >= _first_days(months + length)).any():
        return None
    return pd.DatetimeIndex((days * 86400 + seconds).astype("datetime64[s]"))


def _days_of_year(years: Ints, day: Ints) -> pd.Index | None:
    return _days_into(12 * years, 12, day)


def _dates(digits: int, years: Ints, part: Ints) -> pd.Index | None:
    month, day, hour, minute, second = (part * 10 ** (10 - digits) // 100**k % 100 for k in range(4, -1, -1))
    if month.min() < 1 or month.max() > 12 or hour.max() > 24 or max(minute.max(), second.max()) > 59:
        return None
    return _days_into(12 * years + month - 1, 1, day, 3600 * hour + 60 * minute + second)


# By the number of digits after the year's four.
_READERS: dict[int, list[_Reader]] = {
    1: [partial(_periods, "Q", 4, 1), partial(_periods, "Q", 2, 2)],
    2: [
        partial(_periods, "M", 12, 1),
        partial(_periods, "Q", 4, 1),
        partial(_weeks, False),
        partial(_weeks, True),
    ],
    3: [_days_of_year],
    **{digits: [partial(_dates, digits)] for digits in (4, 6, 8, 10)},
}


@dataclass(frozen=True)
class DateCode:
    """A year and then `digits` more digits, which follow a decimal point if `decimal`, as in 2015.01."""

    digits: int
    decimal: bool
    reader: _Reader

    def read(self, labels: pd.Index) -> pd.Index | None:
        """Return the dates or periods that the labels spell, or None unless they all spell one."""
        if not len(labels) or not types.is_any_real_numeric_dtype(labels.dtype) or labels.hasnans:
            return None
        values = labels.to_numpy(dtype=float) * 10 ** (self.digits * self.decimal)
        if not _FIRST_YEAR <= values.min() / 10**self.digits <= values.max() / 10**self.digits < _LAST_YEAR:
            return None
        whole = np.rint(values)
        if np.abs(values - whole).max() > 1e-6:
            return None
        years, part = np.divmod(whole.astype(np.int64), 10**self.digits)
        return self.reader(years - _EPOCH, part)


def _candidates(values: Floats) -> list[DateCode]:
    digits = len(f"{values[0]:.0f}") - 4
    if digits:
        return [DateCode(digits, False, reader) for reader in _READERS.get(digits, ())]
    # Decimals are fractions of a year, unless they start again each year and take at least four values.
    if int(values[0]) == int(values[-1]) or len(np.unique(np.round(values % 1, 2))) < 4:
        return []
    return [DateCode(count, True, _READERS[count][0]) for count in (1, 2)]


def date_code_of(labels: pd.Index) -> DateCode | None:
    """Return the code in which increasing numbers spell dates, if all of them do.

    Of several that fit, as months and weeks may, it is the one that skips the fewest times.
    """
    if len(labels) < 2 or not types.is_any_real_numeric_dtype(labels.dtype):
        return None
    values = labels.to_numpy(dtype=float)
    steps = np.diff(values)
    # Evenly spaced numbers need no calendar. A step of 1 may yet be the months of a single year.
    if steps[0] != 1 and np.allclose(steps, steps[0], rtol=1e-6, atol=0):
        return None
    spans = {}
    for code in _candidates(values):
        times = code.read(labels)
        if times is None or not times.is_unique:
            continue
        gaps = np.diff(times.asi8)
        spans[code] = gaps.sum() / np.gcd.reduce(gaps)
    return min(spans, key=spans.__getitem__, default=None)
