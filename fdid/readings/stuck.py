"""Meters that show one value, often zero, for days on end."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fdid.core.arrays import changes
from fdid.core.errors import count, listing
from fdid.core.notes import Note
from fdid.parse.values import number_text
from fdid.readings.clock import day_text

# A weekend without use is ordinary, and so are a few equal daily values.
STUCK_DAYS = 7
STUCK_READINGS = 28


class Spell(NamedTuple):
    site: int
    first_day: int
    last_day: int
    value: float


def stuck_spells(
    site: np.ndarray, stamp: np.ndarray, value: np.ndarray, day_of: np.ndarray
) -> list[Spell]:
    """Each site's first long run of equal readings. The rows are sorted by site and time."""
    same = np.r_[False, (value[1:] == value[:-1]) & (site[1:] == site[:-1]), False]
    first, last = (np.flatnonzero(changes(same))[1:] - 1).reshape(-1, 2).T
    long = last - first + 1 >= STUCK_READINGS
    long[long] = day_of[stamp[last[long]]] - day_of[stamp[first[long]]] + 1 >= STUCK_DAYS
    spells: dict[int, Spell] = {}
    for start, end in zip(first[long], last[long], strict=True):
        days = day_of[stamp[start : end + 1]]
        # Only days with readings count, so a gap between equal readings makes no spell.
        if site[start] not in spells and changes(days).sum() >= STUCK_DAYS:
            spells[site[start]] = Spell(site[start], days[0], days[-1], value[start])
    return list(spells.values())


def stuck_notes(spells: list[Spell], labels: pd.Index) -> list[Note]:
    if not spells:
        return []
    spells = sorted(spells)
    first = spells[0]
    text = (
        f"The readings stay at one value for {STUCK_DAYS} days or more at "
        f"{count(len(spells), 'site')}: {listing(labels[[spell.site for spell in spells]], 10)}. "
        f"The first reads {number_text(first.value)} from {day_text(first.first_day)} to "
        f"{day_text(first.last_day)}. They were used as they are; if a meter was stuck, mark "
        "those readings as missing."
    )
    return [Note("stuck meter", text, "data")]
