"""Readings become one value for each site, span of days and step of the day.

The clock's rules run on the distinct stamps, here. The source only joins their outcome to the
readings and adds those up, so every engine gives the same curves.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, count, listing
from fdid.core.notes import Note
from fdid.parse.clocks import DAY, HOUR
from fdid.readings.clock import NO_DAY, LocalTimes, repeat_error
from fdid.readings.source import BITS, Lookup, Source, Totals

BATCH_ROWS, MOST_BATCHES = 5_000_000, 8  # of a query's readings, when each day is kept apart
MOST_CORRECTED = 0.1  # share of the readings in partly filled steps; with more, days are kept apart
MAX_VALUES = 500_000_000  # in the curves


@dataclass(frozen=True)
class Request:
    """What to make of the readings."""

    step: int  # seconds
    how: str = "mean"
    min_readings: int | None = None


class Steps(NamedTuple):
    """Steps of single days. A row stands for `n_days` of them, which fall in one cell."""

    site: np.ndarray
    slot: np.ndarray  # one of those steps, by position
    total: np.ndarray
    size: np.ndarray  # readings in each step
    n_days: np.ndarray


class Aggregation:
    """`stamps` are the positions of those in the source that `placed` describes.

    `span` gives each of them its row of the curves, or -1 if it is not wanted.
    """

    def __init__(
        self,
        source: Source,
        stamps: np.ndarray,
        placed: LocalTimes,
        span: np.ndarray,
        sites: pd.Index,
        request: Request,
    ) -> None:
        self.source, self.sites, self.request, self.daily = source, sites, request, placed.daily
        self.n_steps = DAY // request.step
        self.n_unplaced = int(source.n_rows[stamps[placed.day == NO_DAY]].sum())
        rows = np.flatnonzero(span >= 0)
        step = placed.second[rows] // request.step
        order = np.lexsort((placed.instant[rows], placed.day[rows], step, span[rows]))
        rows, step = rows[order], step[order]
        # From here on there is one entry for each wanted stamp, in that order.
        self.stamp, self.either = stamps[rows], placed.either[rows]
        self.double = (placed.twice | placed.either)[rows]  # may be there twice
        new_slot = _changes(placed.day[rows] * self.n_steps + step)
        self.slot = np.cumsum(new_slot) - 1
        moment = np.cumsum(new_slot | _changes(placed.instant[rows])) - 1
        self.rank = moment - moment[new_slot][self.slot]  # of its moment within its slot
        # And one for each slot, a step of one day.
        self.cell = (span[rows] * self.n_steps + step)[new_slot]
        self.n_moments = 1 + self.rank[np.roll(new_slot, -1)]
        on_clock = pd.DataFrame(
            {"slot": self.slot, "second": placed.second[rows], "rank": self.rank}
        )
        again = on_clock.drop_duplicates().duplicated(["slot", "second"])
        self.repeated = np.zeros(len(self.cell), dtype=bool)  # holds the hour that clocks repeat
        self.repeated[self.slot[again.index[again]]] = self.repeated[self.slot[self.double]] = True

    def curves(self, n_spans: int) -> tuple[np.ndarray, list[Note]]:
        """The mean day of each site and span, (n_sites, n_spans, n_steps), with NaN for gaps."""
        width = n_spans * self.n_steps
        if (n_values := len(self.sites) * width) > MAX_VALUES:
            raise FDIDError(
                f"{len(self.sites):,} sites, {n_spans:,} dates and {self.n_steps:,} steps make "
                f"{n_values:,} values, and the limit is {MAX_VALUES:,}. Use a longer per= or step=."
            )
        parts = self._pooled() or list(self._by_day(np.arange(len(self.stamp))))
        usual = (
            self._usual_sizes(parts) if self.request.how == "sum" else np.ones(len(self.sites), int)
        )
        least = (
            usual
            if self.request.min_readings is None
            else np.full_like(usual, self.request.min_readings)
        )
        sums, n_days, n_short = np.zeros(n_values), np.zeros(n_values, dtype=np.int16), 0
        while parts:
            site, slot, total, size, days = parts.pop()
            scale = usual[site] / size
            if self.request.how == "sum":
                # The hour that clocks repeat gets the mean of its two sums.
                averaged = self.repeated[slot] & (self.request.step <= HOUR)
                scale = np.where(averaged, scale, np.maximum(scale, 1))
            enough = size >= least[site]
            n_short += int(days[~enough].sum())
            cells = (site.astype(np.int64) * width + self.cell[slot])[enough]
            np.add.at(sums, cells, (total * scale)[enough])
            np.add.at(n_days, cells, days[enough])
        with np.errstate(invalid="ignore"):
            sums /= n_days
        return sums.reshape(len(self.sites), n_spans, self.n_steps), self._notes(n_short)

    def _notes(self, n_short: int) -> list[Note]:
        texts = {}
        if self.n_unplaced:
            texts["repeated hour"] = (
                f"Left out {count(self.n_unplaced, 'reading')} in the hour that the recorded clock "
                "repeats in autumn."
            )
        if n_short:
            texts["short steps"] = (
                f"Left out {count(n_short, 'step')} with too few readings; see min_readings=."
            )
        return [Note(code, text, "data") for code, text in texts.items()]

    def _by_day(self, entries: np.ndarray) -> Iterator[Steps]:
        """Every slot of these entries by itself, in batches that bound the memory of a query."""
        n_rows = np.cumsum(self.source.n_rows[self.stamp[entries]])
        size = max(BATCH_ROWS, n_rows[-1] // MOST_BATCHES + 1) if entries.size else 1
        # A slot stays in the batch of its first entry.
        batch = (n_rows // size)[np.searchsorted(self.slot[entries], self.slot[entries])]
        for number in np.unique(batch):
            own = entries[batch == number]
            # A stamp that may be there twice is a group by itself, so that its count says so.
            part = np.where(self.double[own], -1 - self.rank[own], self.rank[own] // BITS)
            starts = _changes(self.slot[own]) | _changes(part)
            group, first = np.cumsum(starts) - 1, own[starts]
            totals = self._checked(own, group, 1 << self.rank[own] % BITS, self.double[first])
            if (unplaced := self.either[first][totals.group] & (totals.n > 1)).any():
                self.n_unplaced += int(totals.n[unplaced].sum())
                totals = totals.take(~unplaced)
            totals = totals._replace(group=self.slot[first][totals.group])
            yield _single_days(totals if _changes(self.slot[first]).all() else totals.merged())

    def _pooled(self) -> list[Steps] | None:
        """Many days of a cell in one group, which is far quicker. None if that does not pay.

        A mean over readings is the mean day only where each step is full or empty. The masks show
        the others, which a second query takes out again.
        """
        size = int(np.bincount(self.n_moments).argmax()) if self.cell.size else BITS
        if 2 * size > BITS or _changes(self.cell).all():
            return None
        slots = np.flatnonzero((self.n_moments == size) & ~self.repeated)
        if not slots.size:
            return None
        within = np.arange(len(slots)) - np.searchsorted(self.cell[slots], self.cell[slots])
        place = within % (BITS // size)  # of each slot in its group
        number = np.full(len(self.cell), -1)
        number[slots] = np.arange(len(slots))
        own = np.flatnonzero(number[self.slot] >= 0)
        starts, position = np.flatnonzero(place == 0), number[self.slot[own]]
        bits = 1 << (place[position] * size + self.rank[own])
        pools = self._checked(
            own, (np.cumsum(place == 0) - 1)[position], bits, np.zeros(len(starts), bool)
        )

        found, full = [], (1 << size) - 1
        for k in range(place.max() + 1):
            present = (pools.mask >> (k * size)) & full
            rows = np.flatnonzero((present != 0) & (present != full))
            found.append((rows, slots[starts[pools.group[rows]] + k]))
            if size * sum(len(rows) for rows, _ in found) > MOST_CORRECTED * pools.n.sum():
                return None
        rows, partial = map(np.concatenate, zip(*found, strict=True))
        parts, total, n_rows = [], pools.total, pools.n
        if rows.size:
            fixes = self._partly_filled(pools.site[rows], partial)
            order = np.lexsort((partial, pools.site[rows]))  # as in fixes
            total = total - np.bincount(rows[order], fixes.total, len(total))
            n_rows = n_rows - np.bincount(rows[order], fixes.n, len(total)).astype(int)
            parts.append(_single_days(fixes))
        kept = n_rows > 0
        n_days = (n_rows[kept] // size).astype(np.int16)
        slot = slots[starts[pools.group[kept]]]
        parts.append(Steps(pools.site[kept], slot, total[kept], np.full(len(slot), size), n_days))
        return [*parts, *self._by_day(np.flatnonzero(number[self.slot] < 0))]

    def _partly_filled(self, site: np.ndarray, slot: np.ndarray) -> Totals:
        """The totals of these sites and slots, sorted by both."""
        first, stop = (np.searchsorted(self.slot, slot, side) for side in ("left", "right"))
        pair = np.repeat(np.arange(len(slot)), stop - first)
        own = first[pair] + np.arange(len(pair)) - np.searchsorted(pair, pair)
        lookup = Lookup(self.stamp[own], self.slot[own], 1 << self.rank[own], site[pair])
        return self.source.totals(lookup).merged()

    def _checked(
        self, own: np.ndarray, group: np.ndarray, bit: np.ndarray, double: np.ndarray
    ) -> Totals:
        """The totals of the entries `own`, unless a site has one of their moments too often."""
        totals = self.source.totals(Lookup(self.stamp[own], group, bit))
        allowed = np.where(double[totals.group], 2, np.bitwise_count(totals.mask))
        if not (extra := np.flatnonzero(totals.n > allowed)).size:
            return totals
        row = extra[np.lexsort((totals.group[extra], totals.site[extra]))[0]]
        members = group == totals.group[row]
        moment = np.unique(bit[members], return_inverse=True)[1]
        each = self.source.totals(Lookup(self.stamp[own[members]], moment, bit[members]))
        worst = each.group[np.argmax(each.n * (each.site == totals.site[row]))]
        when = self.source.times.clock[self.stamp[own[members]][np.argmax(moment == worst)]]
        raise repeat_error(
            "The readings", f"site {listing([self.sites[totals.site[row]]])} at {when}", self.daily
        )

    def _usual_sizes(self, parts: list[Steps]) -> np.ndarray:
        """The readings in a full step at each site: the most that 1% of its steps reach."""
        width = 1 + max((int(part.size.max(initial=0)) for part in parts), default=1)
        counts = np.zeros((len(self.sites), width))
        for part in parts:
            np.add.at(counts, (part.site, part.size), part.n_days * ~self.repeated[part.slot])
        at_least = np.cumsum(counts[:, ::-1], axis=1)[:, ::-1]
        most = ((at_least > 0.01 * at_least[:, :1]).sum(axis=1) - 1).clip(1)
        # With many gaps no step may be full, but readings come at intervals that divide it.
        sizes = np.flatnonzero(self.request.step % np.arange(1, self.request.step + 1) == 0) + 1
        return np.maximum(most, sizes[np.searchsorted(sizes, most).clip(max=len(sizes) - 1)])


def _changes(values: np.ndarray) -> np.ndarray:
    """True at the first of each run of equal values."""
    return np.diff(values, prepend=values[:1] - 1) != 0


def _single_days(totals: Totals) -> Steps:
    site, slot, size = (column.astype(np.int32) for column in (totals.site, totals.group, totals.n))
    return Steps(site, slot, totals.total, size, np.ones(len(site), dtype=np.int16))
