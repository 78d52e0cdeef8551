"""Starts the embedded R, and calls the functions of `_scripts`. Values cross as values, never as code."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from cpstats.core.typing import Floats

# What a script's function returned: its named vectors, and "version", "call" and "warnings".
Answer = dict[str, Any]
# run(name, **values) calls that function of one package's script.
Run = Callable[..., Answer]

_SCRIPTS = Path(__file__).parent / "_scripts"
_IN_DEBIAN = ("strucchange", "glmnet", "glasso", "segmented", "reticulate", "xts")
_LIBRARY_PATH = "LD_LIBRARY_PATH"


class RUnavailableError(ImportError):
    """R, rpy2 or an R package is missing. The message gives the command that installs it."""


def install_command(package: str) -> str:
    if package == "charcoal":
        return """Rscript -e 'install.packages("remotes"); remotes::install_github("gaofengnan/charcoal")'"""
    debian = f" (on Debian or Ubuntu: apt install r-cran-{package})" if package in _IN_DEBIAN else ""
    return f"""Rscript -e 'install.packages("{package}")'{debian}"""


def interface() -> Any:
    """Return rpy2's low-level interface with R running. It ignores any converter that the user has set."""
    library_path = os.environ.get(_LIBRARY_PATH)
    try:
        import rpy2.robjects  # noqa: F401  (starts R)
        from rpy2 import rinterface
    except Exception as error:  # Without R, rpy2 fails in a different way in each of its modes.
        raise RUnavailableError(
            f"This needs R and rpy2 ({type(error).__name__}: {error}). Install R (on Debian or Ubuntu: "
            'apt install r-base-core r-base-dev), then run: pip install "cpstats[r]"'
        ) from error
    finally:
        # Starting R puts the system's libraries first for every later child process. A worker would
        # then load the system's libpython in place of its own, and die.
        if library_path is None:
            os.environ.pop(_LIBRARY_PATH, None)
        else:
            os.environ[_LIBRARY_PATH] = library_path
    return rinterface


def base(name: str, /, *values: Any, **named: Any) -> Any:
    """Call a function of R's base package."""
    return interface().baseenv[name](*values, **named)


def require(package: str) -> None:
    """Refuse to go on without this R package."""
    if not base("system.file", package=package)[0]:
        raise RUnavailableError(
            f"The R package {package} is not installed. Install it with: {install_command(package)}"
        )


def runner(package: str) -> Run:
    """Return what calls the functions of this package's script. R starts at the first call."""

    def run(name: str, /, **values: Any) -> Answer:
        from r_compat._to_r import sexp_of

        require(package)
        r = interface()
        from rpy2.rinterface_lib import openrlib

        with openrlib.rlock:
            # Below base, not the global environment, so that the user's own R names mask nothing.
            scope = base("new.env", parent=r.baseenv)
            for script in ("guarded", package):
                base("sys.source", str(_SCRIPTS / f"{script}.R"), envir=scope)
            found = scope["guarded"](package, scope[name], sexp_of(values))
            answer = {key: _plain(value) for key, value in zip(found.names, found, strict=True)}
        if "error" in answer:
            raise RuntimeError(f"R's {package} could not solve this problem: {answer['error'][0]}")
        return answer

    return run


def _plain(vector: Any) -> Any:
    if vector.typeof == interface().RTYPES.STRSXP:
        return list(vector)
    return reals_of(vector)


def reals_of(vector: Any) -> Floats:
    """Return a copy of a double vector. R's NA is a signalling NaN, on which numpy would warn."""
    numbers = numbers_of(vector, float)
    return np.where(np.isnan(numbers), np.nan, numbers)


def numbers_of(vector: Any, dtype: type) -> Any:
    """Return a copy of a numeric vector. rpy2 has no memory view of an empty one."""
    return np.array(vector.memoryview() if len(vector) else [], dtype=dtype)
