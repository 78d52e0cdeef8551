"""Reliever's intervals keep their coverage rate, and its cost is the loss under their models."""

import numpy as np
import pytest
from search_cases import COSTS, case, segmentations, user_problem

from cpstats.methods.searches import fit_binseg, fit_sn
from cpstats.search.relief import ReliefCost, ReliefIntervals


def settings():
    rng = np.random.default_rng(0)
    yield from [(1200, 30, 0.9), (200, 50, 0.64), (64, 4, 0.25), (30, 30, 0.8), (40, 1, 0.5), (1, 1, 0.9)]
    for _ in range(150):
        n = int(rng.integers(2, 200))
        yield n, int(rng.integers(1, n // 2 + 1)), float(rng.uniform(0.01, 0.97))


def test_every_search_interval_is_covered_at_the_rate():
    for n, min_size, rate in settings():
        relief = ReliefIntervals(n, min_size, rate)
        starts, stops = map(np.ascontiguousarray, np.triu_indices(n + 1, min_size))
        chosen = relief.locate(starts, stops)
        own, served = relief.bounds[chosen], relief.served[chosen]
        assert (starts <= own[:, 0]).all() and (own[:, 1] <= stops).all()
        assert (own[:, 1] - own[:, 0] >= rate * (stops - starts) - 1e-9).all()
        assert (served[:, 0] <= starts).all() and (stops <= served[:, 1]).all()
        # Proposition 2.1: at most (1 + w)b / (w(b − 1)) · n / δ intervals, and one more in each layer.
        growth = rate**-0.5
        assert (
            len(relief.bounds)
            <= (growth / (growth - 1)) ** 2 * n / min_size + np.log(n / min_size) / np.log(growth) + 2
        )


def test_the_longest_relief_interval_is_chosen():
    relief = ReliefIntervals(120, 10, 0.7)
    starts, stops = map(np.ascontiguousarray, np.triu_indices(121, 10))
    lengths = relief.bounds[:, 1] - relief.bounds[:, 0]
    inside = (starts[:, None] <= relief.bounds[:, 0]) & (relief.bounds[:, 1] <= stops[:, None])
    # Rounding makes lengths within a layer differ by a row.
    assert (lengths[relief.locate(starts, stops)] >= (inside * lengths).max(axis=1) - 1).all()


@pytest.mark.parametrize("name", COSTS)
def test_the_cost_is_the_loss_under_the_relief_model(name):
    known = case(name, 60, (20, 40))
    cost = known.problem.family.cost(known.problem, **known.options)
    starts, stops = (ends[::7].copy() for ends in np.triu_indices(61, 12))
    relief = ReliefIntervals(60, 12, 0.6)
    models = [cost.fit(*own) for own in relief.bounds[relief.locate(starts, stops)].tolist()]
    expected = [cost.losses(*arguments).sum() for arguments in zip(models, starts, stops, strict=True)]
    relieved = ReliefCost(cost, 12, 0.6)
    found = np.concatenate([relieved.costs(starts[:50], stops[:50]), relieved.costs(starts[50:], stops[50:])])
    assert found == pytest.approx(expected, abs=1e-6)


def test_an_exact_search_minimises_the_relieved_cost():
    known = case("least squares", 30, (12,))
    relieved = ReliefCost(known.problem.family.cost(known.problem, **known.options), 6, 0.6)
    best = min(relieved.total(np.array(cuts)) for cuts in segmentations(30, 6) if len(cuts) == 2)
    found = fit_sn(known.problem, n_changes=2, min_size=6, relief=0.6, polish=False, **known.options)
    assert found.path[2].cost == pytest.approx(best)


@pytest.mark.parametrize("name", COSTS)
def test_polish_moves_a_change_to_the_middle_of_its_unrelieved_likelihood(name):
    known = case(name, 60, (27,))
    found = fit_sn(known.problem, n_changes=1, min_size=8, relief=0.3, polish=True, **known.options)
    assert found.settings["polish"] and found.changepoints == pytest.approx([27], abs=1)
    assert found.path[1].cost == pytest.approx(known.total(found.changepoints), abs=1e-5)


def test_the_polished_place_is_the_median_and_not_the_mode():
    known = case("mean", 60, (), seed=3)
    totals = np.array([known.total([place]) for place in range(5, 56)])
    median = 5 + np.argmax(np.cumsum(np.exp(-totals / 2)) >= np.exp(-totals / 2).sum() / 2)
    found = fit_sn(known.problem, n_changes=1, min_size=5, relief=0.5, **known.options)
    assert found.changepoints.tolist() == [median] != [5 + totals.argmin()]


def test_each_model_is_fitted_once_and_only_when_needed():
    calls = []

    def fit(rows):
        calls.append((rows[0, 0], rows[-1, 0]))
        return rows[:, 1].mean()

    data = np.column_stack([np.arange(300), case("mean", 300, (100, 200)).problem.y])
    problem = user_problem(data, fit, lambda mean, rows: (rows[:, 1] - mean) ** 2)
    counts = []
    for search in (fit_sn, fit_binseg):
        calls.clear()
        found = search(problem, n_changes=2, min_size=30, relief=0.8)
        assert found.n_fits == len(calls) == len(set(calls))
        counts.append(len(calls))
    assert counts[1] < counts[0] / 2 < len(ReliefIntervals(300, 30, 0.8).bounds) / 2


def test_a_rate_of_one_is_the_plain_search_and_a_rate_near_one_is_refused():
    problem = case("mean", 300, (100, 200)).problem
    assert fit_sn(problem, n_changes=2, relief=1.0).path[2].cost == fit_sn(problem, n_changes=2).path[2].cost
    with pytest.raises(ValueError, match="Lower relief"):
        fit_sn(problem, n_changes=2, relief=1 - 1e-9)
