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
# # Sparse and gappy curves
#
# **Each curve was measured at only 10 to 20 random times. Can we still find a narrow effect?**

# %%
import matplotlib.pyplot as plt
import numpy as np

from fdid import compare, fdid, simulate

data = simulate("S4", n=800, seed=1)
grid, truth = np.array(data.attrs["grid"]), np.array(data.attrs["effect"])

for unit, style in enumerate(["o-", "s--", "^:"]):
    own = data[(data["id"] == unit) & (data["period"] == 1)]
    plt.plot(own["t"], own["y"], style, label=f"Unit {unit}")
plt.gca().set(xlabel="t", ylabel="Measurement")
plt.legend();

# %% [markdown]
# No two curves share their times, so there is nothing to subtract yet. With one row per
# measurement, put the measured column on the left of the formula and name the times with `at=`.

# %%
formula = "y ~ x1 + x2 + x3 + x4 + x5"
keys = {"at": "t", "group": "treated", "id": "id", "period": "period"}
res = fdid(formula, data, **keys)
res.plot().plot(grid, truth, "k:")
res.notes

# %% [markdown]
# ## Why not just smooth each curve?
#
# The best guess at one curve pulls it towards the typical curve. That is good for the one curve and
# bad for an average, since every treated curve is pulled the same way. PACE is such a best guess:

# %%
pace = fdid(formula, data, smooth="pace", **keys)
ax = compare({"unbiased": res, "pace": pace}).plot()
ax.plot(grid, truth, "k:")
print(f"p-value of the true curve: unbiased {res.test(truth).pvalue:.3f}")
print(f"p-value of the true curve: pace {pace.test(truth).pvalue:.3f}")

# %% [markdown]
# PACE's band is narrower and misses the dotted truth at the peak. The default undoes the pull on
# average: each reconstructed curve is noisier, and their mean is right.
#
# ## Gaps on a common grid
#
# Blank out 3% of the values of complete curves. Nearly every unit now has a gap, so dropping those
# units would leave almost nothing.

# %%
full = simulate("S3", n=400, seed=1)
columns = full.filter(like="y_").columns
gappy = full.copy()
gappy[columns] = full[columns].mask(np.random.default_rng(0).random((800, 101)) < 0.03)

wide = {"curve_cols": "y_*", "group": "treated", "id": "id", "period": "period"}
frames = {"complete": full, "with gaps": gappy}
fits = {name: fdid("~ x1 + x2 + x3 + x4 + x5", frame, **wide) for name, frame in frames.items()}
compare(fits).plot().set_xlabel("t")
fits["with gaps"].notes

# %% [markdown]
# The gaps cost almost nothing here, because they fell at random. If values go missing *because*
# they are high or low, as when an instrument saturates, no reconstruction can know what was lost.
