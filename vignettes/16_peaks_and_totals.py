# %% [markdown]
# # 16. Peaks, totals and "no effect"
#
# **A band says where the curve changed. How do we answer the questions that come next?**
#
# A supplier raises its price from 17:00 to 19:59 on eight evenings. It wants to know how much
# energy that saved, whether the peak fell, and whether the rest of the day was left alone.
#
# The data are simulated, so we know the truth. Forty volunteers use 0.15 kWh less in each of the
# three hours, and then 0.08, 0.05 and 0.02 kWh more. Eighty other homes are the controls. We keep
# the weeks of these eight events, and fit the design of [lesson 12](12_event_days.md). No shock in
# these data lasts longer than a day, so we save time by leaving out the placebo-based variance.

# %%
# Figure: The volunteers' mean use on the event days, and what it would have been at the usual
#   price. The high price cuts off the top of the evening peak, and use rebounds at 20:00.
from fdid import Study, datasets

readings, events = datasets.load_simulated_tariff()
evenings = events.query("price == 'high' and start.dt.hour == 17")["start"]
weeks = readings["time"].dt.isocalendar()["week"]
readings = readings[weeks.isin(evenings.dt.isocalendar()["week"])]

study = Study(readings, "kwh", treated="volunteer", events=evenings.dt.date)
res = study.fit(calibrate=False)
res.plot_curves();

# %% [markdown]
# These curves are `res.observed` and `res.counterfactual`, and the effect is the gap between them.
#
# ## How much was saved?
#
# Each point is the energy of one hour, so the effect's sum over a window is in kWh per home and
# event.

# %%
res.total({"high price": (17, 19), "rebound": (20, 22), "net": (17, 22)}).round(3)

# %% [markdown]
# The true totals are −0.45, 0.15 and −0.30. Counting only the hours of the high price would
# overstate the saving, because some use was merely put off.
#
# The intervals for the rebound and the net saving both just miss the truth. A 95% interval does so
# in one sample of twenty, and these two share the rebound's error.
#
# ## Did the peak fall, or move?
#
# A network is sized for its highest load. The change in that maximum is not the effect at any one
# hour, since the maximum may move to another hour.

# %%
res.peak().round(3)

# %% [markdown]
# The peak fell by about 0.12 kWh an hour. That is less than the 0.15 by which use fell at 18:00,
# because the rebound made a new peak at 20:00.
#
# Yet the interval for the position includes zero. In the figure, 18:00 is nearly as high as 20:00,
# and the data cannot tell which is higher. Such ties are usual once a peak has been cut, so both
# intervals allow for every hour that could be the highest.
#
# ## Any other number that describes a curve
#
# `feature` applies your function to both curves, and gives the difference with a standard error
# from the delta method. Here it is the percentage of the day's energy that is used in the three
# high-price hours.


# %%
def evening_share(kwh):
    return 100 * kwh.loc[17:19].sum() / kwh.sum()


res.feature(evening_share).round(2)

# %% [markdown]
# That share fell by 2.4 percentage points. The function must be smooth, as this ratio is. A maximum
# is not smooth near a tie, which is why it has a method of its own.
#
# ## Was the rest of the day unaffected?
#
# Before 17:00, the band includes zero at every hour. That alone does not show that the effect is
# small: a very noisy study would say the same of a large effect.
#
# An *equivalence test* reverses the burden of proof. Choose a *margin*, the smallest effect that
# would matter. The null hypothesis is that the effect reaches it at some hour, so a small p-value
# is evidence that it does so at none.

# %%
for margin in (0.1, 0.05):
    bound, pvalue = res.equivalence(margin, window=(0, 16))
    print(f"margin {margin}: p = {pvalue:.3f}; bound {bound:.3f}")

# %% [markdown]
# We can rule out a change of 0.1 kWh in any of those hours, but not one of 0.05. The *bound* is the
# smallest margin that is ruled out with 95% confidence. The true effect is exactly zero here, and
# still the data can show no more than that.
#
# ## Logarithms
#
# Weather tends to multiply pollution, so trends may be parallel in its logarithm and not in its
# level. We turn to the simulated city of [lesson 8](08_london.md), and the first four weeks of its
# low-emission zone.

# %%
london = datasets.load_simulated_london()
design = {"treated": "treated", "sites": london.sites, "days": 28, "history": 140}
logs = Study(london.readings, "no2", start=london.start, transform="log", **design).fit()
logs.average({"morning": (7, 10)}, percent=True).round(1)

# %% [markdown]
# The fit is on the log scale, and `percent=True` turns an effect $b$ into $100(e^b - 1)$. So the
# *geometric* mean of morning NO2 fell by 7.6%.
#
# You do not need logarithms to get a percentage: `percent=True` also works in levels. Choose the
# scale on which you believe that trends are parallel, and choose it before you see the effect.
#
# ## Does one site drive the answer?
#
# Now take a date with no policy, and let one treated monitor develop a fault on that day. From then
# on it reads 15 µg/m³ too low.

# %%
faulty = london.readings.copy()
faulty.loc[(faulty["site"] == "T3") & (faulty["time"] >= "2019-02-04"), "no2"] -= 15
study = Study(faulty, "no2", start="2019-02-04", **design)
study.fit().average().round(2)

# %% [markdown]
# The study reports a clear fall. Its interval is for the mean change at these five sites, and their
# readings really did fall. To see where the fall comes from, fit again without each site in turn.

# %%
# Figure: The average effect without each site. The shading is the interval with all sites. Only
#   leaving out T3 brings the estimate near zero.
study.plot_leave_one_out();

# %% [markdown]
# `study.leave_one_out()` gives the same as a table. It tells you which site to look into, but not
# whether that site is faulty or truly had a larger effect. Drop a site only for a reason that you
# can state, and report the estimate both ways.
#
# ## Exercises
#
# 1. A *load factor* is a curve's mean divided by its maximum. Ask `res.feature` for the effect on
#    it. Why does it warn?
# 2. Keep only eight of the volunteers. Before 17:00, does the band still include zero? What happens
#    to the equivalence bound?
