"""Lines that meet, against brute force and statsmodels."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import cpstats as cps
from cpstats.methods.searches import SEARCHES

pytestmark = pytest.mark.filterwarnings("ignore::cpstats.AssumptionWarning")


def broken(seed=0, n=150, noise=1.0):
    rng = np.random.default_rng(seed)
    t, z = np.sort(rng.uniform(0, 150, n)), rng.normal(size=n)
    y = 0.2 * t - 0.5 * np.maximum(t - 50.3, 0) + 0.6 * np.maximum(t - 100.7, 0) + z
    return pd.DataFrame({"t": t, "z": z, "y": y + noise * rng.normal(size=n)})


def design(t, knots, *more):
    return np.column_stack(
        [np.ones(len(t)), t, np.maximum(np.asarray(t)[:, None] - np.asarray(knots), 0), *more]
    )


def rss(y, x):
    return ((y - x @ np.linalg.lstsq(x, y, rcond=None)[0]) ** 2).sum()


@pytest.mark.parametrize("count", [1, 2])
def test_no_knots_on_a_fine_grid_fit_better(count):
    for seed in range(8):
        rng, t = np.random.default_rng(seed), np.arange(22.0)
        y, z = rng.normal(size=22).cumsum(), rng.normal(size=22)
        result = cps.RegressionChange(y, design(t, [], z)).fit(
            "sn", n_changes=count, min_size=3, continuous=True
        )
        grid = itertools.combinations(np.arange(2.01, 19, 0.33), count)
        best = min(rss(y, design(t, k, z)) for k in grid if np.diff(np.ceil(k), prepend=0).min() >= 3)
        ours = (result.resid**2).sum()
        assert ours <= best + 1e-9
        assert ours == pytest.approx(rss(y, design(t, result.changes["knot"], z)))
        assert ours == pytest.approx(result.path["cost"][count] * result.settings["scale"])


@pytest.mark.parametrize("method", ["auto", *SEARCHES])
def test_every_search_finds_the_knots(method):
    result = cps.detect("y ~ t + z", broken(), time="t", continuous=True, method=method)
    changes = result.changes
    assert changes["knot"].tolist() == pytest.approx([50.3, 100.7], abs=2.5)

    assert (changes["knot_upper"] - changes["knot_lower"] < 12).all()
    assert (changes["pvalue"] < 1e-6).all()
    assert changes["kind"].tolist() == ["slope"] * 2
    assert result.shifts.to_numpy() == pytest.approx(np.array([[0, -0.5, 0], [0, 0.6, 0]]), abs=0.04)


@pytest.mark.parametrize("method", ["auto", "pelt"])
def test_without_noise_the_knots_are_exact(method):
    result = cps.detect("y ~ t", broken(noise=0), time="t", fixed="z", continuous=True, method=method)
    assert result.changes["knot"].tolist() == pytest.approx([50.3, 100.7], abs=1e-4)


def test_intervals_cover_the_knots():
    tables = [cps.detect("y ~ t + z", broken(seed), time="t", continuous=True).changes for seed in range(30)]
    covered = [
        (t["knot_lower"] <= [50.3, 100.7]) & (t["knot_upper"] >= [50.3, 100.7]) for t in tables if len(t) == 2
    ]
    assert np.sum(covered) >= 52


def test_slopes_have_the_errors_of_nonlinear_least_squares():
    data = broken()
    result = cps.detect("y ~ t + z", data, time="t", continuous=True)
    knots, t = result.changes["knot"].to_numpy(), data["t"].to_numpy()
    jacobian = design(t, knots, t[:, None] > knots, data["z"])
    covariance = np.linalg.inv(jacobian.T @ jacobian) * (result.resid**2).sum() / (150 - 7)
    slopes = np.tril(np.ones((3, 3)))
    assert result.bse["t"].tolist() == pytest.approx(
        np.sqrt(np.diag(slopes @ covariance[1:4, 1:4] @ slopes.T))
    )
    assert result.aic == pytest.approx(-2 * result.llf + 2 * 7)


@pytest.mark.parametrize("family", [None, "poisson"])
def test_a_season_does_not_move_the_knot(family):
    t = np.arange(260.0)
    log_mean = 4 + 0.005 * np.maximum(t - 130, 0) + 0.5 * np.sin(2 * np.pi * t / 52)
    y = np.random.default_rng(0).poisson(np.exp(log_mean))
    result = cps.detect(
        "y ~ t", {"t": t, "y": y if family else np.log(y)}, time="t", family=family, continuous=True
    )
    assert result.changes["knot"].tolist() == pytest.approx([130], abs=15)
    assert result.params["t"].tolist() == pytest.approx([0, 0.005], abs=0.001)
    assert result.shifts["t"].iloc[0] == pytest.approx(result.params["t"].diff().iloc[1])


def test_new_rows_follow_the_broken_line():
    data = broken()
    result = cps.detect("y ~ t + z", data, time="t", continuous=True)
    assert result.predict(data[::-7]).tolist() == pytest.approx(result.fittedvalues.to_numpy()[::-7])
    assert result.predict(data[:1], segment=2).iloc[0] < result.fittedvalues.iloc[0] - 20


def test_a_knot_has_the_p_value_of_its_own_place_whichever_method_found_it():
    data = sm.datasets.macrodata.load_pandas().data.eval("y = log(realgdp / pop)")
    options = {"continuous": True, "n_changes": 1, "min_size": 0.1}
    default, exact = (cps.detect("y ~ trend()", data, method=m, **options).changes for m in ("auto", "sn"))
    assert default["position"].tolist() == exact["position"].tolist()
    assert default["statistic"].tolist() == pytest.approx(exact["statistic"], abs=0.3)


def test_a_known_knot_equals_a_hinge_in_the_formula():
    data = broken()
    result = cps.RegressionChange.from_formula("y ~ t + z", data, time="t").fix([60], continuous=True)
    direct = sm.OLS(data["y"], design(data["t"], [data["t"][59]], data["z"])).fit()
    later = direct.t_test([0, 1, 1, 0])
    assert (result.params["t"][1], result.bse["t"][1]) == pytest.approx((later.effect[0], later.sd.item()))
    assert result.changes["pvalue"].iloc[0] == pytest.approx(direct.pvalues.iloc[2])


@pytest.mark.parametrize("method", ["auto", "sn"])
def test_a_poisson_knot_has_the_least_deviance(method):
    t = np.arange(60.0)
    y = np.random.default_rng(0).poisson(np.exp(1 + 0.08 * t - 0.15 * np.maximum(t - 35.5, 0)))
    result = cps.GLMChange(y, design(t, []), "poisson").fit(method, continuous=True)

    def fit(knot):
        return sm.GLM(y, design(t, [knot]), sm.families.Poisson()).fit()

    (knot,) = result.changes["knot"]
    assert result.fittedvalues.to_numpy() == pytest.approx(fit(knot).mu, rel=1e-6)
    assert fit(knot).deviance <= min(fit(other).deviance for other in np.arange(32, 39, 0.2)) + 1e-8


@pytest.mark.parametrize("method", ["auto", "sn"])
def test_replicates_with_weights_and_absorbed_subjects(method):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "dose": np.tile(np.arange(25.0), 40),
            "who": np.repeat(np.arange(40), 25),
            "w": rng.uniform(1, 4, 1000),
        }
    )
    data["y"] = data["who"] + np.maximum(data["dose"] - 12.4, 0) + rng.normal(size=1000) / np.sqrt(data["w"])
    result = cps.detect(
        "y ~ dose",
        data,
        time="dose",
        ties="pool",
        fixed="C(who)",
        weights="w",
        continuous=True,
        method=method,
    )
    assert result.changes["knot"].tolist() == pytest.approx([12.4], abs=0.15)
    assert result.changepoints == 13 * 40


def test_a_line_in_autocorrelated_noise_is_quiet():
    def is_cut(seed):
        noise = np.convolve(np.random.default_rng(seed).normal(size=220), 0.6 ** np.arange(21), "valid")
        model = cps.RegressionChange.from_formula("y ~ trend()", {"y": 0.1 * np.arange(200) + noise})
        return model.test(continuous=True).pvalue <= 0.05

    assert sum(map(is_cut, range(30))) <= 4


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ 1", {}, "y ~ trend"),
        ("y ~ z", {}, "none does"),
        ("y ~ t + I(t ** 2)", {}, "fix all but one"),
        ("y ~ 0 + t", {}, "needs an intercept"),
        ("y ~ t", {"background": "smooth"}, "the broken line is the background"),
        ("y ~ t", {"method": "sn", "penalty": "cv"}, "sum over segments"),
        ("y ~ t", {"method": "dcdp"}, "continuous=True"),
        ("y ~ 1", {"model": "covariance"}, "applies to a regression"),
    ],
)
def test_bad_requests_name_their_cause(formula, options, words):
    with pytest.raises(ValueError, match=words):
        cps.detect(formula, broken(), time="t", continuous=True, **options)
