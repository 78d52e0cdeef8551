"""Sorts a formula's terms into sides, and builds each side's columns. Plain columns bypass patsy."""

import functools
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cpstats.core.typing import Bools, Floats
from cpstats.data.columns import (
    first_non_number,
    gaps_in,
    listing,
    numeric_flags,
    to_floats,
)
from cpstats.data.structure import Category
from cpstats.data.syntax import Formula, Summand, is_bracketed
from cpstats.data.terms import Factors, Term, Terms, parse_response, parse_terms
from cpstats.data.timeline import Clock, times_of, unknown_column


@dataclass(frozen=True)
class _Column:
    """A term that is one column of the frame, as it stands."""

    name: Any


_Item = _Column | Term | None  # None is the dot
_INTERCEPT: Term = ()
# A fixed category with more levels than this costs less as codes than as dummies.
_MANY_LEVELS = 30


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


def _key(entry: _Column | Term) -> Any:
    return entry if isinstance(entry, _Column) else frozenset(entry)


def _expand(items: list[tuple[bool, _Item]], dot: list[Any]) -> list[_Column | Term]:
    """Apply the additions and removals in order."""
    chosen: dict[Any, _Column | Term] = {}
    for added, item in items:
        for entry in [_Column(name) for name in dot] if item is None else [item]:
            if added:
                chosen.setdefault(_key(entry), entry)
            else:
                chosen.pop(_key(entry), None)
    return sorted(chosen.values(), key=lambda entry: entry != _INTERCEPT)


def plainly_named(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with columns that match whole names only, as dates and levels would not."""
    if not isinstance(frame.columns, pd.MultiIndex) and frame.columns.inferred_type == "string":
        return frame
    frame = frame.copy(deep=False)
    frame.columns = pd.Index(list(frame.columns), dtype=object, tupleize_cols=False)
    return frame


def with_levels(frame: pd.DataFrame, names: Collection[Any]) -> pd.DataFrame:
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


def _non_numeric(frame: pd.DataFrame, names: list[Any]) -> list[Any]:
    return [names[j] for j in np.flatnonzero(~numeric_flags(_select(frame, names)))] if names else []


def _floats(frame: pd.DataFrame, names: list[Any], role: str) -> Floats:
    """Return a private copy of some columns. One alone skips a frame's cost, which a short series feels."""
    if not names:
        return np.empty((len(frame), 0))
    if len(names) == 1 and isinstance(names[0], str):
        values = getattr(frame[names[0]], "values", None)
        if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "fiub":
            return np.array(values[:, None], dtype=float, order="C")
    return to_floats(_select(frame, names), role, "Convert it, or leave it out, as in '. - name ~ 1'.")


@functools.lru_cache(maxsize=64)
def _one_name(name: str) -> pd.Index:
    """An index of text is dear to build, and each group of a batch needs the same."""
    return pd.Index([name])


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


class Side:
    """One side of a formula: its plain columns and its other terms, in the order written."""

    def __init__(self, entries: list[_Column | Term], terms: Terms | None, role: str, time: Any) -> None:
        self.entries, self.terms, self.role, self.time = entries, terms, role, time
        self.plain = [entry.name for entry in entries if isinstance(entry, _Column)]
        self.widths: list[int] = []

    def read(self, frame: pd.DataFrame, labels: pd.Index, *, new: bool = False) -> "_Reading":
        plain = _floats(frame, self.plain, self.role)
        factors = self.terms.factors(frame, labels, new=new) if self.terms else Factors({}, 0)
        skip = factors.skip
        incomplete, names = gaps_in(plain[skip:], self.plain, labels[skip:] if skip else labels)
        incomplete = np.concatenate([np.zeros(len(plain) - len(incomplete), dtype=bool), incomplete])
        if self.terms:
            rows, more = self.terms.gaps(factors, len(frame), skip)
            incomplete, names = incomplete | rows, names + more
        return _Reading(plain, factors, incomplete, names)

    def learn(self, reading: "_Reading", rows: Bools) -> pd.Index:
        """Return the names of the columns."""
        groups = iter(self.terms.learn(reading.factors, rows) if self.terms else [["Intercept"]])
        names = [[e.name] if isinstance(e, _Column) else next(groups) for e in self.entries]
        self.widths = [len(group) for group in names]
        flat = [name for group in names for name in group]
        if len(flat) == 1 and type(flat[0]) is str:
            return _one_name(flat[0]).view()
        return pd.Index(flat, tupleize_cols=False)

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
        data = with_levels(plainly_named(data), needed)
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


@dataclass(frozen=True)
class Sides:
    """The parts of a formula. `is_fixed` has an entry for each of the regressors' terms."""

    response: Side
    regressors: Side
    is_fixed: list[bool]
    offsets: Side | None
    category: Category | None


def _offsets_apart(summands: list[Summand], formula: Formula) -> tuple[list[Summand], list[Term]]:
    """Return the summands that are no `offset(...)`, and the terms within those that are."""
    rest, offsets = [], []
    for added, code in summands:
        inner = code.removeprefix("offset").strip()
        if inner == code or not is_bracketed(inner):
            rest.append((added, code))
        elif not added:
            raise ValueError(f"Cannot take out {formula.display(code)}. To subtract it, write + offset(-x).")
        else:
            offsets += parse_response(f"I{inner}", formula)
    return rest, offsets


def _joined(
    changing: list[_Column | Term], fixed: list[_Column | Term], formula: Formula
) -> tuple[list[_Column | Term], list[bool]]:
    """Return the terms of both kinds, the intercept first, and which are fixed."""
    keys = set(map(_key, fixed))
    if _INTERCEPT in fixed and (True, "1") not in formula.right:
        changing = [entry for entry in changing if entry != _INTERCEPT]
    for entry in changing:
        if _key(entry) in keys:
            name = entry.name if isinstance(entry, _Column) else formula.display(":".join(entry) or "1")
            raise ValueError(f"{name!r} is both fixed and changing. Name it in the formula or in fixed.")
    if fixed and not changing:
        raise ValueError("Every term is fixed, so nothing can change. Leave one in the formula, if only '1'.")
    entries = sorted([*changing, *fixed], key=lambda entry: entry != _INTERCEPT)
    return entries, [_key(entry) in keys for entry in entries]


def _widest_category(
    entries: list[_Column | Term], is_fixed: list[bool], formula: Formula, frame: pd.DataFrame
) -> tuple[int, Category] | None:
    """Return the fixed category to absorb, and its place: the one with most levels, if that is many."""
    best, most = None, _MANY_LEVELS
    crossed = {factor for e in entries if isinstance(e, tuple) and len(e) > 1 for factor in e}
    for place, entry in enumerate(entries if _INTERCEPT in entries else ()):
        if not is_fixed[place] or isinstance(entry, _Column) or len(entry) != 1 or entry[0] in crossed:
            continue
        match = re.fullmatch(r"C\((\w+)\)|(\w+)", entry[0])
        column = match and formula.columns.get(match[1] or match[2], match[1] or match[2])
        if column in frame.columns and most < (levels := frame[column].nunique()) < len(frame):
            best, most = (place, Category(column, formula.display(entry[0]))), levels
    return best


def sides_of(
    formula: Formula,
    frame: pd.DataFrame,
    given: pd.Index,
    time: Any,
    clock: Clock,
    namespace: Mapping[str, Any],
) -> Sides:
    """Sort out the formula's terms. `given` are the columns that a `.` may stand for."""

    def terms_of(terms: list[Term], numeric: bool = False) -> Terms | None:
        return Terms(terms, formula, frame, namespace, clock, numeric=numeric) if any(terms) else None

    def sources(items: list[Any]) -> set[Any]:
        terms = terms_of([item for item in items if isinstance(item, tuple)])
        return set(terms.sources.values()) if terms else set()

    left = _items(formula.left, formula, frame, parse_response)
    summands, offsets = [formula.right, formula.fixed], []
    for k in range(0 if callable(namespace.get("offset")) else 2):
        summands[k], found = _offsets_apart(summands[k], formula)
        offsets += found
    changing, fixed = (_items(part, formula, frame, parse_terms) for part in summands)
    right: list[tuple[bool, _Item]] = [(True, _INTERCEPT), *changing]
    named = [item for added, item in left + right + fixed if added] + offsets
    used = sources(named) | {item.name for item in named if isinstance(item, _Column)}
    used |= set() if time is None else {time}
    if named.count(None) > 1:
        raise ValueError("A formula can have only one '.'.")
    dot = [name for name in given if name not in used] if None in named else []
    responses = _expand(left, dot)
    regressors, is_fixed = _joined(_expand(right, dot), _expand(fixed, dot), formula)
    if not responses or _INTERCEPT in responses:
        raise ValueError(f"The formula {formula.text!r} has no response column.")
    columns = [entry.name for entry in regressors if isinstance(entry, _Column)]
    if not frame.columns.is_unique:
        read = used | {entry.name for entry in responses if isinstance(entry, _Column)} | set(columns)
        if twice := [name for name in frame.columns[frame.columns.duplicated()].unique() if name in read]:
            raise ValueError(f"More than one column is named {listing(twice)}. Rename all but one.")
    if both := [entry.name for entry in set(responses) & set(regressors) if isinstance(entry, _Column)]:
        raise ValueError(f"{listing(both)} is on both sides of the formula. For its past values, use lag().")

    categories = set(_non_numeric(frame, columns))
    for name in categories:
        _check_category(frame[name])
    # patsy codes an interaction by which of its margins are present, so it must see those too.
    margins = {f for entry in regressors if isinstance(entry, tuple) and len(entry) > 1 for f in entry}
    crossed = [name for f in margins if (name := formula.columns.get(f, f)) in frame.columns]
    for name in _non_numeric(frame, crossed):
        _check_category(frame[name])
    for place, entry in enumerate(regressors):
        if isinstance(entry, _Column):
            spellings = margins & {entry.name, formula.stand_ins.get(entry.name)}
            if spellings or entry.name in categories:
                regressors[place] = (spellings.pop() if spellings else formula.stand_in(entry.name),)
    category = None
    if widest := _widest_category(regressors, is_fixed, formula, frame):
        place, category = widest
        del regressors[place], is_fixed[place]

    def side(entries: list[Any], role: str) -> Side:
        terms = terms_of([entry for entry in entries if isinstance(entry, tuple)], role != "regressors")
        return Side(entries, terms, role, time)

    y_side, x_side = side(responses, "response"), side(regressors, "regressors")
    return Sides(y_side, x_side, is_fixed, side(offsets, "offset") if offsets else None, category)
