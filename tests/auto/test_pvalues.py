"""The p-values, computed afresh from docs/p-values.md, and their level."""

import numpy as np
import pytest
from dense import covariance, projection, restricted
from scipy import optimize, stats
from statsmodels.datasets import co2, nile

import cpstats
from cpstats import simulate


def rate(z_squared, delta):
    half = np.sqrt(z_squared * 2 * delta) / 2
    overshoot = (stats.norm.cdf(half) - 0.5) / half / (half * stats.norm.cdf(half) + stats.norm.pdf(half))
    return (z_squared + 1) * delta * overshoot


def noise_of_a_level(y, bounds):
    def deviance(phi):
        return restricted(y, np.ones((len(y), 1)), bounds, phi=phi)[0]

    phi = optimize.minimize_scalar(deviance, bounds=(0, 0.99), options={"xatol": 1e-8}).x
    phi *= 1 + 2 / (len(y) - len(bounds) + 1)
    phi *= deviance(phi) < deviance(0.0) - 2
    return phi, *restricted(y, np.ones((len(y), 1)), bounds, phi=phi)[1:]


def at_a_known_date(y, split, phi, variance, df):
    """Return p₀ and δ of a jump in these rows."""
    x = (np.arange(len(y)) >= split) * 1.0

    def contrast(phi):
        return x @ projection(covariance(np.arange(len(y)), phi), np.ones((len(y), 1)))

    information = contrast(phi) @ x
    error = (np.log(contrast(phi + 1e-6) @ x / information) / 1e-6) ** 2 * (1 - phi**2) / df * (phi > 0)
    t_squared = (contrast(phi) @ y) ** 2 / (variance * information)
    return stats.f.sf(t_squared, 1, max(1 / (1 / df + error / 2), 4)), min((1 + phi**2) / 2 / information, 1)


def searched(p0, delta, n, m):
    return p0 * n * (rate(stats.chi2.isf(p0, 1), delta) + 1 / m) / 0.75


@pytest.mark.parametrize(
    ("y", "has_memory"),
    [
        (nile.load_pandas().data["volume"].to_numpy(), True),
        (simulate.mean_change(60, [20], jump=1.5, seed=2)["y"].to_numpy(), False),
        (simulate.mean_change(150, [90], jump=2.5, ar=0.5, seed=2)["y"].to_numpy(), True),
    ],
    ids=["nile", "independent", "autocorrelated"],
)
def test_the_page_gives_the_librarys_p_value(y, has_memory):
    model, n = cpstats.MeanChange(y), len(y)
    (change,) = model.fit().changes.itertuples()
    noise = noise_of_a_level(y, [0, change.position, n])
    p0, delta = at_a_known_date(y, change.position, *noise)
    assert (noise[0] > 0) == has_memory
    assert change.statistic == pytest.approx(stats.norm.isf(p0 / 2), rel=1e-4)
    assert change.pvalue == pytest.approx(searched(p0, delta, n, n), rel=1e-3)
    test = model.test()
    assert (test.statistic, test.pvalue) == pytest.approx((change.statistic, change.pvalue))


def test_the_page_gives_the_p_value_of_a_pulse():
    n = 200
    y = np.random.default_rng(3).normal(size=n) + 2 * (np.abs(np.arange(n) - 104.5) < 5)
    changes = cpstats.MeanChange(y).fit(independent=True).changes
    a, b = changes["position"]
    noise = 0.0, *restricted(y, np.ones((n, 1)), [0, a, b, n])[1:]
    given = at_a_known_date(y[:b], a, *noise), at_a_known_date(y[a:], b - a, *noise)
    alone = at_a_known_date(y, a, *noise), at_a_known_date(y, b, *noise)
    r = min(alone[0][0] * given[1][0], alone[1][0] * given[0][0])
    fisher = r * (1 - np.log(r))
    ends = np.prod([rate(-2 * np.log(fisher), delta) for _, delta in given])
    pair = min(fisher * n * ends * (b - a) * np.log(n) / 0.25, *(searched(*test, n, n) for test in alone))
    own = searched(*given[0], n, b), searched(*given[1], n, n - a)
    assert pair > max(own)
    assert changes["pvalue"].to_numpy() == pytest.approx(pair, rel=1e-3)


def test_the_page_gives_the_p_value_on_a_wandering_background():
    rng, n = np.random.default_rng(4), 120
    y = 0.4 * rng.normal(size=n).cumsum() + rng.normal(size=n) + 6 * (np.arange(n) >= 70)
    (change,) = cpstats.MeanChange(y).fit(background="wandering", independent=True).changes.itertuples()
    at, ones, steps = change.position, np.ones((n, 1)), np.tri(n)

    def parts(log_q):
        deviance, variance, df = restricted(y, ones, [0, at, n], walk=np.exp(log_q))
        return deviance, variance, df, projection(covariance(np.arange(n), walk=np.exp(log_q)), ones)

    log_q, x = optimize.minimize_scalar(lambda v: parts(v)[0], bounds=(-8, 4)).x, steps[:, at]
    below, (deviance, variance, df, p), above = (parts(log_q + h) for h in (-0.01, 0, 0.01))
    # The variance of σ²I, with σ² estimated afresh at each q, is that of σ² / I for the jump's estimate.
    slope = np.log(above[1] / (x @ above[3] @ x) / (below[1] / (x @ below[3] @ x))) / 0.02
    error = slope**2 * 2 / ((below[0] - 2 * deviance + above[0]) / 0.01**2)
    p0 = stats.f.sf((x @ p @ y) ** 2 / (variance * x @ p @ x), 1, 1 / (1 / df + error / 2))
    gram, near = steps.T @ p @ steps, np.arange(at - min(at, n - at) // 2, at + min(at, n - at) // 2)
    delta = np.mean(1 - gram[near, near + 1] / np.sqrt(gram[near, near] * gram[near + 1, near + 1]))
    # The library's optimiser and derivatives are coarser than these.
    assert change.pvalue == pytest.approx(searched(p0, delta, n, n), rel=0.15)


@pytest.mark.parametrize("n", [25, 200])
def test_alpha_is_the_rate_of_false_alarms_and_three_times_more_or_less_is_not(n):
    draws = np.random.default_rng(8).normal(size=(1500, n))
    pvalues = np.array([cpstats.MeanChange(y).test().pvalue for y in draws])
    assert [0.019 <= np.mean(pvalues * factor <= 0.05) <= 0.05 for factor in (1 / 3, 1, 3)] == [
        False,
        True,
        False,
    ]


def test_a_fit_without_changes_has_no_significant_test():
    model = cpstats.MeanChange(co2.load_pandas().data.resample("MS").mean().dropna())
    assert (model.test().pvalue <= 0.05) == (len(model.fit().changepoints) > 0)


def test_the_test_rejects_exactly_when_the_fit_finds_a_change():
    models = [cpstats.MeanChange(simulate.mean_change(300, [290], jump=1.3, seed=seed)) for seed in range(40)]
    found = [len(model.fit().changepoints) > 0 for model in models]
    assert 5 < sum(found) < 35
    assert [model.test().pvalue <= 0.05 for model in models] == found
