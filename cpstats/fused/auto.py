"""The automatic method for `FusedLasso`, and the fit at known changes."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from cpstats.core.options import Count, Jobs, NonNegative, Positive, PositiveInt
from cpstats.core.parallel import run_tasks
from cpstats.core.problem import PathStep
from cpstats.core.typing import Floats, Ints
from cpstats.fused.changes import ChangeSearch, default_price
from cpstats.fused.fit import Constraints, Folds, Lasso, SolverName, fit_fl, with_solver
from cpstats.fused.refit import Refit
from cpstats.fused.series import search_series
from cpstats.fused.solvers.problem import edges_of, segment_means
from cpstats.fused.task import FusedSolution, FusedTask
from cpstats.fused.tuning import Fold, make_folds
from cpstats.search.selection import Penalty, check_counts


def fit_fixed(task: FusedTask, changes: Ints) -> FusedSolution:
    """Least squares, with one coefficient for each segment."""
    problem = task.problem
    if problem.x is None:
        edges = edges_of(changes, problem.p)
        coef = np.repeat(segment_means(problem.y, edges), np.diff(edges))
    else:
        fit = Refit(problem, changes) if len(changes) < problem.n - problem.intercept else None
        if fit is None or not fit.identified:
            raise ValueError(
                f"The {problem.n} rows do not identify {len(changes) + 1} levels: the sums of the segments' "
                "columns are collinear. Give fewer change points."
            )
        coef = fit.coef
    return FusedSolution(coef * task.coef_unit, changes, True)


def fit_auto(
    task: FusedTask,
    *,
    n_changes: Count | None = None,
    penalty: Penalty | None = None,
    min_size: PositiveInt | None = None,
    scale: Positive | None = None,
    tv: NonNegative | None = None,
    bound: NonNegative | None = None,
    l1: Lasso | None = None,
    folds: Folds | None = None,
    solver: SolverName = "auto",
    constraints: Constraints | None = None,
    seed: Count = 0,
    n_jobs: Jobs | None = None,
    progress: bool | None = None,
) -> FusedSolution:
    """Changes by least squares and an extended BIC; coefficients from whichever fit predicts better."""
    check_counts(n_changes, penalty, None)
    counts = {"n_changes": n_changes, "penalty": penalty, "min_size": min_size, "scale": scale}
    counts = {name: value for name, value in counts.items() if value is not None}
    run: dict[str, Any] = {"seed": seed, "n_jobs": n_jobs, "progress": progress}
    lasso = functools.partial(fit_fl, task, l1=l1 or 0.0, folds=folds, solver=solver, constraints=constraints)
    if tv is not None or bound is not None:
        if counts:
            raise ValueError(
                f"{next(iter(counts))} is for choosing the changes, but {'bound' if tv is None else 'tv'} "
                "already settles them. Drop one of the two."
            )
        fused = lasso(tv=tv, bound=bound, **run)
        note = "The amount of fusion was given, so this is method='fl': every jump of the fit is a change."
        return replace(fused, notes=(note, *fused.notes))

    # A least-squares refit would honour neither.
    must_fuse = bool(l1) or constraints is not None
    if task.problem.x is None:
        if not must_fuse and (folds is not None or solver != "auto"):
            raise ValueError(
                "With the identity design, method='auto' solves no fused lasso, so folds and solver "
                "do not apply. Use method='fl', or drop them."
            )
        found = _search_series(task, counts, run)
        return _with_coefficients_of(lasso(**run), found) if must_fuse else found

    if penalty == "cv":
        raise ValueError(
            "method='auto' always tunes tv by cross-validation, and penalty is its price of a change: "
            "a number or 'bic'. For the cross-validated fused lasso alone, use method='fl'."
        )
    price = penalty if isinstance(penalty, float) else default_price(task.problem)
    search = ChangeSearch(task.problem, price, min_size or 1, scale and scale / task.y_unit**2)
    if search.min_size > task.problem.p or (n_changes or 0) > search.most_changes:
        raise ValueError(
            f"{task.problem.n} rows and {task.problem.p} columns cannot hold {(n_changes or 0) + 1} "
            f"segment{'s' if n_changes else ''} with min_size={search.min_size}. Lower n_changes or min_size."
        )
    fused = lasso(**run)
    found = _search_columns(task, search, fused, n_changes, scale)
    if must_fuse:
        return _with_coefficients_of(fused, found)
    refit = replace(_with_coefficients_of(fused, found), coef=found.coef, is_refit=True)
    if n_changes is not None:
        return refit
    is_better, note = _compare_predictions(with_solver(task, solver, None), search, fused, n_jobs, progress)
    return replace(
        refit, coef=found.coef if is_better else fused.coef, is_refit=is_better, notes=(*refit.notes, note)
    )


def _with_coefficients_of(fused: FusedSolution, found: FusedSolution) -> FusedSolution:
    return replace(
        fused,
        changepoints=found.changepoints,
        path=found.path,
        series=found.series,
        settings={**fused.settings, "penalty": None, **found.settings},
        notes=fused.notes + found.notes,
    )


def _search_series(task: FusedTask, counts: dict[str, Any], run: dict[str, Any]) -> FusedSolution:
    found = search_series(task.problem.y, task.y_unit, counts, run)
    refit = fit_fixed(task, found.changepoints)
    # The mean model's other settings are not options here, and its `l1` is another weight than ours.
    settings = {name: found.settings.get(name) for name in ("n_changes", "penalty", "min_size", "scale")}
    return replace(refit, settings=settings, notes=found.notes, path=found.path, series=found)


def _search_columns(
    task: FusedTask, search: ChangeSearch, fused: FusedSolution, n_changes: int | None, scale: float | None
) -> FusedSolution:
    fit = search.select(fused.coef / task.coef_unit)
    settings: dict[str, Any] = {"min_size": search.min_size} | ({} if scale is None else {"scale": scale})
    if n_changes is None:
        settings["penalty"] = search.price
        how = f"at a penalty of {search.price:.4g} for each"
    else:
        counted = search.with_count(fit, n_changes)
        if counted is None:
            raise ValueError(f"The columns are too collinear to identify n_changes={n_changes}. Lower it.")
        fit, settings["n_changes"], how = counted, n_changes, "to the number asked for"
    note = f"The fused lasso's jumps were thinned and moved by least-squares refits, {how}."
    unit = task.y_unit**2
    path = {k: PathStep(step.changepoints, step.cost * unit) for k, step in search.path(fit).items()}
    return FusedSolution(fit.coef * task.coef_unit, fit.changes, True, settings, (note,), path)


def _fold_errors(task: FusedTask, search: ChangeSearch, tv: float, fold: Fold) -> Floats:
    """Return the held-out squared errors of the fused lasso and of the refit, its search included."""
    training = task.problem.rows(fold.train)
    fused = task.solver(training).solve(fold.share(task.problem) * tv, 0.0).coef
    refit = replace(search, problem=training).select(fused).coef
    return np.array([fold.errors(task.problem, training, coef) for coef in (fused, refit)])


def _compare_predictions(
    task: FusedTask, search: ChangeSearch, fused: FusedSolution, n_jobs: int | None, progress: bool | None
) -> tuple[bool, str]:
    """Say whether to predict with the refit, and why. It is the less stable fit, so it must win clearly."""
    folds = make_folds(task.problem, fused.settings["folds"], fused.settings["seed"])
    errors_of = functools.partial(_fold_errors, task, search, fused.settings["tv"] / task.weight_unit)
    errors = np.hstack(list(run_tasks(errors_of, folds, label="Refits", n_jobs=n_jobs, progress=progress)))
    excess = errors[1] - errors[0]
    is_better = bool(excess.mean() + excess.std() / np.sqrt(len(excess)) <= 1e-9 * errors[0].mean())
    lasso, refit = errors.mean(axis=1) * task.y_unit**2
    verdict = "predicts better" if is_better else "does not clearly predict better"
    return is_better, (
        f"The refit {verdict} than the fused lasso: the cross-validated mean squared errors are "
        f"{refit:.4g} and {lasso:.4g}."
    )
