"""The fused lasso's test, p-values and intervals, against the doc page's formulas in dense algebra."""

import itertools
import json
import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from scipy import sparse, stats
from scipy.ndimage import gaussian_filter1d

import cpstats as cps
from cpstats.cli import main
from cpstats.fused import inference
from cpstats.fused.any_change import jump_test
from cpstats.fused.location import Locations
from cpstats.fused.pvalues import Curves, log_share_tail, searched_pvalues
from cpstats.fused.solvers.problem import FusedProblem
from cpstats.fused.sums import Span, Sums


def draw(seed, levels, changes, n=40, p=60, blur=0, sd=1.0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p))
    if blur:
        x = gaussian_filter1d(x, blur, axis=1)
        x = x / x.std() + 0.01 * rng.normal(size=(n, p))
    return x @ np.repeat(levels, np.diff([0, *changes, p])) + sd * rng.normal(size=n), x


def net(values, x, places, intercept):
    """Return what least squares on the flat fit and the jumps at `places` leaves of `values`."""
    design = np.column_stack([x[:, :s].sum(axis=1) for s in [*places, x.shape[1]]])
    design = np.column_stack([design, np.ones(len(x))]) if intercept else design
    return values - design @ np.linalg.lstsq(design, values, rcond=None)[0]


def rss(y, x, places, intercept=False):
    return np.sum(net(y, x, places, intercept) ** 2)


def tube_bound(x, stronger, left, m, intercept):
    p = x.shape[1]
    free = [s for s in range(1, p) if s not in stronger]
    unit = {s: net(x[:, :s].sum(axis=1), x, stronger, intercept) for s in free}
    unit = {s: h / np.linalg.norm(h) for s, h in unit.items()}
    angles = [math.acos(abs(unit[s] @ unit[s + 1])) for s in free if s + 1 in unit]
    one = stats.f.sf((1 - left) / left * (m - 1), 1, m - 1)
    return min(len(free) * one, (len(free) - len(angles)) * one + sum(angles) / math.pi * left ** (m / 2 - 1))


def dense_pvalues(y, x, changes, intercept):
    (n, p), rest, order = x.shape, list(changes), []
    while rest:
        order.insert(0, min(rest, key=lambda t: rss(y, x, [s for s in rest if s != t], intercept)))
        rest.remove(order[0])
    found, largest = {}, 0.0
    for i, place in enumerate(order):
        m, bounds = n - intercept - 1 - i, []
        held = sorted(order[:i], key=lambda s: abs(s - place))[2:]
        moves = list(itertools.combinations(range(1, p), min(i, 2)))
        without, with_it = (
            min(rss(y, x, [*held, *m, *more], intercept) for m in moves) for more in ([], [place])
        )
        for d in range(1, len(order) - i + 1):
            left = (with_it if d == 1 else rss(y, x, order[: i + d], intercept)) / without
            one = stats.f.sf((1 - left) / left * (m - d) / d, d, m - d)
            bound = tube_bound(x, order[:i], left, m, intercept) if d == 1 else math.comb(p - 1 - i, d) * one
            bounds.append(2**d * bound)
        largest = max(largest, min(bounds))
        if largest >= 1:
            break
        found[place] = largest
    return [found.get(place, 1.0) for place in changes]


@pytest.mark.parametrize(
    ("n", "intercept", "blur", "sd"), [(24, False, 0, 0.7), (40, True, 2, 1.0), (130, True, 0, 3.0)]
)
@pytest.mark.parametrize("options", [{"n_changes": 4}, {"method": "fl", "tv": 25}])
def test_the_pvalues_are_those_of_the_doc_page(intercept, n, blur, sd, options):
    y, x = draw(1, [0, 1, -0.5, 0.2], [7, 13, 22], n, 28, blur=blur, sd=sd)
    changes = cps.FusedLasso(y + 5 * intercept, sm.add_constant(x) if intercept else x).fit(**options).changes
    expected = dense_pvalues(y, x, changes["position"].tolist(), intercept)
    assert min(expected) < 0.01 and len(set(expected)) > 2
    np.testing.assert_allclose(changes["pvalue"], expected, rtol=1e-6)


@pytest.mark.parametrize(("blur", "least"), [(0, 0.015), (6, 0.04)])
def test_the_tube_bound_holds_and_is_close_on_smooth_columns(blur, least):
    _, x = draw(0, [0], [], n=25, blur=blur)
    span = Span(FusedProblem(np.ones(25), x), np.array([20]))
    sums = Sums(span)
    curves = Curves.through(sums.squares, sums.between(np.arange(61)), sums.least)
    noise = net(np.random.default_rng(0).normal(size=(25, 20_000)), x, [20], False)
    heads = net(np.delete(x.cumsum(axis=1), [19, 59], axis=1), x, [20], False)
    shares = ((heads / np.linalg.norm(heads, axis=0)).T @ noise) ** 2 / np.sum(noise**2, axis=0)
    assert least < np.mean(curves.log_tail(1 - shares.max(axis=0), 23) < math.log(0.05)) < 0.054


@pytest.mark.parametrize("added", [1, 2, 7])
def test_the_far_tail_continues_the_f_tail(added):
    left = np.linspace(0.2, 0.3, 400)
    tail = log_share_tail(left, added, 1000)
    assert tail[0] < -700 < -620 < tail[-1]
    assert np.abs(np.diff(tail, 2)).max() < 0.01


@pytest.mark.parametrize("blur", [0, 5])
def test_the_best_pair_of_places_on_a_flat_profile_is_not_significant(blur):
    naive, smallest = [], []
    for seed in range(60):
        y, x = draw(seed, [1], [], n=30, p=25, blur=blur)
        heads, e = net(x.cumsum(axis=1)[:, :-1], x, [], False), net(y, x, [], False)
        pairs = np.array(list(itertools.combinations(range(24), 2)))
        gains = np.sum((e @ np.linalg.qr(heads.T[pairs].transpose(0, 2, 1))[0]) ** 2, axis=1)
        pair = pairs[gains.argmax()] + 1
        smallest.append(searched_pvalues(FusedProblem(y, x), pair).min())
        naive.append(cps.FusedLasso(y, x).fix(pair).changes["pvalue"].min())
    assert np.mean(np.less(smallest, 0.05)) <= 0.05 < 0.2 < np.mean(np.less(naive, 0.05))


def test_two_jumps_astride_one_change_count_once():
    y, x = draw(0, [0, 1], [30], blur=3, sd=0.5)
    assert (cps.FusedLasso(y, x).fix([27, 33]).changes["pvalue"] < 1e-6).all()
    weaker, stronger = np.sort(searched_pvalues(FusedProblem(y, x), np.array([27, 33])))[::-1]
    assert stronger < 1e-6 and weaker > 0.5


def test_a_narrow_band_is_significant_although_neither_edge_is_alone():
    y, x = draw(0, [0, 1.2, 0], [200, 202], n=60, p=400)
    model = cps.FusedLasso(y, x)
    assert searched_pvalues(FusedProblem(y, x), np.array([200]))[0] > 0.2
    assert searched_pvalues(FusedProblem(y, x), np.array([50, 200, 202])).round(6).tolist() == [1, 0, 0]
    test = model.test(draws=99)
    assert test.pvalue < 1e-6 and test.position == 200 and "band of 2" in str(test.summary())


def test_known_changes_get_the_t_tests_of_least_squares_and_no_interval():
    y, x = draw(2, [0, 0.3, 0.2], [20, 40])
    changes = cps.FusedLasso(y, sm.add_constant(x)).fix([20, 40]).changes
    reference = sm.OLS(y, sm.add_constant(x.cumsum(axis=1)[:, [19, 39, 59]])).fit()
    np.testing.assert_allclose(changes["pvalue"], reference.pvalues[1:3])
    assert changes["lower"].isna().all()
    saturated = cps.FusedLasso(y[:3], x[:3]).fix([20, 40])
    assert saturated.changes["pvalue"].isna().all() and "no residual" in str(saturated.summary())


@pytest.mark.parametrize("alpha", [0.05, 0.3])
@pytest.mark.parametrize("seed", range(3))
def test_the_intervals_are_those_of_the_doc_page(seed, alpha):
    y, x = draw(seed, [0, 1, 0], [12, 18], p=30, blur=3, sd=2.5)
    limit, (a, b) = -2 * math.log(1 - math.sqrt(1 - alpha)), (12, 18)
    tight = np.array([min(rss(y, x, [s, t]) for t in range(max(s, 15) + 1, 30)) for s in range(1, b)])
    loose = np.array([rss(y, x, [s, b, b + 1]) for s in range(1, b)])
    inside = (35 * np.log(tight / tight.min()) <= limit) | (35 * np.log(loose / loose.min()) <= limit)
    places = [a, *(np.flatnonzero(inside) + 1)]
    assert Locations(FusedProblem(y, x), np.array([a, b])).interval(a, alpha) == (min(places), max(places))


def test_intervals_are_wide_among_collinear_columns_and_cover():
    widths, covered = {0: [], 10: []}, []
    for blur, seed in itertools.product(widths, range(15)):
        y, x = draw(seed, [0, 1, 0], [25, 35], blur=blur)
        ends = cps.FusedLasso(y, x).fit(n_changes=2, folds=2).intervals()
        widths[blur] += (ends["upper"] - ends["lower"]).tolist()
        covered += ((ends["lower"] <= [25, 35]) & (ends["upper"] >= [25, 35])).tolist()
    assert np.mean(widths[0]) < 1 and np.mean(widths[10]) > 6 and np.mean(covered) >= 0.93


def test_columns_that_are_zero_say_nothing_about_the_place():
    y, x = draw(0, [0, 3], [30], sd=0.1)
    x = np.insert(x, [30] * 8, 0.0, axis=1)
    change = cps.FusedLasso(y, x).fit(n_changes=1).changes.iloc[0]
    assert (change["lower"], change["upper"]) == (30, 38)


@pytest.mark.parametrize("blur", [0, 8])
@pytest.mark.parametrize("levels", [[2, 2], [0, 0], [0, 1]])
def test_rounding_is_no_evidence_in_an_exact_fit(levels, blur):
    y, x = draw(0, levels, [30], blur=blur, sd=0)
    problem, is_real = FusedProblem(y, x), levels[0] != levels[1]
    found = searched_pvalues(problem, np.array([10, 30, 50]))
    assert found[[0, 2]].tolist() == [1, 1] and (found[1] < 1e-100 if is_real else found[1] == 1)
    assert (cps.FusedLasso(y, x).test(draws=19).pvalue < 0.01) == is_real
    assert Locations(problem, np.array([30])).interval(30, 0.05) == ((30, 30) if is_real else (1, 59))


@pytest.mark.parametrize("intercept", [False, True])
def test_a_sparse_design_gives_the_figures_of_a_dense_one(intercept):
    rng = np.random.default_rng(0)
    x = sparse.diags_array([rng.normal(size=90 - abs(k)) for k in (-1, 0, 2)], offsets=(-1, 0, 2)).tolil()
    x[-2:] = 0
    y, changes = x @ np.repeat([0, 2, 0], 30) + rng.normal(size=90), np.array([29, 60, 75])
    both = [FusedProblem(y, design, intercept) for design in (sparse.csc_array(x), x.toarray())]
    np.testing.assert_allclose(*(searched_pvalues(problem, changes) for problem in both), rtol=1e-6)
    ends = [[Locations(problem, changes[:2]).interval(t, 0.05) for t in changes] for problem in both]
    assert ends[0] == ends[1]
    assert jump_test(both[0], draws=19).pvalue == pytest.approx(jump_test(both[1], draws=19).pvalue, rel=1e-6)


def test_more_jumps_than_rows_or_than_there_is_room_for(monkeypatch):
    y, x = draw(0, [0, 5], [30], n=12)
    found = searched_pvalues(FusedProblem(y, x), np.array([30, *range(1, 59, 3)]))
    assert found[1:].min() > 0.05
    monkeypatch.setattr(inference, "_MOST_CHANGES", 1)
    result = cps.FusedLasso(y, x).fit(n_changes=2)
    assert result.changes[["lower", "pvalue"]].isna().all(axis=None) and "up to 1" in str(result.summary())


def test_the_test_is_the_doc_pages_and_free_of_units():
    y, x = draw(3, [0, 0.15], [20])
    left = np.array([rss(y, x, [s]) for s in range(1, 60)]) / rss(y, x, [])
    test = cps.FusedLasso(y, x).test()
    assert test.position == left.argmin() + 1
    assert test.statistic == pytest.approx((1 / left.min() - 1) * 38)
    assert test.parts["bound for Gaussian noise"] == pytest.approx(
        2 * tube_bound(x, [], left.min(), 39, False)
    )
    assert cps.FusedLasso(1e-90 * y, 3e40 * x).test().pvalue == pytest.approx(test.pvalue)


def test_the_tests_pvalue_is_uniform_on_a_flat_profile_with_heavy_tails():
    rng, found = np.random.default_rng(0), []
    for seed in range(200):
        x = rng.normal(size=(30, 40))
        found.append(
            cps.FusedLasso(x.sum(axis=1) + rng.standard_t(2, 30), x).test(draws=39, seed=seed).pvalue
        )
    assert 0.015 <= np.mean(np.less_equal(found, 0.05)) <= 0.09 and 0.44 < np.mean(found) < 0.58


def test_the_identity_design_has_the_inference_of_a_mean():
    y = cps.simulate.mean_change(200, [80], jump=2, ar=0.5)["y"].to_numpy().copy()
    y[[0, 1]] = np.nan
    with pytest.warns(cps.MissingDataWarning):
        fused, mean = cps.FusedLasso(y), cps.MeanChange(y)
    assert fused.test(draws=99).to_dict() == mean.test(draws=99).to_dict()
    columns = ["position", "lower", "upper", "earliest", "latest", "pvalue"]
    for ours, theirs in [(fused.fit(), mean.fit()), (fused.fix([80]), mean.fix([80]))]:
        assert len(ours.changes) == 1
        pd.testing.assert_frame_equal(ours.changes[columns], theirs.changes[columns])


@pytest.fixture(scope="module")
def frame():
    y, x = draw(0, [0, 1], [20], p=30, sd=2)
    return pd.DataFrame(x).add_prefix("nm").assign(y=y + 4)


def test_the_figures_reach_the_summary_the_plot_and_plain_data(frame):
    model = cps.FusedLasso.from_formula("y ~ .", frame)
    result = model.fit(n_changes=2)
    real = result.changes.sort_values("pvalue").iloc[0]
    assert real["lower"] <= 20 <= real["upper"] and real["lower"] < real["upper"]
    assert f"nm{real['lower']} to nm{real['upper']}" in str(result.summary())
    assert [row["pvalue"] for row in result.to_dict()["changes"]] == result.changes["pvalue"].tolist()
    (box,) = result.plot(ax=Figure().subplots()).collections[-1].get_paths()
    assert box.get_extents().intervalx.tolist() == [real["lower"] - 0.5, real["upper"] - 0.5]
    test = model.test()
    assert f"nm{test.position - 1} and nm{test.position}" in str(test.summary())


def test_groups_and_the_command_line_get_the_test(frame, tmp_path, capsys):
    expected = cps.FusedLasso.from_formula("y ~ .", frame).test().pvalue
    flat = frame.assign(y=np.random.default_rng(1).normal(size=40), site="b")
    batch = cps.detect_by("y ~ .", pd.concat([frame.assign(site="a"), flat]), "site", model="fused")
    assert batch.groups["pvalue"][0] == pytest.approx(expected) and batch.groups["pvalue"][1] > 0.05
    batch.save_report(tmp_path / "report.html")
    frame.to_csv(tmp_path / "spectra.csv", index=False)
    assert main(["test", str(tmp_path / "spectra.csv"), "y ~ .", "--model", "fused", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["pvalue"] == pytest.approx(expected)


def test_bad_requests_are_refused_by_name(frame):
    model, y = cps.FusedLasso.from_formula("y ~ .", frame), frame["y"]
    for call, words in [
        (lambda: model.test("supf"), "choose from 'auto'"),
        (lambda: model.test(drawz=99), "Did you mean 'draws'"),
        (lambda: model.test(independent=True), "no option 'independent'"),
        (lambda: model.test(draws=5), "at least 19"),
        (lambda: model.fit().intervals(95), "alpha must be"),
        (lambda: cps.FusedLasso(y[:5], frame[:5]).test(), "at least 6 rows"),
        (lambda: cps.FusedLasso(y, np.outer(frame["nm0"], [1, 2, 3])).test(), "multiples of one"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()
