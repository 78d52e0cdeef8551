"""The best single change within some times of a regression, and its Wald statistic with a HAC covariance."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg, special

from cpstats.core.problem import Problem, Structure
from cpstats.core.typing import Bools, Floats
from cpstats.solvers.segmented import SegmentedDesign
from cpstats.stats.joint_model import JointModel, Response
from cpstats.stats.long_run import long_run_covariance
from cpstats.stats.tails import log_f_tail, pvalues_of
from cpstats.stats.ties import largest_first

# Gives the model of each response of a problem.
Models = Callable[[Problem], Sequence[JointModel]]

# What is left of a unit column, or of the response, below this size is rounding.
_NEGLIGIBLE = 1e-9
_ROUNDING = 1e-26


def plain_models(problem: Problem) -> list[JointModel]:
    """Return the models of a mean or a regression in which everything changes."""
    if problem.x is None:
        problem = replace(problem, x=np.ones((problem.n, 1)), intercept=0)
    problem = replace(problem, structure=Structure(np.zeros(problem.design.shape[1], bool)))
    return [JointModel(problem, Response(), j) for j in range(problem.y.shape[1])]


def standardised(models: Sequence[JointModel], method: str) -> JointModel:
    """Return the one model in units of its own, since Andrews' bandwidth depends on those of the columns."""
    model = models[0]
    if len(models) > 1:
        raise ValueError(f"method={method!r} takes one response. For several columns use 'auto'.")
    if model.structure.bend is not None:
        raise ValueError(
            f"method={method!r} does not apply with continuous=True: the law of supF is that of "
            "coefficients that jump. Use method='auto'."
        )
    weights = model.weights / model.weights.mean() if model.response.is_linear else model.weights

    def unit(columns: Floats, as_given: Bools | bool = False) -> Floats:
        if model.level is not None:
            centred = (columns - np.average(columns, axis=0, weights=weights)) * (np.ptp(columns, axis=0) > 0)
            columns = np.where(as_given, columns, centred)
        columns = columns / np.abs(columns).max(axis=0).clip(min=np.finfo(float).tiny)
        sizes = np.sqrt(np.average(columns**2, axis=0, weights=weights))
        return np.asarray(columns / np.where(sizes > 0, sizes, 1.0))

    # Fixed dummies are not centred, so that it does not matter whether they were built or absorbed.
    fixed = unit(model.fixed, np.asarray(np.isin(model.fixed, (0, 1)).all(axis=0)))
    x = unit(model.x, np.arange(model.x.shape[1]) == model.level)
    other = model.but(x=x, fixed=fixed, weights=weights)
    if not model.response.is_linear:
        return other
    return other.but(y=unit((model.y - model.offset)[:, None])[:, 0], offset=np.zeros(len(weights)))


def fewest_times(model: JointModel, independent: bool) -> int:
    """Return the shortest side with a covariance of full rank: q rows go to the fit or the autoregression."""
    return 2 * model.x.shape[1] + (0 if independent else 2)


def _span(columns: Floats, size: float) -> Floats:
    u, s, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(u[:, s > _NEGLIGIBLE * size])


class Split:
    """The least-squares change among the times `start` to `stop`, with `size` times or more on each side.

    All coefficients are fitted on these times alone. Under a link, the response is the working one of the
    fit without a change.

    Attributes
    ----------
    at : the number of these times before the change.
    rank : the number of coefficients that the change frees.
    resid : the weighted residuals with the change.
    """

    def __init__(self, model: JointModel, start: int, stop: int, size: int) -> None:
        self._model = model = model.between(start, stop)
        null, self._times = model.fit(model.ends), stop - start
        gains = null.design.split_gains(null.resid)[model.edges[size : self._times - size + 1]]
        self.at = size + int(largest_first(gains)[0])
        self._root, row = null.design.root, model.edges[self.at]
        bounds = np.array([0, row, len(model.y)])
        design = SegmentedDesign(model.x, model.fixed, model.groups, bounds, self._root)
        self._explained = design.fitted(design.solve(null.resid)) * self._root
        self.resid, self._df = null.pearson - self._explained, len(model.y) - design.rank
        self._sides = [slice(0, row), slice(row, None)]
        self._floor = _ROUNDING * float(model.weights @ (model.y**2 + 1))
        if not model.response.is_linear:
            # The iterations stop short of an exact fit.
            self._floor = _NEGLIGIBLE**2 * float(model.weights.sum())
        self.rank = design.rank - null.design.rank if self._df > 0 else 0

    @property
    def f_statistic(self) -> float:
        """(RSS₀ − RSS₁) / (RSS₁ / df), for independent errors of one variance."""
        gain = float(self._explained @ self._explained)
        if not self.rank or gain <= self._floor:
            return 0.0
        return gain / max(float(self.resid @ self.resid), self._floor) * self._df

    @cached_property
    def _net(self) -> Floats:
        """The changing columns of each side, weighted and net of the fixed terms."""
        model, root = self._model, self._root
        before = (np.arange(len(root)) < self._sides[0].stop)[:, None]
        columns = np.hstack([model.x * before, model.x * ~before])
        if not model.structure.has_fixed:
            return np.asarray(columns * root[:, None])
        shared = SegmentedDesign(np.zeros((len(root), 1)), model.fixed, model.groups, model.ends, root)
        return np.column_stack([(c - shared.fitted(shared.solve(c))) * root for c in columns.T])

    @cached_property
    def _contrast(self) -> Floats:
        """An orthonormal basis of what the change adds to the design."""
        before, after = np.hsplit(self._net, 2)
        null = _span(before + after, float(np.linalg.norm(self._root)))
        added = np.linalg.svd(after - null @ (null.T @ after), full_matrices=False)[0]
        return np.asarray(added[:, : self.rank])

    def _by_time(self, columns: Floats) -> Floats:
        return np.add.reduceat(columns * self.resid[:, None], self._model.edges[:-1])

    def _short_run(self) -> list[Floats]:
        """Return each side's part of the contrast's covariance, for independent times."""
        if self._model.structure.edges is not None:
            return [side.T @ side for side in np.split(self._by_time(self._contrast), [self.at])]
        return [self._contrast[s].T @ self._contrast[s] * np.mean(self.resid[s] ** 2) for s in self._sides]

    def _long_run(self) -> Floats:
        """Return the contrast's covariance: from each side's own scores, unless the sides share a term."""
        scores, q = self._by_time(self._net), self._model.x.shape[1]
        if self._model.structure.has_fixed:
            whole = len(scores) * long_run_covariance(scores)
        else:
            sides = scores[: self.at, :q], scores[self.at :, q:]
            whole = linalg.block_diag(*(len(side) * long_run_covariance(side) for side in sides))
        loadings = np.linalg.lstsq(self._net, self._contrast, rcond=_NEGLIGIBLE)[0]
        return np.asarray(loadings.T @ whole @ loadings)

    def _solve(self, covariance: Floats, values: Floats) -> Floats:
        floor = self._floor / len(self.resid) + 1e-14 * np.trace(covariance)
        return np.linalg.solve(covariance + floor * np.eye(self.rank), values)

    def wald(self, independent: bool) -> tuple[float, float]:
        """Return Bai and Perron's statistic, and the χ² value that is as unlikely in a sample this small."""
        if not self.f_statistic:
            return 0.0, 0.0
        parts, jump = self._short_run(), self._contrast.T @ self._explained
        covariance, memory = np.asarray(parts[0] + parts[1], float), 0.0
        if not independent:
            covariance, scores = self._long_run(), self._by_time(self._contrast)
            memory = max(float(np.trace(self._solve(scores.T @ scores, covariance))) / self.rank, 1.0)
        statistic = float(jump @ self._solve(covariance, jump)) * self._df / len(self.resid)
        if not self._model.response.is_linear:
            # The mean fixes the variance, so a side that happens to be low and quiet is no more precise.
            least = float(jump @ jump) if self._model.response.is_discrete else np.inf
            statistic = min(statistic, min(self.f_statistic, least) / max(memory, 1.0))
        return statistic, self._as_chi_squared(statistic, parts, memory)

    def _as_chi_squared(self, statistic: float, parts: list[Floats], memory: float) -> float:
        """Take the statistic as a two-sample T², with Krishnamoorthy and Yu's (2004) degrees of freedom.

        A side of m times has ν degrees of freedom, where 2/ν is the relative variance of its estimate. That
        is 2/m for a variance, with m cut to an effective number where squared scores are unequally weighted.
        Prewhitening divides by (1 − ρ)², which adds 4 (1 + ρ) / (1 − ρ) / m, or 4 `memory` / m.
        """
        q, total, edges = self.rank, 0.0, self._model.edges
        leverage = np.add.reduceat((self._contrast**2).sum(axis=1), edges[:-1])
        for part, own in zip(parts, np.split(leverage, [self.at]), strict=True):
            inverse = 1 / max(len(own) - q, 1)
            if memory or self._model.structure.edges is not None:
                inverse *= len(own) * (own @ own) / (own.sum() ** 2 or 1.0)
            share = self._solve(parts[0] + parts[1], part)
            total += (inverse + 2 * memory / len(own)) * (np.trace(share @ share) + np.trace(share) ** 2)
        nu = max((q + q * q) / max(total, 1e-12), q)
        log_p = float(log_f_tail(statistic * (nu - q + 1) / nu, q, nu - q + 1))
        return min(float(special.chdtri(q, pvalues_of(log_p))), statistic)
