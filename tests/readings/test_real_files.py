"""Repeated rows, sites in file names, stuck meters and a column for each site."""

import re

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

import fdid
from fdid import DataWarning, FDIDError, Study, daily_curves, match_days

pytestmark = pytest.mark.filterwarnings("error::fdid.FDIDWarning")
PAIRS = {"start": "2021-03-08", "days": 3, "lag": 7, "treated": ["A"]}


def hourly(sites="ABC", days=10, freq="h"):
    times = pd.date_range(
        "2021-03-01", pd.Timestamp("2021-03-01") + pd.Timedelta(days, "D"), freq=freq
    )
    index = pd.MultiIndex.from_product([list(sites), times[:-1]], names=["site", "time"])
    values = np.random.default_rng(0).normal(5, 1, (2, len(index))).round(3)
    return index.to_frame(index=False).assign(kwh=values[0], temp=values[1])


@pytest.mark.parametrize("how", ["mean", "sum"])
def test_repeats_that_agree_are_dropped_on_request_and_counted(how):
    data = hourly(freq="30min")
    twice = pd.concat([data, data[5:45], data[5:7]])
    with pytest.raises(FDIDError, match="pass drop_repeats=True"):
        daily_curves(twice, "kwh", how=how)
    with pytest.warns(DataWarning, match="42 readings with the same site.*'A' at 2021-03-01 02:30"):
        curves = daily_curves(twice, "kwh", how=how, drop_repeats=True)
    assert_frame_equal(curves, daily_curves(data, "kwh", how=how), check_exact=True)
    assert curves.attrs["rows"]["readings"] == {"read": 1482, "used": 1440, "repeated row": 42}


@pytest.mark.parametrize(("column", "table"), [("kwh", "readings"), ("temp", "covariates")])
def test_repeats_that_differ_stay_an_error(column, table):
    data = hourly()
    twice = pd.concat([data, data[:9], data[30:31].assign(**{column: 6.0})])
    with pytest.raises(FDIDError, match=f"The {table} .*'A' at 2021-03-02 06:00.*values differ"):
        match_days(twice, "kwh", covariates="temp", drop_repeats=True, **PAIRS)


def test_repeats_count_once_in_covariates():
    data = hourly()
    weather = hourly("A")[["time", "temp"]].rename(columns={"temp": "rain"})
    expected = match_days(data, "kwh", covariates=["temp", weather], **PAIRS)
    covariates = ["temp", pd.concat([weather, weather[:4]])]
    twice = pd.concat([data, data[:5]])
    with pytest.warns(
        DataWarning, match="(?s)5 readings.*4 repeated rows of the covariates 'rain'"
    ):
        got = match_days(twice, "kwh", covariates=covariates, drop_repeats=True, **PAIRS)
    assert_frame_equal(got, expected)
    with pytest.warns(DataWarning, match="5 readings"):
        Study(twice, "kwh", treated=["A"], start="2021-03-08", drop_repeats=True)


@pytest.mark.parametrize(
    ("values", "mean"), [([1, 3, 1, 3], 2), ([1, 1, 1, 3], 2), ([3, 3, 3], 3), ([1, 2, 3], None)]
)
def test_the_hour_that_clocks_repeat_keeps_two_rows(values, mean):
    times = ["2021-10-31 00:00", *["2021-10-31 01:00"] * len(values), "2021-10-31 02:00"]
    data = pd.DataFrame({"time": times, "kwh": [2, *values, 2]})
    options = {"recorded_tz": "Europe/London", "drop_repeats": True}
    if mean is None:
        with pytest.raises(FDIDError, match="values differ"):
            daily_curves(data, "kwh", **options)
        return
    with pytest.warns(DataWarning, match=f"Left out {len(values) - 2} reading"):
        assert daily_curves(data, "kwh", **options)["h01"].item() == mean


def write_each(data, folder, names):
    for (_, rows), name in zip(data.groupby("site"), names, strict=True):
        rows = rows.drop(columns="site")
        if "parquet" in name:
            rows.to_parquet(folder / name)
        else:
            rows.to_csv(folder / name, index=False)


def test_a_files_name_gives_its_site(tmp_path):
    data = hourly(["A", "B.north", "C.1", "D"])
    write_each(data, tmp_path, ["A.csv", "B.north.csv.gz", "C.1.parquet", "D.snappy.parquet"])
    for source in (tmp_path, tmp_path / "*", sorted(tmp_path.iterdir())):
        got = daily_curves(source, "kwh", site_from_file=True)
        assert_frame_equal(got, daily_curves(data, "kwh"))
    got = match_days(tmp_path, "kwh", site_from_file=True, covariates="temp", **PAIRS)
    assert_frame_equal(got, match_days(data, "kwh", covariates="temp", **PAIRS))
    Study(tmp_path, "kwh", treated=["A"], start="2021-03-08", site_from_file=True)


def test_a_pattern_takes_part_of_the_name(tmp_path):
    data = hourly([7, 12])
    write_each(data, tmp_path, ["meter_7_2021.csv", "meter_12_2021.csv"])
    got = daily_curves(tmp_path, "kwh", site="id", site_from_file=r"meter_(\d+)")
    assert_frame_equal(got, daily_curves(data, "kwh").rename(columns={"site": "id"}))
    for options, words in [
        ({"site_from_file": r"(\d+)"}, "finds '12', '2021' in"),
        ({"site_from_file": r"site_(\d+)"}, "finds no site"),
        ({"site_from_file": "meter"}, "one group"),
        ({"site_from_file": True, "site": None}, "a name for the new column"),
        ({"site_from_file": True, "site": "temp"}, "has a column 'temp' already"),
        ({}, "site_from_file=True"),
    ]:
        with pytest.raises(FDIDError, match=words):
            daily_curves(tmp_path, "kwh", **options)
    with pytest.raises(FDIDError, match="is for files"):
        daily_curves(data, "kwh", site_from_file=True)


def test_stuck_meters_are_named_and_kept():
    data = hourly("ABCD")
    day = data["time"].dt.day
    data.loc[(data["site"] == "B") & day.between(2, 8), "kwh"] = 0
    data.loc[(data["site"] == "C") & day.between(5, 10), "kwh"] = 4.5  # a day too short
    data.loc[data["site"] == "D", "kwh"] = 4.5
    words = "2 sites: 'B', 'D'. The first reads 0 from 2021-03-02 to 2021-03-08"
    with pytest.warns(DataWarning, match=words):
        curves = daily_curves(data.sample(frac=1, random_state=0), "kwh")
    assert curves.attrs["rows"]["readings"]["used"] == len(data)


def test_nights_gaps_and_equal_daily_values_are_not_stuck():
    data = hourly(days=20)
    daily_curves(data.assign(kwh=data["kwh"] * data["time"].dt.hour.between(9, 15)), "kwh")
    daily_curves(data[data["time"].dt.day.isin([1, 20])].assign(kwh=0), "kwh")
    daily_curves(hourly(days=20, freq="D").assign(kwh=0), "kwh", step="24h")


def saved(name, write):
    def source(wide, folder):
        write(wide, folder / name)
        return folder / name

    return source


WIDE = {
    "pandas": lambda wide, _: wide,
    "index": lambda wide, _: wide.set_index("time"),
    "polars": lambda wide, _: pl.from_pandas(wide).lazy(),
    "arrow": lambda wide, _: pa.table(wide),
    "duckdb": lambda wide, _: duckdb.from_df(wide),
    "dask": lambda wide, _: dd.from_pandas(wide, npartitions=2),
    "csv": saved(
        "w.csv", lambda wide, path: wide.rename(columns=str.title).to_csv(path, index=False)
    ),
    "parquet": saved("w.parquet", lambda wide, path: wide.set_index("time").to_parquet(path)),
}


@pytest.mark.parametrize("value", ["kwh", "A", ["A", "B", "C"]], ids=str)
@pytest.mark.parametrize("make", WIDE.values(), ids=WIDE)
def test_the_melt_call_in_the_error_works(make, value, tmp_path):
    data = hourly(days=2)
    wide = data.pivot(index="time", columns="site", values="kwh").rename_axis(columns=None)
    readings = make(wide.reset_index(), tmp_path)
    with pytest.raises(FDIDError) as caught:
        daily_curves(readings, value)
    call, name = re.search(r"pass (\S*\.melt\(.*) with value='(\w+)'", str(caught.value)).groups()
    melted = eval(call, {"readings": readings, "pd": pd, "fdid": fdid})
    assert_frame_equal(daily_curves(melted, name), daily_curves(data, "kwh"))


def test_a_doubled_export_with_one_row_for_the_repeated_hour_equals_the_single_one():
    times = pd.date_range("2021-10-30", periods=72, freq="h")
    data = pd.DataFrame({"site": "A", "time": times, "kwh": 1 + np.arange(72) / 100})
    options = {"how": "sum", "step": "2h", "recorded_tz": "Europe/London", "drop_repeats": True}
    with pytest.warns(fdid.DataWarning):
        once, twice = (
            fdid.daily_curves(x, "kwh", **options) for x in (data, pd.concat([data] * 2))
        )
    pd.testing.assert_frame_equal(twice, once)


def test_files_of_one_name_in_two_folders_are_named(tmp_path):
    for minute, folder in ((0, "north"), (30, "south")):
        (tmp_path / folder).mkdir()
        times = pd.date_range(f"2023-01-02 00:{minute:02}", periods=48, freq="h")
        frame = pd.DataFrame({"time": times, "kwh": 1 + np.arange(48) / 100})
        frame.to_csv(tmp_path / folder / "m1.csv", index=False)
    with pytest.warns(fdid.DataWarning, match="north.*south.*one site, 'm1'"):
        fdid.daily_curves(tmp_path, "kwh", site_from_file=True)


def test_a_stray_time_that_moves_daily_values_to_other_dates_is_named():
    times = [*pd.date_range("2021-01-01", periods=50, tz="UTC"), pd.Timestamp(1e12, tz="UTC")]
    data = pd.DataFrame({"site": "A", "time": times, "kwh": np.arange(51.0)})
    with pytest.warns(fdid.DataWarning, match="but 1970-01-01 00:16:40 is not"):
        fdid.daily_curves(data, "kwh", step="1D", tz="America/New_York")


def test_equal_readings_in_the_repeated_hour_stay_beside_a_repeated_midnight():
    times = pd.date_range("2021-10-30", periods=72, freq="h", tz="Europe/London").tz_localize(None)
    data = pd.DataFrame({"site": "A", "time": times, "kwh": 1.0})
    exports = pd.concat([data, data[data["time"].dt.hour == 0]])
    options = {"how": "sum", "step": "2h", "recorded_tz": "Europe/London", "drop_repeats": True}
    with pytest.warns(fdid.DataWarning):
        assert fdid.daily_curves(exports, "kwh", **options)["h00"].tolist() == [2, 3, 2]
