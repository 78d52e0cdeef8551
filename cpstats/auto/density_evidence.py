"""Places a change in the distribution of one column by the ratio of the two sides' densities."""

from functools import cache

import numpy as np
from scipy import special

from cpstats.auto.columns import ColumnsEvidence
from cpstats.auto.features import midranks, rank_features
from cpstats.auto.row_profile import profile_from_rows
from cpstats.core.typing import Floats, Ints

_BINS = 96
_BANDWIDTHS = (1.5, 3.0, 6.0, 12.0, 24.0)
# Each bin weighs the bandwidths by how well they tell the two sides apart within about this many bins.
_NEARBY = 12.0
# Each side's density is drawn towards that of both by this many rows, so that none is ever zero.
_PRIOR_ROWS = 5.0


@cache
def _smoother(bandwidth: float) -> Floats:
    """Return a Gaussian kernel between the bins. They lie midway between their ranks and normal scores.

    Ranks alone crowd the tails together, where two laws often differ most.
    """
    shares = (np.arange(_BINS) + 0.5) / _BINS
    places = _BINS * (shares + special.ndtri(shares) / 4) / 2
    return np.asarray(np.exp(-0.5 * (np.subtract.outer(places, places) / bandwidth) ** 2))


class DensityEvidence(ColumnsEvidence):
    """Tests by the means of rank features, and locates by kernel densities of the ranks of `source`."""

    def __init__(self, source: Floats, min_size: int, independent: bool) -> None:
        super().__init__(rank_features(source), min_size, independent, subject="ranks")
        self._ranks = midranks(source)[:, 0]

    def profile(self, bounds: Ints, k: int) -> Floats:
        start, split, stop = bounds[k : k + 3]
        ranks, left, m = self._ranks[start:stop], split - start, stop - start
        bins = np.searchsorted(np.quantile(ranks, np.arange(1, _BINS) / _BINS), ranks)
        counts = np.array([np.bincount(side, minlength=_BINS) for side in (bins[:left], bins[left:])])
        sizes = counts.sum(axis=1)[:, None, None]
        near = np.stack([counts @ _smoother(width) for width in _BANDWIDTHS], axis=1)
        prior = _PRIOR_ROWS * near.sum(axis=0) / m + 1e-12
        # Sides × bandwidths × bins: the log ratio of own density to the other's, with the row left out.
        own = (near - 1).clip(min=0) + prior
        ratios = (
            np.log(own / (sizes - 1 + _PRIOR_ROWS)) - np.log((near + prior) / (sizes + _PRIOR_ROWS))[::-1]
        )
        odds = np.log(sizes / sizes[::-1])
        # A law's sharp edge needs a narrow kernel, and its body a wide one.
        losses = (counts[:, None] * np.logaddexp(0, -ratios - odds)).sum(axis=0) @ _smoother(_NEARBY)
        on_left, on_right = (special.softmax(-losses, axis=0) * ratios).sum(axis=1)
        return profile_from_rows(np.concatenate([on_left[bins[:left]], -on_right[bins[left:]]]), left)
