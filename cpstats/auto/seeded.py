"""The first candidates in a regression on few columns. The rows are standardised."""

from cpstats.core.typing import Floats, Ints
from cpstats.costs.least_squares import LeastSquaresCost
from cpstats.search.intervals import seeded_intervals
from cpstats.search.paths import greedy_search
from cpstats.search.selection import make_request

_FINEST = 1000


def by_least_squares(y: Floats, x: Floats, intercept: int | None, min_size: int) -> Ints:
    """Run seeded binary segmentation. Few widths keep it linear in n; later rounds look at finer ones."""
    cost, size = LeastSquaresCost(y, x, intercept), max(min_size, len(y) // _FINEST)
    request = make_request(cost, size, None, None, None)
    found = greedy_search(cost, request, seeded_intervals(len(y), size, 0.5), progress=False)
    return found.path[found.count].changepoints
