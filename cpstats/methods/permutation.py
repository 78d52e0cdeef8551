"""A permutation test of any change, for a model about which only `fit` and `loss` are known."""

from dataclasses import replace
from functools import partial

import numpy as np

from cpstats.core.options import Count, Jobs, PositiveInt
from cpstats.core.parallel import run_tasks
from cpstats.core.problem import Problem, UserModel, Verdict
from cpstats.core.typing import Ints
from cpstats.costs.custom import CustomCost

_SPLITS = 7


def _best_gain(user: UserModel, splits: Ints, order: Ints) -> tuple[float, int]:
    take, n = user.take, len(order)
    assert take is not None
    if (np.diff(order) != 1).any():
        user = replace(
            user, rows=lambda a, b: take(order[a:b]), describe=lambda a, b: f"{b - a} shuffled rows"
        )
    cost = CustomCost(user, n, n_jobs=1, progress=False)
    apart = cost.costs(np.zeros_like(splits), splits) + cost.costs(splits, np.full_like(splits, n))
    return cost.total(splits[:0]) - float(apart.min()), int(splits[apart.argmin()])


def permutation_test(
    problem: Problem,
    *,
    draws: PositiveInt = 199,
    min_size: PositiveInt | None = None,
    seed: Count = 0,
    n_jobs: Jobs | None = None,
    progress: bool | None = None,
) -> Verdict:
    """Compare the greatest fall in loss from one split, at seven even places, with that of shuffled rows."""
    n, size = problem.n, min_size or max(10, problem.n // (_SPLITS + 1))
    if n < 2 * size:
        raise ValueError(f"Two segments of at least {size} rows do not fit in {n} rows. Lower min_size.")
    assert problem.user is not None
    gain = partial(_best_gain, problem.user, np.unique(np.linspace(size, n - size, _SPLITS).astype(np.int64)))
    statistic, location = gain(np.arange(n))
    seeds = np.random.SeedSequence(seed).spawn(draws)
    shuffled = run_tasks(
        lambda child: gain(np.random.default_rng(child).permutation(n))[0],
        seeds,
        label="Shuffling",
        n_jobs=n_jobs,
        progress=progress,
    )
    exceeded = sum(value >= statistic - 1e-9 * abs(statistic) for value in shuffled)
    return Verdict(
        statistic,
        (1 + exceeded) / (1 + draws),
        "Permutation test of any change",
        draws=draws,
        location=location,
        settings={"draws": draws, "min_size": size, "seed": seed},
        notes=("The test is exact for independent rows. Autocorrelation makes its p-value too small.",),
    )
