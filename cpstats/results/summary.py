"""Chooses what the summary of a segmentation shows, so that it stays within about a screen."""

from typing import TYPE_CHECKING

import numpy as np

from cpstats.core.typing import Ints
from cpstats.results.frozen import plain
from cpstats.results.layout import MOST_ROWS, MOST_WIDTH, Table, TextSummary, label_text, number, pvalue_text
from cpstats.stats.ties import largest_first

if TYPE_CHECKING:
    from cpstats.results.result import ChangeResult

_MOST_TERMS = 5
_MOST_MOVERS = 3
_MOST_OUTLIERS = 6
_ROOM_FOR_MOVERS = 52


def _strongest(result: "ChangeResult") -> Ints:
    """Return the changes to show, in time order."""
    changes = result.changes
    order = np.lexsort((-changes["size"].fillna(0), -changes["statistic"].fillna(0)))
    return np.sort(order[:MOST_ROWS])


def _changes(result: "ChangeResult", shown: Ints) -> Table:
    changes, shifts = result.changes, result.shifts
    columns = {
        "position": [str(position) for position in changes["position"]],
        "last before": list(map(label_text, changes["last_before"])),
        "first after": list(map(label_text, changes["first_after"])),
    }
    changing = result._estimates.changing
    # Among dates, a knot in days since the first would say less than the dates beside it.
    has_knots = "knot" in changes and result._data.labels.dtype.kind in "iuf"
    if has_knots:
        columns["knot"] = [f"{knot:.6g}" for knot in changes["knot"]]
        del columns["last before"]
    if changes["lower"].notna().all():
        first, last = ("knot_lower", "knot_upper") if has_knots else ("earliest", "latest")
        ends = zip(changes[first], changes[last], strict=True)
        text = "{:.6g}".format if has_knots else label_text
        columns["95% interval"] = [f"{text(first)} to {text(last)}" for first, last in ends]
    if (changes["kind"] == "slope").any() and "knot" not in changes:
        columns["kind"] = list(changes["kind"])
    if len(changing) == 1:
        columns["slope shift" if "knot" in changes else "shift"] = list(
            map(number, shifts.iloc[:, changing[0]])
        )
    if changes["pvalue"].notna().any():
        columns["statistic"] = list(map(number, changes["statistic"]))
        columns["p-value"] = list(map(pvalue_text, changes["pvalue"]))
    title = (
        "Changes" if len(shown) == len(changes) else f"The {len(shown)} strongest of {len(changes):,} changes"
    )
    table = Table(title, list(columns), [[cells[k] for cells in columns.values()] for k in shown])
    # Dates leave no room for the statistic, which says little that its p-value does not.
    narrow = table.with_columns([j for j, name in enumerate(columns) if name != "statistic"])
    return narrow if narrow.width <= MOST_WIDTH < table.width else table


def _movers(result: "ChangeResult", shown: Ints) -> Table:
    shifts, positions, rows = result.shifts, result.changepoints, []
    estimates = result._estimates
    weights, count = estimates.importance(), len(estimates.changing)
    for k in shown if count > 1 else ():
        jumps = np.nan_to_num(shifts.to_numpy()[k])
        largest = [j for j in largest_first(np.abs(jumps) * weights)[:_MOST_MOVERS] if jumps[j]]
        named = [f"{label_text(estimates.shift_name(j), 22)} {jumps[j]:+.3g}" for j in largest]
        while len(text := ", ".join(named)) > _ROOM_FOR_MOVERS:
            named.pop()
        rows.append((str(positions[k]), f"{np.count_nonzero(jumps):,} of {count:,}", text))
    return Table("What moved", ("position", "terms", "largest shifts"), rows)


def _segments(result: "ChangeResult") -> Table:
    segments, params = result.segments, result.params
    if len(segments) > MOST_ROWS + 1:
        return Table("Segments", (), ())
    estimates = result._estimates
    # Beside a trend, the intercept lies far outside most segments.
    terms = [j for j in estimates.changing if not (len(estimates.time_terms) and j == result._data.intercept)]
    terms = terms if len(terms) <= _MOST_TERMS else []
    errors = result.bse.to_numpy() if 0 < len(terms) <= 3 else np.full(params.shape, np.nan)
    rows = []
    for k, (first, last, nobs) in enumerate(
        zip(segments["first"], segments["last"], segments["nobs"], strict=True)
    ):
        cells = [
            number(params.iat[k, j]) + (f" ({errors[k, j]:.3g})" if np.isfinite(errors[k, j]) else "")
            for j in terms
        ]
        rows.append((label_text(first), label_text(last), f"{nobs:,}", *cells))
    title = "Segments"
    if np.isfinite(errors).any():
        given = "" if "knot" in result.changes else ", given the change points"
        title += f" ({result._cov_type.name} standard errors{given})"
    elif len(estimates.changing) > _MOST_TERMS:
        title += f" (result.params has the {params.shape[1]:,} terms)"
    return Table(title, ("first", "last", "rows", *(label_text(params.columns[j], 18) for j in terms)), rows)


def _fixed(result: "ChangeResult") -> Table:
    structure, params = result._data.structure, result.params
    terms = np.flatnonzero(structure.is_fixed).tolist() if structure else []
    count = len(terms) + len(result._data.group_names)
    if count > _MOST_TERMS:
        # Dummies are seldom what a reader wants to see.
        terms = [j for j in terms if not str(params.columns[j]).endswith("]")][:_MOST_TERMS]
    rows = [
        (
            label_text(params.columns[j], 30),
            number(params.iat[0, j]),
            number(result.bse.iat[0, j]),
            pvalue_text(result.pvalues.iat[0, j]),
        )
        for j in terms
    ]
    title = "Fixed terms" + f" (result.params has all {count:,})" * (count > len(terms))
    return Table(title, ("term", "estimate", "std. error", "p-value"), rows)


def _outlier_notes(result: "ChangeResult") -> list[str]:
    labels, flagged = result.outliers.unique(), np.asarray(result._estimates.outliers.any(axis=1))
    if len(labels) == 0:
        return []
    named = ", ".join(map(label_text, labels[:_MOST_OUTLIERS]))
    more = (
        f" and {len(labels) - _MOST_OUTLIERS:,} more (see result.outliers)"
        if len(labels) > _MOST_OUTLIERS
        else ""
    )
    notes = [f"Set aside as outliers: {named}{more}."]
    if flagged[-1]:
        count = int(flagged[::-1].argmin())
        rows = "row is" if count == 1 else f"{count} rows are"
        notes.append(f"The last {rows} unusual: too few to tell an outlier from the start of a change.")
    return notes


def findings_notes(result: "ChangeResult") -> list[str]:
    """Return what must be said with the rows' labels: of outliers, of finding nothing, of standard errors."""
    notes, inference = _outlier_notes(result), result._inference
    if (absence := inference.absence) is not None:
        before, after = map(label_text, result._labels_at(np.array([absence.position - 1, absence.position])))
        noise = "one time's estimate" if result._data.has_ties else "the noise"
        unit = "" if absence.has_units else f" standard deviations of {noise}"
        jump = f"{absence.detectable:.3g}{unit}"
        size = f" A {absence.what} of about {jump} at mid-series would be found four times in five."
        notes.append(
            f"The test of any change has p-value {pvalue_text(absence.pvalue)}, that of the likeliest "
            f"change, between {before} and {after}.{size if np.isfinite(absence.detectable) else ''}"
        )
    if inference.is_dependent and result._cov_type.name != "HAC" and np.isfinite(result._estimates.llf()):
        notes.append(
            "The segments' standard errors take the rows as independent, which they are not: "
            "cov_type='HAC' allows for autocorrelation."
        )
    elif result._data.has_ties and result._cov_type.name == "nonrobust":
        notes.append(
            "Nonrobust standard errors take the rows of a time as independent: cov_type='HC1' clusters them."
        )
    return notes


def summarise(result: "ChangeResult") -> TextSummary:
    data = result._data
    facts = [
        ("Model", result._subject),
        ("Method", result.method),
        ("No. observations", f"{result.nobs:,}"),
        ("No. changes", f"{len(result.changepoints):,}"),
    ]
    if dropped := len(data.labels) - result.nobs:
        facts.append(("Rows not used", f"{dropped:,}"))
    if result.n_fits is not None:
        facts.append(("Models fitted", f"{result.n_fits:,}"))
    if np.isfinite(result.llf):
        facts += [("Log-likelihood", f"{result.llf:.2f}"), ("BIC", f"{result.bic:.2f}")]
    notes = list(result._notes)
    if result.method not in ("auto", "fixed"):
        settings = {
            k: v for k, v in plain(result._solution.settings).items() if isinstance(v, int | float | str)
        }
        listed = ", ".join(f"{k}={number(v) if isinstance(v, float) else v}" for k, v in settings.items())
        notes.insert(0, f"Settings: {listed}.")
    if result.kept_columns is not None:
        names = [label_text(name) for name in result.kept_columns]
        more = f" and {len(names) - 8:,} more" if len(names) > 8 else ""
        notes.insert(1, f"Columns kept: {', '.join(names[:8]) or 'none'}{more}.")
    shown = _strongest(result)
    tables = [_changes(result, shown), _movers(result, shown), *result._estimates.tables(shown)]
    tables += [_segments(result), _fixed(result)]
    return TextSummary("Change-point results", facts, tables, notes)
