"""The response of a generalised linear model: its distribution, link, deviance and likelihood."""

import copy
import math
from typing import Any

import numpy as np
from scipy import special

from cpstats.core.options import check_choice
from cpstats.core.typing import Floats
from cpstats.stats.joint_model import Response

# The likelihoods that costs/deviance.py compiles: each has the log link, but the binomial's is the logit.
POISSON, BINOMIAL, NEGATIVE_BINOMIAL, GAMMA = range(4)
# Each name's class in statsmodels, its link here, and its likelihood in the kernel.
_NAMED = {
    "poisson": ("Poisson", "Log", POISSON),
    "binomial": ("Binomial", "Logit", BINOMIAL),
    "negative-binomial": ("NegativeBinomial", "Log", NEGATIVE_BINOMIAL),
    "gamma": ("Gamma", "Log", GAMMA),
}
_DISCRETE = ("poisson", "binomial", "negative-binomial")
# A mean is kept this far inside its range, where the weights stay finite.
_EDGE = 1e-15
_START_EDGE = 1e-3


class GLMResponse(Response):
    """A statsmodels family and link. With `estimates_alpha`, a negative binomial's α is not the user's."""

    is_linear = False

    def __init__(self, given: Any) -> None:
        from statsmodels.genmod import families

        self.estimates_alpha = isinstance(given, str) and given == "negative-binomial"
        if isinstance(given, type) and issubclass(given, families.Family):
            given = given()
        if not isinstance(given, families.Family):
            check_choice("family", given, _NAMED)
            name, link, _ = _NAMED[given]
            given = getattr(families, name)(
                getattr(families.links, link)(), **{"alpha": 1.0} if self.estimates_alpha else {}
            )
        self.family = copy.deepcopy(given)
        known = (key for key, (name, _, _) in _NAMED.items() if isinstance(given, getattr(families, name)))
        self.name = next(known, type(given).__name__.lower())
        self.link_name = type(given.link).__name__.lower()
        self.is_discrete = self.name in _DISCRETE
        self.kind = (
            _NAMED[self.name][2]
            if self.name in _NAMED and self.link_name == _NAMED[self.name][1].lower()
            else None
        )
        self.range = (-np.inf if self.name == "gaussian" else 0.0, 1.0 if self.name == "binomial" else np.inf)

    @property
    def alpha(self) -> float:
        return float(getattr(self.family, "alpha", 0.0))

    def with_alpha(self, alpha: float) -> "GLMResponse":
        other = copy.copy(self)
        other.family = type(self.family)(self.family.link, alpha=alpha)
        return other

    def mean(self, eta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(self.family.link.inverse(eta), float)

    def link(self, mean: Floats) -> Floats:
        return np.asarray(self.family.link(mean), float)

    def _inside(self, mean: Floats) -> Floats:
        return mean.clip(self.range[0] + (_EDGE if self.is_discrete else 1e-300), self.range[1] - _EDGE)

    def start(self, y: Floats, weights: Floats, offset: Floats) -> Floats:
        """Return the link of the point halfway from each response to the overall mean, at its own offset."""
        mean: Floats = np.full(len(y), np.average(y, weights=weights))
        mean = mean.clip(_START_EDGE, self.range[1] - _START_EDGE) if self.is_discrete else mean
        if self.link_name in ("log", "logit"):
            mean = self.mean(self.link(mean) + offset - special.logsumexp(offset) + math.log(len(y)))
        return self.link(self._inside((y + mean) / 2))

    def _slope(self, mean: Floats) -> Floats:
        """Return dη/dμ. statsmodels' own clips the mean, which a response in small units does not bear."""
        return 1 / mean if self.link_name == "log" else np.asarray(self.family.link.deriv(mean), float)

    def working(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        mean = self._inside(self.mean(eta))
        slope = self._slope(mean)
        return (y - mean) * slope, 1 / (slope**2 * self.family.variance(mean))

    def deviances(self, y: Floats, mean: Floats) -> Floats:
        inside, y = self._inside(mean), y.clip(*self.range)
        with np.errstate(all="ignore"):
            if self.name == "binomial":
                half = special.rel_entr(y, inside) + special.rel_entr(1 - y, 1 - inside)
            elif self.name == "poisson":
                half = special.kl_div(y, inside)
            elif self.name == "negative-binomial":
                size = 1 / self.alpha
                half = special.rel_entr(y, inside) - (y + size) * np.log1p((y - inside) / (inside + size))
            elif self.name == "gamma":
                half = y / inside - 1 - np.log(y / inside)
            else:
                half = self.family.resid_dev(y, inside) ** 2 / 2
        possible = (mean >= self.range[0]) & (mean <= self.range[1]) & ~np.isnan(half)
        return np.where(possible, 2 * half, np.inf)

    def stepped(self, eta: Floats, step: Floats) -> Floats:
        mean, (low, high) = self._inside(self.mean(eta)), self.range
        # A tangent can leave the range, so one step goes at most nine tenths of the way to its edge.
        return self.link(
            (mean + step / self._slope(mean)).clip(0.1 * mean + 0.9 * low, 0.1 * mean + 0.9 * high)
        )

    def with_prior_rows(self, y: Floats, weights: Floats, leverage: Floats) -> tuple[Floats, Floats]:
        more = weights + leverage * (self.name == "binomial")
        return (y * weights + leverage / 2) / more, more

    def log_likelihood(self, y: Floats, mean: Floats, weights: Floats, dispersion: float) -> float:
        mean = self._inside(mean)
        if not dispersion > 0:
            return np.inf
        if self.name != "binomial":
            return float(self.family.loglike(y, mean, var_weights=weights, scale=dispersion))
        hits, misses = weights * y, weights * (1 - y)
        ways = special.gammaln(weights + 1) - special.gammaln(hits + 1) - special.gammaln(misses + 1)
        return float((ways + special.xlogy(hits, mean) + special.xlog1py(misses, -mean)).sum())
