"""The prewhitened kernel estimate, against its defining sums and against known spectra."""

import numpy as np
import pytest
from scipy.signal import lfilter

from cpstats.stats.long_run import andrews_bandwidth, long_run_covariance


def test_it_equals_the_sum_over_every_lag():
    v = lfilter([1, 0.6, 0.4], [1], np.random.default_rng(0).normal(size=(40, 2)), axis=0)
    a = np.linalg.solve(v[:-1].T @ v[:-1], v[:-1].T @ v[1:]).T
    white = v[1:] - v[:-1] @ a.T
    total, bandwidth = white.T @ white, andrews_bandwidth(white)
    for lag in range(1, 39):
        x, products = lag / bandwidth, white[lag:].T @ white[:-lag]
        z = 6 * np.pi * x / 5
        total += 25 / (12 * np.pi**2 * x**2) * (np.sin(z) / z - np.cos(z)) * (products + products.T)
    colour = np.linalg.inv(np.eye(2) - a)
    np.testing.assert_allclose(long_run_covariance(v), colour @ total @ colour.T / 37, rtol=1e-9)


@pytest.mark.parametrize(("ma", "ar"), [([1], [1]), ([1], [1, -0.8]), ([1, 0.5], [1, -0.3])])
def test_it_finds_the_spectrum_at_zero(ma, ar):
    v = lfilter(ma, ar, np.random.default_rng(1).normal(size=(50_000, 1)), axis=0)
    assert long_run_covariance(v).item() == pytest.approx((sum(ma) / sum(ar)) ** 2, rel=0.08)


def test_the_bandwidth_is_andrews_formula():
    v = lfilter([1], [1, -0.5], np.random.default_rng(2).normal(size=(100_000, 1)), axis=0)
    assert andrews_bandwidth(v) == pytest.approx(1.3221 * (16 * len(v)) ** 0.2, rel=0.02)


def test_a_column_of_zeros_changes_nothing():
    v = np.random.default_rng(3).normal(size=(30, 1))
    padded = long_run_covariance(np.hstack([v, 0 * v]))
    np.testing.assert_allclose(padded, np.diag([long_run_covariance(v).item(), 0]), atol=1e-12)
