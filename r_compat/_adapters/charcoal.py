"""charcoal: `cpreg`, the authors' estimator of one change, on the window of each change."""

import math
from typing import Any

import numpy as np

from cpstats.core.limits import require_memory, require_time
from cpstats.methods.charcoal.single import BURN_IN, candidates, default_cutoff
from cpstats.results.result import ChangeResult
from cpstats.stats.standardise import standardise
from r_compat._adapters.segmentation import one_column
from r_compat._adapters.windows import compare_windows, windows_of
from r_compat._report import Findings, close
from r_compat._session import Answer, Run

# Our variants that cpreg has too.
_AGGREGATES = {"projection": "proj", "soft": "compsket"}
ABOUT_DEFAULTS = "which places one change in the whole series"


def defaults(result: ChangeResult, run: Run) -> Answer:
    problem = result._problem
    _require_room(*problem.design.shape)
    return run("defaults", y=problem.y[:, 0], x=problem.design)


def check(result: ChangeResult, run: Run) -> Findings:
    one_column(result, "charcoal")
    if not len(result.changepoints):
        raise ValueError("charcoal checks where changes lie, and this result has none. Fit with n_changes=1.")
    own = result.method.startswith("charcoal")
    settings = result.settings if own else {}
    margin = candidates(result.nobs, settings.get("burn_in", 0.0), settings.get("min_size", 1)).start
    alone = settings.get("n_changes") == 1
    # With a margin, cpreg still takes its noise level and direction from every split.
    exact = alone and settings.get("variant") in _AGGREGATES and margin == 1
    answers = [_locate(result, settings, window, exact, run) for window in windows_of(result)]
    findings = compare_windows(result, answers, exact=exact)
    if result.ranking is not None:
        theirs = np.array([answer["scores"] for answer in answers])
        findings.rows.append(close("ranking", result.ranking.to_numpy(), theirs, 1e-6 * theirs.max()))
        findings.notes.append("The ranking is |Q| over the noise level, at the change points of cpstats.")
    if result.method == "charcoal-lasso":
        findings.notes.append(
            "R cross-validates its lasso at every split, where cpstats picks one weight by GCV."
        )
    findings.notes.append("The number of changes is not checked: not_cpreg draws its own random intervals.")
    return findings


def _require_room(n: int, p: int) -> None:
    what, instead = f"R's charcoal on {n:,} rows", "Check a part of the series."
    require_memory(32.0 * n * n, what, instead)
    require_time(10.0 * n * n * (n + p), what, instead)


def _locate(
    result: ChangeResult, settings: dict[str, Any], window: tuple[int, int, int], exact: bool, run: Run
) -> Answer:
    problem, (start, change, stop) = result._problem, window
    centre = problem.intercept is not None
    x = standardise(problem.design[start:stop], centre)[0]
    if centre:
        x[:, problem.intercept] = 1.0
    n, p = x.shape
    _require_room(n, p)
    if p < 3 or n <= p or np.linalg.matrix_rank(x) < p:
        raise ValueError(
            f"R's charcoal needs at least 3 columns that are independent, and more rows, between a change's "
            f"neighbours; one window has {p} columns and {n} rows. Use 'strucchange' or 'changepoints'."
        )
    y, units = standardise(problem.y[start:stop], centre)
    scale = settings.get("scale")
    return run(
        "locate",
        y=y[:, 0],
        x=x,
        at=change - start,
        cutoff=settings.get("cutoff", default_cutoff(p)),
        margin=candidates(n, settings.get("burn_in", BURN_IN), settings.get("min_size", 1)).start,
        method=_AGGREGATES[settings["variant"]] if exact else "proj",
        lasso=result.method == "charcoal-lasso",
        sigma=None if scale is None else math.sqrt(scale) / units[0],
    )
