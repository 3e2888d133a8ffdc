# %% [markdown]
# # Solutions to lesson 16

# %%
from fdid import Study, datasets

readings, events = datasets.load_simulated_tariff()
evenings = events.query("price == 'high' and start.dt.hour == 17")["start"]
weeks = readings["time"].dt.isocalendar()["week"]
readings = readings[weeks.isin(evenings.dt.isocalendar()["week"])]
design = {"treated": "volunteer", "events": evenings.dt.date}
res = Study(readings, "kwh", **design).fit(calibrate=False)

# %% [markdown]
# 1. The load factor rose by about 0.07. But 18:00 and 20:00 are nearly tied for the observed
#    maximum. The delta method takes the higher one for certain, so its interval may be wrong.

# %%
table = res.feature(lambda kwh: kwh.mean() / kwh.max())
print(table)
assert 0.06 < table["estimate"].item() < 0.08

# %% [markdown]
# 2. The band still includes zero at all those hours, so both studies "find no effect". But the
#    smaller study's bound is 0.10 kWh, against 0.06: it rules out less.

# %%
fewer = readings[(readings["site"] < 8) | (readings["volunteer"] == 0)]
small = Study(fewer, "kwh", **design).fit(calibrate=False)
band = small.confint(kind="band").loc[0:16]
bounds = [fit.equivalence(window=(0, 16)).bound for fit in (res, small)]
print(bounds)
assert ((band["lower"] < 0) & (band["upper"] > 0)).all()
assert bounds[1] > 1.5 * bounds[0]
