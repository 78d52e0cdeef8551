"""DCDP's conquer step, the penalised local refinement (Algorithm 3 of Li, Wang and Rinaldo 2023)."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from cpstats.core.cost import Cost
from cpstats.core.typing import Floats, Ints
from cpstats.solvers import group_lasso as native
from cpstats.solvers.pseudo_rows import pseudo_rows, shrunk

# The models are fitted at this many splits of a window, then as many again about the best, and so on.
_SPLITS = 12
_ROUGH = 1e-2


# For some splits of one window, and whether a rough optimum will do: the objectives and the pairs of models.
SplitFitter = Callable[[Ints, bool], tuple[Floats, Floats]]
# From the rows, the window's start and stop, ζ, and whether cvxpy is to solve it.
GroupLasso = Callable[[Floats, int, int, float, bool], SplitFitter]


class Refiner:
    """Moves each change of a coarse segmentation to its best row. Work on a window is done once.

    With `zeta` > 0, the two models come from `group_lasso`, and else from the cost's own fits.
    """

    def __init__(
        self, cost: Cost, min_size: int, zeta: float, use_cvxpy: bool, group_lasso: GroupLasso | None
    ) -> None:
        self._cost, self._min_size, self._zeta, self._use_cvxpy = cost, min_size, zeta, use_cvxpy
        self._group_lasso = group_lasso if zeta else None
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
        window = self._cost.z, start, stop, self._zeta, self._use_cvxpy
        fit_splits = None if self._group_lasso is None else self._group_lasso(*window)
        while True:
            step = -(-(last - first + 1) // _SPLITS)
            splits = np.append(np.arange(first, last, step), last)
            if fit_splits is None:
                objectives = self._cost.split_costs(start, stop, splits)
            else:
                # A pass that only says where to look next needs no more than a rough optimum.
                objectives, models = fit_splits(splits, step > 1)
            self.n_fits += len(splits)
            best = int(np.argmin(objectives))
            split = int(splits[best])
            if step == 1:
                break
            first, last = max(first, split - step + 1), min(last, split + step - 1)
        if fit_splits is None:
            return self._cost.fit(start, split), self._cost.fit(split, stop)
        return models[best, 0], models[best, 1]


def mean_models(z: Floats, start: int, stop: int, zeta: float, use_cvxpy: bool) -> SplitFitter:
    """Return the group lasso of two means."""
    solve = native.mean_group_lasso
    if use_cvxpy:
        from cpstats.solvers.group_lasso_cvxpy import mean_group_lasso as solve

    def fit(splits: Ints, rough: bool) -> tuple[Floats, Floats]:
        ends = itertools.pairwise([start, *splits.tolist(), stop])
        sums = np.cumsum([np.ones(b - a) @ z[a:b] for a, b in ends], axis=0)
        counts = np.column_stack([splits - start, stop - splits]).astype(float)
        means = np.stack([sums[:-1], sums[-1] - sums[:-1]], axis=1) / counts[:, :, None]
        objectives, models = solve(counts, means, zeta)
        # The squares about the two means are a constant less the squares between them.
        between = counts.prod(axis=1) / (stop - start) * ((means[:, 0] - means[:, 1]) ** 2).sum(axis=1)
        return objectives - between, models

    return fit


def regression_models(z: Floats, start: int, stop: int, zeta: float, use_cvxpy: bool) -> SplitFitter:
    """Return the group lasso of two regressions, on rows in the lasso's form."""
    blocks = _Blocks(z, start, stop)

    def fit(splits: Ints, rough: bool) -> tuple[Floats, Floats]:
        if use_cvxpy:
            from cpstats.solvers.group_lasso_cvxpy import regression_group_lasso

            return regression_group_lasso(*blocks.cut(splits), zeta)
        precision: dict[str, Any] = {"tolerance": _ROUGH} if rough else {}
        return native.regression_group_lasso(*blocks.cut(splits), zeta, **precision)

    return fit


class _Blocks:
    """A window's rows, shrunk between the splits tried so far, so that each pass reads only new rows."""

    def __init__(self, z: Floats, start: int, stop: int) -> None:
        self._z, self._points = z, np.array([start, stop])
        self._shrunk = functools.cache(lambda start, stop: shrunk(z[start:stop]))

    def cut(self, splits: Ints) -> tuple[Floats, Ints]:
        """Return rows that stand for the window, and where `splits` fall among them."""
        start, stop = self._points[[0, -1]]
        if stop - start <= 2 * self._z.shape[1]:
            return self._z[start:stop], splits - start
        self._points = np.union1d(self._points, splits)
        blocks = [self._shrunk(*ends) for ends in itertools.pairwise(self._points.tolist())]
        places = np.cumsum([0, *map(len, blocks)])[np.searchsorted(self._points, [start, *splits, stop])]
        rows, places = pseudo_rows(np.concatenate(blocks), places)
        return rows, places[1:-1]
