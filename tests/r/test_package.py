"""Installs the R package into a temporary library, and uses it from Rscript."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from r_support import absent

import cpstats as cps
import r_compat
from r_compat._session import install_command


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.r
def test_the_r_package(tmp_path):
    if shutil.which("Rscript") is None:
        absent("R is not installed (on Debian: apt install r-base-core).")
    for package in ("reticulate", "strucchange", "xts"):
        if not run("Rscript", "-e", f'cat(system.file(package = "{package}"))'):
            absent(f"The R package {package} is not installed: {install_command(package)}", package)
    run(
        "R",
        "CMD",
        "INSTALL",
        "--no-test-load",
        "--no-byte-compile",
        f"--library={tmp_path}",
        r_compat.R_PACKAGE,
    )
    libraries = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("R_LIBS")]))
    env = os.environ | {"RETICULATE_PYTHON": sys.executable, "R_LIBS": libraries}
    # An R that rpy2 embedded in this process leaves this behind, and reticulate would take it for its host.
    env.pop("R_SESSION_INITIALIZED", None)
    assert "every check passed" in run("Rscript", Path(__file__).with_name("r_package.R"), tmp_path, env=env)
    assert (tmp_path / "plots.pdf").stat().st_size > 10_000


def test_the_r_package_has_the_version_of_cpstats():
    assert f"Version: {cps.__version__}\n" in (r_compat.R_PACKAGE / "DESCRIPTION").read_text()
