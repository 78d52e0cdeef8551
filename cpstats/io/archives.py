"""Unpacks compressed files and archives, known by their first bytes."""

import contextlib
import importlib
import io
import re
import tarfile
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath

from cpstats.core.options import suggestion

ZIP = b"PK\x03\x04"
_COMPRESSIONS = {
    "gzip": re.compile(rb"\x1f\x8b"),
    # The digit is the level. Then comes a block, or the end of an empty stream.
    "bz2": re.compile(rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)"),
    "lzma": re.compile(rb"\xfd7zXZ\0|\x5d\0\0"),
}
_UNREAD = {b"\x28\xb5\x2f\xfd": "zstd", b"7z\xbc\xaf": "7-Zip", b"Rar!\x1a": "RAR"}
_MOST_LAYERS = 4


@contextlib.contextmanager
def reading(kind: str, extra: str = "") -> Iterator[None]:
    """Turn the many errors of a damaged file, and a missing reader, into one ValueError."""
    try:
        yield
    except ImportError as error:
        raise ValueError(f"Reading {kind} needs an extra package: pip install 'cpstats[{extra}]'.") from error
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(f"The file looks like {kind}, but is damaged or locked: {error}") from error


def choose(names: Sequence[str], sheet: str | None, holder: str) -> str:
    """Return the name that `sheet` picks from a file's parts, or the only one."""
    if sheet in names or (sheet is None and len(names) == 1):
        return sheet or names[0]
    listed = ", ".join(map(repr, names[:12])) or "no table"
    if sheet is None:
        raise ValueError(f"{holder} holds {listed}." + " Choose one with sheet (--sheet)." * bool(names))
    raise ValueError(f"{holder} has no {sheet!r}. It holds {listed}.{suggestion(sheet, names)}")


def _member(names: Sequence[str], sheet: str | None) -> tuple[str, str | None]:
    """Return the file to read, and `sheet` if it is still to be used on that file."""
    files = [n for n in names if not n.endswith("/") and not re.search(r"(?:^|/)(?:__MACOSX|\.[^/])", n)]
    # The World Bank packs two files of notes with each table.
    tables = [name for name in files if not PurePosixPath(name).name.startswith("Metadata_")] or files
    if len(tables) == 1 and sheet not in files:
        return tables[0], sheet
    return choose(files, sheet, "The archive"), None


def unpacked(raw: bytes, sheet: str | None) -> tuple[bytes, str | None]:
    """Return the file inside all of its wrappings, and `sheet` unless it has named that file."""
    for _ in range(_MOST_LAYERS):
        if module := next((name for name, magic in _COMPRESSIONS.items() if magic.match(raw)), None):
            with reading(module):
                raw = bytes(importlib.import_module(module).decompress(raw))
        elif raw.startswith(ZIP):
            with reading("Excel or zip"):
                archive = zipfile.ZipFile(io.BytesIO(raw))
            if "xl/workbook.xml" in (names := archive.namelist()):
                break
            if {"mimetype", "[Content_Types].xml"}.intersection(names):
                raise ValueError(
                    "The file is a document, but not an .xlsx workbook. Save it as CSV or .xlsx."
                )
            name, sheet = _member(names, sheet)
            with reading("zip"):
                raw = archive.read(name)
        elif raw[257:263] in (b"ustar\0", b"ustar ") and b"\0" in raw[:257]:
            with reading("tar"), tarfile.open(fileobj=io.BytesIO(raw)) as tape:
                files = {m.name: f.read() for m in tape if m.isfile() and (f := tape.extractfile(m))}
            name, sheet = _member(list(files), sheet)
            raw = files[name]
    for magic, kind in _UNREAD.items():
        if raw.startswith(magic):
            raise ValueError(f"The file is compressed with {kind}. Unpack it first.")
    return raw, sheet
