"""Runs an exact or a greedy search as far as a request needs, and returns its path and the count chosen."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from cpstats.core.cost import Cost, SegmentCosts
from cpstats.core.problem import PathStep
from cpstats.core.typing import Ints
from cpstats.search.binary import (
    GreedyStep,
    best_splits,
    greedy_steps,
    narrowest_over,
    narrowest_path,
)
from cpstats.search.dynamic import Optima, optimal_segmentations
from cpstats.search.functional import mean_path, penalised_mean
from cpstats.search.selection import Path, Request, cheapest

# A path of K counts holds K²/2 change points, so a longer one keeps only these and those near its answer.
_LONGEST_PATH = 500
_FIRST_LAYERS = 10


@dataclass
class Found:
    """A path, and the count on it that answers the request (0 if the request was for a path alone)."""

    path: Path
    count: int
    notes: list[str] = field(default_factory=list)


def exact_search(cost: Cost, request: Request, method: str, progress: bool | None) -> Found:
    """Run "op", "pelt" or "sn". They reach the same optimum, and differ in work and in the path kept."""
    size, price, most = request.min_size, request.price, cost.n // request.min_size - 1
    y = cost.as_one_mean()

    def solve(max_changes: int | None, penalty: float | None, prune: bool = False) -> Optima:
        if y is None:
            return optimal_segmentations(
                cost, size, max_changes=max_changes, penalty=penalty, prune=prune, progress=progress
            )
        path = {} if max_changes is None else mean_path(y, size, max_changes)
        return Optima(path, None if penalty is None else penalised_mean(y, size, penalty))

    if price is None or request.max_changes is not None:
        last = request.n_changes if request.max_changes is None else request.max_changes
        path = solve(min(last or 0, most), None).path
        count = request.n_changes or 0 if price is None else cheapest(path, price)
        note = f"{method!r} takes only a penalty, so segment neighbourhoods gave the optimum for each count."
        return Found(path, count, [] if method == "sn" else [note])

    notes = []
    prune = method == "pelt" and cost.can_prune(size)
    if method == "pelt" and not prune:
        notes.append(
            "PELT's pruning does not hold for this cost, so every segmentation was weighed, as in 'op'."
        )
    path, answer = solve(min(_FIRST_LAYERS, most) if method == "sn" and y is None else None, price, prune)
    assert answer is not None
    count = len(answer.changepoints)
    if method == "sn" and count not in path:
        path = solve(request.reach(count, cost.n), None).path
    return Found({**path, count: answer}, count, notes)


def greedy_search(cost: Cost, request: Request, intervals: Ints, progress: bool | None) -> Found:
    """Add the change of largest gain, again and again.

    A numeric penalty stops at the first gain that does not exceed it. BIC picks the best count of the path.
    """
    splits = best_splits(cost, intervals, request.min_size, progress)
    price, count = request.price, request.n_changes or 0
    steps = [GreedyStep(0, np.inf, cost.total(np.empty(0, np.int64)))]
    last_worthwhile = count
    source = greedy_steps(cost, splits, request.min_size)
    while len(steps) <= request.reach(last_worthwhile, cost.n) and (step := next(source, None)):
        steps.append(step)
        new = len(steps) - 1
        if price is None:
            continue
        if not request.by_bic:
            count = last_worthwhile = count + (count == new - 1 and step.gain > price)
            continue
        if step.cost + price * new < steps[count].cost + price * count:
            count = new
        if count == new or step.gain > price:
            last_worthwhile = new
    places = np.array([step.place for step in steps[1:]], np.int64)
    kept = [k for k in range(len(steps)) if k <= _LONGEST_PATH or abs(k - count) <= 5]
    return Found({k: PathStep(np.sort(places[:k]), steps[k].cost) for k in kept}, count)


def narrowest_search(cost: Cost, request: Request, intervals: Ints, progress: bool | None) -> Found:
    """Lower the threshold of narrowest-over-threshold, keeping the cheapest segmentation of each count."""
    whole = np.array([[0, cost.n]] if cost.n >= 2 * request.min_size else [], np.int64).reshape(-1, 2)
    splits = best_splits(cost, np.concatenate([intervals, whole]), request.min_size, progress)
    segments = SegmentCosts(cost)
    at_price = (
        np.empty(0, np.int64)
        if request.price is None
        else narrowest_over(splits, request.min_size, request.price)
    )
    reach = request.reach(request.n_changes or len(at_price), cost.n)
    path, derived = _threshold_path(narrowest_path(splits, request.min_size), segments, reach)
    count = request.n_changes or 0
    if request.price is not None and (request.by_bic or len(at_price) > reach):
        count = cheapest(path, request.price)
    elif request.price is not None:
        count = len(at_price)
        return Found({**path, count: PathStep(at_price, segments.total(at_price.tolist()))}, count)
    note = f"No threshold gives exactly {count} changes, so the least useful of a larger set were dropped."
    return Found(path, count, [note] if count in derived else [])


def _threshold_path(answers: Iterable[Ints], segments: SegmentCosts, reach: int) -> tuple[Path, set[int]]:
    path = {0: PathStep(np.empty(0, np.int64), segments.total([]))}
    for changes in answers:
        total = segments.total(changes.tolist())
        if len(changes) not in path or total < path[len(changes)].cost:
            path[len(changes)] = PathStep(changes, total)
        if len(changes) > reach:
            break
    skipped = set(range(max(path))).difference(path)
    for count in sorted(skipped, reverse=True):
        larger = path[count + 1].changepoints
        changes = np.delete(larger, segments.least_useful(larger.tolist()))
        path[count] = PathStep(changes, segments.total(changes.tolist()))
    return {count: path[count] for count in sorted(path) if count <= reach}, skipped
