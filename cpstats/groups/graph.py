"""Builds a Dask graph, and runs it on the current client or else on Dask's local scheduler."""

import functools
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

_SECONDS_TO_CONNECT = 15


def _scheduler() -> tuple[Any, Any]:
    """Return the function that runs a graph, and its client if it is a cluster's."""
    import dask.base
    import dask.threaded

    get = dask.base.get_scheduler() or dask.threaded.get
    return get, getattr(get, "__self__", None)


def threads() -> int:
    """Return how many tasks can run at once."""
    import dask.system

    client = _scheduler()[1]
    return dask.system.CPU_COUNT if client is None else max(1, sum(client.nthreads().values()))


@contextmanager
def connected(address: str) -> Iterator[None]:
    """Make the cluster of a scheduler the current one."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("A scheduler needs an extra package: pip install 'cpstats[dask]'.") from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError, RuntimeError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {address!r}, where an address such as tcp://HOST:8786 is "
            f"expected: {error}"
        ) from None
    with client:
        yield


class Graph:
    """Tasks that follow on those of `base`. Each is a pure function, so Dask may run a lost one again.

    It is a plain dictionary, since `dask.delayed` would copy all of a task's ancestry for each task.
    """

    def __init__(self, base: Mapping[Any, Any]) -> None:
        self.tasks, self.token = dict(base), uuid.uuid4().hex

    def add(self, function: Callable[..., Any], *inputs: Any, **constants: Any) -> Any:
        """Return the key of a new task. `inputs` are other tasks' keys, or lists of them."""
        key = (f"{function.__name__.strip('_')}-{self.token}", len(self.tasks))
        self.tasks[key] = (functools.partial(function, **constants), *inputs)
        return key

    def share(self, value: Any) -> Any:
        """Return a key for a value that many tasks need, so that it travels once."""
        return self.add(_shared, value=value)

    def run(self, keys: Sequence[Any], done: Callable[[Any], object] = lambda value: None) -> list[Any]:
        """Return the values of `keys`, and show each to `done` as it arrives."""
        from dask.callbacks import Callback
        from dask.optimization import cull

        (get, client), tasks, values = _scheduler(), cull(self.tasks, list(keys))[0], dict.fromkeys(keys)
        if client is None:
            with Callback(posttask=lambda key, value, *_: key in values and done(value)):
                return list(get(tasks, list(keys)))
        from distributed import KilledWorker, as_completed

        futures = client.get(tasks, list(keys), sync=False)
        try:
            for future in as_completed(futures, loop=client.loop):
                values[future.key] = value = future.result()
                # So that a worker lost later does not take this work with it.
                future.release()
                done(value)
        except KilledWorker as error:
            raise OSError(
                "Every worker that took up one part of the work died, as happens when a partition or a "
                f"group is too large for its memory. Dask says: {error}"
            ) from error
        finally:
            for future in futures:
                future.release()
        return list(values.values())


def _shared(value: Any) -> Any:
    return value
