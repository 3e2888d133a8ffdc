# %% [markdown]
# # 2. Checking parallel trends
#
# **We cannot see the counterfactual. Can earlier years tell us whether to trust it?**
#
# Some US states raised their minimum wage in 2007. We compare teen employment in their counties
# with that in counties whose states did not. The data are those of Callaway and Sant'Anna (2021).
# They are a *panel*: the same counties appear in every year.

# %%
# Figure: Mean log teen employment in the two groups. The gap between them already changes before
#   the policy of 2007.
from fdid import datasets, event_study

counties = datasets.load_mpdta().rename(columns={"first.treat": "start", "lemp": "log_jobs"})
counties = counties[counties["start"].isin([0, 2007])]  # 0 means never treated
counties["state"] = counties["countyreal"] // 1000  # a county's code begins with its state's
keys = {"cohort": "start", "id": "countyreal", "period": "year", "cluster": "state"}
study = event_study("log_jobs ~ 1", counties, **keys, base="universal")
study.plot_trends();

# %% [markdown]
# `cohort` names the column with each county's first treated year. States set the policy, and the
# counties of one state share its economy, so they are not independent evidence. `cluster` makes the
# standard errors count states, here 9 treated and 16 controls, and not counties.
#
# The lines move apart in 2004, and
# draw closer after 2005. Is that more than noise?
#
# ## An event study
#
# An *event study* makes one two-by-two table for each year. With `base="universal"`, each compares
# that year with 2006, the last one before the policy. *Event time* counts the years from the start,
# which is 0.

# %%
# Figure: Each year's estimate, relative to 2006. Every interval includes zero, and two of the
#   placebos are as large as the effect at event time 0.
study.plot()
study.aggregate("event").average().round(3)

# %% [markdown]
# The dot at −1 is 2006 itself, so it is zero. The dot at 0 is the estimated effect, a fall of about
# 2.6%. The dots before it are *placebos*: there was no policy then, so they should be zero apart
# from noise. Yet from 2005 to 2006, the treated counties fell by an estimated 3% against the
# controls. That could be noise, but it is as large as the effect.
#
# Each thick whisker is a 95% confidence interval for one year, or *pointwise*. The thin ones are
# wider so that they hold for all years at once, and form a *band*. One test covers all the earlier
# years:

# %%
print(f"p = {study.pretrend_test().pvalue:.2f}")

# %% [markdown]
# A large p-value here would not prove parallel trends, since the test may simply lack power.
#
# ## How large a failure would change the answer?
#
# Rambachan and Roth (2023) weaken the assumption. The groups may drift apart after the policy, but
# by no more than some multiple of the largest yearly drift before it. A larger multiple, or
# *bound*, gives a wider confidence interval.

# %%
# Figure: The confidence interval for the effect in 2007. It includes zero even under parallel
#   trends, and widens as we allow more drift.
honest = study.sensitivity([0.5, 1, 2], restriction="relative_magnitudes")
honest.plot()
honest.average().round(3)

# %% [markdown]
# If the drift after the policy can be as large as the earlier one, a bound of 1, the data fit
# anything from a fall of about 12% to a rise of 6%. This comparison does not settle the question.
#
# ## Exercises
#
# 1. Repeat the event study for the counties that started in 2006. Do their earlier years look
#    better?
# 2. Employers might react a year before a rise. Pass `anticipation=1` for the 2007 counties. Which
#    year is now the base, and what happens to the effect?
