"""Tables of other libraries give the answers that the same pandas frame does."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import cpstats as cps

N = 60
KINDS = {
    "dict of lists": lambda frame: frame.to_dict("list"),
    "dict of polars": lambda frame: pl.from_pandas(frame).to_dict(),
    "dict of Arrow": lambda frame: {name: pa.array(column) for name, column in frame.items()},
    "records": lambda frame: frame.to_records(index=False),
    "polars": pl.from_pandas,
    "lazy polars": lambda frame: pl.from_pandas(frame).lazy(),
    "polars categories": lambda frame: pl.from_pandas(frame).cast({pl.String: pl.Categorical}),
    "Arrow": pa.Table.from_pandas,
    "Arrow batch": pa.RecordBatch.from_pandas,
    "xarray": xr.Dataset.from_dataframe,
}


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(N, 3)), columns=list("yxz"))
    frame["y"] += 9.0 * (np.arange(N) >= 30)
    return frame.assign(g=["b", "a"] * (N // 2), t=pd.date_range("2020", periods=N)[::-1])


@pytest.mark.parametrize("kind", KINDS)
def test_each_entry_point_takes_it(kind, frame):
    convert = KINDS[kind]
    for call, data in (
        (lambda data: cps.detect("y ~ x + g + trend()", data, time="t", n_changes=1).params, frame),
        (lambda data: cps.detect_by("y ~ 1", data, "g", time="t").changes, frame),
        (lambda data: cps.detect_nodewise(data, time="t").changes, frame.drop(columns="g")),
        (lambda data: cps.FusedLasso.from_formula("y ~ x + z", data).fix([1]).predict(data), frame),
        (lambda data: cps.RegressionChange.from_formula("y ~ x * g", frame).fix([30]).predict(data), frame),
        (lambda data: cps.MeanChange.from_formula("y ~ 1", frame).fix([30]).predict(data), frame),
        (lambda data: cps.RegressionChange(frame.y, data).fix([]).predict(data), frame[["x", "z"]]),
    ):
        ours, expected = (pd.DataFrame(call(given)).astype(str) for given in (convert(data), data))
        assert ours.to_dict() == expected.to_dict()


def test_gaps_dates_and_enums_of_polars(frame):
    data = pl.from_pandas(frame).with_columns(
        pl.col("t").dt.date(),
        pl.col("g").cast(pl.Enum(["b", "a"])),
        k=pl.Series([None, *np.arange(N - 1) % 2], dtype=pl.Int8),
        b=pl.Series([True, None, False] * (N // 3)),
    )
    with pytest.warns(cps.MissingDataWarning, match="21 of 60"):
        result = cps.RegressionChange.from_formula("y ~ g + C(k) + C(b)", data, time="t").fix([])
    assert list(result.params) == ["Intercept", "g[T.a]", "C(k)[T.1]", "C(b)[T.True]"]
    assert isinstance(result.resid.index, pd.DatetimeIndex)


def test_an_xarray_series_keeps_its_dates(frame):
    dates = pd.date_range("2020", periods=N, name="time")
    series = xr.DataArray(frame.y.to_numpy(), {"time": dates}, name="heat").assign_coords(lat=50.0)
    for result in (
        cps.detect(". ~ 1", series),
        cps.detect("heat ~ 1", series, time="time"),
        cps.MeanChange(series).fit(),
    ):
        assert result.changes["first_after"].tolist() == [dates[30]]
        assert list(result.params) == ["heat"]
    model = cps.RegressionChange.from_formula("heat ~ C(time.dt.month)", series)
    np.testing.assert_array_equal(model.exog[:, 1], dates.month == 2)
    np.testing.assert_allclose(model.fix([]).predict(series), model.fix([]).fittedvalues)


def test_a_second_dimension_is_columns_or_groups_and_never_more_rows(frame):
    coords = {"site": list("yxz"), "time": pd.date_range("2020", periods=N)}
    cube = xr.DataArray(frame[list("yxz")].to_numpy().T, coords, name="heat")
    np.testing.assert_array_equal(
        cps.MeanChange.from_formula(". ~ 1", cube, "time").endog, frame[list("yxz")]
    )
    changes = cps.detect_by("heat ~ 1", cube, "site", time="time").changes
    assert changes[["site", "position"]].to_numpy().tolist() == [["y", 30]]
    with pytest.raises(ValueError, match="dimensions 'site', 'time'"):
        cps.detect("heat ~ 1", cube.to_dataset())


def test_what_is_no_table_is_refused():
    with pytest.raises(ValueError, match=r"named columns.*ndarray"):
        cps.detect("y ~ 1", np.zeros((9, 2)))
    with pytest.raises(ValueError, match="one length"):
        cps.detect("y ~ 1", {"y": [1, 2, 3], "x": [1, 2]})
