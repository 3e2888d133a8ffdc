# %% [markdown]
# # Solutions to lesson 9

# %%
import numpy as np
import pandas as pd

from fdid import datasets, event_study, panel_did

# %% [markdown]
# 1. No. If its effect does not change, an already treated cohort has the same trend as an untreated
#    one.

# %%
units = pd.DataFrame({"unit": range(200), "start": [2] * 96 + [7] * 96 + [np.nan] * 8})
data = units.merge(pd.Series(range(1, 13), name="year"), how="cross")
data["on"] = 1 * (data["year"] >= data["start"])
data["y"] = 3 * data["on"] + 0.3 * data["year"] + np.random.default_rng(0).normal(0, 0.5, len(data))
twfe = panel_did("y ~ 1", data, treatment="on", id="unit", period="year", method="twfe")
print(twfe.average())
assert abs(twfe.params.item() - 3) < 0.15

# %% [markdown]
# 2. Most counties are never treated, so the bad comparisons get little weight.

# %%
counties = datasets.load_mpdta()
counties["on"] = counties["first.treat"].between(1, counties["year"])
keys = {"id": "countyreal", "period": "year"}
twfe = panel_did("lemp ~ 1", counties, treatment="on", **keys, method="twfe")
study = event_study("lemp ~ 1", counties, cohort="first.treat", **keys).aggregate("simple")
print(twfe.average(), study.average(), twfe.bacon().groupby("kind")["weight"].sum())
assert abs(twfe.params - study.params).item() < 0.01
