"""The decorators that turn a Python loop into a cached, compiled kernel.

Kernels release the GIL but cannot see Ctrl-C, so a caller hands each one a bounded slice of work.
numba refreshes a cached kernel only when its own file changes: keep a kernel beside those it calls.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **flags: Any) -> Function:
    try:
        compiled = numba.njit(cache=True, nogil=True, error_model="numpy", **flags)(function)
    except RuntimeError:
        # Neither the install nor the user's cache folder is writable: compile in each process.
        compiled = numba.njit(nogil=True, error_model="numpy", **flags)(function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic."""
    return _compile(function)


def vector_kernel(function: Function) -> Function:
    """Compile with sums free to be reordered, so that they vectorise. NaN and inf keep their meaning."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})
