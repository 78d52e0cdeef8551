"""Fixed terms, weights, offsets and ties, against statsmodels and brute force."""

import itertools
import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import cpstats as cps
from cpstats.methods.searches import SEARCHES

pytestmark = pytest.mark.filterwarnings("ignore::cpstats.AssumptionWarning")


def frame(seed=0, n=120, jump=2.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"t": np.arange(n) + 1900, "x": rng.normal(size=n), "w": rng.uniform(0.3, 4, n)})
    data["z"], data["after"] = rng.normal(size=n).cumsum(), 1.0 * (np.arange(n) >= n * 7 // 12)
    noise = rng.normal(size=n) / np.sqrt(data["w"])
    return data.assign(y=data["x"] * (1 + jump * data["after"]) + 0.5 * data["z"] + noise)


def panel(seed=0, firms=10, slope=0.0, level=0.0):
    rng, n = np.random.default_rng(seed), 40 * firms
    data = pd.DataFrame(
        {"firm": np.repeat(np.arange(firms), 40), "year": np.tile(np.arange(1980, 2020), firms)}
    )
    data["x"], data["after"] = rng.normal(size=n) + data["firm"] % 3, 1.0 * (data["year"] >= 2005)
    y = data["firm"] + (1 + slope * data["after"]) * data["x"] + level * data["after"]
    return data.assign(y=y + np.tile(rng.normal(size=40), firms) + rng.normal(size=n))


def joint_rss(y, x, fixed, points):
    segment = np.searchsorted(points, np.arange(len(y)), side="right")
    z = np.hstack([*(x * (segment == k)[:, None] for k in range(len(points) + 1)), fixed])
    return ((y - z @ np.linalg.lstsq(z, y, rcond=None)[0]) ** 2).sum()


@pytest.mark.parametrize("cov", [("nonrobust", None), ("HC1", None), ("HC3", None), ("HAC", {"maxlags": 3})])
def test_a_partial_weighted_model_equals_one_regression_in_statsmodels(cov):
    data = frame()
    model = cps.RegressionChange.from_formula("y ~ x", data, fixed="z", weights="w")
    result = model.fix([70], cov_type=cov[0], cov_kwds=cov[1])
    direct = smf.wls("y ~ 0 + C(after) + C(after):x + z", data, weights=data["w"]).fit(
        cov_type=cov[0], cov_kwds=cov[1]
    )
    order = [[0, 2, 4], [1, 3, 4]]
    for ours, theirs in (
        (result.params, direct.params),
        (result.bse, direct.bse),
        (result.pvalues, direct.pvalues),
    ):
        assert ours.to_numpy() == pytest.approx(theirs.to_numpy()[order])
    assert result.llf == pytest.approx(direct.llf)
    assert result.bic == pytest.approx(direct.bic)
    assert result.shifts["z"].tolist() == [0]
    assert result.predict(data.tail(3)).to_numpy() == pytest.approx(direct.fittedvalues.tail(3))
    f, p, _ = direct.model.fit().compare_f_test(smf.wls("y ~ x + z", data, weights=data["w"]).fit())
    assert result.changes[["statistic", "pvalue"]].iloc[0].tolist() == pytest.approx([f, p])


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC2"])
def test_weighted_segments_are_separate_regressions(cov_type):
    data = frame()
    result = cps.RegressionChange(data["y"], sm.add_constant(data[["x"]]), weights=data["w"]).fix(
        [70], cov_type=cov_type
    )
    direct = smf.wls("y ~ x", data[70:], weights=data["w"][70:]).fit(cov_type=cov_type)
    assert result.conf_int().loc[1].to_numpy() == pytest.approx(direct.conf_int().to_numpy())


def test_the_exact_search_reaches_the_best_pair_of_changes():
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x, fixed, y = (
            np.column_stack([np.ones(32), rng.normal(size=32)]),
            rng.normal(size=(32, 2)).cumsum(0),
            rng.normal(size=32),
        )
        pairs = [(a, b) for a, b in itertools.combinations(range(4, 29), 2) if b - a >= 4]
        result = cps.RegressionChange(y, x, fixed=fixed).fit("sn", n_changes=2, min_size=4)
        assert tuple(result.changepoints) == min(pairs, key=lambda pair: joint_rss(y, x, fixed, pair))
        assert result.select(1).changepoints == min(range(4, 29), key=lambda at: joint_rss(y, x, fixed, [at]))


@pytest.mark.parametrize("method", ["auto", *SEARCHES])
def test_every_search_sees_a_shift_that_a_covariate_hides(method):
    rng = np.random.default_rng(1)
    x = 4 * (np.arange(200) >= 60) + rng.normal(size=200)
    data = pd.DataFrame({"x": x, "y": 2 * x + 3 * (np.arange(200) >= 140) + rng.normal(size=200)})
    result = cps.detect("y ~ 1", data, fixed="x", method=method)
    assert result.changepoints == pytest.approx([140], abs=2)
    assert result.changes["pvalue"].iloc[0] < 1e-6
    assert result.shifts.iloc[0].tolist() == pytest.approx([3, 0], abs=0.4)


@pytest.mark.parametrize("penalty", ["cv", "schwarz", 25.0])
def test_every_way_to_settle_the_count(penalty):
    result = cps.detect("y ~ x", frame(3), method="sn", penalty=penalty, min_size=10, fixed="z", weights="w")
    assert result.changepoints == pytest.approx([70], abs=3)


def test_a_fixed_intercept_and_a_list_of_terms():
    data = frame()
    result = cps.detect("y ~ x", data, fixed=["1", "z"], n_changes=1)
    direct = smf.ols("y ~ z + C(after):x", data.assign(after=np.arange(120) >= result.changepoints[0])).fit()
    assert result.params["Intercept"].tolist() == pytest.approx([direct.params["Intercept"]] * 2)


def test_a_mean_beside_covariates_predicts_from_them_alone():
    data = frame()
    result = cps.MeanChange(data["y"], fixed=data[["x", "z"]]).fix([70])
    assert result.predict(data[["z", "x"]][-3:]).tolist() == pytest.approx(result.fittedvalues[-3:])


def test_an_offset_is_taken_from_the_response():
    data = frame()
    ours = cps.detect("y ~ x + offset(0.5 * z)", data, method="sn", n_changes=1)
    plain = cps.detect("I(y - 0.5 * z) ~ x", data, method="sn", n_changes=1)
    pd.testing.assert_frame_equal(ours.params, plain.params)
    assert ours.predict(data[:4]).to_numpy() == pytest.approx(plain.predict(data[:4]) + 0.5 * data["z"][:4])


def test_whole_weights_equal_repeated_rows():
    data = frame().assign(w=np.arange(120) % 3 + 1)
    weighted = cps.detect("y ~ x", data, time="t", weights="w", method="sn", n_changes=2, min_size=8)
    repeated = cps.detect(
        "y ~ x",
        data.loc[data.index.repeat(data["w"])],
        time="t",
        ties="pool",
        method="sn",
        n_changes=2,
        min_size=8,
    )
    assert weighted.changes["first_after"].tolist() == repeated.changes["first_after"].tolist()
    pd.testing.assert_frame_equal(weighted.params, repeated.params)


def test_weights_follow_their_rows_through_sorting_and_have_no_unit():
    data = frame()
    shuffled = data.sample(frac=1, random_state=0)
    named, given = (
        cps.detect("y ~ x + z", data, time="t", weights="w"),
        cps.detect("y ~ x + z", shuffled, time="t", weights=1e6 * shuffled["w"].to_numpy()),
    )
    pd.testing.assert_frame_equal(named.changes, given.changes, rtol=1e-4)


def test_weights_on_a_walk_make_no_changes():
    def is_cut(seed):
        rng = np.random.default_rng(seed)
        sd = rng.choice([0.3, 4.0], 250)
        return (
            len(
                cps.MeanChange(
                    0.4 * rng.normal(size=250).cumsum() + sd * rng.normal(size=250), weights=sd**-2
                )
                .fit()
                .changepoints
            )
            > 0
        )

    assert sum(map(is_cut, range(20))) <= 3


@pytest.mark.parametrize("method", ["auto", "pelt"])
def test_several_weighted_columns(method):
    rng = np.random.default_rng(0)
    sd = rng.choice([0.3, 4.0], 200)
    y = np.outer(np.arange(200) >= 120, [1, 0, 0]) + sd[:, None] * rng.normal(size=(200, 3))
    result = cps.MeanChange(y, weights=sd**-2).fit(method)
    assert result.changepoints == pytest.approx([120], abs=4)
    assert result.params.iloc[1].tolist() == pytest.approx(
        np.average(y[result.changepoints[0] :], 0, sd[result.changepoints[0] :] ** -2)
    )
    assert (result.shifts.iloc[0] != 0).tolist() == [True, False, False]


@pytest.mark.parametrize("method", ["auto", "dcdp"])
def test_weights_with_more_columns_than_rows(method):
    rng = np.random.default_rng(0)
    x, sd = rng.normal(size=(120, 130)), rng.choice([0.3, 1.0], 120)
    y = 3 * x[:, :2].sum(axis=1) * np.where(np.arange(120) < 70, 1, -1) + sd * rng.normal(size=120)
    result = cps.RegressionChange(y, x, weights=sd**-2).fit(method)
    assert result.changepoints == pytest.approx([70], abs=2)
    assert result.params.iloc[:, 0].tolist() == pytest.approx([3, -3], abs=0.3)


def test_min_shift_leaves_a_small_change_in_the_fit():
    data = frame(n=240, jump=0)
    data["y"] += np.repeat([0, 2, 9], 80)
    result = cps.detect("y ~ 1", data, fixed="x + z", min_shift=4)
    assert result.changepoints.tolist() == [160]
    assert result.shifts["Intercept"].iloc[0] == pytest.approx(7, abs=0.5)
    assert result.resid.std() < 1


@pytest.mark.parametrize("firms", [10, 60])
def test_a_panel_equals_the_regression_on_dummies_with_errors_clustered_by_time(firms):
    data = panel(firms=firms, slope=1).sort_values("year", kind="stable")
    model = cps.RegressionChange.from_formula("y ~ x", data, time="year", ties="pool", fixed="C(firm)")
    result, direct = model.fix(first_after=[2005]), smf.ols("y ~ C(after):x + after + C(firm)", data).fit()
    names, slopes = [f"C(firm)[T.{k}]" for k in (1, firms - 1)], ["C(after)[0.0]:x", "C(after)[1.0]:x"]
    assert result.params[names].iloc[0].tolist() == pytest.approx(direct.params[names])
    assert result.bse[names].iloc[0].tolist() == pytest.approx(direct.bse[names])
    assert result.bse["x"].tolist() == pytest.approx(direct.bse[slopes])
    assert result.predict(data.tail(5)).to_numpy() == pytest.approx(direct.fittedvalues.tail(5))
    clustered = direct.model.fit(
        cov_type="cluster", cov_kwds={"groups": data["year"], "use_correction": False}
    )
    assert model.fix(first_after=[2005], cov_type="HC0").bse["x"].tolist() == pytest.approx(
        clustered.bse[slopes]
    )
    with pytest.raises(ValueError, match="firm"):
        result.predict(data.tail(1).assign(firm=999))


@pytest.mark.parametrize("method", ["auto", "pelt", "binseg"])
@pytest.mark.parametrize("change", [{"slope": 1.5}, {"level": 4}])
def test_a_panel_breaks_between_two_times(method, change):
    data = panel(2, 40, **change).sample(frac=0.8, random_state=0)
    result = cps.detect("y ~ x", data, time="year", ties="pool", fixed="C(firm)", method=method)
    assert result.changes["first_after"].tolist() == [2005]
    assert result.changepoints == (data["year"] < 2005).sum()
    assert result.changes["pvalue"].iloc[0] < 0.001


@pytest.mark.parametrize("method", ["auto", "pelt"])
def test_shocks_that_a_time_shares_are_no_changes(method):
    options = {"time": "year", "ties": "pool", "fixed": "C(firm)", "method": method}
    assert sum(len(cps.detect("y ~ x", panel(seed), **options).changepoints) > 0 for seed in range(20)) <= 3


@pytest.mark.parametrize("ties", ["pool", "raise"])
def test_the_effects_of_firms_that_come_and_go_do_not_take_up_a_break(ties):
    def found(seed, jump):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame({"firm": np.repeat(np.arange(100), 10)})
        data["t"] = (rng.integers(-9, 40, (100, 1)) + np.arange(10)).ravel()
        data["y"] = rng.normal(size=100)[data["firm"]] + jump * (data["t"] >= 25) + rng.normal(size=1000)
        data = data[data["t"].between(0, 39)].sample(frac=1, random_state=0).sort_values("t")
        result = cps.detect("y ~ 1", data, time="t" if ties == "pool" else None, ties=ties, fixed="C(firm)")
        return data["t"].iloc[result.changepoints + 2].tolist()

    assert sum(found(seed, 2) == [25] for seed in range(10)) >= 8
    assert sum(found(seed, 0) == [] for seed in range(10)) >= 8


def test_a_dropped_row_leaves_the_position_at_the_start_of_its_time():
    data = panel(level=8)
    data.loc[(data["year"] == 2005) & (data["firm"] == 0), "y"] = np.nan
    with pytest.warns(cps.MissingDataWarning):
        model = cps.RegressionChange.from_formula("y ~ x", data, time="year", ties="pool", fixed="C(firm)")
    assert (model.fit().changepoints.tolist(), model.test().position) == ([250], 250)


def test_a_trend_reports_its_jump_and_slopes():
    t = np.arange(100)
    data = pd.DataFrame({"year": 1900 + t, "y": 0.1 * t + (t >= 60) * (5 + 0.3 * (t - 60)), "w": 1 + t % 2})
    data["y"] += 0.01 * np.random.default_rng(0).normal(size=100)
    for formula, weights in itertools.product(["y ~ trend()", "y ~ year"], [None, "w"]):
        result = cps.detect(formula, data, time="year", weights=weights)
        assert result.shifts.to_numpy() == pytest.approx(np.array([[5, 0.3]]), abs=0.02)
        assert "jump +5" in str(result.summary())


@pytest.mark.parametrize(
    ("times", "label"),
    [
        (np.arange(1900, 1940), 1925),
        (np.arange(1900, 1940), 1924.5),
        (pd.date_range("2020-01-01", periods=40, freq="MS"), "2022-02"),
        (pd.date_range("2020-01-01", periods=40, freq="MS", tz="Europe/Paris"), "2022-01-15"),
        (pd.date_range("1900-01-01", periods=40, freq="YE"), 1925),
        (pd.period_range("2000Q1", periods=40, freq="Q"), "2006Q2"),
        (pd.Categorical([f"s{k}" for k in range(40)], [f"s{k}" for k in range(40)], ordered=True), "s25"),
    ],
)
def test_known_changes_by_label(times, label):
    data = pd.DataFrame({"t": times, "y": np.random.default_rng(0).normal(size=40)})
    assert cps.MeanChange.from_formula("y ~ 1", data, time="t").fix(first_after=[label]).changepoints == [25]
    assert cps.FusedLasso.from_formula("y ~ 1", data, time="t").fix(first_after=[label]).changepoints == [25]
    custom = cps.CustomChange(
        data, time="t", fit=lambda rows: rows["y"].mean(), loss=lambda m, rows: (rows["y"] - m) ** 2
    )
    assert custom.fix(first_after=label).changepoints == [25]


def test_a_result_can_be_pickled_and_serialised():
    data = panel(firms=40, slope=2)
    result = cps.detect("y ~ x", data, time="year", ties="pool", fixed="C(firm)")
    again = pickle.loads(pickle.dumps(result))
    pd.testing.assert_series_equal(again.predict(data[:3]), result.predict(data[:3]))
    settings = json.loads(json.dumps(again.to_dict()))["settings"]
    assert (settings["fixed"], settings["ties"]) == (["C(firm)"], "pool")
    assert result.select(2).changepoints % 40 == pytest.approx(0)


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ x", {"fixed": "x + z"}, "'x' is both fixed and changing"),
        ("y ~ 1", {"fixed": "1"}, "both fixed and changing"),
        ("y ~ x", {"fixed": "zz"}, "Unknown column 'zz'"),
        ("y ~ x", {"fixed": np.ones(120)}, "fixed must be terms"),
        ("y ~ x", {"weights": "x"}, "weights cannot be negative"),
        ("y ~ x", {"weights": "ww"}, "Did you mean 'w'"),
        ("y ~ x", {"weights": [1, 2]}, "one value for each"),
        ("y ~ x", {"exposure": "w"}, "exposure needs a family"),
        ("y ~ x", {"ties": "pool"}, "needs time="),
        ("y ~ x", {"ties": "pooled"}, "Did you mean 'pool'"),
        ("y ~ x", {"time": "after"}, "ties='pool'"),
        ("y ~ lag(y)", {"time": "after", "ties": "pool"}, "lag.. is not defined"),
        ("y ~ x", {"fixed": "z", "method": "dcdp"}, "'dcdp' is for plain .* with fixed="),
        ("y ~ x", {"fixed": "z", "method": "pelt", "l1": 1}, "l1 does not apply"),
        ("y ~ x", {"fixed": "z", "min_shift": 1}, "only the level changes"),
        ("y + x ~ 1", {"fixed": "z"}, "one response"),
        ("y ~ 1", {"weights": "w", "model": "covariance"}, "weights= applies to a mean or a regression"),
        ("y ~ 1", {"weights": "w", "model": "fused"}, "not to the fused lasso"),
        ("y ~ 1", {"weights": "w", "missing": "available"}, "complete rows"),
        ("y ~ x", {"weight": "w"}, "Did you mean 'weights'"),
        ("y ~ x", {"continous": True}, "Did you mean 'continuous'"),
        ("y ~ x", {"breaks": 2}, "R's name. Use n_changes"),
        ("y ~ x", {"h": 0.15}, "min_size"),
        ("y ~ x", {"psi": 3}, "continuous=True"),
    ],
)
def test_bad_requests_name_their_cause(formula, options, words):
    with pytest.raises(ValueError, match=words):
        cps.detect(formula, frame(), **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"first_after": [2050]}, "outside the data"),
        ({"first_after": [1980]}, "outside the data"),
        ({"first_after": ["soon"]}, "times like 1980"),
        ({"first_after": [2000, 2000]}, "without rows"),
        ({"changepoints": [15]}, "splits the rows of one time"),
        ({"changepoints": [20], "first_after": [2000]}, "either"),
        ({"changepoints": [20], "cov_type": "HC3"}, "single rows"),
    ],
)
def test_bad_known_changes_name_their_cause(options, words):
    with pytest.raises(ValueError, match=words):
        cps.MeanChange.from_formula("y ~ 1", panel(), time="year", ties="pool").fix(**options)
