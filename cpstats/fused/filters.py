"""The mean filter and the time filter that turn a fused lasso fit's many jumps into a few changes."""

import functools
import math

import numpy as np

from cpstats.core.parallel import run_tasks
from cpstats.core.typing import Floats, Ints
from cpstats.fused.solvers.problem import Solver, jumps
from cpstats.fused.task import FusedTask

# Refits are warm-started within a batch. Its size is fixed, so that n_jobs cannot move the answer.
_BATCH = 20


def default_bandwidth(p: int) -> int:
    return max(1, math.floor(0.25 * math.log(p) ** 2))


def mean_filter(coef: Floats, bandwidth: int) -> Floats:
    """Return, at index i, the mean of the `bandwidth` values from i on less that of those before i.

    It is zero where a window would leave the vector, and where neither holds a jump.
    """
    p, b = len(coef), bandwidth
    sums = np.concatenate([[0.0], np.cumsum(coef - coef.mean())])
    values = np.zeros(p + 1)
    values[b : p - b + 1] = (sums[2 * b :] - 2 * sums[b : p - b + 1] + sums[: p - 2 * b + 1]) / b
    values[_distance_to(jumps(coef), p) >= b] = 0.0
    return values


def _distance_to(places: Ints, p: int) -> Floats:
    """Return the distance from each of 0, ..., p to the nearest of the sorted `places`."""
    padded, index = np.concatenate([[-np.inf], places, [np.inf]]), np.arange(p + 1)
    after = np.searchsorted(padded, index)
    return np.minimum(padded[after] - index, index - padded[after - 1])


def filtered_changes(coef: Floats, bandwidth: int, threshold: float) -> Ints:
    """Return the places, at or one bandwidth from a jump or an end, where the filter reaches `threshold`."""
    p, b, places = len(coef), bandwidth, jumps(coef)
    candidates = np.unique(np.concatenate([places - b, places, places + b, [b, p - b]]))
    candidates = candidates[(candidates >= b) & (candidates <= p - b)]
    size = np.abs(mean_filter(coef, b)[candidates])
    return candidates[(size >= threshold) & (size > 0)]


def time_filter(changes: Ints, gap: int) -> Ints:
    """Return the lower median of each cluster of changes whose neighbours are at most `gap` apart."""
    if len(changes) == 0:
        return changes
    edges = np.concatenate([[0], np.flatnonzero(np.diff(changes) > gap) + 1, [len(changes)]])
    return changes[(edges[:-1] + edges[1:] - 1) // 2]


def quiet_places(coef: Floats, bandwidth: int) -> Ints:
    """Return the places where the filter is defined that lie over a bandwidth from every jump."""
    p = len(coef)
    places = np.flatnonzero(_distance_to(jumps(coef), p) > bandwidth)
    return places[(places >= bandwidth) & (places <= p - bandwidth)]


def _null_maxima(
    task: FusedTask,
    coef: Floats,
    weights: tuple[float, float],
    bandwidth: int,
    places: Ints,
    seeds: list[np.random.SeedSequence],
) -> tuple[list[float], int]:
    solver: Solver = task.solver()
    residual = task.problem.residual(coef)
    fitted, first = task.problem.y - residual, mean_filter(coef, bandwidth)
    maxima, failures = [], 0
    for seed in seeds:
        solver.set_response(fitted + np.random.default_rng(seed).permutation(residual))
        fit = solver.solve(*weights)
        maxima.append(float(np.abs(mean_filter(fit.coef, bandwidth) - first)[places].max()))
        failures += not fit.converged
    return maxima, failures


def permutation_maxima(
    task: FusedTask,
    coef: Floats,
    weights: tuple[float, float],
    bandwidth: int,
    places: Ints,
    permutations: int,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
) -> tuple[Floats, int]:
    """Refit with permuted residuals, and record the filter's largest move at `places` in each refit.

    Return those maxima, and the number of unconverged solves.
    """
    seeds = np.random.SeedSequence(seed).spawn(permutations)
    batches = [seeds[start : start + _BATCH] for start in range(0, permutations, _BATCH)]
    refit = functools.partial(_null_maxima, task, coef, weights, bandwidth, places)
    outputs = list(run_tasks(refit, batches, label="Permutations", n_jobs=n_jobs, progress=progress))
    return np.concatenate([output[0] for output in outputs]), sum(output[1] for output in outputs)
