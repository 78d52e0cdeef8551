"""Pictures of a batch: every series' changes on one axis, and the series themselves."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cpstats.core.typing import Ints
from cpstats.results.batch_summary import LEVEL, by_evidence
from cpstats.results.layout import counted, pvalue_text
from cpstats.results.plots.canvas import CHANGE, DATA, FAINT, Canvas, chosen, literal
from cpstats.results.plots.time_axis import coordinates, scale_ticks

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


def changes(batch: "BatchResult", canvas: Canvas, *, groups: Any = None) -> list[Axes]:
    figures, table = batch._figures, batch._changes
    rows = np.arange(len(figures)) if groups is None else _rows_of(batch, groups)
    table = table[table.index.isin(rows)]
    labels, (at, *ends) = _placed(batch, table)
    among = f"{table.index.nunique():,} of " * (len(table) > 0) + counted(len(rows), batch._unit)
    title = f"{counted(len(table), 'change').capitalize()} in {among}"
    if groups is None and len(rows) > _MOST_NAMED:
        # In order of their main change, series that moved together form a visible run.
        strength = table["statistic"].fillna(0).to_numpy() if "statistic" in table else np.zeros(len(table))
        main = pd.Series(at, table.index).iloc[np.argsort(-strength, kind="stable")]
        rows = main[~main.index.duplicated()].sort_values(kind="stable").index.to_numpy()
    named = len(rows) <= _MOST_NAMED
    ax = canvas.panel(min(7.0, 2 + 0.19 * len(rows)))
    y = pd.Series(np.arange(len(rows)), rows).groupby(level=0).first()[table.index].to_numpy()
    adjusted = figures["pvalue_adjusted"].to_numpy()[table.index]
    kinds = (
        (adjusted <= LEVEL, f"adjusted p-value ≤ {LEVEL}", CHANGE, CHANGE),
        (adjusted > LEVEL, f"adjusted p-value > {LEVEL}", DATA, "white"),
        (np.isnan(adjusted), "not tested", DATA, DATA),
    )
    for members, label, color, face in kinds:
        if not members.any():
            continue
        if len(ends) == 2 and not np.isnan(ends).all():
            ax.hlines(
                y[members], ends[0][members], ends[1][members], color=color, alpha=0.3, lw=3 if named else 0.6
            )
        style = {
            "color": color,
            "markerfacecolor": face,
            "markersize": 5 if named else 2.5,
            "markeredgewidth": 0.8,
        }
        ax.plot(at[members], y[members], "o", label=label, rasterized=len(at) > 5000, **style)  # type: ignore[arg-type]
    if named:
        failed = figures["error"].to_numpy()[rows] != ""
        names = [
            literal(batch._labels[row]) + " (failed)" * bool(bad)
            for row, bad in zip(rows, failed, strict=True)
        ]
        ax.set_yticks(range(len(rows)), names, fontsize="small")
        ax.grid(axis="y", color=FAINT, lw=0.5)
        ax.set_axisbelow(True)
    else:
        ax.set_ylabel(f"{batch._unit}s with a change, by their main one" if groups is None else batch._unit)
    margin = max(0.6, 0.02 * len(rows))
    ax.set_ylim(max(len(rows), 1) - 1 + margin, -margin)
    _finish_axis(batch, ax, labels)
    ax.set_title(title, loc="left", fontsize="medium")
    if np.isfinite(adjusted).any():
        ax.legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, fontsize="small", borderpad=0
        )
    return [ax]


def _finish_axis(batch: "BatchResult", ax: Axes, labels: pd.Index) -> None:
    """Stretch the axis over the whole of the series, where their results tell how long they are."""
    fits = [result for result in batch._results if result is not None]
    along_columns = any(fit._along_columns for fit in fits)
    by_position = labels.name == "position"
    spans: list[Any]
    if by_position:
        spans = [(0, len(fits[0].profile) if along_columns else batch._figures["nobs"].max())]
    else:
        spans = [coordinates(fit._data.labels[[0, -1]]) for fit in fits if not along_columns]
    ax.update_datalim([(x, 0) for span in spans if span is not None for x in span], updatey=False)
    ax.autoscale_view(scaley=False)
    if len(labels) or spans:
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
    panels = canvas.panels(len(rows), across if len(rows) > 1 else 1, 0.9 + 1.9 * -(-len(rows) // across), 10)
    for ax, row in zip(panels, rows, strict=True):
        result, adjusted = batch._results[row], batch._figures.at[row, "pvalue_adjusted"]
        title = literal(batch._labels[row], 20) + (
            "" if np.isnan(adjusted) else f" (adj. p {pvalue_text(adjusted)})"
        )
        result._draw_panel(ax)
        ax.set_title(title, loc="left", fontsize="medium", pad=16)
        ax.tick_params(labelsize="small")
        ax.set_xlabel("")
    if canvas.given is None and groups is None and len(rows) < len(batch._figures):
        title = f"The {len(rows)} of {len(batch._figures):,} groups with the strongest evidence"
        panels[0].figure.suptitle(title, fontsize="medium")
    return panels
