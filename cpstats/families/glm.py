"""Changes in the coefficients of a generalised linear model. Its fitting kernel is costs/deviance.py."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import special

from cpstats.auto.regression.by_time import common_variance
from cpstats.core.cost import Cost
from cpstats.core.options import check_choice
from cpstats.core.problem import Problem
from cpstats.core.typing import Floats, Ints
from cpstats.costs import deviance
from cpstats.data.columns import listing
from cpstats.data.dataset import Dataset
from cpstats.data.structure import without_rows
from cpstats.families.base import CostOptions
from cpstats.families.joint_estimates import JointEstimates, fit_at
from cpstats.families.structured import Structured
from cpstats.results.layout import Table, label_text, number
from cpstats.stats.joint_model import JointFit, JointModel, Response

# Each name's class in statsmodels, its link here, and its likelihood in the kernel.
_NAMED = {
    "poisson": ("Poisson", "Log", deviance.POISSON),
    "binomial": ("Binomial", "Logit", deviance.BINOMIAL),
    "negative-binomial": ("NegativeBinomial", "Log", deviance.NEGATIVE_BINOMIAL),
    "gamma": ("Gamma", "Log", deviance.GAMMA),
}
_DISCRETE = ("poisson", "binomial", "negative-binomial")
# A mean is kept this far inside its range, where the weights stay finite.
_EDGE = 1e-15
_START_EDGE = 1e-3
_ALPHAS = (1e-8, 1e4)
_MOST_ROUNDS = 30
_MOST_RATIOS = 3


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


def _likeliest_alpha(response: GLMResponse, y: Floats, mean: Floats, weights: Floats) -> float:
    from scipy.optimize import minimize_scalar

    def loss(log: float) -> float:
        return -response.with_alpha(math.exp(log)).log_likelihood(y, mean, weights, 1.0)

    return math.exp(
        minimize_scalar(loss, bounds=np.log(_ALPHAS), method="bounded", options={"xatol": 1e-8}).x
    )


def _with_alpha(model: JointModel, bounds: Ints) -> JointModel:
    """Return the model with the negative binomial's α at its maximum likelihood, given these changes."""
    response = cast(GLMResponse, model.response)
    for _ in range(_MOST_ROUNDS if response.estimates_alpha else 0):
        before, mean = response.alpha, response.mean(fit_at(model, bounds).eta)
        response = response.with_alpha(_likeliest_alpha(response, model.y, mean, model.weights))
        model = model.but(response=response)
        if abs(response.alpha - before) < 1e-6 * (before + 0.01):
            break
    return model


class GLMEstimates(JointEstimates):
    @cached_property
    def _models(self) -> Sequence[JointModel]:
        return [_with_alpha(self._family.models(self.problem)[0], self.bounds)]

    @property
    def _response(self) -> GLMResponse:
        return cast(GLMResponse, self._models[0].response)

    def _fit(self, model: JointModel, bounds: Ints) -> JointFit:
        return model.bias_reduced(fit_at(model, bounds), bounds)

    @property
    def df_resid(self) -> Floats:
        return np.full(len(self.sizes), np.inf)

    @property
    def subject(self) -> str:
        names = {"binomial": "proportion", "poisson": "rate", "negative-binomial": "rate"}
        return names.get(self._response.name, "mean") if self._is_level else super().subject

    def on_response_scale(self, values: Floats) -> Floats:
        return self._response.mean(values)

    def llf(self) -> float:
        model, response = self._models[0], self._response
        fit = fit_at(model, self.bounds) if self._raw[0].unbounded.any() else self._raw[0]
        dispersion = 1.0 if response.is_discrete else fit.dispersion
        return response.log_likelihood(model.y, response.mean(fit.eta), model.weights, dispersion)

    def n_params(self) -> int:
        return super().n_params() + self._response.estimates_alpha

    def settings(self) -> dict[str, Any]:
        response = self._response
        own = {"family": response.name, "link": response.link_name, "dispersion": self._raw[0].dispersion}
        return (
            super().settings() | own | ({"negative_binomial_alpha": response.alpha} if response.alpha else {})
        )

    def tables(self, shown: Ints) -> list[Table]:
        """Return the ratios by which each change multiplied the rate or the odds."""
        response, model = self._response, self._models[0]
        if response.link_name not in ("log", "logit") or len(self.changing) > _MOST_RATIOS:
            return []
        what = "Odds" if response.link_name == "logit" else "Rate" if response.is_discrete else "Mean"
        (sizes, errors), rows, kinds = self.jumps(), [], self.kinds()
        # Beside a fitted background, the residuals no longer show how far off a jump may be.
        has_limits = not (self.explanation and self.explanation.backgrounds)
        for k in shown.tolist():
            for j in np.flatnonzero(np.isin(model.changing, self.changing)):
                if kinds[k] == "slope" and self._is_level:
                    continue
                with np.errstate(over="ignore"):
                    ratio, low, high = np.exp(
                        sizes[k, j] + special.ndtri(0.975) * errors[k, j] * np.array([0, -1, 1])
                    )
                term = self.shift_name(model.changing[j]) + " (each unit)" * int(j != model.level)
                limits = [f"{number(low)} to {number(high)}"] * has_limits
                rows.append(
                    (
                        str(self.data.positions[self.bounds[k + 1]]),
                        label_text(term, 34),
                        number(ratio),
                        *limits,
                    )
                )
        headers = ("position", "term", "ratio", *["95% limits, given the dates"] * has_limits)
        return [Table(f"{what} ratios, after to before", headers, rows)]

    def notes(self) -> list[str]:
        response, fit = self._response, self._raw[0]
        notes = [f"Estimates and shifts are on the scale of the {response.link_name} link."]
        if response.alpha:
            source = "by maximum likelihood" if response.estimates_alpha else "as given"
            notes.append(f"The variance is μ + αμ², with α = {response.alpha:.3g} {source}.")
        if (
            response.is_discrete
            and fit.df_resid > 0
            and special.chdtrc(fit.df_resid, fit.dispersion * fit.df_resid) < 0.05
        ):
            notes.append(
                f"The data are overdispersed, by a factor of {fit.dispersion:.3g}. The changes' p-values "
                "allow for that; nonrobust standard errors do not, and cov_type='HC1' does."
            )
        if fit.unbounded.any():
            notes.append(
                f"In segment {listing(np.flatnonzero(fit.unbounded).tolist())} the likelihood has no "
                "maximum: some responses are all zeros, or are separated by the terms. The estimates there "
                "are Firth's, which are finite."
            )
        return notes + super().notes()


class GLM(Structured):
    estimates = GLMEstimates
    cost_options = ("scale",)
    response: GLMResponse

    def __init__(self, family: Any, extras: Sequence[str]) -> None:
        super().__init__("glm", extras)
        self.response = GLMResponse(family)
        self.label = self.response.name

    @property
    def class_name(self) -> str:
        return "GLMChange"

    @property
    def described(self) -> str:
        return f"model with family={self.response.name!r}"

    def dataset(self, data: Dataset) -> Dataset:
        """Refuse responses outside the family's range, and turn successes and failures into a proportion."""
        response, y, names = self.response, data.y, data.y_names
        if data.exposure is not None and response.link_name != "log":
            raise ValueError(
                f"exposure needs the log link, and this family's is the {response.link_name}. For a "
                "number of trials, write 'successes + failures ~ ...'."
            )

        def refuse(wrong: Any, column: int, cause: str) -> None:
            if wrong.any():
                at = int(wrong.argmax())
                raise ValueError(
                    f"{names[column]!r} is {y[at, column]:g} at row {data.kept_labels[at]}: {cause}."
                )

        is_pair = response.name == "binomial" and y.shape[1] == 2
        if y.shape[1] > 1 + is_pair:
            raise ValueError(
                f"A {self.described} takes one response; got {listing(names)}. Fit each in turn."
            )
        if response.name != "gaussian":
            refuse(y[:, 0] < 0, 0, f"a {response.name} response cannot be negative")
        if response.name in ("gamma", "inversegaussian"):
            refuse(y[:, 0] == 0, 0, f"a {response.name} response must be positive")
        if not is_pair:
            cause = (
                "that is more successes than trials. For counts of both, write 'successes + failures ~ ...'"
            )
            refuse(y[:, 0] > response.range[1], 0, cause)
            return data
        refuse(y[:, 1] < 0, 1, "negative failures mean more successes than trials")
        structure, trials = data.structure, y.sum(axis=1)
        assert structure is not None
        structure = replace(
            structure, weights=trials * (1.0 if structure.weights is None else structure.weights)
        )
        share = y[:, :1] / np.where(trials > 0, trials, 1.0)[:, None]
        data = replace(data, y=share, y_names=pd.Index([f"{names[0]} / trials"]), structure=structure)
        return without_rows(data, trials == 0, "zero trials")

    def problem(self, data: Dataset) -> Problem:
        problem = super().problem(data)
        if self.response.estimates_alpha:
            # The methods need α before the changes are known, so theirs is from differences of rows.
            self.response = self.response.with_alpha(_ALPHAS[0])
            model = self.models(problem)[0]
            fit = model.fit(model.blocks())
            alpha = common_variance(fit.resid, fit.design.root**-2) * float(np.median(model.weights))
            self.response = self.response.with_alpha(float(np.clip(alpha, *_ALPHAS)))
        return problem

    def _response_cost(self, model: JointModel, options: CostOptions) -> Cost:
        return deviance.DevianceCost(model, options.one_scale(self), self.response.kind, self.response.alpha)
