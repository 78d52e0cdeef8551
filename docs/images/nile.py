"""Draws nile.png, the README's picture: `python docs/images/nile.py`."""

from pathlib import Path

from statsmodels.datasets import nile

import cpstats as cps

ax = cps.detect("volume ~ 1", nile.load_pandas().data, time="year").plot()
ax.set_ylabel("flow of the Nile at Aswan")
ax.figure.set_size_inches(8, 3)
ax.figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
