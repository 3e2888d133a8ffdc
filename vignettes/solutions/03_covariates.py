# %% [markdown]
# # Solutions to lesson 3

# %%
from fdid import datasets, fdid

keys = {"group": "trained", "id": "id", "period": "year"}
formula = "re ~ age + educ + black + hisp + married + nodegree + re74"

# %% [markdown]
# 1. A few hundred. Most men in the survey are unlike any trainee, and get almost no weight.

# %%
adjusted = fdid(formula, datasets.load_job_training("cps"), **keys)
adjusted.plot_overlap()
print(adjusted.diagnostics)
assert 100 < adjusted.diagnostics["effective_controls"] < 1_000

# %% [markdown]
# 2. A lottery makes the groups alike in everything, apart from chance. There is little to adjust.

# %%
lottery = datasets.load_job_training("experiment")
raw, adjusted = (fdid(text, lottery, **keys) for text in ("re ~ 1", formula))
print(raw.average(), adjusted.average())
assert abs(raw.params - adjusted.params).item() < raw.bse.item() / 2
