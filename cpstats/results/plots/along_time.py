"""Pictures with time on the x axis: the series, the coefficients, what moved, and the statistic."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from cpstats.core.typing import Floats, Ints
from cpstats.results.estimates import MOST_PANELS
from cpstats.results.layout import counted
from cpstats.results.plots import heat
from cpstats.results.plots.canvas import DATA, FIT, Canvas, Panels, chosen, literal
from cpstats.results.plots.fit_panel import draw_column, draw_fit, name_panel
from cpstats.results.plots.movement import (
    by_movement,
    has_moved,
    movement,
    named_movers,
    one_response,
    response_order,
)
from cpstats.results.plots.response import Response
from cpstats.results.plots.time_axis import TimeAxis, block_starts

if TYPE_CHECKING:
    from cpstats.results.result import ChangeResult

_MOST_CHOSEN_PANELS = 24


def _chosen_panels(columns: Any, names: Any) -> Ints:
    places = chosen(columns, names, "columns")
    if len(places) > _MOST_CHOSEN_PANELS:
        raise ValueError(
            f"{len(places):,} panels would not be legible. Name fewer columns, or use kind='heatmap'."
        )
    return places


def _stack(canvas: Canvas, count: int) -> list[Axes]:
    return canvas.panels(count, 1, 3.6 if count == 1 else 1.7 + 1.15 * count)


def _changes_title(result: "ChangeResult") -> str:
    return f"{counted(len(result.changepoints), 'change').capitalize()} in the {result._estimates.subject}"


def _draw_remainder(axis: TimeAxis, ax: Axes, values: Floats, name: str, dots: bool = False) -> None:
    axis.data(ax, values, dots, named=False)
    ax.axhline(0, color=FIT, lw=1)
    ax.set_ylabel(name)


def components(result: "ChangeResult", canvas: Canvas, *, columns: Any = None) -> list[Axes]:
    """One response without its season and with its level, then the season, then what remains."""
    response = Response(result, one_response(result, columns, "components"))
    estimates, axis = result._estimates, TimeAxis(result)
    y, fitted, season = response.y, response.fitted, response.season
    panels = _stack(canvas, 2 + bool(season.any()))
    axis.data(panels[0], y - season, not estimates.has_levels, weights=response.weights)
    draw_fit(axis, panels[0], fitted - season, response.weights)
    name_panel(panels[0], "without season" if season.any() else response.name)
    if season.any():
        axis.data(panels[1], season, named=False)
        panels[1].set_ylabel("season")
    _draw_remainder(axis, panels[-1], y - fitted, "remainder")
    axis.finish(panels, f"The parts of {literal(response.name)}")
    return panels


def draw_panel(result: "ChangeResult", ax: Axes) -> None:
    """Draw the response that moved most, without a title or a legend."""
    axis = TimeAxis(result)
    draw_column(result, axis, ax, response_order(result)[0])
    axis.finish([ax], "", legend=False)


def series(result: "ChangeResult", canvas: Canvas, *, columns: Any = None) -> list[Axes]:
    names, axis, title = result._data.y_names, TimeAxis(result), _changes_title(result)
    if columns is not None:
        shown = _chosen_panels(columns, names)
    elif len(names) <= MOST_PANELS:
        shown = np.arange(len(names))
    else:
        shown, some = (
            np.sort(response_order(result)[:MOST_PANELS]),
            f"{MOST_PANELS} of {len(names):,} columns",
        )
        ranked = len(result.changepoints) and result._estimates.has_fit
        title += f"; the {some} that moved most" if ranked else f"; the first {some}"
    panels = _stack(canvas, max(1, len(shown)))
    for ax, j in zip(panels, shown, strict=False):
        draw_column(result, axis, ax, j, alone=len(shown) == 1)
    if len(shown) == 0:
        panels[0].set_yticks([])
    axis.finish(panels, title)
    return panels


def _terms(result: "ChangeResult") -> Any:
    if result.params.shape[1] == 0:
        raise ValueError(
            "Your model's fits are not numbers, so there are no terms to draw. Use kind='series'."
        )
    return result.params.columns


def _terms_shown(result: "ChangeResult", columns: Any, room: int | None) -> tuple[Ints, str]:
    """Return the terms to draw, and what the title says of the choice. `room` is the user's own number."""
    names = _terms(result)
    if columns is not None:
        return _chosen_panels(columns, names), ""
    shown = named_movers(result)[:MOST_PANELS]
    if room:
        order = [*shown, *by_movement(*movement(result))]
        shown = np.array(list(dict.fromkeys(order))[:room])
    moved, count = has_moved(result), len(result._estimates.changing)
    if len(result.changepoints) == 0 or moved.sum() == len(shown) == count:
        return np.sort(shown), ""
    left_out = f", {len(shown)} shown" if moved.sum() > len(shown) else ""
    return np.sort(shown), f"; {moved.sum():,} of {counted(count, 'term')} moved{left_out}"


def _draw_terms(result: "ChangeResult", axis: TimeAxis, panels: list[Axes], shown: Ints) -> None:
    """Draw each term's estimates with their confidence bands, in grey if it did not move."""
    params, moved, link = result.params, has_moved(result), result.settings.get("link", "identity")
    margins = np.full(params.shape, np.nan)
    # Standard errors are computed for every term at once, which for a large covariance is slow.
    if params.shape[1] * result.nobs <= 1e8:
        margins = result.conf_int()["upper"].to_numpy().reshape(params.shape) - params.to_numpy()
    for ax, j in zip(panels, shown, strict=True):
        values, label = params.iloc[:, j].to_numpy(), ""
        if j not in result._estimates.changing:
            # The intercepts of lines that meet are not free, and yet they differ.
            label = "fixed" if np.ptp(values) == 0 else ""
        elif len(values) > 1 and not moved[j]:
            label = "did not move"
        color = DATA if label else FIT
        axis.levels(
            ax,
            values,
            color=color,
            lw=2,
            label=label or "estimate" + f", {link} scale" * (link != "identity"),
        )
        if np.isfinite(margins[:, j]).any():
            axis.band(ax, values - margins[:, j], values + margins[:, j], color, "95% limits")
        name_panel(ax, params.columns[j])
        ax.margins(y=0.12)
        low, high = ax.get_ylim()
        if low < 0 < high:
            ax.axhline(0, color="black", lw=0.5, linestyle=":")


def coefficients(result: "ChangeResult", canvas: Canvas, *, columns: Any = None) -> list[Axes]:
    names, axis = _terms(result), TimeAxis(result)
    shown, some = _terms_shown(result, columns, canvas.n_given)
    if columns is None and canvas.n_given is None and (len(names) <= MOST_PANELS or len(shown) == 0):
        shown = np.arange(min(len(names), MOST_PANELS))
        some = f"; the first {len(shown)} of {len(names):,} terms" if len(shown) < len(names) else ""
    panels = _stack(canvas, len(shown))
    _draw_terms(result, axis, panels, shown)
    axis.finish(panels, "Estimates in each segment" + some)
    return Panels(panels) if columns is None and len(names) > 1 else panels


def regression(result: "ChangeResult", canvas: Canvas, *, columns: Any = None) -> list[Axes]:
    """The response and its fit, above the coefficients that moved; if none did, above the residuals."""
    axis, room = TimeAxis(result), canvas.n_given
    shown, some = _terms_shown(result, columns, None if room is None else room - 1)
    panels = _stack(canvas, 1 + max(len(shown), 1))
    draw_column(result, axis, panels[0], 0)
    if len(shown):
        _draw_terms(result, axis, panels[1:], shown)
    else:
        _draw_remainder(axis, panels[1], Response(result, 0).residuals(), "residual", dots=True)
    axis.finish(panels, _changes_title(result) + some)
    return panels


def heatmap(result: "ChangeResult", canvas: Canvas, *, columns: Any = None) -> list[Axes]:
    names = _terms(result)
    shown = None if columns is None else chosen(columns, names, "columns")
    draw = heat.of_covariances if hasattr(result._estimates, "entries") else heat.of_terms
    return [draw(result, canvas, shown)]


def scan(result: "ChangeResult", canvas: Canvas) -> list[Axes]:
    values = result.scan.to_numpy()
    if not np.isfinite(values).any():
        raise ValueError(
            "This result has no statistic along time. kind='path' shows the evidence for its changes."
        )
    ax, axis = canvas.panel(3.4), TimeAxis(result)
    # A peak must survive the thinning of a long series, so each block shows its highest value.
    starts = axis.times[block_starts(len(axis.times), 3000)]
    x, peaks = axis.edges[starts], np.fmax.reduceat(np.where(np.isfinite(values), values, np.nan), starts)
    ax.plot(x, peaks, color=FIT, lw=1.2 if len(values) < 1000 else 0.6)
    ax.axhline(1, color=DATA, lw=0.7, linestyle=":", label="typical of noise")
    ax.set_ylim(bottom=0)
    ax.set_ylabel("statistic")
    axis.finish([ax], "Evidence of a change at each time")
    return [ax]
