"""The residual sum of squares as one or two jumps of a least-squares fit are tried at other places."""

import math
from typing import NamedTuple

import numpy as np

from cpstats.core.typing import Floats, Ints
from cpstats.fused.solvers.problem import FusedProblem
from cpstats.fused.sums import Span, Sums, row_squares

# Two jumps move together on a grid: every place within 30 columns of each, and then steps of a thirtieth.
_GRID_GROWTH = 1 + 1 / 30
# Below this share of its own squared norm, what one candidate adds to another is lost in their products.
_DISTINCT = 1e-9
# A profile is a difference, so an exact fit leaves rounding in proportion to what was subtracted.
_SUBTRACTED = 1e-12


class _Candidates(NamedTuple):
    """A fit without some of its jumps, and the regressors of some places net of it."""

    rss: float
    scores: Floats
    squares: Floats
    freed: Floats


class Profiles:
    """A fit with jumps at `places`. Each method takes out those that are `gone`, and tries others."""

    def __init__(self, problem: FusedProblem, places: Ints) -> None:
        self.span = Span(problem, places)
        self.sums, self._duals = Sums(self.span), self.span.duals()
        steps = np.arange(math.ceil(math.log(problem.p, _GRID_GROWTH)) + 1)
        offsets = np.unique(np.round(_GRID_GROWTH**steps)).astype(np.int64)
        self._offsets = np.concatenate([-offsets[::-1], [0], offsets])

    def grid(self, around: Ints, start: int, stop: int) -> Ints:
        """Return places strictly between `start` and `stop`, closest together near those of `around`."""
        places = np.unique(np.add.outer(around, self._offsets))
        return np.asarray(places[(places > start) & (places < stop)])

    def one(self, gone: Ints, places: Ints) -> Floats:
        """Return the residual sum of squares with a jump at each of `places`."""
        (tried,) = self._without(gone, places)
        return tried.rss - tried.scores**2 / tried.squares

    def two(self, gone: Ints, places: Ints, others: Ints) -> Floats:
        """Return it for each pair of jumps, with a row for each of `places` and a column for `others`."""
        first, second = self._without(gone, places, others)
        products = self.sums.products(places, others) + first.freed @ second.freed.T
        slopes = products / first.squares[:, None]
        left = second.squares - slopes * products
        is_new = (left > _DISTINCT * second.squares) & (left > self.sums.least[others])
        gains = (second.scores - slopes * first.scores[:, None]) ** 2 / np.where(is_new, left, np.inf)
        return np.asarray((first.rss - first.scores**2 / first.squares)[:, None] - gains)

    def floor(self, gone: Ints) -> float:
        """Return the sum of squares below which a profile is rounding error."""
        (tried,) = self._without(gone, gone)
        return max(self.span.floor, _SUBTRACTED * tried.rss)

    def _without(self, gone: Ints, *sets: Ints) -> list[_Candidates]:
        span, sums, found = self.span, self.sums, []
        directions = np.linalg.qr(self._duals[np.isin(span.places, gone)].T)[0]
        effects = span.effects[span.flat :] @ directions
        for places in sets:
            freed = sums.along[places, span.flat :] @ directions
            squares, scores = sums.squares[places] + row_squares(freed), sums.scores[places] + freed @ effects
            squares[squares <= sums.least[places]] = np.inf
            found.append(_Candidates(span.rss + float(effects @ effects), scores, squares, freed))
        return found
