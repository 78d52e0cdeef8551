"""changepoints: the full dynamic programme that DCDP speeds up, and its local refinement."""

import math

from cpstats.core.limits import require_time
from cpstats.core.typing import Floats
from cpstats.results.result import ChangeResult
from r_compat._adapters.segmentation import GAP_NOTE, Found, Question, one_column, points_of, regressors
from r_compat._report import Findings
from r_compat._session import Run

# The refinement's window leaves out a tenth of each segment, and it needs rows on both sides of a split.
_LEAST_REFINED = 4


def check(result: ChangeResult, run: Run) -> Findings:
    raw, problem = one_column(result, "changepoints"), result._problem
    what, instead = f"changepoints on {problem.n:,} rows", "Check a part of the series."
    require_time(float(problem.n) ** 3 * (1 if problem.x is None else 10 * problem.x.shape[1]), what, instead)
    return _mean(result, raw, run) if problem.x is None else _regression(result, raw, run)


def _delta(min_size: int) -> int:
    """Return R's spacing δ, whose segments have at least 2δ + 2 rows."""
    return max(min_size - 2, 0) // 2


def _mean(result: ChangeResult, raw: Floats, run: Run) -> Findings:
    question = Question(result)
    question.require_size("changepoints", 2)
    y, delta = question.in_noise_units(raw), _delta(question.min_size)
    found = question.solve(lambda penalty: Found.of(run("search_mean", y=y, gamma=penalty, delta=delta)))
    if found is None:
        raise question.unreachable("changepoints")
    if question.exact and question.shortest_of(found.changepoints) < question.min_size:
        raise ValueError(
            f"changepoints can only state an even min_size, and here min_size={question.min_size} matters. "
            f"Fit again with min_size={question.min_size + 1}."
        )
    findings = question.compare(found)
    if _refinable(question, found, findings):
        refined = run("refine_mean", y=y, changepoints=found.changepoints)
        findings.rows.append(question.near("after refinement", points_of(refined)))
    return findings


def _refinable(question: Question, found: Found, findings: Findings) -> bool:
    if not len(found.changepoints) or question.result.method != "dcdp":
        return False
    if question.shortest_of(found.changepoints) < _LEAST_REFINED:
        findings.notes.append("R's local refinement was not run, since a segment is too short for it.")
        return False
    findings.notes += [
        "R's local refinement starts from its own search, in wider windows than DCDP's.",
        GAP_NOTE,
    ]
    return True


def _regression(result: ChangeResult, raw: Floats, run: Run) -> Findings:
    settings, x = result.settings, regressors(result)
    if not x.shape[1] or not x.any(axis=0).all():
        raise ValueError("changepoints needs regressors that vary, besides an intercept. Use 'strucchange'.")
    l1 = (settings if "cost" in settings else result._problem.family.cost(result._problem).settings)["l1"]
    question = Question(result, l1=l1)
    y, delta = question.in_noise_units(raw), _delta(question.min_size)
    # R multiplies γ by log max(n, p), and λ and ζ by its root. Its lasso halves the squares.
    log_size = math.log(max(x.shape))
    weight = l1 / (2 * math.sqrt(log_size))

    def search(penalty: float) -> Found:
        values = {"gamma": penalty / log_size, "lambda": weight, "delta": delta}
        points = points_of(run("search_regression", y=y, x=x, **values))
        return Found(points, question.cost.total(points))

    found = question.solve(search)
    if found is None:
        raise question.unreachable("changepoints")
    findings = question.compare(found, exact=False)
    findings.notes.append(
        "R leaves each segment's intercept out of its residuals, so it cannot see a change in the intercept, "
        "and it returns no objective. Both answers are valued by the cost of cpstats."
    )
    if settings.get("zeta") and _refinable(question, found, findings):
        zeta = settings["zeta"] / math.sqrt(log_size)
        refined = run("refine_regression", y=y, x=x, changepoints=found.changepoints, zeta=zeta)
        findings.rows.append(question.near("after refinement", points_of(refined)))
    return findings
