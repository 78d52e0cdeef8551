"""Ticks that thin out until their labels fit, at whatever size the figure is drawn."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import Formatter, Locator, MaxNLocator, ScalarFormatter

from cpstats.core.typing import Floats
from cpstats.results.plots.canvas import literal

ROUND_STEPS = [1, 2, 5, 10]


@lru_cache(maxsize=4096)
def _text_width(text: str, font: FontProperties) -> float:
    return float(text_to_path.get_text_width_height_descent(text, font, ismath=False)[0])


def text_width(text: str, font: FontProperties) -> float:
    """Return the width in points, with a margin for the hinting of small letters."""
    return 1.05 * max(_text_width(line, font.copy()) for line in text.split("\n"))


def in_points(ax: Any, pixels: Any) -> Any:
    return pixels * 72 / ax.figure.dpi


def _step(axis: Any, ticks: Any) -> int:
    """Return the least k for which the labels of every k-th tick do not touch."""
    if len(ticks) < 2:
        return 1
    label, is_x = axis.majorTicks[0].label1, axis.axis_name == "x"
    length = in_points(axis.axes, axis.axes.bbox.width if is_x else axis.axes.bbox.height)
    needed = 1.05 * label.get_fontsize()
    if is_x == (label.get_rotation() == 0):
        texts = axis.get_major_formatter().format_ticks(ticks)
        needed = max(text_width(text, label.get_fontproperties()) for text in texts) + 0.5 * needed
    apart = length * np.diff(ticks).min() / np.ptp(axis.get_view_interval())
    return int(np.ceil(needed / max(apart, 1e-3)))


def _in_view(axis: Any, ticks: Any) -> Any:
    low, high = sorted(axis.get_view_interval())
    return np.array([tick for tick in ticks if low <= tick <= high])


def _thinned(axis: Any, ticks: Any) -> Any:
    ticks = _in_view(axis, ticks)
    return ticks[:: _step(axis, ticks)]


class _Dates(dates.AutoDateLocator):
    def __call__(self) -> Any:
        return _thinned(self.axis, super().__call__())


class _Numbers(MaxNLocator):
    def __call__(self) -> Any:
        return _thinned(self.axis, super().__call__())


class _RoundLabels(Locator):
    """The places at which rising numbers reach round values."""

    def __init__(self, values: Floats) -> None:
        self.values = values

    def __call__(self) -> Any:
        assert self.axis is not None
        ends: Any = np.interp(self.axis.get_view_interval(), np.arange(len(self.values)), self.values)
        wanted = np.array(MaxNLocator(8, steps=ROUND_STEPS).tick_values(*ends), dtype=float)
        wanted = wanted[(wanted >= self.values[0]) & (wanted <= self.values[-1])]
        return _thinned(self.axis, np.unique(np.searchsorted(self.values, wanted)))


class _Each(Locator):
    """As many of the places 0, 1, ... as fit, those in `first` before the others."""

    def __init__(self, count: int, first: Sequence[int]) -> None:
        self.count, self.first = count, list(first)

    def __call__(self) -> Any:
        places = _in_view(self.axis, range(self.count))
        step, kept = _step(self.axis, places), list[int]()
        for place in [*_in_view(self.axis, self.first), *places]:
            if all(abs(place - other) >= step for other in kept):
                kept.append(place)
        return sorted(kept)


class _Names(Formatter):
    def __init__(self, names: Any, most: int | None) -> None:
        self.names, self.most = names, most

    def __call__(self, x: float, pos: int | None = None) -> str:
        if not 0 <= round(x) < len(self.names):
            return ""
        return str(self.names[round(x)]) if self.most is None else literal(self.names[round(x)], self.most)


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
        ax.xaxis.set_major_locator(locator := _Dates(zone, minticks=3, maxticks=9))
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
    else:
        ax.xaxis.set_major_locator(_Numbers(8, steps=ROUND_STEPS, integer=labels.dtype.kind in "iu"))
        ax.xaxis.set_major_formatter("{x:.12g}")


def spell_out(ax: Axes) -> None:
    """Write whole values on the y axis: a factor or an offset above it would overprint the header."""
    if isinstance(ax.yaxis.get_major_formatter(), ScalarFormatter):
        if 1e-4 < np.abs(ax.get_ylim()).max() < 1e10:
            ax.ticklabel_format(axis="y", style="plain", useOffset=False)
        else:
            ax.yaxis.set_major_formatter("{x:.13g}")


def name_some(axis: Axis, labels: pd.Index) -> None:
    """Name a few of the places 0, 1, ... along an axis."""
    if labels.dtype.kind in "iuf" and labels.is_monotonic_increasing and labels[0] < labels[-1]:
        axis.set_major_locator(_RoundLabels(labels.to_numpy(dtype=float)))
    else:
        axis.set_major_locator(_Numbers(8, steps=ROUND_STEPS, integer=True))
    axis.set_major_formatter(_Names(labels, 20))


def name_each(axis: Axis, texts: Sequence[str], first: Any = ()) -> None:
    """Write a finished text at each of the places 0, 1, ... Where room is short, `first` keep theirs."""
    axis.set_major_locator(_Each(len(texts), first))
    axis.set_major_formatter(_Names(list(texts), None))
    axis.set_tick_params(length=0, labelsize="small" if len(texts) <= 20 else "x-small")
