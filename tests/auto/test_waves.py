"""Sums of waves by blocks, and Whittle's falls, against the waves themselves."""

import numpy as np
import pytest

from cpstats.auto.harmonics import HarmonicRegression
from cpstats.auto.rows import Rows
from cpstats.auto.waves import fills_a_grid, powers, wave_sum, waves

TIMES = np.delete(np.arange(7.0, 3007), [5, 6, 1500])
FREQUENCIES = np.arange(1, 7) / 12


def test_sums_by_blocks_equal_the_plain_sums():
    rng = np.random.default_rng(0)
    coef, values, each = rng.normal(size=12), rng.normal(size=len(TIMES)), waves(TIMES, FREQUENCIES)
    assert fills_a_grid(TIMES)
    assert wave_sum(TIMES, FREQUENCIES, coef) == pytest.approx(coef @ each, abs=1e-9)
    assert powers(TIMES, FREQUENCIES, values) == pytest.approx(
        ((each @ values) ** 2).reshape(6, 2).sum(axis=1)
    )


def test_whittles_gains_are_those_of_generalised_least_squares():
    rng = np.random.default_rng(1)
    noise = np.convolve(rng.normal(size=len(TIMES) + 9), 0.5 ** np.arange(10), "valid")
    y = (
        0.2 * rng.normal(size=12) @ waves(TIMES, FREQUENCIES)
        + noise
        + 0.1 * rng.normal(size=len(TIMES)).cumsum()
    )
    quick, exact = (
        HarmonicRegression(Rows.of_a_level(y, TIMES), np.array([0, 900, len(y)])) for _ in range(2)
    )
    exact._is_even = False
    assert quick.gains(FREQUENCIES, roughly=True) == pytest.approx(exact.gains(FREQUENCIES), rel=0.02)
