"""Corrections to a contrast's t²: for unequal variances, heavy tails, and estimated noise."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from cpstats.auto import constants
from cpstats.core.problem import windows_of
from cpstats.core.typing import Bools, Floats, Ints


@lru_cache(maxsize=256)
def chi2_quantile(df: float, tail: float) -> float:
    return float(special.chdtri(df, tail))


@dataclass(frozen=True)
class Residuals:
    """The whitened residuals of one segmentation, in sums. A column's variance is at least `floor`.

    Attributes
    ----------
    squares, dfs : segments × columns, the residual sums of squares; segments × 1, their degrees of freedom.
    fourth : each column's mean fourth power, over its squared variance.
    effective : the number of independent columns that would be as informative as these.
    """

    bounds: Ints
    squares: Floats
    dfs: Floats
    fourth: Floats
    floor: Floats
    effective: float = 1.0

    @cached_property
    def df(self) -> float:
        return max(float(self.dfs.sum()), 0.5)

    @cached_property
    def variance(self) -> Floats:
        return np.maximum(self.squares.sum(axis=0) / self.df, self.floor)

    @cached_property
    def noisy(self) -> Bools:
        return self.variance > self.floor

    @cached_property
    def _kurtosis(self) -> Floats | None:
        """Each column's excess kurtosis beyond chance; None if no column has any."""
        excess, error = (self.fourth - 3) * self.noisy, math.sqrt(24 / self.df) * constants.CHANCE_MARGIN
        shared = excess.sum() / len(excess) - error / math.sqrt(self.effective)
        kurtosis = np.maximum(excess - error, max(shared, 0.0))
        return kurtosis if np.count_nonzero(kurtosis) else None

    @cached_property
    def _heteroscedastic(self) -> Bools:
        """Which columns' variances differ among the segments by Bartlett's test, alone or taken together."""
        dfs, count = self.dfs, int(np.count_nonzero(self.dfs > 0)) - 1
        if count < 1:
            return np.zeros(len(self.variance), bool)
        ratios = np.maximum(self.squares / np.maximum(dfs, 1e-9) / self.variance, 1e-9)
        statistic = (dfs * (ratios - 1 - np.log(ratios)) * dfs / (dfs + 1 / 3)).sum(axis=0) * self.noisy
        together = statistic.sum() / len(statistic) * self.effective > chi2_quantile(
            count * self.effective, constants.LEVEL
        )
        return (together | (statistic > chi2_quantile(count, constants.LEVEL / len(statistic)))) & self.noisy

    @cached_property
    def _running(self) -> list[Floats]:
        return [
            np.cumsum(np.vstack([0 * v[:1], v]), axis=0) for v in (self.squares / self.variance, self.dfs)
        ]

    @cached_property
    def at_changes(self) -> Floats:
        """Changes × columns: the noise variance for each change's contrast between its neighbours."""
        return self.local(windows_of(self.bounds))[0]

    def divisor(self, start: int, split: int, stop: int) -> Floats:
        """Return each column's noise variance for one contrast."""
        k = self.bounds.searchsorted(start)
        if self.bounds[k : k + 3].tolist() == [start, split, stop]:
            return np.asarray(self.at_changes[k])
        return np.asarray(self.local(np.array([[start, split, stop]]))[0][0])

    def local(self, windows: Ints) -> tuple[Floats, Floats]:
        """Return windows × columns: a contrast's noise variance, and one over its degrees of freedom."""
        if not np.count_nonzero(self._heteroscedastic):
            out = np.empty((2, len(windows), len(self.variance)))
            out[0], out[1] = self.variance, 1 / self.df
            return out[0], out[1]
        at, prior = np.searchsorted(self.bounds, windows), constants.PRIOR_DF
        squares, dfs = self._running
        variances, freedoms = [], []
        for side in (0, 1):
            own, df = (v[at[:, side + 1]] - v[at[:, side]] for v in (squares, dfs))
            # The other columns reveal a volatility that they share, even in a few rows.
            others = self.effective - 1
            shared = (others * own[:, self.noisy].mean(axis=1, keepdims=True) + prior) / (others * df + prior)
            variances.append((own + prior * shared) / (df + prior))
            freedoms.append(df + prior)
        left = ((windows[:, 1] - windows[:, 0]) / (windows[:, 2] - windows[:, 0]))[:, None]
        a, b = (1 - left) * variances[0], left * variances[1]
        # Welch's variance guards against a noisy short side, and the pooled one against a quiet one.
        ratio = np.maximum(a + b, left * variances[0] + (1 - left) * variances[1])
        inverse_df = np.maximum((a**2 / freedoms[0] + b**2 / freedoms[1]) / (a + b) ** 2, 1 / self.df)
        return self.variance * np.where(self._heteroscedastic, ratio, 1.0), np.where(
            self._heteroscedastic, inverse_df, 1 / self.df
        )

    def kurtosis_corrected(self, squares: Floats, steps: Floats) -> Floats:
        """Return the t² that would be as rare under Gaussian noise.

        A contrast rests on about 1 / 2δ shocks, for δ in `steps`, and keeps that share κ of their excess
        kurtosis. The map agrees with Edgeworth's t² − κt⁴ / 12 near the centre, and has an exponential tail.
        """
        if self._kurtosis is None:
            return squares
        kurtosis = self._kurtosis * np.minimum(2 * steps, 1.0)
        return np.asarray(2 * squares / (1 + np.sqrt(1 + kurtosis * squares / 3)))

    def satterthwaite_df(self, inverse_df: Floats, log_variance_error: Floats) -> Floats:
        """Return the degrees of freedom ν of a contrast's variance, given a further error in its log.

        The errors add on the log scale, where a χ²(ν) has a variance near 2 / (ν − 1).
        """
        spare = np.maximum(1 - inverse_df, 0.0)
        df = 1 + spare / (inverse_df + spare * log_variance_error / 2)
        return np.asarray(np.maximum(df, min(constants.FEWEST_DF, self.df)))
