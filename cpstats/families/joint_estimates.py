"""The estimates of a model with fixed terms, weights, ties or knots: one fit over all its segments."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from scipy import special

from cpstats.auto.movers import discoveries
from cpstats.auto.plain import ar_coefficient
from cpstats.core.problem import Problem
from cpstats.core.typing import Bools, Floats, Ints
from cpstats.data.arrays import design_like, new_rows
from cpstats.families.joint_fits import JointFits, fit_at
from cpstats.families.regression import RegressionEstimates
from cpstats.results.estimates import MOST_PANELS, RAW_SEGMENTS, SLOPE_SHIFTS, Estimates, gaussian_llf, spread
from cpstats.stats.joint_errors import Errors
from cpstats.stats.joint_model import JointFit, JointModel
from cpstats.stats.standard_errors import CovType

if TYPE_CHECKING:
    from cpstats.families.structured import Structured


class JointEstimates(Estimates):
    """The figures of a structured model, from its `joint` fits.

    Several responses have only a level each, so what concerns other terms looks at the first.

    Attributes
    ----------
    is_separate : whether the segments share no parameter, so that each has its own residual variance.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._family = cast("Structured", self.problem.family)
        self._edges, model = self.problem.edges, self._family.models(self.problem)[0]
        self._is_mean = (
            self._family.name == "mean" and not model.structure.has_fixed and model.x.shape[1] == 1
        )
        self.has_levels = self.terms_are_columns = self._is_mean
        self.is_separate = not model.structure.has_fixed and model.structure.bend is None

    @cached_property
    def models(self) -> Sequence[JointModel]:
        return self._family.models(self.problem)

    def _fit(self, model: JointModel, bounds: Ints) -> JointFit:
        return fit_at(model, bounds)

    @cached_property
    def joint(self) -> JointFits:
        return JointFits(self.problem, self.models, self._fit, self.bounds, self.findings)

    @cached_property
    def slow_parts(self) -> tuple[Floats, Floats] | None:
        return self.joint.slow_parts

    @property
    def outliers(self) -> Bools:
        flagged = self.explanation.outliers if self.explanation else None
        return super().outliers if flagged is None else np.repeat(flagged, np.diff(self._edges), axis=0)

    @property
    def subject(self) -> str:
        model = self.models[0]
        if model.structure.bend is not None:
            return "slope"
        return "mean" if self._is_mean else "level" if self.is_level else "coefficients"

    @property
    def is_level(self) -> bool:
        return self.models[0].changes_only_level

    @property
    def terms(self) -> pd.Index:
        if self._is_mean:
            return self.data.y_names
        return (
            self.data.x_names.append(pd.Index(self.data.group_names))
            if self.data.group_names
            else self.data.x_names
        )

    @property
    def changing(self) -> Ints:
        model = self.models[0]
        if self._is_mean:
            return super().changing
        return model.changing if model.structure.bend is None else model.changing[1:]

    def _in_order(self, changing: Floats, fixed: Floats, effects: Floats) -> Floats:
        """Return rows × terms from the changing terms' values, and the others', which all rows share."""
        model = self.models[0]
        is_fixed = model.structure.is_fixed
        out = np.empty((len(changing), len(is_fixed) + len(effects)))
        out[:, model.changing] = changing
        out[:, np.flatnonzero(is_fixed)] = fixed
        out[:, len(is_fixed) :] = effects
        return out

    @cached_property
    def _sparse(self) -> RegressionEstimates | None:
        """The estimates from the rescaled rows, if a segment has too few for least squares."""
        model, fit = self.models[0], self.joint.reported[0]
        short = (fit.design.ranks == self.sizes) & (fit.design.ranks < model.x.shape[1])
        if not (self.is_separate and model.response.is_linear and short.any()):
            return None
        root = np.sqrt(model.weights)[:, None]
        problem = Problem(self.problem.family, (model.y - model.offset)[:, None] * root, model.x * root)
        return RegressionEstimates(problem, self.data, self.bounds)

    def _params(self, fit: JointFit) -> Floats:
        known = [fit.own_terms(k).estimable for k in range(len(self.sizes))]
        # The last effect is the reference level's. One without a variance is not estimable, and turns NaN.
        effects = fit.coef.effects[:-1]
        return self._in_order(
            np.where(known, fit.coef.changing, np.nan),
            np.where(fit.fixed_terms().estimable, fit.coef.fixed, np.nan),
            effects + 0 * fit.design.effect_variances() if len(effects) else effects,
        )

    @cached_property
    def params(self) -> Floats:
        return (
            self._sparse.params
            if self._sparse
            else np.hstack([self._params(fit) for fit in self.joint.reported])
        )

    @cached_property
    def levels(self) -> Floats:
        return np.hstack([fit.coef.changing for fit in self.joint.net])

    def standard_errors(self, cov_type: CovType) -> Floats:
        if self._sparse:
            return self._sparse.standard_errors(cov_type)
        errors = Errors(
            cov_type, self._edges if self.data.has_ties else None, self.models[0].response.is_discrete
        )
        parts = [
            errors.by_segment(fit) if self.is_separate else errors.jointly(fit) for fit in self.joint.reported
        ]
        return np.hstack([self._in_order(*part) for part in parts])

    @property
    def df_resid(self) -> Floats:
        fit = self.joint.reported[0]
        return np.asarray(
            self.sizes - fit.design.ranks if self.is_separate else np.full(len(self.sizes), fit.df_resid),
            float,
        )

    def jumps(self, j: int = 0) -> tuple[Floats, Floats]:
        """Return changes × changing terms of response j's differences, and their standard errors.

        The errors allow for overdispersion, and for correlation along time and within a time.
        """
        model, fit = self.models[j], self.joint.complete[j]
        p, r = model.x.shape[1], model.fixed.shape[1]
        sizes, errors = np.empty((2, len(self.sizes) - 1, p))
        edges = self._edges if self.data.has_ties else None
        phi = (
            max(ar_coefficient(np.add.reduceat(fit.pearson, self._edges[:-1])[:, None]), 0.0)
            if fit.pearson.any()
            else 0.0
        )
        noise = 1.0 if edges is not None else max(fit.dispersion, float(model.response.is_discrete))
        unit = Errors(CovType("nonrobust" if edges is None else "HC1"), edges, is_dispersion_known=True)
        for i, k in enumerate(self.joint.reported_at.tolist()):
            terms = np.eye(p)
            if model.level is not None:
                timed = np.isin(model.changing, self.time_terms)
                terms[model.level, timed] = model.x[self.bounds[i + 1], timed] / model.x[0, model.level]
            found = fit.combinations({k - 1: -terms, k: terms}, np.zeros((p, r)))
            sizes[i] = np.where(
                found.estimable, terms @ (fit.coef.changing[k] - fit.coef.changing[k - 1]), np.nan
            )
            errors[i] = unit.of(fit.design, fit.pearson, found)
        return sizes, errors * np.sqrt(noise * (1 + phi) / max(1 - phi, 1e-12))

    def shifts(self, independent: bool) -> Floats:
        if self._sparse:
            return self._sparse.shifts(independent)
        model = self.models[0]
        sizes, errors = np.concatenate([self.jumps(j) for j in range(len(self.models))], axis=2)
        if model.structure.bend is not None:
            sizes[:, 0] = 0.0
        elif sizes.shape[1] > 1:
            with np.errstate(divide="ignore", invalid="ignore"):
                moved = discoveries(np.nan_to_num(special.chdtrc(1, (sizes / errors) ** 2), nan=1.0))
            if len(self.time_terms):
                moved[:, np.isin(model.changing, [*self.time_terms, self.problem.intercept])] = True
            sizes = np.where(moved, sizes, 0.0)
        if self.is_level:
            turns = np.column_stack([turn for _, turn in self.joint.slope_changes])
            sizes = np.where((np.array(self.kinds()) == "slope")[:, None], turns, sizes)
        if self._is_mean:
            return np.asarray(sizes)
        return self._in_order(sizes, np.zeros(model.fixed.shape[1]), np.zeros(len(self.data.group_names)))

    def displacements(self) -> Floats:
        """Return each level's jumps, then how far its changes of slope have moved it by the segment's end."""
        clock, bounds, slopes = self.problem.clock, self.bounds, self.joint.slope_changes
        lengths = clock[bounds[2:] - 1] - clock[bounds[1:-1] - 1]
        jumps = [self.jumps(j)[0][:, 0] * ~only for j, (only, _) in enumerate(slopes)]
        return np.column_stack([*jumps, *(turn * lengths for _, turn in slopes)])

    def kinds(self) -> list[str]:
        if not self.is_level:
            return super().kinds()
        return [
            "slope" if turn else "level"
            for turn in np.all([only for only, _ in self.joint.slope_changes], axis=0)
        ]

    @property
    def knots(self) -> tuple[Floats, Floats] | None:
        model = self.models[0]
        return (
            None if model.structure.bend is None else (cast(Floats, self.joint.net[0].knots), model.x[:, 1])
        )

    def importance(self) -> Floats:
        if self._is_mean:
            return 1 / spread(self.problem.y - self.fitted())
        return np.append(spread(self.problem.design), np.ones(len(self.data.group_names)))

    def fitted(self) -> Floats:
        if self._sparse:
            model = self.models[0]
            return np.asarray(
                self._sparse.segment_fit() / np.sqrt(model.weights)[:, None] + model.offset[:, None]
            )
        return np.column_stack([self.models[0].response.mean(fit.eta) for fit in self.joint.net])

    def pearson_residuals(self, j: int) -> Floats:
        return self.joint.net[j].pearson

    def fitted_column(self, j: int) -> Floats:
        return self.fitted()[:, j]

    def rows_to_predict(self, exog: Any) -> tuple[Floats, pd.Index]:
        """Return [design | absorbed level | offset], and the rows' labels."""
        model, data = self.models[0], self.data
        if exog is None:
            groups = np.full(self.problem.n, -1) if model.groups is None else model.groups
            return np.column_stack([self.problem.design, groups, model.offset]), data.kept_labels
        if self._is_mean or (data.builder is None and self.problem.design.shape[1] == 1 and self.is_level):
            labels = new_rows(exog).index
            x: Floats = np.full((len(labels), 1), self.problem.design[0, 0])
        elif data.builder is None and data.x_names[0] == "Intercept" and self.is_level:
            # The model supplied its own constant, so new rows hold only the fixed columns.
            x, labels = design_like(replace(data, x_names=data.x_names[1:]), exog)
            x = np.column_stack([np.ones(len(x)), x])
        else:
            x, labels = design_like(data, exog)
        bare = x.shape[1] == len(data.x_names)
        return np.column_stack([x, np.full(len(x), -1), np.zeros(len(x))]) if bare else x, labels

    def predict(self, x: Floats, segment: int) -> Floats:
        model, k = self.models[0], segment % len(self.sizes)
        if self._sparse:
            return self._sparse.predict(x[:, :-2], k) + x[:, -1:]
        own, fixed, groups = x[:, model.changing], x[:, :-2][:, model.structure.is_fixed], x[:, -2]
        codes, out = np.nan_to_num(groups, nan=-1).astype(np.int64), []
        for fit in self.joint.net:
            # 0 * groups makes the prediction NaN where the level is missing.
            eta = (
                own @ fit.coef.changing[k]
                + fixed @ fit.coef.fixed
                + fit.coef.effects[codes]
                + 0 * groups
                + x[:, -1]
            )
            out.append(np.where(fit.combinations({k: own}, fixed, codes).estimable, eta, np.nan))
        return np.column_stack(out)

    def along_line(self, x: Floats) -> Floats:
        segments = np.searchsorted(cast(Floats, self.joint.net[0].knots), x[:, self.changing[0]])
        out = np.empty((len(x), 1))
        for k in np.unique(segments).tolist():
            out[segments == k] = self.predict(x[segments == k], k)
        return out

    def llf(self) -> float:
        weights = self.models[0].weights
        resid = np.column_stack([fit.pearson for fit in self.joint.reported])
        if self._sparse:
            resid = self._sparse.problem.y - self._sparse.segment_fit()
        return float(gaussian_llf(resid) + resid.shape[1] * np.log(weights).sum() / 2)

    def n_params(self) -> int:
        if self._sparse:
            return self._sparse.n_params()
        # The result counts each estimated knot as a change point.
        knots = len(self.sizes) - 1 if self.knots and not self.models[0].structure.are_knots_known else 0
        return sum(fit.design.rank for fit in self.joint.reported) - knots

    def settings(self) -> dict[str, Any]:
        structure, settings = self.models[0].structure, dict[str, Any]()
        if fixed := [
            *self.data.x_names[structure.is_fixed],
            *{name.partition("[T.")[0] for name in self.data.group_names},
        ]:
            settings["fixed"] = fixed
        flags = {"weights": "weights" in self._family.extras, "continuous": structure.bend is not None}
        return (
            settings
            | {name: True for name, on in flags.items() if on}
            | ({"ties": "pool"} if self.data.has_ties else {})
        )

    def notes(self) -> list[str]:
        if self._sparse:
            return self._sparse.notes()
        structure = self.models[0].structure
        notes = [RAW_SEGMENTS] * (self.slow_parts is not None and structure.bend is None)
        if self.is_level and "slope" in self.kinds():
            notes.append(SLOPE_SHIFTS)
        if structure.bend is not None and not structure.are_knots_known and len(self.sizes) > 1:
            notes.append("The standard errors allow for the estimation of the knots.")
        if np.isnan(self.params).any():
            notes.append("A coefficient is NaN where its column is collinear with others, given the changes.")
        return notes + self.trend_notes()

    def picture(self, one_axes: bool) -> str:
        if self._is_mean:
            return super().picture(one_axes)
        return "series" if one_axes or len(self.changing) == 1 else "series and coefficients"

    def further_pictures(self) -> list[str]:
        if self._is_mean:
            return super().further_pictures()
        return ["heatmap"] if len(self.changing) > MOST_PANELS and len(self.sizes) > 1 else []
