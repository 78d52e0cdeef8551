"""charcoal's running sums, estimators and null draws against the algorithms as printed."""

import numpy as np
import pytest
from charcoal_direct import (
    dense_regression,
    direct_location,
    direct_scores,
    direct_statistic,
    regression,
    sketches,
)
from scipy import stats

from cpstats.methods.charcoal.fit import fit_charcoal, fit_charcoal_lasso
from cpstats.methods.charcoal.lasso import lasso_fits
from cpstats.methods.charcoal.null import null_maxima, tail_pvalue, upper_quantile
from cpstats.methods.charcoal.single import candidates, default_cutoff
from cpstats.methods.charcoal.sketch import sketch_of
from cpstats.methods.charcoal.test import charcoal_test


def awkward_design(rng, n):
    """Full dummies, a step, an exact combination of two columns and an empty column."""
    x = rng.normal(size=(n, 6))
    dummies = np.eye(3)[rng.integers(0, 3, n)]
    return np.column_stack([x, dummies, np.arange(n) >= n // 2, x[:, 0] - 2 * x[:, 1], np.zeros(n)])


@pytest.mark.parametrize("design", ["plain", "nearly square", "collinear", "wide but of low rank"])
def test_scores_equal_those_of_the_full_sketch(design):
    rng = np.random.default_rng(0)
    x = {
        "plain": rng.normal(size=(150, 20)),
        "nearly square": rng.normal(size=(70, 67)),
        "collinear": awkward_design(rng, 140),
        "wide but of low rank": rng.normal(size=(30, 5)) @ rng.normal(size=(5, 45)),
    }[design]
    y = rng.normal(size=len(x))
    sketch = sketch_of(x, y)
    assert sketch.dof == len(x) - np.linalg.matrix_rank(x)
    np.testing.assert_allclose(sketch.scores()[:-1] * sketch.sigma, direct_scores(x, y), atol=1e-7)


def test_an_intercept_centres_the_other_columns():
    x, y = dense_regression(np.random.default_rng(1), 90, 8, [30])
    sketch = sketch_of(np.column_stack([x + 50, np.full(90, 2.0)]), y, intercept=8)
    centred = np.column_stack([x - x.mean(axis=0), np.ones(90)])
    np.testing.assert_allclose(sketch.scores()[:-1] * sketch.sigma, direct_scores(centred, y), atol=1e-8)


@pytest.mark.parametrize("variant", ["projection", "soft", "hard", "primed"])
def test_location_is_that_of_the_direct_algorithm(variant):
    found = set()
    for seed in range(12):
        x, y = dense_regression(np.random.default_rng(seed), 120, 40, [45], jump=0.6)
        x /= np.sqrt(np.mean(x**2, axis=0))
        expected = direct_location(x, y, variant)
        assert fit_charcoal(regression(x, y), n_changes=1, variant=variant).changepoints == [expected]
        found.add(expected)
    assert len(found) > 4, "the change must be weak enough for a wrong algorithm to show"


def test_a_known_scale_sets_the_threshold_level():
    for seed in range(8):
        x, y = dense_regression(np.random.default_rng(seed), 120, 40, [45], jump=1.2, noise=2)
        found = fit_charcoal(regression(x, y), n_changes=1, scale=4.0).changepoints
        assert found == [direct_location(x, y, sigma=2)]


@pytest.mark.parametrize("scale", [None, 2.25])
def test_statistic_is_that_of_the_direct_algorithm(scale):
    x, y = dense_regression(np.random.default_rng(2), 100, 30, [8], jump=2)
    verdict = charcoal_test(regression(x, y), scale=scale, burn_in=0.1, draws=9)
    assert verdict.statistic == pytest.approx(direct_statistic(x, y, 10, scale and 1.5))


def test_lasso_is_that_of_the_direct_algorithm():
    from sklearn.linear_model import Lasso

    x, y = dense_regression(np.random.default_rng(3), 90, 25, [40], jump=0.8)
    z, every_w = sketches(x, y)
    l1, m, splits = 0.2, len(z), candidates(90, 0.1)
    rss, sizes = [], []
    for t in splits:
        w = every_w[t - 1] / np.sqrt(np.mean(every_w[t - 1] ** 2, axis=0))
        theta = Lasso(l1, fit_intercept=False, tol=1e-12).fit(w, z).coef_
        rss.append(np.sum((z - w @ theta) ** 2))
        sizes.append(np.count_nonzero(theta))
    gains, _, found_sizes = lasso_fits(sketch_of(x, y, scale=1.0), splits, l1 * np.sqrt(m))
    np.testing.assert_allclose(z @ z - gains, rss, rtol=1e-4)
    np.testing.assert_array_equal(found_sizes, sizes)
    found = fit_charcoal_lasso(regression(x, y), n_changes=1, l1=l1, scale=1.0, burn_in=0.1)
    assert found.changepoints == [splits[np.argmin(rss + np.log(m) * np.array(sizes))]]


def test_the_intercept_is_never_penalised():
    rng = np.random.default_rng(4)
    x = np.column_stack([np.ones(60), rng.normal(size=(60, 4))])
    y = rng.normal(size=60)
    gains, _, sizes = lasso_fits(sketch_of(x, y, 0, 1.0), range(20, 21), 1e6)
    stepped = np.column_stack([x, np.arange(60) < 20])
    assert sizes == [1]
    assert gains == pytest.approx(np.linalg.lstsq(x, y)[1] - np.linalg.lstsq(stepped, y)[1])


@pytest.mark.parametrize("scale", [None, 1.0])
def test_null_draws_follow_the_law_of_the_direct_statistic(scale):
    rng = np.random.default_rng(5)
    x = rng.normal(size=(24, 12)) + 2 * rng.normal(size=(24, 1))
    direct = [direct_statistic(x, rng.normal(size=24), 6, scale) for _ in range(500)]
    sketch = sketch_of(x, rng.normal(size=24), scale=scale)
    drawn = null_maxima(sketch, candidates(24, 0.25), default_cutoff(12), 4000, seed=0)
    assert stats.ks_2samp(direct, drawn).pvalue > 0.01


def test_pvalues_are_uniform_on_a_collinear_design():
    rng = np.random.default_rng(6)
    x = awkward_design(rng, 50)
    pvalues = [
        charcoal_test(regression(x, 100 * x[:, 0] + 7 * rng.normal(size=50)), draws=99, seed=seed).pvalue
        for seed in range(300)
    ]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


@pytest.mark.parametrize("shape", [0.0, 0.15])
def test_far_quantiles_match_a_known_extreme_value_law(shape):
    law = stats.genextreme(shape, loc=3, scale=0.5)
    sample = law.ppf((np.arange(2000) + 0.5) / 2000)
    assert upper_quantile(sample, 5e-5) == pytest.approx(law.isf(5e-5), rel=0.02)


def test_tail_pvalues_count_and_then_follow_an_exponential_law():
    sample = stats.expon.ppf((np.arange(999) + 0.5) / 999)
    assert tail_pvalue(sample, sample[-200]) == 201 / 1000
    assert np.log(tail_pvalue(sample, 15.0)) == pytest.approx(-15, abs=0.5)
    assert tail_pvalue(np.zeros(999), 1.0) == 1 / 1000
