"""What the aggregation asks of whatever holds the readings, and its answer for a pandas frame."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from fdid.core.notes import Note
from fdid.parse.dates import Times

BITS = 62  # stamps in a group, at most


class Lookup(NamedTuple):
    """The readings to add up, and how. Each row names a stamp, at one site or at all."""

    stamp: np.ndarray
    group: np.ndarray
    bit: np.ndarray  # a power of two, which differs between the moments of a group
    site: np.ndarray | None = None


class Totals(NamedTuple):
    """One row for each site and group that has readings.

    `mask` is the sum of their bits. It shows which moments are there, and it has fewer ones than
    `n` exactly if one is there twice. So one pass of sums does the work of any engine.
    """

    site: np.ndarray
    group: np.ndarray
    total: np.ndarray
    n: np.ndarray
    mask: np.ndarray

    def take(self, rows: np.ndarray) -> Totals:
        return Totals(*(column[rows] for column in self))

    def merged(self) -> Totals:
        """With the rows of one site and group added up."""
        width = int(self.group.max(initial=0)) + 1
        keys, index = _index(self.site.astype(np.int64) * width + self.group)
        sums = [np.zeros(len(keys), column.dtype) for column in self[2:]]
        for out, column in zip(sums, self[2:], strict=True):
            np.add.at(out, index, column)
        return Totals(*np.divmod(keys, width), *sums)


def _index(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sorted distinct keys and each row's place among them, without a sort if they are
    dense."""
    if keys.max(initial=0) > 4 * len(keys):
        return np.unique(keys, return_inverse=True)
    seen = np.bincount(keys) > 0
    return np.flatnonzero(seen), (np.cumsum(seen) - 1)[keys]


class Source(Protocol):
    """Readings that have a site, a time and a value."""

    @property
    def times(self) -> Times:
        """The distinct stamps."""

    @property
    def n_rows(self) -> np.ndarray:
        """The number of readings at each stamp."""

    @property
    def notes(self) -> list[Note]: ...

    def totals(self, lookup: Lookup) -> Totals: ...


@dataclass(frozen=True)
class InMemory:
    """One entry per reading."""

    site: np.ndarray
    stamp: np.ndarray
    value: np.ndarray
    times: Times
    n_rows: np.ndarray
    notes: list[Note]

    def totals(self, lookup: Lookup) -> Totals:
        entry = np.full(len(self.n_rows), -1, dtype=np.int32)
        entry[lookup.stamp] = np.arange(len(lookup.stamp))
        rows = np.flatnonzero(entry[self.stamp] >= 0)
        if lookup.site is not None:
            wanted = lookup.site.astype(np.int64) * len(entry) + lookup.stamp
            rows = rows[
                np.isin(self.site[rows].astype(np.int64) * len(entry) + self.stamp[rows], wanted)
            ]
        if np.bitwise_or.reduce(lookup.bit) > 3:  # so that the order of rows cannot move a digit
            rows = rows[np.argsort(self.stamp[rows], kind="stable")]
        own = entry[self.stamp[rows]]
        ones = np.ones(len(rows), dtype=np.int32)
        return Totals(
            self.site[rows], lookup.group[own], self.value[rows], ones, lookup.bit[own]
        ).merged()
