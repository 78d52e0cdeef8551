import json
import pickle
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

import cpstats as cps
from cpstats.stats.multiple import ADJUSTMENTS, adjusted

CHANGES = {"east": [], "north": [40], "south": [30, 70], "west": []}


@pytest.fixture
def sites():
    days = pd.date_range("2021-01-01", periods=100)
    parts = [
        cps.simulate.mean_change(100, at, jump=6, seed=seed).assign(site=site, day=days)
        for seed, (site, at) in enumerate(CHANGES.items())
    ]
    return pd.concat(parts, ignore_index=True).sample(frac=1, random_state=0)


@pytest.fixture
def troubled(sites):
    """One group fails, and two warn."""
    sites.loc[[3, 310, 311], "y"] = np.nan
    sites.loc[150, "y"] = np.inf
    return sites


def quietly(*args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        batch = cps.detect_by(*args, **options)
    return batch, [(w.category, str(w.message)) for w in caught if issubclass(w.category, cps.CpstatsWarning)]


def test_each_group_gets_the_answer_that_it_gets_alone(sites):
    before = sites.copy()
    batch = cps.detect_by("y ~ 1", sites, "site", time="day")
    pd.testing.assert_frame_equal(sites, before)
    assert {site: result.changepoints.tolist() for site, result in batch.results.items()} == CHANGES
    assert batch.groups["n_changes"].tolist() == [0, 1, 2, 0]
    for row in batch.groups.itertuples():
        alone = cps.detect("y ~ 1", sites[sites["site"] == row.site], time="day")
        own = batch.changes[batch.changes["site"] == row.site]
        assert own[alone.changes.columns].to_dict("list") == alone.changes.to_dict("list")
        assert row.pvalue == alone.model.test().pvalue
        assert (own["group_pvalue_adjusted"] == row.pvalue_adjusted).all()
    np.testing.assert_allclose(
        batch.groups["pvalue_adjusted"], multipletests(batch.groups["pvalue"], method="fdr_bh")[1]
    )


@pytest.mark.parametrize("adjust", ADJUSTMENTS)
def test_adjustments_equal_statsmodels(adjust):
    pvalues = np.random.default_rng(0).random(50).round(2) ** 3
    found = adjusted(np.insert(pvalues, 7, np.nan), adjust)
    assert np.isnan(found[7])
    np.testing.assert_allclose(np.delete(found, 7), multipletests(pvalues, method=adjust)[1])


def test_a_failure_is_reported_and_loses_no_other_group(troubled):
    batch, said = quietly("y ~ 1", troubled, "site", time="day")
    groups = batch.groups.set_index("site")
    assert "inf" in groups.at["north", "error"] and pd.isna(groups.at["north", "n_changes"])
    assert list(batch.results) == ["east", "south", "west"]
    assert "Dropped 1 of" in groups.at["east", "warnings"] and "Dropped 2 of" in groups.at["west", "warnings"]
    assert [category for category, _ in said] == [cps.MissingDataWarning, cps.CpstatsWarning]
    assert "east and 1 more" in said[0][1] and "1 of 4 groups failed" in said[1][1]
    assert "north failed" in str(batch.summary())
    assert json.loads(json.dumps(batch.to_dict()))["changepoints"] == [[], None, [30, 70], []]


def assert_same_as_one_process(data, **options):
    def halved(values):
        return values / 2

    answers = []
    for settings in ({"backend": "sequential"}, options):
        with joblib.parallel_config(**settings), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            batch = cps.detect_by("halved(y) ~ 1", data, "site", time="day", method="wbs", seed=3)
        said = [str(w.message) for w in caught if issubclass(w.category, cps.CpstatsWarning)]
        answers.append((batch.to_dict(), batch.results["south"].to_dict(), said))
    assert answers[0] == answers[1]
    assert answers[0][0]["changepoints"][2] == [30, 70] and len(answers[0][2]) == 2


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_give_the_same_answer_and_warnings(troubled, backend):
    assert_same_as_one_process(troubled, backend=backend, n_jobs=2)


def test_a_dask_cluster_gives_the_same_answer_and_warnings(troubled, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path)}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=2, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same_as_one_process(troubled, backend="dask")
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0


@pytest.mark.parametrize("formula", [". ~ 1", ". - site - size ~ 1"])
def test_several_keys_stay_out_of_the_dot(sites, formula):
    batch = cps.detect_by(formula, sites.assign(size=7), ["site", "size"], time="day")
    assert batch.results["north", 7].params.columns.tolist() == ["y"]
    assert batch.changes.columns[:3].tolist() == ["site", "group_size", "position"]


def test_levels_of_the_index_serve_as_columns(sites):
    batch = cps.detect_by("y ~ 1", sites.set_index(["site", "day"]).sort_index(), "site")
    assert batch.changes["first_after"].iloc[0] == pd.Timestamp("2021-02-10")


def test_text_dates_are_settled_by_the_whole_column(sites):
    sites = sites[(sites["site"] != "east") | (sites["day"] < "2021-01-13")]
    batch = cps.detect_by("y ~ 1", sites.assign(day=sites["day"].dt.strftime("%d/%m/%Y")), "site", time="day")
    assert batch.results["east"].segments["last"].iloc[-1] == pd.Timestamp("2021-01-12")


def test_rows_without_a_group_are_dropped_aloud(sites):
    sites.loc[sites["site"] == "east", "site"] = None
    with pytest.warns(cps.MissingDataWarning, match="100 of 400"):
        assert len(cps.detect_by("y ~ 1", sites, "site", time="day").groups) == 3


def test_a_batch_without_changes_and_a_fused_one(sites):
    quiet = cps.detect_by("y ~ 1", sites[sites["site"] == "east"], "site", time="day")
    assert quiet.changes.empty and "position" in quiet.changes and str(quiet.summary())
    fused = cps.detect_by("y ~ 1", sites, "site", time="day", model="fused")
    assert pickle.loads(pickle.dumps(fused)).to_dict()["changepoints"] == list(CHANGES.values())
    assert fused.groups["pvalue"].equals(cps.detect_by("y ~ 1", sites, "site", time="day").groups["pvalue"])


def test_the_progress_bar_counts_groups(sites, capsys):
    cps.detect_by("y ~ 1", sites, "site", time="day", progress=True)
    assert "groups" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"by": "sight"}, "'sight'.*'site'"),
        ({"by": []}, "by must be"),
        ({"by": "day"}, "both by and time"),
        ({"formula": "z ~ 1"}, "^Unknown column 'z'"),
        ({"n_chagnes": 1}, "n_changes"),
        ({"adjust": "fdr"}, "fdr_bh"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_a_mistake_common_to_all_groups_is_an_error(sites, options, cause):
    with pytest.raises(ValueError, match=cause):
        cps.detect_by(**{"formula": "y ~ 1", "data": sites, "by": "site", "time": "day", **options})


@pytest.mark.parametrize(
    ("formula", "options", "searches"),
    [
        ("y ~ 1", {}, 1),
        ("y ~ 1", {"alpha": 0.001, "independent": True, "cov_type": "HC1"}, 1),
        ("y ~ 1", {"min_shift": 1, "direction": "up", "background": "linear", "period": 7}, 1),
        ("y + x ~ 1", {"method": "auto", "n_changes": None}, 1),
        ("y ~ x", {}, 1),
        ("y + x ~ 1", {"model": "covariance"}, 1),
        ("y ~ 1", {"model": "distribution"}, 1),
        ("y ~ 1", {"alpha": 0.5}, 2),
        ("y ~ 1", {"n_changes": 3}, 2),
        ("y ~ 1", {"min_size": 30}, 2),
    ],
)
def test_the_test_comes_from_the_fit_only_where_it_is_the_same(formula, options, searches, monkeypatch):
    rng = np.random.default_rng(5)
    t, g = np.tile(np.arange(120), 6), np.repeat(np.arange(6), 120)
    y = rng.standard_t(4, 720) + 0.5 * g * (t > 20 * g) + (g == 3) * (t / 15 + 2 * np.sin(t * 2 * np.pi / 7))
    data, calls = pd.DataFrame({"g": g, "y": y, "x": rng.normal(size=720)}), []
    family = type(cps.detect(formula, data[:120], **options)._problem.family)
    explain = family.explain
    monkeypatch.setattr(family, "explain", lambda *args: calls.append(1) or explain(*args))
    batch, _ = quietly(formula, data, "g", **options)
    assert len(calls) == 6 * searches
    shared = {name: options[name] for name in ("independent", "background", "period") if name in options}
    for row in batch.groups.itertuples():
        alone = cps.detect(formula, data[data["g"] == row.g], **options)
        test = alone.model.test(**shared)
        assert (row.statistic, row.pvalue) == (test.statistic, test.pvalue)
        assert batch.results[row.g].to_dict() == alone.to_dict()


def wards():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"ward": np.repeat([1, 2, 3], 60), "t": np.tile(np.arange(60), 3)})
    frame = frame.assign(x=rng.normal(size=180), w=rng.uniform(1, 9, 180), half=frame["t"] // 2)
    frame["y"] = rng.poisson(frame["w"] * np.exp(1 + 0.3 * frame["x"] + (frame["t"] >= 20 * frame["ward"])))
    return frame.sample(frac=1, random_state=1)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ 1", {"time": "t", "fixed": "x", "family": "poisson", "exposure": "w"}),
        ("y ~ x", {"time": "half", "ties": "pool", "weights": "w"}),
        ("y ~ t", {"time": "t", "continuous": True}),
        ("y ~ 1", {"time": "t", "family": "poisson", "exposure": "ward"}),
    ],
)
def test_a_structure_reaches_each_groups_fit_and_test(formula, options):
    batch = cps.detect_by(formula, wards(), "ward", **options)
    for k, (ward, rows) in enumerate(wards().groupby("ward")):
        alone = cps.detect(formula, rows, **options)
        assert batch.results[ward].to_dict() == alone.to_dict()
        assert batch.groups["pvalue"].iloc[k] == alone.model.test(continuous="continuous" in options).pvalue
    assert options.items() <= json.loads(json.dumps(batch.to_dict()))["settings"].items()


@pytest.mark.parametrize("name", ["weights", "exposure"])
def test_an_array_follows_its_rows_and_stays_out_of_the_dot(name):
    frame, options = wards().drop(columns="half"), {"time": "t", "family": "poisson"}
    named, bare = cps.detect_by("y ~ .", frame, "ward", **options, **{name: "w"}), frame.drop(columns="w")
    for values in (frame["w"], frame["w"].to_numpy()):
        batch = cps.detect_by("y ~ .", bare, "ward", **options, **{name: values})
        pd.testing.assert_frame_equal(batch.results[2].params, named.results[2].params)
        assert batch.settings[name] is True and list(bare) == ["ward", "t", "x", "y"]
    for wrong, cause in ((frame["w"].sort_index(), "different indexes"), ([1, 2], "180 rows")):
        with pytest.raises(ValueError, match=cause):
            cps.detect_by("y ~ .", bare, "ward", **options, **{name: wrong})


def test_dask_reads_the_columns_that_the_options_name():
    parts = pytest.importorskip("dask.dataframe").from_pandas(wards(), npartitions=2, sort=False)
    options = {"time": "t", "fixed": "x", "family": "poisson", "exposure": "w", "weights": "ward"}
    batch, whole = (cps.detect_by("y ~ 1", data, "ward", **options) for data in (parts, wards()))
    pd.testing.assert_frame_equal(batch.changes, whole.changes)
    with pytest.raises(ValueError, match="name of a column"):
        cps.detect_by("y ~ 1", parts, "ward", weights=np.ones(180))
