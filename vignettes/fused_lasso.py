"""
Which wavelengths carry the signal?
===================================

A spectrometer gives 400 readings for each of 150 samples, and a laboratory gives their sugar content.
Neighbouring wavelengths are almost the same variable, so ordinary least squares is hopeless. The fused
lasso assumes that neighbours mostly share a coefficient. Where does the coefficient change, and how
well can a new sample be predicted?
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.signal import lfilter

import cpstats as cps

rng = np.random.default_rng(1)
wavelengths = np.arange(1100, 1900, 2)
spectra = lfilter([0.3], [1, -0.95], rng.normal(size=(250, 500)), axis=1)[:, 100:]
effect = 0.06 * ((wavelengths >= 1250) & (wavelengths < 1370))
effect -= 0.04 * ((wavelengths >= 1600) & (wavelengths < 1760))
samples = pd.DataFrame(spectra, columns=[f"nm{w}" for w in wavelengths])
samples = samples.assign(sugar=16 + spectra @ effect + 0.3 * rng.normal(size=250))
known, new = samples[:150], samples[150:]

# %%
# The simulated truth has two bands, from 1250 to 1370 nm and from 1600 to 1760 nm. The default method
# needs no tuning. Each change comes with a p-value that allows for the search, and an interval.

model = cps.FusedLasso.from_formula("sugar ~ .", known)
print(model.test())
result = model.fit()
print(result.summary())

# %%
# Ask for two changes too many, and the p-values tell which they are.

print(model.fit(n_changes=6).changes[["first_after", "earliest", "latest", "pvalue"]])

# %%
# The plain fused lasso spreads each edge over several small jumps, and adds some of its own. The
# paper's filters thin them. No method can predict with an error below the noise variance, 0.09.

fits = {"auto": result, "fl": model.fit("fl"), "flmtf": model.fit("flmtf")}
for name, fit in fits.items():
    error = np.mean((new["sugar"] - fit.predict(new)) ** 2)
    print(f"{name:6}{len(fit.changepoints):3} changes, mean squared error on new samples {error:.3f}")

# %%
figure, axes = plt.subplot_mosaic("AA;BB;CD", figsize=(10, 9), layout="constrained")
result.plot(ax=axes["A"])
fits["flmtf"].plot(ax=axes["B"])
result.plot("validation", ax=axes["C"])
result.plot("paths", ax=axes["D"])
plt.show()
