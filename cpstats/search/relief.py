"""Reliever (Qian, Wang and Zou): score each interval with the model of a slightly shorter, shared one."""

import math
from typing import Any

import numpy as np

from cpstats.core.compile import kernel
from cpstats.core.cost import Cost
from cpstats.core.limits import require_memory, require_time
from cpstats.core.typing import Floats, Ints

# Ends that are whole numbers but for rounding must not be rounded outwards to the next row.
_SLACK = 1e-7
# What the calls around even the cheapest fit take, in arithmetic steps.
_FIT_WORK = 1e5


class ReliefIntervals:
    """The intervals of Definition 2.1, with 1 + w = b = rate^(−1/2), in whole rows.

    Fractional ends are rounded outwards. A search interval, whose ends are whole, then holds the rounded
    interval exactly when it holds the fractional one, and the coverage rate stays at least `rate`.

    Attributes
    ----------
    bounds : the distinct intervals, one (start, stop) a row.
    served : for each, a range that holds every search interval that it stands in for.
    """

    def __init__(self, n: int, min_size: int, rate: float) -> None:
        growth = rate**-0.5
        wriggle = growth - 1
        size = 80.0 * n / min_size / max(wriggle, 1e-12) ** 2
        require_memory(size, f"relief={rate} on {n:,} rows", "Lower relief or raise min_size.")
        layers = math.floor(math.log(growth * n / min_size) / math.log(growth) + _SLACK) + 1
        lengths = np.minimum(growth ** np.arange(layers) * min_size / growth, n)
        shifts = wriggle * lengths
        counts = np.floor((n - lengths) / shifts + _SLACK).astype(np.int64) + 1
        margins = (n - lengths - (counts - 1) * shifts) / 2
        self._firsts = np.concatenate([[0], np.cumsum(counts)])
        layer = np.repeat(np.arange(layers), counts)
        left = margins[layer] + (np.arange(len(layer)) - self._firsts[layer]) * shifts[layer]
        self._starts = np.maximum(np.floor(left + _SLACK), 0).astype(np.int64)
        self._stops = np.minimum(np.ceil(left + lengths[layer] - _SLACK), n).astype(np.int64)
        self._margins, self._densities = margins, 1 / shifts
        self._top = np.searchsorted(lengths - _SLACK, np.arange(n + 1), side="right") - 1

        # Numbered in order of first appearance, so that neighbours in a layer are fitted one after another.
        _, first, group = np.unique(self._starts * (n + 1) + self._stops, True, True)
        order = np.argsort(first)
        number = np.empty_like(order)
        number[order] = np.arange(len(order))
        self._numbers = number[group]
        starts, stops = self._starts[first[order]], self._stops[first[order]]
        self.bounds = np.column_stack([starts, stops])
        longest = np.floor((stops - starts) / rate + 1e-3).astype(np.int64)
        self.served = np.column_stack([np.maximum(stops - longest, 0), np.minimum(starts + longest, n)])

    def locate(self, starts: Ints, stops: Ints) -> Ints:
        """Return the row of `bounds` that stands in for each interval: the first in it of the top layer."""
        found = np.empty(len(starts), np.int64)
        layers = (self._top, self._firsts, self._margins, self._densities)
        _locate(*layers, self._starts, self._stops, self._numbers, starts, stops, found)
        return found


class ReliefCost(Cost):
    """The losses of an interval's rows under the model of the longest relief interval inside it.

    A model is fitted when first needed. Only running sums of its losses near its two ends are kept.
    """

    work = 15.0
    n_fits: int

    def __init__(self, cost: Cost, min_size: int, rate: float) -> None:
        self._cost, self._min_size = cost, min_size
        self.name, self.z, self.settings, self.notes = cost.name, cost.z, cost.settings, cost.notes
        self.n_fits = 0
        self._intervals = intervals = ReliefIntervals(cost.n, min_size, rate)
        own, served = intervals.bounds, intervals.served
        self._widths = (own[:, 0] - served[:, 0]) + (served[:, 1] - own[:, 1]) + 2
        what, instead = f"relief={rate} on {cost.n:,} rows", "Lower relief or raise min_size."
        require_memory(8.0 * self._widths.sum(), what, instead)
        require_time(max(cost.work, _FIT_WORK) * len(own), what, instead)
        self._sums = np.empty(self._widths.sum())
        self._filled = 0
        # Where a model's sums for a start and for a stop of zero would lie in `_sums`.
        self._origins = np.zeros((len(own), 2), np.int64)
        self._fitted = np.zeros(len(own), bool)

    def _fill(self, starts: Ints, stops: Ints, sizes: Ints, out: Floats) -> None:
        if sizes.min() < self._min_size:
            raise ValueError(f"Relief models cover intervals of at least {self._min_size} rows.")
        models = self._intervals.locate(starts, stops)
        if len(new := _claim(models, self._fitted)):
            self._fit_models(np.sort(new))
        _look_up(self._sums, self._origins, models, starts, stops, out)

    def _fit_models(self, models: Ints) -> None:
        own, served, widths = (
            self._intervals.bounds[models],
            self._intervals.served[models],
            self._widths[models],
        )
        firsts = self._filled + np.cumsum(widths) - widths
        self._origins[models, 0] = firsts - served[:, 0]
        self._origins[models, 1] = firsts + widths - 1 - served[:, 1]
        sums = self._cost.running_losses(own, served)
        self._sums[self._filled : self._filled + len(sums)] = sums
        self._filled += len(sums)
        self.n_fits += len(models)

    def fit(self, start: int, stop: int) -> Any:
        (model,) = self._intervals.locate(np.array([start]), np.array([stop]))
        self.n_fits += 1
        return self._cost.fit(*self._intervals.bounds[model].tolist())

    def losses(self, model: Any, start: int, stop: int) -> Floats:
        return self._cost.losses(model, start, stop)

    def bic(self, min_size: int) -> float:
        return self._cost.bic(min_size)


@kernel
def _locate(
    top: Ints,
    firsts: Ints,
    margins: Floats,
    densities: Floats,
    own_starts: Ints,
    own_stops: Ints,
    numbers: Ints,
    starts: Ints,
    stops: Ints,
    found: Ints,
) -> None:
    for i in range(len(starts)):
        start, stop = starts[i], stops[i]
        for layer in range(top[stop - start], -1, -1):
            place = firsts[layer] + max(0, int((start - 2 * _SLACK - margins[layer]) * densities[layer]))
            while place < firsts[layer + 1] and own_starts[place] < start:
                place += 1
            if place < firsts[layer + 1] and own_stops[place] <= stop:
                found[i] = numbers[place]
                break


@kernel
def _claim(models: Ints, fitted: Any) -> Ints:
    """Return the models that are not yet fitted, once each, and mark them."""
    new = np.empty(len(models), np.int64)
    count = 0
    for model in models:
        if not fitted[model]:
            fitted[model] = True
            new[count] = model
            count += 1
    return new[:count]


@kernel
def _look_up(sums: Floats, origins: Ints, models: Ints, starts: Ints, stops: Ints, out: Floats) -> None:
    for i in range(len(models)):
        out[i] = sums[origins[models[i], 0] + starts[i]] + sums[origins[models[i], 1] + stops[i]]
