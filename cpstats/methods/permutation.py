"""Permutation tests, of any change and of each, for a model about which only `fit` and `loss` are known."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from cpstats.core.options import Count, Jobs, PositiveInt
from cpstats.core.parallel import run_tasks
from cpstats.core.problem import Problem, UserModel, Verdict, windows_of
from cpstats.core.typing import Floats, Ints
from cpstats.costs.custom import CustomCost

_SPLITS = 7
# Neighbouring blocks find a short segment, which no single split fits. Each draw fits every block.
_BLOCKS = (4, 8, 16, 32)


def _falls(cost: CustomCost, windows: Ints) -> Floats:
    """Return the fall in loss from splitting each window, a row of (start, split, stop)."""
    start, split, stop = windows.T
    return cost.costs(start, stop) - cost.costs(start, split) - cost.costs(split, stop)


def _even_splits(n: int, size: int) -> Ints:
    splits = np.unique(np.linspace(size, n - size, _SPLITS).astype(np.int64))
    return np.column_stack([np.zeros_like(splits), splits, np.full_like(splits, n)])


def _splits_and_blocks(n: int, size: int) -> Ints:
    edges = (np.arange(count + 1) * n // count for count in _BLOCKS if n // count >= size)
    return np.vstack([_even_splits(n, size), *map(windows_of, edges)])


def _shuffled_fall(
    user: UserModel, start: int, stop: int, windows: Ints, seed: np.random.SeedSequence
) -> float:
    take, order = user.take, start + np.random.default_rng(seed).permutation(stop - start)
    assert take is not None
    shuffled = replace(
        user, rows=lambda a, b: take(order[a:b]), describe=lambda a, b: f"{b - a} shuffled rows"
    )
    return float(_falls(CustomCost(shuffled, len(order), n_jobs=1, progress=False), windows).max())


def _pvalue(observed: float, null: Floats) -> float:
    return float(1 + np.sum(null >= observed - 1e-9 * abs(observed))) / (1 + len(null))


@dataclass(frozen=True)
class Shuffling:
    """How many shuffles a test takes, and how they are run."""

    draws: int
    seed: int = 0
    n_jobs: int | None = None
    progress: bool | None = None

    def null_falls(self, user: UserModel, start: int, stop: int, windows: Ints, *key: int) -> Floats:
        """Return the largest fall in `windows`, which count from `start`, for each shuffle of these rows."""
        seeds = np.random.SeedSequence(self.seed, spawn_key=key).spawn(self.draws)
        fall = partial(_shuffled_fall, user, start, stop, windows)
        falls = run_tasks(fall, seeds, label="Shuffling", n_jobs=self.n_jobs, progress=self.progress)
        return np.array(list(falls))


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
    windows = _even_splits(n, size)
    falls = _falls(CustomCost(problem.user, n, n_jobs=1, progress=False), windows)
    null = Shuffling(draws, seed, n_jobs, progress).null_falls(problem.user, 0, n, windows)
    return Verdict(
        float(falls.max()),
        _pvalue(falls.max(), null),
        "Permutation test of any change",
        draws=draws,
        location=int(windows[falls.argmax(), 1]),
        settings={"draws": draws, "min_size": size, "seed": seed},
        notes=("The test is exact for independent rows. Autocorrelation makes its p-value too small.",),
    )


def known_tests(user: UserModel, bounds: Ints, shuffling: Shuffling) -> tuple[Floats, Floats]:
    """Return each change's fall in loss, and its p-value among shuffles of the two segments beside it."""
    windows, pvalues = windows_of(bounds), []
    falls = _falls(CustomCost(user, int(bounds[-1]), n_jobs=1, progress=False), windows)
    for window, fall in zip(windows, falls.tolist(), strict=True):
        start, _, stop = window.tolist()
        pvalues.append(_pvalue(fall, shuffling.null_falls(user, start, stop, window[None] - start, start)))
    return falls, np.array(pvalues)


def _strongest_first(cost: CustomCost, bounds: Ints) -> list[int]:
    """Return the changes in the reverse of the order in which backward elimination drops them."""
    dropped = []
    while len(bounds) > 2:
        weakest = 1 + int(_falls(cost, windows_of(bounds)).argmin())
        dropped.append(int(bounds[weakest]))
        bounds = np.delete(bounds, weakest)
    return dropped[::-1]


def searched_tests(user: UserModel, bounds: Ints, size: int, shuffling: Shuffling) -> tuple[Floats, Floats]:
    """Test for each change that nothing changes between the stronger ones beside it.

    The statistic is the largest fall in loss over fixed windows of that stretch, not the fall at the place
    found. So the shuffles need not repeat the search, whichever it was. Each stretch is compared with the
    largest shuffled statistic of all the stretches (Westfall and Young), and no change has a smaller p-value
    than a stronger one.
    """
    n = int(bounds[-1])
    cost, size = CustomCost(user, n, n_jobs=1, progress=False), min(size, int(np.diff(bounds).min()))
    observed: dict[tuple[int, int], float] = {}
    scores: dict[tuple[int, int], Floats] = {}
    found, edges, pvalue = {}, [0, n], 0.0
    for change in _strongest_first(cost, bounds):
        stretches = [(start, stop) for start, stop in pairwise(edges) if stop - start >= 2 * size]
        for start, stop in (stretch for stretch in stretches if stretch not in scores):
            windows = _splits_and_blocks(stop - start, size)
            fall = observed[start, stop] = float(_falls(cost, start + windows).max())
            falls = np.append(fall, shuffling.null_falls(user, start, stop, windows, start, stop))
            # Stretches differ in noise. The data's value is scaled with the rest, to stay exchangeable.
            falls -= np.median(falls)
            scores[start, stop] = falls / (np.abs(falls).mean() or 1.0)
        own = next((start, stop) for start, stop in stretches if start < change < stop)
        null = np.max([scores[stretch][1:] for stretch in stretches], axis=0)
        pvalue = max(pvalue, _pvalue(scores[own][0], null))
        found[change], edges = (observed[own], pvalue), sorted([*edges, change])
    statistics, pvalues = np.array([found[change] for change in bounds[1:-1].tolist()]).T
    return statistics, pvalues
