"""One response and its fit, on the scale that people read: the data's own, or a rate for each exposure."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cpstats.core.typing import Floats

if TYPE_CHECKING:
    from cpstats.results.result import ChangeResult

_CUSTOMARY_UNITS = (1, 1_000, 100_000, 1_000_000)
_LEAST_RATE = 0.5


class Response:
    """Column j of a result that has fitted values.

    Attributes
    ----------
    weights : each row's weight, trials or exposure; None if all are alike.
    """

    def __init__(self, result: "ChangeResult", j: int) -> None:
        data, structure = result._data, result._data.structure
        self.result, self.estimates, self.j = result, result._estimates, j
        self.exposure: Floats = np.ones(len(data.y))
        self.name: Any = data.y_names[j]
        if data.exposure is not None:
            rate = data.y[:, j].sum() / data.exposure.sum()
            unit = next((unit for unit in _CUSTOMARY_UNITS if rate * unit >= _LEAST_RATE), 1)
            per = f"{unit:,} " * (unit > 1) + data.exposure_name
            self.exposure, self.name = data.exposure / unit, f"{self.name} {'per' if unit > 1 else '/'} {per}"
        self.y = data.y[:, j] / self.exposure
        self.fitted = self.estimates.fitted_column(j) / self.exposure
        weights = self.exposure * (1 if structure is None or structure.weights is None else structure.weights)
        self.weights = weights if np.ptp(weights) > 0 else None

    def _predictor(self, rows: Floats) -> Floats:
        """Return the linear predictor of these stand-ins for the model's rows, with any background."""
        estimates = self.estimates
        eta = np.concatenate([estimates.predict(rows[span], k) for k, span in enumerate(estimates.spans())])
        return np.asarray((eta if estimates.slow_parts is None else eta + estimates.slow_parts[0])[:, self.j])

    @cached_property
    def season(self) -> Floats:
        """What the season adds to the fit. Under a link that is not what it adds to the predictor."""
        estimates = self.estimates
        season = np.zeros(len(self.y)) if estimates.slow_parts is None else estimates.slow_parts[1][:, self.j]
        if not estimates.has_link or not season.any():
            return season
        eta = self._predictor(estimates.rows_to_predict(None)[0])
        return self.fitted - estimates.on_response_scale(eta) / self.exposure

    def at_average(self) -> Floats | None:
        """Return the fit without season, at the average fixed terms and offset; None without fixed terms."""
        data, structure = self.result._data, self.result._data.structure
        if structure is None or not structure.has_fixed:
            return None
        # The design is followed by each row's level of an absorbed category, and by its offset.
        rows, fixed = self.estimates.rows_to_predict(None)[0], np.flatnonzero(structure.is_fixed)
        logs = 0.0 if data.exposure is None else np.log(data.exposure)
        rows[:, fixed], rows[:, -1] = rows[:, fixed].mean(axis=0), logs + np.mean(rows[:, -1] - logs)
        with_effects = self._predictor(rows)
        rows[:, -2] = -1
        eta = self._predictor(rows)
        return self.estimates.on_response_scale(eta + np.mean(with_effects - eta)) / self.exposure

    def residuals(self) -> Floats:
        """Return Pearson's residuals, which allow for weights and for a variance that follows the mean."""
        if self.estimates.has_link:
            return self.estimates.pearson_residuals(self.j)
        return (self.y - self.fitted) * (1 if self.weights is None else np.sqrt(self.weights))
