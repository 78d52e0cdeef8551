"""Pictures of a fused lasso fit: the coefficient profile, the validation curve, the coefficient paths."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.ticker import LogLocator, NullFormatter

from cpstats.core.typing import Floats, Ints
from cpstats.fused.auto import fit_fixed
from cpstats.fused.solvers.problem import jumps
from cpstats.fused.task import Tuning
from cpstats.results.layout import counted, number
from cpstats.results.plots.canvas import CHANGE, DATA, FIT, MUTED, Canvas, literal
from cpstats.results.plots.header import add_header, change_names
from cpstats.results.plots.ticks import name_some
from cpstats.results.plots.time_axis import draw_dots, mark_changes, shade_intervals

if TYPE_CHECKING:
    from cpstats.fused.result import FusedResult

_MOST_POINTS = 4000
# A step below this share of the profile's range is thinner than its line.
_LEAST_STEP = 0.01
_SHADED_LEVEL = 0.05
_SCORES = {"cv": "cross-validated MSE", "bic": "BIC", "aic": "AIC"}


def _outline(values: Floats) -> Ints:
    """Return the indices of the extremes of short blocks, which look on a screen like all the values."""
    size = -(-len(values) // _MOST_POINTS)
    if size == 1:
        return np.arange(len(values))
    blocks = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    starts = np.arange(len(blocks)) * size
    extremes = np.concatenate([starts + blocks.argmin(axis=1), starts + blocks.argmax(axis=1)])
    return np.union1d(np.minimum(extremes, len(values) - 1), [0, len(values) - 1])


def _steps(ax: Any, values: Floats, **style: Any) -> None:
    places = jumps(values)
    few = len(places) <= _MOST_POINTS
    shown = np.unique(np.concatenate([[0], places])) if few else _outline(values)
    x, y = np.append(shown, len(values)) - 0.5, np.append(values[shown], values[-1])
    ax.plot(x, y, drawstyle="steps-post", **style)


def _segment_levels(result: "FusedResult") -> tuple[Floats, str]:
    """Return the level of each segment in the fit that chose the changes, and that fit's name."""
    solution = result._solution
    if solution.is_refit:
        return result._levels, "least squares"
    if np.array_equal(jumps(solution.coef), solution.changepoints):
        return result._levels, "fused lasso"
    if result.method == "auto" and not solution.is_restricted:
        refit = fit_fixed(result._columns.task(), solution.changepoints)
        return refit.coef[result._edges[:-1]], "least squares"
    return result._levels, "segment means"


def draw_profile(result: "FusedResult", ax: Any, title: str, legend: bool = True) -> None:
    columns, coef, changes = result._columns, result._solution.coef, result._solution.changepoints
    if columns.data.x is None:
        y = result._data.y[:, 0]
        if len(shown := _outline(y)) == len(y):
            draw_dots(ax, shown.astype(float), y)
        else:
            ax.plot(shown, y[shown], color=MUTED, lw=0.5, label="data")
    else:
        ax.axhline(0, color="black", lw=0.5, linestyle=":")
    if not result._solution.is_refit and not np.array_equal(jumps(coef), changes):
        _steps(ax, coef, color=DATA, lw=0.7, alpha=0.7, label="fused lasso")
    levels, name = _segment_levels(result)
    _steps(ax, np.repeat(levels, np.diff(result._edges)), color=FIT, lw=2, label=name)
    # The mean filter also passes places a bandwidth away from a jump, where nothing steps.
    steps = np.abs(np.diff(levels))
    level = (steps <= _LEAST_STEP * np.ptp(levels)) & ~np.isin(changes, jumps(coef))
    mark_changes(ax, changes[~level] - 0.5)
    mark_changes(ax, changes[level] - 0.5, linestyle=":", label="change without a step")
    if result._ends is not None:
        # The interval of a change that may not exist would shade its whole segment, and hide the others.
        shade_intervals(ax, result._ends[result._inference.pvalues <= _SHADED_LEVEL] - 0.5)
    name_some(ax.xaxis, columns.names)
    ax.set_xlim(-0.5, len(coef) - 0.5)
    ax.set_xlabel(literal(columns.names.name or columns.unit[:-1], 40))
    ax.set_ylabel(literal(columns.data.y_names[0], 40) if columns.data.x is None else "coefficient")
    order = changes[np.argsort(-steps, kind="stable")]
    add_header([ax], title, order - 0.5, change_names(columns.names[order]), legend)


def _mark_choice(tuning: Tuning, ax: Any) -> None:
    tv = tuning.tv[tuning.best]
    ax.axvline(tv, color=CHANGE, lw=1, linestyle="--", label=f"chosen: tv = {number(tv)}")
    ax.set_xscale("log")
    ax.set_xlabel("tv, the weight of the fusion penalty")


def _validation(tuning: Tuning, ax: Any) -> None:
    starts = np.flatnonzero(np.diff(tuning.tv) > 0) + 1
    paths = np.split(np.arange(len(tuning.tv)), starts)
    for path in paths:
        chosen = tuning.best in path
        ratio = f"l1 = {tuning.l1[path[0]] / tuning.tv[path[0]]:.2g} tv" if len(paths) > 1 else None
        style = {"color": FIT, "marker": "o", "markersize": 3} if chosen else {"lw": 0.8, "alpha": 0.6}
        ax.plot(tuning.tv[path], tuning.score[path], label=ratio, **style)
    if tuning.error is not None:
        tv, score, error = (values[tuning.traced] for values in (tuning.tv, tuning.score, tuning.error))
        ax.fill_between(tv, score - error, score + error, color=FIT, alpha=0.15, lw=0, label="± 1 s.e.")
        if score.max() > 10 * score.min() > 0:
            ax.set_yscale("log")
            ax.yaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
            if score.max() < 100 * score.min():
                ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    _mark_choice(tuning, ax)
    ax.set_ylabel(_SCORES[tuning.criterion])
    add_header([ax], "Validation curve")


def _paths(tuning: Tuning, names: pd.Index, unit: str, ax: Any) -> None:
    tv = tuning.tv[tuning.traced]
    _mark_choice(tuning, ax)
    lines = LineCollection([np.column_stack([tv, path]) for path in tuning.coefs.T], linewidths=0.8)
    lines.set(array=tuning.columns, cmap="viridis")
    ax.add_collection(lines)
    ax.autoscale_view()
    name_some(ax.figure.colorbar(lines, ax=ax, pad=0.02, label=unit[:-1]).ax.yaxis, names)
    ax.set_ylabel("coefficient")
    some = "" if len(tuning.columns) == len(names) else f" of {len(tuning.columns)} evenly spaced {unit}"
    add_header([ax], f"Coefficient paths{some}")


def profile(result: "FusedResult", canvas: Canvas) -> list[Any]:
    title = f"{counted(len(result.changepoints), 'change').capitalize()} in the profile ({result.method})"
    draw_profile(result, ax := canvas.panel(), title)
    return [ax]


def _tuning(result: "FusedResult", kind: str) -> Tuning:
    if result._solution.tuning is None:
        raise ValueError(
            f"kind={kind!r} shows the tuning of tv, and this result tuned none. "
            "Fit with method='fl', without tv or bound."
        )
    return result._solution.tuning


def validation(result: "FusedResult", canvas: Canvas) -> list[Any]:
    _validation(_tuning(result, "validation"), ax := canvas.panel())
    return [ax]


def paths(result: "FusedResult", canvas: Canvas) -> list[Any]:
    _paths(_tuning(result, "paths"), result._columns.names, result._columns.unit, ax := canvas.panel())
    return [ax]
