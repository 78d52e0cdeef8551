"""The automatic method: propose changes generously, then keep those that noise cannot explain."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from cpstats._options import Count, PositiveInt, Share
from cpstats._problem import PathStep, Problem, Solution
from cpstats._typing import Ints
from cpstats.exceptions import AssumptionWarning, warn
from cpstats.inference.evidence import Evidence, prune
from cpstats.inference.features import evidence_for, shortest_segment, with_ends
from cpstats.inference.level_evidence import LevelEvidence
from cpstats.inference.location import relocate
from cpstats.methods.auto_candidates import first_candidates, spaced
from cpstats.methods.auto_misfit import drift_in, misfit_notes, season_in, season_note

_MOST_ROUNDS = 8
_MOST_MOVES = 3


@dataclass(frozen=True)
class Search:
    """The steps of the method, on one body of evidence."""

    evidence: Evidence
    min_size: int
    alpha: float

    def place(self, bounds: Ints) -> Ints:
        for _ in range(_MOST_MOVES):
            bounds, before = relocate(self.evidence, bounds, self.min_size), bounds
            if np.array_equal(bounds, before):
                break
        return bounds

    def settle(self, bounds: Ints) -> Ints:
        """Return the changes that pass the level where they are best placed."""
        # A change that is proposed in the wrong place looks weak, so the first cut is lenient.
        bounds = prune(self.evidence, bounds, 50.0)[0]
        while True:
            placed = self.place(bounds)
            bounds = prune(self.evidence, placed, self.alpha)[0]
            if len(bounds) == len(placed):
                return bounds

    def significant(self, bounds: Ints) -> Ints:
        """Settle `bounds`, then try further changes until none is added."""
        bounds = self.settle(bounds)
        for _ in range(_MOST_ROUNDS):
            more = self.evidence.propose(bounds, self.min_size)
            trial = self.settle(np.union1d(bounds, more)) if len(more) else bounds
            if len(trial) <= len(bounds):
                break
            bounds = trial
        return bounds

    def with_count(self, bounds: Ints, count: int) -> Ints:
        """Drop the weakest changes, or add the strongest further ones, until there are `count`."""
        if len(bounds) - 2 == count:
            return bounds
        while len(bounds) - 2 < count:
            more = self.evidence.propose(bounds, self.min_size, every_segment=True)
            if len(more) == 0:
                return self.place(self._repacked(bounds, count))
            log_p = self.evidence.log_pvalues(both := self.place(np.union1d(bounds, more)))
            new = np.searchsorted(np.union1d(bounds, more), more)
            weakest = new[np.argsort(log_p[new - 1], kind="stable")[max(1, (count + 2 - len(bounds)) // 2) :]]
            bounds = np.delete(both, weakest)
        return self.place(prune(self.evidence, bounds, 0.0, keep=count)[0])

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
        evidence = evidence_for(
            self._problem, size, self._settings["independent"], self._settings.get("period")
        )
        search = Search(evidence.adapted(self._bounds), size, 1.0)
        found = {count: self._bounds}
        for k in range(count - 1, -1, -1):
            found[k] = prune(search.evidence, found[k + 1], 0.0, keep=k)[0]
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
    size = shortest_segment(problem) if min_size is None else min_size
    if min_size is None:
        if problem.kind == "regression":
            size = max(size, min(problem.design.shape[1] + 2, 2 * size + 2))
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
    search = Search(evidence_for(problem, size, independent, period), size, alpha)
    if problem.n < 2 * size:
        return search, np.array([0, problem.n])
    bounds = search.significant(with_ends(first_candidates(search.evidence, size), problem.n))
    if (robust := search.evidence.adapted(bounds)) is not search.evidence:
        search = Search(robust, size, alpha)
        bounds = search.significant(spaced(bounds, first_candidates(robust, size), size))
    return search, bounds


def fit_auto(
    problem: Problem,
    *,
    n_changes: Count | None = None,
    min_size: PositiveInt | None = None,
    alpha: Share | None = None,
    independent: bool = False,
) -> Solution:
    """Report the changes whose p-value, corrected for the search, is at most `alpha` (0.05).

    With `independent`, the noise is taken to have no autocorrelation.
    """
    solution, _, misfits = solve(problem, n_changes, min_size, alpha, independent)
    for note in misfits:
        warn(note, AssumptionWarning)
    return solution


def solve(
    problem: Problem, n_changes: int | None, min_size: int | None, alpha: float | None, independent: bool
) -> tuple[Solution, Search, list[str]]:
    """Return the answer, the search behind it, and the ways in which the model does not fit."""
    if n_changes is not None and alpha is not None:
        raise ValueError("Give n_changes or alpha, not both: each settles the number of changes.")
    size, level = _segment_size(problem, min_size, n_changes), alpha or 0.05
    settings: dict[str, Any] = {"alpha": level, "min_size": size, "independent": independent}
    search, bounds = find(problem, size, level, independent)
    misfits = []
    if problem.kind == "mean":
        if (period := season_in(cast(LevelEvidence, search.evidence), bounds, size)) is not None:
            settings["period"] = period
            search, bounds = find(problem, size, level, independent, period)
            misfits.append(season_note(period))
        if (drift := drift_in(cast(LevelEvidence, search.evidence), bounds, size)) is not None:
            misfits.append(drift.note(forced=n_changes is not None))
            if n_changes is None:
                settings["drift"], bounds = True, drift.bounds
    else:
        misfits += misfit_notes(problem, search.evidence, bounds)
    if n_changes is not None:
        settings["n_changes"], bounds = n_changes, search.with_count(bounds, n_changes)
    rule = (
        f"Kept the changes with p ≤ {level:g}" if n_changes is None else f"Kept the best {n_changes} as asked"
    )
    chosen = f"{rule}, in segments of at least {size} rows. {search.evidence.describe(bounds)}"
    notes = misfits if settings.get("drift") else [chosen, *misfits]
    return Solution(bounds[1:-1], _Path(problem, settings, bounds), settings, tuple(notes)), search, misfits
