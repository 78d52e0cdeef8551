"""The default for a regression with fixed terms, weights, ties or a link. Positions count times here."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cpstats.auto import constants
from cpstats.auto.backgrounds import CONSTANT
from cpstats.auto.cleaning import log_size
from cpstats.auto.columns import ColumnsEvidence, OwnColumn
from cpstats.auto.components import Components, intercept_parts
from cpstats.auto.explanation import Explanation, Modelled
from cpstats.auto.filtered import FilteredColumn
from cpstats.auto.pvalues import spaced
from cpstats.auto.regression.by_time import Series, single_rows
from cpstats.auto.regression.evidence import RegressionEvidence
from cpstats.auto.regression.explain import explain_regression, is_few, without_intercept
from cpstats.auto.regression.pooled import pooled_rows, varying_within
from cpstats.auto.series import Assumptions, fit_series
from cpstats.core.evidence import Evidence
from cpstats.core.problem import Problem, with_ends
from cpstats.core.typing import Floats, Ints
from cpstats.search.shared import SharedSearch
from cpstats.stats.joint_model import JointFit, JointModel

_MOST_PASSES = 3
_MOST_FIRST = 6
_PERFECT = 1e-6


def linearised(model: JointModel, bounds: Ints, slow: Floats | float = 0.0) -> JointFit:
    """Return the fit about which the working response is formed, with changes at these rows.

    Without changes that gives the score test. With them, all rows are drawn towards the fit without, so far
    that the weakest segment gains the information that a change costs: a run of zeros would have no weight.
    """
    model = model.but(offset=model.offset + slow)
    if model.response.is_linear:
        fit = model.fit(bounds)
    else:
        plain = model.fit(model.ends)
        fit = null = model.bias_reduced(plain, model.ends)
        if plain.unbounded.any() and plain.deviance < _PERFECT:
            # All zeros, or separated throughout: no change could fit better.
            coef = null.coef._replace(changing=null.coef.changing.repeat(len(bounds) - 1, axis=0))
            return replace(null, resid=0 * null.resid, coef=coef)
        if len(bounds) > 2:
            information = np.add.reduceat(null.design.root**2, bounds[:-1])
            price = constants.price(len(model.y)) * model.response.is_discrete
            share = price / (price + information.min())
            fit = model.but(y=model.y + share * (model.response.mean(null.eta) - model.y)).fit(
                bounds, null.eta
            )
    return replace(fit, resid=model.response.working(model.y, fit.eta)[0])


def slow_parts(found: Explanation, j: int, clock: Floats, bounds: Ints) -> tuple[Floats, Floats]:
    """Return the background, without its jumps, and the season of response j's intercept at each time."""
    column, none = found.modelled.get(j), np.zeros(len(clock))
    if column is None or (j not in found.backgrounds and column.fit.season is None):
        return none, none
    fit = column.fit
    season = none if fit.season is None else column.unit * fit.season.values(clock)
    if len(fit.rows.moving) == 1:
        return level_parts(column, bounds).background[:, 0], season
    filtered = column.filtered()
    white = filtered.fit(bounds).white
    y = fit.rows.y - np.linalg.lstsq(white[:-1].T, white[-1], rcond=None)[0] @ filtered.rows.fixed
    resid = replace(fit.rows, y=y, fixed=fit.rows.fixed[:0]).residuals(bounds) * column.unit * fit.scale
    return joined(intercept_parts(column, resid + season, bounds)[0], bounds), season


def level_parts(column: Modelled, bounds: Ints) -> Components:
    """Return the parts of a series in which only the level changes."""
    rows = column.fit.rows
    return Components(Explanation.of_one(column), rows.y[:, None], rows.times, bounds)


def joined(background: Floats, bounds: Ints) -> Floats:
    """Return a background without the jumps by which it makes up for each segment's own intercept."""
    points, moves = bounds[1:-1], np.diff(background, axis=0, prepend=background[:1])
    moves[points] = (moves[points - 1] + moves[np.minimum(points + 1, len(moves) - 1)]) / 2
    whole = moves.cumsum(axis=0)
    return np.asarray(whole - whole.mean(axis=0))


class ByTime:
    """The default method on the `models` of a problem's responses, with one value for each time."""

    def __init__(self, models: Sequence[JointModel], problem: Problem) -> None:
        self.models, self.edges, self._problem, model = models, problem.edges, problem, models[0]
        self.n, self.clock = len(self.edges) - 1, problem.clock[self.edges[:-1]]
        self.is_level = model.changes_only_level
        self._is_exact = model.response.is_linear and model.groups is None and model.structure.edges is None
        self._terms = int((~varying_within(model)).sum())
        self._is_wide = model.structure.edges is None and not is_few(self.n, self._terms)

    @property
    def shortest_segment(self) -> int:
        """Three times for a level or for slopes within times, and else as in any regression."""
        if self._terms <= (self.models[0].level is not None):
            return constants.SHORTEST_RUN
        size = log_size(self.n)
        return max(size, min(self._terms + 2, 2 * size + 2))

    def _series(self, bounds: Ints, slow: Floats | float) -> list[tuple[int, Series]]:
        found = []
        for j, model in enumerate(self.models):
            fit = linearised(model, self.edges[bounds], slow)
            if model.structure.edges is None:
                parts = [single_rows(model, fit, self.clock)]
            else:
                parts = pooled_rows(model, fit, self.edges[bounds], self.clock, slow)
            bends = model.structure.bend is not None
            found += [(j, part._replace(rows=replace(part.rows, only_bends=bends))) for part in parts]
        return found

    def _whitened(self, bounds: Ints) -> Problem:
        """Return a plain regression on the changing terms, for a design too wide for the filter."""
        model = self.models[0]
        if not self._is_exact or model.fixed.size:
            fit = linearised(model, bounds)
            held = model.offset + fit.design.shared_part(fit.coef)
            model = model.but(y=fit.eta + fit.resid, offset=held, weights=fit.design.root**2)
        y, x = model.whitened()
        level = model.level if np.ptp(model.weights) == 0 else None
        return replace(self._problem, y=y, x=x, intercept=level, structure=None)

    def evidence(self, bounds: Ints, min_size: int, independent: bool = False) -> Evidence:
        """Return the evidence on changes that another method found, as steps in autocorrelated noise."""
        if self._is_wide:
            return RegressionEvidence(self._whitened(bounds), independent, min_size).adapted(bounds)
        own = [
            OwnColumn(FilteredColumn(part.rows, CONSTANT, independent, min_size), part.times)
            for _, part in self._series(bounds, 0.0)
        ]
        if len(own) == 1 and len(own[0].rows) == self.n:
            return own[0].evidence
        return ColumnsEvidence(np.empty((self.n, 0)), min_size, independent, own)

    def _first_bounds(self, min_size: int) -> Ints:
        """Return the changes without which the linearisation, or absorbed groups, would be far off."""
        model, changes = self.models[0], tuple[int, ...]()
        is_absorbed = model.groups is not None and model.structure.edges is None
        most = 0 if self._is_wide or (model.response.is_linear and not is_absorbed) else _MOST_FIRST
        search = SharedSearch(model, min_size)
        while len(changes) < most and (more := search.with_one_more(changes)):
            fit = search.fit(more[0])
            noise = max(float(np.mean(np.diff(fit.pearson) ** 2) / 2), model.response.is_discrete)
            if not search.deviance(changes) - fit.deviance > 2 * constants.price(self.n) * noise:
                break
            changes = more[0]
        return with_ends(np.array(changes, np.int64), self.n)

    def explain(self, assumptions: Assumptions) -> Explanation:
        """Search about a first fit, and then about the fit with the changes found, until they stay."""
        model, bounds = self.models[0], self._first_bounds(assumptions.min_size)
        if model.structure.bend is not None:
            if CONSTANT not in assumptions.backgrounds:
                raise ValueError(
                    "With continuous=True the broken line is the background. Drop one of the two."
                )
            assumptions = replace(assumptions, backgrounds=(CONSTANT,))
        assumptions = replace(assumptions, is_clean=not model.response.is_linear)
        slow: Floats = np.zeros(len(model.y))
        found = self._explained(assumptions, bounds, slow)
        for _ in range(
            0 if self._is_exact and not (self._is_wide and model.fixed.size) else _MOST_PASSES - 1
        ):
            moves = (
                not model.response.is_linear
                and not self._is_wide
                and bool(found.backgrounds or found.periods)
            )
            if (len(found.bounds) == 2 or np.array_equal(found.bounds, bounds)) and not moves:
                break
            if moves:
                slow = self._relinearised(found, bounds, slow)
            bounds = found.bounds
            again = self._explained(assumptions, bounds, slow)
            # The first search holds the level. A later one only refines what that found.
            if len(again.bounds) == 2 < len(bounds) and not (again.backgrounds or again.periods):
                break
            found = again
        return found

    def _relinearised(self, found: Explanation, bounds: Ints, slow: Floats) -> Floats:
        """Return the slow parts on the link's scale. `found` was linearised at `bounds` and `slow`."""
        model, sizes = self.models[0], np.diff(self.edges)
        before = linearised(model, self.edges[bounds], slow)
        parts = np.repeat(sum(slow_parts(found, 0, self.clock, found.bounds)), sizes)
        design = model.design(self.edges[found.bounds], before.design.root**2 / model.weights)
        fitted = design.fitted(design.solve(before.eta + before.resid - model.offset - parts)) + parts
        eta = model.response.stepped(before.eta, fitted + model.offset - before.eta) - model.offset
        return np.asarray(eta - design.fitted(design.solve(eta - parts)))

    def _explained(self, assumptions: Assumptions, bounds: Ints, slow: Floats | float) -> Explanation:
        if self._is_wide:
            return explain_regression(self._whitened(bounds), assumptions)
        series, columns = self._series(bounds, slow), []
        if not any(part.rows.has_level and not part.is_slope for _, part in series):
            assumptions = without_intercept(assumptions)
        for _, part in series:
            own = replace(assumptions, backgrounds=(CONSTANT,), periods=()) if part.is_slope else assumptions
            fit = fit_series(part.rows, own, len(self.models))
            fit = fit if part.outliers is None else replace(fit, outliers=part.outliers)
            columns.append(Modelled(fit, part.times, part.unit, assumptions.independent))
        if len(columns) == 1 and not series[0][1].is_slope:
            return Explanation.of_one(columns[0])
        size, start = assumptions.min_size, np.array([0, self.n])
        outliers = np.zeros((self.n, len(self.models)), bool)
        for (j, _), column in zip(series, columns, strict=True):
            start = spaced(start, column.rows[column.fit.best.bounds[1:-1]], size)
            outliers[column.rows, j] |= column.fit.outliers
        own_columns = [OwnColumn(column.filtered(), column.rows) for column in columns]
        evidence = ColumnsEvidence(np.empty((self.n, 0)), size, assumptions.independent, own_columns)
        levels = {j: column for (j, part), column in zip(series, columns, strict=True) if not part.is_slope}
        return Explanation.of(evidence, assumptions.independent, start, modelled=levels, outliers=outliers)
