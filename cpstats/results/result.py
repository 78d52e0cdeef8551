"""The result of a fit: change points with their labels, and everything that follows from them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from cpstats.core.inference import Inference
from cpstats.core.options import Share, check_value
from cpstats.core.problem import Problem, Solution, with_ends
from cpstats.core.typing import Floats, Ints
from cpstats.data.dataset import Dataset
from cpstats.exceptions import AssumptionWarning, warn
from cpstats.results.base import Segmentation, interval_columns, path_table, step_of
from cpstats.results.estimates import Estimates
from cpstats.results.frozen import computed, plain
from cpstats.stats.standard_errors import CovType

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

    from cpstats.results.plots.canvas import Canvas, Picture


class Source(NamedTuple):
    """What a model hands to its result. The `model` itself is only passed on to the user."""

    model: Any
    subject: str
    data: Dataset
    problem: Problem
    estimates: type[Estimates]
    inference: Callable[[Problem, Solution, bool], Inference]


class ChangeResult(Segmentation):
    """A segmentation, as `fit`, `fix` and `detect` return it.

    A change point is the number of rows before the change, in the data as given once sorted by
    time. Each figure is computed on first use. A result cannot be changed, and can be pickled to
    pass it on within one version of cpstats.

    Attributes
    ----------
    model
        The model that was fitted.
    method : str
        The method's name, or "fixed" for change points that the user gave.

    Examples
    --------
    >>> from statsmodels.datasets import nile
    >>> import cpstats as cps
    >>> flow = nile.load_pandas().data.astype({"year": int})
    >>> result = cps.detect("volume ~ 1", flow, time="year")
    >>> result.segments[["first", "last", "nobs"]].to_numpy().tolist()
    [[1871, 1898, 28], [1899, 1970, 72]]
    >>> result.params["volume"].round().tolist()
    [1098.0, 850.0]
    """

    _source: Source
    _problem: Problem
    _solution: Solution
    _cov_type: CovType

    def __init__(self, source: Source, method: str, solution: Solution, cov_type: CovType) -> None:
        self._set(model=source.model, _subject=source.subject, _data=source.data, _problem=source.problem)
        self._set(_source=source, method=method, _solution=solution, _cov_type=cov_type)

    @computed
    def _bounds(self) -> Ints:
        return with_ends(self._solution.changepoints, self.nobs)

    @computed
    def _estimates(self) -> Estimates:
        return self._source.estimates(self._problem, self._data, self._bounds, self._solution.detail)

    @computed
    def _inference(self) -> Inference:
        return self._source.inference(self._problem, self._solution, self.method == "fixed")

    def _labels_at(self, rows: Ints) -> Any:
        labels = self._data.labels[self._data.kept[rows]]
        return labels.to_flat_index()

    def _by_segment(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, pd.RangeIndex(len(values), name="segment"), self._estimates.terms)

    def _by_row(self, values: Floats, index: pd.Index) -> pd.Series | pd.DataFrame:
        names = self._data.y_names
        return (
            pd.Series(values[:, 0], index, name=names[0])
            if len(names) == 1
            else pd.DataFrame(values, index, names)
        )

    @computed
    def changepoints(self) -> Ints:
        """The number of rows before each change; empty for no change."""
        return self._data.positions[self._bounds[1:-1]].astype(np.int64)

    @computed
    def changes(self) -> pd.DataFrame:
        """A row for each change: its position and labels, 95% interval, size, statistic, p-value and kind."""
        return pd.DataFrame(
            self._change_columns(), pd.RangeIndex(len(self.changepoints), name="change"), copy=False
        )

    def _change_columns(self) -> dict[str, Any]:
        at, shifts = self._bounds[1:-1], self._shifts
        table = {
            "position": self.changepoints,
            "last_before": self._labels_at(at - 1),
            "first_after": self._labels_at(at),
            **self._interval_columns(0.05),
            "size": np.hypot.reduce(np.abs(shifts), axis=1) if shifts.shape[1] else np.full(len(at), np.nan),
            "statistic": self._inference.statistics,
            "pvalue": self._inference.pvalues,
            "kind": np.array(self._estimates.kinds(), dtype=object),
        }
        if (line := self._estimates.knots) is not None:
            # The knot and its interval come after the columns that every model has.
            table |= {"knot": line[0], **{name: table.pop(name) for name in ("knot_lower", "knot_upper")}}
        return table

    def intervals(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a 1 − `alpha` interval for each change's location, both ends included.

        `lower` and `upper` are positions. `earliest` and `latest` label the first row after the change.
        For lines that meet, `knot_lower` and `knot_upper` bound the knot in its variable's units.
        """
        columns = self._interval_columns(check_value("alpha", alpha, Share))
        return pd.DataFrame(columns, pd.RangeIndex(len(self.changepoints), name="change"))

    def _interval_columns(self, alpha: float) -> dict[str, Any]:
        data, line, ends = self._data, self._estimates.knots, self._inference.intervals(alpha)
        columns = interval_columns(ends, len(self.changepoints), data.kept, data.positions, self._labels_at)
        if line is None:
            return columns
        if ends is None:
            return columns | {"knot_lower": columns["lower"].copy(), "knot_upper": columns["upper"].copy()}
        return columns | {"knot_lower": line[1][ends[:, 0] - 1], "knot_upper": line[1][ends[:, 1]]}

    @computed
    def segments(self) -> pd.DataFrame:
        """A row for each segment: `start` and `stop` (half-open), its `first` and `last` labels, `nobs`."""
        bounds = self._bounds
        edges = with_ends(self.changepoints, len(self._data.labels))
        table = {
            "start": edges[:-1],
            "stop": edges[1:],
            "first": self._labels_at(bounds[:-1]),
            "last": self._labels_at(bounds[1:] - 1),
            "nobs": np.diff(bounds),
        }
        return pd.DataFrame(table, pd.RangeIndex(len(bounds) - 1, name="segment"))

    @computed
    def params(self) -> pd.DataFrame:
        """Segments × terms: each segment's own estimates."""
        return self._by_segment(self._estimates.params)

    @computed
    def shifts(self) -> pd.DataFrame:
        """Changes × terms: the estimated jump, and zero for a term that did not move."""
        return self._by_segment(self._shifts).rename_axis("change")

    @computed
    def _shifts(self) -> Floats:
        if len(self._bounds) == 2:
            return np.empty((0, len(self._estimates.terms)))
        return self._estimates.shifts(bool(self._solution.settings.get("independent")))

    @computed
    def bse(self) -> pd.DataFrame:
        """Standard errors of `params` under the fit's `cov_type`, taking the change points as given."""
        return self._by_segment(self._estimates.standard_errors(self._cov_type))

    @computed
    def pvalues(self) -> pd.DataFrame:
        """Two-sided p-values of "this entry of `params` is zero", taking the change points as given."""
        ratio = (self.params / self.bse).to_numpy()
        return self._by_segment(self._cov_type.pvalues(ratio, self._estimates.df_resid[:, None]))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return `lower` and `upper` 1 − `alpha` limits of `params`, a row for each segment and term."""
        quantile = self._cov_type.quantile(
            check_value("alpha", alpha, Share), self._estimates.df_resid[:, None]
        )
        params, margin = self.params, (self.bse.to_numpy() * quantile).ravel()
        index = pd.MultiIndex.from_product(
            [params.index, params.columns.to_flat_index()], names=["segment", "term"]
        )
        centre = params.to_numpy().ravel()
        return pd.DataFrame({"lower": centre - margin, "upper": centre + margin}, index)

    @computed
    def fittedvalues(self) -> pd.Series | pd.DataFrame:
        """The fitted value of each row used."""
        return self._by_row(self._estimates.fitted(), self._data.kept_labels)

    def _slow_part(self, index: int) -> pd.Series | pd.DataFrame:
        parts = self._estimates.slow_parts
        return self._by_row(
            np.zeros(self._data.y.shape) if parts is None else parts[index], self._data.kept_labels
        )

    @computed
    def background(self) -> pd.Series | pd.DataFrame:
        """The level's slow movement apart from its jumps, which `fittedvalues` includes; 0 if none."""
        return self._slow_part(0)

    @computed
    def season(self) -> pd.Series | pd.DataFrame:
        """The sum of the seasons, which `fittedvalues` includes; 0 if there is none."""
        return self._slow_part(1)

    @computed
    def outliers(self) -> pd.Index:
        """The labels of the rows in which the default method set a value aside."""
        return self._data.kept_labels[self._estimates.outliers.any(axis=1)]

    @computed
    def resid(self) -> pd.Series | pd.DataFrame:
        """The response less its fitted value."""
        return self._by_row(self._data.y - self._estimates.fitted(), self._data.kept_labels)

    def predict(self, exog: Any = None, segment: int | None = None) -> pd.Series | pd.DataFrame:
        """Predict new rows from one segment's parameters: by default the last.

        Lines that meet give each new row its own segment by default.
        Without `exog`, return the fitted values, or those of `segment`'s parameters on every row.
        """
        count = len(self._bounds) - 1
        if exog is None and segment is None:
            return self.fittedvalues
        follows_line, segment = segment is None, -1 if segment is None else segment
        if (
            isinstance(segment, bool)
            or not isinstance(segment, int | np.integer)
            or not -count <= segment < count
        ):
            raise ValueError(f"segment must be a whole number from 0 to {count - 1}; got {segment!r}.")
        x, index = self._estimates.rows_to_predict(exog)
        values, slow = self._estimates.predict(x, segment), self._estimates.slow_parts
        if follows_line and self._estimates.knots is not None:
            values = self._estimates.along_line(x)
        if slow is not None and exog is None:
            values = values + sum(slow)
        elif slow is not None:
            values = values + slow[0][self._bounds[1:][segment] - 1]
            warn(
                "predict() holds the background at its value at the segment's end, and adds no season. To "
                "forecast those, put them in the formula, as in y ~ trend() + C(month).",
                AssumptionWarning,
            )
        return self._by_row(self._estimates.on_response_scale(values), index)

    @computed
    def llf(self) -> float:
        """The log-likelihood, Gaussian unless a family was given; NaN for a model without one."""
        return self._estimates.llf()

    def _n_params(self) -> int:
        return self._estimates.n_params() + (0 if self.method == "fixed" else len(self.changepoints))

    @computed
    def path(self) -> pd.DataFrame:
        """The best segmentation for each number of changes tried, and its cost without the penalty."""
        return path_table(self._solution.path, self._data.positions)

    def select(self, n_changes: int) -> "ChangeResult":
        """Return the result for another row of `path`, without a new search."""
        changepoints = step_of(self._solution.path, n_changes).changepoints
        count = len(changepoints)
        settings = {**self._solution.settings, "n_changes": count}
        settings |= dict.fromkeys(("penalty", "min_shift", "direction"))
        solution = replace(
            self._solution,
            changepoints=changepoints,
            settings={name: value for name, value in settings.items() if value is not None},
            notes=(f"n_changes={count} was selected from the path of an earlier fit.",),
            ranking=None,
        )
        return ChangeResult(self._source, self.method, solution, self._cov_type)

    @computed
    def scan(self) -> pd.Series:
        """The statistic along time: the evidence for a change just before each row. About 1 on pure noise."""
        return pd.Series(self._inference.scan(), self._data.kept_labels, name="scan")

    @computed
    def settings(self) -> dict[str, Any]:
        """Every tuning value that the method used, defaults included."""
        return dict(plain({**self._solution.settings, **self._estimates.settings()}))

    @property
    def n_fits(self) -> int | None:
        """How many models the search fitted; None where the cost needs no fits."""
        return self._solution.n_fits

    @property
    def kept_columns(self) -> pd.Index | None:
        """The columns that the screening of method "sic" kept; None for another method."""
        columns = self._solution.columns
        return None if columns is None else self._data.y_names[columns]

    @computed
    def ranking(self) -> pd.DataFrame | None:
        """Changes × terms: charcoal's own evidence that each coefficient moved; None for another method."""
        ranking = self._solution.ranking
        return None if ranking is None else self._by_segment(ranking).rename_axis("change")

    @computed
    def covariances(self) -> tuple[pd.DataFrame, ...]:
        """Each segment's covariance matrix, about the whole series' means (CovarianceChange)."""
        names = self._data.y_names
        return tuple(pd.DataFrame(matrix, names, names) for matrix in self._estimates.covariances)

    @computed
    def precisions(self) -> tuple[pd.DataFrame, ...]:
        """Each segment's precision matrix (CovarianceChange)."""
        names = self._data.y_names
        return tuple(pd.DataFrame(matrix, names, names) for matrix in self._estimates.precisions)

    @property
    def fits(self) -> tuple[Any, ...]:
        """What the user's `fit` returned for each segment (CustomChange)."""
        return tuple(self._estimates.fits)

    @computed
    def _notes(self) -> tuple[str, ...]:
        from cpstats.results.summary import findings_notes

        return (
            *self._solution.notes,
            *self._inference.notes,
            *findings_notes(self),
            *self._estimates.notes(),
        )

    def summary(self) -> "Summary":
        """Return the changes, the segments and what moved, as a statsmodels Summary of about a screen."""
        from cpstats.results.summary import summarise

        return summarise(self)

    def _pictures(self, canvas: "Canvas") -> Mapping[str, "Picture"]:
        from cpstats.results.plots import along_time, diagnostics, matrices

        named: dict[str, Picture] = {
            "series": along_time.series,
            "heatmap": along_time.heatmap,
            "coefficients": along_time.coefficients,
            "precision": matrices.precision,
            "covariance": matrices.covariance,
            "components": along_time.components,
            "scan": along_time.scan,
            "path": diagnostics.path,
            "residuals": diagnostics.residuals,
        }
        main = self._estimates.picture(canvas.is_one_axes)
        return {"auto": {**named, "series and coefficients": along_time.regression}[main], **named}

    def _draw_panel(self, ax: Any) -> None:
        from cpstats.results.plots.along_time import draw_panel

        draw_panel(self, ax)

    def _report_pictures(self) -> list[str]:
        kinds = ["auto", *self._estimates.further_pictures()]
        kinds += ["components"] * (self._estimates.slow_parts is not None)
        kinds += ["scan"] * bool(self._problem.family.has_evidence and np.isfinite(self.scan).any())
        return kinds + ["path"] * (len(self.path) > 2) + ["residuals"] * self._estimates.has_fit

    def _content(self) -> dict[str, Any]:
        return {
            "changepoints": self.changepoints,
            "changes": self.changes,
            "segments": self.segments,
            "terms": self.params.columns,
            "params": self.params.to_numpy(),
            "shifts": self.shifts.to_numpy(),
            "outliers": self.outliers.to_flat_index(),
            "model": self._problem.family.name,
            "formula": self.model.formula,
            "method": self.method,
            "nobs": self.nobs,
            "settings": self.settings,
            "notes": self._notes,
        }
