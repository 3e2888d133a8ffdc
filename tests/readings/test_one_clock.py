"""Readings, covariates and dates share one clock, whatever form their zones come in."""

import warnings
from datetime import timedelta, timezone

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from fdid import DataWarning, FDIDError, Study, daily_curves, match_days, placebo

ZONE = "Pacific/Auckland"  # its clocks went back on 3 April 2022
HOURS = pd.date_range("2022-03-14", "2022-04-10 23:00", freq="h", tz=ZONE)
DESIGN = {"treated": ["a", "b"], "start": "2022-04-01", "days": 7, "lag": 7}
pytestmark = pytest.mark.filterwarnings("error::fdid.DataWarning")


def meters(time=HOURS):
    data = pd.concat(pd.DataFrame({"site": site, "time": time}) for site in "abcd")
    return data.assign(kwh=np.random.default_rng(0).normal(9, 1, len(data))).reset_index(drop=True)


def weather(time):
    """The temperature is the local day of the month."""
    return pd.DataFrame({"time": time, "temp": 1.0 * HOURS.day})


FORMS = {
    "column": (HOURS, {}),
    "offsets": (HOURS.astype(str), {}),
    "recorded_tz": (HOURS.tz_localize(None), {"recorded_tz": ZONE}),
    "tz": (HOURS.tz_convert("UTC"), {"tz": ZONE}),
}
forms = pytest.mark.parametrize(("time", "options"), FORMS.values(), ids=FORMS)


@forms
@pytest.mark.parametrize("written", ["typed", "text", "unix", "daily"])
def test_weather_in_another_zone_joins_the_local_day(time, options, written):
    table = weather(HOURS.tz_convert("America/Lima"))
    if written == "daily":
        table = table[HOURS.hour == 0]
    elif written != "typed":
        table["time"] = table["time"].astype(str) if written == "text" else HOURS.as_unit("s").asi8
    days = match_days(meters(time), "kwh", covariates=table, **DESIGN, **options)
    assert_allclose(days["temp"], days["date"].dt.day)


@pytest.mark.parametrize("time", [HOURS, HOURS.astype(str)])
def test_weather_without_a_zone_moves_from_recorded_tz_or_asks_for_it(time):
    table = weather(HOURS.tz_convert(None))
    days = match_days(meters(time), "kwh", covariates=table, recorded_tz="UTC", **DESIGN)
    assert_allclose(days["temp"], days["date"].dt.day)
    with pytest.warns(DataWarning, match="'time' have no zone.*recorded_tz="):
        match_days(meters(time), "kwh", covariates=table, **DESIGN)


def test_zoned_weather_beside_readings_with_no_zone_asks_for_one():
    data = meters(HOURS.tz_localize(None).unique())
    with pytest.warns(DataWarning, match="no one zone.*tz="):
        match_days(data, "kwh", covariates=weather(HOURS), **DESIGN)


def test_daily_weather_whose_date_differs_on_the_local_clock_warns():
    table = weather(HOURS.tz_convert("UTC"))
    with pytest.warns(DataWarning, match="fall on other dates"):
        match_days(meters(), "kwh", covariates=table[table["time"].dt.hour == 21], **DESIGN)


@forms
def test_starts_and_events_may_be_local_midnights_written_in_utc(time, options):
    data = meters(time)
    first, second = pd.DatetimeIndex(["2022-04-01", "2022-04-05"], tz=ZONE).tz_convert("UTC")
    assert_frame_equal(
        match_days(data, "kwh", **DESIGN | {"start": first}, **options),
        match_days(data, "kwh", **DESIGN, **options),
    )
    assert "from 2022-04-01" in repr(Study(data, "kwh", treated=["a"], start=first, **options))
    study = Study(data, "kwh", treated=["a"], events=[first, str(second)], **options)
    assert "from 2022-04-01 to 2022-04-05" in repr(study)


@pytest.mark.filterwarnings("ignore::fdid.InferenceWarning")
def test_placebo_dates_are_put_on_the_clock():
    start, date = pd.DatetimeIndex(["2022-04-01", "2022-03-22"], tz=ZONE).tz_convert("UTC")
    design = DESIGN | {"start": start, "cluster": None}
    assert list(placebo("~ 1", meters(), "kwh", dates=[date], **design).results) == ["2022-03-22"]


def test_another_zones_midnight_keeps_its_date_with_a_warning():
    start = pd.Timestamp("2022-04-01", tz="UTC")
    with pytest.warns(DataWarning, match="2022-04-01 13:00 on the readings' clock"):
        days = match_days(meters(), "kwh", **DESIGN | {"start": start})
    assert_frame_equal(days, match_days(meters(), "kwh", **DESIGN))


@pytest.mark.parametrize("engine", ["duckdb", "its parquet"])
def test_an_engine_that_lost_the_zone_asks_for_it(engine, tmp_path):
    data = meters()
    connection = duckdb.connect().execute("SET TimeZone = 'Asia/Dubai'")
    source = connection.from_df(data)
    if engine == "its parquet":
        source.write_parquet(str(tmp_path / "r.parquet"))
        source = tmp_path
    with pytest.warns(DataWarning, match="'time' may have lost its time zone.*tz="):
        daily_curves(source, "kwh")
    assert_allclose(*(daily_curves(s, "kwh", tz=ZONE).iloc[:, 2:] for s in (source, data)))


def test_utc_that_was_stored_as_such_raises_no_doubt(tmp_path):
    meters(HOURS.tz_convert("UTC")).to_parquet(tmp_path / "r.parquet")
    daily_curves(tmp_path, "kwh")
    daily_curves(pl.read_parquet(tmp_path / "r.parquet"), "kwh")


@pytest.mark.parametrize("layout", ["columns", "hour"])
def test_dates_that_an_engine_moved_to_utc_keep_their_local_day(layout):
    curves = daily_curves(meters(HOURS[:240]), "kwh")
    moved = curves.assign(date=curves["date"].dt.tz_localize(ZONE).dt.tz_convert("UTC"))
    options = {"value": "h*"}
    if layout == "hour":
        moved = moved.melt(["site", "date"], var_name="hour", value_name="kwh")
        moved["hour"] = moved["hour"].str[1:].astype(int)
        options = {"value": "kwh", "hour": "hour"}
    assert_frame_equal(daily_curves(moved, time="date", recorded_tz=ZONE, **options), curves)


@pytest.mark.parametrize("argument", ["tz", "recorded_tz"])
@pytest.mark.parametrize("zone", [2, -300, 5.5, True, "", "+05:3", "+01:75", "dateutil/Nowhere"])
def test_a_zone_that_pandas_would_misread_is_refused(argument, zone):
    with pytest.raises(FDIDError, match=f"{argument}='-05:00'"):
        daily_curves(meters(), "kwh", **{argument: zone})


@pytest.mark.parametrize(
    ("zone", "same"),
    [(0, "UTC"), (19_800, "Asia/Kolkata"), ("+0530", "Asia/Kolkata"), ("UTC-05:00", "EST")],
)
def test_offsets_mean_what_they_say(zone, same):
    assert_frame_equal(*(daily_curves(meters(), "kwh", tz=tz) for tz in (zone, same)))


@pytest.mark.parametrize("zone", ["Etc/GMT+5", timezone(timedelta(seconds=-5))])
def test_a_zone_that_is_seldom_meant_warns(zone):
    with pytest.warns(DataWarning, match="To leave no doubt"):
        daily_curves(meters(), "kwh", tz=zone)


@pytest.mark.parametrize("step", [1, 6, 8])
@pytest.mark.parametrize("seed", range(4))
def test_shuffling_the_rows_of_each_date_changes_neither_curves_nor_warnings(step, seed):
    data = meters(HOURS[:480:step].tz_localize(None))
    shuffled = data.sample(frac=1, random_state=seed)
    shuffled = shuffled.sort_values("time", key=lambda time: time.dt.date, kind="stable")
    found = []
    for rows in (data, shuffled):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            curves = daily_curves(rows, "kwh", stamp="end", step=f"{step}h")
        found.append((curves.to_csv(), [str(warning.message) for warning in said]))
    assert found[0] == found[1]


NY = "America/New_York"  # its clocks went forward on 14 March 2021, and back on 7 November


def seasons(*firsts):
    """Twelve days from each date, with offsets but no name of a zone."""
    spells = [pd.date_range(f"{day} 01:00", periods=288, freq="h", tz=NY) for day in firsts]
    return meters(spells[0].append(spells[1:]).astype(str))


@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize(
    "firsts", [("2021-03-01", "2021-05-01"), ("2021-02-01", "2021-12-01"), ("2021-03-01",)]
)
def test_daily_weather_keeps_its_day_where_no_reading_shows_the_offset(firsts, stamp):
    warnings.filterwarnings("ignore", "The UTC offset")
    time = pd.date_range("2021-01-20", "2021-12-30", tz=NY)
    table = pd.DataFrame({"time": time.tz_convert("UTC"), "w": 1.0 * time.day_of_year})
    design = {"treated": ["a"], "start": "2021-03-07", "stamp": stamp}
    days = Study(seasons(*firsts), "kwh", covariates=table, **design)._days
    read = np.flatnonzero(days.present[0])
    assert_allclose(days.covariates[0][1][0, read], days.dates(read).day_of_year)


@pytest.mark.parametrize("day", ["2021-03-14", "2021-03-20", "2021-04-25"])
def test_a_start_in_the_gap_that_holds_the_change_raises_no_doubt(day):
    start = pd.Timestamp(day, tz=NY).tz_convert("UTC")
    Study(seasons("2021-03-01", "2021-05-01"), "kwh", treated=["a"], start=start)


def dates_and_hours(data):
    return data.assign(hour=data["time"].dt.hour, time=data["time"].dt.normalize())


@pytest.mark.parametrize("layout", ["hour", "columns"])
def test_recorded_tz_does_not_overrule_the_zone_of_the_dates_in_silence(layout):
    data, options = dates_and_hours(meters(HOURS[:240])), {"value": "kwh", "hour": "hour"}
    if layout == "columns":
        data = data.pivot(index=["site", "time"], columns="hour", values="kwh")
        data, options = data.rename(columns="h{:02d}".format).reset_index(), {"value": "h*"}
    daily_curves(data, recorded_tz=ZONE, **options)
    with pytest.warns(DataWarning, match="dates in 'time' have a zone.*tz="):
        daily_curves(data, recorded_tz="UTC", **options)


@pytest.mark.parametrize("recorded_tz", [ZONE, None])
def test_weather_as_dates_in_another_zone_and_hours_warns(recorded_tz):
    data = meters(HOURS.tz_localize(None).unique())
    table = dates_and_hours(weather(HOURS.tz_convert("UTC")))
    with pytest.warns(DataWarning, match="dates in 'time' have a zone.*tz="):
        match_days(data, "kwh", covariates=table, recorded_tz=recorded_tz, **DESIGN)


def check_local_weather(first, stamps, **options):
    """Weather that carries Berlin's offsets must be averaged over Berlin's days."""
    days = pd.date_range(first, periods=15)
    hours = pd.date_range(*days[[0, -1]].tz_localize("Europe/Berlin"), freq="h")[:-1]
    table = pd.DataFrame({"time": hours.astype(str), "w": np.arange(len(hours), dtype=float)})
    truth = table["w"].groupby(hours.tz_localize(None).normalize()).mean()
    design = {"start": days[7], "days": 7, "lag": 7, "treated": ["a"], "covariates": table}
    warnings.filterwarnings("ignore", category=DataWarning)
    pairs = match_days(meters(stamps(days[:-1], hours)), "kwh", **design, **options)
    assert_allclose(pairs["w"], truth.reindex(pairs["date"]))


@pytest.mark.parametrize(("form", "zone"), [("%Y-%m-%dT00:00:00Z", None), ("%Y-%m-%d", "UTC")])
def test_dates_in_utc_do_not_move_local_weather_to_utc_days(form, zone):
    check_local_weather("2021-06-01", lambda days, _: days.strftime(form), recorded_tz=zone)


@pytest.mark.parametrize("first", ["2021-03-24", "2021-10-27", "2021-10-31"])
@pytest.mark.parametrize("kept", [[9], [6, 7, 8, 9, 10]])
def test_weather_with_the_readings_own_offsets_keeps_its_days(first, kept):
    check_local_weather(first, lambda _, hours: hours[hours.hour.isin(kept)].astype(str))
