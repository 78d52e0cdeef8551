"""Turns a formula and a frame into a Dataset. Plain numeric columns bypass patsy, which is slow."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cpstats.core.typing import Bools, Floats
from cpstats.data.columns import (
    constant_column,
    empty_rows,
    first_non_number,
    gaps_in,
    listing,
    numeric_flags,
    refuse_available,
    report_missing,
    to_floats,
)
from cpstats.data.dataset import Dataset
from cpstats.data.syntax import Formula, Summand, caller_names
from cpstats.data.tables import as_frame
from cpstats.data.terms import Factors, Term, Terms, parse_response, parse_terms
from cpstats.data.timeline import Clock, in_time_order, times_of, unknown_column


@dataclass(frozen=True)
class _Column:
    """A term that is one column of the frame, as it stands."""

    name: Any


_Item = _Column | Term | None  # None is the dot
_INTERCEPT: Term = ()


def _items(
    summands: list[Summand],
    formula: Formula,
    frame: pd.DataFrame,
    parse: Callable[[str, Formula], list[Term]],
) -> list[tuple[bool, _Item]]:
    def as_item(term: Term) -> _Item:
        if len(term) != 1 or not term[0].isidentifier():
            return term
        name = formula.columns.get(term[0], term[0])
        if name not in frame.columns:
            raise unknown_column(name, frame, "the formula")
        return _Column(name)

    items: list[tuple[bool, _Item]] = []
    for added, code in summands:
        if code == ".":
            items.append((added, None))
        elif code in ("0", "1"):
            items.append((added == (code == "1"), _INTERCEPT))
        elif code in frame.columns:
            items.append((added, _Column(code)))
        else:
            terms = [(code,)] if code.isidentifier() else parse(code, formula)
            items += [(added, as_item(term)) for term in terms]
    return items


def _expand(items: list[tuple[bool, _Item]], dot: list[Any]) -> list[_Column | Term]:
    """Apply the additions and removals in order."""
    chosen: dict[Any, _Column | Term] = {}
    for added, item in items:
        for entry in [_Column(name) for name in dot] if item is None else [item]:
            key = entry if isinstance(entry, _Column) else frozenset(entry)
            if added:
                chosen.setdefault(key, entry)
            else:
                chosen.pop(key, None)
    return sorted(chosen.values(), key=lambda entry: entry != _INTERCEPT)


def _plainly_named(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with columns that match whole names only, as dates and levels would not."""
    if not isinstance(frame.columns, pd.MultiIndex) and frame.columns.inferred_type == "string":
        return frame
    frame = frame.copy(deep=False)
    frame.columns = pd.Index(list(frame.columns), dtype=object, tupleize_cols=False)
    return frame


def _with_levels(frame: pd.DataFrame, names: Collection[Any]) -> pd.DataFrame:
    """Return the frame with a column for each of `names` that is only a level of its index."""
    levels = [n for n in frame.index.names if n is not None and n in names and n not in frame.columns]
    if levels:
        frame = frame.copy(deep=False)
        for name in levels:
            frame[name] = frame.index.get_level_values(name)
    return frame


def _select(frame: pd.DataFrame, names: list[Any]) -> pd.DataFrame:
    # frame[names] would take the names True and False for a mask of the rows.
    return frame.take(frame.columns.get_indexer_for(names) if names else [], axis=1)


def _check_category(column: pd.Series) -> None:
    """Refuse a bare column that is neither numeric nor plausibly a category."""
    name, present = column.name, column.dropna()
    if isinstance(column.dtype, pd.CategoricalDtype):
        return
    if column.dtype.kind not in "OU" or isinstance(column.dtype, pd.PeriodDtype):
        raise ValueError(
            f"Column {name!r} holds {column.dtype} values, which cannot be a regressor. If it orders the "
            f"rows, pass time={name!r} and use trend(); otherwise leave it out, as in 'y ~ . - {name}'."
        )
    if pd.to_numeric(present.astype(str), errors="coerce").notna().mean() > 0.5:
        raise ValueError(
            f"Column {name!r} holds numbers as text, such as {first_non_number(column)!r}. Convert it with "
            f"pd.to_numeric, or write C({name}) if it is a category."
        )
    if len(present) > 10 and present.nunique() > len(present) / 2:
        raise ValueError(
            f"Column {name!r} holds text that differs in most rows, such as {present.iloc[0]!r}. Leave it "
            f"out, as in 'y ~ . - {name}'; pass time={name!r} if it orders the rows; or write C({name})."
        )


class _Side:
    """One side of a formula: its plain columns and its other terms, in the order written."""

    def __init__(self, entries: list[_Column | Term], terms: Terms | None, role: str, time: Any) -> None:
        self.entries, self.terms, self.role, self.time = entries, terms, role, time
        self.plain = [entry.name for entry in entries if isinstance(entry, _Column)]

    def read(self, frame: pd.DataFrame, labels: pd.Index, *, new: bool = False) -> "_Reading":
        remedy = "Convert it, or leave it out, as in '. - name ~ 1'."
        plain = to_floats(_select(frame, self.plain), self.role, remedy)
        factors = self.terms.factors(frame, labels, new=new) if self.terms else Factors({}, 0)
        skip = factors.skip
        incomplete, names = gaps_in(plain[skip:], self.plain, labels[skip:])
        incomplete = np.concatenate([np.zeros(len(plain) - len(incomplete), dtype=bool), incomplete])
        if self.terms:
            rows, more = self.terms.gaps(factors, len(frame), skip)
            incomplete, names = incomplete | rows, names + more
        return _Reading(plain, factors, incomplete, names)

    def learn(self, reading: "_Reading", rows: Bools) -> pd.Index:
        """Return the names of the columns."""
        groups = iter(self.terms.learn(reading.factors, rows) if self.terms else [["Intercept"]])
        names = [[e.name] if isinstance(e, _Column) else next(groups) for e in self.entries]
        return pd.Index([name for group in names for name in group], tupleize_cols=False)

    def matrix(self, reading: "_Reading", rows: Bools) -> Floats:
        if len(self.plain) == len(self.entries):
            return reading.plain
        if self.terms is None:
            return np.hstack([np.ones((len(rows), 1)), reading.plain])
        blocks, plain = iter(self.terms.evaluate(reading.factors, rows)), iter(reading.plain.T)
        parts = [next(plain) if isinstance(entry, _Column) else next(blocks) for entry in self.entries]
        return np.ascontiguousarray(np.column_stack(parts))

    def build(self, data: pd.DataFrame) -> Floats:
        """Return the design of new rows."""
        needed = [*self.plain, *(self.terms.sources.values() if self.terms else ())]
        data = _with_levels(_plainly_named(data), needed)
        for name in needed:
            if name not in data.columns:
                raise unknown_column(name, data, "the new data")
            if not data.columns.is_unique and list(data.columns).count(name) > 1:
                raise ValueError(f"More than one column is named {listing([name])}. Rename all but one.")
        labels, order = data.index, np.arange(len(data))
        if self.terms and self.time is not None:
            # Any term may look at other rows, as x.diff() does, but only lag and trend are known to.
            with suppress(*(() if self.terms.needs_time else (ValueError,))):
                labels = times_of(data, self.time)
                order = labels.argsort(kind="stable")
        reading = self.read(data.take(order), labels[order], new=True)
        rows = ~reading.incomplete & (np.arange(len(data)) >= reading.factors.skip)
        return self.matrix(reading, rows)[np.argsort(order)]


@dataclass(frozen=True)
class _Reading:
    plain: Floats
    factors: Factors
    incomplete: Bools
    incomplete_names: list[Any]


def _sides(
    formula: Formula,
    frame: pd.DataFrame,
    given: pd.Index,
    time: Any,
    clock: Clock,
    namespace: Mapping[str, Any],
) -> tuple[_Side, _Side]:
    """Return the two sides. `given` are the columns that a `.` may stand for."""

    def terms_of(terms: list[Term], numeric: bool = False) -> Terms | None:
        return Terms(terms, formula, frame, namespace, clock, numeric=numeric) if any(terms) else None

    def sources(items: list[Any]) -> set[Any]:
        terms = terms_of([item for item in items if isinstance(item, tuple)])
        return set(terms.sources.values()) if terms else set()

    left = _items(formula.left, formula, frame, parse_response)
    right: list[tuple[bool, _Item]] = [
        (True, _INTERCEPT),
        *_items(formula.right, formula, frame, parse_terms),
    ]
    named = [item for added, item in left + right if added]
    used = sources(named) | {item.name for item in named if isinstance(item, _Column)}
    used |= set() if time is None else {time}
    if named.count(None) > 1:
        raise ValueError("A formula can have only one '.'.")
    dot = [name for name in given if name not in used] if None in named else []
    responses, regressors = _expand(left, dot), _expand(right, dot)
    if not responses or _INTERCEPT in responses:
        raise ValueError(f"The formula {formula.text!r} has no response column.")
    columns = [entry.name for entry in regressors if isinstance(entry, _Column)]
    if not frame.columns.is_unique:
        read = used | {entry.name for entry in responses if isinstance(entry, _Column)} | set(columns)
        if twice := [name for name in frame.columns[frame.columns.duplicated()].unique() if name in read]:
            raise ValueError(f"More than one column is named {listing(twice)}. Rename all but one.")
    if both := [entry.name for entry in set(responses) & set(regressors) if isinstance(entry, _Column)]:
        raise ValueError(f"{listing(both)} is on both sides of the formula. For its past values, use lag().")

    categories = {columns[j] for j in np.flatnonzero(~numeric_flags(_select(frame, columns)))}
    for name in categories:
        _check_category(frame[name])
    # patsy codes an interaction by which of its margins are present, so it must see those too.
    margins = {f for entry in regressors if isinstance(entry, tuple) and len(entry) > 1 for f in entry}
    crossed = [name for f in margins if (name := formula.columns.get(f, f)) in frame.columns]
    for j in np.flatnonzero(~numeric_flags(_select(frame, crossed))):
        _check_category(frame[crossed[j]])
    for place, entry in enumerate(regressors):
        if isinstance(entry, _Column):
            spellings = margins & {entry.name, formula.stand_ins.get(entry.name)}
            if spellings or entry.name in categories:
                regressors[place] = (spellings.pop() if spellings else formula.stand_in(entry.name),)
    y_side, x_side = (
        _Side(entries, terms_of([e for e in entries if isinstance(e, tuple)], role == "response"), role, time)
        for entries, role in ((responses, "response"), (regressors, "regressors"))
    )
    return y_side, x_side


def has_regressors(formula: str) -> bool:
    """Say whether the right-hand side is more than `1`."""
    return Formula(formula).right != [(True, "1")]


def from_formula(
    formula: str,
    data: Any,
    time: Any = None,
    missing: str = "drop",
    namespace: Mapping[str, Any] | None = None,
) -> Dataset:
    """Return the rows of a formula that `missing` keeps, in time order.

    `namespace` holds the user's functions and constants; by default, those of the calling code.
    """
    if has_regressors(formula):
        refuse_available(missing, "a model with regressors")
    data = as_frame(data, time)
    parsed = Formula(formula, data.columns)
    frame, labels = in_time_order(data, time)
    frame = _plainly_named(frame)
    given, frame = frame.columns, _with_levels(frame, parsed.words)
    namespace = caller_names(formula) if namespace is None else namespace
    sides = _sides(parsed, frame, given, time, Clock(labels), namespace)
    readings = [side.read(frame, labels) for side in sides]
    skip = max(reading.factors.skip for reading in readings)
    if skip >= len(frame) > 0:
        raise ValueError(f"A lag of {skip:,} leaves none of the {len(frame):,} rows.")
    incomplete = readings[0].incomplete | readings[1].incomplete
    culprits = readings[0].incomplete_names + readings[1].incomplete_names
    if missing == "available":
        incomplete[:] = False
    if incomplete[skip:].all():
        report_missing(incomplete[skip:], culprits, missing)
    rows = ~incomplete & (np.arange(len(frame)) >= skip)

    names, matrices = [], []
    for side, reading in zip(sides, readings, strict=True):
        names.append(side.learn(reading, rows))
        matrices.append(side.matrix(reading, rows))
        if side.terms:
            undefined, more = gaps_in(matrices[-1][rows], names[-1], labels[rows])
            incomplete[np.flatnonzero(rows)[undefined]] = True
            culprits += more
    if missing == "available":
        incomplete[skip:] = empty_rows(matrices[0][skip:], names[0])
    report_missing(incomplete[skip:], culprits, missing)
    kept = np.flatnonzero(rows & ~incomplete)
    y, x = (matrix if len(kept) == len(frame) else matrix[kept] for matrix in matrices)
    return Dataset(y, x, names[0], names[1], labels, kept, constant_column(x), formula, sides[1])
