"""Writes a result as one HTML page that needs no other file, no network and no script."""

import base64
import io
import warnings
from html import escape
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from cpstats._version import __version__
from cpstats.results.layout import label_text, number, pvalue_text
from cpstats.results.plots.drawing import figure_of

if TYPE_CHECKING:
    from cpstats.results.base import Result

_MOST_ROWS = 2000
_PIXELS_AN_INCH = 112
_PHONE_INCHES = 4.2
_MEASURES = ("size", "statistic", "coef")
_CAPTIONS = {
    "auto": "The changes that were found.",
    "series": "The data, with each segment's fit.",
    "heatmap": "What moved, along time.",
    "components": "The series as its level, its season and what remains.",
    "scan": "The evidence of a change at each time.",
    "path": "The cost against the number of changes. A clear elbow supports the number chosen.",
    "residuals": "The residuals. Autocorrelation calls for HAC standard errors of the estimates.",
    "changes": "The changes in each series. A bar is a 95% interval for the date.",
    "profile": "The coefficients, along the ordered columns.",
    "validation": "How the weight of the fusion penalty was chosen.",
    "paths": "The coefficients at each weight that was tried.",
}


def _svg(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="svg", dpi=150, metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"


def _picture(result: "Result", kind: str) -> str:
    """Return a figure, drawn again for a phone; one with panels side by side scrolls there instead."""
    caption = escape(_CAPTIONS[kind])
    # The browser sets the text, so a script that matplotlib's fonts lack is no loss.
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "cpstats"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = figure_of(result, kind)
        width, height = figure.get_size_inches()
        image = f'<img src="{_svg(figure)}" alt="{caption}" width="{round(width * _PIXELS_AN_INCH)}">'
        grid = figure.axes[0].get_gridspec()
        if grid is not None and grid.ncols > 1:
            image = f'<div class="scroll wide">{image}</div>'
        else:
            figure.set_size_inches(min(width, _PHONE_INCHES), height + 0.3)
            image = f'<picture><source media="(max-width: 36rem)" srcset="{_svg(figure)}">{image}</picture>'
    return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"


def _references(result: "Result") -> str:
    items = "".join(f"<li>{escape(citation)}</li>" for citation in result.references())
    return items and f"<h2>References</h2>\n<ul>{items}</ul>"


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


def write_report(result: "Result", path: str | PathLike[str]) -> None:
    """Write the result's summary, pictures and tables to `path`."""
    title = escape(label_text(result._subject, 160))
    main, *others = (_picture(result, kind) for kind in result._report_pictures())
    page = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        "style-src 'unsafe-inline'\">",
        f"<title>{title}</title>",
        f"<style>\n{resources.files(__package__).joinpath('report.css').read_text('utf-8')}</style>\n</head>\n<body>",
        f'<h1>{title}</h1>\n<p class="lead">{escape(result._finding())}</p>',
        main,
        f"<h2>Summary</h2>\n{result.summary().as_html()}",
        *(["<h2>A closer look</h2>", *others] if others else []),
        "<h2>Tables</h2>",
        *(_table(*item) for item in result._report_tables().items()),
        _references(result),
        f"<footer>Made by cpstats {__version__}.</footer>\n</body>\n</html>\n",
    ]
    Path(path).write_text("\n".join(filter(None, page)), encoding="utf-8")
