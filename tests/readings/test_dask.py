"""A Dask frame gives what its rows give in pandas, however it is cut and wherever it runs."""

import tempfile
import warnings

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client

from fdid import DataWarning, FDIDError, Study, daily_curves, match_days
from fdid.io import batches
from fdid.readings import cluster, storage

PAIRS = {"start": "2021-03-08", "days": 2, "lag": 7, "treated": "zone"}
SEEN = []  # the size of each partition that was computed
CUTS = {
    "site": lambda data: data,
    "date": lambda data: data.sort_values("time", kind="stable"),
    "random": lambda data: data.sample(frac=1, random_state=0),
}


def readings():
    """With blanks, lost sites, a padded label, a wobbling clock and a stuck meter."""
    rng = np.random.default_rng(0)
    times = pd.date_range("2021-03-01", periods=9 * 24, freq="h")
    index = pd.MultiIndex.from_product([list("FEDCBA"), times], names=["site", "time"])
    data = index.to_frame(index=False)
    site = data["site"]
    data["kwh"] = np.where(site == "C", 0, rng.normal(5, 1, len(data)))
    data["temp"] = rng.normal(9, 2, len(data))
    data["sky"] = np.where(data["time"].dt.day % 2, "clear", "dull")
    data["zone"] = site.isin(["A", "B"])
    data["time"] += pd.to_timedelta(rng.integers(-3, 4, len(data)) * (site == "D"), unit="s")
    data.loc[5::97, "kwh"] = np.nan
    data["site"] = site.mask(data.index % 211 == 9).mask(data.index == 3, "F ")
    return data


def outcome(call, source):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            frame = call(source)
        except FDIDError as error:
            return None, str(error)
    return frame, [str(w.message) for w in caught if w.category is DataWarning]


def assert_as_pandas(call, data, fails=False):
    expected, said = outcome(call, data)
    got, also_said = outcome(call, dd.from_pandas(data, npartitions=5, sort=False))
    assert also_said == said
    assert (expected is None) == fails
    if not fails:
        pd.testing.assert_frame_equal(got, expected, check_exact=True)
        assert got.attrs == expected.attrs


def sums(source):
    return daily_curves(source, "kwh", per="week", step="2h", how="sum")


def pairs(source):
    return match_days(source, "kwh", covariates=["temp", "sky"], drop_repeats=True, **PAIRS)


def note_size(part):
    SEEN.append(len(part))
    return part


def assert_computed_once():
    SEEN.clear()
    data = readings()
    frame = dd.from_pandas(data, npartitions=4).map_partitions(note_size, meta=data[:0])
    with pytest.warns(DataWarning):
        Study(frame, "kwh", treated="zone", start="2021-03-08", covariates=["temp", "sky"])
    assert sum(SEEN) == len(data)


@pytest.mark.parametrize("scheduler", ["synchronous", "threads"])
@pytest.mark.parametrize("cut", CUTS.values(), ids=CUTS)
def test_without_a_cluster(cut, scheduler):
    with dask.config.set(scheduler=scheduler):
        assert_as_pandas(sums, cut(readings()))
        assert_as_pandas(pairs, cut(readings()))


def test_the_graph_runs_once_and_leaves_no_files(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert_computed_once()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("progress", [True, False])
def test_progress_bar(progress, capsys):
    frame = dd.from_pandas(readings(), npartitions=3)
    outcome(lambda source: daily_curves(source, "kwh", progress=progress), frame)
    assert ("partitions" in capsys.readouterr().err) == progress


def test_on_a_cluster(monkeypatch):
    data = readings()
    twice = pd.concat([data, data[::50]], ignore_index=True)
    words = data.assign(kwh=data["kwh"].astype(str).mask(data.index % 400 == 0, "high"))
    with Client(processes=False, n_workers=2, threads_per_worker=1, dashboard_address=None):
        assert_as_pandas(sums, words, fails=True)
        assert_as_pandas(sums, data[:0], fails=True)
        assert_computed_once()
        # Several batches and shards, which take two stages to regroup.
        monkeypatch.setattr(batches, "BATCH_ROWS", 600)
        monkeypatch.setattr(storage, "SHARD_ROWS", 80)
        monkeypatch.setattr(cluster, "FAN", 2)
        for cut in CUTS.values():
            assert_as_pandas(sums, cut(data))
        assert_as_pandas(sums, CUTS["random"](twice), fails=True)
        assert_as_pandas(pairs, CUTS["date"](twice))
