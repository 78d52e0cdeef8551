"""Two worked examples that need no file: one real series, and many simulated columns."""

import gc
from collections.abc import Iterator


def examples() -> Iterator[str]:
    """Yield the text of each example as soon as it is computed."""
    from statsmodels.datasets import nile

    from cpstats import simulate
    from cpstats.api import detect

    # Compiling makes much garbage, and each collection would search all that was imported as well.
    gc.freeze()
    yield (
        "1. Did the flow of the Nile at Aswan change between 1871 and 1970?\n\n"
        '   >>> result = cpstats.detect("volume ~ 1", nile, time="year")\n'
        "   >>> print(result.summary())\n"
    )
    yield str(detect("volume ~ 1", nile.load_pandas().data.astype({"year": int}), time="year").summary())

    yield (
        "\n2. Of 500 simulated columns, y1 to y5 jump after row 100 and fall back after\n"
        "   row 220. Which moved, and when?\n\n"
        "   >>> data = cpstats.simulate.mean_change(300, [100, 220], p=500, n_moving=5, jump=2)\n"
        '   >>> print(cpstats.detect(". ~ 1", data).summary())\n'
    )
    yield str(detect(". ~ 1", simulate.mean_change(300, [100, 220], p=500, n_moving=5, jump=2)).summary())
    yield '\nOn your own file:  cpstats detect data.csv "y ~ 1" --time date --report report.html'
