"""Says which group each row belongs to, and what of the table a group's model sees."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cpstats.core.typing import Ints
from cpstats.data.timeline import unknown_column


def group_keys(data: pd.DataFrame, by: Any, time: Any) -> pd.DataFrame:
    """Return the columns, or levels of the index, that name each row's group."""
    names = by if isinstance(by, list) else [by]
    if (
        not names
        or not all(map(pd.api.types.is_hashable, names))
        or by is None
        or len(set(names)) < len(names)
    ):
        raise ValueError("by must be the name of a column, or a list of different names.")
    keys = {}
    for name in names:
        if name == time:
            raise ValueError(
                f"{name!r} cannot be both by and time. by names the column that tells series apart."
            )
        if name in data.columns:
            if isinstance(data[name], pd.DataFrame):
                raise ValueError(f"More than one column is named {name!r}. Rename all but one.")
            keys[name] = data[name].array
        elif name in data.index.names:
            keys[name] = data.index.get_level_values(name).array
        else:
            raise unknown_column(name, data, "by=")
    return pd.DataFrame(keys)


def group_numbers(keys: pd.DataFrame) -> Ints:
    """Return each row's group, counted in the order of their names; -1 where a name is missing."""
    numbers, rows = np.full(len(keys), -1), np.flatnonzero(keys.notna().to_numpy().all(axis=1))
    numbers[rows] = keys.take(rows).groupby(list(keys.columns), observed=True).ngroup().to_numpy()
    return numbers


def in_group_order(numbers: Ints) -> Ints:
    """Return the rows that have a group: group by group, and within each in their given order."""
    return np.argsort(numbers, kind="stable")[np.count_nonzero(numbers < 0) :]


def without_keys(data: pd.DataFrame, by: Sequence[Hashable], formula: str, start: int = 0) -> pd.DataFrame:
    """Return the frame that the groups are cut from. `start` is the number of rows that precede `data`."""
    # `.` must not take in the groups' names, but `. - site` may still mention them.
    unused = [name for name in by if not re.search(rf"(?<![\w.]){re.escape(str(name))}(?![\w.])", formula)]
    frame = data.drop(columns=unused, errors="ignore")
    if levels := [name for name in by if name in frame.index.names]:
        if len(levels) < frame.index.nlevels:
            return frame.droplevel(levels)
        return frame.set_axis(pd.RangeIndex(start, start + len(frame)))
    return frame


def text_times(frame: pd.DataFrame, time: Any) -> pd.Series | None:
    """Return the time column if it is text. Only the whole of it may settle the order of day and month."""
    column = frame.get(time) if time is not None and pd.api.types.is_hashable(time) else None
    return column if isinstance(column, pd.Series) and pd.api.types.infer_dtype(column) == "string" else None


def stacked(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return the frames one under the other. Categories that differ are united, as Dask unites them."""
    united = {}
    for name in frames[0].select_dtypes("category"):
        dtypes = [frame[name].dtype for frame in frames]
        if all(isinstance(dtype, pd.CategoricalDtype) for dtype in dtypes) and len(set(dtypes)) > 1:
            levels = dtypes[0].categories.append([d.categories for d in dtypes[1:] if len(d.categories)])
            united[name] = pd.CategoricalDtype(levels.unique())
    return pd.concat([frame.astype(united) for frame in frames] if united else frames)
