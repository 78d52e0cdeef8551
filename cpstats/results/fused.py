"""The result of a `FusedLasso` fit: coefficients, segments and changes, labelled by column."""

import math
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cpstats._options import Count, check_value
from cpstats._typing import Floats, Ints
from cpstats._version import __version__
from cpstats.methods.fused_task import FusedSolution
from cpstats.methods.fused_tuning import freedom
from cpstats.results.frozen import Frozen, computed, plain
from cpstats.solvers.fused_problem import edges_of, segment_means

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

    from cpstats.models.fused import FusedLasso

NO_INFERENCE = (
    "There are no p-values, standard errors or intervals: the same data chose the segments, and the "
    "usual formulas allow neither for that nor for shrinkage."
)
_NO_INFERENCE_WHEN_FIXED = (
    "There are no p-values, standard errors or intervals here. With change points known in advance, "
    "ordinary least squares on each segment's summed columns gives them."
)


class FusedResult(Frozen):
    """Coefficients along ordered columns, and the places where they jump.

    A change point is the number of ordered columns before the change; an intercept is not counted.
    With the identity design it is the number of rows, dropped ones included. A result cannot be
    changed, and can be pickled to pass it on within one version of cpstats.

    Attributes
    ----------
    model : the model that was fitted.
    method : str, the method's name, or "fixed" for change points that the user gave.
    """

    model: "FusedLasso"
    method: str
    _solution: FusedSolution

    def __init__(self, model: "FusedLasso", method: str, solution: FusedSolution) -> None:
        self._set(model=model, method=method, _solution=solution)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            reason = f" {self._notes[-1]}" if name in ("bse", "pvalues", "conf_int", "intervals") else ""
            raise AttributeError(f"FusedResult has no attribute {name!r}.{reason}", name=name, obj=self)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self.model.nobs

    @computed
    def _edges(self) -> Ints:
        return edges_of(self._solution.changepoints, len(self._solution.coef))

    @computed
    def _levels(self) -> Floats:
        return segment_means(self._solution.coef, self._edges)

    def _labels_at(self, places: Ints) -> Any:
        return self.model._names[places].to_flat_index()

    @computed
    def changepoints(self) -> Ints:
        """The number of ordered columns before each change; empty for no change."""
        return self.model._places[self._solution.changepoints].astype(np.int64)

    @computed
    def changes(self) -> pd.DataFrame:
        """A row for each change: `position`, the labels on both sides, `size`, and a filter's `statistic`."""
        at, statistic = self._solution.changepoints, self._solution.statistic
        table = {
            "position": self.changepoints,
            "last_before": self._labels_at(at - 1),
            "first_after": self._labels_at(at),
            "size": np.abs(np.diff(self._levels)),
            **({} if statistic is None else {"statistic": np.abs(statistic)}),
        }
        return pd.DataFrame(table, pd.RangeIndex(len(at), name="change"))

    @computed
    def segments(self) -> pd.DataFrame:
        """A row for each segment: `start`, `stop`, `first`, `last`, its length `nobs`, its mean `coef`."""
        data, edges = self.model._data, self._edges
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
        return pd.Series(self._solution.coef, self.model._names, name="coef")

    @computed
    def params(self) -> pd.Series:
        """A coefficient for each column of the design, by name, an intercept included."""
        data = self.model._data
        if data.x is None or data.intercept is None:
            return self.profile
        values = np.insert(self._solution.coef, data.intercept, 0.0)
        constant = data.x[0, data.intercept]
        values[data.intercept] = np.mean(data.y[:, 0] - data.x @ values) / constant
        return pd.Series(values, data.x_names, name="coef")

    @computed
    def fittedvalues(self) -> pd.Series:
        """The fitted value of each row used."""
        data, params = self.model._data, self.params.to_numpy()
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
        x, index = self.model._new_design(exog)
        return pd.Series(x @ self.params.to_numpy(), index, name=self.model._data.y_names[0])

    @computed
    def llf(self) -> float:
        """The Gaussian log-likelihood at `params`; infinite for an exact fit."""
        resid = self.resid.to_numpy()
        size = float(np.abs(resid).max())
        if size == 0:
            return math.inf
        log_variance = math.log(np.mean((resid / size) ** 2)) + 2 * math.log(size)
        return -self.nobs / 2 * (math.log(2 * math.pi) + log_variance + 1)

    def _criterion(self, price: float) -> float:
        solution = self._solution
        if solution.is_refit:
            count = 1 + len(solution.changepoints) * (1 if self.method == "fixed" else 2)
        else:
            count = freedom(solution.coef, solution.settings["l1"] > 0)
        return -2 * self.llf + price * (count + (self.model._data.intercept is not None))

    @property
    def aic(self) -> float:
        """−2·`llf` + 2k. k counts the free levels, an intercept, and a refit's estimated change points."""
        return self._criterion(2)

    @property
    def bic(self) -> float:
        """−2·`llf` + k·log(`nobs`), with k as in `aic`."""
        return self._criterion(math.log(self.nobs))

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
        steps, places = sorted(self._solution.path.items()), self.model._places
        table = {
            "cost": [float(step.cost) for _, step in steps],
            "changepoints": [tuple(places[step.changepoints].tolist()) for _, step in steps],
        }
        return pd.DataFrame(table, pd.Index([count for count, _ in steps], dtype=int, name="n_changes"))

    def select(self, n_changes: int) -> "FusedResult":
        """Return the least-squares fit at another row of `path`, without a new search."""
        count, path = check_value("n_changes", n_changes, Count), self.path
        if count not in path.index:
            tried = f"holds {', '.join(map(str, path.index[:25]))}" if len(path) else "is empty"
            raise ValueError(f"The path {tried}, and not n_changes={count}. Use fit(n_changes={count}).")
        notes = (f"n_changes={count} was selected from the path of an earlier fit.",)
        solution = self.model.fix(path.at[count, "changepoints"])._solution
        if self._solution.is_restricted:
            solution = replace(self._solution, changepoints=solution.changepoints)
        settings = {**solution.settings, "n_changes": count, "penalty": None}
        solution = replace(solution, settings=settings, notes=notes, path=self._solution.path)
        return FusedResult(self.model, self.method, solution)

    @computed
    def settings(self) -> dict[str, Any]:
        """Every tuning value that the method used, defaults included."""
        return {name: value for name, value in plain(self._solution.settings).items() if value is not None}

    @computed
    def _notes(self) -> tuple[str, ...]:
        return (*self._solution.notes, _NO_INFERENCE_WHEN_FIXED if self.method == "fixed" else NO_INFERENCE)

    def summary(self) -> "Summary":
        """Return the changes and the segments, as a statsmodels Summary of about a screen."""
        from cpstats.results.fused_summary import summarise

        return summarise(self)

    def plot(self, kind: str = "profile", ax: Any = None) -> Any:
        """Draw the result, and return the matplotlib Axes.

        Parameters
        ----------
        kind : {"profile", "validation", "paths"}
            The coefficients with their changes; the tuning score against `tv`; the coefficients
            against `tv`.
        """
        from cpstats.results.fused_plots import draw

        return draw(self, kind, ax)

    def save_report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML page with the summary and the plots."""
        from cpstats.results.report import write_report

        write_report(self, path)

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that JSON can hold, with the settings and the version of cpstats."""
        content = {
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
            "version": __version__,
        }
        return dict(plain(content))

    def __repr__(self) -> str:
        points = self.changepoints.tolist()
        shown = (
            str(points) if len(points) <= 10 else f"{str(points[:10])[:-1]}, ...] ({len(points):,} in all)"
        )
        return f"<FusedResult of {self.model._subject}, method {self.method}: changepoints {shown}>"
