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
from fdid import Study, compare, datasets, panel_did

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
# ## Events within a day
#
# Many events last a few hours, and start at a different hour each time. A curve by time of day
# would then mix one event's response with another's rebound. So we count the hours from each
# event's start instead.
#
# In these simulated data, 40 of 120 homes face 16 price events of three hours. A table gives their
# times.

# %%
readings, events = datasets.load_simulated_tariff()
events.head(4)

# %% [markdown]
# Pass that table to [`Study`](11_backtests.md), with a `window` of hours around each start. Each
# event is compared with the same hours of similar days. High and low prices should work in opposite
# directions, so we split the effect by the table's column `price`.

# %%
# Figure: The response to a high price, by the hours since it began. Use falls during the event,
#   which is shaded, and rebounds after it. The dotted line is the true effect.
study = Study(readings, "kwh", treated="volunteer", events=events, window=(-3, 8))
high = study.fit().by("price")["high"]
truth = [0, 0, 0, -0.15, -0.15, -0.15, 0.08, 0.05, 0.02, 0, 0, 0]
high.plot().plot(range(-3, 9), truth, "k:")
high.total({"before": (-3, -1), "during": (0, 2), "after": (3, 5)}).round(2)

# %% [markdown]
# `total` sums the effect over each window, which gives kWh per home and event. Hour 0 is the
# event's first hour, so a three-hour event covers hours 0 to 2. All three intervals hold the true
# totals of 0, −0.45 and 0.15, though the last only just does.
#
# Make the window long enough to hold the rebound, since the hours outside it count as untreated.
# The [manual](../docs/event_days.md#events-within-a-day) covers events that lie close together, and
# time zones.
#
# ## Exercises
#
# 1. Move the events to Wednesdays. Does the difference between the methods remain?
# 2. Suppose that each event also draws people on the next day. Why would that bias the estimate,
#    and what does `carryover=1` do about it? See `help(panel_did)`.
