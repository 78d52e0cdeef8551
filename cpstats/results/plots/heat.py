"""Heat maps along time: a row for each column or term, or for each volatility and correlation."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from cpstats.core.typing import Bools, Floats, Ints
from cpstats.results.estimates import spread
from cpstats.results.layout import counted
from cpstats.results.plots import scales
from cpstats.results.plots.canvas import DIVERGING, FAINT, VOLATILITY, Canvas, literal
from cpstats.results.plots.movement import by_movement, has_moved, movement
from cpstats.results.plots.ticks import name_each
from cpstats.results.plots.time_axis import TimeAxis, block_means, block_starts

if TYPE_CHECKING:
    from cpstats.results.result import ChangeResult

_MOST_ROWS = 50
_MOST_VOLATILITIES = 30
_BLOCKS = 400


def _panel(canvas: Canvas, rows: int) -> Axes:
    ax = canvas.panel(min(8.0, 2.6 + 0.115 * rows))
    # What a segment does not identify shows as grey, unlike an estimate of zero.
    ax.set_facecolor(FAINT)
    return ax


def _paint(ax: Axes, x: Floats, first_row: int, cells: Floats, colours: str, reach: float) -> Any:
    y = first_row + np.arange(cells.shape[1] + 1) - 0.5
    return ax.pcolormesh(x, y, cells.T, cmap=colours, vmin=-reach, vmax=reach, rasterized=True)


def _name_rows(ax: Axes, names: Sequence[str], moved: Bools) -> str:
    """Name the rows, with a star for those that moved unless all did. Return the title's key to the star."""
    starred = moved & ~moved.all()
    name_each(
        ax.yaxis,
        ["* " * bool(star) + name for name, star in zip(names, starred, strict=True)],
        np.flatnonzero(starred),
    )
    ax.set_ylim(len(names) - 0.5, -0.5)
    return " (*)" * bool(starred.any())


def _of_data(result: "ChangeResult", shown: Ints) -> tuple[Ints, Floats]:
    """Return the rows where blocks begin, and blocks × columns: the mean, in the noise's deviations."""
    y = result._data.y[:, shown]
    if np.isnan(y).any():
        y = np.where(np.isnan(y), result._estimates.fitted()[:, shown], y)
    noise = spread(y - np.repeat(result._estimates.levels[:, shown], np.diff(result._bounds), axis=0))
    # A normal law's sd is this multiple of its mean absolute deviation.
    noise *= np.sqrt(np.pi / 2)
    times = TimeAxis(result).times
    starts = np.union1d(times[block_starts(len(times), _BLOCKS)], result._bounds[:-1])
    return starts, block_means(y - np.median(y[:: 1 + len(y) // 5000], axis=0), starts) / noise


def _of_estimates(result: "ChangeResult", shown: Ints) -> tuple[Ints, Floats]:
    params = result.params.to_numpy()[:, shown]
    centre = scales.typical(params, np.diff(result._bounds))
    return result._bounds[:-1], (params - centre) * result._estimates.importance()[shown]


def _most_moved(result: "ChangeResult") -> Ints:
    """Return as many terms as fit; if not all do, in the order in which they first moved."""
    terms, changes = result._estimates.changing, len(result.changepoints)
    if len(terms) <= _MOST_ROWS or changes == 0:
        return terms[:_MOST_ROWS]
    shifts, raw = movement(result)
    shown = by_movement(shifts, raw)[:_MOST_ROWS]
    if shifts.any() and not result._estimates.terms_are_columns:
        shown = shown[has_moved(result)[shown]]
    first_move = np.where(shifts.any(axis=0), (shifts > 0).argmax(axis=0), changes)[shown]
    return shown[np.lexsort((shown, first_move))]


def of_terms(result: "ChangeResult", canvas: Canvas, asked: Ints | None) -> Axes:
    names, axis, is_mean = result.params.columns, TimeAxis(result), result._estimates.terms_are_columns
    shown, moved = _most_moved(result) if asked is None else asked, has_moved(result)
    starts, cells = (_of_data if is_mean else _of_estimates)(result, shown)
    # The scale is that of the rows that moved, so that noise stays pale.
    scaled = cells[:, moved[shown]] if moved[shown].any() else cells
    reach = scales.robust_reach(scaled, 0.99, 1) if is_mean else scales.robust_reach(scaled)
    ax = _panel(canvas, len(shown))
    mesh = _paint(ax, axis.edges[np.append(starts, result.nobs)], 0, cells, DIVERGING, reach)
    if not is_mean and moved[shown].any():
        # The estimate of a term that did not move may still wander far, as those of collinear columns do.
        for row in np.flatnonzero(~moved[shown]):
            ax.axhspan(row - 0.5, row + 0.5, color="white", alpha=0.75, lw=0, antialiased=False)
    label = (
        "value less its median,\nin sd of the noise"
        if is_mean
        else "estimate less its median,\nscaled by its column's spread"
    )
    label = label.replace("\n", " ") if len(shown) > 15 and canvas.given is None else label
    scales.colour_bar(mesh, label, ax=ax, pad=0.02, aspect=30, extend=scales.extension(cells, reach))
    star = _name_rows(ax, [literal(names[j], 26) for j in shown], moved[shown])
    count, terms = (
        len(result.changepoints),
        counted(len(result._estimates.changing), "column" if is_mean else "term"),
    )
    title = counted(count, "change").capitalize()
    title += f": {moved.sum():,} of {terms} moved{star}" if count else f" in {terms}"
    if (
        len(shown) < len(result._estimates.changing)
        and asked is None
        and not (count and len(shown) == moved.sum())
    ):
        title += f"; the {'top' if count else 'first'} {len(shown)} shown"
    axis.finish([ax], title, shade=False, on_image=True, legend=False)
    return ax


def _largest_moves(values: Floats, sizes: Ints, moved: Bools, most: int) -> Ints:
    """Return up to `most` columns in their own order: those that moved, by their largest weighted jump."""
    weights = (1 / sizes[1:] + 1 / sizes[:-1]) ** -0.5
    jumps = np.nan_to_num(np.abs(np.diff(values, axis=0)) * weights[:, None]).max(axis=0, initial=0)
    return np.sort(np.lexsort((-jumps, ~moved))[:most])


def of_covariances(result: "ChangeResult", canvas: Canvas, asked: Ints | None) -> Axes:
    """Each column's sd against its typical one, above the correlations."""
    estimates: Any = result._estimates
    names, sizes, moved = result._data.y_names, np.diff(result._bounds), has_moved(result)
    (sd, usual), p = scales.volatilities(result), len(names)
    ratios, reach = scales.log_ratios(sd, usual)
    left, right = (side[p:] for side in estimates.entries)
    correlations = scales.quotient(estimates.params[:, p:], sd[:, left] * sd[:, right])
    if asked is None:
        own = _largest_moves(ratios, sizes, moved[:p], _MOST_VOLATILITIES)
        pairs = _largest_moves(correlations, sizes, moved[p:], _MOST_ROWS - len(own))
    else:
        own, pairs = asked[asked < p], asked[asked >= p] - p
    rows = [f"sd({literal(names[j], 20)})" for j in own]
    rows += [f"corr({literal(names[left[k]], 11)}, {literal(names[right[k]], 11)})" for k in pairs]
    cells = correlations[:, pairs]
    title = f"{counted(len(sizes) - 1, 'change').capitalize()} in the {estimates.subject}"
    if asked is None and len(pairs) < len(left):
        known = np.isfinite(correlations)
        mean = scales.quotient(np.where(known, correlations, 0).sum(axis=1), known.sum(axis=1))
        cells, rows = np.column_stack([cells, mean]), [*rows, "mean of all corr."]
        title += f"; {len(own)} of {p:,} columns" * (len(own) < p) + f"; {len(pairs)} of {len(left):,} pairs"

    ax, axis = _panel(canvas, len(rows)), TimeAxis(result)
    x, both = axis.edges[result._bounds], len(own) > 0 and len(pairs) > 0
    if len(own):
        mesh = _paint(ax, x, 0, ratios[:, own], VOLATILITY, reach)
        scales.volatility_bar(mesh, ratios[:, own], cax=scales.beside(ax, "upper" if both else "whole"))
    if len(pairs):
        mesh = _paint(ax, x, len(own), cells, DIVERGING, 1)
        scales.correlation_bar(mesh, cax=scales.beside(ax, "lower" if both else "whole"))
    if both:
        ax.axhline(len(own) - 0.5, color="black", lw=1.2)
    _name_rows(ax, rows, np.zeros(len(rows), dtype=bool))
    axis.finish([ax], title, shade=False, on_image=True, legend=False)
    return ax
