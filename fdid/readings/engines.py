"""Readings that stay in polars, DuckDB, Dask or files. One narwhals query serves them all."""

from __future__ import annotations

import functools
import glob
import importlib
import os
from collections.abc import Callable, Hashable
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, as_list
from fdid.frame.table import missing_column, to_pandas
from fdid.parse.dates import parse_times
from fdid.parse.values import MISSING_NUMBERS, check_finite, missing_code_notes, to_categories
from fdid.readings.frames import lost_rows
from fdid.readings.source import BITS, Lookup, Totals

if TYPE_CHECKING:
    from narwhals import DataFrame, LazyFrame

    Query = Callable[..., LazyFrame[Any]]  # of the readings, and of any small tables

MAX_STAMPS = 5_000_000  # distinct ones, which pass through pandas
PARQUET, CSV = (".parquet", ".pq"), (".csv", ".csv.gz", ".tsv", ".txt")


def is_paths(readings: object) -> bool:
    return bool(isinstance(readings, str | os.PathLike | list | tuple) and readings)


def needs_engine(readings: object) -> bool:
    """Whether these are files or a lazy frame, rather than a frame in memory."""
    library = type(readings).__module__.lstrip("_").partition(".")[0]
    return (
        is_paths(readings)
        or library in ("duckdb", "dask", "dask_expr")
        or hasattr(readings, "collect")
    )


class Engine:
    """The `Source` for frames other than pandas'. `sites` are the labels of its site codes."""

    def __init__(
        self, readings: Any, value: Hashable, site: Hashable, time: Hashable, dayfirst: bool | None
    ) -> None:
        zone, from_text = None, False
        if is_paths(readings):
            # Kept, because before DuckDB 1.5 a relation does not hold its connection open.
            files, self._connection = _files(readings), _need("duckdb").connect()
            readings, zone, from_text = _open(self._connection, files, time)
        self._readings, self._names = readings, {"site": site, "time": time, "value": value}
        self._stamps = self._run(_by_time, ["time"], {"low": "min", "high": "max", "n": "sum"})
        if len(self._stamps) > MAX_STAMPS:
            raise FDIDError(
                f"time column {time!r} has over {MAX_STAMPS:,} distinct values, which is the "
                "limit. Round the times to the minute first."
            )
        self._sites = self._run(_by_site, ["site"], {"n": "sum"})
        stamps, sites = (to_pandas(own.to_native()) for own in (self._stamps, self._sites))
        self._raw_sites = pd.Index(sites["site"].astype(object))
        self._codes, self.sites = to_categories(sites["site"].rename(site), "site")
        if from_text and all(
            label.isdecimal() and str(int(label)) == label for label in self.sites
        ):
            self.sites = pd.Index([int(label) for label in self.sites])
        written = stamps["time"].dt.tz_convert(zone) if zone else stamps["time"]
        times = parse_times(written.rename(time), "time", dayfirst)
        self._rows = np.flatnonzero(times.clock.notna())
        if not self._rows.size or self.sites.empty:
            raise FDIDError(f"value column {value!r} has no readings with a site and a time.")
        self.times, self.n_rows = times.take(self._rows), stamps["n"].to_numpy()[self._rows]
        extremes = stamps[["low", "high"]].to_numpy(float).ravel()
        check_finite(extremes, value, "value")
        n_lost = stamps["n"].sum() - self.n_rows.sum() + sites["n"][self._codes < 0].sum()
        self.notes = [*lost_rows(int(n_lost)), *missing_code_notes({value: extremes})]

    def totals(self, lookup: Lookup) -> Totals:
        import narwhals as nw

        rows = np.arange(len(lookup.stamp))
        if lookup.site is not None:  # a site may be spelt in several ways
            spellings = pd.DataFrame({"code": self._codes}).reset_index(names="raw")
            pairs = pd.DataFrame({"code": lookup.site, "row": rows}).merge(spellings, on="code")
            rows, raw = pairs["row"].to_numpy(), pairs["raw"].to_numpy()
        table = self._stamps[self._rows[lookup.stamp[rows]], ["time"]]
        table = nw.maybe_reset_index(table).with_columns(
            group=lookup.group[rows], bit=lookup.bit[rows]
        )
        if lookup.site is not None:
            table = table.with_columns(nw.maybe_reset_index(self._sites[raw, ["site"]])["site"])
        how = dict.fromkeys(["total", "n", "mask"], "sum")
        result = to_pandas(self._run(_sums, ["site", "group"], how, table).to_native())
        codes, spelt = pd.factorize(result["site"])
        site = np.append(self._codes[self._raw_sites.get_indexer(spelt.astype(object))], -1)[codes]
        group, n, mask = (result[name].to_numpy(np.int64) for name in ("group", "n", "mask"))
        totals = Totals(site, group, result["total"].to_numpy(float), n, mask)
        return totals if len(self.sites) == len(self._codes) else totals.take(site >= 0).merged()

    def _run(
        self, query: Query, keys: list[str], how: dict[str, str], *tables: DataFrame[Any]
    ) -> DataFrame[Any]:
        """On Dask, the query runs on each partition, and `how` merges their answers by `keys`."""
        import narwhals as nw

        answer = functools.partial(_answer, query, self._names)
        try:
            if not hasattr(self._readings, "map_partitions"):
                return nw.from_native(answer(self._readings, *tables), eager_only=True)
            used = self._readings[[c for c in self._readings.columns if c in self._names.values()]]
            # As tasks of their own, the tables travel once to each worker, not with each partition.
            sent = [_need("dask").delayed(table, traverse=False) for table in tables]
            parts = used.map_partitions(answer, *sent, meta=answer(self._readings._meta, *tables))
            merged = (
                parts.groupby(keys, dropna=False, observed=True)
                .agg(how, split_out=1, split_every=4)
                .compute()
            )
            return nw.from_native(merged.reset_index(), eager_only=True)
        except (FDIDError, MemoryError):
            raise
        except Exception as error:  # each engine has its own classes
            raise _failure(error) from error


def _by_time(frame: LazyFrame[Any]) -> LazyFrame[Any]:
    import narwhals as nw

    value = nw.col("value")
    return (
        frame.group_by("time")
        .agg(low=value.min(), high=value.max(), n=nw.len())
        .head(MAX_STAMPS + 1)
    )


def _by_site(frame: LazyFrame[Any]) -> LazyFrame[Any]:
    import narwhals as nw

    return frame.group_by("site").agg(n=nw.len())


def _sums(frame: LazyFrame[Any], lookup: DataFrame[Any]) -> LazyFrame[Any]:
    """The aggregation."""
    import narwhals as nw

    if frame.implementation.is_duckdb():  # a join needs both sides on one connection
        fdid_lookup = lookup.to_native()  # noqa: F841  DuckDB finds it by this name
        beside = nw.from_native(frame.to_native().query("fdid_readings", "FROM fdid_lookup"))
    elif frame.implementation.is_pandas() and "site" in lookup.columns:  # one of Dask's partitions
        rows = lookup.to_native()
        beside = nw.from_native(rows[rows["site"].isin(frame.to_native()["site"].unique())]).lazy()
    else:
        beside = lookup.lazy()
    return (
        frame.join(beside, on=[name for name in ("time", "site") if name in lookup.columns])
        .group_by("site", "group")
        .agg(total=nw.col("value").sum(), n=nw.len(), mask=nw.col("bit").sum())
        .with_columns((nw.col("mask") % 2**BITS).cast(nw.Int64))
    )


def _answer(
    query: Query, names: dict[str, Hashable], readings: Any, *tables: DataFrame[Any]
) -> Any:
    frame = query(_measured(readings, names), *tables)
    options = {"engine": "streaming"} if frame.implementation.is_polars() else {}
    return frame.collect(None, **options).to_native()


def _measured(readings: Any, names: dict[str, Hashable]) -> LazyFrame[Any]:
    """The three columns under fixed names, in the rows that have a value."""
    import narwhals as nw

    frame = nw.from_native(readings).lazy()
    columns, native = frame.collect_schema().names(), frame.to_native()
    for role, name in names.items():
        if name not in columns:
            raise missing_column(name, role, columns)
    # By position: engines read dots, quotes, stars or ^...$ in a name as syntax.
    places = {role: columns.index(str(name)) for role, name in names.items()}
    if frame.implementation.is_duckdb():
        native = native.project(", ".join(f'#{k + 1} AS "{role}"' for role, k in places.items()))
    elif frame.implementation.is_polars():
        native = native.select(_need("polars").nth(k).alias(role) for role, k in places.items())
    else:
        native = native.iloc[:, list(places.values())].set_axis(list(places), axis=1)
    frame, value = nw.from_native(native).lazy(), nw.col("value")
    if (kind := frame.collect_schema()["value"]) == nw.String:
        text = value.str.strip_chars()
        blank = text.str.to_lowercase().is_in(sorted(MISSING_NUMBERS))
        frame = frame.with_columns(value=nw.when(~blank).then(text))
    elif not kind.is_numeric():
        raise FDIDError(f"value column {names['value']!r} has type {kind}. Convert it to numbers.")
    frame = frame.with_columns(value.cast(nw.Float64))
    return frame.filter(~value.is_null() & ~value.is_nan())


def _failure(error: Exception) -> FDIDError:
    reason = " ".join(str(error).split())[:400]
    return FDIDError(
        f"The readings cannot be read: {reason} For a CSV file with a title, decimal commas or "
        "another encoding, use fdid.datasets.read_table."
    )


def _need(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise FDIDError(
            f"Reading files needs {name}. Install it with: pip install duckdb pyarrow"
        ) from None


def _open(connection: Any, files: list[str], time: Hashable) -> tuple[object, str | None, bool]:
    """A DuckDB relation, the zone that Parquet gives its times, and whether it comes from text."""
    duckdb, _ = _need("duckdb"), _need("pyarrow")
    connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
    literal = [glob.escape(file) for file in files]
    try:
        if all(file.lower().endswith(PARQUET) for file in files):
            schema = _need("pyarrow.parquet").read_schema(files[0])
            zone = getattr(schema.field(time).type, "tz", None) if time in schema.names else None
            return connection.read_parquet(literal, union_by_name=True), zone, False
        # All stays text, so that 001 is no number and no date is guessed at.
        return (
            connection.read_csv(literal, header=True, union_by_name=True, all_varchar=True),
            None,
            True,
        )
    except (duckdb.Error, ValueError, OSError) as error:
        raise _failure(error) from error


def _files(paths: object) -> list[str]:
    """Local files only, from paths, folders and patterns."""
    files = []
    for given in as_list(paths):
        if not isinstance(given, str | os.PathLike):
            raise FDIDError(
                f"readings must be a frame or paths; got a list of {type(given).__name__}."
            )
        path = os.path.expanduser(given)
        pattern = os.path.join(glob.escape(path), "**", "*") if os.path.isdir(path) else path
        found = [path] if os.path.isfile(path) else sorted(glob.glob(pattern, recursive=True))
        if not (found := [file for file in found if file.lower().endswith(PARQUET + CSV)]):
            raise FDIDError(f"There is no Parquet or CSV file at {path!r}. Check the path.")
        files += [os.path.abspath(file) for file in found]
    if len({file.lower().endswith(PARQUET) for file in files}) > 1:
        raise FDIDError("readings mixes Parquet and CSV files. Pass a pattern for one kind.")
    return files
