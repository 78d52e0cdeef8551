"""The result of a test of "nothing changes"."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from cpstats._version import __version__
from cpstats.core.problem import Verdict
from cpstats.data.dataset import Dataset
from cpstats.results.base import Summarised
from cpstats.results.frozen import computed, plain
from cpstats.results.references import citations

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

_MOST_RANKED = 5


class ChangeTest(Summarised):
    """The outcome of `model.test()`.

    Attributes
    ----------
    statistic, pvalue : float
        The null hypothesis is that the model's parameters are the same in every row.
    method : str
    draws : int or None
        The null draws behind a simulated p-value, whose resolution is 1 / (draws + 1).
    position : int or None
        The change point at which the evidence is strongest.

    Examples
    --------
    >>> from statsmodels.datasets import nile
    >>> import cpstats as cps
    >>> flow = nile.load_pandas().data.astype({"year": int})
    >>> test = cps.MeanChange.from_formula("volume ~ 1", flow, time="year").test("supf")
    >>> print(f"{test.statistic:.1f}", test.position, test.pvalue < 0.001)
    75.9 28 True
    """

    statistic: float
    pvalue: float
    method: str
    draws: int | None
    position: int | None
    _verdict: Verdict
    _nobs: int
    _terms: pd.Index
    _around: tuple[Any, ...]

    def __init__(self, verdict: Verdict, method: str, data: Dataset, subject: str) -> None:
        at = verdict.location
        self._set(
            statistic=float(verdict.statistic),
            pvalue=float(verdict.pvalue),
            method=method,
            draws=verdict.draws,
            position=None if at is None else int(data.positions[at]),
            _verdict=verdict,
            _subject=subject,
            _terms=data.x_names,
            _nobs=len(data.kept),
            _around=() if at is None else tuple(data.labels[data.kept[[at - 1, at]]]),
        )

    @computed
    def parts(self) -> dict[str, float]:
        """The components of the statistic, by name."""
        return dict(self._verdict.parts)

    @computed
    def ranking(self) -> pd.Series | None:
        """Charcoal's evidence that each coefficient moved at `position`, largest first; else None."""
        if self._verdict.ranking is None:
            return None
        evidence = pd.Series(self._verdict.ranking, self._terms, name="evidence")
        return evidence.sort_values(ascending=False, kind="stable")

    def summary(self) -> "Summary":
        """Return the test as a statsmodels Summary."""
        from cpstats.results.layout import Table, TextSummary, label_text, number, pvalue_text

        facts = [
            ("Model", self._subject),
            ("Null hypothesis", "nothing changes"),
            ("No. observations", f"{self._nobs:,}"),
            ("Statistic", number(self.statistic)),
            ("P-value", pvalue_text(self.pvalue)),
        ]
        if self._around:
            facts.append(("Strongest between", " and ".join(map(label_text, self._around))))
        notes = list(self._verdict.notes)
        if self.draws is not None:
            resolution = 1 / (self.draws + 1)
            notes.append(
                f"{self.draws:,} null draws: a simulated p-value has a resolution of {resolution:.2g}."
            )
        parts = [(name, number(value)) for name, value in self.parts.items()]
        tables = [Table("Parts", ("", "value"), parts)]
        if (ranking := self.ranking) is not None:
            ranked = [(label_text(name), number(value)) for name, value in ranking.head(_MOST_RANKED).items()]
            tables.append(Table("Coefficients most likely to have moved", ("term", "evidence"), ranked))
        return TextSummary(self._verdict.title, facts, tables, notes)

    def _citations(self) -> list[str]:
        return citations(self._subject, self.method, self._verdict.settings, is_test=True)

    def to_dict(self) -> dict[str, Any]:
        """Return the test as plain data, with its settings and the version of cpstats."""
        figures = {
            name: getattr(self, name)
            for name in ("method", "statistic", "pvalue", "draws", "position", "parts")
        }
        extra = {"nobs": self._nobs, "settings": self._verdict.settings, "notes": self._verdict.notes}
        return dict(plain({**figures, **extra, "version": __version__}))

    def __repr__(self) -> str:
        return f"<ChangeTest {self.method}: statistic {self.statistic:.4g}, p-value {self.pvalue:.3g}>"
