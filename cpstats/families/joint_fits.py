"""The fits of a structured model at given changes: as they are reported, and net of background and season."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from cpstats.auto.explanation import Findings
from cpstats.auto.regression.structured import level_parts, slow_parts
from cpstats.core.problem import Problem
from cpstats.core.typing import Bools, Floats, Ints
from cpstats.search.knots import KnotSearch
from cpstats.stats.joint_model import JointFit, JointModel

# Rows × responses of the background and of the season; None if there is neither.
SlowParts = tuple[Floats, Floats] | None


def fit_at(model: JointModel, bounds: Ints) -> JointFit:
    """Return the fit with changes at these rows. Lines that meet do so in the gap before each."""
    if model.structure.bend is None:
        return model.fit(bounds)
    if model.structure.are_knots_known:
        return model.fit_knots(bounds, model.x[bounds[1:-1] - 1, 1])
    search = KnotSearch(model, 1)
    return search.fit(search.near(bounds[1:-1], within_gaps=True))


class JointFits:
    """A fit of each response, made by `fit`, with the reported changes at the rows `bounds`.

    The default method may have fitted more changes than it reports, under `min_shift` or `direction`.

    Attributes
    ----------
    all_times : the bounds of all that it fitted, counted in distinct times.
    reported_at : the index in `all_times` of each reported change.
    """

    def __init__(
        self,
        problem: Problem,
        models: Sequence[JointModel],
        fit: Callable[[JointModel, Ints], JointFit],
        bounds: Ints,
        findings: Findings | None,
    ) -> None:
        self._problem, self._models, self._fit, self._bounds = problem, models, fit, bounds
        self._explanation = findings and findings.explanation
        self._edges, self._has_knots = problem.edges, models[0].structure.bend is not None
        times = np.searchsorted(self._edges, bounds)
        self.all_times = times if findings is None else findings.fitted(times)
        self.reported_at = np.searchsorted(self.all_times, times[1:-1])
        self._reports_all = len(self.all_times) == len(bounds)

    @cached_property
    def _modelled_parts(self) -> SlowParts:
        found = self._explanation
        if found is None or not (found.backgrounds or found.periods):
            return None
        clock, sizes = self._problem.clock[self._edges[:-1]], np.diff(self._edges)
        parts = np.array([slow_parts(found, j, clock, self.all_times) for j in range(len(self._models))])
        background, season = np.repeat(parts.transpose(1, 2, 0), sizes, axis=1)
        return background, season

    def _new_fits(self, parts: SlowParts, bounds: Ints) -> list[JointFit]:
        slow = np.zeros(self._problem.y.shape) if parts is None else parts[0] + parts[1]
        return [self._fit(m.but(offset=m.offset + slow[:, j]), bounds) for j, m in enumerate(self._models)]

    def _net_of(self, parts: SlowParts, bounds: Ints) -> list[JointFit]:
        is_reported = (parts is None or self._has_knots) and np.array_equal(bounds, self._bounds)
        return self.reported if is_reported else self._new_fits(parts, bounds)

    @cached_property
    def reported(self) -> list[JointFit]:
        """The fits behind `params`. A broken line's is net of its season, which would move the knots."""
        return self._new_fits(self._modelled_parts if self._has_knots else None, self._bounds)

    @cached_property
    def complete(self) -> list[JointFit]:
        """The fits with all the changes, net of background and season: those behind `shifts`."""
        return self._net_of(self._modelled_parts, self._edges[self.all_times])

    @cached_property
    def net(self) -> list[JointFit]:
        """The fits with the reported changes, net of `slow_parts`: those behind the fitted values."""
        return self.complete if self._reports_all else self._net_of(self.slow_parts, self._bounds)

    @cached_property
    def slow_parts(self) -> SlowParts:
        """The background and the season. Changes that are not reported count as background."""
        if self._reports_all:
            return self._modelled_parts
        pairs = zip(self.complete, self._net_of(self._modelled_parts, self._bounds), strict=True)
        hidden = np.column_stack([complete.eta - fewer.eta for complete, fewer in pairs])
        background, season = self._modelled_parts or (0 * hidden, 0 * hidden)
        return background + hidden, season

    @cached_property
    def slope_changes(self) -> list[tuple[Bools, Floats]]:
        """For each response: which changes alter only its slope, and each change of slope for a time step."""
        found: list[tuple[Bools, Floats]] = []
        places = self.reported_at - 1
        for j, model in enumerate(self._models):
            column = self._explanation.modelled.get(j) if self._explanation else None
            if column is None or not model.changes_only_level or not column.fit.best.background.has_slope:
                found.append((np.zeros(len(places), bool), np.zeros(len(places))))
            else:
                parts = level_parts(column, self.all_times)
                found.append((parts.is_turn[places], parts.turns[places, 0]))
        return found
