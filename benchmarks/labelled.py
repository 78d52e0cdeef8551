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

from benchmarks import peers
from benchmarks.defaults import header, line
from benchmarks.series import Series

# How many rows from its label a change may lie. Karyotypes say only whether a chromosome is altered.
MARGINS = {"rtt": 2, "skab": 30, "wind": 10, "coriell": None}


def collection(folder, name):
    labels, rows = (
        pd.read_csv(folder / f"{name}{end}", dtype={"series": str}) for end in ("-labels.csv", ".csv.gz")
    )
    return [
        Series(
            "mean",
            group.drop(columns="series").to_numpy(),
            truth=tuple(labels["position"][labels["series"] == key]),
        )
        for key, group in rows.groupby("series")
    ]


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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder, libraries = parser.parse_args().folder, peers.installed()
    warnings.simplefilter("ignore")
    header("Collection", *libraries)
    for name, margin in MARGINS.items():
        sample = collection(folder, name)
        able = {library for library in libraries if all(peers.suits(library, series) for series in sample)}
        line(
            name, *(score(sample, find(sample), margin) if k in able else "" for k, find in libraries.items())
        )


if __name__ == "__main__":
    main()
