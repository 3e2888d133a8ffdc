# %% [markdown]
# # 3. Comparing like with like
#
# **The treated differ from the controls in ways that also affect their trend. What then?**
#
# A US programme trained disadvantaged men between 1975 and 1978 (LaLonde 1986). We have their real
# earnings, with men from a national survey as controls.

# %%
from fdid import compare, datasets, fdid

men = datasets.load_job_training("cps").rename(columns={"re": "earnings"})
men.query("year == 1975").groupby("trained")[["age", "educ", "married", "earnings"]].mean().round(1)

# %% [markdown]
# The trained men are younger and much poorer. Such men's earnings tend to grow faster anyway, so
# parallel trends is doubtful. A variable that is related both to the group and to the *change* in
# the outcome is a *confounder*.
#
# We can assume less: that trends are parallel among men with the same covariates. There are two
# ways to use that assumption.
#
# - **Regression.** Among the controls, regress the change in earnings on the covariates. Use that
#   to predict each trained man's change without training.
# - **Weighting.** Estimate each man's chance of being trained, his *propensity score*. Give more
#   weight to the controls who look like trained men.
#
# The default method does both. It is *doubly robust*: in large samples it is right if either of the
# two models is.

# %%
# Figure: The gap between trained men and controls in each covariate. The circles show large gaps
#   before weighting, and the squares show none after it.
keys = {"group": "trained", "id": "id", "period": "year"}
formula = "earnings ~ age + educ + black + hisp + married + nodegree + re74"
adjusted = fdid(formula, men, **keys)
adjusted.plot_balance();

# %% [markdown]
# Each row is the gap between the groups in one covariate, in standard deviations. `re74` is
# earnings in 1974. After weighting, the gaps are zero: the groups are *balanced*.
#
# ## Did it work?
#
# For once we can check, because places on the programme were given by lottery. The applicants who
# lost are ideal controls.

# %%
lottery = datasets.load_job_training("experiment").rename(columns={"re": "earnings"})
fits = {
    "survey, raw": fdid("earnings ~ 1", men, **keys),
    "survey, adjusted": adjusted,
    "lottery": fdid("earnings ~ 1", lottery, **keys),
}
compare(fits).table()[["estimate", "lower", "upper"]].round()

# %% [markdown]
# Adjusting moves the estimate towards the lottery's, but not all the way. All three intervals are
# wide, so some of the distance may be noise.
#
# ## What the default added
#
# The default does more than the formula says. It searches for products, bends and thresholds of the
# covariates that predict either the group or the change, and adjusts for those too. `adjustments()`
# shows the estimate after each step.

# %%
print(len(adjusted.terms), "added terms, such as", ", ".join(adjusted.terms[:3]))
adjusted.adjustments().round().set_axis(["estimate"], axis=1)

# %% [markdown]
# The row for the weights is the doubly robust estimate with the formula as we wrote it, 1,843. The
# added terms raise it by 450, *away* from the lottery's 1,529. So more than half of the remaining
# distance comes from the form of the model. A richer model is not sure to come closer in any one
# sample. When the steps disagree this much, report them. `learner="linear"` turns the search off.
#
# The assumption may be at fault too, and no method can adjust for a confounder that the data leave
# out. Men applied just after an unusually bad year, 1975, from which many would have recovered
# anyway. Exercise 2 adds that year.
#
# Use only covariates that the treatment cannot affect. `fdid` reads them in the earlier period for
# that reason.
#
# Lesson 4 turns from a single outcome to a curve. [Lesson 5](05_by_hand.md) then builds a doubly
# robust estimator for curves by hand, and shows why one right model is enough.
#
# ## Exercises
#
# 1. Draw `adjusted.plot_overlap()` and read `adjusted.diagnostics`. There are about 16,000
#    controls. How many are they worth after weighting, and why so few?
# 2. Copy each man's 1975 earnings into a new column, and add it to the formula. How close is the
#    estimate to the lottery's? What do you now assume?
