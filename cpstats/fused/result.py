"""The result of a `FusedLasso` fit: coefficients, segments and changes, labelled by column."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cpstats.core.options import Share, check_value
from cpstats.core.typing import Floats, Ints
from cpstats.fused.auto import fit_fixed
from cpstats.fused.columns import OrderedColumns
from cpstats.fused.inference import inference_of
from cpstats.fused.solvers.problem import edges_of, segment_means
from cpstats.fused.task import FusedSolution
from cpstats.fused.tuning import degrees_of_freedom
from cpstats.results.base import Segmentation, interval_columns, path_table, step_of
from cpstats.results.estimates import gaussian_llf
from cpstats.results.frozen import computed, plain

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

    from cpstats.auto.changes import ChangeInference
    from cpstats.fused.inference import JumpInference
    from cpstats.results.plots.canvas import Canvas, Picture

_NO_STANDARD_ERRORS = (
    " The coefficients have no standard errors or p-values: the same data chose the segments, and the usual "
    "formulas allow neither for that nor for shrinkage. For those of the changes, see `changes`."
)


class FusedResult(Segmentation):
    """Coefficients along ordered columns, and the places where they jump.

    A change point is the number of ordered columns before the change; an intercept is not counted.
    With the identity design it is the number of rows, dropped ones included. A result cannot be
    changed, and can be pickled to pass it on within one version of cpstats.

    Attributes
    ----------
    model
        The model that was fitted.
    method : str
        The method's name, or "fixed" for change points that the user gave.

    Examples
    --------
    >>> import cpstats as cps
    >>> result = cps.FusedLasso([1.0, 1.2, 0.8, 5.1, 4.9, 5.0]).fix([3])
    >>> result.segments["coef"].round(1).tolist()
    [1.0, 5.0]
    """

    _columns: OrderedColumns
    _solution: FusedSolution

    def __init__(
        self, model: Any, subject: str, columns: OrderedColumns, method: str, solution: FusedSolution
    ) -> None:
        self._set(model=model, _subject=subject, _columns=columns, _data=columns.data)
        self._set(method=method, _solution=solution, _along_columns=columns.data.x is not None)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            reason = _NO_STANDARD_ERRORS if name in ("bse", "pvalues", "conf_int") else ""
            raise AttributeError(f"FusedResult has no attribute {name!r}.{reason}", name=name, obj=self)

    @computed
    def _edges(self) -> Ints:
        return edges_of(self._solution.changepoints, len(self._solution.coef))

    @computed
    def _levels(self) -> Floats:
        return segment_means(self._solution.coef, self._edges)

    @computed
    def _inference(self) -> "ChangeInference | JumpInference":
        return inference_of(self._columns, self._solution, known=self.method == "fixed")

    @computed
    def _ends(self) -> Ints | None:
        """The 95% intervals, which the table and the picture share."""
        return self._inference.intervals(0.05)

    def _labels_at(self, places: Ints) -> Any:
        return self._columns.names[places].to_flat_index()

    @computed
    def changepoints(self) -> Ints:
        """The number of ordered columns before each change; empty for no change."""
        return self._columns.places[self._solution.changepoints].astype(np.int64)

    @computed
    def changes(self) -> pd.DataFrame:
        """A row for each change: position, labels, `size`, a filter's `statistic`, interval, `pvalue`."""
        at, statistic = self._solution.changepoints, self._solution.statistic
        table = {
            "position": self.changepoints,
            "last_before": self._labels_at(at - 1),
            "first_after": self._labels_at(at),
            "size": np.abs(np.diff(self._levels)),
            **({} if statistic is None else {"statistic": np.abs(statistic)}),
        }
        interval = self._interval_table(self._ends)
        return pd.DataFrame(table, interval.index).join(interval).assign(pvalue=self._inference.pvalues)

    def _change_columns(self) -> dict[str, Any]:
        return {name: pd.Index(column) for name, column in self.changes.items()}

    def intervals(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a 1 − `alpha` interval for each change's location, both ends included.

        `lower` and `upper` are positions. `earliest` and `latest` label the first column after the change.
        """
        return self._interval_table(self._inference.intervals(check_value("alpha", alpha, Share)))

    def _interval_table(self, ends: Ints | None) -> pd.DataFrame:
        places, count = self._columns.places, len(self.changepoints)
        columns = interval_columns(ends, count, places, places, self._labels_at)
        return pd.DataFrame(columns, pd.RangeIndex(count, name="change"))

    @computed
    def segments(self) -> pd.DataFrame:
        """A row for each segment: `start`, `stop`, `first`, `last`, its length `nobs`, its mean `coef`."""
        data, edges = self._data, self._edges
        positions = edges_of(self.changepoints, len(data.labels) if data.x is None else int(edges[-1]))
        table = {
            "start": positions[:-1],
            "stop": positions[1:],
            "first": self._labels_at(edges[:-1]),
            "last": self._labels_at(edges[1:] - 1),
            "nobs": np.diff(edges),
            "coef": self._levels,
        }
        return pd.DataFrame(table, pd.RangeIndex(len(edges) - 1, name="segment"))

    @computed
    def shifts(self) -> pd.DataFrame:
        """The signed jump in the segments' mean coefficient at each change."""
        return pd.DataFrame({"coef": np.diff(self._levels)}).rename_axis("change")

    @computed
    def profile(self) -> pd.Series:
        """The ordered coefficients alone, by name: `params` without an intercept."""
        return pd.Series(self._solution.coef, self._columns.names, name="coef")

    @computed
    def params(self) -> pd.Series:
        """A coefficient for each column of the design, by name, an intercept included."""
        data = self._data
        if data.x is None or data.intercept is None:
            return self.profile
        values = np.insert(self._solution.coef, data.intercept, 0.0)
        constant = data.x[0, data.intercept]
        values[data.intercept] = np.mean(data.y[:, 0] - data.x @ values) / constant
        return pd.Series(values, data.x_names, name="coef")

    @computed
    def fittedvalues(self) -> pd.Series:
        """The fitted value of each row used."""
        data, params = self._data, self.params.to_numpy()
        return pd.Series(
            params if data.x is None else data.x @ params, data.kept_labels, name=data.y_names[0]
        )

    @computed
    def resid(self) -> pd.Series:
        """The response less its fitted value."""
        return self.model.endog - self.fittedvalues

    def predict(self, exog: Any = None) -> pd.Series:
        """Predict new rows, given as the model's were; a row with a missing value gets NaN.

        Without `exog`, return the fitted values.
        """
        if exog is None:
            return self.fittedvalues
        x, index = self._columns.new_design(exog)
        return pd.Series(x @ self.params.to_numpy(), index, name=self._data.y_names[0])

    @computed
    def llf(self) -> float:
        """The Gaussian log-likelihood at `params`; infinite for an exact fit."""
        return gaussian_llf(self.resid.to_numpy()[:, None])

    def _n_params(self) -> int:
        solution = self._solution
        if solution.is_refit:
            count = 1 + len(solution.changepoints) * (1 if self.method == "fixed" else 2)
        else:
            count = degrees_of_freedom(solution.coef, solution.settings["l1"] > 0)
        return count + (self._data.intercept is not None)

    @computed
    def validation(self) -> pd.DataFrame:
        """A row for each fit tried in tuning: `tv`, `l1`, `n_changes`, `score` and its `stderr`, `chosen`.

        The score is the cross-validated mean squared error, or the information criterion. The table is
        empty where nothing was tuned.
        """
        tuning, names = self._solution.tuning, ["tv", "l1", "n_changes", "score", "stderr", "chosen"]
        if tuning is None:
            return pd.DataFrame(columns=names)
        error = np.nan if tuning.error is None else tuning.error
        chosen = np.arange(len(tuning.tv)) == tuning.best
        values = (tuning.tv, tuning.l1, tuning.n_changes, tuning.score, error, chosen)
        return pd.DataFrame(dict(zip(names, values, strict=True)))

    @computed
    def path(self) -> pd.DataFrame:
        """The best segmentation found for each number of changes that "auto" tried, and its cost."""
        return path_table(self._solution.path, self._columns.places)

    def select(self, n_changes: int) -> "FusedResult":
        """Return the least-squares fit at another row of `path`, without a new search."""
        changepoints = step_of(self._solution.path, n_changes).changepoints
        count = len(changepoints)
        notes = (f"n_changes={count} was selected from the path of an earlier fit.",)
        solution = fit_fixed(self._columns.task(), changepoints)
        if self._solution.is_restricted:
            solution = replace(self._solution, changepoints=solution.changepoints)
        path, series = self._solution.path, self._solution.series
        settings = {**solution.settings, "n_changes": count, "penalty": None}
        solution = replace(solution, settings=settings, notes=notes, path=path, series=series)
        return FusedResult(self.model, self._subject, self._columns, self.method, solution)

    @computed
    def settings(self) -> dict[str, Any]:
        """Every tuning value that the method used, defaults included."""
        return {name: value for name, value in plain(self._solution.settings).items() if value is not None}

    @computed
    def _notes(self) -> tuple[str, ...]:
        return (*self._solution.notes, *self._inference.notes)

    def summary(self) -> "Summary":
        """Return the changes and the segments, as a statsmodels Summary of about a screen."""
        from cpstats.fused.summary import summarise

        return summarise(self)

    def _pictures(self, canvas: "Canvas") -> Mapping[str, "Picture"]:
        from cpstats.fused.plots import paths, profile, validation

        return {"auto": profile, "profile": profile, "validation": validation, "paths": paths}

    def _draw_panel(self, ax: Any) -> None:
        from cpstats.fused.plots import draw_profile

        draw_profile(self, ax, "", legend=False)

    def _report_pictures(self) -> list[str]:
        return ["profile", "validation", "paths"] if len(self.validation) else ["profile"]

    def _content(self) -> dict[str, Any]:
        return {
            "changepoints": self.changepoints,
            "changes": self.changes,
            "segments": self.segments,
            "terms": self.params.index,
            "params": self.params.to_numpy(),
            "shifts": self.shifts.to_numpy(),
            "model": "fused",
            "formula": self.model.formula,
            "method": self.method,
            "nobs": self.nobs,
            "settings": self.settings,
            "notes": self._notes,
        }
