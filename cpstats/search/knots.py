"""Finds the knots of lines that meet. The sum of squares is no sum over segments, and has many local minima.

So each count of knots is tried from several starts: the best of one knot fewer with another added, and the
best on a grid, where every pair can be tried at once. Each start is then settled between the rows.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from cpstats.core.typing import Floats, Ints
from cpstats.solvers.broken_line import BrokenLine, Knot
from cpstats.stats.joint_model import JointFit, JointModel

_GRID = 100
_STARTS = 3
_MOST_ROUNDS = 30
_GAIN = 1e-10


class _Grid:
    """Knots on a grid, with the inner products of their hinges and the response net of all else."""

    def __init__(self, line: BrokenLine) -> None:
        times, size = len(line.edges) - 1, line.min_size
        self._places = np.unique(np.linspace(size, times - size, _GRID).round().astype(np.int64))
        self._size, self.knots = size, line.between_rows(line.edges[self._places])
        gram, count = line.gram(self.knots), len(self.knots)
        nodes = np.array([0.0, *(knot.at for knot in self.knots), 1.0])
        terms = np.eye(len(gram))
        terms[: count + 2, : count + 2] = np.column_stack(
            [np.maximum(nodes[:, None] - nodes[1:-1], 0), np.ones(count + 2), nodes]
        )
        gram = terms.T @ gram @ terms
        self._gram = _net(gram, np.arange(count, len(gram) - 1))[np.ix_(*[np.r_[:count, -1]] * 2)]
        self._floor = 1e-11 * gram.diagonal()[:count]
        self._apart = np.abs(self._places[:, None] - self._places) >= size

    def nearest(self, knots: list[Knot]) -> list[int]:
        at = np.array([knot.at for knot in self.knots])
        chosen: list[int] = []
        for knot in knots:
            chosen.append(
                int(np.where(self._apart[chosen].all(axis=0), np.abs(at - knot.at), np.inf).argmin())
            )
        return chosen

    def with_a_pair(self, chosen: list[int]) -> tuple[float, list[int]]:
        """Return the knots with the best two more, and their sum of squares; infinite if two do not fit."""
        gram = _net(self._gram, np.array(chosen, np.int64))
        g, cross, a = gram[-1, :-1], gram[:-1, :-1], gram.diagonal()[:-1]
        free = self._apart[chosen].all(axis=0) & (a > self._floor)
        det = np.outer(a, a) - cross**2
        allowed = self._apart & np.outer(free, free) & (det > 1e-12 * np.outer(a, a))
        falls = np.outer(g * g, a) + np.outer(a, g * g) - 2 * cross * np.outer(g, g)
        falls = np.where(allowed, falls / np.where(allowed, det, 1.0), -np.inf)
        pair = np.unravel_index(falls.argmax(), falls.shape)
        return float(gram[-1, -1] - falls[pair]), sorted([*chosen, *map(int, pair)])

    def exchanged(self, chosen: list[int]) -> list[Knot]:
        """Replace two knots by the best pair anywhere, as long as that gains. Return no knots if none fit."""
        rss, chosen = self.with_a_pair(chosen)
        for _ in range(_MOST_ROUNDS if len(chosen) > 2 else 0):
            pairs = [(i, j) for i in range(len(chosen)) for j in range(i + 1, min(i + 3, len(chosen)))]
            least, best = min(
                self.with_a_pair([c for k, c in enumerate(chosen) if k not in p]) for p in pairs
            )
            if not least < rss - _GAIN:
                break
            rss, chosen = least, best
        fits = np.isfinite(rss) and (np.diff(self._places[chosen]) >= self._size).all()
        return [self.knots[j] for j in chosen] if fits else []


def _net(gram: Floats, columns: Ints) -> Floats:
    """Return the inner products of what is left after `columns` are projected out."""
    inverse = np.linalg.pinv(gram[np.ix_(columns, columns)], rcond=1e-13, hermitian=True)
    return np.asarray(gram - gram[:, columns] @ inverse @ gram[columns]) if len(columns) else gram


def _best_knots(line: BrokenLine, grid: _Grid | None, fewer: list[Knot], two_fewer: list[Knot]) -> list[Knot]:
    """Return the best knots found with one more than `fewer`."""
    count = len(fewer) + 1
    starts = [knots for _, knots in line.insertions(fewer)[:_STARTS]]
    if grid and count <= len(grid.knots) // 2:
        bases = [two_fewer, *(fewer[:k] + fewer[k + 1 :] for k in {0, count // 2 - 1, count - 2})]
        starts += [grid.exchanged(list(base)) for base in sorted({tuple(grid.nearest(b)) for b in bases})]
    if count > 1:
        even = np.linspace(0, len(line.edges) - 1, count + 2).astype(np.int64)[1:-1]
        starts.append(line.between_rows(line.edges[even]))
    rss, best = min(line.settle(list(start)) for start in set(map(tuple, starts)) if start)
    for _ in range(_MOST_ROUNDS if count > 1 else 0):
        # A knot cannot pass its neighbour, so each is also offered every other piece.
        moves = sorted(
            (value, knots)
            for k in range(count)
            for value, knots in line.insertions(best[:k] + best[k + 1 :])
            if knots[k].position != best[k].position
        )
        least, knots = min((line.settle(knots) for _, knots in moves[:2]), default=(rss, best))
        if not least < rss - _GAIN:
            break
        rss, best = least, knots
    return best


class Placed(NamedTuple):
    """Knots and their deviance. `line` is the least-squares problem that stands for the model near them."""

    deviance: float
    knots: list[Knot]
    line: BrokenLine

    @property
    def positions(self) -> Ints:
        return np.array([knot.position for knot in self.knots], np.int64)


class KnotSearch:
    """The knots of one model. A link, or absorbed groups, make each search one step of an iteration."""

    def __init__(self, model: JointModel, min_size: int) -> None:
        self.model, self.min_size = model, min_size
        self._is_exact = model.response.is_linear and model.groups is None
        self._best = [self._straight]

    def _line(self, fit: JointFit) -> BrokenLine:
        model = self.model
        y = fit.eta + fit.resid - model.offset
        y = y if model.groups is None else y - fit.coef.effects[model.groups]
        return BrokenLine(model.x[:, 1], y, fit.design.root**2, model.fixed, model.edges, self.min_size)

    @cached_property
    def _straight(self) -> Placed:
        fit = self.model.fit(self.model.ends)
        return Placed(fit.deviance, [], self._line(fit))

    @cached_property
    def _grid(self) -> _Grid:
        return _Grid(self._straight.line)

    def _placed(self, knots: list[Knot]) -> Placed:
        line = self._straight.line
        if self._is_exact:
            return Placed(max(line.rss(knots), 0.0) * line.unit, knots, line)
        fit = self.fit(Placed(0.0, knots, line))
        return Placed(fit.deviance, knots, self._line(fit))

    def fit(self, placed: Placed) -> JointFit:
        bounds = np.concatenate([[0], placed.positions, self.model.ends[1:]])
        return self.model.fit_knots(bounds, placed.line.values(placed.knots))

    def _settled(self, knots: list[Knot], within_gaps: bool = False) -> Placed:
        best = self._placed(knots)
        for _ in range(1 if self._is_exact else _MOST_ROUNDS):
            trial, before = self._placed(best.line.settle(best.knots, within_gaps)[1]), best.deviance
            best = trial if trial.deviance <= before else best
            if not trial.deviance < before * (1 - _GAIN):
                break
        return best

    def near(self, positions: Ints, within_gaps: bool = False) -> Placed:
        """Return the best knots that are reached from these rows, or that lie just before them."""
        return self._settled(self._straight.line.between_rows(positions), within_gaps)

    def best(self, count: int) -> Placed:
        """Return the best of this many knots."""
        while len(self._best) <= count:
            fewer, two_fewer, found = self._best[-1], self._best[-2:][0], None
            for _ in range(1 if self._is_exact else _STARTS):
                line = (found or fewer).line
                grid = None if not fewer.knots else self._grid if self._is_exact else _Grid(line)
                trial = self._settled(_best_knots(line, grid, fewer.knots, two_fewer.knots))
                if found and not trial.deviance < found.deviance * (1 - _GAIN):
                    break
                found = trial
            assert found is not None
            self._best.append(found)
        return self._best[count]
