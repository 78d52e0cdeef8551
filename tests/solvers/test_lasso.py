"""The lasso, the group lasso and the running subset fit, against cvxpy and direct solutions."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

from cpstats.solvers import group_lasso, group_lasso_cvxpy
from cpstats.solvers.lasso import lasso
from cpstats.solvers.running_subset import stepwise_fits


def rows(n, p, intercept, correlation=0.0, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p)) + correlation * rng.normal(size=(n, 1))
    y = np.where(np.arange(n) < n // 2, 3 * x[:, 0], -2 * x[:, 1]) + 5 * intercept + rng.normal(size=n)
    return np.column_stack([np.full(n, float(intercept)), x, y])


def centred_norms(z):
    x = z[:, 1:-1]
    return np.linalg.norm(x - z[0, 0] * x.mean(axis=0), axis=0)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize(("p", "correlation", "threshold"), [(6, 0, 1.0), (300, 0, 0.01), (40, 30, 0.02)])
def test_the_lasso_meets_its_optimality_conditions(intercept, p, correlation, threshold):
    z = rows(60, p, intercept, correlation)
    z[:, 3], z[:30, 4] = z[:, 1], 0.0
    intervals = [
        *((0, stop) for stop in range(2, 61, 3)),
        *((start, start + 15) for start in range(0, 45, 2)),
    ]
    fits = lasso(z, *np.array(intervals).T.copy(), np.array([threshold]), details=True)
    for (start, stop), rss, beta, refit in zip(
        intervals, fits.rss, fits.coefficients, fits.refit_rss, strict=True
    ):
        part, used = z[start:stop], beta != 0
        residuals = part[:, -1] - part[:, :-1] @ beta
        scores, limits = residuals @ part[:, :-1], threshold * np.append(0, centred_norms(part))
        assert (np.abs(scores) <= limits + 1e-6).all()
        assert scores[used] == pytest.approx((np.sign(beta) * limits)[used], abs=1e-6)
        assert rss == pytest.approx(residuals @ residuals, abs=1e-6)
        chosen = part[:, :-1][:, used]
        assert refit == pytest.approx(
            ((part[:, -1] - chosen @ np.linalg.pinv(chosen) @ part[:, -1]) ** 2).sum(), abs=1e-4
        )


def test_a_window_that_slides_past_a_huge_value_forgets_it():
    z = rows(60, 4, True)
    z[10, -1] = 1e9
    starts = np.arange(30)
    slid = lasso(z, starts, starts + 25, np.array([1.0])).rss[-1]
    assert slid == pytest.approx(lasso(z, starts[-1:], starts[-1:] + 25, np.array([1.0])).rss[0])


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("p", [5, 50])
def test_the_regression_solvers_reach_the_optimum_of_the_stated_program(intercept, p):
    z, splits, zeta = rows(40, p, intercept, 0.5), np.array([3, 20, 31]), 3.0
    native = group_lasso.regression_group_lasso(z, splits, zeta)
    convex = group_lasso_cvxpy.regression_group_lasso(z, splits, zeta)
    assert native.objectives == pytest.approx(convex.objectives, rel=1e-6)
    assert native.parameters[1] == pytest.approx(convex.parameters[1], abs=2e-3)
    sides, beta = (z[:20], z[20:]), cp.Variable((2, p + 1))
    squares = sum(cp.sum_squares(side[:, -1] - side[:, :-1] @ beta[k]) for k, side in enumerate(sides))
    groups = cp.norm(cp.multiply(np.array([centred_norms(side) for side in sides]), beta[:, 1:]), 2, axis=0)
    best = cp.Problem(cp.Minimize(squares + zeta * cp.sum(groups))).solve(cp.CLARABEL)
    assert native.objectives[1] == pytest.approx(best, rel=1e-6)


def test_the_closed_form_for_means_is_the_optimum():
    means = np.random.default_rng(0).normal(size=(3, 2, 12)) + 40
    counts = np.array([[1.0, 30], [12, 19], [25, 6]])
    native, convex = (
        solver.mean_group_lasso(counts, means, 5.0) for solver in (group_lasso, group_lasso_cvxpy)
    )
    assert native.objectives == pytest.approx(convex.objectives, rel=1e-6)
    assert native.parameters == pytest.approx(convex.parameters, abs=2e-3)


@pytest.mark.parametrize("intercept", [False, True])
def test_the_running_subset_fit_finds_the_best_subset_of_distinct_columns(intercept):
    z = rows(80, 5, intercept)[:40]
    fits = stepwise_fits(z, 20, np.ones(6, bool), 7.0)
    for stop in (20, 29, 40):
        costs = []
        for subset in itertools.chain.from_iterable(itertools.combinations(range(1, 6), k) for k in range(6)):
            x, y = z[:stop, [0, *subset]], z[:stop, -1]
            costs.append(((y - x @ np.linalg.pinv(x) @ y) ** 2).sum() + 7 * len(subset))
        assert fits.costs[stop - 20] == pytest.approx(min(costs))
