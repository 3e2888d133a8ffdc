"""Chosen columns of one CSV or Parquet file, in batches that bound the memory."""

import importlib.util
import itertools
import os
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from fdid.core.errors import FDIDError, as_list, listing
from fdid.core.notes import Note
from fdid.frame.table import to_pandas
from fdid.io.decoding import decode, decode_blocks, starts_as_parquet
from fdid.io.files import BLANKS, check_options, column_names, plain_decimals, read_body
from fdid.io.layout import (
    EmptyFileError,
    FileLayout,
    check_body,
    check_last_row,
    find_table,
    first_rows,
)
from fdid.io.paths import PARQUET

BATCH_ROWS = 2**20


@dataclass(frozen=True)
class Dialect:
    """Options of `read_table` that hold for every CSV file."""

    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | None = None
    skip: Collection[int] = ()
    missing: Collection[object] = ()
    fill: bool = False

    @classmethod
    def of(cls, options: object) -> "Dialect":
        names = list(cls.__annotations__)
        options = {} if options is None else options
        if not isinstance(options, Mapping) or set(options) - set(names):
            raise FDIDError(
                f"csv must be a dict with keys of {listing(names, 7)}; got {options!r}."
            )
        dialect = cls(**options)
        check_options(dialect.sep, dialect.decimal, dialect.header, dialect.skip, dialect.fill)
        return dialect


def has_arrow() -> bool:
    """Whether pyarrow, which is optional, is installed."""
    return importlib.util.find_spec("pyarrow") is not None


def from_arrow(batch: Any) -> pd.DataFrame:
    """Text and times become categories, so that no row needs a Python object or a second hash."""
    import pyarrow as pa

    columns = {}
    for name, column in zip(batch.schema.names, batch.columns, strict=True):
        if pa.types.is_dictionary(column.type):
            column = _with_wide_codes(column)
        column = column.combine_chunks() if hasattr(column, "chunks") else column
        if pa.types.is_string_view(column.type):
            column = column.cast(pa.large_string())
        elif pa.types.is_date(column.type):
            column = column.cast(pa.timestamp("ms"))
        if column.type in (pa.string(), pa.large_string()) or pa.types.is_timestamp(column.type):
            column = column.dictionary_encode()
        if (categories := _categories(column)) is not None:
            codes = column.indices.fill_null(-1) if column.null_count else column.indices
            kind = pd.CategoricalDtype(categories, column.type.ordered)
            columns[name] = pd.Categorical.from_codes(codes.to_numpy(), dtype=kind, validate=False)
        elif pa.types.is_floating(column.type):
            columns[name] = column.to_numpy(zero_copy_only=False)
        else:
            columns[name] = to_pandas(pa.table({"column": column}))["column"]
    return pd.DataFrame(columns, copy=False)


def _categories(column: Any) -> pd.Index | None:
    """Those of a dictionary column, if pandas can take them as they are."""
    if not hasattr(column, "dictionary") or column.dictionary.null_count:
        return None
    values = pd.Index(column.dictionary.to_pandas())
    return values if values.is_unique and not values.hasnans else None


def _with_wide_codes(column: Any) -> Any:
    """Narrow codes overflow when chunks are joined, and pyarrow before 23 refuses unsigned ones."""
    import pyarrow as pa

    return column.cast(pa.dictionary(pa.int32(), column.type.value_type, column.type.ordered))


def arrow_batches(parts: Iterable[Any]) -> Iterator[pd.DataFrame]:
    """Small record batches are joined, since each frame has a fixed cost."""
    import pyarrow as pa

    waiting: list[Any] = []
    for part in itertools.chain(parts, [None]):
        waiting += [] if part is None else [part]
        if waiting and (part is None or sum(map(len, waiting)) > 0.9 * BATCH_ROWS):
            yield from_arrow(pa.Table.from_batches(waiting))
            waiting = []


class ArrowRows:
    """An Arrow table, record batch or dataset."""

    def __init__(self, rows: Any) -> None:
        import pyarrow as pa

        # A stream would be empty when covariates or treated= read it for the second time.
        self._lazy = hasattr(rows, "scanner")
        if not self._lazy and not isinstance(rows, pa.Table | pa.RecordBatch):
            raise FDIDError(
                f"readings is an Arrow {type(rows).__name__}. Pass a Table, a dataset from "
                "pyarrow.dataset.dataset, or the paths of the files."
            )
        self._rows = pa.Table.from_batches([rows]) if isinstance(rows, pa.RecordBatch) else rows
        self.columns: list[Hashable] = rows.schema.names

    def batches(self, places: list[int]) -> Iterator[pd.DataFrame]:
        """The columns at these positions."""
        if not self._lazy:
            return arrow_batches(self._rows.select(places).to_batches(BATCH_ROWS))
        from pyarrow.dataset import field

        chosen = {f"c{k}": field(self.columns[k]) for k in places}
        return arrow_batches(self._rows.to_batches(columns=chosen, batch_size=BATCH_ROWS))


class ParquetFile:
    typed = True
    finished = True

    def __init__(self, path: Path) -> None:
        if not has_arrow():
            raise FDIDError("Parquet needs pyarrow. Install it with: pip install pyarrow")
        import pyarrow.parquet as pq

        self.path = path
        with pq.ParquetFile(path) as file:
            self.columns = file.schema_arrow.names
            if not file.metadata.num_rows:
                raise EmptyFileError("The file has no rows.")
        self.notes: list[Note] = []

    def batches(self, names: list[str], labels: Collection[str]) -> Iterator[pd.DataFrame]:
        import pyarrow.parquet as pq

        with pq.ParquetFile(self.path, read_dictionary=names, pre_buffer=False) as file:
            parts = (batch.select(names) for batch in file.iter_batches(BATCH_ROWS, columns=names))
            yield from arrow_batches(parts)


def index_columns(path: Path) -> list[object]:
    """Those of a Parquet file that pandas reads as the index."""
    import pyarrow.parquet as pq

    about = pq.read_schema(path).pandas_metadata or {}
    return [name for name in about.get("index_columns", []) if isinstance(name, str)]


class TextFile:
    """Read by the rules of `read_table`. Blocks of plain rows go through Arrow, which is faster."""

    typed = False

    def __init__(self, path: Path, dialect: Dialect) -> None:
        self.dialect = dialect
        self.finished = True
        self.notes: list[Note] = []
        self.blocks = decode_blocks(path, dialect.encoding)
        if skip := list(dialect.skip):  # lines may be counted from the end
            self.blocks = iter([decode(path, dialect.encoding)])
        top = next(self.blocks, b"")
        self.layout = find_table(top, dialect.sep, dialect.header, skip, dialect.fill)
        self.columns = column_names(self.layout)

    def batches(self, names: list[str], labels: Collection[str]) -> Iterator[pd.DataFrame]:
        """The columns in `labels` stay text."""
        dialect = self.dialect
        layout = replace(self.layout, notes=[])
        self.notes += self.layout.notes
        for body in itertools.chain([layout.body], self.blocks):
            layout = replace(layout, body=body)
            if (frame := self._plain_rows(layout, names, labels)) is not None:
                n_lines = len(frame)
            else:
                n_lines = body.count(b"\n")
                checked = check_body(layout)
                self.notes += checked.notes
                if checked.body:
                    options = as_list(dialect.missing), self.dialect.decimal, None
                    frame = read_body(checked, names, list(labels), *options)[0]
            if frame is not None:
                yield frame
            self.finished = body[-1:] in b"\n" or bool(dialect.skip)
            layout = replace(layout, first_line=layout.first_line + n_lines)

    def _plain_rows(
        self, layout: FileLayout, names: list[str], labels: Collection[str]
    ) -> pd.DataFrame | None:
        """None unless each line is one full row, and the numbers are plain decimals."""
        body = layout.body
        sep = layout.sep
        numbers = {self.columns.index(name) for name in names if name not in labels}
        if not has_arrow() or self.dialect.missing or self.dialect.decimal == ",":
            return None
        if sep != ",":  # points could group thousands
            sampled = replace(layout, sample=first_rows(body, sep))
            if doubtful := numbers - plain_decimals(sampled, set(), self.dialect.decimal):
                cells = {row[k] for row in sampled.sample for k in doubtful if k < len(row)}
                if sep == ";" or not all("." in cell for cell in cells - set(BLANKS)):
                    return None
                if doubtful - plain_decimals(sampled, set(), "."):
                    return None
                words = "Points were taken as decimal marks. If they group thousands, pass "
                self.notes.append(Note("decimal mark", words + "csv={'decimal': ','}.", "data"))
            if numbers:  # once shown, the mark holds for the rest of the file
                self.dialect = replace(self.dialect, decimal=".")
        if (b'"' in body and b' "' in body) or (b"#" in body and b"##" in body):
            return None
        if not numbers and layout.header in body:  # a number's column would refuse it anyway
            return None
        import pyarrow as pa
        from pyarrow import csv

        text = pa.dictionary(pa.int32(), pa.string())
        try:
            table = csv.read_csv(
                pa.BufferReader(body),
                csv.ReadOptions(column_names=self.columns, block_size=2**22),
                csv.ParseOptions(delimiter=sep, ignore_empty_lines=False),
                csv.ConvertOptions(
                    include_columns=names,
                    column_types={name: text if name in labels else pa.float64() for name in names},
                    null_values=list(BLANKS),
                ),
            )
        except pa.ArrowInvalid:
            return None
        if b'"' in body and len(table) != body.count(b"\n") + (not body.endswith(b"\n")):
            return None
        check_last_row(body, sep, layout.first_line)
        return from_arrow(table)


def open_file(path: Path, dialect: Dialect) -> ParquetFile | TextFile | None:
    """None for a file with nothing in it, whose columns say nothing about the others'."""
    if not os.path.getsize(path):
        return None
    try:
        if PARQUET.fullmatch(path.name) or starts_as_parquet(path):
            return ParquetFile(path)
        return TextFile(path, dialect)
    except EmptyFileError:
        return None
