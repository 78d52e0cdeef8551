"""The fused lasso under constraints, in any unit, against the plain program on data of size 1."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import isotonic_regression

import cpstats as cps

P = 30
MIXING = np.random.default_rng(1).normal(size=(P, P))


def envelope(b, u):
    top = cp.Variable(P, nonneg=True)
    return [b <= top, cp.sum(top) <= 40 * u]


# Each is a function of the coefficients and their unit.
RULES = {
    "rising": lambda b, u: [cp.diff(b) >= 0],
    "box": lambda b, u: [b >= 1.2 * u, b <= 2.5 * u],
    "loose": lambda b, u: [b <= np.where(np.arange(P) < 20, 1e9, 2.5) * u],
    "unbounded": lambda b, u: [b <= np.where(np.arange(P) < 20, np.inf, 2.5) * u],
    "total": lambda b, u: [cp.sum(b) == 45 * u, b[0] == b[-1] / 2],
    "norm": lambda b, u: [cp.norm(b) <= 8 * u],
    "3-norm": lambda b, u: [cp.norm(b - u, 3) <= 3 * u],
    "squares": lambda b, u: [cp.sum_squares(b) <= 64 * u**2],
    "elementwise": lambda b, u: [cp.square(b - 2 * u) <= u**2 / 4],
    "form": lambda b, u: [cp.quad_form(b, MIXING.T @ MIXING / u**2) <= 900],
    "matrix": lambda b, u: [cp.abs(1e5 * MIXING[:4] @ b) / u <= 1e5],
    "cone": lambda b, u: [cp.SOC(cp.sum(b) / 5.3, b)],
    "huber": lambda b, u: [cp.sum(cp.huber(b, 1.5 * u)) <= 70 * u**2],
    "maximum": lambda b, u: [cp.sum(cp.maximum(b, 2 * u)) <= 63 * u],
    "floor": lambda b, u: [cp.sum(cp.maximum(b - 2 * u, -u / 2)) <= -3 * u],
    "root": lambda b, u: [cp.sum(cp.sqrt(b)) >= 46 * u**0.5],
    "exponential": lambda b, u: [cp.log_sum_exp(b / u) <= 5],
    "logarithm": lambda b, u: [cp.sum(cp.log(b)) >= P * np.log(2.2 * u)],
    "own variable": envelope,
}


def staircase(seed, with_design):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(50, P)) if with_design else np.eye(P)
    return x @ np.repeat([1.0, 2.0, 3.0], P // 3) + 0.3 * rng.normal(size=len(x)), x


@pytest.mark.parametrize("with_design", [False, True])
@pytest.mark.parametrize("name", RULES)
def test_the_optimum_is_reached_in_any_unit(name, with_design, seed=0):
    y, x = staircase(seed, with_design)
    b = cp.Variable(P)
    rules = [b[20:] <= 2.5] if name in ("loose", "unbounded") else RULES[name](b, 1.0)
    cp.Problem(cp.Minimize(cp.sum_squares(y - x @ b) + 3 * cp.tv(b)), rules).solve(cp.SCS, eps=1e-8)
    changes = set()
    for y_unit, x_unit in ((1, 1), (1e6, 1), (1e-9, 1), (1e5, 1e-7 if with_design else 1)):
        unit = y_unit / x_unit
        model = cps.FusedLasso(y * y_unit, x * x_unit if with_design else None)
        fit = model.fit("fl", tv=3 * y_unit * x_unit, constraints=lambda b, u=unit: RULES[name](b, u))
        np.testing.assert_allclose(fit.params / unit, b.value, atol=2e-3)
        changes.add(tuple(fit.changepoints))
    assert len(changes) == 1


@pytest.mark.parametrize("offset", [0, 1e8])
def test_without_a_penalty_a_rising_fit_is_the_isotonic_regression(offset):
    y, _ = staircase(3, False)
    fit = cps.FusedLasso(1e6 * (y + offset)).fit("fl", tv=0, constraints=lambda b: [cp.diff(b) >= 0])
    expected = isotonic_regression(y)
    np.testing.assert_allclose(fit.params / 1e6 - offset, expected.x, atol=1e-5)
    assert fit.changepoints.tolist() == expected.blocks[1:-1].tolist()


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("radius", [0.01, 3, 1e7])
def test_a_ball_shrinks_the_denoised_series_and_keeps_its_changes(radius, seed):
    model = cps.FusedLasso(staircase(seed, False)[0])
    free, fit = model.fit("fl", tv=1), model.fit("fl", tv=1, constraints=lambda b: [cp.norm(b) <= radius])
    np.testing.assert_allclose(fit.params, free.params * min(1, radius / np.linalg.norm(free.params)), 1e-3)
    plain = np.flatnonzero(np.abs(np.diff(free.params)) > 1e-3) + 1
    assert set(plain) <= set(fit.changepoints) <= set(free.changepoints)


@pytest.mark.parametrize("radius", [1e-4, 1e-2])
def test_a_tight_sum_of_squares_is_the_same_ball(radius):
    model = cps.FusedLasso(staircase(1, False)[0])
    free = model.fit("fl", tv=1).params
    fit = model.fit("fl", tv=1, constraints=lambda b: [cp.sum_squares(b) <= radius**2])
    np.testing.assert_allclose(fit.params, free * radius / np.linalg.norm(free), 1e-3, atol=1e-7)
    assert np.linalg.norm(fit.params) <= radius * (1 + 1e-6)


def test_constraints_far_from_the_data_are_not_called_infeasible():
    fit = cps.FusedLasso(staircase(0, False)[0]).fit("fl", tv=1, constraints=lambda b: [b >= 1e12])
    np.testing.assert_allclose(fit.params, 1e12)


def test_a_whole_tuning_path_is_solved_under_a_norm():
    y, x = staircase(4, True)
    assert np.linalg.norm(cps.FusedLasso(y, x).fit(constraints=lambda b: [cp.norm(b) <= 3]).params) < 3 + 1e-6


def test_an_answer_outside_the_constraints_is_refused(monkeypatch):
    unpack = cp.Problem.unpack

    def astray(program, solution):
        unpack(program, solution)
        for variable in program.variables():
            variable.value = variable.value - 1

    monkeypatch.setattr(cp.Problem, "unpack", astray)
    with pytest.raises(ValueError, match="outside the constraints"):
        cps.FusedLasso(staircase(0, False)[0]).fit("fl", tv=1, constraints=lambda b: [b >= 2])
