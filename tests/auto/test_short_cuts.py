"""Each short cut of the default method gives the answer of the long way round, and spares its work."""

import threading

import numpy as np
import pytest
from scipy import signal

import cpstats as cps
from cpstats.auto import cleaning, filtered_fit, levels, model_choice, plain_sums, season
from cpstats.auto.backgrounds import DRIFTING, WANDERING
from cpstats.auto.filtered import FilteredColumn
from cpstats.auto.rows import LONG, Rows

ROWS = np.arange(LONG)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def answer(y, **options):
    result = cps.MeanChange(y).fit(**options)
    return (
        result.changepoints.tolist(),
        result.settings["background"],
        np.log(result.changes["pvalue"].tolist()),
    )


def assert_same(one, other):
    assert one[:2] == other[:2]
    assert one[2] == pytest.approx(other[2], rel=1e-2)


def calls_of(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)

    def counted(*arguments):
        calls.append(threading.current_thread())
        return function(*arguments)

    monkeypatch.setattr(owner, name, counted)
    return calls


@pytest.fixture
def wide(monkeypatch):
    """Return a small array that is treated as a large one."""
    monkeypatch.setattr("cpstats.core.threads._PART_CELLS", 2000)
    monkeypatch.setattr("cpstats.core.threads._STRIP_COLUMNS", 8)
    monkeypatch.setattr("cpstats.auto.plain.SMALL_CELLS", 0)
    monkeypatch.setattr("cpstats.search.multiscale.SMALL_CELLS", 0)
    y = noise(600, 40)
    y[200:420, :4] += 0.8
    y[77, 30] = 40
    return y


@pytest.mark.parametrize("n_jobs", [2, 3])
def test_threads_share_the_work_and_change_no_digit(wide, n_jobs, monkeypatch):
    alone = cps.MeanChange(wide).fit().changes
    calls = calls_of(monkeypatch, plain_sums, "strip_moments")
    shared = cps.MeanChange(wide).fit(n_jobs=n_jobs)
    assert set(calls) - {threading.current_thread()}
    assert len(alone) == 2
    assert shared.changes.equals(alone)


@pytest.mark.parametrize("factor", [0, 2])
def test_single_precision_gives_the_same_changes(wide, factor, monkeypatch):
    y = wide + factor * noise(600, 1, seed=1) + 1e9
    double = answer(y)
    monkeypatch.setattr(cleaning, "_COMPACT_CELLS", 0)
    assert cleaning.standardised(y, compact=True)[0].dtype == np.float32
    assert_same(answer(y), double)


def test_single_precision_is_not_used_where_it_would_round_the_noise(wide, monkeypatch):
    monkeypatch.setattr(cleaning, "_COMPACT_CELLS", 0)
    wide[500:, 7] += 1e6
    assert np.array_equal(cleaning.standardised(wide, compact=True)[0], cleaning.standardised(wide)[0])


def test_weak_movers_are_examined_only_if_they_may_drift(monkeypatch):
    y, calls = noise(800, 100), calls_of(monkeypatch, levels, "model_column")
    y[400:, :20] += 0.4
    assert len(answer(y)[0]) == 1
    assert not calls
    y[:, 50] += np.linspace(0, 3, 800)
    found, backgrounds, _ = answer(y)
    assert len(found) == 1
    assert [j for j, name in enumerate(backgrounds) if name != "constant"] == [50]


def test_steps_are_not_placed_along_a_long_walk(monkeypatch):
    y = 0.1 * noise(LONG).cumsum() + noise(LONG, seed=1) + 6 * (ROWS >= 7000)
    calls = calls_of(monkeypatch, model_choice.ModelChoice, "steps")
    quick = answer(y)
    assert quick[0] == [7000]
    assert not calls
    monkeypatch.setattr(model_choice, "LONG", np.inf)
    assert_same(quick, answer(y))


def test_many_real_steps_in_a_long_series_are_not_outrun():
    levels = np.resize([0.0, 3.0, 1.0, 4.0], 80) + 0.3 * noise(80, seed=1)
    dates = np.arange(1, 80) * 250 + np.random.default_rng(2).integers(-90, 90, 79)
    found, background, _ = answer(levels[np.searchsorted(dates, ROWS, side="right")] + noise(LONG))
    assert background == "constant"
    assert found == pytest.approx(dates, abs=12)


def test_steps_at_regular_dates_in_a_long_series_need_no_harmonics(monkeypatch):
    calls = calls_of(monkeypatch, season, "HarmonicRegression")
    found = answer(1.5 * (ROWS // 2000 % 2) + noise(LONG))[0]
    assert found == pytest.approx(np.arange(1, 10) * 2000, abs=12)
    assert not calls


def test_a_long_series_keeps_its_slow_season():
    result = cps.MeanChange(np.sin(2 * np.pi * ROWS / 3000) + noise(LONG) + 2 * (ROWS >= 7000)).fit()
    assert result.changepoints == pytest.approx([7000], abs=5)
    assert result.settings["periods"] == pytest.approx([3000], rel=0.02)


def test_the_means_of_blocks_show_a_season_of_few_cycles_and_none_in_a_walk():
    walk, times = 0.02 * noise(LONG).cumsum() + noise(LONG, seed=1), ROWS.astype(float)
    assert not season._may_hide_a_season(walk, times)
    assert season._may_hide_a_season(walk + 8 * np.sin(2 * np.pi * ROWS / 8000), times)


def test_a_second_search_for_a_season_stays_within_the_rows_that_it_keeps():
    y = noise(600) + ((np.arange(600) >= 130) & (np.arange(600) < 210))
    y[50] = 30
    assert answer(y)[0] == pytest.approx([130, 210], abs=10)


def autoregression(phi, seed=0):
    return signal.lfilter([1], [1, -phi], noise(LONG, seed=seed))


@pytest.mark.parametrize(
    ("y", "background", "count"),
    [
        (np.interp(ROWS, [0, 6000, 13_000, LONG], [0, 40, 20, 70]) + noise(LONG, seed=1), "linear", 2),
        (autoregression(0.95) + 3 * noise(LONG, seed=1) + 3.5 * (ROWS >= 7000), "constant", 1),
        (noise(LONG).cumsum() + noise(LONG, seed=1) + 14 * (ROWS >= 7000), "wandering", 1),
    ],
    ids=["turns", "memory", "a loud walk"],
)
def test_a_walk_that_is_far_ahead_of_steps_still_meets_its_rivals(y, background, count, monkeypatch):
    calls = calls_of(monkeypatch, model_choice.ModelChoice, "_rivals")
    quick = answer(y, period=None)
    assert calls
    assert (len(quick[0]), quick[1]) == (count, background)
    monkeypatch.setattr(model_choice, "LONG", np.inf)
    slow = answer(y, period=None)
    assert slow[1] == background
    assert quick[0] == pytest.approx(slow[0], abs=5)


@pytest.mark.parametrize("n", [LONG // 2, LONG])
def test_jumps_at_regular_dates_in_a_walk_need_no_harmonics(n, monkeypatch):
    calls = calls_of(monkeypatch, season, "_chosen")
    y = 0.03 * noise(n).cumsum() + noise(n, seed=1) + 8 * (np.arange(n) * 10 // n % 2)
    assert answer(y)[0] == (np.arange(1, 10) * n // 10).tolist()
    assert not calls


def test_a_pilot_leads_to_the_same_noise(monkeypatch):
    rows = Rows.of_a_level(0.1 * noise(LONG, seed=1).cumsum() + autoregression(0.5), ROWS.astype(float))

    def estimate():
        return FilteredColumn(rows, WANDERING, False, 3).fit(np.array([0, 9000, LONG])).noise

    calls, quick = calls_of(monkeypatch, filtered_fit, "_pilot"), estimate()
    assert calls
    monkeypatch.setattr(filtered_fit, "LONG", np.inf)
    assert quick.deviance == pytest.approx(estimate().deviance, abs=0.2)
    assert quick.theta == pytest.approx([0.5, 0, 0.01, 0], abs=0.02)


def test_a_draft_that_stops_at_its_twin_changes_no_answer(monkeypatch):
    series = [noise(150, seed=k) + 0.9 * (np.arange(150) >= 20 + 9 * k) for k in range(12)]
    calls = calls_of(monkeypatch, FilteredColumn, "best_change")
    quick, spent = [answer(y) for y in series], len(calls)
    monkeypatch.setattr("cpstats.auto.noise._IDLE", -np.inf)
    for one, y in zip(quick, series, strict=True):
        assert_same(one, answer(y))
    assert len(calls) - spent > 1.3 * spent


def test_the_periodic_share_is_the_best_fit_by_dummies():
    y, rows = noise(60).cumsum(), np.arange(60)
    fits = (np.linalg.lstsq(np.eye(length)[rows % length], y, rcond=None)[1][0] for length in range(2, 33))
    assert season._periodic_share(y) == pytest.approx(1 - min(fits) / (60 * y.var()))


def test_a_large_design_is_scanned_in_bins_to_the_same_changes(monkeypatch):
    frame = cps.simulate.regression_change(3001, [1000, 1045, 2222], p=25, n_moving=3, jump=1.0, seed=0)
    model = cps.RegressionChange(frame.pop("y"), frame)
    by_rows = model.fit().changepoints
    monkeypatch.setattr("cpstats.auto.regression.candidates.SMALL_CELLS", 0)
    monkeypatch.setattr("cpstats.auto.regression.candidates._CACHED_CELLS", 999)
    assert by_rows == pytest.approx([1000, 1045, 2222], abs=5)
    assert model.fit().changepoints == pytest.approx(by_rows, abs=1)


def test_a_held_noise_gives_the_same_squares_without_the_residuals(monkeypatch):
    rows = Rows.of_a_level(0.1 * noise(LONG, seed=1).cumsum() + noise(LONG), ROWS.astype(float))

    def residuals(background):
        held = FilteredColumn(rows, background, False, 3).held(np.array([0, 700, 703, 9000, LONG]))
        return held.fit(np.array([0, 1, 700, 9000, LONG])).residuals

    quick = [residuals(background) for background in (WANDERING, DRIFTING)]
    monkeypatch.setattr(filtered_fit, "ArmaWhitener", type(None))
    for one, other in zip(quick, map(residuals, (WANDERING, DRIFTING)), strict=True):
        assert one.squares == pytest.approx(other.squares)
        assert np.array_equal(one.dfs, other.dfs)
        assert one.fourth == pytest.approx(other.fourth, abs=0.01)
