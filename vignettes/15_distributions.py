# %% [markdown]
# # 15. A distribution is a curve
#
# **Claims got longer on average. Did all of them, or only the long ones?**
#
# We return to the real Kentucky claims of [lesson 1](01_two_by_two.md). For each number of weeks,
# take the share of claims that lasted at most that long. That is the *distribution function*, and
# it is a curve like any other. `distribution_curves` makes one 0/1 column for each threshold.

# %%
# Figure: The share of claims that had ended by each week. After the policy, the high earners' curve
#   lies below its dotted counterfactual, so their claims ended later.
# Figure: The effect on that share. The estimate is negative at every threshold, but the band always
#   includes zero.
from fdid import compare, datasets, distribution_curves, fdid

claims = datasets.load_injury().rename(columns={"durat": "weeks"})
claims = distribution_curves(claims, "weeks", grid=[0.25, *range(1, 41)])
keys = {"curve_cols": "weeks_le_*", "group": "highearn", "period": "afchnge", "panel": False}
res = fdid("~ 1", claims, **keys)
res.plot_curves()
res.plot();

# %% [markdown]
# An effect of −0.05 at some threshold means that 5 in 100 claims would have ended by then, and now
# last longer. The band includes zero at every threshold, so these data do not establish a change at
# any one of them.
#
# The assumption is that, without the policy, every share would have changed by the same number of
# percentage points in both groups. That is stronger than parallel trends in the mean. In return, it
# does not matter whether we count weeks or their logarithm.
#
# ## Quantile effects
#
# The effect above is the vertical distance between the observed and the counterfactual
# distribution. The horizontal distance is the effect on a *quantile*, such as the median, and is in
# weeks.

# %%
res.quantile_effects([0.25, 0.5, 0.75, 0.9])

# %% [markdown]
# The estimates are larger for long claims, but the band is too wide to prove that. A quantile
# effect compares distributions, and not people. The worker at the median need not be the same one
# with and without the policy.
#
# ## A table for a paper
#
# `compare` puts fits side by side. The second adjusts for a stay in hospital and for the type of
# injury, by the default method, which is named `balanced`. `.as_latex()` exports the table.

# %%
fits = {"Raw": res, "Adjusted": fdid("~ hosp + C(injtype)", claims, **keys)}
compare(fits).paper_table({"1 to 4 weeks": (1, 4), "5 to 12 weeks": (5, 12)}, digits=3)

# %% [markdown]
# ## Exercises
#
# 1. Minus the area under the effect curve is the effect on mean weeks, counting at most 40 for a
#    claim. Find it with `res.functional(lambda weeks: -1)`. Why is it more precise than the effect
#    on uncapped weeks?
# 2. Make distribution curves of earnings, `re`, from `datasets.load_job_training("experiment")`.
#    Did training reduce the share of men who earned nothing?
