"""Collects the warnings of one task, so that a worker can send them home with its answer."""

import contextlib
import threading
import warnings
from collections.abc import Iterator
from typing import Any

Notice = tuple[type[Warning], str]


class _Recorder:
    """Routes each warning to the thread that issued it.

    Python keeps one warning hook for the whole process, so `warnings.catch_warnings` in each of a
    worker's threads would mix up their tasks. The first task in sets the hook and the last out restores it.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.listeners: dict[int, list[Notice]] = {}
        self.restore = contextlib.ExitStack()

    def _install(self) -> None:
        self.restore.enter_context(warnings.catch_warnings())
        show = warnings.showwarning

        def route(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
            notices = self.listeners.get(threading.get_ident())
            if notices is None:
                show(message, category, *place, **more)
            elif (category, str(message)) not in notices:
                notices.append((category, str(message)))

        warnings.showwarning = route  # type: ignore[assignment]
        # The caller's own filters apply when the warnings are issued again.
        for category in (UserWarning, RuntimeWarning):
            warnings.simplefilter("always", category)

    @contextlib.contextmanager
    def record(self) -> Iterator[list[Notice]]:
        thread = threading.get_ident()
        with self.lock:
            if not self.listeners:
                self._install()
            outer = self.listeners.get(thread)
            notices = self.listeners[thread] = []
        try:
            yield notices
        finally:
            with self.lock:
                if outer is None:
                    del self.listeners[thread]
                else:
                    self.listeners[thread] = outer
                if not self.listeners:
                    self.restore.close()


_RECORDER = _Recorder()


def recorded_warnings() -> contextlib.AbstractContextManager[list[Notice]]:
    """Return a context that gathers this thread's distinct warnings in place of showing them."""
    return _RECORDER.record()
