"""The decorators that turn a Python loop into a cached, compiled kernel.

Kernels release the GIL but cannot see Ctrl-C, so a caller hands each one a bounded slice of work.
numba refreshes a cached kernel only when its own file changes: keep a kernel beside those it calls.
A first call waits for the compiler. It is quickest on plain loops that allocate nothing and call no kernel.
"""

import os
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs

from cpstats._version import __version__

Function = TypeVar("Function", bound=Callable[..., Any])

_LOCK = threading.Lock()
# Its attributes are made at run time, from the environment.
_CONFIG: Any = numba.config


@cache
def cache_folder() -> str | None:
    """Return where compiled kernels are kept; None if that place cannot be written to.

    numba's own choice is inside the installed package. pip leaves such files behind when it removes the
    package, and the folder that holds them then shadows another install as an empty namespace.
    """
    folder = _CONFIG.CACHE_DIR or platformdirs.user_cache_path("cpstats", appauthor=False) / __version__
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return os.fspath(folder)


def _compile(function: Function, **flags: Any) -> Function:
    # No kernel is passed around as a C function, so that wrapper would be compiled for nothing.
    folder, flags = cache_folder(), {"no_cfunc_wrapper": True, **flags}
    # numba reads the setting when it decorates. It is put back at once, since other libraries share it.
    with _LOCK:
        theirs, _CONFIG.CACHE_DIR = _CONFIG.CACHE_DIR, folder
        try:
            compiled = numba.njit(cache=bool(folder), nogil=True, error_model="numpy", **flags)(function)
        finally:
            _CONFIG.CACHE_DIR = theirs
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic."""
    return _compile(function)


def vector_kernel(function: Function) -> Function:
    """Compile with sums free to be reordered, so that they vectorise. NaN and inf keep their meaning."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def recursion_kernel(function: Function) -> Function:
    """Compile with fused multiply-adds, but in the order written, which keeps a recursion's chain short."""
    return _compile(function, fastmath={"contract"})


def inline_kernel(function: Function) -> Function:
    """Mark a step of a kernel, which is compiled into its caller and so costs no call."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))
