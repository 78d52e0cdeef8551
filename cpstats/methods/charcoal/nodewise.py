"""charcoal for the regression of each column on all the others, from one factorisation.

Let f be the residual of column j on the rest, of unit length. Leaving j out of the design adds ffᵀ to
the projection off it. So with c_t = X_tᵀf_t, the diagonal of W_tᵀW_t is the full design's plus c_t², and
W_tᵀZ is proportional to c_t: each column costs O(np).
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from cpstats.core.parallel import run_tasks
from cpstats.core.typing import Floats
from cpstats.methods.charcoal.null import null_maxima, tail_pvalue
from cpstats.methods.charcoal.single import at_splits, best_row, soft_norms
from cpstats.methods.charcoal.sketch import Sketch, running_sums, sketch_or_refuse

# Entries of Q that one task works through, a few tenths of a second.
_TASK_ENTRIES = 2**24


class Node(NamedTuple):
    """One column's best change. `evidence` is |Q| there, for the intercept and then for every column."""

    split: int
    statistic: float
    evidence: Floats


def sketch_of_all(y: Floats) -> Sketch:
    """Sketch the design of an intercept and every column of `y`."""
    design = np.column_stack([np.ones(len(y)), y])
    instead = 'Use fewer columns, or a covariance model with method="dcdp".'
    return sketch_or_refuse(design, np.zeros(len(y)), 0, None, instead)


def unit_residuals(sketch: Sketch) -> Floats:
    """Return in row j the unit residual of column j on all the others; zeros if they determine it."""
    left, lengths, right = np.linalg.svd(sketch.basis.T @ sketch.x, full_matrices=False)
    # A column that takes part in no exact dependence lies wholly in the row space of the design.
    free = np.einsum("ij,ij->j", right, right) > 1 - 1e-10
    duals = left @ (right / lengths[:, None])
    duals *= free / np.where(free, np.linalg.norm(duals, axis=0), 1.0)
    return duals.T @ sketch.basis.T


def _scan_columns(
    x: Floats, norms: Floats, dof: int, splits: range, cutoff: float, task: tuple[list[int], Floats]
) -> list[Node]:
    nodes = []
    for column, residual in zip(*task, strict=True):
        scores = at_splits(running_sums(x, residual), splits)
        own = scores * scores
        own += norms
        own[own < 1e-12] = np.inf
        scores *= math.sqrt(dof)
        scores /= np.sqrt(own, out=own)
        scores[:, column] = 0.0
        row = best_row(scores, cutoff)
        nodes.append(Node(splits[row], float(soft_norms(scores, cutoff).max()), np.abs(scores[row])))
    return nodes


def scan_nodes(
    sketch: Sketch, residuals: Floats, splits: range, cutoff: float, n_jobs: int | None, progress: bool | None
) -> dict[int, Node]:
    """Run Algorithm 1 for each column of the sketch but the intercept, and those that the rest determine."""
    columns = [j for j in range(1, len(residuals)) if residuals[j].any()]
    weights = at_splits(sketch.weights, splits)
    norms = 1 / np.where(weights > 0, weights, np.inf) ** 2
    width = max(1, min(_TASK_ENTRIES // sketch.x.size, math.ceil(len(columns) / 8)))
    groups = [columns[start : start + width] for start in range(0, len(columns), width)]
    scan = functools.partial(_scan_columns, sketch.x, norms, sketch.dof + 1, splits, cutoff)
    tasks = [(group, residuals[group]) for group in groups]
    outputs = run_tasks(scan, tasks, label="columns", n_jobs=n_jobs, progress=progress)
    return dict(zip(columns, (node for output in outputs for node in output), strict=True))


def node_pvalues(
    sketch: Sketch,
    nodes: dict[int, Node],
    splits: range,
    cutoff: float,
    draws: int,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
) -> list[float]:
    """Return each node's p-value, from one set of null draws in which its own column is left out.

    The draws have one degree of freedom fewer than a node's residual. They are stretched to its length,
    which errs on the side of large p-values, by O(1 / dof).
    """
    stretch = math.sqrt(1 + 1 / sketch.dof)
    maxima = stretch * null_maxima(
        sketch, splits, cutoff / stretch, draws, seed, leave_out=True, n_jobs=n_jobs, progress=progress
    )
    return [tail_pvalue(maxima[column], node.statistic) for column, node in nodes.items()]
