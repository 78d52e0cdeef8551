"""The precision or covariance matrices of the segments, side by side."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from cpstats.core.typing import Ints
from cpstats.results.estimates import MOST_MATRICES
from cpstats.results.plots.along_time import response_order
from cpstats.results.plots.canvas import DIVERGING, Canvas, chosen, literal

if TYPE_CHECKING:
    from cpstats.results.result import ChangeResult

_MOST_COLUMNS = 30


def _segments_shown(result: "ChangeResult", segments: Any) -> Ints:
    table = result.segments
    if segments is not None:
        return chosen(segments, table.index, "segments")
    return np.sort(np.argsort(-table["nobs"].to_numpy(), kind="stable")[:MOST_MATRICES])


def _side_by_side(
    result: "ChangeResult", canvas: Canvas, kind: str, columns: Any, segments: Any
) -> list[Axes]:
    data, table, estimates = result._data, result.segments, result._estimates
    try:
        whole = estimates.precisions if kind == "precision" else estimates.covariances
    except AttributeError:
        raise ValueError(f"kind={kind!r} is for a covariance model: fit with model='covariance'.") from None
    shown = chosen(columns, data.y_names, "columns") if columns is not None else None
    if shown is None:
        shown = np.sort(response_order(result)[:_MOST_COLUMNS])
    which = _segments_shown(result, segments)
    # One colour scale serves all the entries only once the columns are free of their units.
    sd = data.y[:, shown].std(axis=0)
    scales = np.outer(*[np.where(sd > 0, sd, 1.0)] * 2)
    block = np.ix_(shown, shown)
    matrices = np.array([whole[k][block] for k in which])
    matrices = matrices * scales if kind == "precision" else matrices / scales
    # A very short segment's wild estimates must not bleach the others.
    rows = table["nobs"].to_numpy()[which]
    sizes = np.nan_to_num(np.abs(matrices))
    reach = np.quantile(sizes[rows >= rows.max() / 5], 0.995) or 1.0

    ticks = np.arange(0, len(shown), -(-len(shown) // _MOST_COLUMNS))
    names = [literal(data.y_names[j], 14) for j in shown[ticks]]
    across = 2 if len(which) == 4 else min(3, len(which))
    side, margin = 3.2 if across < 3 else 2.5, 0.2 + 0.06 * max(map(len, names))
    height = 0.3 + (side + 0.4 + margin) * -(-len(which) // across)
    panels = canvas.panels(len(which), across, height, 1.1 + margin + side * across)
    # A new figure is sized for square matrices; forcing them square would defeat its layout.
    aspect: Any = "auto" if canvas.given is None else "equal"
    size = 8 if len(ticks) <= 15 else 5.5
    for i, (ax, k, matrix) in enumerate(zip(panels, which, matrices, strict=True)):
        image = ax.imshow(
            matrix, cmap=DIVERGING, vmin=-reach, vmax=reach, interpolation="nearest", aspect=aspect
        )
        ax.set_xticks(ticks, names, rotation=90, fontsize=size)
        ax.set_yticks(ticks, names if i % across == 0 else [""] * len(names), fontsize=size)
        ax.tick_params(length=0)
        ax.spines[:].set(visible=True, color="#b5b5b5")
        span = f"{literal(table.at[k, 'first'], 20)} to {literal(table.at[k, 'last'], 20)}"
        ax.set_title(f"{span}\n{table.at[k, 'nobs']:,} rows", fontsize="small")
        if ax.bbox.width / ax.figure.dpi >= 0.38 * len(shown) and not canvas.is_one_axes:
            _write_entries(ax, matrix, reach)
    label = kind if canvas.is_one_axes else f"{kind} of the standardised columns"
    beyond = "both" if sizes.max() > 1.1 * reach else "neither"
    bar = (
        {"cax": panels[-1].inset_axes((1.05, 0, 0.05, 1))}
        if canvas.is_one_axes
        else {"ax": panels, "shrink": 0.8}
    )
    panels[-1].figure.colorbar(image, label=label, extend=beyond, **bar)  # type: ignore[arg-type]
    if canvas.given is None:
        title = f"{kind.capitalize()} matrix in each segment"
        if segments is None and len(which) < len(table):
            title = f"{kind.capitalize()} matrix in the {len(which)} longest of {len(table):,} segments"
        if columns is None and len(shown) < len(data.y_names):
            title += f"; {len(shown)} of {len(data.y_names):,} columns"
        panels[0].figure.suptitle(title, fontsize="medium")
    return panels


def _write_entries(ax: Axes, matrix: np.ndarray, reach: float) -> None:
    for (i, j), value in np.ndenumerate(matrix):
        color = "white" if abs(value) > 0.6 * reach else "black"
        text = f"{value:.2f}" if abs(value) < 10 else f"{value:.3g}"
        ax.text(j, i, text, ha="center", va="center", fontsize="x-small", color=color)


def precision(
    result: "ChangeResult", canvas: Canvas, *, columns: Any = None, segments: Any = None
) -> list[Axes]:
    return _side_by_side(result, canvas, "precision", columns, segments)


def covariance(
    result: "ChangeResult", canvas: Canvas, *, columns: Any = None, segments: Any = None
) -> list[Axes]:
    return _side_by_side(result, canvas, "covariance", columns, segments)
