"""Compares each change with a single-change estimator that R runs between the change's neighbours."""

from collections.abc import Iterator, Sequence

import numpy as np

from cpstats.results.result import ChangeResult
from r_compat._adapters.segmentation import LIKELIHOOD_GAP
from r_compat._report import Findings, Row, close
from r_compat._session import Answer


def windows_of(result: ChangeResult) -> Iterator[tuple[int, int, int]]:
    """Yield the row at which each change's window starts, the change, and the row at which it stops."""
    bounds = result._bounds.tolist()
    return zip(bounds, bounds[1:], bounds[2:], strict=False)


def compare_windows(result: ChangeResult, answers: Sequence[Answer], *, exact: bool = False) -> Findings:
    """Judge by R's `changepoint` in each window, and its `profile`: a z-score for each split."""
    theirs, squares = [], []
    for (start, change, _), answer in zip(windows_of(result), answers, strict=True):
        split = int(answer["changepoint"][0])
        theirs.append(start + split)
        squares.append(answer["profile"][[change - start - 1, split - 1]] ** 2)
    values = np.array(squares).reshape(-1, 2)
    places = result.changepoints, result._data.kept[np.array(theirs, dtype=np.int64)]
    at_ours, at_theirs = values.sum(axis=0)
    note = (
        "R located each change in the window between its neighbours. The objective is R's squared statistic"
    )
    if exact:
        rows = [close("changepoints", *places, 0), close("objective", at_ours, at_theirs, 1e-8 * at_theirs)]
        return Findings(rows, [f"{note}, at each side's change points."])
    gap = float(np.abs(np.diff(values)).max(initial=0.0))
    rows = [
        Row("changepoints", *places, gap, LIKELIHOOD_GAP),
        Row("objective", at_ours, at_theirs, abs(at_ours - at_theirs)),
    ]
    return Findings(
        rows,
        [
            f"{note}, summed over each side's change points. The algorithms differ by design, so locations "
            f"agree if that square differs by at most {LIKELIHOOD_GAP:.2f} between them, the 95% point of a "
            "location's likelihood ratio statistic."
        ],
    )
