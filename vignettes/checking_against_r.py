"""
Would R have found the same change?
===================================

The Nile's yearly flow at Aswan fell around 1900. A colleague who works in R wants to know whether
strucchange dates the fall as we do. The check needs R; without it this script says what to install.
"""

import matplotlib.pyplot as plt
from statsmodels.datasets import nile

import cpstats as cps
import r_compat

flow = nile.load_pandas().data.astype({"year": int})
model = cps.MeanChange.from_formula("volume ~ 1", flow, time="year")
result = model.fit(method="sn", n_changes=1, min_size=15)
print(result.changes[["position", "last_before", "first_after"]])


def check(result):
    try:
        return r_compat.cross_check(result, "strucchange")
    except r_compat.RUnavailableError as error:
        print(f"Not checked. {error}")
        return None


# %%
# The same problem, in strucchange
# --------------------------------
#
# Both sides minimise the same sum of squares exactly, so they must agree to rounding. R calls the break
# 1898, the last year before it, and pandas would call it 1899: the position, 28, is the same. The last row
# is what `breakpoints` finds with no options at all, as the colleague would first run it.

report = check(result)
if report is not None:
    print(report.summary())

# %%
# A check that can fail
# ---------------------
#
# Was the change at the dam's completion in 1902 instead? R finds a better fit, and the report says so.

dam = check(model.fix([32]))
if dam is not None:
    print(repr(dam))
    print(dam.table)

# %%
# How sure is each side?
# ----------------------
#
# The intervals differ by design: ours comes from the likelihood of each year, and strucchange's from a
# limiting law. Both are drawn between the years that a change would part.

ax = result.plot()
if report is not None:
    for name, figures, height in (("cpstats", report.ours, 560), ("strucchange", report.theirs, 500)):
        years = flow["year"].to_numpy()[figures["95% intervals"][0].astype(int)] - 0.5
        ax.plot(years, [height, height], color="black", marker="|")
        ax.annotate(name, (years[0] - 1, height), ha="right", va="center")
plt.show()
