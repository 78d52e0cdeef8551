"""What stands above a panel: the labels of the changes, then the legend, then the title.

They are arranged whenever the figure is drawn, so they suit its final size and any zoom.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.transforms import Bbox, ScaledTranslation
from scipy.optimize import isotonic_regression

from cpstats.core.typing import Floats, Ints
from cpstats.results.plots.canvas import CHANGE, literal
from cpstats.results.plots.ticks import in_points, spell_out, text_width

CHANGE_ENTRY = "change"
_MOST_LABELS = 80
# Upright labels may take this share of the picture's height; less where no layout engine makes room.
_UPRIGHT_SHARE, _MARGIN_SHARE = 0.2, 0.04
# In points: a line to a label that stands above its change, and to one that had to move aside.
_SHORT_LEADER, _LONG_LEADER = 3.0, 10.0
# In font sizes.
_HANDLE, _HANDLE_PAD, _COLUMN_GAP = 1.4, 0.5, 1.2


def spread_out(wanted: Floats, widths: Floats, length: float) -> Floats:
    """Return the centres nearest to the sorted `wanted`, in least squares, of boxes that do not overlap.

    Less the widths before it, each centre need only exceed the last, so this is isotonic regression.
    """
    offsets = np.cumsum(widths) - widths / 2
    pooled = isotonic_regression(wanted - offsets).x
    return np.asarray(offsets + pooled.clip(0, max(length - widths.sum(), 0)))


def _fitting(wanted: Floats, widths: Floats, length: float, reach: float) -> tuple[Ints, Floats]:
    """Take labels in the order given, while none need move further than `reach`; return them and where."""
    taken: Ints = np.zeros(0, np.int64)
    centres: Floats = np.zeros(0)
    for k in range(len(wanted)):
        trial = np.insert(taken, np.searchsorted(wanted[taken], wanted[k]), k)
        placed = spread_out(wanted[trial], widths[trial], length)
        if k == 0 or (widths[trial].sum() <= length and np.abs(placed - wanted[trial]).max() <= reach):
            taken, centres = trial, placed
    return taken, centres


class _Header:
    """The locator of an empty inset above the panel. Matplotlib keeps a title clear of such an inset."""

    def __init__(
        self, panels: Sequence[Axes], title: str, at: Floats, texts: Sequence[str], entries: dict[str, Any]
    ):
        self.ax = ax = panels[0]
        self.at, self.entries, self.written = at, entries, title
        self.title = ax.set_title(title, loc="left", fontsize="medium", pad=5)
        page: Any = ax.figure.figure
        share = _MARGIN_SHARE if page.get_layout_engine() is None else _UPRIGHT_SHARE
        # Until they are laid out, panels fill 0.77 of their part of the figure's height.
        self.share = (
            share * Bbox.union([panel.bbox for panel in panels]).height / (0.77 * ax.figure.bbox.height)
        )
        leader = {"arrowstyle": "-", "color": CHANGE, "lw": 0.6, "relpos": (0.5, 0), "patchA": None}
        self.labels = [
            ax.annotate(
                text,
                (x, 1),
                (0, _SHORT_LEADER),
                xycoords=ax.get_xaxis_transform(),
                textcoords="offset points",
                arrowprops={**leader, "shrinkA": 0, "shrinkB": 0},
                annotation_clip=False,
                color=CHANGE,
                fontsize="small",
                linespacing=1.0,
                ha="center",
                va="bottom",
            )
            for x, text in zip(at, texts, strict=False)
        ]
        self.legend: Legend | None = None
        self.legend_form: tuple[int, list[str]] | None = None
        self.state: tuple[Any, ...] = ()
        self.height = 0.0

    def __call__(self, strip: Any, renderer: Any) -> Bbox:
        ax = self.ax
        length, room = in_points(ax, ax.bbox.width), in_points(ax, ax.figure.bbox.height) * self.share
        state = (length, room, ax.get_xlim(), ax.get_legend())
        if state != self.state:
            below, note = self._place_labels(length, room)
            self.height = below + self._place_legend(length, note, below)
            self._wrap_title(length)
            self.state = (*state[:-1], ax.get_legend())
        box = Bbox.from_bounds(ax.bbox.x0, ax.bbox.y1, 1, max(self.height * ax.figure.dpi / 72, 1))
        return box.transformed(ax.figure.transSubfigure.inverted())

    def _wrap_title(self, length: float) -> None:
        """Break the title at the panel's width, by choice between its clauses."""
        if self.title.get_text() != self.written:
            return  # The user has retitled the panel.
        font, lines = self.title.get_fontproperties(), [""]
        for clause in re.split(r"(?<=[;:])\s", self.written.replace("\n", " ")):
            for part in [clause] if text_width(clause, font) <= length else clause.split(" "):
                if lines[-1] and text_width(f"{lines[-1]} {part}", font) > 1.05 * length:
                    lines.append("")
                lines[-1] = f"{lines[-1]} {part}".lstrip()
        self.written = "\n".join(lines)
        self.title.set_text(self.written)

    def _place_labels(self, length: float, room: float) -> tuple[float, str]:
        """Return the height taken, and what the legend must say of changes that have no label."""
        low, high = self.ax.get_xlim()
        places = (self.at - low) / (high - low) * length
        in_view = (places >= 0) & (places <= length)
        for label in self.labels:
            label.set_visible(False)
        usable = [k for k, label in enumerate(self.labels) if in_view[k] and label.axes is not None]
        if not usable:
            return 0.0, ""
        labels, wanted = [self.labels[k] for k in usable], places[usable]
        widths = np.array([text_width(label.get_text(), label.get_fontproperties()) for label in labels])
        size = float(labels[0].get_fontsize())
        line = 1.15 * size * max(label.get_text().count("\n") + 1 for label in labels)
        taken, centres = _fitting(wanted, widths + 0.6 * size, length, max(0.8 * widths.max(), 2 * size))
        upright = len(taken) < len(labels) and widths.max() <= room
        if upright:
            # A full row of labels is worth long leaders only if it names every change.
            reach = length / 5 if in_view.sum() * line <= length else line
            taken, centres = _fitting(wanted, np.full(len(labels), line), length, reach)
        moves = centres - wanted[taken]
        leader = max(_LONG_LEADER, np.abs(moves).max() / 3) if np.abs(moves).max() > 1 else _SHORT_LEADER
        for k, move in zip(taken, moves, strict=True):
            labels[k].set(visible=True, position=(move, leader), rotation=90 * upright)
        note = "" if len(taken) == in_view.sum() else f" ({len(taken)} of {in_view.sum():,} labelled)"
        return float(leader + (widths[taken].max() if upright else line)), note

    def _place_legend(self, length: float, note: str, below: float) -> float:
        """Give the legend as many columns as fit, unless the user removed or replaced it."""
        if not self.entries or (self.legend is not None and self.ax.get_legend() is not self.legend):
            return 0.0
        font = FontProperties(size="small")
        size = font.get_size_in_points()
        texts = [text + note * (text == CHANGE_ENTRY) for text in self.entries]
        widths = [text_width(text, font) + (_HANDLE + _HANDLE_PAD + _COLUMN_GAP) * size for text in texts]
        for rows in range(1, len(texts) + 1):
            columns = -(-len(texts) // rows)
            if sum(map(max, np.array_split(widths, columns))) - _COLUMN_GAP * size <= length:
                break
        if (columns, texts) != self.legend_form:
            self.legend_form = (columns, texts)
            self.legend = self.ax.legend(
                self.entries.values(),
                texts,
                loc="lower left",
                ncols=columns,
                prop=font,
                frameon=False,
                borderpad=0,
                borderaxespad=0,
                labelspacing=0.3,
                handlelength=_HANDLE,
                handletextpad=_HANDLE_PAD,
                columnspacing=_COLUMN_GAP,
            )
        assert self.legend is not None
        lift = ScaledTranslation(0, (below + _SHORT_LEADER) / 72, self.ax.figure.dpi_scale_trans)
        self.legend.set_in_layout(False)  # The inset holds its room.
        self.legend.set_bbox_to_anchor((0, 1), self.ax.transAxes + lift)
        return float(rows * 1.35 * size + _SHORT_LEADER)


def legend_entries(panels: Sequence[Axes]) -> dict[str, Any]:
    """Return one artist for each label that is used in the panels."""
    entries: dict[str, Any] = {}
    for panel in panels:
        for handle, text in zip(*panel.get_legend_handles_labels(), strict=True):
            entries.setdefault(text, handle)
    return entries


def change_names(labels: Any) -> list[str]:
    """Return the labels as text, with a time of day beneath its date."""
    names = [literal(label) for label in labels]
    if not isinstance(labels, pd.DatetimeIndex):
        return names
    whole_minutes = not (labels.second.any() or labels.microsecond.any())
    return [(name.removesuffix(":00") if whole_minutes else name).replace(" ", "\n") for name in names]


def add_header(
    panels: Sequence[Axes],
    title: str,
    at: Floats | None = None,
    names: Sequence[str] = (),
    legend: bool = True,
) -> None:
    """Head a stack of panels. The changes `at`, with their `names`, come in order of their claim to a label.

    The legend explains every artist of the panels that has a label.
    """
    ax, entries = panels[0], legend_entries(panels) if legend else {}
    for panel in panels:
        spell_out(panel)
    header = _Header(panels, title, np.zeros(0) if at is None else at, names[:_MOST_LABELS], entries)
    strip = ax.inset_axes((0, 1, 1, 1e-3), zorder=0, navigate=False)
    strip.set_axis_off()
    strip.set_axes_locator(header)
    header(strip, None)
