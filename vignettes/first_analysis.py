"""
Did the Nile's flow change?
===========================

The yearly volume of the Nile at Aswan, 1871 to 1970, comes with statsmodels. For a file of your own,
start from `nile = cps.read_table("nile.csv")`.
"""

import matplotlib.pyplot as plt
from statsmodels.datasets import nile as dataset

import cpstats as cps

nile = dataset.load_pandas().data.astype({"year": int})

# %%
# Is there a change at all?
# -------------------------
#
# `volume ~ 1` says that the volume is a constant plus noise. The test asks whether one constant serves for
# the whole century, and allows for wet years following wet years.

model = cps.MeanChange.from_formula("volume ~ 1", nile, time="year")
print(model.test().summary())

# %%
# When, and by how much?
# ----------------------
#
# `cps.detect("volume ~ 1", nile, time="year")` builds the model and fits it in one call. The position counts
# the rows before the change; the years on both sides of it stand beside it.

result = model.fit()
print(result.summary())

change = result.changes.iloc[0]
before, after = result.params["volume"].iloc[:2]
print(
    f"The mean fell from {before:.0f} to {after:.0f}, by {1 - after / before:.0%}. The first low year was "
    f"{change['first_after']:.0f} (95% interval: {change['earliest']:.0f} to {change['latest']:.0f})."
)
result.plot()
plt.show()

# %%
# Is one change enough?
# ---------------------
#
# An exact search gives the best segmentation for each number of changes. The cost drops at the first change
# and hardly at all after it. The statistic along time agrees: it has one peak.

exact = model.fit(method="sn")
print(exact.path)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
exact.plot("path", ax=left)
result.plot("scan", ax=right)
plt.show()

# %%
# Is it a step, or a slow decline?
# --------------------------------
#
# A straight line through the century also falls. BIC, which charges for the estimated date too, is lower for
# the step, and the step leaves residuals that look like plain noise.

line = cps.RegressionChange.from_formula("volume ~ trend()", nile, time="year").fix([])
print(f"BIC of one step: {result.bic:.1f}; of a straight line: {line.bic:.1f}")
result.plot("residuals")
plt.show()

# %%
# So the flow dropped by almost a quarter, once, at the end of the 1890s. The data give the date and not the
# cause. `result.save_report("nile.html")` puts the summary and the pictures on one page.
