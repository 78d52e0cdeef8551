import calendar

import pandas as pd
import pytest

from cpstats.exceptions import CpstatsWarning
from cpstats.io.dates import parse_times

DAYS = pd.Series(pd.date_range("1999-11-03", periods=60, freq="11D"))


def parsed(*texts, **options):
    return parse_times(pd.Series(texts, name="when"), **options).tolist()


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%Y.%m.%d",
        "%Y%m%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%d. %m. %Y",
        "%d-%m-%Y",
        "%d %b %Y",
        "%d-%b-%Y",
        "%d%b%Y",
        "%B %d, %Y",
        "%b. %d %Y",
        "%A, %d %B %Y",
        "%Y-%b-%d",
        " %Y-%m-%d ",
        "%Y-%m-%dT00:00:00",
        "%m/%d/%Y 12:00 AM",
    ],
)
def test_days_in_the_usual_spellings(spelling):
    assert parse_times(DAYS.dt.strftime(spelling)).tolist() == DAYS.tolist()


@pytest.mark.parametrize("spelling", ["%Y-%m", "%Y/%m", "%YM%m", "%Y:%m", "%m/%Y", "%b %Y", "%B %Y", "%Y %b"])
def test_months(spelling):
    months = pd.period_range("1999-11", periods=30, freq="M")
    assert parsed(*months.strftime(spelling)) == list(months)


@pytest.mark.parametrize("spelling", ["%YQ%q", "%Y-Q%q", "%Y q%q", "Q%q %Y", "Q%q/%Y", "%qQ%Y", "%Y:Q%q"])
def test_quarters(spelling):
    quarters = pd.period_range("1999Q3", periods=9, freq="Q")
    assert parsed(*quarters.strftime(spelling)) == list(quarters)


@pytest.mark.parametrize(
    "names",
    [
        " ".join(calendar.month_name),
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez",
        "ene feb mar abr may jun jul ago sep oct nov dic",
        "gen feb mar apr mag giu lug ago set ott nov dic",
        "jan feb mrt apr mei jun jul aug sep okt nov dec",
    ],
)
def test_month_names(names):
    assert [month.month for month in parsed(*(f"{name} 2020" for name in names.split()))] == [*range(1, 13)]


def test_clock_times_and_zones():
    times = pd.Series(pd.date_range("2020-01-13", periods=50, freq="47min"))
    for spelling in ("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%Y-%m-%d %H:%M:%S.%f"):
        assert parse_times(times.dt.strftime(spelling)).tolist() == times.tolist()
    summer_time_ends = pd.date_range("2020-10-25", periods=6, freq="h", tz="Europe/Paris")
    assert parsed(*(time.isoformat() for time in summer_time_ends)) == list(summer_time_ends)
    assert str(parsed("2020-01-01T00:30:00.25-05:30")[0]) == "2020-01-01 00:30:00.250000-05:30"


def test_weeks_start_on_monday():
    assert parsed("2020-W53", "2021-W01") == [pd.Timestamp("2020-12-28"), pd.Timestamp("2021-01-04")]


def test_day_or_month_first_is_never_guessed():
    with pytest.raises(ValueError, match=r"'when'.*'01/02/2020'.*dayfirst"):
        parsed("01/01/2020", "01/02/2020")
    assert parsed("01/02/2020", dayfirst=True) == [pd.Timestamp("2020-02-01")]
    assert parsed("01/02/2020", dayfirst=False) == [pd.Timestamp("2020-01-02")]
    assert parsed("2020-01-02", dayfirst=True) == [pd.Timestamp("2020-01-02")]
    assert parsed("01/01/1871", "01/01/1872") == [pd.Timestamp("1871-01-01"), pd.Timestamp("1872-01-01")]
    with pytest.raises(ValueError, match="cannot have the month first"):
        parsed("13/01/2020", dayfirst=False)


def test_two_digit_years_stay_in_order_and_are_announced():
    with pytest.warns(CpstatsWarning, match="1959-01-31 to 2009-01-31"):
        assert [day.year for day in parsed("31/01/59", "31/01/99", "31/01/09")] == [1959, 1999, 2009]


def test_missing_values_and_the_index_are_kept():
    times = parse_times(pd.Series(["2020Q1", None, " ", "2020Q1"], index=list("abcd")))
    assert times.isna().to_dict() == {"a": False, "b": True, "c": True, "d": False}


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (["north", "south"], "'north'"),
        (["2020-01-31", "Total"], "'Total'"),
        (["2021-02-28", "2021-02-29"], "'2021-02-29'.*calendar"),
        (["2020Q4", "2020Q5"], "'2020Q5'"),
        (["2020-01-31", "2020-02"], "mixes a day"),
        (["13/01/2020", "01/14/2020"], "day first in '13/01/2020'"),
        (["2020-01-01 00:00Z", "2020-01-01 01:00"], "time zone"),
        (["2020-01-01 25:00"], "25:00"),
        (["2001-02", "2002-03", "2003-04"], "two years"),
        ([None], "empty"),
    ],
)
def test_what_is_not_dates_is_named(texts, cause):
    with pytest.raises(ValueError, match=cause):
        parsed(*texts)
