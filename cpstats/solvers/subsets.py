"""Subset selection for least squares: forward steps, then backward elimination."""

import numpy as np
from scipy.linalg import lapack

from cpstats._compile import vector_kernel
from cpstats._typing import Floats, Ints

# A column counts as collinear when less than this share of its square is left.
_COLLINEAR = 1e-11
_PATIENCE = 8


def orthonormaliser(columns: Floats, sizes: Floats | None = None) -> tuple[Floats, Ints]:
    """Return T and `kept` such that `columns[:, kept] @ T` is an orthonormal basis of the columns' span.

    `sizes` are the squared norms against which a remainder counts as zero; by default the columns' own.
    """
    gram = columns.T @ columns
    norms = np.sqrt(np.diag(gram) if sizes is None else sizes).copy()
    norms[norms == 0] = 1.0
    gram /= np.outer(norms, norms)
    if not gram.size or gram.diagonal().max() <= _COLLINEAR:
        return np.empty((0, 0)), np.empty(0, dtype=np.int64)
    factor, pivots, rank, _ = lapack.dpstrf(gram, tol=_COLLINEAR)
    kept = pivots[:rank].astype(np.int64) - 1
    return np.triu(lapack.dtrtri(factor[:rank, :rank])[0]) / norms[kept, None], kept


def basis_of(columns: Floats, sizes: Floats | None = None) -> Floats:
    transform, kept = orthonormaliser(columns, sizes)
    return np.asarray(columns[:, kept] @ transform)


def residual(basis: Floats, y: Floats) -> Floats:
    """Return `y` less its projection. The second pass removes what rounding left in the first."""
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


def backward(
    columns: Floats, y: Floats, basis: Floats, df: int, price: float, floor: float, fewest: int = 0
) -> Ints:
    """Return the subset of `columns` with the least deviance + `price` × size, along backward elimination."""
    rest, target = residual(basis, columns), residual(basis, y)
    transform, kept = orthonormaliser(rest, np.einsum("ij,ij->j", columns, columns))
    inverse = transform @ transform.T
    coef = inverse @ (rest[:, kept].T @ target)
    rss = max(float(((target - rest[:, kept] @ coef) ** 2).sum()), floor)
    active = np.ones(len(kept), dtype=bool)
    best, value, chosen = 0.0, 0.0, kept
    for size in range(len(kept), fewest, -1):
        rises = np.divide(
            coef**2,
            inverse.diagonal(),
            out=np.full(len(kept), np.inf),
            where=active & (inverse.diagonal() > 0),
        )
        j = int(np.argmin(rises))
        value += max(df - size, 1) * np.log1p(rises[j] / rss) - price
        if not value < best + _PATIENCE * price:
            break
        column = inverse[:, j] / inverse[j, j]
        coef, inverse = coef - column * coef[j], inverse - np.outer(column, inverse[j])
        rss, active[j] = rss + rises[j], False
        if value <= best:
            best, chosen = value, kept[active]
    return np.sort(chosen)


def select(
    columns: Floats, y: Floats, basis: Floats, df: int, price: float, floor: float, most: int, hint: Ints
) -> Ints:
    """Return the columns that are worth `price` each, beyond `basis`.

    Forward steps can go astray for good when rows are few, so a `hint` of likely columns is tried too.
    """
    pool = forward(columns, y, basis, df, min(most, int(df / 2.5)), price, floor)
    best = pool[backward(columns[:, pool], y, basis, df, price, floor)]
    if len(np.setdiff1d(hint, best)):
        pool = np.union1d(hint, best) if len(hint) + len(best) < df / 1.6 else hint
        rival = pool[backward(columns[:, pool], y, basis, df, price, floor)]

        def criterion(chosen: Ints) -> float:
            resid = residual(basis_of(np.hstack([basis, columns[:, chosen]])), y)
            return float(
                (df - len(chosen) / 2) * np.log(max(resid @ resid, floor) / scale) + price * len(chosen)
            )

        scale = max(float((residual(basis, y) ** 2).sum()), floor)
        best = best if set(best) == set(rival) else min(best, rival, key=criterion)
    return np.sort(best)
