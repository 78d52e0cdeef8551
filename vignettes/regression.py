"""
When did the coefficients change, and which ones?
=================================================

With a hundred regressors, a segment is often too short to estimate its own coefficients. Something must
then be sparse: either the coefficients themselves, or just their change. Each case has its method.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import cpstats as cps

# %%
# Few regressors matter
# ---------------------
#
# Of 100 candidate drivers only `x1`, `x2` and `x3` matter, and their effect rises from row 70 to row 139.
# No segment has as many rows as regressors. DCDP fits a lasso to each.

sparse = cps.simulate.regression_change(200, [70, 140], p=100, n_moving=3, jump=2.0, seed=1)
few = cps.detect("y ~ .", sparse, method="dcdp")
print(few.summary())

# %%
# Every regressor matters
# -----------------------
#
# Now all 100 have an effect, and the same three change, at rows 200 and 420. No lasso fits such a segment.
# charcoal projects the coefficients away, whatever they are, and looks for a sparse change in what is left.

dense = cps.simulate.regression_change(600, [200, 420], p=100, n_moving=3, jump=1.5, dense=True, seed=1)
model = cps.RegressionChange.from_formula("y ~ .", dense)
print(model.test(method="charcoal"))
many = model.fit(method="charcoal")
print(many.summary())

# %%
# `ranking` is the evidence that each coefficient moved, as a z-score. Three stand clear at each change.
# The left of the figure shows DCDP's coefficients from the first example, and the right this ranking.

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
few.plot("coefficients", ax=left)
for position, (_, evidence) in zip(many.changepoints, many.ranking.iterrows(), strict=True):
    right.plot(evidence.to_numpy(), ".", label=f"change at row {position}")
    print(position, evidence.nlargest(5).round(1).to_dict())
right.set(title="Dense coefficients: charcoal's ranking", xlabel="term", ylabel="evidence of a change")
right.legend()
plt.show()

# %%
# If you do not know which case you are in, the default method decides from the data.

for frame in (sparse, dense):
    print(cps.detect("y ~ .", frame).changepoints)

# %%
# No column is the response
# -------------------------
#
# Among 40 genes, `g9` begins to drive `g3` at cell 150. `detect_nodewise` regresses each gene on all the
# others. A new link shows from both of its ends, most sharply from the gene that is driven.

genes = pd.DataFrame(np.random.default_rng(1).normal(size=(400, 40))).add_prefix("g")
genes.loc[150:, "g3"] += 1.2 * genes.loc[150:, "g9"]
links = cps.detect_nodewise(genes, alpha=0.05, n_partners=2).changes
print(links[["column", "position", "statistic", "group_pvalue_adjusted", "partners"]])
