"""Sequential tests and supF against statsmodels, the published tables and simulation. tests/r has mbreaks."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter

import cpstats as cps
from cpstats.methods.bai_perron import _any_of
from cpstats.methods.robust_split import Split, plain_models, standardised
from cpstats.methods.supf import supf_tail


def frame(seed=0, n=120, jump=3.0):
    rng, t = np.random.default_rng(seed), np.arange(n)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n), "w": rng.uniform(0.3, 3, n)})
    level = jump * ((t >= n // 3) & (t < 2 * n // 3))
    return data.assign(y=level + data.x + data.z + rng.normal(size=n) / np.sqrt(data.w), g=t % 40, t=t // 2)


def statistics(result):
    return [test["statistic"] for test in result.settings["tests"]]


def test_supf_with_fixed_terms_and_weights_is_the_largest_f():
    data = frame(jump=1.0)
    x = sm.add_constant(data[["x"]]).to_numpy()
    null = sm.WLS(data.y, np.c_[x, data.z], data.w).fit()
    fits = {
        t: sm.WLS(data.y, np.c_[x, data.z, x * (np.arange(120) >= t)[:, None]], data.w).fit()
        for t in range(18, 103)
    }
    best = min(fits, key=lambda t: fits[t].ssr)
    test = cps.RegressionChange.from_formula("y ~ x", data, fixed="z", weights="w").test("supf")
    assert (test.position, test.statistic) == (best, pytest.approx(2 * fits[best].compare_f_test(null)[0]))


def test_independent_rows_give_welchs_statistic():
    y = frame().y.to_numpy()
    result = cps.MeanChange(y).fit("bai-perron", n_changes=1, independent=True)
    a, b = np.split(y, result.changepoints)
    welch = (a.mean() - b.mean()) ** 2 / (a.var() / len(a) + b.var() / len(b))
    assert statistics(result)[0] == pytest.approx(welch * 118 / 120)


def test_pooled_times_give_the_clustered_statistic():
    data = frame()
    result = cps.detect(
        "y ~ x", data, time="t", ties="pool", method="bai-perron", n_changes=1, independent=True
    )
    x = sm.add_constant(data[["x"]]).to_numpy()
    design = np.c_[x, x * (np.arange(120) >= result.changepoints[0])[:, None]]
    fit = sm.OLS(data.y, design).fit(cov_type="cluster", cov_kwds={"groups": data.t, "use_correction": False})
    wald = fit.wald_test(np.eye(4)[2:], use_f=False, scalar=True).statistic
    assert statistics(result)[0] == pytest.approx(wald * 116 / 120)


@pytest.mark.parametrize(("changes", "critical"), [(0, 8.58), (1, 10.13), (2, 11.14), (4, 12.25)])
def test_the_asymptotic_law_gives_the_published_five_percent_points(changes, critical):
    # The tables come from simulations on a grid, which fall a little short of the supremum.
    assert 0.05 <= _any_of(supf_tail(critical, 1, 0.15, 0.85), changes + 1) < 0.06


@pytest.mark.parametrize("options", [{}, {"fixed": "z"}, {"weights": "w"}, {"time": "t", "ties": "pool"}])
def test_the_tests_stop_at_the_true_count_and_the_dates_are_least_squares(options):
    data = frame(n=240, jump=2.5)
    result = cps.detect("y ~ x", data, method="bai-perron", **options)
    exact = cps.detect("y ~ x", data, method="sn", n_changes=2, min_size=0.15, **options)
    assert list(result.changepoints) == list(exact.changepoints) == pytest.approx([80, 160], abs=4)
    assert [test["pvalue"] <= 0.05 for test in result.settings["tests"][1:3]] == [True, False]
    assert "supF(3 | 2)" in str(result.summary()) and len(result.select(1).changepoints) == 1
    assert json.loads(json.dumps(result.to_dict()))["settings"]["tests"][1]["changes"] == 1


def test_a_large_change_that_is_undone_is_not_taken_for_autocorrelation():
    y = np.repeat([0, 8, 0], 40) + np.random.default_rng(7).normal(size=120)
    result = cps.MeanChange(y).fit("bai-perron")
    assert list(result.changepoints) == [40, 80] and result.settings["tests"][0]["pvalue"] > 0.05
    assert "supF(1 | 0) was passed over" in str(result.summary())


def test_counts_change_where_the_rate_does():
    rng = np.random.default_rng(4)
    exposure = np.repeat([1.0, 5.0], [60, 140])
    counts = rng.poisson(exposure * np.repeat([3, 1], [130, 70]))
    found = cps.GLMChange(counts, family="poisson", exposure=exposure).fit("bai-perron").changepoints
    assert list(found) == pytest.approx([130], abs=3)


def test_absorbed_dummies_give_the_statistic_of_built_ones():
    data = frame(n=400)
    built = cps.RegressionChange(
        data.y, sm.add_constant(data.x), fixed=pd.get_dummies(data.g, drop_first=True)
    )
    absorbed = cps.RegressionChange.from_formula("y ~ x", data, fixed="C(g)")
    assert absorbed._data.group_names
    assert statistics(absorbed.fit("bai-perron")) == pytest.approx(statistics(built.fit("bai-perron")))


@pytest.mark.parametrize("fixed", [None, "z"])
def test_units_and_offsets_do_not_matter(fixed):
    data = frame()
    other = data.assign(y=1e-90 * (data.y + 1e5), x=2000 + 50 * data.x, z=1e40 * data.z)
    fits = [cps.detect("y ~ x", d, method="bai-perron", fixed=fixed, n_changes=2) for d in (data, other)]
    assert statistics(fits[1]) == pytest.approx(statistics(fits[0]), rel=1e-6)


@pytest.mark.parametrize("family", [None, "poisson"])
@pytest.mark.parametrize(("levels", "expected"), [([3, 3], []), ([0, 0], []), ([1, 20], [30])])
def test_data_without_noise(levels, expected, family):
    data = pd.DataFrame({"y": np.repeat(levels, 30)})
    assert list(cps.detect("y ~ 1", data, method="bai-perron", family=family).changepoints) == expected


def test_a_column_that_is_constant_on_one_side_frees_no_coefficient():
    data = frame().assign(late=np.arange(120) > 110)
    test = cps.RegressionChange.from_formula("y ~ x + late", data).test("supf", robust=True)
    assert test.to_dict()["settings"]["coefficients"] == 2 and 0 < test.pvalue < 1


def test_the_level_holds_where_the_asymptotic_law_fails():
    rng, found = np.random.default_rng(5), []
    for _ in range(400):
        x, y = lfilter([1], [1, -0.5], rng.normal(size=(2, 100)))
        model = standardised(plain_models(cps.RegressionChange(y, sm.add_constant(x))._problem), "supf")
        found.append(Split(model, 0, 100, 15).wald(False))
    # The 5% point for two coefficients, from Bai and Perron's table.
    asymptotic, adjusted = (np.array(found) > 11.47).mean(axis=0)
    assert asymptotic > 0.15 and 0.02 < adjusted < 0.085


def test_only_independent_rows_are_checked_for_autocorrelation():
    model = cps.MeanChange(lfilter([1], [1, -0.7], np.random.default_rng(6).normal(size=400)))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(model.fit("bai-perron").changepoints) == 0
        assert model.test("supf", robust=True).pvalue > 0.05
    with pytest.warns(cps.AssumptionWarning):
        model.fit("bai-perron", independent=True)


def test_max_changes_stops_the_tests_and_says_so():
    result = cps.detect("y ~ x", frame(n=240), method="bai-perron", max_changes=1)
    assert len(result.changepoints) == 1 and "asks for more" in " ".join(result.to_dict()["notes"])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y + x ~ 1", {}, "one response"),
        ("y ~ trend()", {"continuous": True}, "continuous=True"),
        ("y ~ x", {"min_size": 5}, "needs 6 rows.*independent=True it needs 4"),
        ("y ~ x", {"min_size": 70}, "no room"),
        ("y ~ x", {"n_changes": 7}, "n_changes=7"),
        ("y ~ x", {"n_changes": 1, "alpha": 0.1}, "only one"),
        ("y ~ x", {"penalty": 3}, "no option 'penalty'"),
        ("y ~ x", {"eps1": 0.1}, "min_size"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(ValueError, match=message):
        cps.detect(formula, frame(), method="bai-perron", **options)


def test_the_classical_test_is_refused_where_it_has_no_level():
    with pytest.raises(ValueError, match="robust=True"):
        cps.RegressionChange.from_formula("y ~ x", frame(), time="t", ties="pool").test("supf")
