"""Energy adds up to what was used, whatever a meter's interval, clock or register does."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fdid import DataWarning, daily_curves

START = pd.Timestamp("2023-01-16")
stamps = pytest.mark.parametrize("stamp", ["start", "end"])


def meter(*spells, stamp="start", site="A"):
    """A steady 1 kWh an hour. Each spell is (hours, minutes between readings)."""
    minutes = np.concatenate([np.full(int(60 * hours / gap), gap) for hours, gap in spells])
    at = np.cumsum(minutes) - (minutes if stamp == "start" else 0)
    return pd.DataFrame(
        {"site": site, "time": START + pd.to_timedelta(at, "min"), "kwh": minutes / 60}
    )


def hours(data, **options):
    return daily_curves(data, "kwh", **{"how": "sum"} | options).iloc[:, 2:].to_numpy().ravel()


@stamps
@pytest.mark.filterwarnings("ignore:Site .* is read less often")
@pytest.mark.parametrize("least", [None, 1])
@pytest.mark.parametrize("change", [48, 50, 60, 71])
@pytest.mark.parametrize(("old", "new"), [(30, 15), (15, 30), (60, 5), (10, 15)])
def test_a_change_of_interval_changes_no_sum(old, new, change, least, stamp):
    data = meter((change, old), (120 - change, new), stamp=stamp)
    assert_allclose(hours(data, stamp=stamp, min_readings=least), np.ones(120))


def test_a_gap_after_the_change_is_judged_by_the_new_interval():
    data = meter((48, 30), (48, 15)).drop(index=[96 + 41, 96 + 43])
    with pytest.warns(DataWarning, match="1 step with too few"):
        assert np.flatnonzero(np.isnan(hours(data))).tolist() == [58]
    assert_allclose(hours(data, min_readings=2), np.ones(96))


def test_a_day_with_few_readings_takes_its_neighbours_interval():
    data = meter((72, 15))
    data = data[(data["time"].dt.day != 17) | data.index.isin([100, 104, 108])]
    assert_allclose(hours(data, min_readings=1)[25:28], 1)


def test_a_passing_spell_of_longer_intervals_warns():
    with pytest.warns(DataWarning, match="less often from 2023-01-17"):
        assert_allclose(hours(meter((24, 15), (48, 30), (24, 15))), 1)


@pytest.mark.parametrize("gap", [60, 20])
def test_an_interval_that_does_not_fit_the_step_is_left_out(gap):
    data = pd.concat([meter((48, 30)), meter((48, gap), site="B")])
    with pytest.warns(DataWarning, match="span more than one step.*site 'B'"):
        assert_allclose(hours(data, step="30min"), np.full(96, 0.5))


@stamps
def test_stamps_seconds_off_keep_their_hour_but_ten_second_readings_stay(stamp):
    data = meter((96, 15), stamp=stamp).assign(kwh=np.arange(384) // 4)
    data["time"] += pd.to_timedelta(np.random.default_rng(0).integers(-9, 10, 384), "s")
    times = pd.date_range(START, periods=8640, freq="10s") + pd.Timedelta(
        10 * (stamp == "end"), "s"
    )
    fine = pd.DataFrame({"site": "B", "time": times, "kwh": np.arange(8640) // 360})
    found = hours(pd.concat([data, fine]), stamp=stamp)
    assert_allclose(found, np.r_[4 * np.arange(96), 360 * np.arange(24)])


def register():
    used = np.random.default_rng(0).random(192)
    times = pd.date_range(START, periods=193, freq="15min")
    data = pd.DataFrame({"site": "A", "time": times, "kwh": 5_000 + np.r_[0, used.cumsum()]})
    return data, used.reshape(48, 4).sum(axis=1)


@stamps
def test_a_register_gives_each_hours_use_even_with_a_reading_lost(stamp):
    data, used = register()
    shuffled = data.drop(index=41).sample(frac=1, random_state=0)
    assert_allclose(hours(shuffled, how="difference", stamp=stamp), used)


@stamps
@pytest.mark.parametrize(
    ("rows", "change", "lost"),
    [
        (slice(42, None), lambda kwh: kwh - kwh.iloc[0], [10]),  # a reset
        (slice(43, 49), lambda kwh: 0 * kwh, [10, 11, 12]),  # zeros during an outage
        (slice(44, 44), lambda kwh: kwh + 900, [10, 11]),  # a spike
        (slice(44, 44), lambda kwh: np.nan * kwh, [10, 11]),  # no reading on the hour
    ],
)
def test_a_register_that_fails_loses_only_those_hours(rows, change, lost, stamp):
    data, used = register()
    data.loc[rows, "kwh"], used[lost] = change(data.loc[rows, "kwh"]), np.nan
    with pytest.warns(DataWarning, match="first is site 'A' at 2023-01-16 1"):
        assert_allclose(hours(data, how="difference", stamp=stamp), used)
