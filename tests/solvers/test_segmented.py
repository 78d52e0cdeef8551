"""Least squares with changing, fixed and absorbed columns, against the dense design."""

import numpy as np
import pytest

from cpstats.solvers.segmented import SegmentedDesign

BOUNDS = np.array([0, 17, 41, 60])


def dense(x, fixed, groups, bounds):
    segment = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    dummies = [] if groups is None else [groups[:, None] == np.arange(groups.max() + 1)]
    return np.hstack([*(x * (segment == k)[:, None] for k in range(len(bounds) - 1)), fixed, *dummies])


def data(seed, grouped):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(60), 1e4 + np.arange(60.0), rng.normal(size=60)])
    groups = rng.permutation(np.arange(60) % 7) - 1 if grouped else None
    return x, rng.normal(size=(60, 2)), groups, rng.uniform(0.3, 3, 60), rng.normal(size=60)


@pytest.mark.parametrize("grouped", [False, True])
def test_coefficients_variances_and_leverage(grouped):
    x, fixed, groups, root, y = data(0, grouped)
    design, z = (
        SegmentedDesign(x, fixed, groups, BOUNDS, root),
        dense(x, fixed, groups, BOUNDS) * root[:, None],
    )
    inverse, coef = np.linalg.pinv(z), design.solve(y)
    assert np.r_[coef.changing.ravel(), coef.fixed, coef.effects[:-1]] == pytest.approx(
        inverse @ (y * root), rel=1e-6
    )
    assert design.rank == z.shape[1]
    assert design.leverage == pytest.approx(np.diag(z @ inverse))
    second = design.combinations({1: np.eye(3)}, np.zeros((3, 2)))
    assert second.estimable.all()
    assert design.influence(second.coordinates) == pytest.approx(inverse[3:6].T, rel=1e-5, abs=1e-9)
    if grouped:
        assert design.effect_variances() == pytest.approx((inverse[11:] ** 2).sum(axis=1))


@pytest.mark.parametrize("grouped", [False, True])
def test_the_scan_equals_refitting_at_every_row(grouped):
    x, fixed, groups, root, y = data(1, grouped)
    x[:, 1] -= 1e4

    def rss(bounds):
        z = dense(x, fixed, groups, bounds) * root[:, None]
        return ((y * root - z @ np.linalg.lstsq(z, y * root, rcond=None)[0]) ** 2).sum()

    design = SegmentedDesign(x, fixed, groups, BOUNDS, root)
    gains = design.split_gains(y - design.fitted(design.solve(y)))
    assert gains == pytest.approx([rss(BOUNDS) - rss(np.union1d(BOUNDS, at)) for at in range(61)], abs=1e-6)


def test_a_fixed_step_at_a_change_leaves_the_levels_undetermined_and_the_slopes_not():
    x, fixed, _, root, _ = data(2, False)
    fixed[:, 0] = np.arange(60) >= 41
    design = SegmentedDesign(x, fixed, None, BOUNDS, root)
    assert design.combinations({2: np.eye(3)}, np.zeros((3, 2))).estimable.tolist() == [False, True, True]
    assert design.combinations({1: np.eye(3)}, np.zeros((3, 2))).estimable.all()
    assert design.combinations({}, np.eye(2)).estimable.tolist() == [False, True]
    assert design.combinations({2: x[50:]}, fixed[50:]).estimable.all()


def test_a_group_that_fills_a_segment_is_undetermined():
    x, fixed, groups, root, _ = data(3, True)
    groups[41:] = 6
    variances = SegmentedDesign(x, fixed, groups, BOUNDS, root).effect_variances()
    assert np.isnan(variances).tolist() == [False] * 6 + [True]
