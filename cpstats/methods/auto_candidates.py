"""The first candidates of the automatic method, from the search that suits the model."""

from itertools import pairwise

import numpy as np

from cpstats._typing import Ints
from cpstats.costs.choose import make_cost
from cpstats.costs.lasso import universal_threshold
from cpstats.inference.evidence import Evidence
from cpstats.inference.level_evidence import LevelEvidence
from cpstats.inference.regression_evidence import RegressionEvidence
from cpstats.methods.dcdp_polish import Polisher
from cpstats.methods.searches import fit_seedbs
from cpstats.search.dynamic import optimal_segmentations

# With this many rows for each column, a scan of the scores finds what a search over lasso fits would.
_AMPLE_ROWS = 100
_FINEST = 1000
_GRID = 32


def first_candidates(evidence: Evidence, min_size: int) -> Ints:
    """Return change points that should include the real ones, among others."""
    if isinstance(evidence, LevelEvidence):
        return evidence.first_candidates(min_size)
    assert isinstance(evidence, RegressionEvidence)
    n, p = evidence.n, evidence.p
    if evidence.regime == "few" or (evidence.regime == "dense" and n >= 30 * p and n * p**2 < 5e7):
        # A bounded number of widths keeps the work linear in n. Later rounds look at the finer ones.
        return fit_seedbs(
            evidence.problem, min_size=max(min_size, n // _FINEST), l1=0.0, decay=0.5, progress=False
        ).changepoints
    if evidence.regime == "sparse" and n < _AMPLE_ROWS * p:
        return _on_a_grid(evidence, min_size)
    return evidence.propose(np.array([0, n]), min_size)


def _on_a_grid(evidence: RegressionEvidence, min_size: int) -> Ints:
    """Run DCDP's divide step on lasso fits, and settle the count by an extended BIC of sparse refits."""
    n, price = evidence.n, 2 * np.log(evidence.p)
    points = np.unique(np.linspace(0, n, max(_GRID, int(np.sqrt(n))) + 1).astype(np.int64))
    cost = make_cost(evidence.problem, l1=universal_threshold(evidence.p))
    path = optimal_segmentations(
        cost.on_grid(points), min_size, max_changes=len(points) // 2, points=points
    ).path
    best, chosen, floor = np.inf, 0, evidence.stretch(0, n).floor
    for count in sorted(path):
        if count > max(chosen + 2 + chosen // 4, 4):
            break
        parts = [evidence.stretch(a, b) for a, b in pairwise([0, *path[count].changepoints, n])]
        rss, used = sum(part.rss for part in parts), sum(len(part.support) for part in parts)
        value = n * np.log(max(rss, floor) / max(n - used, 1)) + price * used / 2 + 2 * np.log(n) * count
        if value < best:
            best, chosen = value, count
    coarse = path[chosen].changepoints.tolist()
    return np.array(
        Polisher(cost, min_size, int(np.diff(points).max())).polish(coarse, coarse), dtype=np.int64
    )
