"""Makes Ctrl-C arrive as a KeyboardInterrupt, wherever it lands."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def interruptible() -> Iterator[None]:
    """Unwrap the SystemError that numba makes of Ctrl-C in a kernel that returns several arrays.

    Left as it is, a batch would take it for one group's failure and go on to the next.
    """
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        raise
