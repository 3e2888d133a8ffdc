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
from fdid.frame.table import Table, missing_column, to_pandas
from fdid.io import batches
from fdid.io.batches import ParquetFile, TextFile
from fdid.io.files import find_column
from fdid.io.paths import TABLES, find_files, partition_keys, short_names

Batch = tuple[int, pd.DataFrame]  # with the number of its file
Check = Callable[[list[Hashable]], None]  # of a file's column names
DASK_ROWS = 2**23  # computed at once
_OPTIONS = "sep", "decimal", "encoding", "header", "skip", "missing"


class Source:
    """A frame counts as one file. `columns` are those of the first file."""

    def __init__(self, readings: Any, csv: object = None) -> None:
        self._readings = readings
        self._dialect = batches.Dialect.of(csv)
        self._library = type(readings).__module__.lstrip("_").partition(".")[0]
        self.files = ["readings"]
        self.paths = list[Path]()
        self.attrs = dict[Hashable, Any]()
        self.notes: list[Note] = []
        self.in_memory = isinstance(readings, pd.DataFrame)
        self.typed = True  # whether text that spells a number was meant as text
        if isinstance(readings, str | os.PathLike | list | tuple):
            self.paths, self.notes = find_files(readings, TABLES, "Parquet or CSV")
            self.files = short_names(self.paths)
            self.columns = next((self._columns(k, file) for k, file in self._opened()), [])
            if not self.columns:
                raise FDIDError(f"{listing(self.files)} is empty. Export or download it again.")
        elif csv is not None:
            raise FDIDError("csv= is for files, and the readings are a frame. Leave it out.")
        else:
            with self.naming(0):
                self.columns = self._frame_columns()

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

    def batches(
        self, roles: Mapping[Hashable, str], labels: Collection[Hashable], check: Check
    ) -> Iterator[Batch]:
        """The columns that are the keys of `roles`. In a text file, `labels` stay text."""
        if self.paths:
            yield from _read_ahead(self._file_batches(roles, labels, check))
            return
        with self.naming(0):
            for frame in self._frame_batches(roles):
                yield 0, frame

    def _opened(self) -> Iterator[tuple[int, ParquetFile | TextFile]]:
        for k, path in enumerate(self.paths):
            with self.naming(k):
                file = batches.open_file(path, self._dialect)
            if file is not None:
                yield k, file

    def _columns(self, k: int, file: ParquetFile | TextFile) -> list[Hashable]:
        return list(dict.fromkeys([*file.columns, *partition_keys(self.paths[k])]))

    def _file_batches(
        self, roles: Mapping[Hashable, str], labels: Collection[Hashable], check: Check
    ) -> Iterator[Batch]:
        notes = []
        finished = {}
        for k, file in self._opened():
            with self.naming(k):
                keys = partition_keys(self.paths[k])
                columns = self._columns(k, file)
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
        if not hasattr(frame, "to_delayed"):
            frame = to_pandas(frame, "readings")
            self.attrs = frame.attrs
        index = getattr(frame, "_meta", frame).index
        return [*frame.columns, *(n for n in index.names if n is not None and n not in frame)]

    def _frame_batches(self, roles: Mapping[Hashable, str]) -> Iterator[pd.DataFrame]:
        frame = self._readings
        names = list(roles)
        for name in names:
            if name not in self.columns:
                raise missing_column(name, roles[name], self.columns)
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
        else:
            whole = _dask_parts(frame, names) if hasattr(frame, "to_delayed") else [frame]
            parts = (batch for part in whole for batch in _pandas_batches(part, roles))
        return (part.set_axis(pd.Index(names, tupleize_cols=False), axis=1) for part in parts)


def _keeps_zones(path: Path) -> bool:
    """Parquet itself has no zones. Arrow's writers add them beside the data."""
    import pyarrow.parquet as pq

    return b"ARROW:schema" in (pq.read_metadata(path).metadata or {})


def _same(text: str | None, frame: pd.DataFrame) -> pd.Categorical:
    return pd.Categorical([text]).take(np.zeros(len(frame), dtype=np.intp))


def _pandas_batches(frame: pd.DataFrame, roles: Mapping[Hashable, str]) -> Iterator[pd.DataFrame]:
    for start in range(0, len(frame), batches.BATCH_ROWS):
        table = Table(frame.iloc[start : start + batches.BATCH_ROWS], skip_empty=False)
        columns = [table.column(name, role).reset_index(drop=True) for name, role in roles.items()]
        yield pd.DataFrame(dict(enumerate(columns)), copy=False)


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


def _dask_parts(frame: Any, names: list[Hashable]) -> Iterator[pd.DataFrame]:
    """As many partitions at a time as the last ones suggest will fit."""
    import dask

    waiting = frame[[name for name in frame.columns if name in names]].to_delayed()
    n = 2
    while waiting:
        parts = dask.compute(*waiting[:n])
        waiting = waiting[n:]
        n = min(4 * n, max(2, DASK_ROWS // max(1, *map(len, parts))))
        yield from parts


def _read_ahead(items: Iterator[Batch]) -> Iterator[Batch]:
    """The next batch is decoded while the caller works on this one."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item
