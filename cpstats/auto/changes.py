"""The p-value and location interval of each change of a finished segmentation, whichever method found it."""

from functools import cached_property

import numpy as np

from cpstats.auto import location
from cpstats.auto.evidence import prune
from cpstats.core.evidence import Evidence
from cpstats.core.problem import Problem, Solution, with_ends
from cpstats.core.typing import Floats, Ints
from cpstats.stats.chow import chow
from cpstats.stats.tails import normal_deviate

_PRUNING_LEVEL = 0.05


class ChangeInference:
    """Inference on the changes of `solution`. `known` says that their dates were fixed in advance."""

    def __init__(self, problem: Problem, solution: Solution, known: bool) -> None:
        self._problem, self._settings, self._known = problem, solution.settings, known
        self._bounds = with_ends(solution.changepoints, problem.n)
        self._count = len(solution.changepoints)
        self._valid = problem.family.has_evidence and not solution.settings.get("drift")

    @cached_property
    def _evidence(self) -> Evidence:
        size = min(self._settings.get("min_size", self._problem.n), int(np.diff(self._bounds).min()))
        if "alpha" not in self._settings:
            size = self._problem.family.shortest_segment(self._problem)
        options = bool(self._settings.get("independent")), self._settings.get("period")
        return self._problem.family.evidence(self._problem, size, *options).adapted(self._bounds)

    @cached_property
    def _chow(self) -> Floats | None:
        """Rows of (F, p-value), if Chow's test exists for every change."""
        regression = self._problem.family.as_regression(self._problem) if self._known else None
        if regression is None:
            return None
        y, x = regression
        windows = [self._bounds[k : k + 3] for k in range(self._count)]
        tests = [chow(y[start:stop], x[start:stop], split - start) for start, split, stop in windows]
        return None if None in tests else np.array(tests).reshape(-1, 2)

    @cached_property
    def statistics(self) -> Floats:
        """Chow's F, or else the two-sample evidence as a standard normal deviate."""
        if not (self._valid and self._count):
            return np.full(self._count, np.nan)
        return (
            normal_deviate(self._evidence.two_sample(self._bounds))
            if self._chow is None
            else self._chow[:, 0]
        )

    @cached_property
    def pvalues(self) -> Floats:
        if not (self._valid and self._count):
            return np.full(self._count, np.nan)
        if self._chow is not None:
            return self._chow[:, 1]
        if self._known:
            log_p = self._evidence.two_sample(self._bounds)
        else:
            found = prune(self._evidence, self._bounds, max(self._settings.get("alpha", 0), _PRUNING_LEVEL))
            log_p = np.array([found[point] for point in self._bounds[1:-1].tolist()])
        return np.asarray(np.exp(np.clip(log_p, -700.0, 0.0)))

    def intervals(self, alpha: float) -> Ints | None:
        """Return rows of (first, last) change point; None where no interval exists."""
        if self._known or not self._valid:
            return None
        ends = [location.interval(self._evidence, self._bounds, k, alpha) for k in range(self._count)]
        return np.array(ends, dtype=np.int64).reshape(-1, 2)

    def scan(self) -> Floats:
        """Return each row's mean squared CUSUM of the scores between the nearest change's neighbours."""
        bounds, n = self._bounds, self._problem.n
        out, windows = np.full(n, np.nan), max(self._count, 1)
        turns = np.concatenate([[1], (bounds[1:-2] + bounds[2:-1] + 1) // 2, [n]])
        for k in range(windows if n > 1 else 0):
            start, stop = bounds[k], bounds[min(k + 2, len(bounds) - 1)]
            scores, m = self._evidence.scores(start, stop), stop - start
            variance = (np.diff(scores, axis=0) ** 2).mean(axis=0) / 2
            before = np.arange(max(turns[k], start + 1), turns[k + 1]) - start
            sums = np.cumsum(scores - scores.mean(axis=0), axis=0)[before - 1]
            squares = sums**2 / np.where(variance > 0, variance, np.inf)
            out[start + before] = squares.mean(axis=1) * m / (before * (m - before))
        return out

    @property
    def notes(self) -> list[str]:
        if not (self._valid and self._count):
            return []
        if not self._known:
            return [
                "Each p-value tests for no change between the neighbouring changes, and allows for the "
                "search. An interval bounds the first row after its change."
            ]
        test = (
            "Chow's F, for independent errors of one variance"
            if self._chow is not None
            else "a two-sample z-score"
        )
        return [
            f"The statistic is {test}. Its p-value holds only for a date chosen without a look at these data."
        ]
