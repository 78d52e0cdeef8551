"""Every adapter agrees with R on right results and catches wrong ones, from recorded answers and live."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
import r_cases
from r_cases import CASES, RECORDED, digest, key_of, result_of
from r_support import absent, needs

import cpstats as cps
import r_compat
from r_compat._check import PACKAGES, check_with
from r_compat._session import require

RECORDS = json.loads(RECORDED.read_text())


def replay(package, name, right=True, **altered):
    """Return what answers as R did, and only to the questions that R was asked."""

    def same(recorded, values):
        return recorded.keys() == values.keys() and all(
            matches(recorded[key], digest(value)) for key, value in values.items()
        )

    def matches(old, new):
        return old == (pytest.approx(new, rel=1e-7, abs=1e-9) if isinstance(new, float | list) else new)

    def run(function, /, **values):
        for call in RECORDS[f"{package}: {key_of(name, right)}"]:
            if call["function"] == function and same(call["arguments"], values):
                texts = ("version", "call", "warnings")
                answer = {k: v if k in texts else np.array(v, float) for k, v in call["answer"].items()}
                return {k: v + altered[k] if k in altered else v for k, v in answer.items()}
        pytest.fail(f"R was never asked this of {function}. If that is meant, run tests/support/record_r.py.")

    return run


def recorded(package, name, right=True, **altered):
    return check_with(result_of(package, name, right), package, replay(package, name, right, **altered))


@pytest.mark.parametrize(("package", "name", "right"), CASES)
def test_against_recorded_answers(package, name, right):
    report = recorded(package, name, right)
    assert report.agrees is right, report.summary()
    assert report.version == RECORDS["versions"][package]
    assert np.isfinite([report.ours["objective"], report.theirs["objective"]]).all()


@pytest.mark.r
@pytest.mark.parametrize(("package", "name", "right"), CASES)
def test_against_r(package, name, right):
    needs(package)
    report = r_compat.cross_check(result_of(package, name, right), package)
    assert report.agrees is right, report.summary()


def test_every_adapter_has_both_kinds_of_case():
    assert set(r_cases.RIGHT) == set(r_cases.WRONG) == set(PACKAGES)


@pytest.mark.parametrize(
    ("package", "name", "altered", "row"),
    [
        ("strucchange", "nile", {"coefficients": 0.01}, "coefficients"),
        ("strucchange", "nile", {"limits": 20}, "95% intervals"),
        ("strucchange", "nile", {"statistic": 0.001}, "supF"),
        ("strucchange", "nile", {"pvalue": 0.01}, "supF p-value"),
        ("strucchange", "no intercept", {"changepoints": 5}, "changepoints"),
        ("glmnet", "wide", {"fitted": 0.01}, "fitted values"),
        ("charcoal", "projection", {"scores": 0.001}, "ranking"),
        ("genlasso", "tall", {"coefficients": 0.01}, "coefficients"),
    ],
)
def test_each_row_can_fail(package, name, altered, row):
    report = recorded(package, name, **altered)
    assert not report.agrees
    assert not report.table.at[row, "agrees"]


def test_the_report_holds_both_answers_and_the_calls():
    report = pickle.loads(pickle.dumps(recorded("strucchange", "nile")))
    assert list(report.ours["changepoints"]) == list(report.theirs["changepoints"]) == [28]
    # The figures that strucchange's own summary prints for the Nile.
    assert report.theirs["objective"] == pytest.approx(1597457, abs=1)
    assert report.theirs["95% intervals"].tolist() == [[25, 32]]
    assert "h = 15" in str(report.summary()) and "agrees" in repr(report)
    assert not recorded("strucchange", "one row off", right=False)


def test_positions_count_dropped_rows():
    result = result_of("changepoint", "pelt", True)
    assert list(recorded("changepoint", "pelt").theirs["changepoints"]) == list(result.changepoints)
    assert result.changepoints[0] == result._solution.changepoints[0] + 1


@pytest.mark.filterwarnings("ignore::cpstats.CpstatsWarning")
@pytest.mark.parametrize(
    ("make", "package", "message"),
    [
        (lambda: r_cases.mean().fix([30]), "strucchnge", "Did you mean 'strucchange'"),
        (r_cases.mean, "strucchange", "takes the result of fit"),
        (lambda: r_cases.mean().fix([30]), "glasso", "cannot check a mean model. Use one of 'strucchange'"),
        (lambda: r_cases.many_means().fix([30]), "changepoint", "one column.*InspectChangepoint"),
        (lambda: r_cases.mean().fix([30]), "InspectChangepoint", "two columns"),
        (lambda: cps.MeanChange(np.ones(20)).fix([5]), "changepoint", "constant"),
        (lambda: r_cases.regression(2).fix([2]), "strucchange", "min_size=4"),
        (lambda: r_cases.regression(2).fix([35]), "glmnet", "lasso fits"),
        (lambda: r_cases.regression(20).fix([]), "charcoal", "has none"),
        (lambda: r_cases.spectrum(40).fix([6]), "genlasso", "method='fl'"),
        (lambda: cps.MeanChange(r_cases.noise(0, 10**6)).fix([5]), "strucchange", "1,000,000 rows"),
    ],
)
def test_a_problem_that_the_package_cannot_state_is_refused_before_r_starts(make, package, message):
    with pytest.raises(ValueError, match=message):
        r_compat.cross_check(make(), package)


def test_without_rpy2_the_error_says_what_to_install():
    code = "import sys; sys.modules['rpy2'] = None; import r_compat; r_compat.to_r(1)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "RUnavailableError" in done.stderr and 'pip install "cpstats[r]"' in done.stderr


@pytest.mark.parametrize(
    ("required", "package", "outcome"),
    [("1", "glmnet", pytest.fail), ("1", "charcoal", pytest.skip), ("", "glmnet", pytest.skip)],
)
def test_ci_cannot_skip_debians_packages(monkeypatch, required, package, outcome):
    monkeypatch.setenv("CPSTATS_REQUIRE_R", required)
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception)) as raised:
        absent("it is missing", package)
    assert raised.type is outcome.Exception


@pytest.mark.r
def test_a_missing_package_gives_its_install_command():
    needs()
    with pytest.raises(r_compat.RUnavailableError, match=r'install.packages\("nosuchpackage"\)'):
        require("nosuchpackage")


@pytest.mark.r
def test_a_check_leaves_the_r_session_alone():
    r = needs("strucchange")
    from rpy2.robjects import default_converter, numpy2ri

    expected = r("set.seed(5); runif(1)")[0]
    r("set.seed(5); which.min <- function(...) stop('masked')")
    try:
        with (default_converter + numpy2ri.converter).context():
            assert r_compat.cross_check(result_of("strucchange", "penalty", True), "strucchange").agrees
    finally:
        r("rm(which.min)")
    assert r("runif(1)")[0] == expected


@pytest.mark.r
@pytest.mark.parametrize(("unit", "offset"), [(1e-150, 0), (1e150, 0), (1, 1e8)])
def test_units_and_offsets_do_not_matter(unit, offset):
    needs("strucchange")
    y = (r_cases.noise(8, 60) + np.repeat([0, 3], 30)) * unit + offset
    report = r_compat.cross_check(cps.MeanChange(y).fit("pelt", min_size=8), "strucchange")
    assert report.agrees, report.summary()


@pytest.mark.r
def test_a_collinear_segment_is_valued_by_least_squares():
    needs("strucchange")
    x = np.c_[np.ones(60), r_cases.noise(9, 60), np.arange(60) > 48]
    y = x[:, 1] * np.repeat([0, 3], 30) + r_cases.noise(10, 60)
    report = r_compat.cross_check(cps.RegressionChange(y, x).fit("sn", n_changes=1, scale=1.0), "strucchange")
    parts = np.split(np.arange(60), report.theirs["changepoints"])
    squares = sum(((y[at] - x[at] @ np.linalg.lstsq(x[at], y[at], rcond=None)[0]) ** 2).sum() for at in parts)
    assert report.theirs["objective"] == pytest.approx(squares)
    assert "collinear" in " ".join(report.notes)


@pytest.mark.r
def test_no_change_is_a_claim_that_can_fail():
    needs("strucchange")
    assert not r_compat.cross_check(r_cases.river().fix([]), "strucchange").agrees


@pytest.mark.r
def test_a_tie_is_not_a_disagreement():
    needs("strucchange")
    model = cps.MeanChange(np.repeat([0.0, 5.0, 0.0], 10) + np.tile([0.1, -0.1, 0.0, -0.1, 0.1], 6))
    reports = [r_compat.cross_check(model.fix([at]), "strucchange") for at in (10, 20)]
    assert all(reports)
    assert sum("tie" in " ".join(report.notes) for report in reports) == 1
