"""Least squares for a line that bends at knots, beside fixed columns; and the best place for one more knot.

The line is a sum of tents, one at each knot and end. A tent touches only two pieces, so a piece's inner
products are kept, and trying a knot reads only the rows between its neighbours.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cpstats.core.typing import Floats, Ints
from cpstats.solvers.subsets import basis_of, residual

_KEPT_PIECES = 5000
# Against the sum of squares about one line.
_TOLERANCE = 1e-13
_MOST_SWEEPS = 60


class Knot(NamedTuple):
    """A knot `at` a value from that of row `position` − 1 to that of row `position`, on a scale of 0 to 1."""

    position: int
    at: float


class _Fit(NamedTuple):
    """The tents' and then the fixed columns' coefficients, their covariance, and the sum of squares."""

    coef: Floats
    inverse: Floats
    rss: float


class BrokenLine:
    """y on a broken line in the rising `t`, and on `fixed`. Each piece holds `min_size` times or more.

    Sums of squares are in units of `unit`, the one that a straight line leaves.
    """

    def __init__(
        self, t: Floats, y: Floats, weights: Floats, fixed: Floats, edges: Ints, min_size: int
    ) -> None:
        self.origin, self.span, self.n = t[0], t[-1] - t[0], len(t)
        self.t, self.root = (t - self.origin) / self.span, np.sqrt(weights / weights.sum())
        self.edges, self.min_size = edges, min_size
        line = basis_of(np.column_stack([self.root, self.root * self.t]))
        fixed = fixed * self.root[:, None]
        rest = residual(line, fixed)
        shared = basis_of(rest[:, np.abs(rest).max(axis=0) > 1e-10 * np.abs(fixed).max(axis=0)])
        y = residual(shared, residual(line, y * self.root))
        self.unit = float(y @ y * weights.sum())
        # The fixed columns, and last the response.
        self.rest = np.column_stack([shared, y / (np.linalg.norm(y) or 1.0)])
        self._ends = Knot(0, 0.0), Knot(self.n, 1.0)
        self._pieces: dict[tuple[Knot, Knot], Floats] = {}

    def values(self, knots: list[Knot]) -> Floats:
        """Return the knots in the units of `t`."""
        return self.origin + self.span * np.array([knot.at for knot in knots])

    def between_rows(self, positions: Ints) -> list[Knot]:
        return [Knot(at, (self.t[at - 1] + self.t[at]) / 2) for at in positions.tolist()]

    def _columns(self, left: Knot, right: Knot) -> tuple[Floats, Floats]:
        """Return how far along a piece its rows are, and [falling tent, rising tent, fixed, y] on them."""
        rows = slice(left.position, right.position)
        along, root = (self.t[rows] - left.at) / (right.at - left.at), self.root[rows]
        columns = np.empty((len(along), 2 + self.rest.shape[1]))
        columns[:, 1] = root * along
        columns[:, 0], columns[:, 2:] = root - columns[:, 1], self.rest[rows]
        return along, columns

    def _piece(self, left: Knot, right: Knot) -> Floats:
        if (left, right) not in self._pieces:
            if len(self._pieces) > _KEPT_PIECES:
                self._pieces.clear()
            columns = self._columns(left, right)[1]
            self._pieces[left, right] = columns.T @ columns
        return self._pieces[left, right]

    def gram(self, knots: list[Knot], broken: Ints | None = None) -> Floats:
        """Return the inner products of [tents, fixed, y]. A `broken` knot has a tent for each side."""
        pieces = np.array([self._piece(*ends) for ends in pairwise([self._ends[0], *knots, self._ends[1]])])
        first = np.arange(len(pieces)) + (0 if broken is None else np.append(0, broken.cumsum()))
        tents = first[-1] + 2
        gram = np.zeros((tents + self.rest.shape[1],) * 2)
        for side in (0, 1):
            gram[first + side, first + side] += pieces[:, side, side]
            gram[first + side, first + 1 - side] = pieces[:, 0, 1]
            gram[first + side, tents:] += pieces[:, side, 2:]
        gram[tents:, :tents], gram[tents:, tents:] = gram[:tents, tents:].T, pieces[:, 2:, 2:].sum(axis=0)
        return gram

    def fit(self, knots: list[Knot], broken: Ints | None = None) -> _Fit:
        gram = self.gram(knots, broken)
        # The least of ridges serves a tent that the fixed columns span.
        inverse = np.linalg.inv(gram[:-1, :-1] + np.diag(1e-14 * gram.diagonal()[:-1] + 1e-300))
        coef = inverse @ gram[:-1, -1]
        return _Fit(coef, inverse, float(gram[-1, -1] - coef @ (2 * gram[:-1, -1] - gram[:-1, :-1] @ coef)))

    def rss(self, knots: list[Knot]) -> float:
        return self.fit(knots).rss

    def _room(self, start: int, stop: int) -> Ints:
        first, last = np.searchsorted(self.edges, [start, stop])
        return self.edges[first + self.min_size : max(last - self.min_size + 1, 0)]

    def best_in_piece(
        self, knots: list[Knot], fit: _Fit, k: int, only: int | None = None
    ) -> tuple[float, Knot]:
        """Return the largest fall in the sum of squares from a knot in piece k, or in its gap `only`.

        In the gap before a row, a tent that peaks at ψ is U − ψV with U and V fixed. The fall is then a ratio
        of quadratics in ψ, whose maximum has a closed form.
        """
        left, right = [self._ends[0], *knots, self._ends[1]][k : k + 2]
        places = (
            self._room(left.position, right.position) if only is None else np.array([only])
        ) - left.position
        if not len(places):
            return -np.inf, left
        along, columns = self._columns(left, right)
        used = np.r_[k, k + 1, len(knots) + 2 : len(fit.coef)]
        values, vectors = np.linalg.eigh(fit.inverse[np.ix_(used, used)])
        mix = np.zeros((len(used) + 1,) * 2)
        mix[:-1, :-1], mix[:-1, -1], mix[-1, -1] = vectors * np.sqrt(values.clip(min=0)), -fit.coef[used], 1.0
        # An orthonormal basis of the model, and last its residuals, each a row.
        net, rising, root = mix.T @ columns.T, columns[:, 1], self.root[left.position : right.position]
        falling = columns[:, 0]
        u = -np.cumsum(net * rising, axis=1)[:, places - 1]
        v = (net @ falling)[:, None] - np.cumsum(net * root, axis=1)[:, places - 1]
        uu = np.cumsum(rising * rising)[places - 1]
        vv = uu + np.cumsum((falling * falling)[::-1])[::-1][places]
        a, b, c = (
            raw - np.einsum("ij,ij->j", p[:-1], q[:-1]) for raw, p, q in ((uu, u, u), (uu, u, v), (vv, v, v))
        )
        low, high, g, h = along[places - 1], along[places], u[-1], v[-1]
        with np.errstate(divide="ignore", invalid="ignore"):
            peak = np.fmin(np.fmax((g * b - h * a) / (g * c - h * b), low), high)
            tried = np.array([peak, low, high])
            spread = a - tried * (2 * b - tried * c)
            falls = np.where(spread > 1e-11 * (uu + tried**2 * vv), (g - tried * h) ** 2 / spread, 0.0)
        which, best = np.unravel_index(falls.argmax(), falls.shape)
        position = left.position + int(places[best])
        inner = min(
            max(left.at + tried[which, best] * (right.at - left.at), self.t[position - 1]), self.t[position]
        )
        at = self.t[position - 1] if tried[which, best] == low[best] else inner
        return float(falls[which, best]), Knot(
            position, self.t[position] if tried[which, best] == high[best] else at
        )

    def insertions(self, knots: list[Knot]) -> list[tuple[float, list[Knot]]]:
        """Return the knots with each piece's best further one, and their sums of squares, the least first."""
        fit = self.fit(knots)
        found = [self.best_in_piece(knots, fit, k) for k in range(len(knots) + 1)]
        return sorted((fit.rss - fall, sorted([*knots, knot])) for fall, knot in found if fall > -np.inf)

    def settle(self, knots: list[Knot], within_gaps: bool = False) -> tuple[float, list[Knot]]:
        """Move each knot to its best place between its neighbours, and then all at once, until none gains."""
        rss = self.rss(knots)
        for _ in range(_MOST_SWEEPS if knots else 0):
            before = rss
            for k in range(len(knots)):
                others = knots[:k] + knots[k + 1 :]
                fit = self.fit(others)
                fall, knot = self.best_in_piece(others, fit, k, knots[k].position if within_gaps else None)
                if fit.rss - fall < rss + _TOLERANCE:
                    rss, knots = fit.rss - fall, [*others[:k], knot, *others[k:]]
            if len(knots) == 1 or before - rss < _TOLERANCE:
                break
            rss, knots = self._all_at_once(rss, knots, within_gaps)
        return rss, knots

    def _all_at_once(self, rss: float, knots: list[Knot], within_gaps: bool) -> tuple[float, list[Knot]]:
        """Step towards where separate lines would cross (Muggeo 2003). A knot on a row may be held there."""
        at, positions = (
            np.array([0.0, *(knot.at for knot in knots), 1.0]),
            np.array([k.position for k in knots]),
        )
        inside = (self.t[positions - 1] < at[1:-1]) & (at[1:-1] < self.t[positions])
        for broken in [inside] if within_gaps or inside.all() else [np.ones(len(knots), bool), inside]:
            coef = self.fit(knots, broken.astype(np.int64)).coef
            first = np.arange(len(knots) + 1) + np.append(0, broken.cumsum())
            turns = np.diff((coef[first + 1] - coef[first]) / np.diff(at))
            step = (coef[first[:-1] + 1] - coef[first[1:]]) / np.where(turns == 0, np.inf, turns)
            for moved in (at[1:-1] + step, at[1:-1] + step / 3):
                if within_gaps:
                    moved = moved.clip(self.t[positions - 1], self.t[positions])
                places = (
                    positions
                    if within_gaps
                    else np.where(step == 0, positions, np.searchsorted(self.t, moved))
                )
                sizes = np.diff(np.searchsorted(self.edges, places), prepend=0, append=len(self.edges) - 1)
                trial = list(map(Knot, places.tolist(), moved.tolist()))
                if (within_gaps or sizes.min() >= self.min_size) and (least := self.rss(trial)) < rss:
                    return least, trial
        return rss, knots
