# %% [markdown]
# # Solutions to lesson 12

# %%
from fdid import datasets, panel_did

days = datasets.load_auckland().query("'2024-01-08' <= date < '2024-12-16'")
week, weekday = days["date"].dt.isocalendar()["week"], days["date"].dt.day_name()
chosen = days["site"].str.contains("K Road") & (week % 2 == 0).astype(bool)
days["event"] = chosen & (weekday == "Wednesday")
days.loc[days["event"], "h18":"h20"] += 100
keys = {"curve_cols": "h*", "treatment": "event", "id": "site", "period": "date"}

# %% [markdown]
# 1. It is smaller but remains, since the other days include weekends, which are unlike Wednesdays.

# %%
errors = {}
for method in ("imputation", "weighted"):
    res = panel_did("~ 1", days, **keys, method=method)
    errors[method] = res.params.drop([18, 19, 20]).abs().mean()
print(errors)
assert errors["weighted"] < errors["imputation"]

# %% [markdown]
# 2. The next day would count as untreated, and raise the baseline. `carryover=1` leaves it out, so
#    that nothing on that day can move the estimate.

# %%
later = days.copy()
later.loc[chosen & (weekday == "Thursday"), "h18":"h20"] += 100
a, b = (panel_did("~ 1", data, **keys, carryover=1).params for data in (days, later))
assert (a - b).abs().max() < 1e-6
