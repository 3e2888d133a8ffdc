# %% [markdown]
# # Solutions to lesson 3

# %%
from fdid import datasets, fdid

keys = {"group": "trained", "id": "id", "period": "year"}
formula = "re ~ age + educ + black + hisp + married + nodegree + re74"

# %% [markdown]
# 1. About 200. Most men in the survey are unlike any trainee, and get almost no weight.

# %%
adjusted = fdid(formula, datasets.load_job_training("cps"), **keys)
adjusted.plot_overlap()
print(adjusted.diagnostics)
assert 100 < adjusted.diagnostics["effective_controls"] < 1_000

# %% [markdown]
# 2. Very close. The assumption is now that men with equal earnings in 1975 would have had equal
#    earnings in 1978. That suits people who apply after a bad year. It fails if the groups differ
#    for lasting reasons, since each then returns to its own mean.

# %%
men = datasets.load_job_training("cps")
men["re75"] = men["id"].map(men.query("year == 1975").set_index("id")["re"])
adjusted = fdid(formula + " + re75", men, **keys)
lottery = fdid("re ~ 1", datasets.load_job_training("experiment"), **keys)
print(adjusted.average(), lottery.average())
assert abs(adjusted.params - lottery.params).item() < 100
