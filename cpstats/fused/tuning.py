"""Chooses the fused lasso's weights, by cross-validation or an information criterion."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from cpstats.core.parallel import run_tasks, with_progress
from cpstats.core.typing import Floats, Ints
from cpstats.fused.solvers.problem import ROUNDING, FusedProblem, jumps
from cpstats.fused.task import FusedTask, Tuning

_STEPS_PER_DECADE = 8
_MOST_STEPS = 14 * _STEPS_PER_DECADE
_TRACED_COLUMNS = 500
# Ratios of l1 to tv that l1="auto" tries. Unlike l1 itself, they have no units.
_RATIOS = (0.0, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)


def degrees_of_freedom(coef: Floats, sparse: bool) -> int:
    """Return a fit's degrees of freedom: its segments, but for those that `l1` holds at zero."""
    levels = coef[np.append(0, jumps(coef))]
    return int(np.count_nonzero(levels)) if sparse else len(levels)


@dataclass(frozen=True)
class Fold:
    """The rows that one fold fits and those that it predicts."""

    train: Ints
    held_out: Ints

    def share(self, problem: FusedProblem) -> float:
        """The factor on the weights that keeps the penalty for each row as it is on all rows."""
        return len(self.train) / problem.n

    def errors(self, problem: FusedProblem, training: FusedProblem, coef: Floats) -> Floats:
        """Return the squared error of each held-out row."""
        if problem.x is not None:
            predicted = problem.times(coef)[self.held_out] + training.offset(coef)
            return (problem.y[self.held_out] - predicted) ** 2
        # Every k-th row is held out, so its neighbours are every (k − 1)-th of the rows that are left.
        first, count = int(self.held_out[0]), len(self.held_out)
        stride = int(self.held_out[1]) - first if count > 1 else 2
        errors = coef[first - 1 :: stride - 1][:count] + coef[first :: stride - 1][:count]
        errors /= 2
        errors -= problem.y[first::stride][:count]
        return np.square(errors, out=errors)


def make_folds(problem: FusedProblem, count: int | None, seed: int) -> list[Fold]:
    """Split the rows at random. With the identity design, take every k-th inner row in turn."""
    rows = np.arange(problem.n)
    candidates = rows[1:-1] if problem.x is None else np.random.default_rng(seed).permutation(rows)
    if problem.n < 4:
        raise ValueError(f"Cross-validation needs at least 4 rows, and there are {problem.n}. Give tv.")
    count = min(5, len(candidates)) if count is None else count
    if count > len(candidates):
        raise ValueError(f"folds={count} is more than the {len(candidates)} rows that can be held out.")
    parts = [np.sort(candidates[k::count]) for k in range(count)]
    return [Fold(np.delete(rows, part), part) for part in parts]


class _Path:
    """Warm-started fits of all rows at ever smaller `tv`, with l1 = `fixed_l1` + `ratio`·tv."""

    def __init__(self, task: FusedTask, fixed_l1: float, ratio: float, progress: bool | None) -> None:
        problem = self._problem = task.problem
        self._solver, self._progress = task.solver(), progress
        self._fixed_l1, self._ratio = fixed_l1, ratio
        self._top = problem.flat_tv(fixed_l1)
        if task.constraints is not None:
            # The constraints may rule out the flat fit, even where that leaves no residual.
            score = 2 * problem.correlate(problem.residual(self._solver.solve(self._top, fixed_l1).coef))
            self._top = max(self._top, float(np.abs(np.cumsum(score - score.mean())).max()))
        self._top = max(self._top, problem.noise_floor, ROUNDING)
        self.columns = np.unique(np.linspace(0, problem.p - 1, _TRACED_COLUMNS).round().astype(np.int64))
        self.weights: list[tuple[float, float]] = []
        self.rss: list[float] = []
        self.df: list[int] = []
        self.counts: list[int] = []
        self.coefs: list[Floats] = []
        self.failures = 0
        self.exhausted = False

    def extend(self) -> None:
        """Go on until generalised cross-validation has plainly turned upwards, or nothing is left."""
        n, least = self._problem.n, len(self.weights) + _STEPS_PER_DECADE // 2
        for _ in with_progress(range(_MOST_STEPS), "Fused lasso path", self._progress):
            self._add_fit()
            gcv = np.array(self.rss) / np.maximum(n - np.array(self.df), 0.5) ** 2
            turned = gcv[-1] > 1.1 * gcv.min() and len(gcv) - gcv.argmin() > _STEPS_PER_DECADE // 2
            if self.exhausted or (turned and len(gcv) >= least):
                return

    def _add_fit(self) -> None:
        problem, step = self._problem, len(self.weights)
        tv = self._top * 10 ** (-step / _STEPS_PER_DECADE)
        l1 = self._fixed_l1 + self._ratio * tv
        fit = self._solver.solve(tv, l1)
        self.failures += not fit.converged
        self.weights.append((tv, l1))
        self.rss.append(float(np.sum(problem.residual(fit.coef) ** 2)))
        self.df.append(degrees_of_freedom(fit.coef, l1 > 0) + problem.intercept)
        self.counts.append(len(jumps(fit.coef)))
        self.coefs.append(fit.coef[self.columns])
        decade = self.rss[-_STEPS_PER_DECADE - 1 :]
        # Either the fit all but interpolates, or it has reached least squares and moves no more.
        settled = step >= _STEPS_PER_DECADE and self.df[-1] > 1 and decade[0] <= decade[-1] * (1 + 1e-4)
        self.exhausted = (
            settled
            or self.df[-1] > max(0.9 * problem.n, 2)
            or tv <= 100 * problem.noise_floor
            or self.rss[-1] <= 1e-12 * self.rss[0]
            or step + 1 == _MOST_STEPS
        )


def _validate(task: FusedTask, weights: list[tuple[float, float]], fold: Fold) -> tuple[Floats, int]:
    """Return one fold's mean squared error at each pair of weights, and its unconverged solves."""
    training, share = task.problem.rows(fold.train), fold.share(task.problem)
    solver = task.solver(training)
    errors, failures = np.empty(len(weights)), 0
    for step, (tv, l1) in enumerate(weights):
        fit = solver.solve(share * tv, share * l1)
        errors[step] = fold.errors(task.problem, training, fit.coef).mean()
        failures += not fit.converged
    return errors, failures


def _cross_validated(
    task: FusedTask, path: _Path, folds: list[Fold], n_jobs: int | None, progress: bool | None
) -> tuple[Floats, Floats]:
    while True:
        validate = functools.partial(_validate, task, list(path.weights))
        outputs = list(run_tasks(validate, folds, label="Cross-validation", n_jobs=n_jobs, progress=progress))
        errors = np.array([output[0] for output in outputs])
        score = np.average(errors, axis=0, weights=[len(fold.held_out) for fold in folds])
        if path.exhausted or score.argmin() < len(score) - 2:
            path.failures += sum(output[1] for output in outputs)
            return score, errors.std(axis=0, ddof=1) / math.sqrt(len(folds))
        path.extend()


def _information(task: FusedTask, path: _Path, criterion: str) -> Floats:
    """Return −2·log-likelihood plus the price of the degrees of freedom."""
    n, df = task.problem.n, np.array(path.df)
    variance = np.maximum(np.array(path.rss) / n, ROUNDING**2)
    deviance = n * (np.log(2 * np.pi * variance) + 2 * math.log(task.y_unit) + 1)
    # The likelihood grows without bound as a fit nears interpolation, and would always win there.
    usable = df <= max(n / 2, df[0])
    return np.where(usable, deviance + df * (math.log(n) if criterion == "bic" else 2.0), np.nan)


def tune(
    task: FusedTask,
    l1: float | None,
    criterion: str,
    folds: list[Fold],
    n_jobs: int | None,
    progress: bool | None,
) -> tuple[Tuning, int]:
    """Choose `tv`, and `l1` too if that is None. Return the grid and its number of unconverged solves."""
    weights, counts, scores, errors, coefs, failures = [], [], [], [], [], 0
    for ratio in _RATIOS if l1 is None else (0.0,):
        path = _Path(task, l1 or 0.0, ratio, progress)
        path.extend()
        if criterion == "cv":
            score, error = _cross_validated(task, path, folds, n_jobs, progress)
            errors.append(error)
        else:
            score = _information(task, path, criterion)
        scores.append(score)
        coefs.append(np.array(path.coefs))
        weights += path.weights
        counts += path.counts
        failures += path.failures

    score = np.concatenate(scores)
    # Of fits that tie but for rounding, the first is the simplest.
    best = int(np.argmax(score <= np.nanmin(score) + 1e-9 * abs(np.nanmin(score))))
    owner = np.repeat(np.arange(len(scores)), [len(part) for part in scores])
    tvs, l1s = np.array(weights).T * task.weight_unit
    tuning = Tuning(
        criterion,
        tvs,
        l1s,
        np.array(counts),
        score * task.y_unit**2 if errors else score,
        np.concatenate(errors) * task.y_unit**2 if errors else None,
        best,
        np.flatnonzero(owner == owner[best]),
        path.columns,
        coefs[owner[best]] * task.coef_unit,
    )
    return tuning, failures
