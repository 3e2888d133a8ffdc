# %% [markdown]
# # 4. When the outcome is a curve
#
# **A lockdown emptied a city centre. At which hours?**
#
# Auckland went into lockdown on 18 August 2021. Cameras in its centre count pedestrians every hour,
# so one day at one camera is a *curve* of 24 values. The counts are real, from Heart of the City
# Auckland ([CC BY 4.0](https://creativecommons.org/licenses/by/4.0/), with dates corrected and
# outages removed).
#
# The lockdown reached every camera, so no street can be the control. We use the same cameras in
# 2019, around the same day of the year. Each row below is a camera's mean weekday in the four weeks
# before that day, or the four weeks from it on.

# %%
from fdid import datasets, fdid

streets = datasets.load_lockdown()
streets[["id", "lockdown", "period", "h03", "h08", "h12", "h17"]].head(4).round()

# %% [markdown]
# ## One table for each hour
#
# `curve_cols="h*"` names the columns of the curve. `fdid` makes the two-by-two comparison of lesson
# 1 at every hour. Each camera appears in both years, so we cluster the standard errors by `site`,
# which [lesson 7](07_shared_shocks.md) explains.

# %%
# Figure: Mean pedestrians by hour. The controls, from 2019, barely change, while the 2021 curve
#   collapses far below its dotted counterfactual.
keys = {"curve_cols": "h*", "group": "lockdown", "id": "id", "period": "period"}
res = fdid("~ 1", streets, **keys, cluster="site")
res.plot_curves();

# %% [markdown]
# In 2019, the controls' curve hardly changed. So the counterfactual for 2021 is close to the curve
# before the lockdown, and the effect is the distance from there down to what was counted. The
# streets were busier in 2019 than in 2021. Parallel trends allows that, and asks only that both
# years would have changed alike.

# %%
# Figure: The lockdown's effect at each hour. The fall is largest at 08:00, at lunch and at 17:00,
#   and the band excludes zero all day.
res.plot();

# %% [markdown]
# ## Intervals and bands
#
# The dashed lines are *pointwise* 95% confidence intervals. Each is right for one hour that you
# chose beforehand. But a reader who scans 24 intervals gives them 24 chances to miss.
#
# The shaded *band* holds the whole true curve with 95% confidence. It is the estimate plus or minus
# a larger number of standard errors. To find that number, `fdid` simulates many error curves and
# records the largest absolute t statistic of each. Their 95th percentile replaces the usual
# critical value, which is about 2. This is called a *sup-t band*.
#
# Use the band to say where there is an effect. The black bar above the axes marks the hours at
# which it excludes zero.
#
# A band is only as good as its standard errors. These miss shocks that move all the cameras at
# once, and [lesson 7](07_shared_shocks.md) shows that this design finds an effect at 8 of 10 dates
# when there was none. The lockdown's effect is far larger than those errors, but take the intervals
# on this page as too narrow.
#
# ## Windows and percentages
#
# A *window* is a stretch of the curve, with both ends included. `percent=True` divides its effect
# by its counterfactual level.

# %%
windows = {"morning": (7, 9), "lunch": (12, 13), "night": (22, 4)}
res.average(windows).round(1)

# %%
res.average(windows, percent=True).round(1)

# %% [markdown]
# A `p_value` of 0 has been rounded. The fall is far larger by day in people, and about the same in
# percent. Name your windows before you see the figure. For anything that you notice afterwards, use
# the band.
#
# `res.summary()` prints the main findings, and `res.tidy()` has every number in one table.
#
# ## Exercises
#
# 1. How many standard errors does the band reach on each side? Compare that with the pointwise
#    interval. Use `res.confint(kind="band")`, `res.params` and `res.bse`.
# 2. Did more people disappear from the evening rush, 16:00 to 18:00, than from the morning one? Use
#    `res.contrast(first, second)`. Why not just see whether two intervals overlap?
