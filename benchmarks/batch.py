"""`detect_by` beside FPOP, and on two cores against one, which needs an idle machine.

With `--cluster`, the client's memory as the groups on a Dask cluster grow from 5,000 to 50,000.
"""

import importlib.util
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import cpstats as cps
from benchmarks.exact_searches import skchange_fpop
from benchmarks.timing import Row, seconds, show

GROUPS, ROWS = 1000, 200


def _wall(call):
    start = time.perf_counter()
    value = call()
    return time.perf_counter() - start, value


def _table(groups):
    parts = (
        cps.simulate.mean_change(ROWS, [20 + g % 160] if g % 2 else [], seed=g).assign(g=g, t=range(ROWS))
        for g in range(groups)
    )
    return pd.concat(parts, ignore_index=True)


def beside_fpop():
    work, beside = f"detect_by, 200 groups of {ROWS} rows, tests included", "skchange FPOP on each group"
    if importlib.util.find_spec("skchange") is None:
        yield Row(work, beside, "not installed")
        return
    data = _table(200)
    ours, _ = seconds(lambda: cps.detect_by("y ~ 1", data, "g", time="t", n_jobs=1, progress=False))
    theirs, _ = seconds(lambda: [skchange_fpop(y.to_numpy()) for _, y in data.groupby("g")["y"]])
    yield Row(work, beside, f"{ours / theirs:.0f} times the time ({ours:.2f} s)", "20", ours <= 20 * theirs)


def two_cores():
    data = _table(GROUPS)

    def run(frame, n_jobs):
        return cps.detect_by("y ~ 1", frame, "g", time="t", n_jobs=n_jobs, progress=False)

    with threadpool_limits(1):
        run(data.head(20 * ROWS), 1)
        first, _ = _wall(lambda: run(data, 2))
        (one, alone), (two, together) = (
            min((_wall(lambda n=n: run(data, n)) for _ in range(3)), key=lambda pair: pair[0]) for n in (1, 2)
        )
    assert alone.to_dict() == together.to_dict()
    work = f"detect_by, {GROUPS:,} groups of {ROWS} rows, two cores"
    yield Row(work, f"one core, {one:.1f} s", f"{one / two:.2f} times as fast", "1.6", one / two >= 1.6)
    yield Row(f"{work}, starting the workers too", "one core", f"{one / first:.2f} times as fast")


# The command, in a process that reports its own peak. A child's ru_maxrss would start from its parent's.
_CLIENT = """
import re, sys
from cpstats.cli import main
status = main(sys.argv[1:])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
sys.exit(status)
"""


def _write_folder(folder, groups, rows, files=10):
    """A file for each tenth of the times, so that every group spans them all. One in fifty changes."""
    rng = np.random.default_rng(groups)
    for k in range(files):
        t, g = np.divmod(np.arange(k * groups * rows // files, (k + 1) * groups * rows // files), groups)
        y = rng.normal(size=len(t)) + 3.0 * (g % 50 == 0) * (t >= rows // 2)
        pd.DataFrame({"g": g, "t": t, "y": y}).to_parquet(Path(folder, f"part.{k}.parquet"))


def on_a_cluster(sizes=(5000, 50_000), rows=200):
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = ["-o", "independent=true", "-o", "background=constant", "-o", "period=None"]
    peaks = []
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        for groups in sizes:
            with tempfile.TemporaryDirectory() as folder:
                _write_folder(folder, groups, rows)
                words = ["detect", folder, "y ~ 1", "--by", "g", "--time", "t", *options]
                command = [sys.executable, "-c", _CLIENT, *words, "--scheduler", cluster.scheduler_address]
                spent, said = _wall(lambda c=command: subprocess.check_output(c, text=True))
            assert f"{groups:,}" in said
            peaks.append(int(said.split()[-1]) * 1024 / 1e6)
            work = f"the command on a cluster, {groups:,} groups of {rows} rows"
            figure = f"the client peaks at {peaks[-1]:.0f} MB; {spent:.0f} s by the clock"
            yield Row(work, f"{24 * groups * rows / 1e6:.0f} MB of data", figure)
    growth = peaks[-1] / peaks[0]
    yield Row(
        "the client's memory, ten times the groups", "itself", f"{growth:.2f} times", "1.2", growth <= 1.2
    )


def rows():
    yield from beside_fpop()
    yield from two_cores()


if __name__ == "__main__":
    sys.exit(show(on_a_cluster() if "--cluster" in sys.argv else rows()) > 0)
