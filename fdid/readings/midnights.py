"""Files that run from 01:00 to 00:00 under one date, so that a midnight closes its own day.

Their stamps are those of days that run from 00:00 to 23:00, so only the layout tells them apart.
It counts only if it is kept throughout, as no engine's shuffle does, and it always warns.
"""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from fdid.core.arrays import changes
from fdid.core.errors import FDIDError
from fdid.core.notes import Note
from fdid.parse.clocks import DAY
from fdid.parse.dates import Times
from fdid.readings.habits import MOST, Stamped
from fdid.readings.sources import Source

SAMPLE = 2_000  # rows of each batch: enough where no midnight can move


def closing_midnights(
    times: Times, pieces: Stamped, source: Source, name: Hashable, ending: bool
) -> tuple[Times, list[Note]]:
    midnight = np.asarray(times.clock == times.clock.normalize())
    if not midnight.any() or midnight[times.clock.notna()].all():
        return times, []
    micro = np.append(times.clock.as_unit("us").asi8, np.iinfo(np.int64).min)
    counts = np.zeros((4, len(source.files)), dtype=int)
    for piece, stamp in pieces:
        counts[:, piece.file] += _layouts(micro[stamp[: None if ending else SAMPLE]], piece.edges)
    total, closing, opening, jumbled = counts
    mostly = closing.sum() >= 2 and closing.sum() > MOST * total.sum()
    orderly = not jumbled.any() and (closing + opening).sum() > MOST * total.sum()
    if not mostly and not (orderly and closing.any() and opening.any()):
        return times, _doubt(times, name) if ending else []
    where = source.where(np.flatnonzero(closing))
    text = f"In {name!r}, 00:00 follows the last hour of its own date"
    if not ending:
        text += f"{where}. If it ends that day, pass stamp='end'."
        return times, [Note("closing midnight", text, "data")]
    if (others := (opening > 0) | ((total > 1) & (closing == 0))).any():
        raise FDIDError(
            f"{text} in some rows{where}, but not in others"
            f"{source.where(np.flatnonzero(others))}. Write a midnight that ends its own date as "
            "24:00. If none does, sort the rows by time."
        )
    text += f"{where}, so it was taken for the end of that day. If not, sort the rows by time."
    moved = replace(times, clock=times.clock + midnight.astype("m8[D]"))
    return moved, [Note("closing midnight", text, "data")]


def _layouts(micro: np.ndarray, edges: np.ndarray) -> list[int]:
    """The number of midnights, and of those that close, open or stand amid a site's date.

    To close or open it, a midnight must stand at one end of rows that all run the same way.
    """
    day, time = np.divmod(micro, DAY * 10**6)
    new = changes(day)
    new[edges[edges < len(new)]] = True
    first = np.flatnonzero(new)
    last = np.append(first[1:], len(new)) - 1
    midnight = time == 0
    inner = ~(new | midnight | np.roll(midnight, 1))
    step = np.diff(time, prepend=0)
    up, down, judged = np.logical_or.reduceat(
        [inner & (step > 0), inner & (step < 0), midnight], first, axis=1
    )
    judged &= last - first >= 2
    forwards = judged & up & ~down
    backwards = judged & down & ~up
    closing = (forwards & midnight[last]) | (backwards & midnight[first])
    opening = (forwards & midnight[first]) | (backwards & midnight[last])
    kinds = midnight, closing & ~opening, opening, judged & ~closing & ~opening
    return [int(kind.sum()) for kind in kinds]


def _doubt(times: Times, name: Hashable) -> list[Note]:
    """Whole days of stamps that end their intervals stop at a midnight, and do not start at one."""
    first, last = times.clock.min(), times.clock.max()
    if times.offset is not None or first != first.normalize() or last == last.normalize():
        return []
    text = (
        f"The times in {name!r} begin at 00:00 on {first:%Y-%m-%d}, and each midnight was taken "
        "for the end of the day before. If it ends its own date, write it as 24:00."
    )
    return [Note("first midnight", text, "data")]
