"""The exact searches against brute force, and functional pruning against the plain recursion."""

import tracemalloc

import numpy as np
import pytest
from search_cases import COSTS, case, segmentations

from cpstats.core.problem import Problem
from cpstats.costs.mean import MeanCost
from cpstats.families.mean import MEAN
from cpstats.methods.searches import fit_op, fit_pelt, fit_sn
from cpstats.search import functional
from cpstats.search.dynamic import optimal_segmentations
from cpstats.search.functional import mean_path, penalised_mean


@pytest.mark.parametrize("name", COSTS)
@pytest.mark.parametrize("min_size", [1, 2, 3, 4, 6])
def test_equal_to_brute_force(name, min_size):
    small = case(name, 12, (5,))
    totals = [(len(cuts), small.total(cuts)) for cuts in segmentations(12, min_size)]
    for penalty in (0.0, 0.4, 2.0, 9.0):
        best = min(total + penalty * count for count, total in totals)
        for fit in (fit_op, fit_pelt, fit_sn):
            found = fit(small.problem, penalty=penalty, min_size=min_size, **small.options).changepoints
            assert small.total(found) + penalty * len(found) == pytest.approx(best, abs=1e-5)
    for asked in range(12 // min_size):
        path = fit_sn(small.problem, n_changes=asked, min_size=min_size, **small.options).path
        assert list(path) == list(range(asked + 1))
        for count, step in path.items():
            best = min(total for k, total in totals if k == count)
            assert len(step.changepoints) == count
            assert [step.cost, small.total(step.changepoints)] == pytest.approx([best, best], abs=1e-5)


@pytest.mark.parametrize("name", ["mean of columns", "least squares", "gaussian", "empirical cdf"])
@pytest.mark.parametrize("min_size", [4, 9, 70])
def test_pruning_across_blocks_keeps_the_optimum(name, min_size):
    long = case(name, 500, (60, 130, 150, 310, 420))
    for penalty in (1.0, 5.0, 30.0):
        options = {"penalty": penalty, "min_size": min_size, **long.options}
        pruned, full = fit_pelt(long.problem, **options), fit_op(long.problem, **options)
        assert not pruned.notes
        assert pruned.changepoints.tolist() == full.changepoints.tolist()


SHAPES = {
    "noise": lambda rng, n: rng.normal(size=n),
    "ties": lambda rng, n: rng.integers(3, size=n).astype(float),
    "walk": lambda rng, n: rng.normal(size=n).cumsum(),
    "line": lambda rng, n: np.arange(n) / 300,
    "flat": lambda rng, n: np.full(n, 2.0),
    "far levels": lambda rng, n: rng.normal(size=n) + 1e9 * (np.arange(n) >= n // 2),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("min_size", [1, 2, 7, 40])
def test_functional_pruning_equals_the_recursion(shape, min_size):
    y = SHAPES[shape](np.random.default_rng(min_size), 700)
    cost = MeanCost(y[:, None], 1.0)
    for penalty in (0.0, 0.7, 6.0):
        path, plain = optimal_segmentations(cost, min_size, max_changes=6, penalty=penalty)
        fast = penalised_mean(y, min_size, penalty).changepoints
        assert np.diff([0, *fast, 700]).min() >= min_size
        best = plain.cost + penalty * len(plain.changepoints)
        assert cost.total(fast) + penalty * len(fast) == pytest.approx(best, rel=1e-7, abs=1e-7)
    for count, step in mean_path(y, min_size, 6).items():
        assert cost.total(step.changepoints) == pytest.approx(path[count].cost, rel=1e-7, abs=1e-7)


def test_a_long_series_with_one_change_stays_linear():
    y = np.random.default_rng(0).normal(size=(400_000, 1))
    y[250_000:] += 5
    for fit, options in ((fit_op, {}), (fit_pelt, {}), (fit_sn, {"n_changes": 1})):
        assert fit(Problem(MEAN, y), **options).changepoints.tolist() == [250_000]


def test_no_table_of_all_intervals_is_stored():
    fit_sn(case("mean of columns", 12, (5,)).problem, n_changes=2)
    problem = case("mean of columns", 3000, (1000, 2000)).problem
    tracemalloc.start()
    fit_sn(problem, n_changes=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000**2 * 8 / 10


def test_a_quadratic_search_of_millions_of_rows_is_refused():
    problem = Problem(MEAN, np.random.default_rng(0).normal(size=(2_000_000, 2)))
    with pytest.raises(ValueError, match=r"operations.*seedbs"):
        fit_op(problem, scale=1.0)


@pytest.mark.parametrize(("name", "options"), [("lasso", {}), ("custom", {}), ("mean", {"relief": 0.7})])
def test_pelt_says_when_it_cannot_prune(name, options):
    small = case(name, 12, (5,))
    solution = fit_pelt(small.problem, penalty=3.0, min_size=3, **small.options, **options)
    assert any("pruning does not hold" in note for note in solution.notes)


def eventful(seed):
    """Steps and pulses near the limit of detection, in noise of several kinds."""
    rng = np.random.default_rng(seed)
    n, changes = int(rng.integers(600, 2500)), int(rng.integers(6))
    levels = rng.normal(0, rng.choice([0.2, 0.5, 2]), changes + 1)
    y = levels[np.searchsorted(np.sort(rng.integers(n, size=changes)), np.arange(n))] + 1e6 * (seed % 2)
    y += [rng.normal(size=n), rng.standard_t(5, n), rng.poisson(1, n), np.sin(np.arange(n) / 200)][seed % 4]
    for start, width in rng.integers(1, [n, 150], (3, 2)):
        y[start : start + width] += rng.normal() * 5 / width**0.5
    return y, int(rng.choice([1, 1, 2, 3, 9, 40])), rng.uniform(12, 40)


def test_leaping_over_blocks_keeps_the_optimum(monkeypatch):
    cases = [eventful(seed) for seed in range(400)]
    by_rows = [penalised_mean(*case) for case in cases]
    monkeypatch.setattr(functional, "_FEWEST_FOR_BLOCKS", 0)
    for seed, ((y, min_size, penalty), expected) in enumerate(zip(cases, by_rows, strict=True)):
        found = penalised_mean(y, min_size, penalty)
        assert found.changepoints.tolist() == expected.changepoints.tolist()
        assert found.cost == pytest.approx(expected.cost, rel=1e-7)
        if seed < 20:
            plain = optimal_segmentations(MeanCost(y[:, None], 1.0), min_size, penalty=penalty).penalised
            assert found.changepoints.tolist() == plain.changepoints.tolist()


def test_most_rows_of_a_quiet_series_are_leapt_over():
    y = np.random.default_rng(0).normal(size=50_000)
    best, previous = np.full(len(y) + 1, np.inf), np.zeros(len(y) + 1, np.int64)
    best[0] = 0.0
    functional._sweep(y, functional._windows(y, 2), 2, 30.0, best, best, previous)
    assert np.isfinite(best).mean() < 0.15 and best[-1] == pytest.approx(len(y) * y.var())
