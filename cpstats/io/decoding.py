"""Turns the bytes of a text file into text."""

import codecs
import re
import unicodedata
from itertools import islice, pairwise

from cpstats.exceptions import warn

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WESTERN_CODE_PAGES = ("cp1252", "cp850", "mac_roman")
_WESTERN_LETTERS = "àáâãäåæçèéêëìíîïñòóôõöøùúûüœß"
_WORD = re.compile(rb"[A-Za-z\x80-\xff]*[\x80-\xff][A-Za-z\x80-\xff]*")
_SYMBOLS = re.compile(r"[°²³€–—«»’“”±×·\xa0]|^[£¥§©®‰µº]|[ºª®™]$")
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19]")
_WIDE = re.compile("[－＋]?[０-９][０-９．－／：]*")
_SAMPLE_LINES = 2000


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside each digit.
    even, odd = raw[0:4000:2], raw[1:4000:2]
    for encoding, zeros, other in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if zeros.count(0) > len(zeros) / 2 and other.count(0) < len(other) / 10:
            return encoding
    return None


def _looks_western(word: str) -> bool:
    letters = _SYMBOLS.sub("", word)
    accented = [letter for letter in letters.lower() if not letter.isascii()]
    capital_inside = any(a.islower() and b.isupper() and not b.isascii() for a, b in pairwise(letters))
    return (
        set(accented) <= set(_WESTERN_LETTERS)
        and len(accented) <= len(letters) / 2 + 1
        and not capital_inside
    )


def _refuse_mixture(raw: bytes, lines: list[bytes]) -> None:
    """A file that is UTF-8 but for a few bytes would be garbled by any code page."""
    broken = [line for line in lines if "\ufffd" in line.decode(errors="replace")]
    if 0 < len(broken) <= len(lines) / 2:
        line = raw.count(b"\n", 0, raw.index(broken[0])) + 1
        raise ValueError(
            f"The file is UTF-8, but line {line} is not: {broken[0].decode(errors='replace')[:60]!r}. "
            "Repair that line, or give the true encoding (--encoding)."
        )


def _legacy_encoding(raw: bytes) -> str:
    """Guess the code page, and say so: no test can tell them all apart on a word or two."""
    lines = list(islice((line for line in raw.splitlines() if not line.isascii()), _SAMPLE_LINES))
    _refuse_mixture(raw, lines)
    words = list(dict.fromkeys(_WORD.findall(b"\n".join(lines))))
    # A statistical detector needs more text than a table's few accented names give it.
    for encoding in _WESTERN_CODE_PAGES:
        if all(_looks_western(word.decode(encoding, errors="replace")) for word in words):
            break
    else:
        import charset_normalizer

        best = charset_normalizer.from_bytes(
            b"\n".join(lines), cp_exclusion=["utf_16_le", "utf_16_be"]
        ).best()
        encoding = "cp1252" if best is None else best.encoding
    example = words[0].decode(encoding, errors="replace")
    warn(
        f"The file is not UTF-8. It was read as {encoding}, which gives {example!r}; "
        "if that is wrong, give encoding (--encoding)."
    )
    return encoding


def _is_binary(start: bytes) -> bool:
    """One stray NUL is damage to a text, and is reported with its line."""
    zeros = start.count(0)
    return zeros > 1 or (zeros == 1 and bool(_CONTROLS.search(start.replace(b"\0", b"").decode("latin-1"))))


def plain_digits(text: str) -> str:
    """Return `text` with the full-width numbers of East Asian keyboards in ASCII."""
    return (
        text if text.isascii() else _WIDE.sub(lambda number: unicodedata.normalize("NFKC", number[0]), text)
    )


def decode(raw: bytes, encoding: str | None) -> str:
    """Return the text of `raw`, with no byte-order mark and with plain line ends."""
    chosen = encoding or _marked_encoding(raw)
    if chosen is None and _is_binary(raw[:4000]):
        raise ValueError(
            "The file is not CSV, TSV, Excel, Parquet, Stata, SPSS, SAS or R's. Save it as one of these."
        )
    try:
        try:
            text = raw.decode(chosen or "utf-8")
        except UnicodeDecodeError:
            if chosen:
                raise
            text = raw.decode(chosen := _legacy_encoding(raw))
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}: try 'utf-8', 'cp1252' or 'utf-16'.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"Line {line} is not valid {chosen}. Give the file's encoding (--encoding)."
        ) from None
    # Joined files keep a mark at each seam, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a\0")
    text = plain_digits(text)
    if 0 < text.count("\0") < len(text) / 10:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"Line {line} holds a NUL character, which no text has. Remove it.")
    if "\0" in text or _CONTROLS.search(text, 0, 4000):
        raise ValueError("The file holds binary data. If it is text, give its encoding (--encoding).")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
