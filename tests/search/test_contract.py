"""What every search promises with every cost."""

import json
from dataclasses import replace

import numpy as np
import pytest
from search_cases import COSTS, case

from cpstats.core.problem import Problem
from cpstats.families.covariance import COVARIANCE
from cpstats.families.mean import MEAN
from cpstats.families.regression import REGRESSION
from cpstats.families.table import FAMILIES

SEARCHES = ["op", "pelt", "sn", "binseg", "wbs", "seedbs", "not"]
N, TRUTH, MIN_SIZE = 72, (24, 48), 10


def run(method, problem, **options):
    if method in ("wbs", "not"):
        options.setdefault("n_intervals", 60)
    return problem.family.methods[method](problem, **options)


@pytest.mark.parametrize("relief", [None, 0.7])
@pytest.mark.parametrize("method", SEARCHES)
@pytest.mark.parametrize("name", COSTS)
def test_every_cost_with_every_search(name, method, relief):
    known = case(name, N, TRUTH)
    price = (known.total([]) - known.total(TRUTH)) / 6
    for count in ({"n_changes": 2}, {"penalty": price}, {"penalty": "bic"}, {"penalty": "cv"}):
        found = run(method, known.problem, min_size=MIN_SIZE, relief=relief, **count, **known.options)
        changes = found.changepoints
        # The narrowest intervals hold the fewest rows, and place a change the most roughly.
        assert all(np.abs(changes - place).min() <= (5 if method == "not" else 3) for place in TRUTH), (
            count,
            changes,
        )
        assert len(changes) == 2 or (count == {"penalty": "cv"} and len(changes) == 3), (count, changes)
        assert found.path[len(changes)].changepoints.tolist() == changes.tolist()
        assert found.settings["cost"] == name.removesuffix(" of columns")
        json.dumps(found.settings)
        assert (found.n_fits is not None) == (relief is not None or name in ("lasso", "custom"))
        for k, step in found.path.items():
            assert len(step.changepoints) == k and np.diff([0, *step.changepoints, N]).min() >= MIN_SIZE
            if relief is None or found.settings["polish"]:
                assert step.cost == pytest.approx(known.total(step.changepoints), abs=1e-4)


def methods_of(family):
    return SEARCHES + ["dcdp"] * ("dcdp" in family.methods)


@pytest.mark.parametrize("name", COSTS[:-1])
def test_units_and_offsets_do_not_matter(name):
    problem = case(name, N, TRUTH).problem
    options = {"l1": 4.0} if name in ("lasso", "sparse mean") else {}
    for method in methods_of(problem.family):
        expected = run(method, problem, **options).changepoints.tolist()
        for factor, offset in [(1e150, 0), (1e-150, 0), (1, 1e8)]:
            moved = replace(problem, y=problem.y * factor + offset)
            if problem.x is not None:
                moved = replace(moved, x=problem.x / factor + offset)
            assert run(method, moved, **options).changepoints.tolist() == expected, (method, factor)


def flat_problems(n):
    rng = np.random.default_rng(n)
    for columns in (1, 8):
        for kind in ("mean", "covariance", "distribution"):
            yield Problem(FAMILIES[kind], np.full((n, columns), 0.1))
    for columns in (2, 30):
        x = np.column_stack([np.ones(n), rng.normal(size=(n, columns))])
        yield Problem(REGRESSION, np.full((n, 1), 0.1), x, 0)
        yield Problem(REGRESSION, 0.3 + 2 * x[:, 1:2], x, 0)


@pytest.mark.parametrize("n", [1, 2, 3, 7, 60])
def test_constant_and_tiny_series_have_no_change(n):
    for problem in flat_problems(n):
        for method in methods_of(problem.family):
            found = run(method, problem)
            assert not len(found.changepoints), (problem.family.name, method)
            assert np.isfinite([step.cost for step in found.path.values()]).all()


@pytest.mark.parametrize("method", [*SEARCHES, "dcdp"])
def test_noise_free_changes_are_found_exactly(method):
    levels = np.repeat([7.0, 19.0, 18.5], [43, 54, 40])
    x = np.column_stack([np.ones(137), np.random.default_rng(0).normal(size=(137, 30))])
    for problem in (
        Problem(MEAN, levels[:, None]),
        Problem(MEAN, np.column_stack([levels, *[np.zeros(137)] * 7])),
        Problem(REGRESSION, (levels * x[:, 1])[:, None], x[:, :3].copy(), 0),
    ):
        assert run(method, problem).changepoints.tolist() == [43, 97], problem.family.name


@pytest.mark.parametrize("name", ["mean", "mean of columns", "least squares", "gaussian", "empirical cdf"])
def test_bic_is_quiet_on_noise(name):
    alarms = [len(run("seedbs", case(name, 300, (), seed).problem).changepoints) > 0 for seed in range(40)]
    assert sum(alarms) <= 4


@pytest.mark.parametrize("method", [*SEARCHES, "dcdp"])
def test_bad_requests_are_named(method):
    mean = Problem(MEAN, np.random.default_rng(0).normal(size=(37, 1)))
    for problem, options, words in [
        (mean, {"min_size": 20, "n_changes": 1}, "min_size=20.*37"),
        (mean, {"min_size": 38}, "min_size=38.*37"),
        (mean, {"n_changes": 37}, "n_changes=37"),
        (mean, {"n_changes": 1, "penalty": 3.0}, "only one"),
        (mean, {"n_changes": 3, "max_changes": 2}, "max_changes=2"),
        (mean, {"scale": [1.0, 2.0]}, "list of 1"),
        (mean, {"scale": 1e-300}, "too large"),
        (replace(mean, family=COVARIANCE), {"scale": 1.0}, "scale does not apply"),
        (replace(mean, family=COVARIANCE), {"l1": 1.0}, "l1 does not apply"),
    ]:
        with pytest.raises(ValueError, match=words):
            run(method, problem, **options)


@pytest.mark.parametrize("method", [*SEARCHES, "dcdp"])
def test_max_changes_caps_the_answer_and_says_so(method):
    problem = case("mean", 200, (30, 70, 110, 160)).problem
    for penalty in (20.0, "bic", "cv"):
        found = run(method, problem, penalty=penalty, max_changes=2)
        assert len(found.changepoints) == max(found.path) == 2
        assert any("max_changes=2" in note for note in found.notes)


@pytest.mark.parametrize("method", ["op", "pelt", "sn", "seedbs", "dcdp"])
def test_more_changes_than_a_first_pass_looks_for(method):
    truth = tuple(range(20, 640, 20))
    problem = case("mean of columns", 640, truth).problem
    for penalty in ("bic", "cv"):
        changes = run(method, problem, penalty=penalty).changepoints
        assert len(changes) == len(truth) and np.abs(changes - truth).max() <= 1
