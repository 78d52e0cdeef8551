"""Picks one table out of a file that holds several, one below another."""

import re
from collections.abc import Collection, Iterator
from functools import cached_property
from itertools import islice, pairwise
from typing import NamedTuple

from cpstats.exceptions import warn
from cpstats.io.cells import is_value
from cpstats.io.rows import ONE_COLUMN, Row, is_marked, rows_of
from cpstats.io.wide import are_years

# How far titles may reach above a header, and units below it.
_NEARBY_LINES = 12
_SEARCHED_ROWS = 1000
_RISING_ROWS = 3
# Whole numbers and ISO dates, which sort by their length and then as text.
_ORDERED = re.compile(r"\d+|\d{4}-[-\dQT: ]+")
# A block that is this short, and this many times shorter than the next, describes the next.
_PREAMBLE_LINES, _PREAMBLE_RATIO = 40, 5


class _Seam(NamedTuple):
    """The last line of one table, and the header of the next."""

    end: int
    header: Row


def _suspects(text: str, sep: str) -> Iterator[int]:
    """Yield the index of each line with no number, or with years after a word. Data is passed over fast."""
    s = re.escape(sep)
    year = r'"?(?:1[89]|20)\d\d"?'
    number = r'[ "]*[-+(]?\.?\d'
    pattern = rf"\n(?:(?!{number}|[^\n]*?{s}{number})(?=[^\n])|(?=[^\d\n]+{s} *{year}(?:{s} *{year}){{2}}))"
    line = seen = 0
    for match in re.finditer(pattern, text):
        line += text.count("\n", seen, match.end())
        seen = match.end()
        yield line


class _Finder:
    def __init__(self, text: str, sep: str, missing: Collection[str]) -> None:
        self.text, self.sep, self.missing = text, sep, missing
        # Rows whose numbers are all missing have no digit either, but they repeat.
        self.not_names: set[str] = set()

    @cached_property
    def lines(self) -> list[str]:
        return self.text.split("\n")

    def rows(self, start: int, stop: int) -> list[Row]:
        """Return the rows on these lines, counted from 0, each read by itself."""
        found = ((i, next(rows_of(self.lines[i], self.sep), None)) for i in range(start, stop))
        return [Row(row.cells, i + 1, i + 1) for i, row in found if row is not None]

    def is_quoted(self, i: int) -> bool:
        """Say whether line `i` lies inside a cell of several lines."""
        return sum(line.count('"') for line in self.lines[:i] if not line.startswith("#")) % 2 == 1

    def is_data(self, row: Row) -> bool:
        if is_marked(row, self.sep):
            return False
        # Where spaces separate, a title such as "Table 2" has a cell that is a number.
        if self.sep != " ":
            return row.has_values
        return is_value(row.cells[0]) or 2 * sum(map(is_value, row.cells)) > row.filled

    def seam_at(self, i: int, top: int, names: list[str]) -> _Seam | None:
        """Return the seam that line `i` makes as a header, if data lie above it and under its names."""
        if self.lines[i] in self.not_names:
            return None
        here = self.rows(i, i + 1)
        if not here or is_marked(header := here[0], self.sep):
            return None
        words = [j for j, cell in enumerate(header.cells) if cell not in self.missing]
        cells = [header.cells[j] for j in words]
        years = are_years([cell for cell in cells if is_value(cell)])
        if len(set(cells)) < max(len(cells), 1 + (self.sep != ONE_COLUMN)) or header.has_values > years:
            self.not_names.add(self.lines[i])
            return None
        above = self.rows(max(top, i - _NEARBY_LINES), i)
        below = self.rows(i + 1, min(len(self.lines), i + 1 + _NEARBY_LINES))
        last = next(filter(self.is_data, reversed(above)), None)
        first = next(filter(self.is_data, below), None)
        if last is None or first is None or any(first.cell(j) == header.cells[j] for j in words):
            return None
        if header.line + 1 < below[0].line < first.line:
            return None
        named = [j for j in words if is_value(first.cell(j))]
        if not named or (self.sep == " " and len(first.cells) - len(header.cells) not in (0, 1)):
            return None
        titled = any(row.line > last.line and not is_marked(row, self.sep) for row in above)
        # Some files have an empty line after every row.
        double_spaced = len(below) > 1 and all(b.line - a.line > 1 for a, b in pairwise(below))
        apart = header.line > last.line + 1 and not double_spaced
        if header.cells == names and not titled:
            if apart:
                warn(f"Line {header.line} repeats the header, and the rows below were joined to those above.")
            return None
        plain = len(named) > 1 and not years and (0 in named or header.cells[0] == names[0])
        if not (apart or plain) or self.is_quoted(i):
            return None
        end = last.line
        # Rows whose numbers are all missing still belong to the table above.
        for row in above:
            end += row.line == end + 1 and header.line - row.line > 1 and row.filled > 1
        return _Seam(end, header)

    def names_from(self, top: int) -> Row | None:
        """Return the fullest row of words above the first data, which is most likely their header."""
        header = None
        for row in islice(rows_of(self.text, self.sep, top), _SEARCHED_ROWS):
            if self.is_data(row):
                return row if are_years(list(filter(is_value, row.cells))) else header
            header = row if header is None or row.filled > header.filled else header
        return header


def one_table(text: str, sep: str, top: int, chosen: bool, missing: Collection[str]) -> tuple[str, int]:
    """Return `text` up to the end of one table, and the number of lines above that table.

    It is the first table below line `top`. Unless the user has `chosen` its header, a short block above
    a much longer one is passed over.
    """
    finder = _Finder(text, sep, missing)
    header = finder.names_from(top)
    if not any(map(finder.is_data, islice(rows_of(text, sep, top), _SEARCHED_ROWS))):
        return text, top
    seams: list[_Seam] = []
    start, names = top, [""] if header is None else header.cells
    for i in _suspects(text, sep):
        if i > start and (seam := finder.seam_at(i, start, names)):
            seams.append(seam)
            start, names = i, seam.header.cells
    ends = [seam.end for seam in seams] + [text.count("\n") + 1] if seams else []
    for k, seam in enumerate(seams):
        length, following = seam.end - top, max(ends[j + 1] - seams[j].end for j in range(k, len(seams)))
        shown = ", ".join(filter(None, seam.header.cells))[:50]
        short = length <= _PREAMBLE_LINES and length * _PREAMBLE_RATIO <= following
        facts = _is_preamble(finder, top, seam, header)
        if chosen or not (short or facts):
            warn(
                f"Another table starts on line {seam.header.line} ({shown}), and was left out. To read "
                f"it, give header={seam.header.line} (--header {seam.header.line})."
            )
            return "\n".join(finder.lines[: seam.end]) + "\n", top
        if not facts:
            line = top + 1 if header is None else header.line
            warn(
                f"The table on line {seam.header.line} ({shown}) was read, and the short block above it left "
                f"out. To read that, give header={line} (--header {line})."
            )
        top, header = seam.end, seam.header
    return text, top


def warn_of_restart(text: str, sep: str, top: int) -> None:
    """Warn where the first column rises, and starts again below an empty line: a table with no header."""
    finder, line, seen = _Finder(text, sep, ()), 0, 0
    for gap in islice(re.finditer(rf"\n(?:[ {re.escape(sep)}]*\n)+", text), _SEARCHED_ROWS):
        line, seen = line + text.count("\n", seen, gap.end()), gap.end()
        if line <= top + _RISING_ROWS:
            continue
        above = list(filter(finder.is_data, finder.rows(max(top, line - _NEARBY_LINES), line)))[
            -_RISING_ROWS:
        ]
        below = list(filter(finder.is_data, finder.rows(line, min(len(finder.lines), line + _NEARBY_LINES))))
        # A header between them has been dealt with.
        if below and not all(is_marked(row, sep) for row in finder.rows(line, below[0].line - 1)):
            continue
        labels = [row.cells[0] for row in above + below[:_RISING_ROWS]]
        together = len(labels) == 2 * _RISING_ROWS and above[-1].line - above[0].line < _RISING_ROWS
        if sep != ONE_COLUMN and together and all(map(_ORDERED.fullmatch, labels)):
            rises = [(len(a), a) < (len(b), b) for a, b in pairwise(labels)]
            if rises.count(False) == 1 and not rises[_RISING_ROWS - 1]:
                warn(
                    f"Below an empty line, line {below[0].line} starts again from {below[0].cells[0]}. The "
                    "rows were joined to those above. If they are another table, give them their own file."
                )
                return


def _is_preamble(finder: _Finder, top: int, seam: _Seam, header: Row | None) -> bool:
    """Say whether a block is no table, but facts about one: "Since,2020", or a line of prose."""
    if seam.end - top > _PREAMBLE_LINES:
        return False
    rows = list(filter(finder.is_data, finder.rows(top, seam.end)))
    facts = all(not is_value(row.cells[0]) and (row.filled == 2 or finder.sep == " ") for row in rows)
    headed = header is not None and header.filled > 1 and header.line < rows[0].line
    # Two lines of facts can look like a header and a row, but not above a table that is wider.
    return facts and (not headed or (len(rows) <= 2 < seam.header.filled))
