"""Tables with a column for each year, month or day, as the World Bank and Eurostat write them."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from cpstats.io.cells import Spelling, is_number, times_in
from cpstats.io.dates import looks_like_time

# 1960; DataBank's "1960 [YR1960]"; and X1960, YR1960 or _1960 from programs whose names need a letter.
_YEAR = re.compile(r"(?:[xyf_]|yr|year)?[ _]?(1[5-9]\d\d|2[01]\d\d)(?:\.0)?(?: \[\w+\])?", re.IGNORECASE)


def _year_in(name: str) -> int | None:
    return int(match[1]) if (match := _YEAR.fullmatch(name)) else None


def names_a_time(name: str) -> bool:
    return _year_in(name) is not None or (looks_like_time(name) and not (is_number(name) and len(name) < 8))


def are_years(names: Sequence[str], least: int = 3) -> bool:
    """Say whether all these names are years, in rising or in falling order."""
    years = [year for year in map(_year_in, names) if year is not None]
    steps = {np.sign(b - a) for a, b in pairwise(years)}
    return len(years) == len(names) >= least and steps in ({1}, {-1})


def names_times(names: Sequence[str], least: int = 3) -> bool:
    """Say whether a row could be the header of such a table: distinct times, and no other numbers."""
    times = [name for name in names if names_a_time(name)]
    if len(set(times)) < max(len(times), least) or any(is_number(n) for n in set(names).difference(times)):
        return False
    return _year_in(times[0]) is None or are_years(times, least)


def _times_of(names: list[str], spelling: Spelling) -> pd.Series:
    years = list(map(_year_in, names))
    times = times_in(pd.Series(names, name="the header"), spelling) if None in years else pd.Series(years)
    if times is None:
        raise ValueError(
            f"The columns from {names[0]!r} to {names[-1]!r} are not all years, all months, all quarters or "
            "all days. Keep one kind."
        )
    return times


def lengthen(frame: pd.DataFrame, time: str, value: str, spelling: Spelling) -> pd.DataFrame:
    """Return a row for each of the frame's rows and each time that names a column."""
    frame = frame.rename(columns=str)
    if not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(names="series")
    if spelling.date_format is None:
        names = [name for name in frame if names_a_time(name)]
    else:
        names = list(
            frame.columns[pd.to_datetime(frame.columns, format=spelling.date_format, errors="coerce").notna()]
        )
    if len(names) < 2:
        raise ValueError(
            "wide (--wide) needs columns that are named by years, months, quarters or days. The file's are "
            f"{', '.join(map(repr, frame.columns[:8]))}. If those are not its names, give header (--header)."
        )
    labels = frame.drop(columns=names)
    if taken := [name for name in (time, value) if name in labels]:
        raise ValueError(f"The file has a column {taken[0]!r} already. Give wide (--wide) another name.")
    if odd := [name for name in names if frame[name].dtype.kind not in "iufb" and frame[name].notna().any()]:
        raise ValueError(f"Column {odd[0]!r} does not hold numbers alone, so it cannot be part of a series.")
    times = _times_of(names, Spelling(dayfirst=spelling.dayfirst, date_format=spelling.date_format))
    long = labels.take(np.repeat(np.arange(len(frame)), len(names))).reset_index(drop=True)
    long[time] = times.array.take(np.tile(np.arange(len(names)), len(frame)))
    long[value] = frame[names].to_numpy(dtype=float, na_value=np.nan).ravel()
    return long
