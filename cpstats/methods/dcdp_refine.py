"""DCDP's conquer step, the penalised local refinement (Algorithm 3 of Li, Wang and Rinaldo 2023)."""

import importlib
from typing import Any

import numpy as np

from cpstats._typing import Floats, Ints
from cpstats.costs.base import Cost
from cpstats.costs.lasso import LassoCost
from cpstats.costs.mean import MeanCost
from cpstats.costs.rows import pseudo_rows

# The models are fitted at this many splits of a window, then as many again about the best, and so on.
_SPLITS = 12


class Refiner:
    """Moves each change of a coarse segmentation to its best row. Work on a window is done once.

    With `zeta` > 0, `cost` is a `MeanCost` or a `LassoCost`, and the two models come from the group lasso.
    """

    def __init__(self, cost: Cost, min_size: int, zeta: float, solver: str) -> None:
        self._cost, self._min_size, self._zeta = cost, min_size, zeta
        module = "group_lasso_cvxpy" if solver == "cvxpy" else "group_lasso"
        self._solvers = importlib.import_module(f"cpstats.solvers.{module}")
        self._curves: dict[tuple[int, int, int, int], Floats] = {}
        self.n_fits = 0

    def refine(self, changes: list[int]) -> list[int]:
        """Return the refined changes. They keep their order and `min_size`, as `changes` must."""
        bounds, size = [0, *changes, self._cost.n], self._min_size
        refined = [0]
        for before, change, after in zip(bounds, bounds[1:], bounds[2:], strict=False):
            start, stop = (2 * before + change) // 3, -(-(change + 2 * after) // 3)
            first, last = max(start + 1, before + size), min(stop - 1, after - size)
            if (window := (start, stop, first, last)) not in self._curves:
                self._curves[window] = self._loss_curve(*window)
            # Windows overlap, so the change before may have moved this way.
            earliest = max(start + 1, refined[-1] + size)
            curve = self._curves[window][earliest - start - 1 : last - start]
            # Two equal models, which a large zeta gives, are no reason to leave the grid point.
            stays = change >= earliest and curve[change - earliest] == curve.min()
            refined.append(change if stays else earliest + int(np.argmin(curve)))
        return refined[1:]

    def _loss_curve(self, start: int, stop: int, first: int, last: int) -> Floats:
        """Return, up to a constant, the window's loss under its two models for a change after each row."""
        left, right = self._two_models(start, stop, first, last)
        return np.cumsum(self._cost.losses(left, start, stop) - self._cost.losses(right, start, stop))

    def _two_models(self, start: int, stop: int, first: int, last: int) -> tuple[Any, Any]:
        while True:
            step = -(-(last - first + 1) // _SPLITS)
            splits = np.append(np.arange(first, last, step), last)
            objectives, models = self._fit_splits(start, stop, splits)
            self.n_fits += len(splits)
            best = int(np.argmin(objectives))
            split = int(splits[best])
            if step == 1:
                break
            first, last = max(first, split - step + 1), min(last, split + step - 1)
        if models is None:
            return self._cost.fit(start, split), self._cost.fit(split, stop)
        return models[best, 0], models[best, 1]

    def _fit_splits(self, start: int, stop: int, splits: Ints) -> tuple[Floats, Floats | None]:
        cost, count = self._cost, len(splits)
        if not self._zeta:
            return cost.split_costs(start, stop, splits), None
        points = np.concatenate([[start], splits, [stop]]) - start
        rows = cost.z[start:stop]
        if isinstance(cost, LassoCost):
            rows, places = pseudo_rows(rows, points, exact=False)
            objectives, models = self._solvers.regression_group_lasso(rows, places[1:-1], self._zeta)
            return objectives, models
        assert isinstance(cost, MeanCost)
        sums = np.add.reduceat(rows, points[:-1]).cumsum(axis=0)
        counts = np.column_stack([splits - start, stop - splits]).astype(float)
        means = np.stack([sums[:count], sums[-1] - sums[:count]], axis=1) / counts[:, :, None]
        objectives, models = self._solvers.mean_group_lasso(counts, means, self._zeta)
        # The squares about the two means are a constant less the squares between them.
        between = counts.prod(axis=1) / (stop - start) * ((means[:, 0] - means[:, 1]) ** 2).sum(axis=1)
        return objectives - between, models
