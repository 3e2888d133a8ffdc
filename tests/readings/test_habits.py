"""Loggers' and exporters' habits that once shifted, scaled or merged readings in silence."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from fdid import DataWarning, FDIDError, daily_curves, match_days
from fdid.io import decoding

ZONE, SECOND = "Europe/London", pd.Timedelta("1s")
pytestmark = pytest.mark.filterwarnings("ignore::fdid.DataWarning")


def times(n, freq="h", first="2023-01-02", tz=None):
    return pd.date_range(first, periods=n, freq=freq, tz=tz)


def meter(time, kwh=1.0, site="a"):
    return pd.DataFrame({"site": site, "time": time, "kwh": kwh})


def cells(readings, **options):
    return daily_curves(readings, "kwh", **options).iloc[:, 2:].to_numpy()


def seen(readings, **options):
    values = cells(readings, **options)
    return set(values[~np.isnan(values)].round(6))


@pytest.mark.parametrize("step", ["1h", "1D"])
def test_one_odd_stamp_does_not_move_those_that_end_at_59_59(step):
    data = meter(times(72, step) + pd.Timedelta(step) - SECOND, np.arange(72.0))
    data.loc[71, "time"] -= 1_000 * SECOND
    assert_allclose(cells(data, step=step).ravel(), range(72))


def test_blank_values_are_lost_readings_and_not_a_longer_interval():
    data = meter(times(384, "15min"))
    data.loc[289::2, "kwh"] = np.nan
    assert seen(data, how="sum") == {4}


def test_a_step_never_holds_more_than_its_length():
    data = meter(times(240, "30min"))
    data.loc[50, "time"] -= 12 * SECOND
    with pytest.warns(DataWarning, match="span more than one step"):
        assert seen(data, how="sum") == {2}


@pytest.mark.parametrize(("hours", "n"), [(4, 60), (24, 31), (0.5, 60)])
@pytest.mark.parametrize("least", [None, 1])
def test_any_earlier_interval_keeps_its_energy(hours, n, least):
    old = times(n + 1, pd.Timedelta(hours=hours))
    data = pd.concat([meter(old[:-1], hours), meter(times(960, "15min", old[-1]), 0.25)])
    assert seen(data, how="sum", min_readings=least, per="week") == {1}
    assert seen(data, how="sum", step="1D", min_readings=1) == {24}


@pytest.mark.parametrize(("rows", "added"), [(slice(0, 3), None), (slice(30, 32), 1e5)])
def test_a_register_that_starts_at_zero_or_spikes_twice(rows, added):
    register = 5_000 + np.arange(72.0)
    register[rows] = register[rows] + added if added else 0
    with pytest.warns(DataWarning, match="fell or jumped"):
        assert seen(meter(times(72), register), how="difference") == {1}


@pytest.mark.parametrize(("first", "length"), [("2023-03-25", 23), ("2023-10-28", 25)])
@pytest.mark.parametrize("written", ["zoned", "local", "text"])
def test_a_day_is_as_long_as_its_clock_says(first, length, written):
    time = times(48 + length, first=first, tz=ZONE)
    time = {"zoned": time, "local": time.tz_localize(None), "text": time.astype(str)}[written]
    options = {"how": "sum", "step": "1D", "recorded_tz": ZONE if written == "local" else None}
    assert cells(meter(time), **options).ravel().tolist() == [24, length, 24]
    assert seen(meter(time.delete(40)), **options) == {24}
    assert len(cells(meter(time.delete(40)), **options)) == 2


@pytest.mark.parametrize("first", ["2023-03-25", "2023-10-28"])
def test_wobbling_local_stamps_across_a_change_of_the_clocks(first):
    time = times(72, first=first, tz=ZONE) - SECOND * np.random.default_rng(0).integers(1, 4, 72)
    assert seen(meter(time.tz_localize(None)), how="sum", recorded_tz=ZONE) == {1}


@pytest.mark.parametrize("step", ["1h", "2h"])
@pytest.mark.parametrize("way", [1, -1])
def test_closing_midnights_in_either_order_and_beside_an_ordinary_file(step, way, tmp_path):
    time = times(120, step) + pd.Timedelta(step)
    days = (time - SECOND).day * 1.0
    closing = meter(time.where(time.hour > 0, time - pd.Timedelta("1D")), days)[::way]
    found = cells(closing, step=step, stamp="end")
    assert (found == found[:, :1]).all()
    closing.to_csv(tmp_path / "a.csv", index=False)
    meter(time, days, "b")[::-way].to_csv(tmp_path / "b.csv", index=False)
    with pytest.raises(FDIDError, match=r"a\.csv.*b\.csv"):
        cells(tmp_path, step=step, stamp="end")


def test_what_could_be_read_in_two_ways_is_refused(tmp_path):
    time = times(480, first="2023-02-01")
    with pytest.raises(FDIDError, match="two-digit year"):
        cells(meter(time.strftime("%y%m%d%H%M")))
    meter(time.strftime("%d/%m/%Y %H:%M")).to_csv(tmp_path / "uk.csv", index=False)
    meter(time[:240].strftime("%m/%d/%Y %H:%M"), site="b").to_csv(tmp_path / "us.csv", index=False)
    with pytest.raises(FDIDError, match=r"other way round.*us\.csv"):
        cells(tmp_path)
    with pytest.raises(FDIDError, match="Melt"):
        daily_curves(daily_curves(meter(time), "kwh"), "h*", how="difference")


def test_a_later_files_site_column_is_not_ignored(tmp_path):
    data = meter(times(96))
    data[:48].drop(columns="site").to_csv(tmp_path / "1.csv", index=False)
    data[48:].rename(columns=str.title).to_csv(tmp_path / "2.csv", index=False)
    with pytest.raises(FDIDError, match=r"2\.csv: It has a column 'site'"):
        cells(tmp_path)


def test_covariates_keep_their_labels_and_their_near_repeats(tmp_path):
    time, zones = times(336), {"a": "01", "b": "north", "c": "south", "d": "east", "e": "01"}
    data = pd.concat(meter(time, site=site).assign(zone=zone) for site, zone in zones.items())
    data[:336].to_csv(tmp_path / "a.csv", index=False)
    data[336:].to_csv(tmp_path / "b.csv", index=False)
    weather = pd.DataFrame({"time": time.append(time[30:31] + 4 * SECOND), "temp": 1.0})
    design = {"start": "2023-01-09", "days": 7, "lag": 7, "treated": ["a"]}
    days = match_days(tmp_path, "kwh", covariates=["zone", weather], **design)
    assert set(days["zone"]) == set(zones.values()) and set(days["temp"]) == {1}


def test_an_arrow_record_batch():
    assert seen(pa.RecordBatch.from_pandas(meter(times(48)))) == {1}


@pytest.mark.parametrize("lost", [slice(1, 20, 2), slice(-43, None, 2), slice(101, 125, 2)])
@pytest.mark.parametrize("least", [None, 1])
def test_a_brief_spell_of_longer_gaps_is_never_a_small_sum(lost, least):
    data = meter(times(384, "15min"))
    with pytest.warns(DataWarning, match="readings may be lost"):
        assert seen(data.drop(index=data.index[lost]), how="sum", min_readings=least) == {4}


def test_a_reading_lost_just_before_a_change_of_interval():
    old, new = times(96, "30min").delete(89), times(192, "15min", "2023-01-04")
    assert seen(pd.concat([meter(old, 2.0), meter(new)]), how="sum", min_readings=1) == {4}


def test_registers_read_at_local_midnight_or_replaced():
    time = times(20, "D", "2023-03-15", ZONE)
    hours = (time - time[0]) / pd.Timedelta("1h")
    assert seen(meter(time, hours), how="difference", step="1D") == {23, 24}
    replaced = np.arange(72.0) + np.where(np.arange(72) < 30, 5, 50_000)
    assert seen(meter(times(72), replaced), how="difference") == {1}


def test_files_without_sites_are_one_meter_only_if_they_follow_each_other(tmp_path):
    data = meter(times(96, "30min")).drop(columns="site")
    for name, rows in (("a", data[:48]), ("b", data[48:])):
        rows.to_csv(tmp_path / f"{name}.csv", index=False)
    assert cells(tmp_path).shape == (2, 24)
    data[:48].assign(time=data["time"] + 900 * SECOND).to_csv(tmp_path / "b.csv", index=False)
    with pytest.raises(FDIDError, match=r"overlap in time.*site=None"):
        cells(tmp_path)


def test_a_files_last_rows_and_anothers_gaps_raise_no_doubt(tmp_path, monkeypatch):
    time = times(24 * 200)
    data = meter(time.strftime("%d/%m/%Y %H:%M"), np.where(np.arange(len(time)) < 9, 0.125, 1.125))
    data[~time.strftime("%d%m").isin(["0302", "0506"])].to_csv(tmp_path / "a.tsv", sep="\t")
    data.assign(site="b").to_csv(tmp_path / "b.tsv", sep="\t")
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 50_000)
    assert seen(tmp_path) == {0.125, 1.125}


def test_stamps_on_the_hour_show_that_those_a_second_early_are_rounding():
    data = meter(times(240) - SECOND * np.sign(np.arange(240) % 7), np.arange(240.0))
    assert_allclose(cells(data.sample(frac=1, random_state=0)).ravel(), range(240))


@pytest.mark.parametrize(("minutes", "late"), [(1, 20), (15, 300), (15, 600)])
def test_readings_that_come_late_by_turns_fill_their_hour(minutes, late):
    n = 96 * 60 // minutes
    delays = SECOND * np.random.default_rng(0).integers(0, late, n)
    found = cells(meter(times(n, f"{minutes}min") + delays), how="sum", min_readings=1)
    assert_allclose(found, 60 / minutes)


def test_a_register_keeps_real_peaks_and_loses_each_new_meters_count():
    used = np.where(np.arange(1_000) % 24 == 2, 7.0, 0.2)
    used[[5, 300, 700]] = -0.01, 5_000, 20_000
    data = meter(times(1_000), np.r_[9, used[:-1]].cumsum()).drop(index=range(400, 520))
    assert seen(data, how="difference") == {0.2, 7}


def test_the_reading_beside_an_outage_at_a_change_of_interval_is_no_whole_hour():
    old, new = (
        times(48),
        times(192, "15min", "2023-01-05 00:15").insert(0, pd.Timestamp("2023-01-04 08:00")),
    )
    assert seen(pd.concat([meter(old), meter(new, 0.25)]), how="sum") == {1}


def test_twelve_hourly_readings_newest_first_keep_their_midnights():
    data = meter(times(20, "12h"), np.arange(20.0))
    assert_allclose(
        cells(data[::-1], step="12h", stamp="end"), cells(data, step="12h", stamp="end")
    )


def test_three_decimals_between_tabs_are_read_with_a_warning(tmp_path):
    meter(times(48), 12.125).to_csv(tmp_path / "r.tsv", sep="\t", index=False)
    with pytest.warns(DataWarning, match="decimal marks"):
        assert seen(tmp_path) == {12.125}


@pytest.mark.parametrize(("use", "rows"), [(1.0, slice(100, 220)), (0.0, slice(30, 31))])
def test_a_registers_return_from_a_dip_is_no_energy(use, rows):
    register = 1_000 + use * np.arange(960) / 4
    register[rows] = -1
    assert seen(meter(times(960, "15min"), register), how="difference") == {use}


def test_a_stray_reading_does_not_stand_in_for_a_lost_one():
    time = times(96, "30min").delete(21).insert(21, pd.Timestamp("2023-01-02 10:10"))
    used = np.where(np.isin(np.arange(96), [20, 21]), 0.25, 0.5)
    assert seen(meter(time, used), how="sum") == {1}


def test_stamps_that_are_all_early_but_unequally_so_warn():
    time = times(240) - SECOND * np.where(np.arange(240) == 9, 2, 1)
    with pytest.warns(DataWarning, match="short of a minute, and were put on it"):
        cells(meter(time))


def test_a_register_that_reads_low_for_a_day_returns_without_energy():
    register = 5_000 + np.arange(960) / 4
    register[300:396] -= 20
    assert seen(meter(times(960, "15min"), register), how="difference") == {1}


@pytest.mark.parametrize("offset", [-10, 10])
def test_a_register_that_is_off_for_a_while_adds_no_energy_to_a_load_with_peaks(offset):
    register = 5_000 + np.tile(np.r_[[0.4] * 18, 2, 2, [0.4] * 4], 30).cumsum()
    register[200:240] += offset
    assert seen(meter(times(720), register), how="difference") == {0.4, 2}


@pytest.mark.parametrize("least", [None, 1])
@pytest.mark.parametrize("minutes", [-8, 8])
def test_a_stamp_some_minutes_off_is_no_stray_reading(minutes, least):
    time = times(96, "30min") + SECOND * np.where(np.arange(96) == 21, 60 * minutes, 0)
    assert_allclose(cells(meter(time, 0.5), how="sum", min_readings=least), 1)
