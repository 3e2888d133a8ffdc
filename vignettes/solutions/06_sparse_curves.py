# %% [markdown]
# # Solutions to lesson 6

# %%
import numpy as np

from fdid import fdid, simulate

exact = simulate("S2", n=800, noise=0, n_covariates=5)
labels = ["id", "period", "treated", "x1", "x2", "x3", "x4", "x5"]
keys = {"id": "id", "period": "period", "group": "treated", "at": "t", "grid": exact.attrs["grid"]}


def measure(share):
    rng = np.random.default_rng(0)
    points = exact.melt(labels, var_name="t", value_name="y").sample(frac=share, random_state=rng)
    points["t"] = points["t"].str.removeprefix("y_").astype(float)
    return points.assign(y=points["y"] + rng.normal(0, 0.3, len(points)))


def peak(points, smooth):
    res = fdid("y ~ x1 + x2 + x3 + x4 + x5", points, smooth=smooth, **keys)
    return res.tidy().loc[0.3, ["estimate", "lower", "upper"]]


# %% [markdown]
# 1. Splines now give about 0.7 of the true 0.8, because with more points each curve is smoothed
#    less. PACE improves only to about 0.5. It still builds every curve from a few smooth shapes,
#    which round off the peak.

# %%
sparse, dense = measure(0.15), measure(0.5)
for smooth in ("spline", "pace"):
    few, many = (peak(points, smooth)["estimate"] for points in (sparse, dense))
    print(smooth, few, many)
    assert abs(many - 0.8) < abs(few - 0.8)

# %% [markdown]
# 2. No, it is too low. Whether a point is seen now depends on its value. The treatment pushes more
#    values over the limit at the peak, so the ones that remain understate it.

# %%
censored = peak(sparse[sparse["y"] <= 2.5], "unbiased")
print(censored, peak(sparse, "unbiased"))
assert censored["upper"] < 0.8
