"""Impossible requests, threads, Ctrl-C and a read-only install."""

import os
import random
import shutil
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import cpstats as cps

HANG_GUARD = 120
# Taken before any test starts R, which changes the library path of later child processes.
ENVIRONMENT = dict(os.environ)


def test_a_covariance_of_50000_columns_is_refused_before_it_is_allocated(monkeypatch):
    monkeypatch.setattr("cpstats.core.limits._memory", lambda: 64e9)
    values, model = np.random.default_rng(0).normal(size=(10, 50_000)), cps.CovarianceChange
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"50,000 columns needs about \d+ GB.*MeanChange"):
            model(values).fit()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20 * values.nbytes


@pytest.mark.parametrize(("method", "options"), [("op", {"penalty": 30}), ("sn", {"n_changes": 3})])
def test_a_quadratic_search_of_ten_million_rows_is_refused(method, options):
    model = cps.MeanChange(np.random.default_rng(0).random((10_000_000, 2)))
    with pytest.raises(ValueError, match=r"needs about \de\+\d+ operations.*method="):
        model.fit(method, scale=1.0, **options)


@pytest.mark.filterwarnings("ignore::cpstats.CpstatsWarning")
def test_threads_agree_with_serial_fits_and_leave_the_global_random_state_alone():
    data = cps.simulate.regression_change(120, [60], p=4, jump=3)
    mean, regression = cps.MeanChange(data), cps.RegressionChange.from_formula("y ~ .", data)
    others = cps.CovarianceChange(data), cps.DistributionChange(data.y), cps.FusedLasso(data.y)
    jobs = [(model.fit, "auto") for model in (mean, regression, *others)]
    jobs += [(mean.fit, "wbs"), (mean.fit, "sic"), (regression.fit, "dcdp"), (regression.fit, "charcoal")]
    jobs += [(mean.test, "auto"), (mean.test, "sum-max"), (regression.test, "supf"), (others[2].fit, "flmtf")]

    def run(job):
        return job[0](job[1], seed=3).to_dict()

    def global_state():
        return random.getstate(), repr(np.random.get_state()[1].tolist()), np.random.get_state()[2:]  # noqa: NPY002

    before = global_state()
    serial = list(map(run, jobs))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, jobs * 2)) == serial * 2
    assert global_state() == before


INTERRUPTED = """
import signal, cpstats as cps
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
small, large = (cps.MeanChange(cps.simulate.mean_change(n, p=2)) for n in (100, 600_000))
small.fit("op", penalty=30)
for _ in range(12):  # where the signal lands is a matter of chance
    try:
        print("started", flush=True)
        large.fit("op", penalty=30)
    except KeyboardInterrupt:
        pass
"""


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_stops_a_fit_of_many_minutes():
    with subprocess.Popen(
        [sys.executable, "-c", INTERRUPTED], env=ENVIRONMENT, stdout=subprocess.PIPE, text=True
    ) as child:
        (guard := threading.Timer(HANG_GUARD, child.kill)).start()
        try:
            for _ in range(12):
                assert child.stdout.readline() == "started\n"
                time.sleep(0.2)
                child.send_signal(signal.SIGINT)
            assert child.wait() == 0
        finally:
            guard.cancel()
            child.kill()


def test_ctrl_c_is_unwrapped_from_numbas_system_error(monkeypatch):
    def interrupted_kernel(*arguments):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    monkeypatch.setattr("cpstats.search.dynamic._fans", interrupted_kernel)
    with pytest.raises(KeyboardInterrupt):
        cps.detect_by(". ~ 1", cps.simulate.mean_change(40, p=2).assign(g=[0, 1] * 20), "g", method="op")


READ_ONLY = """
import cpstats as cps
print(cps.__path__[0])
print(cps.MeanChange([0, 0.1, 0, 5, 5.1, 5]).fit("pelt", penalty=2, scale=1.0, min_size=1).changepoints)
"""


@pytest.mark.parametrize("writable", [True, False])
def test_compiled_kernels_never_land_in_the_install(tmp_path, writable):
    package = shutil.copytree(
        cps.__path__[0], tmp_path / "cpstats", ignore=shutil.ignore_patterns("__pycache__")
    )
    # Permissions do not stop root, but a file in the place of a folder stops anyone.
    home = tmp_path / "home"
    (home.mkdir if writable else home.touch)()
    homes = {"HOME": str(home), "XDG_CACHE_HOME": str(home / "cache"), "NUMBA_CACHE_DIR": ""}
    done = subprocess.run(
        [sys.executable, "-c", READ_ONLY],
        cwd=tmp_path,
        env={**ENVIRONMENT, **homes},
        capture_output=True,
        text=True,
        timeout=HANG_GUARD,
    )
    assert done.stdout.splitlines() == [str(package.resolve()), "[3]"], done.stderr
    assert not list(package.rglob("*.nb?"))
    assert any(home.rglob("*.nbi")) == writable


def test_an_unhashable_task_does_not_hang_dask(tmp_path):
    pytest.importorskip("distributed")
    script = """
import dataclasses, joblib
from distributed import Client
from cpstats.core.parallel import run_tasks

@dataclasses.dataclass(frozen=True)
class Task:
    table: dict
    def __call__(self, key):
        return self.table[key]

local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
with Client(processes=False, n_workers=1, threads_per_worker=2, local_directory=".", **local):
    with joblib.parallel_config(backend="dask"):
        print(list(run_tasks(Task({"a": 1, "b": 2}), "ab", label="", n_jobs=2)))
"""
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=ENVIRONMENT,
        capture_output=True,
        text=True,
        timeout=HANG_GUARD,
    )
    assert done.stdout == "[1, 2]\n", done.stderr
