"""`detect_by` on partitioned tables, against the same table in memory on one core."""

import json
import os
import pickle
import signal
import socket
import threading
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest

import cpstats as cps
from cpstats.cli import main
from cpstats.groups import cluster as routing
from cpstats.groups import folder as folders

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")

CHEAP = {"independent": True, "background": "constant", "period": None}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    # The scheduler serves HTTP even without a dashboard, and by default on every interface.
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path_factory.mktemp("workers")),
    ) as started:
        yield started


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster) as connected:
        connected.wait_for_workers(2, timeout=120)
        yield connected


def panel(groups=6, rows=60, seed=0):
    """Time by time, so that every group spans all partitions. Odd groups change."""
    t, g = np.divmod(np.arange(groups * rows), groups)
    y = np.random.default_rng(seed).normal(size=len(t)) + 6.0 * (g % 2) * (t >= rows // 3 + g % 20)
    return pd.DataFrame({"g": g, "t": t, "y": y})


def in_parts(parts):
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_map(lambda k: parts[k], range(len(parts)), meta=parts[0][:0], enforce_metadata=False)


def cut(frame, count):
    return [frame.iloc[rows] for rows in np.array_split(np.arange(len(frame)), count)]


def heard(*args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        batch = cps.detect_by(*args, **options)
    return batch, [(w.category, str(w.message)) for w in caught if issubclass(w.category, cps.CpstatsWarning)]


def assert_as_on_one_core(formula, spread, by, whole=None, **options):
    one, said = heard(formula, spread.compute() if whole is None else whole, by, **options)
    batch, said_too = heard(formula, spread, by, **options)
    pd.testing.assert_frame_equal(batch.groups, one.groups, check_exact=True)
    pd.testing.assert_frame_equal(batch.changes, one.changes, check_exact=True)
    assert (batch.to_dict(), str(batch.summary()), said_too) == (one.to_dict(), str(one.summary()), said)
    assert list(batch.results) == list(one.results) and len(batch.changes)
    last = list(one.results)[-1]
    assert batch.results[last].to_dict() == one.results[last].to_dict()
    return batch, said


def test_a_cluster_gives_the_answer_of_one_core(client):
    data = panel(12).sample(frac=1, random_state=0)
    data["region"] = pd.Categorical(np.where(data["g"] < 5, "west", "east"), ["west", "none", "east"])
    data["site"] = (data.pop("g") % 7).astype(str).mask(data["t"] == 59)
    data.loc[[25, 26], "y"], data.loc[40, "y"] = np.nan, np.inf

    def halved(values):
        return values / 2

    one, said = heard("y ~ 1", data, ["region", "site"], time="t")
    batch, _ = assert_as_on_one_core(
        "y ~ 1", dd.from_pandas(data, 5, sort=False), ["region", "site"], time="t"
    )
    assert (batch.groups["error"] != "").sum() == 1 and len(said) == 3
    assert ("west", "4") not in batch.results and "refitted" in repr(batch.results)
    with warnings.catch_warnings(action="ignore"):
        own = cps.detect_by("halved(y) ~ 1", dd.from_pandas(data, 3), ["region", "site"], time="t")
    np.testing.assert_allclose(pickle.loads(pickle.dumps(own)).changes["size"], one.changes["size"] / 2)


def test_a_frame_that_dask_has_shuffled_or_persisted(client):
    frame = dd.from_pandas(panel(), 3)
    assert_as_on_one_core("y ~ 1", frame.shuffle("t"), "g", whole=panel(), time="t")
    assert_as_on_one_core("y ~ 1", frame.persist(), "g")


def test_nothing_is_lost_or_doubled_when_a_worker_is_killed(client, tmp_path):
    data, marker = panel(48), tmp_path / "pid"
    fatal, workers = data["y"][30], set(client.run(os.getpid).values())
    visits = tmp_path / "visits"

    def watched(y):
        if fatal in set(y):
            with open(visits, "a") as log:
                log.write("*")
            if not marker.exists():
                marker.with_suffix(".new").write_text(str(os.getpid()))
                marker.with_suffix(".new").rename(marker)
                time.sleep(120)
        return y

    def kill():
        while not marker.exists() and not over.wait(0.02):
            pass
        if marker.exists() and (pid := int(marker.read_text())) in workers:
            os.kill(pid, signal.SIGKILL)

    over, killer = threading.Event(), threading.Thread(target=kill)
    killer.start()
    try:
        batch = cps.detect_by("watched(y) ~ 1", dd.from_pandas(data, 6), "g", **CHEAP)
    finally:
        over.set()
        killer.join()
    assert int(marker.read_text()) in workers - set(client.run(os.getpid).values())
    assert len(visits.read_text()) >= 2
    one = cps.detect_by("y ~ 1", data, "g", **CHEAP)
    pd.testing.assert_frame_equal(batch.groups, one.groups, check_exact=True)
    pd.testing.assert_frame_equal(batch.changes, one.changes, check_exact=True)


def test_an_error_on_a_worker_comes_home_and_ends_the_work(client, tmp_path):
    def read(k):
        again = (tmp_path / str(k)).exists()
        (tmp_path / str(k)).touch()
        return cut(panel(), 2)[k][int(again) :]

    with pytest.raises(ValueError, match="same rows each time"):
        cps.detect_by("y ~ 1", dd.from_map(read, range(2), meta=panel()[:0]), "g")
    deadline = time.monotonic() + 60
    while (left := [key for key in client.cluster.scheduler.tasks if "fit_groups" in str(key)]) and (
        time.monotonic() < deadline
    ):
        time.sleep(0.05)
    assert not left


def test_the_clients_memory_does_not_follow_the_data(client):
    rows = 8000

    def peak(groups):
        def part(k):
            g = np.repeat(np.arange(groups), rows // 2)
            return pd.DataFrame({"g": g, "y": np.random.default_rng(k).normal(size=len(g)) + k})

        frame = dd.from_map(part, range(2), meta={"g": int, "y": float})
        tracemalloc.start()
        try:
            batch = cps.detect_by("y ~ 1", frame, "g", **CHEAP)
            assert batch.groups["nobs"].tolist() == [rows] * groups
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(10)
    # The responses alone grow by 5.8 MB. The scheduler shares this process, and counts too.
    assert peak(100) - peak(10) < 0.1 * (100 - 10) * rows * 8


@pytest.mark.parametrize("order", ["by time", "by group", "shuffled"])
def test_routing_in_stages_keeps_each_groups_rows_in_order(order, monkeypatch):
    monkeypatch.setattr(routing, "_WAYS", 2)
    monkeypatch.setattr(routing, "_GROUPS_A_RUN", 1)
    data = panel(11, 40).drop(columns="t")
    if order == "by group":
        data = data.sort_values("g", kind="stable")
    elif order == "shuffled":
        data = data.iloc[np.argsort(np.arange(440) + np.random.default_rng(0).normal(0, 20, 440))]
    parts = cut(data, 19)
    parts.insert(3, data[:0].astype(object))
    assert_as_on_one_core(". ~ 1", in_parts(parts), "g", whole=data, **CHEAP)


def test_keys_that_are_equal_but_stored_differently():
    first, second = cut(panel(), 2)
    second = second.assign(g=second["g"].astype(float).replace({0.0: -0.0, 5.0: np.nan}))
    batch, _ = assert_as_on_one_core("y ~ 1", in_parts([first, second]), "g", time="t")
    assert batch.groups["nobs"].tolist() == [60] * 5 + [30]


def test_each_partition_may_have_its_own_categories():
    data = panel(4, 90).sort_values("g", ascending=False, kind="stable")
    data["kind"] = np.tile(["b", "a", "c"], 120)
    parts = [
        part.assign(g=pd.Categorical(part["g"].astype(str)), kind=pd.Categorical(part["kind"], list(levels)))
        for part, levels in zip(cut(data, 3), ("bac", "abc", "cab"), strict=True)
    ]
    batch, _ = assert_as_on_one_core("y ~ kind", in_parts(parts), "g", time="t")
    assert batch.results["0"].params.columns.tolist() == ["Intercept", "kind[T.a]", "kind[T.c]"]


def test_text_dates_are_settled_by_all_partitions():
    data = panel()
    data["t"] = (pd.Timestamp("2021-01-01") + pd.to_timedelta(data["t"], "D")).dt.strftime("%d/%m/%Y")
    batch, _ = assert_as_on_one_core("y ~ 1", dd.from_pandas(data, 10), "g", time="t")
    assert batch.changes["first_after"][0] == pd.Timestamp("2021-01-22")


def test_the_index_may_name_the_groups_or_the_times():
    data = panel().sort_values("g", kind="stable")
    assert_as_on_one_core("y ~ 1", dd.from_pandas(data.set_index("g")["y"], 3, sort=False), "g")
    dated = panel().set_index(pd.to_datetime(panel()["t"], unit="D").rename(None))
    assert_as_on_one_core("y ~ 1", dd.from_pandas(dated, 3), "g")


def test_only_what_is_asked_for_is_read_and_refitted():
    parts, reads = cut(panel().sort_values("g", kind="stable"), 6), []

    def read(k):
        reads.append(k)
        return parts[k]

    batch = cps.detect_by("y ~ 1", dd.from_map(read, range(6), meta=parts[0][:0]), "g", time="t")
    reads.clear()
    assert 3 in batch.results and len(batch.results) == 6 and str(batch.summary()) and batch.to_dict()
    batch.plot(groups=[1, 3])
    assert reads == []
    assert batch.results[3] is batch.results[3] and reads == [3]
    assert len(batch.plot("series", groups=[1, 3])) == 2 and reads == [3, 1]
    parts[5] = parts[5].assign(y=parts[4]["y"].to_numpy())
    with pytest.warns(cps.CpstatsWarning, match="Have the data changed"):
        batch.results[5]
    parts[0] = parts[0][1:]
    with pytest.raises(ValueError, match="not those that were first read"):
        batch.results[0]


@pytest.mark.parametrize("dated", [False, True])
def test_the_picture_of_changes_spans_the_times_of_all_groups(dated):
    from matplotlib import dates, pyplot

    data = panel()
    data["t"] += 7 * data["g"]
    data["t"] = pd.to_datetime(data["t"], unit="D") if dated else data["t"]
    ends = data["t"].agg(["min", "max"]).to_numpy()
    limits = [
        cps.detect_by("y ~ 1", table, "g", time="t", **CHEAP).plot().dataLim.intervalx
        for table in (data, dd.from_pandas(data, 3))
    ]
    pyplot.close("all")
    np.testing.assert_allclose(limits, [dates.date2num(ends) if dated else ends] * 2)


def test_a_list_of_fixed_terms_may_call_the_users_functions():
    def squared(values):
        return values**2

    data = panel(2).assign(x=np.random.default_rng(1).normal(size=120))
    written = cps.detect_by("y ~ 1", data, "g", time="t", fixed="squared(x)", **CHEAP)
    for table in (data, dd.from_pandas(data, 2)):
        listed = cps.detect_by("y ~ 1", table, "g", time="t", fixed=["squared(x)"], **CHEAP)
        pd.testing.assert_frame_equal(listed.changes, written.changes)


def test_a_frame_that_differs_from_pass_to_pass_is_refused():
    frames = [panel()[1:], panel()]
    with pytest.raises(ValueError, match="same rows each time"):
        cps.detect_by("y ~ 1", dd.from_map(lambda _: frames.pop(), [0], meta=panel()[:0]), "g")


def test_unused_columns_are_left_behind():
    frame = dd.from_pandas(panel().assign(other=1.0), 2)
    assert cps.detect_by("np.abs(y) ~ 1", frame, "g")._results.refit.__self__.header.columns.tolist() == ["y"]


def test_the_progress_bar_counts_groups(capsys):
    cps.detect_by("y ~ 1", dd.from_pandas(panel(), 2), "g", progress=True)
    assert "/6" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"by": "gg"}, "'gg'.*'g'"),
        ({"formula": "valeu ~ 1"}, "Did you mean 'value'"),
        ({"time": "dya"}, "Did you mean 'day'"),
        ({"n_chagnes": 1}, "n_changes"),
        ({"n_jobs": 2}, "n_jobs does not apply"),
        ({"missing": "raise"}, "1 of 360 rows"),
        ({"by": "void"}, "No rows are left"),
    ],
)
def test_mistakes(options, cause):
    data = panel().rename(columns={"y": "value", "t": "day"}).assign(void=np.nan)
    data = dd.from_pandas(data.assign(g=data["g"].mask(data.index == 7)), 2)
    with pytest.raises(ValueError, match=cause), warnings.catch_warnings(action="ignore"):
        cps.detect_by(**{"formula": "value ~ 1", "data": data, "by": "g", **options})


def test_a_frame_without_rows():
    with pytest.raises(ValueError, match="no rows"):
        cps.detect_by("y ~ 1", dd.from_pandas(panel(), 2).query("t < 0"), "g")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(folders, "_CELLS_A_PART", 150)
    return lambda *argv: (main(["detect", *argv]), *capsys.readouterr())


def test_the_command_on_a_hive_folder(run, cluster, tmp_path):
    data = panel()
    data["site"] = data.pop("g").map({0: "007", 1: "7", 2: "a/b", 3: "é", 4: None, 5: "x"})
    data["month"], data["half"] = (
        pd.period_range("2000-01", periods=60, freq="M")[data["t"]],
        data.pop("t") // 30,
    )
    data.loc[[8, 14], "y"] = -999
    data.to_parquet("one.parquet")
    data.to_parquet("hive", partition_cols=["half", "site"], index=False)
    (tmp_path / "hive" / "_SUCCESS").touch()
    words = ("y ~ 1", "--by", "site", "--time", "month", "--json")
    there = ("--scheduler", cluster.scheduler_address)
    expected = run("one.parquet", *words, "--na-values=-999")
    assert json.loads(expected[1])["changepoints"] == [[], [21], [], [25], [23]]
    assert run("hive", *words, "--na-values=-999") == expected
    assert run("one.parquet", *words, "--na-values=-999", *there) == expected
    assert run("hive", *words, "--na-values=-999", *there, "--report", "all.html") == expected
    assert (tmp_path / "all.html").read_text().count("<img") == 2
    assert "-999" in run("hive", *words, *there)[2] and "-999" in run("hive", *words)[2]


def test_files_follow_in_the_order_of_their_numbers_and_may_differ_in_type(run, cluster, tmp_path):
    data = panel().drop(columns="t")
    data["g"] += 2**60
    data.loc[:29, "y"] = data["y"][:30].round()
    data.to_parquet("one.parquet")
    (tmp_path / "parts").mkdir()
    for k, part in enumerate(cut(data, 12)):
        part = part.astype({"y": int}) if k == 0 else part.assign(note="late")
        part.to_parquet(f"parts/part.{k}.parquet", index=False, row_group_size=20)
    words = ("y ~ 1", "--by", "g", "--json")
    expected = run("one.parquet", *words)
    assert json.loads(expected[1])["changes"][0]["first_after"] == 21 * 6 + 1
    assert run("parts", *words) == expected == run("parts", *words, "--scheduler", cluster.scheduler_address)


def test_the_command_settles_text_dates_across_files(run, cluster, tmp_path):
    data = panel()
    data["t"] = pd.date_range("2000-01-01", periods=60, freq="MS").strftime("%d/%m/%Y")[data["t"]]
    data.to_parquet("hive", partition_cols=["t"])
    words = ("hive", "y ~ 1", "--by", "g", "--time", "t", "--json")
    for there in ((), ("--scheduler", cluster.scheduler_address)):
        assert "--dayfirst" in run(*words, *there)[2]
        changes = json.loads(run(*words, *there, "--dayfirst")[1])["changes"]
        assert changes[0]["first_after"].startswith("2001-10-01")


def test_the_commands_mistakes(run, tmp_path, monkeypatch):
    def refusal(*argv):
        status, out, err = run(*argv)
        assert (status, out, err.count("\n")) == (2, "", 1)
        return err

    monkeypatch.setattr("cpstats.groups.graph._SECONDS_TO_CONNECT", 0.2)
    (tmp_path / "parts").mkdir()
    words = ("y ~ 1", "--by", "g")
    assert "no Parquet file" in refusal("parts", *words)
    panel().to_parquet("parts/a.parquet")
    panel().to_csv("a.csv")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        there = ("--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
        assert "No Dask scheduler answers" in refusal("parts", *words, *there)
        assert "Add --by" in refusal("parts", "y ~ 1", *there)
        assert "not a Parquet file" in refusal("a.csv", *words, *there)
        assert "No such file" in refusal("absent", *words, *there)
        assert "workers share" in refusal("-", *words, *there)
    assert "sep does not apply" in refusal("parts", *words, "--sep", ";")
    assert "dayfirst applies only" in refusal("parts", *words, "--dayfirst")
    panel().astype({"y": str}).to_parquet("parts/b.parquet")
    assert "do not make one table" in refusal("parts", *words)
