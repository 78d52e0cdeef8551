"""The outcome of a cross-check, and the rows that it is made of."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from cpstats.results.frozen import Frozen, computed

if TYPE_CHECKING:
    import pandas as pd
    from statsmodels.iolib.summary import Summary

DEFAULTS = "R's own defaults"
_MOST_SHOWN = 8
_MOST_CALLS = 6


@dataclass(frozen=True)
class Row:
    """One figure from both sides. With no `tolerance` it is shown but not judged."""

    name: str
    ours: Any
    theirs: Any
    difference: float = np.nan
    tolerance: float | None = None

    @property
    def agrees(self) -> bool | None:
        # A NaN difference fails.
        return None if self.tolerance is None else bool(self.difference <= self.tolerance)

    @property
    def differs(self) -> bool:
        return not np.array_equal(self.ours, self.theirs, equal_nan=True)

    @property
    def stated_difference(self) -> float:
        """The difference; but none, and never 0, for figures that differ and only tie by its measure."""
        return np.nan if self.difference == 0 and self.differs else self.difference


def close(name: str, ours: ArrayLike, theirs: ArrayLike, tolerance: float, unit: ArrayLike = 1.0) -> Row:
    """Return a row that agrees if no entry differs by more than `tolerance` times its `unit`."""
    a, b = np.asarray(ours), np.asarray(theirs)
    gap = float(np.max(np.abs(a - b) / unit, initial=0.0)) if a.shape == b.shape else np.inf
    return Row(name, a if a.ndim else a.item(), b if b.ndim else b.item(), gap, tolerance)


@dataclass
class Findings:
    """What an adapter has compared, and the sentences that explain it."""

    rows: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class CrossCheck(Frozen):
    """A result of cpstats beside an R package's answer to the same problem.

    Attributes
    ----------
    package, version : str
    agrees : bool
        Whether every judged row of `table` is within its tolerance. The row "R's own defaults" is what
        the package finds when given only the data. It is shown, and not judged.
    calls : tuple of str
        The R calls that were made, with their options. `x` and `y` stand for the restated data.
    notes : tuple of str
        What was compared, and what was not.
    """

    package: str
    version: str
    agrees: bool
    calls: tuple[str, ...]
    notes: tuple[str, ...]
    _rows: tuple[Row, ...]
    _subject: str

    def __init__(
        self, package: str, version: str, subject: str, findings: Findings, calls: Iterable[str]
    ) -> None:
        verdicts = [row.agrees for row in findings.rows if row.agrees is not None]
        self._set(
            package=package,
            version=version,
            agrees=bool(verdicts) and all(verdicts),
            calls=tuple(dict.fromkeys(calls)),
            notes=tuple(dict.fromkeys(findings.notes)),
            _rows=tuple(findings.rows),
            _subject=subject,
        )

    @computed
    def ours(self) -> dict[str, Any]:
        """The figures of cpstats, by the names in `table`. "objective" is always among them."""
        return {row.name: row.ours for row in self._rows}

    @computed
    def theirs(self) -> dict[str, Any]:
        """R's figures, by the same names. Change points are positions, as in the result."""
        return {row.name: row.theirs for row in self._rows}

    @computed
    def table(self) -> "pd.DataFrame":
        """A row for each figure: `difference`, `tolerance` and `agrees`, which is missing if not judged."""
        import pandas as pd

        table = {
            "difference": [row.stated_difference for row in self._rows],
            "tolerance": np.array([row.tolerance for row in self._rows], dtype=float),
            "agrees": pd.array([row.agrees for row in self._rows], dtype="boolean"),
        }
        return pd.DataFrame(table, pd.Index([row.name for row in self._rows], name="figure"))

    def summary(self) -> "Summary":
        """Return both answers, the tolerances and what was compared, as a statsmodels Summary."""
        from cpstats.results.layout import Table, TextSummary

        facts = [
            ("Model", self._subject),
            ("R package", f"{self.package} {self.version}"),
            ("Agrees", "NO" if not self.agrees else "yes, at matched settings" if self._dissent else "yes"),
        ]
        facts += [(DEFAULTS, f"differ: {self._dissent}")] * bool(self._dissent)
        headers = ("", "cpstats", "R", "difference", "tolerance", "agrees")
        calls = [f"R: {call}" for call in self.calls[:_MOST_CALLS]]
        if len(self.calls) > _MOST_CALLS:
            calls.append(f"{len(self.calls) - _MOST_CALLS} more R calls are in .calls.")
        table = Table("Compared", headers, [_cells(row) for row in self._rows])
        return TextSummary("Cross-check against R", facts, [table], [*self.notes, *calls])

    @property
    def _dissent(self) -> str:
        """What R finds by its own defaults, where that is not what cpstats found."""
        row = next((row for row in self._rows if row.name == DEFAULTS and row.differs), None)
        if row is None:
            return ""
        count = len(row.theirs)
        places = f", at {_text(row.theirs)}" if 0 < count <= _MOST_SHOWN else ""
        return f"{count or 'no'} change{'s' * (count > 1)}{places}"

    def __bool__(self) -> bool:
        return self.agrees

    def __repr__(self) -> str:
        failed = ", ".join(row.name for row in self._rows if row.agrees is False)
        verdict = "agrees" if self.agrees else f"disagrees on {failed}"
        if self._dissent:
            verdict += f"{' at matched settings' * self.agrees}; its own defaults find {self._dissent}"
        return f"<CrossCheck against {self.package} {self.version}: {verdict}>"


def _cells(row: Row) -> Sequence[str]:
    judged = ("-", "-") if row.tolerance is None else (f"{row.tolerance:.3g}", "yes" if row.agrees else "NO")
    gap = "-" if np.isnan(row.stated_difference) else f"{row.stated_difference:.3g}"
    text = _spans if row.name.endswith("intervals") else _text
    return (row.name, text(row.ours), text(row.theirs), gap, *judged)


def _spans(limits: Any) -> str:
    if np.size(limits) > _MOST_SHOWN:
        return _text(limits)
    return ", ".join("-" if np.isnan(low + high) else f"{low:.0f}-{high:.0f}" for low, high in limits)


def _text(value: Any) -> str:
    values = np.asarray(value)
    known = values[~np.isnan(values)]
    if values.size > _MOST_SHOWN or (values.size > 2 and (known != known.round()).any()):
        return " × ".join(map(str, values.shape)) + " values"
    digits = 7 if values.size == 1 or (values == values.round()).all() else 6
    return ", ".join("-" if np.isnan(v) else f"{v:.{digits}g}" for v in values.ravel().tolist()) or "none"
