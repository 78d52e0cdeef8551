"""Fits the groups of a table that is in memory, a lot of them at a time."""

import functools
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cpstats.core.parallel import Parcel, progress_counter, run_tasks, worker_count
from cpstats.core.typing import Ints
from cpstats.groups.job import Job
from cpstats.groups.tables import Tables

# A lot of this size takes long beside sending it to a worker.
_LOT_ROWS = 5000
# For each worker: enough that little time is lost in waiting for the last, and that a progress bar moves.
_FEWEST_LOTS = 10


class _Lot(NamedTuple):
    """The `rows` of the groups numbered from `first`, which lie between `edges`."""

    first: int
    rows: pd.DataFrame
    edges: list[int]


class _Lots(Sequence[_Lot]):
    """Cuts out each lot only when a worker is ready for it. `order` lists the rows group by group."""

    def __init__(self, frame: pd.DataFrame, order: Ints, edges: Ints, workers: int) -> None:
        self.frame, self.order, self.edges = frame, order, edges
        size = max(1, min(_LOT_ROWS, len(order) // (_FEWEST_LOTS * workers)))
        self.firsts = np.append(np.unique(edges[:-1] // size, return_index=True)[1], len(edges) - 1)

    def __len__(self) -> int:
        return len(self.firsts) - 1

    def __getitem__(self, k: Any) -> Any:
        first, last = int(self.firsts[k]), int(self.firsts[k + 1])
        edges = self.edges[first : last + 1]
        return _Lot(first, self.frame.take(self.order[edges[0] : edges[-1]]), (edges - edges[0]).tolist())


def _fit_lot(job: Job, lot: _Lot) -> tuple[Tables, list[Parcel]]:
    outcomes = [job(lot.rows.iloc[start:stop]) for start, stop in pairwise(lot.edges)]
    return Tables.of(outcomes, lot.first), [Parcel(outcome.result) for outcome in outcomes]


def fit_groups(
    job: Job, frame: pd.DataFrame, order: Ints, edges: Ints, n_jobs: int | None, progress: bool | None
) -> tuple[Tables, list[Parcel]]:
    """Return the tables and each group's result. Group g has the rows `order[edges[g] : edges[g + 1]]`."""
    lots, runs, results = _Lots(frame, order, edges, worker_count(n_jobs)), [], []
    fits = run_tasks(functools.partial(_fit_lot, job), lots, label="groups", n_jobs=n_jobs, progress=False)
    with progress_counter("groups", progress, len(edges) - 1) as advance:
        for tables, parcels in fits:
            runs.append(tables)
            results += parcels
            advance(len(parcels))
    return Tables.joined(runs), results
