"""Warns when rows are autocorrelated, which every published method and test assumes they are not."""

from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from cpstats._problem import Problem, Solution, Verdict
from cpstats._typing import Floats, Ints
from cpstats.exceptions import AssumptionWarning, warn
from cpstats.inference.cleaning import autocorrelation
from cpstats.inference.features import with_ends
from cpstats.inference.pilot import about_means
from cpstats.inference.regression_evidence import RegressionEvidence

Outcome = TypeVar("Outcome", Solution, Verdict)

_MOST_ROWS = 5000
_MOST_COLUMNS = 200
_NEGLIGIBLE = 0.1


def _noise(problem: Problem, changepoints: Ints) -> Floats:
    rows = min(problem.n, _MOST_ROWS)
    y = problem.y[:rows, :: -(-problem.y.shape[1] // _MOST_COLUMNS)]
    bounds = with_ends(changepoints[changepoints < rows], rows)
    if problem.kind == "regression":
        evidence = RegressionEvidence(replace(problem, y=y, x=problem.design[:rows]))
        # Short segments would fit the autocorrelation away.
        long = bounds if np.diff(bounds).min() >= 20 else bounds[[0, -1]]
        parts = [evidence.stretch(start, stop) for start, stop in pairwise(long)]
        return np.concatenate([part.resid * (part.resid @ part.resid > part.floor) for part in parts])[
            :, None
        ]
    return about_means(np.abs(y - y.mean(axis=0)) if problem.kind == "covariance" else y, bounds)


def dependence_note(problem: Problem, outcome: Outcome, method: str) -> Outcome:
    """Warn, and add the warning to the outcome's notes, if the noise is clearly autocorrelated."""
    if problem.kind == "custom":
        return outcome
    changepoints = outcome.changepoints if isinstance(outcome, Solution) else np.empty(0, dtype=np.int64)
    given = outcome.residuals
    phi, score = autocorrelation(_noise(problem, changepoints) if given is None else given[:_MOST_ROWS, None])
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
