"""strucchange: `breakpoints`, `confint` and the supF test, for the mean or a least-squares regression."""

import numpy as np

from cpstats.core.limits import require_memory, require_time
from cpstats.core.typing import Floats, Ints
from cpstats.methods.supf import supf_test
from cpstats.results.result import ChangeResult
from cpstats.stats.standardise import standardise
from r_compat._adapters.segmentation import Found, Question, one_column, regressors
from r_compat._report import Findings, Row, close
from r_compat._session import Answer, Run

_SPARE_COUNTS = 5
_DEFAULT_SHARE = 0.15
# Hansen (1997) fitted a χ² law to simulations on a grid, which fall short of the supremum.
_HANSEN_ERROR = 0.05
ABOUT_DEFAULTS = "which counts by BIC, with at least 15% of the rows in a segment"


def defaults(result: ChangeResult, run: Run) -> Answer:
    y = standardise(result._problem.y, _has_level(result))[0][:, 0]
    return run("defaults", y=y, x=_design(result))


def _has_level(result: ChangeResult) -> bool:
    return result._problem.x is None or result._problem.intercept is not None


def _design(result: ChangeResult) -> Floats:
    x = regressors(result)
    return np.column_stack([np.ones(len(x)), x]) if _has_level(result) else x


def check(result: ChangeResult, run: Run) -> Findings:
    raw, x = one_column(result, "strucchange"), _design(result)
    n, k = x.shape
    what, instead = f"strucchange on {n:,} rows", "Check a part of the series, or use 'changepoint'."
    require_memory(8.0 * n * n, what, instead)
    require_time(2e3 * n * n, what, instead)
    if n <= 2 * k + 2 or np.linalg.matrix_rank(x) < k:
        raise ValueError(
            f"strucchange needs independent columns and more than {2 * k + 2} rows for {k} of them. "
            "Drop columns, or use 'glmnet' or 'changepoints'."
        )
    question = Question(result)
    question.require_size("strucchange", k + 1)
    size, count = max(question.min_size, k + 1), len(question.ours)
    # Where R counts by its own rule it keeps its own h too, as far as that allows our answer: with a small
    # h, its BIC is not one that anybody uses.
    if question.own_rule:
        size = max(size, min(int(_DEFAULT_SHARE * n), question.shortest))
    room = -(-n // size) - 2
    if room < max(count, 1):
        raise ValueError(
            f"strucchange allows {max(room, 0)} breaks in {n} rows with min_size={size}. Lower min_size."
        )
    y = question.in_noise_units(raw)
    answer = run(
        "breakpoints",
        y=y,
        x=x,
        h=size,
        most=min(room, count + _SPARE_COUNTS),
        count=question.count,
        penalty=None if question.own_rule or question.count is not None else question.price,
    )
    found = Found.of(answer)
    findings = question.compare(found, rule="strucchange's BIC")
    findings.notes.append("The objective is the residual sum of squares over the noise variance, `scale`.")
    _coefficients(question, raw, run, findings)
    _intervals(question, found.changepoints, answer["limits"].reshape(-1, 2), findings)
    _supf(result, y, x, run, findings)
    return findings


def _coefficients(question: Question, y: Floats, run: Run, findings: Findings) -> None:
    design, ours = question.result._problem.x, question.result.params.to_numpy()
    if np.isnan(ours).any():
        findings.notes.append("A segment's columns are collinear, which strucchange does not allow for.")
        return
    x = np.ones((len(y), 1)) if design is None else design
    theirs = run("coefficients", y=y, x=x, changepoints=question.ours)["coefficients"].reshape(ours.shape)
    unit = np.abs(ours) + np.ptp(y) / np.abs(x).max(axis=0)
    findings.rows.append(close("coefficients", ours, theirs, 1e-6, unit))
    findings.notes.append("The coefficients are compared with lm's, on the segments of cpstats.")


def compare_intervals(ours: Floats, theirs: Floats) -> Row:
    """Judge the change whose intervals are least alike, by the rows between their matching ends.

    The two methods differ by design, so the ends may lie twice the shorter interval's length apart, and a
    row more for rounding. Intervals that do not meet must have the same ends, and so fail.
    """
    known = np.isfinite((ours + theirs).sum(axis=1))
    if not known.any():
        return Row("95% intervals", ours, theirs)
    a, b = ours[known], theirs[known]
    gaps, shorter = np.abs(a - b).max(axis=1), np.minimum(np.ptp(a, axis=1), np.ptp(b, axis=1)) + 1
    meet = np.maximum(a[:, 0], b[:, 0]) <= np.minimum(a[:, 1], b[:, 1])
    allowed = np.where(meet, 2 * shorter + 1, 0)
    worst = np.lexsort((gaps, gaps > allowed))[-1]
    return Row("95% intervals", ours, theirs, float(gaps[worst]), float(allowed[worst]))


def _intervals(question: Question, theirs: Ints, limits: Floats, findings: Findings) -> None:
    ours = question.result.intervals()[["lower", "upper"]].to_numpy(dtype=float)
    if not len(ours) or len(ours) != len(theirs) or np.isnan(ours).all():
        return
    known = np.isfinite(limits.sum(axis=1))
    inside = np.clip(np.nan_to_num(limits), 0, question.n - 1).astype(np.int64)
    findings.rows.append(
        compare_intervals(ours, np.where(known[:, None], question.positions(inside), np.nan))
    )
    findings.notes.append(
        "Our intervals come from the likelihood of each position, and confint's from Bai's limiting law for "
        "independent noise. They agree if they overlap, and their ends lie no further apart than twice the "
        "shorter one's length plus a row." + ("" if known.all() else " confint gave none for some changes.")
    )


def _supf(result: ChangeResult, y: Floats, x: Floats, run: Run, findings: Findings) -> None:
    ours = supf_test(result._problem)
    if ours.statistic > 1e12:
        findings.notes.append("One change fits the data exactly, so supF is infinite and is not compared.")
        return
    theirs = run("supf", y=y, x=x, first=ours.settings["first"])
    statistic, pvalue = theirs["statistic"][0], theirs["pvalue"][0]
    findings.rows.append(close("supF", ours.statistic, statistic, 1e-7 * max(statistic, 1)))
    if np.isfinite(pvalue):
        findings.rows.append(
            close("supF p-value", ours.pvalue, pvalue, min(_HANSEN_ERROR, 0.002 + pvalue / 4))
        )
        findings.notes.append(
            "supF is model.test('supf'). Its p-value solves the limiting law, which strucchange approximates."
        )
