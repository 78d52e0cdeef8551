"""The fused lasso solvers, against a plain cvxpy program, closed forms and the optimality conditions."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from cpstats.fused.solvers.convex import CvxpySolver
from cpstats.fused.solvers.native import NativeSolver
from cpstats.fused.solvers.problem import FusedProblem, jumps, variation
from cpstats.solvers.total_variation import denoise

DESIGNS = ["identity", "wide", "tall", "spectra", "twins", "tied", "zero sums", "band"]


def make_problem(design, seed=0, intercept=False):
    rng = np.random.default_rng(seed)
    n, p = {"identity": (60, 60), "tall": (80, 15), "band": (60, 60)}.get(design, (20, 60))
    x = rng.normal(size=(n, p))
    if design == "spectra":
        peaks = np.exp(-(((np.arange(p) - np.linspace(0, p, 5)[:, None]) / 15) ** 2))
        x = 1 + rng.normal(size=(n, 5)) @ peaks + 1e-4 * x
    elif design == "twins":
        x = np.repeat(x[:, ::3], 3, axis=1) * (np.arange(p) % 7 > 0)
    elif design == "tied":
        x = 1.0 * (x > 0.5)
    elif design == "zero sums":
        x -= x.mean(axis=1, keepdims=True)
    elif design == "band":
        x = sparse.csc_array(np.triu(np.tril(x, 2), -2))
    coef = np.repeat([0.0, 2.0, -1.0], p // 3)
    if design == "identity":
        return FusedProblem(coef + rng.normal(size=n))
    y = x @ coef + rng.normal(size=n) + 5 * intercept
    return FusedProblem(y.round() if design == "tied" else y, x, intercept)


def plain_optimum(problem, tv=0.0, l1=0.0, bound=None, constraints=lambda b: []):
    b = cp.Variable(problem.p)
    fitted = (b if problem.x is None else problem.x @ b) + (cp.Variable() if problem.intercept else 0)
    objective = cp.sum_squares(problem.y - fitted) + l1 * cp.norm1(b) + tv * cp.tv(b)
    rules = constraints(b) + ([] if bound is None else [cp.tv(b) <= bound])
    return cp.Problem(cp.Minimize(objective), rules).solve(cp.CLARABEL)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("design", DESIGNS)
def test_warm_started_solves_in_any_order_reach_the_optimum(design, intercept):
    problem = make_problem(design, intercept=intercept)
    solver, top = NativeSolver(problem), problem.flat_tv()
    for tv, l1 in top * np.array([(0.1, 0), (0.001, 0.001), (0.3, 0.02), (0.002, 0), (0, 0.01), (2, 0)]):
        fit = solver.solve(tv, l1)
        assert fit.converged
        assert problem.objective(fit.coef, tv, l1) == pytest.approx(plain_optimum(problem, tv, l1), rel=1e-6)


@pytest.mark.parametrize("make_solver", [NativeSolver, CvxpySolver])
@pytest.mark.parametrize("design", DESIGNS)
def test_the_bounded_form_reaches_the_optimum_within_its_bound(design, make_solver):
    problem = make_problem(design, 1)
    solver = make_solver(problem)
    for bound, l1 in [(0, 0), (0, 1), (3, 0), (3, 1), (1e4, 0.5)]:
        fit = solver.solve_bounded(bound, l1)
        assert fit.converged
        assert variation(fit.coef) <= bound * (1 + 1e-8)
        best = plain_optimum(problem, 0, l1, bound)
        assert problem.objective(fit.coef, 0, l1) == pytest.approx(best, rel=1e-5)
    assert fit.tv == 0


@pytest.mark.parametrize("design", ["identity", "wide", "tall", "spectra", "band"])
def test_both_solvers_give_the_same_jumps_and_zeros(design):
    problem = make_problem(design, 2, intercept=True)
    native, convex = NativeSolver(problem), CvxpySolver(problem)
    for tv, l1 in problem.flat_tv() * np.array([(3, 0), (0.2, 0), (0.02, 0.01)]):
        exact, tidied = native.solve(tv, l1).coef, convex.solve(tv, l1).coef
        assert jumps(tidied).tolist() == jumps(exact).tolist()
        assert (tidied == 0).tolist() == (exact == 0).tolist()
    assert convex.solve_bounded(2, 0).tv == pytest.approx(native.solve_bounded(2, 0).tv, rel=1e-4)


@pytest.mark.parametrize("make_solver", [NativeSolver, CvxpySolver])
@pytest.mark.parametrize("design", ["identity", "wide", "tall", "band"])
def test_a_new_response_is_solved_as_if_afresh(design, make_solver):
    problem, other = make_problem(design, 3), make_problem(design, 4).y
    solver = make_solver(problem)
    solver.solve(5, 0)
    solver.set_response(other)
    changed = FusedProblem(other, problem.x)
    assert changed.objective(solver.solve(5, 0).coef, 5, 0) == pytest.approx(plain_optimum(changed, 5), 1e-6)


def test_a_cvxpy_path_is_one_parametrised_program():
    solver = CvxpySolver(make_problem("wide"))
    for tv in (30, 10, 3):
        solver.solve(tv, 1)
    (program,) = solver._programs.values()
    assert program.is_dpp()


def test_constraints_are_met_at_the_constrained_optimum():
    problem = make_problem("wide")

    def rules(b):
        return [b >= 0, cp.sum(b) == 30]

    coef = CvxpySolver(problem, rules).solve(8, 0).coef
    assert coef.min() == 0
    assert coef.sum() == pytest.approx(30, rel=1e-7)
    assert problem.objective(coef, 8, 0) == pytest.approx(plain_optimum(problem, 8, constraints=rules), 1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_denoising_meets_the_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=rng.integers(2, 300)).cumsum()
    y, tv = y.round() if seed % 2 else y, float(rng.integers(1, 20))
    fit = denoise(y, tv)
    dual = 2 * np.cumsum(fit - y)
    assert abs(dual[-1]) < 1e-8
    assert np.abs(dual).max() <= tv + 1e-8
    steps = np.diff(fit)[jumps(fit) - 1]
    np.testing.assert_allclose(dual[jumps(fit) - 1], tv * np.sign(steps), atol=1e-8)
    assert (np.abs(steps) > 1e-9).all()


@pytest.mark.parametrize("length", [10, 100_000])
@pytest.mark.parametrize("offset", [0, 1e8])
def test_a_staircase_keeps_its_steps_and_gains_none(length, offset):
    fit = denoise(np.repeat([0.1, 1.3, 2.9, 4.7], length) + offset, 1.7)
    assert jumps(fit).tolist() == [length, 2 * length, 3 * length]
    pull = 1.7 / (2 * length)
    np.testing.assert_allclose(fit[::length] - offset, [0.1 + pull, 1.3, 2.9, 4.7 - pull], atol=1e-7)


@pytest.mark.parametrize("design", ["wide", "spectra", "band"])
@pytest.mark.parametrize("l1", [0, 1])
def test_the_optimality_check_rejects_what_is_not_optimal(design, l1):
    problem = make_problem(design)
    best, near = (NativeSolver(problem).solve(tv, l1).coef for tv in (4, 4.1))
    assert problem.is_optimal(best, 4, l1, 1e-8)
    assert not problem.is_optimal(near, 4, l1, 1e-6)
    assert not problem.is_optimal(best + 0.01, 4, l1, 1e-6)


@pytest.mark.parametrize("design", ["wide", "tall", "zero sums", "identity"])
def test_the_grid_starts_where_the_first_jump_appears(design):
    problem = make_problem(design)
    solver, top = NativeSolver(problem), problem.flat_tv()
    assert len(jumps(solver.solve(top, 0).coef)) == 0
    assert len(jumps(solver.solve(0.999 * top, 0).coef)) == 1
