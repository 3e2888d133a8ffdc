# %% [markdown]
# # Solutions to lesson 1

# %%
import numpy as np
import statsmodels.formula.api as smf

from fdid import datasets, fdid

claims = datasets.load_injury().rename(columns={"highearn": "treated", "afchnge": "post"})
claims["y"] = np.log(claims["durat"])

# %% [markdown]
# 1. In weeks, the interval includes zero, because a few very long claims make the mean noisy. The
#    groups start at different levels, so equal changes in weeks are unequal changes in percent.
#    Parallel trends can hold on both scales only if nothing changes much.

# %%
weeks = fdid("durat ~ 1", claims, group="treated", period="post", panel=False).average()
print(weeks)
assert weeks["lower"].item() < 0 < weeks["upper"].item()

# %% [markdown]
# 2. The later gap is the effect plus the gap that was there already, the coefficient of `treated`.

# %%
gap = claims.query("post == 1").groupby("treated")["y"].mean().diff().iloc[-1]
ols = smf.ols("y ~ treated * post", claims).fit()
print(gap, ols.params)
assert np.isclose(gap, ols.params["treated"] + ols.params["treated:post"])
