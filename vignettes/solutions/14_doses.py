# %% [markdown]
# # Solutions to lesson 14

# %%
import numpy as np
import pandas as pd

from fdid import FDIDError, fdid

rng, n = np.random.default_rng(1), 1_500
homes = pd.DataFrame({"rooms": rng.integers(2, 9, n), "treated": rng.random(n) < 0.5})
homes["rebate"] = homes["treated"] * (5 * homes["rooms"] + rng.uniform(-8, 20, n))
homes["h19"] = 0.05 * homes["rooms"] - 0.4 * (1 - np.exp(-homes["rebate"] / 25))
homes["h19"] += rng.normal(0, 0.15, n)

# %% [markdown]
# 1. The slope disappears or turns round. Homes with large rebates are large, and their faster rise
#    in use hides their saving.

# %%
raw, adjusted = (
    fdid(formula, homes, group="treated").along("rebate", at=[15, 50]).average()["estimate"]
    for formula in ("h19 ~ 1", "h19 ~ rooms")
)
print(raw, adjusted)
assert adjusted.diff().iloc[1] < -0.1 < 0 < raw.diff().iloc[1]

# %% [markdown]
# 2. It is refused. No home got more than 60, so an answer would come from the shape of the spline
#    and not from data.

# %%
try:
    fdid("h19 ~ rooms", homes, group="treated").along("rebate", at=[100])
except FDIDError as error:
    print(error)
else:
    raise AssertionError("It should have been refused.")
