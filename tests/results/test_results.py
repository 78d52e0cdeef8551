"""The result object, against statsmodels, SciPy and brute force."""

import itertools
import pickle
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import cpstats as cps

COV_TYPES = [
    *({"cov_type": name} for name in ("nonrobust", "HC0", "HC1", "HC2", "HC3")),
    {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}},
    {"cov_type": "HAC", "cov_kwds": {"maxlags": 0, "use_correction": True}},
]
SPANS = (slice(0, 35), slice(35, 90))


@pytest.fixture
def data():
    return cps.simulate.regression_change(90, [35], jump=3, ar=0.3, df=5)


def check_against(result, segment, terms, fit):
    limits = result.conf_int(0.1).loc[segment].loc[terms]
    np.testing.assert_allclose(limits, fit.conf_int(0.1), rtol=1e-8)
    for name in ("params", "bse", "pvalues"):
        np.testing.assert_allclose(getattr(result, name).loc[segment, terms], getattr(fit, name), rtol=1e-7)


@pytest.mark.parametrize("errors", COV_TYPES, ids=str)
def test_each_segment_is_statsmodels_ols(errors, data):
    regression = cps.RegressionChange.from_formula("y ~ .", data).fix([35], **errors)
    means, covariance = (model(data).fix([35], **errors) for model in (cps.MeanChange, cps.CovarianceChange))
    products = (data.y - data.y.mean()) * (data.x1 - data.x1.mean())
    for k, span in enumerate(SPANS):
        rows = data[span]
        fit = sm.OLS(rows.y, sm.add_constant(rows[["x1", "x2"]])).fit(**errors)
        check_against(regression, k, ["Intercept", "x1", "x2"], fit)
        np.testing.assert_allclose(regression.resid[span], fit.resid)
        np.testing.assert_allclose(regression.predict(rows, segment=k), fit.fittedvalues)
        check_against(means, k, ["x2"], sm.OLS(rows.x2, np.ones(len(rows))).fit(**errors))
        check_against(covariance, k, ["cov(y, x1)"], sm.OLS(products[span], np.ones(len(rows))).fit(**errors))


def test_the_likelihood_and_chow_test_are_those_of_the_interacted_model(data):
    x = sm.add_constant(data[["x1", "x2"]]).to_numpy()
    after = (np.arange(90) >= 35)[:, None]
    whole, split = sm.OLS(data.y, x).fit(), sm.OLS(data.y, np.hstack([x * ~after, x * after])).fit()
    result = cps.RegressionChange(data.y, x).fix([35])
    np.testing.assert_allclose([result.llf, result.aic, result.bic], [split.llf, split.aic, split.bic])
    np.testing.assert_allclose(
        result.changes.loc[0, ["statistic", "pvalue"]].tolist(), split.compare_f_test(whole)[:2]
    )
    assert list(result.params) == whole.model.exog_names


def test_covariances_precisions_and_their_likelihood(data):
    result, centred, llf = cps.CovarianceChange(data).fix([35]), (data - data.mean()).to_numpy(), 0
    for k, span in enumerate(SPANS):
        expected = centred[span].T @ centred[span] / len(centred[span])
        np.testing.assert_allclose(result.covariances[k], expected)
        np.testing.assert_allclose(result.precisions[k], np.linalg.inv(expected))
        llf += stats.multivariate_normal(cov=expected).logpdf(centred[span]).sum()
    assert result.llf == pytest.approx(llf)


def test_a_coefficient_that_a_segment_cannot_identify_is_nan(data):
    data.loc[:34, "x2"] = 0.0
    result = cps.RegressionChange.from_formula("y ~ .", data).fix([35])
    check_against(result, 0, ["Intercept", "x1"], sm.OLS(data.y[:35], sm.add_constant(data.x1[:35])).fit())
    assert result.params["x2"].isna().tolist() == [True, False]
    assert result.predict(data, segment=0).isna().tolist() == [False] * 35 + [True] * 55


def test_the_path_is_brute_force_and_select_follows_it():
    y = np.random.default_rng(3).normal(size=14)
    result = cps.MeanChange(y).fit("sn", n_changes=3, min_size=1, scale=1.0)

    def cost(points):
        return sum(part.var() * len(part) for part in np.split(y, points))

    for count in range(4):
        best = min(itertools.combinations(range(1, 14), count), key=lambda points: cost(list(points)))
        assert result.path.loc[count].tolist() == [pytest.approx(cost(list(best))), best]
        assert result.select(count).changepoints.tolist() == list(best)
    with pytest.raises(ValueError, match=r"fit\(n_changes=9\)"):
        result.select(9)


@pytest.mark.parametrize("points", [[0], [90], [5, 5], [2.5], ["2020-01-01"], [True]])
def test_fix_refuses_what_is_not_a_change_point(points, data):
    with pytest.raises(ValueError, match="change point"):
        cps.MeanChange(data).fix(points)


@pytest.mark.parametrize("model", ["mean", "regression", "covariance", "distribution"])
def test_a_result_survives_pickling_and_later_edits_of_the_data(model, data):
    formula = "y ~ x1 + np.exp(x2)" if model == "regression" else ". ~ 1"
    expected = cps.detect(formula, data.copy(), model=model, n_changes=1).to_dict()
    result = cps.detect(formula, data, model=model, n_changes=1)
    data.iloc[:, :] = 0.0
    assert pickle.loads(pickle.dumps(result)).to_dict() == expected == result.to_dict()


def test_a_result_cannot_be_changed(data):
    result = cps.MeanChange(data).fit("pelt")
    before = result.to_dict()
    with pytest.raises(AttributeError, match="cannot be changed"):
        result.changepoints = [1]
    with pytest.raises(ValueError, match="read-only"):
        result.model.endog[0] = 1
    params, points = result.params, result.changepoints
    params.iloc[:, :], points[:] = 0.0, 0
    result.settings["scale"].clear()
    assert result.to_dict() == before


def summary_lines(result):
    lines = str(result.summary()).splitlines()
    assert len(lines) <= 60 and max(map(len, lines)) <= 80, "\n".join(lines)
    return lines


@pytest.mark.filterwarnings("ignore::cpstats.AssumptionWarning")
def test_a_summary_stays_within_a_screen():
    wide = cps.simulate.mean_change(60, [30], p=5000, n_moving=20, jump=5).add_prefix(
        "a rather long column name "
    )
    assert "of 5,000" in "".join(summary_lines(cps.MeanChange(wide).fit(n_changes=1)))
    long = cps.simulate.mean_change(5010, range(10, 5010, 10), jump=12345)
    long.index = pd.date_range("2000", periods=5010)
    assert "of 500 changes" in "".join(summary_lines(cps.MeanChange(long).fit("pelt", n_changes=500)))
    few = cps.simulate.regression_change(90, [35], p=4, jump=4).rename(columns={"x2": "a rather long name"})
    few.index = pd.date_range("2000", periods=90, freq="s")
    text = "".join(summary_lines(cps.detect("y ~ .", few)))
    assert "2000-01-01 00:00:35" in text and "x4" in text


def test_names_stay_text_in_html_and_latex():
    name = "<b>a_1 & 5%"
    summary = cps.MeanChange(cps.simulate.mean_change(60, [30], jump=5).y.rename(name)).fit().summary()
    assert isinstance(summary, sm.iolib.summary.Summary)
    page = ElementTree.fromstring(f"<div>{summary._repr_html_()}</div>")
    assert name in [cell.text for cell in page.iter("th")]
    assert r"$<$b$>$a\_1 \& 5\%" in summary.as_latex()
    assert name in summary.as_csv()


def test_the_nile_changes_between_1898_and_1899():
    result = cps.detect("volume ~ 1", sm.datasets.nile.load_pandas().data, time="year")
    assert any(line.split()[:3] == ["28", "1898", "1899"] for line in summary_lines(result))


def test_the_charcoal_test_ranks_the_planted_coefficients_first():
    data = cps.simulate.regression_change(200, [80], p=20, n_moving=2, jump=3, dense=True)
    model = cps.RegressionChange.from_formula("y ~ .", data.iloc[:, ::-1])
    test = model.test("charcoal")
    assert set(test.ranking.index[:2]) == {"x1", "x2"}
    assert test.ranking.is_monotonic_decreasing and len(test.ranking) == 21
    assert {"x1", "x2"} <= set(str(test.summary()).split())
    assert model.test().ranking is None
