"""Pictures of a batch: every series' changes on one axis, and the series themselves."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from cpstats.core.typing import Bools, Floats, Ints
from cpstats.results.batch_summary import LEVEL, by_evidence
from cpstats.results.layout import counted, pvalue_text
from cpstats.results.plots.canvas import CHANGE, DATA, FAINT, Canvas, chosen, literal
from cpstats.results.plots.header import add_header, legend_entries
from cpstats.results.plots.ticks import coordinates, name_each, scale_ticks
from cpstats.results.plots.time_axis import INTERVAL_ENTRY

if TYPE_CHECKING:
    from cpstats.results.batch import BatchResult

_MOST_NAMED = 40
_MOST_PANELS = 12
_MOST_CHOSEN_PANELS = 60


def _rows_of(batch: "BatchResult", groups: Any) -> Ints:
    return chosen(groups, pd.Index(batch._labels, dtype=object, tupleize_cols=False), "groups")


def _placed(batch: "BatchResult", table: pd.DataFrame) -> tuple[pd.Index, list[Any]]:
    """Return the labels of the axis, and the coordinates of the changes and of their intervals' ends."""
    columns = ["first_after", "earliest", "latest"]
    if not batch._timed or coordinates(pd.Index(table["first_after"])) is None:
        columns = ["position", "lower", "upper"]
    present = [
        name for name in columns if name in table and (name == columns[0] or table[name].notna().any())
    ]
    return pd.Index(table[columns[0]]), [coordinates(pd.Index(table[name])) for name in present]


def _worth_showing(table: pd.DataFrame, at: Floats, significant: Bools) -> Ints:
    """Return the significant series, then the others with a change.

    In order of their main change, series that moved together form a visible run.
    """
    strength = table["statistic"].fillna(0).to_numpy() if "statistic" in table else np.zeros(len(table))
    main = pd.Series(at, table.index).iloc[np.argsort(-strength, kind="stable")]
    dated = main[~main.index.duplicated()].sort_values(kind="stable").index.to_numpy(dtype=np.int64)
    undated = np.setdiff1d(np.flatnonzero(significant), dated)
    return np.concatenate([dated[significant[dated]], undated, dated[~significant[dated]]])


def _tint_rows(ax: Axes, marked: Bools, label: str, **style: Any) -> None:
    """Shade each run of marked rows across the whole panel."""
    runs = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2) - 0.5
    if len(runs):
        boxes = np.array([[(0, top), (1, top), (1, bottom), (0, bottom)] for top, bottom in runs])
        outline, across = Path.make_compound_path_from_polys(boxes), ax.get_yaxis_transform()
        ax.add_artist(PathPatch(outline, transform=across, lw=0, zorder=0.4, label=label, **style))


def _name_rows(batch: "BatchResult", ax: Axes, rows: Ints) -> None:
    """Write each series' name on the left, and its adjusted p-value on the right."""
    adjusted, failed = batch._figures["pvalue_adjusted"].to_numpy(), batch._figures["error"].to_numpy() != ""
    first = np.flatnonzero(adjusted[rows] <= LEVEL)
    stars = ["* " if adjusted[row] <= LEVEL else "" for row in rows]
    names = [literal(batch._labels[row]) + " (failed)" * bool(failed[row]) for row in rows]
    name_each(ax.yaxis, [star + name for star, name in zip(stars, names, strict=True)], first)
    ax.grid(axis="y", color=FAINT, lw=0.5)
    ax.set_axisbelow(True)
    if np.isfinite(adjusted[rows]).any():
        right = ax.secondary_yaxis("right")
        name_each(right.yaxis, [pvalue_text(value) for value in adjusted[rows]], first)
        right.set_ylabel("adjusted p-value", size="small")
        right.spines["right"].set_visible(False)


def changes(batch: "BatchResult", canvas: Canvas, *, groups: Any = None) -> list[Axes]:
    table, adjusted = batch._changes, batch._figures["pvalue_adjusted"].to_numpy()
    rows, significant = (
        np.arange(len(adjusted)) if groups is None else _rows_of(batch, groups),
        adjusted <= LEVEL,
    )
    table = table[table.index.isin(rows)]
    labels, (at, *ends) = _placed(batch, table)
    among = f"{table.index.nunique():,} of " * (len(table) > 0) + counted(len(rows), batch._unit)
    title = f"{counted(len(table), 'change').capitalize()} in {among}"
    if np.isfinite(adjusted[rows]).any():
        title += f"; {significant[rows].sum():,} significant"
    if groups is None and len(rows) > _MOST_NAMED:
        rows = _worth_showing(table, at, significant)
    named = len(rows) <= _MOST_NAMED
    ax = canvas.panel(min(6.5, 2 + 0.15 * len(rows)))
    y = pd.Series(np.arange(len(rows)), rows).groupby(level=0).first()[table.index].to_numpy()
    _tint_rows(ax, significant[rows], f"{'* ' * named}adjusted p ≤ {LEVEL}", facecolor=(CHANGE, 0.13))
    undated = significant[rows] & ~np.isin(rows, table.index)
    _tint_rows(
        ax,
        undated,
        "significant, but no change listed",
        facecolor="none",
        edgecolor=(CHANGE, 0.5),
        hatch="////",
    )
    owner = adjusted[table.index.to_numpy(dtype=np.int64)]
    kinds = (
        (owner <= LEVEL, "change", CHANGE, CHANGE),
        (owner > LEVEL, "change, not significant", DATA, "white"),
        (np.isnan(owner), "change, not tested", DATA, DATA),
    )
    for members, label, color, face in kinds:
        if not members.any():
            continue
        style = {"color": color, "markerfacecolor": face, "markersize": 5 if named else 2.5, "zorder": 3}
        ax.plot(at[members], y[members], "o", label=label, mew=0.8, rasterized=len(at) > 5000, **style)  # type: ignore[arg-type]
        if len(ends) == 2 and not np.isnan(ends).all():
            first, last = (end[members] for end in ends)
            width = 2.5 if named else 0.6
            ax.hlines(y[members], first, last, color=color, alpha=0.45, lw=width, label=INTERVAL_ENTRY)
    if named:
        _name_rows(batch, ax, rows)
    else:
        ax.set_ylabel(f"{batch._unit}s, in order of their main change" if groups is None else batch._unit)
    margin = max(0.6, 0.02 * len(rows))
    ax.set_ylim(max(len(rows), 1) - 1 + margin, -margin)
    _finish_axis(batch, ax, labels)
    add_header([ax], title)
    return [ax]


def _finish_axis(batch: "BatchResult", ax: Axes, labels: pd.Index) -> None:
    """Stretch the axis over the whole of the series, where the batch knows how far they reach."""
    extent, by_position = batch._results.extent, labels.name == "position"
    along_columns = extent.columns is not None
    ends: Any = None if extent.labels is None else coordinates(extent.labels)
    if by_position:
        ends = (0, extent.columns or batch._figures["nobs"].max())
    if ends is not None:
        ax.update_datalim([(x, 0) for x in ends], updatey=False)
    ax.autoscale_view(scaley=False)
    if len(labels) or ends is not None:
        scale_ticks(ax, labels)
    else:
        ax.set_xticks([])
    time = None if along_columns else batch._settings.get("time")
    if by_position:
        ax.set_xlabel(f"{'columns' if along_columns else 'rows'} before the change")
    else:
        ax.set_xlabel("first after the change" if time is None else literal(time))


def series(batch: "BatchResult", canvas: Canvas, *, groups: Any = None) -> list[Axes]:
    if not batch._results:
        raise ValueError("This batch holds no series to draw. Use kind='changes'.")
    rows = by_evidence(batch)[:_MOST_PANELS] if groups is None else _rows_of(batch, groups)
    if len(rows) > _MOST_CHOSEN_PANELS:
        raise ValueError(
            f"{len(rows):,} panels would not be legible. Name fewer groups, or use kind='changes'."
        )
    if failed := [row for row in rows if batch._results[row] is None]:
        raise ValueError(
            f"Group {batch._labels[failed[0]]!r} failed: {batch._figures.at[failed[0], 'error']}"
        )
    across = 2 if len(rows) <= 6 else 3
    panels = canvas.panels(len(rows), across if len(rows) > 1 else 1, 0.7 + 1.6 * -(-len(rows) // across))
    for ax, row in zip(panels, rows, strict=True):
        result, adjusted = batch._results[row], batch._figures.at[row, "pvalue_adjusted"]
        significant = bool(adjusted <= LEVEL)
        title = "* " * significant + literal(batch._labels[row], 20)
        if not np.isnan(adjusted):
            value = pvalue_text(adjusted)
            title += f"{', ' if len(title) <= 12 else chr(10)}p {'' if value[0] == '<' else '= '}{value}"
        result._draw_panel(ax)
        if adjusted > LEVEL:
            # The interval of a change that may not exist would tint the whole of a quiet group.
            for shading in [part for part in ax.collections if part.get_label() == INTERVAL_ENTRY]:
                shading.remove()
        emphasis: dict[str, Any] = {"color": CHANGE, "weight": "bold"} if significant else {"color": DATA}
        ax.set_title(title, loc="left", fontsize="small", pad=3, **emphasis)
        ax.yaxis.label.set_fontsize("small")
        ax.tick_params(labelsize="small")
        ax.set_xlabel("")
    if canvas.given is None:
        some = groups is None and len(rows) < len(batch._figures)
        title = f"The {len(rows)} of {len(batch._figures):,} groups with the strongest evidence. " * some
        panels[0].figure.suptitle(f"{title}Adjusted p-values; * at most {LEVEL}", fontsize="small")
        entries = legend_entries(panels)
        style: dict[str, Any] = {"ncols": 5, "frameon": False, "fontsize": "small"}
        panels[0].figure.legend(entries.values(), entries.keys(), loc="outside lower center", **style)
    return panels
