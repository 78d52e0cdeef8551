"""
Did the new rule lower the infection rate?
==========================================

A hospital brought in a hand-washing rule in July 2019. It has ten years of monthly infections, during which
it also grew. The data are simulated: the rule cuts the rate by 30%, winters are worse than summers, and
the counts vary more than Poisson counts would.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import cpstats as cps

rng = np.random.default_rng(1)
months = pd.period_range("2014-01", periods=120, freq="M")
ward = pd.DataFrame({"month": months, "winter": np.cos(2 * np.pi * (months.month - 1) / 12)})
ward["bed_days"] = np.round(np.where(months < "2019-01", 9000, 13000) * rng.uniform(0.95, 1.05, 120))
rate = 0.004 * np.exp(0.2 * ward["winter"]) * np.where(months < "2019-07", 1.0, 0.7)
ward["infections"] = rng.poisson(ward["bed_days"] * rate * rng.gamma(50, 1 / 50, 120))

# %%
# The counts alone mislead
# ------------------------
#
# A new wing opened half a year before the rule, so there are about as many infections after as before.

print(ward.groupby(months >= "2019-07")["infections"].mean().set_axis(["before", "after"]))

# %%
# The effect at the known date
# ----------------------------
#
# `exposure` turns the counts into a rate for each bed-day. `fixed` gives the season one coefficient
# throughout, so that only the level may change. The date was set by the hospital and not by a look at the
# data, so `fix` applies. The limits of the rate ratio allow for the extra variation.

model = cps.GLMChange.from_formula(
    "infections ~ 1", ward, time="month", family="poisson", exposure="bed_days", fixed="winter"
)
known = model.fix(first_after=["2019-07"], cov_type="HC1")
print(known.summary())

# %%
# Would the data have found that date?
# ------------------------------------
#
# A fall that began long before the rule could not be credited to it. So search without giving the date.

found = model.fit()
print(found.changes[["first_after", "earliest", "latest", "pvalue"]])
found.plot()
plt.show()

# %%
# How many infections did it prevent?
# -----------------------------------
#
# The first segment's coefficients, applied to the later months, say what the old rate would have given.

later = ward[ward["month"] >= "2019-07"]
expected = known.predict(later, segment=0).sum()
print(f"Expected without the rule: {expected:,.0f}. Observed: {later['infections'].sum():,}.")
