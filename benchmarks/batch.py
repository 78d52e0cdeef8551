"""`detect_by` on two cores against one. Needs an idle machine."""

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


def rows():
    parts = (
        cps.simulate.mean_change(ROWS, [20 + g % 160] if g % 2 else [], seed=g).assign(g=g, t=range(ROWS))
        for g in range(GROUPS)
    )
    data = pd.concat(parts, ignore_index=True)

    def run(frame, n_jobs):
        return cps.detect_by("y ~ 1", frame, "g", time="t", n_jobs=n_jobs, progress=False)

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


if __name__ == "__main__":
    sys.exit(show(rows()) > 0)
