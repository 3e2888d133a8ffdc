# %% [markdown]
# # Solutions to lesson 4

# %%
from fdid import datasets, fdid

keys = {"curve_cols": "h*", "group": "lockdown", "id": "id", "period": "period"}
res = fdid("~ 1", datasets.load_lockdown(), **keys, cluster="site")

# %% [markdown]
# 1. About 3, against 2.1. The interval's number is above 1.96 because there are only 17 cameras.

# %%
band, pointwise = (
    ((res.confint(kind=kind)["upper"] - res.params) / res.bse).mean()
    for kind in ("band", "pointwise")
)
print(band, pointwise)
assert 2 < pointwise < 2.2 < band < 3.3

# %% [markdown]
# 2. Yes. The two windows come from the same cameras, so their errors are correlated. The contrast
#    allows for that, and can exclude zero although the two intervals overlap.

# %%
difference = res.contrast((16, 18), (7, 9))
print(difference, res.average({"evening": (16, 18), "morning": (7, 9)}))
assert difference["upper"].item() < 0
