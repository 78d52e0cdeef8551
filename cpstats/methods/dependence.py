"""Warns when rows are autocorrelated, which every published method and test assumes they are not."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from cpstats.core.problem import Problem, Solution, Verdict, with_ends
from cpstats.core.typing import Floats, Ints
from cpstats.exceptions import AssumptionWarning, warn
from cpstats.stats.autocorrelation import autocorrelation

Outcome = TypeVar("Outcome", Solution, Verdict)

_MOST_ROWS = 5000
_MOST_COLUMNS = 200
_NEGLIGIBLE = 0.1


def _noise(problem: Problem, changepoints: Ints) -> Floats | None:
    rows = min(problem.n, _MOST_ROWS)
    y = problem.y[:rows, :: max(1, -(-problem.y.shape[1] // _MOST_COLUMNS))]
    part = replace(problem, y=y, x=None if problem.x is None else problem.x[:rows])
    return problem.family.noise(part, with_ends(changepoints[changepoints < rows], rows))


def dependence_note(problem: Problem, outcome: Outcome, method: str) -> Outcome:
    """Warn, and add the warning to the outcome's notes, if the noise is clearly autocorrelated."""
    changepoints = outcome.changepoints if isinstance(outcome, Solution) else np.empty(0, dtype=np.int64)
    given = outcome.residuals
    noise = _noise(problem, changepoints) if given is None else given[:_MOST_ROWS, None]
    phi, score = (0.0, 0.0) if noise is None else autocorrelation(noise)
    if phi < _NEGLIGIBLE or score < 3:
        return outcome
    harm = (
        "it may report changes that are not there"
        if isinstance(outcome, Solution)
        else "its p-value is too small"
    )
    note = (
        f"The noise is autocorrelated (about {min(phi, 0.99):.2f} at lag 1). method={method!r} assumes "
        f"independent rows, so {harm}. method='auto' allows for autocorrelation."
    )
    warn(note, AssumptionWarning)
    return replace(outcome, notes=(*outcome.notes, note))
