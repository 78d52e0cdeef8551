"""Chooses what the summary of a batch shows, so that it stays within about a screen."""

from typing import TYPE_CHECKING

import numpy as np

from cpstats.core.typing import Ints
from cpstats.results.layout import MOST_ROWS, Table, TextSummary, label_text, pvalue_text
from cpstats.stats.multiple import ADJUSTMENTS

if TYPE_CHECKING:
    from cpstats.results.batch import BatchResult

LEVEL = 0.05
_MOST_DATES = 3
_MOST_FAILURES = 5


def by_evidence(batch: "BatchResult") -> Ints:
    """Return the rows of the series that did not fail, the strongest evidence of a change first."""
    figures = batch._figures[batch._figures["error"] == ""]
    keys = (-figures["n_changes"].astype(int), -figures["statistic"].fillna(0), figures["pvalue"].fillna(1))
    return np.asarray(figures.index[np.lexsort(keys)], dtype=np.int64)


def _series(batch: "BatchResult") -> Table:
    figures, labels, ranked = batch._figures, batch._labels, by_evidence(batch)
    where = "first_after" if batch._timed else "position"
    tested = figures["pvalue"].notna().any()
    rows = []
    for row in ranked[:MOST_ROWS]:
        dates = [label_text(date) for date in batch._changes.loc[batch._changes.index == row, where]]
        listed = ", ".join(dates[:_MOST_DATES] + ["..."] * (len(dates) > _MOST_DATES))
        pvalues = [pvalue_text(figures.at[row, name]) for name in ("pvalue", "pvalue_adjusted") if tested]
        rows.append(
            (label_text(labels[row]), f"{figures.at[row, 'nobs']:,}", *pvalues, str(len(dates)), listed)
        )
    name = label_text(tuple(batch._keys.columns))
    headers = (name, "rows", *["p-value", "adjusted"] * int(tested), "changes", where.replace("_", " "))
    title = f"The {MOST_ROWS} of {len(ranked):,} {batch._unit}s with the strongest evidence"
    return Table(title if len(ranked) > MOST_ROWS else f"{batch._unit.capitalize()}s", headers, rows)


def summarise(batch: "BatchResult") -> TextSummary:
    figures, labels, unit = batch._figures, batch._labels, batch._unit
    facts = [
        ("Model", batch._subject),
        ("Method", batch._method),
        (f"No. {unit}s", f"{len(figures):,}"),
        ("No. changes", f"{len(batch._changes):,}"),
        (f"{unit.capitalize()}s with a change", f"{(figures['n_changes'] > 0).sum():,}"),
    ]
    notes = list(batch._notes)
    if tested := int(figures["pvalue"].notna().sum()):
        facts.append((f"Adjusted p-value <= {LEVEL}", f"{(figures['pvalue_adjusted'] <= LEVEL).sum():,}"))
        notes.insert(
            0,
            f"Each p-value tests that nothing changes in its {unit}. The adjustment for {tested:,} tests is "
            f"{ADJUSTMENTS[batch._settings['adjust']]}'s. The changes are listed whatever it says.",
        )
    failed = np.flatnonzero(figures["error"] != "")
    if len(failed):
        facts.append(("Failed", f"{len(failed):,}"))
        notes += [
            f"{label_text(labels[i])} failed: {figures.at[i, 'error']}" for i in failed[:_MOST_FAILURES]
        ]
    if len(failed) > _MOST_FAILURES:
        notes.append(f"groups['error'] has the other {len(failed) - _MOST_FAILURES:,} failures.")
    if warned := int((figures["warnings"] != "").sum()):
        notes.append(f"groups['warnings'] has the warnings of {warned:,} of the {unit}s.")
    return TextSummary(f"Change points by {unit}", facts, [_series(batch)], notes)
