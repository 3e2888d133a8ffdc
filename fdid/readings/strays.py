"""Stamps far from all the others, as from a clock that fell back to 1970."""

import numpy as np

from fdid.core.errors import count, listing
from fdid.core.notes import Note
from fdid.readings.clock import NO_DAY
from fdid.readings.ledger import Rows
from fdid.readings.scan import Readings

YEAR = 366  # days
WIDE = 10  # usual gaps between days with readings
SMALL = 0.01  # of all readings


def find_strays(
    readings: Readings,
    group: np.ndarray,
    needed: np.ndarray,
    start: int | None = None,
    keep: bool = False,
) -> tuple[tuple[int, int] | None, list[Note]]:
    """The first and last day of the other readings, as written, if any are to be left out.

    `group` numbers each site's group from 0, and is -1 for a site that is not used. Gaps of over
    a year, far wider than usual, cut the readings into spells. A very small spell is stray, unless
    it is a visit to most sites, reaches a `needed` day, or alone shows the groups on one side of
    the `start`. With `keep`, strays are only named.
    """
    day = readings.times.clock.to_numpy().astype("M8[D]").astype(np.int64)
    days, place = np.unique(np.append(day, NO_DAY), return_inverse=True)
    days = days[1:]
    place = place - 1  # a missing time is -1
    if np.diff(days).max(initial=0) <= YEAR:  # the usual case needs no pass over the rows
        return None, []

    def usable(rows: Rows) -> Rows:
        return rows.take((group[rows.site] >= 0) & (place[rows.stamp] >= 0) & ~np.isnan(rows.value))

    def by_day(rows: Rows) -> np.ndarray:
        return np.bincount(place[usable(rows).stamp], minlength=len(days))

    counts = sum(readings.map(by_day), np.zeros(len(days), dtype=int))
    if len(seen := np.flatnonzero(counts)) < 2:
        return None, []
    gaps = np.diff(days[seen])
    spells = np.split(seen, np.flatnonzero(gaps > max(YEAR, WIDE * np.median(gaps))) + 1)
    if len(spells) == 1:
        return None, []
    spell_of = np.searchsorted([spell[-1] for spell in spells], place)

    def by_site(rows: Rows) -> np.ndarray:
        rows = usable(rows)
        return np.unique(spell_of[rows.stamp] * len(group) + rows.site)

    covers = np.zeros((len(spells), len(group)), dtype=bool)
    covers.flat[np.concatenate(list(readings.map(by_site)))] = True
    sizes = np.array([counts[spell].sum() for spell in spells])
    main = int(np.argmax(sizes))
    usual = np.median(counts[spells[main]])
    few_sites = covers.sum(axis=1) <= covers[main].sum() / 2

    def stays(k: int) -> bool:
        first, last = days[spells[k][[0, -1]]]
        alone = start is not None and (
            start <= days[spells[k + 1][0]] if k < main else start > days[spells[k - 1][-1]]
        )
        whole = np.isin(group[covers[main]], group[covers[k]]).all()
        reached = ((first - 1 <= needed) & (needed <= last + 1)).any()
        visit = not few_sites[k] and sizes[k] > usual / 2
        return bool(sizes[k] > SMALL * sizes.sum() or visit or reached or (whole and alone))

    def note(named: np.ndarray, kind: str, fate: str) -> list[Note]:
        if not named.any():
            return []

        def found(rows: Rows) -> tuple[int, np.ndarray, np.ndarray]:
            rows = usable(rows)
            rows = rows.take(named[spell_of[rows.stamp]])
            return len(rows.stamp), np.unique(rows.stamp), np.unique(rows.file)

        n, stamp, file = zip(*readings.map(found), strict=True)
        stamps = readings.times.clock[np.concatenate(stamp)].unique().sort_values()
        sites = readings.sites[covers[named].any(axis=0)]
        text = (
            f"Column {readings.keys.time!r} has {count(sum(n), 'reading')} far in time from all "
            f"the others{readings.source.where(np.concatenate(file).tolist())}: site "
            f"{listing(sites, 3)} at {listing(stamps.astype(str), 3)}. They were {fate}. If their "
            "times are wrong, correct or remove them."
        )
        return [Note(kind, text, "data")]

    stray = np.array([k != main and not stays(k) for k in range(len(spells))])
    low, high = np.flatnonzero(keep | ~stray)[[0, -1]]
    left_out = np.ones(len(spells), dtype=bool)
    left_out[low : high + 1] = False
    notes = note(left_out, "stray stamps", "left out")
    notes += note((stray | few_sites) & ~left_out, "far stamps", "kept")
    span = int(days[spells[low][0]]), int(days[spells[high][-1]])
    return span if left_out.any() else None, notes
