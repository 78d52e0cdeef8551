"""Writes a result as one HTML page that needs no other file, no network and no script."""

import base64
import io
import warnings
from collections.abc import Iterator
from html import escape
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd

from cpstats._version import __version__
from cpstats.results.batch import BatchResult
from cpstats.results.layout import label_text, number, pvalue_text
from cpstats.results.plots import figure_of
from cpstats.results.plots.along_time import MOST_PANELS
from cpstats.results.plots.canvas import counted
from cpstats.results.result import ChangeResult

_MOST_ROWS = 2000
_MOST_DATES = 5
_MEASURES = ("size", "statistic", "coef")
_CAPTIONS = {
    "auto": "The changes that were found.",
    "series": "The data, with each segment's fit.",
    "heatmap": "What moved. A name in grey belongs to a term whose movement is within the noise.",
    "scan": "The evidence of a change at each time.",
    "path": "The cost against the number of changes. A clear elbow supports the number chosen.",
    "residuals": "The residuals. Autocorrelation calls for HAC standard errors of the estimates.",
    "changes": "The changes in each series. A bar is a 95% interval for the date.",
    "profile": "The coefficients, along the ordered columns.",
    "validation": "How the weight of the fusion penalty was chosen.",
    "paths": "The coefficients at each weight that was tried.",
}


def _kinds(result: Any) -> Iterator[str]:
    """Yield the pictures that say something about this result, the main one first."""
    if isinstance(result, BatchResult):
        yield from ("changes", "series") if result._results else ("changes",)
    elif isinstance(result, ChangeResult):
        kind, columns = result.model._kind, len(result.model._data.y_names)
        yield "auto"
        if kind != "custom":
            if columns > (1 if kind == "covariance" else MOST_PANELS):
                yield "series"
            elif kind == "regression" and result.params.shape[1] > MOST_PANELS and len(result.changepoints):
                yield "heatmap"
        if kind != "custom" and np.isfinite(result.scan).any():
            yield "scan"
        if len(result.path) > 2:
            yield "path"
        if kind != "custom":
            yield "residuals"
    else:
        yield from ("profile", "validation", "paths") if len(result.validation) else ("profile",)


def _picture(result: Any, kind: str) -> str:
    image = io.BytesIO()
    # The browser sets the text, so a script that matplotlib's fonts lack is no loss.
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "cpstats"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure_of(result, kind).savefig(image, format="svg", dpi=150, metadata={"Date": None})
    source, caption = base64.b64encode(image.getvalue()).decode(), escape(_CAPTIONS[kind])
    return (
        f'<figure><img src="data:image/svg+xml;base64,{source}" alt="{caption}">'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _cell(name: Any, value: Any) -> str:
    if name in ("error", "warnings"):
        return f'<td class="prose">{escape(value)}</td>' if value else "<td></td>"
    text = label_text(value, 200)
    if isinstance(value, float):
        is_pvalue = isinstance(name, str) and "pvalue" in name
        text = (
            pvalue_text(value)
            if is_pvalue
            else number(value)
            if name in _MEASURES or np.isnan(value)
            else text
        )
    return f"<td>{escape(text)}</td>"


def _table(title: str, table: pd.DataFrame) -> str:
    if table.empty:
        return ""
    head = "".join(f"<th>{escape(label_text(name, 60))}</th>" for name in table.columns)
    rows = table.head(_MOST_ROWS).itertuples(index=False, name=None)
    body = "\n".join(f"<tr>{''.join(map(_cell, table.columns, row))}</tr>" for row in rows)
    count = f"{len(table):,}" if len(table) <= _MOST_ROWS else f"the first {_MOST_ROWS:,} of {len(table):,}"
    return (
        f'<details><summary>{title} ({count})</summary><div class="scroll">'
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div></details>"
    )


def _finding(result: Any) -> str:
    changes = result.changes
    if len(changes) == 0:
        return "No change was found."
    found = counted(len(changes), "change")
    if isinstance(result, BatchResult):
        return (
            f"{found} in {result._changes.index.nunique():,} of {counted(len(result._keys), result._unit)}."
        )
    if len(changes) > _MOST_DATES:
        return f"{found} in {result.nobs:,} rows."
    pairs = zip(changes["last_before"], changes["first_after"], strict=True)
    return f"{found}: " + "; ".join(f"between {label_text(a)} and {label_text(b)}" for a, b in pairs) + "."


def write_report(result: Any, path: str | PathLike[str]) -> None:
    """Write the summary, pictures and tables of a ChangeResult, FusedResult or BatchResult to `path`."""
    is_batch = isinstance(result, BatchResult)
    title = escape(label_text(result._subject if is_batch else result.model._subject, 160))
    main, *others = (_picture(result, kind) for kind in _kinds(result))
    settings = pd.DataFrame([(k, str(v)) for k, v in result.settings.items()], columns=["setting", "value"])
    second = ("Groups", result.groups) if is_batch else ("Segments", result.segments)
    page = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        "style-src 'unsafe-inline'\">",
        f"<title>{title}</title>",
        f"<style>\n{resources.files(__package__).joinpath('report.css').read_text('utf-8')}</style>\n</head>\n<body>",
        f'<h1>{title}</h1>\n<p class="lead">{escape(_finding(result))}</p>',
        main,
        f'<h2>Summary</h2>\n<div class="scroll">{result.summary().as_html()}</div>',
        *(["<h2>A closer look</h2>", *others] if others else []),
        "<h2>Tables</h2>",
        _table("Changes", result.changes),
        _table(*second),
        _table("Settings", settings),
        f"<footer>Made by cpstats {__version__}.</footer>\n</body>\n</html>\n",
    ]
    Path(path).write_text("\n".join(filter(None, page)), encoding="utf-8")
