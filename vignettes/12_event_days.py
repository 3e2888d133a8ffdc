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
ax = compare(fits).plot(bands=False)
ax.plot(range(24), [100 * (18 <= hour <= 20) for hour in range(24)], "k:")
ax.set_ylabel("Effect; the truth is dotted");

# %% [markdown]
# `panel_did` takes one row per site and day, with a column that marks the treated rows.
#
# The `"imputation"` method fits an effect for each site and each day on the untreated rows, and
# predicts the treated rows from those. That assumes parallel trends between Saturdays and all other
# days. But Saturday changes a street of bars differently from a street of offices. So the method
# finds large effects at hours when we planted nothing, although it happens to be right during the
# event.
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

# %%
res.average({"event": (18, 20), "morning": (7, 10)}).round(1)

# %% [markdown]
# A window in which the event cannot have acted, such as the morning, is a useful check. With
# timestamped readings, `Study(..., events=[dates])` runs this design and can backtest it.
#
# ## Exercises
#
# 1. Move the events to Wednesdays. Does the difference between the methods remain?
# 2. Suppose that each event also draws people on the next day. Why would that bias the estimate,
#    and what does `carryover=1` do about it? See `help(panel_did)`.
