# %% [markdown]
# # Solutions to lesson 5

# %%
import numpy as np

from fdid import fdid, simulate

keys = {"curve_cols": "y_*", "group": "treated", "id": "id", "period": "period"}

# %% [markdown]
# 1. The influence function of a difference is the difference of the influence functions. The two
#    points come from the same units, so their errors are correlated, and `se` does not say how
#    strongly. Here we rebuild `phi` from the package's own predictions.

# %%
data = simulate("S2", n=4_000, n_covariates=5)
formula = "~ x1 + x2 + x3 + x5 + x1:x2 + np.sin(x4)"
res = fdid(formula, data, **keys, method="cfdr", learner="linear")
D = data.groupby("id")["treated"].first()
pi = res.propensity.clip(0.01, 0.99)
psi = (res.changes - res.predicted_changes).mul(D - (1 - D) * pi / (1 - pi), axis=0) / D.mean()
tau = psi.mean()
phi = psi - np.outer(D, tau) / D.mean()

by_hand = [tau[0.3] - tau[0.75], (phi[0.3] - phi[0.75]).std(ddof=0) / np.sqrt(len(D))]
contrast = res.contrast((0.3, 0.3), (0.75, 0.75))
print(by_hand, contrast)
assert np.allclose(by_hand, contrast[["estimate", "std_error"]].iloc[0], rtol=0, atol=1e-8)

# %% [markdown]
# 2. The forest has seen which units are controls, so it gives them lower propensities, and so too
#    little weight. Their residuals shrink too, since the outcome forest has fitted part of their
#    noise. The standard errors fall because that noise is hidden, and not because it is gone.

# %%
data = simulate("S3", n=800)
controls = data.groupby("id")["treated"].first() == 0
as_published = {"method": "cfdr", "learner": "forest", "smooth": "spline", "outcome_basis": 15}
crossed, in_sample = (fdid("~ .", data, **keys, **as_published, folds=k) for k in (5, 1))
for fit in (crossed, in_sample):
    residuals = (fit.changes - fit.predicted_changes)[controls]
    print(fit.propensity[controls].mean(), residuals.std().mean(), fit.bse.mean())
assert in_sample.propensity[controls].mean() < crossed.propensity[controls].mean() - 0.05
assert in_sample.bse.mean() < 0.9 * crossed.bse.mean()
