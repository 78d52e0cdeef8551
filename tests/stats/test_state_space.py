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
