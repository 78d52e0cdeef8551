"""Backgrounds, seasons, gaps and brief events, judged against what was planted."""

import pickle

import numpy as np
import pandas as pd
import pytest

import cpstats
from cpstats.metrics import hausdorff

pytestmark = pytest.mark.filterwarnings("error")

TIME = np.arange(400)
STEP = (TIME >= 250) * 1.0
BACKGROUNDS = {
    "constant": np.zeros(400),
    "linear": TIME / 20,
    "wandering": 0.4 * np.random.default_rng(1).normal(size=400).cumsum(),
    "smooth": 40 * np.exp(-(((TIME - 150) / 110) ** 2)),
}


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def words(result):
    return " ".join(str(result.summary()).split())


def wave(n, period):
    return np.sin(2 * np.pi * np.arange(n) / period)


@pytest.mark.parametrize("name", BACKGROUNDS)
def test_a_step_is_told_from_each_background(name):
    slow = BACKGROUNDS[name]
    assert len(cpstats.MeanChange(slow + noise(400)).fit().changepoints) == 0
    result = cpstats.MeanChange(slow + noise(400) + 8 * STEP).fit()
    (change,) = result.changes.itertuples()
    assert result.settings["background"] == name
    assert (change.position, change.kind) == (250, "level")
    assert change.lower <= 250 <= change.upper and change.pvalue < 1e-4
    assert result.shifts.iloc[0, 0] == pytest.approx(8, abs=2)
    assert np.std(np.ravel(result.background) - slow) < 0.6
    assert np.std(np.ravel(result.fittedvalues) - slow - 8 * STEP) < 0.6


def test_a_turn_is_a_change_of_slope():
    result = cpstats.MeanChange(0.1 * TIME - 0.25 * (TIME - 250).clip(min=0) + noise(400)).fit()
    assert result.changes["kind"].tolist() == ["slope"]
    assert hausdorff(result.changepoints, [251]) <= 4
    assert result.shifts.iloc[0, 0] == pytest.approx(-0.25, abs=0.02)


def test_a_stated_background_is_used():
    model = cpstats.MeanChange(BACKGROUNDS["linear"] + noise(400))
    assert len(model.fit(background="constant", independent=True).changepoints) > 5
    assert [model.fit(background=name).settings["background"] for name in BACKGROUNDS] == list(BACKGROUNDS)


def test_each_column_has_its_own_background():
    y = np.column_stack([BACKGROUNDS["linear"], 2 * STEP, BACKGROUNDS["wandering"]]) + noise(400, 3, seed=3)
    result = cpstats.MeanChange(y).fit()
    assert result.settings["background"] == ["linear", "constant", "wandering"]
    assert hausdorff(result.changepoints, [250]) <= 2
    assert (result.shifts.iloc[0] != 0).tolist() == [False, True, False]


@pytest.mark.parametrize("period", [7, 12, 52.18, 190])
def test_a_season_is_found_and_measured(period):
    season = 4 * wave(600, period)
    result = cpstats.MeanChange(season + 2 * (np.arange(600) >= 370) + noise(600)).fit()
    assert result.settings["periods"] == pytest.approx([period], rel=0.02)
    assert hausdorff(result.changepoints, [370]) <= 5
    assert np.std(np.ravel(result.season) - season) < 0.3


def test_two_seasons_on_dates_with_gaps():
    hours, rng = np.arange(24 * 42), np.random.default_rng(2)
    y = 3 * wave(len(hours), 24) - 4 * (hours % 168 >= 120) + 3 * (hours >= 560) + noise(len(hours))
    frame = pd.DataFrame({"y": y, "t": pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, "h")})
    frame = frame[rng.random(len(hours)) > 0.2]
    for options in ({}, {"period": ["1D", "7D"]}):
        result = cpstats.detect("y ~ 1", frame, time="t", **options)
        assert sorted(result.settings["periods"]) == [24, 168]
        assert hausdorff(frame.index[result.changepoints], [560]) <= 3


def test_weekends_beside_a_daily_cycle_are_a_season_even_without_dates():
    hours = np.arange(840)
    y = 3 * wave(840, 24) - 3 * (hours % 168 >= 120) + 2 * (hours >= 430) + noise(840)
    result = cpstats.MeanChange(y).fit()
    assert sorted(result.settings["periods"]) == pytest.approx([24, 168], rel=0.005)
    assert hausdorff(result.changepoints, [430]) <= 5


def test_many_weak_steps_are_not_taken_for_a_wandering_level():
    draws = (np.repeat([0, 1.5] * 3, 120) + noise(720, seed=seed) for seed in range(20))
    assert sum(len(cpstats.MeanChange(y).fit().changepoints) == 5 for y in draws) >= 17


def test_two_plain_steps_are_not_taken_for_a_wandering_level():
    draws = (cpstats.simulate.mean_change(150, [50, 100], jump=1.5, seed=seed) for seed in range(100))
    assert sum(len(cpstats.MeanChange(y).fit().changepoints) == 2 for y in draws) >= 86


def test_a_wandering_column_does_not_vouch_for_its_own_stairs():
    counts = []
    for seed in range(40):
        walk = 0.4 * noise(400, seed=seed + 99).cumsum()
        y = np.column_stack([TIME / 20, 2 * STEP, walk]) + noise(400, 3, seed=seed)
        counts.append(len(cpstats.MeanChange(y).fit().changepoints))
    # At the level's rate, stairs fit a walk best on their own merits.
    assert min(counts) == 1 and np.mean(np.array(counts) > 2) <= 0.05


def test_no_season_is_sought_if_there_is_said_to_be_none():
    assert cpstats.MeanChange(4 * wave(400, 12) + noise(400)).fit(period=None).settings["periods"] == []


@pytest.mark.parametrize("rows", [(0, 3), (200, 203), (200, 205), (397, 400)])
def test_a_brief_large_event_is_found_anywhere(rows):
    y = noise(400)
    y[slice(*rows)] += 12
    assert cpstats.MeanChange(y).fit().changepoints.tolist() == [at for at in rows if 0 < at < 400]


def test_outliers_are_named_and_are_no_change():
    y = pd.Series(noise(100), index=range(1900, 2000))
    y[[1930, 1998, 1999]] += 15
    result = cpstats.MeanChange(y).fit()
    assert len(result.changepoints) == 0
    assert list(result.outliers) == [1930, 1998, 1999]
    assert "The last 2 rows are unusual" in words(result)


def test_small_or_unwanted_changes_are_left_out_but_stay_in_the_fit():
    model = cpstats.MeanChange(np.repeat([0, 10, 8, 0], 100) + noise(400) / 3)
    assert model.fit().changepoints.tolist() == [100, 200, 300]
    assert model.fit(min_shift=5).changepoints.tolist() == [100, 300]
    assert model.fit(direction="down").changepoints.tolist() == [200, 300]
    result = model.fit(direction="down", min_shift=5)
    assert result.changepoints.tolist() == [300]
    assert result.shifts.iloc[0, 0] == pytest.approx(-8, abs=0.2)
    assert np.std(np.ravel(result.resid)) < 0.4


def test_every_available_value_is_used():
    y = noise(400, 12) + STEP[:, None]
    y[np.random.default_rng(1).random(y.shape) < 0.3] = np.nan
    result = cpstats.MeanChange(y, missing="available").fit()
    assert result.nobs == 400
    assert hausdorff(result.changepoints, [250]) <= 1
    assert result.params.iloc[1].to_numpy() == pytest.approx(np.nanmean(y[result.changepoints[0] :], axis=0))
    with pytest.raises(ValueError, match="needs complete rows"):
        result.model.fit("pelt")


@pytest.mark.parametrize("model", [cpstats.CovarianceChange, cpstats.DistributionChange])
@pytest.mark.parametrize("slow", [BACKGROUNDS["linear"], BACKGROUNDS["wandering"], 4 * wave(400, 50)])
def test_a_moving_level_is_no_change_of_spread(model, slow):
    assert len(model(slow + noise(400)).fit().changepoints) == 0
    assert hausdorff(model(slow + noise(400) * (1 + 3 * STEP)).fit().changepoints, [250]) <= 10


def test_a_wandering_intercept_is_no_change_in_a_regression():
    x = np.column_stack([np.ones(400), noise(400, seed=5)])
    y = BACKGROUNDS["wandering"] + x[:, 1] + noise(400)
    assert len(cpstats.RegressionChange(y, x).fit().changepoints) == 0
    assert hausdorff(cpstats.RegressionChange(y + 2 * STEP * x[:, 1], x).fit().changepoints, [250]) <= 5


def test_a_background_is_no_part_of_a_shift_or_lost_in_a_prediction():
    x = noise(400, seed=5)
    frame = pd.DataFrame({"x": x, "y": x * (1 + 2 * STEP) + TIME / 10 + noise(400)})
    result = cpstats.detect("y ~ x", frame)
    assert result.shifts.iloc[0].to_numpy() == pytest.approx([0, 2], abs=0.4)
    with pytest.warns(cpstats.AssumptionWarning, match="holds the background"):
        assert result.predict(frame.tail(1)).item() == pytest.approx(result.fittedvalues.iloc[-1])
    result = cpstats.DistributionChange(noise(400) * (1 + 2 * STEP) + TIME / 10).fit()
    assert result.shifts.iloc[0][["mean", "sd"]].to_numpy() == pytest.approx([0, 2], abs=0.6)
    assert np.std(np.ravel(result.fittedvalues) - TIME / 10) < 0.5


def test_a_turn_beside_a_jump_is_named_and_has_a_direction():
    model = cpstats.MeanChange(8 * STEP - 0.5 * (TIME - 250).clip(min=0) + noise(400))
    assert "The slope changes too at position 250 (by -0.49" in words(model.fit()).replace("-0.50", "-0.49")
    assert [model.fit(direction=way).changepoints.tolist() for way in ("up", "down")] == [[250], [250]]


def test_a_week_of_working_days_is_five_steps():
    y = pd.Series(4 * wave(400, 5) + 2 * STEP + noise(400), pd.bdate_range("2020-01-01", periods=400))
    for period in (5, "7D", "auto"):
        result = cpstats.MeanChange(y).fit(period=period)
        assert result.settings["periods"] == [5]
        assert hausdorff(result.changepoints, [250]) <= 3


@pytest.mark.parametrize("size", [0, 0.01])
def test_clean_curves_get_no_season_but_their_own(size):
    result = cpstats.MeanChange(np.abs(TIME[:200] - 100) + size * noise(200)).fit()
    assert (result.changes["kind"].tolist(), result.settings["periods"]) == (["slope"], [])
    assert result.shifts.iloc[0, 0] == pytest.approx(2, abs=0.01)
    assert cpstats.MeanChange(TIME[:120] ** 2 + size * noise(120)).fit().settings["periods"] == []
    assert cpstats.MeanChange(wave(120, 12) + size * noise(120)).fit().settings["periods"] == [12]


def test_a_forced_count_keeps_the_strongest():
    model = cpstats.MeanChange(np.repeat([0, 1.5, 7, 5], 100) + noise(400))
    changes = model.fit().changes.sort_values("pvalue")
    for count in (1, 2):
        assert model.fit(n_changes=count).changepoints.tolist() == sorted(changes["position"][:count])


def test_the_jump_said_to_be_detectable_is_found_four_times_in_five():
    summary = words(cpstats.MeanChange(noise(200)).fit())
    assert "that of the likeliest change" in summary
    jump = float(summary.split("A jump of about ")[1].split()[0]) * (np.arange(200) >= 100)
    found = [len(cpstats.MeanChange(noise(200, seed=seed) + jump).fit().changepoints) for seed in range(150)]
    assert 0.72 < np.mean(np.array(found) > 0) < 0.93


def test_standard_errors_that_ignore_memory_say_so():
    model = cpstats.MeanChange(cpstats.simulate.mean_change(400, [250], jump=3, ar=0.6))
    assert "cov_type='HAC'" in words(model.fit())
    assert "cov_type='HAC'" not in words(model.fit(cov_type="HAC", cov_kwds={"maxlags": 5}))


def test_figures_do_not_depend_on_the_order_in_which_they_are_read():
    model = cpstats.MeanChange(BACKGROUNDS["wandering"] + noise(400) + 8 * STEP)
    first, second = model.fit(), model.fit()
    assert len(second.path) > 1 and len(second.select(2).changes) == 2
    for other in (second, pickle.loads(pickle.dumps(second))):
        assert other.to_dict() == first.to_dict()
        assert other.scan.equals(first.scan)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"background": "smoth"}, "smooth"),
        ({"period": 1}, "at least 2 steps"),
        ({"period": 300}, "two cycles"),
        ({"period": "7D"}, "needs dates"),
        ({"period": "weekly"}, "period must be"),
        ({"period": True}, "period must be"),
        ({"min_shift": -1}, "min_shift"),
        ({"direction": "left"}, "direction"),
        ({"direction": "up", "n_changes": 1}, "not both"),
        ({"method": "pelt", "background": "linear"}, "background"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        cpstats.MeanChange(noise(400)).fit(**options)


def test_one_weak_step_of_a_comb_does_not_take_the_others_with_it():
    heights = np.r_[[0, 4] * 3, 2.6, [4, 0] * 3]
    options = {"independent": True, "background": "constant", "period": None}
    for seed in range(20):
        y = np.repeat(heights, 8) + np.random.default_rng(seed).normal(size=104)
        assert len(cpstats.MeanChange(y).fit(**options).changepoints) >= 9
    teeth = np.random.default_rng(0).normal(np.repeat([0, 2.5] * 7, 10), size=(60, 140))
    tables = [cpstats.MeanChange(y).fit(**options).changes for y in teeth]
    assert all((table["pvalue"] <= 0.05).all() for table in tables)
    assert sum(len(table) < 7 for table in tables) <= 4


def test_a_gradual_rise_is_seldom_cut_into_stairs_and_real_stairs_are():
    t, noise = np.arange(300), np.random.default_rng(7).normal(size=(20, 300))
    rise, stairs = 6 / (1 + np.exp((150 - t) / 20)), 3 * (t // 30)
    assert sum(len(cpstats.MeanChange(rise + e).fit().changepoints) > 1 for e in noise) <= 2
    assert sum(len(cpstats.MeanChange(stairs + e).fit().changepoints) == 9 for e in noise) >= 17


def test_a_turn_that_passes_for_a_curve_has_the_broken_line_named():
    t, noise = np.arange(900), np.random.default_rng(0).normal(size=(6, 900))
    for result in (cpstats.MeanChange(0.008 * np.minimum(t, 500) + e).fit() for e in noise):
        assert len(result.changepoints) or "background='linear'" in " ".join(result.to_dict()["notes"])


def test_many_steps_are_offered_for_close_teeth_and_not_for_a_walk():
    rng, offer = np.random.default_rng(0), "changes in independent noise fit"
    teeth = np.arange(140) // 10 % 2 + 0.4 * rng.normal(size=140)
    walk = 0.3 * rng.normal(size=3000).cumsum() + rng.normal(size=3000)
    notes = [" ".join(str(cpstats.MeanChange(y).fit(period=None).summary()).split()) for y in (teeth, walk)]
    assert [offer in text for text in notes] == [True, False]


@pytest.mark.parametrize(("fill", "row"), [(1e20, 7), (-9.97e36, 150)])
@pytest.mark.parametrize("columns", [1, 3, 30])
def test_a_fill_value_is_an_outlier_and_hides_no_change(fill, row, columns):
    y = np.random.default_rng(0).normal(size=(300, columns))
    y[120:, 0] += 4
    y[row, 0] = fill
    result = cpstats.MeanChange(y).fit()
    assert result.changepoints.tolist() == [120]
    assert abs(result.shifts.iloc[0, 0] - 4) < 0.5


@pytest.mark.parametrize("fill", [9999, -1e6, 1e12])
def test_a_huge_outlier_hides_no_change_in_a_regression(fill):
    x, noise = np.random.default_rng(0).normal(size=(2, 300))
    y = x + noise + 4 * (np.arange(300) >= 120)
    y[7] = fill
    result = cpstats.RegressionChange(y, np.column_stack([np.ones(300), x])).fit()
    assert result.changepoints.tolist() == [120]
