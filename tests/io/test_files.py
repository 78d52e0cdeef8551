import gzip
import io
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

from cpstats import read_table
from cpstats.exceptions import CpstatsWarning

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = pd.DataFrame(
    {
        "date": pd.date_range("2020-01-01", periods=12, freq="5D"),
        "site": ["Genève", "Zürich, ZH", "north"] * 4,
        "débit": [1120.5, -3.25, np.nan, 12345.75, *np.arange(8) + 0.5],
        "count": np.arange(12) * 300,
    }
)
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
HEAD, BODY = TEXT.split("\n", 1)


def read(content, **options):
    return read_table(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def assert_same(frame, expected=CLEAN):
    assert list(frame.columns) == list(expected.columns)
    assert frame.index.equals(expected.index)
    for name in expected:
        assert frame[name].dtype.kind == expected[name].dtype.kind, name
        assert frame[name].isna().tolist() == expected[name].isna().tolist(), name
        assert frame[name].dropna().tolist() == expected[name].dropna().tolist(), name


def grouped(thousands, point):
    marks = str.maketrans({",": thousands, ".": point})
    spelled = {name: CLEAN[name].map("{:,}".format).str.translate(marks) for name in ("débit", "count")}
    return CLEAN.assign(**spelled)


def excel(frame=CLEAN, **options):
    frame.to_excel(file := io.BytesIO(), **options)
    return file.getvalue()


def zipped(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("table.csv", content)
    return file.getvalue()


SAVED = {
    "clean": TEXT,
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "windows line ends": TEXT.replace("\n", "\r\n") + "\x1a",
    "old mac line ends": TEXT.replace("\n", "\r"),
    "tabs": CLEAN.to_csv(index=False, sep="\t"),
    "bars": CLEAN.to_csv(index=False, sep="|"),
    "decimal commas": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": CLEAN.to_csv(index=False, decimal=","),
    "declared separator": "sep=;\n" + CLEAN.to_csv(index=False, sep=";"),
    "thousands": grouped(",", ".").to_csv(index=False),
    "german thousands": grouped(".", ",").to_csv(index=False, sep=";"),
    "french thousands": grouped("\u202f", ",").to_csv(index=False, sep=";"),
    "swiss thousands": grouped("'", ".").to_csv(index=False, sep=";"),
    "title": "Flow of three rivers\n\n" + TEXT,
    "padded title": "Flow,,,\nSince,2020,,\n,,,\n" + TEXT,
    "comments": f"# made by a logger, 2020\n{HEAD}\n# calibrated\n{BODY}",
    "numpy header": "# " + TEXT,
    "units in brackets": f"{HEAD}\n,,(m3/s),[1]\n{BODY}",
    "empty rows": TEXT.replace("\n", "\n\n,,,\n  \n"),
    "empty columns": "".join(f",{line},,\n" for line in TEXT.splitlines()),
    "separator after each row": HEAD + "\n" + BODY.replace("\n", ",\n"),
    "stray spaces": CLEAN.to_csv(index=False, sep=";").replace(";", " ; "),
    "R's write.csv": CLEAN.set_axis(range(1, 13)).to_csv(na_rep="NA"),
    "R's write.table": CLEAN.set_axis(range(1, 13)).to_csv(sep=" ", na_rep="NA", index_label=False),
    "pandas' index": CLEAN.to_csv(),
    "spreadsheet error": CLEAN.to_csv(index=False, na_rep="#DIV/0!"),
    "day first": CLEAN.to_csv(index=False, date_format="%d/%m/%Y"),
    "packed dates": CLEAN.to_csv(index=False, date_format="%Y%m%d"),
    "gzip": gzip.compress(TEXT.encode()),
    "zip": zipped(TEXT),
    "excel": excel(index=False),
    "excel, moved": excel(index=False, startrow=3, startcol=2),
    "excel, numbers as text": excel(grouped(".", ","), index=False),
    "excel, full-width digits": excel(
        CLEAN.assign(count=CLEAN["count"].astype(str).str.replace("0", "０")), index=False
    ),
    "parquet": CLEAN.to_parquet(),
    "parquet, dates in the index": CLEAN.set_index("date").to_parquet(),
    "parquet, dates as text": CLEAN.astype({"date": str}).to_parquet(),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_clean_table(way):
    assert_same(read(SAVED[way]))


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (TEXT.encode("cp1252"), "cp1252.*débit"),
        (TEXT.encode("cp850"), "cp850"),
        (TEXT.encode("mac_roman"), "mac_roman"),
        (TEXT + "\nSource: the river authority\n", "1 row of notes"),
        (TEXT + "Total,,13495,19800\n", "Total"),
        (f"{HEAD}\n,,m3/s,%\n{BODY}".replace(",,m3", "yyyy-mm-dd,,m3"), "line 2 as units"),
    ],
)
def test_a_guess_is_announced(content, notice):
    with pytest.warns(CpstatsWarning, match=notice):
        assert_same(read(content))


def test_the_detector_finds_a_code_page_that_is_not_western():
    text = "год;расход воды\n" + "".join(f"{1900 + i};река разлилась весной\n" for i in range(9))
    with pytest.warns(CpstatsWarning, match="1251"):
        assert list(read(text.encode("cp1251"))) == ["год", "расход воды"]


@pytest.mark.parametrize(
    ("content", "cause", "options", "expected"),
    [
        ("t,y\n01/02/2020,1\n", "dayfirst", {"dayfirst": True}, {"t": [pd.Timestamp("2020-02-01")]}),
        ("t;y\n1;1.234\n2;2.345\n", "'1.234'.*decimal", {"decimal": ","}, {"y": [1234, 2345]}),
        ("t;y\n1;1,234\n2;2,345\n", "'1,234'.*decimal", {"decimal": ","}, {"y": [1.234, 2.345]}),
        ('t,y\n1,"1,234"\n', "'1,234'.*decimal", {"decimal": "."}, {"y": [1234]}),
        ("y,x,y\n1,2,3\n", "1 and 3.*'y'.*names", {"names": ["a", "x", "b"]}, {"a": [1], "b": [3]}),
        ("1.5,2.5\n3.5,4.5\n", "no header.*names", {"names": ["a", "b"]}, {"a": [1.5, 3.5]}),
        ("1.5,2.5\n3.5,4.5\n", "header", {"header": 1}, {"1.5": [3.5]}),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(content, cause, options, expected):
    with pytest.raises(ValueError, match=cause):
        read(content)
    assert read(content, **options)[list(expected)].to_dict("list") == expected


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("y\n11,2\n12\n9,63\n", {"y": [11.2, 12, 9.63]}),
        ("river flow\n1 120\n963\n1 210\n", {"river flow": [1120, 963, 1210]}),
        ("a,b\n1871,112\n1872,116\n", {"a": [1871, 1872], "b": [112, 116]}),
        ('t,y\n1,"1,120"\n2,963\n', {"t": [1, 2], "y": [1120, 963]}),
        ("t;y\n1;1.120\n2;963\n", {"t": [1, 2], "y": [1120, 963]}),
        ("x;y\n0,5;1.234\n1,5;2.345\n", {"x": [0.5, 1.5], "y": [1234, 2345]}),
        ("  t    y\n  1  2.5\n 10 -3.5\n", {"t": [1, 10], "y": [2.5, -3.5]}),
        ('y,z\n"$1,200.50",5%\n($3),12.5%\n−4,2-\n', {"y": [1200.5, -3, -4], "z": [0.05, 0.125, -2]}),
        ('"3","4"\n1,2\n5,6\n', {"3": [1, 5], "4": [2, 6]}),
        ("sucrose,1100,1102\n1.5,2.5,3.5\n", {"sucrose": [1.5], "1100": [2.5], "1102": [3.5]}),
        ("t,y\n1,2\nt,y\n3,4\n", {"t": [1, 3], "y": [2, 4]}),
        ("g,y\nTotal,1\nnorth,2\nTotal,3\n", {"g": ["Total", "north", "Total"], "y": [1, 2, 3]}),
        ("g,y\nNone,1\n#4,2\n", {"g": ["None", "#4"], "y": [1, 2]}),
        ("ok,y\nTRUE,1\nfalse,１２\n", {"ok": [True, False], "y": [1, 12]}),
        ("id,month\n007,01\n7,02\n", {"id": ["007", "7"], "month": [1, 2]}),
        ("gene,y\nSEPT10,1\nDEC12,2\n", {"gene": ["SEPT10", "DEC12"], "y": [1, 2]}),
        ("a,b\nx,y\nz,w\n", {"a": ["x", "z"], "b": ["y", "w"]}),
    ],
)
def test_small_files_that_invite_a_misreading(content, expected):
    assert read(content).to_dict("list") == expected


def test_months_and_quarters_become_periods():
    frame = read("m;q;y\n" + "".join(f"{i:02}.2020;{2000 + i} Q1;0,5\n" for i in range(7, 13)))
    assert frame["m"].tolist() == list(pd.period_range("2020-07", "2020-12", freq="M"))
    assert frame["q"][0] == pd.Period("2007Q1")


def test_missing_rows_keep_their_place():
    for text in ("g,y\na,\nb,\nc,1\nd,2\n", "y,g\n,a\nNA,b\n1,c\n2,d\n"):
        assert read(text)["g"].tolist() == list("abcd")
    assert read("x,y\nNA,NA\n1,2\nNA,NA\n3,4\nNA,NA\n")["y"].isna().tolist() == [True, False] * 2 + [True]
    assert read('y\n1\n""\n3\n')["y"].isna().tolist() == [False, True, False]
    assert read("y,g\n-999,NA\n2,EU\n", na_values=["-999"]).fillna(0).to_numpy().tolist() == [
        [0, "NA"],
        [2, "EU"],
    ]


def test_row_names_that_say_something_become_the_index():
    assert read('"","y"\n"1871",1\n"1872",2\n').index.tolist() == [1871, 1872]
    assert read(",y\n2020-01-13,1\n").index.tolist() == [pd.Timestamp("2020-01-13")]


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        ("x,y\n1,2\n2,n.d.\n3,4\n", "'y' was read as text: row 2 holds 'n.d.'"),
        ("x;y\n1;2.5\n2;3,5\n", "mix decimal points"),
        ("x,y,z\n1,2,3\n2,3\n3,4,5\n", "Line 3 has fewer cells"),
        ("date,y\n43831,1\n43836,2\n", "count of days for 2020-01-01"),
        ("y\n1\n\n2\n", "empty lines"),
        ("region,y\nEU,1\nNA,2\n", "'NA' among the codes"),
        ("country,1990,1991,1992\nA,1,2,3\nB,4,5,6\n", "taken as names"),
        ("a,b\n1,2\n3,4\n5,6\nMean,3\nSD,1\n", "2 rows of notes or totals"),
        ("0,1\n0.5,1.5\n2.5,3.5\n", "taken as names"),
    ],
)
def test_what_may_be_misread_gets_a_warning(content, notice):
    with pytest.warns(CpstatsWarning, match=notice):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "empty"),
        ("a,b\n", {}, "no rows"),
        ("a,b\n1,2\n3,4,5\n6,7\n7,8\n", {}, "Line 3 has 3 cells"),
        ("t,y\n1871,11,2\n1872,11,6\n", {}, "Line 2 has 3 cells"),
        ('a,b\n1,2\n2,3\n3,4\n4,5\n3,"4\n5,6\n', {}, "Line 6 opens a quotation"),
        ('[{"y": 1}]', {}, "JSON"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "not CSV"),
        (TEXT.replace("north", "no\0rth", 1), {}, "Line 4 holds a NUL"),
        (SAVED["excel"][:900], {}, "damaged"),
        (SAVED["parquet"][:900], {}, "damaged"),
        (TEXT.encode() + b"2021-01-01,\xff,1,2\n", {}, "line 14"),
        (TEXT, {"encoding": "utf-9"}, "Unknown encoding"),
        (TEXT, {"encoding": "ascii"}, "Line 1 is not valid ascii"),
        (TEXT, {"sheet": "a"}, "sheet does not apply"),
        (TEXT, {"names": ["a"]}, "1 names.*4 columns"),
        (TEXT, {"decimal": ";"}, "decimal must be"),
        ("y\n1\n", {"date_format": "%d|%m"}, "No column matches"),
        (SAVED["parquet"], {"sep": ";"}, "sep does not apply"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_bad_input_is_named(content, options, cause):
    with pytest.raises(ValueError, match=cause):
        read(content, **options)


def test_a_workbook_of_several_sheets_needs_a_choice():
    with pd.ExcelWriter(file := io.BytesIO()) as book:
        pd.DataFrame({"Read me": ["Flows by site"]}).to_excel(book, sheet_name="notes", index=False)
        CLEAN.head(2).to_excel(book, sheet_name="old", index=False)
        CLEAN.to_excel(book, sheet_name="new", index=False)
    with pytest.raises(ValueError, match=r": 'old', 'new'.*sheet"):
        read(file.getvalue())
    assert_same(read(file.getvalue(), sheet="new"))


def test_an_unusual_date_format():
    assert_same(read(CLEAN.to_csv(index=False, date_format="%Y%j"), date_format="%Y%j"))


def test_paths_standard_input_and_open_files(tmp_path, monkeypatch):
    (path := tmp_path / "misnamed.xls").write_bytes(TEXT.encode())
    assert_same(read_table(path))
    assert_same(read_table(io.StringIO(TEXT)))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(SAVED["parquet"])))
    assert_same(read_table("-"))


@pytest.mark.parametrize("seed", range(30))
def test_random_tables_come_back_as_they_were_or_not_at_all(seed):
    rng = np.random.default_rng(seed)
    shape = (rng.choice([3, 40, 400]), rng.integers(1, 5))
    values = (rng.normal(size=shape) * 10.0 ** rng.integers(-1, 6, shape[1])).round(rng.choice([0, 1, 3, 9]))
    frame = pd.DataFrame(values).add_prefix("x")
    text = frame.to_csv(index=False, sep=rng.choice(list(",;\t|")), decimal=rng.choice(list(".,")))
    try:
        found = read(text)
    except ValueError as error:
        assert "decimal" in str(error) and shape[0] == 3
    else:
        assert list(found) == list(frame)
        np.testing.assert_allclose(found, values, rtol=1e-15)
