"""
Your own model: when did the pumps start to fail sooner?
========================================================

A factory tests one pump from each day's output until it fails, or for 1,500 hours at most. Did the
lifetimes change? No built-in model handles censored data, but any model will do that can say how to `fit`
some rows and what `loss` each row has under a fit.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from sklearn.kernel_ridge import KernelRidge

import cpstats as cps

rng = np.random.default_rng(0)
days = pd.date_range("2023-01-01", periods=360)
life = np.where(days < "2023-07-20", 1600, 900) * rng.weibull(2, size=360)
pumps = pd.DataFrame({"day": days, "hours": np.minimum(life, 1500), "failed": life < 1500})

# %%
# A Weibull model, in two functions
# ---------------------------------
#
# The loss is −2 times a row's log-likelihood. A pump that outlived its test counts only as having survived.


def weibull_loss(shape, scale, hours, failed):
    log_hazard = np.log(shape / scale) + (shape - 1) * np.log(hours / scale)
    return 2 * ((hours / scale) ** shape - failed * log_hazard)


def fit_weibull(rows):
    hours, failed = rows["hours"].to_numpy(), rows["failed"].to_numpy()

    def best_scale(shape):
        return (np.sum(hours**shape) / max(failed.sum(), 1)) ** (1 / shape)

    best = minimize_scalar(lambda k: weibull_loss(k, best_scale(k), hours, failed).sum(), bounds=(0.2, 10))
    return pd.Series({"shape": best.x, "scale": best_scale(best.x)})


def loss(fitted, rows):
    return weibull_loss(*fitted, rows["hours"].to_numpy(), rows["failed"].to_numpy())


# %%
# The simulated lifetimes shorten on 20 July. The change's interval costs eight more fits. Its p-value costs
# some thousands, on shuffled rows, so it comes only with `draws`.

model = cps.CustomChange(pumps, fit=fit_weibull, loss=loss, time="day")
result = model.fit(min_size=30, draws=99)
print(result.summary())

hours = np.linspace(0, 1500, 100)
figure, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
for segment, (shape, scale) in zip(result.segments.itertuples(), result.fits, strict=True):
    tested = pumps["hours"].to_numpy()[segment.start : segment.stop]
    label = f"made from {segment.first:%d %b} to {segment.last:%d %b}"
    (line,) = ax.plot(hours, np.exp(-((hours / scale) ** shape)), label=label)
    ax.step(hours, (tested >= hours[:, None]).mean(axis=1), color=line.get_color(), alpha=0.5)
ax.set(title="Observed and fitted survival", xlabel="hours", ylabel="share still running")
ax.legend()
plt.show()

# %%
# A flexible model needs an out-of-sample loss
# --------------------------------------------
#
# A machine's output depends on its load through a curve of unknown shape, which changes at row 200.
# Kernel ridge regression can learn it. But it fits short segments better than long ones whether or not
# anything changed, so its loss on its own training rows rewards every split.

rng = np.random.default_rng(0)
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
figure, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
for name, found in (("training rows", in_sample), ("held-out rows", held_out)):
    ax.plot(found.path["cost"], marker="o", label=f"loss on {name}")
ax.set(title="Only the held-out loss stops falling", xlabel="changes", ylabel="total loss")
ax.legend()
plt.show()
