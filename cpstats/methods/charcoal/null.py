"""The law of charcoal's statistic where nothing changes, simulated on the user's own design.

A draw replaces only the residual, by Gaussian noise projected off the design, so the sketch is reused.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from cpstats.core.compile import vector_kernel
from cpstats.core.limits import require_memory, require_time
from cpstats.core.parallel import run_tasks
from cpstats.core.typing import Floats
from cpstats.methods.charcoal.sketch import Sketch

DRAWS = 999
# Fewer draws cannot pin down the three parameters of an extreme-value law.
FEWEST_FOR_TAIL = 50

_TRUSTED_COUNT = 10
_BATCH = 128
_BATCH_ENTRIES = 2**22
_SLICE_OPERATIONS = 2**27


@vector_kernel
def _scan_draws(
    x: Floats, weights: Floats, noise: Floats, cutoff: float, first: int, sums: Floats, peaks: Floats
) -> None:
    """Carry `sums` (columns × draws) down these rows, and raise `peaks` to H_t² from row `first` on.

    With a row of `peaks` for each column, row j holds the statistic that leaves column j out.
    """
    columns, draws = sums.shape
    total = np.empty(draws)
    for t in range(len(x)):
        for b in range(draws):
            total[b] = 0.0
        for j in range(columns):
            value, weight = x[t, j], weights[t, j]
            for b in range(draws):
                running = sums[j, b] + value * noise[t, b]
                sums[j, b] = running
                excess = max(abs(running) * weight - cutoff, 0.0)
                total[b] += excess * excess
        if t < first:
            continue
        for j in range(len(peaks)):
            weight = weights[t, j] if len(peaks) > 1 else 0.0
            for b in range(draws):
                excess = max(abs(sums[j, b]) * weight - cutoff, 0.0)
                peaks[j, b] = max(peaks[j, b], total[b] - excess * excess)


def _draw_batch(
    sketch: Sketch, splits: range, cutoff: float, leave_out: bool, task: tuple[np.random.SeedSequence, int]
) -> Floats:
    seed, draws = task
    noise = np.random.default_rng(seed).standard_normal((sketch.n, draws))
    noise -= sketch.basis @ (sketch.basis.T @ noise)
    if not sketch.known:
        noise *= np.sqrt(sketch.dof / np.einsum("ij,ij->j", noise, noise))
    columns = sketch.x.shape[1]
    sums, peaks = np.zeros((columns, draws)), np.zeros((columns if leave_out else 1, draws))
    rows = max(1, _SLICE_OPERATIONS // sums.size)
    for start in range(0, splits[-1], rows):
        block = slice(start, min(start + rows, splits[-1]))
        first = splits.start - 1 - start
        _scan_draws(sketch.x[block], sketch.weights[block], noise[block], cutoff, first, sums, peaks)
    return np.sqrt(peaks)


def in_batches(
    draw: Callable[[tuple[np.random.SeedSequence, int]], Floats],
    shape: tuple[int, ...],
    draws: int,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
) -> Floats:
    """Return `draw((seed, count))` side by side, for batches that make `draws` on a design of this shape."""
    what, instead = f"{draws:,} null draws on a design of {math.prod(shape):,} entries", "Lower draws."
    require_time(3.0 * draws * math.prod(shape), what, instead)
    require_memory(16.0 * draws, what, instead)
    # The batches depend on the data alone, so the answer is the same for any number of workers.
    batch = min(_BATCH, max(8, _BATCH_ENTRIES // shape[0]))
    sizes = [min(batch, draws - done) for done in range(0, draws, batch)]
    tasks = list(zip(np.random.SeedSequence(seed).spawn(len(sizes)), sizes, strict=True))
    return np.hstack(list(run_tasks(draw, tasks, label="null draws", n_jobs=n_jobs, progress=progress)))


def null_maxima(
    sketch: Sketch,
    splits: range,
    cutoff: float,
    draws: int,
    seed: int,
    *,
    leave_out: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Floats:
    """Return `draws` values of H_max under the null; with `leave_out`, a row without each column."""
    if leave_out:
        require_memory(
            16.0 * draws * sketch.x.shape[1], f"{draws:,} null draws of each column", "Lower draws."
        )
    _ = sketch.weights  # computed here, once, rather than in each worker
    draw = functools.partial(_draw_batch, sketch, splits, float(cutoff), leave_out)
    maxima = in_batches(draw, sketch.x.shape, draws, seed, n_jobs, progress)
    return maxima if leave_out else maxima[0]


def exceedances(maxima: Floats, statistic: float) -> int:
    """Count the draws that reach `statistic`, ties up to rounding included."""
    return int(np.count_nonzero(maxima >= statistic * (1 - 1e-9)))


def tail_pvalue(maxima: Floats, statistic: float) -> float:
    """Return the simulated p-value, continued past the tenth largest draw by an exponential tail.

    The tail's rate is that of the largest twentieth of the draws. The true tail ends up lighter, so a
    tiny value is an order of magnitude, and tends to be too large.
    """
    count, ordered = exceedances(maxima, statistic), np.sort(maxima)[::-1]
    top = max(_TRUSTED_COUNT, len(maxima) // 20)
    spread = float(ordered[:top].mean() - ordered[top])
    if count >= _TRUSTED_COUNT or ordered[top] == 0 or spread <= 1e-9 * ordered[top]:
        return (1 + count) / (1 + len(maxima))
    beyond = statistic - float(ordered[_TRUSTED_COUNT - 1])
    return (1 + _TRUSTED_COUNT) / (1 + len(maxima)) * math.exp(-beyond / spread)


def _extreme_value_fit(maxima: Floats) -> tuple[float, float, float]:
    """Return a generalised extreme-value law's location, spread and shape k, from L-moments.

    A maximum of Gaussian scores has no power tail, so k is kept above 0, which is Gumbel's law.
    """
    ordered, n = np.sort(maxima), len(maxima)
    below = np.arange(n) / (n - 1)
    mean, once = ordered.mean(), (below * ordered).mean()
    twice = (below * (np.arange(n) - 1) / (n - 2) * ordered).mean()
    second, third = 2 * once - mean, 6 * twice - 6 * once + mean
    if second <= 1e-9 * mean:
        return float(ordered[-1]), 0.0, 1.0
    c = 2 / (3 + third / second) - math.log(2) / math.log(3)
    shape = max(7.8590 * c + 2.9554 * c * c, 1e-6)  # Hosking's approximation
    spread = second * shape / ((1 - 2**-shape) * math.gamma(1 + shape))
    return mean - spread * (1 - math.gamma(1 + shape)) / shape, spread, shape


def upper_quantile(maxima: Floats, tail: float) -> float:
    """Return the value that a null maximum exceeds with probability `tail`, which may be below 1 / draws."""
    location, spread, shape = _extreme_value_fit(maxima)
    fitted = location + spread * (1 - (-math.log1p(-tail)) ** shape) / shape
    return float(max(fitted, np.quantile(maxima, 1 - tail)))
