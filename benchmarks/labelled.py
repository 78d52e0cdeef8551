"""The defaults on real series that people labelled: python -m benchmarks.labelled FOLDER

The data are not ours to ship; docs/evidence.md names their sources. For each collection FOLDER holds
NAME.csv.gz, with a column `series` and the values in order, and NAME-labels.csv, with the `series` and
`position` of each change.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from benchmarks import peers
from benchmarks.defaults import header, line
from benchmarks.series import Series

# How many rows from its label a change may lie. Karyotypes say only whether a chromosome is altered.
MARGINS = {"rtt": 2, "skab": 30, "wind": 10, "coriell": None}


def collection(folder, name):
    labels, rows = (
        pd.read_csv(folder / f"{name}{end}", dtype={"series": str}) for end in ("-labels.csv", ".csv.gz")
    )
    return {
        key: Series(
            "mean",
            group.drop(columns="series").to_numpy(),
            truth=tuple(labels["position"][labels["series"] == key]),
        )
        for key, group in rows.groupby("series")
    }


def matched(truth, found, margin):
    """Return the size of a largest one-to-one matching: on a line, earliest first is best."""
    count, rest = 0, iter(sorted(found))
    point = next(rest, np.inf)
    for label in sorted(truth):
        while point < label - margin:
            point = next(rest, np.inf)
        if point <= label + margin:
            count, point = count + 1, next(rest, np.inf)
    return count


def score(sample, found, margin):
    if margin is None:
        altered, cut = np.array(
            [[len(s.truth) > 0, len(f) > 0] for s, f in zip(sample, found, strict=True)]
        ).T
        return f"{cut[altered].sum()} of {altered.sum()}; {cut[~altered].mean():.0%}"
    hits = sum(matched(series.truth, points, margin) for series, points in zip(sample, found, strict=True))
    return f"{2 * hits / (sum(len(series.truth) for series in sample) + sum(map(len, found))):.2f}"


def replicated(names, sample, found):
    """Return how many normal chromosomes are cut; and how many of those cuts recur at p < 0.01, in the other
    cell lines' copies of that chromosome and, as a control, in as many other chromosomes."""
    normal = {name: series.y[:, 0] for name, series in zip(names, sample, strict=True) if not series.truth}
    rng, counts = np.random.default_rng(0), np.zeros(3, int)

    def step(y, window):
        start, split, stop = np.rint(window * len(y)).astype(int)
        return np.nanmedian(y[split:stop]) - np.nanmedian(y[start:split]) if start < split < stop else np.nan

    for name, points in zip(names, found, strict=True):
        if name in normal and len(points):
            y = normal[name]
            windows = sliding_window_view(np.r_[0, points, len(y)] / len(y), 3)
            window = max(windows, key=lambda w, y=y: step(y, w) ** 2 / (1 / np.diff(w)).sum())
            same = [other for other in normal if other != name and other.split("-")[1] == name.split("-")[1]]
            control = rng.choice([other for other in normal if other not in (name, *same)], len(same), False)
            sign = np.sign(step(y, window))
            steps = [[sign * step(normal[k], window) for k in pool] for pool in (same, control)]
            tests = stats.ttest_1samp(steps, 0, axis=1, alternative="greater", nan_policy="omit")
            counts += [1, *(tests.pvalue < 0.01)]
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder, libraries = parser.parse_args().folder, peers.installed()
    warnings.simplefilter("ignore")
    header("Collection", *libraries)
    for name, margin in MARGINS.items():
        sample = list(collection(folder, name).values())
        able = {library for library in libraries if all(peers.suits(library, series) for series in sample)}
        line(
            name, *(score(sample, find(sample), margin) if k in able else "" for k, find in libraries.items())
        )
    names, sample = zip(*collection(folder, "coriell").items(), strict=True)
    cut, again, control = replicated(names, sample, libraries["cpstats"](sample))
    print(f"\nOf {cut} cut normal chromosomes, {again} recur in the other cell lines; control: {control}.")


if __name__ == "__main__":
    main()
