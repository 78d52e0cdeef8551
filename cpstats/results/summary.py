"""Chooses what the summary of a segmentation shows, so that it stays within about a screen."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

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


def changes_table(headers: list[str], rows: Sequence[Sequence[str]], total: int, optional: str) -> Table:
    """Return the table of some of `total` changes, without the `optional` column if that makes it fit."""
    title = "Changes" if len(rows) == total else f"The {len(rows)} strongest of {total:,} changes"
    table = Table(title, headers, rows)
    narrow = table.with_columns([j for j, name in enumerate(headers) if name != optional])
    return narrow if narrow.width <= MOST_WIDTH < table.width else table


def settings_notes(settings: Mapping[str, Any]) -> list[str]:
    """Return the note that lists the settings that are one number or word, if there are any."""
    simple = {k: v for k, v in plain(settings).items() if isinstance(v, int | float | str)}
    listed = ", ".join(f"{k}={number(v) if isinstance(v, float) else v}" for k, v in simple.items())
    return [f"Settings: {listed}."] if listed else []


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
    # Dates leave no room for the statistic, which says little that its p-value does not.
    rows = [[cells[k] for cells in columns.values()] for k in shown]
    return changes_table(list(columns), rows, len(changes), optional="statistic")


def _largest_shifts(result: "ChangeResult", shown: Ints) -> Iterator[dict[int, str]]:
    """Yield for each change the terms that moved most, as many as fit on a line, each with its text."""
    estimates, shifts = result._estimates, np.nan_to_num(result.shifts.to_numpy())
    weights = estimates.importance()
    for jumps in shifts[shown]:
        largest = [j for j in largest_first(np.abs(jumps) * weights)[:_MOST_MOVERS].tolist() if jumps[j]]
        named = {j: f"{label_text(estimates.shift_name(j), 22)} {jumps[j]:+.3g}" for j in largest}
        while len(", ".join(named.values())) > _ROOM_FOR_MOVERS:
            named.popitem()
        yield named


def terms_named(result: "ChangeResult") -> set[int]:
    """Return the terms that the table "What moved" names."""
    return {j for named in _largest_shifts(result, _strongest(result)) for j in named}


def _movers(result: "ChangeResult", shown: Ints) -> Table:
    count, positions = len(result._estimates.changing), result.changepoints
    moved = np.count_nonzero(np.nan_to_num(result.shifts.to_numpy()), axis=1)
    shown = shown if count > 1 else shown[:0]
    rows = [
        (str(positions[k]), f"{moved[k]:,} of {count:,}", ", ".join(named.values()))
        for k, named in zip(shown, _largest_shifts(result, shown), strict=True)
    ]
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
    notes = [] if result.method in ("auto", "fixed") else settings_notes(result._solution.settings)
    if result.kept_columns is not None:
        names = [label_text(name) for name in result.kept_columns]
        more = f" and {len(names) - 8:,} more" if len(names) > 8 else ""
        notes.append(f"Columns kept: {', '.join(names[:8]) or 'none'}{more}.")
    shown = _strongest(result)
    tables = [_changes(result, shown), _movers(result, shown), *result._estimates.tables(shown)]
    tables += [_segments(result), _fixed(result)]
    return TextSummary("Change-point results", facts, tables, [*notes, *result._notes])
