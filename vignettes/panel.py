"""
When did customers become more sensitive to price?
==================================================

A chain has 60 months of sales and prices from each of 25 shops. The data are simulated: from January 2022
the price elasticity is -1.4 in every shop, and before then -1. Each shop has a level of its own, and each
month brings a shock that all the shops share.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import cpstats as cps

rng = np.random.default_rng(1)
months = pd.period_range("2019-01", periods=60, freq="M")
chain = pd.DataFrame({"shop": np.repeat(np.arange(25), 60), "month": np.tile(months, 25)})
chain["log_price"] = rng.normal(0, 0.15, len(chain))
elasticity = np.where(chain["month"] < "2022-01", -1.0, -1.4)
levels, shocks = np.repeat(rng.normal(6, 0.5, 25), 60), np.tile(rng.normal(0, 0.08, 60), 25)
chain["log_sales"] = levels + shocks + elasticity * chain["log_price"] + rng.normal(0, 0.15, len(chain))

# %%
# One shop says too little
# ------------------------
#
# `detect_by` gives each shop its own search. With 60 rows each, the change is lost in the noise.

alone = cps.detect_by("log_sales ~ log_price", chain, by="shop", time="month")
print(f"{(alone.groups['n_changes'] > 0).sum()} of 25 shops show a change.")

# %%
# A common break
# --------------
#
# `ties="pool"` keeps the rows of a month in one segment, and allows for the shock that they share.
# `fixed="C(shop)"` gives each shop its level, and `cov_type="HC1"` clusters the standard errors by month.

model = cps.RegressionChange.from_formula(
    "log_sales ~ log_price", chain, time="month", ties="pool", fixed="C(shop)"
)
common = model.fit(cov_type="HC1")
print(common.summary())

# %%
# The figure sets the two segments' elasticities against each month's own, from the shops' differences from
# their usual sales.

chain["unusual"] = chain["log_sales"] - chain.groupby("shop")["log_sales"].transform("mean")
monthly = [np.polyfit(rows["log_price"], rows["unusual"], 1)[0] for _, rows in chain.groupby("month")]
figure, ax = plt.subplots(figsize=(8, 3.5), layout="constrained")
ax.plot(months.to_timestamp(), monthly, ".", color="grey")
for segment, slope in zip(common.segments.itertuples(), common.params["log_price"], strict=True):
    ax.plot([segment.first.to_timestamp(), segment.last.to_timestamp()], [slope] * 2, color="C0", linewidth=2)
ax.set(title="Price elasticity, by month and by segment", ylabel="elasticity")
plt.show()

# %%
# A second opinion
# ----------------
#
# Bai and Perron's sequential tests choose the number of changes in another way.

sequential = model.fit("bai-perron")
print(sequential.changes["first_after"].tolist())
print(pd.DataFrame(sequential.settings["tests"]))
