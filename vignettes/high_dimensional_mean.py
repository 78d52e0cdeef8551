"""
Did any of 500 sensors shift, and which?
========================================

A plant logs 500 sensors once a day. Twice in 200 days a dozen of them shift by about one standard
deviation, too little to see in any one trace. Is there a change at all, when, and in which sensors?
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import cpstats as cps

rng = np.random.default_rng(4)
days = pd.date_range("2024-01-01", periods=200)
readings = rng.normal(size=(200, 500))
affected = np.sort(rng.choice(500, 12, replace=False))
readings[70:, affected] += 1.0
readings[150:, affected] -= 1.4
log = pd.DataFrame(readings * rng.uniform(0.5, 20, 500), columns=[f"s{j}" for j in range(500)])
log = log.assign(day=days)
model = cps.MeanChange.from_formula(". ~ 1", log, time="day")

# %%
# Is there a change?
# ------------------
#
# The sum-max test has two parts. The sum adds up weak evidence from all the sensors, and the maximum
# looks for strong evidence in one. Neither depends on the sensors' units.

print(model.test(method="sum-max").summary())

# %%
# When?
# -----
#
# SIC first screens out the sensors that show no sign of a change, so that their noise does not blur the
# dates. The truth is 11 March and 30 May.

result = model.fit(method="sic")
print(result.summary())

# %%
# Which sensors?
# --------------
#
# The screen is generous on purpose, and lets some quiet sensors through. `shifts` is the stricter answer.

truth = {f"s{j}" for j in affected}
moved = set(result.shifts.columns[result.shifts.any()])
for name, chosen in [("kept by the screen", set(result.kept_columns)), ("with a shift", moved)]:
    print(f"{len(chosen)} sensors {name}: {len(chosen & truth)} of the true 12, {len(chosen - truth)} others")

# %%
# The cost falls steeply for two changes and then levels off, which confirms the count.

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.5), width_ratios=[3, 2], layout="constrained")
result.plot(ax=left)
result.plot("path", ax=right)
plt.show()

# %%
# Both methods assume that the days are independent. The default method does not, and here it agrees.

print(model.fit().changes[["first_after", "earliest", "latest", "pvalue"]])
