"""Finds a cycle that repeats through the series, and estimates it."""

from itertools import pairwise

import numpy as np

from cpstats.core.typing import Floats

_FEWEST_CYCLES = 4
_MOST_HARMONICS = 12
_MOST_CELLS = 2_000_000
_BAND = 24


def _peak_ratios(y: Floats) -> tuple[Floats, Floats]:
    """Return the periodogram, and its ratio to the median of nearby frequencies, averaged over columns."""
    n = len(y)
    time = np.linspace(-1, 1, n)[:, None]
    y = y - y.mean(axis=0)
    tapered = (y - time * (time * y).sum(axis=0) / (time**2).sum()) * np.hanning(n + 2)[1:-1, None]
    power = np.abs(np.fft.rfft(tapered, axis=0)) ** 2
    edges = [1]
    while edges[-1] < len(power):
        # Narrow bands at low frequencies follow the steep spectrum of a trend or of steps.
        edges.append(edges[-1] + max(min(edges[-1] + 8, _BAND), edges[-1] // 4))
    edges[-2:] = [len(power)] if len(edges) > 2 else [1, len(power)]
    bands = np.array([np.sort(power[a:b], axis=0)[(b - a) // 2] for a, b in pairwise(edges)])
    floor = 1e-20 * power.max(axis=0) + np.finfo(float).tiny
    centres, frequencies = np.sqrt(np.multiply(edges[:-1], edges[1:])), np.arange(len(power)).clip(min=1)
    background = [
        np.interp(np.log(frequencies), np.log(centres), np.log(b + f))
        for b, f in zip(bands.T, floor, strict=True)
    ]
    return power.mean(axis=1), (power / np.exp(np.array(background).T)).mean(axis=1) * np.log(2)


def find_period(y: Floats) -> float | None:
    """Return the period, in rows, of a sharp spectral peak of standardised columns; None if there is none."""
    y = y[: max(_MOST_CELLS // y.shape[1], 1000)]
    n = len(y)
    if n < 24:
        return None
    power, ratio = _peak_ratios(y)
    sharp = (ratio > 3 * np.log(n) + 5) & (np.arange(len(ratio)) >= _FEWEST_CYCLES)
    if not sharp.any():
        return None
    peak = int(np.argmax(power * sharp))
    near = np.linspace(peak - 1, min(peak + 1, n / 2), 41)
    column = y[
        :,
        np.argmax(np.abs(np.exp(-2j * np.pi * peak / n * np.arange(n)) @ np.diff(y, axis=0, prepend=y[:1]))),
    ]
    windowed = np.diff(column) * np.hanning(n + 1)[1:-1]
    wave, turn = (np.exp(-2j * np.pi * f / n * np.arange(n - 1)) for f in (near[0], near[1] - near[0]))
    strengths = []
    for frequency in near:
        strengths.append(abs(wave @ windowed) / np.sin(np.pi * frequency / n))
        wave *= turn
    frequency = float(near[np.argmax(strengths)])
    # The strongest peak may be a harmonic of the season: prefer the slowest cycle that is also a peak.
    for multiple in range(6, 1, -1):
        slower = round(frequency / multiple)
        if slower >= _FEWEST_CYCLES and ratio[slower] > np.log(n) + 3:
            frequency /= multiple
            break
    period = n / frequency
    # Short cycles come from a calendar, so they are whole numbers of rows unless the data object.
    whole = abs(n / round(period) - frequency) < (0.2 if period < 32 else 0.05)
    return float(round(period)) if whole else period


def seasonal_part(y: Floats, period: float) -> Floats:
    """Return the harmonics of `period` that fit each column about its moving average over one period."""
    n, width = len(y), max(2, round(period))
    sums = np.concatenate([np.zeros((1, y.shape[1])), np.cumsum(y - y[0], axis=0)])
    average = (sums[width:] - sums[:-width]) / width
    average = average if width % 2 else (average[1:] + average[:-1]) / 2
    inner = slice(width // 2, width // 2 + len(average))
    count = int(min(max(period // 2, 1), _MOST_HARMONICS, max(n // 20, 6)))
    angles = 2 * np.pi / period * np.outer(np.arange(n), np.arange(1, count + 1))
    waves = np.hstack([np.cos(angles), np.sin(angles)])
    gram, moments = waves[inner].T @ waves[inner], waves[inner].T @ (y[inner] - y[0] - average)
    return np.asarray(waves @ np.linalg.lstsq(gram, moments, rcond=1e-9)[0])
