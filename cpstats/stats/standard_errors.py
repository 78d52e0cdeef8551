"""Standard errors of least-squares coefficients within one segment, as statsmodels' OLS defines them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from cpstats.core.options import Count, check_choice, check_value
from cpstats.core.typing import Floats

_LEVERAGE_POWER = {"HC0": 0, "HC1": 0, "HC2": 0.5, "HC3": 1, "HAC": 0}


@dataclass(frozen=True)
class CovType:
    """A choice of covariance estimator, with statsmodels' names."""

    name: str = "nonrobust"
    maxlags: int | None = None
    use_correction: bool = False

    @classmethod
    def parse(cls, cov_type: str, cov_kwds: Mapping[str, Any] | None) -> "CovType":
        check_choice("cov_type", cov_type, ("nonrobust", *_LEVERAGE_POWER))
        keywords = check_value("cov_kwds", cov_kwds, dict | None) or {}
        if keywords and cov_type != "HAC":
            raise ValueError(f"cov_kwds applies only to cov_type='HAC'; got cov_type={cov_type!r}.")
        for key in keywords:
            check_choice("key of cov_kwds", key, ("maxlags", "use_correction"))
        return cls(
            cov_type,
            check_value("maxlags", keywords.get("maxlags"), Count | None),
            check_value("use_correction", keywords.get("use_correction", False), bool),
        )

    def standard_errors(self, weights: Floats, resid: Floats, leverage: Floats, rank: int) -> Floats:
        """Return the errors of estimates that are `weights`ᵀ·y.

        `weights` and `resid` have a row for each observation, and their columns broadcast.
        """
        n = len(resid)
        if n <= rank:
            return np.full(max(weights.shape[1], resid.shape[1]), np.nan)
        if self.name == "nonrobust":
            return np.asarray(np.sqrt((weights**2).sum(axis=0) * (resid**2).sum(axis=0) / (n - rank)))
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = weights * resid / ((1 - leverage) ** _LEVERAGE_POWER[self.name])[:, None]
        variance = (scores**2).sum(axis=0)
        if self.name == "HAC":
            lags = int(4 * (n / 100) ** (2 / 9)) if self.maxlags is None else self.maxlags
            for lag in range(1, min(lags, n - 1) + 1):
                variance += 2 * (1 - lag / (lags + 1)) * (scores[lag:] * scores[:-lag]).sum(axis=0)
        if self.name == "HC1" or self.use_correction:
            variance *= n / (n - rank)
        return np.asarray(np.sqrt(variance))

    def pvalues(self, ratio: Floats, df_resid: Floats) -> Floats:
        """Return two-sided p-values: from Student's t if nonrobust, else from the normal law."""
        tail = special.stdtr(df_resid, -abs(ratio)) if self.name == "nonrobust" else special.ndtr(-abs(ratio))
        return np.asarray(2 * tail)

    def quantile(self, alpha: float, df_resid: Floats) -> Floats:
        level = 1 - alpha / 2
        return np.asarray(
            special.stdtrit(df_resid, level) if self.name == "nonrobust" else special.ndtri(level)
        )
