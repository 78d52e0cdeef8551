"""Run every speed and memory benchmark beside each installed peer: python -m benchmarks [SUITE ...]"""

import importlib
import sys
from itertools import chain

from benchmarks.timing import show

SUITES = ("defaults_speed", "exact_searches", "dcdp", "reliever", "highdim", "fused", "regression", "batch")

if __name__ == "__main__":
    names = sys.argv[1:] or SUITES
    if unknown := set(names) - set(SUITES):
        sys.exit(f"Unknown suite {', '.join(sorted(unknown))}: choose from {', '.join(SUITES)}.")
    sys.exit(
        show(chain.from_iterable(importlib.import_module(f"benchmarks.{name}").rows() for name in names)) > 0
    )
