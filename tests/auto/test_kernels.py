"""The default method's compiled loops, each beside a slow and obvious twin."""

from itertools import pairwise, product

import numpy as np
import pytest
from scipy import stats

from cpstats.auto import cleaning, density_evidence, plain_sums
from cpstats.auto.backgrounds import CONSTANT
from cpstats.auto.filtered import FilteredColumn
from cpstats.auto.many_columns import Correlation, shrinkage
from cpstats.auto.plain import PlainColumns
from cpstats.auto.pvalues import scattered
from cpstats.auto.regression.scatter import Scatter
from cpstats.auto.rows import Rows
from cpstats.search import multiscale
from cpstats.stats.autocorrelation import bridge_squares
from cpstats.stats.crossing import rough_rate
from cpstats.stats.scale import median
from cpstats.stats.standardise import largest_sizes
from cpstats.stats.tails import log_quadratic_tail


@pytest.fixture(autouse=True)
def in_many_parts(monkeypatch):
    monkeypatch.setattr("cpstats.core.threads._PART_CELLS", 40)
    monkeypatch.setattr("cpstats.core.threads._STRIP_COLUMNS", 2)
    monkeypatch.setattr("cpstats.search.multiscale.SMALL_CELLS", 0)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def test_the_moments_of_segments_by_strips_and_by_series():
    y, bounds, expected = noise(40, 5) + 100, np.array([0, 1, 17, 40]), []
    for start, stop in pairwise(bounds):
        r = y[start:stop] - y[start:stop].mean(axis=0)
        e, d = r[1:], r[:-1]
        sums = [v.sum(axis=0) for v in (r * r, e * d, (e**4 + d**4) / 2, e**3 * d, (e * d) ** 2, e * d**3)]
        expected.append([y[start:stop].mean(axis=0), *sums[:2], r[0], r[-1], *sums[2:]])
    strips, series = np.zeros((2, 3, plain_sums.MOMENTS, 5))
    for first, last in ((0, 2), (2, 5)):
        plain_sums.strip_moments(y, bounds, np.arange(3), first, last, strips)
    plain_sums.series_moments(y.T.copy(), bounds, np.arange(3), series)
    assert strips == pytest.approx(np.array(expected))
    assert series == pytest.approx(np.array(expected))


def test_a_profile_sums_the_tests_at_every_split():
    columns, weights = PlainColumns(noise(400, 3).cumsum(axis=0), False), np.array([2.0, 0.0, 0.5])
    fit, falls = columns.fit(np.array([0, 30, 200, 400])), np.zeros(371)
    columns.add_profile(fit, weights, 30, falls)
    score, information, _, _ = columns.scores(fit, np.array([[30, at, 400] for at in range(31, 400)]))
    assert falls == pytest.approx([0, *score**2 / information @ weights, 0])


def test_running_sums_and_their_bridges():
    y, bounds = noise(60, 4), np.array([0, 25, 60])
    sums = multiscale.running_sums(y)
    assert sums == pytest.approx(np.vstack([np.zeros(4), y.cumsum(axis=0)]))
    bridges = [(y[a:b] - y[a:b].mean(axis=0)).cumsum(axis=0) for a, b in pairwise(bounds)]
    assert bridge_squares(sums, bounds) == pytest.approx((np.vstack(bridges) ** 2).sum(axis=0))


@pytest.mark.parametrize("seed", range(4))
def test_candidates_are_the_best_splits_of_the_best_free_windows(seed):
    n, y = 150, noise(150, seed=seed) + 2.5 * (np.arange(150) // 23 % 2)

    def score(start, at, stop):
        return (y[start:at].mean() - y[at:stop].mean()) ** 2 * (at - start) * (stop - at) / (stop - start)

    windows = [
        (max(at - width, 0), at, min(at + width, n))
        for width in 3 * 2 ** np.arange(6)
        for at in range(3, n - 2, width // 3)
    ]
    taken = [0, n]
    for start, at, stop in sorted(windows, key=lambda window: -score(*window)):
        passes = score(start, at, stop) > 2 * np.log(n / (at - start) + n / (stop - at)) + 3
        free = [t for t in range(start + 1, stop) if min(abs(t - other) for other in taken) >= 3]
        if passes and free and not any(start < other < stop for other in taken):
            taken.append(max(free, key=lambda t, a=start, b=stop: score(a, t, b)))
    sums = multiscale.running_sums(y[:, None])
    found = multiscale.candidates(sums, np.ones(1), np.array([0, n]), 3, False, whole=False)
    assert found.tolist() == sorted(taken[2:]) != []


@pytest.mark.parametrize("seed", range(4))
def test_the_likeliest_sizes_beat_every_other_path(seed):
    sizes, squares = np.array([0.5, 1.0, 4.0]), (noise(7, seed=seed) * [1, 1, 6, 6, 6, 0.3, 0.3]) ** 2

    def cost(path):
        own = sizes[list(path)]
        return (2 * np.log(own) + np.minimum(squares / own**2, 9)).sum() + 1.5 * np.count_nonzero(
            np.diff(own)
        )

    best = min(map(cost, product(range(3), repeat=7)))
    assert cost(cleaning._likeliest_sizes(squares, sizes, 9.0, 1.5)) == pytest.approx(best)


@pytest.mark.parametrize("size", [2, 3, 5])
def test_outliers_are_the_rows_far_from_the_running_median(size):
    y, width = np.random.default_rng(size).standard_t(1.5, (120, 3)), 2 * size - 1
    starts = (np.arange(120) - size + 1).clip(0, 120 - width)
    centres = np.array([np.median(y[start : start + width], axis=0) for start in starts])
    rows, columns, medians = cleaning._runs_under(y, size, np.array([3.0]))
    assert len(rows)
    assert np.array_equal([rows, columns], np.nonzero(np.abs(y - centres) > 3))
    assert np.array_equal(medians, centres[rows, columns])


@pytest.mark.parametrize("n", [1, 6, 7])
def test_the_median(n):
    assert np.array_equal(median(noise(n, 3)), np.median(noise(n, 3), axis=0))


def test_nested_sums_of_correlated_columns():
    sample, squares, order = noise(50, 6) + noise(50, 1, seed=1), noise(1, 6) ** 2 * 9, [4, 0, 2, 5]
    sample /= np.sqrt((sample**2).mean(axis=0))
    found = Correlation.of(sample).nested_log_p(squares, np.array([order]))[0]
    for k in range(1, 5):
        r = (sample[:, order[:k]].T @ sample[:, order[:k]] / 50)[~np.eye(k, dtype=bool)]
        pairs = ((50 * r**2 - 1) / 49).sum()
        third = min(k + 3 * pairs + pairs**1.5, (k + pairs) ** 1.5)
        assert found[k - 1] == pytest.approx(
            log_quadratic_tail(squares[0, order[:k]].sum(), k, k + pairs, third)
        )


def test_shrinkage_is_a_posterior_mean_under_the_fitted_mixture():
    z = noise(60) * np.where(np.arange(60) < 5, 6, 1)
    variances = np.append(1, 1 + np.geomspace(4, (z**2).max(), 5))
    posterior = density = stats.norm.pdf(z[:, None], scale=np.sqrt(variances))
    for _ in range(30):
        posterior = density * (posterior / posterior.sum(axis=1, keepdims=True)).mean(axis=0)
    assert shrinkage(z**2) == pytest.approx(posterior @ (1 - 1 / variances) / posterior.sum(axis=1))


def test_the_rough_rate_has_siegmunds_overshoot():
    heights, x = np.array([1.0, 9.0, 40.0]), np.sqrt(2 * 0.1 * np.array([1.0, 9.0, 40.0]))
    overshoot = (
        2 / x * (stats.norm.cdf(x / 2) - 0.5) / (x / 2 * stats.norm.cdf(x / 2) + stats.norm.pdf(x / 2))
    )
    assert rough_rate(heights, np.array(0.1)) == pytest.approx((heights + 1) * 0.1 * overshoot)


@pytest.mark.parametrize(("start", "stop"), [(10, 20), (1, 79), (0, 80)])
def test_a_few_rows_stand_for_all_outside_a_window(start, stop):
    rows = Rows(noise(80, seed=1), np.ones((1, 80)), noise(2, 80), np.arange(80.0), np.ones(80))
    fit = FilteredColumn(rows, CONSTANT, False, 3).fit(np.array([0, 80]))
    few, rest = fit.outside(start, stop), np.delete(fit.white, np.s_[start:stop], axis=1)
    assert few @ few.T == pytest.approx(rest @ rest.T, abs=1e-12)


@pytest.mark.parametrize(("start", "stop"), [(0, 200), (24, 72), (5, 30), (30, 31), (7, 170)])
def test_the_scatter_of_rows_from_that_of_blocks(start, stop):
    rows = noise(200, 3) + 1e7 * (np.arange(200) >= 180)[:, None] + 1e5
    mean, gram = Scatter(rows).of(start, stop)
    own = rows[start:stop] - rows[start:stop].mean(axis=0)
    assert mean == pytest.approx(rows[start:stop].mean(axis=0), rel=1e-12)
    assert gram == pytest.approx(own.T @ own, rel=1e-8)


@pytest.mark.parametrize("rounded", [False, True])
def test_sifting_windows_in_lots_takes_the_same_candidates(rounded, monkeypatch):
    y = noise(3000, 1).cumsum(axis=0)
    arguments = (
        multiscale.running_sums(y.round() if rounded else y),
        np.ones(1),
        np.array([0, 3000]),
        3,
        False,
    )
    sifted = multiscale.candidates(*arguments)
    monkeypatch.setattr(multiscale, "_FIRST_LOT", 10**9)
    assert len(sifted) > 100
    assert np.array_equal(sifted, multiscale.candidates(*arguments))


def test_both_ends_of_a_pulse_stand_among_their_neighbours_and_noise_does_not():
    y, found = noise(400, 30), np.array([50, 190, 200, 212, 300])
    y[200:212, :4] += 2
    kept = multiscale.among_neighbours(
        multiscale.running_sums(y), np.ones(30), np.array([0, 400]), found, 2.0
    )
    assert kept.tolist() == [200, 212]


def test_no_two_neighbours_are_dropped_together():
    log_p = np.array([1.0, 2.0, 3.0, 4.0, 5.0, -9.0, 0.5])
    assert scattered(log_p, 0.0).tolist() == [4, 2, 0, 6]


@pytest.mark.parametrize("size", [1, 2])
def test_outliers_overwrite_only_on_request(size):
    y = noise(300, 3)
    y[::7, 0], y[100 : 100 + size, 2] = 40, -30
    before = y.copy()
    clean, flags = cleaning.set_outliers_aside(y, 3, 6)
    assert np.array_equal(y, before)
    assert np.array_equal(flags, np.abs(y) > 20)
    assert np.array_equal(cleaning.set_outliers_aside(y, 3, 6, overwrite=True)[0], clean)
    assert np.array_equal(y, clean)


def test_a_rows_density_ratio_leaves_out_itself_and_the_rows_in_doubt(monkeypatch):
    monkeypatch.setattr(density_evidence, "_BANDWIDTHS", (6.0,))
    bins, prior = np.random.default_rng(0).integers(0, 96, 60), density_evidence._PRIOR_ROWS
    kernel, sides = density_evidence._smoother(6.0)[bins][:, bins], (np.arange(20), np.arange(31, 60))

    def density(row, side):
        others = side[side != row]
        return (kernel[row, others].sum() + prior * kernel[row, np.concatenate(sides)].mean()) / (
            len(others) + prior
        )

    expected = [np.log(density(row, sides[0]) / density(row, sides[1])) for row in range(60)]
    assert density_evidence._log_ratios(bins, (20, 31)) == pytest.approx(expected)


@pytest.mark.parametrize("shape", [(5, 3), (300, 2), (1024, 7), (1001, 1), (700,)])
def test_the_largest_sizes(shape, monkeypatch):
    monkeypatch.setattr("cpstats.core.threads._PART_CELLS", 2**20)
    for row in (0, -1):
        y = noise(*shape)
        y[row] -= 9
        assert np.array_equal(largest_sizes(y), np.abs(y).max(axis=0))
