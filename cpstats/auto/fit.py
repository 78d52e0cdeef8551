"""The automatic method: propose changes generously, then keep those that noise cannot explain."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from cpstats.auto.evidence import HOPELESS, spaced, weakest
from cpstats.auto.level_evidence import LevelEvidence
from cpstats.auto.location import relocate
from cpstats.auto.misfit import drift_in, season_in, season_note
from cpstats.core.evidence import Evidence
from cpstats.core.options import Count, PositiveInt, Share
from cpstats.core.problem import PathStep, Problem, Solution, with_ends
from cpstats.core.typing import Bools, Ints
from cpstats.exceptions import AssumptionWarning, warn

_MOST_ROUNDS = 8
_MOST_MOVES = 3
_MOST_MERGES = 20


@dataclass(frozen=True)
class Search:
    """The steps of the method, on one body of evidence."""

    evidence: Evidence
    min_size: int
    alpha: float

    def place(self, bounds: Ints, only: Ints | None = None) -> Ints:
        """Move the changes to their likeliest places, and again any whose segments that altered."""
        for _ in range(_MOST_MOVES):
            bounds, before = relocate(self.evidence, bounds, self.min_size, only), bounds
            nearest = np.minimum(np.diff(bounds, prepend=0), np.diff(bounds, append=bounds[-1]))
            moved = np.abs(bounds - before) > nearest // 50
            only = np.flatnonzero(moved[:-2] | moved[1:-1] | moved[2:])
            if len(only) == 0:
                break
        return bounds

    def _place_safely(self, bounds: Ints, only: Ints, passing: Bools) -> Ints:
        """Place some changes, but move none from where it passes the level to where it fails."""
        moved = self.place(bounds, only)
        lost = passing & (self.evidence.log_pvalues(moved) > np.log(self.alpha))
        for k in (np.flatnonzero(lost) + 1).tolist():
            # Only a move to another feature of the series is undone: a nearby peak would flatter noise.
            far = 4 * abs(moved[k] - bounds[k]) > min(bounds[k] - bounds[k - 1], bounds[k + 1] - bounds[k])
            if far and moved[k - 1] + self.min_size <= bounds[k] <= moved[k + 1] - self.min_size:
                moved[k] = bounds[k]
        return moved

    def settle(self, bounds: Ints, placed: Ints) -> Ints:
        """Return the changes that pass the level where they are best placed.

        `placed` are bounds that are best placed already, so long as their neighbours stay the same.
        """
        limit = np.log(self.alpha)
        while len(bounds) > 2:
            log_p = self.evidence.log_pvalues(bounds)
            triples = {tuple(placed[k : k + 3]) for k in range(len(placed) - 2)}
            loose = np.array([tuple(bounds[k : k + 3]) not in triples for k in range(len(log_p))])
            # The hopeless go first. Any other change may be weak only because it is misplaced.
            weak = weakest(log_p, HOPELESS, (len(log_p) + 2) // 3)
            if len(weak) == 0 and loose.any():
                bounds = placed = self._place_safely(bounds, np.flatnonzero(loose), log_p <= limit)
                continue
            weak = weak if len(weak) else weakest(log_p, limit, (len(log_p) + 2) // 3)
            if len(weak) == 0:
                break
            bounds = np.delete(bounds, weak + 1)
        return bounds

    def significant(self, bounds: Ints) -> Ints:
        """Settle `bounds`, then try further changes until none is added."""
        bounds = self.settle(bounds, bounds[:0])
        for _ in range(_MOST_ROUNDS):
            more = self.evidence.propose(bounds, self.min_size)
            trial = self.settle(np.union1d(bounds, more), bounds) if len(more) else bounds
            if len(trial) <= len(bounds):
                if len(trial) == len(bounds) and not np.array_equal(trial, bounds):
                    bounds = min(bounds, trial, key=self.evidence.deviance)
                break
            bounds = trial
        return self._without_straddlers(bounds)

    def _without_straddlers(self, bounds: Ints) -> Ints:
        """Merge two changes that hold one real change between them, too near for either to move onto it."""
        n = int(bounds[-1])
        for start in bounds[1:-2][np.diff(bounds[1:-1]) < 2 * self.min_size][:_MOST_MERGES].tolist():
            k = int(np.searchsorted(bounds, start))
            if bounds[k] == start and k + 2 < len(bounds):
                merged = np.concatenate([bounds[:k], [(start + bounds[k + 1]) // 2], bounds[k + 2 :]])
                merged = self.place(merged, np.array([k - 1]))
                if self.evidence.deviance(merged) < self.evidence.deviance(bounds) + 2 * np.log(n):
                    bounds = self.settle(merged, merged)
        return bounds

    def with_count(self, bounds: Ints, count: int) -> Ints:
        """Drop the weakest changes, or add the strongest further ones, until there are `count`."""
        if len(bounds) - 2 == count:
            return bounds
        while len(bounds) - 2 < count:
            more = self.evidence.propose(bounds, self.min_size, every_segment=True)
            if len(more) == 0:
                return self.place(self._repacked(bounds, count))
            both = np.union1d(bounds, more)
            new, both = np.searchsorted(both, more), self.place(both)
            ranked = new[np.argsort(self.evidence.log_pvalues(both)[new - 1], kind="stable")]
            bounds = np.delete(both, ranked[max(1, (count + 2 - len(bounds)) // 2) :])
        return self.place(self.fewer(bounds, count))

    def fewer(self, bounds: Ints, count: int) -> Ints:
        """Drop the weakest changes until `count` remain."""
        while (spare := len(bounds) - 2 - count) > 0:
            weak = weakest(self.evidence.log_pvalues(bounds), -np.inf, max(1, spare // 4))
            bounds = np.delete(bounds, weak + 1)
        return bounds

    def _repacked(self, bounds: Ints, count: int) -> Ints:
        """Make room for `count` changes where no segment is long enough to split."""
        while len(bounds) - 2 < count:
            widest = int(np.argmax(np.diff(bounds)))
            bounds = np.insert(bounds, widest + 1, (bounds[widest] + bounds[widest + 1]) // 2)
        reserved = np.arange(count + 2) * self.min_size
        slack = np.maximum.accumulate(np.clip(bounds - reserved, 0, bounds[-1] - reserved[-1]))
        return np.asarray(slack + reserved)


class _Path(Mapping[int, PathStep]):
    """The segmentations with fewer changes than the answer, and a few more. Found on first use."""

    def __init__(self, problem: Problem, settings: Mapping[str, Any], bounds: Ints) -> None:
        self._problem, self._settings, self._bounds = problem, settings, bounds

    @cached_property
    def _steps(self) -> dict[int, PathStep]:
        size, count = self._settings["min_size"], len(self._bounds) - 2
        evidence = self._problem.family.evidence(
            self._problem, size, self._settings["independent"], self._settings.get("period")
        )
        search = Search(evidence.adapted(self._bounds), size, 1.0)
        found = {count: self._bounds}
        for k in range(count - 1, -1, -1):
            found[k] = search.fewer(found[k + 1], k)
            found[k] = search.place(found[k]) if k <= 20 else found[k]
        for k in range(count + 1, min(max(count + 3, 5), self._problem.n // size - 1) + 1):
            found[k] = search.with_count(found[k - 1], k)
        return {k: PathStep(found[k][1:-1], search.evidence.cost(found[k])) for k in sorted(found)}

    def __getitem__(self, count: int) -> PathStep:
        return self._steps[count]

    def __iter__(self) -> Iterator[int]:
        return iter(self._steps)

    def __len__(self) -> int:
        return len(self._steps)


def _segment_size(problem: Problem, min_size: int | None, n_changes: int | None) -> int:
    segments = (n_changes or 0) + 1
    size = problem.family.shortest_segment(problem) if min_size is None else min_size
    if min_size is None:
        size = max(1, min(size, problem.n // max(segments, 2)))
    if segments * size > problem.n:
        raise ValueError(
            f"{segments} segments of at least {size} rows need {segments * size} rows, and the data have "
            f"{problem.n}. Lower n_changes or min_size."
        )
    return size


def find(
    problem: Problem, size: int, alpha: float, independent: bool, period: float | None = None
) -> tuple[Search, Ints]:
    """Return the significant changes, and the search whose evidence they rest on."""
    search = Search(problem.family.evidence(problem, size, independent, period), size, alpha)
    if problem.n < 2 * size:
        return search, np.array([0, problem.n])
    bounds = search.significant(with_ends(search.evidence.first_candidates(size), problem.n))
    if (robust := search.evidence.adapted(bounds)) is not search.evidence:
        search = Search(robust, size, alpha)
        bounds = search.significant(spaced(bounds, robust.first_candidates(size), size))
    return search, bounds


def fit_auto(
    problem: Problem,
    of_a_level: bool = False,
    *,
    n_changes: Count | None = None,
    min_size: PositiveInt | None = None,
    alpha: Share | None = None,
    independent: bool = False,
) -> Solution:
    """Report the changes whose p-value, corrected for the search, is at most `alpha` (0.05).

    With `independent`, the noise is taken to have no autocorrelation. `of_a_level` says that the evidence
    is about the level of the data themselves, which may have a season or a drift.
    """
    solution, _, misfits = solve(problem, of_a_level, n_changes, min_size, alpha, independent)
    for note in misfits:
        warn(note, AssumptionWarning)
    return solution


def solve(
    problem: Problem,
    of_a_level: bool,
    n_changes: int | None,
    min_size: int | None,
    alpha: float | None,
    independent: bool,
) -> tuple[Solution, Search, list[str]]:
    """Return the answer, the search behind it, and the ways in which the model does not fit."""
    if n_changes is not None and alpha is not None:
        raise ValueError("Give n_changes or alpha, not both: each settles the number of changes.")
    size, level = _segment_size(problem, min_size, n_changes), alpha or 0.05
    settings: dict[str, Any] = {"alpha": level, "min_size": size, "independent": independent}
    search, bounds = find(problem, size, level, independent)
    misfits, drift = [], None
    if of_a_level:
        if (period := season_in(cast(LevelEvidence, search.evidence), bounds, size)) is not None:
            settings["period"] = period
            search, bounds = find(problem, size, level, independent, period)
            misfits.append(season_note(period))
        if (drift := drift_in(cast(LevelEvidence, search.evidence), bounds, size)) is not None:
            misfits.append(drift.warning)
            if n_changes is None and drift.bounds is not None:
                settings["drift"], bounds = True, drift.bounds
    else:
        misfits += search.evidence.misfits(bounds)
    if n_changes is not None:
        settings["n_changes"], bounds = n_changes, search.with_count(bounds, n_changes)
    rule = (
        f"Kept the changes with p ≤ {level:g}" if n_changes is None else f"Kept the best {n_changes} as asked"
    )
    chosen = f"{rule}, in segments of at least {size} rows. {search.evidence.describe(bounds)}"
    notes = [*misfits, drift.note] if drift and settings.get("drift") else [chosen, *misfits]
    return Solution(bounds[1:-1], _Path(problem, settings, bounds), settings, tuple(notes)), search, misfits
