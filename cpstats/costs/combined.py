"""Costs made of other costs: over times that hold several rows, and summed over responses."""

import copy
from typing import Any, Self

import numpy as np

from cpstats.core.cost import Cost, bic_penalty
from cpstats.core.typing import Floats, Ints


class PooledCost(Cost):
    """A cost whose rows are times, each of the `inner` cost's rows from one of the `edges` to the next.

    The price of a change grows by the `design_effect`: the factor by which correlation within a time
    inflates the gain of a meaningless split.
    """

    def __init__(self, inner: Cost, edges: Ints, design_effect: float) -> None:
        self.name, self.notes, self._effect = inner.name, inner.notes, design_effect
        self.settings = {**inner.settings, "design_effect": design_effect}
        self._use(inner, edges)
        typical = float(np.median(np.diff(edges)))
        self.least_size = int(np.ceil(inner.least_size / typical))
        self.default_size = max(2, int(np.ceil(inner.default_size / typical)))

    def _use(self, inner: Cost, edges: Ints) -> None:
        self._inner, self._edges, self._quick = inner, edges, inner.on_grid(edges)
        self.z = np.empty((len(edges) - 1, 0))
        self.work = inner.work * len(self._quick.z) / len(self.z)

    def costs(self, starts: Ints, stops: Ints) -> Floats:
        return self._quick.costs(self._edges[starts], self._edges[stops])

    def fit(self, start: int, stop: int) -> Any:
        return self._inner.fit(self._edges[start], self._edges[stop])

    def losses(self, model: Any, start: int, stop: int) -> Floats:
        edges = self._edges[start : stop + 1]
        return np.add.reduceat(self._inner.losses(model, edges[0], edges[-1]), edges[:-1] - edges[0])

    def bic(self, min_size: int) -> float:
        return self._effect * self._inner.bic(min_size)

    def can_prune(self, min_size: int) -> bool:
        return self._inner.can_prune(min_size)

    def half(self, parity: int) -> Self:
        sizes, times = np.diff(self._edges), np.arange(self.n)
        taken = (times % 2 == parity) & (times < self.n - self.n % 2)
        other = copy.copy(self)
        other._use(
            self._inner.take(np.flatnonzero(np.repeat(taken, sizes))), np.append(0, sizes[taken].cumsum())
        )
        return other


class SummedCost(Cost):
    """The sum of the costs of several responses, each of which has one parameter in a segment."""

    def __init__(self, parts: list[Cost]) -> None:
        self._parts, first = parts, parts[0]
        self.name, self.z, self.work = first.name, first.z, first.work * len(parts)
        self.least_size, self.default_size = first.least_size, first.default_size
        self.settings = {**first.settings, "scale": [part.settings["scale"] for part in parts]}

    def costs(self, starts: Ints, stops: Ints) -> Floats:
        return np.asarray(sum(part.costs(starts, stops) for part in self._parts))

    def fit(self, start: int, stop: int) -> list[Any]:
        return [part.fit(start, stop) for part in self._parts]

    def losses(self, model: list[Any], start: int, stop: int) -> Floats:
        return np.asarray(
            sum(part.losses(own, start, stop) for part, own in zip(self._parts, model, strict=True))
        )

    def bic(self, min_size: int) -> float:
        return bic_penalty(len(self._parts), self.n)

    def can_prune(self, min_size: int) -> bool:
        return all(part.can_prune(min_size) for part in self._parts)

    def take(self, rows: Ints) -> Self:
        other = copy.copy(self)
        other._parts = [part.take(rows) for part in self._parts]
        other.z = other._parts[0].z
        return other
