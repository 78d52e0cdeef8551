"""Numbers that stand for "missing", such as -999: those that the user lists, and those left unlisted."""

import numpy as np
import pandas as pd

from cpstats.core.typing import Bools, Floats
from cpstats.exceptions import warn
from cpstats.io.cells import Spelling

_NINES = [10.0**whole - 10.0**-places for whole in range(2, 10) for places in range(4)]
# The fill values of climate models and of netCDF.
_FILLS = [1e20, 1e30, 9.96921e36]
_CODES = np.array(
    [
        *_NINES,
        *np.negative(_NINES),
        -9.99,
        -9.999,
        -888,
        -8888,
        -7777,
        -32768,
        -32767,
        32767,
        65535,
        *_FILLS,
        *np.negative(_FILLS),
    ]
)
_SHORTEST_RUN = 3


def _equal(values: np.ndarray, number: float) -> Bools:
    """Compare to the precision of the column, since -99.99 is another number in 32 bits."""
    if values.dtype.kind != "f":
        return np.asarray(values == number)
    return np.asarray(np.isclose(values.astype(float), number, rtol=2 * np.finfo(values.dtype).eps, atol=0))


def _numbers(column: pd.Series) -> np.ndarray:
    plain = isinstance(column.dtype, np.dtype)
    return column.to_numpy() if plain else column.to_numpy(dtype=float, na_value=np.nan)


def blank_markers(frame: pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    """Return `frame` with a gap wherever a number equals one of `na_values`, however it was spelled."""
    for number in spelling.missing_numbers:
        for name in [name for name, dtype in frame.dtypes.items() if dtype.kind in "iuf"]:
            if (found := _equal(_numbers(frame[name]), number)).any():
                frame[name] = frame[name].mask(found)
    return frame


def _is_code(size: np.ndarray) -> Bools:
    codes = np.sort(_CODES)
    above = np.searchsorted(codes, size).clip(1, len(codes) - 1)
    nearest = np.where(size - codes[above - 1] < codes[above] - size, codes[above - 1], codes[above])
    # netCDF's fill value is usually printed to six digits. The nines are exact.
    tolerance = np.where(np.abs(nearest) > 1e19, 1e-6, 2e-7 if size.dtype == np.float32 else 1e-14)
    return np.asarray(np.abs(size - nearest) <= tolerance * np.abs(nearest))


def _is_out_of_place(code: float, at: Bools, others: Floats) -> bool:
    """Say whether a code is unlike the column's other values, which 999 among 990 to 1,010 is not."""
    if not len(others):
        return code < 0
    low, high = others.min(), others.max()
    # Prices end in nines, and counts reach 99, so a positive code must lie further out.
    if code > 0:
        return bool(code - high > 3 * (high - low) > 0 or (code >= 999 and code - high > high - low > 0))
    if low >= 0 or low - code > (high - low) / 2:
        return True
    edges = np.flatnonzero(np.diff(at, prepend=False, append=False))
    return bool((edges[1::2] - edges[::2]).max() >= _SHORTEST_RUN and np.mean(np.diff(others) == 0) < 0.1)


def warn_of_sentinels(frame: pd.DataFrame, spelling: Spelling) -> None:
    """Warn of unlisted codes. A run of them would be found as a change, with a tiny p-value."""
    found: dict[str, list[tuple[str, int]]] = {}
    numeric = frame.loc[:, [dtype.kind in "iuf" for dtype in frame.dtypes]]
    # One pass over all columns, at the precision of 32 bits, leaves few to look at.
    rounded = numeric.to_numpy(float, na_value=np.nan).clip(-1e38, 1e38).astype(np.float32)
    for name in filter(spelling.uses, numeric.columns[_is_code(rounded).any(axis=0)]):
        values = _numbers(numeric[name])
        values = values[np.isfinite(values)]
        coded = _is_code(values)
        for code in np.unique(values[coded]):
            if _is_out_of_place(float(code), values == code, values[~coded].astype(float)):
                found.setdefault(str(code).removesuffix(".0"), []).append((name, int((values == code).sum())))
    if found:
        code, ((name, count), *_) = next(iter(found.items()))
        columns = {name for places in found.values() for name, _ in places}
        more = f" (as {len(columns) - 1} more columns hold such codes)" if len(columns) > 1 else ""
        # na_values replaces the usual markers, so the advice keeps those in force.
        markers = ",".join(
            [*found, *sorted(spelling.na_values if spelling.na_values is not None else ["NA"])]
        )
        warn(
            f"Column {name!r} holds {code} in {count:,} row{'s' * (count > 1)}{more}, which was "
            f"read as a number. If it means a missing value, list it in na_values "
            f"(--na-values={markers.rstrip(',')})."
        )
