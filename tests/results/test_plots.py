import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from matplotlib import pyplot as plt
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import same_color
from statsmodels.datasets import nile
from statsmodels.tsa.stattools import acf

import cpstats as cps
from cpstats.results.plots.canvas import CHANGE, FIT

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("error")

NILE = nile.load_pandas().data.astype(int)
STEP = cps.simulate.mean_change(60, [20], jump=5)["y"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def result():
    return cps.detect("volume ~ 1", NILE, time="year", method="sn")


def segments(ax, color):
    lines = [c for c in ax.collections if isinstance(c, LineCollection) and same_color(c.get_color(), color)]
    return np.array(lines[0].get_segments())


def render(axes):
    np.ravel(axes)[0].figure.savefig(io.BytesIO(), dpi=30)


def test_the_series_shows_means_change_interval_and_date(result):
    ax = result.plot()
    means = [NILE["volume"][:28].mean(), NILE["volume"][28:].mean()]
    np.testing.assert_allclose(segments(ax, FIT)[:, 0, 1], means)
    assert segments(ax, FIT)[:, :, 0].tolist() == [[1870.5, 1898.5], [1898.5, 1970.5]]
    assert segments(ax, CHANGE)[:, 0, 0].tolist() == [1898.5]
    shading = next(c for c in ax.collections if isinstance(c, PolyCollection)).get_paths()[0].vertices[:, 0]
    change = result.changes.iloc[0]
    assert (shading.min(), shading.max()) == (change["earliest"] - 0.5, change["latest"] - 0.5)
    assert [text.get_text() for text in ax.texts] == ["1899"]


@pytest.mark.parametrize(
    ("index", "place", "label"),
    [
        (pd.date_range("2020-01-01", periods=60), dates.datestr2num("2020-01-20 12:00"), "2020-01-21"),
        (
            pd.date_range("2020-01-01", periods=60, tz="Etc/GMT-6"),
            dates.datestr2num("2020-01-20 6:00"),
            "2020-01-21",
        ),
        (pd.period_range("2000Q1", periods=60, freq="Q"), dates.datestr2num("2004-11-16"), "2005Q1"),
        (pd.Index([f"lot {i}" for i in range(60)]), 19.5, "lot 20"),
        (pd.Index(np.arange(60)[::-1]), 19.5, "39"),
        (pd.MultiIndex.from_product([list("abc"), range(20)]), 19.5, "b, 0"),
    ],
)
def test_any_index_puts_the_change_between_its_rows(index, place, label):
    ax = cps.MeanChange(STEP.set_axis(index)).fix([20]).plot()
    render(ax)
    assert segments(ax, CHANGE)[0, 0, 0] == pytest.approx(place, abs=1e-6)
    assert ax.texts[0].get_text() == label


def test_dropped_rows_do_not_move_the_picture():
    with pytest.warns(cps.MissingDataWarning):
        model = cps.MeanChange(STEP.mask(STEP.index < 5))
    assert segments(model.fix([20]).plot(), CHANGE)[0, 0, 0] == 19.5


def test_the_heat_map_picks_the_columns_that_moved():
    data = cps.simulate.mean_change(80, p=2000)
    data.iloc[40:, [700, 1500]] += [4, -4]
    ax = cps.MeanChange(data).fix([40]).plot()
    names = [label.get_text() for label in ax.get_yticklabels()]
    heat = pd.DataFrame(ax.collections[0].get_array(), names)
    jumps = heat.iloc[:, 40:].mean(axis=1) - heat.iloc[:, :40].mean(axis=1)
    np.testing.assert_allclose(jumps[["* y701", "* y1501"]], [4, -4], atol=1)


def test_coefficient_paths_are_each_segments_least_squares():
    data = cps.simulate.regression_change(200, [100], p=8, jump=3)
    panels = cps.RegressionChange.from_formula("y ~ 0 + .", data).fix([100]).plot("coefficients")
    assert panels[0].get_ylabel() == "x1"
    expected = [
        np.linalg.lstsq(part.iloc[:, 1:], part["y"], rcond=None)[0][0] for part in (data[:100], data[100:])
    ]
    np.testing.assert_allclose(segments(panels[0], FIT)[:, 0, 1], expected)


def test_precision_matrices_are_those_of_the_standardised_columns():
    data = cps.simulate.covariance_change(300, [150], p=3, correlation=0.7) * [1, 100, 1e-3]
    panels = cps.CovarianceChange(data).fix([140]).plot("precision")
    centred = (data - data.mean()).to_numpy()
    # The longer segment holds the median row.
    z = centred / np.sqrt(np.mean(centred[140:] ** 2, axis=0))
    for ax, part in zip(panels, (z[:140], z[140:]), strict=True):
        np.testing.assert_allclose(ax.images[0].get_array(), np.linalg.inv(part.T @ part / len(part)))
    assert panels[0].images[0].get_clim() == panels[1].images[0].get_clim()


def test_scan_path_and_residuals_draw_their_figures(result):
    x, y = result.plot("scan").lines[0].get_data()
    assert x[np.nanargmax(y)] == 1898.5
    costs = result.plot("path").lines[0].get_ydata()
    assert list(costs) == result.path["cost"].tolist()
    bars = result.plot("residuals")[2].collections[0].get_segments()
    np.testing.assert_allclose([bar[1, 1] for bar in bars], acf(result.resid, nlags=25)[1:])


def test_a_long_series_is_thinned_but_keeps_its_extremes():
    y = np.random.default_rng(0).normal(size=300_000)
    y[123_457] = 50
    ax = cps.MeanChange(y).fix(np.arange(1, 501) * 590).plot()
    assert ax.get_ylim()[1] >= 50 and len(segments(ax, CHANGE)) == 500
    assert max(len(line.get_xdata()) for line in ax.lines) <= 2000


def awkward_cases():
    wide, rng = cps.simulate.mean_change(40, [20], p=6), np.random.default_rng(0)
    yield cps.MeanChange(np.full(40, 3.0)), "heatmap residuals"
    yield cps.MeanChange(wide * 1e150), "residuals"
    yield cps.DistributionChange(wide), "series"
    yield cps.CovarianceChange(wide["y1"]), "coefficients"
    yield cps.CovarianceChange(wide.assign(y3=0.0)), "heatmap covariance"
    yield cps.RegressionChange(wide["y1"], rng.normal(size=(40, 60))), "heatmap"
    yield cps.CustomChange(wide["y1"], fit=np.median, loss=lambda m, rows: abs(rows - m)), "coefficients"


@pytest.mark.parametrize(("model", "kinds"), list(awkward_cases()), ids=str)
def test_awkward_data_can_be_drawn(model, kinds):
    for changes, kind in [([], "auto")] + [([1, 20], kind) for kind in ("auto", *kinds.split())]:
        assert np.isfinite([ax.axis() for ax in np.ravel(model.fix(changes).plot(kind))]).all()


def test_given_axes_are_used_and_no_figure_is_opened(result):
    figure, axes = plt.subplots(2, 3)
    assert result.plot(ax=axes[0, 0]) is axes[0, 0]
    assert list(result.plot("residuals", ax=axes[:, 1:])) == list(axes[:, 1:].ravel())
    assert list(result.plot("residuals", ax=axes[1, 0])) == axes[1, 0].child_axes
    assert plt.get_fignums() == [figure.number]


def test_names_are_never_read_as_mathematics():
    name = r"$\bad{$ _x"
    data = pd.DataFrame({name: STEP, "z": STEP[::-1].to_numpy()}).set_axis(
        pd.Index([f"{name}{i}" for i in range(60)], name=name)
    )
    result = cps.CovarianceChange(data).fix([20])
    for kind in ("series", "heatmap", "precision", "residuals"):
        render(result.plot(kind))


def test_pictures_of_a_batch():
    data = pd.concat([NILE.assign(river="a"), NILE.assign(river=r"$\b{$", year=NILE["year"] + 10)])
    batch = cps.detect_by("volume ~ 1", data, "river", time="year")
    ax = batch.plot()
    render(ax)
    assert ax.lines[0].get_xydata().tolist() == [[1909, 0], [1899, 1]]
    assert ax.get_xlim()[0] <= 1871 and ax.get_xlim()[1] >= 1980
    assert segments(batch.plot("series", groups="a"), CHANGE)[0, 0, 0] == 1898.5


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"kind": "heat"}, "'heatmap'"),
        ({"kind": "precision"}, "covariance model"),
        ({"colums": "volume"}, "'columns'"),
        ({"columns": ["volum"]}, "'volume'"),
        ({"kind": "residuals", "ax": [1, 2]}, "list of 4"),
    ],
)
def test_a_bad_request_is_named_and_opens_no_figure(result, options, cause):
    with pytest.raises(ValueError, match=cause):
        result.plot(**options)
    assert not plt.get_fignums()
