"""Finds where each column's regression on all the others changes: a change in the network between them."""

from typing import Any

import numpy as np
import pandas as pd

from cpstats.core.interrupts import interruptible
from cpstats.core.options import Count, Jobs, NonNegative, PositiveInt, Share, check_choice, check_value
from cpstats.core.typing import Floats
from cpstats.data.arrays import from_arrays
from cpstats.data.columns import listing, refuse_available
from cpstats.data.dataset import Dataset
from cpstats.data.formula import from_formula
from cpstats.data.tables import is_table
from cpstats.exceptions import AssumptionWarning, warn
from cpstats.methods.charcoal.nodewise import Node, node_pvalues, scan_nodes, sketch_of_all, unit_residuals
from cpstats.methods.charcoal.null import DRAWS, FEWEST_FOR_TAIL
from cpstats.methods.charcoal.single import BURN_IN, candidates_or_refuse, default_cutoff
from cpstats.results.batch import BatchResult, Extent, Kept
from cpstats.stats.autocorrelation import autocorrelation
from cpstats.stats.multiple import ADJUSTMENTS, adjusted
from cpstats.stats.ties import largest_first

_DETERMINED = "It is constant, or an exact combination of other columns."
# The least evidence, in standard deviations, at which a column is named as a partner.
_WEAKEST_PARTNER = 2.0


def _read(data: Any, time: Any, missing: str) -> Dataset:
    refuse_available(missing, "detect_nodewise")
    if is_table(data):
        dataset = from_formula(". ~ 1", data, time, missing, {})
    elif isinstance(data, str) or time is not None:
        raise ValueError("detect_nodewise takes no formula: pass a DataFrame, or an array without time.")
    else:
        dataset = from_arrays(data, None, missing)
    if dataset.y.shape[1] < 2:
        raise ValueError("detect_nodewise needs at least two columns. For one, use detect('y ~ 1', data).")
    return dataset


def _partners(node: Node, names: pd.Index, count: int, cutoff: float) -> tuple[Any, ...]:
    evidence = node.evidence[1:]
    strongest = largest_first(evidence)[:count]
    return tuple(names[strongest[evidence[strongest] > max(cutoff, _WEAKEST_PARTNER)]])


def _dependence_notes(residuals: Floats) -> list[str]:
    # `residuals` has a row for each column. Some 200 of them, over 5,000 rows, are enough to judge by.
    phi, score = autocorrelation(residuals[:: -(-len(residuals) // 200), :5000].T)
    if phi < 0.1 or score < 3:
        return []
    note = (
        f"The residuals are autocorrelated (about {min(phi, 0.99):.2f} at lag 1). detect_nodewise assumes "
        "independent rows, so its p-values may be too small. Difference or prewhiten the columns."
    )
    warn(note, AssumptionWarning)
    return [note]


@interruptible()
def detect_nodewise(
    data: Any,
    *,
    time: Any = None,
    missing: str = "drop",
    alpha: float | None = None,
    adjust: str = "fdr_bh",
    n_partners: int = 5,
    cutoff: float | None = None,
    burn_in: float = BURN_IN,
    draws: int = DRAWS,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> BatchResult:
    """Regress each column on an intercept and all the others, and find and test one change by charcoal.

    A column's statistic is max_t ‖soft(Q_t / σ, cutoff)‖, as in `test(method="charcoal")`. There must be
    more rows than columns. The batch's `changes` has a row for each column, with its `partners`: the
    columns whose coefficients moved most.

    Parameters
    ----------
    data : DataFrame, other table or 2-D array
    time, missing
        As in `detect`.
    alpha : float, optional
        List only the changes whose adjusted p-value is at most this. By default every column's is listed.
    adjust : {"fdr_bh", "fdr_by", "holm", "bonferroni"}
        How the p-values are adjusted for the number of columns.
    n_partners : int
        The most partners to name for a column.
    cutoff, burn_in, draws, seed
        As in charcoal's test. A p-value below 10 / `draws` is extrapolated from the largest draws.
    n_jobs, progress
        As in `detect_by`.

    Examples
    --------
    From row 120 on, y2 drives y1.

    >>> import cpstats as cps
    >>> genes = cps.simulate.mean_change(300, p=10)
    >>> genes.loc[120:, "y1"] += 1.5 * genes.loc[120:, "y2"]
    >>> links = cps.detect_nodewise(genes, alpha=0.01, n_partners=1).changes
    >>> links.set_index("column").loc["y1", "partners"]
    ('y2',)
    """
    check_choice("adjust", adjust, ADJUSTMENTS)
    alpha = check_value("alpha", alpha, Share | None)
    n_partners = check_value("n_partners", n_partners, Count)
    cutoff = check_value("cutoff", cutoff, NonNegative | None)
    burn_in = check_value("burn_in", burn_in, NonNegative)
    draws, seed = check_value("draws", draws, PositiveInt), check_value("seed", seed, Count)
    n_jobs, progress = (
        check_value("n_jobs", n_jobs, Jobs | None),
        check_value("progress", progress, bool | None),
    )
    if draws < FEWEST_FOR_TAIL:
        raise ValueError(f"draws must be at least {FEWEST_FOR_TAIL}; got {draws}.")
    dataset = _read(data, time, missing)
    (n, p), names = dataset.y.shape, dataset.y_names.to_flat_index()
    cutoff = default_cutoff(p) if cutoff is None else cutoff

    splits = candidates_or_refuse(n, burn_in)
    sketch = sketch_of_all(dataset.y)
    residuals = unit_residuals(sketch)
    tested = residuals[1:].any(axis=1)
    if not tested.any():
        raise ValueError(
            "Each column is constant or an exact combination of the others, as shares of a total are. "
            "Leave one of them out."
        )
    if not tested.all():
        warn(f"Not tested, being constant or an exact combination of others: {listing(names[~tested])}.")
    nodes = scan_nodes(sketch, residuals, splits, cutoff, n_jobs, progress)
    figures = pd.DataFrame(
        {"nobs": n, "statistic": np.nan, "pvalue": np.nan, "error": np.where(tested, "", _DETERMINED)}
    )
    figures.loc[tested, "statistic"] = [node.statistic for node in nodes.values()]
    figures.loc[tested, "pvalue"] = node_pvalues(sketch, nodes, splits, cutoff, draws, seed, n_jobs, progress)

    at, labels = np.array([node.split for node in nodes.values()]), dataset.kept_labels.to_flat_index()
    table = {
        "position": dataset.kept[at],
        "last_before": labels[at - 1],
        "first_after": labels[at],
        **{name: figures[name].to_numpy()[tested] for name in ("statistic", "pvalue")},
        "partners": [_partners(node, names, n_partners, cutoff) for node in nodes.values()],
    }
    changes = pd.DataFrame(table, np.flatnonzero(tested))
    notes = _dependence_notes(residuals[1:][tested])
    if alpha is None:
        notes.append(
            "Each column's likeliest change is listed, real or not: judge it by the adjusted p-value."
        )
    else:
        changes = changes[adjusted(changes["pvalue"].to_numpy(), adjust) <= alpha]
    options = {"alpha": alpha, "n_partners": n_partners, "cutoff": cutoff, "burn_in": burn_in}
    return BatchResult(
        pd.DataFrame({"column": names}),
        figures,
        changes,
        subject="each column on all the others",
        method="charcoal",
        adjust=adjust,
        unit="column",
        results=Kept((), Extent.joined([Extent(labels[[0, -1]])])),
        settings={"time": time, **options, "draws": draws, "seed": seed},
        notes=notes,
    )
