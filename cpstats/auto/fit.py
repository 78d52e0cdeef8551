"""The default method: one model of steps, background, seasons and noise, and the changes that pass."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np

from cpstats.auto import constants
from cpstats.auto.explanation import Explanation, Findings
from cpstats.auto.options import BackgroundName, assumptions_of
from cpstats.auto.pvalues import log_pvalues
from cpstats.auto.search import Search
from cpstats.core.evidence import Evidence
from cpstats.core.options import Count, Jobs, NonNegative, PositiveInt, Share
from cpstats.core.problem import PathStep, Problem, Solution
from cpstats.core.threads import threads
from cpstats.core.typing import Bools, Ints

# Below this count a path's changes are placed afresh at each step.
_PLACED_COUNTS = 20


class _Path(Mapping[int, PathStep]):
    """The segmentations with fewer changes than the answer, and a few more. Found on first use."""

    def __init__(self, evidence: Evidence, bounds: Ints) -> None:
        self._evidence, self._bounds = evidence, bounds

    @cached_property
    def _steps(self) -> dict[int, PathStep]:
        # One noise for the whole path, so that its costs can be compared.
        search, count = Search(self._evidence.held(self._bounds), 1.0), len(self._bounds) - 2
        found = {count: self._bounds}
        for k in range(count - 1, -1, -1):
            found[k] = search.fewer(found[k + 1], k)
            found[k] = search.place(found[k]) if k <= _PLACED_COUNTS else found[k]
        for k in range(count + 1, min(max(count + 3, 5), self._evidence.n // search.min_size - 1) + 1):
            found[k] = search.with_count(found[k - 1], k)
        return {k: PathStep(found[k][1:-1], search.evidence.cost(found[k])) for k in sorted(found)}

    def __getitem__(self, count: int) -> PathStep:
        return self._steps[count]

    def __iter__(self) -> Iterator[int]:
        return iter(self._steps)

    def __len__(self) -> int:
        return len(self._steps)


def segment_size(problem: Problem, min_size: int | None, n_changes: int | None) -> int:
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


def fit_auto(
    problem: Problem,
    *,
    n_changes: Count | None = None,
    min_size: PositiveInt | None = None,
    alpha: Share | None = None,
    independent: bool = False,
    background: BackgroundName = "auto",
    period: Any = "auto",
    n_jobs: Jobs | None = None,
) -> Solution:
    """Report the changes whose p-value, corrected for the search, is at most `alpha` (0.05).

    With `independent`, the noise is taken to have no autocorrelation. `n_jobs` threads share a large array.
    """
    with threads(n_jobs):
        return _fit(problem, n_changes, min_size, alpha, independent, background, period)


def fit_auto_level(
    problem: Problem,
    *,
    n_changes: Count | None = None,
    min_size: PositiveInt | None = None,
    alpha: Share | None = None,
    independent: bool = False,
    background: BackgroundName = "auto",
    period: Any = "auto",
    min_shift: NonNegative | None = None,
    direction: Literal["both", "up", "down"] | None = None,
    n_jobs: Jobs | None = None,
) -> Solution:
    """As `fit_auto`, but report only changes that move some column by `min_shift` in `direction`."""
    wanted = {
        name: value
        for name, value in {"min_shift": min_shift, "direction": direction}.items()
        if value is not None
    }
    if n_changes is not None and wanted:
        raise ValueError(
            f"Give n_changes or {' and '.join(wanted)}, not both: each settles which changes are reported."
        )
    with threads(n_jobs):
        return _fit(problem, n_changes, min_size, alpha, independent, background, period, wanted)


def _are_wanted(
    problem: Problem, explanation: Explanation, min_shift: float = 0.0, direction: str = "both"
) -> Bools:
    moves = problem.family.displacements(problem, explanation)
    sizes = {"both": np.abs(moves), "up": moves, "down": -moves}[direction]
    return np.asarray(((sizes >= min_shift) & (sizes > 0)).any(axis=1))


def _fit(
    problem: Problem,
    n_changes: int | None,
    min_size: int | None,
    alpha: float | None,
    independent: bool,
    background: str,
    period: Any,
    wanted: Mapping[str, Any] | None = None,
) -> Solution:
    if n_changes is not None and alpha is not None:
        raise ValueError("Give n_changes or alpha, not both: each settles the number of changes.")
    size, level = segment_size(problem, min_size, n_changes), alpha or constants.LEVEL
    explanation = problem.family.explain(
        problem, assumptions_of(problem, size, independent, background, period)
    )
    if level > constants.LEVEL:
        explanation = explanation.at_level(level)
    if n_changes is not None:
        explanation = explanation.with_at_least(n_changes)
    explanation = explanation.concluded()
    evidence, bounds = explanation.evidence, explanation.bounds
    points = bounds[1:-1]
    if n_changes is not None:
        points = Search(evidence).strongest(bounds, n_changes)
    elif level < constants.LEVEL or explanation.has_weak_changes:
        points = points[log_pvalues(evidence, bounds) <= np.log(level)]
    left_out = weak = points[:0]
    if explanation.has_weak_changes and n_changes is None:
        weak = np.setdiff1d(bounds[1:-1], points)
    if wanted and len(points):
        left_out = np.intersect1d(points, bounds[1:-1][~_are_wanted(problem, explanation, **wanted)])
    reported = np.setdiff1d(points, left_out)

    settings: dict[str, Any] = {
        "alpha": level,
        "min_size": size,
        "independent": independent,
        **(wanted or {}),
    }
    settings |= explanation.settings(problem.y.shape[1]) | (
        {} if n_changes is None else {"n_changes": n_changes}
    )
    rule = (
        f"Kept the changes with p ≤ {level:g}"
        if n_changes is None
        else f"Kept the strongest {n_changes} as asked"
    )
    notes = [f"{rule}, in segments of at least {size} rows."]
    if len(left_out):
        asked = " and ".join(f"{name}={value!r}" for name, value in (wanted or {}).items())
        notes.append(
            f"Left out for {asked}: {len(left_out):,} more, which are still in the fit, as background."
        )
    if len(weak):
        notes.append(f"Left out as too weak: {len(weak):,} more, which are still in the fit, as background.")
    path = _Path(evidence, np.concatenate([[0], reported, bounds[-1:]]))
    findings = Findings(explanation, reported, np.union1d(left_out, weak))
    return Solution(reported, path, settings, tuple(notes), detail=findings)
