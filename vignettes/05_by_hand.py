# %% [markdown]
# # 5. The doubly robust estimator, by hand
#
# **What does the estimator of Nie, Ling and Ran compute, and why does it need two models?**
#
# Lesson 3 adjusted for covariates, and lesson 4 took a curve as the outcome. [Nie, Ling and
# Ran](https://arxiv.org/abs/2605.26964) do both at once, and `method="cfdr"` is their *cross-fitted
# doubly robust* estimator. We build it here from least squares and a logit.
#
# The data are simulated after the paper's design, so we know the true effect. Each unit has a row
# for each period, which holds a curve on 101 points in the columns `y_0.00` to `y_1.00`. Some
# covariates move both the unit's chance of treatment and the change in its curve. The formula below
# has all the terms that matter.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import statsmodels.api as sm

from fdid import fdid, simulate

data = simulate("S2", n=4_000, n_covariates=5)
keys = {"curve_cols": "y_*", "group": "treated", "id": "id", "period": "period"}
formula = "~ x1 + x2 + x3 + x5 + x1:x2 + np.sin(x4)"
res = fdid(formula, data, **keys, method="cfdr", learner="linear")

X = res.exog.to_numpy()  # a row for each unit: an intercept and the covariates
dY = res.changes.to_numpy()  # a row for each unit: its later curve less its earlier one
D = res.treated.to_numpy()  # 1 if treated
t, truth = np.array(data.attrs["grid"]), np.array(data.attrs["effect"])
n, p = len(D), D.mean()

# %% [markdown]
# We want $\tau(t)$, the mean effect on the treated at each point $t$ of the curve. We assume that
# without treatment, treated and control units with the same covariates $X$ would have had the same
# mean change $\Delta Y(t)$. We also need *overlap*: for every kind of treated unit, there are
# controls of that kind.
#
# ## Three simple estimators
#
# The **naive** estimator ignores the covariates. It is the treated units' mean change less the
# controls'.
#
# **Outcome regression** fits $\mu_0(X)$, the mean change of a control with covariates $X$. That
# predicts how each treated unit would have changed without treatment, and the effect is the mean of
# what is left over.
#
# **Inverse probability weighting** fits the propensity score $\pi(X)$, the chance of treatment.
# Among units with covariates $X$, there are $\pi / (1 - \pi)$ treated units for each control. Give
# each control that weight, and the controls stand in for the treated.

# %%
# Figure: The naive estimate is too high on the left and too low on the right. Regression and
#   weighting both follow the truth.
def outcome_model(X, rows):
    """Least squares on the controls among `rows`. It predicts a curve for every unit."""
    controls = rows & (D == 0)
    return X @ np.linalg.lstsq(X[controls], dY[controls], rcond=None)[0]


def propensity_model(X, rows):
    """A logit on `rows`. It predicts for every unit, and is kept away from 0 and 1."""
    return sm.Logit(D[rows], X[rows]).fit(disp=False).predict(X).clip(0.01, 0.99)


everyone = np.ones(n, dtype=bool)
mu0, pi = outcome_model(X, everyone), propensity_model(X, everyone)
simple = {
    "naive": dY[D == 1].mean(axis=0) - dY[D == 0].mean(axis=0),
    "outcome regression": (dY - mu0)[D == 1].mean(axis=0),
    "weighting": (D - (1 - D) * pi / (1 - pi)) @ dY / D.sum(),
}
ax = pd.DataFrame(simple, index=t).plot(style=["-.", "-", "--"], xlabel="t", ylabel="Effect")
ax.plot(t, truth, "k:", label="truth")
ax.legend();

# %% [markdown]
# ## Both models at once
#
# Each of the two adjustments works only if its model is right. The doubly robust estimator applies
# the weights to the regression's *residuals*. With $p$ the share of units that are treated, each
# unit gets a *score*
#
# $$
# \psi(t) = \frac{1}{p} \left( D - (1 - D) \frac{\pi(X)}{1 - \pi(X)} \right)
# \big( \Delta Y(t) - \mu_0(X)(t) \big),
# $$
#
# and the estimate is the mean of the scores.
#
# A flexible model partly fits the noise of the units that it was trained on, so their residuals and
# weights would mislead us. *Cross-fitting* avoids that. Split the units at random into five
# *folds*, and predict each fold from models that were fitted on the other four. We borrow the
# package's split, so that we can compare the answers.

# %%
folds = res.fold_labels.to_numpy()


def scores(X_outcome, X_propensity):
    mu0, pi = np.empty_like(dY), np.empty(n)
    for fold in range(5):
        held_out = folds == fold
        mu0[held_out] = outcome_model(X_outcome, ~held_out)[held_out]
        pi[held_out] = propensity_model(X_propensity, ~held_out)[held_out]
    weight = D - (1 - D) * pi / (1 - pi)
    return weight[:, None] * (dY - mu0) / p


psi = scores(X, X)
tau = psi.mean(axis=0)
print("Equal to fdid's estimate:", np.abs(tau - res.params).max() < 1e-8)

# %% [markdown]
# That is the whole estimator. The package keeps its own out-of-fold predictions in
# `res.predicted_changes` and `res.propensity`.
#
# ## The standard error and the band
#
# In large samples, the estimate's error behaves like the mean of one curve per unit,
# $\phi = \psi - D \tau / p$. This is the *influence function*. So the standard error is that of a
# mean: the standard deviation of $\phi$, divided by $\sqrt{n}$.
#
# For the band we need whole error curves, because neighbouring points err together. The *multiplier
# bootstrap* makes one by multiplying each unit's $\phi$ by a standard normal number and averaging.
# No model is fitted again. As in lesson 4, we record the largest absolute t statistic of each such
# curve, and take the 95th percentile.

# %%
phi = psi - np.outer(D, tau) / p
se = phi.std(axis=0) / np.sqrt(n)
errors = np.random.default_rng(0).standard_normal((2_000, n)) @ phi / n  # 2,000 replications
critical = np.quantile(np.abs(errors / se).max(axis=1), 0.95)
lower, upper = tau - critical * se, tau + critical * se

theirs = ((res.confint(kind="band")["upper"] - res.params) / res.bse).mean()
print("Equal to fdid's standard errors:", np.abs(se - res.bse).max() < 1e-8)
print(f"Critical value: {critical:.2f} by hand, {theirs:.2f} in fdid")
print("The band holds the whole truth:", ((lower < truth) & (truth < upper)).all())

# %% [markdown]
# The two critical values differ only because they come from different random numbers.
#
# ## Break each model in turn
#
# We make a model wrong by hiding `x1` from it, the strongest confounder.

# %%
# Figure: The estimate stays near the dotted truth while either model is right. It is biased only
#   when both are wrong, at the bottom right.
designs = {"right": X, "wrong": res.exog.drop(columns=["x1", "x1:x2"]).to_numpy()}
figure, axes = plt.subplots(2, 2, sharex=True, sharey=True, figsize=(7, 5))
for row, outcome in zip(axes, designs, strict=True):
    for ax, propensity in zip(row, designs, strict=True):
        estimate = scores(designs[outcome], designs[propensity]).mean(axis=0)
        ax.plot(t, estimate, t, truth, "k:")
        ax.set_title(f"Outcome {outcome}, propensity {propensity}", fontsize="medium")
        ax.text(0.5, 0.7, f"largest error {np.abs(estimate - truth).max():.2f}")
figure.supxlabel("t")
figure.supylabel("Effect");

# %% [markdown]
# This is *double robustness*. If the outcome model is right, the controls' residuals average zero
# at every $X$, so wrong weights do no harm. If the propensity is right, the weighted controls
# resemble the treated, so the regression's mistakes are the same in both groups and cancel. In
# general, the bias depends on the *product* of the two models' errors.
#
# ## With forests, as in the paper
#
# We rarely know the right terms, so the paper also uses random forests as its two models, or
# *learners*. Here is its scenario S3, with 800 units, 20 covariates and noisier curves. As in the
# paper, `smooth="spline"` first smooths each curve, and `outcome_basis` makes the outcome forest
# predict a curve's spline coefficients in place of its 101 values. The number of splines is our
# choice. It should be enough to follow the controls' mean change, and no more than the points.

# %%
data = simulate("S3", n=800)  # the true effect is the same
as_published = {"method": "cfdr", "learner": "forest", "smooth": "spline", "outcome_basis": 15}
paper = fdid("~ .", data, **keys, **as_published)  # the dot means all other columns
paper.summary()

# %% [markdown]
# Reading from the top:
#
# - **Method** to **Units** say what was fitted and how the data were read. Check these first.
# - **Outcome model** is the learner for $\mu_0$. Its R2 is the share of the variance of the
#   controls' changes that it predicts, in folds that it has not seen.
# - **Propensity model** is the learner for $\pi$, with the same share for the 0/1 treatment. A
#   value near 1 would mean that the groups hardly overlap.
# - **Cross-fitting** gives the number of folds.
# - **Overlap** gives the range of $\pi$, and how many equally weighted controls the weighted ones
#   are worth. Weights are never negative in `"cfdr"`, but can be in the default method.
# - **Inference** says that intervals use the normal distribution, and the band the multiplier
#   bootstrap.
# - **Average effect** is the mean over the curve, with an ordinary confidence interval. Here the
#   rise and the dip nearly cancel.
# - **Peak** is where the estimate is furthest from zero. That point was picked after looking, so
#   its interval and p-value come from the band.
# - **Test of no effect** gives the largest absolute t statistic, and how often the bootstrap
#   produces one as large. The next line says where the band excludes zero, and on which side.
# - The **notes** say what was done to the data, and what may be wrong with the result.
#
# ## Why the default adds a step
#
# The last two notes are connected. A forest draws its predictions towards the overall mean, so with
# 800 units *both* models are somewhat wrong, and the product of their errors is not small. We can
# see the propensity's part of that. Good weights would remove the gap between the groups in every
# covariate. Here are three of the gaps, in standard deviations, beside those of the default method
# with forests.

# %%
default = fdid("~ .", data, **keys, learner="forest", smooth="spline")
gaps = {
    "unweighted": paper.balance()["before"],
    "cfdr": paper.balance()["after"],
    "default": default.balance()["after"],
}
pd.DataFrame(gaps).loc[["x1", "x2", "x3"]].round(1)

# %% [markdown]
# The forest's weights leave about half of the gap in `x1`. Whatever the outcome forest missed about
# `x1` then passes into the estimate as a bias. The standard error measures only noise, so the band
# does not allow for it.
#
# The default, `method="balanced"`, is this package's addition to the paper. After cross-fitting, it
# runs one more regression among the controls, with the weights $\pi / (1 - \pi)$. It regresses
# their residuals on the covariates and on a few summaries of the forest's predictions. The estimate
# is the treated units' mean residual, less what this regression predicts for them. That is the same
# as adjusting the weights until the groups' means of those columns agree exactly, as the table
# shows.

# %%
# Figure: The published band, on the left, is much narrower, and in this sample it misses the
#   dotted truth at the red marks. The default's band holds all of it.
figure, axes = plt.subplots(1, 2, sharey=True)
for ax, (name, fit) in zip(axes, {"cfdr": paper, "default": default}.items(), strict=True):
    band = fit.confint(kind="band")
    missed = (truth < band["lower"]) | (truth > band["upper"])
    ax.fill_between(t, band["lower"], band["upper"], alpha=0.25)
    ax.plot(t, fit.params, t, truth, "k:", t[missed], truth[missed], "rx")
    width = (band["upper"] - band["lower"]).mean()
    ax.set(title=f"{name}: mean width {width:.2f}", xlabel="t")
axes[0].set_ylabel("Effect, with its 95% band");

# %% [markdown]
# In this one sample, the default's estimate is no closer to the truth overall, and its band covers
# because it is wider. Over many samples it is closer, as the table below shows.
#
# The band is wider for two main reasons. First, exact balance needs more uneven weights, which
# trades bias for variance. The 399 controls are now worth about 100, where `"cfdr"` had about 220.
# Second, its standard errors allow for the added regression, and it uses a t distribution, whose
# tails are heavy when a few controls carry much of the weight.
#
# One sample cannot show whether a band covers 95% of the time. For that, repeat the simulation.
# This takes a few minutes, so the lesson does not run it:
#
# ```python
# from fdid import monte_carlo
#
# methods = {
#     "cfdr, forests": as_published,
#     "cfdr, linear": {"method": "cfdr", "learner": "linear"},
#     "default, forests": {"learner": "forest", "smooth": "spline"},
#     "default": {},
# }
# monte_carlo("S3", n=800, replications=100, methods=methods).table()
# ```
#
# | Fit | Mean squared error | Mean band width | Bands that hold the whole truth |
# |---|--:|--:|--:|
# | cfdr, forests | 0.010 | 0.31 | 23 of 100 |
# | cfdr, linear | 0.008 | 0.56 | 94 of 100 |
# | default, forests | 0.005 | 0.45 | 96 of 100 |
# | default | 0.007 | 0.58 | 96 of 100 |
#
# So the miss in our figure is typical of `"cfdr"` with forests. With linear models, where the
# outcome's is right, the band covers well. The paper reports the shortfall too: in this scenario
# its band covers 38% of the time. Its theorems assume that the product of the models' errors is
# small beside the standard error, and these forests are not that accurate. Use `"cfdr"` to
# reproduce the paper, and the default for a study of your own. The [theory page](../docs/theory.md)
# states the conditions.
#
# Without `learner="forest"`, the default uses regressions and searches for the terms that they
# lack, as it did in lesson 3. [The manual](../docs/results.md) explains its summary line by line.
# No method repairs a confounder that is missing from the data.
#
# ## Exercises
#
# 1. In the first data set, estimate the effect at $t = 0.3$ less the effect at $t = 0.75$. Get its
#    standard error from `phi`, and check it with `res.contrast((0.3, 0.3), (0.75, 0.75))`. Why can
#    you not get it from `se` alone?
# 2. Turn off cross-fitting in the forest fit, with `folds=1`. What happens to the controls'
#    propensity scores and to the standard errors? Is the estimate really more precise?
