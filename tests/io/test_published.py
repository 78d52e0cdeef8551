"""Tables as agencies and instruments write them: codes, flags, comments, units, stacks and wide years."""

import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cpstats import read_table

pytestmark = pytest.mark.filterwarnings("error")
FILES = Path(__file__).with_name("files")
ROWS = "".join(f"{1960 + i},{i + 0.5}\n" for i in range(12))
TABLE = {"year": list(range(1960, 1972)), "y": [i + 0.5 for i in range(12)]}


def read(source, notice=None, **options):
    """Return the table as lists, having checked that there was this one warning, or none."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        table = read_table(source if isinstance(source, Path) else io.StringIO(source), **options)
    messages = [str(entry.message) for entry in heard]
    assert len(messages) == (notice is not None) and all(notice in text for text in messages), messages
    return {name: [None if pd.isna(value) else value for value in table[name]] for name in table}


@pytest.mark.parametrize("marker", [-999, -999.0, "-999", "-999.00"])
@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("t,y\n1,1.5\n2,-999.0\n", {}),
        ("t,y\n1,1.5\n2,-9.99e2\n", {}),
        ("t,y\n2020-01-01,1.5\n2020-01-02,-999.000\n", {"date_format": "%Y-%m-%d"}),
        ("t;y\n1;1,5\n2;-999,0\n", {}),
        ("t;y\n1;1,5\n2;-999.0\n", {}),
        ("t,y\n1,$1.50\n2,−999\n", {}),
    ],
)
def test_a_marker_matches_by_value(text, options, marker):
    assert read(text, na_values=[marker], **options)["y"] == [1.5, None]


def test_a_marker_matches_among_dates_and_in_parquet():
    assert read("t,y\n2020-01-13,1\n-999.0,2\n", na_values=[-999])["t"] == [pd.Timestamp("2020-01-13"), None]
    content = pd.DataFrame({"y": np.float32([1, -99.99])}).to_parquet()
    assert read_table(io.BytesIO(content), na_values=[-99.99])["y"].isna().tolist() == [False, True]
    assert read("y\n-999.5\n-999\n", na_values=[-999])["y"] == [-999.5, None]


@pytest.mark.parametrize(
    ("code", "level", "spread"),
    [
        (-999, 10, 1),
        (-99.99, 0, 2),
        (-9999, 1e5, 1e4),
        (999.9, 20, 5),
        (-999, 0, 3000),
        (1e20, 0, 1),
        (-99, 50, 9),
    ],
)
def test_an_unlisted_code_draws_a_warning(code, level, spread):
    y = np.random.default_rng(0).normal(level, spread, 60).round(2)
    y[20:25] = code
    text = pd.DataFrame({"t": range(60), "y": y}).to_csv(index=False)
    assert read(text, f"'y' holds {code} in 5 rows")["y"] == y.tolist()
    assert read(text, na_values=[code])["y"].count(None) == 5


@pytest.mark.parametrize("y", [range(1200), range(-1200, 0), range(100), [89.99, 99.99, 99.99, 99.99, 79.99]])
def test_nines_among_their_like_are_data(y):
    read(pd.DataFrame({"y": y}).to_csv(index=False))


@pytest.mark.parametrize("flag", [" p", " ep", " b", "*", " (p)", "[r]", " E"])
def test_a_flagged_number_keeps_its_value(flag):
    text = f"year\ty\n2001\t1.5 \n2002\t: c\n2003\t12.3{flag}\n2004\t:\n"
    assert read(text, "was read as 12.3")["y"] == [1.5, None, 12.3, None]


@pytest.mark.parametrize("cell", ["1.2 bn", "1.2 m", "5 k", "<0.5", "3.5kg"])
def test_a_unit_or_a_bound_is_neither_dropped_nor_called_missing(cell):
    assert read(f"t,y\n1,1.5\n2,{cell}\n3,2.5\n", "a flag, a unit or a bound")["y"][1] == cell


def test_labels_are_not_flagged_numbers():
    assert read("class,y\n1 b,1\n1 c,2\n2 b,3\n")["class"] == ["1 b", "1 c", "2 b"]


@pytest.mark.parametrize(
    ("text", "notice", "labels"),
    [
        ("site,y\n# 1,2.5\nB,3.5\n# 2,4.5\nB,5.5\n", "read as data", ["# 1", "B", "# 2", "B"]),
        ("site,y\n#1,2.5\n#2,NA\n#3,3.5\n", None, ["#1", "#2", "#3"]),
        ("site y\n#1 2.5\nB 3.5\n# a note\nC 1.5\n", None, ["#1", "B", "C"]),
        ("site\n#ff0000\nred\n# a note\n#00ff00\n", None, ["#ff0000", "red", "#00ff00"]),
        ("site,y\nB,1.5\n# B,2.5\nB,3.5\n", "Line 3 starts with #, and was left out", ["B", "B"]),
        ("site,y\n1,1.5\n#2,2.5\n3,3.5\n4,1.5\n", "Line 3 starts with #, and was left out", [1, 3, 4]),
        ('site,y\nA,1\n"B\n# one",2\n# 5" of rain\nC,3\n', None, ["A", "B\n# one", "C"]),
        ("# made by a logger, 2020\nsite,y\nA,1\nB,2\n", None, ["A", "B"]),
    ],
)
def test_rows_that_start_with_a_hash(text, notice, labels):
    assert read(text, notice)["site"] == labels


@pytest.mark.parametrize("sep", [",", "\t", "   "])
@pytest.mark.parametrize(
    "top",
    [
        "# year,y\n",
        "#year,y\n",
        "# Missing is -99\n#\n# year,y\n",
        "# year,y\n# ----,----\n",
        "# A long preamble of 300 lines\n" * 300 + "# year,y\n",
        "# A long preamble of 300 lines\n" * 300 + "year,y\n",
        "# two,words\nyear,y\n",
    ],
    ids=range(7),
)
def test_a_header_among_comments(top, sep):
    assert read((top + ROWS).replace(",", sep)) == TABLE


@pytest.mark.parametrize(
    "comment", ["# Missing is -99", "# Data from NOAA", "# Source: a b", "% Made by me", "# a b"]
)
def test_a_sentence_is_not_a_header(comment):
    text = f"{comment}\n1960 3.1 4\n1961 3.2 5\n1962 3.3 6\n"
    with pytest.raises(ValueError, match="no header"):
        read(text)
    assert read(text, names=["t", "y", "n"])["t"] == [1960, 1961, 1962]


def test_a_comment_that_may_be_a_header_is_announced():
    read("# Global temperature\n" + ROWS.replace(",", " "), "only a remark")
    read("# Global temperature, monthly\n" + ROWS, "only a remark")
    assert list(read("#,y\n" + ROWS)) == ["#", "y"]
    assert list(read("# of cases,y\n" + ROWS)) == ["# of cases", "y"]


@pytest.mark.parametrize(
    "under", ["4s,14n", "a,m3/s", "<int>,<dbl>", ",ppm", "years,metres\nmeasured,modelled"]
)
def test_rows_under_the_header_are_skipped(under):
    text = f"year,y\n{under}\n{ROWS}"
    assert read(text, "under the header", header=1) == TABLE
    assert read(text, header=1, skip=under.count("\n") + 1) == TABLE
    if "metres" not in under:
        assert read(text, "line 2 as units") == TABLE


def test_the_header_is_the_row_above_the_units():
    assert read("year,y\nyyyy,m3/s\nStart,Avg\n" + ROWS, "Line 1 was taken") == TABLE


def test_skip_settles_what_cannot_be_seen():
    assert read("year,y\n4,14\n" + ROWS, skip=1) == TABLE
    assert read("year,y\nwhen,what\n" + ROWS, None, header=1, skip=1) == TABLE
    assert read("g,y\na,broken\na,1\na,2\na,3\n", "read as text")["y"][0] == "broken"
    assert read("y\nbroken\n1\n2\n3\n", "read as text", header=1, skip=0)["y"][0] == "broken"


def test_the_sample_files():
    for header, notice in ((None, "as units"), (4, "under the header")):
        assert read(FILES / "second_header_widths.tsv", notice, header=header)["flow"][:2] == [2100, 2250]
    for header, notice in ((None, "Line 1 was taken"), (1, "under the header")):
        prices = read(FILES / "three_header_rows.csv", notice, header=header)
        assert (prices["Date"][0], prices["Close"][0]) == (pd.Timestamp("2020-01-01"), 2.1)
    assert list(read(FILES / "commented_header.txt")) == ["year", "mean", "unc"]
    assert read(FILES / "flagged_numbers.tsv", "flags")["AT"][-1] == 3.91
    assert read(FILES / "sentinel_as_decimal.csv", "-999 in 10 rows")["t"][0] == 10.2
    assert read(FILES / "year_month_integers.csv")["Value"][0] == 52.1


@pytest.mark.parametrize("sep", [",", "\t", " "])
@pytest.mark.parametrize("length", [2, 30])
@pytest.mark.parametrize(
    ("seam", "row"),
    [
        ("\nyear,z\n", "1,2\n"),
        ("year,z\n", "1,2\n"),
        ("\nSmoothed\nyear,y\n", "1,2\n"),
        ("\n\na,b,c\n", "1,2,3\n"),
        ("\nSecond table\n\nname,z\n", "1,2\n"),
    ],
)
def test_a_second_table_is_not_appended(seam, row, length, sep):
    text = ("year,y\n" + ROWS + seam + row * length).replace(",", sep)
    line = 13 + seam.count("\n")
    assert read(text, f"header={line} ") == TABLE
    assert list(read(text, header=line).values())[1] == [2] * length


def test_a_second_table_without_a_header_is_announced():
    for seam in ("\n", "\n\n# smoothed\n"):
        assert len(read("year,y\n" + ROWS + seam + ROWS, "starts again from 1960")["y"]) == 24
    assert read("year,y\n" + ROWS.replace("1966", "\n1966")) == TABLE


def test_what_only_resembles_a_second_table():
    assert len(read("year,y\n" + ROWS + "\nyear,y\n" + ROWS, "joined")["y"]) == 24
    assert len(read("g,y\na,1\na,2\n\nb,broken\nb,3\nb,4\n", "read as text")["y"]) == 5
    assert len(read("g,y\na,1\na,2\n\nSecond\nb,3\nb,4\n", "Line 5 has fewer")["y"]) == 5
    assert len(read("lat,lon,height\n52.5,13.4,38\n\nyear,y\n" + ROWS, "short block")["y"]) == 12
    assert read("Latitude,52.5\nHeight,38\n\nyear,y\n" + ROWS) == TABLE


WORLD_BANK = """"Data Source","World Development Indicators",

"Last Updated Date","2024-06-28",

"Country Name","Country Code","1960","1961","1962",
"Korea, Rep.","KOR","","1.5","2.5",
"Peru","PER","3","4","5",
"""


def test_years_as_columns_become_rows():
    assert read(WORLD_BANK, wide=("year", "gdp")) == {
        "Country Name": ["Korea, Rep."] * 3 + ["Peru"] * 3,
        "Country Code": ["KOR"] * 3 + ["PER"] * 3,
        "year": [1960, 1961, 1962] * 2,
        "gdp": [None, 1.5, 2.5, 3, 4, 5],
    }
    assert read(WORLD_BANK, "taken as names")["1962"] == [2.5, 5]


@pytest.mark.parametrize(
    ("names", "times"),
    [
        ("1990 [YR1990],1995 [YR1995],2000 [YR2000]", [1990, 1995, 2000]),
        ("X2002,X2001,X2000", [2002, 2001, 2000]),
        ("2015-Q1 ,2015-Q2 ,2015-Q3 ", pd.period_range("2015Q1", periods=3, freq="Q")),
        ("2015M01,2015M02,2015M03", pd.period_range("2015-01", periods=3, freq="M")),
        ("1/22/2020,1/23/2020,1/24/2020", pd.date_range("2020-01-22", periods=3)),
    ],
)
def test_the_times_of_a_wide_file(names, times):
    table = read(f"geo,{names}\nAT,1,..,3\nBE,4,5,6\n", wide=["t", "y"])
    assert table == {"geo": ["AT"] * 3 + ["BE"] * 3, "t": list(times) * 2, "y": [1, None, 3, 4, 5, 6]}


@pytest.mark.filterwarnings("ignore::cpstats.CpstatsWarning")
@pytest.mark.parametrize(
    ("text", "wide", "cause"),
    [
        (WORLD_BANK, "year", "two names"),
        (WORLD_BANK, ("year", "Country Code"), "already"),
        (WORLD_BANK.replace('"4"', '"four"'), ("t", "y"), "'1961' does not hold numbers"),
        ("year,y\n" + ROWS, ("t", "v"), "named by years"),
        ("geo,2015M01,2015Q1,2015Q2\nAT,1.5,2.5,3.5\n", ("t", "y"), "one kind"),
    ],
    ids=range(5),
)
def test_a_wide_file_that_cannot_be_turned(text, wide, cause):
    with pytest.raises(ValueError, match=cause):
        read_table(io.StringIO(text), wide=wide)
