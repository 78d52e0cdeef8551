"""What the results of a fit share: a summary, pictures, a report, and plain data."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cpstats._version import __version__
from cpstats.core.options import Count, check_value
from cpstats.core.problem import PathStep
from cpstats.core.typing import Ints
from cpstats.data.dataset import Dataset
from cpstats.results.frozen import Frozen, plain
from cpstats.results.references import citations

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

    from cpstats.results.plots.canvas import Canvas, Picture

_MOST_DATES = 5
_MOST_SHOWN = 10


class Summarised(Frozen, ABC):
    """A result or a test: it has a summary, which a notebook shows, and papers to cite."""

    _subject: str

    @abstractmethod
    def summary(self) -> "Summary":
        """Return the main findings as a statsmodels Summary of about a screen."""

    def references(self) -> list[str]:
        """Return a full citation of each paper behind the method and its options, the method's own first."""
        return self._citations()

    @abstractmethod
    def _citations(self) -> list[str]:
        """Return what `references` lists."""

    def _repr_html_(self) -> str:
        return str(self.summary()._repr_html_())


class Result(Summarised):
    """A result that can be printed, drawn, reported and serialised."""

    if TYPE_CHECKING:
        _method: Any
        settings: Any

    def _citations(self) -> list[str]:
        return citations(self._subject, self._method, self.settings)

    def plot(self, kind: str = "auto", ax: Any = None, **options: Any) -> Any:
        """Draw the result, and return the matplotlib Axes. See the docs' page on plots for each `kind`."""
        from cpstats.results.plots.drawing import draw

        return draw(self, kind, ax, options)

    def save_report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML page with the summary, the plots and the tables."""
        from cpstats.results.report import write_report

        write_report(self, path)

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that JSON can hold, with the settings and the version of cpstats."""
        return dict(plain({**self._content(), "version": __version__}))

    @abstractmethod
    def _content(self) -> dict[str, Any]:
        """Return what `to_dict` holds."""

    @abstractmethod
    def _pictures(self, canvas: "Canvas") -> Mapping[str, "Picture"]:
        """Return the function that draws each kind of picture, "auto" among them."""

    @abstractmethod
    def _report_pictures(self) -> list[str]:
        """Return the kinds of picture that say something about this result, the main one first."""

    @abstractmethod
    def _report_tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables of a report, by title."""

    @abstractmethod
    def _finding(self) -> str:
        """Return the result in one sentence."""


def settings_table(settings: Mapping[str, Any]) -> pd.DataFrame:
    return pd.DataFrame([(k, str(v)) for k, v in settings.items()], columns=["setting", "value"])


def path_table(path: Mapping[int, PathStep], positions: Ints) -> pd.DataFrame:
    """Return a row for each count: its cost, and its change points as `positions` count them."""
    steps = sorted(path.items())
    table = {
        "cost": [float(step.cost) for _, step in steps],
        "changepoints": [tuple(positions[step.changepoints].tolist()) for _, step in steps],
    }
    return pd.DataFrame(table, pd.Index([count for count, _ in steps], dtype=int, name="n_changes"))


def interval_columns(
    ends: Ints | None, count: int, places: Ints, positions: Ints, labels_at: Callable[[Ints], Any]
) -> dict[str, Any]:
    """Return the table's columns for the intervals `ends` of `count` changes; NaN without intervals.

    `ends` count the rows used. Each such row has its place in the data as given, and the position of a
    change just before it.
    """
    names = ("lower", "upper", "earliest", "latest")
    if ends is None:
        return {name: np.full(count, np.nan) for name in names}
    first, last = ends.T
    # The change may lie anywhere among the dropped rows before the first kept one.
    columns = (places[first - 1] + 1, positions[last], labels_at(first), labels_at(last))
    return dict(zip(names, columns, strict=True))


def step_of(path: Mapping[int, PathStep], n_changes: int) -> PathStep:
    """Return the step that `select(n_changes)` asks for, or say which counts the path has."""
    count = check_value("n_changes", n_changes, Count)
    if count not in path:
        tried = f"holds {', '.join(map(str, sorted(path)[:20]))}" if path else "is empty"
        raise ValueError(f"The path {tried}, and not n_changes={count}. Use fit(n_changes={count}).")
    return path[count]


class Segmentation(Result):
    """The result of one model: changes, and the segments between them."""

    model: Any
    method: str
    _data: Dataset
    # Whether the changes lie along the columns, and not the rows.
    _along_columns = False

    if TYPE_CHECKING:
        # Each subclass computes these in its own way.
        changepoints: Any
        changes: Any
        segments: Any
        llf: Any

    @property
    def _method(self) -> str:
        return self.method

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._data.kept)

    @abstractmethod
    def _n_params(self) -> int:
        """Return the k of `aic` and `bic`."""

    @abstractmethod
    def _draw_panel(self, ax: Any) -> None:
        """Draw the result small, as one of a batch's panels."""

    @property
    def aic(self) -> float:
        """−2·`llf` + 2k, where k counts the free parameters and any estimated change points."""
        return float(-2 * self.llf + 2 * self._n_params())

    @property
    def bic(self) -> float:
        """−2·`llf` + k·log(`nobs`), with k as in `aic`."""
        return float(-2 * self.llf + math.log(self.nobs) * self._n_params())

    def _report_tables(self) -> dict[str, pd.DataFrame]:
        return {"Changes": self.changes, "Segments": self.segments, "Settings": settings_table(self.settings)}

    def _finding(self) -> str:
        from cpstats.results.layout import counted, label_text

        changes, found = self.changes, counted(len(self.changepoints), "change")
        if len(changes) == 0:
            return "No change was found."
        if len(changes) > _MOST_DATES:
            return f"{found} in {self.nobs:,} rows."
        if "knot" in changes:
            return f"{found} of slope, at {', '.join(f'{knot:.6g}' for knot in changes['knot'])}."
        pairs = zip(changes["last_before"], changes["first_after"], strict=True)
        return (
            f"{found}: " + "; ".join(f"between {label_text(a)} and {label_text(b)}" for a, b in pairs) + "."
        )

    def __repr__(self) -> str:
        points = self.changepoints.tolist()
        shown = str(points[:_MOST_SHOWN])
        if len(points) > _MOST_SHOWN:
            shown = f"{shown[:-1]}, ...] ({len(points):,} in all)"
        return f"<{type(self).__name__} of {self._subject}, method {self.method}: changepoints {shown}>"
