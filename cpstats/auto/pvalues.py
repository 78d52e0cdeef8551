"""A change's p-value, allowing for the search that found it.

A change is tested on the rows between its neighbours. Each of the series' n positions gets an equal share of
the level, and pays for the rate at which the statistic crosses a threshold there. Two neighbours that stand
only because of each other, as the ends of a pulse do, must also pass a scan over both dates.
"""

import numpy as np

from cpstats.auto import constants
from cpstats.core.evidence import Contrasts, Evidence
from cpstats.core.problem import windows_of
from cpstats.core.typing import Floats, Ints
from cpstats.stats.crossing import rough_rate


def spaced(bounds: Ints, more: Ints, min_size: int) -> Ints:
    """Add to `bounds` those of `more` that are at least `min_size` from all of them."""
    above = np.searchsorted(bounds, more)
    return np.union1d(bounds, more[np.minimum(bounds[above] - more, more - bounds[above - 1]) >= min_size])


def scan_log_p(tests: Contrasts, windows: Ints, n: int) -> Floats:
    """Return the log p-value of one change anywhere, which may exceed 0."""
    looks = n * (tests.rates + 1 / (windows[:, 2] - windows[:, 0]))
    return np.asarray(tests.log_p + np.log(looks / (1 - constants.PAIR_SHARE)))


def _as_a_pair(log_p: Floats, tests: Contrasts, first: Ints, bounds: Ints) -> Floats:
    """Return the log p-value of two changes anywhere, from the sum of their sequential log p-values."""
    widths, n = bounds[first + 2] - bounds[first + 1], bounds[first + 3] - bounds[first]
    log_p = np.minimum(log_p, -1.0)
    log_p += np.log1p(-log_p)  # Fisher's combination of two
    ends = rough_rate(-2 * log_p, tests.steps[first]) * rough_rate(-2 * log_p, tests.steps[first + 1])
    # Widths share the level as 1 / (width · log n), which sums to under one.
    return np.asarray(log_p + np.log(np.maximum(n * ends * widths * np.log(n), 1.0) / constants.PAIR_SHARE))


def log_pvalues(evidence: Evidence, bounds: Ints, limit: float | None = None) -> Floats:
    """Return each change's log p-value, which may exceed 0.

    A search gives its `limit`. A value is then exact only so far as to say which changes fail it.
    """
    if len(bounds) == 2:
        return np.empty(0)
    n, windows = evidence.n, windows_of(bounds)
    tests = evidence.contrasts(bounds, windows)
    single = scan_log_p(tests, windows, n)
    if len(single) == 1 or (limit is not None and single.max() > limit):
        return single
    first = np.arange(len(single) - 1)
    at_most = _as_a_pair(np.minimum(tests.log_p[:-1], tests.log_p[1:]), tests, first, bounds)
    first = first[at_most > (np.minimum(single[:-1], single[1:]) if limit is None else limit)]
    if len(first) == 0:
        return single
    # Each of the two in the window that the other's removal would give it.
    merged = np.concatenate([bounds[first[:, None] + places] for places in ([0, 1, 3], [0, 2, 3])])
    alone = evidence.contrasts(bounds, merged)
    sequential = (alone.log_p.reshape(2, -1) + tests.log_p[[first + 1, first]]).min(axis=0)
    pair = np.minimum(
        _as_a_pair(sequential, tests, first, bounds),
        scan_log_p(alone, merged, n).reshape(2, -1).min(axis=0),
    )
    for side in (first, first + 1):
        single[side] = np.maximum(single[side], pair)
    return single


def weakest(log_p: Floats, limit: float, most: int) -> Ints:
    """Return up to `most` changes above `limit`, each weaker than both of its neighbours."""
    if not np.count_nonzero(log_p > limit):
        return np.empty(0, np.int64)
    padded = np.concatenate([[-np.inf], log_p, [-np.inf]])
    weak = np.flatnonzero((log_p > limit) & (log_p >= padded[:-2]) & (log_p > padded[2:]))
    return weak[np.argsort(-log_p[weak], kind="stable")[:most]]


def scattered(log_p: Floats, limit: float) -> Ints:
    """Return changes above `limit`, the weakest first, passing over the neighbours of those returned."""
    chosen: list[int] = []
    spared: set[int] = set()
    for k in np.argsort(-log_p, kind="stable")[: np.count_nonzero(log_p > limit)].tolist():
        if k not in spared:
            chosen.append(k)
            spared.update((k - 1, k + 1))
    return np.array(chosen, np.int64)


def pruned(evidence: Evidence, bounds: Ints, alpha: float) -> Ints:
    """Drop the weakest changes until all pass `alpha` where they stand."""
    limit = np.log(alpha)
    while len(weak := weakest(log_pvalues(evidence, bounds, limit), limit, len(bounds) // 3)):
        bounds = np.delete(bounds, weak + 1)
    return bounds


def pruned_log_pvalues(evidence: Evidence, bounds: Ints, alpha: float) -> Floats:
    """Drop the weakest changes, testing the rest anew each time, until all pass `alpha`.

    Return each change's log p-value: at the end, or when it was dropped.
    """
    points, found = bounds[1:-1], np.zeros(len(bounds) - 2)
    while True:
        found[np.searchsorted(points, bounds[1:-1])] = log_p = log_pvalues(evidence, bounds)
        weak = weakest(log_p, np.log(alpha), (len(log_p) + 2) // 3)
        if len(weak) == 0:
            return found
        bounds = np.delete(bounds, weak + 1)
