"""The sum-max test for changes in a high-dimensional mean."""

import math

import numpy as np

from cpstats.core.options import NonNegative, Positive
from cpstats.core.problem import Problem, Verdict
from cpstats.core.typing import Floats
from cpstats.methods.summax.parts import FEWEST_ROWS, Bins, Transform, cusum_squares, noise_moments, values_of

_TITLE = "Sum-max test"
_ENHANCEMENT = 100.0
# With fewer independent columns than this, the sum is too skewed for a normal tail.
_FEW_COLUMNS = 10


def _upper_tail(score: float) -> float:
    return math.erfc(score / math.sqrt(2)) / 2


def _profiles(z: Floats) -> tuple[Floats, Floats]:
    """Return the sum and the maximum over columns of the squared CUSUMs, at each split."""
    sums, maxima = np.zeros((2, len(z) - 1))
    for squares in cusum_squares(z):
        sums += squares.sum(axis=1)
        np.maximum(maxima, squares.max(axis=1), out=maxima)
    return sums, maxima


def sum_max_test(
    problem: Problem,
    transform: Transform = values_of,
    *,
    threshold: Positive | None = None,
    burn_in: NonNegative = 0.1,
    bins: Bins | None = None,
) -> Verdict:
    """Test for any change by (S − (n + 2)p) / sd(S) + 100·[M > threshold], against a standard normal.

    S is the sum, over all splits and columns, of the squared CUSUM over its noise variance. M is the
    largest such term, away from the ends. `threshold` defaults to (2 log np)^1.1.
    """
    n = problem.n
    if n < FEWEST_ROWS:
        raise ValueError(f"The sum-max test needs at least {FEWEST_ROWS} rows for its variances; got {n}.")
    if burn_in >= 0.5:
        raise ValueError(
            f"burn_in is the share left out at each end, so it must be below 0.5; got {burn_in}."
        )
    features = transform(problem, bins, None)
    p = features.z.shape[1]
    threshold = (2 * math.log(n * max(p, 1))) ** 1.1 if threshold is None else threshold
    settings = {"threshold": threshold, "burn_in": burn_in, **features.settings}
    if p == 0:
        return Verdict(0.0, 1.0, _TITLE, settings=settings, notes=features.notes)

    sums, maxima = _profiles(features.z)
    trace, excess = noise_moments(features.z)
    variance = (2 * math.pi**2 - 18) / 3 * n * n * trace + (15 - math.pi**2) / 3 * n * excess
    dense = (float(sums.sum()) - (n + 2) * p) / math.sqrt(variance)
    first, last = (min(max(math.ceil(share * n - 1e-9), 1), n - 1) for share in (burn_in, 1 - burn_in))
    peak = first + int(np.argmax(maxima[first - 1 : last]))
    sparse = float(maxima[peak - 1])
    enhancement = _ENHANCEMENT if sparse > threshold else 0.0

    notes = [
        f"The sum, which sees small changes in many columns, has p-value {_upper_tail(dense):.3g} alone. "
        f"The maximum, which sees a large change in one, is {'above' if enhancement else 'not above'} "
        "its threshold."
    ]
    if p * p / trace < _FEW_COLUMNS:
        notes.append(
            f"The columns amount to about {max(p * p / trace, 1):.0f} independent ones. With so few, the "
            'normal approximation makes small p-values too small: prefer method="auto".'
        )
    return Verdict(
        statistic=dense + enhancement,
        pvalue=_upper_tail(dense + enhancement),
        title=_TITLE,
        parts={
            "sum": dense,
            "sum pvalue": _upper_tail(dense),
            "max": sparse,
            "max threshold": threshold,
            "enhancement": enhancement,
        },
        location=peak if enhancement else 1 + int(np.argmax(sums)),
        settings=settings,
        notes=(*notes, *features.notes),
    )
