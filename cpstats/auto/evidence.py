"""The evidence for a change, corrected for the search that found it.

A change is judged by a two-sample test between the segments on its two sides. That p-value is then
multiplied by the number of places and widths at which noise could have produced as large a contrast.
"""

import numpy as np

from cpstats.core.evidence import Evidence
from cpstats.core.typing import Floats, Ints

# Makes `corrected` hold its level on pure noise of any length: benchmarks/defaults.py measures that.
_LOOKS = 0.7
# The log of a corrected p-value that no better placement would save.
HOPELESS = 1.5
# Residuals with a higher autocorrelation draw a warning.
PERSISTENT = 0.9


class TwoSampleEvidence(Evidence):
    """Evidence whose p-values are those of `two_sample`, corrected for the search."""

    def log_pvalues(self, bounds: Ints) -> Floats:
        return corrected(self.two_sample(bounds), bounds, self.n) if len(bounds) > 2 else np.empty(0)


def corrected(log_p: Floats, bounds: Ints, n: int) -> Floats:
    """Return log(p × looks), which may exceed 0.

    A contrast of a rows with b rows has the effective size h = ab / (a + b), and the series has room
    for r = n / h of them. Within that room the contrast is renewed about x = −2 log p times, but at
    most once a row. The factor log² r shares the level among the widths.
    """
    sizes = np.diff(bounds).astype(float)
    effective = sizes[:-1] * sizes[1:] / (sizes[:-1] + sizes[1:])
    room = n / effective
    renewals = -2 * effective * np.expm1(np.minimum(log_p, -1.0) / effective)
    return np.asarray(log_p + np.log(_LOOKS * renewals * room * np.log(room) ** 2))


def spaced(bounds: Ints, more: Ints, min_size: int) -> Ints:
    """Add to `bounds` those of `more` that are at least `min_size` from all of them."""
    above = np.searchsorted(bounds, more)
    return np.union1d(bounds, more[np.minimum(bounds[above] - more, more - bounds[above - 1]) >= min_size])


def weakest(log_p: Floats, limit: float, most: int) -> Ints:
    """Return up to `most` changes above `limit`, each weaker than both of its neighbours."""
    padded = np.concatenate([[-np.inf], log_p, [-np.inf]])
    weak = np.flatnonzero((log_p > limit) & (log_p >= padded[:-2]) & (log_p > padded[2:]))
    return weak[np.argsort(-log_p[weak], kind="stable")[:most]]


def prune(evidence: Evidence, bounds: Ints, alpha: float) -> dict[int, float]:
    """Drop the weakest changes, testing the rest anew each time, until all pass `alpha`.

    Return each change's log p-value: at the end, or when it was dropped.
    """
    found: dict[int, float] = {}
    while True:
        log_p = evidence.log_pvalues(bounds)
        found.update(zip(bounds[1:-1].tolist(), log_p.tolist(), strict=True))
        weak = weakest(log_p, np.log(alpha), (len(log_p) + 2) // 3)
        if len(weak) == 0:
            return found
        bounds = np.delete(bounds, weak + 1)
