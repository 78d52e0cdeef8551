"""The cost of a user's own model: call `fit`, then `loss`, and check what comes back."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from cpstats.core.cost import Cost, bic_penalty, outward_sums
from cpstats.core.parallel import run_tasks
from cpstats.core.problem import UserModel
from cpstats.core.typing import Floats, Ints

_REMEMBERED = 200_000
_NULL_SPLITS = 64


@dataclass(frozen=True)
class _Caller:
    """All that a worker needs. Row i here is row `first + step · i` of the user's data."""

    user: UserModel
    scale: float
    first: int = 0
    step: int = 1

    def _span(self, start: int, stop: int) -> tuple[int, int]:
        return self.first + self.step * start, self.first + self.step * (stop - 1) + 1

    def rows(self, start: int, stop: int) -> Any:
        rows = self.user.rows(*self._span(start, stop))
        return rows if self.step == 1 else rows[:: self.step]

    def describe(self, start: int, stop: int) -> str:
        return ("" if self.step == 1 else "every second one of ") + self.user.describe(
            *self._span(start, stop)
        )

    def fit(self, rows: Any, where: Callable[[], str]) -> Any:
        try:
            return self.user.fit(rows)
        except Exception as error:
            raise ValueError(
                f"`fit` raised {type(error).__name__} on {where()}: {error}. "
                "If the model needs more rows, raise min_size."
            ) from error

    def losses(self, fitted: Any, rows: Any, count: int, where: Callable[[], str]) -> Floats:
        try:
            values = np.asarray(self.user.loss(fitted, rows), dtype=float)
        except Exception as error:
            raise ValueError(f"`loss` raised {type(error).__name__} on {where()}: {error}") from error
        if values.shape not in ((count,), (count, 1)):
            raise ValueError(
                f"`loss` must return one number for each row, but gave shape {values.shape} "
                f"for the {count} rows of {where()}."
            )
        if not np.isfinite(values).all():
            raise ValueError(
                f"`loss` returned {'NaN' if np.isnan(values).any() else 'an infinite value'} on {where()}. "
                "Keep it finite, or raise min_size if the model needs more rows."
            )
        return values.reshape(count) / self.scale

    def scored(self, own: Sequence[int], wider: Sequence[int]) -> Floats:
        """Fit the rows `own`, and return the losses of the rows `wider`."""

        def where() -> str:
            source = "" if own == wider else f", with the model fitted to {self.describe(*own)}"
            return self.describe(*wider) + source

        fitted = self.fit(self.rows(*own), lambda: self.describe(*own))
        return self.losses(fitted, self.rows(*wider), wider[1] - wider[0], where)

    def cost(self, interval: tuple[int, int]) -> float:
        return float(self.scored(interval, interval).sum())

    def outward_sums(self, task: tuple[list[int], list[int]]) -> Floats:
        own, wider = task
        return outward_sums(self.scored(own, wider), own[0] - wider[0], own[1] - wider[0])

    def null_gain(self, task: tuple[int, Ints]) -> float:
        """Return what is gained by fitting apart the two halves of a window's shuffled rows."""
        start, order = task
        stop = start + len(order)

        def where() -> str:
            return f"a random half of {self.describe(start, stop)}"

        gain = self.cost((start, stop))
        for half in np.array_split(order, 2):
            window = self.rows(start, stop)
            rows = getattr(window, "iloc", window)[np.sort(half)]
            gain -= float(self.losses(self.fit(rows, where), rows, len(half), where).sum())
        return gain


class CustomCost(Cost):
    """The sum of `loss(fit(rows), rows)`, divided by `scale` if one is given."""

    name = "custom"
    least_size = 2
    is_users = True
    # About a third of a millisecond: little for a fit in Python.
    work = 1e6
    n_fits: int

    def __init__(
        self,
        user: UserModel,
        n: int,
        scale: float | None = None,
        *,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self.z = np.empty((n, 0))
        self.default_size = max(10, n // 20)
        self.settings = {} if scale is None else {"scale": scale}
        self.n_fits = 0
        self._caller = _Caller(user, scale or 1.0)
        self._seed, self._n_jobs, self._progress = seed, n_jobs, progress
        self._known: dict[tuple[int, int], float] = {}

    def _run(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
        self.n_fits += len(tasks)
        if len(tasks) <= 2:
            return [function(task) for task in tasks]
        return list(run_tasks(function, tasks, label="Fitting", n_jobs=self._n_jobs, progress=self._progress))

    def costs(self, starts: Ints, stops: Ints) -> Floats:
        # One batch, not slices: Python sees Ctrl-C between fits, and workers want long queues.
        out = np.empty(len(starts))
        self._fill(starts, stops, stops - starts, out)
        return out

    def _fill(self, starts: Ints, stops: Ints, sizes: Ints, out: Floats) -> None:
        intervals = list(zip(starts.tolist(), stops.tolist(), strict=True))
        if len(self._known) > _REMEMBERED:
            self._known.clear()
        new = [interval for interval in dict.fromkeys(intervals) if interval not in self._known]
        self._known.update(zip(new, self._run(self._caller.cost, new), strict=True))
        out[:] = [self._known[interval] for interval in intervals]

    def fit(self, start: int, stop: int) -> tuple[Any, str]:
        self.n_fits += 1
        source = self._caller.describe(start, stop)
        return self._caller.fit(self._caller.rows(start, stop), lambda: source), source

    def fit_without(self, start: int, stop: int, first: int, last: int) -> tuple[Any, str]:
        """Fit the rows from `start` to `stop`, but for those from `first` to `last`."""
        self.n_fits += 1
        rows, kept = self._caller.rows(start, stop), np.r_[: first - start, last - start : stop - start]
        source = f"{self._caller.describe(start, stop)} without {self._caller.describe(first, last)}"
        return self._caller.fit(getattr(rows, "iloc", rows)[kept].copy(), lambda: source), source

    def losses(self, model: tuple[Any, str], start: int, stop: int) -> Floats:
        def where() -> str:
            return f"{self._caller.describe(start, stop)}, with the model fitted to {model[1]}"

        return self._caller.losses(model[0], self._caller.rows(start, stop), stop - start, where)

    def running_losses(self, fitted: Ints, served: Ints) -> Floats:
        tasks = list(zip(fitted.tolist(), served.tolist(), strict=True))
        return np.concatenate(self._run(self._caller.outward_sums, tasks))

    def bic(self, min_size: int) -> float:
        """Measure the loss's unit φ and the model's parameters d: a meaningless split gains φ·χ²(d)."""
        n = self.n
        if n < 2 * min_size:
            return bic_penalty(1, n)
        size = min(n, max(2 * min_size, 20))
        rng = np.random.default_rng(self._seed)
        starts = np.linspace(0, n - size, _NULL_SPLITS).astype(int).tolist()
        gains = np.array(self._run(self._caller.null_gain, [(s, rng.permutation(size)) for s in starts]))
        self.n_fits += 2 * _NULL_SPLITS
        # The few windows that hold a real change must not set the price.
        if limit := 5 * np.quantile(np.abs(gains), 0.75):
            gains = np.clip(gains, -limit, limit)
        if not (size_of_gain := float(np.abs(gains).max())):
            return 1e-9 * abs(self.total(np.empty(0, np.int64))) or bic_penalty(1, n)
        mean, deviation = max(float((gains / size_of_gain).mean()), 0.0), float((gains / size_of_gain).std())
        # Half the moment estimate of d: it is rough, and too small a d errs towards a higher price.
        parameters = min(max(1.0, (mean / max(deviation, 1e-9)) ** 2), size)
        unit = max(mean / parameters, deviation / math.sqrt(2 * parameters), 1e-9)
        return size_of_gain * unit * bic_penalty(parameters, n)

    def half(self, parity: int) -> Self:
        other = copy.copy(self)
        other.z, other.n_fits, other._known = self.z[: self.n // 2], 0, {}
        other._caller = replace(self._caller, first=parity, step=2)
        return other
