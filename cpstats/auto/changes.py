"""The p-value and location interval of each change of a finished segmentation, whichever method found it."""

from functools import cached_property

import numpy as np

from cpstats.auto import constants, location
from cpstats.auto.any_change import FEWEST_TESTED
from cpstats.auto.describe import detectable_shift, model_sentence, rival_sentences
from cpstats.auto.explanation import Explanation, Findings
from cpstats.auto.pvalues import log_pvalues, pruned_log_pvalues
from cpstats.core.evidence import Evidence
from cpstats.core.inference import Absence
from cpstats.core.problem import Problem, Solution, windows_of, with_ends
from cpstats.core.typing import Floats, Ints
from cpstats.stats.chow import chow
from cpstats.stats.tails import normal_deviate, pvalues_of


class ChangeInference:
    """Inference on the changes of `solution`. `known` says that their dates were fixed in advance."""

    def __init__(self, problem: Problem, solution: Solution, known: bool) -> None:
        self._problem, self._settings, self._known = problem, solution.settings, known
        self._bounds, self._count = with_ends(solution.changepoints, problem.n), len(solution.changepoints)
        self._findings: Findings | None = solution.detail
        self._tested = (
            self._bounds if self._findings is None else self._findings.tested(solution.changepoints)
        )
        self._places = np.searchsorted(self._tested, solution.changepoints) - 1

    @cached_property
    def _explanation(self) -> Explanation:
        """The default method's own; for a named method, steps in autocorrelated noise."""
        if self._findings is not None:
            return self._findings.explanation
        problem = self._problem
        evidence = problem.family.evidence(
            problem, min(problem.family.shortest_segment(problem), max(problem.n // 2, 1))
        )
        return Explanation(evidence.adapted(self._bounds), self._bounds)

    @property
    def _evidence(self) -> Evidence:
        return self._explanation.evidence

    @cached_property
    def _at_known_dates(self) -> Floats:
        return self._evidence.contrasts(self._tested, windows_of(self._tested)).log_p[self._places]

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
        if not self._count:
            return np.full(self._count, np.nan)
        return normal_deviate(self._at_known_dates) if self._chow is None else self._chow[:, 0]

    @cached_property
    def pvalues(self) -> Floats:
        if not self._count:
            return np.full(self._count, np.nan)
        if self._chow is not None:
            return self._chow[:, 1]
        if self._known:
            log_p = self._at_known_dates
        elif self._explanation.has_weak_changes and self._tested is self._explanation.bounds:
            log_p = log_pvalues(self._evidence, self._tested)[self._places]
        else:
            level = max(self._settings.get("alpha", 0), constants.LEVEL)
            log_p = pruned_log_pvalues(self._evidence, self._tested, level)[self._places]
        return pvalues_of(log_p)

    def intervals(self, alpha: float) -> Ints | None:
        """Return rows of (first, last) change point; None if the dates were fixed in advance."""
        if self._known:
            return None
        ends = [location.interval(self._evidence, self._tested, k, alpha) for k in self._places.tolist()]
        return np.array(ends, dtype=np.int64).reshape(-1, 2)

    def scan(self) -> Floats:
        """Return each row's mean squared CUSUM of the scores between the nearest change's neighbours."""
        bounds, n = self._tested, self._problem.n
        out, windows = np.full(n, np.nan), max(len(bounds) - 2, 1)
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

    @cached_property
    def absence(self) -> Absence | None:
        if self._count or self._known or self._problem.n < FEWEST_TESTED:
            return None
        explanation = self._explanation
        position, _, log_p = explanation.strongest
        if position is None or not explanation.evidence.cost(self._bounds) > 0:
            return None
        level = self._settings.get("alpha", constants.LEVEL)
        size, has_units = detectable_shift(explanation, level, self._problem.y.shape[1])
        return Absence(position, float(pvalues_of(log_p)), size, has_units)

    @property
    def is_dependent(self) -> bool:
        """Whether the default method found the noise to be autocorrelated."""
        found = self._findings and self._findings.explanation
        return bool(found and found.autocorrelation > 0)

    @cached_property
    def notes(self) -> list[str]:
        if self._findings is None:
            return self._test_notes
        found, problem = self._explanation, self._problem
        columns = problem.y.shape[1]
        subject = (
            "the intercept is"
            if problem.x is not None
            else "the series is"
            if columns == 1
            else "the data are"
        )
        has_level = found.columns is not None and problem.x is None
        model = model_sentence(found.level or found, columns, problem.step_days, subject)
        if found.level:
            model += " What was searched is the rest: the one-step errors, with any steps."
        shown = [model] if has_level or found.level or found.backgrounds or found.periods else []
        return [
            " ".join([*shown, found.evidence.describe(self._tested)]),
            *rival_sentences(found),
            *self._test_notes,
        ]

    @property
    def _test_notes(self) -> list[str]:
        if not self._count:
            return []
        if not self._known:
            return [
                "Each p-value tests for no change between the neighbouring changes, and allows for the "
                "search. An interval bounds the first row after its change."
            ]
        test = (
            "Chow's F, for independent errors of one variance"
            if self._chow is not None
            else "a z-score that allows for autocorrelation, but for no background"
        )
        return [
            f"The statistic is {test}. Its p-value holds only for a date chosen without a look at these data."
        ]
