"""A stamp far from all the others is named, and does not stretch the calendar."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from fdid import DataWarning, Study, daily_curves, placebo

DESIGN = {"treated": ["a", "b"], "start": "2021-03-01"}


def meters(first="2021-02-01", n=42 * 24, sites="abcdef", freq="h"):
    time = pd.date_range(first, periods=n, freq=freq, unit="us")
    data = pd.concat(pd.DataFrame({"site": site, "time": time}) for site in sites)
    return data.assign(kwh=np.random.default_rng(0).normal(9, 1, len(data)))


STRAYS = {
    "one": meters("1970-01-01", 1, "f"),
    "every meter": meters("1900-01-01", 1),
    "future": meters("2099-12-31 23:00", 1, "a"),
    "a clock that runs on": meters("2000-01-01", 48, "e"),
    "both ends": pd.concat([meters("2019-02-05", 1, "c"), meters("2031-02-05", 1, "c")]),
}


@pytest.mark.parametrize("stray", STRAYS.values(), ids=STRAYS)
@pytest.mark.parametrize("timing", [{}, {"start": None, "events": ["2021-03-01"]}])
def test_a_study_is_the_same_without_its_strays(stray, timing):
    with pytest.warns(DataWarning, match=f"far in time.*{stray['time'].min():%Y-%m-%d}.*left out"):
        study = Study(pd.concat([stray, meters()]), "kwh", **DESIGN | timing)
    assert_frame_equal(study.availability, Study(meters(), "kwh", **DESIGN | timing).availability)


def test_a_stray_hour_does_not_turn_daily_values_into_hourly_ones():
    data = meters(n=42, freq="D")
    with pytest.warns(DataWarning, match="site 'f' at '1970-01-01 05:00"):
        study = Study(pd.concat([data, meters("1970-01-01 05:00", 1, "f")]), "kwh", **DESIGN)
    assert_frame_equal(study.availability, Study(data, "kwh", **DESIGN).availability)


@pytest.mark.parametrize(("n_days", "start"), [(7, "2021-03-01"), (1, "2021-02-01")])
@pytest.mark.filterwarnings("error::fdid.DataWarning")
def test_an_earlier_season_is_no_stray(n_days, start):
    data = pd.concat([meters("2019-02-04", 24 * n_days), meters()])
    study = Study(data, "kwh", **DESIGN | {"start": start})
    assert study.availability.columns[0] == pd.Timestamp("2019-02-04")


def test_daily_curves_name_a_stray_and_keep_it():
    with pytest.warns(DataWarning, match="1970-01-01.*kept"):
        curves = daily_curves(pd.concat([meters(), STRAYS["one"]]), "kwh")
    assert curves["date"].min().year == 1970


@pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
def test_placebo_dates_do_not_reach_back_to_a_stray():
    clean, stray = (
        placebo("~ 1", data, "kwh", days=7, lag=7, cluster="site", **DESIGN)
        for data in (meters(), pd.concat([meters(), STRAYS["one"]]))
    )
    assert list(stray.results) == list(clean.results)
    assert not stray.failed


def visits(days, sites="abcdef"):
    return pd.concat(meters(day, 24, sites) for day in days)


MONTHS = pd.date_range("2020-01-01", periods=24, freq="MS")
SAMPLED = {
    "monthly": meters(MONTHS[0], 24, freq="MS"),
    "every other year": meters("2011-01-01", 10, freq="2YS"),
    "a day in four weeks": visits(pd.date_range("2020-06-01", periods=20, freq="28D")),
    "a follow-up day": pd.concat([meters(), visits(["2021-05-03"])]),
    "a late follow-up day": pd.concat([meters(n=120 * 24), visits(["2023-05-03"])]),
    "a season of controls": pd.concat([meters("2019-02-04", 240, "cdef"), meters()]),
}


@pytest.mark.parametrize("data", SAMPLED.values(), ids=SAMPLED)
@pytest.mark.filterwarnings("error:.*far in time")
def test_sparse_sampling_is_no_stray(data):
    days = Study(data, "kwh", **DESIGN).availability.columns
    assert [days[0], days[-1]] == list(data["time"].dt.normalize().agg(["min", "max"]))
    daily_curves(data, "kwh", step="24h")


@pytest.mark.filterwarnings("error:.*far in time")
def test_monthly_events_and_two_single_days_raise_no_doubt():
    study = Study(SAMPLED["monthly"], "kwh", treated=["a", "b"], events=list(MONTHS[[3, 7, 9]]))
    assert study.availability.columns[-1] == MONTHS[-1]
    daily_curves(visits(["2021-03-01", "2021-03-08"]), "kwh")


def test_a_long_far_spell_at_few_sites_is_kept_and_named():
    data = pd.concat([meters(), meters("2015-01-01", 96, "ac")])
    with pytest.warns(DataWarning, match="'a'.*'c' at '2015-01-01.*kept"):
        study = Study(data, "kwh", **DESIGN)
    assert study.availability.columns[0] == pd.Timestamp("2015-01-01")
