"""`detect_by` on two cores against one, and the whole process of `cpstats demo`. Needs an idle machine."""

import resource
import subprocess
import sys
import time

import pandas as pd
from threadpoolctl import threadpool_limits

import cpstats as cps
from benchmarks.timing import Row, show

GROUPS, ROWS = 1000, 200


def _wall(call):
    start = time.perf_counter()
    value = call()
    return time.perf_counter() - start, value


def _two_cores():
    parts = (
        cps.simulate.mean_change(ROWS, [20 + g % 160] if g % 2 else [], seed=g).assign(g=g, t=range(ROWS))
        for g in range(GROUPS)
    )
    data = pd.concat(parts, ignore_index=True)

    def run(rows, n_jobs):
        return cps.detect_by("y ~ 1", rows, "g", time="t", n_jobs=n_jobs, progress=False)

    with threadpool_limits(1):
        run(data.head(20 * ROWS), 1)
        first, _ = _wall(lambda: run(data, 2))
        (one, alone), (two, together) = (
            min((_wall(lambda n=n: run(data, n)) for _ in range(2)), key=lambda pair: pair[0]) for n in (1, 2)
        )
    assert alone.to_dict() == together.to_dict()
    work = f"detect_by, {GROUPS:,} groups of {ROWS} rows, two cores"
    yield Row(work, f"one core, {one:.1f} s", f"{one / two:.2f} times as fast", "1.6", one / two >= 1.6)
    yield Row(f"{work}, starting the workers too", "one core", f"{one / first:.2f} times as fast")


def _process_seconds(*arguments):
    """Return the least CPU time of a whole Python process."""
    times = []
    for _ in range(4):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        times.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return min(times)


def _start_up():
    baseline = _process_seconds("-c", "import statsmodels.api")
    beside = f"import statsmodels.api, {baseline:.1f} s"
    demo = _process_seconds("-m", "cpstats", "demo") / baseline
    yield Row("cpstats demo, whole process", beside, f"{demo:.2f} times as long", "within 3", demo <= 3)
    usage = _process_seconds("-m", "cpstats", "--help") / baseline
    yield Row("cpstats --help, whole process", beside, f"{usage:.2f} times as long")


def rows():
    yield from _start_up()
    yield from _two_cores()


if __name__ == "__main__":
    sys.exit(show(rows()) > 0)
