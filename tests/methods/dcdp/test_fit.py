"""DCDP against a direct statement of the paper's algorithms, and on series with known changes."""

import itertools

import numpy as np
import pytest
from search_cases import case

from cpstats.core.problem import Problem
from cpstats.families.covariance import COVARIANCE
from cpstats.families.mean import MEAN
from cpstats.families.regression import REGRESSION

MODELS = ["mean", "sparse mean", "least squares", "lasso", "gaussian"]


def fit_dcdp(problem, **options):
    return problem.family.methods["dcdp"](problem, **options)


def test_a_numeric_penalty_runs_the_papers_algorithms():
    n, grid, gamma, zeta = 40, 7, 12.0, 2.0
    for seed in range(8):
        known = case("sparse mean", n, (12, 27), seed)
        y = known.problem.y
        points = [i * n // (grid + 1) for i in range(1, grid + 1)]
        subsets = (cuts for k in range(grid + 1) for cuts in itertools.combinations(points, k))
        bounds = [0, *min(subsets, key=lambda cuts: known.total(cuts) + gamma * len(cuts)), n]
        expected = []
        for before, change, after in zip(bounds, bounds[1:], bounds[2:], strict=False):
            start = (2 * before + change) // 3
            window = y[start : -(-(change + 2 * after) // 3)]
            window = window - window.mean(axis=0)
            fits = []
            for split in range(1, len(window)):
                sizes = np.array([[split], [len(window) - split]])
                means = np.array([window[:split].mean(axis=0), window[split:].mean(axis=0)])
                theta = means * np.maximum(1 - zeta / 2 / np.sqrt((sizes * means**2).sum(axis=0)), 0)
                squares = ((window - np.repeat(theta, sizes[:, 0], axis=0)) ** 2).sum()
                fits.append((squares + zeta * np.sqrt((sizes * theta**2).sum(axis=0)).sum(), split, theta))
            left, right = (((window - theta) ** 2).sum(axis=1) for theta in min(fits)[2])
            first = max([start, *expected]) + 1
            expected.append(first + int(np.cumsum(left - right)[first - start - 1 : -1].argmin()))
        found = fit_dcdp(known.problem, penalty=gamma, zeta=zeta, grid=grid, min_size=1, **known.options)
        assert found.changepoints.tolist() == expected


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("count", [{"n_changes": 2}, {}, {"penalty": "cv"}])
def test_changes_between_grid_points_are_found(name, count):
    known = case(name, 400, (127, 291))
    found = fit_dcdp(known.problem, grid=20, min_size=25, **count, **known.options)
    assert found.changepoints == pytest.approx([127, 291], abs=2)
    assert found.path[2].changepoints.tolist() == found.changepoints.tolist()
    for k, step in found.path.items():
        assert len(step.changepoints) == k and np.diff([0, *step.changepoints, 400]).min() >= 25
        assert step.cost == pytest.approx(known.total(step.changepoints), abs=1e-4)


def test_a_huge_change_does_not_hide_a_small_one():
    y = np.random.default_rng(0).normal(size=(600, 1))
    y[203:] += 1e4
    y[411:] += 4
    for count in ({}, {"n_changes": 2}):
        assert fit_dcdp(Problem(MEAN, y), grid=30, **count).changepoints.tolist() == [203, 411]


def test_more_columns_than_rows():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(150, 2000))
    y = np.where(np.arange(150) < 70, 3 * x[:, 5], 3 * x[:, 900]) + rng.normal(size=150)
    found = fit_dcdp(Problem(REGRESSION, y[:, None], x))
    assert found.changepoints == pytest.approx([70], abs=2)
    assert found.settings["scale"] == pytest.approx(1, rel=0.4)


@pytest.mark.parametrize("place", [58, 83])
def test_a_noise_free_sparse_regression_is_split_exactly(place):
    x = np.random.default_rng(0).normal(size=(200, 100))
    y = np.where(np.arange(200) < place, 2 * x[:, 1], x[:, 0])
    assert fit_dcdp(Problem(REGRESSION, y[:, None], x), max_changes=2).changepoints.tolist() == [place]


def test_a_covariance_with_segments_shorter_than_its_columns():
    y = np.random.default_rng(0).normal(size=(80, 50))
    y[33:] *= 3
    assert fit_dcdp(Problem(COVARIANCE, y), n_changes=1).changepoints.tolist() == [33]


@pytest.mark.parametrize("name", ["sparse mean", "lasso"])
def test_the_solvers_agree(name):
    problem, polish = case(name, 60, (23,)).problem, {"polish": False} if name == "lasso" else {}
    native, convex = (fit_dcdp(problem, max_changes=1, solver=s, **polish) for s in ("native", "cvxpy"))
    assert native.changepoints.tolist() == convex.changepoints.tolist() == pytest.approx([23], abs=1)
    assert (native.settings["solver"], convex.settings["solver"]) == ("native", "cvxpy")


def test_any_request_that_the_rows_allow_is_met():
    rng = np.random.default_rng(0)
    for seed in range(60):
        n, count = int(rng.integers(12, 260)), int(rng.integers(1, 6))
        size = max(1, n // (count + 1) - int(rng.integers(4)))
        found = fit_dcdp(case(MODELS[seed % 5], n, (n // 3,), seed).problem, n_changes=count, min_size=size)
        assert len(found.changepoints) == count and np.diff([0, *found.changepoints, n]).min() >= size


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("gaussian", {"zeta": 1.0}, "zeta does not apply"),
        ("gaussian", {"solver": "cvxpy"}, "solver does not apply"),
        ("mean", {"zeta": 0.0, "solver": "native"}, "solver does not apply"),
        ("mean", {"polish": True}, "polish does not apply"),
        ("mean", {"grid": 60}, "59 places"),
        ("mean", {"grid": 2, "n_changes": 3}, "raise grid"),
    ],
)
def test_options_that_cannot_apply_are_refused(name, options, words):
    with pytest.raises(ValueError, match=words):
        fit_dcdp(case(name, 60, (23,)).problem, **options)


@pytest.mark.parametrize("seed", range(5))
def test_the_papers_validation_is_its_three_steps(seed):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=(120, 8)) + 0.9 * np.repeat([0, 1, 0], 40)[:, None] * (np.arange(8) < 3)
    penalties, zetas, fixed = [300.0, 25.0, 14.0, 6.0], [1.0, 0.0, 4.0], {"scale": 1.0, "l1": 0.0, "grid": 19}

    def held_out(pair):
        cuts = fit_dcdp(
            Problem(MEAN, y[::2]), penalty=pair[0], zeta=pair[1], min_size=2, **fixed
        ).changepoints
        parts = zip(np.split(y[::2], cuts), np.split(y[1::2], cuts), strict=True)
        return sum(((even - odd.mean(axis=0)) ** 2).sum() for odd, even in parts)

    penalty, zeta = min(itertools.product(penalties, zetas), key=held_out)
    found = fit_dcdp(Problem(MEAN, y), penalty=penalties, zeta=zetas, min_size=4, **fixed)
    assert [found.settings[name] for name in ("penalty", "zeta", "cv_rule")] == [penalty, zeta, "paper"]
    direct = fit_dcdp(Problem(MEAN, y), penalty=penalty, zeta=zeta, min_size=4, **fixed)
    assert found.changepoints.tolist() == direct.changepoints.tolist()


@pytest.mark.parametrize("name", MODELS)
def test_the_papers_validation_needs_no_list(name):
    known = case(name, 400, (127, 291))
    found = fit_dcdp(known.problem, penalty="cv", cv_rule="paper", min_size=25, **known.options)
    assert found.changepoints == pytest.approx([127, 291], abs=2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cv_rule": "paper"}, "cv_rule applies only to validation"),
        ({"zeta": [1.0, 2.0], "n_changes": 1}, "A list for zeta applies only"),
        ({"penalty": [3.0], "cv_rule": "one-se"}, "not a list of penalties"),
        ({"penalty": []}, "empty list"),
        ({"penalty": [3.0, -1]}, "Each penalty must be a number, 0 or more"),
    ],
)
def test_validation_refuses_what_it_cannot_use(options, words):
    with pytest.raises(ValueError, match=words):
        fit_dcdp(case("mean", 60, (23,)).problem, **options)
