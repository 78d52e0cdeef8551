"""Generalised linear models, against statsmodels, closed forms and brute force."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special

import cpstats as cps
from cpstats.methods.searches import SEARCHES

pytestmark = pytest.mark.filterwarnings("ignore::cpstats.AssumptionWarning", "ignore:The Sqrt link")
F, L = sm.families, sm.families.links
FAMILIES = {
    "poisson": F.Poisson(),
    "binomial": F.Binomial(),
    "gamma": F.Gamma(L.Log()),
    "known alpha": F.NegativeBinomial(alpha=0.3),
    "probit": F.Binomial(L.Probit()),
    "square root": F.Poisson(L.Sqrt()),
}


def draw(name, seed=0, n=160, change=1.0):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(n), rng.uniform(-1, 1, n)])
    z, offset = rng.normal(size=(n, 1)), rng.uniform(0, 0.3, n)
    after = np.arange(n) >= n * 5 // 8
    mean = FAMILIES[name].link.inverse(
        1.5 * (name not in ("binomial", "probit")) + change * after + 0.5 * x[:, 1] + 0.1 * z[:, 0] + offset
    )
    if name in ("binomial", "probit"):
        return 1.0 * (rng.random(n) < mean), x, z, offset
    noisy = mean * rng.gamma(1 / 0.3, 0.3, n)
    return noisy if name == "gamma" else rng.poisson(noisy if name == "known alpha" else mean), x, z, offset


def given(name):
    return name if name in ("poisson", "binomial", "gamma") else FAMILIES[name]


@pytest.mark.parametrize("name", FAMILIES)
def test_estimates_equal_statsmodels(name):
    (y, x, z, offset), after = draw(name), (np.arange(160) >= 100)[:, None]
    result = cps.GLMChange(y, x, given(name), fixed=z, offset=offset).fix([100])
    direct = sm.GLM(y, np.hstack([x * ~after, x * after, z]), FAMILIES[name], offset=offset).fit(tol=1e-13)
    for ours, theirs in (
        (result.params, direct.params),
        (result.bse, direct.bse),
        (result.pvalues, direct.pvalues),
    ):
        assert ours.to_numpy() == pytest.approx(theirs[[[0, 1, 4], [2, 3, 4]]], rel=1e-3, abs=1e-6)
    assert result.fittedvalues.to_numpy() == pytest.approx(direct.mu, rel=1e-5)
    assert result.llf == pytest.approx(direct.llf)
    assert result.predict(segment=1)[100:].to_numpy() == pytest.approx(direct.mu[100:], rel=1e-5)


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("terms", [1, 2])
def test_the_best_split_has_the_least_deviance_in_statsmodels(name, terms):
    y, x, _, offset = draw(name, 1, 60)

    def deviance(rows):
        return sm.GLM(y[rows], x[rows, :terms], FAMILIES[name], offset=offset[rows]).fit(tol=1e-12).deviance

    totals = {at: deviance(slice(at)) + deviance(slice(at, 60)) for at in range(22, 39)}
    result = cps.GLMChange(y, x[:, :terms], given(name), offset=offset).fit(
        "sn", n_changes=1, min_size=22, scale=1.0
    )
    assert result.changepoints == min(totals, key=totals.get)
    assert result.path["cost"].tolist() == pytest.approx(
        [deviance(slice(60)), min(totals.values())], abs=1e-4
    )


@pytest.mark.parametrize("method", ["auto", *SEARCHES])
@pytest.mark.parametrize("is_partial", [False, True])
def test_every_search_finds_a_change_of_rate(method, is_partial):
    y, x, z, offset = draw("poisson", 2)
    result = cps.GLMChange(y, x, "poisson", fixed=z if is_partial else None, offset=offset).fit(method)
    assert result.changepoints == pytest.approx([100], abs=1)
    assert result.changes["pvalue"].iloc[0] < 1e-6


@pytest.mark.parametrize("options", [{"relief": 0.8}, {"penalty": "cv"}, {"polish": True}])
def test_relief_and_validation(options):
    y, x, _, offset = draw("poisson", 2)
    assert cps.GLMChange(y, x, "poisson", offset=offset).fit(
        "seedbs", **options
    ).changepoints == pytest.approx([100], abs=1)


def test_the_negative_binomial_estimates_its_alpha():
    y, x, _, _ = draw("known alpha", n=400)
    result, after = cps.GLMChange(y, x, "negative-binomial").fix([250]), (np.arange(400) >= 250)[:, None]
    direct = sm.NegativeBinomial(y, np.hstack([x * ~after, x * after])).fit(disp=False, method="newton")
    assert [*result.params.to_numpy().ravel(), result.settings["negative_binomial_alpha"]] == pytest.approx(
        direct.params, rel=1e-4
    )
    assert result.aic == pytest.approx(direct.aic)


def counts(seed, log_rate):
    rng = np.random.default_rng(seed)
    people = 1 + rng.poisson(np.where(np.arange(len(log_rate)) < 120, 6, 20))
    return pd.DataFrame({"people": people, "y": rng.poisson(people * np.exp(log_rate))})


def test_exposure_is_an_offset_and_the_summary_gives_the_rate_ratio():
    data = counts(0, np.repeat([-1, 0.0], [200, 100]))
    result = cps.detect("y ~ 1", data, family="poisson", exposure="people")
    other = cps.detect("y ~ offset(log(people))", data, family="poisson")
    pd.testing.assert_frame_equal(result.changes, other.changes)
    sums = data.groupby(np.arange(300) >= result.changepoints[0]).sum()
    rates = (sums["y"] / sums["people"]).to_numpy()
    assert isinstance(result.model, cps.GLMChange)
    assert result.predict({"people": 50}).iloc[0] == pytest.approx(50 * rates[1])
    assert "Rate ratios" in str(result.summary())
    assert f"{rates[1] / rates[0]:.3f}" in str(result.summary())


def test_successes_and_failures_equal_their_single_trials():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": np.arange(40), "n": rng.integers(5, 30, 40)})
    data["hits"] = rng.binomial(data["n"], np.repeat([0.2, 0.6], 20))
    result = cps.detect("hits + I(n - hits) ~ 1", data, time="t", family="binomial")
    trials = data.loc[data.index.repeat(data["n"])]
    trials = trials.assign(y=trials.groupby("t").cumcount() < trials["hits"])
    single = cps.detect("y ~ 1", trials, time="t", family="binomial", ties="pool")
    assert result.changes["first_after"].tolist() == single.changes["first_after"].tolist() == [20]
    pd.testing.assert_frame_equal(result.bse, single.bse)
    direct = sm.GLM(
        np.column_stack([data["hits"], data["n"] - data["hits"]]),
        np.repeat(np.eye(2), 20, axis=0),
        F.Binomial(),
    ).fit()
    assert result.llf == pytest.approx(direct.llf)


@pytest.mark.parametrize("method", ["auto", "pelt"])
def test_a_run_of_zeros_gets_firths_estimate_and_a_note(method):
    y = np.random.default_rng(0).poisson(np.repeat([4, 0, 4], [50, 30, 50]))
    result = cps.GLMChange(y, family="poisson").fit(method)
    assert result.changepoints.tolist() == [50, 80]
    assert result.params.iloc[:2, 0].tolist() == pytest.approx(np.log([y[:50].mean(), 0.5 / 30]))
    assert "In segment 1 the likelihood has no maximum" in " ".join(result.to_dict()["notes"])


@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.parametrize("continuous", [False, True])
def test_nothing_but_zeros_is_no_change(family, continuous):
    data = {"y": np.zeros(14), "w": np.random.default_rng(0).uniform(0.5, 3, 14)}
    result = cps.detect("y ~ trend()", data, family=family, weights="w", continuous=continuous)
    assert len(result.changepoints) == 0


def test_an_offset_that_all_but_rules_out_some_rows():
    y, x, _, offset = draw("poisson", 2)
    kept = np.arange(160) % 8 != 3
    model = cps.GLMChange(y * kept, x, "poisson", offset=np.where(kept, offset, -5000))
    result, rest = (
        model.fit("sn", n_changes=1),
        cps.GLMChange(y[kept], x[kept], "poisson", offset=offset[kept]),
    )
    assert result.params.to_numpy() == pytest.approx(rest.fit("sn", n_changes=1).params.to_numpy(), rel=1e-5)


def test_a_separated_segment_gets_firths_estimate():
    """For one binary regressor, that adds a half to each cell of the table."""
    x = np.tile([0.0, 1.0], 30)
    y = np.r_[x[:20], np.random.default_rng(0).random(40) < 0.5]
    result = cps.GLMChange(y, sm.add_constant(x), "binomial").fix([20])
    assert result.params.iloc[0].tolist() == pytest.approx(
        [np.log(0.5 / 10.5), 2 * np.log(10.5 / 0.5)], rel=1e-4
    )


@pytest.mark.parametrize("family", ["poisson", "negative-binomial"])
@pytest.mark.parametrize("rate", [5, 100])
def test_an_outbreak_between_runs_of_zeros(family, rate):
    draws = np.random.default_rng(0).poisson(np.repeat([0, rate, 0], [100, 60, 100]), (8, 260))
    assert sum(cps.GLMChange(y, family=family).fit().changepoints.tolist() == [100, 160] for y in draws) >= 7


def test_overdispersion_with_very_uneven_exposure():
    rng = np.random.default_rng(0)
    people = np.exp(rng.normal(5, 2, (20, 200)))
    mean = 0.01 * people * rng.gamma(10, 0.1, people.shape)

    def counts_of_changes(ratio):
        draws = zip(rng.poisson(mean * np.repeat([1, ratio], 100)), people, strict=True)
        return [len(cps.GLMChange(y, family="poisson", exposure=e).fit().changepoints) for y, e in draws]

    assert counts_of_changes(1).count(0) >= 17
    assert counts_of_changes(2).count(1) >= 17


def test_a_season_that_grows_with_the_level_is_no_change():
    t = np.arange(312)
    y = np.random.default_rng(0).poisson(np.exp(3 + 0.6 * np.sin(2 * np.pi * t / 52) + 1.5 * (t >= 170)))
    result = cps.GLMChange(y, family="poisson").fit()
    assert (result.changepoints.tolist(), result.settings["period"]) == ([170], 52)
    assert result.shifts.iloc[0, 0] == pytest.approx(1.5, abs=0.1)
    assert result.settings["dispersion"] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("family", "quiet"),
    [
        ("poisson", lambda rng: rng.poisson(0.1, 300)),
        (
            "poisson",
            lambda rng: rng.poisson(20 * np.exp(np.convolve(rng.normal(size=304), np.ones(5) / 5, "valid"))),
        ),
        ("binomial", lambda rng: rng.random(300) < 0.05),
        ("gamma", lambda rng: 1e-9 * rng.exponential(size=300)),
    ],
)
def test_rare_overdispersed_and_skewed_series_are_quiet(family, quiet):
    fits = (cps.GLMChange(quiet(np.random.default_rng(seed)), family=family).fit() for seed in range(20))
    assert sum(len(fit.changepoints) > 0 for fit in fits) <= 3


def test_a_logistic_slope_changes():
    rng = np.random.default_rng(0)
    x = rng.normal(size=600)
    data = pd.DataFrame({"x": x, "y": rng.random(600) < special.expit(np.repeat([2, -1], 300) * x)})
    result = cps.detect("y ~ x", data, family="binomial")
    assert result.changepoints == pytest.approx([300], abs=10)
    assert "Odds ratios" in str(result.summary())


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("I(y - 3) ~ 1", {"family": "poisson"}, "cannot be negative"),
        ("y ~ 1", {"family": "gamma"}, "must be positive"),
        ("y ~ 1", {"family": "binomial"}, "more successes than trials"),
        ("y + I(2 - y) ~ 1", {"family": "binomial"}, "more successes than trials"),
        ("y + people ~ 1", {"family": "poisson"}, "one response"),
        ("y ~ 1", {"family": "poison"}, "Did you mean 'poisson'"),
        ("y ~ 1", {"family": "poisson", "exposure": -np.ones(300)}, "exposure cannot be negative"),
        ("y ~ 1", {"family": "poisson", "exposure": np.zeros(300)}, "exposure is zero"),
        ("y > 1 ~ 1", {"family": "binomial", "exposure": "people"}, "log link"),
        ("y ~ people", {"family": "poisson", "method": "dcdp"}, "'dcdp' is for .* family='poisson'"),
        ("y ~ people", {"family": "poisson", "method": "charcoal"}, "'charcoal' is for"),
        ("y ~ 1", {"family": "poisson", "model": "distribution"}, "family= applies"),
    ],
)
def test_bad_requests_name_their_cause(formula, options, words):
    with pytest.raises(ValueError, match=words):
        cps.detect(formula, counts(0, np.full(300, -1.0)), **options)
