"""Evidence for changes in the mean of columns. Covariances and distributions reduce to this."""

from functools import cached_property

import numpy as np
from scipy import special

from cpstats.auto.cleaning import default_min_size, sampled_differences, standardised, unit_sample
from cpstats.auto.evidence import PERSISTENT, TwoSampleEvidence, spaced
from cpstats.auto.location import calming, profile_from_rows, refit_gains
from cpstats.auto.many_columns import Correlation, combined_log_p, shrinkage
from cpstats.auto.noise import Noise, estimate_noise, haar_contrasts
from cpstats.auto.pilot import pilot_bounds
from cpstats.core.typing import Floats, Ints
from cpstats.search.multiscale import candidates, running_sums
from cpstats.stats.autocorrelation import lag_one
from cpstats.stats.standardise import about_means, varying

_CORRELATION_ROWS = 200
_PILOT_COLUMNS = 8
# A variance inflation above which changes left out may be what it measures.
_MEMORY = 1.5
_LOCAL_ROWS = 40
_COARSE_BLOCKS = 64
# Residuals below this share of a column's range are rounding errors.
_ROUNDING = 1e-11


class _Fit:
    """One segmentation's noise and z-scores."""

    def __init__(self, noise: Noise) -> None:
        self.noise = noise
        self.log_p: Floats | None = None

    @cached_property
    def squares(self) -> Floats:
        return self.noise.scores() ** 2

    def _spread(self, centred: Floats, df: int) -> Floats:
        """Return how far sums of squares between segments pass what one column in 2q reaches by chance."""
        noise = self.noise
        variance = noise.variance * noise.inflation
        return np.maximum(centred / variance - special.chdtri(df, 0.5 / len(variance)), 0.0)

    @cached_property
    def _between(self) -> Floats:
        sizes, means = self.noise.sizes, self.noise.means
        return np.asarray((sizes * (means - (sizes * means).sum(axis=0) / sizes.sum()) ** 2).sum(axis=0))

    @cached_property
    def movers(self) -> Ints:
        """The columns whose mean plainly differs among the segments."""
        return np.flatnonzero(self._spread(self._between, len(self.squares)))

    @cached_property
    def elsewhere(self) -> Floats:
        """Changes × columns: the evidence that a column moves at the other changes, were this one absent.

        It is independent of this change's own contrast, so it can choose the columns to test.
        """
        sizes, (count, q) = self.noise.sizes, self.squares.shape
        if count == 1 or q == 1:
            return np.zeros((count, q))
        own = np.diff(self.noise.means, axis=0) ** 2 * sizes[:-1] * sizes[1:] / (sizes[:-1] + sizes[1:])
        return self._spread(self._between - own, count - 1)


class LevelEvidence(TwoSampleEvidence):
    """Compares the means of standardised columns `y`, none of them constant.

    Where these are nonlinear features of an autocorrelated series, `clumping` is that series' variance
    inflation less 1. Its rare excursions then make the features' short sums far from normal.
    """

    def __init__(
        self,
        y: Floats,
        independent: bool = False,
        clumping: float = 0.0,
        subject: str = "noise",
        source: Floats | None = None,
    ) -> None:
        self.y, (self.n, self.columns) = np.ascontiguousarray(y), y.shape
        self.independent, self.clumping, self.subject, self._source = independent, clumping, subject, source
        self._prefix = running_sums(self.y)
        self._floor = (_ROUNDING * np.maximum(np.maximum(y.max(axis=0), -y.min(axis=0)), 1e-3)) ** 2
        self._local: dict[tuple[int, int], Correlation] = {}
        self._noises: dict[bytes, Noise] = {}
        self._last: tuple[bytes, _Fit] | None = None

    @cached_property
    def _correlation(self) -> Correlation:
        step = max(2, self.n // _CORRELATION_ROWS)
        return Correlation.of(unit_sample(self.y[1::step] - self.y[:-1:step]))

    def _lasting_correlation(self, bounds: Ints) -> Correlation:
        """Return the correlation of long sums if it is much stronger: a slow factor hides in short ones."""
        width = max(2, self.n // _COARSE_BLOCKS)
        if self.y.shape[1] > 1 and not self.independent:
            contrasts = haar_contrasts(self._prefix, bounds, width, 2 * width)
            if len(contrasts) >= 12:
                coarse = Correlation.of(unit_sample(contrasts))
                if coarse.second > 1.5 * self._correlation.second:
                    return coarse
        return self._correlation

    def own_noise(self, bounds: Ints) -> Noise:
        """Return the noise about the means of just these segments."""
        if (key := bounds.tobytes()) not in self._noises:
            if len(self._noises) > 3:
                del self._noises[next(iter(self._noises))]
            free = self._correlation.free
            self._noises[key] = estimate_noise(
                self.y, self._prefix, bounds, self._floor, free, self.independent
            )
        return self._noises[key]

    @cached_property
    def _pilot(self) -> Ints:
        """The pilot's change points, from the columns with the most memory."""
        ends = np.concatenate([[0], self.first_candidates(default_min_size(self.n)), [self.n]])
        y = self.y
        if self.columns > _PILOT_COLUMNS:
            y = y[:, np.argsort(-self.own_noise(ends[[0, -1]]).phi)[:_PILOT_COLUMNS]]
        return pilot_bounds(y, ends)[1:-1]

    def fit(self, bounds: Ints) -> _Fit:
        """Return the fit at `bounds`. Changes that the pilot has besides do not count as noise."""
        last, key = self._last, bounds.tobytes()
        if last is None or last[0] != key:
            noise = self.own_noise(bounds)
            if np.sort(noise.inflation)[self.columns // 2] > _MEMORY:
                finer = spaced(bounds, self._pilot, default_min_size(self.n))
                if len(finer) > len(bounds):
                    noise = self.own_noise(finer).merged(np.searchsorted(finer, bounds[:-1]))
            last = self._last = key, _Fit(noise)
        return last[1]

    def _local_correlation(self, start: int, stop: int) -> Correlation:
        """Return the correlation around these rows, which may be far stronger than the series'."""
        reach = max(stop - start, 2 * _LOCAL_ROWS)
        grain = 2 ** int(np.log2(reach / 4))
        first = max(min((start + stop - reach) // 2, self.n - reach), 0) // grain * grain
        key = first, min(first + -(-reach // grain) * grain, self.n)
        if key not in self._local:
            rows, step = self.y[slice(*key)], max(2, (key[1] - key[0]) // (2 * _LOCAL_ROWS))
            self._local[key] = Correlation.of(unit_sample(rows[1::step] - rows[:-1:step]))
        return self._local[key]

    def two_sample(self, bounds: Ints) -> Floats:
        fit = self.fit(bounds)
        if fit.log_p is None:
            fit.log_p = self._two_sample(fit, bounds)
        return fit.log_p

    def _two_sample(self, fit: _Fit, bounds: Ints) -> Floats:
        overall = self._lasting_correlation(bounds)
        log_p = combined_log_p(fit.squares, fit.elsewhere, overall)
        if self.y.shape[1] > 1:
            for k in np.flatnonzero(log_p < -3):
                local = self._local_correlation(bounds[k], bounds[k + 2])
                if local.second > 1.2 * overall.second:
                    log_p[k] = max(log_p[k], combined_log_p(fit.squares[[k]], fit.elsewhere[[k]], local)[0])
        if self.clumping:
            sizes = np.diff(bounds)
            df = 3 * np.minimum(sizes[:-1], sizes[1:]) / self.clumping
            log_p = -df / 2 * np.log1p(-2 * np.minimum(log_p, 0.0) / df)
        return log_p

    def profile(self, bounds: Ints, k: int) -> Floats:
        fit, (start, split, stop) = self.fit(bounds), bounds[k : k + 3]
        noise, weights = fit.noise, np.ones(self.y.shape[1])
        if len(weights) > 1:
            for group in (fit.elsewhere[k] > 0, fit.elsewhere[k] == 0):
                weights[group] = shrinkage(fit.squares[k, group]) + 1e-4
        jump = noise.means[k] - noise.means[k + 1]
        direction = weights * jump / (noise.variance * (1 + noise.phi) / (1 - noise.phi))
        gap, left, right = float(direction @ jump), split - start, stop - split
        if not gap > 0:
            return np.zeros(stop - start + 1)
        # In units of the jump, the projection is 1/2 on the left and -1/2 on the right.
        centre = direction @ (noise.means[k] + noise.means[k + 1]) / 2
        series = (self.y[start:stop] @ direction - centre) / gap
        calm = calming(series - np.repeat([0.5, -0.5], [left, right]))
        if calm.min() < 1:
            high, low = (
                np.average(series[side], weights=calm[side]) for side in (slice(left), slice(left, None))
            )
            if high > low:
                series = (series - (high + low) / 2) / (high - low)
        root = np.sqrt(calm)
        resid = root * (series - np.repeat([0.5, -0.5], [left, right]))
        # Each row helped to choose the direction, which flatters the current split by this much.
        flattery = max(float((weights * (1 - noise.phi) / (1 + noise.phi)).sum()) - 1, 0.0) / gap
        loose = series - np.repeat([min(flattery / left, 0.25), -min(flattery / right, 0.25)], [left, right])
        phi = float((direction * jump) @ noise.phi) / gap
        shocks = resid[1:] - phi * resid[:-1]
        overall = float(direction**2 @ (noise.variance * (1 - noise.phi**2))) / gap**2
        variance = max(float(shocks @ shocks + 10 * overall) / (len(shocks) + 9), 1e-12)
        # With AR(1) noise, the first row after the change jumps in full and the later ones by 1 − φ.
        filtered = np.concatenate([loose[:1] * (1 - phi), loose[1:] - phi * loose[:-1]])
        ratios = calm * (1 - phi) * filtered / variance
        step = calm * ((filtered + (1 - phi) / 2) ** 2 - (filtered + (1 + phi) / 2) ** 2) / (2 * variance)
        # The jump itself would pass for noise in the ratios, so its row is counted as an ordinary one.
        carried = calm[left] * phi * (1 - phi) / variance
        ratios[left] += carried
        step[left + 1 :] -= carried
        refit = refit_gains(root, root * (series - 0.5), root * (series + 0.5), variance / (1 - phi) ** 2)
        return profile_from_rows(ratios, left, step + refit)

    def propose(self, bounds: Ints, min_size: int, every_segment: bool = False) -> Ints:
        fit = self.fit(bounds)
        noise = fit.noise
        variance = noise.variance * (1 + noise.phi) / (1 - noise.phi)
        if len(bounds) > 2 and not every_segment:
            movers = fit.movers
            if 0 < len(movers) <= len(variance) / 2:
                prefix = np.ascontiguousarray(self._prefix[:, movers])
                first = candidates(prefix, 1 / variance[movers], bounds, min_size, False)
                both = np.union1d(bounds, first)
                return np.union1d(first, candidates(self._prefix, 1 / variance, both, min_size, False))
        found = candidates(self._prefix, 1 / variance, bounds, min_size, every_segment)
        # A plain step that is still in the residuals passes for strong memory, and so hides itself.
        masked = len(found) == 0 and noise.phi.max() > 0.7
        return candidates(self._prefix, 1 / variance, bounds, min_size, True) if masked else found

    def first_candidates(self, min_size: int) -> Ints:
        """Return changes judged against the noise in adjacent rows, which changes hardly inflate."""
        variance = np.maximum((sampled_differences(self.y) ** 2).clip(max=25).mean(axis=0) / 2, self._floor)
        return candidates(self._prefix, 1 / variance, np.array([0, self.n]), min_size, False)

    def scores(self, start: int, stop: int) -> Floats:
        return self.y[start:stop]

    def cost(self, bounds: Ints) -> float:
        return float(self.own_noise(bounds).squares.sum())

    def deviance(self, bounds: Ints) -> float:
        return self.n * self.free_columns * float(np.log(self.cost(bounds) + self.n * self._floor.sum()))

    @property
    def free_columns(self) -> float:
        return self._correlation.free

    def is_noise_free(self, bounds: Ints) -> bool:
        return bool((self.own_noise(bounds).variance <= self._floor).all())

    def misfits(self, bounds: Ints) -> list[str]:
        if self._source is None:
            return []
        drifts = lag_one(about_means(standardised(varying(self._source), None), bounds)) > PERSISTENT
        return [
            "The level drifts, which this model takes to be steady. Take differences or returns first."
        ] * drifts

    def describe(self, bounds: Ints) -> str:
        noise, q = self.fit(bounds).noise, self.y.shape[1]
        if self.is_noise_free(bounds):
            return "The data are free of noise."
        if self.independent:
            return "Rows are taken as independent, as asked."
        which = "autocorrelation" if q == 1 else "median autocorrelation"
        memory = f", and longer memory (variance × {noise.excess[-1]:.1f})" if noise.excess[-1] > 1.1 else ""
        return f"Allowed for in the {self.subject}: {which} {np.median(noise.phi):.2f}{memory}; and outliers."
