# %% [markdown]
# # 12. Treatment on some days only
#
# **Events are held on unusual days. Which other days show what would have happened?**
#
# Peak prices are called on cold days, and pollution alerts on still ones. Such days may move the
# treated sites more than the controls, even without an event.
#
# We build such a case from real counts, from Heart of the City Auckland ([CC BY
# 4.0](https://creativecommons.org/licenses/by/4.0/), cleaned). The two cameras on K Road, a street
# of bars and clubs, are the treated sites. On every second Saturday of 2024 we plant an event that
# adds 100 people an hour from 18:00 to 20:59.

# %%
# Figure: Two estimates of the planted event. Comparing with all other days gives large effects at
#   hours when nothing was planted. Comparing with similar days stays much nearer the dotted truth.
from fdid import compare, datasets, panel_did

days = datasets.load_auckland().query("'2024-01-08' <= date < '2024-12-16'")
week, weekday = days["date"].dt.isocalendar()["week"], days["date"].dt.day_name()
days["event"] = days["site"].str.contains("K Road") & (weekday == "Saturday") & (week % 2 == 0)
days["event"] = days["event"].astype(bool)
days.loc[days["event"], "h18":"h20"] += 100

keys = {"curve_cols": "h*", "treatment": "event", "id": "site", "period": "date"}
fits = {
    "all other days": panel_did("~ 1", days, **keys, method="imputation"),
    "similar days": panel_did("~ 1", days, **keys),
}
ax = compare(fits).plot(bands=False)  # the default's band follows below
ax.plot(range(24), [100 * (18 <= hour <= 20) for hour in range(24)], "k:")
ax.set_ylabel("Effect; the truth is dotted");

# %% [markdown]
# `panel_did` takes one row per site and day, with a column that marks the treated rows.
#
# The `"imputation"` method fits an effect for each site and each day on the untreated rows, and
# predicts the treated rows from those. That assumes parallel trends between Saturdays and all other
# days. But Saturday changes a street of bars differently from a street of offices. So the method
# estimates large effects at hours when we planted nothing, although it happens to be right during
# the event.
#
# The warning is about having only two treated sites, which say little about how much such sites
# vary.
#
# ## Weight the days
#
# The default method asks which untreated days best predict the event days among the *controls*. It
# then uses those days as the baseline for every site. Nobody told it about weekdays:

# %%
res = fits["similar days"]
res.time_weights.groupby(lambda day: day.day_name()).sum().round(2).rename_axis("day").to_frame()

# %% [markdown]
# Saturdays get most of the weight.
#
# ## How sure can we be?
#
# The estimate is close to the truth, but in a real study we would not know that. We would have only
# the band.

# %%
# Figure: The default's estimate with its band. The band includes zero at every hour, even during
#   the event.
res.plot()
res.confint(kind="band").loc[18:20].round()

# %% [markdown]
# The band runs to several hundred people on either side, and excludes zero nowhere. Two treated
# sites say very little about the variance at each hour, and the band must allow for that at all 24
# hours at once. Had we searched the curve for an effect, we could not claim to have found one.
#
# But an event's hours are known beforehand. So we may ask one question, about the mean over those
# hours, and use an ordinary confidence interval.

# %%
res.average({"event": (18, 20), "morning": (7, 10)}).round(1)

# %% [markdown]
# That interval excludes zero and holds the planted 100. It is valid only because we chose the
# window before looking.
#
# A window in which the event cannot have acted, such as the morning, is a useful check. With
# timestamped readings, `Study(..., events=[dates])` runs this design and can test it at placebo
# dates.
#
# ## Exercises
#
# 1. Move the events to Wednesdays. Does the difference between the methods remain?
# 2. Suppose that each event also draws people on the next day. Why would that bias the estimate,
#    and what does `carryover=1` do about it? See `help(panel_did)`.
