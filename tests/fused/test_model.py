"""FusedLasso as a user meets it: formulas, labels, options, the result and its pictures."""

import json
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from scipy import sparse

import cpstats as cps

NAMES = [f"nm{1100 + 2 * j}" for j in range(30)]


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(60, 30)), index=range(100, 160), columns=NAMES)
    return x.assign(y=7 + x @ np.repeat([0.0, 2.0, -1.0], 10) + rng.normal(size=60))


@pytest.fixture(scope="module")
def model(frame):
    return cps.FusedLasso.from_formula("y ~ .", frame)


@pytest.fixture(scope="module")
def result(model):
    return model.fit()


def test_changes_and_segments_are_labelled_by_column(frame, result):
    assert cps.detect("y ~ .", frame, model="fused").to_dict() == result.to_dict()
    assert result.changepoints.tolist() == [10, 20]
    assert result.changes["last_before"].tolist() == ["nm1118", "nm1138"]
    assert result.changes["first_after"].tolist() == ["nm1120", "nm1140"]
    assert result.segments[["start", "stop", "first", "last"]].iloc[2].tolist() == [
        20,
        30,
        "nm1140",
        "nm1158",
    ]
    assert result.params.index.tolist() == ["Intercept", *NAMES]
    assert result.profile.index.tolist() == NAMES
    np.testing.assert_allclose(result.shifts["coef"], [2, -3], atol=0.2)


def test_fix_is_least_squares_on_the_summed_columns(frame, model):
    sums = sm.add_constant(frame[NAMES].to_numpy().reshape(60, 3, 10).sum(axis=2))
    reference, fixed = sm.OLS(frame["y"], sums).fit(), model.fix([20, 10])
    np.testing.assert_allclose([fixed.params["Intercept"], *fixed.segments["coef"]], reference.params)
    pd.testing.assert_series_equal(fixed.resid, reference.resid, check_names=False)
    np.testing.assert_allclose(
        [fixed.llf, fixed.aic, fixed.bic], [reference.llf, reference.aic, reference.bic]
    )


def test_the_intercept_is_outside_the_order_and_the_penalty(frame, model):
    b, c, x = cp.Variable(30), cp.Variable(), frame[NAMES].to_numpy()
    loss = cp.sum_squares(frame["y"].to_numpy() - c - x @ b)
    cp.Problem(cp.Minimize(loss + 20 * cp.norm1(b) + 40 * cp.tv(b))).solve(cp.CLARABEL)
    np.testing.assert_allclose(model.fit("fl", l1=20, tv=40).params, [c.value, *b.value], atol=1e-4)
    inside = cps.FusedLasso(frame["y"].to_numpy(), np.insert(x, 4, 2.0, axis=1)).fit("fl", l1=20, tv=40)
    np.testing.assert_allclose(inside.params, np.insert(b.value, 4, c.value / 2), atol=1e-4)


def test_predict_matches_columns_by_name_and_keeps_labels(frame, result):
    new = frame.iloc[:3, ::-1].drop(columns="y")
    new.iloc[1, 5] = np.nan
    pd.testing.assert_series_equal(
        result.predict(new), result.fittedvalues.iloc[:3].mask([False, True, False])
    )
    with pytest.raises(ValueError, match="nm1100"):
        result.predict(new.drop(columns="nm1100"))


def test_the_identity_design_counts_dropped_rows_and_sorts_by_time():
    series = pd.DataFrame({"year": range(1950, 1990), "y": np.repeat([0.0, 5.0], 20)})
    series.loc[[3, 20], "y"] = np.nan
    with pytest.warns(cps.MissingDataWarning):
        model = cps.FusedLasso.from_formula("y ~ 1", series[::-1], time="year")
    for result in (model.fit("fl", tv=1), model.fit(), model.fix([20])):
        assert result.changes.iloc[0, :3].tolist() == [21, 1969, 1971]
        assert result.segments["nobs"].tolist() == [19, 19]
    with pytest.raises(ValueError, match="identity"):
        result.predict(series)


def test_a_sparse_design_drops_its_incomplete_rows_and_is_left_as_it_was(frame):
    x = frame[NAMES].to_numpy().copy()
    x[5, 7] = np.nan
    design = sparse.csr_matrix(x)
    with pytest.warns(cps.MissingDataWarning, match="1 of 60"):
        result = cps.FusedLasso(frame["y"], design).fit("fl", tv=30)
    complete = cps.FusedLasso(frame["y"].drop(105), np.delete(x, 5, axis=0)).fit("fl", tv=30)
    pd.testing.assert_series_equal(result.fittedvalues, complete.fittedvalues)
    np.testing.assert_array_equal(design.toarray(), x)
    design[2, 2] = np.inf
    with pytest.raises(ValueError, match="inf at row 102"):
        cps.FusedLasso(frame["y"], design)


def test_constraints_are_in_the_users_units_and_survive_auto(frame):
    model = cps.FusedLasso(1000 * frame["y"], frame[NAMES])
    result = model.fit(constraints=lambda b: [b >= 0, b <= 1500], folds=2)
    for fit in (result, result.select(1), pickle.loads(pickle.dumps(result))):
        assert fit.params.min() == 0
        assert fit.params.max() == pytest.approx(1500)
    assert result.settings["solver"] == "cvxpy"


def test_select_refits_at_another_count(model, result):
    other = result.select(n_changes=1)
    assert other.changepoints.tolist() == list(result.path.at[1, "changepoints"])
    assert other.params.equals(model.fix(other.changepoints).params)
    with pytest.raises(ValueError, match="n_changes=25"):
        result.select(25)


def test_a_result_is_immutable_picklable_and_plain(result):
    with pytest.raises(AttributeError):
        result.method = "fl"
    result.changepoints[0] = 3
    result.model.endog[0] = 1e9
    content = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert content["changepoints"] == [10, 20]
    assert pickle.loads(pickle.dumps(result)).to_dict() == content


def test_absent_figures_come_with_their_reason(result):
    with pytest.raises(AttributeError, match="same data chose"):
        _ = result.pvalues


def test_names_stay_text_in_html_latex_and_plots(frame):
    x = frame[NAMES].set_axis([rf"<b>$\x_{j}$" for j in range(30)], axis=1)
    result = cps.FusedLasso(frame["y"], x).fit(n_changes=2)
    assert "<b>" not in result.summary().as_html()
    assert r"\x_" not in result.summary().as_latex()
    for kind in ("paths", "profile"):
        ax = result.plot(kind, Figure().subplots())
        ax.figure.draw_without_rendering()
    assert r"<b>\$\x_0\$" in [label.get_text() for label in ax.get_xticklabels()]


def test_the_plots_show_the_results_numbers(model, result):
    ax = Figure().subplots()
    assert result.plot(ax=ax) is ax
    x, y = ax.lines[-1].get_data()
    assert x.tolist() == [-0.5, 9.5, 19.5, 29.5]
    np.testing.assert_allclose(y[:-1], model.fix(result.changepoints).segments["coef"])
    curve = result.plot("validation", Figure().subplots()).lines[0].get_xydata()
    np.testing.assert_allclose(curve, result.validation[["tv", "score"]])
    tv, last = result.plot("paths", Figure().subplots()).collections[0].get_segments()[-1][5]
    assert last == pytest.approx(model.fit("fl", tv=tv).params.iloc[-1])
    with pytest.raises(ValueError, match="tuned none"):
        model.fit("fl", tv=3).plot("validation")
    with pytest.raises(ValueError, match="Did you mean 'paths'"):
        result.plot("path")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "pelt"}, "choose from 'auto', 'fl'"),
        ({"method": "fl", "bandwidth": 3}, "no option 'bandwidth'"),
        ({"method": "flmf", "treshold": 3}, "Did you mean 'threshold'"),
        ({"method": "fl", "n_changes": 2}, "no option 'n_changes'"),
        ({"method": "fl", "tv": -1}, "tv must be"),
        ({"method": "fl", "tv": 1, "bound": 1}, "only one"),
        ({"method": "fl", "tv": 1, "penalty": "bic"}, "tv is given"),
        ({"method": "fl", "bound": 1, "l1": "auto"}, "bound is given"),
        ({"method": "fl", "penalty": "bic", "folds": 3}, "folds is for"),
        ({"method": "fl", "folds": 61}, "folds=61"),
        ({"method": "flmf", "bandwidth": 16}, "over half"),
        ({"method": "flmtf", "threshold": 1, "quantile": 0.9}, "choose the threshold"),
        ({"tv": 1, "n_changes": 2}, "already settles"),
        ({"n_changes": 2, "penalty": 3}, "only one"),
        ({"n_changes": 3, "min_size": 0.3}, "min_size=9"),
        ({"solver": "native", "constraints": lambda b: [b >= 0]}, "cannot take constraints"),
        ({"tv": 1, "constraints": lambda b: [b >= 1, b <= 0]}, "infeasible"),
        ({"bound": 1, "constraints": lambda b: [b[0] == 0, b[9] == 2]}, "infeasible"),
        ({"tv": 1, "constraints": lambda b: [cp.norm1(b) >= 1]}, "not convex"),
        ({"tv": 1, "constraints": lambda b: None}, "must return cvxpy constraints"),
    ],
)
def test_bad_options_are_refused_by_name(model, options, words):
    with pytest.raises(ValueError, match=words):
        model.fit(**options)


def test_bad_data_are_refused_by_name(frame, model):
    short = cps.FusedLasso(frame["y"].iloc[:3], frame[NAMES].iloc[:3])
    for call, words in [
        (lambda: cps.FusedLasso(frame), "one response"),
        (lambda: cps.FusedLasso.from_formula("y ~ nm1100", frame), "at least 2 ordered columns"),
        (lambda: cps.FusedLasso(frame["y"], sparse.eye_array(59)), "must match"),
        (lambda: cps.FusedLasso(1e200 * frame["y"]).fit(), "Rescale"),
        (lambda: model.fix([10, 30]), "from 1 to 29"),
        (lambda: short.fit(), "at least 4 rows"),
        (lambda: short.fit(tv=0), "do not identify"),
        (lambda: short.fix([5, 10, 15]), "do not identify"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()


def test_a_report_holds_the_changes_and_all_three_pictures(result, tmp_path):
    result.save_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "nm1120" in page
    assert page.count("<img") == 3
