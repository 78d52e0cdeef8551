"""Runs independent tasks through joblib, in order, with a progress bar on long work."""

import functools
import itertools
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")
Output = TypeVar("Output")

_SECONDS_BEFORE_BAR = 2.0
# For each worker: enough that little time is lost in waiting for the last of a round.
_TASKS_A_ROUND = 32


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _bar(items: Iterable[Any] | None, label: str, progress: bool | None, total: int | None) -> Any:
    if progress is False or (progress is None and not _someone_is_watching()):
        return None
    from tqdm.auto import tqdm

    return tqdm(items, desc=label, total=total, delay=0.0 if progress else _SECONDS_BEFORE_BAR, leave=False)


def with_progress(
    items: Iterable[Item], label: str, progress: bool | None, total: int | None = None
) -> Iterable[Item]:
    """Show a bar: always, never, or (None) once the work proves long in a terminal or notebook."""
    bar: Iterable[Item] | None = _bar(items, label, progress, total)
    return items if bar is None else bar


@contextmanager
def progress_counter(label: str, progress: bool | None, total: int) -> Iterator[Callable[[int], object]]:
    """As `with_progress`, for work that ends in lots: give a function that takes the size of each."""
    if (bar := _bar(None, label, progress, total)) is None:
        yield lambda count: None
    else:
        with bar:
            yield bar.update


def _packed(value: Any) -> bytes:
    import joblib

    return pickle.dumps(joblib.wrap_non_picklable_objects((value,), keep_wrapper=False))


class Parcel:
    """A value that stays packed, once it has come from another process, until it is opened."""

    def __init__(self, value: Any) -> None:
        self._value, self._bytes = value, b""

    def open(self) -> Any:
        if packed := self._bytes:
            self._value, self._bytes = pickle.loads(packed)[0], b""
        return self._value

    def __getstate__(self) -> bytes:
        try:
            # Plain pickle is twice as quick, where there is no lambda or the like.
            return self._bytes or pickle.dumps((self._value,), pickle.HIGHEST_PROTOCOL)
        except (pickle.PicklingError, AttributeError, TypeError):
            return _packed(self._value)

    def __setstate__(self, state: bytes) -> None:
        self._bytes = state


def worker_count(n_jobs: int | None) -> int:
    import joblib

    return int(joblib.effective_n_jobs(n_jobs))


def _run_packed(function: bytes, item: Any) -> bytes:
    return _packed(pickle.loads(function)[0](item))


def _in_rounds(
    function: Callable[[Item], Output], items: Iterator[Item], n_jobs: int | None
) -> Iterator[Output]:
    """Run the tasks on a backend, such as multiprocessing, that can only return all answers at once.

    They go some at a time, so that a progress bar moves. Such a backend knows only plain pickle, which
    takes no lambda or module, so the function and its answers travel as cloudpickle's bytes.
    """
    import joblib

    task, size = _packed(function), _TASKS_A_ROUND * worker_count(n_jobs)
    with joblib.Parallel(n_jobs=n_jobs) as parallel:
        while chosen := list(itertools.islice(items, size)):
            for answer in parallel(joblib.delayed(_run_packed)(task, item) for item in chosen):
                yield pickle.loads(answer)[0]


def run_tasks(
    function: Callable[[Item], Output],
    items: Sequence[Item],
    *,
    label: str,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Iterator[Output]:
    """Yield `function(item)` for each item, in order. With `n_jobs=None`, joblib's settings decide."""
    import joblib

    outputs: Iterable[Any]
    if worker_count(n_jobs) == 1:
        outputs = map(function, items)
    else:
        # joblib's Dask backend hangs on a function that cannot be hashed; a partial always can be.
        task = joblib.delayed(functools.partial(function))
        tasks = (task(item) for item in items)
        try:
            parallel = joblib.Parallel(n_jobs=n_jobs, return_as="generator")
        except ValueError:
            outputs = _in_rounds(function, iter(items), n_jobs)
        else:
            outputs = parallel(tasks)
    return iter(with_progress(outputs, label, progress, len(items)))
