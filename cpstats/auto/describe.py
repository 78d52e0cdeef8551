"""Says in plain sentences what the default method took the data to be, and what else they could be."""

import math

import numpy as np
from scipy import special

from cpstats.auto import constants
from cpstats.auto.backgrounds import CONSTANT, DRIFTING, LINEAR, SMOOTH
from cpstats.auto.explanation import Explanation
from cpstats.auto.model_choice import ModelChoice
from cpstats.auto.pvalues import scan_log_p
from cpstats.core.evidence import Contrasts
from cpstats.stats.crossing import rough_rate

_BACKGROUNDS = {
    "constant": "a constant level",
    "linear": "a straight line",
    "wandering": "a wandering level (a random walk)",
    "smooth": "a smooth curve",
}
_DURATIONS = ((365.25, "year"), (7.0, "week"), (1.0, "day"), (1 / 24, "hour"))
# The power at which a change counts as one that would have been found.
_POWER = 0.8


def _period_text(length: float, step_days: float | None) -> str:
    if step_days is None:
        return f"{length:.4g} steps"
    days, unit = next(
        ((d, unit) for d, unit in _DURATIONS if length * step_days >= 0.98 * d), (1 / 1440, "minute")
    )
    count = f"{length * step_days / days:.3g}"
    return f"{count} {unit}{'' if count == '1' else 's'} ({length:.4g} steps)"


def model_sentence(explanation: Explanation, columns: int, step_days: float | None, subject: str) -> str:
    """Say what `subject`, the series or an intercept, does between the changes."""
    names = list(explanation.backgrounds.values())
    if columns == 1:
        parts = [_BACKGROUNDS[names[0] if names else CONSTANT.name]]
        if names and next(iter(explanation.modelled.values())).fit.best.background == DRIFTING:
            parts = ["a wandering level (a random walk with drift)"]
    else:
        counts = {CONSTANT.name: columns - len(names)} | {name: names.count(name) for name in names}
        parts = [
            f"{_BACKGROUNDS[name]} in {count:,} of {columns:,} columns"
            for name, count in counts.items()
            if count
        ]
    if periods := explanation.periods:
        seasonal = sum(column.fit.season is not None for column in explanation.modelled.values())
        lengths = " and ".join(_period_text(length, step_days) for length in periods[:4])
        parts.append(f"a season of {lengths}" + f" in {seasonal:,} of them" * (columns > 1))
    if any(
        np.ptp(c.fit.rows.loudness) > 1e-9 and c.fit.best.evidence.remainder(c.fit.best.bounds)[2][0]
        for c in explanation.modelled.values()
    ):
        parts.append("noise that is louder in some stretches")
    listed = parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])}, with {parts[-1]}"
    return f"Between changes, {subject} taken to be {listed}."


def rival_sentences(explanation: Explanation) -> list[str]:
    """Name any other model of one series that fits about as well, and the option that gives it."""
    if len(explanation.modelled) != 1 or not explanation.is_one_series:
        return []
    (column,) = explanation.modelled.values()
    fit, n = column.fit, len(column.rows)
    best, margin, notes = fit.best, constants.price(n) / 2, []
    for other in fit.rivals:
        name, count = other.background.name, other.n_changes
        differs = name != best.background.name and count != len(best.bounds) - 2
        # A background has paid a price that it would not pay if it were known to be there.
        allowance = margin * (1 + (best.background == CONSTANT))
        if (best.background, other.background) == (SMOOTH, LINEAR):
            # A turn has paid for a jump that it may lack, and for a date that no turn fixes to a row.
            allowance += constants.price(n) * min(count - len(best.bounds) + 2, 2)
        if differs and other.criterion < best.criterion + allowance:
            changes = f"{count or 'no'} change{'' if count == 1 else 's'}"
            notes.append(
                f"{_BACKGROUNDS[name].capitalize()} with {changes} fits about as well: see "
                f"background={name!r}."
            )
            break
    has_memory = (best.background != CONSTANT or column.autocorrelation > 0) and not best.background.has_slope
    if has_memory and not notes and not column.independent:
        steps = ModelChoice(fit.rows, True, best.evidence.min_size).steps()
        more = len(steps.bounds) - len(best.bounds)
        # Where steps are known to be frequent, each date is a choice among few rows.
        dates = (len(best.bounds) - 2) * constants.price(n) + more * constants.price(n // max(more, 1)) / 2
        if more > 1 and steps.evidence.deviance(steps.bounds) + dates < best.criterion:
            notes.append(
                f"About {len(steps.bounds) - 2} changes in independent noise fit about as well: see "
                "independent=True with "
                "background='constant'."
            )
    return notes


def detectable_shift(explanation: Explanation, alpha: float, columns: int) -> tuple[float, bool]:
    """Return the least jump at mid-series that one column must make to be found four times in five.

    Say too whether it is in the data's units. If not, it is in standard deviations of the noise.
    """
    n, single = explanation.evidence.n, explanation.is_one_series and len(explanation.modelled) == 1
    error, step = 2 / math.sqrt(n), 2 / n
    if single:
        (column,) = explanation.modelled.values()
        filtered, bounds = column.filtered(), np.array([0, len(column.rows) // 2, len(column.rows)])
        error = (
            float(filtered.effects(bounds, 0, [int(filtered.rows.only_bends)])[1][0])
            * column.unit
            * column.fit.scale
        )
        step, columns = (
            float(filtered.contrasts(bounds, bounds[None]).steps[0]),
            1 if filtered.rows.only_bends else filtered.p,
        )
    else:
        error *= math.sqrt((1 + explanation.autocorrelation) / (1 - explanation.autocorrelation))
    heights = np.linspace(1, 60, 600)
    log_p = np.log(special.fdtrc(1, max(n - 2, 1), heights) * (1 if columns == 1 else 2 * columns))
    steps, window = np.full(len(heights), step), np.array([[0, n // 2, n]])
    passing = scan_log_p(Contrasts(log_p, rough_rate(heights, steps), steps), window, n) <= math.log(alpha)
    height = heights[passing.argmax()] if passing.any() else np.inf
    return float((math.sqrt(height) + special.ndtri(_POWER)) * error), single and filtered.rows.has_level
