"""Reads a column of text as dates, months or quarters, and refuses to guess between two readings."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpstats.exceptions import warn


class NotTimesError(ValueError):
    """The text is not dates under any reading, as opposed to dates that can be read in two ways."""


# English, French, German, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january janvier januar janner enero gennaio janeiro januari",
    "february fevrier februar febrero febbraio fevereiro februari",
    "march mars marz maerz mrz marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro",
)

_YEAR = r"(?P<year>\d{4})"
_ANY_YEAR = r"'?(?P<year>\d{4}|\d\d)"
_NAME = r"(?P<name>[a-z]{3,10})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?"
_GAP = r"(?: de |[-/.,_ ]*)"
_MARK = r"(?:[-/]|\. ?| )"

# Each spelling, with the pandas frequency of what it names.
_SPELLINGS: tuple[tuple[str, re.Pattern[str]], ...] = tuple(
    (unit, re.compile(pattern, re.ASCII))
    for unit, pattern in (
        ("D", rf"{_YEAR}{_MARK}(?P<month>\d\d?){_MARK}(?P<day>\d\d?)\.?"),
        ("D", rf"(?P<first>\d\d?){_MARK}(?P<second>\d\d?){_MARK}{_ANY_YEAR}"),
        ("D", rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)"),
        ("D", rf"{_DAY}{_GAP}{_NAME}{_GAP}{_ANY_YEAR}"),
        ("D", rf"{_NAME}{_GAP}{_DAY}[-/., ]+{_ANY_YEAR}"),
        ("D", rf"{_YEAR}{_GAP}{_NAME}{_GAP}{_DAY}"),
        ("D", rf"{_YEAR}[- ]?w(?P<week>\d\d?)"),
        ("D", rf"{_YEAR}年(?P<month>\d\d?)月(?P<day>\d\d?)日"),
        ("M", rf"{_YEAR}(?:[-/:年]|[- ]?m)(?P<month>\d\d?)月?"),
        ("M", rf"(?P<month>\d\d?)[-/.]{_YEAR}"),
        ("M", rf"{_NAME}{_GAP}{_YEAR}"),
        # Without the gap it would take the gene SEPT10 for a month.
        ("M", rf"{_NAME}[-/ ']+{_ANY_YEAR}"),
        ("M", rf"{_YEAR}{_GAP}{_NAME}"),
        ("Q", rf"{_YEAR}[-/:._ ]*(?:q|qtr ?|quarter |t)0?(?P<quarter>\d)"),
        ("Q", rf"{_YEAR}[-/ ](?P<quarter>\d)q"),
        ("Q", rf"(?:q|qtr ?|quarter |t)(?P<quarter>\d)[-/:., ]*{_YEAR}"),
        ("Q", rf"q(?P<quarter>\d)[-/' ]+{_ANY_YEAR}"),
        ("Q", rf"(?P<quarter>\d)(?:q|(?:st|nd|rd|th) quarter)[-/, ]*{_ANY_YEAR}"),
        ("Y", _YEAR),
    )
)
_UNIT_WORDS = {"D": "a day", "M": "a month", "Q": "a quarter", "Y": "a year"}
_WEEKDAY = re.compile(r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?[.,]* ")
_CLOCK = re.compile(
    r"(?:,? (?:at )?|[t:])(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)? ?(?:([ap])\.?m\.?)?"
    r" ?(z|utc|gmt|(?:utc|gmt)?[-+]\d\d(?::?\d\d)?)?$",
    re.ASCII,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")


class _Day(NamedTuple):
    """A date as written. Where `swappable`, `month` is its first number and `day` its second."""

    unit: str
    year: int
    month: int
    day: int
    swappable: bool
    short_year: bool


def _plain(text: str) -> str:
    """Return `text` in lower case, with no accents and single spaces."""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text.replace("–", "-").replace("‑", "-").replace("’", "'"))
        text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(text.lower().split())


def _month_called(word: str) -> int:
    """Return the month that `word` names or abbreviates, or 0."""
    months = [i for i, names in enumerate(_MONTH_NAMES, 1) if f" {word}" in f" {names}"]
    return months[0] if len(months) == 1 else 0


def _read_day(text: str) -> _Day | None:
    text = _WEEKDAY.sub("", text)
    for unit, spelling in _SPELLINGS:
        if not (match := spelling.fullmatch(text)):
            continue
        parts = match.groupdict()
        year, day = int(parts["year"]), int(parts.get("day") or parts.get("second") or 1)
        if "week" in parts:
            try:
                monday = datetime.date.fromisocalendar(year, int(parts["week"]), 1)
            except ValueError:
                return None
            year, month, day = monday.year, monday.month, monday.day
        elif "quarter" in parts:
            month = 3 * int(parts["quarter"]) - 2
        elif "name" in parts:
            if not (month := _month_called(parts["name"])):
                continue
        else:
            month = int(parts.get("month") or parts.get("first") or 1)
        return _Day(unit, year, month, day, "first" in parts, len(parts["year"]) == 2)
    return None


def _split_clock(text: str) -> tuple[str, int, int | None]:
    """Return the date's text, the nanoseconds since midnight, and the zone's minutes east of UTC."""
    if ":" not in text or not (match := _CLOCK.search(text)):
        return text, 0, None
    hours, minutes, seconds, fraction, half, zone = match.groups()
    hour, minute, second = int(hours), int(minutes), int(seconds or 0)
    if hour > (12 if half else 24) or minute > 59 or second > 59 or (hour == 24 and minute + second):
        return text, 0, None
    if half:
        hour = hour % 12 + 12 * (half == "p")
    nanoseconds = (3600 * hour + 60 * minute + second) * 10**9 + int((fraction or "").ljust(9, "0"))
    east = None
    if zone:
        digits = re.sub(r"\D", "", zone).ljust(4, "0")
        east = (60 * int(digits[:2]) + int(digits[2:])) * (-1 if "-" in zone else 1)
    return text[: match.start()], nanoseconds, east


def looks_like_time(text: str) -> bool:
    """Say whether `text` is spelled like a date, month, quarter or year."""
    return _read_day(_split_clock(_plain(text))[0]) is not None


def _dates(days: Sequence[_Day], dayfirst: bool) -> np.ndarray:
    """Return the dates under one reading, with NaT for a day that the calendar lacks."""
    year, month, day, swappable, short = np.array([entry[1:] for entry in days], dtype=np.int64).T
    if dayfirst:
        month, day = np.where(swappable, day, month), np.where(swappable, month, day)
    latest = datetime.date.today().year + 1
    year = np.where(short, latest - (latest - year) % 100, year)
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    exists = (year >= 1) & (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months)
    return np.where(exists, dates, np.datetime64("NaT", "D"))


def _settle_order(
    days: Sequence[_Day], dayfirst: bool | None, column: str, shown: Callable[[int], str]
) -> np.ndarray:
    """Return the dates under the one order of day and month that the column allows."""
    by_day, by_month = _dates(days, True), _dates(days, False)
    if (impossible := np.isnat(by_day) & np.isnat(by_month)).any():
        raise NotTimesError(f"{column} holds {shown(impossible.argmax())}, which is not in the calendar.")
    not_by_day, not_by_month = np.isnat(by_day), np.isnat(by_month)
    if not_by_day.any() and not_by_month.any():
        raise ValueError(
            f"{column} has the day first in {shown(not_by_month.argmax())} and the month first in "
            f"{shown(not_by_day.argmax())}. Write all its dates one way, best as YYYY-MM-DD."
        )
    if dayfirst is not None:
        if (wrong := not_by_day if dayfirst else not_by_month).any():
            raise ValueError(
                f"{column} holds {shown(wrong.argmax())}, which cannot have the "
                f"{'day' if dayfirst else 'month'} first. Leave out dayfirst (--dayfirst, --monthfirst)."
            )
        return by_day if dayfirst else by_month
    if not_by_day.any() or not_by_month.any():
        return by_month if not_by_day.any() else by_day
    if (differs := by_day != by_month).any():
        i = int(differs.argmax())
        raise ValueError(
            f"{column} can be read with the day or the month first: {shown(i)} is {by_day[i]} or "
            f"{by_month[i]}. Say which with read_table's dayfirst=True or False (--dayfirst or --monthfirst)."
        )
    return by_day


def _parse_distinct(texts: Sequence[str], dayfirst: bool | None, column: str) -> pd.Index:
    if all(map(_ISO.fullmatch, texts)):
        quick = pd.to_datetime(pd.Index(texts), format="ISO8601", errors="coerce")
        if not quick.hasnans:
            return quick

    day_texts, clocks, zones = zip(*(_split_clock(_plain(text)) for text in texts), strict=True)
    codes, distinct = pd.factorize(np.array(day_texts, dtype=object))

    def shown(i: int) -> str:
        return repr(texts[int((codes == i).argmax())])

    days: list[_Day] = []
    for i, text in enumerate(distinct):
        if (day := _read_day(text)) is None:
            raise NotTimesError(
                f"{column} holds {shown(i)}, which is not a date, month or quarter such as 2020-01-31, "
                "2020-01 or 2020Q1. For another spelling give read_table's date_format (--date-format)."
            )
        if days and day.unit != days[0].unit:
            raise NotTimesError(
                f"{column} mixes {_UNIT_WORDS[days[0].unit]}, {shown(0)}, with {_UNIT_WORDS[day.unit]}, "
                f"{shown(i)}. Write all its values one way."
            )
        days.append(day)
    unit = days[0].unit
    if unit == "M" and len(days) > 2 and all(day.month == (day.year + 1) % 100 for day in days):
        raise NotTimesError(f"{column} holds spans of two years, such as {shown(0)}. Give the first year.")
    if unit != "D" and any(clocks):
        raise NotTimesError(f"{column} holds a time of day with no day, as in {shown(0)}.")

    dates = _settle_order(days, dayfirst, column, shown)
    if short := [i for i, day in enumerate(days) if day.short_year]:
        warn(
            f"{column} has two-digit years: {shown(short[0])} was read as {dates[short[0]]}, and the whole "
            f"as {dates.min()} to {dates.max()}. If that is wrong, write the years in full, or give "
            "read_table's date_format (--date-format)."
        )
    times = pd.DatetimeIndex(dates[codes].astype("datetime64[us]"))
    if unit != "D":
        return times.to_period(unit)
    elapsed = np.array(clocks, dtype="timedelta64[ns]")
    in_microseconds = elapsed.astype("timedelta64[us]")
    times = times + (in_microseconds if (in_microseconds == elapsed).all() else elapsed)
    return _in_zone(times, zones, texts, column)


def _in_zone(
    times: pd.DatetimeIndex, zones: Sequence[int | None], texts: Sequence[str], column: str
) -> pd.DatetimeIndex:
    """Attach the one offset that the times share, or move them to UTC where summer time changes it."""
    offsets = set(zones)
    if offsets == {None}:
        return times
    if None in offsets:
        raise ValueError(
            f"{column} gives a time zone for some values but not for {texts[zones.index(None)]!r}. "
            "Give it for all or for none."
        )
    utc = (times - np.array(zones, dtype="timedelta64[m]").astype("timedelta64[s]")).tz_localize("UTC")
    if len(offsets) > 1:
        return utc
    return utc.tz_convert(datetime.timezone(datetime.timedelta(minutes=zones[0] or 0)))


def parse_times(values: pd.Series, dayfirst: bool | None = None) -> pd.Series:
    """Return a column of text as timestamps, or as periods where it holds months, quarters or years.

    Missing and blank values become NaT. `dayfirst` says whether 01/02/2020 is in February; with None
    the column itself must settle that. Text that is not dates, or is ambiguous, raises ValueError.
    """
    column = "The time column" if values.name is None else f"Column {values.name!r}"
    text = values.astype("string").str.strip()
    codes, distinct = pd.factorize(text.mask((text == "").fillna(False)))
    if len(distinct) == 0:
        raise NotTimesError(f"{column} is empty.")
    # One value is enough to turn away a long column of ordinary text.
    texts = distinct.tolist()
    if not looks_like_time(texts[0]):
        texts = texts[:1]
    times = _parse_distinct(texts, dayfirst, column)
    return pd.Series(times.array.take(codes, allow_fill=True), index=values.index, name=values.name)
