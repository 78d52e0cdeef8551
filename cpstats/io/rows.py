"""Splits delimited text into rows, and says what a single row looks like."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from cpstats.io.cells import MISSING, is_value

# A separator that no text holds, for a file of one column.
ONE_COLUMN = "\x1f"
# Only # is safe in every file: "% change" may well be a name, but not where spaces part the names.
_OTHER_MARKS = re.compile(r"[%!;*]+|//")


class Row(NamedTuple):
    """A row's cells, without stray spaces, and the lines that it spans, counted from 1."""

    cells: list[str]
    line: int
    last_line: int

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    @property
    def has_values(self) -> bool:
        return any(map(is_value, self.cells))

    def cell(self, j: int) -> str:
        return self.cells[j] if j < len(self.cells) else ""


def rows_of(text: str, sep: str, lines_above: int = 0) -> Iterator[Row]:
    """Yield the rows that hold anything."""
    line = lines_above + 1

    def lines() -> Iterator[str]:
        matches = islice(re.finditer(r".*\n|.+", text), lines_above, None)
        for number, match in enumerate(matches, lines_above + 1):
            found = match[0].strip() + "\n" if sep == " " else match[0]
            # A lone quotation mark in a comment opens no cell.
            lone = number == line and found.startswith("#") and found.count('"') % 2
            yield found.replace('"', "") if lone else found

    reader = csv.reader(lines(), delimiter=sep, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield Row(cells, line, lines_above + reader.line_num)
            line = lines_above + reader.line_num + 1
    except csv.Error:
        raise ValueError(f"Line {line} opens a quotation mark that is never closed.") from None


def is_marked(row: Row, sep: str) -> bool:
    """Say whether a row starts as a comment does. A spreadsheet's #N/A is a value."""
    first = row.cells[0]
    return (first.startswith("#") and first not in MISSING) or (
        sep == " " and bool(_OTHER_MARKS.fullmatch(first))
    )


def unmarked(row: Row, sep: str) -> Row:
    """Return a comment as the row that it would be without its mark."""
    first = row.cells[0].lstrip("#").strip() if row.cells[0].startswith("#") else ""
    rest = row.cells[1:]
    return row._replace(cells=rest if sep == " " and rest and not first else [first, *rest])
