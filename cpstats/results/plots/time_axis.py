"""Lays rows along the x axis by their labels, and marks the changes on it."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import FuncFormatter, MaxNLocator

from cpstats.core.typing import Floats, Ints
from cpstats.results.layout import label_text
from cpstats.results.plots.canvas import CHANGE, DATA, FAINT, literal

if TYPE_CHECKING:
    from cpstats.results.result import ChangeResult

# Beyond this many rows a line is a smear, so it gives way to the range and mean of short blocks.
_MOST_POINTS = 5000
_BLOCKS = 1000
_INCHES_A_LETTER = 0.075


def coordinates(labels: pd.Index) -> Floats | None:
    """Return dates or numbers as x coordinates, and None for labels that lie on no scale."""
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if isinstance(labels, pd.DatetimeIndex):
        return np.asarray(dates.date2num((labels.tz_convert(None) if labels.tz else labels).to_numpy()))
    if pd.api.types.is_any_real_numeric_dtype(labels.dtype):
        return np.asarray(labels.to_numpy(dtype=float, na_value=np.nan))
    return None


def scale_ticks(ax: Axes, labels: pd.Index) -> None:
    """Tick the x axis for the `coordinates` of such labels."""
    if isinstance(labels, pd.PeriodIndex | pd.DatetimeIndex):
        zone = getattr(labels, "tz", None)
        ax.xaxis_date(zone)
        ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(zone, minticks=3, maxticks=9))
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
    else:
        whole = labels.dtype.kind in "iu"
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=whole))
        ax.xaxis.set_major_formatter(lambda x, _: f"{x:.12g}")


def block_starts(n: int, blocks: int) -> Ints:
    return np.unique(np.arange(blocks) * n // blocks)


def block_means(values: Floats, starts: Ints) -> Floats:
    sizes = np.diff(starts, append=len(values))
    return np.asarray((np.add.reduceat(values, starts).T / sizes).T)


class TimeAxis:
    """The x coordinates of a result. `edges[i]` lies between the rows used i − 1 and i."""

    def __init__(self, result: "ChangeResult") -> None:
        data = result._data
        self.result, self.labels, self.bounds = result, data.labels, result._bounds
        x = coordinates(data.labels)
        self.is_scale = x is not None and bool(np.isfinite(x).all() and (np.diff(x) > 0).all())
        self.x = (x if x is not None and self.is_scale else np.arange(len(data.labels), dtype=float))[
            data.kept
        ]
        half = np.diff(self.x) / 2 if len(self.x) > 1 else np.array([0.5])
        inner = self.x[:-1] + half[: len(self.x) - 1]
        self.edges = np.concatenate([[self.x[0] - half[0]], inner, [self.x[-1] + half[-1]]])

    def trace(self, ax: Axes, values: Floats, color: str = DATA, width: float = 0.9) -> None:
        """Draw a value for each row. A long series shows every extreme, and its local mean."""
        if (gaps := np.isnan(values)).any():
            values = np.interp(self.x, self.x[~gaps], values[~gaps])
        if len(values) <= _MOST_POINTS:
            thin = width * (0.6 if len(values) > 1000 else 1)
            ax.plot(self.x, values, color=color, lw=thin, marker="." if len(values) <= 60 else "")
            return
        starts = block_starts(len(values), _BLOCKS)
        x = block_means(self.x, starts)
        if color == DATA:
            low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
            ax.fill_between(x, low, high, color=FAINT, lw=0.5, zorder=0.5)
        ax.plot(x, block_means(values, starts), color=color, lw=0.6 * width)

    def levels(self, ax: Axes, values: Floats, **style: Any) -> None:
        """Draw one level for each segment."""
        ends = self.edges[self.bounds]
        ax.hlines(values, ends[:-1], ends[1:], zorder=3, **style)

    def curve(self, ax: Axes, values: Floats, **style: Any) -> None:
        """Draw a value for each row, broken at the changes."""
        rows = np.unique(
            [*block_starts(len(values), _MOST_POINTS), *self.bounds[:-1], *(self.bounds[1:] - 1)]
        )
        breaks = np.searchsorted(rows, self.bounds[1:-1])
        ax.plot(
            np.insert(self.x[rows], breaks, np.nan),
            np.insert(values[rows], breaks, np.nan),
            zorder=3,
            **style,
        )

    def band(self, ax: Axes, low: Floats, high: Floats, **style: Any) -> None:
        """Shade one range for each segment."""
        x = np.repeat(self.edges[self.bounds], 2)[1:-1]
        ax.fill_between(x, np.repeat(low, 2), np.repeat(high, 2), lw=0, zorder=1, **style)

    def mark_changes(self, ax: Axes, shade: bool = True) -> None:
        at, across = self.edges[self.bounds[1:-1]], ax.get_xaxis_transform()
        if len(at) == 0:
            return
        # Hundreds of full lines would hide the data, so they shrink to ticks.
        bottom, width = (0.0, 1.1) if len(at) <= 20 else (0.0, 0.5) if len(at) <= 80 else (0.96, 0.4)
        ax.vlines(at, bottom, 1, transform=across, color=CHANGE, lw=width, zorder=4)
        ends = self.result._inference.intervals(0.05) if shade else None
        if ends is not None:
            boxes = [[(a, bottom), (b, bottom), (b, 1), (a, 1)] for a, b in self.edges[ends]]
            shading = PolyCollection(boxes, transform=across, facecolor=CHANGE, alpha=0.14, lw=0, zorder=0.8)
            ax.add_collection(shading, autolim=False)

    def date_changes(self, ax: Axes) -> None:
        """Write the first label after each change above the panel: the strongest first, while they fit."""
        changes = self.result.changes
        inches = ax.bbox.width / ax.figure.dpi
        at = self.edges[self.bounds[1:-1]]
        places = inches * (at - self.edges[0]) / (self.edges[-1] - self.edges[0])
        taken: list[tuple[float, float]] = []
        for k in np.lexsort((-changes["size"].fillna(0), -changes["statistic"].fillna(0)))[:50]:
            text = literal(changes["first_after"].iloc[k])
            half = (len(text) + 2) * _INCHES_A_LETTER / 2
            if all(abs(places[k] - place) > half + other for place, other in taken):
                taken.append((places[k], half))
                style = {"ha": "center", "va": "bottom", "color": CHANGE, "fontsize": "small"}
                above = {
                    "xycoords": ax.get_xaxis_transform(),
                    "textcoords": "offset points",
                    "xytext": (0, 2),
                }
                ax.annotate(text, (at[k], 1), **above, **style)  # type: ignore[arg-type]

    def finish(self, panels: list[Axes], title: str, shade: bool = True) -> None:
        """Give a stack of panels their changes, dates, ticks and title."""
        for ax in panels:
            self.mark_changes(ax, shade)
            ax.set_xlim(self.edges[0], self.edges[-1])
            self._tick(ax)
        self.date_changes(panels[0])
        panels[0].set_title(title, loc="left", pad=18 if len(self.bounds) > 2 else None, fontsize="medium")
        names = tuple(name for name in self.labels.names if name is not None)
        panels[-1].set_xlabel(
            literal(names, 60) if names else "row" if self.labels.dtype.kind in "iu" else ""
        )

    def _tick(self, ax: Axes) -> None:
        if self.is_scale:
            scale_ticks(ax, self.labels)
            return
        labels = self.labels

        def name_at(x: float, _: Any) -> str:
            return literal(labels[round(x)], 20) if 0 <= round(x) < len(labels) else ""

        longest = max(len(label_text(labels[i], 20)) for i in (0, -1))
        room = int(ax.bbox.width / ax.figure.dpi / (0.1 * (longest + 2)))
        ax.xaxis.set_major_locator(MaxNLocator(min(9, max(2, room)), integer=True))
        ax.xaxis.set_major_formatter(FuncFormatter(name_at))
