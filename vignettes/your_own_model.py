"""
When did the clinic's admissions stop following the weather?
============================================================

Daily admissions are counts, and they rise in the cold. Did that link change? None of the built-in
models is a Poisson regression, but any model will do that can say how to `fit` some rows and what
`loss` each row has under a fit.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import statsmodels.api as sm
from sklearn.kernel_ridge import KernelRidge

import cpstats as cps

rng = np.random.default_rng(0)
days = pd.date_range("2023-01-01", periods=360)
cold = rng.normal(size=360)
effect = np.where(days < "2023-07-20", 0.5, 0.1)
clinic = pd.DataFrame({"day": days, "cold": cold, "admissions": rng.poisson(np.exp(2 + effect * cold))})

# %%
# The loss is the Poisson deviance. `relief` lets similar intervals share one fit, which is where the
# time goes. The simulated link weakens on 20 July. The change's interval costs eight more fits. Its
# p-value costs some thousands, on shuffled rows, so it comes only with `draws`.

poisson = sm.families.Poisson()


def design(rows):
    return np.column_stack([np.ones(len(rows)), rows["cold"]])


def fit_glm(rows):
    return sm.GLM(rows["admissions"].to_numpy(), design(rows), family=poisson).fit()


def deviance(fitted, rows):
    return poisson.resid_dev(rows["admissions"].to_numpy(), fitted.predict(design(rows))) ** 2


model = cps.CustomChange(clinic, fit=fit_glm, loss=deviance, time="day")
result = model.fit(method="seedbs", min_size=30, relief=0.7, draws=99)
print(result.summary())
print(f"{result.n_fits} fits in the search; an exact one without relief would try some 40,000 intervals")

# %%
# A flexible model needs an out-of-sample loss
# --------------------------------------------
#
# A machine's output depends on its load through a curve of unknown shape, which changes at row 200.
# Kernel ridge regression can learn it. But it fits short segments better than long ones whether or not
# anything changed, so its loss on its own training rows rewards every split.

load = rng.uniform(-3, 3, 360)
curve = np.where(np.arange(360) < 200, 2 * np.sin(load), np.abs(load) - 1.5)
machine = np.column_stack([np.arange(360), load, curve + rng.normal(size=360)])


def fit_curve(rows):
    return KernelRidge(kernel="rbf", gamma=3, alpha=0.1).fit(rows[:, [1]], rows[:, 2])


def own_error(fitted, rows):
    return (rows[:, 2] - fitted.predict(rows[:, [1]])) ** 2


# %%
# The cure is to score each row with a curve that never saw it. Here one curve learns the even rows and
# one the odd rows, and each predicts the other's. The first column holds the row number for this.


def fit_two_curves(rows):
    return [fit_curve(rows[rows[:, 0] % 2 == parity]) for parity in (0, 1)]


def held_out_error(pair, rows):
    return np.where(rows[:, 0] % 2 == 0, own_error(pair[1], rows), own_error(pair[0], rows))


options = {"method": "binseg", "penalty": 15, "min_size": 30, "relief": 0.8, "max_changes": 6}
in_sample = cps.CustomChange(machine, fit=fit_curve, loss=own_error).fit(**options)
held_out = cps.CustomChange(machine, fit=fit_two_curves, loss=held_out_error).fit(**options)
print("loss on the training rows:", in_sample.changepoints)
print("loss on held-out rows:    ", held_out.changepoints)

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
grid = pd.DataFrame({"cold": np.linspace(-2.5, 2.5, 50)})
for segment, fitted in zip(result.segments.itertuples(), result.fits, strict=True):
    rows = clinic.iloc[segment.start : segment.stop]
    left.scatter(rows["cold"], rows["admissions"], s=10, alpha=0.5)
    left.plot(
        grid["cold"], fitted.predict(design(grid)), label=f"{segment.first:%d %b} to {segment.last:%d %b}"
    )
left.set(title="Admissions and the cold", xlabel="cold", ylabel="admissions")
left.legend()
for name, found in (("training rows", in_sample), ("held-out rows", held_out)):
    right.plot(found.path["cost"], marker="o", label=f"loss on {name}")
right.set(title="Only the held-out loss stops falling", xlabel="changes", ylabel="total loss")
right.legend()
plt.show()
