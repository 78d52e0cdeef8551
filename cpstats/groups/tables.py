"""What is kept of a run of groups: a row for each, their changes, and each kind of warning once."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cpstats.exceptions import warn
from cpstats.groups.job import Outcome
from cpstats.results.batch import Extent
from cpstats.results.layout import label_text

_FIGURES = ["nobs", "statistic", "pvalue", "error", "warnings"]
_Kind = tuple[type[Warning], str]


class _Warned(NamedTuple):
    """The first group to give a kind of warning, its words, and how many groups gave one."""

    group: int
    message: str
    groups: int


class Common(NamedTuple):
    """What the results of all groups have in common."""

    subject: str
    method: str
    no_changes: pd.DataFrame


def _count(warned: dict[_Kind, _Warned], more: dict[_Kind, _Warned]) -> None:
    for kind, case in more.items():
        warned[kind] = (
            warned[kind]._replace(groups=warned[kind].groups + case.groups) if kind in warned else case
        )


def _joined(columns: list[Any]) -> Any:
    """Return arrays, or labels of any type, end to end."""
    if any(isinstance(column, pd.Index) for column in columns):
        return pd.Index(columns[0]).append([pd.Index(column) for column in columns[1:]])
    return np.concatenate(columns)


@dataclass
class Tables:
    """`changes` is indexed by group. It is None without a change, as `common` is without a fit."""

    figures: pd.DataFrame
    warned: dict[_Kind, _Warned]
    changes: pd.DataFrame | None
    common: Common | None
    extent: Extent

    @classmethod
    def of(cls, outcomes: Iterable[Outcome], first: int = 0) -> "Tables":
        """Tabulate the groups numbered from `first`, and keep no result."""
        rows, changes, extents, common = [], {}, [], None
        warned: dict[_Kind, _Warned] = {}
        for group, o in enumerate(outcomes, first):
            rows.append((o.nobs, o.statistic, o.pvalue, o.error, " ".join(text for _, text in o.notices)))
            own: dict[_Kind, _Warned] = {}
            for category, message in o.notices:
                # Warnings that differ only in their names and numbers are of one kind.
                wording = re.sub(r"'[^']*'|[-+]?\d[\d,.e+-]*", "", message)[:40]
                own.setdefault((category, wording), _Warned(group, message, 1))
            _count(warned, own)
            if o.changes is not None:
                changes[group] = o.changes
            if (fit := o.result) is not None:
                extents.append(Extent.of(fit))
                common = common or Common(fit._subject, fit.method, fit.changes.iloc[:0])
        table = None
        if changes:
            parts = list(changes.values())
            groups = np.repeat(list(changes), [len(part["position"]) for part in parts])
            table = pd.DataFrame({name: _joined([part[name] for part in parts]) for name in parts[0]}, groups)
        return cls(pd.DataFrame(rows, columns=_FIGURES), warned, table, common, Extent.joined(extents))

    @classmethod
    def joined(cls, runs: Sequence["Tables"]) -> "Tables":
        """Return the tables of runs that follow each other."""
        warned: dict[_Kind, _Warned] = {}
        for run in runs:
            _count(warned, run.warned)
        changes = [run.changes for run in runs if run.changes is not None]
        return cls(
            pd.concat([run.figures for run in runs], ignore_index=True),
            warned,
            pd.concat(changes) if changes else None,
            next((run.common for run in runs if run.common is not None), None),
            Extent.joined([run.extent for run in runs]),
        )

    def report(self, keys: pd.DataFrame) -> Common:
        """Warn once of each kind, however many groups gave it, and of the failures. Raise if all failed."""

        def name(group: int) -> str:
            return label_text(next(keys.iloc[[group]].itertuples(index=False, name=None)), 60)

        errors = self.figures["error"]
        if self.common is None:
            # A mistyped option fails most groups, and must not hide behind one group's own fault.
            group = int(errors.map(errors.value_counts()).argmax())
            where = "" if errors.nunique() == 1 else f"Every group failed. In group {name(group)}: "
            raise ValueError(where + errors[group])
        for (category, _), (group, message, groups) in self.warned.items():
            others = f" and {groups - 1:,} more (see groups['warnings'])" if groups > 1 else ""
            warn(f"In group {name(group)}{others}: {message}", category)  # type: ignore[arg-type]
        if len(failed := np.flatnonzero(errors != "")):
            warn(
                f"{len(failed):,} of {len(errors):,} groups failed (see groups['error']). "
                f"In group {name(failed[0])}: {errors[failed[0]]}"
            )
        return self.common
