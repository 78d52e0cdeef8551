"""The constants of the default method's model and tests, with where each comes from.

`python -m benchmarks.calibration` moves those that have no derivation, and prints the errors that follow.
Those marked as chosen can move severalfold with little effect. Tolerances, and the thresholds of screens
that decide what is tried, stand beside their code.
"""

import math

# The usual level. The fit holds the changes that pass it, whichever of them are then reported.
LEVEL = 0.05
# The level is shared between single changes and pairs found together, such as a pulse's two ends. Chosen:
# the threshold grows with the log of 1 / share, so the rarer event takes the smaller one at little cost.
PAIR_SHARE = 0.25
# Two rows cannot outvote one, so three is the shortest run that a running median keeps.
SHORTEST_RUN = 3
# A parameter of the noise is used if it lowers the deviance by this much: Akaike's criterion.
PARAMETER_PRICE = 2.0
# A segment's own variance is shrunk to the common one by these prior degrees of freedom. Calibrated: with
# fewer, short pulses are lost.
PRIOR_DF = 8.0
# Excess kurtosis, heteroscedasticity and overdispersion count only beyond this many standard errors. Chosen.
CHANCE_MARGIN = 2.0
# Student's t has no kurtosis at 4 degrees of freedom or fewer, so matching moments goes no lower.
FEWEST_DF = 4.0
# Up to this many columns each gets its own variance weights; beyond it, common factors are set apart.
FEW_SERIES = 20
# Up to this many regressors, every fit uses them all; up to twice as many, if there are ample rows. Chosen.
FEW_REGRESSORS = 10
# With many regressors, the columns already in use take this many shares of the level, and each other view
# one. Chosen.
KNOWN_SHARES = 3
# A harmonic that repeats c times takes at most about 1 / c of any contrast's variance. Beyond this many
# cycles, its coefficients are taken as known.
MANY_CYCLES = 50
# A season needs two cycles. Two years of days are a little short of two years of 365.25.
FEWEST_CYCLES = 1.9
# A free period with too few cycles for a sharp peak must hold this share of the variance. With two cycles,
# chance alone gives its harmonics a half; this is midway from there to all.
DOMINANT_SHARE = 0.75
# Above this autocorrelation, a constant background does not stand until the others have been tried. Chosen.
PERSISTENT = 0.7
# A price in units of log n. A date among n costs 2 to state. The third is calibrated: without it, false
# alarms on a walk under noise pass the level.
PRICE = 3.0
# What a walk gains between K steps counts against them, times this over K². A few stairs can take nearly all
# of a walk by luck, and many cannot. Calibrated.
STAIRS_WEIGHT = 600.0


def price(n: int, columns: int = 1) -> float:
    """Return the deviance that a background, or one change's date, costs when models are compared.

    The two cost the same, so that a step and a drift which fit alike are an even match. A background that
    could have been given to any of several columns pays for that choice too.
    """
    return PRICE * math.log(max(n, 2)) + 2 * math.log(columns)


def price_of_dates(n: int, count: int) -> float:
    """Return what `count` dates cost: 2 log C(n, count), and the third log n for a lone one."""
    choices = math.lgamma(n + 1) - math.lgamma(count + 1) - math.lgamma(n - count + 1)
    return 2 * choices + (count == 1) * (price(n) - 2 * math.log(max(n, 2)))


def outlier_limit(n: int) -> float:
    """Return the squared distance, in noise variances, that n Gaussian rows pass with a chance below `LEVEL`.

    It is the bound 2 log(n / level), as a quantile of Student's t, since the scale comes from differences.
    """
    df = max(n / 2, 1.0)
    return df * math.expm1(2 * math.log(n / LEVEL) / df)
