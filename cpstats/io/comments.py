"""Tells comments from the rows of data and the headers that also start with #."""

import re
from collections.abc import Collection, Sequence

from cpstats.exceptions import warn
from cpstats.io.cells import is_number, is_value
from cpstats.io.rows import ONE_COLUMN, Row, is_marked, rows_of, unmarked

_PROSE = frozenset(
    ["is", "are", "was", "were", "the", "of", "from", "by", "for", "and", "with", "this", "not"]
)


def could_be_header(comment: Row, sep: str, width: int) -> bool:
    """Say whether a comment has a name for each column, and is not plainly a sentence."""
    row = unmarked(comment, sep)
    if sep not in (" ", ONE_COLUMN):
        return comment.filled >= min(width, 2) and not any(row.cells[width:]) and len(row.cells) >= width
    words = " ".join(row.cells).lower().split()
    sentence = any(is_number(word) or word.endswith((":", ",")) for word in words) or (
        sep == " " and len(_PROSE.intersection(words)) > ("from" in words and "to" in words)
    )
    return row.filled == width and not sentence


def may_be_prose(row: Row, sep: str, line: str) -> bool:
    """Say whether a header may be a sentence that happens to have a word or a clause for each column."""
    if sep == " ":
        aligned = bool(re.search(r"\w\S*\s{2,}\w", line)) or '"' in line
        return not aligned and (is_marked(row, sep) or not _PROSE.isdisjoint(row.cells))
    if not is_marked(row, sep) or sep == "\t":
        return False
    spaced = sep == ONE_COLUMN or f"{sep} " in line
    return spaced and any(" " in cell or ":" in cell for cell in unmarked(row, sep).cells)


class _Table:
    """What the rows without a mark show of the table, by which to judge those with one."""

    def __init__(self, sep: str, width: int, typed: Sequence[int], missing: Collection[str]) -> None:
        self.sep, self.width, self.typed, self.missing = sep, width, typed, missing

    def fits(self, row: Row) -> bool:
        cells = map(row.cell, self.typed)
        full = len(row.cells) >= self.width and not any(row.cells[self.width :])
        return full and all(cell in self.missing or is_value(cell) for cell in cells)

    def holds(self, row: Row, labels: Collection[str]) -> bool:
        """Say whether the # belongs to the row's first cell, as in a label such as "#4" or "# 4"."""
        label = unmarked(row, self.sep).cells[0]
        if 0 in self.typed:
            return False
        if row.cells[0][1:2].strip("# "):
            return len(row.cells) > 1 or self.width == 1
        padded = row.filled == 1 and not is_number(label)
        return self.fits(row) and label not in labels and not padded

    def resembles(self, row: Row) -> bool:
        """Say whether a comment could be taken for data, so that leaving it out must be announced."""
        bare = unmarked(row, self.sep)
        if self.sep in (" ", ONE_COLUMN):
            return bare.has_values and self.fits(bare)
        worded = len(bare.cells) == self.width and any(map(str.isalnum, "".join(bare.cells)))
        return bare.filled > 1 and (bare.has_values or worded)


def without_comments(
    text: str, sep: str, lines_above: int, sample: Sequence[Row], typed: Sequence[int], width: int,
    missing: Collection[str],
) -> str:  # fmt: skip
    """Return `text` with the comments below its first `lines_above` lines reduced to a bare #."""
    if "#" not in text:
        return text
    table, labels = _Table(sep, width, typed, missing), {row.cells[0] for row in sample}
    top = len(text) - len(text.split("\n", lines_above)[-1])
    pieces, doubted, dropped = [], [], []
    copied, seen, line, quotes = 0, top, lines_above + 1, 0
    for match in re.compile(r"^ *#.*", re.MULTILINE).finditer(text, top):
        line += text.count("\n", seen, match.start())
        quotes += text.count('"', seen, match.start())
        seen = match.start()
        row = next(rows_of(match[0], sep))
        if quotes % 2 or not is_marked(row, sep) or row.cells[0] in missing:
            continue
        if table.holds(row, labels):
            doubted += [line] * row.cells[0].startswith("# ")
            continue
        dropped += [line] * table.resembles(row)
        pieces += [text[copied : match.start()], "#"]
        copied = seen = match.end()
    if doubted:
        warn(f"{_lines(doubted)} with # and fits the table, so it was read as data. If not, delete it.")
    if dropped:
        warn(f"{_lines(dropped)} with #, and was left out as a comment. If it is data, remove the #.")
    return "".join(pieces) + text[copied:]


def _lines(numbers: list[int]) -> str:
    return f"Line {numbers[0]}{f' (like {len(numbers) - 1:,} more)' if len(numbers) > 1 else ''} starts"
