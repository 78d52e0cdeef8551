"""The fused lasso and its two filters (Wang, Madrid Padilla, Yu and Rinaldo 2022)."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np

from cpstats.core.options import Count, Jobs, NonNegative, PositiveInt, Rule, Share
from cpstats.exceptions import ConvergenceWarning, warn
from cpstats.fused import filters
from cpstats.fused.solvers.problem import jumps
from cpstats.fused.task import FusedSolution, FusedTask
from cpstats.fused.tuning import make_folds, tune

Folds = Annotated[int, Rule("a whole number, 2 or more", lambda v: v >= 2)]
Lasso = NonNegative | Literal["auto"]
Criterion = Literal["cv", "bic", "aic"]
SolverName = Literal["auto", "native", "cvxpy"]
Constraints = Callable[[Any], Any]


def with_solver(task: FusedTask, solver: str, constraints: Constraints | None) -> FusedTask:
    if solver == "native" and constraints is not None:
        raise ValueError("solver='native' cannot take constraints. Use solver='cvxpy', or leave it out.")
    return replace(task, use_cvxpy=solver == "cvxpy" or constraints is not None, constraints=constraints)


def report_failures(failures: int, task: FusedTask, where: str) -> tuple[str, ...]:
    """Warn about solves that were not confirmed as optimal, and return the same for the summary."""
    if not failures:
        return ()
    other = "" if task.constraints else f", or solver={'native' if task.use_cvxpy else 'cvxpy'!r}"
    count = "" if failures == 1 else f" in {failures} solves"
    message = f"The solver stopped short of the optimum{count} {where}. Try a larger tv{other}."
    warn(message, ConvergenceWarning)
    return (message,)


def _check_weights(
    tv: float | None, bound: float | None, l1: float | str, penalty: str | None, folds: int | None
) -> None:
    if tv is not None and bound is not None:
        raise ValueError("tv and bound both set the amount of fusion: give only one of them.")
    if tv is not None or bound is not None:
        given = "bound" if tv is None else "tv"
        for name, value in (("penalty", penalty), ("folds", folds), ("l1", l1 if l1 == "auto" else None)):
            if value is not None:
                raise ValueError(f"{name}={value!r} is for tuning, but {given} is given. Drop one of them.")
    elif folds is not None and penalty not in (None, "cv"):
        raise ValueError(f"folds is for cross-validation, but penalty={penalty!r}. Drop one of them.")


def fit_fl(
    task: FusedTask,
    *,
    tv: NonNegative | None = None,
    bound: NonNegative | None = None,
    l1: Lasso = 0.0,
    penalty: Criterion | None = None,
    folds: Folds | None = None,
    solver: SolverName = "auto",
    constraints: Constraints | None = None,
    seed: Count = 0,
    n_jobs: Jobs | None = None,
    progress: bool | None = None,
) -> FusedSolution:
    """Minimise ‖y − Ab‖² + l1‖b‖₁ + tv‖Db‖₁, or the first two terms subject to ‖Db‖₁ ≤ bound."""
    _check_weights(tv, bound, l1, penalty, folds)
    task = with_solver(task, solver, constraints)
    problem, unit = task.problem, task.weight_unit
    settings: dict[str, Any] = {}
    notes: list[str] = []
    tuning = None
    if tv is None and bound is None:
        criterion = settings["penalty"] = penalty or "cv"
        splits = make_folds(problem, folds, seed) if criterion == "cv" else []
        fixed_l1 = None if isinstance(l1, str) else l1 / unit
        tuning, failures = tune(task, fixed_l1, criterion, splits, n_jobs, progress)
        tv, l1 = float(tuning.tv[tuning.best]), float(tuning.l1[tuning.best])
        how = f"{len(splits)}-fold cross-validation" if splits else criterion.upper()
        what = "tv and l1 were" if fixed_l1 is None else "tv was"
        notes += [f"{what} chosen by {how}, among {len(tuning.tv)} fits."]
        notes += report_failures(failures, task, "during tuning")
        if splits:
            settings |= {"folds": len(splits), "seed": seed}

    l1 = float(l1)
    if not math.isfinite((l1 + (tv or 0.0)) / unit * problem.p):
        raise ValueError("tv or l1 is too large for data of this scale. Lower it.")
    if bound is not None:
        fit = task.solver().solve_bounded(bound / task.coef_unit, l1 / unit)
        settings["bound"] = bound
        if fit.tv == 0 and bound > 0:
            notes.append("The bound does not bind: a fit within it is as good as any beyond it.")
    else:
        assert tv is not None
        if tv == 0 and l1 == 0 and constraints is None and problem.p > problem.n - problem.intercept:
            raise ValueError(
                f"With tv=0 and no l1, {problem.n} rows do not identify {problem.p} coefficients. "
                "Give a positive tv, or leave it out to have it tuned."
            )
        fit = task.solver().solve(tv / unit, l1 / unit)
    notes += report_failures(not fit.converged, task, "for the coefficients reported")
    if constraints is not None:
        notes.append("The coefficients obey the constraints given.")
    coef = fit.coef * task.coef_unit
    settings = {"tv": fit.tv * unit, "l1": l1, **settings, "solver": "cvxpy" if task.use_cvxpy else "native"}
    restricted = l1 > 0 or constraints is not None
    return FusedSolution(coef, jumps(coef), False, settings, tuple(notes), {}, tuning, None, restricted)


def fit_flmf(
    task: FusedTask,
    *,
    tv: NonNegative | None = None,
    bound: NonNegative | None = None,
    l1: Lasso = 0.0,
    penalty: Criterion | None = None,
    folds: Folds | None = None,
    bandwidth: PositiveInt | None = None,
    threshold: NonNegative | None = None,
    permutations: PositiveInt | None = None,
    quantile: Share | None = None,
    solver: SolverName = "auto",
    constraints: Constraints | None = None,
    seed: Count = 0,
    n_jobs: Jobs | None = None,
    progress: bool | None = None,
) -> FusedSolution:
    """The fused lasso, keeping the places where the means of the windows on both sides differ enough."""
    p = task.problem.p
    bandwidth = filters.default_bandwidth(p) if bandwidth is None else bandwidth
    if 2 * bandwidth > p:
        raise ValueError(f"bandwidth={bandwidth} is over half of the {p} coefficients. Lower it.")
    if threshold is not None and (permutations is not None or quantile is not None):
        raise ValueError("permutations and quantile choose the threshold, but it is given. Drop one of them.")
    run: dict[str, Any] = {"seed": seed, "n_jobs": n_jobs, "progress": progress}
    weights: dict[str, Any] = {"tv": tv, "bound": bound, "l1": l1, "penalty": penalty, "folds": folds}
    fused = fit_fl(task, **weights, solver=solver, constraints=constraints, **run)
    settings, notes = {**fused.settings, "bandwidth": bandwidth}, list(fused.notes)
    if threshold is None:
        task = with_solver(task, solver, constraints)
        permutations, quantile = permutations or 100, quantile or 0.95
        coef = fused.coef / task.coef_unit
        pair = (settings["tv"] / task.weight_unit, settings["l1"] / task.weight_unit)
        places = filters.quiet_places(coef, bandwidth)
        notes.append(f"The threshold is the {quantile:g} quantile from {permutations} permutations.")
        if len(places) == 0:
            places = np.arange(bandwidth, p - bandwidth + 1)
            notes.append(
                "No place lies over a bandwidth from every jump, so each permutation gave the filter's "
                "largest departure from its value in the first fit, at any place."
            )
        maxima, failures = filters.permutation_maxima(
            task, coef, pair, bandwidth, places, permutations, **run
        )
        threshold = float(np.quantile(maxima, quantile)) * task.coef_unit
        settings |= {"permutations": permutations, "quantile": quantile, "seed": seed}
        notes += report_failures(failures, task, "on permuted residuals")
    changes = filters.filtered_changes(fused.coef, bandwidth, threshold)
    return replace(
        fused,
        changepoints=changes,
        statistic=filters.mean_filter(fused.coef, bandwidth)[changes],
        settings=settings | {"threshold": threshold},
        notes=tuple(notes),
    )


def fit_flmtf(
    task: FusedTask,
    *,
    tv: NonNegative | None = None,
    bound: NonNegative | None = None,
    l1: Lasso = 0.0,
    penalty: Criterion | None = None,
    folds: Folds | None = None,
    bandwidth: PositiveInt | None = None,
    threshold: NonNegative | None = None,
    permutations: PositiveInt | None = None,
    quantile: Share | None = None,
    gap: Count | None = None,
    solver: SolverName = "auto",
    constraints: Constraints | None = None,
    seed: Count = 0,
    n_jobs: Jobs | None = None,
    progress: bool | None = None,
) -> FusedSolution:
    """The fused lasso and the mean filter, then one change for each cluster of those that passed."""
    filtered = fit_flmf(
        task,
        tv=tv,
        bound=bound,
        l1=l1,
        penalty=penalty,
        folds=folds,
        bandwidth=bandwidth,
        threshold=threshold,
        permutations=permutations,
        quantile=quantile,
        solver=solver,
        constraints=constraints,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
    )
    bandwidth = filtered.settings["bandwidth"]
    gap = 2 * bandwidth if gap is None else gap
    changes = filters.time_filter(filtered.changepoints, gap)
    return replace(
        filtered,
        changepoints=changes,
        statistic=filters.mean_filter(filtered.coef, bandwidth)[changes],
        settings={**filtered.settings, "gap": gap},
    )
