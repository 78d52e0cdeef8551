"""Chooses and draws the picture of a result. Each kind is `function(result, canvas, *, options)`."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cpstats._options import check_choice, suggestion
from cpstats.results.batch import BatchResult
from cpstats.results.plots import along_time, diagnostics, many, matrices
from cpstats.results.plots.canvas import Canvas
from cpstats.results.result import ChangeResult

Picture = Callable[..., list[Axes]]

_OF_A_RESULT: dict[str, Picture] = {
    "series": along_time.series,
    "heatmap": along_time.heatmap,
    "coefficients": along_time.coefficients,
    "precision": matrices.precision,
    "covariance": matrices.covariance,
    "scan": along_time.scan,
    "path": diagnostics.path,
    "residuals": diagnostics.residuals,
}
_OF_A_BATCH: dict[str, Picture] = {"changes": many.changes, "series": many.series}


def _automatic(result: ChangeResult | BatchResult, canvas: Canvas) -> Picture:
    if isinstance(result, BatchResult):
        return many.changes
    kind, columns = result.model._kind, len(result.model._data.y_names)
    if kind == "regression":
        return along_time.series if canvas.is_one_axes else along_time.regression
    if kind == "covariance" and columns > 1:
        few = len(result.changepoints) < matrices.MOST_MATRICES
        return matrices.precision if few and not canvas.is_one_axes else along_time.heatmap
    if kind == "custom" or columns <= (1 if canvas.is_one_axes else along_time.MOST_PANELS):
        return along_time.series
    return along_time.heatmap


def _draw_on(
    canvas: Canvas, result: ChangeResult | BatchResult, kind: str, options: Mapping[str, Any]
) -> list[Axes]:
    pictures = _OF_A_BATCH if isinstance(result, BatchResult) else _OF_A_RESULT
    check_choice("kind", kind, ["auto", *pictures])
    picture = _automatic(result, canvas) if kind == "auto" else pictures[kind]
    accepted = inspect.getfullargspec(picture).kwonlyargs
    for name in options:
        if name not in accepted:
            raise ValueError(
                f"kind={kind!r} has no option {name!r}. It takes {', '.join(['ax', *accepted])}."
                f"{suggestion(name, accepted)} To restyle a picture, use the Axes that plot returns."
            )
    return picture(result, canvas, **options)


def _pyplot_figure(**options: Any) -> Figure:
    from matplotlib import pyplot

    return pyplot.figure(**options)


def draw(result: ChangeResult | BatchResult, kind: str = "auto", ax: Any = None, **options: Any) -> Any:
    """Draw `result`, and return its Axes, or an array of them where the picture has panels."""
    panels = _draw_on(Canvas(ax, _pyplot_figure), result, kind, options)
    return panels[0] if len(panels) == 1 else np.array(panels, dtype=object)


def figure_of(result: Any, kind: str = "auto") -> Figure:
    """Return any result's picture on a figure that pyplot does not know, so no window or state is touched."""
    canvas = Canvas(None, Figure)
    if isinstance(result, ChangeResult | BatchResult):
        ax = _draw_on(canvas, result, kind, {})[0]
    else:
        ax = result.plot("profile" if kind == "auto" else kind, canvas.panel())
    assert isinstance(ax.figure, Figure)
    return ax.figure
