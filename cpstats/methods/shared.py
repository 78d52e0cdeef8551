"""The named searches for a model with fixed coefficients, or with lines that meet. Positions count times."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cpstats.core.cost import Cost, bic_penalty
from cpstats.core.problem import PathStep, Solution
from cpstats.core.typing import Floats, Ints
from cpstats.search.knots import KnotSearch, Placed
from cpstats.search.selection import (
    Request,
    cheapest,
    check_counts,
    request_notes,
    request_settings,
    resolve_size,
)
from cpstats.search.shared import Changes, SharedSearch
from cpstats.stats.joint_model import JointFit, JointModel

# Runs a named search with these options, and with this part of each row's linear predictor held.
HeldSearch = Callable[[Floats, Mapping[str, Any]], Solution]

_MOST_ROUNDS = 20


class _LazyPath(Mapping[int, PathStep]):
    """A path whose steps are refitted on first use."""

    def __init__(
        self, search: SharedSearch, path: Mapping[int, Changes], scale: float, is_exact: bool
    ) -> None:
        self._model, self._size, self._scale, self._is_exact = search.model, search.min_size, scale, is_exact
        self._starts, self._steps = dict(sorted(path.items())), dict[int, PathStep]()

    def settle(self, changes: Changes, deviance: float) -> None:
        self._steps[len(changes)] = PathStep(np.array(changes, np.int64), deviance / self._scale)

    def __getitem__(self, count: int) -> PathStep:
        if count not in self._steps:
            search, changes = SharedSearch(self._model, self._size), self._starts[count]
            changes = search.improved(changes) if self._is_exact else changes
            self.settle(changes, search.deviance(changes))
        return self._steps[count]

    def __iter__(self) -> Iterator[int]:
        return iter(self._starts)

    def __len__(self) -> int:
        return len(self._starts)


def _changes(points: Ints) -> Changes:
    return tuple(points.tolist())


def _held(model: JointModel, fit: JointFit) -> Floats:
    """Return what the fixed terms add to each row. A fit without a maximum would give infinite offsets."""
    fit = model.bias_reduced(fit, fit.design.bounds)
    return fit.design.shared_part(fit.coef)


def alternate(search: HeldSearch, model: JointModel, options: Mapping[str, Any], is_exact: bool) -> Solution:
    """Alternate between the search and the fit of the fixed coefficients (Bai and Perron 2003).

    One start takes those coefficients from a fit with many short segments, which no change misleads. The
    other is the fit without changes; or, for an exact search, changes added one at a time by exact scans,
    which also move each change of every round to its best place.
    """
    first = search(_held(model, model.fit(model.blocks())), options)
    scale, size, price = first.settings["scale"], first.settings["min_size"], first.settings.get("penalty")
    held = {**options, "scale": scale, "min_size": size}
    if price is None or options.get("penalty") in ("cv", "schwarz"):
        held, price = held | {"n_changes": len(first.changepoints), "penalty": None}, None
    shared = SharedSearch(model, size)
    most = options.get("max_changes", np.inf)

    def criterion(changes: Changes) -> float:
        return float(shared.deviance(changes) / scale + (price or 0.0) * len(changes))

    def improved(changes: Changes) -> Changes:
        while is_exact:
            changes = shared.improved(changes)
            others = [] if price is None else shared.with_one_more(changes) + shared.with_one_fewer(changes)
            best = min([changes, *(shared.moved_singly(c) for c in others if len(c) <= most)], key=criterion)
            if best == changes:
                break
            changes = best
        return changes

    runs: dict[Changes, Solution] = {}

    def after(changes: Changes) -> Changes:
        if changes not in runs:
            runs[changes] = search(_held(model, shared.fit(changes)), held)
        return improved(_changes(runs[changes].changepoints))

    def settled(changes: Changes) -> Changes:
        for _ in range(_MOST_ROUNDS):
            if not criterion(trial := after(changes)) < criterion(changes):
                break
            changes = trial
        return changes

    starts = [improved(_changes(first.changepoints))]
    other = shared.stepwise(len(starts[0])) if is_exact else after(())
    best = min(map(settled, starts + ([] if other is None else [improved(other)])), key=criterion)
    last = runs.get(best, first)
    steps = {count: _changes(step.changepoints) for count, step in last.path.items()} | {len(best): best}
    path = _LazyPath(shared, steps, scale, is_exact)
    path.settle(best, shared.deviance(best))
    note = "The search alternated with the fit of the fixed coefficients, from two starts."
    if is_exact and model.response.is_linear and len(best) == 1:
        note = "Every place for one change was tried, with the fixed coefficients refitted."
    fits = None if first.n_fits is None else sum(run.n_fits or 0 for run in [first, *runs.values()])
    return replace(
        first, changepoints=path[len(best)].changepoints, path=path, notes=(*first.notes, note), n_fits=fits
    )


def search_knots(
    search: HeldSearch,
    cost_of: Callable[[Floats], Cost],
    model: JointModel,
    options: Mapping[str, Any],
    is_exact: bool,
) -> Solution:
    """Minimise the deviance of lines that meet, plus a penalty for each knot.

    An exact method seeks the best knots of each count. A greedy one gives its own changes between separate
    lines as the start, from which the knots are settled.
    """
    count, penalty, most = (options.get(name) for name in ("n_changes", "penalty", "max_changes"))
    check_counts(count, penalty, most)
    refused = [name for name in ("relief", "polish") if name in options]
    if refused or penalty in ("cv", "schwarz"):
        what = refused[0] if refused else f"penalty={penalty!r}"
        raise ValueError(f"{what} needs a cost that is a sum over segments, which continuous=True has not.")
    held = _held(model, model.fit(model.blocks()))
    cost, notes = cost_of(held), list[str]()
    size, scale = resolve_size(cost, options.get("min_size"), count, notes), cost.settings["scale"]
    if size < 2:
        raise ValueError("continuous=True needs min_size of 2 or more, for each line to have a slope.")
    # A knot frees one coefficient, where the cost's own price is for the two of a separate line.
    price = (
        cost.bic(size) * bic_penalty(1, cost.n) / bic_penalty(2, cost.n)
        if penalty in (None, "bic")
        else penalty
    )
    request = Request(
        size, count, None if count is not None else price, penalty in (None, "bic") and count is None, most
    )
    knots, settings = KnotSearch(model, size), dict(cost.settings)

    def path_of(found: Iterable[Placed]) -> dict[int, PathStep]:
        return {
            len(p.knots): PathStep(np.searchsorted(model.edges, p.positions), p.deviance / scale)
            for p in found
        }

    def chosen(path: Mapping[int, PathStep]) -> int:
        return request.n_changes or 0 if request.price is None else cheapest(path, request.price)

    if not is_exact:
        rough = search(held, options)
        path = path_of(knots.near(model.edges[step.changepoints]) for step in rough.path.values())
        settings = {k: v for k, v in rough.settings.items() if k not in ("penalty", "n_changes", "polish")}
    elif request.price is None and most is None:
        path = path_of(map(knots.best, range((request.n_changes or 0) + 1)))
    else:
        path = path_of([knots.best(0)])
        while max(path) < (reach := request.reach(chosen(path), cost.n)):
            path = path_of(map(knots.best, range(reach + 1)))
    count = chosen(path)
    settings = {"cost": cost.name, **settings, **request_settings(request, penalty, count)}
    return Solution(
        path[count].changepoints, path, settings, (*notes, *request_notes(request, penalty, count))
    )
