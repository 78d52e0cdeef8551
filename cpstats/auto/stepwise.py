"""Drafts a background's changes by their price alone. This is quick, as nothing is tested."""

import functools
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from cpstats.auto.filtered import FilteredColumn
from cpstats.auto.pvalues import weakest
from cpstats.core.typing import Ints

_MOST_ESTIMATES = 8
_MOST_SWEEPS = 30


def stepwise(evidence: FilteredColumn, bounds: Ints, price: float, has_twin: bool = False) -> Ints:
    """Drop, move and add changes while each earns its price.

    If a twin without the background's free variance is tried too, stop where the two are the same.
    """
    seen: set[bytes] = set()
    while bounds.tobytes() not in seen and len(seen) < _MOST_ESTIMATES:
        seen.add(bounds.tobytes())
        fit, points = evidence.fit(bounds), bounds.tolist()
        if has_twin and fit.noise.is_idle:
            break
        best = functools.cache(functools.partial(evidence.best_change, fit))
        for _ in range(_MOST_SWEEPS):
            before, points = points, _sweep(best, points, price)
            if points == before:
                break
        bounds = np.array(points)
    return bounds


def _sweep(best: Callable[[int, int], tuple[int, float]], points: list[int], price: float) -> list[int]:
    """Drop the weak changes; if there are none, move each; if none moves, add the best further ones."""
    falls = np.array([best(a, b)[1] for a, b in zip(points, points[2:], strict=False)])
    if len(weak := weakest(-falls, -price, len(falls))):
        return list(np.delete(points, weak + 1).tolist())
    moved = points.copy()
    for k in range(1, len(points) - 1):
        moved[k] = best(moved[k - 1], moved[k + 1])[0]
    if moved == points:
        moved += [at for at, fall in (best(a, b) for a, b in pairwise(points)) if fall > price]
    return sorted(moved)
