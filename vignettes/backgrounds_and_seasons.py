"""
Is it a change, a trend or a season?
====================================

Few real series are flat between their changes. They drift, and they repeat with the week or the year. A
method that expects a flat level cuts such a series into many steps. The default method fits the background
and the seasons together with the changes, and reports only what they cannot explain.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from statsmodels.datasets import elec_equip

import cpstats as cps

# %%
# A jump on a trend, under two seasons
# ------------------------------------
#
# Three years of a shop's daily sales, simulated: steady growth, busy weekends, a yearly swing, and a rise
# of 12 from 1 September 2023. The call mentions none of these.

rng = np.random.default_rng(1)
days = pd.date_range("2022-01-01", "2024-12-31")
t = np.arange(len(days))
usual = 100 + 0.03 * t + 15 * (days.day_of_week >= 5) + 10 * np.sin(2 * np.pi * t / 365.25)
shop = pd.DataFrame({"day": days, "sales": usual + 12 * (days >= "2023-09-01") + 4 * rng.normal(size=len(t))})

result = cps.detect("sales ~ 1", shop, time="day")
print(result.summary())

# %%
# The shift is the jump at the change. The two segments' means differ by much more, since they hold the
# growth too. The picture takes the fit apart.

result.plot("components")
plt.show()

# %%
# What a flat level makes of it
# -----------------------------
#
# PELT finds the best steps exactly, but steps are all that it has. It warns that its assumption fails.

steps = cps.detect("sales ~ 1", shop, time="day", method="pelt", min_size=14)
figure, (top, bottom) = plt.subplots(2, figsize=(7, 6), sharex=True, layout="constrained")
steps.plot(ax=top)
result.plot(ax=bottom)
plt.show()

# %%
# A turn, and no jump
# -------------------
#
# Suppose that the growth had stopped on that day instead. A smooth curve can bend too, so left to itself the
# default often takes such a turn for background. If you know that the trend is made of straight lines, say
# so. `kind` tells a change of slope from a jump, and its shift is in sales per day. A turn is much harder to
# date than a jump, as the interval shows.

stalled = shop.assign(sales=shop["sales"] - (12 + 0.03 * (t - 608)) * (days >= "2023-09-01"))
turn = cps.detect("sales ~ 1", stalled, time="day", background="linear")
print(turn.changes[["first_after", "earliest", "latest", "kind", "pvalue"]])
print(turn.shifts)
turn.plot()
plt.show()

# %%
# Does the answer depend on the background?
# -----------------------------------------
#
# The p-value takes the chosen background as right, so try the others before you rely on a change. This
# series is real: the euro area's monthly turnover in electrical equipment, from Eurostat.

turnover = elec_equip.load_pandas().data.set_axis(["turnover"], axis=1).to_period("M").rename_axis("month")
figure, axes = plt.subplots(2, 2, figsize=(10, 6), sharex=True, sharey=True, layout="constrained")
for ax, background in zip(axes.flat, ["constant", "linear", "wandering", "smooth"], strict=True):
    fit = cps.detect("turnover ~ 1", turnover, background=background)
    for change, shift in zip(fit.changes.itertuples(), fit.shifts["turnover"], strict=True):
        print(f"{background:10} {change.first_after}  shift {shift:6.1f}  p-value {change.pvalue:.0e}")
    fit.plot(ax=ax)
    ax.set_title(f'background="{background}"', loc="left")
    ax.get_legend().remove()
plt.show()

# %%
# All four find a fall of about 20 points in January 2009. They disagree only on what to call the slow swings
# around it: the first two leave them to autocorrelated noise, and the last two to the level.
