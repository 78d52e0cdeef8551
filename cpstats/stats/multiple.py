"""P-values adjusted for their number."""

import numpy as np

from cpstats.core.typing import Floats

# statsmodels' names for them.
ADJUSTMENTS = {
    "fdr_bh": "Benjamini-Hochberg",
    "fdr_by": "Benjamini-Yekutieli",
    "holm": "Holm",
    "bonferroni": "Bonferroni",
}


def adjusted(pvalues: Floats, adjust: str = "fdr_bh") -> Floats:
    """Return p-values adjusted for their number. A NaN stays, and does not count."""
    from statsmodels.stats.multitest import multipletests

    result, known = np.full(len(pvalues), np.nan), ~np.isnan(pvalues)
    if known.any():
        # Its Šidák level, which is not used, divides by zero at a p-value of 1.
        with np.errstate(divide="ignore"):
            result[known] = multipletests(pvalues[known], method=adjust)[1]
    return result
