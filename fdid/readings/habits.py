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
Stamped = Iterable[tuple[Piece, np.ndarray]]  # each piece with its rows' stamps


def seconds_off(times: Times) -> np.ndarray:
    """How far each time lies after the nearest whole minute; 0 where it is missing."""
    micro = (times.clock.as_unit("us").asi8 + 30_000_000) % 60_000_000 - 30_000_000
    return np.where(times.clock.isna(), 0, micro / 1e6)


def wobbling_sites(off: np.ndarray, pieces: Stamped, n_sites: int) -> tuple[np.ndarray, np.ndarray]:
    """The sites whose stamps are meant as whole minutes, and those always equally early.

    Of readings taken every few seconds, half or more lie far from a minute. Stamps such as
    00:59:59 and 01:59:59 fall equally short on purpose.
    """
    balance, low, high = np.zeros(n_sites), np.full(n_sites, np.inf), np.full(n_sites, -np.inf)
    off = np.append(off, np.nan)
    for piece, stamp in pieces:
        seconds, starts = off[stamp], piece.edges[:-1]
        votes = np.where(np.abs(seconds) > WOBBLE, -2.0, ~np.isnan(seconds))
        balance[piece.sites] += np.add.reduceat(votes, starts)
        low[piece.sites] = np.fmin(low[piece.sites], np.fmin.reduceat(seconds, starts))
        high[piece.sites] = np.fmax(high[piece.sites], np.fmax.reduceat(seconds, starts))
    short = (high < 0) & (high - low < 1e-6)
    return (balance > 0) & ~short, (balance > 0) & short & (low < -1)


def closing_midnights(
    times: Times, pieces: Stamped, source: Source, name: Hashable, ending: bool
) -> tuple[Times, list[Note]]:
    """A file may run from 01:00 to 00:00 under one date. Only the order of its rows shows that."""
    midnight = np.append(times.clock == times.clock.normalize(), False)
    if midnight[:-1].all() or not midnight.any():
        return times, []
    closing, opening = np.zeros((2, len(source.files)), dtype=int)
    for piece, stamp in pieces:
        marks = midnight.take(stamp)
        marks[piece.edges[:-1]] = False  # the row before is another site's
        rows = np.flatnonzero(marks)
        rows = rows[stamp[rows - 1] >= 0]
        before = times.clock.to_numpy()[stamp[rows - 1]] - times.clock.to_numpy()[stamp[rows]]
        hours = before // np.timedelta64(1, "h")
        # Shuffled rows say nothing.
        if np.count_nonzero((hours == 23) | (hours == -1)) > 0.8 * len(rows):
            closing[piece.file] += np.count_nonzero(hours == 23)
            opening[piece.file] += np.count_nonzero(hours == -1)
    if closing.sum() < 2 and not (closing.any() and opening.any()):
        return times, []
    where = source.where(np.flatnonzero(closing))
    text = f"In {name!r}, 00:00 follows the last hour of its own date"
    if not ending:
        text += f"{where}. If it ends that day, pass stamp='end'."
        return times, [Note("closing midnight", text, "data")]
    if opening.any():
        raise FDIDError(
            f"{text} in some rows{where}, and that of the day before in others"
            f"{source.where(np.flatnonzero(opening))}. Write all midnights alike."
        )
    note = Note("closing midnight", f"{text}, so it was taken for the end of that day.", "data")
    return replace(times, clock=times.clock + midnight[:-1].astype("m8[D]")), [note]
