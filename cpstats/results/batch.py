"""The result of many fits: one long table of changes, and a test of each series."""

from collections.abc import Hashable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cpstats._typing import Floats
from cpstats._version import __version__
from cpstats.results.frozen import Frozen, computed, plain

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

# statsmodels' names for them.
ADJUSTMENTS = {
    "fdr_bh": "Benjamini-Hochberg",
    "fdr_by": "Benjamini-Yekutieli",
    "holm": "Holm",
    "bonferroni": "Bonferroni",
}


def adjusted(pvalues: Floats, adjust: str) -> Floats:
    """Return p-values adjusted for their number. A NaN stays, and does not count."""
    order = np.argsort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))]
    ascending, count = pvalues[order], len(order)
    ranks = np.arange(1, count + 1)
    if adjust == "bonferroni":
        values = count * ascending
    elif adjust == "holm":
        values = np.maximum.accumulate(ranks[::-1] * ascending)
    else:
        price = count * ((1 / ranks).sum() if adjust == "fdr_by" else 1)
        values = np.minimum.accumulate((price * ascending / ranks)[::-1])[::-1]
    result = np.full(len(pvalues), np.nan)
    result[order] = np.minimum(values, 1)
    return result


class BatchResult(Frozen):
    """What `detect_by` and `detect_nodewise` return. It cannot be changed, and can be pickled."""

    _keys: pd.DataFrame
    _figures: pd.DataFrame
    _changes: pd.DataFrame
    _results: tuple[Any, ...]
    _subject: str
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
        self._set(_results=tuple(results), _subject=subject, _method=method, _unit=unit, _timed=timed)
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
    def results(self) -> dict[Hashable, Any]:
        """The whole result of each group of `detect_by` that did not fail, by its name."""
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

    def plot(self, kind: str = "auto", ax: Any = None, **options: Any) -> Any:
        """Draw every series' changes on one time axis, or "panels" of the series. Return the Axes."""
        from cpstats.results.plots import draw

        return draw(self, kind, ax, **options)

    def save_report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML page with the summary, the plots and the tables."""
        from cpstats.results.report import write_report

        write_report(self, path)

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that JSON can hold. `changepoints` has a list for each row of `groups`."""
        positions: list[Any] = [None if error else [] for error in self._figures["error"]]
        for row, position in self._changes["position"].items():
            positions[row].append(position)
        content = {
            "changepoints": positions,
            "changes": self.changes,
            "groups": self.groups,
            "method": self._method,
            "settings": self.settings,
            "notes": self._notes,
            "version": __version__,
        }
        return dict(plain(content))

    def __repr__(self) -> str:
        failed = int((self._figures["error"] != "").sum())
        counts = f"{len(self._changes):,} changes in {len(self._keys):,} {self._unit}s"
        return f"<BatchResult of {self._subject}: {counts}{f', {failed:,} failed' if failed else ''}>"
