"""Inference on the changes of a regression with a structure: made on its times, and reported by its rows."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from cpstats.auto.changes import ChangeInference
from cpstats.core.inference import Absence
from cpstats.core.problem import Problem, Solution
from cpstats.core.typing import Floats, Ints
from cpstats.stats.joint_model import JointModel


class InferenceByTime(ChangeInference):
    """`problem` has one row for each time of the `models`, and the `solution` counts those."""

    def __init__(
        self, problem: Problem, solution: Solution, known: bool, models: Sequence[JointModel]
    ) -> None:
        self._models, self._edges = models, models[0].edges
        super().__init__(problem, solution, known)

    @cached_property
    def _chow(self) -> Floats | None:
        """Rows of (F, p-value) for dropping each change from the whole fit, where that test is exact."""
        model, bounds = self._models[0], self._bounds
        exact = model.response.is_linear and model.structure.edges is None and len(self._models) == 1
        if not (self._known and exact):
            return None

        def fit(bounds: Ints, start: int, stop: int) -> tuple[float, int]:
            if model.structure.bend is not None:
                found = model.fit_knots(bounds, model.x[bounds[1:-1] - 1, 1])
            elif model.structure.has_fixed:
                found = model.fit(bounds)
            else:
                # Segments that share nothing are compared with their neighbours alone, as in Chow's test.
                found = model.between(start, stop).fit(bounds[(bounds >= start) & (bounds <= stop)] - start)
            return found.deviance, found.df_resid

        tests, floor = [], 1e-24 * float(model.weights @ model.y**2) + 1e-300
        for k in range(self._count):
            ends = bounds[k], bounds[k + 2]
            (apart, df), (joint, more) = fit(bounds, *ends), fit(np.delete(bounds, k + 1), *ends)
            if df < 1 or more == df:
                return None
            statistic = max(joint - apart, 0.0) / (more - df) / (max(apart, floor) / df)
            tests.append((statistic, special.fdtrc(more - df, df, statistic)))
        return np.array(tests).reshape(-1, 2)

    def intervals(self, alpha: float) -> Ints | None:
        ends = super().intervals(alpha)
        return None if ends is None else self._edges[ends]

    def scan(self) -> Floats:
        return np.repeat(super().scan(), np.diff(self._edges))

    @cached_property
    def absence(self) -> Absence | None:
        if (found := super().absence) is None:
            return None
        model = self._models[0]
        if model.structure.bend is not None:
            # The series' clock was standardised.
            t = model.x[self._edges[:-1], 1]
            rows = self._explanation.modelled[0].fit.rows if self._explanation.modelled else None
            size = np.nan if rows is None else found.detectable * np.ptp(rows.moving[1]) / np.ptp(t)
            found = found._replace(detectable=size, what="change of slope")
        if not model.response.is_linear and found.has_units:
            found = found._replace(what=f"{found.what} on the link's scale")
        return found._replace(position=int(self._edges[found.position]))

    @cached_property
    def notes(self) -> list[str]:
        model, notes = self._models[0], super().notes
        if model.structure.bend is not None:
            notes = [note.replace("Least squares on all columns. ", "") for note in notes]
        if model.structure.edges is not None:
            notes = [
                *notes,
                "Rows that share a time were pooled, and may be correlated. min_size counts times.",
            ]
        return notes
