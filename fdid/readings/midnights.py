"""Files that run from 01:00 to 00:00 under one date, so that a midnight closes its own day."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdid.core.errors import FDIDError
from fdid.core.notes import Note
from fdid.parse.dates import Times
from fdid.readings.habits import Stamped
from fdid.readings.sources import Source
from fdid.readings.storage import Piece


class Midnights(NamedTuple):
    """How many of a piece's midnights stand in each way among their site's other rows."""

    closing: int = 0  # after the last hours of their own date
    opening: int = 0  # after those of the date before
    unknown: int = 0  # among shuffled rows
    enclosed: int = 0  # closing, but with more rows of their own date to follow
    leading: int = 0  # first of their site's rows, and opening their date


def closing_midnights(
    times: Times, each: Stamped, source: Source, name: Hashable, ending: bool
) -> tuple[Times, list[Note]]:
    """Their stamps are those of days from 00:00 to 23:00, so only the order of rows shows them."""
    midnight = np.append(times.clock == times.clock.normalize(), False)
    if midnight[:-1].all() or not midnight.any():
        return times, []
    hours = np.append(times.clock.as_unit("us").asi8 / 3.6e9, np.nan)
    hours[:-1][times.clock.isna()] = np.nan
    counts = np.zeros((len(source.files), len(Midnights._fields)), dtype=int)
    for file, found in each(
        lambda piece, stamp: (piece.file, _count(hours, midnight, stamp, piece))
    ):
        counts[file] += found
    closing, opening, unknown, enclosed, leading = counts.T
    # Engines scramble rows. Midnights amid their own dates' rows are no case against the others.
    if (closing == enclosed).all() and (opening.any() or leading.any()):
        return times, []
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
            f"{source.where(np.flatnonzero(others))}. Write a midnight that ends its own date as "
            "24:00. If none does, sort the rows by time."
        )
    text += f"{where}, so it was taken for the end of that day. If not, sort the rows by time."
    note = Note("closing midnight", text, "data")
    return replace(times, clock=times.clock + midnight[:-1].astype("m8[D]")), [note]


def _count(hours: np.ndarray, midnight: np.ndarray, stamp: np.ndarray, piece: Piece) -> Midnights:
    rows = np.flatnonzero(midnight.take(stamp))
    if not (way := _direction(hours, midnight, stamp[: min(piece.edges[-1], 2_000)], piece)):
        return Midnights(unknown=len(rows) * (way == 0))
    leads = np.isin(rows, piece.edges - (way < 0))  # no row before
    ends = piece.edges - (way > 0)
    first = np.setdiff1d(rows[leads], ends, assume_unique=True)
    rows = rows[~leads]
    before = hours[stamp[rows - way]] - hours[stamp[rows]]
    closes = (before >= 12) & (before < 24)
    inner = np.setdiff1d(rows[closes], ends, assume_unique=True)  # with a row after
    return Midnights(
        closing=closes.sum(),
        opening=((before >= -12) & (before < 0)).sum(),
        enclosed=_on_own_date(hours[stamp[inner + way]] - hours[stamp[inner]]).sum(),
        leading=_on_own_date(hours[stamp[first + way]] - hours[stamp[first]]).sum(),
    )


def _on_own_date(hours_after: np.ndarray) -> np.ndarray:
    return (hours_after > 0) & (hours_after < 24)


def _direction(
    hours: np.ndarray, midnight: np.ndarray, stamp: np.ndarray, piece: Piece
) -> int | None:
    """1 if a site's rows run forwards in time, -1 if backwards, 0 if shuffled; None if too few."""
    inner = ~(
        midnight[stamp[1:]] | midnight[stamp[:-1]] | np.isin(np.arange(1, len(stamp)), piece.edges)
    )
    steps = np.sign(np.diff(hours[stamp])[inner])
    forwards, backwards = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if not forwards + backwards:
        return None
    return int(forwards >= 4 * backwards) or -int(backwards >= 4 * forwards)
