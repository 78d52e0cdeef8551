"""From the many jumps of a fused lasso fit to the few changes that least squares supports."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpstats.core.problem import PathStep
from cpstats.core.typing import Floats, Ints
from cpstats.fused.refit import Refit
from cpstats.fused.solvers.problem import ROUNDING, FusedProblem, jumps
from cpstats.search.selection import SPARE_COUNTS

_MOST_SWEEPS = 20
_MERGES_TRIED = 6
_PATH_BELOW = 20


def default_price(problem: FusedProblem) -> float:
    """Return the extended BIC's price of a change: a level, and one place among p."""
    return math.log(problem.n) + 2 * math.log(problem.p)


@dataclass(frozen=True)
class ChangeSearch:
    """A local search over the changes that drops, moves and adds them, refitting each time.

    It minimises RSS / `variance` + `price`·k. With no variance given it minimises n·log(RSS) plus
    prices that rise as the rows run out, so that each change faces about the same t test.
    """

    problem: FusedProblem
    price: float
    min_size: int = 1
    variance: float | None = None

    @cached_property
    def _reduced(self) -> FusedProblem:
        return self.problem.reduced()

    @property
    def _rows(self) -> int:
        """The residual degrees of freedom of the fit with no change."""
        return self.problem.n - self.problem.intercept - 1

    @property
    def most_changes(self) -> int:
        return max(0, min(self._rows - 1, self.problem.p // self.min_size - 1))

    def _floor(self, fit: Refit) -> float:
        """The sum of squares that rounding alone can leave."""
        size = np.linalg.norm(self._reduced.y) + self._reduced.norm_bound * np.abs(fit.levels).max()
        return max(float(10 * ROUNDING * size) ** 2, 1e-200)

    def _criterion(self, fit: Refit) -> float:
        k, n, rss = len(fit.changes), self.problem.n, fit.rss + self._floor(fit)
        if self.variance is not None:
            return rss / self.variance + self.price * k
        return n * math.log(rss) + self.price * float(np.sum(n / (self._rows - 1.0 - np.arange(k))))

    def _noise(self, fit: Refit) -> float:
        return self.variance or (fit.rss + self._floor(fit)) / max(self._rows - len(fit.changes), 1)

    def select(self, coef: Floats) -> Refit:
        """Return the best fit found from the jumps of `coef`."""
        fit = self._improve(Refit(self._reduced, self._candidates(coef)))
        while len(fit.changes) < self.most_changes:
            # One change at a time cannot open a narrow plateau, so look one more ahead.
            grown = self._grow(fit, several=True)
            if grown is not None and self._criterion(grown) >= self._criterion(fit):
                grown = self._grow(grown)
            if grown is None or self._criterion(grown) >= self._criterion(fit) - 1e-6:
                break
            fit = self._improve(grown)
        return fit

    def with_count(self, fit: Refit, count: int) -> Refit | None:
        """Return the best fit found from `fit` with `count` changes, or None if there is no room."""
        while len(fit.changes) > count:
            fit = self._shrink(fit)
        while len(fit.changes) < count:
            if (grown := self._grow(fit)) is None:
                break
            fit = grown
        if len(fit.changes) < count:
            # The changes so far leave no segment wide enough to split: start from even spacing.
            fit = Refit(self._reduced, np.arange(1, count + 1) * self.problem.p // (count + 1))
        fit = self._relocate(fit)
        return fit if fit.identified else None

    def path(self, fit: Refit) -> dict[int, PathStep]:
        """Return the best segmentations found with somewhat fewer and more changes than `fit`."""
        fits = [fit]
        for _ in range(SPARE_COUNTS):
            if (grown := self._grow(fits[-1])) is not None:
                fits.append(grown)
        for _ in range(min(len(fit.changes), _PATH_BELOW)):
            fits.insert(0, self._shrink(fits[0]))
        return {len(fit.changes): PathStep(fit.changes, fit.rss) for fit in fits}

    def _candidates(self, coef: Floats) -> Ints:
        """Return the largest jumps that keep `min_size`, few enough to leave rows for the noise."""
        places, size, p = jumps(coef), self.min_size, self.problem.p
        free = np.zeros(p + 1, dtype=bool)
        free[size : p - size + 1] = True
        chosen = []
        for place in places[np.argsort(-np.abs(coef[places] - coef[places - 1]), kind="stable")].tolist():
            if free[place]:
                chosen.append(place)
                free[place - size + 1 : place + size] = False
        return np.sort(np.array(chosen[: 2 * self._rows // 3], dtype=np.int64))

    def _improve(self, fit: Refit) -> Refit:
        while True:
            fit = self._relocate(self._prune(fit))
            pruned = self._prune(fit)
            if len(pruned.changes) == len(fit.changes):
                # Two changes astride a true one each look needed, until the other is free to move.
                trials = (self._shrink(fit, j) for j in np.argsort(fit.losses)[:_MERGES_TRIED].tolist())
                pruned = next((t for t in trials if self._criterion(t) < self._criterion(fit)), fit)
            if len(pruned.changes) == len(fit.changes):
                return fit
            fit = pruned

    def _prune(self, fit: Refit) -> Refit:
        """Drop the weakest changes in turn, and return the best fit met on the way."""
        best, least = fit, self._criterion(fit) if fit.identified else np.inf
        while k := len(fit.changes):
            # A change may stand in for its neighbour, so two neighbours never go in one step.
            padded = np.concatenate([[np.inf], fit.losses, [np.inf]])
            weak = (fit.losses < padded[:-2]) & (fit.losses <= padded[2:])
            weak &= fit.losses < self.price * self._noise(fit) / 2
            order = np.argsort(fit.losses, kind="stable")
            batch = order[: k // 8]
            fit = Refit(self._reduced, np.delete(fit.changes, np.union1d(order[:1], batch[weak[batch]])))
            criterion = self._criterion(fit)
            if fit.identified and criterion <= least:
                best, least = fit, criterion
            elif criterion > least + 3 * self.price * self.problem.n / (self._rows - len(fit.changes)):
                break
        return best

    def _relocate(self, fit: Refit, around: int | None = None) -> Refit:
        """Move each change, or just those by index `around`, to its best place between its neighbours."""
        k = len(fit.changes)
        pending = set(range(k)) if around is None else {around - 1, around, around + 1}
        # In a sparse design, changes that are not neighbours barely interact, so half can move at once.
        stride = 2 if self.problem.is_sparse else k
        for _ in range(_MOST_SWEEPS):
            if not pending:
                break
            visiting, pending = pending, set()
            for phase in range(stride):
                changes = fit.changes.copy()
                for j in visiting.intersection(range(phase, k, stride)):
                    place, gain = fit.best_split(j, j + 1, self.min_size)
                    if gain > fit.losses[j] * (1 + 1e-9) + self._floor(fit):
                        changes[j] = place
                moved = np.flatnonzero(changes != fit.changes)
                if len(moved) and (trial := Refit(self._reduced, changes)).rss < fit.rss:
                    fit = trial
                    far = around is None and not self.problem.is_sparse
                    pending.update(range(k) if far else [*(moved - 1).tolist(), *(moved + 1).tolist()])
        return fit

    def _shrink(self, fit: Refit, gone: int | None = None) -> Refit:
        """Drop one change, by default the weakest, and let its neighbours move."""
        gone = int(fit.losses.argmin()) if gone is None else gone
        return self._relocate(Refit(self._reduced, np.delete(fit.changes, gone)), gone)

    def _grow(self, fit: Refit, several: bool = False) -> Refit | None:
        """Add the best change; with `several`, in a sparse design, every one that is worth its price."""
        k = len(fit.changes)
        if k >= self.most_changes:
            return None
        places, gains = np.array([fit.best_split(j, j, self.min_size) for j in range(k + 1)]).T
        # With an exact fit any place gains nothing, but it must be a place inside its segment.
        gains[places == fit.edges[:-1]] = -1.0
        best = int(gains.argmax())
        if gains[best] < 0:
            return None
        worthy = np.flatnonzero(gains > self.price * self._noise(fit))[: self.most_changes - k]
        added = worthy if several and self.problem.is_sparse and len(worthy) > 1 else [best]
        grown = Refit(self._reduced, np.union1d(fit.changes, places[added].astype(np.int64)))
        return self._relocate(grown, best) if grown.identified else None
