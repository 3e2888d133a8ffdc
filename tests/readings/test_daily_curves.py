"""daily_curves against pandas by hand, in every engine."""

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from fdid import DataWarning, FDIDError, daily_curves, event_study, match_days
from fdid.io import batches
from fdid.readings import steps, storage

ZONE = "Europe/London"
pytestmark = pytest.mark.filterwarnings("ignore:Left out .* step", "ignore:.*DuckDB gives all")


def meters(first="2022-03-20", days=45, missing=0.01, freq="30min"):
    rng = np.random.default_rng(0)
    times = pd.date_range(
        first, periods=pd.Timedelta(days, "D") // pd.Timedelta(freq), freq=freq, tz=ZONE
    )
    data = pd.MultiIndex.from_product([["m1", "m2", "m10"], times], names=["site", "time"])
    data = data.to_frame(index=False).assign(kwh=lambda d: rng.random(len(d)).round(3))
    return data.sample(frac=1 - missing, random_state=0).reset_index(drop=True)


def by_hand(data, per, how="mean"):
    local = data["time"].dt.tz_localize(None)
    hours = data.groupby(
        ["site", local.dt.normalize().rename("day"), local.dt.hour.rename("hour")]
    )["kwh"]
    values = hours.mean() if how == "mean" else (2 * hours.mean()).where(hours.size() >= 2)
    values = values.reset_index()
    date = values["day"].dt.to_period(per[0].upper()).dt.start_time.rename("date")
    return values.groupby(["site", date, "hour"])["kwh"].mean().unstack()


def assert_curves(curves, expected):
    curves = curves.set_index(["site", "date"])
    assert len(curves) == len(expected)
    assert_allclose(curves, expected.reindex(curves.index))


def in_file(suffix):
    def write(data, folder):
        path = folder / f"it's [new].{suffix}"
        if suffix == "csv":
            data.to_csv(path, index=False)
        else:
            data.to_parquet(path)
        return path

    return write


CONNECTION = duckdb.connect().execute(f"SET TimeZone = '{ZONE}'")
ENGINES = {
    "pandas": lambda data, _: data,
    "arrow": lambda data, _: pa.table(data),
    "polars": lambda data, _: pl.from_pandas(data),
    "lazy polars": lambda data, _: pl.from_pandas(data).lazy(),
    "duckdb": lambda data, _: CONNECTION.from_df(data),
    "dask": lambda data, _: dd.from_pandas(data, npartitions=3),
    "parquet": in_file("parquet"),
    "csv": in_file("csv"),
}
engines = pytest.mark.parametrize("engine", ENGINES.values(), ids=ENGINES)


@engines
@pytest.mark.parametrize(
    ("first", "per", "how"),
    [("2022-03-20", "month", "mean"), ("2022-10-10", "week", "sum"), ("2022-10-10", "day", "mean")],
)
def test_engines_equal_a_hand_calculation_across_clock_changes(engine, first, per, how, tmp_path):
    data = meters(first)
    data.loc[:20, "kwh"] = np.nan
    assert_curves(
        daily_curves(engine(data, tmp_path), "kwh", per=per, how=how),
        by_hand(data.dropna(), per, how),
    )


@pytest.mark.parametrize("missing", [0, 0.01, 0.4])
@pytest.mark.parametrize("freq", ["30min", "40s"])
def test_gaps_and_batches_do_not_change_the_mean_day(missing, freq, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_ROWS", 500)
    monkeypatch.setattr(storage, "SHARD_ROWS", 500)
    data = meters("2022-10-26", 9, missing, freq)
    assert_curves(daily_curves(data, "kwh", per="week"), by_hand(data, "week"))


def test_times_of_each_meters_own():
    data = meters()
    data["time"] += pd.to_timedelta(np.random.default_rng(0).integers(2, 200, len(data)), unit="s")
    assert_curves(daily_curves(data, "kwh", per="month", how="sum"), by_hand(data, "month", "sum"))


@engines
def test_local_times_may_repeat_in_autumn_only(engine, tmp_path):
    data = meters("2022-10-25", 10, 0)
    local = data.assign(time=data["time"].dt.tz_localize(None))
    curves = daily_curves(engine(local, tmp_path), "kwh", per="week", recorded_tz=ZONE)
    assert_curves(curves, by_hand(data, "week"))
    twice = pd.concat(
        [local, local[(local["site"] == "m2") & (local["time"] == "2022-10-27 13:30")]]
    )
    with pytest.raises(FDIDError, match="site 'm2' at 2022-10-27 13:30"):
        daily_curves(engine(twice, tmp_path), "kwh", per="week", recorded_tz=ZONE)


@engines
def test_names_stay_text(engine, tmp_path):
    names = {"site": "^meter.*$", "time": 'a.b" FROM x; --', "kwh": "*"}
    data = meters(days=3)
    options = {"site": names["site"], "time": names["time"]}
    curves = daily_curves(engine(data.rename(columns=names), tmp_path), "*", **options)
    assert_curves(curves.rename(columns={names["site"]: "site"}), by_hand(data, "day"))


@engines
def test_padded_and_missing_sites_and_codes_for_missing_values(engine, tmp_path):
    data = meters(days=14)
    messy = data.assign(site=data["site"].mask(data.index % 3 == 0, data["site"] + " "))
    messy.loc[:4, "site"], messy.loc[0, "kwh"] = None, 1.0
    with pytest.warns(DataWarning, match="5 rows with no site"):
        assert_curves(
            daily_curves(engine(messy, tmp_path), "kwh", per="week"), by_hand(data[5:], "week")
        )
    data.loc[7, "kwh"] = -999
    with pytest.warns(DataWarning, match="-999"):
        daily_curves(engine(data, tmp_path), "kwh")


def test_a_sum_of_too_few_readings_is_missing_and_each_meter_has_its_own_number():
    data = meters("2022-05-02", 3, 0).assign(kwh=1.0)
    data = data[(data["site"] != "m1") | (data["time"].dt.minute == 0)]
    data = data[
        (data["site"] != "m2") | (data["time"] != pd.Timestamp("2022-05-02 08:30", tz=ZONE))
    ]
    with pytest.warns(DataWarning, match="1 step with too few"):
        sums = daily_curves(data, "kwh", how="sum").groupby("site").head(1).set_index("site")
    assert_allclose(sums.loc[["m1", "m2", "m10"], ["h07", "h08"]], [[1, 1], [2, np.nan], [2, 2]])
    assert (
        daily_curves(data, "kwh", how="sum", min_readings=1)
        .query("site == 'm2'")["h08"]
        .eq(2)
        .all()
    )


def test_end_stamps_and_finer_steps():
    data = meters(missing=0)
    ends = data.assign(time=data["time"] + pd.Timedelta(30, "min"))
    curves = daily_curves(ends, "kwh", step="30min", stamp="end")
    assert curves.equals(daily_curves(data, "kwh", step="30min"))
    assert list(curves.columns[2:5]) == ["h00:00", "h00:30", "h01:00"]


@pytest.mark.parametrize("step", ["1h", "30min"])
def test_curves_and_files_go_straight_into_the_designs(step, tmp_path):
    data = meters("2022-05-02", 120, 0)
    design = {"start": "2022-06-06", "days": 14, "lag": 14, "treated": ["m1"], "controls": ["m10"]}
    days = match_days(data, "kwh", **design)
    pd.testing.assert_frame_equal(
        match_days(daily_curves(data, "kwh", step=step), "h*", **design), days
    )
    pd.testing.assert_frame_equal(
        match_days(in_file("parquet")(data, tmp_path), "kwh", **design), days
    )
    months = daily_curves(
        pd.concat([data, data.assign(site=data["site"] + "b")]), "kwh", per="month", step=step
    )
    months["start"] = months["site"].map(
        {"m1": pd.Timestamp("2022-07-01"), "m2": pd.Timestamp("2022-07-01")}
    )
    res = event_study("~ 1", months, curve_cols="h*", cohort="start", id="site", period="date")
    assert res.aggregate().params.index[1] == pd.Timedelta(step) / pd.Timedelta("1h")


def test_several_files_and_codes_with_zeros(tmp_path):
    data = meters(days=4).replace({"m1": "01", "m2": "1", "m10": "10"})
    data[:200].to_csv(tmp_path / "a.csv", index=False)
    data[200:][["kwh", "time", "site"]].to_csv(tmp_path / "b.csv", index=False)
    for source in (tmp_path, str(tmp_path / "*.csv"), sorted(tmp_path.iterdir())):
        assert_curves(daily_curves(source, "kwh"), by_hand(data, "day"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"step": "7min"}, "divide a day"),
        ({"step": "15min"}, "step='30min'"),
        ({"per": "year"}, "'day', 'week' or 'month'"),
        ({"time": "tim"}, "mean 'time'"),
        ({"value": "site"}, "cannot be read"),
    ],
)
def test_bad_calls(options, cause):
    with pytest.raises(FDIDError, match=cause):
        daily_curves(pl.from_pandas(meters(days=2)), **{"value": "kwh"} | options)


@pytest.mark.parametrize("role", ["site", "time"])
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.from_pandas])
def test_a_default_column_that_is_absent_names_its_argument(role, frame):
    with pytest.raises(FDIDError, match=f"Name yours with {role}="):
        daily_curves(frame(meters(days=2).rename(columns={role: "Zähler"})), "kwh")


def test_a_missing_engine_or_file_is_named(tmp_path, monkeypatch):
    with pytest.raises(FDIDError, match="no Parquet or CSV file"):
        daily_curves(tmp_path / "*.parquet", "kwh")
    text, parquet = (in_file(kind)(meters(days=2), tmp_path) for kind in ("csv", "parquet"))
    expected = daily_curves(text, "kwh")
    monkeypatch.setattr(batches, "has_arrow", lambda: False)
    pd.testing.assert_frame_equal(daily_curves(text, "kwh"), expected)
    with pytest.raises(FDIDError, match="pip install pyarrow"):
        daily_curves(parquet, "kwh")


def test_the_limit_counts_the_curves_that_have_readings(monkeypatch):
    times = pd.date_range("2000-01-01", periods=2000, freq="1441min")
    data = pd.DataFrame({"site": range(len(times)), "time": times, "kwh": 1.0})
    monkeypatch.setattr(steps, "MAX_VALUES", 2000)
    assert daily_curves(
        data.iloc[[0, *range(1999)]].assign(time=[times[0] + pd.Timedelta("1h"), *times[:-1]]),
        "kwh",
        step="1D",
    ).shape == (1999, 3)
    with pytest.raises(FDIDError, match="4,000 values, and the limit is 2,000"):
        daily_curves(data.assign(time=times[0] + (times - times[0]) / 1441), "kwh", step="12h")
