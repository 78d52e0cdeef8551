"""A regression with fixed terms, weights and an offset, fitted over all its segments at once."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cpstats.core.problem import Problem
from cpstats.core.typing import Bools, Floats, Ints
from cpstats.exceptions import ConvergenceWarning, warn
from cpstats.solvers.segmented import Coefficients, Combinations, SegmentedDesign

_MOST_STEPS = 100
_MOST_HALVINGS = 30
_TOLERANCE = 1e-11
# Where the likelihood has no maximum, Newton's steps stay near 1 as the deviance settles.
_STILL_MOVING = 0.05


class Response:
    """How a response depends on the linear predictor η. This one is Gaussian with mean η.

    Attributes
    ----------
    is_linear : whether one least-squares step is the fit.
    is_discrete : whether the variance is known from the mean, and a mean can lie at the edge of its range.
    """

    is_linear = True
    is_discrete = False

    def mean(self, eta: Floats) -> Floats:
        return eta

    def link(self, mean: Floats) -> Floats:
        return mean

    def start(self, y: Floats, weights: Floats, offset: Floats) -> Floats:
        """Return a first η."""
        return y

    def working(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """Return the residuals on the scale of η, and their inverse variances for unit weights."""
        return y - eta, np.ones(len(y))

    def deviances(self, y: Floats, mean: Floats) -> Floats:
        """Return each row's deviance for a unit weight; infinite where the mean is impossible."""
        return (y - mean) ** 2

    def stepped(self, eta: Floats, step: Floats) -> Floats:
        """Return η after a `step` in the linearised model, taken on the scale of the mean."""
        return eta + step

    def with_prior_rows(self, y: Floats, weights: Floats, leverage: Floats) -> tuple[Floats, Floats]:
        """Return the response and weights that turn the score equations into Firth's."""
        return y, weights


@dataclass(frozen=True)
class JointFit:
    """The fit at some change points. The `design` has the last working weights, and `resid` goes with it.

    `unbounded` marks the segments in which the likelihood has no maximum, and `knots` are where lines meet.
    """

    design: SegmentedDesign
    coef: Coefficients
    eta: Floats
    resid: Floats
    deviance: float
    unbounded: Bools
    knots: Floats | None = None

    @property
    def pearson(self) -> Floats:
        return self.resid * self.design.root

    @property
    def df_resid(self) -> int:
        return len(self.eta) - self.design.rank

    @cached_property
    def dispersion(self) -> float:
        """Pearson's χ² over its degrees of freedom."""
        return float(self.pearson @ self.pearson / self.df_resid) if self.df_resid > 0 else np.nan

    def combinations(self, x: dict[int, Floats], fixed: Floats, groups: Ints | None = None) -> Combinations:
        return self.design.combinations(x, fixed, groups)

    def own_terms(self, k: int) -> Combinations:
        """Return segment k's changing coefficients."""
        p = self.coef.changing.shape[1]
        return self.combinations({k: np.eye(p)}, np.zeros((p, len(self.coef.fixed))))

    def fixed_terms(self) -> Combinations:
        return self.combinations({}, np.eye(len(self.coef.fixed)))


@dataclass(frozen=True)
class _KnownKnotsFit(JointFit):
    """A broken line whose `design` is one segment, with a hinge for each knot before the fixed columns."""

    def combinations(self, x: dict[int, Floats], fixed: Floats, groups: Ints | None = None) -> Combinations:
        assert self.knots is not None
        line, hinges = np.zeros((len(fixed), 2)), np.zeros((len(fixed), len(self.knots)))
        for k, rows in x.items():
            line += rows
            hinges[:, :k] += rows[:, 1:] - rows[:, :1] * self.knots[:k] / self.design.x[0, 0]
        return self.design.combinations({0: line}, np.hstack([hinges, fixed]), groups)


class JointModel:
    """g(E yᵢ) = xᵢᵀβₖ + zᵢᵀγ + offsetᵢ in segment k, for one response of a problem with a structure.

    Attributes
    ----------
    changing : the columns of the problem's design that make up `x`; for a broken line, the constant first.
    level : the place of the constant within `x`, if it is there.
    """

    def __init__(self, problem: Problem, response: Response, column: int = 0) -> None:
        structure, n = problem.structure, problem.n
        assert structure is not None
        self.response, self.structure, self.edges = response, structure, problem.edges
        self.changing = np.flatnonzero(~structure.is_fixed)
        if structure.bend is not None:
            self.changing = np.array([problem.intercept, structure.bend])
        self.y, self.groups = problem.y[:, column], structure.groups
        self.x, self.fixed = problem.design[:, self.changing], problem.design[:, structure.is_fixed]
        self.weights = np.ones(n) if structure.weights is None else structure.weights
        self.offset = np.zeros(n) if structure.offset is None else structure.offset
        self.level = next((j for j, place in enumerate(self.changing) if place == problem.intercept), None)
        self.ends = np.array([0, n])

    @property
    def changes_only_level(self) -> bool:
        return self.x.shape[1] == 1 and self.level is not None

    def but(self, **changes: object) -> Self:
        """Return a copy with other attributes."""
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def between(self, start: int, stop: int) -> Self:
        """Return the model of the times from `start` to `stop` alone."""
        rows = slice(self.edges[start], self.edges[stop])
        parts = {name: getattr(self, name)[rows] for name in ("y", "x", "fixed", "weights", "offset")}
        edges = self.edges[start : stop + 1] - rows.start
        groups = None if self.groups is None else self.groups[rows]
        return self.but(**parts, groups=groups, edges=edges, ends=edges[[0, -1]])

    def design(self, bounds: Ints, precision: Floats) -> SegmentedDesign:
        return SegmentedDesign(self.x, self.fixed, self.groups, bounds, np.sqrt(self.weights * precision))

    def deviance(self, eta: Floats) -> float:
        return float(self.weights @ self.response.deviances(self.y, self.response.mean(eta)))

    def fit(self, bounds: Ints, near: Floats | None = None) -> JointFit:
        """Maximise the likelihood by iteratively reweighted least squares, from η = `near` if given."""
        response, y, offset = self.response, self.y, self.offset
        (eta, design, coef), deviance = self.first_step(bounds, near), np.inf
        for _ in range(_MOST_STEPS):
            eta, before, last = design.fitted(coef) + offset, eta, deviance
            deviance, (resid, precision) = self.deviance(eta), response.working(y, eta)
            if response.is_linear:
                break
            design = self.design(bounds, precision)
            if last - deviance <= _TOLERANCE * (deviance + 1):
                break
            coef = self._next_step(design, coef, design.solve(resid), deviance)
        else:
            warn(f"The fit had not converged after {_MOST_STEPS} steps.", ConvergenceWarning)
        moving = np.maximum.reduceat(np.abs(eta - before), bounds[:-1]) > _STILL_MOVING
        return JointFit(design, coef, eta, resid, deviance, moving & response.is_discrete)

    def first_step(
        self, bounds: Ints, near: Floats | None = None
    ) -> tuple[Floats, SegmentedDesign, Coefficients]:
        """Return a first η, the design with its weights, and coefficients that give a possible mean."""
        eta = self.response.start(self.y, self.weights, self.offset) if near is None else near
        resid, precision = self.response.working(self.y, eta)
        design = self.design(bounds, precision)
        coef = design.solve(eta + resid - self.offset)
        if np.isfinite(self.deviance(design.fitted(coef) + self.offset)):
            return eta, design, coef
        # A link such as the identity can step outside the range of the mean. A constant mean cannot.
        middle = self.response.link(np.full(len(eta), np.average(self.y, weights=self.weights)))
        coef = design.solve(middle - self.offset)
        if not np.isfinite(self.deviance(design.fitted(coef) + self.offset)):
            raise ValueError(
                "No coefficients were found that give a possible mean. Try the family's usual link."
            )
        return eta, design, coef

    def _next_step(
        self, design: SegmentedDesign, coef: Coefficients, step: Coefficients, deviance: float
    ) -> Coefficients:
        for halvings in range(_MOST_HALVINGS):
            trial = Coefficients(*(old + new / 2**halvings for old, new in zip(coef, step, strict=True)))
            if self.deviance(design.fitted(trial) + self.offset) <= deviance * (1 + 1e-14):
                return trial
        return coef

    def fit_knots(self, bounds: Ints, knots: Floats) -> JointFit:
        """Fit lines that meet at `knots`. Unless those are known, the errors allow for their estimation.

        To first order a knot that moves is a jump, so that design is the one of separate lines.
        """
        hinges = np.maximum(self.x[:, 1:] - knots, 0.0)
        fit = self.but(fixed=np.hstack([hinges, self.fixed])).fit(self.ends)
        turns, fixed = np.split(fit.coef.fixed, [len(knots)])
        steps = np.column_stack([-turns * knots / self.x[0, 0], turns])
        coef = Coefficients(np.vstack([fit.coef.changing, steps]).cumsum(axis=0), fixed, fit.coef.effects)
        fit = replace(fit, coef=coef, knots=knots, unbounded=np.repeat(fit.unbounded, len(knots) + 1))
        if self.structure.are_knots_known:
            return _KnownKnotsFit(fit.design, coef, fit.eta, fit.resid, fit.deviance, fit.unbounded, knots)
        return replace(fit, design=self.design(bounds, fit.design.root**2 / self.weights))

    def bias_reduced(self, fit: JointFit, bounds: Ints) -> JointFit:
        """Return the fit with Firth's (1993) adjustment in the segments whose likelihood has no maximum."""
        rows, unbounded = np.repeat(fit.unbounded, np.diff(bounds)), fit.unbounded
        leverage = self.design(bounds, np.ones(len(rows))).leverage
        for _ in range(_MOST_STEPS if rows.any() else 0):
            y, weights = self.response.with_prior_rows(self.y, self.weights, leverage * rows)
            other = self.but(y=y, weights=weights)
            fit = other.fit(bounds) if fit.knots is None else other.fit_knots(bounds, fit.knots)
            before, leverage = leverage, self.design(bounds, self.response.working(y, fit.eta)[1]).leverage
            if np.abs(leverage - before).max() < 1e-7:
                break
        return replace(fit, unbounded=unbounded)

    def blocks(self) -> Ints:
        """Return bounds so close together that a few changes hardly disturb a fit at them."""
        times, spare = len(self.edges) - 1, len(self.y) - self.fixed.shape[1]
        count = min(int(np.sqrt(times)), spare // (10 * self.x.shape[1]), 30)
        return self.edges[np.linspace(0, times, max(count, 1) + 1).astype(np.int64)]

    def whitened(self) -> tuple[Floats, Floats]:
        """Return √weights times the response less its offset, and times `x`: about their means, if it can."""
        y, x = self.y - self.offset, self.x
        if self.level is not None:
            means = np.average(x, axis=0, weights=self.weights) * (np.arange(x.shape[1]) != self.level)
            y, x = y - np.average(y, weights=self.weights), x - means
        root = np.sqrt(self.weights)[:, None]
        return y[:, None] * root, x * root
