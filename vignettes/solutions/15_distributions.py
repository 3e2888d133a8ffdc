# %% [markdown]
# # Solutions to lesson 15

# %%
from fdid import datasets, distribution_curves, fdid

# %% [markdown]
# 1. The cap removes most of the influence of a few very long claims.

# %%
claims = distribution_curves(datasets.load_injury(), "durat", grid=[0.25, *range(1, 41)])
keys = {"group": "highearn", "period": "afchnge", "panel": False}
capped = fdid("~ 1", claims, curve_cols="durat_le_*", **keys).functional(lambda weeks: -1)
uncapped = fdid("durat ~ 1", claims, **keys).average()
print(capped, uncapped)
assert capped["std_error"].item() < uncapped["std_error"].item() / 2

# %% [markdown]
# 2. The estimate at the threshold 0 is a small fall, and its interval includes zero.

# %%
men = distribution_curves(datasets.load_job_training("experiment"), "re", grid=[0, 5_000, 10_000])
res = fdid("~ 1", men, curve_cols="re_le_*", group="trained", id="id", period="year")
row = res.tidy().loc[0]
print(row)
assert row["lower"] < row["estimate"] < 0 < row["upper"]
