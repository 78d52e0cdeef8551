"""Pictures of a fused lasso fit: the coefficient profile, the validation curve, the coefficient paths."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import FuncFormatter, MaxNLocator

from cpstats.core.typing import Floats, Ints
from cpstats.fused.solvers.problem import jumps
from cpstats.fused.task import Tuning
from cpstats.results.layout import counted, label_text, number
from cpstats.results.plots.canvas import CHANGE, FIT, Canvas, literal

if TYPE_CHECKING:
    from cpstats.fused.result import FusedResult

_MEANS, _GREY = "#e08a00", "#b5b5b5"
_MOST_POINTS = 4000
_MOST_MARKED = 60
_SHADED_LEVEL = 0.05
_SCORES = {"cv": "cross-validated mean squared error", "bic": "BIC", "aic": "AIC"}


def _outline(values: Floats) -> Ints:
    """Return the indices of the extremes of short blocks: on a screen they draw the same as all."""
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


def _name_ticks(axis: Any, names: pd.Index) -> None:
    def name_at(place: float, _: Any) -> str:
        return literal(names[round(place)], 20) if 0 <= round(place) < len(names) else ""

    longest = max(len(label_text(names[0], 20)), len(label_text(names[-1], 20)))
    axis.set_major_locator(MaxNLocator(min(10, 70 // (longest + 2)), integer=True, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(name_at))


def _shade_intervals(result: "FusedResult", ax: Any) -> None:
    if result._ends is None:
        return
    # The interval of a change that may not exist would shade its whole segment, and hide the others.
    ends = result._ends[result._inference.pvalues <= _SHADED_LEVEL]
    if len(ends):
        style: dict[str, Any] = {
            "color": CHANGE,
            "alpha": 0.15,
            "lw": 0,
            "zorder": 0,
            "label": "95% intervals",
        }
        boxes = [[(first, 0), (last, 0), (last, 1), (first, 1)] for first, last in ends - 0.5]
        ax.add_collection(PolyCollection(boxes, transform=ax.get_xaxis_transform(), **style), autolim=False)


def _profile(result: "FusedResult", ax: Any) -> None:
    columns, solution = result._columns, result._solution
    coef, changes = solution.coef, solution.changepoints
    if columns.data.x is None:
        y = result._data.y[:, 0]
        shown = _outline(y)
        style = {"marker": ".", "markersize": 3, "linestyle": ""} if len(shown) == len(y) else {"lw": 0.5}
        ax.plot(shown, y[shown], color=_GREY, label="data", **style)
    else:
        ax.axhline(0, color=_GREY, lw=0.8)
    _steps(ax, coef, color=FIT, lw=1.8, label="least squares" if solution.is_refit else "fused lasso")
    if not np.array_equal(jumps(coef), changes):
        means = np.repeat(result._levels, np.diff(result._edges))
        _steps(ax, means, color=_MEANS, lw=1.2, label="segment means")
    if 0 < len(changes) <= _MOST_MARKED:
        style = {"color": CHANGE, "lw": 0.8, "linestyle": "--", "zorder": 1}
        ax.vlines(changes - 0.5, 0, 1, transform=ax.get_xaxis_transform(), label="changes", **style)
        _shade_intervals(result, ax)
    _name_ticks(ax.xaxis, columns.names)
    ax.set_xlim(-0.5, len(coef) - 0.5)
    ax.set_xlabel(literal(columns.names.name or columns.unit[:-1], 40))
    ax.set_ylabel(literal(columns.data.y_names[0], 40) if columns.data.x is None else "coefficient")
    ax.set_title(f"Profile: {counted(len(changes), 'change')} ({result.method})", loc="left")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=5, frameon=False, fontsize="small", borderpad=0)


def _mark_choice(tuning: Tuning, ax: Any) -> None:
    tv = tuning.tv[tuning.best]
    ax.axvline(tv, color=CHANGE, lw=1, linestyle="--", label=f"chosen: tv = {number(tv)}")
    ax.set_xscale("log")
    ax.set_xlabel("tv")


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
    _mark_choice(tuning, ax)
    ax.set_ylabel(_SCORES[tuning.criterion])
    ax.set_title("Validation curve", loc="left")
    ax.legend(frameon=False, fontsize="small")


def _paths(tuning: Tuning, names: pd.Index, unit: str, ax: Any) -> None:
    tv = tuning.tv[tuning.traced]
    _mark_choice(tuning, ax)
    lines = LineCollection([np.column_stack([tv, path]) for path in tuning.coefs.T], linewidths=0.8)
    lines.set(array=tuning.columns, cmap="viridis")
    ax.add_collection(lines)
    ax.autoscale_view()
    _name_ticks(ax.figure.colorbar(lines, ax=ax).ax.yaxis, names)
    ax.set_ylabel("coefficient")
    some = "" if len(tuning.columns) == len(names) else f" of {len(tuning.columns)} evenly spaced {unit}"
    ax.set_title(f"Coefficient paths{some}", loc="left")
    ax.legend(frameon=False, fontsize="small")


def profile(result: "FusedResult", canvas: Canvas) -> list[Any]:
    _profile(result, ax := canvas.panel())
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
