"""Places changes in a model whose segments share coefficients, so that its cost is no sum over segments."""

import numpy as np

from cpstats.core.problem import with_ends
from cpstats.core.typing import Floats, Ints
from cpstats.stats.joint_model import JointFit, JointModel

Changes = tuple[int, ...]

_GAIN = 1e-11
_MOST_SWEEPS = 20
_KEPT_CELLS = 5_000_000
# Among up to this many changes, a pair is also placed afresh together.
_FEW_CHANGES = 5
_PEAKS = 4


class SharedSearch:
    """Change points count times here. One scan tries a further change at every time, with all refitted.

    That is exact for least squares, and is the score test's approximation under a link.
    """

    def __init__(self, model: JointModel, min_size: int) -> None:
        self.model, self.min_size, self.times = model, min_size, len(model.edges) - 1
        self._fits: dict[Changes, JointFit] = {}
        self._deviances: dict[Changes, float] = {}
        self._peaks: dict[Changes, list[int]] = {}

    def fit(self, changes: Changes) -> JointFit:
        if changes not in self._fits:
            if len(self._fits) * (self.model.x.size + self.model.fixed.size) > _KEPT_CELLS:
                self._fits.clear()
            self._fits[changes] = self.model.fit(self.model.edges[self._bounds(changes)])
        return self._fits[changes]

    def _bounds(self, changes: Changes) -> Ints:
        return with_ends(np.array(changes, np.int64), self.times)

    def deviance(self, changes: Changes) -> float:
        if changes not in self._deviances:
            self._deviances[changes] = self.fit(changes).deviance
        return self._deviances[changes]

    def gains(self, changes: Changes) -> Floats:
        """Return the fall in deviance from one more change at each time; −inf where there is no room."""
        fit, size = self.fit(changes), self.min_size
        gains = fit.design.split_gains(fit.resid)[self.model.edges]
        for bound in self._bounds(changes).tolist():
            gains[max(bound - size + 1, 0) : bound + size] = -np.inf
        return gains

    def with_one_more(self, changes: Changes, count: int = 1) -> list[Changes]:
        """Return the changes with a further one at each of the `count` highest peaks of the scan."""
        if changes not in self._peaks:
            gains, reach = self.gains(changes), max(self.min_size // 2, self.times // 50, 1)
            self._peaks[changes] = []
            while len(self._peaks[changes]) < _PEAKS and gains[at := int(gains.argmax())] > -np.inf:
                self._peaks[changes].append(
                    at if self.model.response.is_linear else self._climbed(changes, at, gains)
                )
                gains[max(at - reach, 0) : at + reach + 1] = -np.inf
                if not self.model.response.is_linear:
                    break
        return [tuple(sorted((*changes, at))) for at in self._peaks[changes][:count]]

    def _climbed(self, changes: Changes, at: int, gains: Floats) -> int:
        """Return the best place near `at` by the deviance itself, with each side's coefficients held."""
        model, seen = self.model, set()
        while at not in seen:
            seen.add(at)
            fuller = tuple(sorted((*changes, at)))
            fit, k = self.fit(fuller), fuller.index(at)
            start, stop = self._bounds(fuller)[[k, k + 2]]
            rows = slice(model.edges[start], model.edges[stop])
            rest = (fit.design.shared_part(fit.coef) + model.offset)[rows]
            left, right = (
                model.weights[rows]
                * model.response.deviances(model.y[rows], model.response.mean(rest + model.x[rows] @ b))
                for b in fit.coef.changing[k : k + 2]
            )
            totals = np.append(0.0, left.cumsum()) + np.append(right[::-1].cumsum()[::-1], 0.0)
            totals = totals[model.edges[start : stop + 1] - rows.start]
            at = int(start + np.where(gains[start : stop + 1] > -np.inf, totals, np.inf).argmin())
            at = at if gains[at] > -np.inf else fuller[k]
        return min(seen, key=lambda place: self.deviance(tuple(sorted((*changes, place)))))

    def _better(self, changes: Changes, trials: list[Changes]) -> Changes:
        best = min(trials, key=self.deviance, default=changes)
        return best if self.deviance(best) < self.deviance(changes) * (1 - _GAIN) else changes

    def moved_singly(self, changes: Changes) -> Changes:
        """Move each change to its best place anywhere, until none moves."""
        for _ in range(_MOST_SWEEPS):
            before = changes
            for k in range(len(changes)):
                changes = self._better(changes, self.with_one_more(changes[:k] + changes[k + 1 :]))
            if changes == before:
                break
        return changes

    def improved(self, changes: Changes) -> Changes:
        """Move the changes singly; then take out two neighbours, and start again from the scan's peaks."""
        changes = self.moved_singly(changes)
        for k in range(len(changes) - 1 if len(changes) <= _FEW_CHANGES else 0):
            firsts = self.with_one_more(changes[:k] + changes[k + 2 :], _PEAKS)
            trials = [self.moved_singly(both) for first in firsts for both in self.with_one_more(first)]
            changes = self._better(changes, trials)
        return changes

    def stepwise(self, count: int) -> Changes | None:
        """Add `count` changes one at a time; None if there is no room left."""
        changes: Changes = ()
        while len(changes) < count:
            if not (more := self.with_one_more(changes)):
                return None
            changes = more[0]
        return changes

    def with_one_fewer(self, changes: Changes) -> list[Changes]:
        fewer = [changes[:k] + changes[k + 1 :] for k in range(len(changes))]
        return [min(fewer, key=self.deviance)] if fewer else []
