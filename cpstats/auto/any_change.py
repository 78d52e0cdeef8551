"""The default test of "nothing changes": the p-value of the strongest change that can be found."""

from typing import Any

from cpstats.auto.bootstrap import bootstrap_scan
from cpstats.auto.fit import segment_size
from cpstats.auto.options import BackgroundName, assumptions_of
from cpstats.core.options import Count, PositiveInt
from cpstats.core.problem import Problem, Verdict
from cpstats.stats.tails import pvalues_of

_TITLE = "Test of any change"


def scan_test(
    problem: Problem,
    *,
    independent: bool = False,
    background: BackgroundName = "auto",
    period: Any = "auto",
    draws: PositiveInt | None = None,
    seed: Count = 0,
    progress: bool | None = None,
) -> Verdict:
    """Test by the least p-value of any change, which allows for the search; with `draws`, by a bootstrap."""
    if problem.n < 6:
        raise ValueError(f"A test needs at least 6 rows, and the data have {problem.n}.")
    if draws is not None and draws < 19:
        raise ValueError(f"draws must be at least 19, for a p-value to be able to reach 0.05; got {draws}.")
    assumptions = assumptions_of(problem, segment_size(problem, None, None), independent, background, period)
    explanation = problem.family.explain(problem, assumptions).concluded()
    settings = {"independent": independent, **explanation.settings(problem.y.shape[1])}
    if draws is None:
        location, statistic, log_p = explanation.strongest
        part, pvalue = "strongest change's p-value", float(pvalues_of(log_p))
        noise = "Rows are taken as independent." if independent else "It allows for autocorrelation."
        note = (
            "The statistic is the z-score of the strongest change, as in a fit's changes, and the p-value "
            f"is that change's. {noise}"
        )
    else:
        scores = explanation.evidence.scores(0, problem.n)
        statistic, pvalue, location = bootstrap_scan(scores, independent, draws, seed, progress)
        part = "scan p-value (simulated)"
        settings |= {"draws": draws, "seed": seed}
        note = (
            "The p-value is from a wild block bootstrap, which seldom sees a short event. Its statistic is "
            "the largest standardised contrast of blocks, and is not on the scale of a fit's changes."
        )
    return Verdict(statistic, pvalue, _TITLE, {part: pvalue}, draws, location, settings, (note,))
