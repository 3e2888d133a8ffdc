# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Job training and the earnings distribution
#
# **Did training lift earnings everywhere, or mainly move men out of earning nothing?**
#
# The National Supported Work programme trained disadvantaged men between 1975 and 1978. These are
# the real data of LaLonde (1986). The programme was randomised, so we can check an analysis with
# survey controls against the experiment.
#
# A distribution is a curve: for each amount, the share of men who earn at most that much.

# %%
from fdid import compare, datasets, distribution_curves, fdid


def load(controls):
    men = datasets.load_job_training(controls).rename(columns={"re": "earnings"})
    return distribution_curves(men, "earnings", grid=range(0, 20_001, 1_000))


keys = {"curve_cols": "earnings_le_*", "group": "trained", "id": "id", "period": "year"}
formula = "~ age + educ + black + hisp + married + nodegree + re74"
survey = load("cps")
raw = fdid("~ 1", survey, **keys)
raw.plot_curves();

# %% [markdown]
# The trained men were far poorer than the Current Population Survey's: six in ten earned nothing in
# 1975. Men at such a low point tend to recover anyway, and the raw comparison calls that an effect.
#
# ## Adjust, and check the overlap

# %%
adjusted = fdid(formula, survey, **keys)
adjusted.plot_balance()
adjusted.summary()

# %% [markdown]
# Very few of the 16,000 survey men resemble the trainees, so the effective number of controls is
# small. The balance is exact partly by extrapolation, as the negative weights show.
#
# ## Against the experiment
#
# A negative effect is good news here: fewer men earn that little.

# %%
experiment = fdid(formula, load("experiment"), **keys)
experiment.plot();

# %%
compare({"experiment": experiment, "survey, adjusted": adjusted, "survey, raw": raw}).plot(
    bands=False
);

# %% [markdown]
# The experiment shows gains at all levels, the largest between 5,000 and 9,000 dollars, but with
# only 445 men its band cannot locate them. Adjustment moves the survey estimate towards it, yet the
# survey still shows a much larger fall in very low earnings. Parallel trends is doubtful for men
# who were chosen *because* their 1975 earnings were low, and no band allows for that.
#
# ## Back to dollars
#
# Minus the area under the effect curve is the effect on mean earnings, capped at 20,000 dollars.

# %%
experiment.functional(lambda earnings: -1).round(2)

# %% [markdown]
# Parallel trends for shares is a different assumption from parallel trends for mean earnings. See
# [Data](../data.md) for what it means, and when it cannot hold.
