# %% [markdown]
# # Solutions to lesson 2

# %%
from fdid import datasets, event_study

counties = datasets.load_mpdta().rename(columns={"first.treat": "start", "lemp": "log_jobs"})
counties["state"] = counties["countyreal"] // 1000
keys = {"cohort": "start", "id": "countyreal", "period": "year", "cluster": "state"}
keys["base"] = "universal"

# %% [markdown]
# 1. Yes. Both placebos are near zero, but with only three treated states their intervals are very
#    wide.

# %%
study = event_study("log_jobs ~ 1", counties[counties["start"].isin([0, 2006])], **keys)
print(study.aggregate("event").average())
assert study.pretrend_test().pvalue > 0.5

# %% [markdown]
# 2. The base is 2005. The fall in 2006 now counts as a response, so the effect in 2007 doubles. The
#    data cannot tell anticipation from a failure of parallel trends.

# %%
late = counties[counties["start"].isin([0, 2007])]
effect = event_study("log_jobs ~ 1", late, **keys, anticipation=1).aggregate().average()
print(effect)
assert effect["estimate"].item() < -0.05
