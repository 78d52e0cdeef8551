"""Finds the separator and the header of delimited text, from its first rows."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import dropwhile, pairwise, takewhile

from cpstats.exceptions import warn
from cpstats.io.cells import is_value
from cpstats.io.comments import could_be_header, may_be_prose, without_comments
from cpstats.io.rows import ONE_COLUMN, Row, is_marked, rows_of, unmarked
from cpstats.io.stacked import one_table, warn_of_restart
from cpstats.io.wide import names_times

_SEPARATORS = ("\t", ";", ",", "|", " ", ONE_COLUMN)
_SAMPLE_ROWS = 200
_SAMPLE_CELLS = 50_000
_FEWEST_SAMPLE_ROWS = 30
_COLUMNS_EXAMINED = 40
_MOST_COMMENTS = 2000
_MOST_HEADER_ROWS = 10
_RULE = re.compile(r"\(.*\)|\[.*\]|[-=_+: ]*")
_UNIT = re.compile(r"[^ ]*[/%°µ²³^€$£][^ ]*|[a-zA-Z]{0,2}[23]?|[yY]{4}.*")
# Only words that are seldom a column's name.
_UNIT_WORDS = frozenset(
    ["ppm", "ppb", "degc", "degf", "deg c", "celsius", "hpa", "kpa", "mbar", "kwh", "mwh", "cfs", "utc"]
)
# As in the US Geological Survey's files (5s, 14n), or R's printed tables (<dbl>).
_WIDTH = re.compile(r"\d+[sdn]|<[a-z]+>", re.IGNORECASE)


@dataclass(frozen=True)
class Hints:
    """What the user says of the layout, as in `read_table`; None leaves it to the file."""

    sep: str | None = None
    header: int | None = None
    names: Sequence[str] | None = None
    skip: int | None = None
    wide: bool = False


@dataclass(frozen=True)
class Layout:
    """`text` ends with the table, and each comment in it is a bare #. The data follow `lines_above` lines.

    `names` has "" for a column without one.
    """

    text: str
    sep: str
    names: list[str]
    lines_above: int
    sample: list[Row]


def _sample(text: str, sep: str, lines_above: int) -> list[Row]:
    """Return the first rows. Comments above them, of which there may be hundreds, do not count."""
    rows: list[Row] = []
    cells = counted = 0
    for row in rows_of(text, sep, lines_above):
        rows.append(row)
        if counted or not is_marked(row, sep) or len(rows) > _MOST_COMMENTS:
            cells, counted = cells + len(row.cells), counted + 1
        if counted == _SAMPLE_ROWS or (cells > _SAMPLE_CELLS and counted >= _FEWEST_SAMPLE_ROWS):
            break
    return rows


def _body(rows: list[Row]) -> list[Row]:
    """Return rows that are surely data: the later ones, as comments, a title and a header come first."""

    def hashed(row: Row) -> bool:
        return is_marked(row, ONE_COLUMN)

    rows = list(dropwhile(hashed, rows)) or rows
    later = rows[len(rows) // 2 :]
    plain = [row for row in later if not hashed(row)]
    return plain if any(row.has_values for row in plain) else later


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
    if best == ONE_COLUMN and " " in samples and _share_of_values(samples[" "]) >= max(merit(best)[1], 0.75):
        best = " "
    # 11,2 and 1 120 are one number or two: the number of names decides.
    whole = samples.get(ONE_COLUMN)
    if best in (",", " ") and whole and _share_of_values(whole) > 0.5:
        first = next(i for i, row in enumerate(whole) if is_value(row.cells[0]))
        above = whole[first - 1]
        above = unmarked(above, ONE_COLUMN) if is_marked(above, ONE_COLUMN) else above
        if len(names) == 1 if names else first > 0 and len(_split(above, best)) < _width(samples[best]):
            return ONE_COLUMN
    return best


def _split(row: Row, sep: str) -> list[str]:
    return row.cells[0].split(None if sep == " " else sep)


def _numbers_are_names(text: str, row: Row, below: list[Row], typed: list[int]) -> bool:
    """Say whether a first row that is mostly numbers is a header, as with wavelengths or years."""
    lines = text.split("\n", below[0].line)
    if lines[row.line - 1].count('"') >= 2 * len(typed) > lines[below[0].line - 1].count('"'):
        return True
    if len(row.cells) < 2 or len(set(row.cells)) < len(row.cells):
        return False
    timed = names_times(row.cells) and not is_value(row.cells[0])
    timed = timed and not any(names_times(other.cells) for other in below)
    whole = [j for j in typed if j < len(row.cells) and row.cells[j].isdecimal()]
    fractional = [
        j for j in whole if not any(r.cells[j].lstrip("-").isdigit() for r in below if j < len(r.cells))
    ]
    counting = len(whole) >= 3 and all(int(row.cells[b]) - int(row.cells[a]) == 1 for a, b in pairwise(whole))
    if timed or len(fractional) == len(typed) or (counting and whole == typed):
        warn(f"The numbers on line {row.line} were taken as names. If they are data, give names (--names).")
        return True
    return False


def _is_rule(row: Row) -> bool:
    """Say whether a row only underlines the names, or gives their units in brackets."""
    return all(map(_RULE.fullmatch, row.cells)) and set(row.cells) != {"-"}


def _gives_units(row: Row) -> bool:
    """Say whether a row holds units, or the widths and types of the columns."""
    cells = [cell for cell in row.cells if cell]
    if all(map(_WIDTH.fullmatch, cells)):
        return True
    named = [cell.lower() in _UNIT_WORDS for cell in cells]
    likely = all(known or _UNIT.fullmatch(cell) for cell, known in zip(cells, named, strict=True))
    return likely and (any(named) or not all(cell.isalnum() for cell in row.cells))


def _repeats(row: Row) -> bool:
    return len(set(row.cells) - {""}) < row.filled


def _choose_header(rows: list[Row], width: int) -> Row:
    """Of the rows above the data that could be names, take the last that does not only describe them."""
    rows = [row for row in rows if not _is_rule(row)] or rows
    block = rows[-1:]
    for row in reversed(rows[:-1]):
        if row.last_line + 1 < block[0].line or row.filled < max(min(2, width), block[0].filled):
            break
        block.insert(0, row)
    # What follows a row of units describes the columns further.
    upper = block[:1] + list(takewhile(lambda row: not _gives_units(row), block[1:]))
    named = [row for row in upper if not _gives_units(row) and not _repeats(row)]
    header = named[-1] if named else block[-1]
    if len(block) > 1:
        last = block[-1]
        other = block[-2] if header is last else last
        role = "a title" if header is last else "units" if _gives_units(last) else "a description of it"
        warn(
            f"Line {header.line} was taken as the header, and line {other.line} as {role}. If that is "
            "wrong, give the header's line in header (--header)."
        )
    return header


class _Columns:
    """What the rows that are surely data show: which columns are in use, and which hold values."""

    def __init__(self, rows: list[Row], missing: frozenset[str]) -> None:
        self.width, self.missing, body = _width(rows), missing, _body(rows)
        self.cells = [[row.cells[j] for row in body if j < len(row.cells)] for j in range(self.width)]
        self.used = [j for j, cells in enumerate(self.cells) if any(cells)]
        present = {j: [c for c in self.cells[j] if c not in missing] for j in self.used[:_COLUMNS_EXAMINED]}
        self.typed = [j for j, cells in present.items() if sum(map(is_value, cells)) > len(cells) / 2]

    def could_be_names(self, row: Row) -> bool:
        filled = list(filter(None, map(row.cell, self.typed)))
        only_gaps = bool(filled) and self.missing.issuperset(filled)
        return row.filled >= min(len(self.used) - 1, len(self.used) // 2 + 1) and not only_gaps

    def count(self, row: Row) -> tuple[int, int]:
        """Return how many values, and how many words, a row has where the data have values."""
        cells = [cell for cell in map(row.cell, self.typed) if cell not in self.missing]
        values = sum(map(is_value, cells))
        return values, len(cells) - values

    def is_data(self, row: Row) -> bool:
        values, words = self.count(row)
        return values > words or (values == words > 0 and is_value(row.cell(self.typed[0])))

    def recurs(self, row: Row) -> bool:
        """Say whether a row has a word that the data have too, such as a group's name."""
        return any(
            row.cell(j) not in self.missing and row.cell(j) in self.cells[j]
            for j in self.used[:_COLUMNS_EXAMINED]
        )

    def describes(self, row: Row) -> bool:
        """Say whether a row under the header gives units, widths or the like, and so is not data."""
        values, words = self.count(row)
        if _is_rule(row) or values or not words or self.recurs(row):
            return _is_rule(row) and not row.has_values
        # One word in the only column of numbers may be a remark on a missing value.
        return words > 1 or 0 in self.typed or not row.cells[0] or _gives_units(Row(row.cells[1:], 0, 0))


def _find_header(text: str, sep: str, rows: list[Row], columns: _Columns) -> tuple[Row | None, int]:
    """Return the row of names, or None where there is none, and the number of lines above the data."""
    plain = [row for row in rows if not is_marked(row, sep)]
    data = (row for row in plain if columns.is_data(row) and columns.could_be_names(row))
    first = next(data, None) or next(filter(columns.is_data, rows[1:]), None)
    if first is None:
        fit = (row for row in rows if not is_marked(row, sep) or could_be_header(row, sep, columns.width))
        header = next(filter(columns.could_be_names, fit), rows[0])
        return header, header.last_line
    start, width = rows.index(first), len(columns.used)
    above = [row for row in plain if row.line < first.line and columns.could_be_names(row)]
    # A first row of data may be words alone, like a header, where its numbers are blank or remarks.
    while above and (
        (columns.count(above[-1]) == (0, 0) and above[-1].filled < max(row.filled for row in above))
        or (len(above) > 1 and columns.recurs(above[-1]) and above[-2].filled >= above[-1].filled)
    ):
        above.pop()
    if all(_is_rule(row) or _gives_units(row) for row in above):
        comments = [row for row in rows[:start] if is_marked(row, sep) and not columns.is_data(row)]
        named = [
            row for row in comments if could_be_header(row, sep, width) and not _is_rule(unmarked(row, sep))
        ]
        above = named + above
    # A title has one cell, and so has the header that R writes above row names and one column.
    titled = all(row.filled == 1 < width for row in above)
    if titled and columns.count(first)[1] and not (above and '"' in text.split("\n", above[-1].line)[-2]):
        return first, first.last_line
    if not above or (titled and names_times(first.cells) and not is_value(first.cells[0])):
        if start + 1 < len(rows) and _numbers_are_names(text, first, rows[start + 1 :], columns.typed):
            return first, first.last_line
        # Rows of data may start with # too.
        marked = takewhile(lambda row: is_marked(row, sep) and columns.is_data(row), rows[:start][::-1])
        return None, min(row.line for row in [first, *marked]) - 1
    bare = {row.line: unmarked(row, sep) if is_marked(row, sep) else row for row in above}
    line = _choose_header(list(bare.values()), width).line
    return next(row for row in above if row.line == line), above[-1].last_line


def _names_the_index(row: Row) -> bool:
    """Under several rows of names, pandas gives the index's name a row of its own."""
    return row.filled == 1 < len(row.cells) and bool(row.cells[0])


def _under_header(top: Row, rows: list[Row], sep: str, columns: _Columns, skip: int | None) -> list[Row]:
    """Return those of the rows below the header that come before the data."""
    if skip is not None:
        return rows[:skip]
    found: list[Row] = []
    for row in rows[:-1][:_MOST_HEADER_ROWS]:
        if not is_marked(row, sep):
            # Straight under the names, a lone word may be a first row whose numbers are blank.
            lone = _names_the_index(row) and row.line == top.last_line + 1
            if lone or not columns.describes(row):
                break
            found.append(row)
    if odd := [row for row in found if not _is_rule(row) and not _names_the_index(row)]:
        lines = " and ".join(str(row.line) for row in odd)
        warn(
            f"Left out line{'s' * (len(odd) > 1)} {lines}, under the header, as units or the like: "
            f"{', '.join(odd[0].cells)[:50]!r}. If that is data, give skip=0 (--skip 0)."
        )
    return found


def _names_in(top: Row, sep: str, width: int) -> list[str]:
    # numpy.savetxt writes its header as a comment. But "#" and "# of cases" are names.
    if is_marked(top, sep):
        bare = unmarked(top, sep).cells
        is_name = len(top.cells) == width if sep == " " and len(bare) < len(top.cells) else not bare[0]
        if not (is_name or bare[0].startswith("of ") or bare[0] in bare[1:]):
            top = top._replace(cells=bare)
    found = [" ".join(re.sub(r"^Unnamed: \d+$", "", name).split()) for name in top.cells]
    # macOS may store an accent apart from its letter, which no typed formula would match.
    return [unicodedata.normalize("NFC", name) for name in found]


def _has_row_names(text: str, sample: list[Row], count: int) -> bool:
    """R's write.table leaves out the name of the row names, and quotes them or counts them."""
    if not all(len(row.cells) == count + 1 for row in sample) or not any(row.cells[-1] for row in sample):
        return False
    labels = [row.cells[0] for row in sample]
    quoted = text.split("\n", sample[0].line)[sample[0].line - 1].startswith('"')
    return quoted or labels == [str(i + 1) for i in range(len(sample))] or not any(map(is_value, labels))


def _header_and_end(
    text: str, sep: str, rows: list[Row], hints: Hints, missing: frozenset[str]
) -> tuple[Row | None, int]:
    """Return the header, as given or as found, and the last line that is known not to be data."""
    if hints.header is not None:
        return (rows[0], rows[0].last_line) if hints.header else (None, rows[0].line - 1)
    if hints.wide and (top := next((row for row in rows if names_times(row.cells, 2)), None)):
        return top, top.last_line
    top, end = _find_header(text, sep, rows, _Columns(rows, missing))
    if (
        top is not None
        and hints.names is None
        and may_be_prose(top, sep, text.split("\n", top.line)[top.line - 1])
    ):
        warn(
            f"Line {top.line} was taken as the header: {' '.join(top.cells)[:50]!r}. If it is only a remark, "
            f"name the columns with names (--names a,b). If it is the header, header={top.line} says so."
        )
    return top, end if top is None or hints.skip is None else top.last_line


def find_layout(text: str, hints: Hints, missing: frozenset[str]) -> Layout:
    """Return the layout of the one table in `text` that is to be read."""
    sep, header, names = hints.sep, hints.header, hints.names
    lines_above = max((header or 0) - 1, 0)
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text):
        sep, lines_above = sep or declared[1], max(lines_above, 1)
    sep = sep or _find_separator(text, lines_above, names)
    text, lines_above = one_table(text, sep, lines_above, header is not None, missing)
    rows = _sample(text, sep, lines_above)
    if not rows:
        raise ValueError(
            f"The file has nothing on or below line {header}." if header else "The file is empty."
        )
    top, lines_above = _header_and_end(text, sep, rows, hints, missing)
    sample = [row for row in rows if row.line > lines_above]
    if top is None and hints.skip:
        raise ValueError("skip counts rows under a header, and there is none. Give its line in header.")
    index_name = ""
    if top is not None and sample:
        under = _under_header(top, sample, sep, _Columns(sample, missing), hints.skip)
        lines_above = max([lines_above] + [row.last_line for row in under])
        sample = [row for row in sample if row.line > lines_above]
        if under and hints.skip is None and _names_the_index(under[-1]):
            index_name = under[-1].cells[0]
    if not sample:
        raise ValueError("The file has a header and no rows of data.")
    warn_of_restart(text, sep, lines_above)
    columns = _Columns(sample, missing)
    text = without_comments(text, sep, lines_above, sample, columns.typed, columns.used[-1] + 1, missing)
    sample = [row for row in _sample(text, sep, lines_above) if row.cells != ["#"]] or sample
    if names is not None:
        used = max(j for row in _body(sample) for j, cell in enumerate(row.cells, 1) if cell)
        if not used <= len(names) <= max(columns.width, used):
            raise ValueError(f"names (--names) has {len(names)} names, and the file has {used} columns.")
        return Layout(text, sep, list(names), lines_above, sample)
    if top is None:
        raise ValueError(
            f"The file has no header: line {sample[0].line} holds data ({', '.join(sample[0].cells[:3])}). "
            "Name the columns with names (--names a,b), or give the header's line (--header)."
        )
    found = _names_in(top, sep, columns.width)
    found[0] = index_name or found[0]
    return Layout(text, sep, [""] * _has_row_names(text, sample, len(found)) + found, lines_above, sample)
