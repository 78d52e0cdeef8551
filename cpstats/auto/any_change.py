"""The default test of "nothing changes": the p-value of the strongest change that can be found."""

from typing import Any

from cpstats.auto.bootstrap import bootstrap_scan
from cpstats.auto.fit import segment_size
from cpstats.auto.options import BackgroundName, assumptions_of
from cpstats.core.options import Count, PositiveInt
from cpstats.core.problem import Problem, Verdict
from cpstats.stats.tails import pvalues_of

_TITLE = "Test of any change"
FEWEST_TESTED, _FEWEST_DRAWS = 6, 19


def check_test_size(rows: int, draws: int | None) -> None:
    """Refuse a test on too few rows, or with too few null draws ever to reject."""
    if rows < FEWEST_TESTED:
        raise ValueError(f"A test needs at least {FEWEST_TESTED} rows, and the data have {rows}.")
    if draws is not None and draws < _FEWEST_DRAWS:
        raise ValueError(
            f"draws must be at least {_FEWEST_DRAWS}, for a p-value to be able to reach 0.05; got {draws}."
        )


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
    check_test_size(problem.n, draws)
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
