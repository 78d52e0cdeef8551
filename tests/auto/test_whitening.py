"""The closed forms for a lone level, beside dense matrices and beside the Kalman filter."""

import dense
import numpy as np
import pytest

from cpstats.auto.backgrounds import DRIFTING, REVERTING, SMOOTH, WANDERING
from cpstats.auto.rows import Rows
from cpstats.auto.whitening import NOTHING_OUTSIDE, ArmaWhitener, Whitener, Window, whitener

WALKS = [(0.0, 0, 0.01), (0.6, 0, 1e-7), (0.99, 0, 3.0), (0.0, 0, 3000.0)]
MEMORIES = [(0.9999, 100.0, 0), (0.5, 0.1, 0), (0.0, 2.0, 0)]
CASES = [(b, w) for b in (WANDERING, DRIFTING) for w in WALKS] + [(REVERTING, m) for m in MEMORIES]


def rows_of(n, offset=0.0):
    rng = np.random.default_rng(n)
    return Rows.of_a_level(
        offset + 0.1 * rng.normal(size=n).cumsum() + rng.normal(size=n), np.arange(n) * 1.0
    )


@pytest.mark.parametrize(("background", "noise"), CASES)
def test_the_likelihood_is_that_of_dense_matrices(background, noise):
    model, bounds = whitener(rows_of(801), background), np.array([0, 3, 200, 801])
    assert isinstance(model, ArmaWhitener)
    log_det, rss, rank = model.likelihood(bounds)(np.array([*noise, 0.0]))
    named = dict(zip(("phi", "white", "walk"), noise, strict=True))
    deviance, variance, df = dense.restricted(model.rows.y, model.rows.moving.T, bounds, **named)
    assert (801 - rank, rss) == pytest.approx((df, df * variance), rel=1e-6)
    assert df * np.log(rss / df) + log_det == pytest.approx(deviance, abs=1e-4)


@pytest.mark.parametrize(("background", "noise"), CASES)
def test_short_segments_scans_and_information_are_the_filters(background, noise):
    model, theta = whitener(rows_of(700, offset=1e4), background), np.array([*noise, 0.0])
    kalman, bounds, window = Whitener(model.rows), np.array([0, 1, 3, 700]), Window(40, 651, NOTHING_OUTSIDE)
    assert model.likelihood(bounds)(theta) == pytest.approx(kalman.likelihood(bounds)(theta), rel=1e-6)
    ours, theirs = model.scan(theta, window), kalman.scan(theta, window)
    assert ours.falls == pytest.approx(theirs.falls, abs=1e-7 * theirs.falls.max())
    assert ours.steps == pytest.approx(theirs.steps, abs=1e-7)
    for split in (41, 300, 650):
        expected = kalman.information(theta, window, split, 0)
        assert model.information(theta, window, split, 0) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("noise", [(0.0, 0, 0.04), (0.5, 0, 1.0), (0.0, 0, 3000.0)])
def test_a_long_window_is_cut_from_the_scan_of_the_whole_walk(noise):
    model, theta = whitener(rows_of(4000), WANDERING), np.array([*noise, 0.0])
    for start, stop in ((0, 4000), (333, 3001)):
        expected = Whitener(model.rows).scan(theta, Window(start, stop, NOTHING_OUTSIDE)).falls
        assert model.quick_falls(theta, start, stop) == pytest.approx(expected, abs=1e-9 * expected.max())
    assert model.quick_falls(np.array([0, 0, 1e-6, 0]), 0, 4000) is None


def test_other_rows_and_backgrounds_take_the_filter():
    rows = rows_of(300)
    uneven = Rows.of_a_level(rows.y, rows.times + (rows.times > 9))
    weighted = Rows.of_a_level(rows.y, rows.times, 1 + rows.times / 300)
    for case in ((rows, SMOOTH), (uneven, WANDERING), (weighted, WANDERING)):
        assert type(whitener(*case)) is Whitener
