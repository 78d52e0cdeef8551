"""Places a change in the distribution of one column by the ratio of the two sides' densities."""

import numpy as np

from cpstats.auto.columns import ColumnsEvidence
from cpstats.auto.features import midranks, rank_features
from cpstats.auto.row_profile import profile_from_rows
from cpstats.core.typing import Floats, Ints

_BINS = 96
_BANDWIDTHS = (1.5, 3.0, 6.0, 12.0, 24.0)
# Each side's density is drawn towards that of both by this many rows, so that none is ever zero.
_PRIOR_ROWS = 12.0


def _smoothers() -> Floats:
    apart = np.subtract.outer(np.arange(_BINS), np.arange(_BINS))
    return np.exp(-0.5 * (apart / np.array(_BANDWIDTHS)[:, None, None]) ** 2)


class DensityEvidence(ColumnsEvidence):
    """Tests by the means of rank features, and locates by kernel densities of the ranks of `source`."""

    def __init__(self, source: Floats, min_size: int, independent: bool) -> None:
        super().__init__(rank_features(source), min_size, independent, subject="ranks")
        self._ranks, self._kernels = midranks(source)[:, 0], _smoothers()

    def profile(self, bounds: Ints, k: int) -> Floats:
        start, split, stop = bounds[k : k + 3]
        ranks, left, m = self._ranks[start:stop], split - start, stop - start
        bins = np.searchsorted(np.quantile(ranks, np.arange(1, _BINS) / _BINS), ranks)
        counts = np.array([np.bincount(side, minlength=_BINS) for side in (bins[:left], bins[left:])])
        sizes = counts.sum(axis=1)[:, None, None]
        near = (self._kernels @ counts.T).transpose(2, 0, 1)
        prior = _PRIOR_ROWS * near.sum(axis=0) / m + 1e-12
        # Sides × bandwidths × bins: the log ratio of own density to the other's, with the row left out.
        own = (near - 1).clip(min=0) + prior
        ratios = (
            np.log(own / (sizes - 1 + _PRIOR_ROWS)) - np.log((near + prior) / (sizes + _PRIOR_ROWS))[::-1]
        )
        odds = np.log(sizes / sizes[::-1])
        best = int((counts[:, None] * np.logaddexp(0, -ratios - odds)).sum(axis=(0, 2)).argmin())
        return profile_from_rows(
            np.concatenate([ratios[0, best, bins[:left]], -ratios[1, best, bins[left:]]]), left
        )
