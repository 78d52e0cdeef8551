"""What is kept of a run of groups: a row for each, their changes, and each kind of warning once."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpstats.exceptions import warn
from cpstats.groups.job import Outcome
from cpstats.results.layout import label_text

_FIGURES = ["nobs", "statistic", "pvalue", "error", "warnings"]
_Kind = tuple[type[Warning], str]


class _Said(NamedTuple):
    """The first group to give a kind of warning, its words, and how many groups gave one."""

    group: int
    message: str
    groups: int


class Likeness(NamedTuple):
    """What the results of all groups have in common."""

    subject: str
    method: str
    along_columns: bool
    no_changes: pd.DataFrame


def _count(said: dict[_Kind, _Said], more: dict[_Kind, _Said]) -> None:
    for kind, case in more.items():
        said[kind] = said[kind]._replace(groups=said[kind].groups + case.groups) if kind in said else case


@dataclass
class Tables:
    """The index of `changes` is each change's group. Without a change, or a fit, the last two are None."""

    figures: pd.DataFrame
    said: dict[_Kind, _Said]
    changes: pd.DataFrame | None
    likeness: Likeness | None

    @classmethod
    def of(cls, outcomes: Iterable[Outcome], first: int = 0) -> "Tables":
        """Tabulate the groups numbered from `first`, and keep no result."""
        rows, changes, likeness = [], {}, None
        said: dict[_Kind, _Said] = {}
        for group, o in enumerate(outcomes, first):
            rows.append((o.nobs, o.statistic, o.pvalue, o.error, " ".join(text for _, text in o.notices)))
            own: dict[_Kind, _Said] = {}
            for category, message in o.notices:
                wording = re.sub(r"'[^']*'|[-+]?\d[\d,.e+-]*", "", message)[:40]
                own.setdefault((category, wording), _Said(group, message, 1))
            _count(said, own)
            if o.changes is not None:
                changes[group] = o.changes
            if likeness is None and (fit := o.result) is not None:
                likeness = Likeness(fit._subject, fit.method, fit._along_columns, fit.changes.iloc[:0])
        table = None
        if changes:
            groups = np.repeat(list(changes), [len(part) for part in changes.values()])
            table = pd.concat(changes.values(), ignore_index=True).set_axis(groups)
        return cls(pd.DataFrame(rows, columns=_FIGURES), said, table, likeness)

    @classmethod
    def joined(cls, runs: Sequence["Tables"]) -> "Tables":
        """Return the tables of runs that follow each other."""
        said: dict[_Kind, _Said] = {}
        for run in runs:
            _count(said, run.said)
        changes = [run.changes for run in runs if run.changes is not None]
        return cls(
            pd.concat([run.figures for run in runs], ignore_index=True),
            said,
            pd.concat(changes) if changes else None,
            next((run.likeness for run in runs if run.likeness is not None), None),
        )

    def report(self, keys: pd.DataFrame) -> Likeness:
        """Warn once of each kind, however many groups gave it, and of the failures. Raise if all failed."""

        def name(group: int) -> str:
            return label_text(next(keys.iloc[[group]].itertuples(index=False, name=None)), 60)

        errors = self.figures["error"]
        if self.likeness is None:
            alike = errors.nunique() == 1
            raise ValueError(("" if alike else f"Every group failed. In group {name(0)}: ") + errors[0])
        for (category, _), (group, message, groups) in self.said.items():
            others = f" and {groups - 1:,} more (see groups['warnings'])" if groups > 1 else ""
            warn(f"In group {name(group)}{others}: {message}", category)  # type: ignore[arg-type]
        if len(failed := np.flatnonzero(errors != "")):
            warn(
                f"{len(failed):,} of {len(errors):,} groups failed (see groups['error']). "
                f"In group {name(failed[0])}: {errors[failed[0]]}"
            )
        return self.likeness
