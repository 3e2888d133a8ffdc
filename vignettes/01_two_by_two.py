# %% [markdown]
# # 1. The two-by-two table
#
# **A policy reached one group and not another. How can we tell what it did?**
#
# In 1980 Kentucky raised the cap on weekly payments to injured workers. Only high earners had been
# at the cap, so only they gained. Did they then stay off work for longer? These are the real claims
# studied by Meyer, Viscusi and Durbin (1995).

# %%
import numpy as np
import statsmodels.formula.api as smf

from fdid import datasets, fdid

claims = datasets.load_injury().rename(columns={"highearn": "treated", "afchnge": "post"})
claims["y"] = np.log(claims["durat"])  # the logarithm of weeks off work
table = claims.pivot_table("y", "post", "treated")
table = table.set_axis(["before", "after"]).set_axis(["low earners", "high earners"], axis=1)
table.rename_axis("period").round(3)

# %% [markdown]
# ## Two differences
#
# High earners' claims got longer. But claims might have got longer for everyone, so that change
# alone proves little. The low earners show what happened without the policy. They are the *control
# group*, and the high earners are the *treated group*.
#
# Take each group's change, and subtract the controls' change from the treated group's. This is the
# *difference in differences*.

# %%
change = table.loc["after"] - table.loc["before"]
effect = change["high earners"] - change["low earners"]
print(f"{change['high earners']:.4f} - {change['low earners']:.4f} = {effect:.4f}")

# %% [markdown]
# The outcome is a logarithm, so 0.19 means that claims lasted about a fifth longer.
#
# ## The picture
#
# The dotted line starts where the treated group started, and moves as the controls moved. It is the
# *counterfactual*: our estimate of what the treated would have done without the policy. The effect
# is the gap at its right end.

# %%
# Figure: High earners' claims lengthened, while low earners' hardly changed. The effect is the gap
#   between the top line and the dotted one, after the policy.
ax = table.plot(style=["o-", "s-"], ylabel="Mean log weeks off work", xticks=[0, 1])
start = table.loc["before", "high earners"]
ax.plot([0, 1], [start, start + change["low earners"]], "k:", label="counterfactual")
ax.legend();

# %% [markdown]
# The dotted line is parallel to the controls' line because we drew it so. That it is also the truth
# is an assumption, called **parallel trends**. The groups may differ in level, but without the
# policy they must have changed by the same amount on average.
#
# ## The regression
#
# Regress the outcome on the group, the period and their product. The coefficient of the product is
# the same number, and now it has a standard error. `HC2` lets the four cells have different
# variances.

# %%
ols = smf.ols("y ~ treated * post", claims).fit(cov_type="HC2")
ols.summary2().tables[1].iloc[:, :2].rename_axis("term").round(3)

# %% [markdown]
# The intercept is the controls' earlier mean. `treated` is the earlier gap between the groups, and
# `post` is the controls' change.
#
# ## The same in fdid
#
# In `fdid`, the group and the period have their own arguments. The right side of the formula is
# only for covariates, and `~ 1` means none. `panel=False` says that each period has different
# people.

# %%
res = fdid("y ~ 1", claims, group="treated", period="post", panel=False)
res.average().round(3)

# %% [markdown]
# `lower` and `upper` are the ends of the 95% confidence interval. The `window` matters only for
# curves, in lesson 4. What we have estimated is the *average effect on the treated*, or ATT. It
# says nothing about how low earners would respond.
#
# ## Exercises
#
# 1. Repeat the analysis with weeks, `durat`, in place of their logarithm. Does the conclusion
#    change? Can parallel trends hold on both scales?
# 2. Suppose that we had compared high and low earners after the policy only. What would we have
#    estimated, and which coefficient of the regression is the mistake?
