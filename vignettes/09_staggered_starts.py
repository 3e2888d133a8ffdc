# %% [markdown]
# # 9. When units start at different times
#
# **The usual regression says that a policy did harm. Can it have helped every unit in every year?**
#
# With many periods, lesson 1's regression becomes *two-way fixed effects*, or TWFE: a dummy for
# each unit, a dummy for each period, and a dummy for being treated. We try it on simulated data,
# where we know the truth. One *cohort* of units starts in year 2 and another in year 7, and a few
# units never start. The effect is 1 in a unit's first year, 2 in its second, and so on.

# %%
import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from fdid import event_study, panel_did

rng = np.random.default_rng(0)
units = pd.DataFrame({"unit": range(200), "start": [2] * 96 + [7] * 96 + [np.nan] * 8})
data = units.merge(pd.Series(range(1, 13), name="year"), how="cross")
data["on"] = 1 * (data["year"] >= data["start"])
data["effect"] = (data["year"] - data["start"] + 1).clip(0).fillna(0)
data["y"] = data["effect"] + 0.3 * data["year"] + rng.normal(0, 0.5, len(data))

twfe = smf.ols("y ~ on + C(unit) + C(year)", data).fit()
print(f"True mean effect {data.query('on == 1')['effect'].mean():.2f}")
print(f"TWFE {twfe.params['on']:.2f}, with standard error {twfe.bse['on']:.2f}")

# %% [markdown]
# Every effect is positive, parallel trends holds exactly, and the regression has the wrong sign.
#
# ## Why it fails

# %%
# Figure: The mean outcome of each cohort. When the late cohort starts, in year 7, the early one is
#   still rising much faster than the never treated.
means = data.groupby(["year", "start"], dropna=False)["y"].mean().unstack()
means.columns = ["starts in 2", "starts in 7", "never starts"]
means.plot(style=["o-", "s-", "--"], ylabel="Mean outcome");

# %% [markdown]
# TWFE is a weighted mean of two-by-two comparisons (Goodman-Bacon 2021). One of them compares the
# late cohort's change around year 7 with the early cohort's. But the early cohort is a bad control,
# because its own effect is still growing. That growth is subtracted from the late cohort's effect.
# `bacon()` lists the comparisons, naming each cohort by its first treated year:

# %%
regression = panel_did("y ~ 1", data, treatment="on", id="unit", period="year", method="twfe")
regression.bacon().round(2).astype({"control": "string"}).fillna({"control": "never"})

# %% [markdown]
# The bad comparison, in the third row, is negative and has three quarters of the weight.
#
# ## The repair
#
# Make only clean comparisons. For each cohort and year, `event_study` compares the change since the
# cohort's last untreated year with that of the never treated (Callaway and Sant'Anna 2021). Then it
# averages those results.

# %%
# Figure: The event study recovers the truth. The placebos are near zero, and the effect starts at 1
#   and grows by about 1 a year.
study = event_study("y ~ 1", data, cohort="start", id="unit", period="year")
study.plot()
study.aggregate("simple").average().round(2)

# %% [markdown]
# The figure shows the growing effect, and the table its mean over all treated years. Without lesson
# 2's `base="universal"`, each placebo is the change from one year to the next, so the dot at −1 is
# an estimate too. The same call takes curves through `curve_cols=`.
#
# ## Exercises
#
# 1. Make the effect a constant 3 in every treated year. Does TWFE fail now?
# 2. `datasets.load_mpdta()` has real counties that raised the minimum wage in three different
#    years. Estimate the effect on `lemp` both ways. Why do the answers differ so little there?
