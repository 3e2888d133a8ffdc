"""Where readings wait between the one pass over their source and the sums."""

import re
import tempfile
import threading
import weakref
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np
import pandas as pd

from fdid.core.arrays import changes
from fdid.core.errors import FDIDError

IN_MEMORY = 2**27  # bytes; the rest goes to a temporary file
SHARD_ROWS = 2**18


class Distinct:
    """Numbers a column's values in the order in which they first appear."""

    def __init__(self) -> None:
        self.kinds: dict[str, tuple[pd.Index, np.ndarray]] = {}  # values and codes, by dtype
        self.file = np.zeros(0, dtype=np.int32)  # that first has each code

    def __len__(self) -> int:
        return len(self.file)

    def encode(self, codes: np.ndarray, values: pd.Index, file: int) -> np.ndarray:
        """From the `codes` and `values` of one batch. Missing stays -1."""
        if not len(values):
            return np.full(len(codes), -1, dtype=np.int32)
        values = values if values.dtype.kind in "Miuf" else values.astype(object)
        known, numbers = self.kinds.get(str(values.dtype), (values[:0], self.file[:0]))
        place = known.get_indexer(values)
        if n_new := np.count_nonzero(new := place < 0):
            place[new] = len(known) + np.arange(n_new)
            numbers = np.append(numbers, np.arange(len(self), len(self) + n_new, dtype=np.int32))
            whole = pd.Index(known.append(values[new]), dtype=values.dtype, tupleize_cols=False)
            self.kinds[str(values.dtype)] = whole, numbers
            self.file = np.append(self.file, np.full(n_new, file, dtype=np.int32))
        return np.append(numbers[place], np.int32(-1)).take(codes)

    def values(self) -> pd.Index:
        """All of them, by code."""
        if len(self.kinds) == 1:
            return next(iter(self.kinds.values()))[0]
        values = np.empty(len(self), dtype=object)
        for known, numbers in self.kinds.values():
            values[numbers] = known.astype(object)
        return pd.Index(values, tupleize_cols=False)

    def files_quoted(self, error: Exception) -> list[int]:
        """The files of the values that an error quotes."""
        quoted = re.findall(r"'([^']*)'|holds ([-\d.]+)", str(error))
        texts = pd.Index([" ".join(str(value).split()) for value in self.values()])
        return self.file[texts.isin([text or number for text, number in quoted])].tolist()


class Spilled(NamedTuple):
    offset: int
    dtype: np.dtype
    shape: tuple[int, ...]


class Piece(NamedTuple):
    """One batch, ordered by site and otherwise as it came. Site k has rows edges[k]:edges[k+1]."""

    file: int
    sites: np.ndarray
    edges: np.ndarray
    stamp: np.ndarray | Spilled
    value: np.ndarray | Spilled


class Spool:
    def __init__(self, may_spill: bool) -> None:
        self.pieces: list[Piece] = []
        self._room = IN_MEMORY if may_spill else np.inf
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def add(self, file: int, site: np.ndarray, stamp: np.ndarray, value: np.ndarray) -> None:
        if not len(site):
            return
        site = site.astype(np.min_scalar_type(site.max()))
        stamp = stamp.astype(np.min_scalar_type(-2 - int(stamp.max())), copy=False)
        if (site[1:] < site[:-1]).any():
            order = np.argsort(site, kind="stable")
            site, stamp, value = (column.take(order, axis=0) for column in (site, stamp, value))
        edges = np.r_[np.flatnonzero(changes(site)), len(site)].astype(np.int32)
        self.pieces.append(Piece(file, site[edges[:-1]], edges, *map(self._keep, (stamp, value))))

    def _keep(self, array: np.ndarray) -> np.ndarray | Spilled:
        self._room -= array.nbytes
        if self._room >= 0:
            return array
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            offset = self._file.tell()
            self._file.write(np.ascontiguousarray(array).data)
        except OSError as error:
            raise FDIDError(
                f"So many readings need about 12 bytes each in {tempfile.gettempdir()}: {error}. "
                "Set TMPDIR to a folder with room."
            ) from error
        return Spilled(offset, array.dtype, array.shape)

    def load(self, kept: np.ndarray | Spilled, rows: slice = slice(None)) -> np.ndarray:
        if isinstance(kept, np.ndarray):
            return kept[rows]
        start, stop, _ = rows.indices(kept.shape[0])
        array = np.empty((stop - start, *kept.shape[1:]), kept.dtype)
        assert self._file is not None
        with self._lock:
            self._file.seek(kept.offset + start * array[:1].nbytes)
            self._file.readinto(array.data)  # type: ignore[attr-defined]
        return array

    def shards(self, n_sites: int, width: int) -> Iterator[list[tuple[Piece, slice]]]:
        """All rows of a few sites at a time, as slices of each piece's sites."""
        n_rows = np.zeros(n_sites, dtype=np.int64)
        for piece in self.pieces:
            n_rows[piece.sites] += width * np.diff(piece.edges)
        # Small enough for the processor's cache, but not so small that each piece gives a crumb.
        size = np.clip(1_000 * len(self.pieces), SHARD_ROWS, 16 * SHARD_ROWS)
        bounds = np.r_[np.unique(np.cumsum(n_rows) // size, return_index=True)[1], n_sites]
        cuts = np.array([np.searchsorted(piece.sites, bounds) for piece in self.pieces])
        for low, high in zip(cuts.T[:-1], cuts.T[1:], strict=True):
            if (used := np.flatnonzero(high > low)).size:
                yield [(self.pieces[k], slice(low[k], high[k])) for k in used]
