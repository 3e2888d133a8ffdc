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
# # Double robustness and cross-fitting
#
# **The treated differ from the controls in ways that also move their trend. How does the estimator
# repair that?**

# %%
import matplotlib.pyplot as plt
import numpy as np

from fdid import compare, fdid, simulate

data = simulate("S2", n=2000, seed=1)
data["fold"] = data["id"] % 5
grid, truth = np.array(data.attrs["grid"]), np.array(data.attrs["effect"])

before, after = data[data["period"] == 0], data[data["period"] == 1]
change = after.filter(like="y_").to_numpy() - before.filter(like="y_").to_numpy()
d, fold = before["treated"].to_numpy(), before["fold"].to_numpy()
high = before["x1"].to_numpy() > 0

plt.plot(grid, change[(d == 0) & high].mean(axis=0), label="Controls with x1 > 0")
plt.plot(grid, change[(d == 0) & ~high].mean(axis=0), "--", label="Other controls")
plt.gca().set(xlabel="t", ylabel="Mean change")
plt.legend()
print(f"x1 > 0 for {high[d == 1].mean():.0%} of the treated, {high[d == 0].mean():.0%} of controls")

# %% [markdown]
# Units with a high `x1` change differently, and they are more often treated. There are two repairs:
#
# - **Predict** each treated unit's untreated change, $\mu_0(X)$, from the controls.
# - **Reweight** the controls by the odds $\pi(X) / (1 - \pi(X))$ of being treated.
#
# The doubly robust estimator reweights the errors of the predictions. With $p$ the share treated,
#
# $$\hat\tau(t) = \frac{1}{np} \sum_i \left[D_i - (1 - D_i)\frac{\pi(X_i)}{1 - \pi(X_i)}\right]
# \left[\Delta Y_i(t) - \mu_0(X_i)(t)\right].$$
#
# *Cross-fitting* takes each unit's $\pi$ and $\mu_0$ from models that never saw that unit, so a
# flexible model cannot pass off memory as prediction.
#
# ## The estimator in numpy

# %%
x = np.column_stack([np.ones(len(d)), before[["x1", "x2", "x3", "x4", "x5"]]])


def logit(x, d):
    coef = np.zeros(x.shape[1])
    for _ in range(20):  # Newton's method
        p = 1 / (1 + np.exp(-x @ coef))
        coef += np.linalg.solve(x.T * p * (1 - p) @ x, x.T @ (d - p))
    return coef


pi, mu = np.empty(len(d)), np.empty_like(change)
for k in range(5):
    held, rest = fold == k, fold != k
    pi[held] = 1 / (1 + np.exp(-x[held] @ logit(x[rest], d[rest])))
    controls = rest & (d == 0)
    mu[held] = x[held] @ np.linalg.lstsq(x[controls], change[controls], rcond=None)[0]

pi = pi.clip(0.01, 0.99)
score = ((d - (1 - d) * pi / (1 - pi)) / d.mean())[:, None] * (change - mu)
estimate = score.mean(axis=0)
std_error = (score - np.outer(d / d.mean(), estimate)).std(axis=0) / np.sqrt(len(d))

# %% [markdown]
# One least-squares fit per fold serves all 101 points. The package agrees:

# %%
keys = {"curve_cols": "y_*", "group": "treated", "id": "id", "period": "period"}
keys |= {"learner": "linear", "folds": "fold"}
full = "~ x1 + x2 + x3 + x4 + x5"
res = fdid(full, data, method="cfdr", **keys)
np.testing.assert_allclose([res.params, res.bse], [estimate, std_error], atol=1e-10)
res

# %% [markdown]
# ## Break one model at a time

# %%
fits = {
    "no outcome model": fdid("~ 1", data, propensity_formula=full, method="cfdr", **keys),
    "no propensity": fdid(full, data, propensity_formula="~ 1", method="cfdr", **keys),
    "neither": fdid("~ 1", data, method="cfdr", **keys),
}
ax = compare(fits).plot(bands=False)
ax.plot(grid, truth, color="0.5", linewidth=6, alpha=0.4)
ax.set(xlabel="t", ylabel="Effect; the truth is the thick line");

# %% [markdown]
# Either model alone removes most of the bias. When both are somewhat wrong, the bias is about the
# product of their errors, which can still be enough to spoil a band. The default method therefore
# goes on to make the weighted controls match the treated *exactly*:

# %%
default = fdid(full, data, **keys)
res.balance()[["before", "after"]].assign(default=default.balance()["after"]).round(3)

# %% [markdown]
# ## Exercises
#
# 1. Set $\mu_0 = 0$ in the numpy code. Which `method` have you built?
# 2. Without cross-fitting, what would a one-nearest-neighbour outcome model do to the controls'
#    residuals, and so to the standard error?
#
# ### Solutions

# %%
weighted = (d - (1 - d) * pi / (1 - pi)) @ change / d.sum()
np.testing.assert_allclose(weighted, fdid(full, data, method="ipw", **keys).params, atol=1e-10)

# %%
from sklearn.neighbors import KNeighborsRegressor

for folds in (1, 5):
    options = keys | {"folds": folds, "outcome_model": KNeighborsRegressor(1)}
    memoriser = fdid(full, data, method="cfdr", **options)
    print(f"folds={folds}: mean standard error {memoriser.bse.mean():.3f}")

# %% [markdown]
# The first is inverse probability weighting. In the second, each control is its own nearest
# neighbour, so its residual is zero. The reweighting has nothing left to correct, and the standard
# error forgets the controls' noise.
