"""Bai and Perron's (1998, 2003) method: least-squares dates, and their number by sequential supF tests."""

import functools
import math
from itertools import pairwise
from typing import Any

import numpy as np

from cpstats.core.options import Count, PositiveInt, Share
from cpstats.core.problem import PathStep, Problem, Solution, with_ends
from cpstats.core.typing import Ints
from cpstats.methods.robust_split import Models, Split, fewest_times, plain_models, standardised
from cpstats.methods.supf import NOT_ASSUMED, robust_note, supf_tail
from cpstats.search.selection import LEAST_PATH, check_counts
from cpstats.stats.joint_model import JointModel

_TRIM = 0.15
# The test beyond one that fails is made at this share of alpha, which bounds what it adds to the level.
_LOOK_AHEAD = 0.1


def _any_of(pvalue: float, count: int) -> float:
    """Return the chance that the least of `count` independent p-values is this small."""
    return 1.0 if pvalue >= 1 else -math.expm1(count * math.log1p(-pvalue))


class SequentialTests:
    """Tests given changes against one more. `model` is standardised, and `size` counts its times."""

    def __init__(self, model: JointModel, size: int, independent: bool) -> None:
        self._model, self._size, self._independent = model, size, independent
        self._times = len(model.edges) - 1
        self._within = functools.cache(self._test_segment)

    def _test_segment(self, start: int, stop: int) -> tuple[float, float, int]:
        split, trim = Split(self._model, start, stop, self._size), self._size / (stop - start)
        statistic, adjusted = split.wald(self._independent)
        return statistic, supf_tail(adjusted, split.rank, trim, 1 - trim), split.rank

    def one_more(self, changepoints: Ints) -> dict[str, Any] | None:
        """Return supF(l + 1 | l) at these l changes; None if no segment has room for another."""
        bounds = with_ends(np.searchsorted(self._model.edges, changepoints), self._times).tolist()
        found = [self._within(a, b) for a, b in pairwise(bounds) if b - a >= 2 * self._size]
        if not found:
            return None
        (statistic, _, rank), trim = max(found), self._size / self._times
        return {
            "changes": len(changepoints),
            "statistic": statistic,
            "pvalue": _any_of(min(pvalue for _, pvalue, _ in found), len(found)),
            "asymptotic_pvalue": _any_of(supf_tail(statistic, rank, trim, 1 - trim), len(bounds) - 1),
        }


def _min_size(model: JointModel, given: int | None, independent: bool, notes: list[str]) -> int:
    times, least = len(model.edges) - 1, fewest_times(model, independent)
    unit = "rows" if model.structure.edges is None else "times"
    share = math.floor(_TRIM * times + 1e-9)
    size = max(share, least) if given is None else given
    need = f"method='bai-perron' needs {least} {unit} in a segment to test {model.x.shape[1]} coefficient(s)"
    if size < least:
        other = "" if independent else f" With independent=True it needs {fewest_times(model, True)}."
        raise ValueError(f"{need}; got min_size={size}.{other}")
    if 2 * size > times:
        if size == least:
            raise ValueError(f"{need}, and there are {times} in all. Use method='auto'.")
        raise ValueError(f"min_size={size} leaves no room for a change in {times} {unit}. Lower min_size.")
    if given is None and size > share:
        notes.append(f"min_size was raised from 15% of the {unit} to the {size} that the tests need.")
    return size


def _sentence(test: dict[str, Any]) -> str:
    shown = (
        "< 1e-12" if test[key] < 1e-12 else f"{test[key]:.2g}" for key in ("pvalue", "asymptotic_pvalue")
    )
    name = f"supF({test['changes'] + 1} | {test['changes']})"
    return "{} = {:.4g}: p-value {} (asymptotic {}).".format(name, test["statistic"], *shown)


def fit_bai_perron(
    problem: Problem,
    models: Models = plain_models,
    *,
    alpha: Share | None = None,
    min_size: PositiveInt | None = None,
    max_changes: Count | None = None,
    n_changes: Count | None = None,
    independent: bool = False,
    progress: bool | None = None,
) -> Solution:
    """Take the best l changes, for the first l at which supF(l + 1 | l) has a p-value above `alpha` (0.05).

    That statistic is the largest, over the l + 1 segments, of the Wald statistic of a segment's own
    least-squares change. Each side has its own variance and, unless `independent`, autocorrelation.
    A test that fails is passed over if the next one rejects at a tenth of `alpha`.
    """
    check_counts(n_changes, None, max_changes)
    if n_changes is not None and alpha is not None:
        raise ValueError("n_changes and alpha both set the number of changes: give only one of them.")
    model, notes = standardised(models(problem), "bai-perron"), list[str]()
    size, level = _min_size(model, min_size, independent, notes), alpha or 0.05
    room = (len(model.edges) - 1) // size - 1
    most = room if max_changes is None else min(max_changes, room)
    search, path = problem.family.methods["sn"], dict[int, PathStep]()

    def best(count: int) -> Solution:
        # With fixed terms a search settles only the count that it is asked for.
        reach = count if model.structure.has_fixed else max(min(max(2 * count, LEAST_PATH), most), count)
        found = search(problem, n_changes=count, max_changes=reach, min_size=size, progress=progress)
        path.update({k: found.path[k] for k in found.path if k not in path or k == count})
        return found

    @functools.cache
    def test(count: int) -> dict[str, Any] | None:
        if count not in path:
            best(count)
        if (outcome := sequence.one_more(path[count].changepoints)) is not None:
            tests.append(outcome)
        return outcome

    def rejects(count: int, level: float) -> bool:
        return (outcome := test(count)) is not None and outcome["pvalue"] <= level

    found, sequence, tests = best(n_changes or 0), SequentialTests(model, size, independent), list[Any]()
    count = n_changes or 0
    for earlier in range(count):
        test(earlier)
    if n_changes is None:
        notes.append(f"Changes were added while the test of one more had a p-value of {level:g} or less.")
    while n_changes is None and count < most:
        if rejects(count, level):
            count += 1
        elif count + 2 <= most and rejects(count + 1, _LOOK_AHEAD * level):
            notes.append(
                f"supF({count + 1} | {count}) was passed over, since the next test rejects so clearly: a "
                "change that is later undone looks like autocorrelation to a test of one change."
            )
            count += 2
        else:
            break
    wants_more = rejects(count, level)
    notes += map(_sentence, tests)
    if test(count) is None:
        notes.append(f"No segment has room for one more change with min_size={size}.")
    elif wants_more and n_changes is None:
        notes.append(f"The answer is at max_changes={count}, and the last test asks for more.")
    notes.append(robust_note(independent))
    if count:
        notes.append("The table's p-values and intervals are the default method's, at these dates.")
    settings = {key: found.settings[key] for key in ("cost", "scale")} | {"min_size": size}
    settings |= {"alpha": level} if n_changes is None else {"n_changes": n_changes}
    settings |= {} if max_changes is None else {"max_changes": max_changes}
    points = path[count].changepoints
    return Solution(
        points,
        dict(sorted(path.items())),
        settings | {"independent": independent, "tests": tests},
        tuple(notes),
        residuals=np.add.reduceat(model.fit(with_ends(points, problem.n)).pearson, model.edges[:-1])
        if independent
        else NOT_ASSUMED,
    )
