"""The first candidates of the automatic method, from the search that suits the model."""

import numpy as np

from cpstats._typing import Ints
from cpstats.inference.evidence import Evidence
from cpstats.inference.level_evidence import LevelEvidence
from cpstats.inference.regression_evidence import RegressionEvidence
from cpstats.methods.dcdp import fit_dcdp
from cpstats.methods.searches import fit_seedbs

# With this many rows for each column, a scan of the scores finds what a search over lasso fits would.
_AMPLE_ROWS = 100


def spaced(bounds: Ints, more: Ints, min_size: int) -> Ints:
    """Add to `bounds` those of `more` that are at least `min_size` from all of them."""
    above = np.searchsorted(bounds, more)
    return np.union1d(bounds, more[np.minimum(bounds[above] - more, more - bounds[above - 1]) >= min_size])


def first_candidates(evidence: Evidence, min_size: int) -> Ints:
    """Return change points that should include the real ones, among others."""
    if isinstance(evidence, LevelEvidence):
        return evidence.first_candidates(min_size)
    assert isinstance(evidence, RegressionEvidence)
    if evidence.regime == "few":
        return fit_seedbs(evidence.problem, min_size=min_size, l1=0.0, decay=0.5, progress=False).changepoints
    if evidence.regime == "sparse" and evidence.n < _AMPLE_ROWS * evidence.p:
        solution = fit_dcdp(evidence.problem, min_size=min_size, progress=False)
        return solution.path.get(len(solution.changepoints) + 1, solution).changepoints
    return evidence.propose(np.array([0, evidence.n]), min_size)
