"""Names stay text in CSV, and LaTeX compiles."""

import csv
import io
import shutil
import subprocess

import pandas as pd
import pytest

import cpstats as cps
from cpstats.results.latex import to_latex
from cpstats.results.layout import Table, TextSummary

FORMULAS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =A1", "-x"]
NAMES = [
    "Korea, Rep.",
    'a "b"',
    "a\nb",
    "-1.5e-07",
    "-inf",
    "-",
    "+3",
    "Côte d’Ivoire",
    "µg/m³",
    "CO₂ ≤ 5 °C",
]
NAMES += ["Łódź", "東京", "Ελλάδα", "½ € ™", r"\input{x} $#_%&~^", "[a]*", "Việt"]


def summary(names):
    table = Table("A, title", ["name", "=value"], [[name, "1"] for name in names])
    return TextSummary("y ~ a, b", [("Rows", "1,000")], [table], ["A note, with σ² ≥ 1."])


def test_csv_reads_back_cell_for_cell_and_holds_no_formula():
    rows = list(csv.reader(io.StringIO(summary(NAMES + FORMULAS).as_csv())))
    assert rows[:5] == [["y ~ a, b"], ["Rows", "1,000"], [], ["A, title"], ["name", "'=value"]]
    assert rows[5:-2] == [[name, "1"] for name in NAMES + [f"'{name}" for name in FORMULAS]]
    assert rows[-1] == ["A note, with σ² ≥ 1."]


def test_latex_spells_symbols_in_ascii():
    assert to_latex("é ≤ Σλ²") == r"\'{e} $\leq$ $\Sigma$$\lambda$\textsuperscript{2}"
    assert to_latex("東") != to_latex("京")
    assert to_latex("".join(map(chr, range(0x3000)))).isascii()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.filterwarnings("ignore::cpstats.CpstatsWarning")
def test_latex_compiles(tmp_path):
    data = cps.simulate.regression_change(80, [40], jump=3)
    model = cps.RegressionChange.from_formula("y ~ x1 + I(x2 ** 2)", data)
    groups = pd.concat(data.assign(g=name) for name in NAMES[:8])
    results = [model.fit(), model.test(), cps.detect_by("y ~ 1", groups, "g"), cps.FusedLasso(data.y).fit()]
    parts = [summary(NAMES + FORMULAS).as_latex(), *(result.summary().as_latex() for result in results)]
    blocks = [range(0x250), range(0x370, 0x400), range(0x1E00, 0x1F00), range(0x2000, 0x2300)]
    parts += [to_latex(chr(code)) for block in blocks for code in block]
    source = [r"\documentclass{article}\usepackage{booktabs}\begin{document}", *parts, r"\end{document}"]
    (tmp_path / "summary.tex").write_text("\n".join(source), encoding="ascii")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-draftmode", "summary.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-800:]
