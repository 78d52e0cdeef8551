"""The intervals that a binary segmentation looks in, one (start, stop) a row."""

import math

import numpy as np

from cpstats.core.limits import require_memory
from cpstats.core.typing import Ints


def no_intervals() -> Ints:
    """Plain binary segmentation looks only in the segments themselves."""
    return np.empty((0, 2), np.int64)


def wild_intervals(n: int, min_size: int, count: int, seed: int) -> Ints:
    """Draw `count` intervals uniformly from those long enough to split (Fryzlewicz 2014)."""
    if n < 2 * min_size:
        return no_intervals()
    require_memory(100.0 * count, f"n_intervals={count:,}", "Lower it.")
    rng = np.random.default_rng(seed)
    # Two distinct marks among the spare rows give every admissible interval the same chance.
    marks = n - 2 * min_size + 2
    first = rng.integers(marks, size=count)
    second = (first + rng.integers(1, marks, size=count)) % marks
    return _distinct(np.minimum(first, second), np.maximum(first, second) - 1 + 2 * min_size, n)


def random_intervals(n: int, count: int, seed: int) -> Ints:
    """Return `count` uniform draws from {(a, b] : 0 ≤ a < b ≤ n}, narrowest first."""
    rng = np.random.default_rng(seed)
    first, second = rng.integers(0, n + 1, count), rng.integers(0, n, count)
    ends = np.sort(np.column_stack([first, second + (second >= first)]), axis=1)
    return ends[np.argsort(ends[:, 1] - ends[:, 0], kind="stable")]


def seeded_intervals(n: int, min_size: int, decay: float = 2**-0.5) -> Ints:
    """Return the seeded intervals of Kovács et al. (2023) that are long enough to split.

    Layer k has 2⌈decay⁻ᵏ⌉ − 1 evenly shifted intervals of length n·decayᵏ.
    """
    if n < 2 * min_size:
        return no_intervals()
    require_memory(100.0 * n / min_size / (1 - decay), f"decay={decay} on {n:,} rows", "Lower decay.")
    layers = math.floor(math.log(2 * min_size / n) / math.log(decay) + 1e-9) + 1
    shares = decay ** np.arange(layers)
    counts = 2 * np.ceil(1 / shares - 1e-9).astype(np.int64) - 1
    places = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    left = places * np.repeat(n * (1 - shares) / np.maximum(counts - 1, 1), counts)
    starts = np.floor(left + 1e-6).astype(np.int64)
    stops = np.minimum(np.ceil(left + np.repeat(n * shares, counts) - 1e-6), n).astype(np.int64)
    long_enough = stops - starts >= 2 * min_size
    return _distinct(starts[long_enough], stops[long_enough], n)


def _distinct(starts: Ints, stops: Ints, n: int) -> Ints:
    keys = np.sort(starts * (n + 1) + stops)
    return np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], n + 1))
