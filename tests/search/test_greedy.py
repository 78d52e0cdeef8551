"""The greedy searches against the recursions that define them."""

import collections

import pytest
from search_cases import case

from cpstats.methods.searches import fit_binseg, fit_not, fit_seedbs, fit_wbs
from cpstats.search.intervals import no_intervals, seeded_intervals, wild_intervals

N, MIN_SIZE = 90, 3


def best_split(known, start, stop):
    splits = range(start + MIN_SIZE, stop - MIN_SIZE + 1)
    return max((known.cost(start, stop) - known.cost(start, s) - known.cost(s, stop), s) for s in splits)


def recursion(known, intervals, threshold, narrowest, start=0, stop=N):
    inside = [(a, b) for a, b in intervals if start <= a and b <= stop]
    if stop - start >= 2 * MIN_SIZE and (not narrowest or stop - start == N):
        inside.append((start, stop))
    over = []
    for a, b in inside:
        gain, place = best_split(known, a, b)
        over.append(((MIN_SIZE not in (place - a, b - place), a - b) if narrowest else (), gain, place))
    if not (over := [entry for entry in over if entry[1] > threshold]):
        return []
    place = max(over)[2]
    arguments = (known, intervals, threshold, narrowest)
    return [*recursion(*arguments, start, place), place, *recursion(*arguments, place, stop)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("threshold", [1.0, 2.5, 10.0])
def test_a_threshold_gives_the_published_recursion(seed, threshold):
    known = case("mean", N, (20, 28, 60), seed)
    wild = wild_intervals(N, MIN_SIZE, 80, seed)
    for fit, intervals, options in [
        (fit_binseg, no_intervals(), {}),
        (fit_seedbs, seeded_intervals(N, MIN_SIZE), {}),
        (fit_wbs, wild, {"n_intervals": 80, "seed": seed}),
        (fit_not, wild, {"n_intervals": 80, "seed": seed}),
    ]:
        found = fit(known.problem, penalty=threshold, min_size=MIN_SIZE, **known.options, **options)
        assert found.changepoints.tolist() == recursion(known, intervals.tolist(), threshold, fit is fit_not)


def test_the_narrowest_path_holds_the_cheapest_answer_of_any_threshold():
    known = case("mean", N, (20, 28, 60))
    intervals = [*wild_intervals(N, MIN_SIZE, 40, 0).tolist(), [0, N]]
    answers = collections.defaultdict(list)
    for gain in sorted((best_split(known, *interval)[0] for interval in intervals), reverse=True):
        changes = recursion(known, intervals, gain - 1e-9, narrowest=True)
        if len(changes) > 5:
            break
        answers[len(changes)].append(known.total(changes))
    path = fit_not(
        known.problem, n_changes=3, max_changes=5, n_intervals=40, min_size=3, **known.options
    ).path
    assert {k: path[k].cost for k in answers} == pytest.approx({k: min(v) for k, v in answers.items()})


def test_seeded_intervals_halve_and_overlap():
    expected = [
        [0, 4],
        [0, 8],
        [0, 16],
        [2, 6],
        [4, 8],
        [4, 12],
        [6, 10],
        [8, 12],
        [8, 16],
        [10, 14],
        [12, 16],
    ]
    assert seeded_intervals(16, 2, 0.5).tolist() == expected


def test_wild_intervals_reach_every_admissible_interval_and_follow_the_seed():
    expected = [[a, b] for a in range(12) for b in range(a + 6, 13)]
    assert wild_intervals(12, 3, 2000, 0).tolist() == expected
    assert wild_intervals(500, 3, 9, 1).tolist() == wild_intervals(500, 3, 9, 1).tolist()
    assert wild_intervals(500, 3, 9, 1).tolist() != wild_intervals(500, 3, 9, 2).tolist()


def test_a_greedy_search_that_runs_out_of_room_says_so():
    with pytest.raises(ValueError, match=r"only 1 change.*'sn'"):
        fit_binseg(case("mean", 30, (15,)).problem, n_changes=2, min_size=10)
