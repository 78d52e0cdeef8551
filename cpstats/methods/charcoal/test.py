"""Gao and Wang's test for a sparse change in dense regression coefficients."""

import numpy as np

from cpstats.core.options import Count, Jobs, NonNegative, Positive, PositiveInt
from cpstats.core.problem import Problem, Verdict
from cpstats.methods.charcoal.null import DRAWS, exceedances, null_maxima
from cpstats.methods.charcoal.single import BURN_IN, candidates_or_refuse, default_cutoff, locate, strength
from cpstats.methods.charcoal.sketch import sketch_or_refuse
from cpstats.stats.ties import with_ties


def charcoal_test(
    problem: Problem,
    *,
    cutoff: NonNegative | None = None,
    burn_in: NonNegative = BURN_IN,
    scale: Positive | None = None,
    draws: PositiveInt = DRAWS,
    seed: Count = 0,
    n_jobs: Jobs | None = None,
    progress: bool | None = None,
) -> Verdict:
    """Test for a change by H = max_t ‖soft(Q_t / σ, cutoff)‖, against draws on the same design.

    σ² is `scale`, or else the residual mean square, which each draw estimates afresh. The p-value is
    exact for independent Gaussian noise of one variance, whatever the design.
    """
    splits = candidates_or_refuse(problem.n, burn_in)
    sketch = sketch_or_refuse(problem.design, problem.y[:, 0], problem.intercept, scale)
    cutoff = default_cutoff(problem.design.shape[1]) if cutoff is None else cutoff
    statistic = strength(sketch, splits, cutoff)
    maxima = null_maxima(sketch, splits, cutoff, draws, seed, n_jobs=n_jobs, progress=progress)
    exact = not sketch.residual.any()
    location = None if exact else locate(sketch, splits, cutoff)
    return Verdict(
        statistic=statistic,
        pvalue=(1 + exceedances(maxima, statistic)) / (1 + draws),
        title="Complementary sketching (charcoal)",
        parts={"noise level": sketch.sigma, "residual degrees of freedom": sketch.dof},
        draws=draws,
        location=location,
        settings={"cutoff": cutoff, "burn_in": burn_in, "scale": scale, "draws": draws, "seed": seed},
        notes=("One set of coefficients fits every row exactly.",) if exact else (),
        residuals=sketch.residual,
        ranking=None if location is None else with_ties(np.abs(sketch.scores()[location - 1])),
    )
