"""Two habits of loggers that no single stamp shows: clocks that wobble, and closing midnights."""

from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np

from fdid.core.errors import FDIDError
from fdid.core.notes import Note
from fdid.parse.dates import Times
from fdid.readings.sources import Source
from fdid.readings.storage import Piece

WOBBLE = 10  # seconds from a whole minute
MOST = 2 / 3
Stamped = Iterable[tuple[Piece, np.ndarray]]  # each piece with its rows' stamps


def seconds_off(times: Times) -> np.ndarray:
    """How far each time lies after the nearest whole minute; 0 where it is missing."""
    micro = (times.clock.as_unit("us").asi8 + 30_000_000) % 60_000_000 - 30_000_000
    return np.where(times.clock.isna(), 0, micro / 1e6)


def wobbling_sites(off: np.ndarray, pieces: Stamped, n_sites: int) -> tuple[np.ndarray, np.ndarray]:
    """The sites whose stamps are meant as whole minutes, and those where that is in doubt.

    Of readings taken every few seconds, half or more lie far from a minute. Stamps such as
    00:59:59 and 01:59:59 fall equally short on purpose.
    """
    counts = np.zeros((3, n_sites))
    off = np.append(off, np.nan)
    ends = np.full((2, n_sites), np.inf)  # the least of the early offsets, and of their negatives
    for piece, stamp in pieces:
        seconds = off[stamp]
        starts = piece.edges[:-1]
        near = np.abs(seconds) <= WOBBLE
        marks = ~np.isnan(seconds), near, near & (seconds < 0)
        counts[:, piece.sites] += np.add.reduceat(marks, starts, axis=1, dtype=int)
        least = np.minimum.reduceat(np.where(marks[2], [seconds, -seconds], np.inf), starts, axis=1)
        ends[:, piece.sites] = np.minimum(ends[:, piece.sites], least)
    n_all, n_near, n_early = counts
    short = (ends.sum(axis=0) == 0) & (n_near - n_early <= 1) & (n_early > n_near / 2)
    near = n_near > MOST * n_all
    plain = short & (ends[0] >= -1) & (n_near == n_early)
    return near & ~short, near & ~plain & (short | ((n_early > 0.95 * n_near) & (ends[0] <= -1)))


def closing_midnights(
    times: Times, pieces: Stamped, source: Source, name: Hashable, ending: bool
) -> tuple[Times, list[Note]]:
    """A file may run from 01:00 to 00:00 under one date. Only the order of its rows shows that."""
    midnight = np.append(times.clock == times.clock.normalize(), False)
    if midnight[:-1].all() or not midnight.any():
        return times, []
    closing, opening, unknown = np.zeros((3, len(source.files)), dtype=int)
    hours = np.append(times.clock.as_unit("us").asi8 / 3.6e9, np.nan)
    hours[:-1][times.clock.isna()] = np.nan
    for piece, stamp in pieces:
        rows = np.flatnonzero(midnight.take(stamp))
        if not (way := _direction(hours, midnight, stamp[: min(piece.edges[-1], 2_000)], piece)):
            unknown[piece.file] += len(rows) * (way == 0)
            continue
        rows = np.setdiff1d(rows, piece.edges - (way < 0), assume_unique=True)  # no row before
        before = hours[stamp[rows - way]] - hours[stamp[rows]]
        closing[piece.file] += np.count_nonzero((before >= 12) & (before < 24))
        opening[piece.file] += np.count_nonzero((before >= -12) & (before < 0))
    if closing.sum() < 2 and not (closing.any() and opening.any()):
        return times, []
    where = source.where(np.flatnonzero(closing))
    text = f"In {name!r}, 00:00 follows the last hour of its own date"
    if not ending:
        text += f"{where}. If it ends that day, pass stamp='end'."
        return times, [Note("closing midnight", text, "data")]
    if (others := opening + unknown).any():
        raise FDIDError(
            f"{text} in some rows{where}, but not in others"
            f"{source.where(np.flatnonzero(others))}. Write all midnights alike."
        )
    note = Note(
        "closing midnight", f"{text}{where}, so it was taken for the end of that day.", "data"
    )
    return replace(times, clock=times.clock + midnight[:-1].astype("m8[D]")), [note]


def _direction(
    hours: np.ndarray, midnight: np.ndarray, stamp: np.ndarray, piece: Piece
) -> int | None:
    """1 if a site's rows run forwards in time, -1 if backwards, 0 if shuffled; None if too few."""
    inner = ~(
        midnight[stamp[1:]] | midnight[stamp[:-1]] | np.isin(np.arange(1, len(stamp)), piece.edges)
    )
    steps = np.sign(np.diff(hours[stamp])[inner])
    forwards = np.count_nonzero(steps > 0)
    backwards = np.count_nonzero(steps < 0)
    if not forwards + backwards:
        return None
    return int(forwards >= 4 * backwards) or -int(backwards >= 4 * forwards)
