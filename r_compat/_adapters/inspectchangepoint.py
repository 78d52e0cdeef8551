"""InspectChangepoint: sparse projection, as a second opinion on changes in a high-dimensional mean."""

import numpy as np

from cpstats.results.result import ChangeResult
from cpstats.stats.scale import difference_deviation
from r_compat._adapters.segmentation import count_is_given, points_of
from r_compat._adapters.windows import compare_windows, windows_of
from r_compat._report import Findings, Row, close
from r_compat._session import Answer, Run

ABOUT_DEFAULTS = "which scales the columns and simulates a threshold"


def defaults(result: ChangeResult, run: Run) -> Answer:
    y = result._problem.y
    return run("defaults", y=y[:, np.ptp(y, axis=0) > 0])


def check(result: ChangeResult, run: Run) -> Findings:
    y = result._problem.y
    deviation = difference_deviation(y)
    if np.count_nonzero(deviation) < 2:
        raise ValueError("InspectChangepoint needs at least two columns that vary. Use 'changepoint'.")
    y = (y - y[0])[:, deviation > 0] / deviation[deviation > 0]
    count = len(result.changepoints)
    findings = compare_windows(
        result, [run("locate", y=y[start:stop]) for start, _, stop in windows_of(result)]
    )
    findings.notes.append("Each column was divided by its noise level, from its first differences.")
    if count_is_given(result):
        findings.notes.append("The number of changes was given, so it is not checked.")
        return findings
    theirs = points_of(run("search", y=y))
    findings.rows.insert(0, close("number of changes", count, len(theirs), 0))
    findings.rows.append(Row("whole search", result.changepoints, result._data.kept[theirs]))
    findings.notes.append(
        "R counted the changes by inspect, whose simulated threshold assumes independent Gaussian noise. "
        "To compare the locations alone, fit with n_changes."
    )
    return findings
