"""Reads the changes that a user knows in advance."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from cpstats.core.options import PositiveInt, check_value, suggestion
from cpstats.core.typing import Ints
from cpstats.data.dataset import Dataset
from cpstats.data.timeline import are_increasing_times, in_numpy


def _position_of(label: Any, labels: pd.Index) -> int:
    """Return how many rows lie before this label or time."""
    distinct = in_numpy(labels.unique())
    if not are_increasing_times(distinct):
        if not types.is_hashable(label) or label not in distinct:
            raise ValueError(f"No row is labelled {label!r}.{suggestion(label, distinct[:1000])}")
        places = np.flatnonzero(labels.factorize()[0] == distinct.get_loc(label))
        if places[-1] - places[0] >= len(places):
            raise ValueError(f"Rows far apart are labelled {label!r}. Pass time=, or give positions.")
        position = int(places[0])
    else:
        position = int(in_numpy(labels).searchsorted(_like(label, distinct)))
    if not 0 < position < len(labels):
        raise ValueError(
            f"first_after={label!r} is outside the data, or leaves no row before it: the rows run from "
            f"{labels[0]} to {labels[-1]}."
        )
    return position


def _like(label: Any, times: pd.Index) -> Any:
    """Return a label as a value that can be compared with `times`. A bare number among dates is a year."""
    written = str(label) if isinstance(label, int | np.integer) else label
    try:
        if isinstance(times, pd.PeriodIndex):
            value = pd.Period(written, freq=times.freq)
        elif isinstance(times, pd.DatetimeIndex) and not isinstance(label, float):
            value = label.start_time if isinstance(label, pd.Period) else pd.Timestamp(written)
            value = value.tz_localize(times.tz) if value.tz is None or times.tz is None else value
            value = value.ceil(times.unit).as_unit(times.unit)
        elif isinstance(times, pd.TimedeltaIndex):
            value = pd.Timedelta(written)
        else:
            value = float(label) if types.is_numeric_dtype(times.dtype) else None
    except (TypeError, ValueError):
        value = None
    if pd.isna(value):
        raise ValueError(f"first_after must hold times like {times[0]}; got {label!r}.")
    return value


def known_positions(changepoints: Any, first_after: Any, labels: pd.Index, unit: str = "rows") -> list[int]:
    """Return the positions of changes that are given either as such, or by the `labels` that follow them."""
    if (changepoints is None) == (first_after is None):
        raise ValueError(f"fix() takes either changepoints, as numbers of {unit}, or first_after, as labels.")
    if first_after is None:
        given = np.atleast_1d(np.asarray(changepoints, dtype=object)).tolist()
        return [
            check_value(f"A change point (the number of {unit} before it)", p, PositiveInt) for p in given
        ]
    is_one = not types.is_list_like(first_after) or (isinstance(first_after, tuple) and labels.nlevels > 1)
    return [_position_of(label, labels) for label in ([first_after] if is_one else first_after)]


def known_rows(data: Dataset, changepoints: Any, first_after: Any) -> Ints:
    """Return how many of the model's rows lie before each change."""
    positions = known_positions(changepoints, first_after, data.labels)
    kept = data.kept
    rows = np.searchsorted(kept, sorted(positions)).astype(np.int64)
    if (np.diff(rows, prepend=0, append=len(kept)) <= 0).any():
        if first_after is not None:
            raise ValueError(
                f"first_after={first_after} leaves a segment without rows. Each must start at another row."
            )
        raise ValueError(
            f"The change points {positions} leave a segment without rows. Each counts the rows before a "
            f"change, so they must differ and lie from {kept[0] + 1} to {kept[-1]}."
        )
    if data.has_ties and (inside := data.positions[rows] == data.positions[rows - 1]).any():
        raise ValueError(
            f"The change point {sorted(positions)[int(inside.argmax())]} splits the rows of one time. "
            "Give first_after, with the time."
        )
    return rows
