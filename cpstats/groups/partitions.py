"""A table that is read a part at a time, by whichever worker needs the part."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any

import pandas as pd

from cpstats.io.dates import parse_times


class Partitions(ABC):
    """`header` is a frame with the table's columns and index, and no rows."""

    header: pd.DataFrame

    @abstractmethod
    def tasks(self, columns: list[Hashable]) -> tuple[dict[Any, Any], list[Any]]:
        """Return a Dask graph that reads `columns`, and the keys of its parts in the order of the rows."""

    def times(self, texts: pd.Series) -> pd.Series:
        """Return the distinct values of a time column of text as times."""
        return parse_times(texts)

    def inspection(self) -> Any:
        """Return a function that warns of what is doubtful in a part, or None."""
        return None


class _DaskFrame(Partitions):
    def __init__(self, frame: Any) -> None:
        self.frame, self.header = frame, frame._meta

    def tasks(self, columns: list[Hashable]) -> tuple[dict[Any, Any], list[Any]]:
        parts = (self.frame if len(columns) == self.header.shape[1] else self.frame[columns]).to_delayed()
        return dict(parts[0].dask), [part.key for part in parts]


def as_partitions(data: Any) -> Partitions | None:
    """Return a Dask DataFrame or Series as partitions, and None for a table in memory."""
    if isinstance(data, Partitions):
        return data
    if not hasattr(type(data), "__dask_graph__"):
        return None
    header = getattr(data, "_meta", None)
    if isinstance(header, pd.Series):
        return _DaskFrame(data.to_frame("y" if header.name is None else header.name))
    return _DaskFrame(data) if isinstance(header, pd.DataFrame) else None
