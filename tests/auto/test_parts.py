"""The pieces of the automatic method, each beside a slow and obvious twin."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from dense import covariance, projection, restricted
from scipy import linalg, signal, stats

from cpstats import simulate
from cpstats.auto.cleaning import local_sizes, set_outliers_aside
from cpstats.auto.columns import ColumnsEvidence
from cpstats.auto.many_columns import Correlation
from cpstats.auto.plain import PlainColumns
from cpstats.auto.regression.scores import NullFit
from cpstats.auto.row_profile import profile_from_rows
from cpstats.search.multiscale import candidates, running_sums
from cpstats.solvers.subsets import backward, basis_of, forward
from cpstats.stats import tails
from cpstats.stats.crossing import rough_rate


def rss(x, y):
    return float(((y - x @ np.linalg.lstsq(x, y, rcond=None)[0]) ** 2).sum())


def test_the_chi_squared_tail_holds_beyond_underflow():
    x = np.array([0.5, 30.0, 3000.0, 1e6])
    assert tails.log_chi2_tail(x, 2) == pytest.approx(-x / 2)
    assert tails.log_chi2_tail(x, 1) == pytest.approx(stats.norm.logsf(np.sqrt(x)) + np.log(2), rel=1e-6)


@pytest.mark.parametrize("df", [4, 10, 100])
def test_normal_scores_are_near_the_exact_ones_and_never_above(df):
    t = np.array([1.0, 3, 6, 12])
    ratio = np.sqrt(tails.squared_normal_score(t**2, np.array(float(df)))) / stats.norm.isf(stats.t.sf(t, df))
    assert (ratio <= 1).all()
    assert (ratio > 0.96).all()


@pytest.mark.parametrize("ar", [0.0, 0.6])
def test_the_closed_form_of_steps_in_ar_noise(ar):
    y, bounds = simulate.mean_change(90, ar=ar).to_numpy() + 1e4, np.array([0, 20, 21, 90])
    columns = PlainColumns(y, independent=False)
    fit, x = columns.fit(bounds), (np.arange(70) >= 1) * 1.0
    (phi,), level = fit.phi, y[:, 0] - 1e4
    deviance, variance, df = restricted(level, np.ones((90, 1)), bounds, phi=phi)
    assert (phi > 0) == (ar > 0)
    assert fit.means[:, 0] == pytest.approx([y[a:b].mean() for a, b in pairwise(bounds)], rel=1e-12)
    assert (fit.residuals.variance[0], fit.deviance[0]) == pytest.approx(
        (variance, deviance + df + 2 * (ar > 0))
    )
    contrast = x @ projection(covariance(np.arange(70), phi), np.ones((70, 1)))
    score, information, _, _ = columns.scores(fit, bounds[None, 1:])
    assert (score.item(), information.item()) == pytest.approx((contrast @ level[20:], contrast @ x))


def test_scores_of_independent_noise_are_standard_normal():
    y = np.random.default_rng(0).normal(size=(120, 3000))
    assert 0.9 < ColumnsEvidence(y, 3).squares(np.array([0, 40, 120])).mean() < 1.06


def test_outliers_are_replaced_and_steps_are_kept():
    y = np.random.default_rng(0).normal(size=(100, 2)) * 0.3 + 20 * (np.arange(100) >= 50)[:, None]
    dirty = y.copy()
    dirty[[0, 20, 21, 80], 0] += 500
    clean, flagged = set_outliers_aside(dirty, 3, 5)
    assert np.abs(clean - y).max() < 1.5
    assert np.argwhere(flagged).tolist() == [[0, 0], [20, 0], [21, 0], [80, 0]]


def test_a_loud_stretch_is_measured():
    sd = np.repeat([1.0, 5.0, 1.0], [300, 100, 200])
    noise = np.random.default_rng(0).normal(size=(600, 1))
    assert local_sizes(noise) is None
    assert np.mean(np.abs(np.log(local_sizes(noise * sd[:, None]) / sd)) < 0.2) > 0.98


@pytest.mark.parametrize("delta", [0.01, 0.2, 0.9])
def test_the_rate_of_crossings_of_a_simulated_scan(delta):
    shocks = np.random.default_rng(0).normal(size=(4000, 1200)) * np.sqrt(delta * (2 - delta))
    scans = signal.lfilter([1], [1, delta - 1], shocks)[:, 400:]
    height = np.quantile((scans**2).max(axis=1), 0.95)
    expected = stats.chi2.sf(height, 1) * (1 + 800 * rough_rate(np.array(height), np.array(delta)))
    assert expected == pytest.approx(0.05, rel=0.3)


def test_traces_of_a_correlation_matrix():
    truth = linalg.toeplitz(0.6 ** np.arange(60))
    found = Correlation.of(np.random.default_rng(0).multivariate_normal(np.zeros(60), truth, 400))
    assert (found.second, found.third) == pytest.approx(
        [np.trace(truth @ truth), np.trace(truth @ truth @ truth)], rel=0.12
    )


def test_the_best_split_of_each_segment():
    y, bounds = np.random.default_rng(0).normal(size=(80, 1)), np.array([0, 30, 80])

    def best(a, b):
        return min(range(a + 4, b - 3), key=lambda t: (t - a) * y[a:t].var() + (b - t) * y[t:b].var())

    assert candidates(running_sums(y), np.ones(1), bounds, 4, True).tolist() == [best(0, 30), best(30, 80)]


@pytest.mark.parametrize("seed", range(5))
def test_subset_selection_against_refits(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(60, 7)) + rng.normal(size=(60, 1)) / 2
    y, none = x[:, [1, 4]] @ [2, -1.5] + rng.normal(size=60), np.empty((60, 0))
    order = []
    for _ in range(4):
        order.append(min(set(range(7)) - set(order), key=lambda j: rss(x[:, [*order, j]], y)))
    assert forward(x, y, none, 60, 4, -1.0, 1e-20).tolist() == order

    def value(subset):
        return (60 - len(subset) / 2) * np.log(rss(x[:, subset], y) / (y @ y)) + 8 * len(subset)

    best = min((list(c) for k in range(1, 8) for c in combinations(range(7), k)), key=value)
    chosen, least = backward(x, y, none, 60, 8.0, 1e-20)
    assert (chosen.tolist(), least) == (best, pytest.approx(value(best)))


def test_a_basis_spans_collinear_columns():
    x = np.random.default_rng(0).normal(size=(30, 3)) * [1, 1e-8, 1e8]
    basis = basis_of(np.column_stack([x, x[:, 0] * 3, np.zeros(30)]))
    assert basis.T @ basis == pytest.approx(np.eye(3))
    assert linalg.subspace_angles(basis, x / np.abs(x).max(axis=0)).max() < 1e-8


@pytest.mark.parametrize("loud", [1, 6])
def test_a_direction_keeps_its_level_when_its_rows_are_the_noisy_ones(loud):
    rng, short = np.random.default_rng(loud), np.arange(200) < 30
    basis = np.linalg.qr(np.column_stack([np.ones(200), short]))[0]
    noise = rng.normal(size=(600, 200)) * np.where(short, loud, 1)
    squares = np.array([NullFit(y, basis[:, :1], 1e-20, False).squares(basis[:, 1:])[0] for y in noise])
    assert 0.015 < (squares > stats.chi2.isf(0.05, 1)).mean() < 0.08


def test_a_very_sharp_change_is_placed_at_its_peak():
    ratios = np.random.default_rng(0).exponential(60, 80) * np.repeat([1, -1], 40)
    ratios[38:40] = 2.5
    likelihood = np.exp(profile_from_rows(ratios, 40))
    assert likelihood[40] / likelihood.sum() == pytest.approx(1 / (1 + np.exp(-2.5) + np.exp(-5)), rel=0.01)
