"""
Many series: which of 100 sensors have shifted?
===============================================

Each sensor reports its error against a reference, daily for half a year. The data are simulated, so the
answer can be checked: 12 sensors shift, each on its own day, and one file is corrupt.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import cpstats as cps

rng = np.random.default_rng(0)
days = pd.date_range("2025-01-01", periods=180)
sensors = [f"S{i:03}" for i in range(100)]
truth = {str(name): int(rng.integers(30, 150)) for name in rng.choice(sensors[:-1], 12, replace=False)}


def readings_of(sensor):
    changes = [truth[sensor]] if sensor in truth else []
    error = cps.simulate.mean_change(len(days), changes, jump=rng.choice([-1.5, 1.5]), ar=0.2, seed=rng)["y"]
    return pd.DataFrame({"sensor": sensor, "day": days, "error": error})


readings = pd.concat(map(readings_of, sensors), ignore_index=True)
readings.loc[len(readings) - 1, "error"] = np.inf

# %%
# One call for all of them
# ------------------------
#
# The corrupt sensor costs a warning and its own row, and no more. For thousands of series add `n_jobs=-1`.

batch = cps.detect_by("error ~ 1", readings, by="sensor", time="day")
print(batch.summary())

# %%
# Which alarms deserve a visit?
# -----------------------------
#
# Each sound sensor has about a 5% chance of a false alarm, and there are many sound sensors. The adjusted
# p-value allows for that: on average, 5% or fewer of the sensors that it flags are sound. One batch can have
# more.

groups = batch.groups.dropna(subset="n_changes").set_index("sensor")
for rule, flagged in {
    "shows a change": groups.index[groups["n_changes"] > 0],
    "adjusted p-value <= 0.05": groups.index[groups["pvalue_adjusted"] <= 0.05],
}.items():
    right = flagged.isin(truth).sum()
    print(f"{rule}: {right} of the {len(truth)} shifted sensors, and {len(flagged) - right} sound ones")

batch.plot()
plt.show()

# %%
# Since when are their readings off?
# ----------------------------------
#
# `changes` is one long table, ready to filter and join. `results` holds each sensor's whole result.

visits = batch.changes.query("group_pvalue_adjusted <= 0.05")
visits = visits.assign(true_position=visits["sensor"].map(truth))
print(visits[["sensor", "first_after", "earliest", "latest", "size", "position", "true_position"]])

clearest = groups["pvalue"].nsmallest(4).index.tolist()
print(batch.results[clearest[0]].summary())
batch.plot("series", groups=clearest)
plt.show()
