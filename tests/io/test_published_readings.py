"""Publishers' ways of writing codes, hours and flags, from the file to the curves."""

import numpy as np
import pandas as pd
import pyarrow.dataset as ds
import pytest

from fdid import DataWarning, daily_curves, match_days, read_table
from fdid.io import batches

pytestmark = pytest.mark.filterwarnings("error::fdid.FDIDWarning")


def readings():
    times = pd.date_range("2022-05-02", periods=24 * 14, freq="h")
    data = pd.MultiIndex.from_product([list("abcd"), times], names=["site", "time"])
    return data.to_frame(index=False).assign(y=np.random.default_rng(0).uniform(1, 3, len(data)))


@pytest.mark.parametrize("batch_rows", [100, 10_000])
@pytest.mark.parametrize("code", [-200, -9, 65535])
def test_a_code_among_readings_warns(code, batch_rows, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_ROWS", batch_rows)
    data = readings()
    data.loc[200:299, "y"] = code
    with pytest.warns(DataWarning, match=f"holds {code}, far"):
        daily_curves(data, "y")


@pytest.mark.parametrize("form", ["%H.%M", "%H.%M.%S"])
@pytest.mark.parametrize("read", [str, read_table, pd.read_csv])
def test_times_with_points_give_the_curves_of_timestamps(form, read, tmp_path):
    times = pd.date_range("2022-05-02", periods=192, freq="15min")
    data = pd.DataFrame({"day": times.date, "at": times.strftime(form), "y": np.arange(192.0)})
    data.to_csv(path := tmp_path / "r.csv", index=False)
    curves = daily_curves(read(path), "y", site=None, time="day", hour="at", step="15min")
    assert curves.filter(regex=r"^h\d").to_numpy().ravel().tolist() == data["y"].tolist()


def test_hours_in_doubt_warn_until_they_are_durations():
    data = pd.DataFrame({"day": "2022-05-02", "at": np.arange(24) + 0.2, "y": 1.0})
    options = {"site": None, "time": "day", "hour": "at"}
    with pytest.warns(DataWarning, match="decimal hours"):
        curves = daily_curves(data, "y", **options)
    data["at"] = pd.to_timedelta(data["at"], unit="h")
    assert daily_curves(data, "y", **options).equals(curves)


def test_a_folder_and_a_dataset_cut_by_a_flag(tmp_path):
    data = readings().assign(zone=lambda d: d["site"] > "b")
    data.to_parquet(tmp_path, partition_cols=["zone"])
    design = {"treated": "zone", "start": "2022-05-09", "days": 7, "lag": 7}
    expected = match_days(data, "y", **design)
    for source in tmp_path, ds.dataset(tmp_path, partitioning="hive"):
        pd.testing.assert_frame_equal(match_days(source, "y", **design), expected)
