"""One segmentation of a response: its noise by restricted maximum likelihood, and its whitened residuals."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cpstats.auto import constants
from cpstats.auto.allowances import Residuals
from cpstats.auto.backgrounds import Background
from cpstats.auto.noise import NoiseEstimate, estimate_noise
from cpstats.auto.rows import LONG
from cpstats.auto.whitening import NOTHING_OUTSIDE, ArmaWhitener, Whitener, Window
from cpstats.core.typing import Floats, Ints
from cpstats.stats import state_space

_PILOT_PARTS = 10


def noise_of(
    model: Whitener, background: Background, independent: bool, bounds: Ints, start: NoiseEstimate | None
) -> NoiseEstimate:
    """Return the noise that maximises the restricted likelihood, searching from `start`."""
    rows, likelihood = model.rows, model.likelihood(bounds)
    n, floor, least = len(rows.y), rows.floor, rows.least_variance

    if start is None and n >= LONG and background.shock is not None and not background.is_pure:
        start = _pilot(model, background, independent, bounds)

    def evaluate(theta: Floats) -> tuple[float, float]:
        log_det, rss, rank = likelihood(theta)
        df = max(n - rank - rows.absorbed, 0.5)
        variance = max(rss / df, floor)
        if rss < df * least:
            return df * math.log(least) + rss / least + log_det, variance
        return df * (math.log(variance) + 1) + log_det, variance

    df, span = n - model.p * (len(bounds) - 1) - len(rows.fixed), float(rows.times[-1] - rows.times[0] + 1)
    return estimate_noise(evaluate, background, independent, df, span, start)


def _pilot(model: Whitener, background: Background, independent: bool, bounds: Ints) -> NoiseEstimate | None:
    """Return the noise of the first rows, as a start for all of them; None if they show no background."""
    m = len(model.rows.y) // _PILOT_PARTS
    first = model.first(m)
    noise = noise_of(first, background, independent, np.append(bounds[bounds < m], m), None)
    return None if noise.is_idle else noise


@dataclass(frozen=True)
class FilteredFit:
    """The fit with changes at `bounds`. Most are only compared, and so never need their residuals.

    If the noise was estimated with other changes, `held` is that fit.
    """

    model: Whitener
    bounds: Ints
    noise: NoiseEstimate
    held: "FilteredFit | None"

    @property
    def variance(self) -> float:
        return float(self.residuals.variance[0]) if self.held else self.noise.variance

    @cached_property
    def _whitened(self) -> tuple[Floats, Floats, Floats]:
        """`white`, `resid`, and each segment's degrees of freedom."""
        model, p, rows = self.model, self.model.p, self.model.rows
        white, ranks = model.segments(self.noise.theta, self.bounds, model.series, p)
        net = white[p:].copy()
        rank = state_space.orthogonalise(white, p, len(white) - 1, 0, len(rows.y))[1] + rows.absorbed
        dfs = self.bounds[1:] - self.bounds[:-1] - ranks
        total = int(dfs.sum())
        return (
            net,
            white[-1].copy() if len(rows.fixed) else net[0],
            dfs * (max(total - rank, 0) / max(total, 1)),
        )

    @property
    def white(self) -> Floats:
        """The whitened fixed regressors and response, net of the moving regressors."""
        return self._whitened[0]

    @property
    def resid(self) -> Floats:
        return self._whitened[1]

    @cached_property
    def residuals(self) -> Residuals:
        if self.held and isinstance(self.model, ArmaWhitener) and self.bounds[-1] >= LONG:
            # A few changes hardly move the kurtosis of so many rows, and the rest needs no residuals.
            sums, dfs = self.model.squares(self.noise.theta, self.bounds), np.diff(self.bounds) - self.model.p
            return replace(
                self.held.residuals, bounds=self.bounds, squares=sums[:, None], dfs=dfs.clip(0)[:, None] * 1.0
            )
        (_, resid, dfs), n = self._whitened, int(self.bounds[-1])
        squares = resid * resid
        sums = np.add.reduceat(squares, self.bounds[:-1])
        # A jump that is still to be found must not pass for a heavy tail, and so hide itself.
        total = float(sums.sum())
        np.minimum(squares, constants.outlier_limit(n) * total / n, out=squares)
        fourth = np.array([squares @ squares * n / max(total**2, 1e-300)])
        return Residuals(self.bounds, sums[:, None], dfs[:, None], fourth, np.array([self.model.rows.floor]))

    @cached_property
    def inflation(self) -> Floats:
        """Each view's variance over what equal variances imply, where White's test sees more."""
        rows, p, n = self.model.rows, self.model.p, int(self.bounds[-1])
        if p == 1 + np.count_nonzero(self.model.hinged) and rows.has_level:
            return np.ones(p + (p > 1))
        (weights, spread), squares = rows.leverages, self.resid**2
        squares /= max(squares.sum() / n, 1e-300)
        ratios, errors = weights @ squares, np.sqrt(max(float(squares @ squares) / n - 1, 0.0) * spread)
        ratios[ratios <= 1 + constants.CHANCE_MARGIN * errors] = 1.0
        return np.append(ratios, ratios.sum() / p)[: p + (p > 1)]

    @cached_property
    def _gram(self) -> Floats:
        return np.asarray(self.white @ self.white.T)

    def window(self, start: int, stop: int) -> Window:
        return Window(
            start, stop, self.outside(start, stop) if len(self.model.rows.fixed) else NOTHING_OUTSIDE
        )

    def outside(self, start: int, stop: int) -> Floats:
        """Return a few rows of the `white` series, with the same inner products as all outside a window."""
        inside = self.white[:, start:stop]
        gram = self._gram - inside @ inside.T
        # The difference loses digits where the window holds most of a series.
        if (2 * gram.diagonal() < self._gram.diagonal()).any():
            before, after = self.white[:, :start], self.white[:, stop:]
            gram = before @ before.T + after @ after.T
        values, vectors = np.linalg.eigh(gram)
        return np.asarray(vectors * np.sqrt(np.maximum(values, 0.0)))
