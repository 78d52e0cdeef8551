"""Algorithm 2's weight and criterion, and Theorem 5, against the sketch formed in full."""

import numpy as np
import pytest
from charcoal_direct import dense_regression, direct_scores, regression, sketches, soft
from scipy import stats
from sklearn.linear_model import Lasso

from cpstats.methods.charcoal.fit import fit_charcoal, fit_charcoal_lasso
from cpstats.methods.charcoal.lasso import lasso_fits
from cpstats.methods.charcoal.sketch import sketch_of
from cpstats.methods.charcoal.weight import FOLDS, explicit_sketch, held_out_error, tune


def lasso(w, z, l1):
    """Return the coefficients of `w`, the residual and the objective, on columns of unit mean square."""
    size = np.sqrt(np.mean(w**2, axis=0))
    theta = Lasso(l1, fit_intercept=False, tol=1e-10, max_iter=10**5).fit(w / size, z).coef_
    residual = z - w @ (theta / size)
    return theta / size, residual, np.mean(residual**2) / 2 + l1 * np.abs(theta).sum()


@pytest.mark.parametrize("seed", range(4))
def test_the_answer_is_the_median_under_the_lassos_objective(seed):
    x, y = dense_regression(np.random.default_rng(seed), 90, 25, [40], jump=0.7)
    z, every_w = sketches(x, y)
    objectives = np.array([lasso(w, z, 0.1)[2] for w in every_w[8:81]])
    mass = np.cumsum(np.exp(-len(z) * (objectives - objectives.min())))
    options = {"l1": 0.1, "criterion": "objective", "scale": 1.0, "burn_in": 0.1}
    found = fit_charcoal_lasso(regression(x, y), n_changes=1, **options).changepoints
    assert found == [9 + np.argmax(mass >= mass[-1] / 2)]


@pytest.mark.parametrize("intercept", [None, 0])
def test_only_splits_beyond_the_margin_are_given_up(intercept):
    x, y = dense_regression(np.random.default_rng(1), 200, 40, [70], jump=0.5, moved=range(40))
    if intercept is not None:
        x[:, 0], y = 1, y + 2 * (np.arange(200) < 70)
    sketch, splits = sketch_of(x, y, intercept), range(3, 198)
    every, screened = lasso_fits(sketch, splits, 0.3)[1], lasso_fits(sketch, splits, 0.3, 90, 10.0)[1]
    kept = np.isfinite(screened)
    assert 0 < kept.sum() < 100 and (every[~kept] < every.max() - 10).all()
    np.testing.assert_allclose(screened[kept], every[kept], rtol=1e-5)


def test_cross_validation_is_over_the_rows_of_a_true_sketch():
    x, y = dense_regression(np.random.default_rng(2), 110, 20, [40], jump=0.8)
    sketch = sketch_of(x, y, scale=1.0)
    z, w = explicit_sketch(sketch, 40)
    direct_z, every_w = sketches(sketch.x, y)
    ours, direct = np.column_stack([z, 2 * w]), np.column_stack([direct_z, every_w[39]])
    np.testing.assert_allclose(ours.T @ ours, direct.T @ direct, atol=1e-8)
    labels, error = np.random.default_rng(7).permutation(90) % FOLDS, held_out_error(sketch, 40, 7)
    for l1 in (0.3, 0.1, 0.02):
        folds = [labels == fold for fold in range(FOLDS)]
        expected = sum(np.sum((z[out] - w[out] @ lasso(w[~out], z[~out], l1)[0]) ** 2) for out in folds)
        assert error(l1 * np.sqrt(90)) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("rule", ["gcv", "cv"])
def test_a_dense_change_gets_a_smaller_weight_and_the_true_variance(rule):
    tuned = []
    for moved, jump in ((range(2), 3.0), (range(100), 0.5)):
        x, y = dense_regression(np.random.default_rng(3), 400, 100, [160], jump=jump, moved=moved)
        tuned.append(tune(sketch_of(x, y, scale=1.0), 160, rule))
    assert tuned[1].level < tuned[0].level / 2
    assert [each.variance for each in tuned] == pytest.approx([1, 1], abs=0.3)


@pytest.mark.parametrize("seed", range(6))
def test_sample_splitting_is_theorem_5(seed):
    x, y = dense_regression(np.random.default_rng(seed), 120, 15, [50], jump=0.9)
    halves = [x[k::2] / np.sqrt(np.mean(x[k::2] ** 2, axis=0)) for k in (0, 1)]
    odd, even = (direct_scores(half, y[k::2], primed=True) for k, half in enumerate(halves))
    level = 0.5 * np.log(15) * stats.median_abs_deviation(even, axis=None, scale="normal")
    direction = np.linalg.svd(soft(even, level).T)[0][:, 0]
    found = fit_charcoal(regression(x, y), n_changes=1, variant="split").changepoints
    assert found == [2 * (1 + np.argmax(np.abs(odd @ direction)))]
