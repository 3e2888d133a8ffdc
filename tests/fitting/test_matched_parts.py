"""Spans, subgroups and splines of matched days: each has its own effect, and no other's."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fdid
from fdid import InferenceWarning

pytestmark = pytest.mark.filterwarnings("ignore")
DAYS = pd.date_range("2021-01-28", periods=124)  # the later days are April and May
HOURS = [f"h{hour:02}" for hour in range(24)]
KEYS = {"curve_cols": HOURS, "group": "treated", "id": "pair", "period": "period", "n_boot": 200}
TREATED = (np.arange(20) < 8)[:, None, None]
IN_MAY = (DAYS.month == 5)[:, None]
IN_APRIL = (DAYS.month == 4)[:, None]


def noise(seed=0):
    rng = np.random.default_rng(seed)
    levels = 40 + 5 * rng.normal(size=(20, 1, 1)) + rng.normal(size=(124, 1))
    return levels + 0.5 * rng.normal(size=(20, 124, 24))


def with_april_gaps(values):
    down = TREATED & IN_APRIL & (np.random.default_rng(1).random((20, 124, 1)) < 0.5)
    return np.where(down & (np.arange(24) < 12), np.nan, values)


def described(values):
    frame = pd.DataFrame(values.reshape(-1, 24), columns=HOURS)
    frame = frame.assign(site=np.arange(20).repeat(124), date=np.tile(DAYS, 20))
    # Read on either day of a pair, it is 1 if the later day is in May.
    late = pd.DataFrame({"date": DAYS, "late": 1 * (np.arange(124) % 63 >= 30)})
    return frame, {"time": "date", "treated": range(8), "start": DAYS[63], "covariates": late}


def by_study(values):
    frame, design = described(values)
    return fdid.Study(frame, HOURS, **design).fit(design="matched", calibrate=False)


def by_fdid(values):
    frame, design = described(values)
    pairs = fdid.match_days(frame, HOURS, **design, days=61, lag=63)
    return fdid.fdid("~ 1", pairs, **KEYS, cluster=["site", "week"])


ENTRIES = pytest.mark.parametrize("fit", [by_study, by_fdid])
MONTHS = {"over time": lambda res: res.over_time("month"), "by": lambda res: res.by("late")}


@ENTRIES
@pytest.mark.parametrize("gaps", [np.array, with_april_gaps])
def test_a_constant_in_one_month_moves_only_its_estimate(fit, gaps):
    fits = [fit(gaps(noise() + shift * TREATED * IN_MAY)) for shift in (0, -10)]
    for months in MONTHS.values():
        plain, shifted = (months(res).tidy().iloc[:48] for res in fits)
        moved = shifted["estimate"] - plain["estimate"]
        assert_allclose(moved, np.repeat([0, -10], 24), atol=1e-8)
        assert_allclose(shifted["std_error"], plain["std_error"], rtol=1e-8)


@ENTRIES
def test_along_neither_fills_gaps_from_other_values_nor_counts_a_change_as_noise(fit):
    by_day = 10 * TREATED * IN_MAY
    plain, shifted = (
        fit(with_april_gaps(noise() - cut)).along("late").tidy() for cut in (0, by_day)
    )
    assert_allclose(shifted["estimate"] - plain["estimate"], np.repeat([0, -10], 24), atol=0.01)
    assert_allclose(shifted["std_error"], plain["std_error"], rtol=0.01)


def two_periods(before, after, **columns):
    frames = [
        pd.DataFrame(values, columns=["y0", "y1", "y2"]).assign(period=k, **columns)
        for k, values in enumerate((before, after))
    ]
    return pd.concat(frames).rename_axis("id").reset_index()


@pytest.mark.parametrize("learner", ["auto", "forest"])
def test_subgroups_of_any_fit_fill_their_own_gaps(learner):
    rng = np.random.default_rng(0)
    treated, high = np.arange(400) % 2, np.arange(400) // 2 % 2
    before, after = rng.normal(size=(2, 400, 3))
    after[:, 1] += 10 * treated * high
    after[(treated > high) & (rng.random(400) < 0.5), 1] = np.nan
    data = two_periods(before, after, treated=treated, high=high, x=rng.normal(size=400))
    keys = {"curve_cols": "y*", "group": "treated", "id": "id", "period": "period"}
    res = fdid.fdid("~ x", data, **keys, learner=learner)
    assert_allclose(res.by("high").params.iloc[1, :2], [0, 10], atol=0.6)


@ENTRIES
def test_weather_that_scales_effect_and_level_cancels_in_a_percentage(fit):
    rng = np.random.default_rng(0)
    weather = np.repeat(0.25 * rng.normal(size=18), 7)[:124, None]
    values = 40 * np.exp(weather + 0.1 * rng.normal(size=(20, 124, 1))).repeat(24, axis=2)
    values[:8, 63:] *= 0.4
    res = fit(values)
    whole = res.average(percent=True)["std_error"].item()
    for halves in (res.over_time("month"), res.along("late")):
        ratios = halves.average(percent=True)["std_error"] / (np.sqrt(2) * whole)
        assert ratios.between(0.5, 1.5).all()


def test_along_pairs_the_level_with_the_shocks_of_any_second_clustering():
    rng = np.random.default_rng(0)
    site, week = np.indices((20, 12)).reshape(2, -1)
    before, after = 40 * np.exp(0.02 * rng.normal(size=(2, 240, 3)))
    after *= (np.exp(0.3 * rng.normal(size=12))[week] * np.where(site < 8, 0.4, 1))[:, None]
    data = two_periods(before, after, treated=site < 8, site=site, week=week, x=site % 2)
    keys = {"curve_cols": "y*", "group": "treated", "id": "id", "period": "period"}
    res = fdid.fdid("~ 1", data, **keys, cluster=["site", "week"])
    assert res.along("x").average(percent=True)["std_error"].max() < 1


def test_a_weekly_rhythm_of_one_group_is_no_shock():
    rhythm = 10 * TREATED * (DAYS.day_of_week < 5)[:, None]
    plain, shifted = (by_fdid(noise() + more).over_time("day").bse for more in (0, rhythm))
    assert_allclose(shifted, plain, rtol=1e-8)


def test_a_span_with_no_value_at_a_point_says_where_its_estimate_came_from():
    values = noise()
    values[:8, 63:93, 5] = np.nan
    with pytest.warns(InferenceWarning, match="filled from the whole fit"):
        by_fdid(values).over_time("month")


@ENTRIES
def test_a_drift_between_the_groups_warns_and_plain_days_do_not(fit):
    with warnings.catch_warnings():
        warnings.simplefilter("error", InferenceWarning)
        fit(noise()).over_time("week")
    drift = np.random.default_rng(2).normal(size=(124, 24)).cumsum(axis=0)
    with pytest.warns(InferenceWarning, match="shocks that last for weeks"):
        res = fit(noise() + TREATED * drift)
    with pytest.warns(InferenceWarning, match="Shocks that last so long"):
        res.over_time("week")


def test_an_effect_that_changes_warns_of_the_whole_alone():
    with pytest.warns(InferenceWarning, match="effect changes over time"):
        res = by_study(noise() - 10 * TREATED * IN_MAY)
    with warnings.catch_warnings():
        warnings.simplefilter("error", InferenceWarning)
        res.over_time("week")


def test_a_saved_study_keeps_its_curves_and_an_older_one_borrows_the_wholes_shocks(tmp_path):
    res = by_study(with_april_gaps(noise()))
    res.save(tmp_path / "study")
    months = res.over_time("month")
    again = fdid.load(tmp_path / "study").over_time("month")
    pd.testing.assert_frame_equal(again.tidy(percent=True), months.tidy(percent=True))
    older = replace(res, _fit=replace(res._fit, measured=None)).over_time("month")
    assert older.bse.mean().mean() == pytest.approx(months.bse.mean().mean(), rel=0.2)
