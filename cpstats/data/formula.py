"""Turns a formula and a frame into a Dataset."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cpstats.core.problem import Structure
from cpstats.core.typing import Floats
from cpstats.data.columns import constant_column, empty_rows, gaps_in, refuse_available, report_missing
from cpstats.data.dataset import Dataset
from cpstats.data.sides import Sides, plainly_named, sides_of, with_levels
from cpstats.data.structure import (
    NO_OPTIONS,
    ModelOptions,
    column_values,
    edges_of,
    structured,
    undefined_rows,
)
from cpstats.data.syntax import Formula, caller_names
from cpstats.data.tables import as_frame
from cpstats.data.timeline import Clock, time_order, unknown_column


@dataclass(frozen=True)
class _StructuredBuilder:
    """Builds new rows' design, level and offset. Without an `exposure` column, the exposure is one."""

    sides: Sides
    exposure: Any

    def build(self, data: pd.DataFrame) -> Floats:
        sides, levels, offset = self.sides, np.full(len(data), -1.0), np.zeros(len(data))
        if sides.category:
            data = with_levels(data, [sides.category.column])
            if sides.category.column not in data.columns:
                raise unknown_column(sides.category.column, data, "the new data")
            levels = sides.category.codes(data[sides.category.column])
        if sides.offsets:
            offset += sides.offsets.build(data).sum(axis=1)
        if self.exposure is not None:
            exposure = column_values(self.exposure, "exposure", data)
            undefined_rows({"exposure": exposure}, data.index)
            with np.errstate(divide="ignore"):
                offset += np.log(exposure)
        return np.column_stack([sides.regressors.build(data), levels, offset])


def has_regressors(formula: str) -> bool:
    """Say whether the right-hand side is more than `1`."""
    return _has_regressors(formula) if isinstance(formula, str) else bool(Formula(formula).right)


@functools.lru_cache(maxsize=64)
def _has_regressors(formula: str) -> bool:
    return Formula(formula).right != [(True, "1")]


def from_formula(
    formula: str,
    data: Any,
    time: Any = None,
    missing: str = "drop",
    namespace: Mapping[str, Any] | None = None,
    options: ModelOptions = NO_OPTIONS,
) -> Dataset:
    """Return the rows of a formula that `missing` keeps, in time order.

    `namespace` holds the user's functions and constants; by default, those of the calling code.
    """
    if has_regressors(formula):
        refuse_available(missing, "a model with regressors")
    if options.given:
        refuse_available(missing, f"a model with {options.given[0]}=")
    data = as_frame(data, time)
    parsed = Formula(formula, data.columns, options.fixed)
    order, labels = time_order(data, time, options.ties)
    stated = {key: value for key in ("weights", "exposure") if (value := getattr(options, key)) is not None}
    named = {key: value for key, value in stated.items() if np.ndim(value) == 0}
    per_row = {key: column_values(value, key, data) for key, value in stated.items()}
    if order is not None:
        data, per_row = data.take(order), {key: values[order] for key, values in per_row.items()}
    frame = plainly_named(data)
    given = frame.columns.drop(list(named.values())) if named else frame.columns
    frame = with_levels(frame, parsed.words)
    namespace = caller_names(formula, options.fixed) if namespace is None else namespace
    clock = Clock(labels, options.ties == "pool" and not labels.is_unique)
    parts = sides_of(parsed, frame, given, time, clock, namespace)
    sides = [side for side in (parts.response, parts.regressors, parts.offsets) if side]
    readings = [side.read(frame, labels) for side in sides]
    skip = max(reading.factors.skip for reading in readings)
    if skip >= len(frame) > 0:
        raise ValueError(f"A lag of {skip:,} leaves none of the {len(frame):,} rows.")
    usable = max(len(frame) - skip, 0)
    incomplete, culprits = undefined_rows(per_row, labels)
    for reading in readings:
        incomplete, culprits = incomplete | reading.incomplete, culprits + reading.incomplete_names
    if parts.category and (absent := frame[parts.category.column].isna().to_numpy()).any():
        incomplete, culprits = incomplete | absent, [*culprits, parts.category.column]
    if missing == "available":
        incomplete[:] = False
    if incomplete[skip:].all():
        report_missing(usable, usable, culprits, missing)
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
    report_missing(int(incomplete[skip:].sum()), usable, culprits, missing)
    kept = np.flatnonzero(rows & ~incomplete)
    y, x, *offsets = (matrix if len(kept) == len(frame) else matrix[kept] for matrix in matrices)
    dataset = Dataset(y, x, names[0], names[1], labels, kept, constant_column(x), formula, parts.regressors)
    edges = edges_of(dataset.kept_labels) if clock.is_pooled else None
    if not (offsets or edges is not None or set(options.given) - {"ties"}):
        return dataset

    groups, group_names = None, tuple[str, ...]()
    if parts.category:
        levels = frame[parts.category.column].iloc[kept]
        group_names, groups = parts.category.learn(levels), parts.category.codes(levels).astype(np.int64)
    is_fixed = np.repeat(np.array(parts.is_fixed, bool), parts.regressors.widths)
    structure = Structure(is_fixed, groups, offset=offsets[0].sum(axis=1) if offsets else None, edges=edges)
    if isinstance(options.exposure, str):
        dataset = replace(dataset, exposure_name=options.exposure)
    builder = _StructuredBuilder(parts, named.get("exposure"))
    return structured(replace(dataset, builder=builder, group_names=group_names), structure, per_row)
