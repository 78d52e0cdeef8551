"""changepoint.np: PELT on the empirical distribution."""

import numpy as np

from cpstats.results.result import ChangeResult
from r_compat._adapters.segmentation import ROUNDING, Found, Question, one_column
from r_compat._report import Findings, Row, close
from r_compat._session import Answer, Run

ABOUT_DEFAULTS = "which has ten quantiles and the MBIC penalty"


def defaults(result: ChangeResult, run: Run) -> Answer:
    return run("defaults", y=result._problem.y[:, 0])


def check(result: ChangeResult, run: Run) -> Findings:
    y, question = one_column(result, "changepoint.np"), Question(result)
    quantiles = question.cost.settings["quantiles"]
    if quantiles > question.n:
        raise ValueError(f"changepoint.np takes at most one quantile a row. Fit with quantiles={question.n}.")
    found = question.solve(
        lambda penalty: Found.of(
            run("search", y=y, penalty=penalty, minseglen=question.min_size, nquantiles=quantiles)
        )
    )
    if found is None:
        raise question.unreachable("changepoint.np")
    ours, theirs = question.ours, found.changepoints
    cost = run("cost", y=y, changepoints=ours, nquantiles=quantiles)["cost"][0]
    values = cost + question.price * len(ours), found.cost + question.price * len(theirs)
    findings = Findings(
        [
            Row("changepoints", question.positions(ours), question.positions(theirs)),
            close("objective", *values, question.cost.bic(question.min_size) / 2),
        ],
        [
            question.count_note(),
            "A value that equals a threshold counts as half below it in R, and as below it in cpstats, so "
            "the change points may differ. The objective is R's, at each side's change points, and must "
            "agree to half the price that BIC puts on one change.",
        ],
    )
    if question.exact:
        own = question.objective(ours), question.objective(theirs)
        findings.rows.append(
            Row("cpstats' objective", *own, max(own[0] - own[1], 0.0), ROUNDING * abs(own[0]))
        )
        findings.notes.append("By cpstats' own objective, R's change points must be no better than ours.")
    if len(np.unique(y)) < 0.9 * len(y):
        findings.notes.append("Many values are tied here, which widens the gap between the two costs.")
    return findings
