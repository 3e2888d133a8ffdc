# %% [markdown]
# # 11. Choosing a design before you look
#
# **Several designs are reasonable, and they give different answers. Which should we report?**
#
# If we choose after seeing the answers, we will tend to choose the one that we like. An *in-time
# placebo test* lets the untreated past choose. It runs each design at placebo dates, where the true
# effect is zero. The method that does this is named `backtest`.
#
# To practise, we plant an effect in real counts from Heart of the City Auckland ([CC BY
# 4.0](https://creativecommons.org/licenses/by/4.0/), cleaned). From 2 October 2024, five cameras
# lose 30% of their pedestrians between 11:00 and 14:59.

# %%
from fdid import Study, datasets

days = datasets.load_auckland().query("'2024-01-01' <= date < '2025-01-01'")
zone = ["19 Shortland Street", "2 High Street", "1 Courthouse Lane", "150 K Road", "183 K Road"]
days.loc[days["site"].isin(zone) & (days["date"] >= "2024-10-02"), "h11":"h14"] *= 0.7

study = Study(days, "h*", time="date", treated=zone, start="2024-10-02", days=28)
study.backtest()

# %% [markdown]
# `Study` holds the readings, the treated sites and the dates. `days=28` ends the study after four
# weeks. Without it, the study runs to the last reading, through whatever else happened. There are
# three designs:
#
# - **synthetic** is the last lesson's weighted mean of the controls;
# - **matched** pairs each day with the same weekday some weeks earlier, and clusters by site and
#   week;
# - **panel** compares each treated day with similar untreated days.
#
# The *error* is the typical size of the effect that a design finds where there is none. *Type I
# errors* counts the dates at which its band excluded zero; that should be about 1 in 20. The
# *minimum detectable effect* is the smallest fall that the band finds four times in five. If it is
# larger than any effect you expect, the study cannot answer your question.
#
# Prefer a design with few type I errors and a small error. The counts are rough, so 2 or 3 of 23
# can be bad luck. If every design has many, report that, and trust only an effect that is larger
# than the placebos. Only then look at the effect. `fit()` uses the synthetic design unless you name
# another.

# %%
# Figure: The synthetic design finds the planted fall from 11:00 to 14:00. The band also excludes
#   zero at a few early hours, where we planted nothing.
res = study.fit(design="synthetic")
res.plot()
res.average({"planted": (11, 14), "morning": (6, 10)}, percent=True).round(1)

# %% [markdown]
# The interval holds the −30% that we planted. The band also shows a small rise in the early
# morning, which we did not plant. As a test of our policy, that is a type I error. Real streets
# change for reasons of their own, and no design can tell those from a policy.
#
# `fit` sets the band's width mostly by the design's errors at placebo dates, which include the
# shared shocks of [lesson 7](07_shared_shocks.md). The summary calls this placebo-based variance
# *calibration*. It needs a history about four times as long as the later period, and
# `res.summary()` says whether there was enough.
#
# ## With your own readings
#
# `Study` also takes one row per timestamped reading, as a frame or as the path of a CSV or Parquet
# file. These readings are simulated.

# %%
london = datasets.load_simulated_london()
london.readings.head(2)

# %%
# Figure: The share of each day that each site recorded. White lines are missing days, and here they
#   are few and scattered.
treated = ["T1", "T2", "T3", "T4", "T5"]
columns = {"site": "site", "time": "time"}
own = Study(london.readings, "no2", **columns, treated=treated, start="2019-04-08", days=84)
own.plot_availability();

# %% [markdown]
# Look at this figure first, since long gaps decide which sites can serve. Then:
#
# | To | Use |
# |---|---|
# | Name the controls, if not all other sites | `controls=[...]` |
# | Match each day with a year before | `lag=364` |
# | Turn UTC into local hours | `recorded_tz="UTC", tz="Europe/London"` |
# | Read a file that pandas stumbles on | `datasets.read_table(path)` |
# | See the effect by month | `own.fit().over_time("month").plot(kind="average")` |
# | Set it beside the placebos | `own.placebo()` |
# | Send everything to a colleague | `own.report("zone.html")` |
#
# ## Exercises
#
# 1. Plant a cut of 5% in place of 30%. Does the band find it? Could you have known beforehand?
# 2. Pass `history=56` to `Study`, so that it uses only eight earlier weeks. What do `res.notes`
#    say?
