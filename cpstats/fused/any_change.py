"""The test that all the coefficients of a general design are equal: a scan, calibrated by permutation."""

import functools
import math
from typing import NamedTuple

import numpy as np

from cpstats.auto.any_change import check_test_size
from cpstats.core.options import Count, Jobs, PositiveInt
from cpstats.core.parallel import run_tasks
from cpstats.core.problem import Verdict
from cpstats.core.typing import Floats, Ints
from cpstats.fused.pvalues import Curves, log_share_tail
from cpstats.fused.solvers.problem import FusedProblem
from cpstats.fused.sums import Span, Sums, running_products
from cpstats.stats.tails import LEAST_LOG

_CELLS_AT_ONCE = 500_000


class _Windows(NamedTuple):
    """Sums of the columns from `starts` to `stops`, and their squared norms net of the flat fit."""

    starts: Ints
    stops: Ints
    squares: Floats

    def gains(self, scores: Floats) -> Floats:
        """Return windows × draws: the fall in the residual sum of squares from a coefficient of its own."""
        return np.asarray((scores[self.stops] - scores[self.starts]) ** 2 / self.squares[:, None])


def _bands(sums: Sums, width: int) -> _Windows:
    """Return the inner bands of `width` columns that start at multiples of half that width."""
    p, parts = len(sums.squares) - 1, []
    for shift in sorted({width, width // 2} - {0}):
        edges = np.concatenate([[0], np.arange(shift, p, width), [p]])
        parts.append((edges[1:-2], edges[2:-1], sums.between(edges)[1:-1]))
    starts, stops, squares = map(np.concatenate, zip(*parts, strict=True))
    live = squares > sums.rounding
    return _Windows(starts[live], stops[live], squares[live])


class _Scan:
    """Every single jump, and bands of 1, 2, 4, ... columns, which a single jump would barely fit."""

    def __init__(self, problem: FusedProblem) -> None:
        self.span = Span(problem, np.empty(0, np.int64))
        sums, p = Sums(self.span), problem.p
        places = np.flatnonzero(sums.squares > sums.least)
        if len(places) == 0:
            raise ValueError(
                "No jump can be told from equal coefficients: the columns are all multiples of one."
            )
        self._curves = Curves.through(sums.squares, sums.between(np.arange(p + 1)), sums.least)
        bands = (_bands(sums, 2**power) for power in range(p.bit_length() - 1))
        steps = _Windows(np.zeros_like(places), places, sums.squares[places])
        self.families = [steps, *(band for band in bands if len(band.starts))]

    def scores(self, noise: Floats) -> tuple[Floats, Floats]:
        residual = self.span.net(noise)
        rss = np.einsum("ij,ij->j", residual, residual) + self.span.floor
        return running_products(self.span.problem, residual), rss

    def log_bounds(self, noise: Floats) -> Floats:
        """Return families × draws: the log of each family's bound on its p-value, over its share."""
        (scores, rss), freedom = self.scores(noise), self.span.df_resid
        steps, *bands = (1 - family.gains(scores).max(axis=0) / rss for family in self.families)
        bounds = [self._curves.log_tail(steps, freedom)] + [
            log_share_tail(left, 1, freedom) + math.log(len(family.starts) * len(bands))
            for left, family in zip(bands, self.families[1:], strict=True)
        ]
        return np.array(bounds) + math.log(2 if bands else 1)

    def permuted(self, seeds: list[np.random.SeedSequence]) -> Floats:
        noise = [np.random.default_rng(seed).permutation(self.span.residual) for seed in seeds]
        return np.asarray(self.log_bounds(np.column_stack(noise)).min(axis=0))


def _best_jump(problem: FusedProblem, beside: int) -> int:
    """Return the best place for a jump, given one end of a band. The bands lie on a coarse grid."""
    sums = Sums(Span(problem, np.array([beside])))
    gains = sums.scores**2 / np.where(sums.squares > sums.least, sums.squares, np.inf)
    return int(gains.argmax()) or beside


def jump_test(
    problem: FusedProblem,
    *,
    draws: PositiveInt = 999,
    seed: Count = 0,
    n_jobs: Jobs | None = None,
    progress: bool | None = None,
) -> Verdict:
    """Compare the best jump or band with the best on permuted residuals of the flat fit."""
    check_test_size(problem.n, draws)
    scan = _Scan(problem)
    observed = scan.span.residual[:, None]
    bounds = scan.log_bounds(observed)[:, 0]
    least, best = float(bounds.min()), scan.families[int(bounds.argmin())]

    seeds, size = np.random.SeedSequence(seed).spawn(draws), _CELLS_AT_ONCE // max(problem.n, problem.p) + 1
    batches = [seeds[start : start + size] for start in range(0, draws, size)]
    permuted = functools.partial(_Scan.permuted, scan)
    null = np.concatenate(
        list(run_tasks(permuted, batches, label="Permutations", n_jobs=n_jobs, progress=progress))
    )
    exceeded = int(np.sum(null <= least + 1e-9))
    simulated, bound = (1 + exceeded) / (1 + draws), math.exp(min(max(least, LEAST_LOG), 0.0))

    scores, rss = scan.scores(observed)
    gains = best.gains(scores)[:, 0]
    at, gain = int(gains.argmax()), float(gains.max())
    start, stop = int(best.starts[at]), int(best.stops[at])
    statistic = gain * (scan.span.df_resid - 1) / max(rss[0] - gain, scan.span.floor, 1e-16 * gain)
    found = f"a band of {stop - start:,} column(s)" if start else "one jump"
    notes = (
        f"The statistic is F for {found}, against equal coefficients. The p-value allows for the search, "
        "and takes the rows as independent, with one variance.",
        "Where no permutation is as extreme as the data, the p-value is the lesser of the parts.",
    )
    return Verdict(
        statistic,
        simulated if exceeded else min(simulated, bound),
        "Test of any jump in the coefficients",
        {"p-value (simulated)": simulated, "bound for Gaussian noise": bound},
        draws,
        _best_jump(problem, beside=stop) if start else stop,
        {"draws": draws, "seed": seed},
        notes,
    )
