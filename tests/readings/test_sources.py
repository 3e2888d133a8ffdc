"""The same awkward readings give the same curves from every source, and damage is never silent."""

import gzip
import re
import tempfile
import warnings
import zipfile
from pathlib import Path

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fdid import DataWarning, FDIDError, daily_curves, match_days
from fdid.io import batches, decoding
from fdid.readings import storage

FAULTS = [
    "gaps",
    "blanks",
    "lost",
    "wobble",
    "closing",
    "shuffled",
    "padded",
    "numbered",
    "code",
    "repeat",
    "hour",
    "text",
]


def hourly(sites="ABC", start="2021-03-01", days=4, freq="h", seed=0):
    times = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days, "D"), freq=freq)[:-1]
    data = pd.MultiIndex.from_product([list(sites), times], names=["site", "time"])
    values = np.random.default_rng(seed).normal(40, 5, len(data)).round(2)
    return data.to_frame(index=False).assign(no2=values)


def awkward(faults, seed):
    rng, options = np.random.default_rng(seed), {}
    data = hourly([7, 12, 30] if "numbered" in faults else "ABC", freq="30min", seed=seed)

    def some(share):
        return rng.random(len(data)) < share

    if "closing" in faults:
        data["time"] += pd.Timedelta("30min")
        data.loc[data["time"] == data["time"].dt.normalize(), "time"] -= pd.Timedelta("1D")
        options["stamp"] = "end"
    if "wobble" in faults:
        data["time"] += pd.to_timedelta(rng.integers(-3, 4, len(data)), unit="s")
    if "gaps" in faults:
        data = data[~some(0.05)]
    if "blanks" in faults:
        data.loc[some(0.05), "no2"] = np.nan
    if "code" in faults:
        data.loc[data.index[9], "no2"] = -999
    if "padded" in faults and "numbered" not in faults:
        data["site"] = data["site"].mask(some(0.3), data["site"] + " ")
    if "lost" in faults:
        data["site"], data["time"] = data["site"].mask(some(0.02)), data["time"].mask(some(0.02))
    if "repeat" in faults:
        data = pd.concat([data, data.dropna().tail(1)])
    if "shuffled" in faults and "closing" not in faults:
        data = data.sample(frac=1, random_state=seed)
    if "hour" in faults:
        data["hour"], data["time"] = (
            data["time"].dt.strftime("%H:%M:%S"),
            data["time"].dt.normalize(),
        )
        options["hour"] = "hour"
    if "text" in faults:
        data["time"] = data["time"].dt.strftime("%d %b %Y %H:%M:%S")
    return data.reset_index(drop=True), options


def write(data, path):
    if path.suffix == ".parquet":
        data.to_parquet(path)
    else:
        data.to_csv(path, index=False)
    return path


def split(data, folder, suffixes):
    folder.mkdir()
    for k, rows in enumerate(np.array_split(np.arange(len(data)), len(suffixes))):
        write(data.iloc[rows], folder / f"part{k}{suffixes[k]}")
    return folder


def sources(data, folder):
    yield from (pa.table(data), pl.from_pandas(data), pl.from_pandas(data).lazy())
    connection = duckdb.connect()
    yield from (connection.from_df(data), dd.from_pandas(data, npartitions=3))
    for suffix in (".csv", ".parquet"):
        yield write(data, folder / f"whole{suffix}")
        yield split(data, folder / suffix[1:], [suffix] * 3)
    yield split(data, folder / "mixed", [".csv.gz", ".parquet", ".csv"])


def outcome(call):
    """The frame or None, and all that was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return call(), " ".join(str(w.message) for w in caught if w.category is DataWarning)
        except FDIDError as error:
            return None, str(error)


def totals(frame):
    return pd.DataFrame(frame.attrs["rows"]).sum(axis=1).to_dict()


@settings(max_examples=14, deadline=None, derandomize=True)
@given(
    st.sets(st.sampled_from(FAULTS)), st.sampled_from(["mean", "sum", "pairs"]), st.integers(0, 99)
)
def test_every_source_gives_the_same_curves_warnings_and_counts(faults, how, seed):
    data, options = awkward(faults, seed)
    if how == "pairs":
        data["zone"] = data["site"].astype(str).str.strip().isin(["A", "7", "7.0"])
        data["temp"] = np.arange(len(data)) / 8
        options |= {
            "start": "2021-03-03",
            "days": 2,
            "lag": 2,
            "treated": "zone",
            "covariates": "temp",
        }

    def run(source):
        if how == "pairs":
            return outcome(lambda: match_days(source, "no2", **options))
        return outcome(lambda: daily_curves(source, "no2", how=how, **options))

    expected, said = run(data)
    assert (expected is None) == ("repeat" in faults)
    with tempfile.TemporaryDirectory() as folder:
        for source in sources(data, Path(folder)):
            got, also_said = run(source)
            assert re.sub(r" \(in '.*?'\)", "", also_said) == said
            if expected is not None:
                pd.testing.assert_frame_equal(got, expected)
                assert totals(got) == totals(expected) and totals(got)["read"] == len(data)


def edit(change):
    return lambda path: path.write_text(change(path.read_text()))


def rewrite(change):
    return lambda path: write(change(pd.read_csv(path)), path)


def one_cell(column, value):
    return rewrite(
        lambda d: d.assign(**{column: d[column].astype(object).mask(d.index == 30, value)})
    )


DAMAGE = {
    "footer": edit(lambda text: text + "End of export\n"),
    "footer after a gap": edit(lambda text: text + "\nEnd of export\n"),
    "total": edit(lambda text: text + "Total,,999.5\n"),
    "title": edit(lambda text: "Monitor export\n\n" + text),
    "no header": edit(lambda text: text.split("\n", 1)[1]),
    "header only": edit(lambda text: text.split("\n")[0] + "\n"),
    "empty": edit(lambda text: ""),
    "cut in a number": edit(lambda text: text[:-4]),
    "cut in a stamp": edit(lambda text: text[:-12]),
    "renamed": edit(lambda text: text.replace("no2", "no2_ugm3")),
    "semicolons": edit(lambda text: text.replace(",", ";").replace(".", ",")),
    "stray quotes": edit(lambda text: text.replace(":00,", ':00,"', 2)),
    "more cells": edit(lambda text: re.sub(r"(?m)(\d)$(?<!no2)", r"\1,ok", text)),
    "twice": edit(lambda text: text + text),
    "offsets": edit(lambda text: text.replace(":00,", ":00+01:00,")),
    "other columns first": rewrite(lambda d: d.assign(n=1).iloc[:, ::-1]),
    "no values": rewrite(lambda d: d.assign(no2=np.nan)),
    "lower case": rewrite(lambda d: d.assign(site=d["site"].str.lower())),
    "no site": one_cell("site", None),
    "no time": one_cell("time", None),
    "bad time": one_cell("time", "yesterday"),
    "word": one_cell("no2", "high"),
    "code": one_cell("no2", -999),
    "infinite": one_cell("no2", np.inf),
    "utf-16": lambda path: path.write_text(path.read_text(), encoding="utf-16"),
    "gzip in disguise": lambda path: path.write_bytes(gzip.compress(path.read_bytes())),
    "cut gzip": lambda path: path.write_bytes(gzip.compress(path.read_bytes())[:-40]),
    "other suffix": lambda path: path.rename(path.with_suffix(".csv.zst")),
    "false parquet": lambda path: path.rename(path.with_suffix(".parquet")),
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.integers(0, 2), st.integers(0, 99))
def test_a_damaged_file_is_read_right_or_named(damage, victim, seed):
    data = hourly(days=3, seed=seed).sort_values("time", kind="stable")
    with tempfile.TemporaryDirectory() as name:
        folder = split(data, Path(name, "d"), [".csv"] * 3)
        damage(folder / f"part{victim}.csv")
        got, said = outcome(lambda: daily_curves(folder, "no2"))
    if f"part{victim}" not in said:
        assert got is not None, said
        pd.testing.assert_frame_equal(got, daily_curves(data, "no2"))


def test_rows_are_counted_by_file_and_reason(tmp_path):
    first, second = hourly("A", freq="30min"), hourly("B", freq="30min")
    first.loc[3, "no2"], second.loc[[0, 1], "time"] = np.nan, pd.NaT
    write(first, tmp_path / "a.csv"), write(second, tmp_path / "b.parquet")
    with pytest.warns(DataWarning, match=r"2 rows with no site or no time \(in 'b.parquet'\)"):
        rows = daily_curves(tmp_path, "no2", how="sum").attrs["rows"]
    assert pd.DataFrame(rows).T.to_dict("list") == {
        "read": [192, 192],
        "used": [190, 190],
        "no site or time": [0, 2],
        "no value": [1, 0],
        "too few readings": [1, 0],
    }


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_blocks_batches_and_the_temporary_file_change_nothing(
    ending, encoding, tmp_path, monkeypatch
):
    data = hourly(["Süd, east", "B"], days=30).sort_values("time").assign(note="ok")
    data.loc[data.index[::97], "note"] = 'moved\n"twice"'
    data.to_csv(
        tmp_path / "r.csv", index=False, lineterminator=ending, encoding=encoding, quoting=2
    )
    expected = daily_curves(data, "no2")
    for module, name in (
        *[(decoding, "BLOCK_BYTES"), (batches, "BATCH_ROWS")],
        *[(storage, "IN_MEMORY"), (storage, "SHARD_ROWS")],
    ):
        monkeypatch.setattr(module, name, 5_000)
    pd.testing.assert_frame_equal(daily_curves(tmp_path, "no2"), expected)


def test_an_error_in_a_late_block_gives_its_line(tmp_path, monkeypatch):
    lines = hourly(days=30).to_csv(index=False).splitlines()
    (tmp_path / "r.csv").write_text("\n".join([*lines[:1999], "A,oops", *lines[1999:]]))
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 5_000)
    with pytest.raises(FDIDError, match=r"r\.csv: Line 2000 has 2 cells.*csv="):
        daily_curves(tmp_path, "no2")
    assert len(daily_curves(tmp_path, "no2", csv={"skip": [2000]})) == 90


def test_points_that_may_group_thousands_are_asked_about(tmp_path):
    data = hourly("A", days=1).assign(
        no2=[f"{900 + 20 * h:,}".replace(",", ".") for h in range(24)]
    )
    data.to_csv(tmp_path / "r.csv", index=False, sep=";")
    with pytest.raises(FDIDError, match="decimal"):
        daily_curves(tmp_path, "no2")
    assert daily_curves(tmp_path, "no2", csv={"decimal": ","})["h06"].item() == 1020


def test_partitions_archives_and_markers(tmp_path):
    data = hourly([7, 12])
    data[:96].to_parquet(tmp_path / "store", partition_cols=["site"])
    (tmp_path / "store/_SUCCESS").touch()
    (tmp_path / "store/site=12").mkdir()
    with zipfile.ZipFile(tmp_path / "store/site=12/r.csv.zip", "w") as archive:
        archive.writestr("r.csv", data[96:].drop(columns="site").to_csv(index=False))
    got, said = outcome(lambda: daily_curves(tmp_path / "store", "no2"))
    pd.testing.assert_frame_equal(got, daily_curves(data, "no2"))
    assert not said


def test_one_meter_needs_no_site_column():
    data = hourly("A")
    expected = daily_curves(data, "no2").assign(site="meter")
    pd.testing.assert_frame_equal(daily_curves(data.drop(columns="site"), "no2"), expected)
    other = data.rename(columns={"site": "flag"})
    pd.testing.assert_frame_equal(daily_curves(other, "no2", site=None), expected)


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize("form", ["%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "s", "ms"])
def test_compact_and_unix_stamps(form, as_text):
    data, unix = hourly(), "%" not in form
    stamps = data["time"].astype(f"M8[{form}]") if unix else data["time"].dt.strftime(form)
    coded = data.assign(time=stamps.astype("int64").astype(str if as_text else "int64"))
    got, said = outcome(lambda: daily_curves(coded, "no2"))
    pd.testing.assert_frame_equal(got, daily_curves(data, "no2"))
    assert ("UTC" in said) == unix


def test_files_in_two_zones_keep_their_clocks_and_say_so(tmp_path):
    data = hourly("AB")
    for (site, rows), zone in zip(data.groupby("site"), ["Asia/Tokyo", "UTC"], strict=True):
        write(rows.assign(time=rows["time"].dt.tz_localize(zone)), tmp_path / f"{site}.parquet")
    with pytest.warns(DataWarning, match="several zones.*A.parquet"):
        pd.testing.assert_frame_equal(daily_curves(tmp_path, "no2"), daily_curves(data, "no2"))
    assert daily_curves(tmp_path, "no2", tz="UTC")["h15"][0] == data["no2"][0]


def test_joined_curves_still_go_into_match_days():
    curves = pd.concat([daily_curves(hourly(s, days=n), "no2") for s, n in (("A", 14), ("B", 15))])
    assert len(match_days(curves, "h*", start="2021-03-08", days=7, lag=7, treated=["A"])) == 28


def test_gaps_that_leave_the_groups_with_different_dates_warn():
    data = hourly("ABCD", days=28)
    data = data[(data["site"] < "C") | (data["time"] < "2021-03-22")]
    with pytest.warns(DataWarning, match="different dates: 25%"):
        match_days(data, "no2", start="2021-03-15", days=14, lag=14, treated=["A"])
