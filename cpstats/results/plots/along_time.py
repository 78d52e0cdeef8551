"""Pictures with time on the x axis: the series, the coefficients, what moved, and the statistic."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from cpstats.core.typing import Floats, Ints
from cpstats.results.estimates import MOST_PANELS, spread
from cpstats.results.layout import counted
from cpstats.results.plots.canvas import CHANGE, DIVERGING, FIT, SEASON, Canvas, chosen, literal
from cpstats.results.plots.time_axis import TimeAxis, block_means, block_starts

if TYPE_CHECKING:
    from cpstats.results.result import ChangeResult

_MOST_CHOSEN_PANELS = 24
_MOST_HEAT_ROWS = 50
_HEAT_BLOCKS = 400
_MOST_MARKED = 200


def _movement(result: "ChangeResult") -> tuple[Floats, Floats]:
    """Return changes × terms, free of units: the shifts that are believed, and the raw differences."""
    weights = result._estimates.importance()
    believed, raw = result.shifts.to_numpy(), np.diff(result.params.to_numpy(), axis=0)
    return np.nan_to_num(np.abs(believed) * weights), np.nan_to_num(np.abs(raw) * weights)


def _by_movement(believed: Floats, raw: Floats) -> Ints:
    """Order terms so that each change's largest mover comes before any change's second largest."""
    if len(raw) == 0:
        return np.arange(raw.shape[1])
    ranks = np.argsort(np.argsort(-believed, axis=1, kind="stable"), axis=1)
    best_rank = np.where(believed > 0, ranks, raw.shape[1]).min(axis=0)
    return np.lexsort((-raw.max(axis=0), best_rank))


def response_order(result: "ChangeResult") -> Ints:
    """Return the response columns, those that moved most first."""
    count = len(result._data.y_names)
    if count <= 1 or not result._estimates.has_fit:
        return np.arange(count)
    movement = _movement(result)
    if (order := result._estimates.responses_of(_by_movement(*movement))) is not None:
        return order
    believed, raw = (m.reshape(len(m), count, m.shape[1] // count).max(axis=2) for m in movement)
    return _by_movement(believed, raw)


def _panel_choice(columns: Any, names: Any, order: Any) -> Ints:
    if columns is None:
        return np.arange(len(names)) if len(names) <= MOST_PANELS else np.sort(order()[:MOST_PANELS])
    places = chosen(columns, names, "columns")
    if len(places) > _MOST_CHOSEN_PANELS:
        raise ValueError(
            f"{len(places):,} panels would not be legible. Name fewer columns, or use kind='heatmap'."
        )
    return places


def _stack(canvas: Canvas, count: int) -> list[Axes]:
    return canvas.panels(count, 1, 3.8 if count == 1 else 1.2 + 1.35 * count)


def _changes_title(result: "ChangeResult") -> str:
    count = len(result.changepoints)
    shaded = count > 0 and result.changes["lower"].notna().all()
    intervals = f", with {'its 95% interval' if count == 1 else '95% intervals'}" if shaded else ""
    return f"{counted(count, 'change').capitalize()} in the {result._estimates.subject}{intervals}"


def _some_of(result: "ChangeResult", shown: int, total: int, noun: str, by_user: bool) -> str:
    if by_user or shown == total:
        return ""
    if len(result.changepoints) == 0 or not result._estimates.has_fit:
        return f"; the first {shown} of {total:,} {noun}"
    return f"; the {shown} of {total:,} {noun} that moved most"


def draw_column(result: "ChangeResult", axis: TimeAxis, ax: Axes, j: int) -> None:
    """Draw one response with what the model says of each segment."""
    data, estimates = result._data, result._estimates
    axis.trace(ax, data.y[:, j])
    ax.set_ylabel(literal(data.y_names[j], 20))
    if not estimates.has_fit:
        return
    flagged = np.flatnonzero(estimates.outliers[:, j])
    if 0 < len(flagged) <= _MOST_MARKED:
        ax.plot(
            axis.x[flagged],
            data.y[flagged, j],
            "o",
            color=CHANGE,
            markerfacecolor="none",
            markersize=5,
            markeredgewidth=0.7,
        )
    if estimates.slow_parts is not None:
        fitted, season = estimates.fitted_column(j), estimates.slow_parts[1][:, j]
        if season.any():
            axis.trace(ax, fitted, SEASON, 0.7)
        axis.curve(ax, fitted - season, color=FIT, lw=2 if estimates.has_levels else 0.9)
        return
    if estimates.has_levels:
        axis.levels(ax, estimates.levels[:, j], color=FIT, lw=estimates.level_width)
    else:
        axis.trace(ax, estimates.fitted_column(j), FIT)
    if (band := estimates.band(j)) is not None:
        axis.band(ax, *band, color=FIT, alpha=0.18)


def components(result: "ChangeResult", canvas: Canvas, *, columns: Any = None) -> list[Axes]:
    """One response without its season and with its level, then the season, then what remains."""
    data, estimates, axis = result._data, result._estimates, TimeAxis(result)
    if not estimates.has_fit:
        raise ValueError("Your own model has no components that cpstats can compute. Use kind='series'.")
    shown = response_order(result)[:1] if columns is None else chosen(columns, data.y_names, "columns")
    if len(shown) > 1:
        raise ValueError("kind='components' draws one column at a time. Name one in columns.")
    y, fitted = data.y[:, shown[0]], estimates.fitted_column(shown[0])
    season = np.zeros(len(y)) if estimates.slow_parts is None else estimates.slow_parts[1][:, shown[0]]
    panels = _stack(canvas, 2 + bool(season.any()))
    axis.trace(panels[0], y - season)
    axis.curve(panels[0], fitted - season, color=FIT, lw=2 if estimates.has_levels else 0.9)
    panels[0].set_ylabel("without season" if season.any() else "level")
    if season.any():
        axis.trace(panels[1], season, SEASON)
        panels[1].set_ylabel("season")
    axis.trace(panels[-1], y - fitted)
    panels[-1].axhline(0, color=FIT, lw=1)
    panels[-1].set_ylabel("remainder")
    axis.finish(panels, f"The parts of {literal(data.y_names[shown[0]])}")
    return panels


def draw_panel(result: "ChangeResult", ax: Axes) -> None:
    """Draw the response that moved most, without a title."""
    axis = TimeAxis(result)
    draw_column(result, axis, ax, response_order(result)[0])
    axis.finish([ax], "")


def _caption(result: "ChangeResult") -> str:
    parts = result._estimates.slow_parts
    if parts is None:
        return result._estimates.caption
    return "; fit in blue" + ", with its season in green" * bool(parts[1].any())


def series(result: "ChangeResult", canvas: Canvas, *, columns: Any = None) -> list[Axes]:
    names, axis = result._data.y_names, TimeAxis(result)
    shown = _panel_choice(columns, names, lambda: response_order(result))
    panels = _stack(canvas, max(1, len(shown)))
    for ax, j in zip(panels, shown, strict=False):
        draw_column(result, axis, ax, j)
    if len(shown) == 0:
        panels[0].set_yticks([])
    some = _some_of(result, len(shown), len(names), "columns", columns is not None)
    axis.finish(panels, _changes_title(result) + (some or _caption(result)))
    return panels


def _terms(result: "ChangeResult") -> Any:
    if result.params.shape[1] == 0:
        raise ValueError(
            "Your model's fits are not numbers, so there are no terms to draw. Use kind='series'."
        )
    return result.params.columns


def _draw_terms(result: "ChangeResult", axis: TimeAxis, panels: list[Axes], shown: Ints) -> bool:
    """Draw each term's estimates, and say whether they have confidence bands."""
    params = result.params
    margins = np.full(params.shape, np.nan)
    # Standard errors are computed for every term at once, which for a large covariance is slow.
    if params.shape[1] * result.nobs <= 1e8:
        margins = result.conf_int()["upper"].to_numpy().reshape(params.shape) - params.to_numpy()
    for ax, j in zip(panels, shown, strict=True):
        values = params.iloc[:, j].to_numpy()
        axis.levels(ax, values, color=FIT, lw=2)
        axis.band(ax, values - margins[:, j], values + margins[:, j], color=FIT, alpha=0.18)
        ax.set_ylabel(literal(params.columns[j], 18))
        ax.margins(y=0.12)
        low, high = ax.get_ylim()
        if low < 0 < high:
            ax.axhline(0, color="black", lw=0.5, linestyle=":")
    return bool(np.isfinite(margins[:, shown]).any())


def coefficients(result: "ChangeResult", canvas: Canvas, *, columns: Any = None) -> list[Axes]:
    names, axis = _terms(result), TimeAxis(result)
    shown = _panel_choice(columns, names, lambda: _by_movement(*_movement(result)))
    panels = _stack(canvas, len(shown))
    banded = _draw_terms(result, axis, panels, shown)
    title = "Estimates in each segment" + (", with 95% limits given the changes" if banded else "")
    axis.finish(panels, title + _some_of(result, len(shown), len(names), "terms", columns is not None))
    return panels


def regression(result: "ChangeResult", canvas: Canvas, *, columns: Any = None) -> list[Axes]:
    """The response and its fit, above the coefficients."""
    names, axis = _terms(result), TimeAxis(result)
    shown = _panel_choice(columns, names, lambda: _by_movement(*_movement(result)))
    panels = _stack(canvas, 1 + len(shown))
    draw_column(result, axis, panels[0], 0)
    _draw_terms(result, axis, panels[1:], shown)
    axis.finish(
        panels,
        _changes_title(result) + _some_of(result, len(shown), len(names), "terms", columns is not None),
    )
    return panels


def _heat_of_data(result: "ChangeResult", shown: Ints) -> tuple[Ints, Floats]:
    """Return the rows where blocks begin, and blocks × columns: the mean, in the noise's deviations."""
    y = result._data.y[:, shown]
    if np.isnan(y).any():
        y = np.where(np.isnan(y), result._estimates.fitted()[:, shown], y)
    noise = spread(y - np.repeat(result._estimates.levels[:, shown], np.diff(result._bounds), axis=0))
    starts = np.union1d(block_starts(len(y), _HEAT_BLOCKS), result._bounds[:-1])
    # A normal law's sd is this multiple of its mean absolute deviation.
    return starts, block_means(y - np.median(y[:: 1 + len(y) // 5000], axis=0), starts) / (
        noise * np.sqrt(np.pi / 2)
    )


def _heat_of_terms(result: "ChangeResult", shown: Ints) -> tuple[Ints, Floats]:
    params, sizes = result.params.to_numpy()[:, shown], np.diff(result._bounds)[:, None]
    known = np.isfinite(params)
    centre = (np.where(known, params, 0) * sizes).sum(axis=0) / np.maximum((known * sizes).sum(axis=0), 1)
    return result._bounds[:-1], (params - centre) * result._estimates.importance()[shown]


def heatmap(result: "ChangeResult", canvas: Canvas, *, columns: Any = None) -> list[Axes]:
    names, axis, is_mean = _terms(result), TimeAxis(result), result._estimates.terms_are_columns
    believed, raw = _movement(result)
    moved = np.asarray(believed.any(axis=0))
    if columns is not None:
        shown = chosen(columns, names, "columns")
    elif len(names) <= _MOST_HEAT_ROWS or len(raw) == 0:
        shown = np.arange(min(len(names), _MOST_HEAT_ROWS))
    else:
        shown = _by_movement(believed, raw)[:_MOST_HEAT_ROWS]
        first_move = np.where(moved, (believed > 0).argmax(axis=0), len(raw))[shown]
        shown = shown[np.lexsort((shown, first_move))]
    starts, heat = (_heat_of_data if is_mean else _heat_of_terms)(result, shown)
    sizes = np.abs(heat[np.isfinite(heat)])
    reach = (np.quantile(sizes, 0.99 if is_mean else 1) or sizes.max() or 1.0) if len(sizes) else 1.0

    ax = canvas.panel(min(6.8, 2.2 + 0.16 * len(shown)))
    x, y = axis.edges[np.append(starts, result.nobs)], np.arange(len(shown) + 1) - 0.5
    mesh = ax.pcolormesh(x, y, heat.T, cmap=DIVERGING, vmin=-reach, vmax=reach, rasterized=True)
    unit = (
        "distance from the median, in sd of the noise"
        if is_mean
        else "estimate less its average, standardised"
    )
    ax.figure.colorbar(
        mesh, ax=ax, label=unit if len(shown) > 12 else unit.replace(", ", ",\n"), pad=0.015, aspect=30
    )
    ticks = np.arange(0, len(shown), -(-len(shown) // _MOST_HEAT_ROWS))
    ax.set_yticks(
        ticks, [literal(names[j]) for j in shown[ticks]], fontsize="small" if len(ticks) < 25 else "x-small"
    )
    for label, j in zip(ax.get_yticklabels(), shown[ticks], strict=True):
        label.set_color("black" if moved[j] or not len(raw) else "#8a8f98")
    ax.set_ylim(len(shown) - 0.5, -0.5)
    noun = "columns" if is_mean else "terms"
    title = counted(len(raw), "change").capitalize()
    title += f": {moved.sum():,} of {len(names):,} {noun} moved" if len(raw) else f" in {len(names):,} {noun}"
    if len(shown) < len(names) and columns is None:
        title += (
            f"; the {len(shown)} largest movements are shown"
            if len(raw)
            else f"; the first {len(shown)} are shown"
        )
    axis.finish([ax], title, shade=False)
    return [ax]


def scan(result: "ChangeResult", canvas: Canvas) -> list[Axes]:
    values = result.scan.to_numpy()
    if not np.isfinite(values).any():
        raise ValueError(
            "This result has no statistic along time. kind='path' shows the evidence for its changes."
        )
    ax, axis = canvas.panel(3.4), TimeAxis(result)
    # A peak must survive the thinning of a long series, so each block shows its highest value.
    starts = block_starts(len(values), 3000)
    x, peaks = axis.edges[starts], np.fmax.reduceat(np.where(np.isfinite(values), values, np.nan), starts)
    ax.fill_between(x, 0, peaks, color=FIT, alpha=0.15, lw=0)
    ax.plot(x, peaks, color=FIT, lw=1 if len(values) < 3000 else 0.5)
    ax.set_ylim(bottom=0)
    ax.set_ylabel("statistic")
    axis.finish([ax], "Evidence of a change at each time (about 1 on pure noise)")
    return [ax]
