"""The public file reader: finds a file's format from its content, and hands it to the right reader."""

import contextlib
import csv
import importlib
import io
import os
import re
import sys
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, Literal

import pandas as pd

from cpstats.core.options import Count, check_value, suggestion
from cpstats.io.cells import Spelling, is_number, times_in
from cpstats.io.decoding import decode
from cpstats.io.delimited import read_delimited

_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh91AY": "bz2", b"\xfd7zXZ": "lzma"}
_ZIP, _OLD_EXCEL, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"


@contextlib.contextmanager
def _reading(kind: str, extra: str = "") -> Iterator[None]:
    """Turn the many errors of a damaged file, and a missing reader, into one ValueError."""
    try:
        yield
    except ImportError as error:
        raise ValueError(f"Reading {kind} needs an extra package: pip install 'cpstats[{extra}]'.") from error
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(f"The file looks like {kind}, but is damaged or locked: {error}") from error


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


def _unpacked(raw: bytes) -> bytes:
    for magic, module in _COMPRESSIONS.items():
        if raw.startswith(magic):
            with _reading(module):
                return bytes(importlib.import_module(module).decompress(raw))
    if raw.startswith(_ZIP):
        with _reading("Excel or zip"), zipfile.ZipFile(io.BytesIO(raw)) as archive:
            members = [
                name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name
            ]
            if len(members) == 1:
                return archive.read(members[0])
        if "xl/workbook.xml" not in members:
            raise ValueError(
                f"The file is an archive of {len(members)} files, and not an .xlsx workbook. "
                "Unpack it, or save the table as CSV or .xlsx."
            )
    return raw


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
    with _reading("Excel", "excel"), pd.ExcelFile(io.BytesIO(raw)) as book:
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
    return text.getvalue()


def _read_parquet(raw: bytes, spelling: Spelling) -> pd.DataFrame:
    with _reading("Parquet", "parquet"):
        frame = pd.read_parquet(io.BytesIO(raw))
    if named := [name for name in frame.index.names if name is not None and name not in frame]:
        frame = frame.reset_index(named)
    for name in [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]:
        holds = pd.api.types.infer_dtype(frame[name])
        if holds == "date":
            frame[name] = pd.to_datetime(frame[name])
        elif holds == "decimal":
            frame[name] = frame[name].astype(float)
        # Parquet declares its types and its gaps, so its text stays text unless it spells dates.
        elif holds == "string" and (times := times_in(frame[name], spelling)) is not None:
            frame[name] = times.array
    return frame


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
    na_values: Sequence[str] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel or Parquet file, as people save them, into a data frame.

    Every option is found from the file where the file settles it. Where it does not, the ValueError
    names the option to give. Dates become timestamps, and months and quarters periods.

    Parameters
    ----------
    source : a local path, "-" for standard input, or an open file. It may be compressed.
    sep : the character between cells; " " means any run of spaces.
    decimal : the decimal mark, "." or ",". The other one may then separate thousands.
    encoding : the text's encoding, such as "cp1250".
    header : the line that holds the names, counted from 1 as in an editor; 0 if there is none.
    names : a name for every column, in place of the file's own.
    na_values : what marks a missing value, in place of the usual markers. An empty cell always does.
    dayfirst : whether 01/02/2020 is in February.
    date_format : a `strptime` format, for dates in an unusual spelling.
    sheet : the name of a workbook's sheet.
    """
    sep = check_value("sep", "\t" if sep in ("\\t", "tab") else sep, str | None)
    if sep is not None and (len(sep) != 1 or not sep.isascii() or sep in '"\r\n'):
        raise ValueError(f"sep must be one character, such as ';', or 'tab'; got {sep!r}.")
    header, columns = check_value("header", header, Count | None), _texts("names", names)
    encoding, sheet = check_value("encoding", encoding, str | None), check_value("sheet", sheet, str | None)
    markers = _texts("na_values", na_values)
    spelling = Spelling(
        check_value("decimal", decimal, Literal[".", ","] | None),
        check_value("dayfirst", dayfirst, bool | None),
        check_value("date_format", date_format, str | None),
        None if markers is None else frozenset(markers),
    )

    content = _content(source)
    if isinstance(content, str):
        _refuse_options("a file that is open as text", encoding=encoding)
        content, encoding = content.encode(), "utf-8"
    raw = _unpacked(content)
    if raw.startswith(_PARQUET) and b"\0" in raw:
        given = {"sep": sep, "decimal": decimal, "encoding": encoding, "header": header, "names": names}
        _refuse_options("Parquet", **given, na_values=na_values, sheet=sheet)
        frame = _read_parquet(raw, spelling)
    elif raw.startswith((_ZIP, _OLD_EXCEL)):
        _refuse_options("Excel", sep=sep, encoding=encoding)
        frame = read_delimited(_sheet_as_text(raw, sheet), ",", header, columns, spelling)
    else:
        _refuse_options("a text file", sheet=sheet)
        text = decode(raw, encoding)
        if sep is None and re.match(r'\s*(?:\{\s*"|\[\s*[\[{]|<[?!]|<html|<table)', text, re.IGNORECASE):
            raise ValueError("The file is JSON, XML or HTML. Save the table as CSV, TSV, Excel or Parquet.")
        frame = read_delimited(text, sep, header, columns, spelling)
    dtypes = [*frame.dtypes, frame.index.dtype]
    if date_format is not None and not any(dtype.kind == "M" for dtype in dtypes):
        raise ValueError(f"No column matches date_format {date_format!r}.")
    return frame
