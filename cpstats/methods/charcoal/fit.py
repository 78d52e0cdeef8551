"""charcoal (Gao and Wang): sparse changes in regression coefficients that may all be non-zero."""

import functools
from typing import Annotated, Any, Literal

import numpy as np

from cpstats.core.limits import require_time
from cpstats.core.options import Count, Jobs, NonNegative, Positive, PositiveInt, Rule, Share
from cpstats.core.problem import Problem, Solution
from cpstats.methods.charcoal.evidence import path_of, ranking_of
from cpstats.methods.charcoal.lasso import Criterion, locate_by_lasso
from cpstats.methods.charcoal.null import DRAWS, FEWEST_FOR_TAIL, null_maxima, upper_quantile
from cpstats.methods.charcoal.several import (
    Locator,
    Windows,
    narrowest_over_threshold,
    refine_locations,
    resize,
    settle,
    trimmed_rows,
)
from cpstats.methods.charcoal.single import BURN_IN, Variant, candidates_or_refuse, default_cutoff, locate
from cpstats.methods.charcoal.sketch import Sketch, sketch_or_refuse
from cpstats.methods.charcoal.stretches import stretched_maxima, stretches_of
from cpstats.search.intervals import random_intervals

ALPHA = 0.01
INTERVALS = 200

Trim = Annotated[float, Rule("a share of the rows, from 0 up to, but not, 0.5", lambda v: 0 <= v < 0.5)]


def _refuse_unused(reason: str, **options: Any) -> None:
    if given := [name for name, value in options.items() if value is not None]:
        raise ValueError(f"{' and '.join(given)} would have no effect, because {reason}. Leave one out.")


def _windows(
    problem: Problem,
    n_changes: int | None,
    min_size: int,
    scale: float | None,
    cutoff: float | None,
    burn_in: float | None,
    halved: bool = False,
) -> Windows:
    if burn_in is None:
        burn_in = 0.0 if n_changes == 1 else BURN_IN
    if n_changes and (n_changes + 1) * min_size > problem.n:
        raise ValueError(
            f"n_changes={n_changes} with min_size={min_size} needs {(n_changes + 1) * min_size} rows, "
            f"but there are {problem.n}. Lower one of them."
        )
    if n_changes != 0:
        candidates_or_refuse(problem.n, burn_in, min_size)
    whole = sketch_or_refuse(problem.design, problem.y[:, 0], problem.intercept, scale)
    cutoff = default_cutoff(problem.design.shape[1]) if cutoff is None else cutoff
    windows = Windows(problem, whole, scale, cutoff, burn_in, min_size, halved)
    if problem.n <= windows.too_few:
        raise ValueError(
            f'variant="split" sketches the odd and the even rows apart, so a design of rank {windows.rank} '
            f"needs more than {windows.too_few} rows; got {problem.n}. Use another variant."
        )
    return windows


def _several(
    windows: Windows,
    n_changes: int | None,
    locator: Locator,
    refiner: Locator | None,
    threshold: float | None,
    alpha: float | None,
    n_intervals: int | None,
    draws: int | None,
    trim: float | None,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
) -> tuple[list[int], dict[str, Any]]:
    """Return Algorithm 3's changes after pruning and refining, and the settings that it resolved."""
    n, n_intervals = windows.n, n_intervals or INTERVALS
    require_time(
        n_intervals * n * (2.0 * windows.whole.x.shape[1] * windows.rank + 1e3),
        f"charcoal on {n_intervals:,} intervals of {n:,} rows",
        'Lower n_intervals, give n_changes=1, or use method="dcdp".',
    )
    trim = trim or 0.0
    if trim and not windows.splits(cut := trimmed_rows(trim, n), n - cut):
        raise ValueError(
            f"trim={trim:g} leaves {n - 2 * cut} of the {n} rows, too few to test for a change. Lower it."
        )
    settings: dict[str, Any] = {"n_intervals": n_intervals, "trim": trim, "seed": seed}
    if threshold is None:
        alpha, draws = alpha or ALPHA, draws or DRAWS
        if draws < FEWEST_FOR_TAIL:
            raise ValueError(f"draws must be at least {FEWEST_FOR_TAIL} to set a threshold; got {draws}.")
        whole, splits, cutoff = windows.whole, windows.splits(0, n), windows.cutoff
        if (parts := stretches_of(whole, splits)) is None:
            maxima = null_maxima(whole, splits, cutoff, draws, seed, n_jobs=n_jobs, progress=progress)
        else:
            maxima = stretched_maxima(parts, cutoff, draws, seed, n_jobs, progress)
            settings["stretches"] = len(parts.steps)
        threshold = upper_quantile(maxima, alpha / n_intervals)
        settings |= {"alpha": alpha, "draws": draws}
    else:
        _refuse_unused("threshold is given", alpha=alpha, draws=draws)
    intervals = random_intervals(n, n_intervals, seed)
    changes = settle(
        windows,
        narrowest_over_threshold(windows, intervals, threshold, locator, progress, trim),
        threshold,
        refiner,
    )
    if n_changes is not None and n_changes != len(changes):
        changes = resize(windows, changes, n_changes, locator)
        if refiner is not None:
            changes = refine_locations(windows, changes, threshold, refiner)
    return changes, settings | {"threshold": threshold}


def _solution(windows: Windows, changes: list[int], settings: dict[str, Any]) -> Solution:
    ranking = ranking_of(windows, changes)
    path, residuals = path_of(windows, changes, ranking)
    shared = {name: getattr(windows, name) for name in ("min_size", "scale", "cutoff", "burn_in")}
    notes = []
    if not windows.whole.residual.any():
        notes.append("One set of coefficients fits every row exactly, so the data favour no change point.")
    if "threshold" in settings and windows.n <= 2 * windows.too_few:
        notes.append(
            f"A change can be tested only where its two segments hold more than {windows.too_few} rows, for "
            f"the design's rank. With {windows.n} rows, changes close together cannot be told apart."
        )
    return Solution(
        changepoints=np.array(changes, dtype=np.int64),
        path=path,
        settings=shared | settings,
        notes=tuple(notes),
        ranking=ranking,
        residuals=residuals,
    )


def fit_charcoal(
    problem: Problem,
    *,
    n_changes: Count | None = None,
    min_size: PositiveInt = 1,
    scale: Positive | None = None,
    variant: Variant = "projection",
    cutoff: NonNegative | None = None,
    burn_in: NonNegative | None = None,
    threshold: Positive | None = None,
    alpha: Share | None = None,
    n_intervals: PositiveInt | None = None,
    draws: PositiveInt | None = None,
    trim: Trim | None = None,
    refine: Literal["lasso", "projection", "none"] | None = None,
    seed: Count = 0,
    n_jobs: Jobs | None = None,
    progress: bool | None = None,
) -> Solution:
    """Locate changes by Algorithm 1: argmax_t |vᵀQ_t|, v the leading singular vector of soft(Q, cutoff·σ).

    `n_changes=1` is that algorithm alone. Otherwise it runs inside Algorithm 3, whose changes are pruned
    and refined, then dropped or added to if `n_changes` asks for another number.
    """
    windows = _windows(problem, n_changes, min_size, scale, cutoff, burn_in, variant == "split")
    locator = functools.partial(locate, cutoff=windows.cutoff, variant=variant)
    settings: dict[str, Any] = {"n_changes": n_changes, "variant": variant}
    if n_changes is not None and n_changes <= 1:
        search = {"threshold": threshold, "alpha": alpha, "n_intervals": n_intervals, "draws": draws}
        _refuse_unused(
            f"n_changes={n_changes} needs no search over intervals", trim=trim, refine=refine, **search
        )
        return _solution(windows, resize(windows, [], n_changes, locator), settings)
    refiners: dict[str, Locator | None] = {
        "lasso": lambda sketch, splits: locate_by_lasso(sketch, splits, windows.cutoff)[0],
        "projection": functools.partial(locate, cutoff=windows.cutoff),
        "none": None,
    }
    refine = refine or "lasso"
    changes, resolved = _several(
        windows,
        n_changes,
        locator,
        refiners[refine],
        threshold,
        alpha,
        n_intervals,
        draws,
        trim,
        seed,
        n_jobs,
        progress,
    )
    return _solution(windows, changes, settings | resolved | {"refine": refine})


def fit_charcoal_lasso(
    problem: Problem,
    *,
    n_changes: Count | None = None,
    min_size: PositiveInt = 1,
    scale: Positive | None = None,
    l1: Positive | Literal["cv"] | None = None,
    criterion: Criterion | None = None,
    cutoff: NonNegative | None = None,
    burn_in: NonNegative | None = None,
    threshold: Positive | None = None,
    alpha: Share | None = None,
    n_intervals: PositiveInt | None = None,
    draws: PositiveInt | None = None,
    trim: Trim | None = None,
    seed: Count = 0,
    n_jobs: Jobs | None = None,
    progress: bool | None = None,
) -> Solution:
    """Locate changes by Algorithm 2: a lasso θ_t of the sketch at every split t.

    θ_t minimises L_t = ‖Z − W_t·θ‖² / 2m + l1·‖θ‖₁ on columns of unit mean square, where m is n less the
    rank of the design. `criterion="objective"` takes the median t under exp(−m·L_t / σ²). "bic", the default
    where `l1` is a number, is the paper's argmin_t ‖Z − W_t·θ_t‖² / σ² + ‖θ_t‖₀·log m. Several changes are
    found as in `fit_charcoal`, with this estimator at every stage.
    """
    compared_by: Criterion = criterion or ("objective" if l1 in (None, "cv") else "bic")
    settings: dict[str, Any] = {"n_changes": n_changes, "l1": l1, "criterion": compared_by}
    windows = _windows(problem, n_changes, min_size, scale, cutoff, burn_in)
    weights_used = []

    def locator(sketch: Sketch, splits: range) -> int:
        split, weight = locate_by_lasso(sketch, splits, windows.cutoff, l1, compared_by, seed)
        weights_used.append(weight)
        return split

    if n_changes is not None and n_changes <= 1:
        search = {"threshold": threshold, "alpha": alpha, "n_intervals": n_intervals, "draws": draws}
        _refuse_unused(f"n_changes={n_changes} needs no search over intervals", trim=trim, **search)
        changes = resize(windows, [], n_changes, locator)
        if weights_used and l1 in (None, "cv"):
            settings["l1"] = weights_used[0]
        return _solution(windows, changes, settings | ({"seed": seed} if l1 == "cv" else {}))
    changes, resolved = _several(
        windows,
        n_changes,
        locator,
        locator,
        threshold,
        alpha,
        n_intervals,
        draws,
        trim,
        seed,
        n_jobs,
        progress,
    )
    return _solution(windows, changes, settings | resolved)
