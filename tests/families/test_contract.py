"""What every family promises: the default, every search, the tables, the summary and the plots work."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from waiting_times import Waiting

import cpstats as cps
from cpstats.api import build_model
from cpstats.families.base import BaseFamily
from cpstats.families.table import FAMILIES
from cpstats.methods.searches import SEARCHES

N, AT = 120, 50
NAMES = [*FAMILIES, "custom", "waiting"]


@pytest.fixture(autouse=True)
def one_more_line_in_the_table(monkeypatch):
    monkeypatch.setitem(FAMILIES, "waiting", Waiting())
    yield
    pyplot.close("all")


def frame():
    """Return a positive response whose level, spread and slope all change at once."""
    rng, after = np.random.default_rng(0), np.arange(N) >= AT
    x = rng.uniform(1, 2, N)
    y = np.where(after, 30 * x, 1) * rng.gamma(8, size=N)
    return pd.DataFrame({"y": y, "x": x, "day": pd.date_range("2020-01-01", periods=N)})


def model_of(name):
    data = frame()
    if name == "custom":
        data = np.log(data.set_index("day")["y"])
        return cps.CustomChange(data, fit=np.mean, loss=lambda mean, rows: 8 * (rows - mean) ** 2)
    if name == "covariance":
        data["y"] *= np.random.default_rng(1).choice([-1, 1], N)
    formula = "y ~ x" if FAMILIES[name].takes_regressors else "y ~ 1"
    return build_model(formula, data, name, "day")


@pytest.mark.filterwarnings("ignore::cpstats.AssumptionWarning")
@pytest.mark.parametrize("method", ["auto", *SEARCHES])
@pytest.mark.parametrize("name", NAMES)
def test_every_search_places_the_change(name, method):
    few = {"n_intervals": 30} if method in ("wbs", "not") else {}
    result = model_of(name).fit(method, n_changes=1, min_size=15, **few)
    assert abs(result.changepoints[0] - AT) <= 3
    assert result.path.at[1, "changepoints"] == tuple(result.changepoints)


@pytest.mark.parametrize("name", NAMES)
def test_the_default_gives_tables_a_summary_and_pictures(name, tmp_path):
    model = model_of(name)
    result = model.fit()
    assert np.abs(result.changepoints - AT).max() <= 1
    change = result.changes.iloc[0]
    assert change["first_after"] == frame()["day"][change["position"]]
    assert result.segments["nobs"].sum() == N
    assert result.params.shape == result.bse.shape == (2, result.shifts.shape[1])
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["model"] == name
    assert str(change["first_after"].date()) in str(result.summary())
    assert model.test(draws=39).pvalue <= 0.05
    assert model.fix([AT]).segments["nobs"].tolist() == [AT, N - AT]
    if name != "custom":
        assert change["pvalue"] < 0.01 and change["lower"] <= AT <= change["upper"]
        np.testing.assert_allclose(result.fittedvalues + result.resid, model.endog)
        assert pickle.loads(pickle.dumps(result)).changes.equals(result.changes)
    for kind in ("auto", "series", "coefficients", "heatmap"):
        assert np.ravel(result.plot(kind))[0].has_data()
    result.save_report(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<figure>") >= 2


def test_the_new_family_has_its_own_estimates_and_refusals():
    y = frame()["y"]
    result = cps.detect("y ~ 1", frame(), model="waiting")
    np.testing.assert_allclose(result.params["y"], [1 / y[:AT].mean(), 1 / y[AT:].mean()])
    for formula, options, words in [
        ("I(-y) ~ 1", {}, "positive"),
        ("y ~ x", {}, "no regressors"),
        ("y ~ 1", {"method": "pelt", "l1": 1.0}, "l1 does not apply to a waiting model"),
        ("y ~ 1", {"method": "charcoal"}, "is for regression models"),
    ]:
        with pytest.raises(ValueError, match=words):
            cps.detect(formula, frame(), model="waiting", **options)


def test_an_unknown_or_unfinished_family_fails_loudly():
    with pytest.raises(ValueError, match=r"Unknown model 'wating'.*'waiting'"):
        cps.detect("y ~ 1", frame(), model="wating")
    with pytest.raises(TypeError, match="abstract"):
        type("Unfinished", (BaseFamily,), {"name": "unfinished"})()
