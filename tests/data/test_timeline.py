"""The time of each row, and trend(), against calendars written out by pandas and the standard library."""

import pickle

import numpy as np
import pandas as pd
import pytest

import cpstats as cps
from cpstats.data.timeline import times_of_rows

DAY, MONTH = pd.Timedelta(days=1), pd.Timedelta(days=365.25 / 12)
N = 130


def dates(freq, start="2014-02-27", **options):
    return pd.date_range(start, periods=N, freq=freq, **options)


def spelt(times, pattern, kind=int):
    return pd.Index([kind(time.strftime(pattern)) for time in times])


def epidemiological_weeks():
    # A week runs from Sunday, and belongs to the year of its Wednesday.
    return pd.Index([100 * day.year + (day.day_of_year + 6) // 7 for day in dates("W-WED")])


QUARTERS = pd.period_range("1990Q3", periods=N, freq="Q")
CODES = {
    "YYYYMM": (spelt(dates("MS"), "%Y%m"), MONTH),
    "YYYYMM as floats": (spelt(dates("MS"), "%Y%m", float), MONTH),
    "YYYYMM nullable": (spelt(dates("MS"), "%Y%m").astype("Int32"), MONTH),
    "YYYYMM by quarter": (spelt(dates("QE"), "%Y%m"), 3 * MONTH),
    "YYYY.MM": (spelt(dates("MS"), "%Y.%m", float), MONTH),
    "YYYYQ": (spelt(QUARTERS, "%Y%q"), 3 * MONTH),
    "YYYYQQ": (spelt(QUARTERS, "%Y0%q"), 3 * MONTH),
    "YYYY.Q": (spelt(QUARTERS, "%Y.%q", float), 3 * MONTH),
    "YYYYH": (pd.Index([19501 + 10 * (j // 2) + j % 2 for j in range(N)]), 6 * MONTH),
    "YYYYWW": (spelt(dates("W"), "%G%V"), 7 * DAY),
    "YYYYWW from Sunday": (epidemiological_weeks(), 7 * DAY),
    "YYYYDDD": (spelt(dates("D", "2016-11-01"), "%Y%j"), DAY),
    "YYYYMMDD": (spelt(dates("D"), "%Y%m%d"), DAY),
    "YYYYMMDDHH": (spelt(dates("h"), "%Y%m%d%H"), DAY / 24),
    "YYYYMMDDHHMM": (spelt(dates("30min"), "%Y%m%d%H%M"), DAY / 48),
    "YYYYMMDDHHMMSS": (spelt(dates("s"), "%Y%m%d%H%M%S"), DAY / 86400),
}
GRIDS = {
    **CODES,
    **{freq: (dates(freq), MONTH) for freq in ("MS", "ME", "BME", "BMS", "WOM-1FRI")},
    "mid-month": (dates("MS") + 14 * DAY, MONTH),
    "month ends as numbers": (spelt(dates("ME"), "%Y%m%d"), MONTH),
    "quarter ends": (dates("QE"), 3 * MONTH),
    "years": (dates("YS", "1850"), 12 * MONTH),
    "four weeks": (dates("28D"), 28 * DAY),
    "quarters": (QUARTERS, 3 * MONTH),
    "old years": (pd.period_range("1200", periods=N, freq="Y"), 12 * MONTH),
    "weeks": (pd.period_range("2020", periods=N, freq="W"), 7 * DAY),
    "minutes": (pd.period_range("2020", periods=N, freq="min"), DAY / 1440),
    "zoned days": (dates("D", tz="Europe/Paris"), DAY),
    "zoned hours": (dates("h", "2014-10-24", tz="Europe/Paris"), DAY / 24),
    "zoned months": (dates("MS", tz="America/New_York"), MONTH),
    "converted days": (dates("D", tz="UTC").tz_convert("America/New_York"), DAY),
    "durations": (pd.to_timedelta(5 * np.arange(N), "ms"), pd.Timedelta(5, "ms")),
    "plain years": (pd.Index(1900 + np.arange(N)), None),
    "decimal years": (pd.Index(np.round(1990 + (np.arange(N) + 0.5) / 12, 2)), None),
    "tenths of years": (pd.Index(1990.1 + np.arange(N) / 10), None),
    "a count": (pd.Index(201501 + np.arange(N)), None),
    "nanoseconds": (pd.Index(1_700_000_000_000_000_000 + 3 * np.arange(N)), None),
}


@pytest.mark.parametrize("kind", GRIDS)
def test_times_on_a_grid_count_whole_steps(kind):
    labels, step = GRIDS[kind]
    for rows in (np.arange(N), np.delete(np.arange(N), [3, 4, 50, *range(70, 90)])):
        times, duration = times_of_rows(labels[rows])
        np.testing.assert_array_equal(times, rows)
        assert duration == step


def test_thinned_days_count_calendar_days_and_working_days_skip_weekends():
    labels = pd.date_range("2020", periods=900)[np.random.default_rng(0).random(900) < 0.35]
    times, duration = times_of_rows(labels)
    np.testing.assert_array_equal(times, (labels - labels[0]).days)
    assert duration == DAY
    working = pd.bdate_range("2020", periods=300)[np.random.default_rng(0).random(300) < 0.9]
    times, duration = times_of_rows(working)
    days = working.to_numpy().astype("datetime64[D]")
    np.testing.assert_array_equal(times, np.busday_count(days[0], days))
    assert duration == DAY * 7 / 5


def test_uneven_times_are_in_units_of_the_median_spacing():
    seconds = np.cumsum(np.random.default_rng(0).integers(1, 10**5, 50))
    median = np.median(np.diff(seconds))
    for labels, step in (
        (pd.Index(seconds), None),
        (pd.to_datetime(seconds, unit="s"), pd.Timedelta(seconds=median)),
    ):
        times, duration = times_of_rows(labels)
        np.testing.assert_allclose(times, (seconds - seconds[0]) / median)
        assert duration == step


@pytest.mark.parametrize(
    "labels",
    [
        [],
        [5],
        [3, 2, 1],
        [1, 1, 2],
        [1, np.nan, 7],
        [1, 2, np.inf],
        list("abc"),
        [(1, 2), (1, 5)],
        range(0, 9, 2),
    ],
    ids=str,
)
def test_other_labels_count_rows(labels):
    times, duration = times_of_rows(pd.Index(labels))
    assert times.tolist() == list(range(len(labels))) and duration is None


def line(labels, formula="y ~ trend()"):
    data = pd.DataFrame({"t": labels, "y": np.arange(len(labels), dtype=float)})
    return cps.RegressionChange.from_formula(formula, data, time="t")


@pytest.mark.parametrize("kind", CODES)
def test_numbers_that_spell_dates_give_an_even_trend_and_keep_their_labels(kind):
    labels, step = CODES[kind]
    result = pickle.loads(pickle.dumps(line(labels[:100]).fix([50])))
    np.testing.assert_allclose(result.predict({"t": labels[100:]}), np.arange(100, N))
    assert result.changes["first_after"].tolist() == [labels[50]]
    np.testing.assert_allclose(line(labels, "y ~ trend('days')").exog[:, 1], np.arange(N) * (step / DAY))


def test_one_year_of_months_goes_on_as_months_or_as_a_count():
    result = line(201501 + np.arange(12)).fix([])
    np.testing.assert_allclose(result.predict({"t": [201601, 201602]}), [12, 13])
    np.testing.assert_allclose(result.predict({"t": [201513, 201514]}), [12, 13])
    with pytest.raises(ValueError, match="written like 201403"):
        line(CODES["YYYYMM"][0]).fix([]).predict({"t": [203013]})


@pytest.mark.parametrize(
    "numbers",
    [20001 + 10 * np.arange(9), [201501, 201502, 201577, 201601], [1, 2, 9, 11], [1990.5, 1991.5, 1994.5]],
)
def test_other_numbers_keep_their_own_units(numbers):
    np.testing.assert_array_equal(line(numbers).exog[:, 1], np.subtract(numbers, numbers[0]))
