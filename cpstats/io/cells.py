"""Decides what each column of text holds: numbers, dates, truth values or words."""

import contextlib
import re
import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpstats.exceptions import warn
from cpstats.io.dates import NotTimesError, looks_like_time, parse_times

# Among words, only these mean "missing": "None" or "-" may well be a category.
_MISSING_AMONG_WORDS = frozenset(
    ["", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "<NA>", "\\N"]
)
MISSING = _MISSING_AMONG_WORDS | {
    *("na", "n.a.", "N.A.", "NAN", "-nan", "NaT", "Null", "None", "none", "missing", "Missing"),
    *(".", "..", "...", "…", "-", "--", "–", "—", "?", ":"),
    *("#NA", "#NV", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NULL!", "#NAME?"),
}
_CURRENCIES = "$€£¥₹"
_SPACES = " \xa0\u202f\u2009'’"
_TRUTHS = {"true": True, "false": False}


def _number_pattern(mark: str, other: str) -> re.Pattern[str]:
    # Groups of two before the last three digits are the Indian way.
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+|[1-9]\d?(?:,\d\d)+{other}\d{{3}})"
    digits = rf"(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+−]?\d+)?"
    sign, money, gap = "[-+−–]", f"[{_CURRENCIES}]", "[ \xa0\u202f]?"
    amount = rf"(?:{money}{gap})?{digits}(?:{gap}[%{_CURRENCIES}])?"
    return re.compile(
        rf"{sign}?{amount}|{money}{gap}{sign}{digits}|{digits}-|\({amount}\)|{sign}?(?i:inf(?:inity)?)", re.A
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", r"\.")}
_TO_PLAIN = {
    mark: str.maketrans(
        {mark: ".", "−": "-", "–": "-", "(": "-"} | dict.fromkeys(f"{other}{_SPACES}{_CURRENCIES})%")
    )
    for mark, other in (".,", ",.")
}
_PACKED_TIME = re.compile(
    r"(?:1[7-9]|2[01])\d\d(?:0[1-9]|1[0-2])[0-3]\d|(?:0?[1-9]|1[0-2])\.(?:18|19|20)\d\d"
)
# Statistical offices' flags: p for provisional, e for estimated, b for a break and so on, or a footnote's
# sign. Letters that scale a number (k, m, bn) are not among them.
_FLAG = re.compile(
    r"(?<=\S)(?: +(?!bn$)[bcdefinprsuvz]{1,3}| +[EPR]| *\((?:[a-zEPR]{1,2})\)| *\[[a-z]{1,2}\]| *[*†‡]+)$"
)
_NUMBER_AND_MORE = re.compile(r"[<>≤≥~≈]=? ?-?[\d.,]+|[-+−]?[\d.,]*\d ?[^\d\s.,/:-][^\d]{0,9}")


@dataclass(frozen=True)
class Spelling:
    """How the user says that values are written; None leaves it to the file.

    `is_used` says which columns the caller will use. A doubt about another is no reason to stop or warn.
    """

    decimal: str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    na_values: frozenset[str] | None = None
    is_used: Callable[[str], bool] | None = None

    def uses(self, name: Hashable) -> bool:
        return self.is_used is None or self.is_used(str(name))

    @property
    def missing_numbers(self) -> list[float]:
        """The markers that are numbers. They match by value, so that -999 is also -999.00."""
        readings = ((cell, marks_of(cell)) for cell in self.na_values or ())
        # A marker such as 9,999 has two values, and so matches only as it is spelled.
        clear = [
            (cell, min(marks)) if "," in cell else (cell, ".")
            for cell, marks in readings
            if marks and ("," not in cell or len(marks) == 1)
        ]
        return [float(_to_numbers([cell], mark)[0]) for cell, mark in clear]

    @property
    def missing(self) -> frozenset[str]:
        return MISSING if self.na_values is None else self.na_values | {""}


def marks_of(cell: str) -> set[str]:
    """Return the decimal marks under which `cell` is a number."""
    return {mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)}


def is_number(cell: str) -> bool:
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))


def _unflagged(cell: str) -> str:
    return cell if cell[-1:].isdigit() else _FLAG.sub("", cell)


def is_value(cell: str) -> bool:
    """Say whether `cell` is a number, flagged or not, or a time, and so unlikely to be a name."""
    return is_number(cell) or looks_like_time(cell) or is_number(_unflagged(cell))


def are_packed_times(cells: Collection[str]) -> bool:
    """Say whether numbers are really dates, like 20200131, or months, like 01.2020."""
    if not all(map(_PACKED_TIME.fullmatch, cells)):
        return False
    # Measurements near 1.2 can look like months; they do not pass through several whole numbers.
    return len({cell.partition(".")[0] for cell in cells}) >= 4


def may_be_codes(cells: Collection[str]) -> bool:
    """Say whether digits have leading zeros, or are too many for an integer, as identifiers may."""
    return all(map(str.isdecimal, cells)) and any(len(cell) > 18 or cell[0] == "0" != cell for cell in cells)


def _merges_codes(cells: list[str]) -> bool:
    """Say whether different identifiers, such as 007 and 7, would become one number."""
    return may_be_codes(cells) and len(np.unique(_to_numbers(cells, "."))) < len(set(cells))


def _shows_thousands(cells: Iterable[str]) -> str | None:
    """Return the decimal mark implied by 1,120 beside 963: who keeps a decimal's last zero writes 963,000."""
    digits = [cell.strip(f"-+−()% \xa0{_CURRENCIES}") for cell in cells]
    if any(len(cell) == 3 and cell.isdigit() for cell in digits):
        for cell in digits:
            if cell.endswith("0") and cell[-4:-3] in (".", ","):
                return "." if cell[-4] == "," else ","
    return None


def _to_numbers(cells: list[str], mark: str) -> np.ndarray:
    # Ledgers write the minus sign last.
    plain = [("-" + cell[:-1] if cell[-1] == "-" else cell).translate(_TO_PLAIN[mark]) for cell in cells]
    if all(cell.lstrip("-+").isdigit() and len(cell) < 19 for cell in plain):
        numbers = np.array(plain, dtype=np.int64)
    else:
        numbers = np.array(plain, dtype=np.float64)
    percent = np.array(["%" in cell for cell in cells])
    return np.where(percent, numbers / 100, numbers) if percent.any() else numbers


def _spells_one_of(cell: str, numbers: Collection[float]) -> bool:
    try:
        return float(cell) in numbers and not may_be_codes([cell])
    except ValueError:
        return False


def _without_flags(cells: list[str], missing: Collection[str]) -> list[str]:
    """Return cells such as "12.3 p" and ": c" without their flags, if that leaves a column of numbers."""
    if not any(_unflagged(cell) != cell for cell in cells):
        return cells
    bare = [cell if cell in missing else _unflagged(cell) for cell in cells]
    if not all(cell in missing or is_number(cell) for cell in bare):
        return cells
    # Where every whole number has a letter, as in "1 b" and "2 c", the cells are labels or have units.
    pairs = [(cell, number) for cell, number in zip(cells, bare, strict=True) if cell]
    return bare if any(cell == number or not number.isdecimal() for cell, number in pairs) else cells


class _Column:
    """A column of text as its distinct values, so that each is examined once."""

    def __init__(self, values: pd.Series, spelling: Spelling) -> None:
        self.name, missing = values.name, spelling.missing
        codes, distinct = pd.factorize(values.to_numpy(dtype=object, na_value=""))
        self.codes = codes
        written = [str(cell).strip() for cell in distinct]
        self.distinct = _without_flags(written, missing)
        # Each flagged number as it was written, by the number.
        self.flagged = {
            a: b for a, b in zip(self.distinct, written, strict=True) if a != b and a not in missing
        }
        if numbers := spelling.missing_numbers:
            self.distinct = ["" if _spells_one_of(cell, numbers) else cell for cell in self.distinct]
        self.present = np.array([cell not in missing for cell in self.distinct], dtype=bool)
        self.cells = [cell for cell in self.distinct if cell not in missing]
        self.marks = {mark for mark, number in _NUMBER.items() if all(map(number.fullmatch, self.cells))}
        if self.marks and len(set(_CURRENCIES).intersection("".join(self.cells))) > 1:
            self.marks = set()

    def spread(self, values: np.ndarray | pd.api.extensions.ExtensionArray) -> pd.Series:
        """Return the whole column, given a value for each of `cells`."""
        places = np.where(self.present, np.cumsum(self.present) - 1, -1)[self.codes]
        return pd.Series(pd.api.extensions.take(values, places, allow_fill=True), name=self.name)

    def row_of(self, cell: str) -> int:
        return int((self.codes == self.distinct.index(cell)).argmax()) + 1


def _decimal_mark(column: _Column, proven: set[str], usual: str | None) -> str:
    if len(column.marks) == 1:
        return next(iter(column.marks))
    example = next((cell for cell in column.cells if "." in cell or "," in cell), None)
    if example is None:
        return "."
    if len(proven) == 1:
        return next(iter(proven))
    if usual and not any("," in cell for cell in column.cells):
        return usual
    if mark := _shows_thousands(column.cells):
        return mark
    readings = " or ".join(f"{_to_numbers([example], mark)[0]:g}" for mark in ".,")
    raise ValueError(
        f"Column {column.name!r} can be read in two ways: {example!r} in row {column.row_of(example)} is "
        f"{readings}. Give the decimal mark, decimal='.' or decimal=',' (--decimal)."
    )


def _in_format(column: _Column, date_format: str) -> pd.Series | None:
    def parse(cells: list[str]) -> pd.DatetimeIndex:
        return pd.to_datetime(cells, format=date_format, errors="coerce", utc="%z" in date_format)

    if parse(column.cells[:1]).hasnans:
        return None
    if (times := parse(column.cells)).hasnans:
        cell = column.cells[times.isna().argmax()]
        raise ValueError(
            f"Column {column.name!r} holds {cell!r} in row {column.row_of(cell)}, which does not match "
            f"date_format {date_format!r}."
        )
    return column.spread(times.array)


def _as_times(column: _Column, spelling: Spelling) -> pd.Series | None:
    if not column.cells:
        return None
    if spelling.date_format is not None:
        return _in_format(column, spelling.date_format)
    if not looks_like_time(column.cells[0]) or (column.marks and not are_packed_times(column.cells)):
        return None
    try:
        return column.spread(parse_times(pd.Series(column.cells, name=column.name), spelling.dayfirst).array)
    except NotTimesError:
        return None


@contextlib.contextmanager
def _doubts(spelling: Spelling, name: Hashable) -> Iterator[None]:
    """Let errors and warnings through if the column will be used. Else it is left as it was written."""
    if spelling.uses(name):
        yield
    else:
        with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
            yield


def times_in(values: pd.Series, spelling: Spelling) -> pd.Series | None:
    """Return a column of text as times, or None if it holds something else."""
    with _doubts(spelling, values.name):
        return _as_times(_Column(values, spelling), spelling)
    return None


def _warn_if_mostly_values(column: _Column, spelling: Spelling) -> None:
    """One stray word turns numbers into categories, which a formula would accept without a murmur."""
    rows = np.bincount(column.codes, minlength=len(column.distinct))[column.present]
    head = column.cells[:1000]
    plain = np.array([is_number(cell) or looks_like_time(cell) for cell in head])
    measured = np.array(["." in cell and bool(_NUMBER_AND_MORE.fullmatch(cell)) for cell in head])
    if rows[: len(head)] @ (plain | measured) <= rows[: len(head)].sum() / 2:
        return
    numbers = sum(map(is_number, head)) + measured.sum() > len(head) / 2
    strays = [cell for cell in column.cells if not (is_number if numbers else is_value)(cell)]
    # Flags alone would have been set aside, so another cell is the cause.
    odd = min(strays, key=is_value, default=None)
    if odd is not None and _NUMBER_AND_MORE.fullmatch(odd):
        cause = (
            f"row {column.row_of(odd)} holds {odd!r}, a number with a flag, a unit or a bound. Keep the "
            "number, and move the rest to a column of its own."
        )
    elif odd is not None:
        cause = (
            f"row {column.row_of(odd)} holds {odd!r}. If that means a missing value, "
            "list it in na_values (--na-values)."
        )
    elif not numbers and spelling.date_format:
        cause = f"its dates do not match date_format {spelling.date_format!r}."
    elif not numbers:
        cause = "its dates are not all in the calendar, or mix days, months and quarters."
    elif spelling.decimal:
        cause = f"its numbers do not all have the decimal mark {spelling.decimal!r}."
    else:
        cause = "its numbers mix decimal points with decimal commas, or several currencies."
    warn(f"Column {column.name!r} was read as text: {cause}")


def _as_words(column: _Column, spelling: Spelling) -> pd.Series:
    if all(cell.lower() in _TRUTHS for cell in column.cells):
        truths = column.spread(pd.array([_TRUTHS[cell.lower()] for cell in column.cells], dtype="boolean"))
        return truths if truths.hasnans else truths.astype(bool)
    _warn_if_mostly_values(column, spelling)
    missing = _MISSING_AMONG_WORDS if spelling.na_values is None else spelling.missing
    if (
        "NA" in missing
        and "NA" in column.distinct
        and all(re.fullmatch("[A-Z]{2,5}", c) for c in column.cells)
    ):
        warn(
            f"'NA' among the codes of column {column.name!r} was read as a missing value. If it is a code, "
            "list the true markers of missing values, or none, in na_values (--na-values '')."
        )
    words = np.array([np.nan if cell in missing else cell for cell in column.distinct], dtype=object)
    return pd.Series(words[column.codes], name=column.name)


def type_columns(
    texts: Iterable[pd.Series], spelling: Spelling, proven: set[str], usual: str | None
) -> dict[Hashable, pd.Series]:
    """Return each column of text as what it holds, by name.

    `proven` holds the decimal marks that the file's other columns use, and `usual` is the mark that
    its format implies, if any.
    """
    columns = [_Column(values, spelling) for values in texts]
    typed: dict[Hashable, pd.Series] = {}
    proven, others = set(proven), []
    for column in columns:
        with _doubts(spelling, column.name):
            if (times := _as_times(column, spelling)) is not None:
                typed[column.name] = times
                continue
            others.append(column)
            if spelling.decimal:
                column.marks &= {spelling.decimal}
            if len(column.marks) == 1:
                proven |= column.marks
    for column in others:
        with _doubts(spelling, column.name):
            if column.marks and _merges_codes(column.cells):
                typed[column.name] = column.spread(np.array(column.cells, dtype=object))
            elif column.marks:
                mark = _decimal_mark(column, proven, usual)
                typed[column.name] = column.spread(_to_numbers(column.cells, mark))
            else:
                typed[column.name] = _as_words(column, spelling)
    if flagged := [column for column in others if column.flagged and spelling.uses(column.name)]:
        number, cell = next(iter(flagged[0].flagged.items()))
        more = f" and {len(flagged) - 1} more" if len(flagged) > 1 else ""
        warn(
            f"The flags beside numbers in column {flagged[0].name!r}{more} were left out: "
            f"{cell!r} was read as {number}."
        )
    return typed
