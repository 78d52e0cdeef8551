"""Shrinks a long block of rows to a triangular factor with the same cross-products: all that a fit needs."""

import itertools

import numpy as np

from cpstats.core.typing import Floats, Ints


def pseudo_rows(z: Floats, points: Ints, *, exact: bool = False) -> tuple[Floats, Ints]:
    """Shrink each block of rows between `points`. Return the rows, and where each block begins."""
    blocks = [shrunk(z[start:stop], exact=exact) for start, stop in itertools.pairwise(points.tolist())]
    return np.concatenate(blocks), np.cumsum([0, *map(len, blocks)])


def shrunk(block: Floats, *, exact: bool = False) -> Floats:
    """Return an upper triangle in place of a block that is much longer than wide.

    `exact` keeps residuals far below the data's size accurate, by QR; otherwise Cholesky is quicker.
    """
    if len(block) <= 2 * block.shape[1]:
        return block
    if not exact:
        gram = block.T @ block
        empty = np.diag(gram) == 0
        try:
            return np.asarray(np.linalg.cholesky(gram + np.diag(empty)).T * ~empty, order="C")
        except np.linalg.LinAlgError:
            pass  # Collinear within the block: QR has no such limit.
    return np.asarray(np.linalg.qr(block, mode="r"), order="C")
