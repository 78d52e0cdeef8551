"""The default method for the level of one or many columns, each with its own background and seasons."""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from cpstats.auto import constants
from cpstats.auto.backgrounds import CONSTANT, WALK, WANDERING
from cpstats.auto.cleaning import (
    local_sizes,
    standardised,
    without_outliers,
)
from cpstats.auto.columns import ColumnsEvidence, OwnColumn
from cpstats.auto.components import Components
from cpstats.auto.explanation import Explanation, Modelled
from cpstats.auto.factors import Unmixed, factors_apart
from cpstats.auto.model_choice import ModelChoice, is_sharp, nyblom_limit, nyblom_ratio
from cpstats.auto.pvalues import spaced
from cpstats.auto.rows import Rows
from cpstats.auto.series import Assumptions, fit_series
from cpstats.auto.spectrum import sharp_peaks
from cpstats.core.problem import Problem
from cpstats.core.threads import blocks, in_parts
from cpstats.core.typing import Floats, Ints
from cpstats.stats.standardise import varies
from cpstats.stats.tails import log_chi2_tail

_MOST_ROUNDS = 4
# Once this many of the columns that move most prove to be steps, the others are taken to be too.
_PATIENCE = 3
_SEASON_CELLS = 2_000_000


def model_column(y: Floats, times: Floats, assumptions: Assumptions, columns: int = 1) -> Modelled:
    """Fit one column on the rows that it has."""
    rows = np.flatnonzero(~np.isnan(y))
    if len(rows) < len(y):
        y, times = y[rows], times[rows]
    z, unit = standardised(y[:, None])
    fit = fit_series(Rows.of_a_level(z[:, 0], times), assumptions, columns)
    return Modelled(fit, rows, float(unit[0]), assumptions.independent)


class _Columns:
    """Many columns. Those that may be more than steps and AR(1) noise are examined singly."""

    def __init__(self, y: Floats, times: Floats, assumptions: Assumptions, each: bool) -> None:
        self.y, self.times, self.assumptions = y, times, assumptions
        self.n, self.live = len(y), np.flatnonzero(varies(y))
        totals = in_parts(lambda first, last: np.ones(last - first).dot(y[first:last]), blocks(*y.shape))
        gappy = np.isnan(np.sum(totals, axis=0))[self.live]
        self.whole, self.gappy = self.live[~gappy], self.live[gappy]
        self.is_few = len(self.live) <= constants.FEW_SERIES
        self.examines_all = each and self.is_few
        self.modelled: dict[int, Modelled] = {}
        self._alone: dict[int, Modelled] = {}
        self._shared: tuple[Ints, dict[int, float]] | None = None
        self.outliers = np.zeros(y.shape, bool)
        self.z: Floats = np.empty((self.n, 0))
        if len(self.whole):
            everything = len(self.whole) == y.shape[1]
            z, self._scales = standardised(y if everything else y[:, self.whole], not self.is_few)
            self.z, flagged = without_outliers(z, assumptions.min_size, local_sizes(z), overwrite=True)
            if everything:
                self.outliers = flagged
            else:
                self.outliers[:, self.whole] = flagged

    def examine(self, j: int, assumptions: Assumptions | None = None) -> bool:
        """Model column j singly, and say whether that differs from steps and AR(1) noise."""
        column = model_column(self.y[:, j], self.times, assumptions or self.assumptions, len(self.live))
        self._alone[j], fit = column, column.fit
        self._weigh_shared(j)
        self.outliers[column.rows, j] = fit.outliers
        if j in self.whole:
            self.z[:, np.searchsorted(self.whole, j)] = fit.rows.y
        return self._is_own(j) or fit.season is not None

    def _weigh_shared(self, j: int) -> None:
        """Give a column a constant background if the changes that it shares with others explain it better."""
        self.modelled[j] = column = self._alone[j]
        fit, assumptions = column.fit, self.assumptions
        bounds, shares = self._shared or (column.rows, {})
        if j in shares and fit.best.background != CONSTANT and CONSTANT in assumptions.backgrounds:
            choice = ModelChoice(fit.rows, assumptions.independent, assumptions.min_size, len(self.live))
            shared = choice.with_shared(np.unique(np.searchsorted(column.rows, bounds)), shares[j])
            if shared.criterion < fit.best.criterion:
                self.modelled[j] = column._replace(fit=replace(fit, models=[shared, *fit.models]))

    def _is_own(self, j: int) -> bool:
        fit = self.modelled[j].fit
        # The closed form holds a pure walk too, as the limit of its AR(1) noise.
        closed = (CONSTANT,) if self.is_few else (CONSTANT, WALK)
        return fit.best.background not in closed or not fit.rows.is_plain or j in self.gappy

    def explanation(self, start: Ints | None = None) -> tuple[Explanation, Ints]:
        """Search all the columns together. Return that, and the columns that were searched in closed form."""
        size, independent = self.assumptions.min_size, self.assumptions.independent
        own = [j for j in self.modelled if self._is_own(j)]
        is_plain = ~np.isin(self.whole, own)
        z, plain = self.z if is_plain.all() else self.z[:, is_plain], self.whole[is_plain]
        apart, inflation = Unmixed(z) if self.is_few or len(plain) < 2 else factors_apart(z)
        models = [OwnColumn(self.modelled[j].filtered(), self.modelled[j].rows) for j in own]
        evidence = ColumnsEvidence(apart, size, independent, models, inflation=inflation)
        unmixed = None if apart is z else ColumnsEvidence(z, size, independent, models)
        parts = {
            "modelled": self.modelled,
            "outliers": self.outliers,
            "columns": np.append(plain, own).astype(np.int64),
        }
        return Explanation.of(evidence, independent, start, unmixed=unmixed, **parts), plain

    def _seasonal(self) -> Ints:
        if self.assumptions.periods is not None:
            return self.whole[:0]
        rows = max(_SEASON_CELLS // len(self.whole), 1000)
        return self.whole[sharp_peaks(self.z[:rows], self.times[:rows], 1) > 0]

    def _is_even(self, j: int) -> bool:
        """Say whether column j has even times and no loud stretch, so that it needs no filter."""
        z = self.y[:, j : j + 1] / self._scales[self.whole.searchsorted(j)]
        return self.times[-1] - self.times[0] == self.n - 1 and local_sizes(z) is None

    def _examine_suspects(self, found: Explanation, plain: Ints) -> bool:
        """Examine the plain columns that wander or move weakly, and say whether any proved to be more."""
        bounds, price = found.bounds, constants.price(self.n, len(self.live))
        evidence = cast(ColumnsEvidence, found.scored)
        movement = evidence.movement(bounds)
        before, squares = set(filter(self._is_own, self.modelled)), evidence.squares(bounds)
        # A column pays for each date as far as it is the evidence for it.
        total = np.maximum((squares - 1).sum(axis=1, keepdims=True), squares).clip(min=1e-300)
        shares = (squares / total).sum(axis=0) / max(len(squares), 1)
        self._shared = bounds, dict(zip(plain.tolist(), shares.tolist(), strict=False))
        for j in plain[np.isin(plain, list(self.modelled))].tolist():
            self._weigh_shared(j)
        phi, sums, variances = evidence.remainder(bounds)
        nyblom = nyblom_ratio(sums, variances.clip(min=1e-300), bounds)
        suspect = (nyblom > nyblom_limit(bounds, price)) & (variances > 0) | self.examines_all
        changed = [self.examine(j) for j in plain[suspect].tolist() if j not in self.modelled]
        if WANDERING in self.assumptions.backgrounds:
            walk = replace(self.assumptions, backgrounds=(CONSTANT, WALK), periods=())
            changed += [
                self.examine(j, walk)
                for j in plain[phi > constants.PERSISTENT].tolist()
                if j not in self.modelled
            ]
        # To win, a background must gain its price less what the column pays for the shared dates. Where that
        # is still most of the price, it would show as wandering between them.
        hurdles = price - shares[: len(plain)] * constants.price(self.n) * (len(bounds) - 2)
        may_drift = (hurdles < 0.75 * price) | (nyblom > nyblom_limit(bounds, hurdles))
        patience = _PATIENCE
        for i in np.argsort(-movement)[: np.count_nonzero(movement)]:
            # A column that moves plainly at some changes, and not at all at the others, is no slow drift.
            j, moves = int(plain[i]), squares[squares[:, i] > price, i]
            if j in self.modelled:
                changed.append(False)
            else:
                sharp = len(moves) and is_sharp(log_chi2_tail(moves, 1), price)
                changed.append(not sharp and (may_drift[i] or not self._is_even(j)) and self.examine(j))
            patience = _PATIENCE if changed[-1] else patience - 1
            if patience == 0:
                break
        return any(changed) or before != set(filter(self._is_own, self.modelled))

    def explain(self) -> Explanation:
        stated = self.assumptions.periods or CONSTANT not in self.assumptions.backgrounds
        first = (
            self.live
            if stated
            else self.gappy
            if self.examines_all or not len(self.whole)
            else np.append(self.gappy, self._seasonal())
        )
        for j in first.tolist():
            self.examine(j)
        found, plain = self.explanation()
        for _ in range(_MOST_ROUNDS):
            if not len(plain) or not self._examine_suspects(found, plain):
                break
            found, plain = self.explanation(self._own_changes())
        return found

    def _own_changes(self) -> Ints:
        """Return the changes of the columns with their own models, as far as they keep apart."""
        bounds = np.array([0, self.n])
        for column in map(self.modelled.__getitem__, filter(self._is_own, self.modelled)):
            bounds = spaced(bounds, column.rows[column.fit.best.bounds[1:-1]], self.assumptions.min_size)
        return bounds


def explain_levels(y: Floats, times: Floats, assumptions: Assumptions, each: bool = True) -> Explanation:
    """Find the changes in the level of the columns `y`, which may have gaps.

    With `each`, every one of a few columns is examined singly, for its loud stretches too.
    """
    live = np.flatnonzero(varies(y))
    if len(live) == 0:
        evidence = ColumnsEvidence(np.zeros((len(y), 1)), assumptions.min_size, assumptions.independent)
        return Explanation.of(evidence, assumptions.independent, columns=live)
    if len(live) > 1 or np.isnan(y[:, live[0]]).any():
        return _Columns(y, times, assumptions, each).explain()
    return Explanation.of_one(model_column(y[:, live[0]], times, assumptions), int(live[0]), y.shape[1])


def explain_detrended(problem: Problem, assumptions: Assumptions) -> Explanation:
    """Search the family's evidence about the columns, without their backgrounds and seasons."""
    size, independent = assumptions.min_size, assumptions.independent
    level = explain_levels(
        problem.y, problem.clock, replace(assumptions, min_size=min(size, constants.SHORTEST_RUN)), each=False
    )
    # Memory that would earn a background's price makes a swing last long enough to pass for a segment.
    memory = min(math.sqrt(constants.price(problem.n) / problem.n), constants.PERSISTENT)
    detrended = Components(level, problem.y, problem.clock, level.bounds, memory).detrended()
    if detrended is None:
        return Explanation.of(problem.family.evidence(problem, size, independent), independent)
    evidence = problem.family.evidence(replace(problem, y=detrended), size, independent)
    return Explanation.of(evidence, independent, level=level, detrended=detrended)
