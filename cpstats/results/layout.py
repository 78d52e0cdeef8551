"""Lays out any summary as a statsmodels Summary whose text, CSV, HTML and LaTeX treat names as text."""

import csv
import html
import io
import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from cpstats.results.latex import to_latex

WIDTH = 78
MOST_WIDTH = 80
MOST_ROWS = 12
_SMALLEST_PVALUE = 1e-12
# A spreadsheet runs a cell that starts like a formula, unless it is a signed number or a lone dash.
_FORMULA = re.compile(r"\s*(?![-+](\d*\.?\d*(e[-+]?\d+)?%?|inf)$)[-+=@]")


@dataclass(frozen=True)
class Table:
    """A titled table of finished text."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]

    @property
    def sizes(self) -> list[int]:
        return [max(map(len, column)) for column in zip(self.headers, *self.rows, strict=True)]

    @property
    def width(self) -> int:
        return sum(self.sizes) + 2 * (len(self.headers) - 1)

    def with_columns(self, columns: Sequence[int]) -> "Table":
        headers, *rows = ([row[j] for j in columns] for row in (self.headers, *self.rows))
        return Table(self.title, headers, rows)

    def blocks(self) -> list["Table"]:
        """Cut a wide table into ones that fit a terminal, each of which starts with the first column."""
        groups = [[0]]
        for j in range(1, len(self.headers)):
            if len(groups[-1]) > 1 and self.with_columns([*groups[-1], j]).width > MOST_WIDTH:
                groups.append([0])
            groups[-1].append(j)
        return [self.with_columns(group) for group in groups]


def number(value: float) -> str:
    """Return four significant digits, or "-" for a figure that does not exist."""
    if math.isnan(value):
        return "-"
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"


def counted(count: int, noun: str) -> str:
    return f"{count or 'no':{',' if count else ''}} {noun}{'' if count == 1 else 's'}"


def pvalue_text(value: float) -> str:
    if math.isnan(value):
        return "-"
    if value < _SMALLEST_PVALUE:
        return f"<{_SMALLEST_PVALUE:.0e}"
    return f"{value:.3f}" if value >= 0.001 else f"{value:.0e}"


def label_text(label: Any, most: int = 28) -> str:
    """Return a row's label or a column's name as short text, of at most `most` characters."""
    if isinstance(label, tuple):
        text = ", ".join(map(label_text, label))
    elif isinstance(label, pd.Timestamp):
        text = str(label.date() if label == label.normalize() else label.tz_localize(None))
    elif isinstance(label, float | np.floating):
        text = f"{label:.12g}"
    else:
        text = "-" if label is pd.NA or label is pd.NaT or label is None else " ".join(str(label).split())
    # Long names often differ only in their ends.
    tail = most // 3
    return text if len(text) <= most else f"{text[: most - 3 - tail]}...{text[len(text) - tail :]}"


def _inert(cell: str) -> str:
    return f"'{cell}" if _FORMULA.match(cell) else cell


class TextSummary(Summary):
    """A statsmodels Summary: a title, pairs of facts, tables and notes."""

    def __init__(
        self, title: str, facts: Sequence[tuple[str, str]], tables: Sequence[Table], notes: Sequence[str]
    ) -> None:
        super().__init__()
        self._title, self._facts, self._notes = title, list(facts), list(notes)
        self._tables = [table for table in tables if table.rows]
        self.tables = [SimpleTable([list(fact) for fact in facts], title=title)] + [
            SimpleTable([list(row) for row in t.rows], list(t.headers), title=t.title) for t in self._tables
        ]
        self.extra_txt = "\n".join(notes) or None

    def _fact_lines(self, width: int) -> list[str]:
        half = (width - 4) // 2
        lines, cells = [], []
        for name, value in self._facts:
            if len(name) + len(value) + 2 > half:
                lines += textwrap.wrap(f"{name}: {value}", width, subsequent_indent="    ", max_lines=3)
            else:
                cells.append(f"{name}:{value:>{half - len(name) - 1}}")
        middle = (len(cells) + 1) // 2
        return lines + [
            "    ".join(pair).rstrip() for pair in zip_longest(cells[:middle], cells[middle:], fillvalue="")
        ]

    def as_text(self) -> str:
        blocks = [(place, block) for table in self._tables for place, block in enumerate(table.blocks())]
        width = max([WIDTH] + [block.width for _, block in blocks])
        lines = [self._title.center(width).rstrip(), "=" * width, *self._fact_lines(width)]
        for place, table in blocks:
            size = table.sizes
            gap = " " * min(6, (width - sum(size)) // max(len(size) - 1, 1))
            text = [
                gap.join([row[0].ljust(size[0]), *map(str.rjust, row[1:], size[1:])]).rstrip()
                for row in (table.headers, *table.rows)
            ]
            lines += [*([""] if place else ["=" * width, table.title]), text[0], "-" * width, *text[1:]]
        lines.append("=" * width)
        for note in self._notes:
            lines += textwrap.wrap(note, width, initial_indent="- ", subsequent_indent="  ")
        return "\n".join(lines)

    def as_csv(self) -> str:
        rows: list[Sequence[str]] = [[self._title], *self._facts]
        for table in self._tables:
            rows += [[], [table.title], table.headers, *table.rows]
        rows += [[], *([note] for note in self._notes)] if self._notes else []
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in rows)
        return text.getvalue()

    def as_html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        def table(title: str, rows: list[str]) -> str:
            return (
                f'<table class="simpletable"><caption>{html.escape(title)}</caption>{"".join(rows)}</table>'
            )

        facts = [f"<tr><th>{html.escape(k)}</th><td>{html.escape(v)}</td></tr>" for k, v in self._facts]
        parts = [table(self._title, facts)]
        parts += [
            table(t.title, [row(t.headers, "th"), *(row(r, "td") for r in t.rows)]) for t in self._tables
        ]
        if self._notes:
            parts.append("<ul>" + "".join(f"<li>{html.escape(note)}</li>" for note in self._notes) + "</ul>")
        return "\n".join(parts)

    def as_latex(self) -> str:
        def table(title: str, headers: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
            head, *body = (" & ".join(map(to_latex, row)) + r" \\" for row in (headers, *rows))
            return [
                rf"\begin{{center}}\textbf{{{to_latex(title)}}}\par\smallskip",
                rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}\toprule",
                *([head, r"\midrule"] if headers else []),
                *body,
                r"\bottomrule\end{tabular}\end{center}",
            ]

        lines = table(self._title, (), self._facts)
        for part in self._tables:
            lines += table(part.title, part.headers, part.rows)
        return "\n".join(lines + [to_latex(note) + r"\par" for note in self._notes])

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        # Without these classes, a notebook typesets whatever lies between two dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{self.as_html()}</div>'

    def _repr_latex_(self) -> None:
        # A notebook renders LaTeX as mathematics, which has no tables: let it take the HTML.
        return None
