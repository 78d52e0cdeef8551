"""What every benchmark shares: one thread, CPU time after a warm-up, peak memory, and R."""

import shutil
import subprocess
import tempfile
import time
import tracemalloc
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits


@dataclass(frozen=True)
class Row:
    """One line of a report. A suite is a module whose `rows()` yields these."""

    work: str
    beside: str
    figure: str
    target: str = ""
    holds: bool | None = None


def seconds(call, repeats=3, warm_up=True):
    """Return the least CPU time of `call()` on one thread, and its value."""
    with threadpool_limits(1):
        if warm_up:
            call()
        times = []
        for _ in range(repeats):
            start = time.process_time()
            value = call()
            times.append(time.process_time() - start)
    return min(times), value


def peak_bytes(call):
    """Return the most memory that `call()` held at once in numpy and numba arrays."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def has_r_package(package):
    if shutil.which("Rscript") is None:
        return False
    probe = "quit(status = !requireNamespace(commandArgs(TRUE)[1], quietly = TRUE))"
    return subprocess.run(["Rscript", "-e", probe, package], capture_output=True).returncode == 0


def r_seconds(package, expression, **matrices):
    """Return the CPU time of an R expression, and its value as numbers. Arrays arrive as matrices."""
    with tempfile.TemporaryDirectory() as folder:
        lines = [f"suppressMessages(library({package}))"]
        for name, values in matrices.items():
            np.savetxt(Path(folder, f"{name}.csv"), values, delimiter=",")
            lines.append(f'{name} <- unname(as.matrix(read.csv("{name}.csv", header = FALSE)))')
        lines.append(f"spent <- system.time(value <- {{ {expression} }})")
        lines.append('write(c(spent[[1]] + spent[[2]], as.numeric(value)), "out.txt", ncolumns = 1)')
        Path(folder, "run.R").write_text("Sys.setenv(OMP_NUM_THREADS = 1)\n" + "\n".join(lines))
        subprocess.run(["Rscript", "run.R"], cwd=folder, check=True, capture_output=True)
        numbers = np.atleast_1d(np.genfromtxt(Path(folder, "out.txt")))
    return float(numbers[0]), numbers[1:]


def show(rows):
    """Print rows as a Markdown table, each as soon as it is measured. Return how many fall short."""
    print("| Work | Beside | Measured | Target | |\n|---|---|---|---|---|")
    short = 0
    for row in rows:
        mark = "" if row.holds is None else "met" if row.holds else "MISSED"
        short += mark == "MISSED"
        print(f"| {row.work} | {row.beside} | {row.figure} | {row.target} | {mark} |", flush=True)
    return short
