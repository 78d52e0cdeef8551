"""Where each jump along a general design's columns may lie: a likelihood-ratio interval.

Among nearly collinear columns one change can move far if the others make up for it. A profile that held
the others still would be much too sharp there, so two profiles let them move, in different ways.
"""

import numpy as np
from numpy.typing import NDArray

from cpstats.core.typing import Floats, Ints
from cpstats.fused.profiles import Profiles
from cpstats.fused.solvers.problem import FusedProblem, edges_of
from cpstats.stats.location import location_limit


def _is_plausible(profile: Floats, floor: float, freedom: int, alpha: float) -> NDArray[np.bool_]:
    logs = np.log(np.maximum(profile, floor))
    return np.asarray(max(freedom, 1) * (logs - logs.min()) <= location_limit(alpha))


class Locations:
    """Intervals for changes, in the fit that has the changes `kept`."""

    def __init__(self, problem: FusedProblem, kept: Ints) -> None:
        self._edges, self._tight = edges_of(kept, problem.p), Profiles(problem, kept)
        # A column is the derivative of the running sum by its place, so a free coefficient for the column
        # after a change frees that change's place to first order.
        self._loose = Profiles(problem, np.append(kept, np.setdiff1d(kept + 1, self._edges)))

    def interval(self, place: int, alpha: float) -> tuple[int, int]:
        """Return the first and last plausible place of a change, between the kept ones beside it."""
        edges, count = self._edges, len(self._edges) - 2
        j = int(np.searchsorted(edges, place))
        own = edges[j : j + 1] if edges[j] == place else edges[:0]
        places = np.arange(edges[j - 1] + 1, edges[j + len(own)])
        tight = self._tight.one(own, places)
        for i in (j - 1, j + 1) if len(own) else ():
            if 1 <= i <= count:
                at = self._grid(j) - places[0]
                tight[at] = np.minimum(tight[at], self._with_neighbour(j, i))
        loose = self._loose.one(np.append(own, np.setdiff1d(own + 1, edges)), places)
        # Each change costs a degree of freedom for its size and one for its place.
        freedom = self._tight.span.df_resid - count - 2 * (1 - len(own))
        floor = self._tight.floor(edges[j - 1 : j + 2] if len(own) else own)
        inside = places[np.logical_or(*(_is_plausible(rss, floor, freedom, alpha) for rss in (tight, loose)))]
        return min(int(inside[0]), place), max(int(inside[-1]), place)

    def _grid(self, j: int) -> Ints:
        return self._tight.grid(self._edges[j : j + 1], self._edges[j - 1], self._edges[j + 1])

    def _with_neighbour(self, j: int, i: int) -> Floats:
        """Return the least residual sum of squares at each place of j's grid, over the places of change i."""
        pair, places, others = self._edges[[j, i]], self._grid(j), self._grid(i)
        # The neighbour keeps to its half of the gap, or the two could merely exchange their parts.
        others = others[(i - j) * (others - pair.mean()) > 0]
        in_order = (i - j) * (others - places[:, None]) > 0
        return np.asarray(self._tight.two(pair, places, others).min(axis=1, where=in_order, initial=np.inf))
