"""Fits one formula to each group of a long table."""

import re
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cpstats.api import FUSED, build_model, check_model
from cpstats.core.options import RUN_OPTIONS, check_choice, check_value
from cpstats.core.parallel import run_tasks
from cpstats.core.recording import Notice, recorded_warnings
from cpstats.core.typing import Ints
from cpstats.data.columns import report_missing
from cpstats.data.syntax import caller_names
from cpstats.data.tables import as_frame, is_table
from cpstats.data.timeline import unknown_column
from cpstats.exceptions import CpstatsWarning, warn
from cpstats.io.dates import parse_times
from cpstats.results.batch import BatchResult
from cpstats.results.layout import label_text
from cpstats.stats.multiple import ADJUSTMENTS


@dataclass
class _Outcome:
    """What a worker sends home for one group. Failures and warnings travel as text."""

    nobs: int
    result: Any = None
    changes: pd.DataFrame | None = None
    statistic: float = np.nan
    pvalue: float = np.nan
    error: str = ""
    notices: list[Notice] = field(default_factory=list)


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, ValueError) and str(error) else f"{type(error).__name__}: {error}"


# joblib's Dask backend hashes the function of a task, and hangs if it cannot.
@dataclass(frozen=True, eq=False)
class _Job:
    """The work that is the same for every group."""

    formula: str
    model: str | None
    time: Any
    missing: str
    namespace: Mapping[str, Any]
    options: Mapping[str, Any]

    def __call__(self, task: list[pd.DataFrame]) -> _Outcome:
        (rows,) = task
        outcome = _Outcome(len(rows))
        with recorded_warnings() as outcome.notices:
            try:
                self._fit(rows, outcome)
            except Exception as error:
                outcome.error = _cause(error)
        return outcome

    @property
    def _assumptions(self) -> dict[str, Any]:
        """The options that say what the data are, which the test shares with the fit."""
        return {
            name: self.options[name]
            for name in ("seed", "independent", "background", "period")
            if name in self.options
        }

    def _fit(self, rows: pd.DataFrame, outcome: _Outcome) -> None:
        # The groups are what runs in parallel, and what the progress bar counts.
        alone = {"n_jobs": 1, "progress": False}
        model = build_model(self.formula, rows, self.model, self.time, self.missing, self.namespace)
        result = model.fit(**self.options, **alone)
        outcome.changes, outcome.result, outcome.nobs = result.changes, result, result.nobs
        try:
            test = model.test(**self._assumptions, **alone)
        except ValueError as error:
            warn(f"There is no p-value: {error}")
        else:
            outcome.statistic, outcome.pvalue = test.statistic, test.pvalue


def _group_keys(data: pd.DataFrame, by: Any, time: Any) -> pd.DataFrame:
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


def _rows_of_groups(keys: pd.DataFrame, missing: str) -> list[Ints]:
    """Return each group's rows in their given order, with the groups sorted by name."""
    absent = keys.isna().to_numpy()
    report_missing(absent.any(axis=1), keys.columns[absent.any(axis=0)], missing)
    rows = np.flatnonzero(~absent.any(axis=1))
    group = keys.take(rows).groupby(list(keys.columns), observed=True).ngroup().to_numpy()
    return np.split(rows[np.argsort(group, kind="stable")], np.cumsum(np.bincount(group))[:-1])


def _shared_frame(formula: str, data: pd.DataFrame, by: Sequence[Hashable], time: Any) -> pd.DataFrame:
    """Return the frame that the groups are cut from."""
    # `.` must not take in the groups' names, but `. - site` may still mention them.
    unused = [name for name in by if not re.search(rf"(?<![\w.]){re.escape(str(name))}(?![\w.])", formula)]
    frame = data.drop(columns=unused, errors="ignore")
    if levels := [name for name in by if name in frame.index.names]:
        frame = frame.droplevel(levels) if len(levels) < frame.index.nlevels else frame.reset_index(drop=True)
    # The whole column can settle the order of day and month where one group cannot.
    column = frame.get(time) if time is not None and pd.api.types.is_hashable(time) else None
    if isinstance(column, pd.Series) and pd.api.types.infer_dtype(column) == "string":
        frame[time] = parse_times(column).array
    return frame


class _Groups(Sequence[list[pd.DataFrame]]):
    """Cuts out each group only when a worker is ready for it."""

    def __init__(self, frame: pd.DataFrame, rows: list[Ints]) -> None:
        self.frame, self.rows = frame, rows

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, i: Any) -> Any:
        # A bare frame would be scattered over a Dask cluster first, at the price of a round trip.
        return [self.frame.take(self.rows[i])]


def _pass_on(outcomes: Sequence[_Outcome], names: Sequence[str]) -> None:
    """Issue one warning for each kind, however many groups gave it, and one for the failures."""
    cases: dict[tuple[type[Warning], str], list[tuple[str, str]]] = defaultdict(list)
    for name, outcome in zip(names, outcomes, strict=True):
        for category, message in outcome.notices:
            wording = re.sub(r"'[^']*'|[-+]?\d[\d,.e+-]*", "", message)[:40]
            cases[category, wording].append((name, message))
    for (category, _), found in cases.items():
        name, message = found[0]
        count = len({name for name, _ in found})
        others = f" and {count - 1:,} more (see groups['warnings'])" if count > 1 else ""
        warn(f"In group {name}{others}: {message}", category)  # type: ignore[arg-type]
    if failed := [
        (name, outcome.error) for name, outcome in zip(names, outcomes, strict=True) if outcome.error
    ]:
        warn(
            f"{len(failed):,} of {len(names):,} groups failed (see groups['error']). "
            f"In group {failed[0][0]}: {failed[0][1]}",
            CpstatsWarning,
        )


def detect_by(
    formula: str,
    data: Any,
    by: Any,
    *,
    model: str | None = None,
    time: Any = None,
    missing: str = "drop",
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
    formula, model, time, missing, **fit_options
        As in `detect`.
    by : column name, or a list of them
        What tells the series apart. Levels of the index count as columns.
    adjust : {"fdr_bh", "fdr_by", "holm", "bonferroni"}
        How the groups' p-values are adjusted for their number. The first two control the false
        discovery rate, and the others the chance of any false alarm.
    n_jobs : int, optional
        The number of workers, or -1 for all. By default `joblib.parallel_config` decides, and so may
        send the groups to a Dask cluster. The answer does not depend on it.
    progress : bool, optional
        By default a bar appears on long work in a terminal or notebook.
    """
    if not isinstance(formula, str) or not is_table(data):
        raise ValueError(
            "detect_by takes a formula, such as 'y ~ 1', then a DataFrame or other table, then by."
        )
    data = as_frame(data, time, by if isinstance(by, list) else [by])
    check_choice("adjust", adjust, ADJUSTMENTS)
    check_model(model)
    n_jobs = check_value("n_jobs", n_jobs, RUN_OPTIONS["n_jobs"])
    progress = check_value("progress", progress, RUN_OPTIONS["progress"])
    keys = _group_keys(data, by, time)
    rows = _rows_of_groups(keys, missing)
    keys = keys.take([group[0] for group in rows])
    frame = _shared_frame(formula, data, list(keys.columns), time)
    # A variable that only shares a column's name may be huge, or impossible to send to a worker.
    namespace = {
        name: v for name, v in caller_names(formula).items() if callable(v) or name not in data.columns
    }
    job = _Job(formula, model, time, missing, namespace, fit_options)
    outcomes = list(run_tasks(job, _Groups(frame, rows), label="groups", n_jobs=n_jobs, progress=progress))

    names = [label_text(key, 60) for key in keys.itertuples(index=False, name=None)]
    fitted = {i: outcome for i, outcome in enumerate(outcomes) if not outcome.error}
    if not fitted:
        alike = len({outcome.error for outcome in outcomes}) == 1
        raise ValueError(("" if alike else f"Every group failed. In group {names[0]}: ") + outcomes[0].error)
    _pass_on(outcomes, names)
    figures = pd.DataFrame(
        [(o.nobs, o.statistic, o.pvalue, o.error, " ".join(text for _, text in o.notices)) for o in outcomes],
        columns=["nobs", "statistic", "pvalue", "error", "warnings"],
    )
    first, fused = next(iter(fitted.values())), model == FUSED
    tables = {i: o.changes for i, o in fitted.items() if o.changes is not None and len(o.changes)}
    changes = pd.concat(tables or {0: first.changes}).droplevel(1)
    return BatchResult(
        keys,
        figures,
        changes,
        subject=first.result._subject,
        method=first.result.method,
        adjust=adjust,
        timed=time is not None or fused or frame.index.dtype.kind not in "iu",
        results=[outcome.result for outcome in outcomes],
        settings={"formula": formula, "by": list(keys.columns), "model": model, "time": time, **fit_options},
    )
