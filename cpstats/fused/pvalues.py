"""The p-value of each jump along a general design's columns. docs/fused-lasso.md derives it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cpstats.core.typing import Floats, Ints
from cpstats.fused.profiles import Profiles
from cpstats.fused.solvers.problem import FusedProblem
from cpstats.fused.sums import Span, row_squares
from cpstats.stats.tails import LEAST_LOG, log_beta_cdf, log_choose, pvalues_of


def log_share_tail(left: ArrayLike, added: ArrayLike, freedom: int) -> Floats:
    """Return the log chance that `added` fixed regressors leave at most the share `left` of noise's squares.

    The noise has `freedom` dimensions. This is the F test: the share has a beta law.
    """
    half = np.asarray(added) / 2
    return log_beta_cdf(np.clip(left, 1e-300, 1.0), freedom / 2 - half, half)


class Curves(NamedTuple):
    """The unit regressors of some `places`, joined in order into `pieces` of a total `length`."""

    places: int
    pieces: int
    length: float

    @classmethod
    def through(cls, squares: Floats, gaps: Floats, least: Floats) -> "Curves":
        """Measure them from the regressors' squared norms, and those of their successive differences."""
        live, norms = squares > least, np.sqrt(squares)
        joined = live[:-1] & live[1:]
        a, b = norms[:-1][joined], norms[1:][joined]
        angles = 2 * np.arcsin(np.sqrt(np.clip((gaps[joined] - (a - b) ** 2) / (4 * a * b), 0.0, 1.0)))
        # The test is two-sided, so a regressor's sign does not matter.
        length = float(np.minimum(angles, np.pi - angles).sum())
        return cls(int(live.sum()), int(live.sum() - joined.sum()), length)

    def log_tail(self, left: ArrayLike, freedom: int) -> Floats:
        """Bound the log chance that the best place leaves at most the share `left` of noise's squares.

        It is the lesser of Bonferroni's bound and the tube bound of Hotelling and Naiman.
        """
        one = log_share_tail(left, 1, freedom)
        sides = math.log(max(self.length, 1e-300) / math.pi)
        sides += (freedom / 2 - 1) * np.log(np.clip(left, 1e-300, 1.0))
        tube = np.logaddexp(one + math.log(max(self.pieces, 1)), sides)
        return np.asarray(np.minimum(tube, one + math.log(max(self.places, 1))))


def strongest_first(span: Span) -> Ints:
    """Return the span's jumps in the reverse of the order in which backward elimination drops them."""
    duals, effects, places = span.duals(), span.effects[span.flat :], span.places
    dropped = []
    while len(places):
        lengths = np.linalg.norm(duals, axis=1)
        weakest = int(np.argmin(np.abs(duals @ effects) / lengths))
        dropped.append(places[weakest])
        own = duals[weakest] / lengths[weakest]
        duals, places = np.delete(duals, weakest, axis=0), np.delete(places, weakest)
        duals -= np.outer(duals @ own, own)
    return np.array(dropped[::-1], dtype=np.int64)


def searched_pvalues(problem: FusedProblem, changes: Ints) -> Floats:
    """Test for each change that the stronger ones suffice, allowing for the search that placed them all.

    `changes` come in order of promise: those that the rows cannot identify beside earlier ones get 1.
    """
    profiles = Profiles(problem, strongest_first(Span(problem, changes)))
    span, sums, k = profiles.span, profiles.sums, len(profiles.span.places)
    # The fit with the i strongest changes leaves all that lies along the others too.
    rss = span.rss + np.append(np.cumsum(span.effects[span.flat :][::-1] ** 2)[::-1], 0.0)
    gaps = sums.between(np.arange(problem.p + 1))
    found, log_p = {}, LEAST_LOG
    for i, place in enumerate(span.places.tolist()):
        freedom, added = span.df_resid + k - i, np.arange(1, k - i + 1)
        left = _shares_left(profiles, rss, i) if i else rss[1:] / rss[0]
        bounds = log_choose(problem.p - 1 - i, added) + log_share_tail(left, added, freedom)
        others = sums.along[:, span.flat + i :]
        squares, steps = sums.squares + row_squares(others), gaps + row_squares(np.diff(others, axis=0))
        bounds[0] = Curves.through(squares, steps, sums.least).log_tail(left[0], freedom)
        log_p = max(log_p, float(np.min(bounds + added * math.log(2))))
        if log_p >= 0:
            break
        found[place] = math.exp(log_p)
    return np.array([found.get(place, 1.0) for place in changes.tolist()])


def _shares_left(profiles: Profiles, rss: Floats, i: int) -> Floats:
    """Return the share of the squares left by the i strongest changes that 1, 2, ... more changes leave.

    A search puts the other changes where they suit a false one, which then looks needed. So the two
    nearest are free to move, in the fit without the next change and in the fit with it.
    """
    places = profiles.span.places
    nearest = places[np.argsort(np.abs(places[:i] - places[i]), kind="stable")[:2]]
    grid = profiles.grid(nearest, 0, profiles.span.problem.p)

    def least(count: int) -> float:
        gone = np.append(nearest, places[count:])
        return float((profiles.one(gone, grid) if i == 1 else profiles.two(gone, grid, grid)).min())

    floor = profiles.floor(np.append(nearest, places[i:]))
    return np.maximum([least(i + 1), *rss[i + 2 :]], floor) / max(min(least(i), rss[i]), floor)


def known_pvalues(problem: FusedProblem, changes: Ints) -> Floats:
    """Return the t test of each jump in the least-squares fit with all; NaN if that leaves no residual."""
    span = Span(problem, changes)
    if len(span.places) < len(changes):
        return np.full(len(changes), np.nan)
    duals = span.duals()
    losses = (duals @ span.effects[span.flat :]) ** 2 / np.sum(duals**2, axis=1)
    log_p = log_share_tail(span.rss / (span.rss + losses), 1, span.df_resid + 1)
    return pvalues_of(log_p)
