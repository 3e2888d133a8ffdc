# %% [markdown]
# # 10. A synthetic control
#
# **Only one unit is treated, and no single control is like it. What should we compare it with?**
#
# On 5 March 2025, the count at one Auckland camera, 45 Queen Street, jumped. Apparently the way of
# measuring changed, and not the crowd. We found this event by looking at the data, so it is
# practice in estimating a change, and no test of a hypothesis. The counts are real, from Heart of
# the City Auckland ([CC BY 4.0](https://creativecommons.org/licenses/by/4.0/), cleaned).
#
# The five other cameras on Queen Street were given wider views on the same day. A control must be
# untouched by the event, so we leave them out.

# %%
# Figure: People a day at each camera, as weekly means. The thick line, 45 Queen Street, jumps in
#   March 2025.
from fdid import datasets, synthetic_did

days = datasets.load_auckland().query("'2024-01-01' <= date < '2025-04-02'")
days = days[(days["site"] == "45 Queen Street") | ~days["site"].str.contains("Queen")]
days = days.assign(changed=(days["site"] == "45 Queen Street") & (days["date"] >= "2025-03-05"))

totals = days.set_index(["date", "site"]).filter(regex=r"h\d").sum(axis=1).unstack()
weekly = totals.resample("W").mean()
ax = weekly.plot(color="0.7", linewidth=0.7, legend=False, ylabel="People a day")
weekly["45 Queen Street"].plot(ax=ax, linewidth=2.5);

# %% [markdown]
# The thick line is our camera. The controls follow different paths: some swing with the seasons,
# and some hardly move. Their plain mean need not move in parallel with it.
#
# ## Weight the controls
#
# A *synthetic control* is a weighted mean of the controls. Here it is also shifted by a constant at
# each hour, so the levels need not match. The weights are chosen so that it follows the treated
# unit before the event. We then assume that it would have gone on doing so. That needs a long
# history, and here we have 14 months.

# %%
# Figure: The camera against its synthetic control. Averaged over the day, they agree fairly well
#   until March 2025. The middle panel shows that at midday they were far apart for much of 2024.
keys = {"curve_cols": "h*", "treatment": "changed", "id": "site", "period": "date"}
res = synthetic_did("~ 1", days, **keys)
res.plot_paths();

# %% [markdown]
# The top panel shows both paths, and the bottom one their gap with its confidence interval. The
# middle one shows the gap by hour. Before the dotted line the gap should be small, and after it the
# gap is the estimated effect.
#
# Look at the middle panel. From about April to September 2024, long before the event, the camera
# counted some 400 people an hour more than its synthetic control around 13:00, and fewer in the
# early evening. The daily means in the other panels hide this, because the gaps last only a few
# hours and partly cancel. So the synthetic control misses a change in the shape of this camera's
# day, and an error of that size at those hours could be part of our estimate too.
#
# The warning says that this camera is followed less closely than a typical control is by the
# others. The controls are nearly all much quieter, so read the result with care.

# %%
# Figure: The estimated change by hour. It is largest from late morning to early evening, and the
#   band is wide there.
res.plot()
res.average(percent=True).round(1)

# %% [markdown]
# The raw count rose by about 70% from one month to the next. Our estimate is smaller, because
# February was unusually quiet at this camera, and the synthetic control does not expect that to
# last. Which controls count most? The default method allows negative weights, so that it can cancel
# a swing that only the controls have.

# %%
res.unit_weights.sort_values(key=abs, ascending=False).head(5).round(2).to_frame()

# %% [markdown]
# ## Exercises
#
# 1. Treat each control in turn as if it had changed, with `res.placebo(dates=None)`, which tries
#    placebo sites but no placebo dates. How many of them move as far as the real camera?
# 2. `method="did"` gives all controls equal weight. Compare its `pre_fit`, the error before the
#    event, with the default's.
