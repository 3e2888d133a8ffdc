# %% [markdown]
# # 13. Triple differences
#
# **The treated region has a trend of its own. Can people whom the policy does not cover reveal
# it?**
#
# A region gives free home insulation to low-income households only. In the same winter, that region
# also happens to be colder than the other. We simulate the change in each home's hourly use of
# electricity. Insulation saves 0.2 kWh an hour in the evening.

# %%
import numpy as np
import pandas as pd

from fdid import compare, fdid

rng, n, hours = np.random.default_rng(0), 2_000, np.arange(24)
evening = np.exp(-(((hours - 19) / 3) ** 2))
homes = pd.DataFrame({"region": rng.random(n) < 0.5, "low_income": rng.random(n) < 0.4})
covered = homes["region"] & homes["low_income"]
trend = 0.3 * homes["region"] - 0.1 * homes["low_income"]
change = np.outer(trend - 0.2 * covered, evening) + rng.normal(0, 0.2, (n, 24))
homes[[f"h{hour:02d}" for hour in hours]] = change
homes.groupby(["region", "low_income"])[["h19"]].mean().round(2)

# %% [markdown]
# Each row is already a change, so the calls below need no `period`.
#
# The table shows the mean change at 19:00 in the four kinds of home. Two ordinary comparisons
# suggest themselves, and both are wrong.
#
# - Among low-income homes, compare the regions. That counts the cold winter as an effect.
# - Within the treated region, compare incomes. That counts the low-income homes' own trend, which
#   they have in both regions.
#
# The homes that are *not* covered show how the regions' trends differ. Subtract that from the first
# comparison. The result is a difference of two differences in differences, a *triple difference*.

# %%
# Figure: Comparing low-income homes alone gives the wrong sign in the evening. The triple
#   difference follows the dotted truth.
keys = {"curve_cols": "h*", "group": "region"}
fits = {
    "low incomes only": fdid("~ 1", homes[homes["low_income"]], **keys),
    "triple": fdid("~ 1", homes, **keys, eligible="low_income"),
}
ax = compare(fits).plot()
ax.plot(hours, -0.2 * evening, "k:")
ax.set_ylabel("Effect in kWh; the truth is dotted");

# %% [markdown]
# `group` marks the whole treated region, and `eligible` marks the kind of home that the policy
# covers, in both regions.
#
# ## The assumption
#
# The regions may have different trends, and so may the income groups. But the gap between the
# regions' trends must be the same for both income groups. That fails here if poorer homes feel the
# cold more. It also fails if the policy affects homes that it does not cover.
#
# With covariates, do not subtract two separate fits. Each would be adjusted to a different mix of
# homes. `eligible=` adjusts all three kinds of control to the covered homes.
#
# ## Exercises
#
# 1. Get the triple difference at 19:00 from the regression `h19 ~ region * low_income`. Compare its
#    standard error with that of `fdid`.
# 2. Let the cold winter raise low-income homes' use by 0.45 rather than 0.3. What does the triple
#    difference estimate now?
