"""changepoint: `cpt.mean` and `cpt.var`, by PELT, segment neighbourhoods or binary segmentation."""

from functools import partial

import numpy as np

from cpstats.core.limits import require_memory
from cpstats.results.result import ChangeResult
from r_compat._adapters.segmentation import Found, Question, one_column
from r_compat._report import Findings
from r_compat._session import Answer, Run

_SPARE_COUNTS = 3
ABOUT_DEFAULTS = "on the data as given (cpt.mean takes the noise to have variance 1)"


def defaults(result: ChangeResult, run: Run) -> Answer:
    return run("defaults", y=result._problem.y[:, 0], variance=result._estimates.spread_changes)


def check(result: ChangeResult, run: Run) -> Findings:
    raw, variance = one_column(result, "changepoint"), result._estimates.spread_changes
    question = Question(result)
    question.require_size("changepoint", 1 + variance)
    size = max(question.min_size, 1 + variance)
    y = raw - raw.mean() if variance else question.in_noise_units(raw)
    search = partial(run, "search", y=y, variance=variance, minseglen=size)
    if result.method == "binseg" and question.unrestricted and not question.own_rule:
        findings = question.compare(_binary(question, search), exact=True)
    else:
        found = question.solve(lambda penalty: Found.of(search(method="PELT", penalty=penalty)))
        findings = question.compare(found or _neighbourhoods(question, search, 1 + variance))
    cost = "Σ rows × log variance, about the overall mean" if variance else "the sum of squares over `scale`"
    findings.notes.append(f"The cost is {cost}.")
    if not all(row.agrees is not False for row in findings.rows) and size > 1:
        findings.notes.append("With a minseglen above 1, changepoint's own search can miss the best answer.")
    return findings


def _path(answer: Answer) -> dict[int, Found]:
    steps = np.split(answer["path"].astype(np.int64), np.cumsum(answer["counts"]).astype(np.int64)[:-1])
    steps.insert(0, np.empty(0, np.int64))
    return {len(step): Found(step, float(cost)) for step, cost in zip(steps, answer["costs"], strict=True)}


def _binary(question: Question, search: Run) -> Found:
    most = min(len(question.ours) + _SPARE_COUNTS, question.n // 2)
    answer = search(method="BinSeg", penalty=question.price, Q=most)
    path = _path(answer)
    if question.count is not None:
        return path[min(question.count, max(path))]
    # A number stops at the first gain below it, as R does. BIC takes the best count of the whole path.
    if any("chosen by BIC" in note for note in question.result._solution.notes):
        return min(path.values(), key=lambda step: step.cost + question.price * len(step.changepoints))
    return Found.of(answer)


def _neighbourhoods(question: Question, search: Run, least: int) -> Found:
    """Reach a count that no penalty gives. R's search has no minimum size, so its answer may not serve."""
    assert question.count is not None
    require_memory(16.0 * question.n**2, f"SegNeigh on {question.n:,} rows", "Fit again with a penalty.")
    found = _path(search(method="SegNeigh", penalty=0.0, Q=question.count + 2, minseglen=least)).get(
        question.count
    )
    if found is None or question.shortest_of(found.changepoints) < question.min_size:
        raise question.unreachable("changepoint")
    return found
