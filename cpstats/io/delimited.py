"""Reads delimited text into a frame, leaving out what is not data."""

import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cpstats.exceptions import warn
from cpstats.io.cells import (
    Spelling,
    are_packed_times,
    is_number,
    is_value,
    marks_of,
    may_be_codes,
    type_columns,
)
from cpstats.io.layout import Hints, Layout, find_layout
from cpstats.io.rows import rows_of

_TOTAL = re.compile(r"(?:grand |sub-?)?(?:totals?|totale|totaal|sum|summe|gesamt|mean|average):?", re.I)
_STATISTIC = re.compile(
    r"(?:s\.?d\.?|std|st\.? ?dev|variance|median|min|max|minimum|maximum|count|n):?", re.I
)
# A header's names are stripped, so none can equal this one.
_ROW_NAMES = " row names "
_FOOT_ROWS = 30


def _longest_row(layout: Layout) -> int:
    """Return the most cells in a row. Refuse values beyond the last name, and warn of short rows."""
    width = max(j for j, name in enumerate(layout.names, 1) if name or j == 1)
    short: list[int] = []
    wordy: list[int] = []
    longest = 0
    for row in rows_of(layout.text, layout.sep, layout.lines_above):
        if row.cells == ["#"]:
            continue
        longest = max(longest, len(row.cells))
        if any(row.cells[len(layout.names) :]):
            raise ValueError(
                f"Line {row.line} has {len(row.cells)} cells, and the header has {len(layout.names)}. Put "
                "quotation marks around a value that holds the separator, or give sep (--sep) or the "
                "header's line in header (--header)."
            )
        # Short rows of words are notes if they are at the foot, and else part the table.
        if len(row.cells) < width:
            wordy.append(row.line)
        if wordy and row.has_values:
            short += wordy
            wordy.clear()
    if short:
        others = f", as have {len(short) - 1} more" if len(short) > 1 else ""
        warn(
            f"Line {short[0]} has fewer cells than the header{others}. The last columns were read as missing."
        )
    return longest


def _plain_numbers(layout: Layout, spelling: Spelling, body: str) -> tuple[list[int], str, set[str]]:
    """Return the columns that pandas may parse, their decimal mark, and the marks that the sample proves.

    pandas is many times faster than reading text, but it cannot doubt a number such as 1.234.
    """
    numeric = []
    proofs: Counter[str] = Counter()
    for j in range(len(layout.names)):
        cells = {row.cells[j] for row in layout.sample if j < len(row.cells)} - spelling.missing
        if cells and all(map(is_number, cells)) and not are_packed_times(cells) and not may_be_codes(cells):
            numeric.append(j)
            marks = {".", ","}.intersection(*map(marks_of, cells))
            proofs.update(marks if len(marks) == 1 else ())
    usual = "." if layout.sep == "," else None
    mark = spelling.decimal or (proofs.most_common(1)[0][0] if proofs else usual)
    if spelling.date_format or (mark is None and "." in body) or mark == layout.sep:
        numeric = []
    return numeric, mark if mark and numeric else ".", set(proofs)


def _body_of(layout: Layout) -> str:
    """Return the text below the header, without its empty rows and comments."""
    body = "\n" + layout.text.split("\n", layout.lines_above)[-1].rstrip("\n")
    sep = re.escape(layout.sep)
    if len(layout.names) > 1:
        body = re.sub(rf'\n(?:[ \t\xa0{sep}]|"")*(?=\n|\Z)', "", body)
    elif re.search(r"\n[ \t]*\n", body.strip()):
        warn("The empty lines in this file of one column were skipped. If they are missing values, write NA.")
    return re.sub(r"\n#(?=\n|\Z)", "", body)


def _parse(layout: Layout, spelling: Spelling) -> tuple[pd.DataFrame, set[str]]:
    body = _body_of(layout)
    numeric, mark, proven = _plain_numbers(layout, spelling, body)
    columns = range(len(layout.names))

    def read(**options: object) -> pd.DataFrame:
        return pd.read_csv(
            io.BytesIO(body.encode()),
            sep=r"\s+" if layout.sep == " " else layout.sep,
            header=None,
            skipinitialspace=True,
            decimal=mark,
            dtype=dict.fromkeys(set(columns).difference(numeric), object),
            keep_default_na=False,
            na_values=dict.fromkeys(numeric, tuple(spelling.missing)),
            low_memory=False,
            **options,
        )

    try:
        frame = read()
        even = frame.shape[1] == len(columns)
    except (pd.errors.ParserError, pd.errors.EmptyDataError):
        even = False
    # pandas pads a short row in silence, which leaves a gap in the last column.
    if not even or frame.iloc[:, -1].isna().any() or (frame.iloc[:, -1] == "").any():
        longest = _longest_row(layout)
    if not even:
        try:
            frame = read(names=range(max(len(columns), longest)), index_col=False).iloc[:, : len(columns)]
        except pd.errors.ParserError as error:
            last = max(row.line for row in rows_of(layout.text, layout.sep, layout.lines_above))
            cause = (
                f"Line {last} opens a quotation mark that is never closed." if "EOF" in str(error) else error
            )
            raise ValueError(str(cause)) from None
    return frame, proven


def _filled(frame: pd.DataFrame, i: int) -> dict[int, str]:
    cells = ((j, str(cell).strip()) for j, cell in enumerate(frame.iloc[i]) if not pd.isna(cell))
    return {j: cell for j, cell in cells if cell}


def _is_note(frame: pd.DataFrame, i: int, missing: frozenset[str]) -> bool:
    """Say whether row `i`, with no data below it, is a note or a total."""
    cells = _filled(frame, i)
    j, label = next(iter(cells.items()), (0, ""))
    if is_value(label) or label in missing or frame[j].dtype.kind != "O":
        return False
    # A group's name comes back, even if the group is called Total.
    if (frame[j].iloc[:i] == frame[j].iloc[i]).any():
        return False
    if _TOTAL.fullmatch(label) or (_STATISTIC.fullmatch(label) and is_value(str(frame[j].iloc[0]).strip())):
        return True
    holds_data = any(is_value(cell) or cell in missing for cell in cells.values())
    return not holds_data and (frame.shape[1] > 1 or " " in label)


def _drop_foot(frame: pd.DataFrame, layout: Layout, missing: frozenset[str]) -> pd.DataFrame:
    """Leave out the notes and totals under a table of numbers."""
    if not any(is_value(cell) for row in layout.sample for cell in row.cells):
        return frame
    stop = len(frame)
    while stop > max(1, len(frame) - _FOOT_ROWS) and _is_note(frame, stop - 1, missing):
        stop -= 1
    if stop == len(frame):
        return frame
    first = " ".join(_filled(frame, stop).values())
    count = "1 row" if stop == len(frame) - 1 else f"{len(frame) - stop} rows"
    warn(f"Left out {count} of notes or totals at the foot of the table: {first[:60]!r}.")
    # The gaps beside a note made pandas read whole numbers as floats.
    table = frame.iloc[:stop]
    floats = table.select_dtypes(float)
    whole = ((floats % 1 == 0) & (floats.abs() < 2**53)).all()
    return table.astype(dict.fromkeys(floats.columns[whole], np.int64))


def _drop_repeated_headers(frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Files joined end to end keep a header at each seam."""
    if not all(frame[j].dtype.kind == "O" for j, name in enumerate(names) if name):
        return frame
    rows = frame
    for j, name in enumerate(names):
        if name and len(rows):
            rows = rows[rows[j].str.strip() == name]
    return frame.drop(rows.index)


def _name_columns(frame: pd.DataFrame, names: Sequence[str], spelling: Spelling) -> pd.DataFrame:
    """Name the columns, and leave out those with neither a name nor a value."""
    kept = {
        j: name or f"column {j + 1}"
        for j, name in enumerate(names)
        if name or (frame[j].notna() & (frame[j].astype(str).str.strip() != "")).any()
    }
    first = min(kept)
    if not names[first] and len(kept) > 1:
        kept[first] = _ROW_NAMES
    counts = Counter(kept.values())
    kept = {
        j: name if counts[name] == 1 or spelling.uses(name) else f"column {j + 1}" for j, name in kept.items()
    }
    name, count = Counter(kept.values()).most_common(1)[0]
    if count > 1:
        places = " and ".join(str(j + 1) for j in kept if kept[j] == name)
        raise ValueError(
            f"Columns {places} are {'both' if count == 2 else 'all'} called {name!r}. Rename them in the "
            "file, or give every column's name in names (--names a,b,c)."
        )
    return frame[list(kept)].set_axis(list(kept.values()), axis=1).reset_index(drop=True)


def _index_by_row_names(frame: pd.DataFrame) -> pd.DataFrame:
    labels = frame.pop(_ROW_NAMES)
    counts_rows = labels.dtype.kind == "i" and labels.iloc[0] in (0, 1) and (np.diff(labels) == 1).all()
    return frame if counts_rows else frame.set_axis(pd.Index(labels).rename(None))


def read_delimited(text: str, hints: Hints, spelling: Spelling) -> pd.DataFrame:
    """Return the table in `text`."""
    layout = find_layout(text, hints, spelling.missing)
    frame, proven = _parse(layout, spelling)
    frame = _drop_foot(_drop_repeated_headers(frame, layout.names), layout, spelling.missing)
    if frame.empty:
        raise ValueError("The file has a header and no rows of data.")
    frame = _name_columns(frame, layout.names, spelling)
    texts = [frame[name] for name, dtype in frame.dtypes.items() if dtype.kind == "O"]
    if (is_used := spelling.is_used) is not None:
        spelling = replace(spelling, is_used=lambda name: name == _ROW_NAMES or is_used(name))
    typed = type_columns(texts, spelling, proven, "." if layout.sep == "," else None)
    if typed:
        columns = {name: typed.get(name, values) for name, values in frame.items()}
        frame = pd.DataFrame(columns)
    return _index_by_row_names(frame) if _ROW_NAMES in frame else frame.copy()
