"""Subset selection for least squares: forward steps, then backward elimination."""

import math

import numpy as np
from scipy.linalg import lapack

from cpstats.core.compile import vector_kernel
from cpstats.core.typing import Bools, Floats, Ints

# A column counts as collinear when less than this share of its square is left.
_COLLINEAR = 1e-11
_PATIENCE = 8
# With few rows, several real columns together barely pay the full price of each.
_REBATED = 6


def _upper(size: int) -> Bools:
    order = np.arange(size)
    return order >= order[:, None]


def orthonormaliser(columns: Floats, sizes: Floats | None = None) -> tuple[Floats, Ints]:
    """Return T and `kept` such that `columns[:, kept] @ T` is an orthonormal basis of the columns' span.

    `sizes` are the squared norms against which a remainder counts as zero; by default the columns' own.
    """
    if not columns.shape[1]:
        return np.empty((0, 0)), np.empty(0, dtype=np.int64)
    gram = columns.T @ columns
    norms = np.sqrt(gram.diagonal() if sizes is None else sizes)
    norms[norms == 0] = 1.0
    gram /= norms[:, None] * norms
    if gram.diagonal().max() <= _COLLINEAR:
        return np.empty((0, 0)), np.empty(0, dtype=np.int64)
    factor, pivots, rank, _ = lapack.dpstrf(gram, tol=_COLLINEAR)
    kept = pivots[:rank].astype(np.int64) - 1
    return lapack.dtrtri(factor[:rank, :rank])[0] * _upper(rank) / norms[kept, None], kept


def basis_of(columns: Floats, sizes: Floats | None = None) -> Floats:
    transform, kept = orthonormaliser(columns, sizes)
    return np.asarray(columns[:, kept] @ transform)


def residual(basis: Floats, y: Floats) -> Floats:
    """Return `y` less its projection. The second pass removes what rounding left in the first."""
    if not basis.shape[1]:
        return y.copy()
    y = y - basis @ (basis.T @ y)
    return np.asarray(y - basis @ (basis.T @ y)) if y.ndim == 1 else y


@vector_kernel
def _forward(
    atoms: Floats, sizes: Floats, y: Floats, df: float, price: float, floor: float, order: Ints
) -> int:
    """Fill `order` with the rows of `atoms` that most reduce `y`, in turn; both are overwritten."""
    count, rows = atoms.shape
    unit, misses, rss = np.zeros(rows), 0, 0.0
    for i in range(rows):
        rss += y[i] * y[i]
    for step in range(len(order)):
        best, pick, length = 0.0, -1, 1.0
        for j in range(count):
            atom, along, square, inner = atoms[j], 0.0, 0.0, 0.0
            for i in range(rows):
                along += atom[i] * unit[i]
            for i in range(rows):
                value = atom[i] - along * unit[i]
                atom[i] = value
                square += value * value
                inner += value * y[i]
            if square > _COLLINEAR * sizes[j] and inner * inner >= best * square:
                best, pick, length = inner * inner / square, j, np.sqrt(square)
        if pick < 0 or rss <= floor:
            return step
        order[step], along, before, rss = pick, 0.0, rss, 0.0
        for i in range(rows):
            unit[i] = atoms[pick, i] / length
            along += unit[i] * y[i]
        for i in range(rows):
            y[i] -= along * unit[i]
            rss += y[i] * y[i]
        misses = 0 if (df - step) * np.log(before / max(rss, floor)) > price else misses + 1
        if misses == _PATIENCE:
            return step + 1
    return len(order)


def forward(
    columns: Floats, y: Floats, basis: Floats, df: int, most: int, price: float, floor: float
) -> Ints:
    """Return up to `most` columns in the order in which they best add to `basis`, which leaves `df`.

    It stops after several steps in a row have each gained less than `price` in deviance, or once the
    residual sum of squares is below `floor`.
    """
    order = np.empty(max(0, min(most, columns.shape[1])), dtype=np.int64)
    sizes = np.einsum("ij,ij->j", columns, columns)
    atoms = np.ascontiguousarray(residual(basis, columns).T)
    return order[: _forward(atoms, sizes, residual(basis, y), float(df), float(price), float(floor), order)]


@vector_kernel
def _sweep(gram: Floats, j: int, sign: float) -> None:
    """Bring column j into the regression (sign 1), or take it out (-1), by Goodnight's sweep."""
    size, pivot = len(gram), gram[j, j]
    for i in range(size):
        if i != j:
            ratio = gram[i, j] / pivot
            for k in range(size):
                if k != j:
                    gram[i, k] -= ratio * gram[j, k]
    for i in range(size):
        gram[i, j] = gram[j, i] = sign * gram[j, i] / pivot
    gram[j, j] = -1 / pivot


@vector_kernel
def _backward(
    gram: Floats, sizes: Floats, df: float, price: float, floor: float, fewest: int, rebated: int, best: Bools
) -> float:
    """Mark the best subset, and return its deviance + price × size. `gram` is of [columns, y]."""
    count, total = len(sizes), max(gram[-1, -1], floor)
    floor = max(floor, 1e-14 * total)
    active, size = np.zeros(count, np.bool_), 0
    for j in range(count):
        if gram[j, j] > _COLLINEAR * sizes[j] and size < df - 1:
            _sweep(gram, j, 1.0)
            active[j], size = True, size + 1
    least = np.inf
    while True:
        value = (df - size / 2) * np.log(max(gram[-1, -1], floor) / total) + price * size
        value -= 2 * math.lgamma(min(size, rebated) + 1)
        if value <= least:
            least = value
            for j in range(count):
                best[j] = active[j]
        pick, rise = -1, np.inf
        for j in range(count):
            if active[j] and gram[j, j] < 0 and gram[j, -1] ** 2 < -rise * gram[j, j]:
                pick, rise = j, -(gram[j, -1] ** 2) / gram[j, j]
        if pick < 0 or size <= fewest:
            return least
        _sweep(gram, pick, -1.0)
        active[pick], size = False, size - 1


def backward(
    columns: Floats,
    y: Floats,
    basis: Floats,
    df: int,
    price: float,
    floor: float,
    fewest: int = 0,
    rebated: int = 0,
) -> tuple[Ints, float]:
    """Eliminate columns; return the subset with the least deviance + `price` × size, and that value.

    The first `rebated` columns are priced as a set, whose order is free.
    """
    rest = residual(basis, np.column_stack([columns, residual(basis, y)]))
    best, sizes = np.zeros(columns.shape[1], dtype=bool), np.einsum("ij,ij->j", columns, columns)
    value = _backward(rest.T @ rest, sizes, float(df), float(price), float(floor), fewest, rebated, best)
    return np.flatnonzero(best), value


def select(
    columns: Floats, y: Floats, basis: Floats, df: int, price: float, floor: float, most: int, hint: Ints
) -> Ints:
    """Return the columns that are worth `price` each, beyond `basis`.

    Forward steps can go astray for good when rows are few, so a `hint` of likely columns is tried too.
    """
    rebated = _REBATED if len(hint) else 0
    pool = forward(columns, y, basis, df, min(most, int(df / 2.5)), price, floor)
    chosen, value = backward(columns[:, pool], y, basis, df, price, floor, 0, rebated)
    best = pool[chosen]
    if len(hint):
        pool = np.union1d(hint, best) if len(hint) + len(best) < df / 1.6 else hint
        chosen, rival = backward(columns[:, pool], y, basis, df, price, floor, 0, rebated)
        best = pool[chosen] if rival < value else best
    return np.sort(best)
