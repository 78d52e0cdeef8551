"""Pictures that judge a fit: the elbow of its path, and its residuals."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from cpstats.core.typing import Floats
from cpstats.results.layout import counted
from cpstats.results.plots.canvas import CHANGE, DATA, FIT, Canvas, literal
from cpstats.results.plots.header import add_header
from cpstats.results.plots.movement import one_response
from cpstats.results.plots.response import Response
from cpstats.results.plots.ticks import ROUND_STEPS
from cpstats.results.plots.time_axis import TimeAxis, block_means

if TYPE_CHECKING:
    from cpstats.results.result import ChangeResult

_MOST_LAGS = 40
_QUANTILES = 400


def path(result: "ChangeResult", canvas: Canvas) -> list[Axes]:
    costs = result.path["cost"]
    if len(costs) < 2:
        raise ValueError(
            "This fit tried only one number of changes, so it has no elbow. Fit with method='sn'."
        )
    ax, count = canvas.panel(3.4, 5.0), len(result.changepoints)
    ax.plot(costs.index, costs, color=FIT, marker="o" if len(costs) <= 60 else "", markersize=4)
    ax.axvline(count, color=CHANGE, lw=1, linestyle="--", label=f"this result: {counted(count, 'change')}")
    if count in costs.index:
        ax.plot(count, costs[count], "o", color=CHANGE, markersize=7)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=ROUND_STEPS))
    ax.set(xlabel="number of changes", ylabel="cost, without the penalty")
    add_header([ax], "Cost of each segmentation tried")
    return [ax]


def _standardised_residuals(result: "ChangeResult", j: int) -> Floats:
    estimates, sizes = result._estimates, np.diff(result._bounds)
    resid = np.nan_to_num(Response(result, j).residuals())
    resid = resid / (np.abs(resid).max() or 1.0)
    if estimates.spread_changes:
        # These models let the spread change, so each segment is judged by its own.
        sd = np.repeat(np.sqrt(np.add.reduceat(resid**2, result._bounds[:-1]) / sizes), sizes)
    else:
        sd = np.sqrt(np.mean(resid**2))
    return np.asarray(resid / np.where(sd > 0, sd, 1.0))


def _autocorrelations(ax: Axes, values: Floats, title: str) -> None:
    centred = values - values.mean()
    lags = np.arange(1, max(1, min(_MOST_LAGS, len(values) // 4)) + 1)
    found = np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred or 1.0)
    limit = 1.96 / np.sqrt(len(values))
    ax.axhspan(-limit, limit, color=FIT, alpha=0.13, lw=0, label="95% of independent noise")
    ax.vlines(lags, 0, found, color=np.where(np.abs(found) > limit, CHANGE, DATA).tolist(), lw=2)
    ax.axhline(0, color="black", lw=0.5)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=ROUND_STEPS))
    ax.set(xlabel="lag", ylabel="autocorrelation")
    add_header([ax], title)


def _normal_quantiles(ax: Axes, values: Floats) -> None:
    n = len(values)
    # Ranks thin out towards the middle, since the tails are what the plot is for.
    tail = np.unique(np.geomspace(1, n, _QUANTILES).astype(int)) - 1
    ranks = np.arange(n) if n <= 2 * _QUANTILES else np.union1d(tail, n - 1 - tail)
    expected = ndtri((ranks + 0.5) / n)
    ax.plot(expected[[0, -1]], expected[[0, -1]], color=FIT, lw=1)
    ax.plot(expected, np.sort(values)[ranks], ".", color=DATA, markersize=4)
    ax.set(xlabel="normal quantile", ylabel="residual / sd")
    ax.set_title("Against normal quantiles", loc="left", fontsize="medium")


def residuals(result: "ChangeResult", canvas: Canvas, *, columns: Any = None) -> list[Axes]:
    j = one_response(result, columns, "residuals")
    values, axis = _standardised_residuals(result, j), TimeAxis(result)
    panels = canvas.panels(4, 2, 5.4)
    axis.data(panels[0], values)
    panels[0].axhline(0, color=FIT, lw=1)
    panels[0].set_ylabel("residual / sd")
    axis.finish(panels[:1], f"Residuals of {literal(result._data.y_names[j])}", shade=False, legend=False)
    _normal_quantiles(panels[1], values)
    # A lag counts times, so the rows that share one are averaged.
    _autocorrelations(panels[2], block_means(values, axis.times), "Autocorrelation")
    _autocorrelations(panels[3], block_means(np.abs(values), axis.times), "Autocorrelation of their size")
    return panels
