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
# # Staggered adoption
#
# **States raised their minimum wages in different years. What happened to teen employment, and how
# sure can we be?**
#
# These are the real county data of Callaway and Sant'Anna (2021). We begin with the scalar
# outcome, then turn it into a curve.

# %%
import numpy as np

from fdid import datasets, distribution_curves, event_study

counties = datasets.load_mpdta().rename(columns={"first.treat": "cohort"})
means = counties.pivot_table("lemp", "year", "cohort").rename(columns={0: "never"})
(means - means.iloc[0]).plot(
    style=["k-", "o--", "s-.", "^:"], xticks=means.index, ylabel="Log teen employment, from 2003"
);

# %% [markdown]
# A *cohort* is the counties first treated in one year. `event_study` compares each cohort, in each
# year, with the never treated. It never uses counties that are already treated as controls.

# %%
keys = {"cohort": "cohort", "id": "countyreal", "period": "year"}
scalar = event_study("lemp ~ lpop", counties, **keys)
scalar.plot()
scalar.summary()

# %% [markdown]
# Employment falls after the rise, and by more as time passes. Only the 2004 cohort is seen two and
# three years on, so those points rest on its 20 counties.
#
# ## Where in the distribution?
#
# Take teen employment relative to population, and ask for the share of counties at or below each
# level. A positive effect means that counties moved down past that level.

# %%
counties["rate"] = counties["lemp"] - counties["lpop"]
shares = distribution_curves(counties, "rate", grid=np.arange(18, 31) / 10)
curves = event_study("~ lpop", shares, curve_cols="rate_le_*", **keys)
curves.plot().set_xlabel("Log teen employment per unit of population");

# %%
curves.plot(kind="curves")
curves.pretrend_test()

# %% [markdown]
# The band is joint over all event times and all levels, so any part that stood out could be
# reported. None does. The estimates lean the way that the mean suggests, but 500 counties say much
# less about each part of a distribution than about its mean.
#
# ## Pre-trends and sensitivity
#
# A pre-trend test that does not reject is weak comfort, as it may simply lack power. Ask instead
# how large a failure of parallel trends the finding could bear.

# %%
robust = scalar.sensitivity([0, 0.25, 0.5, 1])
robust.plot()
robust

# %% [markdown]
# The breakdown value is well below 1. A bias smaller than the pre-trends that these data leave
# possible would be enough to explain the average effect.
#
# ## Exercises
#
# 1. Add the counties that are not yet treated to the controls. Does the average effect change?
# 2. Employers may react a year before a rise. Allow for that. Which cohort is lost, and why?
#
# ### Solutions

# %%
not_yet = event_study("lemp ~ lpop", counties, control="not_yet", **keys)
not_yet.aggregate("simple").average().round(3)

# %%
early = event_study("lemp ~ lpop", counties, anticipation=1, **keys)
early.aggregate("cohort").average().round(3)

# %% [markdown]
# The first changes little, since most controls are never treated anyway. In the second, the 2004
# cohort would need 2002 as its base year, and the data begin in 2003.
