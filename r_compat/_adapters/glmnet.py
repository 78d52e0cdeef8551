"""glmnet: the lasso fit of each segment, which is what the search's cost is made of."""

import math
from itertools import pairwise

import numpy as np

from cpstats.core.typing import Floats
from cpstats.costs.lasso import LassoCost
from cpstats.results.result import ChangeResult
from cpstats.stats.standardise import standardise
from r_compat._adapters.segmentation import Question, one_column, regressors
from r_compat._report import Findings, Row, close
from r_compat._session import Run


def check(result: ChangeResult, run: Run) -> Findings:
    raw, settings = one_column(result, "glmnet"), result.settings
    if settings.get("cost") != "lasso":
        raise ValueError(
            "glmnet checks a search's lasso fits, and this result has none. Fit with a search or "
            "method='dcdp' and l1 above 0, or check least squares with 'strucchange'."
        )
    l1, question = settings["l1"], Question(result, l1=settings["l1"])
    question.require_size("glmnet", 2)
    y, x, cost = question.in_noise_units(raw), regressors(result), question.cost
    assert isinstance(cost, LassoCost)
    intercept = result._problem.intercept is not None
    answer = run("segment_fits", y=y, x=x, changepoints=question.ours, l1=l1, intercept=intercept)

    slopes, fitted, objective = [], [], 0.0
    for start, stop in pairwise(result._bounds.tolist()):
        fit, rows = cost.fit(start, stop), x[start:stop]
        norms = np.linalg.norm(rows - intercept * rows.mean(axis=0), axis=0)
        slopes.append(fit[1:])
        fitted.append(fit[0] + rows @ fit[1:])
        objective += float(((y[start:stop] - fitted[-1]) ** 2).sum() + l1 * norms @ np.abs(fit[1:]))
    step = result._solution.path.get(len(question.ours))
    total = step.cost if step is not None and question.unrestricted else cost.total(question.ours)
    theirs, size = answer["objective"].sum(), math.sqrt(np.mean(y**2))
    return Findings(
        [
            close("objective", objective, theirs, 1e-6 * theirs),
            close("cost", total, answer["squares"].sum(), 1e-4 * theirs),
            close("fitted values", np.concatenate(fitted), answer["fitted"], 1e-3, size),
            Row("coefficients", *_in_data_units(question, np.array(slopes), answer["slopes"])),
        ],
        [
            "Each segment of m rows was fitted at lambda = l1 / 2√m, on columns standardised within it. The "
            "objective is the sum of the lasso objectives. The cost, as in result.path, has no l1 term.",
            "Fitted values are in noise units, and their difference is relative to the response's size. The "
            "coefficients are not judged, since collinear columns allow many. They are the search's, and not "
            "result.params, which are unshrunk.",
            "The change points themselves are not checked: 'changepoints' does that.",
        ],
    )


def _in_data_units(question: Question, ours: Floats, theirs: Floats) -> tuple[Floats, Floats, float]:
    problem = question.result._problem
    x = problem.design if problem.intercept is None else np.delete(problem.design, problem.intercept, axis=1)
    factors = math.sqrt(question.cost.settings["scale"]) / standardise(x, problem.intercept is not None)[1]
    ours, theirs = ours * factors, theirs.reshape(ours.shape) * factors
    return ours, theirs, float(np.abs(ours - theirs).max(initial=0.0))
