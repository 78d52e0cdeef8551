"""Divide and conquer dynamic programming (Li, Wang and Rinaldo 2023): search a grid, then refine."""

import math
from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np

from cpstats.core.cost import Cost, SegmentCosts
from cpstats.core.options import Count, NonNegative, Positive, PositiveInt
from cpstats.core.parallel import with_progress
from cpstats.core.problem import PathStep, Problem, Solution
from cpstats.core.typing import Ints
from cpstats.costs.lasso import default_threshold
from cpstats.methods.dcdp.refine import Refiner
from cpstats.methods.dcdp.settings import Setting
from cpstats.methods.dcdp.validate import candidates, default_penalties, least_held_out
from cpstats.search.dynamic import optimal_segmentations
from cpstats.search.nearby import Polisher
from cpstats.search.selection import (
    Path,
    Penalty,
    Request,
    cheapest,
    check_counts,
    make_request,
    request_notes,
    request_settings,
    resolve_size,
)
from cpstats.search.validation import cross_validate

# Counts solved in the first pass over the grid. A series that needs more takes a second.
_FIRST_COUNTS = 24
# Counts refined beyond the one chosen: each costs as much as the answer.
_SPARE_COUNTS = 2
# Up to this many columns nothing is gained by taking the parameters to be sparse.
_FEW_COLUMNS = 5
_VALIDATED_ZETAS = (1.0, 0.5, 1.5)

CvRule = Literal["one-se", "paper"]


def fit_dcdp(
    problem: Problem,
    setting: Setting,
    *,
    n_changes: Count | None = None,
    penalty: Penalty | list[float] | None = None,
    min_size: PositiveInt | None = None,
    max_changes: Count | None = None,
    scale: Positive | list[float] | None = None,
    l1: NonNegative | None = None,
    grid: PositiveInt | None = None,
    zeta: NonNegative | list[float] | None = None,
    cv_rule: CvRule | None = None,
    solver: Literal["auto", "native", "cvxpy"] | None = None,
    polish: bool | None = None,
    progress: bool | None = None,
) -> Solution:
    """Find the changes among `grid` evenly spaced rows, then refine each in a window between its neighbours.

    `penalty` is the paper's γ, `l1` its λ, `zeta` its ζ and `grid` its Q. `cv_rule="paper"` is its choice of
    (γ, ζ) by the least loss on the even rows, among lists if they are given.
    """
    check_counts(n_changes, penalty, max_changes)
    penalties = candidates("penalty", penalty) if isinstance(penalty, list) else None
    cv_rule = _resolve_rule(penalty, zeta, cv_rule)
    if setting.two_models is None and (zeta is not None or solver is not None):
        name = "zeta" if zeta is not None else "solver"
        raise ValueError(
            f"{name} does not apply to a {problem.family.name} model, whose refinement has no group lasso."
        )
    if polish is not None and not setting.can_polish:
        raise ValueError(
            f"polish does not apply to a {problem.family.name} model, only to regression models."
        )
    polish = setting.can_polish and polish is not False
    if zeta == 0 and solver is not None:
        raise ValueError("solver does not apply with zeta=0, which leaves no group lasso to solve.")
    if grid is not None and grid >= problem.n:
        raise ValueError(f"grid={grid} is more than the {problem.n - 1} places between the rows: lower it.")
    columns = setting.penalised_columns(problem)
    if l1 is None and setting.two_models is not None:
        l1 = 2 * default_threshold(problem.n, columns) if columns > _FEW_COLUMNS else 0.0
    cost = problem.family.cost(problem, scale=scale, l1=l1)
    notes = list(cost.notes)
    size = resolve_size(cost, min_size, n_changes, notes)
    grid = grid or min(problem.n - 1, max(_default_grid(cost), 4 * (n_changes or 0)))
    zetas = candidates("zeta", zeta) if isinstance(zeta, list) else [zeta or 0.0]
    if zeta is None and setting.two_models is not None:
        factors = _VALIDATED_ZETAS if columns > _FEW_COLUMNS or cv_rule == "paper" else (1.0,)
        zetas = (setting.default_zeta(cost, columns) * np.array(factors)).tolist()
    refined_cost = setting.refined_cost(problem, cost, next(filter(None, zetas), 0.0))

    def search(zeta: float, parity: int | None, size: int) -> _Search:
        own, refined = (
            c if parity is None else c.half(parity) for c in (cost, refined_cost if zeta else cost)
        )
        refiner = Refiner(refined, size, zeta, solver == "cvxpy", setting.two_models)
        return _Search(own, _grid_points(own.n, grid, size, n_changes), size, refiner, polish, progress)

    zeta, other_fits = zetas[0], 0
    asked = "cv" if isinstance(penalty, list) else penalty
    if cv_rule == "paper":

        def search_odd(zeta: float, size: int) -> tuple[dict[float, Ints], int]:
            odd = search(zeta, 0, size)
            return odd.answers(penalties, max_changes), odd.n_fits

        asked, zeta, other_fits = least_held_out(cost, size, zetas, search_odd)
        request = Request(size, price=asked, max_changes=max_changes)
        notes.append(f"A penalty of {asked:.4g}, fitted to the odd rows, lost least on the even rows.")
    elif cv_rule == "one-se":

        def search_half(zeta: float, parity: int, size: int) -> Callable[[int], tuple[Path, int]]:
            half = search(zeta, parity, size)
            return lambda reach: (half.run(Request(size, max_changes=reach))[0], half.n_fits)

        trials = {zeta: cross_validate(cost, size, max_changes, partial(search_half, zeta)) for zeta in zetas}
        zeta = min(trials, key=lambda zeta: trials[zeta].loss)
        other_fits = sum(trial.n_fits for trial in trials.values())
        request = Request(size, trials[zeta].count, max_changes=max_changes)
    else:
        request = make_request(cost, size, n_changes, asked, max_changes)
    whole = search(zeta, None, size)
    path, count = whole.run(request)
    if n_changes is not None and n_changes not in path:
        raise ValueError(
            f"grid={grid} has no room for n_changes={n_changes} with min_size={size}: raise grid."
        )
    count = min(count, max(path))
    settings = {"cost": cost.name, **request_settings(request, asked, count), **cost.settings, "grid": grid}
    if cv_rule is not None:
        settings["cv_rule"] = cv_rule
    if setting.two_models is not None:
        settings["zeta"] = zeta
    if setting.can_polish:
        settings["polish"] = polish
    if zeta:
        settings["solver"] = "cvxpy" if solver == "cvxpy" else "native"
    notes += request_notes(request, asked, count)
    if n_changes is None and 3 * count > grid and grid < problem.n - 1:
        notes.append(f"{count} changes crowd a grid of {grid} points, and may hide others: raise grid.")
    n_fits = None if cost.n_fits is None else whole.n_fits + other_fits
    return Solution(path[count].changepoints, path, settings, tuple(notes), n_fits)


def _resolve_rule(penalty: object, zeta: object, cv_rule: CvRule | None) -> CvRule | None:
    """Return the rule of validation; None if nothing is validated."""
    if isinstance(penalty, list):
        if cv_rule == "one-se":
            raise ValueError(
                'cv_rule="one-se" validates the count, not a list of penalties: use penalty="cv".'
            )
        return "paper"
    if penalty == "cv":
        return cv_rule or "one-se"
    if cv_rule is not None or isinstance(zeta, list):
        name = "A list for zeta" if cv_rule is None else "cv_rule"
        raise ValueError(f'{name} applies only to validation: give penalty="cv", or a list of penalties.')
    return None


def _default_grid(cost: Cost) -> int:
    """Return a multiple of √n, which keeps the grid's Q²/2 costs linear in n. Dearer costs get fewer."""
    root = math.sqrt(cost.n)
    if cost.work > 1000:
        return int(min(max(1.5 * root, 40), 80))
    return int(min(max(5 * root, 100), 1000))


def _grid_points(n: int, grid: int, min_size: int, n_changes: int | None) -> Ints:
    points = np.arange(grid + 2) * n // (grid + 1)
    if n_changes and n_changes <= grid and (n_changes + 1) * (min_size + n // (grid + 1)) > n:
        # So tight a request may be met only by equal segments.
        points = np.append(points, np.arange(n_changes + 1) * n // (n_changes + 1))
    return np.unique(points)


class _Search:
    """DCDP on one series: the grid's best segmentation for each count, refined."""

    def __init__(
        self, cost: Cost, points: Ints, min_size: int, refiner: Refiner, polish: bool, progress: bool | None
    ) -> None:
        self._cost, self._points, self._min_size = cost, points, min_size
        self._coarse = cost.on_grid(points)
        self._segments = SegmentCosts(cost)
        self._refiner, self._progress = refiner, progress
        self._polisher = Polisher(cost, min_size, int(np.diff(points).max())) if polish else None

    @property
    def n_fits(self) -> int:
        return (self._cost.n_fits or 0) + (self._coarse.n_fits or 0) + self._refiner.n_fits

    def run(self, request: Request) -> tuple[Path, int]:
        """Return the path, and the count on it that answers the request."""
        coarse, count = self._divide(request)
        price = request.price
        as_published = price is not None and not request.by_bic
        path = self._conquer(coarse, improve=not as_published)
        return path, cheapest(path, price) if price is not None and request.by_bic else count

    def _divide(self, request: Request) -> tuple[Path, int]:
        """Return the path on the grid, and the count on it that answers the request."""
        n, price = self._cost.n, request.price
        divide = partial(
            optimal_segmentations, self._coarse, self._min_size, points=self._points, progress=self._progress
        )
        layers = request.reach(_FIRST_COUNTS if price is not None else request.n_changes or 0, n)
        coarse, penalised = divide(max_changes=min(layers, len(self._points) - 2), penalty=price)
        count = (request.n_changes or 0) if penalised is None else len(penalised.changepoints)
        reach = min(request.reach(count, n, _SPARE_COUNTS), len(self._points) - 2)
        if reach > layers:
            coarse = divide(max_changes=reach).path
        if price is not None and count > reach:
            count = cheapest(coarse, price)
        return {k: step for k, step in coarse.items() if k <= reach}, count

    def answers(self, penalties: list[float] | None, max_changes: int | None) -> dict[float, Ints]:
        """Return the changes that each penalty gives, as published; by default, for multiples of BIC's."""
        price = self._cost.bic(self._min_size)
        lowest = price / 2 if penalties is None else min(penalties)
        coarse = self._divide(Request(self._min_size, price=lowest, max_changes=max_changes))[0]
        counts = {each: cheapest(coarse, each) for each in penalties or default_penalties(price, coarse)}
        refined = {count: self._refine(coarse[count].changepoints.tolist()) for count in set(counts.values())}
        return {each: np.array(refined[count], np.int64) for each, count in counts.items()}

    def _refine(self, changes: list[int]) -> list[int]:
        refined = self._refiner.refine(changes)
        return self._polisher.polish(changes, refined) if self._polisher else refined

    def _conquer(self, coarse: Path, improve: bool) -> Path:
        """Refine each count. To `improve` is to try also the next larger answer less its least useful change.

        A large change between two grid points draws both, and refinement then leaves one of them idle.
        """
        path: Path = {}
        margin = self._cost.bic(self._min_size)
        for count in with_progress(sorted(coarse, reverse=True), "Refining", self._progress):
            rough = coarse[count].changepoints.tolist()
            rivals = [self._refine(rough)]
            # Refinement can go astray in a window that holds several changes.
            if improve and coarse[count].cost + margin < self._segments.total(rivals[0]):
                rivals.append(rough)
            if improve and count + 1 in path:
                fewer = path[count + 1].changepoints.tolist()
                dropped = fewer.pop(self._segments.least_useful(fewer))
                near = min(range(count), key=lambda k: abs(fewer[k] - dropped), default=0)
                if fewer and abs(fewer[near] - dropped) < 2 * self._min_size:
                    # Two changes as close as min_size allows may flank a single true one.
                    rivals.append(
                        self._refine([*fewer[:near], (fewer[near] + dropped) // 2, *fewer[near + 1 :]])
                    )
                if self._segments.total(fewer) < self._segments.total(rivals[0]):
                    rivals += [self._refine(fewer), fewer]
            changes = min(rivals, key=self._segments.total)
            path[count] = PathStep(np.array(changes, np.int64), self._segments.total(changes))
        return dict(sorted(path.items()))
