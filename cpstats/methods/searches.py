"""The exact and greedy searches as methods: any cost, any way to settle the count, with or without relief."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from cpstats.core.cost import Cost
from cpstats.core.options import Count, Jobs, NonNegative, Positive, PositiveInt, Rate, Rule
from cpstats.core.problem import Problem, Solution
from cpstats.search.intervals import no_intervals, seeded_intervals, wild_intervals
from cpstats.search.paths import Found, exact_search, greedy_search, narrowest_search
from cpstats.search.polish import polish_path
from cpstats.search.relief import ReliefCost
from cpstats.search.schwarz import schwarz_search
from cpstats.search.selection import (
    Path,
    Penalty,
    Request,
    check_counts,
    make_request,
    request_notes,
    request_settings,
    resolve_size,
)
from cpstats.search.validation import cross_validate

SearchPenalty = Penalty | Literal["schwarz"]
Decay = Annotated[float, Rule("a number from 0.5 up to, but not, 1", lambda v: 0.5 <= v < 1)]


@dataclass(frozen=True)
class _Options:
    n_changes: int | None
    penalty: float | str | None
    min_size: int | None
    max_changes: int | None
    scale: float | list[float] | None
    l1: float | None
    quantiles: int | None
    relief: float | None
    polish: bool | None
    seed: int
    n_jobs: int | None
    progress: bool | None
    n_intervals: int | None = None
    decay: float = 2**-0.5


def _exact_or_plain(method: str, summary: str) -> Callable[..., Solution]:
    def fit(
        problem: Problem,
        *,
        n_changes: Count | None = None,
        penalty: SearchPenalty | None = None,
        min_size: PositiveInt | None = None,
        max_changes: Count | None = None,
        scale: Positive | list[float] | None = None,
        l1: NonNegative | None = None,
        quantiles: PositiveInt | None = None,
        relief: Rate | None = None,
        polish: bool | None = None,
        seed: Count = 0,
        n_jobs: Jobs | None = None,
        progress: bool | None = None,
    ) -> Solution:
        counts = (n_changes, penalty, min_size, max_changes)
        return _fit(
            problem, method, _Options(*counts, scale, l1, quantiles, relief, polish, seed, n_jobs, progress)
        )

    fit.__doc__ = summary
    return fit


def _on_random_intervals(method: str, summary: str) -> Callable[..., Solution]:
    def fit(
        problem: Problem,
        *,
        n_changes: Count | None = None,
        penalty: SearchPenalty | None = None,
        min_size: PositiveInt | None = None,
        max_changes: Count | None = None,
        scale: Positive | list[float] | None = None,
        l1: NonNegative | None = None,
        quantiles: PositiveInt | None = None,
        relief: Rate | None = None,
        polish: bool | None = None,
        n_intervals: PositiveInt | None = None,
        seed: Count = 0,
        n_jobs: Jobs | None = None,
        progress: bool | None = None,
    ) -> Solution:
        counts = (n_changes, penalty, min_size, max_changes)
        options = _Options(*counts, scale, l1, quantiles, relief, polish, seed, n_jobs, progress, n_intervals)
        return _fit(problem, method, options)

    fit.__doc__ = summary
    return fit


fit_op = _exact_or_plain(
    "op", "Optimal partitioning: minimise the total cost plus a penalty for each change."
)
fit_pelt = _exact_or_plain("pelt", "Optimal partitioning that drops the starts which can no longer win.")
fit_sn = _exact_or_plain("sn", "Segment neighbourhoods: minimise the total cost for each number of changes.")
fit_binseg = _exact_or_plain("binseg", "Binary segmentation: split the segment that gains most, in turn.")
fit_wbs = _on_random_intervals("wbs", "Wild binary segmentation: split the random interval that gains most.")
fit_not = _on_random_intervals("not", "Split the narrowest random interval whose gain is over a threshold.")


def fit_seedbs(
    problem: Problem,
    *,
    n_changes: Count | None = None,
    penalty: SearchPenalty | None = None,
    min_size: PositiveInt | None = None,
    max_changes: Count | None = None,
    scale: Positive | list[float] | None = None,
    l1: NonNegative | None = None,
    quantiles: PositiveInt | None = None,
    relief: Rate | None = None,
    polish: bool | None = None,
    decay: Decay = 2**-0.5,
    seed: Count = 0,
    n_jobs: Jobs | None = None,
    progress: bool | None = None,
) -> Solution:
    """Seeded binary segmentation: split the interval of a fixed multiscale set that gains most."""
    counts = (n_changes, penalty, min_size, max_changes)
    options = _Options(*counts, scale, l1, quantiles, relief, polish, seed, n_jobs, progress, decay=decay)
    return _fit(problem, "seedbs", options)


EXACT_SEARCHES = ("op", "pelt", "sn")
SEARCHES: dict[str, Callable[..., Solution]] = {
    "op": fit_op,
    "pelt": fit_pelt,
    "sn": fit_sn,
    "binseg": fit_binseg,
    "wbs": fit_wbs,
    "seedbs": fit_seedbs,
    "not": fit_not,
}


def _fit(problem: Problem, method: str, options: _Options) -> Solution:
    check_counts(options.n_changes, options.penalty, options.max_changes)
    cost = problem.family.cost(
        problem,
        min_size=options.min_size,
        scale=options.scale,
        l1=options.l1,
        quantiles=options.quantiles,
        seed=options.seed,
        n_jobs=options.n_jobs,
        progress=options.progress,
    )
    notes = list(cost.notes)
    size = resolve_size(cost, options.min_size, options.n_changes, notes)
    if options.n_intervals is None:
        options = replace(options, n_intervals=_default_intervals(cost))
    if cost.is_users:
        options = replace(options, progress=False)  # The cost shows a bar of its own, which counts fits.

    def search_half(parity: int, half_size: int) -> Callable[[int], tuple[Path, int]]:
        searched = _relieved(cost.half(parity), half_size, options.relief)
        return lambda reach: (
            _search(searched, Request(half_size, max_changes=reach), method, options).path,
            searched.n_fits or 0,
        )

    other_fits = 0
    if options.penalty == "cv":
        validation = cross_validate(cost, size, options.max_changes, search_half)
        request = Request(size, validation.count, max_changes=options.max_changes)
        other_fits = validation.n_fits
    else:
        request = make_request(cost, size, options.n_changes, options.penalty, options.max_changes)
        other_fits = cost.n_fits or 0
    searched = _relieved(cost, size, options.relief)
    fits_before = searched.n_fits or 0
    if options.penalty == "schwarz":
        found, price = schwarz_search(
            cost,
            options.scale is not None,
            lambda price: _search(searched, replace(request, price=price), method, options),
        )
        request = replace(request, price=price)
    else:
        found = _search(searched, request, method, options)
    if found.count not in found.path and options.penalty != "cv":
        raise ValueError(
            f"method={method!r} found room for only {max(found.path)} change(s) with min_size={size} in "
            f"{cost.n} rows, not n_changes={found.count}. Lower one of them, or use method='sn'."
        )
    count, path = min(found.count, max(found.path)), found.path
    n_fits = None if searched.n_fits is None else searched.n_fits - fits_before + other_fits
    notes += request_notes(request, options.penalty, count) + found.notes
    # Relieved costs are approximate, so the cost itself has the last word, unless its fits are the user's.
    polish = searched is not cost and not cost.is_users if options.polish is None else options.polish
    if polish:
        fits_before = cost.n_fits or 0
        path = polish_path(cost, path, size)
        n_fits = None if n_fits is None else n_fits + (cost.n_fits or 0) - fits_before
        notes.append(
            "Each change was then placed afresh between its neighbours; polish=False leaves that out."
        )
    settings = {"cost": cost.name, **request_settings(request, options.penalty, count), **cost.settings}
    settings |= _search_settings(method, options) | {"polish": polish}
    return Solution(path[count].changepoints, path, settings, tuple(notes), n_fits)


def _relieved(cost: Cost, min_size: int, relief: float | None) -> Cost:
    return cost if relief is None or relief == 1 else ReliefCost(cost, min_size, relief)


def _default_intervals(cost: Cost) -> int:
    """Return as many random intervals as a second or so allows, from Reliever's 100 up to 1,000."""
    return int(min(1000, max(100, 1e9 // (cost.n * cost.work))))


def _search(cost: Cost, request: Request, method: str, options: _Options) -> Found:
    if method in EXACT_SEARCHES:
        return exact_search(cost, request, method, options.progress)
    if method == "binseg":
        intervals = no_intervals()
    elif method == "seedbs":
        intervals = seeded_intervals(cost.n, request.min_size, options.decay)
    else:
        intervals = wild_intervals(cost.n, request.min_size, options.n_intervals or 0, options.seed)
    return (narrowest_search if method == "not" else greedy_search)(
        cost, request, intervals, options.progress
    )


def _search_settings(method: str, options: _Options) -> dict[str, Any]:
    settings: dict[str, Any] = {} if options.relief is None else {"relief": options.relief}
    if method == "seedbs":
        settings["decay"] = options.decay
    if method in ("wbs", "not"):
        settings |= {"n_intervals": options.n_intervals, "seed": options.seed}
    return settings
