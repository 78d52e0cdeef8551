"""The result of many fits: one long table of changes, and a test of each series."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from cpstats.core.parallel import Parcel
from cpstats.core.typing import Bools
from cpstats.exceptions import warn
from cpstats.results.base import Result, settings_table
from cpstats.results.frozen import computed, plain
from cpstats.stats.multiple import adjusted

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

    from cpstats.results.plots.canvas import Canvas, Picture


# Enough for the panels of one picture.
_MOST_KEPT = 60


class Extent(NamedTuple):
    """How far some series reach, which sets the axis of a picture of their changes.

    Attributes
    ----------
    labels : the earliest and the latest label of their rows; None unless those are dates or numbers.
    columns : the number of ordered columns, if the changes lie along those.
    """

    labels: pd.Index | None = None
    columns: int | None = None

    @classmethod
    def of(cls, result: Any) -> "Extent":
        if result._along_columns:
            return cls(columns=len(result.profile))
        return cls(result._data.labels[[0, -1]])

    @classmethod
    def joined(cls, parts: Sequence["Extent"]) -> "Extent":
        columns = next((part.columns for part in parts if part.columns is not None), None)
        ends = [part.labels for part in parts if part.labels is not None]
        if not ends:
            return cls(None, columns)
        labels = ends[0].append(ends[1:]).dropna()
        is_dated = isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex)
        if not len(labels) or not (is_dated or pd.api.types.is_any_real_numeric_dtype(labels.dtype)):
            return cls(None, columns)
        return cls(labels[[labels.argmin(), labels.argmax()]], columns)


class Kept(Sequence[Any]):
    """The results of groups, and None for a failure. One from a worker is unpacked when it is asked for."""

    def __init__(self, parcels: Sequence[Parcel], extent: Extent) -> None:
        self.parcels, self.extent = parcels, extent

    def __len__(self) -> int:
        return len(self.parcels)

    def __getitem__(self, row: Any) -> Any:
        return self.parcels[row].open()


class Refits(Sequence[Any]):
    """The results of groups whose data lie elsewhere: fitted again when asked for, and None for a failure."""

    def __init__(
        self, refit: Callable[[int], Any], fitted: Bools, changes: pd.DataFrame | None, extent: Extent
    ) -> None:
        self.refit, self.fitted, self.extent = refit, fitted, extent
        self.positions = pd.Series(dtype=int) if changes is None else changes["position"]
        self.kept: dict[int, Any] = {}

    def __len__(self) -> int:
        return len(self.fitted)

    def __getitem__(self, row: Any) -> Any:
        if not self.fitted[row]:
            return None
        result = self.kept.pop(row) if row in self.kept else self._checked(int(row))
        self.kept = dict([*self.kept.items(), (row, result)][-_MOST_KEPT:])
        return result

    def _checked(self, row: int) -> Any:
        result, listed = self.refit(row), self.positions[self.positions.index == row].tolist()
        if (found := result.changepoints.tolist()) != listed:
            warn(f"The refit finds the changes {found}, and the batch has {listed}. Have the data changed?")
        return result

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "kept": {}}


class _ByName(Mapping[Hashable, Any]):
    """Looks up `Refits` by the groups' names. Only reading a value fits anything."""

    def __init__(self, labels: Sequence[Hashable], refits: Refits) -> None:
        self._rows = {label: row for row, label in enumerate(labels) if refits.fitted[row]}
        self._refits = refits

    def __getitem__(self, label: Hashable) -> Any:
        return self._refits[self._rows[label]]

    def __contains__(self, label: object) -> bool:
        return label in self._rows

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<results of {len(self):,} groups, each refitted when asked for>"


class BatchResult(Result):
    """What `detect_by` and `detect_nodewise` return. It cannot be changed, and can be pickled.

    Examples
    --------
    >>> import cpstats as cps
    >>> data = cps.simulate.mean_change(200, [150], jump=5).assign(shop=["east"] * 100 + ["west"] * 100)
    >>> batch = cps.detect_by("y ~ 1", data, by="shop")
    >>> batch.groups.query("pvalue_adjusted <= 0.05")["shop"].tolist()
    ['west']
    >>> batch.results["west"].changepoints
    array([50])
    """

    _keys: pd.DataFrame
    _figures: pd.DataFrame
    _changes: pd.DataFrame
    _results: Kept | Refits
    _method: str
    _unit: str
    _timed: bool
    _settings: dict[str, Any]
    _notes: tuple[str, ...]

    def __init__(
        self,
        keys: pd.DataFrame,
        figures: pd.DataFrame,
        changes: pd.DataFrame,
        *,
        subject: str,
        method: str,
        adjust: str = "fdr_bh",
        unit: str = "group",
        timed: bool = True,
        results: Sequence[Any] = (),
        settings: Mapping[str, Any] | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        # `keys` names the series and `figures` has nobs, statistic and pvalue, a row for each. The index
        # of `changes` is the row of each change's series. `timed` says that all labels lie on one axis.
        figures = figures.reset_index(drop=True)
        absent = {name: "" for name in ("error", "warnings") if name not in figures}
        figures = figures.assign(**absent)
        counts = pd.array(np.bincount(changes.index.to_numpy(dtype=int), minlength=len(keys)), dtype="Int64")
        counts[(figures["error"] != "").to_numpy()] = pd.NA
        figures.insert(1, "n_changes", counts)
        after_pvalue = figures.columns.get_loc("pvalue") + 1
        figures.insert(after_pvalue, "pvalue_adjusted", adjusted(figures["pvalue"].to_numpy(float), adjust))
        taken = {*figures.columns, *changes.columns}
        keys = keys.rename(columns=lambda name: f"{unit}_{name}" if name in taken else name)
        self._set(_keys=keys.reset_index(drop=True), _figures=figures, _changes=changes)
        if not isinstance(results, Kept | Refits):
            extent = Extent.joined([Extent.of(result) for result in results if result is not None])
            results = Kept([Parcel(result) for result in results], extent)
        self._set(_results=results, _subject=subject, _method=method, _unit=unit, _timed=timed)
        self._set(_settings={**(settings or {}), "adjust": adjust}, _notes=tuple(notes))

    @computed
    def _labels(self) -> list[Hashable]:
        if self._keys.shape[1] == 1:
            return list(self._keys.iloc[:, 0])
        return list(self._keys.itertuples(index=False, name=None))

    @computed
    def changes(self) -> pd.DataFrame:
        """A row for each change: its series' name, the change, and that series' `group_pvalue_adjusted`."""
        rows = self._changes.index.to_numpy(dtype=int)
        parts = [self._keys.take(rows), self._changes]
        table = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
        return table.assign(group_pvalue_adjusted=self._figures["pvalue_adjusted"].to_numpy()[rows])

    @computed
    def groups(self) -> pd.DataFrame:
        """A row for each series, failed ones too.

        After its name come `nobs`, `n_changes`, the `statistic` and `pvalue` of its test of any change,
        `pvalue_adjusted` across the series, and the text of its `error` and `warnings` ("" for none).
        """
        return pd.concat([self._keys, self._figures], axis=1)

    @computed
    def results(self) -> Mapping[Hashable, Any]:
        """The whole result of each group of `detect_by` that did not fail, by its name.

        The group of a Dask DataFrame is read and fitted again when it is asked for.
        """
        if isinstance(self._results, Refits):
            return _ByName(self._labels, self._results)
        pairs = zip(self._labels, self._results, strict=False)
        return {label: result for label, result in pairs if result is not None}

    @computed
    def settings(self) -> dict[str, Any]:
        """The options that all the fits shared."""
        return dict(plain(self._settings))

    def summary(self) -> "Summary":
        """Return the series with the strongest evidence, and the failures, as a statsmodels Summary."""
        from cpstats.results.batch_summary import summarise

        return summarise(self)

    def _pictures(self, canvas: "Canvas") -> Mapping[str, "Picture"]:
        from cpstats.results.plots import many

        return {"auto": many.changes, "changes": many.changes, "series": many.series}

    def _report_pictures(self) -> list[str]:
        return ["changes", "series"] if self._results else ["changes"]

    def _report_tables(self) -> dict[str, pd.DataFrame]:
        return {"Changes": self.changes, "Groups": self.groups, "Settings": settings_table(self.settings)}

    def _finding(self) -> str:
        from cpstats.results.layout import counted

        if len(self._changes) == 0:
            return "No change was found."
        among = f"{self._changes.index.nunique():,} of {counted(len(self._keys), self._unit)}"
        return f"{counted(len(self._changes), 'change')} in {among}."

    def _content(self) -> dict[str, Any]:
        # `changepoints` has a list for each row of `groups`.
        positions: list[Any] = [None if error else [] for error in self._figures["error"]]
        for row, position in self._changes["position"].items():
            positions[row].append(position)
        return {
            "changepoints": positions,
            "changes": self.changes,
            "groups": self.groups,
            "method": self._method,
            "settings": self.settings,
            "notes": self._notes,
        }

    def __repr__(self) -> str:
        failed = int((self._figures["error"] != "").sum())
        counts = f"{len(self._changes):,} changes in {len(self._keys):,} {self._unit}s"
        return f"<BatchResult of {self._subject}: {counts}{f', {failed:,} failed' if failed else ''}>"
