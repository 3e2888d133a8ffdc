"""Files that run from 01:00 to 00:00 under one date, so that a midnight closes its own day.

Their stamps are those of days that run from 00:00 to 23:00, so only the layout tells them apart.
It counts only if it is kept more closely than a shuffle would by chance, and it always warns.
"""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from fdid.core.arrays import changes
from fdid.core.errors import FDIDError
from fdid.core.notes import Note
from fdid.parse.clocks import DAY, HOUR
from fdid.parse.dates import Times
from fdid.readings.habits import MOST, Stamped
from fdid.readings.sources import Source

SAMPLE = 2_000  # rows of each batch: enough where no midnight can move
LONG = 12  # rows of a date, which no shuffle puts in order


def closing_midnights(
    times: Times, pieces: Stamped, source: Source, name: Hashable, ending: bool
) -> tuple[Times, list[Note]]:
    midnight = np.asarray(times.clock == times.clock.normalize())
    if not midnight.any() or midnight[times.clock.notna()].all():
        return times, []
    micro = np.append(times.clock.as_unit("us").asi8, np.iinfo(np.int64).min)
    counts = np.zeros((5, len(source.files)), dtype=int)
    for piece, stamp in pieces:
        counts[:, piece.file] += _layouts(micro[stamp[: None if ending else SAMPLE]], piece.edges)
    closing, opening, jumbled, scattered, long = counts
    total = closing + opening + jumbled + scattered
    mostly = closing.sum() >= 2 and closing.sum() > MOST * total.sum()
    # A shuffle within dates of three rows jumbles a third of them, and more of longer ones.
    orderly = (jumbled + scattered).sum() <= total.sum() / 10
    if not (mostly or long.sum() >= 2 or (orderly and closing.any() and opening.any())):
        return times, _doubt(times, name) if ending else []
    where = source.where(np.flatnonzero(closing))
    text = f"In {name!r}, 00:00 follows the last hour of its own date"
    if not ending:
        text += f"{where}. If it ends that day, pass stamp='end'."
        return times, [Note("closing midnight", text, "data")]
    others = (opening > 0) | ((total > 1) & (closing == 0)) | ((total > closing) & (not mostly))
    if others.any():
        raise FDIDError(
            f"{text} in some rows{where}, but not in others"
            f"{source.where(np.flatnonzero(others))}. Write a midnight that ends its own date as "
            "24:00. If none does, sort the rows by time."
        )
    text += f"{where}, so it was taken for the end of that day. If not, sort the rows by time."
    moved = replace(times, clock=times.clock + midnight.astype("m8[D]"))
    return moved, [Note("closing midnight", text, "data")]


def _layouts(micro: np.ndarray, edges: np.ndarray) -> list[int]:
    """Counts of midnights: closing, opening, jumbled, scattered, and closing a long date.

    To close or open a site's date, a midnight must stand at one end of rows that run one way.
    Fewer than three rows show nothing, unless the dates are out of order too: that is scattered.
    """
    day, time = np.divmod(micro, DAY * 10**6)
    edge = np.zeros(len(day), dtype=bool)
    edge[edges[edges < len(day)]] = True
    new = changes(day) | edge
    first = np.flatnonzero(new)
    last = np.append(first[1:], len(new)) - 1
    midnight = time == 0
    step = np.diff(time, prepend=0) * ~(new | midnight | np.roll(midnight, 1))
    trend = np.add.reduceat(np.sign(step), first)
    # A step of up to an hour against the trend is no disorder: clocks take one each autumn.
    up, down, has_midnight = np.logical_or.reduceat(
        [step > HOUR * 10**6, step < -HOUR * 10**6, midnight], first, axis=1
    )
    judged = has_midnight & (last - first >= 2)
    forwards = judged & (trend > 0) & ~down
    backwards = judged & (trend < 0) & ~up
    opening = (forwards & midnight[first]) | (backwards & midnight[last])
    closing = ((forwards & midnight[last]) | (backwards & midnight[first])) & ~opening
    turns = np.sign(np.diff(day[first]))[~edge[first[1:]]]
    scattered = has_midnight & ~judged & (abs(turns.sum()) < len(turns) / 2)
    long = closing & (last - first + 1 >= LONG)
    kinds = closing, opening, judged & ~closing & ~opening, scattered, long
    return [int(kind.sum()) for kind in kinds]


def _doubt(times: Times, name: Hashable) -> list[Note]:
    """Whole days of stamps that end their intervals stop at a midnight, and do not start at one.

    Once closing midnights have been sorted or shuffled, this is the only sign of them.
    """
    first, last = times.clock.min(), times.clock.max()
    if times.offset is not None or first != first.normalize() or last == last.normalize():
        return []
    text = (
        f"The times in {name!r} begin at 00:00 on {first:%Y-%m-%d}, and each midnight was taken "
        "for the end of the day before. If it ends its own date, write it as 24:00."
    )
    return [Note("first midnight", text, "data")]
