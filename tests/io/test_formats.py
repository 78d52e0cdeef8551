"""Files of Stata, SPSS, SAS and R, and compressed files."""

import bz2
import gzip
import io
import lzma
import sys
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from cpstats import CpstatsWarning, read_table

pytestmark = pytest.mark.filterwarnings("error")
FILES = Path(__file__).with_name("files")
TEXT = b"t,y\n1,2.5\n2,3.5\n"


def listed(column):
    return [None if pd.isna(value) else value for value in column]


@pytest.mark.parametrize("ending", ["rds", "dta", "sav", "sas7bdat.xz", "xpt"])
def test_the_table_that_r_wrote_comes_back(ending):
    table = read_table(FILES / f"table.{ending}")
    assert list(table) == ["day", "at", "site", "note", "n", "y"] and list(table.index) == [0, 1, 2, 3]
    assert list(table["day"]) == list(pd.date_range("2020-01-30", periods=4))
    assert list(table["at"].dt.strftime("%F %H")) == [f"2020-01-01 {hour}" for hour in range(10, 14)]
    assert listed(table["site"]) == ["south", "north", None, "south"]
    assert listed(table["note"]) == ["été", None, "x", "y"]
    np.testing.assert_array_equal(
        table[["n", "y"]].to_numpy().T, [[1, np.nan, 0, 4], [1.5, np.nan, 0, -2.25]]
    )


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (
            "monthly",
            {"time": pd.period_range("1969-11", periods=3, freq="M"), "a": [1, 2, 3], "b": [0.5, None, 2]},
        ),
        ("yearly", {"time": [1871, 1872, 1873], "value": [3, 4, 5]}),
        ("daily", {"time": pd.date_range("2020-01-30", periods=2), "value": [1.5, 2.5]}),
        ("quarterly", {"time": pd.period_range("2020Q4", periods=2, freq="Q"), "a": [1, 2]}),
        ("prices", {"time": pd.date_range("2020-01-30", periods=2), "close": [1.5, 2.5]}),
        ("paris", {"at": [pd.Timestamp("2020-07-01 08:00Z")], "wait": [pd.Timedelta(hours=2)]}),
        ("grid", {"a": [1, 2], "b": [None, 4]}),
    ],
)
def test_rs_series_keep_their_times(name, expected):
    table = read_table(FILES / "series.RData", sheet=name)
    assert {key: listed(table[key]) for key in table} == {key: list(v) for key, v in expected.items()}


@pytest.mark.parametrize("version", [114, 117, 118])
@pytest.mark.parametrize(("unit", "freq"), [("tm", "M"), ("tq", "Q"), ("td", "D")])
def test_statas_counts_of_months_become_times(version, unit, freq):
    times = pd.period_range("1959-10", periods=5, freq=freq)
    frame = pd.DataFrame({"t": times.to_timestamp(), "y": np.float32([1, 2, -99.99, 4, 5])})
    frame.to_stata(file := io.BytesIO(), convert_dates={"t": unit}, write_index=False, version=version)
    table = read_table(io.BytesIO(file.getvalue()), na_values=[-99.99])
    assert list(table["t"]) == list(frame["t"] if freq == "D" else times)
    assert listed(table["y"]) == [1, 2, None, 4, 5]
    with pytest.warns(CpstatsWarning, match=r"holds -99\.99 in 1 row"):
        read_table(io.BytesIO(file.getvalue()))


def test_spss_labels_and_missing_codes(tmp_path):
    frame = pd.DataFrame({"age": [30.0, -9, 41], "pay": [1.5, 8, 2.5]})
    labels = {"age": {-9: "refused"}}
    pyreadstat.write_sav(
        frame, path := tmp_path / "a", variable_value_labels=labels, missing_ranges={"pay": [8]}
    )
    with pytest.warns(CpstatsWarning, match="'refused'"):
        assert listed(read_table(path)["pay"]) == [1.5, None, 2.5]
    assert listed(read_table(path, na_values=[-9])["age"]) == [30, None, 41]


@pytest.mark.parametrize(
    ("ending", "module", "extra"),
    [
        ("dta", "pyreadstat", "stata"),
        ("sav", "pyreadstat", "spss"),
        ("xpt", "pyreadstat", "sas"),
        ("rds", "rdata", "rds"),
    ],
)
def test_a_missing_reader_names_its_extra(monkeypatch, ending, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ValueError, match=rf"pip install 'cpstats\[{extra}\]'"):
        read_table(FILES / f"table.{ending}")
    assert f"\n{extra} = [" in (Path(__file__).parents[2] / "pyproject.toml").read_text()


@pytest.mark.parametrize(
    ("name", "size", "options", "cause"),
    [
        ("series.RData", None, {}, "'monthly', 'yearly'.*--sheet"),
        ("series.RData", None, {"sheet": "montly"}, "Did you mean 'monthly'"),
        ("text.rds", None, {}, "no data frame"),
        ("table.rds", None, {"sheet": "a"}, "sheet does not apply"),
        ("table.dta", None, {"skip": 1}, "skip does not apply to Stata"),
        ("table.dta", 300, {}, "Stata, but is damaged"),
        ("table.sav", 300, {}, "SPSS, but is damaged"),
    ],
)
def test_bad_input_is_named(name, size, options, cause):
    with pytest.raises(ValueError, match=cause):
        read_table(io.BytesIO((FILES / name).read_bytes()[:size]), **options)


def zipped(**files):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz") as tape:
        (member := tarfile.TarInfo("./a.csv")).size = len(content)
        tape.addfile(member, io.BytesIO(content))
    return file.getvalue()


PACKED = {
    **{f"bzip2 -{level}": bz2.compress(TEXT, level) for level in range(1, 10)},
    "lzma": lzma.compress(TEXT, lzma.FORMAT_ALONE),
    "gzip in zip": zipped(a=gzip.compress(TEXT)),
    "tar.gz": tarred(TEXT),
    "with notes": zipped(API_GDP=TEXT, Metadata_Country=b"a,b\nc,d\n"),
}


@pytest.mark.parametrize("way", PACKED)
def test_every_wrapping_comes_off(way):
    assert list(read_table(io.BytesIO(PACKED[way]))["y"]) == [2.5, 3.5]


def test_an_archive_of_several_tables_needs_a_choice():
    content = zipped(old=b"t,y\n1,0\n", new=TEXT)
    with pytest.raises(ValueError, match=r"'old', 'new'.*--sheet"):
        read_table(io.BytesIO(content))
    assert list(read_table(io.BytesIO(content), sheet="new")["y"]) == [2.5, 3.5]


@pytest.mark.parametrize("name", ["BZh9", "A", "X", "PAR1"])
def test_a_name_is_not_a_formats_mark(name):
    assert list(read_table(io.StringIO(f"{name}\n2\n3\n"))[name]) == [2, 3]
