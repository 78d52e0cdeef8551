"""The Kalman filter and its scan, against dense matrices."""

import numpy as np
import pytest
from dense import covariance, projection, restricted

from cpstats.stats import state_space
from cpstats.stats.backward_scan import score_changes

NOISES = [
    {"phi": 0.6, "white": 0.0, "walk": 0.0, "spline": 0.0},
    {"phi": 0.0, "white": 0.0, "walk": 0.3, "spline": 0.0},
    {"phi": 0.6, "white": 0.3, "walk": 0.2, "spline": 0.01},
]


def data(seed, m=30):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.integers(1, 4, m)).astype(float)
    return times, np.array([np.ones(m), times, rng.normal(size=m)]), rng.normal(size=m)


@pytest.mark.parametrize("noise", NOISES)
def test_the_scan_is_the_generalised_least_squares_at_every_date(noise):
    (times, x, y), rows = data(0), np.arange(30)
    gains, log_det = state_space.gains_of(
        times, np.ones((30, 2)), np.array([*noise.values()]), state_space.NO_JUMPS
    )
    sigma, white = covariance(times, **noise), np.empty((4, 30))
    assert log_det == pytest.approx(np.linalg.slogdet(sigma)[1])
    for series, out in zip([*x, y], white, strict=True):
        state_space.whiten(gains, series, out)
    state_space.orthogonalise(white, 0, 3, 0, 30)
    falls, steps, ranks = score_changes(gains, x, white, np.array([False, True, False]))
    p = projection(sigma, x.T)

    def terms(at):
        return np.array([x[0], times - times[at - 1], x[2]]) * (rows >= at)

    for at in range(4, 26):
        here, ahead = terms(at), terms(at + 1)
        scores, gram = here @ p @ y, here @ p @ here.T
        correlations = np.diag(here @ p @ ahead.T) / np.sqrt(np.diag(gram) * np.diag(ahead @ p @ ahead.T))
        assert falls[:, at] == pytest.approx(
            [*scores**2 / np.diag(gram), scores @ np.linalg.solve(gram, scores)]
        )
        assert steps[:3, at] == pytest.approx(np.minimum(1 - correlations, 1))
        assert ranks[at] == 3


@pytest.mark.parametrize("noise", NOISES)
def test_the_restricted_likelihood_of_a_segmentation(noise):
    (times, x, y), bounds = data(1), np.array([0, 12, 30])
    log_det, rss, rank = state_space.restricted_fit(
        np.vstack([x, y]),
        3,
        times,
        np.ones((30, 2)),
        np.array([*noise.values()]),
        bounds,
        np.empty((4, 30)),
        np.empty(2, np.int64),
    )
    deviance, variance, df = restricted(y, x.T, bounds, times, **noise)
    assert (30 - rank, rss / df, df * np.log(rss / df) + log_det) == pytest.approx((df, variance, deviance))


def test_weights_scale_the_noise_of_each_row_and_not_a_walk():
    (times, _, y), sd = data(2), np.random.default_rng(0).uniform(0.5, 2, 30)
    sizes, theta, white = np.column_stack([sd, np.ones(30)]), np.array([0.7, 0.5, 0.2, 0]), np.empty(30)
    state_space.whiten(state_space.gains_of(times, sizes, theta, state_space.NO_JUMPS)[0], y, white)
    walk = covariance(times, walk=0.2) - covariance(times)
    sigma = np.outer(sd, sd) * covariance(times, 0.7, 0.5) + walk
    assert white @ white == pytest.approx(y @ np.linalg.solve(sigma, y))


@pytest.mark.parametrize("noise", NOISES)
def test_steady_gains_hold_only_while_the_rows_are_alike(noise):
    rng, theta = np.random.default_rng(3), np.array([*noise.values()])
    times = np.cumsum(np.where(np.arange(700) == 350, 4.0, 1.0))
    rows, sd = np.array([np.ones(700), *rng.normal(size=(2, 700))]), np.where(np.arange(700) < 500, 1.0, 3.0)
    own = covariance(times, noise["phi"], noise["white"])
    sigma = covariance(times, **noise) + (np.outer(sd, sd) - 1) * own
    sizes, white = np.column_stack([sd, np.ones(700)]), np.empty((3, 700))
    log_det = state_space.fit_segments(
        rows, 0, times, sizes, theta, np.array([0, 700]), white, np.empty(1, np.int64)
    )
    factor = np.linalg.cholesky(sigma)
    assert log_det == pytest.approx(2 * np.log(factor.diagonal()).sum())
    assert white == pytest.approx(np.linalg.solve(factor, rows.T).T, abs=1e-6)


def test_the_scan_of_a_lone_level_in_a_long_window():
    times, y, theta = (
        np.arange(250.0),
        np.random.default_rng(4).normal(size=250),
        np.array([0.5, 0.2, 0.1, 0]),
    )
    hinged, terms, rows = np.array([False]), np.empty(0, np.int64), np.array([np.ones(250), y])
    fit = state_space.null_fit(
        rows, 1, hinged, True, times, np.ones((250, 2)), theta, np.empty((1, 0)), terms, 0
    )
    falls, steps, _ = score_changes(*fit, hinged)
    changes, p = np.triu(np.ones((250, 250)))[1:], projection(covariance(times, *theta), np.ones((250, 1)))
    gram = changes @ p @ changes.T
    variances = gram.diagonal()
    assert falls[0, 1:-1] == pytest.approx((changes @ p @ y) ** 2 / variances)
    assert steps[0, 1:-2] == pytest.approx(1 - gram.diagonal(1) / np.sqrt(variances[1:] * variances[:-1]))
