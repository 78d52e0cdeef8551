"""Fits one formula to each group of a long table."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cpstats.api import FUSED, check_model
from cpstats.core.options import RUN_OPTIONS, check_choice, check_value
from cpstats.core.problem import with_ends
from cpstats.data.columns import report_missing
from cpstats.data.structure import ModelOptions, row_values
from cpstats.data.syntax import caller_names
from cpstats.data.tables import as_frame, is_table
from cpstats.groups.cluster import PartitionedGroups
from cpstats.groups.job import ARRAY_COLUMNS, Job
from cpstats.groups.keys import group_keys, group_numbers, in_group_order, text_times, without_keys
from cpstats.groups.local import fit_groups
from cpstats.groups.partitions import Partitions, as_partitions
from cpstats.groups.tables import Tables
from cpstats.io.dates import parse_times
from cpstats.results.batch import BatchResult, Kept, Refits
from cpstats.stats.glm_response import GLMResponse
from cpstats.stats.multiple import ADJUSTMENTS


class _Fitted(NamedTuple):
    """The groups' names, their tables and results, and the index of the frame that they were cut from."""

    keys: pd.DataFrame
    tables: Tables
    results: Kept | Refits
    index: pd.Index


def _with_names(job: Job, columns: pd.Index) -> Job:
    # A variable that only shares a column's name may be huge, or impossible to send to a worker.
    names = {name: v for name, v in caller_names(job.code).items() if callable(v) or name not in columns}
    return replace(job, namespace=names)


def _arrays(options: Mapping[str, Any]) -> list[str]:
    return [name for name in ARRAY_COLUMNS if name in options and np.ndim(options[name]) > 0]


def _recorded(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the model's options as a result's settings have them: no arrays, and a family by its names."""
    settings = {**options, **dict.fromkeys(_arrays(options), True)}
    if "family" in options:
        response = GLMResponse(options["family"])
        settings |= {"family": response.name, "link": response.link_name}
    return settings


def _fit_in_memory(
    data: pd.DataFrame, by: Any, job: Job, n_jobs: int | None, progress: bool | None
) -> _Fitted:
    keys = group_keys(data, by, job.time)
    numbers = group_numbers(keys)
    report_missing(
        int((numbers < 0).sum()), len(keys), keys.columns[keys.isna().any()], job.model_options["missing"]
    )
    order = in_group_order(numbers)
    edges = with_ends(np.flatnonzero(np.diff(numbers[order])) + 1, len(order))
    frame = without_keys(data, list(keys.columns), job.code)
    for name in _arrays(job.model_options):
        frame[ARRAY_COLUMNS[name]] = row_values(job.model_options[name], name, len(data), data.index)
        job = replace(job, model_options={**job.model_options, name: None}, arrays=(*job.arrays, name))
    if (texts := text_times(frame, job.time)) is not None:
        frame[job.time] = parse_times(texts).array
    tables, parcels = fit_groups(_with_names(job, data.columns), frame, order, edges, n_jobs, progress)
    return _Fitted(keys.take(order[edges[:-1]]), tables, Kept(parcels, tables.extent), frame.index)


def _fit_on_workers(
    data: Partitions, by: Any, job: Job, n_jobs: int | None, progress: bool | None
) -> _Fitted:
    if n_jobs is not None:
        raise ValueError("n_jobs does not apply where Dask runs the groups: its scheduler has the workers.")
    for name in _arrays(job.model_options):
        raise ValueError(f"{name} must be the name of a column where Dask holds the rows.")
    groups = PartitionedGroups(data, by, _with_names(job, data.header.columns))
    tables = groups.fit(progress)
    results = Refits(groups.refit, (tables.figures["error"] == "").to_numpy(), tables.changes, tables.extent)
    return _Fitted(groups.keys, tables, results, groups.header.index)


def detect_by(
    formula: str,
    data: Any,
    by: Any,
    *,
    model: str | None = None,
    time: Any = None,
    missing: str = "drop",
    fixed: str | None = None,
    weights: Any = None,
    family: Any = None,
    exposure: Any = None,
    ties: str = "raise",
    adjust: str = "fdr_bh",
    n_jobs: int | None = None,
    progress: bool | None = None,
    **fit_options: Any,
) -> BatchResult:
    """Run `detect` and the automatic test of any change on each group of rows.

    A group gets the answer that it would get alone. One that fails is reported in the batch's `groups`,
    with a warning; only if all fail is the error raised.

    Parameters
    ----------
    formula, model, time, missing, fixed, family, ties, **fit_options
        As in `detect`.
    weights, exposure : column name or array_like, optional
        As in `detect`. An array has a value for each row of `data`. A Dask DataFrame needs the name.
    data : any table that `detect` takes, or a Dask DataFrame
        A Dask DataFrame is read and fitted on the workers of the current client. Only the tables come
        back, and the batch's `results` refits a group when it is asked for.
    by : column name, or a list of them
        What tells the series apart. Levels of the index count as columns.
    adjust : {"fdr_bh", "fdr_by", "holm", "bonferroni"}
        How the groups' p-values are adjusted for their number. The first two control the false
        discovery rate, and the others the chance of any false alarm.
    n_jobs : int, optional
        The number of workers, or -1 for all. By default `joblib.parallel_config` decides, and so may
        send the groups to a Dask cluster. The answer does not depend on it. It does not apply to a
        Dask DataFrame.
    progress : bool, optional
        By default a bar appears on long work in a terminal or notebook.

    Examples
    --------
    >>> import pandas as pd
    >>> import cpstats as cps
    >>> east = cps.simulate.mean_change(80, [], seed=1).assign(shop="east")
    >>> west = cps.simulate.mean_change(80, [30], jump=5, seed=2).assign(shop="west")
    >>> batch = cps.detect_by("y ~ 1", pd.concat([east, west]), by="shop")
    >>> batch.changes[["shop", "position"]].to_numpy().tolist()
    [['west', 30]]
    """
    parts = as_partitions(data)
    if not isinstance(formula, str) or (parts is None and not is_table(data)):
        raise ValueError(
            "detect_by takes a formula, such as 'y ~ 1', then a DataFrame or other table, then by."
        )
    check_choice("adjust", adjust, ADJUSTMENTS)
    check_model(model)
    n_jobs = check_value("n_jobs", n_jobs, RUN_OPTIONS["n_jobs"])
    progress = check_value("progress", progress, RUN_OPTIONS["progress"])
    # Each of these reaches every group's model as it does in `detect`, and the batch's settings.
    model_options = {
        "model": model,
        "time": time,
        "missing": missing,
    }
    stated = ModelOptions(fixed, weights, family, exposure, ties)
    model_options |= {name: getattr(stated, name) for name in stated.given}
    job = Job(formula, model_options, fit_options)
    if parts is None:
        frame = as_frame(data, time, by if isinstance(by, list) else [by])
        keys, tables, results, index = _fit_in_memory(frame, by, job, n_jobs, progress)
    else:
        keys, tables, results, index = _fit_on_workers(parts, by, job, n_jobs, progress)
    common = tables.report(keys)
    return BatchResult(
        keys,
        tables.figures,
        common.no_changes if tables.changes is None else tables.changes,
        subject=common.subject,
        method=common.method,
        adjust=adjust,
        timed=time is not None or model == FUSED or index.dtype.kind not in "iu",
        results=results,
        settings={"formula": formula, "by": list(keys.columns), **_recorded(model_options), **fit_options},
    )
