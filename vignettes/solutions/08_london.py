# %% [markdown]
# # Solutions to lesson 8

# %%
from fdid import datasets, fdid, match_days, placebo

city = datasets.load_simulated_london()
design = {"start": "2019-04-08", "days": 84, "lag": 84, "treated": "treated", "sites": city.sites}
design |= {"covariates": city.weather, "wind": ("wind_speed", "wind_dir")}
formula = """~ pre_mean + pre_morning + pre_midday + pre_evening + site_type + C(month) + weekday
    + weekend + delta(temp) + delta(rain) + delta(wind_speed) + delta(wind_u) + delta(wind_v)"""

# %% [markdown]
# 1. The weights add up to about 1.4 times the number of treated units. The controls fell by about
#    7, so the excess alone adds about 3 to the estimate. Scaling the weights gives about −2. The
#    sign is now right, though the estimate is still further from −4 than the doubly robust one.

# %%
pairs = match_days(city.readings, "no2", **design)
keys = {"curve_cols": "h*", "group": "treated", "id": "pair", "period": "period"}
ipw = fdid(formula, pairs, **keys, method="ipw", learner="forest", cluster="site")
treated = pairs.groupby("pair")["treated"].first()[ipw.changes.index] == 1
pi = ipw.propensity[~treated].clip(0.01, 0.99)
weights, change = pi / (1 - pi), ipw.changes.mean(axis=1)
ratio = weights.sum() / treated.sum()
scaled = change[treated].mean() - weights @ change[~treated] / weights.sum()
print(ratio, change[~treated].mean(), ipw.params.mean(), scaled)
assert ratio > 1.2 and -3 < scaled < -1

# %% [markdown]
# 2. The band excludes zero at none of the 11 dates, and no placebo's average is as large as the
#    real one. The dates' windows overlap, so these are not 11 independent tests.

# %%
checks = placebo(formula, city.readings, "no2", **design).diagnostics().loc["dates"]
print(checks)
assert checks[["n_placebos", "n_rejected", "n_as_large"]].tolist() == [11, 0, 0]
