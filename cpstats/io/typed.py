"""Reads the formats that declare their columns' types: Parquet, Stata, SPSS, SAS and R's own."""

import io
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cpstats.exceptions import warn
from cpstats.io.archives import reading
from cpstats.io.cells import Spelling, times_in
from cpstats.io.r_data import read_r

_MAGIC = {
    "Parquet": rb"PAR1(?s:.)*?\0",
    # Before Stata 13 there is only the release, the byte order and the file's type.
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "R": rb"RD[XA][23]\n[XA]\n|X\n\0\0\0[\2\3]|A\n[23]\n\d{6}\n(?:131840|197888)\n",
}
# pyreadstat's function, and the extra that installs it.
_READSTAT = {
    "Stata": ("read_dta", "stata"),
    "SPSS": ("read_sav", "spss"),
    "SAS": ("read_sas7bdat", "sas"),
    "SAS transport": ("read_xport", "sas"),
}
# Stata counts months, quarters, half-years and weeks from the start of 1960.
_STATA_STEPS = {"m": 12, "q": 4, "h": 2, "w": 52}
# SAS and SPSS show a date in one of these ways, which pyreadstat would leave as a number.
_DATE_FORMATS = [
    f"{name}{width}"
    for name in ("MONYY", "YYMM", "YYMON", "MMYY", "YYQ", "YEAR", "WORDDATE", "E8601DA", "MOYR", "QYR")
    for width in ("", *range(4, 19))
]


def format_of(raw: bytes) -> str | None:
    return next((kind for kind, magic in _MAGIC.items() if re.match(magic, raw)), None)


def _stata_times(counts: pd.Series, unit: str) -> pd.Series:
    known = counts.dropna().astype(np.int64)
    years, steps = np.divmod(known.to_numpy(), _STATA_STEPS[unit])
    months = 12 * (years - 10) + (0 if unit == "w" else steps * (12 // _STATA_STEPS[unit]))
    days = months.astype("datetime64[M]").astype("datetime64[D]") + (7 * steps if unit == "w" else 0)
    times = pd.Series(days.astype("datetime64[us]"), known.index).reindex(counts.index)
    return times.dt.to_period(unit.upper()) if unit in "mq" else times


def _labelled(codes: pd.Series, labels: Mapping[Any, str], spelling: Spelling) -> pd.Series:
    """Return categories where every value has a label. Else the values are measurements, and stay."""
    present = set(codes.dropna()).difference(spelling.missing_numbers)
    named = sorted(present.intersection(labels))
    if named and len(named) == len(present):
        order = list(dict.fromkeys(labels[code] for code in named))
        return codes.map({code: labels[code] for code in named}).astype(pd.CategoricalDtype(order))
    if named and spelling.uses(codes.name):
        warn(
            f"Column {codes.name!r} labels {named[0]} as {labels[named[0]]!r}, and it was read as a value "
            "like the others. If it means a missing value, list it in na_values (--na-values)."
        )
    return codes


def _read_statistical(raw: bytes, kind: str, spelling: Spelling, encoding: str | None) -> pd.DataFrame:
    function, extra = _READSTAT[kind]
    with reading(kind, extra):
        import pyreadstat

        read = getattr(pyreadstat, function)
        frame, about = read(io.BytesIO(raw), encoding=encoding, extra_date_formats=_DATE_FORMATS)
    for name in frame.columns:
        shown = about.original_variable_types.get(name) or ""
        if kind == "Stata" and (unit := re.match(r"%-?t([mqhw])", shown)):
            frame[name] = _stata_times(frame[name], unit[1])
        elif kind == "Stata" and (unit := re.match(r"%-?(t?d|t[cC])", shown)):
            if pd.api.types.infer_dtype(frame[name]) not in ("date", "datetime", "datetime64"):
                step = "D" if unit[1].endswith("d") else "ms"
                frame[name] = pd.Timestamp("1960") + pd.to_timedelta(frame[name].astype(float), step)
        elif name in about.variable_value_labels:
            frame[name] = _labelled(frame[name], about.variable_value_labels[name], spelling)
        elif about.readstat_variable_types[name] == "float":
            frame[name] = frame[name].astype(np.float32)
        elif pd.api.types.infer_dtype(frame[name]) == "string":
            # These programs have no missing text but the empty one.
            frame[name] = frame[name].mask(frame[name] == "")
    return frame


def _read_parquet(raw: bytes) -> pd.DataFrame:
    with reading("Parquet", "parquet"):
        frame = pd.read_parquet(io.BytesIO(raw))
    named = [name for name in frame.index.names if name is not None and name not in frame]
    return frame.reset_index(named) if named else frame


def read_typed(
    raw: bytes, kind: str, spelling: Spelling, encoding: str | None, sheet: str | None
) -> pd.DataFrame:
    """Return the table in a file of the format `kind`."""
    if kind == "R":
        frame = read_r(raw, encoding, sheet)
    else:
        frame = _read_parquet(raw) if kind == "Parquet" else _read_statistical(raw, kind, spelling, encoding)
    for name in [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]:
        holds = pd.api.types.infer_dtype(frame[name])
        if holds in ("string", "categorical") and spelling.na_values:
            frame[name] = frame[name].mask(frame[name].isin(spelling.na_values))
        if holds in ("date", "datetime"):
            frame[name] = pd.to_datetime(frame[name])
        elif holds in ("decimal", "integer", "floating", "mixed-integer-float"):
            frame[name] = frame[name].astype(float)
        # The format declares its types and its gaps, so its text stays text unless it spells dates.
        elif holds == "string" and (times := times_in(frame[name], spelling)) is not None:
            frame[name] = times.array
    return frame
