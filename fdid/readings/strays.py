"""Stamps far from all the others, as from a clock that fell back to 1970."""

from dataclasses import dataclass

import numpy as np

from fdid.core.errors import count, listing
from fdid.core.notes import Note
from fdid.readings.clock import NO_DAY
from fdid.readings.ledger import Rows
from fdid.readings.scan import Readings


@dataclass(frozen=True)
class Strays:
    span: tuple[int, int]  # the first and last day of the other readings, as written
    words: str

    def note(self, fate: str) -> Note:
        return Note("stray stamps", f"{self.words} {fate} Correct or remove them.", "data")


def find_strays(
    readings: Readings, group: np.ndarray, needed: np.ndarray, start: int | None = None
) -> Strays | None:
    """`group` numbers each site's group from 0, and is -1 for a site that is not used.

    A gap longer than all the days with stamps cuts them into spells. An outer spell is stray
    if it holds no more than a usual day's readings, or lacks a group. It is not if it reaches a
    `needed` day, or if it alone shows the groups on one side of the `start`.
    """
    day = readings.times.clock.to_numpy().astype("M8[D]").astype(np.int64)
    days, place = np.unique(np.append(day, NO_DAY), return_inverse=True)
    days = days[1:]
    place = place - 1  # a missing time is -1
    if np.diff(days).max(initial=0) <= len(days):  # the usual case needs no pass over the rows
        return None
    n_groups = group.max() + 1

    def usable(rows: Rows) -> Rows:
        return rows.take((group[rows.site] >= 0) & (place[rows.stamp] >= 0) & ~np.isnan(rows.value))

    def by_day(rows: Rows) -> np.ndarray:
        rows = usable(rows)
        cell = place[rows.stamp] * n_groups + group[rows.site]
        return np.bincount(cell, minlength=len(days) * n_groups).reshape(-1, n_groups)

    counts = np.sum(readings.map(by_day), axis=0)
    if not (seen := np.flatnonzero(counts.any(axis=1))).size:
        return None
    spells = np.split(seen, np.flatnonzero(np.diff(days[seen]) > len(days)) + 1)
    sizes = [counts[spell].sum() for spell in spells]
    main = int(np.argmax(sizes))
    usual = np.median(counts[spells[main]].sum(axis=1))

    def stays(k: int) -> bool:
        first, last = days[spells[k][[0, -1]]]
        alone = start is not None and (
            start <= days[spells[k + 1][0]] if k < main else start > days[spells[k - 1][-1]]
        )
        whole = counts[spells[k]].any(axis=0).all()
        reached = ((first - 1 <= needed) & (needed <= last + 1)).any()
        return bool(reached or (whole and (sizes[k] > usual or alone)))

    kept = [spell for k, spell in enumerate(spells) if k == main or stays(k)]
    low, high = kept[0][0], kept[-1][-1]
    if (low, high) == (seen[0], seen[-1]):
        return None

    def outside(rows: Rows) -> list[tuple[int, int, int]]:
        rows = usable(rows)
        rows = rows.take((place[rows.stamp] < low) | (place[rows.stamp] > high))
        return list(zip(rows.stamp.tolist(), rows.site.tolist(), rows.file.tolist(), strict=True))

    stamp, site, file = np.array([row for part in readings.map(outside) for row in part]).T
    stamps = readings.times.clock[np.unique(stamp)].unique().sort_values()
    words = (
        f"Column {readings.keys.time!r} has {count(len(stamp), 'reading')} far in time from all "
        f"the others{readings.source.where(file.tolist())}: site "
        f"{listing(readings.sites[np.unique(site)], 3)} at {listing(stamps.astype(str), 3)}."
    )
    return Strays((int(days[low]), int(days[high])), words)
