"""Chooses what the summary of a fused lasso fit shows, so that it stays within about a screen."""

from typing import TYPE_CHECKING

import numpy as np

from cpstats.fused.solvers.problem import jumps
from cpstats.results.layout import MOST_ROWS, Table, TextSummary, label_text, number, pvalue_text
from cpstats.results.summary import changes_table, settings_notes

if TYPE_CHECKING:
    from cpstats.fused.result import FusedResult


def _changes(result: "FusedResult") -> Table:
    changes = result.changes.assign(shift=result.shifts["coef"])
    size = changes["statistic" if "statistic" in changes else "size"]
    shown = changes.iloc[np.sort(np.lexsort((-size, changes["pvalue"].fillna(1)))[:MOST_ROWS])]
    ends = zip(shown["earliest"], shown["latest"], strict=True)
    spans = (f"{label_text(first)} to {label_text(last)}" for first, last in ends)
    columns = {
        "position": map(str, shown["position"]),
        "last before": map(label_text, shown["last_before"]),
        "first after": map(label_text, shown["first_after"]),
        **({"95% interval": spans} if shown["lower"].notna().all() else {}),
        "shift": map(number, shown["shift"]),
        **({"mean filter": map(number, shown["statistic"])} if "statistic" in shown else {}),
        **({"p-value": map(pvalue_text, shown["pvalue"])} if shown["pvalue"].notna().any() else {}),
    }
    # Long names leave no room for the filter's value, which says less than the p-value.
    rows = list(zip(*columns.values(), strict=True))
    return changes_table(list(columns), rows, len(changes), optional="mean filter")


def _segments(result: "FusedResult") -> Table:
    segments = result.segments
    if len(segments) > MOST_ROWS + 1:
        return Table("Segments", (), ())
    is_flat = np.isin(jumps(result._solution.coef), result._solution.changepoints).all()
    rows = [
        (label_text(row.first), label_text(row.last), f"{row.nobs:,}", number(row.coef))
        for row in segments.itertuples()
    ]
    return Table(
        "Segments", ("first", "last", result._columns.unit, "coef" if is_flat else "mean coef"), rows
    )


def summarise(result: "FusedResult") -> TextSummary:
    data, solution = result._data, result._solution
    facts = [
        ("Model", result._subject),
        ("Method", result.method),
        ("No. observations", f"{result.nobs:,}"),
        ("Design", "identity") if data.x is None else ("Ordered columns", f"{len(solution.coef):,}"),
        ("No. changes", f"{len(solution.changepoints):,}"),
        ("Coefficients", "least squares" if solution.is_refit else "fused lasso"),
    ]
    if data.intercept is not None:
        name = data.x_names[data.intercept]
        label = "Intercept" if name == "Intercept" else f"Intercept ({label_text(name, 12)})"
        facts.append((label, number(result.params.iloc[data.intercept])))
    if dropped := len(data.labels) - result.nobs:
        facts.append(("Rows not used", f"{dropped:,}"))
    if np.isfinite(result.llf):
        facts += [("Log-likelihood", f"{result.llf:.2f}"), ("BIC", f"{result.bic:.2f}")]
    notes = settings_notes(result.settings)
    places = jumps(solution.coef)
    if not solution.is_refit and not np.array_equal(places, solution.changepoints):
        notes.append(
            f"params and predict() use the fused lasso fit, which has {len(places):,} jumps. For one "
            "coefficient in each segment, use model.fix(result.changepoints)."
        )
    tables = [_changes(result), _segments(result)]
    return TextSummary("Fused lasso results", facts, tables, [*notes, *result._notes])
