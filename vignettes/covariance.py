"""
Changes in covariance: when did the US economy calm down?
=========================================================

Economists speak of a "Great Moderation" of growth from the 1980s on. It is a change in variance, which a
model of the mean cannot see. The data are statsmodels' quarterly US series, 1959 to 2009.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata

import cpstats as cps

macro = macrodata.load_pandas().data
macro.index = pd.period_range("1959Q1", periods=len(macro), freq="Q", name="quarter")
names = {"realgdp": "output", "realcons": "consumption", "realinv": "investment", "realdpi": "income"}

# The model takes the mean as constant, so it needs growth rates (% a year), and not the rising levels.
growth = 400 * np.log(macro[list(names)].rename(columns=names)).diff().dropna()

# %%
# One series
# ----------
#
# With one column the covariance is a variance.

output = cps.detect("output ~ 1", growth, model="covariance")
print(output.summary())
print("Standard deviation in each segment:", np.sqrt(output.params.iloc[:, 0]).round(1).tolist())
output.plot()
plt.show()

# %%
# Four series together
# --------------------
#
# Did the rest of the economy change at the same time, and how? `shifts` is zero for an entry whose movement
# is within the noise. The picture has each segment's standard deviations above its correlations.

joint = cps.detect(". ~ 1", growth, model="covariance")
print(joint.summary())
print(joint.shifts.T.round(1))
joint.plot()
plt.show()

# %%
# The precision matrix is the inverse of the covariance. Its diagonal grows as a series becomes easier to
# predict from the others, and a zero off the diagonal means no link once the others are known. Scaled,
# it gives the partial correlations.

joint.plot("precision")
plt.show()

for segment, precision in zip(joint.segments.itertuples(), joint.precisions, strict=True):
    scale = np.sqrt(np.diag(precision))
    partial = -precision["output"] / (scale * scale[0])
    print(f"{segment.first} to {segment.last}, with output:", partial.drop("output").round(2).to_dict())

# %%
# Did the calm end with the financial crisis?
# -------------------------------------------
#
# Ask the published method DCDP for two changes. The second falls near the crisis, but the data stop in 2009,
# and so few quarters are no evidence yet: see its p-value.

two = cps.detect(". ~ 1", growth, model="covariance", method="dcdp", n_changes=2)
print(two.changes[["first_after", "earliest", "latest", "pvalue"]])

# %%
# So the swings of output roughly halved in 1984, give or take two years. The four series together point to
# the same date, though less surely.
