"""One panel along time: a response's data, its fit and its outliers."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from cpstats.core.typing import Bools, Floats
from cpstats.results.plots.canvas import CHANGE, FIT, LIGHT_FIT, literal
from cpstats.results.plots.response import Response
from cpstats.results.plots.time_axis import TimeAxis

if TYPE_CHECKING:
    from cpstats.results.result import ChangeResult

_MOST_MARKED = 200
# A fit that travels this many times its own range is a scribble, which must not be drawn over the data.
_JAGGED = 8
# Outliers are left off the scale if they would stretch it to this many times the range of the rest.
_MOST_STRETCH = 3


def name_panel(ax: Axes, name: Any, alone: bool = False) -> None:
    """Label the y axis, in lines no longer than the panel is high."""
    width = 30 if alone else 18
    lines = textwrap.wrap(literal(name, 2 * width - 4), width)
    is_short = alone or max(map(len, lines), default=0) <= 14
    ax.set_ylabel("\n".join(lines), size="medium" if is_short else "small")


def _is_jagged(fitted: Floats) -> bool:
    return bool(np.abs(np.diff(fitted)).sum() > _JAGGED * np.ptp(fitted))


def _mark_outliers(ax: Axes, x: Floats, y: Floats, flagged: Bools, fitted: Floats) -> None:
    if not 0 < flagged.sum() <= _MOST_MARKED:
        return
    rest = np.concatenate([y[~flagged], fitted])
    low, high = np.nanmin(rest), np.nanmax(rest)
    style: dict[str, Any] = {"color": CHANGE, "markersize": 4.5, "markeredgewidth": 0.7, "zorder": 3.5}
    if np.nanmax(y) - np.nanmin(y) > _MOST_STRETCH * (high - low) > 0:
        low, high = low - 0.1 * (high - low), high + 0.1 * (high - low)
        ax.set_ylim(low, high)
        for beyond, edge, marker in ((y > high, 0.98, "^"), (y < low, 0.02, "v")):
            if beyond.any():
                across, heights = ax.get_xaxis_transform(), np.full(beyond.sum(), edge)
                ax.plot(x[beyond], heights, marker, transform=across, label="off the scale", **style)
        flagged = flagged & (y >= low) & (y <= high)
    if flagged.any():
        ax.plot(x[flagged], y[flagged], "o", markerfacecolor="none", label="outlier", **style)


def draw_fit(axis: TimeAxis, ax: Axes, fitted: Floats, weights: Floats | None, behind: bool = False) -> None:
    """Draw fitted values: in a heavy line over the data, or in a light one behind them if they are jagged."""
    if behind or (_is_jagged(fitted) and not axis.has_ties):
        width = 2 if axis.is_long else 1.2 if len(axis.times) <= 300 else 0.9
        axis.curve(ax, fitted, weights, straight=False, color=LIGHT_FIT, lw=width, zorder=1.9, label="fit")
    else:
        axis.curve(ax, fitted, weights, color=FIT, lw=1.8, label="fit")


def _draw_levels(axis: TimeAxis, ax: Axes, response: Response) -> None:
    """Draw the fit of a model without regressors, and any band about it."""
    estimates, j = response.estimates, response.j
    band = estimates.band(j)
    centre, spread = ("mean", "") if band is None else estimates.caption.split("; ")
    if estimates.slow_parts is None:
        axis.levels(ax, estimates.levels[:, j], color=FIT, lw=estimates.level_width, label=centre)
        if band is not None:
            axis.band(ax, *band, FIT, spread)
        return
    level, has_season = response.fitted - response.season, bool(response.season.any())
    if has_season and not axis.is_long:
        axis.curve(
            ax, response.fitted, response.weights, color=LIGHT_FIT, lw=1, zorder=1.9, label="fit with season"
        )
    axis.curve(ax, level, response.weights, color=FIT, lw=1.8, label="level")
    for limit in band or ():
        offset = np.repeat(limit - estimates.levels[:, j], estimates.sizes)
        label = spread + ", without season" * has_season
        axis.curve(ax, level + offset, color=FIT, lw=0.9, linestyle="--", label=label)


def _draw_regression(axis: TimeAxis, ax: Axes, response: Response) -> None:
    """Draw the fit; and if only a season or fixed terms blur its level or trend, that too."""
    estimates, plain, label = response.estimates, None, ""
    of_time = [estimates.data.intercept, *estimates.time_terms]
    if estimates.knots is not None or all(term in of_time for term in estimates.changing):
        plain, label = response.at_average(), "at average fixed terms"
        if plain is None and response.season.any():
            plain, label = response.fitted - response.season, "without season"
    if plain is not None and not np.isfinite(plain).all():
        plain = None
    draw_fit(axis, ax, response.fitted, response.weights, behind=plain is not None)
    if plain is not None:
        axis.curve(ax, plain, response.weights, color=FIT, lw=1.8, label=label)


def draw_column(result: "ChangeResult", axis: TimeAxis, ax: Axes, j: int, alone: bool = False) -> None:
    """Draw one response with what the model says of each segment; `alone`, in a panel of full height."""
    estimates = result._estimates
    if not estimates.has_fit:
        name_panel(ax, result._data.y_names[j], alone)
        axis.data(ax, result._data.y[:, j])
        return
    response = Response(result, j)
    name_panel(ax, response.name, alone)
    has_season = bool(response.season.any())
    axis.data(ax, response.y, has_season or not estimates.has_levels, weights=response.weights)
    if estimates.has_levels:
        _draw_levels(axis, ax, response)
    else:
        _draw_regression(axis, ax, response)
    _mark_outliers(ax, axis.x, response.y, estimates.outliers[:, j], response.fitted)
