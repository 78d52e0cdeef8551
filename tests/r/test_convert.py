"""to_r and from_r, judged by R's own `identical` on objects that R made."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from r_support import needs

import cpstats as cps
from r_compat import from_r, to_r

pytestmark = pytest.mark.r


@pytest.mark.parametrize(
    "code",
    [
        "c(1.5, NA, Inf)",
        "c(1L, NA, -2147483647L)",
        "c(TRUE, NA, FALSE)",
        "c(TRUE, FALSE)",
        'c("a", NA, "NA", "", "d\\u00e9bit")',
        "c(1+2i, NA_complex_)",
        "c(a = 1, b = 2)",
        "numeric()",
        "integer()",
        "character()",
        "NULL",
        'factor(c("b", NA, "a"), levels = c("b", "a", "unused"))',
        'ordered(c("low", "high"), c("low", "high"))',
        'as.Date(c("1871-03-01", NA, "2500-01-01"))',
        'as.POSIXct(c("2024-03-31 03:30:00", NA), tz = "Europe/Paris")',
        'as.difftime(c(1.5, NA), units = "secs")',
        "matrix(1:6, 2)",
        "array(c(1.5, NA, 3:8), c(2, 2, 2))",
        'list(a = 1, b = list(c = "x", d = NULL))',
        "iris",
        "airquality",
        "mtcars",
        "iris[0, ]",
        "Nile",
        'data.frame(`a b` = 1:2, `stop("x")` = c("`", "\\"); q()"), check.names = FALSE)',
    ],
)
def test_round_trip_is_identical_in_r(code):
    r = needs()
    original = r(code)
    assert r["identical"](to_r(from_r(original)), original)[0]


def test_each_na_is_missing_and_keeps_its_type():
    r = needs()
    frame = from_r(
        r('data.frame(i = c(1L, NA), x = c(1, NA), b = c(TRUE, NA), s = c("NA", NA), f = factor(c("a", NA)))')
    )
    assert frame.isna().to_numpy().tolist() == [[False] * 5, [True] * 5]
    assert list(map(str, frame.dtypes)) == ["Int64", "float64", "boolean", "string", "category"]
    assert from_r(r('addNA(factor(c("a", NA)))')).isna().tolist() == [False, True]
    assert from_r(r("matrix(c(TRUE, NA), 1)")).tolist()[0][0] == 1


def test_a_ts_keeps_its_dates():
    r = needs()
    assert from_r(r("Nile")).index[[0, -1]].tolist() == [1871, 1970]
    assert str(from_r(r("UKgas")).index[1]) == "1960Q2"
    belts = from_r(r("Seatbelts"))
    assert str(belts.index[belts["law"].argmax()]) == "1983-02"
    for code in ("UKgas", "co2", "ts(1:9, start = c(3, 2), frequency = 7)", "uspop"):
        assert r["isTRUE"](r["all.equal"](to_r(from_r(r(code))), r(code)))[0], code
    months = pd.Series([1.0, 2, 3], pd.date_range("2020-11-30", periods=3, freq="ME"))
    assert list(r["start"](to_r(months))) == [2020, 11]
    assert (
        list(to_r(months.set_axis(pd.to_datetime(["2020-01-01", "2020-01-02", "2020-03-01"]))).names)[2]
        == "2020-03-01"
    )


def test_a_matrix_column_is_spread():
    frame = from_r(needs()("data.frame(y = 1:2, x = I(matrix(c(1.5, 2, 3, 4), 2)))"))
    assert frame.to_dict("list") == {"y": [1, 2], "x.1": [1.5, 2], "x.2": [3, 4]}


def test_the_users_converter_changes_nothing():
    r = needs()
    from rpy2.robjects import default_converter, numpy2ri

    air = r("airquality")
    expected = from_r(air)
    with (default_converter + numpy2ri.converter).context():
        pd.testing.assert_frame_equal(from_r(air), expected)
        pd.testing.assert_frame_equal(from_r(to_r(expected)), expected)


def test_large_integers_are_exact_or_refused():
    needs()
    assert list(to_r([2**31, -(2**31)])) == [2.0**31, -(2.0**31)]
    with pytest.raises(ValueError, match="no exact form"):
        to_r([2**53 + 1])


def test_a_result_works_with_strucchange():
    r = needs("strucchange")
    model = cps.MeanChange(from_r(r("Nile")))
    converted = to_r(model.fit("sn", n_changes=1))
    assert list(r("strucchange::breakdates")(converted)) == [1898]
    assert list(r["table"](r("strucchange::breakfactor")(converted))) == [28, 72]
    assert from_r(r["coef"](converted)).loc["29 - 100"].item() == pytest.approx(r("mean(Nile[29:100])")[0])
    assert from_r(converted.rx2("changes"))["first_after"].tolist() == [1899]
    assert from_r(converted).tolist() == [28]
    assert "75.93" in str(to_r(model.test("supf")))
    assert from_r(to_r(cps.FusedLasso(np.repeat([0.0, 4], 5)).fit("fl", tv=1.0))).tolist() == [5]


def test_no_break_is_na_in_r_and_empty_in_python():
    r = needs("strucchange")
    none = to_r(cps.MeanChange(np.arange(9.0)).fix([]))
    assert r["identical"](none.rx2("breakpoints"), r("NA_integer_"))[0]
    assert from_r(none).tolist() == []
    assert from_r(r("strucchange::breakpoints(rep(1:2, 20) ~ 1)")).tolist() == []
    assert from_r(r("strucchange::breakpoints(Nile ~ 1)")).tolist() == [28]


@pytest.mark.parametrize(
    ("package", "code", "expected"),
    [
        ("changepoint", "changepoint::cpt.mean(rep(c(0, 9), c(12, 20)))", [12]),
        ("changepoint", "changepoint::cpt.mean(rep(0:1, 20))", []),
        ("changepoints", "changepoints::DP.univar(rep(c(0, 9), c(12, 20)), 5, 2)", [12]),
        ("changepoints", "changepoints::DP.univar(rep(0:1, 20), 5, 2)", []),
        (
            "InspectChangepoint",
            "x <- outer(1:3, 1:40, function(j, t) sin(j * t^2) + 9 * (t > 12))\n"
            "InspectChangepoint::inspect(x, threshold = 9)",
            [12],
        ),
    ],
)
def test_other_packages_fits(package, code, expected):
    assert from_r(needs(package)(code)).tolist() == expected


def test_what_has_no_counterpart_is_refused():
    r = needs()
    for code in ("y ~ x", "mean", "quote(stop('run'))"):
        with pytest.raises(ValueError, match="cannot convert"):
            from_r(r(code))
    with pytest.raises(ValueError, match="rpy2 object"):
        from_r("Nile")
    with pytest.raises(ValueError, match="cannot convert a set"):
        to_r({1})
    with pytest.raises(ValueError, match="reset_index"):
        to_r(pd.DataFrame({"y": [1, 2]}, ["a", "a"]))


def test_a_child_process_still_works_once_r_has_started():
    needs("base")
    assert subprocess.run([sys.executable, "-c", "import ssl, ctypes"]).returncode == 0
