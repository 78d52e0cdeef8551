"""All that the default method found: the evidence, every change in the fit, and the parts of the data."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cpstats.auto import constants
from cpstats.auto.backgrounds import CONSTANT
from cpstats.auto.filtered import FilteredColumn
from cpstats.auto.pvalues import log_pvalues, spaced
from cpstats.auto.search import Search
from cpstats.auto.series import SeriesFit
from cpstats.core.evidence import Evidence
from cpstats.core.problem import windows_of, with_ends
from cpstats.core.typing import Bools, Floats, Ints
from cpstats.stats.tails import normal_deviate


class Modelled(NamedTuple):
    """A response with a model of its own, the `rows` that it has, and the `unit` of that model's data."""

    fit: SeriesFit
    rows: Ints
    unit: float
    independent: bool

    def filtered(self) -> FilteredColumn:
        evidence = self.fit.best.evidence
        if isinstance(evidence, FilteredColumn):
            return evidence
        return FilteredColumn(self.fit.rows, CONSTANT, self.independent, evidence.min_size)

    @property
    def autocorrelation(self) -> float:
        return self.fit.best.autocorrelation


@dataclass(frozen=True)
class Explanation:
    """The evidence, and the changes that it supports.

    Attributes
    ----------
    modelled : the responses that were examined singly, by column. The others have no background or season.
    outliers : rows × columns, those set aside.
    columns : the response behind each of the scores, where the responses' own levels are scored.
    unmixed : the evidence on those responses, if `evidence` has their common factors set apart.
    level : the explanation of the level, and `detrended` the data free of it, for a model of something else.
    has_weak_changes : whether some of `bounds` fail the level, and are kept for their neighbours' sake.
    """

    evidence: Evidence
    bounds: Ints
    independent: bool = False
    modelled: dict[int, Modelled] = field(default_factory=dict)
    outliers: Bools | None = None
    columns: Ints | None = None
    unmixed: Evidence | None = None
    level: "Explanation | None" = None
    detrended: Floats | None = None
    has_weak_changes: bool = False

    @classmethod
    def of(
        cls, evidence: Evidence, independent: bool, start: Ints | None = None, **more: Any
    ) -> "Explanation":
        """Search the evidence, from its own first candidates and from `start`."""
        n, size = evidence.n, evidence.min_size
        bounds = np.array([0, n])
        if n >= 2 * size:
            bounds = with_ends(evidence.first_candidates(), n)
            bounds = Search(evidence).significant(
                bounds if start is None else spaced(start, bounds[1:-1], size)
            )
            if (robust := evidence.adapted(bounds)) is not evidence:
                evidence = robust
                bounds = Search(robust).significant(spaced(bounds, robust.first_candidates(), size))
        return cls(evidence, bounds, independent, **more)

    @classmethod
    def of_one(cls, column: Modelled, j: int = 0, width: int = 1) -> "Explanation":
        """Return the explanation by column j alone, of `width` columns whose others are constant."""
        outliers, best = np.zeros((len(column.rows), width), bool), column.fit.best
        outliers[:, j] = column.fit.outliers
        return cls(best.evidence, best.bounds, column.independent, {j: column}, outliers, np.array([j]))

    @property
    def is_one_series(self) -> bool:
        """Whether the evidence is that of one response's own model."""
        return any(column.fit.best.evidence is self.evidence for column in self.modelled.values())

    @property
    def scored(self) -> Evidence:
        return self.unmixed or self.evidence

    @property
    def autocorrelation(self) -> float:
        return self.evidence.autocorrelation(self.bounds)

    def concluded(self) -> "Explanation":
        """End the search, so that the result's figures are the same in whatever order they are read.

        If it found nothing, the likeliest change is judged once more, with the noise estimated about it.
        """
        found = self._with_close_steps()
        if (
            len(found.bounds) == 2
            and (position := self.strongest[0])
            and self.strongest[2] <= np.log(constants.LEVEL)
        ):
            found = replace(self, bounds=np.insert(self.bounds, 1, position))
        found._conclude()
        return found

    def _with_close_steps(self) -> "Explanation":
        """Return the explanation with a few weak changes kept, if many others pass only beside them.

        Among close steps, a weak one that is dropped spoils its neighbours' tests, and they fall in turn.
        Only in noise that is known to be independent can steps be trusted to be the cause.
        """
        evidence, count = self.evidence, len(self.bounds) - 2
        if not self.independent or self.backgrounds or evidence.n < 2 * evidence.min_size:
            return self
        if len(start := evidence.first_candidates()) <= count + 2:
            return self
        lax = Search(evidence, 1.0).significant(with_ends(start, evidence.n))
        passing = int((log_pvalues(evidence, lax) <= np.log(constants.LEVEL)).sum())
        if passing <= max(count + 1, (len(lax) - 2) / 2):
            return self
        strict = Search(evidence).settle(lax, lax)
        if len(strict) - 2 >= passing:
            return replace(self, bounds=strict)
        return replace(self, bounds=lax, has_weak_changes=True)

    def _conclude(self) -> None:
        for j, column in self.modelled.items():
            self.modelled[j] = column._replace(fit=column.fit.concluded())
        self.evidence.conclude(self.bounds)
        if self.level:
            self.level._conclude()

    def at_level(self, alpha: float) -> "Explanation":
        """Return the explanation with the further changes that pass a laxer level."""
        if self.evidence.n < 2 * self.evidence.min_size:
            return self
        search = Search(self.evidence, alpha)
        more = self.evidence.propose(self.bounds, every_segment=True)
        return replace(self, bounds=search.significant(np.union1d(self.bounds, more)))

    def with_at_least(self, count: int) -> "Explanation":
        """Return the explanation with the strongest further changes, if it has fewer than `count`."""
        if len(self.bounds) - 2 >= count:
            return self
        found = replace(self, bounds=Search(self.evidence).with_count(self.bounds, count))
        if not self.is_one_series or not self.backgrounds:
            return found
        # The background may have stood in for the very changes that the user knows to be there.
        ((j, column),) = self.modelled.items()
        best, steps = (
            column.fit.best,
            next((r for r in column.fit.models if r.background == CONSTANT), None),
        )
        if steps is None:
            return found
        bounds = Search(steps.evidence).with_count(steps.bounds, count)
        if steps.evidence.deviance(bounds) > best.evidence.deviance(found.bounds):
            return found
        fit = replace(column.fit, models=[steps._replace(bounds=bounds), best])
        return replace(self, evidence=steps.evidence, bounds=bounds, modelled={j: column._replace(fit=fit)})

    @cached_property
    def strongest(self) -> tuple[int | None, float, float]:
        """The strongest change, or the likeliest if none passed: its position, z-score and log p-value."""
        evidence, bounds = self.evidence, self.bounds
        if evidence.n < 2 * evidence.min_size:
            return None, 0.0, 0.0
        if len(bounds) == 2:
            bounds = Search(evidence).with_count(bounds, 1)
        log_p = log_pvalues(evidence, bounds)
        k = int(log_p.argmin())
        z = normal_deviate(evidence.contrasts(bounds, windows_of(bounds)).log_p)[k]
        return int(bounds[k + 1]), float(z), float(log_p[k])

    @property
    def backgrounds(self) -> dict[int, str]:
        """The name of each background that is not constant, by column."""
        names = {j: column.fit.best.background.name for j, column in (self.level or self).modelled.items()}
        return {j: name for j, name in names.items() if name != CONSTANT.name}

    @property
    def periods(self) -> list[float]:
        """The periods in use, the strongest first."""
        strengths: dict[float, float] = {}
        for column in (self.level or self).modelled.values():
            for length, variance in column.fit.season.strengths().items() if column.fit.season else ():
                same = next((other for other in strengths if abs(other - length) < 0.01 * length), length)
                strengths[same] = strengths.get(same, 0.0) + variance / column.fit.scale**2
        return sorted(strengths, key=lambda length: -strengths[length])

    def settings(self, columns: int) -> dict[str, Any]:
        """Return the background, or each column's where they differ, and the periods."""
        backgrounds, periods = self.backgrounds, self.periods
        names = [backgrounds.get(j, CONSTANT.name) for j in range(columns if backgrounds else 1)]
        background = names[0] if len(set(names)) == 1 else names
        strongest = {"period": periods[0]} if periods else {}
        return {"background": background, "drift": bool(backgrounds), "periods": periods, **strongest}


class Findings(NamedTuple):
    """What the default method hands on: the changes `reported`, and those of the fit that are `left_out`."""

    explanation: Explanation
    reported: Ints
    left_out: Ints

    def tested(self, changepoints: Ints) -> Ints:
        """Return the bounds among which these changes are tested: all those found, if they include these."""
        bounds = self.explanation.bounds
        return bounds if np.isin(changepoints, bounds).all() else with_ends(changepoints, int(bounds[-1]))

    def fitted(self, bounds: Ints) -> Ints:
        """Return the bounds of the fit whose reported changes are at `bounds`."""
        return np.union1d(bounds, self.left_out) if np.array_equal(bounds[1:-1], self.reported) else bounds
