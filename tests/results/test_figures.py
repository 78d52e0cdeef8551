"""What makes a figure fit to print, as far as its artists can tell."""

import io
import pickle
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib import pyplot as plt
from matplotlib.text import Text
from scipy.optimize import minimize

import cpstats as cps
from cpstats.results.plots.header import spread_out

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn(axes, size=None):
    ax = np.ravel(axes)[0]
    if size:
        ax.figure.set_size_inches(size)
    ax.figure.draw_without_rendering()
    return ax


def labels(ax):
    return [text for text in ax.texts if text.get_visible()]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def artist(ax, label):
    (found,) = [child for child in ax.get_children() if child.get_label() == label]
    return found


def assert_nothing_overprints(ax):
    """The title, the legend, the changes' labels and the ticks' labels are apart, and on the page."""
    low, high = sorted(ax.get_ylim())
    ticks = [*ax.get_xticklabels(), *(t for t in ax.get_yticklabels() if low <= t.get_position()[1] <= high)]
    titles = [text for text in ax.findobj(Text) if text.get_text() in (ax.get_title("left"), ax.get_title())]
    texts = [*titles, *labels(ax), *ticks, *(ax.get_legend().get_texts() if ax.get_legend() else ())]
    boxes = [(text, Text.get_window_extent(text).padded(-0.6)) for text in texts if text.get_text()]
    assert [(a, b) for (a, first), (b, second) in combinations(boxes, 2) if first.overlaps(second)] == []
    page = ax.figure.bbox
    assert [text for text, box in boxes if not all(page.contains(*corner) for corner in box.corners())] == []
    assert [text for text, box in boxes if box.overlaps(ax.bbox)] == []


@cache
def staircase(count, columns=1):
    """Dated changes at random places. The largest, at the shortest segment, is the least significant."""
    rng = np.random.default_rng(count)
    places = np.sort(rng.choice(np.arange(1, 200), count, replace=False)) * 10
    jumps = rng.choice([-3.0, 3.0], count)
    if count > 1:
        places[-1], jumps[-1] = 1999, 9
    y = np.repeat(np.append(0, jumps.cumsum()), np.diff([0, *places, 2000]))
    data = pd.DataFrame(y[:, None] + rng.normal(size=(2000, columns)), pd.date_range("2019", periods=2000))
    return cps.MeanChange(data.add_prefix("sensor ")).fix(places)


@pytest.mark.parametrize("size", [None, (3.4, 3)])
@pytest.mark.parametrize(("count", "columns"), [(0, 1), (1, 1), (3, 1), (40, 1), (150, 1), (40, 45)])
def test_the_largest_change_has_a_label_and_nothing_overprints(count, columns, size):
    result = staircase(count, columns)
    ax = drawn(result.plot(), size)
    assert_nothing_overprints(ax)
    shown, dates = {text.get_text() for text in labels(ax)}, result.changes["first_after"].astype(str)
    assert count == 0 or dates[result.changes["size"].idxmax()] in shown
    if size is None and count <= 40 and columns == 1:
        assert shown == set(dates)
    elif len(shown) < count and columns == 1:
        assert f"change ({len(shown)} of {count} labelled)" in legend(ax)


def test_labels_move_as_little_as_they_can():
    rng = np.random.default_rng(0)
    wanted, widths = np.sort(rng.uniform(0, 100, 9)), rng.uniform(5, 12, 9)

    def gaps(x):
        return np.append(x - widths / 2, 100) - np.append(0, x + widths / 2)

    best = minimize(lambda x: np.sum((x - wanted) ** 2), wanted, constraints={"type": "ineq", "fun": gaps})
    np.testing.assert_allclose(spread_out(wanted, widths, 100), best.x, atol=1e-3)


def test_a_figure_can_be_zoomed_retitled_and_pickled():
    ax = staircase(40).plot()
    ax.set_xlim(pd.Timestamp("2020"), pd.Timestamp("2021"))
    ax.set_title("", loc="left")
    ax.set_title("Mine")
    ax.get_legend().remove()
    ax = drawn(pickle.loads(pickle.dumps(ax)))
    assert_nothing_overprints(ax)
    assert {text.get_text()[:4] for text in labels(ax)} == {"2020"} and ax.get_legend() is None
    assert ax.get_title("left") == ""


def test_the_legend_keeps_its_place_at_another_resolution():
    ax = drawn(staircase(3).plot())
    ax.figure.savefig(io.BytesIO(), format="svg")
    ax.figure.set_dpi(220)
    assert_nothing_overprints(drawn(ax))


@pytest.mark.parametrize("count", [40, 150])
def test_many_changes_are_marked_outside_a_heat_map(count):
    ax = staircase(count, 6).plot()
    assert np.array(artist(ax, "change").get_segments())[:, :, 1].min() >= 1


def test_one_wild_variance_leaves_the_others_and_the_correlations_visible():
    data = cps.simulate.covariance_change(600, [300], p=4, variance=4, correlation=0.6)
    data.iloc[100:112, 2] *= 500
    result = cps.CovarianceChange(data).fix([100, 112, 300])
    centred = (data - data.mean()).to_numpy()[300:]
    sd = np.sqrt(np.mean(centred**2, axis=0))
    expected = centred.T @ centred / 300 / np.outer(sd, sd)

    ax = drawn(result.plot("heatmap"))
    volatility, correlation = ax.collections[:2]
    assert [text.get_text() for text in ax.get_yticklabels()][3:5] == ["sd(y4)", "corr(y1, y2)"]
    colours = volatility.norm(volatility.get_array())
    assert colours[0, -1] - colours[0, 0] > 0.15 and colours[2, 1] > 1
    np.testing.assert_allclose(correlation.get_array()[:, -1], expected[np.triu_indices(4, 1)])
    assert correlation.get_clim() == (-1, 1)

    last = result.plot()[-1]
    np.testing.assert_allclose(last.images[0].get_array().filled(1), expected)
    assert f"{sd[0]:#.2g}" in [text.get_text() for text in last.texts]


def test_one_wild_column_leaves_the_other_movers_visible():
    data = cps.simulate.mean_change(200, p=6)
    data.iloc[120:, :3] += [3, 3, 3000]
    mesh = cps.MeanChange(data).fix([120]).plot().collections[0]
    assert mesh.norm(mesh.get_array()[0, 120:].mean()) > 0.7


def regression(**options):
    data = cps.simulate.regression_change(400, [200], p=8, n_moving=2, **options)
    return cps.RegressionChange.from_formula("y ~ .", data).fix([200])


def test_a_regression_shows_its_data_over_the_fit_and_only_terms_that_moved():
    result = regression(jump=3)
    top, *terms = result.plot()
    assert [ax.get_ylabel() for ax in terms] == ["x1", "x2"]
    assert {"data", "fit", "change", "estimate"} <= set(legend(top))
    assert artist(top, "data").get_zorder() > artist(top, "fit").get_zorder()
    assert_nothing_overprints(drawn(top))


def test_panels_are_those_that_the_summary_names():
    data = cps.simulate.regression_change(400, [200], p=6, n_moving=6, jump=3)
    result = cps.RegressionChange(data["y"], data.iloc[:, 1:].add_suffix("_in_pounds")).fix([200])
    named = [term for term in result.params if term in str(result.summary())]
    assert [ax.get_ylabel() for ax in result.plot()[1:]] == named and 0 < len(named) < 4


def test_a_regression_keeps_its_array_of_panels_and_fills_those_given():
    assert [ax.get_ylabel() for ax in regression(jump=0).model.fix([]).plot()] == ["y", "residual"]
    axes = plt.subplots(5)[1]
    assert list(regression(jump=3).plot(ax=axes)) == list(axes) and "did not move" in legend(axes[0])


def test_bands_lie_beneath_the_data():
    y = cps.simulate.covariance_change(300, [150], p=1, variance=9)
    ax = cps.CovarianceChange(y).fit(n_changes=1).plot()
    for label in ("± 2 sd", "95% interval"):
        assert artist(ax, label).get_zorder() < artist(ax, "data").get_zorder()
        assert artist(ax, label).get_facecolor()[0, 3] < 0.15


def test_an_outlier_does_not_flatten_the_series():
    y = cps.simulate.mean_change(200, [100], jump=3)["y"]
    y[40] = 1e4
    ax = cps.MeanChange(y).fit().plot()
    assert ax.get_ylim()[1] < 10 and artist(ax, "off the scale").get_xdata().tolist() == [40]


@pytest.mark.parametrize("options", [{"method": "auto"}, {"method": "flmtf", "threshold": 0.3}])
def test_a_profile_steps_at_its_changes_and_nowhere_else(options):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(60, 60))
    # No few steps fit a slope, so the fused lasso predicts better and stays in `params`.
    y = x @ np.append(np.linspace(0, 1, 40), np.full(20, 3.0)) + rng.normal(size=60)
    result = cps.FusedLasso(y, x).fit(**options)
    assert np.count_nonzero(np.diff(result.profile).round(8)) > len(result.changepoints) > 0
    ax = drawn(result.plot())
    places, levels = max(ax.lines, key=lambda line: line.get_linewidth()).get_data()
    assert (places[1:-1] + 0.5).tolist() == result.changepoints.tolist() and len(labels(ax)) == len(
        places
    ) - 2
    if options["method"] == "auto":
        np.testing.assert_allclose(levels[:-1], result.model.fix(result.changepoints).segments["coef"])
    assert_nothing_overprints(ax)


@pytest.mark.parametrize("count", [4, 45])
def test_a_significant_group_stands_out_even_without_a_change(count):
    data = pd.DataFrame(
        {"y": np.random.default_rng(0).normal(size=40 * count), "g": np.arange(count).repeat(40)}
    )
    data.loc[60:79, "y"] += 6
    batch = cps.detect_by("y ~ 1", data, "g", min_shift=50)
    assert batch.changes.empty
    ax = drawn(batch.plot())
    names = [text.get_text() for text in ax.get_yticklabels()]
    assert [name for name in names if name.startswith("*")] == ["* 1"]
    tinted = artist(ax, "significant, but no change listed").get_path().get_extents().intervaly
    assert tinted.mean() == names.index("* 1")
    assert [panel.get_title("left")[0] for panel in batch.plot("series", groups=[0, 1])] == ["0", "*"]


def test_times_of_day_all_fit_and_a_figure_without_a_layout_keeps_its_header():
    y = pd.Series(np.arange(600.0) // 100, pd.date_range("2024", periods=600, freq="min"))
    ax = drawn(cps.MeanChange(y).fix(np.arange(1, 6) * 100).plot())
    assert_nothing_overprints(ax)
    assert len(labels(ax)) == 5 and "2024-01-01\n01:40" in [text.get_text() for text in labels(ax)]
    assert_nothing_overprints(drawn(staircase(40).plot(ax=plt.subplots(figsize=(7, 6))[1])))


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1, 1e8), (1e20, 0)])
def test_no_factor_stands_above_the_y_axis(scale, offset):
    ax = drawn(cps.MeanChange(cps.simulate.mean_change(60, [2], jump=5) * scale + offset).fix([2]).plot())
    ticks = [float(text.get_text().replace("−", "-")) for text in ax.get_yticklabels()]
    assert ax.yaxis.get_offset_text().get_text() == ""
    np.testing.assert_allclose(ticks, ax.get_yticks(), rtol=1e-12, atol=1e-12 * scale)


def counts():
    rng, t = np.random.default_rng(0), np.arange(144)
    people, rate = (
        np.linspace(1e6, 3e6, 144),
        1e-4 * np.exp(0.5 * np.sin(t * np.pi / 6)) * np.where(t < 80, 1, 0.5),
    )
    return pd.DataFrame(
        {"cases": rng.poisson(people * rate), "people": people, "month": t % 12, "after": t >= 80}
    )


def test_counts_show_as_rates_with_their_level_and_pearson_residuals():
    data = counts()
    result = cps.detect("cases ~ 1", data, family="poisson", exposure="people", fixed="C(month)")
    fit = smf.poisson("cases ~ after + C(month)", data, exposure=data["people"]).fit(disp=0)
    ax = drawn(result.plot())
    assert result.changepoints.tolist() == [80] and ax.get_ylabel() == "cases per 100,000 people"
    rates = artist(ax, "data, sized by weight").get_offsets()[:, 1]
    np.testing.assert_allclose(rates, 1e5 * data["cases"] / data["people"])
    before = 1e5 * np.exp(fit.params["Intercept"] + fit.params.filter(like="month").sum() / 12)
    level = artist(ax, "at average fixed terms").get_ydata()[[0, -1]]
    np.testing.assert_allclose(level, before * np.exp([0, fit.params["after[T.True]"]]), rtol=1e-5)
    pearson = (data["cases"] - fit.predict()) / np.sqrt(fit.predict())
    drawn_residuals = result.plot("residuals")[0].lines[0].get_ydata()
    np.testing.assert_allclose(drawn_residuals, pearson / np.sqrt(np.mean(pearson**2)), atol=1e-4)
    assert_nothing_overprints(ax)


def test_a_season_under_a_link_is_taken_out_on_the_responses_scale():
    result = cps.detect("cases ~ 1", counts(), family="poisson", exposure="people", period=12)
    level = artist(result.plot("components")[0], "fit").get_ydata()
    np.testing.assert_allclose(level[~np.isnan(level)], np.repeat([10, 5], [80, 64]), rtol=0.05)


def test_lines_meet_at_a_knot_between_rows():
    t = np.arange(30.0)
    y = np.abs(t - 12.3) + np.random.default_rng(0).normal(0, 0.01, 30)
    ax = cps.detect("y ~ t", pd.DataFrame({"y": y, "t": t}), time="t", continuous=True, n_changes=1).plot()
    line = artist(ax, "fit").get_xydata()
    np.testing.assert_allclose(line[line[:, 1].argmin()], [12.3, 0], atol=0.02)
    assert artist(ax, "change").get_segments()[0][0, 0] == pytest.approx(12.3, abs=0.02)
    assert [text.get_text() for text in ax.texts] == ["12.3"]


def test_a_seasonal_fit_is_not_extended_to_its_knot():
    t = np.arange(120)
    y = 0.1 * np.abs(t - 60.8) + 5 * (t % 4 == 0) + np.random.default_rng(0).normal(0, 0.01, 120)
    result = cps.detect("y ~ t", pd.DataFrame({"y": y, "t": t}), time="t", continuous=True, period=4)
    ax = result.plot()
    np.testing.assert_allclose(artist(ax, "fit").get_ydata(), result.fittedvalues)
    line = artist(ax, "without season").get_xydata()
    assert line[line[:, 1].argmin(), 0] == pytest.approx(60.8, abs=0.1)


def test_a_panel_lies_along_its_times():
    rng, year = np.random.default_rng(0), np.tile(np.arange(1990, 2020), 10)
    data = pd.DataFrame({"year": year, "firm": np.arange(10).repeat(30), "x": rng.normal(size=300)})
    data["y"] = data["firm"] + data["x"] * np.where(year > 2006, 3, 0) + rng.normal(size=300)
    top, term = cps.detect("y ~ x", data, time="year", ties="pool", fixed="C(firm)").plot()
    means = data.groupby("year")["y"].mean().reset_index()
    np.testing.assert_allclose(artist(top, "mean at each time").get_xydata(), means)
    assert artist(top, "change").get_segments()[0][0, 0] == 2006.5 and term.get_ylabel() == "x"
