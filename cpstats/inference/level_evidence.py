"""Evidence for changes in the mean of columns. Covariances and distributions reduce to this."""

from functools import cached_property

import numpy as np

from cpstats._typing import Floats, Ints
from cpstats.inference.cleaning import sampled_differences, unit_sample
from cpstats.inference.evidence import Evidence
from cpstats.inference.location import profile_from_rows
from cpstats.inference.many_columns import Correlation, combined_log_p, shrinkage
from cpstats.inference.noise import Noise, estimate_noise, haar_contrasts
from cpstats.search.multiscale import candidates, running_sums

_CORRELATION_ROWS = 200
_COARSE_BLOCKS = 64
# Residuals below this share of a column's range are rounding errors.
_ROUNDING = 1e-11


class _Fit:
    """One segmentation's noise and z-scores."""

    def __init__(self, noise: Noise) -> None:
        self.noise = noise

    @cached_property
    def squares(self) -> Floats:
        return self.noise.scores() ** 2

    @cached_property
    def level(self) -> float:
        """The z² that about one jump passes by chance, among all columns and changes."""
        return float(2 * np.log(self.squares.size) + 1)

    @cached_property
    def elsewhere(self) -> Floats:
        """Changes × columns: the evidence that a column moves at the other changes, were this one absent."""
        noise, (count, q) = self.noise, self.squares.shape
        if count == 1 or q == 1:
            return np.zeros((count, q))
        own = np.maximum(self.squares - self.level, 0.0)
        others = own.sum(axis=0) - own
        sizes, means = noise.sizes, noise.means
        joint = sizes[:-1] + sizes[1:]
        merged = (sizes[:-1] * means[:-1] + sizes[1:] * means[1:]) / joint
        # A neighbour shares a segment with this change. Against both segments merged it is independent.
        for here, neighbour, beyond in (
            (slice(1, None), slice(-1), slice(-2)),
            (slice(-1), slice(1, None), slice(2, None)),
        ):
            variance = noise.variance * noise.contrast_variance(joint[here], sizes[beyond]) * noise.excess[-1]
            others[here] += (
                np.maximum((merged[here] - means[beyond]) ** 2 / variance - self.level, 0.0) - own[neighbour]
            )
        return np.where(others > 1e-6, others, 0.0)


class LevelEvidence(Evidence):
    """Compares the means of standardised columns `y`, none of them constant."""

    def __init__(self, y: Floats, independent: bool = False, subject: str = "noise") -> None:
        self.y, self.n = np.ascontiguousarray(y), len(y)
        self.independent, self.subject = independent, subject
        self._prefix = running_sums(self.y)
        self._floor = (_ROUNDING * np.maximum(np.maximum(y.max(axis=0), -y.min(axis=0)), 1e-3)) ** 2
        self._last: tuple[bytes, _Fit] | None = None

    @cached_property
    def _correlation(self) -> Correlation:
        step = max(2, self.n // _CORRELATION_ROWS)
        return Correlation.of(unit_sample(self.y[1::step] - self.y[:-1:step]))

    def _lasting_correlation(self, bounds: Ints) -> Correlation:
        """Return the correlation of long sums, if it is much the stronger: a slow common factor hides in short ones."""
        width = max(2, self.n // _COARSE_BLOCKS)
        if self.y.shape[1] > 1 and not self.independent:
            contrasts = haar_contrasts(self._prefix, bounds, width, 2 * width)
            if len(contrasts) >= 12:
                coarse = Correlation.of(unit_sample(contrasts))
                if coarse.second > 1.5 * self._correlation.second:
                    return coarse
        return self._correlation

    def fit(self, bounds: Ints) -> _Fit:
        last, key = self._last, bounds.tobytes()
        if last is None or last[0] != key:
            noise = estimate_noise(
                self.y, self._prefix, bounds, self._floor, self._correlation.free, self.independent
            )
            last = self._last = key, _Fit(noise)
        return last[1]

    def two_sample(self, bounds: Ints) -> Floats:
        fit = self.fit(bounds)
        return combined_log_p(fit.squares, fit.elsewhere, self._lasting_correlation(bounds))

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
        resid = series - np.repeat([0.5, -0.5], [left, right])
        # Each row helped to fit its own side, which flatters the current split by this much.
        flattery = float(direction @ (noise.variance / np.where(jump == 0, np.inf, jump))) / gap
        series -= np.repeat([min(flattery / left, 0.25), -min(flattery / right, 0.25)], [left, right])
        phi = float((direction * jump) @ noise.phi) / gap
        shocks = resid[1:] - phi * resid[:-1]
        overall = float(direction**2 @ (noise.variance * (1 - noise.phi**2))) / gap**2
        variance = max(float(shocks @ shocks + 10 * overall) / (len(shocks) + 9), 1e-12)
        # With AR(1) noise, the first row after the change jumps in full and the later ones by 1 − φ.
        filtered = np.concatenate([series[:1] * (1 - phi), series[1:] - phi * series[:-1]])
        ratios = (1 - phi) * filtered / variance
        step = ((filtered + (1 - phi) / 2) ** 2 - (filtered + (1 + phi) / 2) ** 2) / (2 * variance)
        # The jump itself would pass for noise in the ratios, so its row is counted as an ordinary one.
        carried = phi * (1 - phi) / variance
        ratios[left] += carried
        step[left + 1 :] -= carried
        return profile_from_rows(ratios, left, step)

    def propose(self, bounds: Ints, min_size: int, every_segment: bool = False) -> Ints:
        fit = self.fit(bounds)
        noise = fit.noise
        variance = noise.variance * (1 + noise.phi) / (1 - noise.phi)
        found = candidates(self._prefix, 1 / variance, bounds, min_size, every_segment)
        if len(bounds) > 2 and not every_segment:
            movers = np.flatnonzero((fit.squares > fit.level).any(axis=0))
            if 0 < len(movers) <= len(variance) / 2:
                prefix = np.ascontiguousarray(self._prefix[:, movers])
                first = candidates(prefix, 1 / variance[movers], bounds, min_size, False)
                both = np.union1d(bounds, first)
                return np.union1d(first, candidates(self._prefix, 1 / variance, both, min_size, False))
        return found

    def first_candidates(self, min_size: int) -> Ints:
        """Return changes judged against the noise in adjacent rows, which no number of changes can inflate."""
        variance = np.maximum((sampled_differences(self.y) ** 2).clip(max=25).mean(axis=0) / 2, self._floor)
        return candidates(self._prefix, 1 / variance, np.array([0, self.n]), min_size, False)

    def scores(self, start: int, stop: int) -> Floats:
        return self.y[start:stop]

    def cost(self, bounds: Ints) -> float:
        return float(self.fit(bounds).noise.squares.sum())

    @property
    def free_columns(self) -> float:
        return self._correlation.free

    def is_noise_free(self, bounds: Ints) -> bool:
        return bool((self.fit(bounds).noise.variance <= self._floor).all())

    def describe(self, bounds: Ints) -> str:
        noise, q = self.fit(bounds).noise, self.y.shape[1]
        if self.is_noise_free(bounds):
            return "The data are free of noise."
        if self.independent:
            return "Rows are taken as independent, as asked."
        which = "autocorrelation" if q == 1 else "median autocorrelation"
        memory = f", and longer memory (variance × {noise.excess[-1]:.1f})" if noise.excess[-1] > 1.1 else ""
        return f"Allowed for in the {self.subject}: {which} {np.median(noise.phi):.2f}{memory}; spikes are clipped."
