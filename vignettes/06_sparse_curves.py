# %% [markdown]
# # 6. Sparse, noisy curves
#
# **Each curve was measured at only a few points, with error. How do we get from there to an effect
# curve?**
#
# A patient is measured at a few visits, and a mobile sensor passes a street a few times a day. A
# unit's earlier and later measurements then fall at different points, so we cannot subtract them.
# We must first *reconstruct* each curve.
#
# To see how well that works, we simulate exact curves on 101 points and then spoil them. We keep
# about 15 points of each, at random, and add noise. The result is *long* data, with one row for
# each measurement.

# %%
import matplotlib.pyplot as plt
import numpy as np

from fdid import fdid, monte_carlo, reconstruct_curves, simulate

exact = simulate("S2", n=800, noise=0, n_covariates=5)
grid, truth = np.array(exact.attrs["grid"]), np.array(exact.attrs["effect"])

rng = np.random.default_rng(0)
labels = ["id", "period", "treated", "x1", "x2", "x3", "x4", "x5"]
points = exact.melt(labels, var_name="t", value_name="y").sample(frac=0.15, random_state=rng)
points["t"] = points["t"].str.removeprefix("y_").astype(float)
points["y"] += rng.normal(0, 0.3, len(points))
points = points.sort_values(["id", "period", "t"], ignore_index=True)
points[["id", "period", "treated", "t", "y"]].head(4).round(2)

# %% [markdown]
# ## Three ways to reconstruct a curve
#
# - **`"spline"`** draws a smooth line through each curve's own points. A penalty on bending keeps
#   it from following the noise.
# - **`"pace"`** learns from all the curves what their mean is, and the main ways in which they
#   depart from it. It then predicts each curve from its points, and stays near the mean where they
#   say little. The name stands for *principal analysis by conditional expectation* (Yao, Müller and
#   Wang 2005).
# - **`"unbiased"`** starts from a similar prediction. It then undoes the pull towards the mean, so
#   that the curves are right *on average* in each group and period.
#
# Nie, Ling and Ran use splines for densely measured curves and PACE for sparse ones. The third is
# this package's addition, and its default. `reconstruct_curves` shows what each does.

# %%
# Figure: The later curves of the first three treated units, one in each row. Dots are measurements,
#   and the dotted line is the exact curve. All three methods follow the dots. PACE is the
#   smoothest, and the unbiased curves wiggle most.
smoothers = ["spline", "pace", "unbiased"]
keys = {"id": "id", "period": "period", "group": "treated", "at": "t", "grid": grid}
curves = {s: reconstruct_curves(points, "y", smooth=s, **keys) for s in smoothers}


def values(frame):
    return frame.set_index(["id", "period"]).filter(like="y_").sort_index()


figure, axes = plt.subplots(3, 3, sharex=True, sharey="row", figsize=(7, 6))
for row, unit in zip(axes, exact.query("treated == 1")["id"].unique()[:3], strict=True):
    seen = points[(points["id"] == unit) & (points["period"] == 1)]
    for ax, smooth in zip(row, smoothers, strict=True):
        ax.plot(grid, values(curves[smooth]).loc[unit, 1])
        ax.plot(grid, values(exact).loc[unit, 1], "k:", seen["t"], seen["y"], "k.")
    row[0].set_ylabel(f"Unit {unit}")
for top, bottom, smooth in zip(axes[0], axes[-1], smoothers, strict=True):
    top.set_title(smooth)
    bottom.set_xlabel("t")

# %%
for smooth in smoothers:
    error = values(curves[smooth]).to_numpy() - values(exact).to_numpy()
    print(f"{smooth}: root mean squared error of single curves {np.sqrt(np.mean(error**2)):.2f}")

# %% [markdown]
# If you want to know one unit's curve, PACE is the best of the three here. The splines' error is so
# large because a spline has nothing to go on before a curve's first measurement or after its last,
# and a few stray very far there. The warnings above are about estimating an effect, which we do
# next.
#
# ## The effect
#
# An effect is a difference between *means* of curves. Errors that vary from unit to unit
# average out, and errors that all point the same way do not. Smoothing rounds off a narrow peak in
# every curve that has one. PACE also learns its shapes from all the curves together, and three
# quarters of those are untreated. So both remove part of the effect from each treated unit.
#
# `fdid` reconstructs the curves itself. Name the measured column on the left of the formula, and
# its position with `at`.

# %%
# Figure: The effect with its 95% band, and the dotted truth. Splines and PACE flatten the peak, and
#   PACE's narrow band misses the truth at the red marks. The unbiased reconstruction keeps the
#   peak.
formula = "y ~ x1 + x2 + x3 + x4 + x5"
fits = {s: fdid(formula, points, smooth=s, **keys) for s in smoothers}

figure, axes = plt.subplots(1, 3, sharey=True, figsize=(7, 3.3))
for ax, (smooth, res) in zip(axes, fits.items(), strict=True):
    band = res.confint(kind="band")
    missed = (truth < band["lower"]) | (truth > band["upper"])
    ax.fill_between(grid, band["lower"], band["upper"], alpha=0.25)
    ax.plot(grid, res.params, grid, truth, "k:", grid[missed], truth[missed], "rx")
    ax.set(title=smooth, xlabel="t")
    print(f"{smooth}: {res.params[0.3]:.2f} at t = 0.3, where the truth is 0.80")
axes[0].set_ylabel("Effect");

# %% [markdown]
# The band treats the reconstructed curves as data. It measures how much they vary between units,
# and cannot see an error that they share.
#
# ## Bias or bad luck?
#
# One sample cannot tell the two apart, so we average the estimates over several. The paper's
# scenario S4 is like our data, with 10, 15 or 20 measurements of each curve.

# %%
# Figure: Each line is the mean of ten estimates. Both splines and PACE fall short of the peak,
#   while the unbiased reconstruction follows the truth.
methods = {smooth: {"smooth": smooth} for smooth in smoothers}
monte_carlo("S4", n=800, replications=10, methods=methods).plot();

# %% [markdown]
# Ten replications show a bias, but are too few to measure coverage. With `replications=100`, which
# takes about a minute, `.table()` gives:
#
# | `smooth` | Mean squared error | Mean band width | Bands that hold the whole truth |
# |---|--:|--:|--:|
# | spline | 0.100 | 1.52 | 91 of 100 |
# | pace | 0.026 | 0.43 | 0 of 100 |
# | unbiased | 0.011 | 0.63 | 94 of 100 |
#
# The splines' band usually covers, but only because it is very wide. PACE's band is the narrowest,
# and it covered in none of these samples. All three rows use the default estimator, so its
# balancing step does not repair a biased reconstruction.
#
# The paper finds the same of its own estimator with PACE: at 800 units, the band covered in none of
# its 200 replications. Its theorems assume that the reconstruction's error is small beside the
# standard error. More units shrink the standard error, but they do not give any curve more points.
#
# So use PACE to draw single units, and leave `smooth` at its default to estimate an effect. The
# default has assumptions too. *Where* a curve is measured must not depend on its values, which
# fails if patients come in when they feel ill. And its splines must be fine enough to follow the
# effect. If every curve is complete, there is nothing to reconstruct, and the default changes none.
#
# ## Exercises
#
# 1. Keep half of each curve's points in place of 15%. How much of the peak do splines and PACE
#    recover now?
# 2. Suppose that the instrument fails at high values: drop every measurement above 2.5. Is the
#    `"unbiased"` estimate still right at the peak? Why?
