"""Other libraries with their default settings. `installed` gives one function for each."""

import importlib.util

import numpy as np

from benchmarks.timing import has_r_package, r_seconds


def _columns(series):
    return np.asarray(series.y, float).reshape(len(series.y), -1)


def skchange_default(series):
    from skchange import interval_scorers as costs
    from skchange.detectors import PELT

    y, cost = _columns(series), {"covariance": costs.MultivariateGaussianCost, "distribution": costs.EDFCost}
    if series.kind == "regression":
        y, cost = np.column_stack([y, series.x]), {"regression": costs.LinearRegressionCost}
    return PELT(**({"cost": cost[series.kind]()} if series.kind in cost else {})).fit(y).predict(y)


def fastcpd_default(series):
    import fastcpd

    y = _columns(series)
    if series.kind == "regression":
        return fastcpd.detect_lm(np.column_stack([y, series.x])).cp_set
    return {"mean": fastcpd.detect_mean, "covariance": fastcpd.detect_variance}[series.kind](y).cp_set


def changeforest_default(series):
    from changeforest import changeforest

    return changeforest(_columns(series)).split_points()


def decafs_default(sample):
    """Run R once on all the series. A 0 closes each one's changes."""
    ends = np.cumsum([len(series.y) for series in sample])
    values = np.concatenate([_columns(series)[:, 0] for series in sample])
    each = "c(DeCAFS(y[(c(0, ends)[i] + 1):ends[i]], warningMessage = FALSE)$changepoints, 0)"
    found = r_seconds("DeCAFS", f"unlist(lapply(seq_along(ends), function(i) {each}))", y=values, ends=ends)[
        1
    ]
    return [part[:-1] for part in np.split(found.astype(int), np.flatnonzero(found == 0)[:-1] + 1)]


def _on_each(find):
    return lambda sample: [find(series) for series in sample]


def installed():
    """Return cpstats and each peer that is there, by name."""
    python = {"skchange": skchange_default, "fastcpd": fastcpd_default, "changeforest": changeforest_default}
    found = {"cpstats": _on_each(lambda series: series.model().fit().changepoints)}
    found |= {name: _on_each(find) for name, find in python.items() if importlib.util.find_spec(name)}
    return found | ({"DeCAFS": decafs_default} if has_r_package("DeCAFS") else {})


def suits(peer, series, longest=2000):
    """Say whether a library has this model, and can run it in seconds."""
    width = (_columns(series) if series.x is None else series.x).shape[1]
    if peer in ("cpstats", "DeCAFS"):
        return peer == "cpstats" or (series.kind == "mean" and width == 1 and len(series.y) >= 30)
    if (
        len(series.y) > longest
        or (series.kind != "mean" and width > 20)
        or (peer != "skchange" and width > 60)
    ):
        return False
    return (peer, series.kind) not in (("changeforest", "regression"), ("fastcpd", "distribution"))
