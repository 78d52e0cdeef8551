"""The pieces of the automatic method, each beside a slow and obvious twin."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy import linalg, stats

from cpstats.auto.cleaning import clip_spikes
from cpstats.auto.level_evidence import LevelEvidence
from cpstats.auto.location import profile_from_rows
from cpstats.auto.many_columns import Correlation
from cpstats.auto.noise import sum_variance
from cpstats.auto.regression.scores import NullFit
from cpstats.search.multiscale import candidates, running_sums
from cpstats.solvers.subsets import backward, basis_of, forward
from cpstats.stats import tails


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


@pytest.mark.parametrize("phi", [0.0, 0.5, 0.99])
def test_the_variance_of_an_ar_sum(phi):
    assert sum_variance(np.array(37.0), np.array(phi)) == pytest.approx(
        linalg.toeplitz(phi ** np.arange(37)).sum()
    )


def test_moments_of_each_segment():
    y, bounds = np.random.default_rng(0).normal(size=(90, 3)) + 1e6, np.array([0, 20, 21, 90])
    noise = LevelEvidence(y).own_noise(bounds)
    parts = [y[a:b] for a, b in pairwise(bounds)]
    assert noise.means == pytest.approx(np.array([part.mean(axis=0) for part in parts]), rel=1e-12)
    assert noise.squares == pytest.approx(np.array([len(part) * part.var(axis=0) for part in parts]))


def test_scores_of_independent_noise_are_standard_normal():
    y = np.random.default_rng(0).normal(size=(120, 3000))
    scores = LevelEvidence(y).own_noise(np.array([0, 40, 120])).scores()
    assert 0.9 < scores.std() < 1.03


def test_spikes_are_clipped_and_steps_are_kept():
    y = np.random.default_rng(0).normal(size=(100, 2)) * 0.3 + 20 * (np.arange(100) >= 50)[:, None]
    dirty = y.copy()
    dirty[[0, 20, 21, 80], 0] += 500
    clean = clip_spikes(dirty, np.ones(2), 5)
    assert np.abs(clean - y).max() < 3.5
    assert np.flatnonzero((clean != dirty).any(axis=1)).tolist() == [0, 20, 21, 80]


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
