"""The automatic method for a user's own model, about which only `fit` and `loss` are known."""

from dataclasses import replace

from cpstats._options import Count, Jobs, PositiveInt
from cpstats._problem import Problem, Solution
from cpstats.methods.searches import fit_seedbs

_RELIEF = 0.8


def fit_auto_custom(
    problem: Problem,
    *,
    n_changes: Count | None = None,
    min_size: PositiveInt | None = None,
    seed: Count = 0,
    n_jobs: Jobs | None = None,
    progress: bool | None = None,
) -> Solution:
    """Run seeded binary segmentation with relief, at a penalty measured on shuffled rows."""
    solution = fit_seedbs(
        problem,
        n_changes=n_changes,
        min_size=min_size,
        relief=_RELIEF,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
    )
    size = solution.settings["min_size"]
    note = f"Chose method='seedbs' with relief={_RELIEF}, in segments of at least {size} rows."
    if n_changes is None:
        note += " The penalty is 'bic', which takes the rows to be independent."
    return replace(solution, notes=(note, *solution.notes))
