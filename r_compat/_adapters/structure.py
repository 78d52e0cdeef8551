"""What the adapters that can state fixed terms and weights share."""

from typing import cast

import numpy as np

from cpstats.core.limits import require_memory
from cpstats.core.typing import Floats
from cpstats.families.joint_estimates import JointEstimates
from cpstats.methods.robust_split import plain_models
from cpstats.results.result import ChangeResult
from cpstats.stats.joint_model import JointModel
from r_compat._adapters.segmentation import one_column
from r_compat._report import Findings, Row

EXACT = ("op", "pelt", "sn", "bai-perron", "fixed")


def model_of(result: ChangeResult, package: str) -> JointModel:
    """Return the model that the result's estimates are of."""
    one_column(result, package)
    if result._problem.structure is None:
        return plain_models(result._problem)[0]
    return cast(JointEstimates, result._estimates).models[0]


def fixed_columns(model: JointModel) -> Floats:
    """Return the fixed terms, with the dummies that cpstats absorbs and R needs built."""
    if model.groups is None:
        return model.fixed
    count = int(model.groups.max()) + 1
    require_memory(32.0 * count * len(model.y), f"R's {count:,} dummies", "Check a part of the data.")
    return np.hstack([model.fixed, model.groups[:, None] == np.arange(count)])


def judge_objective(ours: float, theirs: float, tolerance: float, findings: Findings) -> bool:
    """Add the row of an objective that R minimises only locally. Say whether R fell short of our minimum."""
    findings.rows.append(Row("objective", ours, theirs, max(ours - theirs, 0.0), tolerance))
    if is_short := theirs - ours > tolerance:
        findings.notes.append(
            "cpstats has the lower objective: R stopped at a local minimum, so its locations are not judged."
        )
    return is_short
