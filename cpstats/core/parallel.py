"""Runs independent tasks through joblib, in order, with a progress bar on long work."""

import functools
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

Item = TypeVar("Item")
Output = TypeVar("Output")

_SECONDS_BEFORE_BAR = 2.0


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def with_progress(
    items: Iterable[Item], label: str, progress: bool | None, total: int | None = None
) -> Iterable[Item]:
    """Show a bar: always, never, or (None) once the work proves long in a terminal or notebook."""
    if progress is False or (progress is None and not _someone_is_watching()):
        return items
    from tqdm.auto import tqdm

    delay = 0.0 if progress else _SECONDS_BEFORE_BAR
    bar: Iterable[Item] = tqdm(items, desc=label, total=total, delay=delay, leave=False)
    return bar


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
    if joblib.effective_n_jobs(n_jobs) == 1:
        outputs = map(function, items)
    else:
        # joblib's Dask backend hangs on a function that cannot be hashed; a partial always can be.
        task = joblib.delayed(functools.partial(function))
        tasks = (task(item) for item in items)
        outputs = joblib.Parallel(n_jobs=n_jobs, return_as="generator")(tasks)
    return iter(with_progress(outputs, label, progress, len(items)))
