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
    return stats.f.sf(t_squared, 1, max(1 + 1 / (1 / (df - 1) + error / 2), 4)), min(
        (1 + phi**2) / 2 / information, 1
    )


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
    p0 = stats.f.sf((x @ p @ y) ** 2 / (variance * x @ p @ x), 1, 1 + 1 / (1 / (df - 1) + error / 2))
    gram, near = steps.T @ p @ steps, np.arange(at - min(at, n - at) // 2, at + min(at, n - at) // 2)
    delta = np.mean(1 - gram[near, near + 1] / np.sqrt(gram[near, near] * gram[near + 1, near + 1]))
    # The library's optimiser and derivatives are coarser than these.
    assert change.pvalue == pytest.approx(searched(p0, delta, n, n), rel=0.15)


def test_the_page_gives_the_p_value_of_one_coefficient_with_weights_and_a_fixed_term():
    rng, n = np.random.default_rng(1), 120
    x, z, sd = rng.normal(size=n), rng.normal(size=n), rng.uniform(0.7, 1.4, n)
    y = x * (np.arange(n) >= 70) + z + sd * rng.normal(size=n)
    design = np.column_stack([np.ones(n), x])
    model = cpstats.RegressionChange(y, design, fixed=z, weights=sd**-2)
    (change,) = model.fit(independent=True).changes.itertuples()
    at, steps, sigma = change.position, np.tri(n), np.diag(sd**2)
    apart = projection(sigma, np.column_stack([design, design * steps[:, [at]], z]))
    p, terms = projection(sigma, np.column_stack([design, z])), steps * (x - x.mean())[:, None]
    gram, near = terms.T @ p @ terms, np.arange(at - min(at, n - at) // 2, at + min(at, n - at) // 2)
    t_squared = (terms[:, at] @ p @ y) ** 2 / gram[at, at] / (y @ apart @ y / (n - 5))
    delta = np.mean(1 - gram[near, near + 1] / np.sqrt(gram[near, near] * gram[near + 1, near + 1]))
    p0 = stats.f.sf(t_squared, 1, n - 5)
    assert change.pvalue == pytest.approx(3 * searched(p0, delta, n, n), rel=1e-3)


def test_the_page_gives_the_p_value_of_counts():
    rng, n = np.random.default_rng(0), 150
    people = rng.integers(10, 30, n)
    y = rng.poisson(people * np.repeat([1, 1.2], [90, 60]))
    (change,) = (
        cpstats.GLMChange(y, family="poisson", exposure=people).fit(independent=True).changes.itertuples()
    )
    at, steps, null = change.position, np.tri(n), people * y.sum() / people.sum()
    mean = np.empty(n)
    share = 3 * np.log(n) / (3 * np.log(n) + min(null[:at].sum(), null[at:].sum()))
    for rows in (slice(at), slice(at, n)):
        mean[rows] = people[rows] * (y + share * (null - y))[rows].sum() / people[rows].sum()
    z, sigma = np.log(mean / people) + y / mean - 1, np.diag(1 / mean)
    p, apart = projection(sigma, steps[:, :1]), projection(sigma, steps[:, [0, at]])
    gram, near = steps.T @ p @ steps, np.arange(at - min(at, n - at) // 2, at + min(at, n - at) // 2)
    t_squared = (steps[:, at] @ p @ z) ** 2 / gram[at, at] / (z @ apart @ z / (n - 2))
    delta = np.mean(1 - gram[near, near + 1] / np.sqrt(gram[near, near] * gram[near + 1, near + 1]))
    assert change.pvalue == pytest.approx(searched(stats.f.sf(t_squared, 1, n - 2), delta, n, n), rel=1e-3)


def of_many_columns(y, at):
    """Return the p-value of one change in independent rows of a few columns."""
    (n, q), delta = y.shape, (1 / at + 1 / (len(y) - at)) / 2
    squares = (n - 2.5) * np.log1p(stats.ttest_ind(y[:at], y[at:]).statistic ** 2 / (n - 2))
    u = y[1::2] - y[:-1:2]
    u = u / np.sqrt((u**2).mean(axis=0))
    gram, m = (u @ u.T) * (1 - np.eye(len(u))), len(u)
    second = max((gram**2).sum() / (m * (m - 1)), q)
    third = np.clip(np.trace(gram @ gram @ gram) / (m * (m - 1) * (m - 2)), second**2 / q, second**1.5)
    df = second**3 / third**2
    views = [
        (stats.chi2.sf((squares.sum() - q) * second / third + df, df), 1, q**2 / second),
        (stats.chi2.sf(squares.max(), 1), q, 1),
    ]
    tail, subsets, rank = min(views, key=lambda view: view[0] * view[1])
    x = stats.chi2.isf(tail, rank)
    return 2 * subsets * tail * n * (rate((x - rank + 1) ** 2 / x, delta) + 1 / n) / 0.75


@pytest.mark.parametrize("jumps", [(0.7, 0.7, 0.7), (1.2, 0, 0)], ids=["all move", "one moves"])
def test_the_page_gives_the_p_value_of_three_columns(jumps):
    rng = np.random.default_rng(5)
    y = rng.normal(size=(120, 3)) + np.outer(np.arange(120) >= 70, jumps)
    (change,) = cpstats.MeanChange(y).fit(independent=True).changes.itertuples()
    assert change.pvalue == pytest.approx(of_many_columns(y, change.position), rel=0.02)


def test_the_page_gives_the_p_value_of_a_variance():
    y = np.random.default_rng(0).uniform(-1, 1, 200) * np.repeat([1, 1.5], 100)
    (change,) = cpstats.CovarianceChange(y).fit(independent=True).changes.itertuples()
    size, at = np.abs(y - y.mean()), change.position
    # Bartlett's test rejects here, so each side has its own variance, shrunk to the common one.
    sides, common = (size[:at], size[at:]), restricted(size, np.ones((200, 1)), [0, at, 200])[1]
    dfs = np.array([len(side) - 1 + 8 for side in sides])
    variances = np.array([side.var() * len(side) + 8 * common for side in sides]) / dfs
    welch, pooled = variances * [200 - at, at] / 200, variances @ [at, 200 - at] / 200
    delta = (1 / at + 1 / (200 - at)) / 2
    t_squared = (sides[1].mean() - sides[0].mean()) ** 2 / (2 * delta * max(welch.sum(), pooled))
    p0 = stats.f.sf(t_squared, 1, min(welch.sum() ** 2 / (welch**2 / dfs).sum(), 198))
    assert change.pvalue == pytest.approx(searched(p0, delta, 200, 200), rel=1e-3)


def test_the_page_gives_the_p_value_of_a_distribution():
    y = np.random.default_rng(1).normal(size=50) + 1.6 * (np.arange(50) >= 25)
    (change,) = cpstats.DistributionChange(y).fit(independent=True).changes.itertuples()
    ranks = (2 * stats.rankdata(y) - 1) / 50 - 1
    curves = (np.polynomial.legendre.legvander(ranks, 3) * np.sqrt([1, 3, 5, 7])).clip(-2, 2)
    features = np.linalg.qr(curves)[0][:, 1:]
    assert change.pvalue == pytest.approx(of_many_columns(features, change.position), rel=0.02)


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
