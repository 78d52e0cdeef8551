"""Ranks the terms, responses and changes of a result by how far they moved, for pictures that must choose."""

from typing import TYPE_CHECKING

import numpy as np

from cpstats.core.typing import Bools, Floats, Ints
from cpstats.results import summary
from cpstats.results.layout import label_text

if TYPE_CHECKING:
    from cpstats.results.result import ChangeResult


def movement(result: "ChangeResult") -> tuple[Floats, Floats]:
    """Return changes × terms, free of units: the shifts that are believed, and the raw differences."""
    weights = result._estimates.importance()
    believed, raw = result.shifts.to_numpy(), np.diff(result.params.to_numpy(), axis=0)
    return np.nan_to_num(np.abs(believed) * weights), np.nan_to_num(np.abs(raw) * weights)


def by_movement(believed: Floats, raw: Floats) -> Ints:
    """Order terms so that each change's largest mover comes before any change's second largest."""
    if len(raw) == 0:
        return np.arange(raw.shape[1])
    ranks = np.argsort(np.argsort(-believed, axis=1, kind="stable"), axis=1)
    best_rank = np.where(believed > 0, ranks, raw.shape[1]).min(axis=0)
    return np.lexsort((-raw.max(axis=0), best_rank))


def has_moved(result: "ChangeResult") -> Bools:
    return np.asarray(np.nan_to_num(result.shifts.to_numpy()).any(axis=0))


def named_movers(result: "ChangeResult") -> Ints:
    """Return the terms that the summary names as having moved, those that moved most first."""
    order = by_movement(*movement(result))
    moved, terms = order[has_moved(result)[order]], result.params.columns
    if len(result._estimates.changing) == 1:
        return moved
    listed = "".join(f", {row[-1]}" for row in summary._movers(result, summary._strongest(result)).rows)
    return moved[np.array([f", {label_text(terms[j], 22)} " in listed for j in moved], dtype=bool)]


def response_order(result: "ChangeResult") -> Ints:
    """Return the response columns, those that moved most first."""
    count = len(result._data.y_names)
    if count <= 1 or not result._estimates.has_fit:
        return np.arange(count)
    moves = movement(result)
    if (order := result._estimates.responses_of(by_movement(*moves))) is not None:
        return order
    believed, raw = (m.reshape(len(m), count, m.shape[1] // count).max(axis=2) for m in moves)
    return by_movement(believed, raw)


def changes_by_size(result: "ChangeResult") -> Ints:
    """Return the changes in order of their claim to a label: the largest and the clearest in turn."""
    changes = result.changes
    claims = [changes["size"], np.hypot.reduce(movement(result)[0], axis=1, initial=0), changes["statistic"]]
    claims = [np.nan_to_num(np.asarray(claim, dtype=float)) for claim in claims]
    orders = [np.argsort(-claim, kind="stable") for claim in claims if claim.any()]
    turns = np.column_stack(orders or [np.arange(len(changes))]).ravel()
    return np.array(list(dict.fromkeys(turns.tolist())), dtype=np.int64)
