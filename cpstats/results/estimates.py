"""Each segment's parameters, given the change points, and what to draw of them."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from cpstats.auto.components import Components
from cpstats.auto.explanation import Explanation, Findings
from cpstats.core.problem import Problem
from cpstats.core.typing import Bools, Floats, Ints
from cpstats.data.arrays import design_like, new_rows
from cpstats.data.dataset import Dataset
from cpstats.data.structure import time_terms
from cpstats.results.layout import Table
from cpstats.stats.standard_errors import CovType

MOST_PANELS = 4
MOST_MATRICES = 6

SLOPE_SHIFTS = "The shift of a change in slope is for each time step."
RAW_SEGMENTS = (
    "The segments' estimates, their standard errors and the likelihood count background and season as noise. "
    "The shifts and fitted values allow for them."
)


def gaussian_llf(resid: Floats) -> float:
    """Return the log-likelihood of independent columns, each with one variance for all rows."""
    if (gaps := np.isnan(resid)).any():
        parts = [gaussian_llf(column[~gap, None]) for column, gap in zip(resid.T, gaps.T, strict=True)]
        return sum(part for part in parts if part < np.inf) if min(parts) < np.inf else np.inf
    unit = np.abs(resid).max(axis=0)
    if not unit.any():
        return np.inf
    # A column without noise would make every segmentation's likelihood infinite.
    log_variance = np.log(((resid[:, unit > 0] / unit[unit > 0]) ** 2).mean(axis=0)) + 2 * np.log(
        unit[unit > 0]
    )
    return float(-len(resid) / 2 * (log_variance + np.log(2 * np.pi) + 1).sum())


def spread(values: Floats) -> Floats:
    """Return each column's mean absolute deviation, or 1 for a constant column."""
    sample = values[:: max(1, len(values) // 2000)]
    known = np.maximum((~np.isnan(sample)).sum(axis=0), 1)
    deviation = np.nansum(np.abs(sample - np.nansum(sample, axis=0) / known), axis=0) / known
    return np.where(deviation > 0, deviation, 1.0)


class Estimates:
    """The figures of one segmentation. Any that a model lacks is NaN, and `notes` says why.

    Attributes
    ----------
    caption : the legend's names for `levels` and for the `band`, as "centre; band".
    level_width : the width of the lines that draw `levels`; thin where they do not change.
    has_fit : whether there are fitted values to draw.
    has_levels : whether those are one level for each segment.
    has_link : whether a link function stands between the linear predictor and the fitted values.
    terms_are_columns : whether each term is a response's level, so that a heat map can show the data.
    spread_changes : whether each segment's residuals have a spread of their own.
    """

    caption = ""
    level_width = 2
    has_fit = True
    has_levels = True
    has_link = False
    terms_are_columns = False
    spread_changes = False

    def __init__(
        self, problem: Problem, data: Dataset, bounds: Ints, findings: Findings | None = None
    ) -> None:
        self.problem, self.data, self.bounds, self.findings = problem, data, bounds, findings
        self.sizes = np.diff(bounds)

    @property
    def explanation(self) -> Explanation | None:
        """What the default method found, if it was the method."""
        return self.findings and self.findings.explanation

    @cached_property
    def slow_parts(self) -> tuple[Floats, Floats] | None:
        """Rows × responses of the background and of the season; None if there is neither."""
        level = self.explanation and self.explanation.level
        if level is None or not (level.backgrounds or level.periods):
            return None
        parts = Components(level, self.problem.y, self.problem.clock, level.bounds)
        return parts.background, parts.season

    @property
    def outliers(self) -> Bools:
        """Rows × responses: the values that the default method set aside."""
        flagged = self.explanation.outliers if self.explanation else None
        return np.zeros(self.data.y.shape, bool) if flagged is None else flagged

    def kinds(self) -> list[str]:
        """Return what changes at each change."""
        return [self.subject] * (len(self.sizes) - 1)

    def spans(self) -> Iterator[slice]:
        return (slice(start, stop) for start, stop in pairwise(self.bounds))

    @property
    def terms(self) -> pd.Index:
        return self.data.y_names

    @property
    def changing(self) -> Ints:
        """The terms that can shift."""
        return np.arange(len(self.terms))

    @cached_property
    def time_terms(self) -> Ints:
        """The changing terms that are functions of time. Beside them, the intercept's shift is the jump."""
        if self.problem.x is None or self.data.intercept not in self.changing:
            return np.empty(0, np.int64)
        return np.intersect1d(time_terms(self.data), self.changing)

    def shift_name(self, j: int) -> Any:
        return "jump" if len(self.time_terms) and j == self.data.intercept else self.terms[j]

    def trend_notes(self) -> list[str]:
        note = (
            "The jump, which is the intercept's shift, is the new line less the old at the first row after "
            "the change. In params, the intercept is where each line would be at time zero."
        )
        unit = "trend() counts the days since the first row; trend('years') would count years."
        in_days = "trend()" in self.data.x_names and self.data.labels.dtype.kind in "mM"
        return [note] * bool(len(self.time_terms) and len(self.sizes) > 1) + [unit] * in_days

    @property
    def knots(self) -> tuple[Floats, Floats] | None:
        """Where lines meet, and each row's place along them; None if they do not."""
        return None

    def along_line(self, x: Floats) -> Floats:
        """As `predict`, with each row in the segment where it falls among the `knots`."""
        raise NotImplementedError

    def settings(self) -> dict[str, Any]:
        """Return what the model adds to the method's settings."""
        return {}

    def tables(self, shown: Ints) -> list[Table]:
        """Return further tables for the summary, on the changes `shown`."""
        return []

    @cached_property
    def params(self) -> Floats:
        raise NotImplementedError

    @cached_property
    def levels(self) -> Floats:
        """Segments × responses: the fitted value, for a model without regressors."""
        return self.params

    def segment_fit(self) -> Floats:
        """Return rows × responses: the fitted values without background and season."""
        return np.repeat(self.levels, self.sizes, axis=0)

    def fitted(self) -> Floats:
        return self.segment_fit() if self.slow_parts is None else self.segment_fit() + sum(self.slow_parts)

    def rows_to_predict(self, exog: Any) -> tuple[Floats, pd.Index]:
        """Return what `predict` takes for new rows, or for the model's own, and their labels."""
        data = self.data
        if exog is None:
            return data.y if data.x is None else data.x, data.kept_labels
        if self.problem.x is not None:
            return design_like(data, exog)
        labels = new_rows(exog).index
        return np.empty((len(labels), 0)), labels

    def on_response_scale(self, values: Floats) -> Floats:
        """Return the response's mean, given the sum of `predict`, the background and the season."""
        return values

    def pearson_residuals(self, j: int) -> Floats:
        """Return response j's residuals over their standard deviations, for a model with a link."""
        raise NotImplementedError

    def predict(self, x: Floats, segment: int) -> Floats:
        return np.tile(self.levels[segment], (len(x), 1))

    def standard_errors(self, cov_type: CovType) -> Floats:
        return np.full(self.params.shape, np.nan)

    @property
    def df_resid(self) -> Floats:
        return self.sizes - 1.0

    def shifts(self, independent: bool) -> Floats:
        return np.diff(self.params, axis=0)

    def importance(self) -> Floats:
        """Return what multiplies each term's shift to free it of units, so that shifts can be ranked."""
        return np.ones(len(self.terms))

    def llf(self) -> float:
        return np.nan

    def n_params(self) -> int:
        """Return how many parameters the segments have; the result adds one for each change."""
        return int(self.params.size)

    def notes(self) -> list[str]:
        return []

    @property
    def covariances(self) -> list[Floats]:
        raise AttributeError("Only the result of a CovarianceChange has covariances.")

    @property
    def precisions(self) -> list[Floats]:
        raise AttributeError("Only the result of a CovarianceChange has precisions.")

    @property
    def fits(self) -> list[Any]:
        raise AttributeError("Only the result of a CustomChange has fits.")

    @property
    def subject(self) -> str:
        """What changes, for a picture's title."""
        return self.problem.family.name

    def fitted_column(self, j: int) -> Floats:
        steps = np.repeat(self.levels[:, j], self.sizes)
        return steps if self.slow_parts is None else steps + sum(part[:, j] for part in self.slow_parts)

    def band(self, j: int) -> tuple[Floats, Floats] | None:
        """Return the range to shade about response j in each segment, if any."""
        return None

    def responses_of(self, terms: Ints) -> Ints | None:
        """Return the responses that these terms belong to, in their order; None if each has equally many."""
        return None

    def picture(self, one_axes: bool) -> str:
        """Return the kind of picture that `plot()` draws."""
        return "series" if len(self.data.y_names) <= (1 if one_axes else MOST_PANELS) else "heatmap"

    def further_pictures(self) -> list[str]:
        """Return the kinds of picture that a report shows after the first."""
        return [] if self.picture(False) == "series" else ["series"]


def errors_of_means(values: Floats, cov_type: CovType) -> Floats:
    if (gaps := np.isnan(values)).any():
        columns = (column[~gap, None] for column, gap in zip(values.T, gaps.T, strict=True))
        return np.array([errors_of_means(c, cov_type)[0] if len(c) else np.nan for c in columns])
    n = len(values)
    resid = values - values.mean(axis=0)
    unit = np.abs(resid).max(axis=0).clip(min=np.finfo(float).tiny)
    return np.asarray(
        unit * cov_type.standard_errors(np.full((n, 1), 1 / n), resid / unit, np.full(n, 1 / n), 1)
    )
