"""Chooses a series' background: each is fitted with its own changes, and the least criterion wins."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from cpstats.auto import constants
from cpstats.auto.backgrounds import (
    CONSTANT,
    DRIFTING,
    LINEAR,
    REVERTING,
    SMOOTH,
    WALK,
    WANDERING,
    Background,
)
from cpstats.auto.columns import ColumnsEvidence
from cpstats.auto.filtered import FilteredColumn
from cpstats.auto.pvalues import pruned
from cpstats.auto.rows import LONG, Rows
from cpstats.auto.search import Search
from cpstats.auto.seeded import by_least_squares
from cpstats.auto.stepwise import stepwise
from cpstats.core.evidence import Evidence
from cpstats.core.problem import windows_of, with_ends
from cpstats.core.typing import Floats, Ints
from cpstats.search.multiscale import candidates, running_sums
from cpstats.stats.autocorrelation import bridge_squares

_MANY_STEPS = 50
_THINNED = 2000
# A model is given up once its criterion is behind by this many prices of a change.
_FAR_BEHIND = 4
# A bound on the deviance that each candidate gains by being placed. It is already the peak of its window, and
# on walks, curves and steps the gain is under 1.
_PLACING_GAIN = 2.0


class SeriesModel(NamedTuple):
    """A background with its changes. `criterion` is its deviance, plus the price of dates and background."""

    background: Background
    evidence: Evidence
    bounds: Ints
    criterion: float

    @property
    def autocorrelation(self) -> float:
        return self.evidence.autocorrelation(self.bounds)


def nyblom_ratio(sums: Floats, variances: Floats, bounds: Ints) -> Floats:
    """Return Nyblom's statistic of each column's residuals within their segments, over its null mean.

    `sums` are running sums, and `variances` long-run ones.
    """
    sizes = (bounds[1:] - bounds[:-1]).astype(float)
    return np.asarray(bridge_squares(sums, bounds) / (variances * max(sizes @ sizes - len(sizes), 1) / 6))


def nyblom_limit(bounds: Ints, price: float | Floats) -> Floats:
    """Return the `nyblom_ratio` beyond which a background may earn `price`.

    The slowest wave adds 6 / π² of its deviance to the ratio, and the next a quarter of that.
    """
    sizes = (bounds[1:] - bounds[:-1]).astype(float) ** 2
    return np.asarray(1 + np.maximum(price / 4 - 1, 0.5) * np.sqrt(sizes @ sizes) / sizes.sum())


def is_sharp(log_p: Floats, price: float) -> bool:
    """Say whether these changes are too strong for a line to explain, if their segments do not wander.

    Stairs cut from a line keep a twelfth of each step's deviance as a slope within the segments.
    """
    return bool((-2 * log_p > 5 * price).all())


class ModelChoice:
    """The models of one standardised series, which may be one of several `columns`."""

    def __init__(
        self, rows: Rows, independent: bool, min_size: int, columns: int = 1, share: float = 1.0
    ) -> None:
        self.share = share
        self.rows, self.independent, self.min_size, self.columns = rows, independent, min_size, columns
        self.n = len(rows.y)
        self._none = np.array([0, self.n])

    def evidence(self, background: Background) -> Evidence:
        if background == CONSTANT and self.rows.is_plain:
            return ColumnsEvidence(self.rows.y[:, None], self.min_size, self.independent)
        return FilteredColumn(self.rows, background, self.independent, self.min_size, self.share)

    def _scored(self, background: Background, evidence: Evidence, bounds: Ints) -> SeriesModel:
        count = len(bounds) - 2
        # Enough turns make a line follow any curve, so they get no discount.
        dates = (
            count * constants.price(self.n)
            if background.has_slope
            else constants.price_of_dates(self.n, count)
        )
        own = 0.0 if background in (CONSTANT, WALK) else constants.price(self.n, self.columns)
        return SeriesModel(background, evidence, bounds, evidence.deviance(bounds) + dates + own)

    def _unless_staircase(self, steps: SeriesModel) -> SeriesModel:
        """Withdraw the discount on many dates as far as they may be stairs cut from a background.

        The signs are that a walk shows between them, or that they lead one way several times running.
        """
        count = len(steps.bounds) - 2
        if count < 2:
            return steps
        gain = steps.evidence.deviance(steps.bounds) - self.evidence(WANDERING).deviance(steps.bounds)
        discount = count * constants.price(self.n) - constants.price_of_dates(self.n, count)
        if self.n * steps.autocorrelation**2 < np.log(self.n):
            walked = constants.STAIRS_WEIGHT * max(gain, 0.0) / count**2
            discount = min(discount, max(walked, discount * self._share_in_runs(steps.bounds)))
        return steps._replace(criterion=steps.criterion + discount)

    def _share_in_runs(self, bounds: Ints) -> float:
        """Return the share of jumps among three or more in one direction, scaled to be 0 by chance."""
        if len(self.rows.moving) > 1:
            return 0.0
        signs = np.sign(np.diff(np.add.reduceat(self.rows.net_of_fixed(), bounds[:-1]) / np.diff(bounds)))
        runs = np.diff(np.flatnonzero(np.diff(signs, prepend=np.nan, append=np.nan)))
        # Of many jumps with random signs, a half lie in such runs.
        return max(float(2 * runs[runs >= 3].sum() / len(signs) - 1), 0.0)

    def with_shared(self, bounds: Ints, share: float) -> SeriesModel:
        """Return the constant model with other columns' changes, paying a `share` of each date."""
        evidence, dates = self.evidence(CONSTANT), share * constants.price(self.n) * (len(bounds) - 2)
        return SeriesModel(CONSTANT, evidence, bounds, evidence.deviance(bounds) + dates)

    def _first_steps(self, evidence: Evidence) -> Ints:
        """Return changes judged against the noise in adjacent rows, which changes hardly inflate."""
        rows, size = self.rows, self.min_size
        if not isinstance(evidence, FilteredColumn):
            return with_ends(evidence.first_candidates(), self.n)
        y = rows.net_of_fixed()[:, None]
        if len(rows.moving) > 1 or not rows.has_level or rows.stated is not None:
            return with_ends(
                by_least_squares(y / rows.sd[:, None], (rows.moving / rows.sd).T, None, size), self.n
            )
        found = candidates(running_sums(y), np.ones(1), self._none, size, False)
        return stepwise(evidence, with_ends(found, self.n), constants.price(self.n) / 2)

    @functools.cached_property
    def _candidates(self) -> tuple[Evidence, Ints]:
        evidence = self.evidence(CONSTANT)
        return evidence, self._none if self.n < 2 * self.min_size else self._first_steps(evidence)

    @functools.cached_property
    def _steps(self) -> SeriesModel:
        return self._tested(SeriesModel(CONSTANT, *self._candidates, np.inf))

    def steps(self) -> SeriesModel:
        """Return the model with a constant background."""
        return self._steps

    @functools.cached_property
    def _walk(self) -> SeriesModel:
        evidence = cast(FilteredColumn, self.evidence(WANDERING))
        return self._scored(WANDERING, evidence, stepwise(evidence, self._none, constants.price(self.n)))

    @functools.cached_property
    def _walk_far_ahead(self) -> tuple[SeriesModel, SeriesModel] | None:
        """Return a walk's draft and rough steps, if placing and testing the steps could not close the gap.

        A constant level follows a long background with strong memory, or with hundreds of steps, each of
        which is dear to place.
        """
        if self.n < LONG or not self.rows.is_plain:
            return None
        evidence, bounds = self._candidates
        if len(bounds) < _MANY_STEPS:
            return None
        bounds = pruned(evidence, bounds, constants.LEVEL)
        if len(bounds) < _MANY_STEPS and evidence.autocorrelation(bounds) <= constants.PERSISTENT:
            return None
        price, walk = constants.price(self.n), self._walk
        rough = min((self._scored(CONSTANT, evidence, b) for b in (bounds, walk.bounds)), key=_criterion)
        gap = rough.criterion - _PLACING_GAIN * len(bounds) - walk.criterion
        return (walk, rough) if gap > _FAR_BEHIND * price else None

    def jumps(self, backgrounds: Sequence[Background]) -> Iterator[SeriesModel]:
        """Yield first models of the jumps: in a constant level, unless a walk is far ahead, and in a walk."""
        if CONSTANT in backgrounds and not (WANDERING in backgrounds and self._walk_far_ahead):
            yield self.steps()
        if WANDERING in backgrounds:
            yield self._walk

    def _rivals(self, backgrounds: Sequence[Background], walk: SeriesModel) -> list[Background]:
        """Return the backgrounds that may beat a long series' walk: the slopes only if they do when thinned.

        A thinned walk is a walk, and a slope shows over many rows. Memory does not survive thinning.
        """
        kept = np.arange(0, self.n, stride := self.n // _THINNED)
        thin = ModelChoice(
            Rows.of_a_level(self.rows.y[kept], kept / stride), False, self.min_size, self.columns
        )
        bounds = np.unique(np.searchsorted(kept, walk.bounds))
        dropped = set() if self._criterion_at(REVERTING, walk.bounds) <= walk.criterion else {REVERTING}
        if len(bounds) <= len(kept) // 20:
            bar = thin._criterion_at(WANDERING, bounds)
            dropped |= {b for b in (SMOOTH, DRIFTING) if thin._criterion_at(b, bounds) > bar}
        # A line lacks its turns here, so it stands or falls with the other slopes.
        if {SMOOTH, DRIFTING} <= dropped:
            dropped.add(LINEAR)
        return [b for b in backgrounds if b not in dropped]

    def _criterion_at(self, background: Background, bounds: Ints) -> float:
        return self._scored(background, self.evidence(background), bounds).criterion

    def is_settled(self, model: SeriesModel, mostly: bool = False) -> bool:
        """Say whether a constant background plainly stands: with every change sharp, or `mostly` so."""
        evidence, bounds, price = model.evidence, model.bounds, constants.price(self.n, self.columns)
        phi, sums, variance = evidence.remainder(bounds)
        if not variance[0] > 0:
            return True
        if phi[0] > constants.PERSISTENT or nyblom_ratio(sums, variance, bounds)[0] > nyblom_limit(
            bounds, price
        ):
            return False
        # Beside fixed regressors, several sharp changes may stand in for one.
        if len(self.rows.fixed) and len(bounds) > 3:
            return False
        if len(bounds) == 2:
            return True
        log_p = evidence.contrasts(bounds, windows_of(bounds)).log_p
        return is_sharp(np.median(log_p, keepdims=True) if mostly else log_p, price)

    def _drafts(
        self, backgrounds: Sequence[Background], steps: SeriesModel, known: Sequence[SeriesModel]
    ) -> list[SeriesModel]:
        """Return a draft with each background, the best first: its changes are chosen stepwise, untested.

        Each starts from no change, where steps may pass for background, and from the best model so far.
        A `known` draft that has left the steps far behind has none that pass for background, so then the
        second start is enough.
        """
        price, leader, found = constants.price(self.n), min([steps, *known], key=_criterion), list(known)
        for background in backgrounds:
            evidence = FilteredColumn(self.rows, background, self.independent, self.min_size, self.share)
            starts = [leader.bounds, self._none][: 1 + (len(leader.bounds) > 2 and not known)]
            tried = [self._scored(background, evidence, bounds) for bounds in starts]
            # One that is far behind both steps and the first background will not catch up with its own
            # changes, unless it is a line, whose turns can stand for any curve.
            if (
                not found
                or (background == LINEAR and leader.background.has_slope and len(leader.bounds) == 2)
                or min(map(_criterion, tried))
                < min(steps.criterion, found[0].criterion) + _FAR_BEHIND * price
            ):
                has_twin = LINEAR in backgrounds
                ends = (stepwise(evidence, bounds, price, has_twin) for bounds in starts)
                tried = [self._scored(background, evidence, bounds) for bounds in ends]
            found.append(min(tried, key=_criterion))
            leader = min(leader, found[-1], key=_criterion)
        return sorted(found, key=_criterion)

    def _tested(self, draft: SeriesModel) -> SeriesModel:
        bounds = (
            Search(draft.evidence).significant(draft.bounds) if self.n >= 2 * self.min_size else self._none
        )
        return self._scored(draft.background, draft.evidence, bounds)

    def models(self, backgrounds: Sequence[Background]) -> list[SeriesModel]:
        """Return the models that were tried, the best first."""
        if WANDERING in backgrounds and (ahead := self._walk_far_ahead):
            walk, rough = ahead
            ranked = self._ranked(self._rivals(backgrounds, walk), rough, [walk])
            # Rough steps are no answer. Should they win after all, they must be placed and tested.
            if ranked[0] is not rough:
                return ranked
        return self._ranked(backgrounds, self.steps(), [])

    def _ranked(
        self, backgrounds: Sequence[Background], steps: SeriesModel, known: list[SeriesModel]
    ) -> list[SeriesModel]:
        found = [steps] if CONSTANT in backgrounds else []
        if CONSTANT in backgrounds and not known:
            if self.is_settled(steps):
                return found
            if len(steps.bounds) > 2 and not self.independent:
                found.append(self._tested(steps._replace(bounds=self._none)))
            found = [self._unless_staircase(model) for model in found]
            steps = found[0]
            # Memory costs almost nothing, so against it the first two dates pay in full.
            extra = 2 * (constants.price(self.n) - 2 * np.log(self.n))
            found.sort(key=lambda model: model.criterion + extra * (len(model.bounds) > 3))
            found[1:] = [model._replace(criterion=np.inf) for model in found[1:]]
        # A background needs rows to spare.
        spare = self.n - len(self.rows.moving) - len(self.rows.fixed) > 3 or not found
        others = [
            b for b in backgrounds if b != CONSTANT and spare and not (self.independent and b == REVERTING)
        ]
        if WANDERING in others and found and steps.autocorrelation > constants.PERSISTENT:
            others.insert(1, WALK)
        drafts = self._drafts([b for b in others if not (known and b == WANDERING)], steps, known)
        if drafts and not (found and drafts[0].criterion > min(map(_criterion, found))):
            # The tests drop changes that earned their price, so they seldom improve a criterion.
            tested = self._tested(drafts[0])
            drafts = [
                tested,
                *(
                    s._replace(criterion=s.criterion + max(tested.criterion - drafts[0].criterion, 0))
                    for s in drafts[1:]
                ),
            ]
        ranked = sorted(found + drafts, key=_criterion)
        # The simplest background stands until it is rejected with the winner's own changes in the model.
        if (
            found
            and self._scored(CONSTANT, steps.evidence, ranked[0].bounds).criterion <= ranked[0].criterion
        ):
            return sorted(found, key=_criterion) + drafts
        return ranked


def _criterion(model: SeriesModel) -> float:
    return model.criterion
