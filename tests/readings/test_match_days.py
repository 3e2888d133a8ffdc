"""Day matching, on readings whose value spells out their site, day and hour."""

import numpy as np
import pandas as pd
import pytest

from fdid.core.errors import DataWarning, FDIDError
from fdid.readings.matching import match_days

pytestmark = pytest.mark.filterwarnings("error")

HOURS = [f"h{hour:02d}" for hour in range(24)]
DESIGN = {"start": "2021-01-15", "days": 3, "lag": 7, "treated": ["A"]}


def readings(first="2021-01-01", n_days=20, freq="h", tz=None):
    """10000 at site B, plus 100 times the day of the month, plus the hour."""
    end = pd.Timestamp(first) + pd.Timedelta(n_days, "D")
    time = pd.date_range(first, end, freq=freq, tz=tz, inclusive="left")
    value = time.day * 100.0 + time.hour + time.minute / 60
    return pd.concat(
        pd.DataFrame({"site": site, "time": time, "y": value + base})
        for site, base in (("A", 0), ("B", 10_000))
    )


def match(data, value="y", **changes):
    return match_days(data, value, **DESIGN | changes)


def curve(days, site, date):
    return days.loc[(days["site"] == site) & (days["date"] == date), HOURS].to_numpy()[0]


def wide(data):
    keyed = data.assign(h=data["time"].dt.strftime("h%H"), time=data["time"].dt.normalize())
    return keyed.pivot(index=["site", "time"], columns="h", values="y").reset_index()


def test_pairs_by_hand():
    data = readings()
    before = data.copy()
    days = match(data)
    pd.testing.assert_frame_equal(data, before)
    assert len(days) == 12
    assert days["pair"].nunique() == 6
    pair = days[days["pair"] == "B 2021-01-16"]
    assert pair["period"].tolist() == ["pre", "post"]
    np.testing.assert_array_equal(pair[HOURS], np.add.outer([10_900, 11_600], np.arange(24)))
    for name, value in {"mean": 11.5, "morning": 8.5, "midday": 13, "evening": 17.5}.items():
        assert pair[f"pre_{name}"].tolist() == [10_900 + value] * 2
    assert pair.iloc[1][["treated", "weekday", "weekend", "month"]].tolist() == [0, "Sat", 1, 1]
    assert days.loc[days["site"] == "A", "treated"].eq(1).all()


def test_every_layout_gives_the_same_frame():
    data = readings()
    time = data["time"]
    dates = data.assign(time=time.dt.date)
    columns = wide(data).assign(humidity=1.0)
    unpadded = columns.rename(columns={h: f"h{int(h[1:]) + 1}" for h in HOURS})
    layouts = [
        match(data.sample(frac=1, random_state=0)),
        match(data.assign(time=time.dt.strftime("%d/%m/%Y %H:%M"), site=" " + data["site"])),
        match(data.astype({"site": "category", "y": "Float64"})),
        match(dates.assign(hour=time.dt.hour), hour="hour"),
        match(dates.assign(hour=time.dt.time), hour="hour"),
        match(dates.assign(hour=time.dt.hour + 1), hour="hour", stamp="end"),
        match(data.assign(time=time + pd.Timedelta(1, "h")), stamp="end"),
        match(data.assign(zone=data["site"] == "A"), treated="zone"),
        match(columns, "h*"),
        match(unpadded, sorted(unpadded.columns[2:-1])),
    ]
    for days in layouts:
        pd.testing.assert_frame_equal(days, match(data))


def test_polars_input():
    polars = pytest.importorskip("polars")
    data = readings(tz="Europe/Madrid")
    pd.testing.assert_frame_equal(match(polars.from_pandas(data)), match(data))


def test_quarter_hours_are_averaged():
    days = match(readings(freq="15min"))
    np.testing.assert_allclose(curve(days, "A", "2021-01-15"), 1500 + np.arange(24) + 0.375)


@pytest.mark.parametrize("tz", [None, "America/New_York"])
def test_daily_means_keep_their_date(tz):
    days = match(readings(freq="D"), tz=tz, recorded_tz="UTC")
    assert days["daily_mean"].tolist()[:2] == [800, 1500]
    assert "h00" not in days
    assert "pre_morning" not in days


def test_local_midnights_written_in_utc_keep_their_local_date():
    data = readings(freq="D", tz="Asia/Tokyo")
    days = match(data.assign(time=data["time"].dt.tz_convert("UTC")), tz="Asia/Tokyo")
    assert days["daily_mean"].tolist()[:2] == [800, 1500]


@pytest.mark.parametrize("layout", ["zoned", "long", "wide"])
def test_utc_readings_move_to_the_local_clock(layout):
    data = readings("2021-07-01", tz="UTC" if layout == "zoned" else None)
    days = match(
        wide(data) if layout == "wide" else data,
        "h*" if layout == "wide" else "y",
        start="2021-07-15",
        tz="Europe/London",
        recorded_tz=None if layout == "zoned" else "UTC",
    )
    np.testing.assert_array_equal(curve(days, "A", "2021-07-15"), [1423, *range(1500, 1523)])


def test_the_short_day_has_a_gap():
    days = match(readings("2021-03-15", tz="Europe/London"), start="2021-03-28")
    np.testing.assert_array_equal(curve(days, "A", "2021-03-28")[:3], [2800, np.nan, 2802])
    assert days.attrs["matching"]["n_missing_hours"] == 2


@pytest.mark.parametrize("written", ["zoned", "offsets", "local"])
def test_the_long_day_averages_its_repeated_hour(written):
    data = readings("2021-10-15", tz="Europe/London")
    data["y"] += 10.0 * (data["time"] == pd.Timestamp("2021-10-31 01:00Z"))
    options = {"start": "2021-10-31"}
    if written == "offsets":
        data["time"] = data["time"].astype(str)
    if written == "local":
        data["time"] = data["time"].dt.tz_localize(None)
        with pytest.raises(FDIDError, match=r"'A' at 2021-10-31 01:00.*recorded_tz"):
            match(data, **options)
        options["recorded_tz"] = "Europe/London"
    assert curve(match(data, **options), "A", "2021-10-31")[:3].tolist() == [3100, 3106, 3102]


def test_times_that_the_stated_zone_skipped_are_refused():
    with pytest.raises(FDIDError, match="skipped, first 2021-03-28 01:00"):
        match(readings("2021-03-15"), start="2021-03-28", recorded_tz="Europe/London")


def test_missing_hours_stay_missing_and_missing_days_are_counted():
    data = readings()
    data = data[~data["y"].between(800, 823) & ~data["y"].between(11_600, 11_619)]
    with pytest.warns(DataWarning, match=r"1 of 6 pairs .*\(1 earlier, 0 later\)"):
        days = match(data)
    assert np.isnan(curve(days, "B", "2021-01-16")).tolist() == [True] * 20 + [False] * 4
    assert "A 2021-01-15" not in days["pair"].tolist()
    with pytest.warns(DataWarning, match="2 of 6 pairs"):
        days = match(data, min_hours=18)
    assert days.attrs["matching"]["left_out_by_site"] == {"A": 1, "B": 1}


def test_min_hours_sets_aside_days_with_a_single_reading():
    data = readings()
    data = data[
        (data["site"] == "A") | (data["time"].dt.hour == 0) | (data["time"].dt.day % 7 == 1)
    ]
    options = {"days": 4, "start": "2021-01-15"}
    with pytest.raises(FDIDError, match="min_hours=2"):
        match(data, **options)
    with pytest.warns(DataWarning, match="3 of 8 pairs"):
        match(data, min_hours=2, **options)


def test_covariates_and_attributes_are_joined():
    data = readings()
    hourly = data[data["site"] == "A"]
    shared = pd.DataFrame(
        {"date": hourly["time"].dt.date, "hour": hourly["time"].dt.hour, "temp": hourly["y"]}
    )
    by_site = readings(freq="D").rename(columns={"y": "traffic"}).iloc[::-1]
    by_site["works"] = np.where(by_site["traffic"] == 11_500, "yes", "no")
    sites = pd.DataFrame({"site": ["C", "B", "A"], "kind": ["x", "y", "z"], "treated": [1, 0, 1]})
    days = match(
        data.assign(nox=2 * data["y"]),
        covariates=[shared, by_site, "nox"],
        sites=sites,
        treated="treated",
    )
    pair = days[days["pair"] == "B 2021-01-15"]
    assert pair[["temp", "traffic", "works", "nox", "kind", "treated"]].to_numpy().tolist() == [
        [811.5, 10_800, "no", 21_623, "y", 0],
        [1511.5, 11_500, "yes", 23_023, "y", 0],
    ]
    assert "hour" not in days


def test_wind_is_averaged_as_a_vector():
    data = readings()
    data = data.assign(ws=2.0, wd=np.where(data["time"].dt.hour % 2, 300, 60))
    with pytest.warns(DataWarning, match="wind direction"):
        match(data, covariates=["ws", "wd"])
    days = match(data, covariates=["ws", "wd"], wind=("ws", "wd"))
    np.testing.assert_allclose(days[["ws", "wind_u", "wind_v"]], [[2, 0, -1]] * 12, atol=1e-12)


def test_controls_choose_the_sites_whatever_their_type():
    data = readings()
    numbered = data.assign(site=data["site"].map({"A": 35.0, "B": 4.0}))
    days = match(pd.concat([numbered, numbered[:480].assign(site=8)]), treated="35", controls=[4])
    assert days.groupby("site")["treated"].max().to_dict() == {4: 0, 35: 1}


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"lag": 8}, "different weekdays; lag=7"),
        ({"start": "2021-01-10", "days": 9}, "past the policy date, 2021-01-10, on 2 days"),
        ({"policy": "2021-01-10"}, "past the policy date, 2021-01-10, on 1 day,"),
        ({"policy": "2021-01-17"}, "begins 2 days before"),
    ],
)
def test_doubtful_timing_warns(changes, text):
    with pytest.warns(DataWarning, match=text):
        match(readings(), **changes)


def test_a_window_as_long_as_the_lag_is_fine():
    assert len(match(readings(), start="2021-01-10", days=7)) == 28


DATA = readings()
SITES = pd.DataFrame({"site": ["A", "B"]})
REFUSED = {
    "repeat": (pd.concat([DATA, DATA[DATA["y"] == 1503]]), {}, "'A' at 2021-01-15 03:00"),
    "forgotten hour": (DATA.assign(time=DATA["time"].dt.date), {}, "pass hour="),
    "hours to 24": (
        DATA.assign(time=DATA["time"].dt.date, h=DATA["time"].dt.hour + 1),
        {"hour": "h"},
        "stamp='end'",
    ),
    "daily among hourly": (
        DATA[(DATA["site"] == "A") | (DATA["time"].dt.hour == 0)],
        {},
        "'B' has one reading a day",
    ),
    "serial dates": (DATA.assign(time=44211.5), {}, "serial"),
    "text value": (DATA.assign(y="1,5"), {}, "decimal=','"),
    "infinite": (DATA.assign(y=np.inf), {}, "infinite"),
    "case": (DATA.assign(site=np.resize(["A", "a", "B"], len(DATA))), {}, "several ways"),
    "unknown site": (DATA, {"treated": ["A", "Z"]}, "'Z'"),
    "all treated": (DATA, {"treated": ["A", "B"]}, "Every site"),
    "both": (DATA, {"controls": ["A", "B"]}, "both treated and a control"),
    "flags": (DATA, {"treated": [True, False]}, "by name"),
    "switching": (DATA.assign(on=DATA["y"] > 1500), {"treated": "on"}, "changes within 'A'"),
    "no data": (DATA, {"lag": 364}, "run from 2021-01-01 to 2021-01-20"),
    "unclear start": (DATA, {"start": "01/02/2021"}, "year first"),
    "zone of naive": (DATA, {"tz": "Europe/London"}, "recorded_tz"),
    "unknown zone": (DATA, {"tz": "Europe/Londres"}, "time zone"),
    "window": (DATA, {"windows": {"night": (22, 5)}}, "windows"),
    "23 columns": (wide(DATA).drop(columns="h05"), {"value": "h*"}, "23 columns"),
    "site key": (DATA, {"covariates": DATA[["time", "y"]]}, "different sites"),
    "other year": (DATA, {"covariates": readings("2020-01-01")}, "no value"),
    "name clash": (DATA, {"sites": SITES.assign(month=1)}, "two columns named 'month'"),
    "other flags": (DATA, {"sites": SITES.assign(treated=[0, 1])}, "named 'treated'"),
    "absent site": (DATA, {"sites": SITES[:1]}, "no row for 'B'"),
}


@pytest.mark.parametrize(("data", "changes", "cause"), REFUSED.values(), ids=REFUSED)
def test_bad_input_is_refused_with_the_cause(data, changes, cause):
    with pytest.raises(FDIDError, match=cause):
        match(data, **changes)
