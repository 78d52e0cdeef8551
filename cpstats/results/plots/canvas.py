"""What every picture shares: its panels, its colours, and names that stay text."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cpstats.core.options import suggestion
from cpstats.core.typing import Ints
from cpstats.data.columns import listing
from cpstats.results.layout import label_text

# Blue against vermilion, and dark against light, stay apart in every common kind of colour blindness.
DATA, MUTED, FAINT = "#3b4048", "#a4aab3", "#d5d8dd"
FIT, LIGHT_FIT, CHANGE = "#0066b3", "#6dbbec", "#c44400"
DIVERGING, VOLATILITY = "RdBu_r", "PuOr_r"
# Inches: the width of a journal's page, so that the text is printed at its own size.
WIDTH = 7.0

# `function(result, canvas, *, options)`, which returns its panels.
Picture = Callable[..., list[Axes]]


class Panels(list[Axes]):
    """Panels whose number depends on what was found. `plot` returns an array of them, even of one."""


def literal(label: Any, most: int = 28) -> str:
    """Return a name that matplotlib will not read as mathematics."""
    return label_text(label, most).replace("$", r"\$")


def chosen(wanted: Any, names: pd.Index, option: str) -> Ints:
    """Return the places in `names` of the one name, or the list of names, that the user asked for."""
    listed = list(wanted) if isinstance(wanted, list | pd.Index | np.ndarray | range) else [wanted]
    places = {name: j for j, name in enumerate(names)}
    if not listed:
        raise ValueError(f"{option} is empty. Name at least one of {listing(names)}.")
    for name in listed:
        if not pd.api.types.is_hashable(name) or name not in places:
            raise ValueError(
                f"Unknown {name!r} in {option}.{suggestion(name, names)} There are {listing(names)}."
            )
    return np.array([places[name] for name in listed])


@dataclass(frozen=True)
class Canvas:
    """Hands a picture its panels: the user's own Axes, or those of a new figure."""

    given: Axes | Sequence[Axes] | None
    new_figure: Callable[..., Figure]

    @property
    def is_one_axes(self) -> bool:
        return isinstance(self.given, Axes)

    @property
    def n_given(self) -> int | None:
        """The number of panels, if the user gave a list of them."""
        return None if self.given is None or self.is_one_axes else np.asarray(self.given, dtype=object).size

    def panel(self, height: float = 3.6, width: float = WIDTH) -> Axes:
        return self.panels(1, 1, height, width)[0]

    def panels(self, count: int, across: int, height: float, width: float = WIDTH) -> list[Axes]:
        """Return `count` panels, `across` to a row. A single column of them shares its x axis."""
        rows = -(-count // across)
        if self.given is None:
            figure = self.new_figure(figsize=(width, height), layout="constrained")
            grid = figure.subplots(rows, across, sharex=across == 1, squeeze=False).ravel()
            for ax in grid:
                ax.spines[["top", "right"]].set_visible(False)
            for spare in grid[count:]:
                spare.remove()
            return list(grid[:count])
        if isinstance(self.given, Axes):
            return [self.given] if count == 1 else _inside(self.given, rows, across, count)
        given = list(np.ravel(np.asarray(self.given, dtype=object)))
        if len(given) != count or not all(isinstance(ax, Axes) for ax in given):
            raise ValueError(
                f"ax must be one matplotlib Axes, or a list of {count} for this picture's panels."
            )
        return given


def _inside(ax: Axes, rows: int, across: int, count: int) -> list[Axes]:
    """Divide the room of one Axes among several panels."""
    ax.set_axis_off()
    width, height = 1 / across, 1 / rows
    used_width, used_height = (1, 0.85) if across == 1 else (0.75, 0.6 if rows > 1 else 1)
    panels: list[Axes] = []
    for i in range(count):
        box = (i % across * width, 1 - (i // across + 1) * height, used_width * width, used_height * height)
        panels.append(ax.inset_axes(box, sharex=panels[0] if panels and across == 1 else None))
    if across == 1:
        for panel in panels[:-1]:
            panel.tick_params(labelbottom=False)
    return panels
