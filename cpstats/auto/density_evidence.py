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
# One row in this many of each side, the nearest to the split, is in doubt.
_DOUBTFUL = 8


@cache
def _smoother(bandwidth: float) -> Floats:
    """Return a Gaussian kernel between the bins. They lie midway between their ranks and normal scores.

    Ranks alone crowd the tails together, where two laws often differ most.
    """
    shares = (np.arange(_BINS) + 0.5) / _BINS
    places = _BINS * (shares + special.ndtri(shares) / 4) / 2
    return np.asarray(np.exp(-0.5 * (np.subtract.outer(places, places) / bandwidth) ** 2))


def _log_ratios(bins: Ints, sure: tuple[int, int]) -> Floats:
    """Return each row's log ratio of the density before `sure[0]` to that from `sure[1]`, both without it."""
    counts = np.array([np.bincount(side, minlength=_BINS) for side in (bins[: sure[0]], bins[sure[1] :])])
    sizes = counts.sum(axis=1)[:, None, None]
    near = np.stack([counts @ _smoother(width) for width in _BANDWIDTHS], axis=1)
    prior = _PRIOR_ROWS * near.sum(axis=0) / sizes.sum() + 1e-12
    # Sides × bandwidths × bins: log densities, and their ratios to the other side's with a row left out.
    whole = np.log((near + prior) / (sizes + _PRIOR_ROWS))
    ratios = np.log(((near - 1).clip(min=0) + prior) / (sizes - 1 + _PRIOR_ROWS)) - whole[::-1]
    odds = np.log(sizes / sizes[::-1])
    # A law's sharp edge needs a narrow kernel, and its body a wide one.
    losses = (counts[:, None] * np.logaddexp(0, -ratios - odds)).sum(axis=0) @ _smoother(_NEARBY)
    tables = np.array([ratios[0], whole[0] - whole[1], -ratios[1]]) * special.softmax(-losses, axis=0)
    return np.asarray(tables.sum(axis=1)[np.searchsorted(sure, np.arange(len(bins)), side="right"), bins])


class DensityEvidence(ColumnsEvidence):
    """Tests by the means of rank features, and locates by kernel densities of the ranks of `source`."""

    def __init__(self, source: Floats, min_size: int, independent: bool) -> None:
        super().__init__(rank_features(source), min_size, independent, subject="ranks")
        self._ranks = midranks(source)[:, 0]

    def profile(self, bounds: Ints, k: int) -> Floats:
        start, split, stop = bounds[k : k + 3]
        ranks, left, m = self._ranks[start:stop], split - start, stop - start
        bins = np.searchsorted(np.quantile(ranks, np.arange(1, _BINS) / _BINS), ranks)
        # The rows near the split are in doubt, and in the densities they would hold a misplaced change in
        # place. So a first look leaves them out.
        first, last = left - left // _DOUBTFUL, left + (m - left) // _DOUBTFUL
        rough = profile_from_rows(_log_ratios(bins, (first, last)), left)[first : last + 1]
        running = special.softmax(rough).cumsum()
        left = first + int(running.searchsorted(0.5))
        return profile_from_rows(_log_ratios(bins, (left, left)), left)
