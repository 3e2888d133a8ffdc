"""A habit of loggers that no single stamp shows: clocks that wobble around the minute."""

from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

import numpy as np

from fdid.parse.dates import Times
from fdid.readings.storage import Piece

WOBBLE = 10  # seconds from a whole minute
MOST = 2 / 3
Result = TypeVar("Result")


class Stamped(Protocol):
    """Calls `work` on each piece with its rows' stamps, wherever the pieces are."""

    def __call__(self, work: Callable[[Piece, np.ndarray], Result]) -> Iterator[Result]: ...


def seconds_off(times: Times) -> np.ndarray:
    """How far each time lies after the nearest whole minute; 0 where it is missing."""
    micro = (times.clock.as_unit("us").asi8 + 30_000_000) % 60_000_000 - 30_000_000
    return np.where(times.clock.isna(), 0, micro / 1e6)


def wobbling_sites(off: np.ndarray, each: Stamped, n_sites: int) -> tuple[np.ndarray, np.ndarray]:
    """The sites whose stamps are meant as whole minutes, and those where that is in doubt.

    Of readings taken every few seconds, half or more lie far from a minute. Stamps such as
    00:59:59 and 01:59:59 fall equally short on purpose.
    """
    off = np.append(off, np.nan)

    def look(piece: Piece, stamp: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        seconds = off[stamp]
        starts = piece.edges[:-1]
        near = np.abs(seconds) <= WOBBLE
        marks = ~np.isnan(seconds), near, near & (seconds < 0)
        least = np.minimum.reduceat(np.where(marks[2], [seconds, -seconds], np.inf), starts, axis=1)
        return piece.sites, np.add.reduceat(marks, starts, axis=1, dtype=np.int32), least

    counts = np.zeros((3, n_sites))
    ends = np.full((2, n_sites), np.inf)  # the least of the early offsets, and of their negatives
    for sites, marked, least in each(look):
        counts[:, sites] += marked
        ends[:, sites] = np.minimum(ends[:, sites], least)
    n_all, n_near, n_early = counts
    short = (ends.sum(axis=0) == 0) & (n_near - n_early <= 1) & (n_early > n_near / 2)
    near = n_near > MOST * n_all
    plain = short & (ends[0] >= -1) & (n_near == n_early)
    return near & ~short, near & ~plain & (short | ((n_early > 0.95 * n_near) & (ends[0] <= -1)))
