# %% [markdown]
# # 7. Shocks that units share
#
# **There was no policy, yet the band finds an effect. Why?**
#
# We repeat the design of [lesson 4](04_curves.md) where the true effect is zero. The "treated" year
# is 2024, the control is 2019, and a pretended policy starts on a Wednesday of our choosing. That
# day is a *placebo date*, and the fit is an *in-time placebo test*, or placebo for short. The
# counts are real, from Heart of the City Auckland ([CC BY
# 4.0](https://creativecommons.org/licenses/by/4.0/), cleaned).

# %%
# Figure: The estimate at a placebo date in April, when the true effect is zero. The bar above the
#   axes shows that the band still excludes zero in the morning.
import pandas as pd

from fdid import datasets, fdid

days = datasets.load_auckland()
days = days[days["date"].dt.day_of_week < 5]
days = days[days["site"].isin(datasets.load_lockdown()["site"])]


def placebo(week):
    """Four weeks before and after the Wednesday of this week of the year."""
    parts = []
    for year in (2019, 2024):
        since = (days["date"] - pd.Timestamp.fromisocalendar(year, week, 3)).dt.days
        part = days.assign(treated=year == 2024, post=since >= 0)[since.between(-28, 27)]
        parts.append(part.assign(id=part["site"] + str(year)).drop(columns="date"))
    means = pd.concat(parts).groupby(["id", "site", "treated", "post"], as_index=False).mean()
    keys = {"group": "treated", "id": "id", "period": "post", "cluster": "site"}
    return fdid("~ 1", means, curve_cols="h*", **keys)


placebo(14).plot();

# %% [markdown]
# The band excludes zero in the morning rush. Finding an effect where there is none is a *type I
# error*. A 95% band should have a *type I error rate* of 5%, or one date in twenty, so try more
# dates.

# %%
fits = {week: placebo(week) for week in range(8, 48, 4)}
print(f"A type I error at {sum(res.test().pvalue < 0.05 for res in fits.values())} of 10 dates")

# %% [markdown]
# ## What the standard error can see
#
# A *cluster* is a set of observations whose errors may be correlated. Clustered standard errors
# assume that different clusters are independent, and measure the noise by how much the clusters
# disagree.
#
# Here the clusters are cameras. But rain, Easter and school holidays move all the cameras in the
# same direction, and they fall on different days in each year. On such a shock the cameras agree,
# so it leaves no trace in the standard error. With $N$ cameras and $W$ independent weeks, the
# variance of a group's mean is
#
# $$
# \frac{\sigma^2_\text{camera}}{N} + \frac{\sigma^2_\text{week}}{W}.
# $$
#
# Clustering by camera sees only the first term. More cameras shrink that term, and so make type I
# errors more frequent. Nor can we cluster by year, because each group is a single year.
#
# ## What to do
#
# Placebos measure the whole error, shared shocks included. Set the real estimate beside them:

# %%
# Figure: The lockdown's estimate beside the ten placebos, in grey. By day it lies well beyond all
#   of them.
keys = {"curve_cols": "h*", "group": "lockdown", "id": "id", "period": "period"}
lockdown = fdid("~ 1", datasets.load_lockdown(), **keys, cluster="site")
ax = lockdown.params.plot(linewidth=3, label="lockdown", legend=True)
for res in fits.values():
    res.params.plot(ax=ax, color="0.6", linewidth=1, label="_")
ax.set(xlabel="Hour of day", ylabel="Effect, people per hour; placebos in grey");

# %% [markdown]
# By day, the lockdown's effect is far beyond any placebo, so the finding stands. A fall of a tenth
# would not have stood out.
#
# Where you can, use controls that are seen on the *same* dates, so that a shock to all sites
# cancels. With daily data, also cluster by both site and week, as [lesson 8](08_london.md) does. In
# [lesson 11](11_backtests.md), `Study` compares the same dates and uses placebos to correct the
# band.
#
# ## Exercises
#
# 1. Compare the spread of the ten placebos' daily averages with their mean standard error. By what
#    factor is the standard error too small?
# 2. Cluster by `id`, a camera in one year, in place of `site`. Does that cure the type I errors?
