# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # A synthetic control for one treated site
#
# **A zone has one monitor and a year of earlier readings. What should we compare it with?**
#
# ## The data
#
# We simulate 16 sites. Each feels the heating season and the day's wind to its own degree. Site 0
# feels the season more than most, and gets a zone in spring that lowers NO2 by day. [Real
# studies](../docs/studies.md#madrid-central-2018) takes the same steps for Madrid.

# %%
import numpy as np
import pandas as pd

from fdid import compare, synthetic_did

rng = np.random.default_rng(2)
dates, hours = pd.date_range("2022-04-01", periods=450), np.arange(24)
daytime = np.exp(-(((hours - 13) / 5) ** 2))
heating, wind = -np.cos(2 * np.pi * (np.arange(450) - 105) / 365), rng.normal(size=450)
feels = np.vstack([[14, 7], rng.uniform([2, 2], [16, 9], size=(15, 2))])
values = 40 + (feels @ [heating, wind])[:, :, None] * (0.6 + daytime)
values += 2 * rng.normal(size=(16, 450, 1)) + 4 * rng.normal(size=values.shape)
truth = -6 * daytime
values[0, dates >= "2023-04-01"] += truth

days = pd.DataFrame(values.reshape(-1, 24), columns=[f"no2_h{hour:02d}" for hour in hours])
days = days.assign(site=np.arange(16).repeat(450), date=np.tile(dates, 16))
days["zone"] = (days["site"] == 0) & (days["date"] >= "2023-04-01")

weekly = pd.DataFrame(values.mean(axis=2).T, dates).resample("2W").mean()
ax = weekly.plot(color="0.7", linewidth=0.7, legend=False, ylabel="NO2; site 0 is the thick line")
weekly[0].plot(ax=ax, linewidth=2.5);

# %% [markdown]
# Site 0 falls further each spring than the average site does, zone or no zone. Parallel trends
# fails.
#
# ## The assumption
#
# Without the zone, each site $i$ on day $d$ would follow a few common factors $f$, with loadings
# $\ell$ of its own that do not change:
#
# $$
# Y^0_{id}(t) = a_i(t) + b_d(t) + \ell_i^\top f_d(t) + \text{noise}.
# $$
#
# Plain difference-in-differences needs the treated site's loadings to equal the controls' mean. A
# synthetic control needs only that some *weighted* mean of the controls has them. A long history
# reveals those weights.
#
# ## The fit

# %%
keys = {"curve_cols": "no2_h*", "treatment": "zone", "id": "site", "period": "date"}
res = synthetic_did("~ 1", days, **keys)
res.plot_paths()
res.summary()

# %% [markdown]
# ## Reading the result
#
# The lines should lie together before the start, and part after it. The lower panel shows their gap
# by hour: noise at first, then a fall by day. **Earlier fit** sets the gap before the start beside
# that of a typical control with a synthetic twin of its own. Twice as large would raise a warning.
#
# The weights go to the sites that feel the season and the wind as site 0 does:

# %%
sites = pd.DataFrame(feels, columns=["season", "wind"]).rename_axis("site")
sites.assign(weight=res.unit_weights).round(2).head(8)

# %% [markdown]
# Equal weights mistake the spring for the zone:

# %%
plain = synthetic_did("~ 1", days, **keys, method="did")
ax = compare({"synthetic": res, "equal weights": plain}).plot(bands=False)
ax.plot(hours, truth, color="0.5", linewidth=6, alpha=0.4)
ax.set_ylabel("Effect; the truth is the thick line");

# %% [markdown]
# ## What could be wrong
#
# A close fit before the start is no promise for after it. A moved inlet or a new bus route at the
# one site counts as the zone's effect. Controls that the zone touches belong outside the data. And
# with a short history the weights may never have seen the season that follows.
#
# ## Exercises
#
# 1. Treat each control falsely. Where does the real estimate rank?
# 2. Which earlier months get the most time weight, and why?
#
# ### Answers

# %%
checks = res.placebo(dates=None)
checks.plot()
checks.diagnostics()[["n_placebos", "n_as_large", "n_rejected"]]

# %% [markdown]
# No control moves as far. The band is much wider than their spread, because it also allows for the
# slow swings that the earlier gap showed.

# %%
res.time_weights.groupby(lambda day: day.month_name()).sum().nlargest(3).round(2).to_frame()

# %% [markdown]
# The warm months, when the heating is off as it is in the later period. Time weights guard against
# what the unit weights miss.
