"""Changes in the coefficients of a generalised linear model.

Its likelihoods are in stats/glm_response.py, and its fitting kernel is costs/deviance.py.
"""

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
from cpstats.core.problem import Problem
from cpstats.core.typing import Floats, Ints
from cpstats.costs import deviance
from cpstats.data.columns import listing
from cpstats.data.dataset import Dataset
from cpstats.data.structure import without_rows
from cpstats.families.base import CostOptions
from cpstats.families.joint_estimates import JointEstimates
from cpstats.families.joint_fits import fit_at
from cpstats.families.structured import Structured
from cpstats.results.layout import Table, label_text, number
from cpstats.stats.glm_response import GLMResponse
from cpstats.stats.joint_model import JointFit, JointModel

# The range of a negative binomial's α.
_ALPHAS = (1e-8, 1e4)
_MOST_ROUNDS = 30
_MOST_RATIOS = 3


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
    has_link = True

    @cached_property
    def models(self) -> Sequence[JointModel]:
        return [_with_alpha(self._family.models(self.problem)[0], self.bounds)]

    @property
    def _response(self) -> GLMResponse:
        return cast(GLMResponse, self.models[0].response)

    def _fit(self, model: JointModel, bounds: Ints) -> JointFit:
        return model.bias_reduced(fit_at(model, bounds), bounds)

    @property
    def df_resid(self) -> Floats:
        return np.full(len(self.sizes), np.inf)

    @property
    def subject(self) -> str:
        names = {"binomial": "proportion", "poisson": "rate", "negative-binomial": "rate"}
        return names.get(self._response.name, "mean") if self.is_level else super().subject

    def on_response_scale(self, values: Floats) -> Floats:
        return self._response.mean(values)

    def llf(self) -> float:
        model, response = self.models[0], self._response
        fit = fit_at(model, self.bounds) if self.joint.reported[0].unbounded.any() else self.joint.reported[0]
        dispersion = 1.0 if response.is_discrete else fit.dispersion
        return response.log_likelihood(model.y, response.mean(fit.eta), model.weights, dispersion)

    def n_params(self) -> int:
        return super().n_params() + self._response.estimates_alpha

    def settings(self) -> dict[str, Any]:
        response = self._response
        own = {
            "family": response.name,
            "link": response.link_name,
            "dispersion": self.joint.net[0].dispersion,
        }
        return (
            super().settings() | own | ({"negative_binomial_alpha": response.alpha} if response.alpha else {})
        )

    def log_ratios(self) -> tuple[Ints, Ints, Floats, Floats | None]:
        """Return the change, the term, the log and its 95% margin, for each ratio of after to before.

        The margins are None beside a fitted background, where the residuals understate a jump's error.
        """
        (sizes, errors), columns = self.jumps(), self.models[0].changing
        is_jump = np.array([not (self.is_level and kind == "slope") for kind in self.kinds()], bool)
        at = np.nonzero(np.outer(is_jump, np.isin(columns, self.changing)))
        has_limits = not (self.explanation and self.explanation.backgrounds)
        return at[0], at[1], sizes[at], special.ndtri(0.975) * errors[at] if has_limits else None

    def tables(self, shown: Ints) -> list[Table]:
        """Return the ratios by which each change multiplied the rate or the odds."""
        response, model = self._response, self.models[0]
        if response.link_name not in ("log", "logit") or len(self.changing) > _MOST_RATIOS:
            return []
        what = "Odds" if response.link_name == "logit" else "Rate" if response.is_discrete else "Mean"
        (changes, terms, sizes, margins), rows = self.log_ratios(), []
        has_limits = margins is not None
        with np.errstate(over="ignore"):
            values = np.exp(sizes + np.outer([0, -1, 1], 0.0 if margins is None else margins)).T
        for k in shown.tolist():
            position = str(self.data.positions[self.bounds[k + 1]])
            for j, (ratio, low, high) in zip(terms[changes == k], values[changes == k], strict=True):
                term = self.shift_name(model.changing[j]) + " (each unit)" * int(j != model.level)
                limits = [f"{number(low)} to {number(high)}"] * has_limits
                rows.append((position, label_text(term, 34), number(ratio), *limits))
        headers = ("position", "term", "ratio", *["95% limits, given the dates"] * has_limits)
        return [Table(f"{what} ratios, after to before", headers, rows)]

    def notes(self) -> list[str]:
        response, fit = self._response, self.joint.net[0]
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
