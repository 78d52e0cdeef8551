"""Lays rows along the x axis by their labels, and marks the changes on it."""

from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from cpstats.core.typing import Floats, Ints
from cpstats.results.plots.canvas import CHANGE, DATA, MUTED, literal
from cpstats.results.plots.header import CHANGE_ENTRY, add_header, change_names
from cpstats.results.plots.movement import changes_by_size
from cpstats.results.plots.ticks import ROUND_STEPS, coordinates, name_some, scale_ticks

if TYPE_CHECKING:
    from cpstats.results.result import ChangeResult

INTERVAL_ENTRY = "95% interval"
# Beyond this many rows a line is a smear, so it gives way to the range and mean of short blocks.
_MOST_POINTS = 5000
_BLOCKS = 500
# Beyond these many changes, lines across a panel turn faint, and then give way to ticks above it.
_FEW_CHANGES, _MOST_LINES = 20, 80


def block_starts(n: int, blocks: int) -> Ints:
    return np.unique(np.arange(blocks) * n // blocks)


def block_means(values: Floats, starts: Ints) -> Floats:
    sizes = np.diff(starts, append=len(values))
    return np.asarray((np.add.reduceat(values, starts).T / sizes).T)


def mark_changes(ax: Axes, at: Floats, on_image: bool = False, **style: Any) -> None:
    """Draw a line at each change, beneath the data. Too many to see through become ticks above the panel."""
    if len(at) == 0:
        return
    style = {"transform": ax.get_xaxis_transform(), "color": CHANGE, "label": CHANGE_ENTRY, **style}
    if len(at) > (_FEW_CHANGES if on_image else _MOST_LINES):
        limits = ax.dataLim.frozen()
        ax.vlines(at, 1, 1.012, lw=0.5, clip_on=False, **style).set_in_layout(False)
        ax.dataLim.set(limits)
    elif on_image:
        ax.vlines(at, 0, 1, lw=0.9, **{**style, "color": "black"})
    else:
        few = len(at) <= _FEW_CHANGES
        ax.vlines(at, 0, 1, lw=1.1 if few else 0.6, alpha=1 if few else 0.55, zorder=1.8, **style)


def shade_intervals(ax: Axes, ends: Floats) -> None:
    if 0 < len(ends) <= _MOST_LINES:
        boxes = [[(a, 0), (b, 0), (b, 1), (a, 1)] for a, b in ends]
        style: dict[str, Any] = {"facecolor": CHANGE, "alpha": 0.13, "lw": 0, "zorder": 0.4}
        shading = PolyCollection(boxes, transform=ax.get_xaxis_transform(), label=INTERVAL_ENTRY, **style)
        ax.add_collection(shading, autolim=False)


def draw_dots(
    ax: Axes, x: Floats, values: Floats, label: str = "data", weights: Floats | None = None, color: str = DATA
) -> None:
    size = float(np.clip(45 / np.sqrt(len(x)), 1.2, 3.5))
    # A few dots go over the line of the fit, but a cloud would bury it.
    style: dict[str, Any] = {"color": color, "zorder": 3.2 if len(x) <= 150 and color == DATA else 2.5}
    if weights is None:
        ax.plot(x, values, "o", markersize=size, markeredgewidth=0, label=label, **style)
    else:
        areas = size**2 * (weights / weights.mean()).clip(0.45, 4)
        ax.scatter(x, values, areas, lw=0, label=label and f"{label}, sized by weight", **style)


class TimeAxis:
    """The x coordinates of a result. `edges[i]` lies between the rows used i − 1 and i."""

    def __init__(self, result: "ChangeResult") -> None:
        data = result._data
        self.result, self.labels, self.bounds = result, data.labels, result._bounds
        x = coordinates(data.labels)
        self.is_scale = x is not None and bool(
            np.isfinite(x).all() and (np.diff(x) >= 0).all() and x[-1] > x[0]
        )
        self.x = (x if x is not None and self.is_scale else np.arange(len(data.labels), dtype=float))[
            data.kept
        ]
        # The first row of each distinct time.
        self.times = np.flatnonzero(np.diff(self.x, prepend=-np.inf))
        self.has_ties = len(self.times) < len(self.x)
        half = np.diff(self.x[self.times]) / 2 if len(self.times) > 1 else np.array([0.5])
        inner = self.x[:-1] + np.diff(self.x) / 2
        self.edges = np.concatenate([[self.x[0] - half[0]], inner, [self.x[-1] + half[-1]]])
        self.is_long = len(self.x) > _MOST_POINTS
        self.knots = result._estimates.knots
        self.changes = self.edges[self.bounds[1:-1]] if self.knots is None else self._along(self.knots[0])
        self.ends = np.concatenate([self.edges[:1], self.changes, self.edges[-1:]])

    def _along(self, values: Floats) -> Floats:
        """Return the x coordinates of values of the variable in which lines meet."""
        assert self.knots is not None
        order = np.argsort(self.knots[1], kind="stable")
        return np.asarray(np.interp(values, self.knots[1][order], self.x[order]))

    def _filled(self, values: Floats) -> Floats:
        gaps = np.isnan(values)
        return (
            np.where(gaps, np.interp(self.x, self.x[~gaps], values[~gaps]), values) if gaps.any() else values
        )

    def _blocks(self, count: int = _BLOCKS) -> Ints:
        """Return the first rows of the blocks, about `count` in all. None spans a change."""
        starts, bounds = [], np.unique(np.searchsorted(self.times, self.bounds))
        for first, stop in pairwise(bounds):
            blocks = max(1, round(count * (stop - first) / len(self.times)))
            starts.append(first + block_starts(stop - first, blocks))
        return np.union1d(self.times[np.concatenate(starts)], self.bounds[:-1])

    def _means(self, values: Floats, starts: Ints, weights: Floats | None) -> Floats:
        if weights is None:
            return block_means(self._filled(values), starts)
        return block_means(self._filled(values) * weights, starts) / block_means(weights, starts)

    def data(
        self, ax: Axes, values: Floats, dots: bool = False, named: bool = True, weights: Floats | None = None
    ) -> None:
        """Draw an observation for each row. A long series shows every extreme, and its local mean."""
        if self.is_long:
            values, starts = self._filled(values), self._blocks()
            x, rows = block_means(self.x, starts), round(np.median(np.diff(starts, append=len(values))))
            low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
            ax.fill_between(x, low, high, color=MUTED, lw=0.5, zorder=1.2, label="data, range" * named)
            label = f"data, mean of {rows:,} rows" * named
            ax.plot(x, self._means(values, starts, weights), color=DATA, lw=0.6, zorder=2.5, label=label)
        elif self.has_ties or (dots and len(values) >= 100 and np.isin(values, (0, 1)).all()):
            # Rows of one time, or zeros and ones, show their level only once they are averaged.
            starts = self.times if self.has_ties else self._blocks(round(np.sqrt(len(values))))
            rows = round(np.median(np.diff(starts, append=len(values))))
            label = "mean at each time" if self.has_ties else f"mean of {rows:,} rows"
            draw_dots(ax, self.x, values, "data" * named, weights, MUTED)
            draw_dots(ax, block_means(self.x, starts), self._means(values, starts, weights), label * named)
        elif dots or weights is not None:
            draw_dots(ax, self.x, values, "data" * named, weights)
        else:
            known, few = ~np.isnan(values), len(values) <= 60
            style: dict[str, Any] = {"lw": 0.5 if len(values) > 500 else 0.8, "marker": "." if few else ""}
            # A dense line is a solid mass, against which the fit must still show.
            style["alpha"] = 0.6 if len(values) > 1500 else 1
            ax.plot(self.x[known], values[known], color=DATA, label="data" * named, **style)

    def levels(self, ax: Axes, values: Floats, **style: Any) -> None:
        """Draw one level for each segment."""
        ends = self.ends
        ax.hlines(values, ends[:-1], ends[1:], zorder=3, **style)

    def curve(
        self, ax: Axes, values: Floats, weights: Floats | None = None, straight: bool = True, **style: Any
    ) -> None:
        """Draw a fitted value for each row, or their mean where rows share a place; broken at each jump.

        `straight` says that the values hold no season, so that they can be extended to each knot.
        """
        starts = self._blocks() if self.is_long else np.union1d(self.times, self.bounds[:-1])
        x, y = block_means(self.x, starts), self._means(values, starts, weights)
        after = np.searchsorted(starts, self.bounds[1:-1])
        if self.knots is None:
            x, y = np.insert(x, after, np.nan), np.insert(y, after, np.nan)
        elif straight and self.result.params.shape[1] == 2:
            # With no other term, the line before a knot leads straight to it.
            clear = np.diff(after, prepend=0) >= 2
            after, at = after[clear], self.changes[clear]
            slopes = (y[after - 1] - y[after - 2]) / (x[after - 1] - x[after - 2])
            x, y = np.insert(x, after, at), np.insert(y, after, y[after - 1] + slopes * (at - x[after - 1]))
        ax.plot(x, y, **{"zorder": 3, **style})

    def band(self, ax: Axes, low: Floats, high: Floats, color: str, label: str) -> None:
        """Mark one range for each segment: a tint beneath the data, and its outline above them."""
        x, low, high = np.repeat(self.ends, 2)[1:-1], np.repeat(low, 2), np.repeat(high, 2)
        ax.fill_between(x, low, high, facecolor=(color, 0.13), lw=0, zorder=1.3, label=label)
        for limit in (low, high):
            ax.hlines(limit[::2], x[::2], x[1::2], color=color, lw=1.1 if self.is_long else 0.7, zorder=2.8)

    def _intervals(self) -> Floats | None:
        rows = self.result._inference.intervals(0.05)
        if rows is None or self.knots is None:
            return None if rows is None else self.edges[rows]
        return self._along(self.result.changes[["knot_lower", "knot_upper"]].to_numpy())

    def finish(
        self, panels: list[Axes], title: str, shade: bool = True, on_image: bool = False, legend: bool = True
    ) -> None:
        """Give a stack of panels their changes, labels, ticks, legend and title."""
        result, at = self.result, self.changes
        ends = self._intervals() if shade and 0 < len(at) <= _MOST_LINES else None
        for ax in panels:
            if not on_image:
                # Ticks that came and went with the panel's height would undo the layout's margins.
                ax.locator_params(axis="y", nbins=6 if len(panels) == 1 and legend else 4, steps=ROUND_STEPS)
            mark_changes(ax, at, on_image)
            if ends is not None:
                shade_intervals(ax, ends)
            ax.set_xlim(self.edges[0], self.edges[-1])
            if self.is_scale:
                scale_ticks(ax, self.labels)
            else:
                name_some(ax.xaxis, self.labels)
        order = changes_by_size(result)
        names = change_names(pd.Index(result.changes["first_after"].iloc[order]))
        if (
            self.knots is not None
            and np.array_equal(self.knots[1], self.x)
            and self.labels.dtype.kind in "iuf"
        ):
            # One digit finer than the rows' spacing says where between them the knot lies.
            digits = max(0, 1 - int(np.floor(np.log10(np.median(np.diff(self.x[self.times]))) + 1e-9)))
            names = [f"{knot:.{digits}f}" for knot in at[order]]
        add_header(panels, title, at[order], names, legend)
        levels = tuple(name for name in self.labels.names if name is not None)
        panels[-1].set_xlabel(
            literal(levels, 60) if levels else "row" if self.labels.dtype.kind in "iu" else ""
        )
        if len(panels) > 1:
            panels[0].figure.align_ylabels([ax for ax in panels if ax.get_subplotspec() is not None])
