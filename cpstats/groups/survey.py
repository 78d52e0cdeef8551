"""The first pass over a partitioned table: its groups, their sizes, and which parts hold them."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cpstats._version import __version__
from cpstats.core.recording import Notice, recorded_warnings
from cpstats.core.typing import Bools, Ints
from cpstats.groups.graph import Graph
from cpstats.groups.keys import group_keys, group_numbers, in_group_order, stacked, text_times

_MERGED_AT_ONCE = 8


@dataclass
class Survey:
    """What some consecutive parts hold.

    Attributes
    ----------
    header : no rows, but the types that the parts would have as one frame.
    keys, sizes, first, last : each group's name, its rows, and the first and last part with any of them.
    lengths, absent : the number of rows in each part, and which of the `by` columns have a missing value.
    texts : the distinct values of the time column, if it is text.
    notices : the first warnings that any part's inspection gave.
    """

    header: pd.DataFrame
    keys: pd.DataFrame
    sizes: Ints
    first: Ints
    last: Ints
    lengths: list[int]
    absent: Bools
    texts: pd.Series | None
    notices: list[Notice]


def _by_group(
    keys: pd.DataFrame, sizes: Ints, first: Ints, last: Ints
) -> tuple[pd.DataFrame, Ints, Ints, Ints]:
    numbers = group_numbers(keys)
    order = in_group_order(numbers)
    starts = np.flatnonzero(np.diff(numbers[order], prepend=-1))
    return (
        keys.take(order[starts]).reset_index(drop=True),
        np.add.reduceat(sizes[order], starts),
        np.minimum.reduceat(first[order], starts),
        np.maximum.reduceat(last[order], starts),
    )


def _survey_part(
    part: pd.DataFrame,
    *,
    place: int,
    by: list[Hashable],
    time: Any,
    inspection: Callable[[pd.DataFrame], None] | None,
    version: str,
) -> Survey:
    if version != __version__:
        raise ValueError(
            f"A worker has cpstats {__version__}, and this machine {version}. Install one on all."
        )
    keys, texts, places = group_keys(part, by, time), text_times(part, time), np.full(len(part), place)
    with recorded_warnings() as notices:
        if inspection is not None:
            inspection(part)
    return Survey(
        # A slice would keep the part alive.
        part.take([]),
        *_by_group(keys, np.ones(len(part), dtype=np.int64), places, places),
        [len(part)],
        keys.isna().to_numpy().any(axis=0),
        None if texts is None else texts.dropna().drop_duplicates().reset_index(drop=True),
        notices,
    )


def _merge_surveys(parts: Sequence[Survey]) -> Survey:
    lengths = [length for part in parts for length in part.lengths]
    # The types of an empty part are anyone's guess.
    parts = [part for part in parts if any(part.lengths)] or parts[:1]
    texts = [part.texts for part in parts if part.texts is not None]
    figures = (np.concatenate([getattr(part, name) for part in parts]) for name in ("sizes", "first", "last"))
    return Survey(
        stacked([part.header for part in parts]),
        *_by_group(stacked([part.keys for part in parts]), *figures),
        lengths,
        np.any([part.absent for part in parts], axis=0),
        pd.concat(texts).drop_duplicates().reset_index(drop=True) if texts else None,
        next((part.notices for part in parts if part.notices), []),
    )


def survey(graph: Graph, parts: Sequence[Any], by: list[Hashable], time: Any, inspection: Any) -> Survey:
    """Survey each part where it is read, and merge the surveys there too."""
    level = [
        graph.add(
            _survey_part, part, place=place, by=by, time=time, inspection=inspection, version=__version__
        )
        for place, part in enumerate(parts)
    ]
    while len(level) > 1:
        starts = range(0, len(level), _MERGED_AT_ONCE)
        level = [graph.add(_merge_surveys, level[start : start + _MERGED_AT_ONCE]) for start in starts]
    whole: Survey = graph.run(level)[0]
    return whole
