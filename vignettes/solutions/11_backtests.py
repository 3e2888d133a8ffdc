# %% [markdown]
# # Solutions to lesson 11

# %%
from fdid import Study, datasets

days = datasets.load_auckland().query("'2024-01-01' <= date < '2025-01-01'")
zone = ["19 Shortland Street", "2 High Street", "1 Courthouse Lane", "150 K Road", "183 K Road"]
days.loc[days["site"].isin(zone) & (days["date"] >= "2024-10-02"), "h11":"h14"] *= 0.95
design = {"time": "date", "treated": zone, "start": "2024-10-02", "days": 28}

# %% [markdown]
# 1. No. The minimum detectable effect in the placebo test was about 20%, and that test used only
#    readings from before the start.

# %%
res = Study(days, "h*", **design).fit()
print(res.summary())
assert (res.confint(kind="band").loc[11:14, "upper"] > 0).all()

# %% [markdown]
# 2. The history is too short for placebo periods of four weeks, so the band is not calibrated.

# %%
notes = Study(days, "h*", **design, history=56).fit().notes
print(notes)
assert any("not calibrated" in note for note in notes)
