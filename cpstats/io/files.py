"""The public file reader: finds a file's format from its content, and hands it to the right reader."""

import csv
import io
import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, Literal

import pandas as pd

from cpstats.core.options import Count, check_value, suggestion
from cpstats.exceptions import warn
from cpstats.io.archives import ZIP, reading, unpacked
from cpstats.io.cells import Spelling, is_number
from cpstats.io.decoding import decode, plain_digits
from cpstats.io.delimited import read_delimited
from cpstats.io.layout import Hints
from cpstats.io.sentinels import blank_markers, warn_of_sentinels
from cpstats.io.typed import format_of, read_typed
from cpstats.io.wide import lengthen, names_a_time

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_NAMES_A_DATE = re.compile(r"(?<![a-z])(?:date|datum|fecha|day)(?![a-z])", re.IGNORECASE)
# 1950 to 2050.
_SERIAL_DAYS = (18264, 54789)


def _content(source: Any) -> bytes | str:
    if isinstance(source, str) and source == "-":
        source = getattr(sys.stdin, "buffer", sys.stdin)
    if hasattr(source, "read"):
        content: bytes | str = source.read()
        return content
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"source must be a path, '-' or an open file; got a {type(source).__name__}.")
    if "://" in str(source):
        raise ValueError(f"{source} is an address, and only local files are read. Download it first.")
    return Path(source).expanduser().read_bytes()


def _refuse_options(kind: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise ValueError(f"{name} does not apply to {kind}. Leave it out.")


def _holds_numbers(book: pd.ExcelFile, title: str) -> bool:
    """A sheet that is empty, or only prose, is not a rival to the one with the data."""
    cells = pd.read_excel(book, title, header=None, dtype=object, na_filter=False, nrows=200)
    return any(is_number(str(cell).strip()) for cell in cells.to_numpy().ravel())


def _sheet_as_text(raw: bytes, sheet: str | None) -> str:
    """Return a sheet as CSV, so that titles, notes and numbers typed as text are treated alike."""
    with reading("Excel", "excel"), pd.ExcelFile(io.BytesIO(raw)) as book:
        titles = book.sheet_names
        wanted = [title for title in titles if sheet in (None, title)]
        if len(wanted) > 1:
            wanted = [title for title in wanted if _holds_numbers(book, title)] or wanted
        cells = (
            pd.read_excel(book, wanted[0], header=None, dtype=object, na_filter=False)
            if len(wanted) == 1
            else None
        )
    if sheet is not None and not wanted:
        listed = ", ".join(map(repr, titles))
        raise ValueError(f"The workbook has no sheet {sheet!r}. It has {listed}.{suggestion(sheet, titles)}")
    if len(wanted) > 1:
        listed = ", ".join(map(repr, wanted))
        raise ValueError(f"The workbook has several sheets: {listed}. Choose one with sheet (--sheet).")
    text = io.StringIO()
    if cells is not None:
        csv.writer(text, lineterminator="\n").writerows(cells.to_numpy())
    return plain_digits(text.getvalue())


def _texts(name: str, values: object) -> list[str] | None:
    if values is None:
        return None
    listed = [values] if isinstance(values, str | int | float) else values
    if not isinstance(listed, Iterable):
        raise ValueError(f"{name} must be a list of texts; got {values!r}.")
    return [str(value).strip() for value in listed]


def read_table(
    source: str | os.PathLike[str] | IO[Any],
    *,
    sep: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    header: int | None = None,
    names: Sequence[str] | None = None,
    na_values: Sequence[str | float] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    sheet: str | None = None,
    skip: int | None = None,
    wide: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, Stata, SPSS, SAS or R file, as people save them, into a data frame.

    Every option is found from the file where the file settles it. Where it does not, the ValueError
    names the option to give. Dates become timestamps, and months and quarters periods.

    Parameters
    ----------
    source : path or file
        A local path, "-" for standard input, or an open file. It may be compressed.
    sep : str, optional
        The character between cells; " " means any run of spaces.
    decimal : str, optional
        The decimal mark, "." or ",". The other one may then separate thousands.
    encoding : str, optional
        The text's encoding, such as "cp1250".
    header : int, optional
        The line that holds the names, counted from 1 as in an editor; 0 if there is none.
    names : list of str, optional
        A name for every column, in place of the file's own.
    na_values : list, optional
        What marks a missing value, in place of the usual markers. An empty cell always does.
        A number matches by value.
    dayfirst : bool, optional
        Whether 01/02/2020 is in February.
    date_format : str, optional
        A `strptime` format, for dates in an unusual spelling.
    sheet : str, optional
        The name of a workbook's sheet, of a file in an archive, or of an object in an .RData file.
    skip : int, optional
        How many rows under the header are not data, such as units or widths.
    wide : pair of str, optional
        For a file with a column for each year or other time, two names such as ("year", "gdp").
        Those columns become rows, with the time under the first name and the value under the second.

    Examples
    --------
    >>> import io
    >>> import cpstats as cps
    >>> table = cps.read_table(io.StringIO("month;flow\\nJan 2020;1.120,5\\nFeb 2020;963,25\\n"))
    >>> table
         month     flow
    0  2020-01  1120.50
    1  2020-02   963.25
    """
    layout = {"sep": sep, "header": header, "names": names, "skip": skip, "wide": wide, "sheet": sheet}
    values = {"decimal": decimal, "na_values": na_values, "dayfirst": dayfirst, "date_format": date_format}
    return read_columns(source, {**layout, **values, "encoding": encoding})


def _hints(options: Mapping[str, Any]) -> Hints:
    sep = check_value("sep", "\t" if options["sep"] in ("\\t", "tab") else options["sep"], str | None)
    if sep is not None and (len(sep) != 1 or not sep.isascii() or sep in '"\r\n'):
        raise ValueError(f"sep must be one character, such as ';', or 'tab'; got {sep!r}.")
    header, skip = (check_value(name, options[name], Count | None) for name in ("header", "skip"))
    return Hints(sep, header, _texts("names", options["names"]), skip, options["wide"] is not None)


def _spelling(options: Mapping[str, Any]) -> Spelling:
    markers = _texts("na_values", options["na_values"])
    return Spelling(
        check_value("decimal", options["decimal"], Literal[".", ","] | None),
        check_value("dayfirst", options["dayfirst"], bool | None),
        check_value("date_format", options["date_format"], str | None),
        None if markers is None else frozenset(markers),
    )


def _frame_in(source: Any, options: Mapping[str, Any], hints: Hints, spelling: Spelling) -> pd.DataFrame:
    encoding, sheet = (check_value(name, options[name], str | None) for name in ("encoding", "sheet"))
    content = _content(source)
    if isinstance(content, str):
        _refuse_options("a file that is open as text", encoding=encoding)
        content, encoding = content.encode(), "utf-8"
    raw, sheet = unpacked(content, sheet)
    if kind := format_of(raw):
        _refuse_options(
            kind, **{name: options[name] for name in ("sep", "decimal", "header", "names", "skip")}
        )
        _refuse_options(
            kind, encoding=encoding if kind == "Parquet" else None, sheet=None if kind == "R" else sheet
        )
        return read_typed(raw, kind, spelling, encoding, sheet)
    if raw.startswith((ZIP, _OLD_EXCEL)):
        _refuse_options("Excel", sep=hints.sep, encoding=encoding)
        return read_delimited(_sheet_as_text(raw, sheet), replace(hints, sep=","), spelling)
    _refuse_options("a text file", sheet=sheet)
    text = decode(raw, encoding)
    if hints.sep is None and re.match(r'\s*(?:\{\s*"|\[\s*[\[{]|<[?!]|<html|<table)', text, re.IGNORECASE):
        raise ValueError("The file is JSON, XML or HTML. Save the table as CSV, TSV, Excel or Parquet.")
    return read_delimited(text, hints, spelling)


def _warn_of_serial_days(frame: pd.DataFrame, spelling: Spelling) -> None:
    """A date that lost its format in a spreadsheet is a count of days. Only its name tells it from others."""
    for name in [name for name in frame if _NAMES_A_DATE.search(str(name)) and spelling.uses(name)]:
        days = frame[name].dropna()
        if days.dtype.kind in "iuf" and len(days) and days.between(*_SERIAL_DAYS).all():
            first = float(days.iloc[0])
            warn(
                f"Column {name!r} was read as numbers, though {first:g} may be a spreadsheet's count of "
                f"days for {pd.Timestamp('1899-12-30') + pd.Timedelta(days=first):%Y-%m-%d}. For dates, "
                "format the column as dates and save it again."
            )


def read_columns(
    source: Any, options: Mapping[str, Any], is_used: Callable[[str], bool] | None = None
) -> pd.DataFrame:
    """As `read_table`, with all its options. Only columns that `is_used` accepts can stop it or warn."""
    hints, spelling, wide = _hints(options), _spelling(options), _texts("wide", options["wide"])
    if wide is not None and (len(set(wide)) != 2 or len(wide) != 2 or not all(wide)):
        raise ValueError(
            "wide takes two names, for the times and for the values, such as ('year', 'gdp') "
            f"(--wide year,gdp); got {options['wide']!r}."
        )
    if is_used is not None:
        spelling = replace(
            spelling, is_used=lambda name: is_used(name) or (hints.wide and names_a_time(name))
        )
    frame = blank_markers(_frame_in(source, options, hints, spelling), spelling)
    if wide is not None:
        frame = lengthen(frame, wide[0], wide[1], spelling)
    dtypes = [*frame.dtypes, frame.index.dtype]
    if spelling.date_format is not None and not any(dtype.kind == "M" for dtype in dtypes):
        raise ValueError(f"No column matches date_format {spelling.date_format!r}.")
    warn_of_sentinels(frame, spelling)
    _warn_of_serial_days(frame, spelling)
    return frame
