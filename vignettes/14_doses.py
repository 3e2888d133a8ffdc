# %% [markdown]
# # 14. How the effect varies with a number
#
# **Homes got rebates of different sizes. Does a larger one save more?**
#
# We simulate the change in each home's hourly use of electricity. Half of the homes get a rebate
# for saving in the evening. Its size is their *dose*. The saving grows with the dose, but levels
# off.
#
# Larger homes get larger rebates, and their use would have risen more anyway. So size is a
# confounder of the dose, as well as of the treatment.

# %%
# Figure: The effect by hour at four sizes of rebate. The evening saving deepens as the rebate
#   grows.
import numpy as np
import pandas as pd

from fdid import fdid

rng, n, hours = np.random.default_rng(1), 1_500, np.arange(24)
evening = np.exp(-(((hours - 19) / 3) ** 2))
homes = pd.DataFrame({"rooms": rng.integers(2, 9, n), "treated": rng.random(n) < 0.5})
homes["rebate"] = homes["treated"] * (5 * homes["rooms"] + rng.uniform(-8, 20, n))


def saving(rebate):
    return -0.4 * (1 - np.exp(-rebate / 25))


change = np.outer(0.05 * homes["rooms"] + saving(homes["rebate"]), evening)
homes[[f"h{hour:02d}" for hour in hours]] = change + rng.normal(0, 0.15, (n, 24))
homes.attrs["outcome"] = "kWh"  # for the figures

res = fdid("~ rooms", homes, curve_cols="h*", group="treated")
by_dose = res.along("rebate", at=[15, 25, 35, 50])
by_dose.plot();

# %% [markdown]
# `res` is the mean effect over all treated homes. `along` estimates the effect as a smooth function
# of a column, and shows it at the values in `at`. At each value, the treated are compared with
# controls that have as many rooms. One band holds for all four curves.
#
# To see the shape, draw the effect at 19:00 against the dose. The dotted line is the truth.

# %%
# Figure: The effect at 19:00 against the rebate. The estimates follow the dotted truth, which
#   flattens at larger rebates.
ax = by_dose.plot(window=(19, 19))
doses = np.arange(15, 51)
ax.plot(doses, saving(doses), "k:")
print(f"A flat effect is rejected: {by_dose.test_flat().pvalue < 0.05}")

# %% [markdown]
# ## What the slope means
#
# Each point is the effect of that dose *on the homes that got it*. Those are different homes at
# each point. If homes with large rebates would have saved more at any dose, the curve is steeper
# than what raising one home's rebate would do. Parallel trends cannot rule that out. A lottery over
# doses can.
#
# `along` also takes a covariate that the controls have too, such as `rooms`, or the temperature of
# each event day in `panel_did`. For a column of labels, use `res.by(column)`.
#
# ## Exercises
#
# 1. Leave `rooms` out of the formula. What happens to the curve against the dose, and why?
# 2. Ask for the effect of a rebate of 100. What happens, and why is that right?
