"""Draws turnover.png, the README's picture: `python docs/images/turnover.py`."""

from pathlib import Path

from statsmodels.datasets import elec_equip

import cpstats as cps

data = elec_equip.load_pandas().data.set_axis(["turnover"], axis=1).to_period("M")
ax = cps.detect("turnover ~ 1", data).plot()
ax.set_xlabel("")
ax.figure.set_size_inches(8, 3)
ax.figure.savefig(Path(__file__).with_suffix(".png"), dpi=150)
