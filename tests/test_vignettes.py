"""Each vignette runs from start to end, as a reader would run it."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from r_support import needs

VIGNETTES = sorted((Path(__file__).parent.parent / "vignettes").glob("*.py"))
# Taken before any test starts R, which changes the library path of later child processes.
ENVIRONMENT = dict(os.environ)


@pytest.mark.vignette
@pytest.mark.parametrize("script", VIGNETTES, ids=lambda script: script.stem)
def test_the_vignette_runs(script, tmp_path):
    if "r_compat" in script.read_text(encoding="utf-8"):
        needs("strucchange")
    done = subprocess.run(
        [sys.executable, str(script)],
        cwd=tmp_path,
        env={**ENVIRONMENT, "MPLBACKEND": "Agg"},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.strip()
