"""Pictures with time on the x axis: the series, the coefficients, what moved, and the statistic."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from cpstats.core.typing import Bools, Floats, Ints
from cpstats.results.estimates import MOST_PANELS
from cpstats.results.layout import counted
from cpstats.results.plots import heat
from cpstats.results.plots.canvas import CHANGE, DATA, FIT, LIGHT_FIT, Canvas, Panels, chosen, literal
from cpstats.results.plots.movement import by_movement, has_moved, movement, named_movers, response_order
from cpstats.results.plots.response import Response
from cpstats.results.plots.time_axis import TimeAxis, block_starts

if TYPE_CHECKING:
    from cpstats.results.result import ChangeResult

_MOST_CHOSEN_PANELS = 24
_MOST_MARKED = 200
# A fit that travels this many times its own range is a scribble, which must not be drawn over the data.
_JAGGED = 8
# Outliers are left off the scale if they would stretch it to this many times the range of the rest.
_MOST_STRETCH = 3


def _chosen_panels(columns: Any, names: Any) -> Ints:
    places = chosen(columns, names, "columns")
    if len(places) > _MOST_CHOSEN_PANELS:
        raise ValueError(
            f"{len(places):,} panels would not be legible. Name fewer columns, or use kind='heatmap'."
        )
    return places


def _stack(canvas: Canvas, count: int) -> list[Axes]:
    return canvas.panels(count, 1, 3.6 if count == 1 else 1.7 + 1.15 * count)


def _name_panel(ax: Axes, name: Any, alone: bool = False) -> None:
    """Label the y axis, in lines no longer than the panel is high."""
    width = 30 if alone else 18
    lines = textwrap.wrap(literal(name, 2 * width - 4), width)
    is_short = alone or max(map(len, lines), default=0) <= 14
    ax.set_ylabel("\n".join(lines), size="medium" if is_short else "small")


def _changes_title(result: "ChangeResult") -> str:
    return f"{counted(len(result.changepoints), 'change').capitalize()} in the {result._estimates.subject}"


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


def _draw_fit(axis: TimeAxis, ax: Axes, fitted: Floats, weights: Floats | None, behind: bool = False) -> None:
    """Draw fitted values: in a heavy line over the data, or in a light one behind them if they are jagged."""
    if behind or (_is_jagged(fitted) and not axis.has_ties):
        width = 2 if axis.is_long else 1.2 if len(axis.times) <= 300 else 0.9
        axis.curve(ax, fitted, weights, color=LIGHT_FIT, lw=width, zorder=1.9, label="fit")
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
    _draw_fit(axis, ax, response.fitted, response.weights, behind=plain is not None)
    if plain is not None:
        axis.curve(ax, plain, response.weights, color=FIT, lw=1.8, label=label)


def draw_column(result: "ChangeResult", axis: TimeAxis, ax: Axes, j: int, alone: bool = False) -> None:
    """Draw one response with what the model says of each segment; `alone`, in a panel of full height."""
    estimates = result._estimates
    if not estimates.has_fit:
        _name_panel(ax, result._data.y_names[j], alone)
        axis.data(ax, result._data.y[:, j])
        return
    response = Response(result, j)
    _name_panel(ax, response.name, alone)
    has_season = bool(response.season.any())
    axis.data(ax, response.y, has_season or not estimates.has_levels, weights=response.weights)
    if estimates.has_levels:
        _draw_levels(axis, ax, response)
    else:
        _draw_regression(axis, ax, response)
    _mark_outliers(ax, axis.x, response.y, estimates.outliers[:, j], response.fitted)


def _draw_remainder(axis: TimeAxis, ax: Axes, values: Floats, name: str, dots: bool = False) -> None:
    axis.data(ax, values, dots, named=False)
    ax.axhline(0, color=FIT, lw=1)
    ax.set_ylabel(name)


def components(result: "ChangeResult", canvas: Canvas, *, columns: Any = None) -> list[Axes]:
    """One response without its season and with its level, then the season, then what remains."""
    data, estimates, axis = result._data, result._estimates, TimeAxis(result)
    if not estimates.has_fit:
        raise ValueError("Your own model has no components that cpstats can compute. Use kind='series'.")
    shown = response_order(result)[:1] if columns is None else chosen(columns, data.y_names, "columns")
    if len(shown) > 1:
        raise ValueError("kind='components' draws one column at a time. Name one in columns.")
    response = Response(result, shown[0])
    y, fitted, season = response.y, response.fitted, response.season
    panels = _stack(canvas, 2 + bool(season.any()))
    axis.data(panels[0], y - season, not estimates.has_levels, weights=response.weights)
    _draw_fit(axis, panels[0], fitted - season, response.weights)
    _name_panel(panels[0], "without season" if season.any() else response.name)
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
        _name_panel(ax, params.columns[j])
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
