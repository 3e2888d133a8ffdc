"""Any ordinary way to name or stamp the same hours gives the same curve, or says why not."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fdid import DataWarning, FDIDError, distribution_curves, fdid, match_days

HOURS = [f"h{hour:02d}" for hour in range(24)]


def twelve(hour):
    return hour % 12 or 12


def half(hour, forms=("am", "pm")):
    return forms[hour % 24 >= 12]


CLOCKS = [
    lambda h, m: f"{h:02d}:{m:02d}",
    lambda h, m: f"{h}:{m:02d}:00",
    lambda h, m: f"{h}h{m:02d}",
    lambda h, m: f"{twelve(h)}:{m:02d} {half(h).upper()}",
    lambda h, m: f"{twelve(h)}.{m:02d}{half(h, ('a.m.', 'p.m.'))}",
    lambda h, m: f"{twelve(h)}{f':{m}' if m else ''}{half(h)}",
]
NAMES = [
    *CLOCKS,
    lambda h, m: f"{h:02d}{m:02d}",
    lambda h, m: f"{h:02d}_{m:02d}",
    lambda h, m: f"{h:02d}.{m:02d}",
    lambda h, m: f"{h:02d}:{m:02d}-{h:02d}:{m + 29}",
]


def placed(names, curve_cols=None, **options):
    """The fitted effect, which is each name's place in the list."""
    noise = np.random.default_rng(0).normal(size=(6, len(names)))
    data = pd.DataFrame(np.vstack([noise, noise + np.arange(len(names))]), columns=names)
    if curve_cols:
        data = data[sorted(names)]
    data["g"] = np.repeat([0, 1], 6)
    return fdid("~ 1", data, curve_cols=curve_cols or names, group="g", n_boot=20, **options).params


@settings(max_examples=80)
@given(
    st.sampled_from(NAMES),
    st.sampled_from(["", "kwh_", "no2_", "pm2.5 at ", "PM10_"]),
    st.sampled_from(["", "_pm25", " (kWh)", "_2019"]),
    st.sampled_from([(0, 24, 30), (6, 20, 30), (0, 24, 60), (5, 22, 60)]),
    st.booleans(),
)
def test_names_of_the_same_times_give_the_same_curve(form, prefix, suffix, span, by_pattern):
    minutes = np.arange(60 * span[0], 60 * span[1], span[2])
    names = [prefix + form(*divmod(int(minute), 60)) + suffix for minute in minutes]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        params = placed(names, "*[0-9]*" if by_pattern else None)
    assert_allclose(params.index, minutes / 60)
    assert_allclose(params, np.arange(len(names)), atol=1e-9)


@pytest.mark.parametrize(
    ("names", "grid"),
    [
        (["y_0.1", "y_0.11", "y_0.21"], [0.1, 0.11, 0.21]),
        (["q0.1", "q0.25", "q0.5"], [0.1, 0.25, 0.5]),
        (["d1,5", "d2,25", "d10"], [1.5, 2.25, 10]),
        (["le_500", "le_1,000", "le_20,000"], [500, 1000, 20000]),
        (["le_0", "le_500", "le_1000", "le_2000"], [0, 500, 1000, 2000]),
        ([f"so2.{k}" for k in range(7, 14)], range(7, 14)),
        (["t-3", "t-2", "t-1"], [-3, -2, -1]),
        (["t-1", "t0", "t2"], [-1, 0, 2]),
        (["hour-07", "hour-08", "hour-12"], [7, 8, 12]),
        (["o3h5", "o3h6", "o3h7"], [5, 6, 7]),
        (["h9_pm_10", "h10_pm_10", "h11_pm_10"], [9, 10, 11]),
        (["10-11am", "11-12pm", "12-1pm"], [10, 11, 12]),
        (["FY2001 (2001)", "FY2005 (2005)"], [2001, 2005]),
        (["y_2020-12-28", "y_2021-01-04", "y_2021-01-25"], [0, 7, 28]),
        (["2021-05-03 23:00", "2021-05-03 23:30", "2021-05-04 00:00"], [23, 23.5, 24]),
        ([datetime.time(7, 30), datetime.time(9)], [7.5, 9]),
        (list(pd.to_timedelta([-1, 2, 48], unit="h")), [-1, 2, 48]),
        (["w1_1", "w1_2", "w2_1", "w2_2"], range(4)),
        (["low", "mid", "high"], range(3)),
    ],
)
@pytest.mark.filterwarnings("error")
def test_positions_are_read_from_the_whole_set_of_names(names, grid):
    params = placed(names)
    assert_allclose(params.index, grid)
    assert_allclose(params, np.arange(len(names)), atol=1e-9)


@pytest.mark.parametrize(
    "names",
    [
        ["y2", "y1", "y0"],
        ["q0_1", "q0_25", "q0_5"],
        [f"o3{hour}" for hour in range(24)],
        ["t0700", "t0730", "t0900", "t1800"],
        ["Apr", "Feb", "Jan", "Mar"],
        [*HOURS[1:], "h00"],
        ["08:00", "16:00", "00:00"],
    ],
)
@pytest.mark.filterwarnings("error")
def test_an_unsure_reading_points_to_grid_which_settles_it(names):
    with pytest.warns(DataWarning, match="grid="):
        placed(names)
    assert_allclose(placed(names, grid=range(len(names))), np.arange(len(names)), atol=1e-9)


def test_the_summary_shows_the_grid_that_was_read():
    data = pd.DataFrame(
        np.random.default_rng(0).normal(size=(9, 4)), columns=["9am", "1pm", "2pm", "5pm"]
    )
    res = fdid("~ 1", data.assign(g=data.index % 2), curve_cols="*m", group="g")
    assert "9am at 09:00, 1pm at 13:00, ..., 5pm at 17:00" in str(res.summary())


def day_of(readings, value, day="2022-06-15", **options):
    days = match_days(readings, value, start=day, days=1, lag=7, treated=["A"], **options)
    return days.query("site == 'A' and period == 'post'")[HOURS].to_numpy()[0]


def at_two_sites(**columns):
    return pd.concat([pd.DataFrame(columns).assign(site=site) for site in "AB"], ignore_index=True)


STARTS = pd.date_range("2022-06-07", "2022-06-17", freq="30min", inclusive="left")
VALUES = 100.0 * STARTS.day + STARTS.hour
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%d%b%Y", "%B %d, %Y"]


@settings(max_examples=40)
@given(
    st.sampled_from(CLOCKS),
    st.sampled_from(DATES),
    st.booleans(),
    st.sampled_from(["one", "two", "wide"]),
)
@pytest.mark.filterwarnings("error")
def test_stamps_of_the_same_times_give_the_same_day(clock, date, ending, layout):
    stamps = STARTS + pd.Timedelta(30 * ending, "min")
    dates, times = stamps.strftime(date), [clock(t.hour, t.minute) for t in stamps]
    options = {"stamp": "end" if ending else "start"}
    if layout == "one":
        readings = at_two_sites(time=dates + " " + times, y=VALUES)
    elif layout == "two":
        readings, options["hour"] = at_two_sites(time=dates, clock=times, y=VALUES), "clock"
    else:
        columns = dict(zip(times[:48], VALUES.to_numpy().reshape(-1, 48).T, strict=True))
        readings = at_two_sites(time=STARTS[::48].strftime(date), **columns)
    value = "[0-9]*" if layout == "wide" else "y"
    assert_allclose(day_of(readings, value, **options), 1500 + np.arange(24))


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_stamps_that_rounding_moved_stay_in_their_hour(stamp):
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(-40, 40, len(STARTS)), unit="ms")
    times = STARTS + jitter + pd.Timedelta(30 * (stamp == "end"), "min")
    assert_allclose(
        day_of(at_two_sites(time=times, y=VALUES), "y", stamp=stamp), 1500 + np.arange(24)
    )


def test_stamps_that_fall_short_on_purpose_stay_too():
    times = STARTS + pd.Timedelta(30, "min") - pd.Timedelta(1, "ms")
    assert_allclose(day_of(at_two_sites(time=times, y=VALUES), "y"), 1500 + np.arange(24))


@pytest.mark.parametrize("day", ["2022-03-27", "2022-10-30"])
@pytest.mark.parametrize("layout", ["long", "wide"])
def test_settlement_periods_are_counted_through_a_change_of_clocks(day, layout):
    first = pd.Timestamp(day, tz="Europe/London") - pd.DateOffset(days=8)
    starts = pd.date_range(first, first + pd.DateOffset(days=11), freq="h", inclusive="left")
    dates = starts.tz_localize(None).normalize()
    data = at_two_sites(time=dates, n=1 + pd.Series(dates).groupby(dates).cumcount(), y=starts.hour)
    value, options = "y", {"hour": "n", "stamp": "end"}
    if layout == "wide":
        data = (
            data.pivot(index=["site", "time"], columns="n", values="y")
            .add_prefix("P")
            .reset_index()
        )
        value, options = "P*", {}
    expected = np.where((np.arange(24) == 1) & (day < "2022-06"), np.nan, np.arange(24))
    assert_allclose(day_of(data, value, day, recorded_tz="Europe/London", **options), expected)
    with pytest.raises((FDIDError, DataWarning), match="recorded_tz="), warnings.catch_warnings():
        warnings.simplefilter("error")
        day_of(data, value, day, **options)


def test_a_midnight_that_closes_its_date_is_told_by_the_order_of_the_rows():
    ends = (STARTS + pd.Timedelta(30, "min")).strftime("%H:%M")
    data = at_two_sites(time=STARTS.strftime("%F ") + ends, y=VALUES)
    with pytest.warns(DataWarning, match="taken for the end of that day"):
        assert_allclose(day_of(data, "y", stamp="end"), 1500 + np.arange(24))
    with pytest.warns(DataWarning, match="stamp='end'"):
        day_of(data, "y")


def test_fractions_of_a_day_are_refused():
    data = at_two_sites(
        time=STARTS.normalize(), part=(STARTS.hour + STARTS.minute / 60) / 24, y=VALUES
    )
    with pytest.raises(FDIDError, match="multiply them by 24"):
        day_of(data, "y", hour="part")


@pytest.mark.parametrize("name", ["hours", "log_hours", "pm_10", "h00", "pre_post", "y_le_5"])
def test_a_scalar_outcomes_name_is_only_a_name(name):
    data = pd.DataFrame({name: np.arange(-4, 8.0) ** 3, "g": np.arange(12) % 2})
    res = fdid(f"{name} ~ 1", data, group="g")
    assert f"{name}, one point" in repr(res)
    assert res.params.index.tolist() == [0]


@pytest.mark.parametrize("grid", [[0, 430, 900], [-5], [-30, -20, -10], [100, 200, 300, 400]])
def test_thresholds_are_read_back_as_they_were_written(grid):
    data = pd.DataFrame({"pay": np.linspace(-99, 999, 24), "g": np.arange(24) % 2})
    curves = distribution_curves(data, "pay", grid=grid).assign(id=range(24), t=0)
    both = pd.concat([curves, curves.assign(t=1)])
    res = fdid("~ 1", both, curve_cols="pay_le_*", group="g", id="id", period="t")
    assert res.params.index.tolist() == grid
    assert "share at or below" in repr(res)
