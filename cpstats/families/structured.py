"""A mean or a regression with fixed terms, weights, an offset, rows that share a time, or lines that meet."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cpstats.auto.any_change import scan_test
from cpstats.auto.explanation import Explanation, Findings
from cpstats.auto.fit import fit_auto_level
from cpstats.auto.pvalues import log_pvalues
from cpstats.auto.regression.inference import InferenceByTime
from cpstats.auto.regression.pooled import design_effect
from cpstats.auto.regression.structured import ByTime, slow_parts
from cpstats.auto.series import Assumptions
from cpstats.core.cost import Cost
from cpstats.core.evidence import Evidence
from cpstats.core.inference import Inference
from cpstats.core.problem import PathStep, Problem, Solution, Structure, Verdict, with_ends
from cpstats.core.typing import Floats, Ints
from cpstats.costs.combined import PooledCost, SummedCost
from cpstats.data.columns import listing
from cpstats.data.dataset import Dataset
from cpstats.families.base import BaseFamily, CostOptions
from cpstats.families.joint_estimates import JointEstimates
from cpstats.families.mean import variances_of
from cpstats.families.regression import REGRESSION
from cpstats.methods.bai_perron import fit_bai_perron
from cpstats.methods.searches import EXACT_SEARCHES, SEARCHES
from cpstats.methods.shared import alternate, search_knots
from cpstats.methods.supf import supf_test
from cpstats.search.knots import KnotSearch
from cpstats.stats.joint_model import JointModel, Response


class _MovedPath(Mapping[int, PathStep]):
    """A path whose change points pass through `move` when they are read."""

    def __init__(self, path: Mapping[int, PathStep], move: Callable[[Ints], Ints]) -> None:
        self._path, self._move = path, move

    def __getitem__(self, count: int) -> PathStep:
        step = self._path[count]
        return step._replace(changepoints=self._move(step.changepoints))

    def __iter__(self) -> Iterator[int]:
        return iter(self._path)

    def __len__(self) -> int:
        return len(self._path)


def _settled_knots(model: JointModel, clock: Floats, found: Solution, points: Ints) -> Ints:
    """Return the knots' rows at the least deviance, unless one that had to pass the level then fails."""
    settings, explanation = found.settings, found.detail.explanation
    evidence, season = explanation.evidence, slow_parts(explanation, 0, clock, explanation.bounds)[1]
    model = model.but(offset=model.offset + np.repeat(season, np.diff(model.edges)))
    rows = KnotSearch(model, max(settings["min_size"], 2)).near(model.edges[points]).positions
    if "n_changes" in settings or not np.array_equal(points, found.changepoints):
        return rows
    log_p = log_pvalues(evidence, with_ends(np.searchsorted(model.edges, rows), evidence.n))
    return rows if (log_p <= np.log(settings["alpha"])).all() else model.edges[points]


def _in_rows(solution: Solution, move: Callable[[Ints], Ints]) -> Solution:
    return replace(solution, changepoints=move(solution.changepoints), path=_MovedPath(solution.path, move))


class _OfTimes(BaseFamily):
    """The family that the default method sees, with one row for each time. `bounds` are any known changes."""

    def __init__(self, family: "Structured", rows: Problem, bounds: Ints | None = None) -> None:
        self.name, self._family, self._rows, self._bounds = family.name, family, rows, bounds
        self.by_time = ByTime(family.models(rows), rows)
        firsts = rows.edges[:-1]
        x = None if family.name == "mean" and self.by_time.is_level else rows.design[firsts]
        self.times = Problem(self, rows.y[firsts], x, times=rows.clock[firsts], step_days=rows.step_days)

    def _cost(self, problem: Problem, options: CostOptions) -> Cost:
        return self._family._cost(self._rows, options)

    def evidence(self, problem: Problem, min_size: int, independent: bool = False) -> Evidence:
        bounds = np.array([0, problem.n]) if self._bounds is None else self._bounds
        return self.by_time.evidence(bounds, min_size, independent)

    def explain(self, problem: Problem, assumptions: Assumptions) -> Explanation:
        return self.by_time.explain(assumptions)

    def shortest_segment(self, problem: Problem) -> int:
        return self.by_time.shortest_segment

    def displacements(self, problem: Problem, explanation: Explanation) -> Floats:
        points, rows = explanation.bounds[1:-1], self._rows
        findings = Findings(explanation, points, points[:0])
        return self._family.estimates(
            rows, self._family.data, rows.edges[explanation.bounds], findings
        ).displacements()


class Structured(BaseFamily):
    """The family of one model's `data`. `extras` name the options that gave it a structure."""

    estimates: type[JointEstimates] = JointEstimates
    cost_options: tuple[str, ...] = ("scale", "l1")
    takes_regressors = True
    takes_structure = True
    response = Response()
    data: Dataset

    def __init__(self, name: str, extras: Sequence[str]) -> None:
        self.name, self.extras = name, tuple(extras)

    @property
    def described(self) -> str:
        spelt = [
            {"offset": "an offset", "continuous": "continuous=True"}.get(name, f"{name}=")
            for name in self.extras
        ]
        return f"{self.name} model with {' and '.join(spelt)}"

    def models(self, problem: Problem) -> list[JointModel]:
        """Return the model of each response."""
        return [JointModel(problem, self.response, j) for j in range(problem.y.shape[1])]

    def problem(self, data: Dataset) -> Problem:
        self.data, structure = data, data.structure
        assert structure is not None
        assert data.x is not None
        if data.y.shape[1] != 1 and (self.name != "mean" or structure.has_fixed):
            raise ValueError(
                f"A {self.described} takes one response; got {listing(data.y_names)}. Fit each in turn."
            )
        if not data.x[:, ~structure.is_fixed].any():
            raise ValueError("Every changing term is zero. For a change of level, leave the intercept in.")
        terms = data.x.shape[1] + len(data.group_names)
        if len(data.y) <= terms and set(self.extras) - {"weights", "offset"} and terms > 1:
            raise ValueError(
                f"A {self.described} needs more rows than terms; got {len(data.y):,} and {terms:,}."
            )
        return Problem(self, data.y, data.x, data.intercept, structure=structure)

    @property
    def _is_rescaled(self) -> bool:
        """Whether this is a plain regression once its rows are rescaled."""
        return self.name == "regression" and not set(self.extras) - {"weights", "offset"}

    @property
    def methods(self) -> Mapping[str, Callable[..., Solution]]:
        own = REGRESSION._own_methods() if self._is_rescaled else {}
        return {
            "auto": self._default(),
            **{name: self._rescaled(function) for name, function in own.items()},
            "bai-perron": functools.partial(fit_bai_perron, models=self.models),
            **{name: self._search(function, name in EXACT_SEARCHES) for name, function in SEARCHES.items()},
        }

    @property
    def tests(self) -> Mapping[str, Callable[..., Verdict]]:
        @functools.wraps(scan_test)
        def default(problem: Problem, **options: Any) -> Verdict:
            verdict = scan_test(_OfTimes(self, problem).times, **options)
            return (
                verdict
                if verdict.location is None
                else replace(verdict, location=int(problem.edges[verdict.location]))
            )

        own = REGRESSION._own_tests() if self._is_rescaled else {}
        return {
            "auto": default,
            **{name: self._rescaled(function) for name, function in own.items()},
            "supf": functools.partial(supf_test, models=self.models),
        }

    def _default(self) -> Callable[..., Solution]:
        @functools.wraps(fit_auto_level)
        def fit(problem: Problem, **options: Any) -> Solution:
            family = _OfTimes(self, problem)
            if not family.by_time.is_level and (asked := sorted({"min_shift", "direction"} & set(options))):
                raise ValueError(
                    f"{asked[0]} applies where only the level changes, as in 'y ~ 1' with the rest fixed."
                )
            solution, model = fit_auto_level(family.times, **options), family.by_time.models[0]
            if model.structure.bend is None:
                return _in_rows(solution, problem.edges.take)
            return _in_rows(solution, functools.partial(_settled_knots, model, family.times.clock, solution))

        return fit

    def _rescaled(self, function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(getattr(function, "func", function))
        def run(problem: Problem, **options: Any) -> Any:
            plain = _whitened(self.models(problem)[0])
            found = function(plain, **options)
            points = found.changepoints if isinstance(found, Solution) else np.empty(0, np.int64)
            if found.residuals is None:
                found = replace(found, residuals=REGRESSION.noise(plain, with_ends(points, plain.n))[:, 0])
            return found

        return run

    def _search(self, function: Callable[..., Solution], is_exact: bool) -> Callable[..., Solution]:
        @functools.wraps(function)
        def fit(problem: Problem, **options: Any) -> Solution:
            model = self.models(problem)[0]

            def held(part: Floats) -> Problem:
                structure = Structure(
                    np.zeros(len(model.changing), bool),
                    None,
                    model.structure.weights,
                    model.offset + part,
                    model.structure.edges,
                )
                return replace(problem, x=model.x, intercept=model.level, structure=structure)

            def search(part: Floats, given: Mapping[str, Any]) -> Solution:
                return function(held(part), **given)

            def cost(part: Floats) -> Cost:
                return self.cost(
                    held(part), **{k: v for k, v in options.items() if k in ("scale", "l1", "quantiles")}
                )

            if model.structure.bend is not None:
                solution = search_knots(search, cost, model, options, is_exact)
            elif model.structure.has_fixed:
                solution = alternate(search, model, options, is_exact)
            else:
                solution = function(problem, **options)
            solution = _in_rows(solution, problem.edges.take)
            return replace(
                solution, residuals=self._noise(model, with_ends(solution.changepoints, problem.n))
            )

        return fit

    def _noise(self, model: JointModel, bounds: Ints) -> Floats:
        """Return each time's residual. Short segments would fit the autocorrelation away."""
        long = np.diff(np.searchsorted(model.edges, bounds)).min() >= 20
        fit = model.fit(bounds if long else model.ends)
        exact = not fit.deviance > 1e-20 * (model.weights @ model.y**2)
        return np.add.reduceat(fit.pearson * (not exact), model.edges[:-1])

    def _cost(self, problem: Problem, options: CostOptions) -> Cost:
        """Return the cost of the changing terms, with times for rows. Any fixed ones are in the offset."""
        models = self.models(problem)
        if options.l1 and not self._is_rescaled:
            raise ValueError(f"l1 does not apply to a {self.described}, which is fitted without a penalty.")
        options = options if self._is_rescaled else options._replace(l1=0.0)
        scales = variances_of(options.scale, len(models)) if self.name == "mean" else options.one_scale(self)
        parts = [
            self._response_cost(model, options._replace(scale=scale))
            for model, scale in zip(
                models, np.broadcast_to(np.array(scales, object), len(models)), strict=True
            )
        ]
        cost = parts[0] if len(parts) == 1 else SummedCost(parts)
        if models[0].structure.edges is None:
            return cost
        return PooledCost(cost, problem.edges, max(design_effect(m, m.fit(m.blocks())) for m in models))

    def _response_cost(self, model: JointModel, options: CostOptions) -> Cost:
        return REGRESSION._cost(_whitened(model), options)

    def evidence(self, problem: Problem, min_size: int, independent: bool = False) -> Evidence:
        family = _OfTimes(self, problem)
        return family.evidence(family.times, min_size, independent)

    def inference(self, problem: Problem, solution: Solution, known: bool) -> Inference:
        bounds = np.searchsorted(problem.edges, with_ends(solution.changepoints, problem.n))
        family = _OfTimes(self, problem, bounds)
        return InferenceByTime(
            family.times, replace(solution, changepoints=bounds[1:-1]), known, family.by_time.models
        )


def _whitened(model: JointModel) -> Problem:
    y, x = model.whitened()
    return Problem(
        REGRESSION, y, np.ascontiguousarray(x), model.level if np.ptp(model.weights) == 0 else None
    )
