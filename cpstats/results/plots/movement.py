"""Ranks the terms, responses and changes of a result by how far they moved, for pictures that must choose."""

from typing import TYPE_CHECKING, Any

import numpy as np

from cpstats.core.typing import Bools, Floats, Ints
from cpstats.results.plots.canvas import chosen
from cpstats.results.summary import terms_named

if TYPE_CHECKING:
    from cpstats.results.result import ChangeResult


def movement(result: "ChangeResult") -> tuple[Floats, Floats]:
    """Return changes × terms, free of units: the size of each shift, and of each difference of `params`."""
    weights = result._estimates.importance()
    shifts, raw = result.shifts.to_numpy(), np.diff(result.params.to_numpy(), axis=0)
    return np.nan_to_num(np.abs(shifts) * weights), np.nan_to_num(np.abs(raw) * weights)


def by_movement(shifts: Floats, raw: Floats) -> Ints:
    """Order terms so that each change's largest mover comes before any change's second largest."""
    if len(raw) == 0:
        return np.arange(raw.shape[1])
    ranks = np.argsort(np.argsort(-shifts, axis=1, kind="stable"), axis=1)
    best_rank = np.where(shifts > 0, ranks, raw.shape[1]).min(axis=0)
    return np.lexsort((-raw.max(axis=0), best_rank))


def has_moved(result: "ChangeResult") -> Bools:
    return np.asarray(np.nan_to_num(result.shifts.to_numpy()).any(axis=0))


def named_movers(result: "ChangeResult") -> Ints:
    """Return the terms that the summary names as having moved, those that moved most first."""
    order = by_movement(*movement(result))
    moved, estimates = order[has_moved(result)[order]], result._estimates
    if len(estimates.changing) == 1:
        return moved
    named = terms_named(result)
    if len(estimates.time_terms):
        # Beside a trend, the intercept's shift is the line's jump, which its estimates would not show.
        named -= {estimates.data.intercept}
    return moved[np.isin(moved, list(named))]


def response_order(result: "ChangeResult") -> Ints:
    """Return the response columns, those that moved most first."""
    count = len(result._data.y_names)
    if count <= 1 or not result._estimates.has_fit:
        return np.arange(count)
    moves = movement(result)
    if (order := result._estimates.responses_of(by_movement(*moves))) is not None:
        return order
    shifts, raw = (m.reshape(len(m), count, m.shape[1] // count).max(axis=2) for m in moves)
    return by_movement(shifts, raw)


def one_response(result: "ChangeResult", columns: Any, kind: str) -> int:
    """Return the response for a picture of one column's fit: that asked for, or that which moved most."""
    if not result._estimates.has_fit:
        raise ValueError(f"Your own model has no {kind} that cpstats can compute. Use kind='series'.")
    names = result._data.y_names
    shown = response_order(result)[:1] if columns is None else chosen(columns, names, "columns")
    if len(shown) > 1:
        raise ValueError(f"kind={kind!r} draws one column at a time. Name one in columns.")
    return int(shown[0])


def changes_by_size(result: "ChangeResult") -> Ints:
    """Return the changes in order of their claim to a label: the largest and the clearest in turn."""
    changes = result.changes
    claims = [changes["size"], np.hypot.reduce(movement(result)[0], axis=1, initial=0), changes["statistic"]]
    claims = [np.nan_to_num(np.asarray(claim, dtype=float)) for claim in claims]
    orders = [np.argsort(-claim, kind="stable") for claim in claims if claim.any()]
    turns = np.column_stack(orders or [np.arange(len(changes))]).ravel()
    return np.array(list(dict.fromkeys(turns.tolist())), dtype=np.int64)
