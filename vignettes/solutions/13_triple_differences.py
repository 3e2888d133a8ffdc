# %% [markdown]
# # Solutions to lesson 13

# %%
import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from fdid import fdid

rng, n = np.random.default_rng(0), 2_000
homes = pd.DataFrame({"region": rng.random(n) < 0.5, "low_income": rng.random(n) < 0.4}) * 1
covered = homes["region"] * homes["low_income"]
homes["h19"] = 0.3 * homes["region"] - 0.1 * homes["low_income"] - 0.2 * covered
homes["h19"] += rng.normal(0, 0.2, n)
keys = {"group": "region", "eligible": "low_income"}

# %% [markdown]
# 1. The outcome is already a change, so the product of the two dummies is the triple difference.
#    Both numbers agree.

# %%
ols = smf.ols("h19 ~ region * low_income", homes).fit(cov_type="HC2")
res = fdid("h19 ~ 1", homes, **keys)
print(res.average(), ols.params, ols.bse)
assert np.allclose([res.params.item(), res.bse.item()], [ols.params.iloc[-1], ols.bse.iloc[-1]])

# %% [markdown]
# 2. About −0.05. The extra 0.15 reaches exactly the covered homes, so nothing can tell it from the
#    policy.

# %%
biased = fdid("h19 ~ 1", homes.assign(h19=homes["h19"] + 0.15 * covered), **keys)
print(biased.average())
assert np.isclose(biased.params.item(), res.params.item() + 0.15)
