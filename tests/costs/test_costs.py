"""Each cost against its slow twin, and the agreement of its two contracts."""

import numpy as np
import pytest
from search_cases import COSTS, case

from cpstats.core.problem import Problem
from cpstats.costs.ecdf import EcdfCost
from cpstats.costs.gaussian import GaussianCost
from cpstats.costs.least_squares import LeastSquaresCost
from cpstats.families.regression import REGRESSION
from cpstats.stats.scale import difference_deviation


def built(name, n=60):
    known = case(name, n, (n // 3, 2 * n // 3))
    return known, known.problem.family.cost(known.problem, **known.options)


@pytest.mark.parametrize("name", COSTS)
def test_intervals_in_any_order(name):
    known, cost = built(name)
    scattered = np.sort(np.random.default_rng(1).choice(61, (30, 2)), axis=1)
    intervals = [
        *((a, b) for a, b in scattered.tolist() if a < b),
        *((start, 50) for start in range(49, 20, -3)),
        *((7, stop) for stop in range(8, 61, 5)),
        *((start, start + 20) for start in range(0, 40, 2)),
        *((start, 60 - start) for start in range(0, 25, 3)),
    ]
    found = cost.costs(*np.array(intervals).T)
    assert found == pytest.approx([known.cost(*interval) for interval in intervals], abs=1e-5)


@pytest.mark.parametrize("name", COSTS)
def test_row_losses_add_up_to_the_cost(name):
    known, cost = built(name)
    for start, stop in [(0, 60), (11, 14), (25, 52)]:
        losses = cost.losses(cost.fit(start, stop), 0, 60)
        assert losses.shape == (60,) and np.isfinite(losses).all()
        assert losses[start:stop].sum() == pytest.approx(known.cost(start, stop), abs=1e-5)


@pytest.mark.parametrize("name", COSTS)
def test_a_grid_of_compressed_blocks_gives_the_same_costs(name):
    known, cost = built(name, 200)
    points = np.array([0, 3, 40, 44, 101, 160, 200])
    first, second = np.triu_indices(len(points), 1)
    for order in (slice(None), np.lexsort((-first, second))):
        starts, stops = points[first[order]], points[second[order]]
        expected = [known.cost(a, b) for a, b in zip(starts, stops, strict=True)]
        assert cost.on_grid(points).costs(starts, stops) == pytest.approx(expected, abs=1e-5)


def test_collinear_columns_add_nothing():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(80), rng.normal(size=(80, 2))])
    y = rng.normal(size=(80, 1))
    padded = np.column_stack([x, x[:, 1] / 3 - 7 * x[:, 2], np.zeros(80), np.full(80, 0.1)])
    starts, stops = np.array([0, 5, 30]), np.array([80, 10, 37])
    plain, wide = LeastSquaresCost(y, x, 0, 1.0), LeastSquaresCost(y, padded, 0, 1.0)
    assert wide.costs(starts, stops) == pytest.approx(plain.costs(starts, stops))
    assert wide.bic(5) == plain.bic(5)
    covariance = GaussianCost(padded)
    assert covariance.z.shape[1] == 2 and "span only 2" in covariance.notes[0]


def test_a_short_stretch_of_a_long_trend_keeps_its_precision():
    n = 300_000
    y = 50.0 * np.arange(n) + np.random.default_rng(0).normal(size=n)
    cost = LeastSquaresCost(y[:, None], np.column_stack([np.ones(n), np.arange(n) + 1e8]), 0, 1.0)
    expected = np.polyfit(np.arange(10), y[-10:] - y[-10], 1, full=True)[1]
    assert cost.costs(np.array([n - 10]), np.array([n])) == pytest.approx(expected, rel=1e-6)


def test_the_cdf_cost_sees_only_ranks():
    y = np.random.default_rng(0).poisson(2, size=(90, 1)).astype(float)
    starts, stops = np.array([0, 10]), np.array([90, 31])
    assert EcdfCost(np.exp(5 * y)).costs(starts, stops) == pytest.approx(EcdfCost(y).costs(starts, stops))


def test_noise_is_estimated_across_large_changes():
    rng = np.random.default_rng(0)
    regime = np.arange(1500) // 300 % 2
    y = rng.normal(size=(1500, 2)) * [2, 1e-3] + 1e4 * regime[:, None]
    assert difference_deviation(y) == pytest.approx([2, 1e-3], rel=0.08)
    rare = (rng.random((5000, 1)) < 0.05).astype(float)
    assert difference_deviation(rare) == pytest.approx(np.sqrt(0.05 * 0.95), rel=0.1)
    for p in (3, 60):
        x = rng.normal(size=(1500, p))
        problem = Problem(REGRESSION, (20 * regime * x[:, 0] + 3 * rng.normal(size=1500))[:, None], x)
        assert problem.family.cost(problem).settings["scale"] == pytest.approx(9, rel=0.15)


def test_many_columns_choose_the_lasso_unless_told_otherwise():
    rng = np.random.default_rng(0)
    problem = Problem(REGRESSION, rng.normal(size=(200, 1)), rng.normal(size=(200, 30)))
    assert problem.family.cost(problem).name == "lasso" and "l1=0" in problem.family.cost(problem).notes[0]
    assert (
        problem.family.cost(problem, l1=0.0).name
        == problem.family.cost(problem, min_size=60).name
        == "least squares"
    )


def test_a_covariance_of_too_many_columns_is_refused():
    with pytest.raises(ValueError, match="50,000 columns"):
        GaussianCost(np.zeros((100, 50_000)))
