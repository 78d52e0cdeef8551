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
from r_compat._adapters.strucchange import compare_intervals
from r_compat._check import PACKAGES, check_with
from r_compat._report import DEFAULTS, CrossCheck, Findings, Row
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
                texts = ("version", "call", "warnings", "failure")
                answer = {k: v if k in texts else np.array(v, float) for k, v in call["answer"].items()}
                return {k: v + altered[k] if k in altered else v for k, v in answer.items()}
        pytest.fail(f"R was never asked this of {function}. If that is meant, run tests/support/record_r.py.")

    return run


def recorded(package, name, right=True, **altered):
    return check_with(result_of(package, name, right), package, replay(package, name, right, **altered))


def agrees_but_for_intervals(report):
    """Our intervals come from another method than R's, and have a test of their own."""
    return bool(report.table["agrees"].drop("95% intervals", errors="ignore").all())


@pytest.mark.parametrize(("package", "name", "right"), CASES)
def test_against_recorded_answers(package, name, right):
    report = recorded(package, name, right)
    assert agrees_but_for_intervals(report) is right, report.summary()
    assert report.version == RECORDS["versions"][package]
    assert np.isfinite([report.ours["objective"], report.theirs["objective"]]).all()


@pytest.mark.r
@pytest.mark.parametrize(("package", "name", "right"), CASES)
def test_against_r(package, name, right):
    needs(package)
    report = r_compat.cross_check(result_of(package, name, right), package)
    assert agrees_but_for_intervals(report) is right, report.summary()


def test_every_adapter_has_both_kinds_of_case():
    assert set(r_cases.RIGHT) == set(r_cases.WRONG) == set(PACKAGES)


@pytest.mark.parametrize(
    ("package", "name", "altered", "row"),
    [
        ("strucchange", "nile", {"coefficients": 0.01}, "coefficients"),
        ("strucchange", "nile", {"limits": 50}, "95% intervals"),
        ("strucchange", "nile", {"statistic": 0.001}, "supF"),
        ("strucchange", "nile", {"pvalue": 0.01}, "supF p-value"),
        ("strucchange", "no intercept", {"changepoints": 5}, "changepoints"),
        ("glmnet", "wide", {"fitted": 0.01}, "fitted values"),
        ("charcoal", "projection", {"scores": 0.001}, "ranking"),
        ("genlasso", "tall", {"coefficients": 0.01}, "coefficients"),
        ("mbreaks", "partial", {"residuals": 0.001}, "fitted values"),
        ("mbreaks", "partial", {"statistics": 0.001}, "supF(2 | 1)"),
        ("segmented", "poisson", {"psi": 0.02}, "knots"),
        ("segmented", "poisson", {"slopes": 0.5}, "slopes"),
        ("segmented", "lm", {"slopes_at_psi": 0.001}, "slopes at our knots"),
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
    assert "h = 15" in str(report.summary()) and "25-32" in str(report.summary())
    assert not recorded("strucchange", "one row off", right=False)


@pytest.mark.parametrize(
    ("ours", "theirs", "difference", "agrees"),
    [
        ([[50, 125]], [[83, 85]], 40, False),
        ([[26, 29]], [[25, 32]], 3, True),
        ([[26, 29]], [[30, 33]], 4, False),
        ([[10, 90], [100, 100]], [[30, 70], [94, 101]], 6, False),
        ([[26, 29], [50, 60]], [[26, 29], [np.nan, np.nan]], 0, True),
    ],
)
def test_intervals_must_be_alike_and_not_only_overlap(ours, theirs, difference, agrees):
    row = compare_intervals(np.array(ours, float), np.array(theirs, float))
    assert (row.difference, row.agrees) == (difference, agrees)


def test_figures_that_differ_never_have_a_difference_of_zero():
    rows = [Row("tied", [10], [20], 0.0, 7.35), Row("same", [10], [10], 0.0, 7.35)]
    report = CrossCheck("a", "1", "b", Findings(rows), [])
    assert report.table["difference"].isna().tolist() == [True, False] and report.agrees


def test_rs_own_defaults_stand_beside_the_matched_run():
    report = recorded("strucchange", "no change")
    assert len(report.ours[DEFAULTS]) == len(report.theirs["changepoints"]) == 0
    assert list(report.theirs[DEFAULTS]) == pytest.approx([30, 60], abs=2)
    assert "agrees at matched settings; its own defaults find 2 changes" in repr(report)
    assert "differ: 2 changes" in str(report.summary()) and "breakpoints(y ~ x - 1)" in report.calls
    assert "defaults" not in repr(recorded("strucchange", "nile"))


@pytest.mark.parametrize("package", PACKAGES)
def test_every_report_speaks_of_the_defaults(package):
    report = recorded(package, next(iter(r_cases.RIGHT[package])))
    assert (DEFAULTS in report.theirs) != any("no answer by default" in note for note in report.notes)


@pytest.mark.r
@pytest.mark.filterwarnings("ignore::cpstats.CpstatsWarning")
def test_r_keeps_its_own_h_where_it_counts_for_itself():
    rate = np.array(
        needs("strucchange")(
            "local({data('RealInt', package = 'strucchange', envir = environment()); c(RealInt)})"
        )
    )
    # As if a rule that R lacks had set the count. With h = 5, R's BIC finds more changes.
    result = r_cases.claiming(cps.MeanChange(rate).fit("sn", n_changes=2, min_size=5), n_changes=None)
    report = r_compat.cross_check(result, "strucchange")
    assert list(report.theirs["changepoints"]) == list(report.theirs[DEFAULTS]) == [47, 79]
    assert agrees_but_for_intervals(report) and "h = 15" in report.calls[0]


@pytest.mark.r
def test_defaults_that_fail_are_reported():
    needs("strucchange")
    report = r_compat.cross_check(r_cases.regression(12).fit("sn", n_changes=1, l1=0.0), "strucchange")
    assert DEFAULTS not in report.theirs and "own defaults strucchange stops" in " ".join(report.notes)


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
        (lambda: r_cases.shop().fix([30]), "segmented", "continuous=True"),
        (lambda: r_cases.bent().fix([], continuous=True), "segmented", "has none"),
        (lambda: r_cases.shop().fix([]), "mbreaks", "has none"),
        (lambda: r_cases.shop().fit("bai-perron", min_size=11), "mbreaks", "0.05, 0.1, 0.15"),
    ],
)
def test_a_problem_that_the_package_cannot_state_is_refused_before_r_starts(make, package, message):
    with pytest.raises(ValueError, match=message):
        r_compat.cross_check(make(), package)


@pytest.mark.parametrize(
    ("make", "named", "able"),
    [
        (lambda: r_cases.shop(fixed="z").fix([30]), "fixed=", "mbreaks"),
        (lambda: r_cases.shop(weights="w").fix([30]), "weights=", "mbreaks"),
        (
            lambda: cps.MeanChange(r_cases.noise(0, 60), weights=np.arange(1, 61)).fix([30]),
            "weights=",
            "mbreaks",
        ),
        (lambda: r_cases.shop("y ~ offset(z)").fix([30]), "an offset", "mbreaks"),
        (lambda: r_cases.bent().fix([30], continuous=True), "continuous=True", "segmented"),
        (lambda: r_cases.bent(time="half", ties="pool").fix([30]), "ties=", None),
        (lambda: r_cases.bent("hits ~ 1", family="poisson").fix([30]), "family='poisson'", None),
    ],
)
def test_a_structure_never_reaches_a_package_that_would_ignore_it(make, named, able):
    for package in set(PACKAGES) - {able}:
        with pytest.raises(ValueError, match=f"{package} cannot state.*{named}.*{able or 'No package'}"):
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
            assert agrees_but_for_intervals(
                r_compat.cross_check(result_of("strucchange", "penalty", True), "strucchange")
            )
    finally:
        r("rm(which.min)")
    assert r("runif(1)")[0] == expected


@pytest.mark.r
@pytest.mark.parametrize(("unit", "offset"), [(1e-150, 0), (1e150, 0), (1, 1e8)])
def test_units_and_offsets_do_not_matter(unit, offset):
    needs("strucchange")
    y = (r_cases.noise(8, 60) + np.repeat([0, 3], 30)) * unit + offset
    report = r_compat.cross_check(cps.MeanChange(y).fit("pelt", min_size=8), "strucchange")
    assert agrees_but_for_intervals(report), report.summary()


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
    assert all(map(agrees_but_for_intervals, reports))
    assert sum("tie" in " ".join(report.notes) for report in reports) == 1
