"""Tests terms added to a regression, each along its own orthogonal direction and with its own variance.

A direction's variance allows for unequal and autocorrelated errors. Both allowances are estimates,
and their uncertainty lowers the direction's degrees of freedom.
"""

import numpy as np

from cpstats.auto import constants
from cpstats.core.typing import Floats
from cpstats.solvers.subsets import residual
from cpstats.stats.tails import squared_normal_score


class NullFit:
    """The fit of `y` on an orthonormal `basis`. Residual sums of squares below `floor` are rounding."""

    def __init__(self, y: Floats, basis: Floats, floor: float, independent: bool) -> None:
        self.basis, self.floor, self.independent = basis, floor, independent
        self.m, self.df = len(y), len(y) - basis.shape[1]
        self.resid = residual(basis, y)
        self._leverage = np.einsum("ij,ij->i", basis, basis)
        self._lag_products = float(np.einsum("ij,ij->", basis[1:], basis[:-1]))

    def squares(self, directions: Floats) -> Floats:
        """Return the squared normal score of each of some further orthonormal directions, added in turn."""
        count = directions.shape[1]
        along = self.resid @ directions
        resid = self.resid - directions @ along
        rss, df = max(float(resid @ resid), self.floor), self.df - count
        if df < 1 or count == 0:
            return np.zeros(count)
        remaining = rss + np.concatenate([np.cumsum(along[:0:-1] ** 2)[::-1], [0.0]])
        dfs = df + np.arange(count - 1, -1, -1.0)
        t_squared, inverse_df = along**2 / remaining * dfs, 1 / dfs
        if rss > self.floor:
            inflation, uncertainty = self._heteroscedasticity(directions, resid**2 * df / rss)
            t_squared, inverse_df = t_squared / inflation, np.maximum(inverse_df, uncertainty)
            if not self.independent:
                inflation, uncertainty = self._autocorrelation(directions, resid, df)
                t_squared, inverse_df = t_squared / inflation, inverse_df + uncertainty
        return squared_normal_score(
            t_squared, np.maximum(1 / inverse_df, np.minimum(dfs, constants.FEWEST_DF))
        )

    def _heteroscedasticity(self, directions: Floats, squares: Floats) -> tuple[Floats, Floats]:
        """Return each direction's variance relative to the overall one (HC2, shrunk), and 1 / df."""
        weights = directions**2
        spare = 1 - self._leverage - weights.sum(axis=1)
        squares = np.where(spare > 1e-6, squares / spare.clip(min=1e-6), 1.0)
        # The evener the residuals, the more weight their overall variance gets against a direction's own.
        extra = float(squares @ squares) * self.m / squares.sum() ** 2 / 3 - 1
        prior = 2 / (max(extra, 0.0) + np.sqrt(0.3 / self.m))
        own = 1 / np.einsum("ij,ij->j", weights, weights)
        return np.maximum((own * (squares @ weights) + prior) / (own + prior), 1.0), 1 / (own + prior)

    def _autocorrelation(self, directions: Floats, resid: Floats, df: int) -> tuple[Floats, Floats]:
        """Return each direction's variance inflation under AR(1) errors, and its share of 1 / df."""
        lagged = np.einsum("ij,ij->j", directions[1:], directions[:-1])
        fitted = self._lag_products + float(lagged.sum() + max(lagged.max(), 0))
        # Smooth regressors absorb smooth noise, and any regressor dilutes it: both are put back.
        damping = max((df - 2 * max(fitted, 0.0) - 2) / self.m, 0.3)
        rho = float(resid[1:] @ resid[:-1] / (resid @ resid))
        phi = min(max((rho + fitted / df) / damping, 0.0), 1 - 1 / self.m)
        product = np.maximum(phi * lagged, 0.0)
        slope = 2 * lagged.clip(min=0) / (1 - product**2)
        return (1 + product) / (1 - product), max(1 - phi**2, 4 / self.m) / self.m / damping * slope**2 / 2
