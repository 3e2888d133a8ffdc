# %% [markdown]
# # Solutions to lesson 10

# %%
from fdid import datasets, synthetic_did

days = datasets.load_auckland().query("'2024-01-01' <= date < '2025-04-02'")
days = days[(days["site"] == "45 Queen Street") | ~days["site"].str.contains("Queen")]
days = days.assign(changed=(days["site"] == "45 Queen Street") & (days["date"] >= "2025-03-05"))
keys = {"curve_cols": "h*", "treatment": "changed", "id": "site", "period": "date"}
res = synthetic_did("~ 1", days, **keys)

# %% [markdown]
# 1. None of the 15. That would happen by chance 1 time in 16, if the cameras were alike and we had
#    not picked this one for its jump.

# %%
checks = res.placebo(dates=None)
print(checks.summary())
assert checks.diagnostics()["n_as_large"].item() == 0

# %% [markdown]
# 2. Equal weights follow the camera less well.

# %%
equal = synthetic_did("~ 1", days, **keys, method="did")
print(equal.pre_fit["rmse"], res.pre_fit["rmse"])
assert equal.pre_fit["rmse"].item() > res.pre_fit["rmse"].item()
