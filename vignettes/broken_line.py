"""
When did carbon dioxide begin to rise faster?
=============================================

The concentration at Mauna Loa cannot jump from one year to the next, but its rate of growth can change. That
calls for lines that meet. The weekly readings (Keeling and Whorf 2004) come with statsmodels, and we take the
mean of each year from 1959 to 2001.
"""

import matplotlib.pyplot as plt
import pandas as pd
from statsmodels.datasets import co2

import cpstats as cps

weekly = co2.load_pandas().data["co2"]["1959":]
air = weekly.groupby(weekly.index.year.rename("year")).mean().reset_index()

# %%
# Where the line bends
# --------------------
#
# `continuous=True` lets only the slope change, and the number of knots is chosen from the data. A year above
# the line tends to be followed by another, so we ask for standard errors that allow for autocorrelation.

model = cps.RegressionChange.from_formula("co2 ~ year", air, time="year")
result = model.fit(continuous=True, cov_type="HAC")
print(result.summary())
result.plot()
plt.show()

# %%
# The knot is in years, and may lie between two of them. The slopes are in parts per million a year.

print(result.changes[["knot", "knot_lower", "knot_upper"]])
print(result.conf_int().xs("year", level="term").assign(slope=result.params["year"]))

# %%
# Is one bend enough?
# -------------------
#
# Further knots always fit better. Their p-values, which allow for the search and for the autocorrelation,
# say whether they are more than the slow swings of the noise.

three = model.fit(continuous=True, n_changes=3)
print(three.changes[["knot", "pvalue"]])

# %%
# What the bend has added
# -----------------------
#
# Each segment's line can be carried on. The gap between the two is what the faster growth had added by 2001.
# A broken line describes these years, and is no forecast: a smooth acceleration would look much the same.

end = pd.DataFrame({"year": [2001]})
old, new = (result.predict(end, segment=k).item() for k in (0, -1))
print(f"At the early rate: {old:.1f} ppm. Fitted: {new:.1f} ppm.")
