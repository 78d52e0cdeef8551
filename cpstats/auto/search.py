"""The default's search: propose changes generously, place each, and drop those that noise can explain."""

from dataclasses import dataclass

import numpy as np

from cpstats.auto import constants
from cpstats.auto.location import relocate
from cpstats.auto.pvalues import log_pvalues, scattered, weakest
from cpstats.core.evidence import Evidence
from cpstats.core.typing import Ints

_MOST_ROUNDS = 12
_MOST_MOVES = 3
_MOST_MERGES = 20
# No better placement would save a change whose log p-value is this far above the level's.
HOPELESS = 3.0


def _unlike(bounds: Ints, other: Ints) -> list[int]:
    """Return the changes whose windows are not among those of the `other` bounds."""
    ours, theirs = bounds.tolist(), other.tolist()
    windows = set(zip(theirs, theirs[1:], theirs[2:], strict=False))
    return [
        k for k, window in enumerate(zip(ours, ours[1:], ours[2:], strict=False)) if window not in windows
    ]


@dataclass(frozen=True)
class Search:
    """The steps of the method, on one body of evidence."""

    evidence: Evidence
    alpha: float = constants.LEVEL

    @property
    def min_size(self) -> int:
        return self.evidence.min_size

    def place(self, bounds: Ints, only: Ints | None = None) -> Ints:
        """Move the changes to their likeliest places, and again any whose segments that altered."""
        for _ in range(_MOST_MOVES):
            bounds, before = relocate(self.evidence, bounds, only), bounds
            sizes, moved = bounds[1:] - bounds[:-1], np.zeros(len(bounds), bool)
            moved[1:-1] = np.abs(bounds - before)[1:-1] > np.minimum(sizes[:-1], sizes[1:]) // 50
            only = (moved[:-2] | moved[1:-1] | moved[2:]).nonzero()[0]
            if len(only) == 0:
                break
        return bounds

    def _place_safely(self, bounds: Ints, only: Ints) -> Ints:
        """Place some of these changes, which all pass the level, but move none to where it fails."""
        moved = self.place(bounds, only)
        lost = log_pvalues(self.evidence, moved, np.log(self.alpha)) > np.log(self.alpha)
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
        for _ in range(_MOST_ROUNDS):
            held, before = self.evidence.held(bounds), bounds
            bounds = placed = Search(held, self.alpha)._settle(bounds, placed)
            if held is self.evidence or np.array_equal(bounds, before):
                return bounds
        return self._settle(bounds, placed)

    def _settle(self, bounds: Ints, placed: Ints) -> Ints:
        """Drop the hopeless changes first. Any other may be weak only because it is misplaced.

        Those that pass are placed last, since most would only move back once their weak neighbours had gone.
        """
        limit, tried = np.log(self.alpha), placed
        while len(bounds) > 2:
            log_p = log_pvalues(self.evidence, bounds, limit)
            if len(weak := scattered(log_p, limit + HOPELESS)):
                bounds = np.delete(bounds, weak + 1)
            elif log_p.max() <= limit:
                if not (loose := _unlike(bounds, placed)):
                    break
                bounds = placed = tried = self._place_safely(bounds, np.array(loose))
            elif loose := [k for k in _unlike(bounds, tried) if log_p[k] > limit]:
                bounds = tried = relocate(self.evidence, bounds, np.array(loose))
            else:
                bounds = np.delete(bounds, weakest(log_p, limit, (len(log_p) + 2) // 3) + 1)
        return bounds

    def significant(self, bounds: Ints) -> Ints:
        """Settle `bounds`, then try further changes until none is added."""
        bounds = self.settle(bounds, bounds[:0])
        for _ in range(_MOST_ROUNDS):
            more = self.evidence.propose(bounds)
            trial = self.settle(np.union1d(bounds, more), bounds) if len(more) else bounds
            if len(trial) <= len(bounds):
                if len(trial) == len(bounds) and not np.array_equal(trial, bounds):
                    bounds = min(bounds, trial, key=self.evidence.deviance)
                break
            bounds = trial
        return self._without_straddlers(bounds)

    def _without_straddlers(self, bounds: Ints) -> Ints:
        """Merge two changes on either side of one real change, too near for either to move onto it."""
        if len(bounds) < 4:
            return bounds
        n = int(bounds[-1])
        for start in bounds[1:-2][np.diff(bounds[1:-1]) < 2 * self.min_size][:_MOST_MERGES].tolist():
            k = int(np.searchsorted(bounds, start))
            if bounds[k] == start and k + 2 < len(bounds):
                merged = np.concatenate([bounds[:k], [(start + bounds[k + 1]) // 2], bounds[k + 2 :]])
                merged = self.place(merged, np.array([k - 1]))
                if self.evidence.deviance(merged) < self.evidence.deviance(bounds) + constants.price(n):
                    bounds = self.settle(merged, merged)
        return bounds

    def with_count(self, bounds: Ints, count: int) -> Ints:
        """Drop the weakest changes, or add the strongest further ones, until there are `count`."""
        if len(bounds) - 2 == count:
            return bounds
        while len(bounds) - 2 < count:
            more = self.evidence.propose(bounds, every_segment=True)
            if len(more) == 0:
                return self.place(self._repacked(bounds, count))
            both = np.union1d(bounds, more)
            new, both = np.searchsorted(both, more), self.place(both)
            ranked = new[np.argsort(log_pvalues(self.evidence, both)[new - 1], kind="stable")]
            bounds = np.delete(both, ranked[max(1, (count + 2 - len(bounds)) // 2) :])
        return self.place(self.fewer(bounds, count))

    def strongest(self, bounds: Ints, count: int) -> Ints:
        """Return the `count` changes with the least p-values, each tested among all of `bounds`."""
        return np.sort(bounds[1:-1][np.argsort(log_pvalues(self.evidence, bounds), kind="stable")[:count]])

    def fewer(self, bounds: Ints, count: int) -> Ints:
        """Drop the weakest changes until `count` remain."""
        while (spare := len(bounds) - 2 - count) > 0:
            weak = weakest(log_pvalues(self.evidence, bounds), -np.inf, max(1, spare // 4))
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
