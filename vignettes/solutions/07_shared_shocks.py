# %% [markdown]
# # Solutions to lesson 7

# %%
import pandas as pd

from fdid import datasets, fdid

days = datasets.load_auckland()
days = days[days["date"].dt.day_of_week < 5]
days = days[days["site"].isin(datasets.load_lockdown()["site"])]
keys = {"curve_cols": "h*", "group": "treated", "id": "id", "period": "post"}

frames = []
for week in range(8, 48, 4):
    parts = []
    for year in (2019, 2024):
        since = (days["date"] - pd.Timestamp.fromisocalendar(year, week, 3)).dt.days
        part = days.assign(treated=year == 2024, post=since >= 0)[since.between(-28, 27)]
        parts.append(part.assign(id=part["site"] + str(year)).drop(columns="date"))
    groups = pd.concat(parts).groupby(["id", "site", "treated", "post"], as_index=False)
    frames.append(groups.mean())

# %% [markdown]
# 1. The true effect is zero, so the estimates are the errors. They are about one and a half times
#    as large as the standard errors say.

# %%
averages = pd.concat(fdid("~ 1", frame, **keys, cluster="site").average() for frame in frames)
ratio = (averages["estimate"] ** 2).mean() ** 0.5 / averages["std_error"].mean()
print(ratio)
assert 1.3 < ratio < 1.8

# %% [markdown]
# 2. No, five of the ten remain. The shock is shared by all the cameras of a year, and no way of
#    grouping cameras can show it.

# %%
n_false = sum(fdid("~ 1", frame, **keys, cluster="id").test().pvalue < 0.05 for frame in frames)
print(n_false)
assert n_false >= 5
