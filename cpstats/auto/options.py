"""Reads what a user says of a series' background and seasons."""

import datetime
import numbers
import re
from typing import Any, Literal

import numpy as np
import pandas as pd

from cpstats.auto import constants
from cpstats.auto.backgrounds import BACKGROUNDS
from cpstats.auto.series import Assumptions
from cpstats.core.problem import Problem

BackgroundName = Literal["auto", "constant", "linear", "wandering", "smooth"]

_CALENDAR_DAYS = (1.0, 7.0, 365.25)
# pandas refuses these units, since their lengths vary. A season takes their mean.
_LONG_UNITS = {
    "Y": 365.25,
    "year": 365.25,
    "Q": 365.25 / 4,
    "quarter": 365.25 / 4,
    "M": 365.25 / 12,
    "month": 365.25 / 12,
    "week": 7.0,
}
_FORMS = "'auto', None, a number of time steps, a duration such as '7D' or '1Y', or a list of those"


def _days(duration: Any) -> float:
    match = re.fullmatch(r"\s*([\d.]*)\s*([A-Za-z]+?)s?\s*", duration) if isinstance(duration, str) else None
    try:
        if match and match[2] in _LONG_UNITS:
            return float(match[1] or 1) * _LONG_UNITS[match[2]]
        if isinstance(duration, str) and not re.search("[A-Za-z]", duration):
            raise ValueError
        bare = isinstance(duration, str) and duration.isalpha()
        return float(pd.Timedelta(f"1{duration}" if bare else duration) / pd.Timedelta(days=1))
    except ValueError:
        raise ValueError(f"period must be {_FORMS}; got {duration!r}.") from None


def _length(period: Any, problem: Problem) -> float:
    """Return one period in time steps, or refuse one that the series cannot show."""
    if isinstance(period, str | datetime.timedelta | np.timedelta64):
        days = _days(period)
        if problem.step_days is None:
            raise ValueError(
                f"period={period!r} needs dates: pass time= with a column of dates, or give a plain number."
            )
        length = days / problem.step_days
    elif isinstance(period, numbers.Real) and not isinstance(period, bool):
        length = float(period)
    else:
        raise ValueError(f"period must be {_FORMS}; got {period!r}.")
    span = problem.clock[-1] + 1 - problem.clock[0]
    if not 2 - 1e-9 <= length <= span / constants.FEWEST_CYCLES:
        raise ValueError(
            f"period={period!r} is {length:.4g} time steps. A season needs at least 2 steps and two "
            "cycles, and "
            f"the series spans {span:.6g} steps."
        )
    return round(length, 9)


def assumptions_of(
    problem: Problem, min_size: int, independent: bool, background: str, period: Any
) -> Assumptions:
    """Return the checked options. No season is an empty list of periods."""
    periods, calendar = None, []
    if not isinstance(period, str) or period != "auto":
        period = period.tolist() if isinstance(period, np.ndarray) else period
        listed = period if isinstance(period, list | tuple) else [period]
        periods = sorted({_length(one, problem) for one in listed})
    if problem.step_days is not None:
        calendar = [round(days / problem.step_days, 9) for days in _CALENDAR_DAYS]
    backgrounds = [b for b in BACKGROUNDS if background in ("auto", b.name)]
    return Assumptions(min_size, independent, backgrounds, periods, calendar)
