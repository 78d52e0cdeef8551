import json
import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import nile

import cpstats as cps
from cpstats.cli import main

NILE = nile.load_pandas().data.astype(int)
DETECT = ("detect", "nile.csv", "volume ~ 1", "--time", "year")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    NILE.to_csv("nile.csv", index=False)
    return lambda *argv: (main(argv), *capsys.readouterr())


def python(*argv, **options):
    return subprocess.run([sys.executable, *argv], capture_output=True, **options)


def test_detect_prints_the_summary_or_json(run):
    status, out, err = run(*DETECT)
    assert (status, err) == (0, "") and "1898" in out and "1899" in out
    assert json.loads(run(*DETECT, "--json")[1])["changepoints"] == [28]


def test_options_reach_the_fit(run):
    flags = ("--method", "pelt", "--penalty", "3", "--min-size", "0.05", "-o", "scale=1e4")
    expected = cps.detect("volume ~ 1", NILE, time="year", method="pelt", penalty=3, min_size=5, scale=1e4)
    assert json.loads(run(*DETECT, *flags, "--json")[1]) == expected.to_dict()


def test_the_test_command_gives_strucchanges_statistic(run):
    out = run("test", *DETECT[1:], "--method", "supf", "--json")[1]
    assert json.loads(out)["statistic"] == pytest.approx(75.93, abs=0.01)


def test_reader_options_settle_an_ambiguous_file(run):
    months = pd.date_range("2000-01-01", periods=100, freq="MS").strftime("%d/%m/%Y")
    NILE.assign(year=months).to_csv("nile.csv", index=False)
    status, _, err = run(*DETECT)
    assert status == 2 and "--dayfirst" in err
    assert "2002-05-01" in run(*DETECT, "--dayfirst")[1]


def test_a_legacy_file_on_standard_input_in_an_ascii_terminal():
    text = "Assouan\n\n" + (NILE / [1, 100]).set_axis(["année", "y"], axis=1).to_csv(sep=";", decimal=",")
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    argv = ("-m", "cpstats", "detect", "-", "y ~ lag(y, 1) + année", "--n-changes", "1")
    done = python(*argv, input=text.encode("cp1252"), env=environment)
    assert done.returncode == 0 and rb"ann\xe9e" in done.stdout
    assert done.stderr.startswith(b"cpstats: warning: The file is not UTF-8")


@pytest.mark.parametrize("more", [("--by", "river"), ("--model", "fused")])
def test_plot_and_report_are_written(run, tmp_path, more):
    if "--by" in more:
        pd.concat([NILE.assign(river="a"), NILE.assign(river="b")]).to_csv("nile.csv", index=False)
        assert "detect_by (--by)" in run(*DETECT)[2]
    assert run(*DETECT, *more, "--plot", "p.png", "--report", "r.html")[0] == 0
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert "1899" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("argv", "cause"),
    [
        ((), "detect, test or demo"),
        (("detect", "nile.csv"), "FORMULA"),
        (("detect", "no.csv", "y ~ 1"), "no.csv"),
        (("detect", ".", "y ~ 1"), "."),
        (("detect", "nile.csv", "flow ~ 1"), "'flow'"),
        (("detect", "nile.csv", "volume"), "response ~ terms"),
        (("detect", "nile.csv", "volume ~ log(year"), "brackets"),
        (("detect", "nile.csv", "volume ~ lgo(year)"), "lgo"),
        ((*DETECT, "--jsno"), "--jsno"),
        ((*DETECT, "--method", "pelts"), "'pelt'"),
        ((*DETECT, "--n-changes", "two"), "whole number"),
        ((*DETECT, "-o", "alpha"), "NAME=VALUE"),
        ((*DETECT, "-o", "alfa=0.1"), "'alpha'"),
        ((*DETECT, "-o", "time=year"), "--time"),
        ((*DETECT, "--seed", "1", "-o", "seed=2"), "twice"),
        ((*DETECT, "--adjust", "holm"), "--by"),
        ((*DETECT, "--kind", "scan"), "--plot"),
        ((*DETECT, "--plot", "p.png", "--kind", "scna"), "'scan'"),
        ((*DETECT, "--plot", "p.doc"), ".png"),
        ((*DETECT, "--plot", "no/p.png"), "folder"),
        ((*DETECT, "--report", "nile.csv"), "overwrite the data"),
        (("test", *DETECT[1:], "--by", "year"), "cpstats detect"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, argv, cause):
    status, out, err = run(*argv)
    assert (status, out) == (2, "")
    assert err.startswith("cpstats: error: ") and err.count("\n") == 1 and cause in err


@pytest.mark.parametrize("argv", [["--version"], ["--help"], ["detect", "--help"], ["test", "--help"]])
def test_help_loads_nothing_heavy(argv):
    done = python("-X", "importtime", "-m", "cpstats", *argv, text=True)
    assert done.returncode == 0 and "cpstats" in done.stdout
    assert "numpy" not in done.stderr


def test_the_demo_finds_what_it_says_is_there(run):
    status, out, err = run("demo")
    assert (status, err) == (0, "")
    positions = [int(line.split()[0]) for line in out.splitlines() if re.match(r"\d+ .* to \d+ ", line)]
    assert positions == pytest.approx([28, 100, 220], abs=1)


DOUBTFUL = {"updated": "02/07/24 11:00", "staff": "1,234", "code": -999, "remark": ["n.d."] + ["1"] * 99}


@pytest.mark.parametrize("formula", ["volume ~ 1", ". - updated - staff - `code` - remark ~ 1"])
def test_a_doubt_about_an_unused_column_neither_stops_nor_warns(run, formula):
    NILE.assign(**DOUBTFUL).to_csv("nile.csv", index=False)
    status, out, err = run("detect", "nile.csv", formula, "--time", "year", "--method", "sn", "--json")
    assert (status, err) == (0, "") and json.loads(out)["changepoints"] == [28]


@pytest.mark.parametrize(
    ("argv", "cause"),
    [
        (("volume ~ 1", "--time", "updated"), "--dayfirst"),
        (("volume ~ 1", "--by", "updated"), "--dayfirst"),
        (("volume ~ log(staff)",), "--decimal"),
        ((". - updated ~ 1",), "--decimal"),
        (("volume ~ . - updated + I(year - staff)",), "--decimal"),
    ],
)
def test_a_doubt_about_a_used_column_stops(run, argv, cause):
    NILE.assign(**DOUBTFUL).to_csv("nile.csv", index=False)
    status, _, err = run("detect", "nile.csv", *argv)
    assert status == 2 and cause in err


def test_codes_for_missing_values_are_pointed_out_and_can_be_listed(run):
    NILE.assign(volume=NILE["volume"].mask(NILE.index // 5 == 12, -999)).to_csv("nile.csv", index=False)
    assert "--na-values=-999" in run(*DETECT, "--method", "sn")[2]
    out = run(*DETECT, "--method", "sn", "--na-values", "-999,-99", "--json")[1]
    assert json.loads(out)["changepoints"] == [28]


def test_years_as_columns(run):
    flows = [NILE["volume"].to_numpy(), NILE["volume"].to_numpy()[::-1]]
    pd.DataFrame(flows, pd.Index(["down", "up"], name="river"), NILE["year"]).to_csv("nile.csv")
    assert "--wide year,value" in run(*DETECT)[2]
    status, out, err = run(*DETECT, "--wide", "year,volume", "--by", "river", "--method", "sn", "--json")
    assert (status, err) == (0, "") and json.loads(out)["changepoints"] == [[28], [72]]


def ward():
    rng, t = np.random.default_rng(0), np.arange(80)
    frame = pd.DataFrame({"t": t, "half": t // 2, "x": rng.normal(size=80), "bed days": 1 + t % 5})
    frame["y"] = rng.poisson(frame["bed days"] * np.exp(2 + 0.3 * frame["x"] - (t >= 50)))
    return frame.assign(month=pd.period_range("2015-01", periods=80, freq="M").astype(str), site=t % 2)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ 1", {"time": "t", "fixed": "x", "family": "poisson", "exposure": "bed days"}),
        ("y ~ x", {"time": "half", "ties": "pool", "weights": "bed days"}),
        ("y ~ t", {"time": "t", "continuous": True, "family": "poisson", "exposure": "bed days"}),
    ],
)
def test_the_regression_flags_reach_the_fit_the_test_and_the_groups(run, formula, options):
    ward().to_csv("ward.csv", index=False)
    flags = [f"--{name}" + ("" if value is True else f"={value}") for name, value in options.items()]
    result = cps.detect(formula, ward(), **options)
    assert json.loads(run("detect", "ward.csv", formula, *flags, "--json")[1]) == result.to_dict()
    test = result.model.test(continuous="continuous" in options)
    assert json.loads(run("test", "ward.csv", formula, *flags, "--json")[1]) == test.to_dict()
    batch = json.loads(run("detect", "ward.csv", formula, *flags, "--by", "site", "--json")[1])
    assert batch["groups"] == cps.detect_by(formula, ward(), "site", **options).to_dict()["groups"]


@pytest.mark.parametrize("flag", ["--weights", "--fixed"])
def test_an_ambiguous_column_matters_once_a_flag_names_it(run, flag):
    ward().assign(w=[f"1,{100 + k}" for k in range(80)])[["y", "w"]].to_csv("ward.csv", sep="\t", index=False)
    assert run("detect", "ward.csv", "y ~ 1")[0] == 0
    status, _, err = run("detect", "ward.csv", "y ~ 1", flag, "w")
    assert status == 2 and "--decimal" in err


def test_known_dates(run):
    ward().to_csv("ward.csv", index=False)
    dates = ("--first-after", "2019-03", "--first-after", "2016-01")
    found = json.loads(run("detect", "ward.csv", "y ~ x", "--time", "month", *dates, "--json")[1])
    assert (found["method"], found["changepoints"]) == ("fixed", [12, 50])
    assert json.loads(run(*DETECT, "--first-after", "1899", "--json")[1])["changepoints"] == [28]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--first-after 2050", "outside the data"),
        ("--first-after 1899 --method pelt", "nothing is searched"),
        ("--first-after 1899 --by year", "Drop one"),
        ("-o first_after=1899", "--first-after"),
        ("--breaks 2", "use --n-changes"),
        ("--h 0.15", "use --min-size"),
        ("--psi=1900", "use --continuous,"),
        ("-o breaks=2", "R's name"),
        ("--weights volme", "Did you mean 'volume'"),
        ("--family poison", "Did you mean 'poisson'"),
        ("--exposure volume", "needs a family"),
    ],
)
def test_mistakes_with_the_regression_flags(run, flags, cause):
    status, out, err = run(*DETECT, *flags.split())
    assert (status, out) == (2, "") and cause in err
