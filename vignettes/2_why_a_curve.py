# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Why a curve?
#
# **A treatment raises the outcome early in the day and lowers it later. Would a study of the daily
# average notice?**
#
# Think of a tariff that moves electricity use from one time of day to another. Scenario S1 of
# `simulate` has such an effect, on a day that runs from 0 to 1.

# %%
import matplotlib.pyplot as plt
import numpy as np

from fdid import fdid, simulate

data = simulate("S1", n=400, seed=3)
grid, truth = np.array(data.attrs["grid"]), np.array(data.attrs["effect"])
curves = data.filter(like="y_")

later = curves[data["period"] == 1].head(12)
plt.plot(grid, later.T, color="0.4", linewidth=0.7)
plt.gca().set(xlabel="Time of day", ylabel="Outcome of 12 units, later period");

# %% [markdown]
# ## The daily average finds nothing
#
# A left side in the formula names a scalar outcome, which is a curve with one point.

# %%
keys = {"group": "treated", "id": "id", "period": "period"}
covariates = "~ x1 + x2 + x3 + x4 + x5"
daily = fdid(f"daily {covariates}", data.assign(daily=curves.mean(axis=1)), **keys)
daily.average().round(3)

# %% [markdown]
# ## The curve finds a large effect

# %%
res = fdid(covariates, data, curve_cols="y_*", **keys)
res.plot().set_xlabel("Time of day")
res.test()

# %% [markdown]
# The rise and the fall cancel in the average. Both analyses are right; their questions differ.
#
# ## Pointwise intervals against a band
#
# Each pointwise interval misses 5% of the time. A reader who scans the whole curve gives them many
# chances to miss. Repeat the study, and count how often *any* point is missed:


# %%
def misses(seed):
    draw = simulate("S1", n=400, seed=seed)
    fit = fdid(covariates, draw, curve_cols="y_*", learner="linear", n_boot=1000, **keys)
    limits = [fit.confint(kind=kind) for kind in ("pointwise", "band")]
    return [((truth < part["lower"]) | (truth > part["upper"])).any() for part in limits]


pointwise, band = np.mean([misses(seed) for seed in range(100)], axis=0)
print(f"Missed somewhere: pointwise intervals {pointwise:.0%}, band {band:.0%}")

# %% [markdown]
# Use pointwise limits for a point that you chose before seeing the data, and the band for
# everything that you noticed afterwards.
#
# ## Exercises
#
# 1. Estimate the average effect in each half of the day.
# 2. The band is the estimate plus or minus a constant times the standard error. Find the constant.
#    Why is it smaller than Bonferroni's for 101 points?
#
# ### Solutions

# %%
res.average({"first half": (0, 0.5), "second half": (0.5, 1)}).round(3)

# %%
from scipy import stats

constant = ((res.confint(kind="band")["upper"] - res.params) / res.bse).iloc[0]
print(f"Band {constant:.2f}; Bonferroni {stats.t.isf(0.025 / 101, res.df):.2f}")

# %% [markdown]
# Neighbouring points err together, so 101 of them offer far fewer than 101 separate chances to
# miss. The band's random draws share that correlation, and Bonferroni's rule ignores it.
