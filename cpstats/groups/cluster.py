"""Fits the groups of a partitioned table on Dask's workers, and brings back only the tables.

After the survey has numbered the groups, a second pass sorts each part's rows by that number and routes them
to runs of consecutive groups. Dask's own shuffle would lose the order of a group's rows, which is the order
of time unless a column gives it, and would hash 1 and 1.0, or 0.0 and -0.0, to different places.
"""

import itertools
import math
import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cpstats.core.parallel import progress_counter
from cpstats.core.recording import recorded_warnings
from cpstats.core.typing import Ints
from cpstats.data.columns import report_missing
from cpstats.exceptions import warn
from cpstats.groups.graph import Graph, threads
from cpstats.groups.job import Job
from cpstats.groups.keys import group_keys, group_numbers, in_group_order, stacked, without_keys
from cpstats.groups.partitions import Partitions
from cpstats.groups.survey import survey
from cpstats.groups.tables import Tables

# Some seconds of work: far more than a task costs the scheduler, and little to lose with a worker.
_GROUPS_A_RUN = 500
_RUNS_A_THREAD = 4
# Rows are routed in stages, so that the tasks number about parts × log(runs), and not parts × runs.
_WAYS = 16
_CHANGED = (
    "The table's rows are not those that were first read. Its files must not change, and a Dask DataFrame "
    "must give the same rows each time: seed what is random in it, or persist() it."
)


class _Rows(NamedTuple):
    """Rows in the order of their groups, and each one's group."""

    frame: pd.DataFrame
    groups: Ints


class _Piece(NamedTuple):
    """The task that gives some `_Rows`, and the first and last part that they may come from."""

    key: Any
    first: int
    last: int


@dataclass(frozen=True)
class _Reading:
    """What a worker must know of the whole table to read a part. `times` are indexed by their text."""

    formula: str
    time: Any
    keys: pd.DataFrame
    dtypes: dict[Hashable, Any]
    times: pd.Series | None


def _number_rows(part: pd.DataFrame, reading: _Reading, *, start: int) -> _Rows:
    by, known = list(reading.keys.columns), len(reading.keys)
    if not len(part):
        return _Rows(part, np.empty(0, dtype=np.int64))
    part = part.astype(reading.dtypes)
    for name in part.select_dtypes("category"):
        # To pandas the same categories in another order are the same type. To a formula they are not.
        part[name] = part[name].cat.set_categories(reading.dtypes[name].categories)
    numbers = group_numbers(stacked([reading.keys, group_keys(part, by, reading.time)]))
    if numbers.max() >= known:
        raise ValueError(_CHANGED)
    order = in_group_order(numbers[known:])
    frame = without_keys(part, by, reading.formula, start).take(order)
    if reading.times is not None:
        # A copy, since an index builds its hash table on first use, and not safely among threads.
        places = pd.Index(reading.times.index.array).get_indexer(frame[reading.time])
        frame[reading.time] = reading.times.array.take(places, allow_fill=True)
    return _Rows(frame, numbers[known:][order])


def _cut_rows(rows: _Rows, *, start: int, stop: int) -> _Rows:
    chosen = np.arange(*np.searchsorted(rows.groups, [start, stop]))
    return _Rows(rows.frame.take(chosen), rows.groups[chosen])


def _join_rows(pieces: Sequence[_Rows]) -> _Rows:
    pieces = [piece for piece in pieces if len(piece.groups)] or pieces[:1]
    groups = np.concatenate([piece.groups for piece in pieces])
    order = in_group_order(groups)
    return _Rows(pd.concat([piece.frame for piece in pieces]).take(order), groups[order])


def _each_group(rows: _Rows, start: int, sizes: Ints) -> Iterator[pd.DataFrame]:
    if not np.array_equal(np.bincount(rows.groups - start, minlength=len(sizes)), sizes):
        raise ValueError(_CHANGED)
    return (rows.frame.iloc[a:b] for a, b in itertools.pairwise(np.cumsum([0, *sizes])))


def _fit_groups(rows: _Rows, job: Job, *, start: int, sizes: Ints) -> Tables:
    return Tables.of((job(frame) for frame in _each_group(rows, start, sizes)), start)


def _refit_group(rows: _Rows, *, job: Job, start: int, sizes: Ints) -> Any:
    # The batch has given its warnings.
    with recorded_warnings():
        return job.fit(next(_each_group(rows, start, sizes)))


def _error_of(job: Job, header: pd.DataFrame) -> str:
    """Return the error that building the model on these columns gives, or "" for none."""
    with recorded_warnings():
        try:
            job.model(header)
        except Exception as error:
            return str(error)
    return ""


def _needed(header: pd.DataFrame, by: list[Hashable], job: Job) -> list[Hashable]:
    """Return the columns that the model may use. The others are neither read nor moved."""
    if re.search(r"(?<![\w)\]])\.(?!\w)", job.code) or not header.columns.is_unique:
        return list(header.columns)
    named = [name for name in header.columns if name in by or name == job.time or str(name) in job.code]
    # The message about a mistyped name lists all the columns.
    return named if _error_of(job, header[named]) == _error_of(job, header) else list(header.columns)


class PartitionedGroups:
    """The groups of a partitioned table. Making one surveys the table.

    Attributes
    ----------
    keys : the groups' names, sorted.
    header : the columns and index that a group's model sees.
    """

    def __init__(self, table: Partitions, by: Any, job: Job) -> None:
        names = list(group_keys(table.header, by, job.time).columns)
        # The table is kept for the sake of any futures that it holds.
        self._table, self._job = table, job
        self._tasks, self._parts = table.tasks(_needed(table.header, names, job))
        found = survey(Graph(self._tasks), self._parts, names, job.time, table.inspection())
        for category, message in found.notices:
            warn(f"In one part of the table: {message}", category)  # type: ignore[arg-type]
        *self._starts, rows = itertools.accumulate(found.lengths, initial=0)
        nameless = rows - int(found.sizes.sum())
        report_missing(nameless, rows, found.keys.columns[found.absent], job.model_options["missing"])
        times = None if found.texts is None else table.times(found.texts).set_axis(found.texts.array)
        self.keys, self.header = found.keys, without_keys(found.header, names, job.code)
        self._reading = _Reading(job.code, job.time, found.keys, dict(found.header.dtypes), times)
        self._sizes, self._first, self._last = found.sizes, found.first, found.last

    def _edges(self) -> Ints:
        """Return where the runs begin and end: few groups in each, and about a part's rows at most."""
        groups, ends = len(self._sizes), np.cumsum(self._sizes)
        runs = max(math.ceil(groups / _GROUPS_A_RUN), _RUNS_A_THREAD * threads())
        by_rows = np.searchsorted(ends, np.linspace(0, ends[-1], len(self._parts) + 1), side="right")
        return np.union1d(np.linspace(0, groups, runs + 1).astype(np.int64), by_rows)

    def _holding(self, pieces: Sequence[_Piece], start: int, stop: int) -> list[_Piece]:
        first, last = self._first[start:stop].min(), self._last[start:stop].max()
        return [piece for piece in pieces if piece.first <= last and piece.last >= first]

    def _routed(self, graph: Graph, pieces: Sequence[_Piece], edges: Ints) -> Iterator[Any]:
        """Yield the task that gives the rows of each run between `edges`."""
        runs, rows_a_part = len(edges) - 1, self._sizes.sum() / len(self._parts)
        for a, b in itertools.pairwise(np.unique(np.linspace(0, runs, _WAYS + 1).astype(int))):
            start, stop = edges[a], edges[b]
            holding = self._holding(pieces, start, stop)
            count = 1 if b - a == 1 else math.ceil(self._sizes[start:stop].sum() / rows_a_part)
            joined = []
            for chosen in np.array_split(np.arange(len(holding)), min(count, len(holding))):
                cuts = [graph.add(_cut_rows, holding[i].key, start=start, stop=stop) for i in chosen]
                key = graph.add(_join_rows, cuts)
                joined.append(_Piece(key, holding[chosen[0]].first, holding[chosen[-1]].last))
            yield from [joined[0].key] if b - a == 1 else self._routed(graph, joined, edges[a : b + 1])

    def _runs(self, edges: Ints) -> tuple[Graph, list[Any]]:
        graph = Graph(self._tasks)
        reading = graph.share(self._reading)
        pieces = [
            _Piece(graph.add(_number_rows, part, reading, start=self._starts[i]), i, i)
            for i, part in enumerate(self._parts)
        ]
        return graph, list(self._routed(graph, pieces, edges))

    def fit(self, progress: bool | None) -> Tables:
        """Fit and test every group."""
        edges = self._edges()
        graph, runs = self._runs(edges)
        job = graph.share(self._job)
        fits = [
            graph.add(_fit_groups, rows, job, start=int(start), sizes=self._sizes[start:stop])
            for rows, (start, stop) in zip(runs, itertools.pairwise(edges), strict=True)
        ]
        with progress_counter("groups", progress, len(self.keys)) as advance:
            return Tables.joined(graph.run(fits, lambda tables: advance(len(tables.figures))))

    def refit(self, group: int) -> Any:
        """Return one group's whole result, from only the parts that may hold its rows."""
        graph, (rows,) = self._runs(np.array([group, group + 1]))
        sizes = self._sizes[group : group + 1]
        return graph.run([graph.add(_refit_group, rows, job=self._job, start=group, sizes=sizes)])[0]

    def __getstate__(self) -> bytes:
        # Plain pickle takes no lambda, and a formula or a Dask DataFrame may well hold one.
        import cloudpickle

        return bytes(cloudpickle.dumps(self.__dict__))

    def __setstate__(self, state: bytes) -> None:
        import cloudpickle

        self.__dict__.update(cloudpickle.loads(state))
