"""Where readings wait between the one pass over their source and the sums."""

import math
import re
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
import pandas as pd

from fdid.core.arrays import changes
from fdid.core.errors import FDIDError
from fdid.core.workers import in_threads

Item = TypeVar("Item")
Result = TypeVar("Result")
IN_MEMORY = 2**27  # bytes; the rest goes to a temporary file
SHARD_ROWS = 2**18  # few enough for the processor's cache
ROUND = 32  # pieces or shards whose results wait together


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


class SpillFile:
    """A temporary file that several threads may read."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile()  # noqa: SIM115
        self.lock = threading.Lock()
        weakref.finalize(self, self.file.close)


class Spilled:
    """An array that was moved to a file. A slice reads those rows back."""

    def __init__(self, array: np.ndarray, spill: SpillFile) -> None:
        self.dtype = array.dtype
        self.shape = array.shape
        self._spill = spill
        self._offset = spill.file.tell()
        spill.file.write(np.ascontiguousarray(array).data)

    def __getitem__(self, rows: slice) -> np.ndarray:
        start, stop, _ = rows.indices(self.shape[0])
        array = np.empty((stop - start, *self.shape[1:]), self.dtype)
        with self._spill.lock:
            self._spill.file.seek(self._offset + start * array[:1].nbytes)
            self._spill.file.readinto(array.data)
        return array


class Piece(NamedTuple):
    """One batch, ordered by site and otherwise as it came. Site k has rows edges[k]:edges[k+1]."""

    file: int
    sites: np.ndarray
    edges: np.ndarray
    stamp: np.ndarray | Spilled
    value: np.ndarray | Spilled

    @classmethod
    def of(cls, file: int, site: np.ndarray, stamp: np.ndarray, value: np.ndarray) -> "Piece":
        site = site.astype(np.min_scalar_type(site.max(initial=0)))
        stamp = stamp.astype(np.min_scalar_type(-2 - int(stamp.max(initial=0))), copy=False)
        if (site[1:] < site[:-1]).any():
            order = np.argsort(site, kind="stable")
            site, stamp, value = (column.take(order, axis=0) for column in (site, stamp, value))
        edges = np.r_[np.flatnonzero(changes(site)), len(site)].astype(np.int32)
        return cls(file, site[edges[:-1]], edges, stamp, value)

    def sizes(self) -> np.ndarray:
        """The number of values at each of its sites."""
        return np.diff(self.edges) * math.prod(self.value.shape[1:])

    def cut(self, start: int, stop: int) -> "Piece":
        """The rows of sites[start:stop], in memory."""
        edges = self.edges[start : stop + 1]
        rows = slice(edges[0], edges[-1])
        sites = self.sites[start:stop]
        return Piece(self.file, sites, edges - edges[0], self.stamp[rows], self.value[rows])

    def between(self, low: int, high: int) -> "Piece":
        """The rows of the sites whose numbers lie in low:high."""
        return self.cut(*np.searchsorted(self.sites, [low, high]))


class Store(Protocol):
    """Pieces, wherever they are. Work may run in another process, so it changes nothing."""

    def each_piece(self, work: Callable[[Piece], Result]) -> Iterator[Result]: ...

    def each_shard(self, work: Callable[[list[Piece]], Result], size: int) -> Iterator[Result]:
        """A shard holds all the rows of a few sites: `size` values, if that is practical."""


class Spool:
    """Pieces in this process. Those beyond `room` bytes go to a temporary file."""

    def __init__(self, room: float) -> None:
        self._pieces: list[Piece] = []
        self._room = room
        self._spill: SpillFile | None = None

    def add(self, piece: Piece) -> None:
        if len(piece.sites):
            stamp = self._keep(piece.stamp[:])
            self._pieces.append(piece._replace(stamp=stamp, value=self._keep(piece.value[:])))

    def _keep(self, array: np.ndarray) -> np.ndarray | Spilled:
        self._room -= array.nbytes
        if self._room >= 0:
            return array
        try:
            self._spill = self._spill or SpillFile()
            return Spilled(array, self._spill)
        except OSError as error:
            raise FDIDError(
                f"So many readings need about 12 bytes each in {tempfile.gettempdir()}: {error}. "
                "Set TMPDIR to a folder with room."
            ) from error

    def each_piece(self, work: Callable[[Piece], Result]) -> Iterator[Result]:
        return _in_rounds(work, self._pieces)

    def each_shard(self, work: Callable[[list[Piece]], Result], size: int) -> Iterator[Result]:
        pieces = self._pieces
        sizes = np.zeros(max((int(piece.sites[-1]) + 1 for piece in pieces), default=0), np.int64)
        for piece in pieces:
            sizes[piece.sites] += piece.sizes()
        # Not so small that each piece gives a crumb.
        bounds = shard_bounds(sizes, np.clip(1_000 * len(pieces), size, 16 * SHARD_ROWS))
        cuts = np.array([np.searchsorted(piece.sites, bounds) for piece in pieces])

        def on_shard(shard: int) -> Result:
            start, stop = cuts[:, shard : shard + 2].T
            return work([pieces[k].cut(start[k], stop[k]) for k in np.flatnonzero(stop > start)])

        return _in_rounds(on_shard, list(range(len(bounds) - 1)))


def shard_bounds(sizes: np.ndarray, size: int) -> np.ndarray:
    """The ends of ranges of sites that hold about `size` values each. No range is empty."""
    sites = np.flatnonzero(sizes)
    return np.r_[sites[changes(np.cumsum(sizes[sites]) // size)], len(sizes)]


def _in_rounds(work: Callable[[Item], Result], items: list[Item]) -> Iterator[Result]:
    """So that the results of many items need not be in memory together."""
    for start in range(0, len(items), ROUND):
        yield from in_threads(work, items[start : start + ROUND])
