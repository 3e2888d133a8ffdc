# %% [markdown]
# # 8. The paper's London study
#
# **Did a charge on polluting vehicles lower NO₂, and at which hours?**
#
# Central London's Ultra Low Emission Zone began on 8 April 2019. [Nie, Ling and
# Ran](https://arxiv.org/abs/2605.26964) compare hourly nitrogen dioxide (NO₂) at five treated
# traffic monitors with five controls. We follow their analysis from start to finish.
#
# **The readings here are simulated.** The real ones do not come with this package, so we use an
# invented city with ten sites and the same dates. Its policy lowers NO₂ by 4 µg/m³ on average, and
# most in the rush hours. Our numbers say nothing about London, and will not match the paper's. The
# last section shows how to switch to real downloads.
#
# ## From readings to curves
#
# A unit is one site on one of the 84 days from 8 April to 30 June. Its later curve is that day's 24
# readings. Its earlier curve is from the same site 84 days before, which is the same weekday.
# `match_days` makes these pairs.

# %%
import warnings

import pandas as pd

from fdid import FDIDWarning, compare, datasets, fdid, match_days, sweep

city = datasets.load_simulated_london()
readings = city.readings
design = {"start": "2019-04-08", "days": 84, "lag": 84, "treated": "treated", "sites": city.sites}
design |= {"covariates": city.weather, "wind": ("wind_speed", "wind_dir")}
pairs = match_days(readings, "no2", **design)
pairs[["pair", "period", "date", "treated", "h00", "h08", "h17"]].head(2).astype({"date": str})

# %% [markdown]
# The paper adjusts for the earlier day's NO₂, the kind of site, the calendar and the change in the
# weather. `delta(temp)` is the later day's temperature less the earlier day's, and `wind_u` and
# `wind_v` are the wind's eastward and northward parts. The paper also uses humidity, which our city
# lacks.
#
# ## The estimate and its band
#
# We fit the estimator of [lesson 5](05_by_hand.md) with forests. `cluster="site"` keeps all the
# days of a site in one fold, and gives them one multiplier in the bootstrap.

# %%
# Figure: The published estimator in the simulated city, with its band clustered by site. The dotted
#   line is the true effect, which is largest in the two rush hours.
formula = """~ pre_mean + pre_morning + pre_midday + pre_evening + site_type + C(month) + weekday
    + weekend + delta(temp) + delta(rain) + delta(wind_speed) + delta(wind_u) + delta(wind_v)"""
keys = {"curve_cols": "h*", "group": "treated", "id": "pair", "period": "period"}
as_published = {"learner": "forest", "cluster": "site"}
fits = {"cfdr": fdid(formula, pairs, **keys, method="cfdr", **as_published)}
fits["cfdr"].plot().plot(city.effect, "k:");

# %% [markdown]
# The warning makes two points. Clustering by site misses the shocks that sites share, as in [lesson
# 7](07_shared_shocks.md). And ten clusters are too few for a band that relies on large samples. We
# come back to both below. Until then we hide the warnings, since each fit repeats them. They stay
# in each result's `notes`, and [the manual](../docs/warnings.md) explains them.
#
# ## Three methods, and the parts of the day
#
# The paper sets its estimator beside outcome regression, `"or"`, and inverse probability weighting,
# `"ipw"`. It does not give the hours of its morning, midday and evening, so those below are ours.

# %%
# Figure: The doubly robust and regression estimates lie near the dotted truth. Weighting alone is
#   too high at every hour.
with warnings.catch_warnings():
    warnings.simplefilter("ignore", FDIDWarning)
    fits |= {m: fdid(formula, pairs, **keys, method=m, **as_published) for m in ("or", "ipw")}
methods = compare(fits)
methods.plot(bands=False).plot(city.effect, "k:")

windows = {"morning": (7, 10), "midday": (11, 15), "evening": (16, 19)}
columns = ["estimate", "lower", "upper", "minimum", "maximum", *windows]
methods.table(windows)[columns].round(1)

# %% [markdown]
# `estimate` is the average over the day, with its confidence interval. The truth is −4. Do not be
# impressed by the short interval of `"or"`: it treats the fitted forests as if they were exact.
#
# Weighting has the wrong sign here, and a very wide interval. Much of the reason is that NO₂ falls
# at every site from winter to spring. The controls' weights should add up to the number of treated
# units, but nothing makes them, and any excess is multiplied by that large common fall. The doubly
# robust estimator weights only residuals, from which the fall has been removed. Over 30 such
# cities, with seeds 0 to 29, the mean estimates were −4.3 for `"cfdr"`, −4.1 for `"or"` and −0.9
# for `"ipw"`.
#
# These are the paper's values for the **real** London, in µg/m³ (its Table 5):
#
# | Method | Average | Minimum | Maximum | Morning | Midday | Evening |
# |---|--:|--:|--:|--:|--:|--:|
# | cfdr | −6.5 | −13.0 | 0.5 | −6.1 | −10.3 | −8.2 |
# | or | −5.3 | −9.0 | −1.9 | −4.1 | −3.7 | −6.9 |
# | ipw | −9.1 | −13.5 | −2.0 | −8.6 | −9.8 | −11.9 |
#
# ## Placebos
#
# With real data there is no dotted line, and a larger estimate is not a better one. So the paper
# repeats the design at placebo dates, where the true effect is zero. We use the one that it names,
# the same weeks of 2018.

# %%
with warnings.catch_warnings():
    warnings.simplefilter("ignore", FDIDWarning)
    earlier = match_days(readings, "no2", **design | {"start": "2018-04-08"})
    placebos = {m: fdid(formula, earlier, **keys, method=m, **as_published).params for m in fits}

errors = pd.DataFrame(placebos).rename_axis(columns="method")  # a row for each hour
rmse = (errors**2).mean() ** 0.5
signal = methods.table(windows)[list(windows)].abs().mean(axis=1)
measures = {"abs_mean": errors.mean().abs(), "mean_abs": errors.abs().mean(), "rmse": rmse}
measures |= {"max_abs": errors.abs().max()}
measures |= {"signal_over_rmse": signal / rmse, "signal_minus_rmse": signal - rmse}
pd.DataFrame(measures).rename_axis("method").round(1)

# %% [markdown]
# The first four columns measure the placebo curve, so smaller is better. They are the absolute
# value of its mean, its mean absolute value, its root mean square (RMSE) and its largest absolute
# value. The last two compare that RMSE with the *signal*, the size of the real estimate over the
# three parts of the day. There, larger is better. Weighting fails the test, and one date is too few
# to rank the other two.
#
# The function `placebo` does all this in one call for one method, at one date or many. Its
# `.diagnostics()` has these six columns, and exercise 2 uses it.
#
# The paper's values for the real London are these (its Table 6). They come from several placebo
# dates, which it does not list in full.
#
# | Method | abs_mean | mean_abs | rmse | max_abs | signal_over_rmse | signal_minus_rmse |
# |---|--:|--:|--:|--:|--:|--:|
# | cfdr | 5.1 | 5.7 | 6.9 | 13.5 | 1.2 | 1.3 |
# | or | 6.9 | 7.0 | 8.0 | 14.1 | 0.6 | −3.2 |
# | ipw | 11.5 | 11.5 | 12.4 | 18.3 | 0.8 | −2.3 |
#
# The doubly robust estimator does best of the three. But with no policy its daily average is still
# 5.1 in size, against 6.5 with the policy. Parallel trends holds in our city because we built it
# so. In the real one, the design's errors are almost as large as the effect, and the authors offer
# the study as an illustration and not as a verdict on the policy.
#
# ## Other windows
#
# Does the result depend on which weeks we use? `sweep` refits the design with some arguments
# changed.

# %%
# Figure: All three windows show the two rush hours. The first six weeks give a smaller effect than
#   the last six, although the true effect, dotted, is the same in every week.
halves = {"first 6 weeks": {"days": 42}, "last 6 weeks": {"start": "2019-05-20", "days": 42}}
with warnings.catch_warnings():
    warnings.simplefilter("ignore", FDIDWarning)
    parts = sweep(formula, readings, "no2", over=halves, method="cfdr", **design, **as_published)
spans = compare({"all 12 weeks": fits["cfdr"], **parts.results})
spans.plot(bands=False).plot(city.effect, "k:")
spans.table(windows)[columns].round(1)

# %% [markdown]
# The halves differ by about 1.4, and here we know that this is only noise. A gap of that size does
# not show that an effect grew.
#
# The paper's averages are −5.0 for all twelve weeks, −3.0 for the first six and −4.5 for the last
# six (its Table 7). Its Table 5 gave −6.5 for the same twelve weeks, and it does not explain the
# difference. So even with the real readings, neither number is an exact target.
#
# ## A band that answers the warnings
#
# For a study of your own, use the default method, which corrects for having few clusters, and
# cluster by both site and week.

# %%
# Figure: The default method, clustered by site and week. Its band is wider at night than the
#   published one. It holds the dotted truth at every hour, and excludes zero through the working
#   day.
res = fdid(formula, pairs, **keys, cluster=["site", "week"])
res.plot().plot(city.effect, "k:")
print("Added terms:", *res.terms, sep="\n  ")
res.average({"all day": (0, 23), **windows}).round(1)

# %% [markdown]
# The default added the terms listed above, and reaches the same conclusion. Our city is kind to
# both bands, because its weather moves all sites alike. In the 30 cities, both held the whole truth
# every time, and the default's was about a sixth wider on average. Real sites are less alike, as
# the paper's placebos suggest.
#
# ## With the real readings
#
# Download hourly NO₂ for the ten sites below from the [London Air Quality
# Network](https://www.londonair.org.uk/london/asp/datadownload.asp), as CSV files, into a folder
# named `laqn`. The main fit needs 14 January to 30 June 2019, and the placebo needs the same months
# of 2018. Then replace `readings`, `design`, `pairs` and `formula`:
#
# ```python
# readings = datasets.read_laqn("laqn")
# design = {"start": "2019-04-08", "days": 84, "lag": 84, "tz": "Europe/London"}
# design["treated"] = ["CT6", "MY1", "WM6", "WMA", "WMB"]
# design["controls"] = ["CR5", "HV1", "HV3", "KT4", "RI1"]
# pairs = match_days(readings, "no2", **design)
# formula = "~ pre_mean + pre_morning + pre_midday + pre_evening + C(month) + weekday + weekend"
# ```
#
# The files are in GMT all year, and `tz` turns that into the local hours that traffic follows. They
# hold neither the kind of site nor the weather. To adjust for those, give `design` your own
# `sites`, `covariates` and `wind`, as at the top of this lesson, and keep the longer formula. If
# the weather's times carry no time zone, name it too, as in `recorded_tz="UTC"`. Leave out the
# dotted lines, since the truth is now unknown.
#
# ## Exercises
#
# 1. Add up the controls' weights $\pi / (1 - \pi)$ in the `"ipw"` fit, and divide by the number of
#    treated units. Then scale the weights so that this ratio is 1. What is the average effect now?
# 2. One placebo date says little. Run `placebo` with the default method and without `dates`, so
#    that it tries many. At how many does the band exclude zero? Is any placebo's average as large
#    as the real one?
