"""The segments' matrices side by side: volatilities and correlations, or precisions."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from cpstats.core.typing import Floats, Ints
from cpstats.results.estimates import MOST_MATRICES
from cpstats.results.plots import scales
from cpstats.results.plots.canvas import DIVERGING, FAINT, VOLATILITY, WIDTH, Canvas, chosen, literal
from cpstats.results.plots.movement import response_order
from cpstats.results.plots.ticks import name_each

if TYPE_CHECKING:
    from cpstats.results.result import ChangeResult

_MOST_COLUMNS = 30
# The width that a cell needs to hold its value.
_INCHES_A_CELL = 0.36


class _Grid:
    """A panel for each segment shown, with its title and the names of the columns."""

    def __init__(self, result: "ChangeResult", canvas: Canvas, kind: str, columns: Any, segments: Any):
        if not hasattr(result._estimates, "entries"):
            raise ValueError(f"kind={kind!r} is for a covariance model: fit with model='covariance'.")
        table, names = result.segments, result._data.y_names
        self.canvas, self.left_out = canvas, ""
        if segments is None:
            self.segments: Ints = np.sort(
                np.argsort(-table["nobs"].to_numpy(), kind="stable")[:MOST_MATRICES]
            )
            if len(self.segments) < len(table):
                self.left_out += f"; the {len(self.segments)} longest of {len(table):,} segments"
        else:
            self.segments = chosen(segments, table.index, "segments")
        if columns is None:
            self.columns: Ints = np.sort(response_order(result)[:_MOST_COLUMNS])
            if len(self.columns) < len(names):
                self.left_out += f"; {len(self.columns)} of {len(names):,} columns"
        else:
            self.columns = chosen(columns, names, "columns")
        self.names = [literal(names[j], 14) for j in self.columns]

        count = len(self.segments)
        self.across = min(count, 2 if count == 4 or len(self.columns) > 18 else 3)
        margin = 0.2 + 0.06 * max(map(len, self.names))
        side = min(3.2, (WIDTH - 0.9 - margin) / self.across)
        height = 0.4 + 0.6 * (kind == "covariance") + (side + 0.4 + margin) * -(-count // self.across)
        self.panels = canvas.panels(count, self.across, height, 0.9 + margin + side * self.across)
        if canvas.given is not None:
            side = self.panels[0].bbox.width / self.panels[0].figure.dpi
        self.has_room = side >= _INCHES_A_CELL * len(self.columns)
        for ax, k in zip(self.panels, self.segments, strict=True):
            first, last = (literal(table.at[k, end], 20) for end in ("first", "last"))
            gap = " " if 0.075 * len(first + last) + 0.3 < side else "\n"
            ax.set_title(f"{first} to{gap}{last}\n{table.at[k, 'nobs']:,} rows", fontsize="small")
            ax.set_facecolor(FAINT)
            ax.spines[:].set(visible=True, color="#b5b5b5")

    def blocks(self, matrices: list[Floats]) -> Floats:
        return np.array([matrices[k][np.ix_(self.columns, self.columns)] for k in self.segments])

    def paint(self, ax: Axes, cells: Floats, top: int, colours: str, reach: float, values: Floats) -> Any:
        """Colour `cells` from row `top` down, and write `values` in them if they fit."""
        extent = (-0.5, cells.shape[1] - 0.5, top + len(cells) - 0.5, top - 0.5)
        # A new figure is sized for square matrices; forcing them square would defeat its layout.
        aspect: Any = "auto" if self.canvas.given is None else "equal"
        style: dict[str, Any] = {"cmap": colours, "vmin": -reach, "vmax": reach, "interpolation": "nearest"}
        for (i, j), value in np.ndenumerate(values if self.has_room else values[:0]):
            if np.isfinite(value):
                color = "white" if abs(cells[i, j]) > 0.65 * reach else "black"
                text = f"{value:#.2g}" if len(cells) == 1 and abs(value) < 10 else _entry(float(value))
                ax.text(
                    j,
                    top + i,
                    text.replace("-", "−"),
                    ha="center",
                    va="center",
                    fontsize="x-small",
                    color=color,
                )
        return ax.imshow(cells, extent=extent, aspect=aspect, **style)

    def beside(self, part: str) -> Axes:
        """Return room for a colour bar on the user's own Axes."""
        given = self.canvas.given
        return scales.beside(given if isinstance(given, Axes) else self.panels[-1], part)

    def finish(self, title: str, rows: list[str]) -> list[Axes]:
        for i, ax in enumerate(self.panels):
            name_each(ax.xaxis, self.names)
            name_each(ax.yaxis, rows)
            ax.tick_params(
                axis="x", labelrotation=0 if self.has_room and max(map(len, self.names)) <= 4 else 90
            )
            if len(rows) > 24:
                ax.tick_params(labelsize="xx-small")
            ax.tick_params(labelleft=i % self.across == 0)
            ax.set_ylim(len(rows) - 0.5, -0.5)
        if self.canvas.given is None:
            self.panels[0].figure.suptitle(title + self.left_out, fontsize="medium", wrap=True)
        return self.panels


def _entry(value: float) -> str:
    size = abs(value)
    return f"{round(value, 2) + 0:.2f}" if size < 10 else f"{value:.0f}" if size < 1e5 else f"{value:.0e}"


def precision(
    result: "ChangeResult", canvas: Canvas, *, columns: Any = None, segments: Any = None
) -> list[Axes]:
    grid = _Grid(result, canvas, "precision", columns, segments)
    # One colour scale serves all the entries only once the columns are free of their units.
    usual = scales.volatilities(result)[1][grid.columns]
    matrices = grid.blocks(result._estimates.precisions) * np.outer(usual, usual)
    # The entries off the diagonal are the network, so they set the scale; 1 is an independent column's own.
    links = matrices[:, ~np.eye(len(usual), dtype=bool)].T
    reach = max(scales.robust_reach(links, 0.99), 1.0) if links.size else scales.robust_reach(matrices[:, 0])
    for ax, matrix in zip(grid.panels, matrices, strict=True):
        image = grid.paint(ax, matrix, 0, DIVERGING, reach, matrix)
    place = {"ax": grid.panels, "shrink": 0.8} if canvas.given is None else {"cax": grid.beside("whole")}
    scales.colour_bar(image, "precision, standardised", extend=scales.extension(matrices, reach), **place)
    return grid.finish("Precision matrices", grid.names)


def covariance(
    result: "ChangeResult", canvas: Canvas, *, columns: Any = None, segments: Any = None
) -> list[Axes]:
    """Each segment's correlations, beneath a row of its standard deviations."""
    grid = _Grid(result, canvas, "covariance", columns, segments)
    sd, usual = scales.volatilities(result)
    sd = sd[np.ix_(grid.segments, grid.columns)]
    ratios, reach = scales.log_ratios(sd, usual[grid.columns])
    matrices = scales.quotient(grid.blocks(result._estimates.covariances), sd[:, :, None] * sd[:, None])
    # A diagonal of ones would be the darkest thing in the picture, and says nothing.
    matrices[:, np.eye(len(grid.columns), dtype=bool)] = np.nan
    for k, ax in enumerate(grid.panels):
        image = grid.paint(ax, matrices[k], 1, DIVERGING, 1, matrices[k])
        strip = grid.paint(ax, ratios[[k]], 0, VOLATILITY, reach, sd[[k]])
        ax.axhline(0.5, color="black", lw=0.8)
    if canvas.given is None:
        scales.correlation_bar(image, ax=grid.panels, shrink=0.8, aspect=25, pad=0.02)
        scales.volatility_bar(strip, ratios, ax=grid.panels, location="bottom", shrink=0.4, pad=0.02)
    else:
        scales.correlation_bar(image, cax=grid.beside("lower"))
        scales.volatility_bar(strip, ratios, cax=grid.beside("upper"))
    return grid.finish("Standard deviations and correlations", ["sd", *grid.names])
