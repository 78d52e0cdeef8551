"""The law of the likelihood ratio for a change's location."""

import math


def location_limit(alpha: float) -> float:
    """Return what twice the log-likelihood ratio of the best place to the true one exceeds with chance α.

    On each side the ratio is a random walk whose maximum has a tail of at most exp(−x), and the sides are
    independent. So the limit is −2·log(1 − √(1 − α)), which is 7.35 at 0.05 (Siegmund's bound).
    """
    return 2 * (math.log1p(math.sqrt(1 - alpha)) - math.log(alpha))
