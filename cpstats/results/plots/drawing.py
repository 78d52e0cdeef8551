"""Draws any result's picture, on the user's Axes or on a new figure."""

import inspect
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cpstats.core.options import check_choice, suggestion
from cpstats.results.plots.canvas import Canvas, Panels

if TYPE_CHECKING:
    from cpstats.results.base import Result


def _draw_on(canvas: Canvas, result: "Result", kind: str, options: Mapping[str, Any]) -> list[Axes]:
    pictures = result._pictures(canvas)
    check_choice("kind", kind, pictures)
    accepted = inspect.getfullargspec(pictures[kind]).kwonlyargs
    for name in options:
        if name not in accepted:
            raise ValueError(
                f"kind={kind!r} has no option {name!r}. It takes {', '.join(['ax', *accepted])}."
                f"{suggestion(name, accepted)} To restyle a picture, use the Axes that plot returns."
            )
    return pictures[kind](result, canvas, **options)


def _pyplot_figure(**options: Any) -> Figure:
    from matplotlib import pyplot

    return pyplot.figure(**options)


def draw(result: "Result", kind: str, ax: Any, options: Mapping[str, Any]) -> Any:
    """Draw `result`, and return its Axes, or an array of them where the picture has panels."""
    panels = _draw_on(Canvas(ax, _pyplot_figure), result, kind, options)
    return (
        panels[0] if len(panels) == 1 and not isinstance(panels, Panels) else np.array(panels, dtype=object)
    )


def figure_of(result: "Result", kind: str = "auto") -> Figure:
    """Return the picture on a figure that pyplot does not know, so no window or state is touched."""
    figure = _draw_on(Canvas(None, Figure), result, kind, {})[0].figure
    assert isinstance(figure, Figure)
    return figure
