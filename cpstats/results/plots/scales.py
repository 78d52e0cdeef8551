"""Colour scales that one wild estimate cannot bleach, and covariances as people read them."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from cpstats.core.typing import Floats, Ints

if TYPE_CHECKING:
    from cpstats.results.result import ChangeResult

# The colours of an sd reach from half to twice its median at least, so that noise stays pale.
_LEAST_RATIO, _MOST_RATIO = 2.0, 16.0


def typical(values: Floats, sizes: Ints) -> Floats:
    """Return each column's median over rows of the data, given its value in segments of these sizes."""
    order = np.argsort(values, axis=0)
    ranked = np.take_along_axis(values, order, axis=0)
    weights = np.cumsum(np.where(np.isnan(ranked), 0, sizes[order]), axis=0)
    return np.asarray(ranked[(weights >= weights[-1] / 2).argmax(axis=0), np.arange(values.shape[1])])


def robust_reach(cells: Floats, share: float = 0.9, slack: float = 2) -> float:
    """Return where the colours of these cells × series saturate: at most `slack` × the median peak.

    A series' peak is the quantile `share` of its sizes, so a long one has no single cell for its peak.
    """
    sizes = np.where(np.isfinite(cells), np.abs(cells), 0)
    peaks = np.quantile(sizes, share, axis=0, method="higher")
    peaks = np.where(peaks > 0, peaks, sizes.max(axis=0))
    peaks = peaks[peaks > 0]
    return float(min(peaks.max(), slack * np.quantile(peaks, 0.5, method="lower"))) if len(peaks) else 1.0


def extension(cells: Floats, reach: float) -> Any:
    """Return which ends of a colour bar need the arrow that stands for values beyond it."""
    below, above = (cells < -1.001 * reach).any(), (cells > 1.001 * reach).any()
    return "both" if below and above else "min" if below else "max" if above else "neither"


def volatilities(result: "ChangeResult") -> tuple[Floats, Floats]:
    """Return segments × columns of the sd, and each column's typical sd."""
    sd = np.sqrt([np.diag(matrix) for matrix in result._estimates.covariances])
    return sd, typical(np.where(sd > 0, sd, np.nan), np.diff(result._bounds))


def quotient(top: Floats, bottom: Floats) -> Floats:
    """Divide, with NaN for a column that is constant."""
    return top / np.where(bottom > 0, bottom, np.nan)


def log_ratios(sd: Floats, usual: Floats) -> tuple[Floats, float]:
    """Return log₂ of sd / its typical value, and the reach of its colours."""
    ratios = np.log2(quotient(sd, usual).clip(min=1e-6))
    return ratios, float(np.clip(robust_reach(ratios), np.log2(_LEAST_RATIO), np.log2(_MOST_RATIO)))


def beside(ax: Axes, part: str) -> Axes:
    """Return room for a colour bar to the right of the "whole" panel, or its "upper" or "lower" half."""
    bottom, height = {"whole": (0, 1), "upper": (0.56, 0.44), "lower": (0, 0.44)}[part]
    return ax.inset_axes((1.025, bottom, 0.025, height))


def colour_bar(image: Any, label: str, **options: Any) -> Any:
    bar = image.axes.figure.colorbar(image, **options)
    bar.set_label(label, size="small")
    bar.ax.tick_params(labelsize="small")
    return bar


def _is_long(place: dict[str, Any]) -> bool:
    """Say whether the bar has an inch, for its full name."""
    return "cax" not in place or place["cax"].bbox.height >= place["cax"].figure.dpi


def volatility_bar(image: Any, ratios: Floats, **place: Any) -> None:
    """Add the bar of `log_ratios`, labelled with the ratios themselves."""
    reach = image.get_clim()[1]
    bar, power = (
        colour_bar(
            image,
            "sd / median sd" if _is_long(place) else "sd ratio",
            extend=extension(ratios, reach),
            **place,
        ),
        int(reach),
    )
    bar.set_ticks([-power, 0, power], labels=[f"1/{2**power}", "1", f"{2**power}"])


def correlation_bar(image: Any, **place: Any) -> None:
    colour_bar(image, "correlation" if _is_long(place) else "corr.", ticks=[-1, 0, 1], **place)
