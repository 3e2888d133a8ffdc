"""Files and the frames of every library become batches of pandas columns.

This is all that differs between sources. No rule about a stamp, a site or a value belongs here.
"""

import contextlib
import os
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, listing
from fdid.core.notes import Note
from fdid.frame.table import missing_column, to_pandas
from fdid.io import batches
from fdid.io.batches import ParquetFile, TextFile
from fdid.io.files import find_column
from fdid.io.paths import TABLES, find_files, partition_keys, short_names, sites_in_names
from fdid.readings.cluster import Cluster
from fdid.readings.partitions import ParkedFrame, Roles, chosen_columns

Batch = tuple[int, pd.DataFrame]  # with the number of its file
Check = Callable[[list[Hashable]], None]  # of a file's column names
_OPTIONS = "sep", "decimal", "encoding", "header", "skip", "missing"
_TO_PANDAS = {  # from a frame in memory, and from a lazy one
    "polars": (".to_pandas()", ".collect().to_pandas()"),
    "pyarrow": (".to_pandas()", ".to_table().to_pandas()"),
    "duckdb": (".df()", ".df()"),
}


class Source:
    """A frame counts as one file. `columns` are those of the first file.

    `later` has the columns that a second pass will ask for. A Dask frame keeps them from the first.
    """

    def __init__(
        self,
        readings: Any,
        csv: object = None,
        later: Roles | None = None,
        progress: bool | str = False,
    ) -> None:
        self._readings = readings
        self._later = later or {}
        self._progress = progress
        self.is_dask = hasattr(readings, "to_delayed")
        self._computed: tuple[Roles, Any] = {}, None  # of a Dask frame: columns, and their batches
        self.cluster = Cluster.of(readings, progress) if self.is_dask else None
        self._dialect = batches.Dialect.of(csv)
        self._csv = csv if isinstance(csv, Mapping) else {}
        self._first = 0  # of the files that are not empty
        self._library = type(readings).__module__.lstrip("_").partition(".")[0]
        self.files = ["readings"]
        self.paths = list[Path]()
        self._sites: dict[str, list[str]] = {}  # a column that the files' names give
        self.attrs = dict[Hashable, Any]()
        self.notes: list[Note] = []
        self.in_memory = isinstance(readings, pd.DataFrame)
        self.typed = True  # whether text that spells a number was meant as text
        if isinstance(readings, str | os.PathLike | list | tuple):
            self.paths, self.notes = find_files(readings, TABLES, "Parquet or CSV")
            self.files = short_names(self.paths)
            opened = ((k, self._columns(k, file)) for k, file in self._opened())
            self._first, self.columns = next(opened, (0, []))
            if not self.columns:
                raise FDIDError(f"{listing(self.files)} is empty. Export or download it again.")
        elif csv is not None:
            raise FDIDError("csv= is for files, and the readings are a frame. Leave it out.")
        else:
            with self.naming(0):
                self.columns = self._frame_columns()

    def __getstate__(self) -> dict[str, object]:
        """A copy for a cluster's workers can name the readings, but not read them."""
        return vars(self) | dict.fromkeys(["_readings", "_computed", "cluster"])

    def name_sites(self, column: Hashable, pattern: object) -> None:
        """Add a column with each file's name, or the part of it that a pattern picks."""
        if not self.paths:
            raise FDIDError(
                "site_from_file= is for files, and the readings are a frame. Leave it out."
            )
        if not isinstance(column, str):
            raise FDIDError(
                f"With site_from_file=, site must be a name for the new column; got {column!r}."
            )
        sites = sites_in_names(self.paths, pattern)
        names = pd.Index(sites_in_names(self.paths, True))
        if (again := np.flatnonzero(names == names[names.duplicated().argmax()]))[1:].size:
            text = (
                f"Files of one name{self.where(again)} were taken for one "
                f"site, {sites[again[0]]!r}. If they are different sites, rename them."
            )
            self.notes.append(Note("files of one name", text, "data"))
        self._sites = {column: sites}
        self.columns = list(dict.fromkeys([*self.columns, column]))

    def find(self, name: Hashable) -> Hashable | None:
        """The column that a name means, if any. A file's may be spelt a little differently."""
        if name in self.columns:
            return name
        return find_column(name, list(map(str, self.columns))) if self.paths else None

    def check_present(self, roles: Roles) -> None:
        """Refuse names that the frame, or the first file, does not have."""
        for name, role in roles.items():
            if name not in self.columns and self.find(name) is None:
                with self.naming(self._first):
                    raise missing_column(name, role, self.columns)

    def pandas_code(self, names: list[Hashable]) -> str:
        """Code for an error to show: a frame with pandas' methods, and these among its columns."""
        if self.paths:
            path = self.paths[self._first]
            if isinstance(batches.open_file(path, self._dialect), ParquetFile):
                indexed = set(names) & set(batches.index_columns(path))
                return f"pd.read_parquet({str(path)!r}){'.reset_index()' if indexed else ''}"
            options = "".join(f", {name}={option!r}" for name, option in self._csv.items())
            return f"fdid.read_table({str(path)!r}{options})"
        if self._library in _TO_PANDAS:
            lazy = hasattr(self._readings, "collect") or hasattr(self._readings, "to_table")
            return f"readings{_TO_PANDAS[self._library][lazy]}"
        return "readings" if set(names) <= set(self._readings.columns) else "readings.reset_index()"

    def where(self, files: Iterable[int]) -> str:
        """Words that name these files, if there are others to tell them from."""
        names = [self.files[k] for k in sorted(set(files))]
        return f" (in {listing(names)})" if names and len(self.files) > 1 else ""

    def zone_loss(self, zone: tzinfo) -> str | None:
        """Why a typed column's zone may not be the one in which its times were recorded."""
        if self._library == "duckdb":
            return "DuckDB gives all times in the zone of its own TimeZone setting"
        if str(zone) not in ("UTC", "Etc/UTC"):
            return None
        parquet = [k for k, file in self._opened() if isinstance(file, ParquetFile)]
        if bare := [k for k in parquet if not _keeps_zones(self.paths[k])]:
            return f"Parquet as DuckDB or Spark writes it holds all times in UTC{self.where(bare)}"
        return None

    @contextlib.contextmanager
    def naming(self, file: int) -> Iterator[None]:
        """Errors within become fdid's, and name the file."""
        lead = f"{self.paths[file]}: " if self.paths else ""
        try:
            yield
        except FDIDError as error:
            options = self.paths and any(f"{option}=" in str(error) for option in _OPTIONS)
            advice = " Options of read_table go in csv={...}." if options else ""
            raise type(error)(f"{lead}{error}{advice}") from None
        except MemoryError:
            raise
        except Exception as error:  # each library has its own classes
            reason = " ".join(str(error).split())[:400]
            raise FDIDError(f"{lead}The readings cannot be read: {reason}") from error

    def batches(self, roles: Roles, labels: Collection[Hashable], check: Check) -> Iterator[Batch]:
        """The columns that are the keys of `roles`. In a text file, `labels` stay text."""
        if self.paths:
            yield from _read_ahead(self._file_batches(roles, labels, check))
            return
        with self.naming(0):
            for frame in self._frame_batches(roles):
                yield 0, frame

    def computed(self, roles: Roles) -> Any:
        """A Dask frame's batches with these columns: futures on a cluster, and frames otherwise."""
        self.check_present(roles)
        if not roles.keys() <= self._computed[0].keys():
            roles = {n: role for n, role in self._later.items() if n in self.columns} | dict(roles)
            if self.cluster is None:
                self._computed = roles, ParkedFrame(self._readings, roles, self._progress)
            else:
                self._computed = roles, self.cluster.batches(self._readings, roles)
        return self._computed[1]

    def release(self) -> None:
        """After the first pass, free a Dask frame's batches unless a second will need them."""
        if not any(name in self.columns for name in self._later):
            self._computed = {}, None

    def _opened(self) -> Iterator[tuple[int, ParquetFile | TextFile]]:
        for k, path in enumerate(self.paths):
            with self.naming(k):
                file = batches.open_file(path, self._dialect)
            if file is not None:
                yield k, file

    def _columns(self, k: int, file: ParquetFile | TextFile) -> list[Hashable]:
        return list(dict.fromkeys([*file.columns, *partition_keys(self.paths[k])]))

    def _file_batches(
        self, roles: Roles, labels: Collection[Hashable], check: Check
    ) -> Iterator[Batch]:
        notes = []
        finished = {}
        for k, file in self._opened():
            with self.naming(k):
                columns = self._columns(k, file)
                keys = partition_keys(self.paths[k])
                for site, labels_by_file in self._sites.items():
                    if find_column(site, list(map(str, columns))) is not None:
                        raise FDIDError(
                            f"It has a column {site!r} already. Leave out site_from_file=, or give "
                            "the new column another name with site=."
                        )
                    keys[site] = labels_by_file[k]
                inside = {name: find_column(name, file.columns) for name in roles}
                found = {name: column for name, column in inside.items() if column is not None}
                for name in roles:
                    if name not in found and name not in keys:
                        raise missing_column(name, roles[name], columns)
                check(columns)
                self.typed &= file.typed and len(found) == len(roles)
                text = [column for name, column in found.items() if name in labels]
                for frame in file.batches(list(dict.fromkeys(found.values())), text):
                    whole = {
                        name: frame[found[name]] if name in found else _same(keys[str(name)], frame)
                        for name in roles
                    }
                    yield k, pd.DataFrame(whole, copy=False)
            notes += [replace(note, text=f"{self.files[k]}: {note.text}") for note in file.notes]
            if isinstance(file, TextFile):
                finished[k] = file.finished
        if any(finished.values()) and (cut := [k for k in finished if not finished[k]]):
            words = (
                f"A file's last line has no end{self.where(cut)}. Check that it was not cut off."
            )
            notes.append(Note("file cut off", words, "data"))
        self.notes = list(dict.fromkeys(self.notes + notes))

    def _frame_columns(self) -> list[Hashable]:
        frame = self._readings
        if self._library == "polars":
            return frame.collect_schema().names()
        if self._library == "duckdb":
            return list(frame.columns)
        if self._library == "pyarrow":
            return batches.ArrowRows(frame).columns
        if not self.is_dask:
            frame = to_pandas(frame, "readings")
            self.attrs = frame.attrs
        index = getattr(frame, "_meta", frame).index
        return [*frame.columns, *(n for n in index.names if n is not None and n not in frame)]

    def _frame_batches(self, roles: Roles) -> Iterator[pd.DataFrame]:
        frame = self._readings
        names = list(roles)
        self.check_present(roles)
        # By position: engines read dots, quotes, stars or ^...$ in a name as syntax.
        places = [self.columns.index(name) for name in names]
        if self._library == "polars":
            parts = _polars_batches(frame, places)
        elif self._library == "duckdb":
            chosen = frame.project(", ".join(f"#{k + 1} AS c{k}" for k in places))
            reader = getattr(chosen, "to_arrow_reader", None) or chosen.fetch_arrow_reader
            parts = batches.arrow_batches(reader(batches.BATCH_ROWS))
        elif self._library == "pyarrow":
            parts = batches.ArrowRows(frame).batches(places)
        elif self.is_dask:
            return iter(self.computed(roles))
        else:
            size = batches.BATCH_ROWS
            starts = range(0, len(frame), size)
            return (chosen_columns(frame.iloc[start : start + size], roles) for start in starts)
        return (part.set_axis(pd.Index(names, tupleize_cols=False), axis=1) for part in parts)


def _keeps_zones(path: Path) -> bool:
    """Parquet itself has no zones. Arrow's writers add them beside the data."""
    import pyarrow.parquet as pq

    return b"ARROW:schema" in (pq.read_metadata(path).metadata or {})


def _same(text: str | None, frame: pd.DataFrame) -> pd.Categorical:
    return pd.Categorical([text]).take(np.zeros(len(frame), dtype=np.intp))


def _polars_batches(frame: Any, places: list[int]) -> Iterator[pd.DataFrame]:
    import polars as pl

    chosen = frame.select(pl.nth(k) for k in places)
    if hasattr(chosen, "collect_batches"):
        parts = chosen.collect_batches(chunk_size=batches.BATCH_ROWS)
    else:
        parts = chosen.lazy().collect().iter_slices(batches.BATCH_ROWS)
    for part in parts:
        through_arrow = batches.has_arrow() and not any(
            kind.is_object() or "128" in str(kind) for kind in part.dtypes
        )
        yield batches.from_arrow(part.to_arrow()) if through_arrow else to_pandas(part)


def _read_ahead(items: Iterator[Batch]) -> Iterator[Batch]:
    """The next batch is decoded while the caller works on this one."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item
