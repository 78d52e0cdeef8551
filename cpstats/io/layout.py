"""Finds the separator and the header of delimited text, from its first rows."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise, takewhile
from typing import NamedTuple

from cpstats.exceptions import warn
from cpstats.io.cells import is_value

# A separator that no text holds, for a file of one column.
ONE_COLUMN = "\x1f"
_SEPARATORS = ("\t", ";", ",", "|", " ", ONE_COLUMN)
_SAMPLE_ROWS = 200
_SAMPLE_CELLS = 50_000
_FEWEST_SAMPLE_ROWS = 30
_COLUMNS_EXAMINED = 40
_RULE = re.compile(r"\(.*\)|\[.*\]|[-=_+: ]*")
_UNIT = re.compile(r"[^ ]*[/%°µ²³^€$£][^ ]*|[a-zA-Z]{0,2}[23]?|[yY]{4}.*")


class Row(NamedTuple):
    """A row's cells, without stray spaces, and the lines that it spans, counted from 1."""

    cells: list[str]
    line: int
    last_line: int


@dataclass(frozen=True)
class Layout:
    """`names` has "" for a column without one; the data begin after `lines_above` lines."""

    sep: str
    names: list[str]
    lines_above: int
    sample: list[Row]


def rows_of(text: str, sep: str, lines_above: int = 0) -> Iterator[Row]:
    """Yield the rows that hold anything."""
    lines = (match.group() for match in re.finditer(r".*\n|.+", text))
    if sep == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(islice(lines, lines_above, None), delimiter=sep, skipinitialspace=True)
    line = lines_above + 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield Row(cells, line, lines_above + reader.line_num)
            line = lines_above + reader.line_num + 1
    except csv.Error:
        raise ValueError(f"Line {line} opens a quotation mark that is never closed.") from None


def _sample(text: str, sep: str, lines_above: int) -> list[Row]:
    rows: list[Row] = []
    cells = 0
    for row in rows_of(text, sep, lines_above):
        rows.append(row)
        cells += len(row.cells)
        if len(rows) == _SAMPLE_ROWS or (cells > _SAMPLE_CELLS and len(rows) >= _FEWEST_SAMPLE_ROWS):
            break
    return rows


def _body(rows: list[Row]) -> list[Row]:
    """Return rows that are surely data: the later ones, as a title and a header come first."""
    return rows[len(rows) // 2 :]


def _width(rows: list[Row]) -> int:
    return Counter(len(row.cells) for row in _body(rows)).most_common(1)[0][0]


def _share_of_values(rows: list[Row]) -> float:
    cells = [cell for row in _body(rows) for cell in row.cells[:_COLUMNS_EXAMINED] if cell]
    return sum(map(is_value, cells)) / len(cells)


def _find_separator(text: str, lines_above: int, names: Sequence[str] | None) -> str:
    """Return the separator that splits the rows evenly, into cells that make the most sense."""
    samples = {}
    for sep in _SEPARATORS:
        try:
            rows = _sample(text, sep, lines_above)
        except ValueError:
            continue
        if rows and (sep == ONE_COLUMN or _width(rows) > 1):
            samples[sep] = rows
    if len(samples) <= 1:
        return next(iter(samples), ",")

    def merit(sep: str) -> tuple[bool, float]:
        rows = samples[sep]
        if sep == ONE_COLUMN:
            return _share_of_values(rows) > 0.5, _share_of_values(rows)
        # Spaces also fall inside words and dates, so they separate only where nothing else does.
        return sep != " ", _share_of_values(rows)

    best = max(samples, key=merit)
    if best == ONE_COLUMN and " " in samples and _share_of_values(samples[" "]) == 1:
        best = " "
    # 11,2 and 1 120 are one number or two: the number of names decides.
    whole = samples.get(ONE_COLUMN)
    if best in (",", " ") and whole and _share_of_values(whole) > 0.5:
        first = next(i for i, row in enumerate(whole) if is_value(row.cells[0]))
        if (
            len(names) == 1
            if names
            else first > 0 and len(_split(whole[first - 1], best)) < _width(samples[best])
        ):
            return ONE_COLUMN
    return best


def _split(row: Row, sep: str) -> list[str]:
    return row.cells[0].split(None if sep == " " else sep)


def _is_comment(row: Row, width: int) -> bool:
    return row.cells[0].startswith("#") and len(row.cells) != width


def _numbers_are_names(text: str, row: Row, below: list[Row], typed: list[int]) -> bool:
    """Say whether a first row that is mostly numbers is a header, as with wavelengths or years."""
    lines = text.split("\n", below[0].line)
    if lines[row.line - 1].count('"') >= 2 * len(typed) > lines[below[0].line - 1].count('"'):
        return True
    if len(row.cells) < 2 or len(set(row.cells)) < len(row.cells):
        return False
    whole = [j for j in typed if j < len(row.cells) and row.cells[j].isdecimal()]
    fractional = [
        j for j in whole if not any(r.cells[j].lstrip("-").isdigit() for r in below if j < len(r.cells))
    ]
    counting = len(whole) >= 3 and all(int(row.cells[b]) - int(row.cells[a]) == 1 for a, b in pairwise(whole))
    if len(fractional) == len(typed) or (counting and whole == typed):
        warn(f"The numbers on line {row.line} were taken as names. If they are data, give names (--names).")
        return True
    return False


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _is_rule(row: Row) -> bool:
    """Say whether a row only underlines the names, or gives their units in brackets."""
    return all(map(_RULE.fullmatch, row.cells)) and set(row.cells) != {"-"}


def _choose_header(rows: list[Row], width: int) -> Row:
    """Of the rows above the data that could be names, take the last that is not a row of units."""
    *above, last = [row for row in rows if not _is_rule(row)] or rows
    if (
        not above
        or above[-1].last_line + 1 < last.line
        or _filled(above[-1]) < max(min(2, width), _filled(last))
    ):
        return last
    units = all(map(_UNIT.fullmatch, last.cells)) and not all(cell.isalnum() for cell in last.cells)
    header, other = (above[-1], last) if units else (last, above[-1])
    warn(
        f"Line {header.line} was taken as the header, and line {other.line} as "
        f"{'units' if units else 'a title'}. If that is wrong, give the header's line in header (--header)."
    )
    return header


def _find_header(text: str, rows: list[Row], missing: frozenset[str]) -> tuple[Row | None, int]:
    """Return the row of names, or None where there is none, and the number of lines above the data."""
    width, body = _width(rows), _body(rows)
    columns = [[row.cells[j] for row in body if j < len(row.cells)] for j in range(width)]
    used = [j for j, cells in enumerate(columns) if any(cells)]
    present = {j: [cell for cell in columns[j] if cell not in missing] for j in used[:_COLUMNS_EXAMINED]}
    typed = [j for j, cells in present.items() if sum(map(is_value, cells)) > len(cells) / 2]

    def could_be_names(row: Row) -> bool:
        filled = [row.cells[j] for j in typed if j < len(row.cells) and row.cells[j]]
        only_gaps = bool(filled) and missing.issuperset(filled)
        return _filled(row) >= min(len(used) - 1, len(used) // 2 + 1) and not only_gaps

    def count(row: Row) -> tuple[int, int]:
        cells = [row.cells[j] for j in typed if j < len(row.cells) and row.cells[j] not in missing]
        values = sum(map(is_value, cells))
        return values, len(cells) - values

    def is_data(row: Row) -> bool:
        values, words = count(row)
        return values > words or (values == words > 0 and is_value(row.cells[typed[0]]))

    start = next((i for i, row in enumerate(rows) if typed and is_data(row) and could_be_names(row)), None)
    if start is None:
        header = next(filter(could_be_names, rows), rows[0])
        return header, header.last_line
    above = [row for row in rows[:start] if could_be_names(row) and not _is_comment(row, width)]
    # A first row of data whose numbers are all left blank is words alone, like a header, but emptier.
    while above and count(above[-1]) == (0, 0) and _filled(above[-1]) < max(map(_filled, above)):
        above.pop()
    first = rows[start]
    # A title has one cell, and so has the header that R writes above row names and one column.
    titled = all(_filled(row) == 1 < len(used) for row in above)
    if titled and count(first)[1] and not (above and '"' in text.split("\n", above[-1].line)[-2]):
        return first, first.last_line
    if not above:
        if start + 1 < len(rows) and _numbers_are_names(text, first, rows[start + 1 :], typed):
            return first, first.last_line
        return None, first.line - 1
    between = [row for row in rows[:start] if row.line > above[-1].line]
    end = max(row.last_line for row in [above[-1], *takewhile(_is_rule, between)])
    return _choose_header(above, len(used)), end


def find_layout(
    text: str, sep: str | None, header: int | None, names: Sequence[str] | None, missing: frozenset[str]
) -> Layout:
    """Return the layout of `text`. `header` is the line of the names, from 1, or 0 where there is none."""
    lines_above = max((header or 0) - 1, 0)
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text):
        sep, lines_above = sep or declared[1], max(lines_above, 1)
    sep = sep or _find_separator(text, lines_above, names)
    rows = _sample(text, sep, lines_above)
    if not rows:
        raise ValueError(
            f"The file has nothing on or below line {header}." if header else "The file is empty."
        )
    if header is None:
        top, lines_above = _find_header(text, rows, missing)
    elif header:
        top, lines_above = rows[0], rows[0].last_line
    else:
        top = None
    sample = [row for row in rows if row.line > lines_above]
    if not sample:
        raise ValueError("The file has a header and no rows of data.")
    width = _width(sample)
    if names is not None:
        used = max(j for row in _body(sample) for j, cell in enumerate(row.cells, 1) if cell)
        if not used <= len(names) <= max(width, used):
            raise ValueError(f"names (--names) has {len(names)} names, and the file has {used} columns.")
        return Layout(sep, list(names), lines_above, sample)
    if top is None:
        raise ValueError(
            f"The file has no header: line {sample[0].line} holds data ({', '.join(sample[0].cells[:3])}). "
            "Name the columns with names (--names a,b), or give the header's line (--header)."
        )
    found = [" ".join(re.sub(r"^Unnamed: \d+$", "", name).split()) for name in top.cells]
    # macOS may store an accent apart from its letter, which no typed formula would match.
    found = [unicodedata.normalize("NFC", name) for name in found]
    # numpy.savetxt writes its header as a comment.
    found[0] = found[0].removeprefix("# ")
    if sep == " " and found[0] == "#" and len(found) > width:
        del found[0]
    # R's write.table leaves out the name of the row names, and quotes them or counts them.
    labels = [row.cells[0] for row in sample]
    if all(len(row.cells) == len(found) + 1 for row in sample) and any(row.cells[-1] for row in sample):
        quoted = text.split("\n", sample[0].line)[sample[0].line - 1].startswith('"')
        if quoted or labels == [str(i + 1) for i in range(len(sample))] or not any(map(is_value, labels)):
            found.insert(0, "")
    return Layout(sep, found, lines_above, sample)
