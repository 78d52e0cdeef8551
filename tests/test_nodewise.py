"""detect_nodewise against one charcoal regression for each column."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num
from scipy import stats
from scipy.signal import lfilter

import cpstats as cps


@pytest.fixture(scope="module")
def network():
    """From row 120 on, column c depends on column h."""
    values = np.random.default_rng(0).normal(size=(300, 10))
    values[:, 1:] += 0.5 * values[:, :-1]
    values[120:, 2] += 1.5 * values[120:, 7]
    return pd.DataFrame(values * 10.0 ** np.arange(10) + 5, columns=list("abcdefghij"))


def alone(frame, column):
    return cps.RegressionChange(frame[column], frame.drop(columns=column).assign(const=1.0))


def assert_equals_separate_fits(frame, table):
    for row in table.itertuples():
        model = alone(frame, row.column)
        test = model.test("charcoal")
        assert row.statistic == pytest.approx(test.statistic, rel=1e-6)
        assert row.position == test.position
        assert row.pvalue == pytest.approx(test.pvalue, abs=0.07)
        ranking = model.fit("charcoal", n_changes=1, burn_in=0.05).ranking.iloc[0].drop("const")
        assert row.partners == tuple(ranking[ranking > 2].nlargest(5).index)


def test_each_row_equals_that_column_s_own_regression(network):
    table = cps.detect_nodewise(network).changes
    assert list(table["column"]) == list(network.columns)
    assert_equals_separate_fits(network, table)


def test_determined_columns_are_reported_and_the_rest_are_right(network):
    frame = network.assign(total=network["a"] + network["b"], flat=3.0, late=np.arange(300.0) >= 200)
    with pytest.warns(cps.CpstatsWarning, match="'a', 'b', 'total', 'flat'"):
        batch = cps.detect_nodewise(frame)
    assert list(batch.groups.query("error != ''")["column"]) == ["a", "b", "total", "flat"]
    assert_equals_separate_fits(frame.assign(flat=0.0), batch.changes.query("column != 'late'"))


def test_the_new_link_is_dated_and_named(network):
    frame = network.assign(day=pd.date_range("2020-01-01", periods=300))
    frame.loc[[5, 6], "a"] = np.nan
    with pytest.warns(cps.MissingDataWarning):
        batch = cps.detect_nodewise(frame.sample(frac=1, random_state=0), time="day", alpha=1e-4)
    row = batch.changes.set_index("column").loc["c"]
    assert abs(row["position"] - 120) <= 4 and row["partners"][0] == "h"
    assert list(row[["last_before", "first_after"]]) == list(frame["day"][row["position"] - 1 :][:2])
    assert len(batch.changes) < 10 == len(batch.groups)
    assert (batch.changes["group_pvalue_adjusted"] <= 1e-4).all()
    assert "2020-0" in str(pickle.loads(pickle.dumps(batch)).summary())


@pytest.mark.filterwarnings("ignore::cpstats.AssumptionWarning")
@pytest.mark.parametrize(("n", "p"), [(60, 3), (30, 12)])
def test_pvalues_are_uniform_where_nothing_changes(n, p):
    rng = np.random.default_rng(1)
    frames = (rng.normal(size=(n, p)) + rng.normal(size=(n, 1)) for _ in range(100))
    pvalues = [cps.detect_nodewise(x, draws=199, seed=i).changes["pvalue"][0] for i, x in enumerate(frames)]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.005


def test_autocorrelation_is_warned_of():
    values = lfilter([1], [1, -0.6], np.random.default_rng(2).normal(size=(300, 6)), axis=0)
    with pytest.warns(cps.AssumptionWarning, match="autocorrelated"):
        cps.detect_nodewise(values)


def test_a_dask_cluster_gives_the_answer_of_one_process(network):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config("dask"),
    ):
        remote = cps.detect_nodewise(network, n_jobs=2).changes
    pd.testing.assert_frame_equal(remote, cps.detect_nodewise(network).changes)


def test_refusals(network):
    for data, options, words in [
        (network[:9], {}, "more rows than the rank"),
        (network[["a"]], {}, "at least two columns"),
        (network.assign(name="x"), {}, "name"),
        (np.random.default_rng(3).dirichlet(np.ones(4), 50), {}, "shares of a total"),
        (network, {"draws": 10}, "at least 50"),
        (network, {"alpha": 2}, "alpha"),
        (network.to_numpy(), {"time": "day"}, "DataFrame"),
    ]:
        with pytest.raises(ValueError, match=words):
            cps.detect_nodewise(data, **options)


def test_the_picture_spans_all_the_dates():
    frame = pd.DataFrame(
        np.random.default_rng(0).normal(size=(200, 4)), pd.date_range("2020-01-01", periods=200)
    )
    low, high = cps.detect_nodewise(frame).plot().get_xlim()
    assert low <= date2num(frame.index[0]) < date2num(frame.index[-1]) <= high
