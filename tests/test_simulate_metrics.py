"""The simulators against their stated moments, and the metrics against independent versions."""

import numpy as np
import pytest
from scipy.spatial.distance import directed_hausdorff
from sklearn.metrics import adjusted_rand_score

from cpstats import metrics, simulate


def test_the_metrics_match_scikit_learn_and_scipy():
    rng = np.random.default_rng(0)
    for _ in range(100):
        n = int(rng.integers(2, 30))
        a, b = (np.sort(rng.permutation(np.arange(1, n))[: rng.integers(n)]) for _ in range(2))
        labels = [np.searchsorted(points, np.arange(n), side="right") for points in (a, b)]
        assert metrics.adjusted_rand(a, b, n) == pytest.approx(adjusted_rand_score(*labels), abs=1e-12)
        if len(a) and len(b):
            both = [directed_hausdorff(u[:, None], v[:, None])[0] for u, v in ((a, b), (b, a))]
            assert metrics.hausdorff(a, b) == max(both)
    assert [metrics.hausdorff([], []), metrics.hausdorff([3], [], 9), metrics.hausdorff([], [3])] == [
        0,
        9,
        np.inf,
    ]


def test_the_simulators_have_the_moments_that_they_state():
    n, half = 40_000, 20_000
    y = simulate.mean_change(n, [half], p=2, n_moving=1, jump=2, ar=0.5, df=8)
    np.testing.assert_allclose([y[:half].mean(), y[half:].mean()], [[0, 0], [2, 0]], atol=0.05)
    np.testing.assert_allclose([y.y2.var(), y.y2.autocorr()], [1, 0.5], atol=0.05)
    rows = simulate.regression_change(n, [half], jump=2)[half:]
    np.testing.assert_allclose(np.linalg.lstsq(rows[["x1", "x2"]], rows.y, rcond=None)[0], [3, 0], atol=0.05)
    z = simulate.covariance_change(n, [half], p=3, n_moving=2, correlation=0.5)
    np.testing.assert_allclose(z[:half].cov(), np.eye(3), atol=0.07)
    np.testing.assert_allclose(z[half:].cov(), [[2, 1, 0], [1, 2, 0], [0, 0, 1]], atol=0.07)


@pytest.mark.parametrize(
    "call",
    [
        lambda: simulate.mean_change(10, [10]),
        lambda: simulate.mean_change(10, 5),
        lambda: simulate.mean_change(10, ar=1),
        lambda: simulate.mean_change(10, ar="0.5"),
        lambda: simulate.mean_change(10, df=2),
        lambda: simulate.mean_change(10, jump=np.nan),
        lambda: simulate.regression_change(10, n_moving=3),
        lambda: simulate.covariance_change(10, correlation=None),
        lambda: metrics.adjusted_rand([5, 10], [5], 10),
        lambda: metrics.adjusted_rand([], [], 0),
        lambda: metrics.hausdorff([2.5], [5]),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(ValueError, match=r"must|exceeds"):
        call()
