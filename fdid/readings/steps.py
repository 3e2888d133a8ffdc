"""Readings become one value for each site, span of days and step of the day."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fdid.core.arrays import MAX_VALUES, changes
from fdid.core.errors import FDIDError, check_limit, listing
from fdid.core.notes import Note
from fdid.parse.clocks import DAY, HOUR
from fdid.readings import intervals
from fdid.readings.clock import NO_DAY, day_number, day_text
from fdid.readings.habits import WOBBLE
from fdid.readings.ledger import Ledger, Rows
from fdid.readings.repeated import repeat_error, surplus_rows
from fdid.readings.scan import Readings
from fdid.readings.stuck import stuck_notes, stuck_spells
from fdid.readings.zones import Offsets

NO_TIME, OTHER_DAY, UNPLACED = -1, -2, -3  # in place of a stamp's moment
JOINED_SHARDS = 32
CLASH = "clash"  # an example in the ledger that becomes an error


@dataclass(frozen=True)
class Request:
    """What to make of the readings. With no `step`, hours, or days for daily readings."""

    step: int | None = None  # seconds
    per: str = "day"
    how: str = "mean"
    min_readings: int | None = None
    drop_repeats: bool = False


@dataclass(frozen=True)
class Curves:
    """One row for each site and span that has a value, sorted by both."""

    site: np.ndarray  # positions among the readings' sites
    day: np.ndarray  # the span's first
    values: np.ndarray
    rows: dict[str, dict[str, int]]
    notes: list[Note]


def check_size(n_curves: int, n_steps: int, advice: str) -> None:
    what = f"{n_curves:,} curves of {n_steps:,} steps make {{}} values"
    check_limit(n_curves * n_steps, MAX_VALUES, what, advice)


class Aggregation:
    """The `chosen` sites' readings, on the sorted `days` alone if those are given.

    Its arrays have an entry for each stamp, and a last one for a missing stamp. A slot is one step
    of one day; `span` and `place` say where in the curves it goes.
    """

    def __init__(
        self,
        readings: Readings,
        request: Request,
        chosen: np.ndarray,
        days: np.ndarray | None = None,
    ) -> None:
        self.readings = readings
        self.request = request
        self.chosen = chosen
        stamps, notes = readings.survey(chosen)
        written = readings.times.clock[stamps]
        self.extent = day_number(written.min()), day_number(written.max())
        if days is not None:
            stamps = stamps[near_days(written, days)]
        placed = readings.clock.place(readings.times.take(stamps), readings.keys.time)
        self.notes = [*readings.source.notes, *readings.notes, *notes, *placed.notes]
        if request.how == "difference" and len(readings.values) > 1:
            raise FDIDError(
                "how='difference' needs a time for each reading, and value gives a day's columns. "
                "Melt them into one column first."
            )
        self.daily = placed.daily
        self.ending = readings.clock.stamp == "end"
        self.step = request.step or (DAY if placed.daily else HOUR)
        self.n_steps = DAY // self.step
        if request.step:
            _check_spacing(placed.instant, placed.daily, self.step, readings.keys.time)

        def by_stamp(values: np.ndarray, fill: int = 0) -> np.ndarray:
            whole = np.full(len(readings.times.clock) + 1, fill, dtype=values.dtype)
            whole[stamps] = values
            return whole

        wanted = placed.day != NO_DAY if days is None else np.isin(placed.day, days)
        # Two readings seconds apart may both count towards a mean, but not towards a sum.
        exact = request.how == "mean" and not placed.daily
        moment = np.unique(placed.instant + exact * readings.moved[stamps], return_inverse=True)[1]
        lost = np.where(placed.day == NO_DAY, UNPLACED, OTHER_DAY)
        self.moment = by_stamp(np.where(wanted, moment, lost).astype(np.int32), OTHER_DAY)
        self.moment[np.append(readings.times.clock.isna(), True)] = NO_TIME
        self.day = by_stamp(placed.day)
        self.second = by_stamp(placed.second)
        self.instant = by_stamp(1.0 * placed.day * DAY if self.daily else placed.instant / 1e6)
        self.either = by_stamp(placed.either)
        self.double = by_stamp(placed.twice | placed.either)

        stamps = stamps[wanted]
        day = placed.day[wanted]
        second = placed.second[wanted]
        slots, slot = np.unique(day * self.n_steps + second // self.step, return_inverse=True)
        self.slot = by_stamp(slot.astype(np.int32))
        slot_day, slot_step = np.divmod(slots, self.n_steps)
        self.starts, span = np.unique(_span_starts(slot_day, request.per), return_inverse=True)
        self.span = span.astype(np.int32)
        self.place = slot_step
        ahead = day * DAY + second - self.instant[stamps]
        self.repeated, self.length = self._clock_changes(slots, slot, ahead)
        self.repeated[slot[self.double[stamps]]] = True

    def _clock_changes(
        self, slots: np.ndarray, slot: np.ndarray, ahead: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which slots have stamps at two distances `ahead` of UTC, and their lengths in steps."""
        by_slot = pd.Series(ahead).groupby(slot)
        changed = (by_slot.max() - by_slot.min() > 60).to_numpy(copy=True)
        zone = self.readings.clock.zone
        if self.step <= HOUR or self.daily:  # the repeated hour gets the mean of its two sums
            return changed, np.ones(len(slots))
        if zone is None or isinstance(zone, Offsets):  # any offsets change in a few slots
            means = by_slot.mean().to_numpy()
            back = means < np.r_[means[:1], means[:-1]]
            shift = np.where(back, 1, -1) * (by_slot.max() - by_slot.min()).to_numpy()
            return changed, 1 + shift * (changed.sum() <= 1 + len(slots) / 100) / self.step
        summer = np.ones(len(slots), dtype=bool)
        start, end = (
            pd.to_datetime(k * self.step, unit="s").tz_localize(zone, summer, "shift_forward")
            for k in (slots, slots + 1)
        )
        return changed, (end - start).total_seconds().to_numpy() / self.step

    def uneven_steps(self) -> tuple[np.ndarray, np.ndarray]:
        """The span's first day and the place of each sum that a change of clocks resizes."""
        uneven = (np.abs(self.length - 1) > 1e-9) & (self.request.how != "mean")
        return self.starts[self.span[uneven]], self.place[uneven]

    def curves(self) -> Curves:
        """The mean day of each site and span, with NaN for gaps."""
        n_spans = len(self.starts)
        if self.chosen.sum() * n_spans * self.n_steps > MAX_VALUES:
            n_curves = sum(self.readings.map(self._count_curves))
            check_size(n_curves, self.n_steps, "Use longer spans or steps, or fewer sites.")
        ledger = self.readings.ledger()
        parts = []
        shards = self.readings.map(self._shard)
        # The system gets back the memory of a large array, but seldom that of many small ones.
        while some := list(itertools.islice(shards, JOINED_SHARDS)):
            parts.append((np.concatenate([s[0] for s in some]), np.vstack([s[1] for s in some])))
            for *_, counted in some:
                ledger.merge(counted)
        if CLASH in ledger.examples:
            where = ledger.examples[CLASH][1]
            raise repeat_error("The readings", where, self.daily, self.request.drop_repeats)
        keys = np.sort(np.concatenate([part[0] for part in parts]))
        values = np.empty((len(keys), self.n_steps))
        while parts:
            own, curves = parts.pop()
            values[np.searchsorted(keys, own)] = curves
        site, span = np.divmod(keys, n_spans or 1)
        source = self.readings.source
        notes = [*self.notes, *ledger.notes(source), *self._coarse_notes(ledger)]
        notes += stuck_notes(ledger.stuck, self.readings.sites)
        return Curves(site, self.starts[span], values, ledger.by_file(source), notes)

    def _shard(self, rows: Rows) -> tuple[np.ndarray, np.ndarray, Ledger]:
        """As `_mean_days`, from all the readings of a few sites, and what became of those."""
        ledger = Ledger(np.zeros(len(self.readings.source.files), dtype=int))
        return *self._mean_days(*self._steps(rows, ledger)), ledger

    def _count_curves(self, rows: Rows) -> int:
        rows = rows.take(self.chosen[rows.site] & (self.moment[rows.stamp] >= 0))
        span = self.span[self.slot[rows.stamp]]
        return len(pd.unique(rows.site * len(self.starts) + span))

    def _sorted(self, rows: Rows, ledger: Ledger) -> Rows:
        """The readings that can be used, by site and time."""
        if not self.chosen.all():
            rows = rows.without(~self.chosen[rows.site], "other site", ledger)
        rows = rows.without(np.isnan(rows.value), "no value", ledger)
        if (moment := self.moment.take(rows.stamp)).min(initial=0) < 0:
            reasons = {
                OTHER_DAY: "other day",
                NO_TIME: "no site or time",
                UNPLACED: "repeated hour",
            }
            for code, reason in reasons.items():
                rows = rows.without(moment == code, reason, ledger)
                moment = moment[moment != code]
        back = np.flatnonzero(moment[1:] <= moment[:-1])
        if (rows.site[back] != rows.site[back + 1]).all():
            return rows
        keys = rows.site * len(self.moment) + moment
        order = np.argsort(keys, kind="stable")
        rows = rows.take(order)
        same = ~changes(keys[order])
        drop = self.request.drop_repeats
        copies, extra = surplus_rows(same, self.double[rows.stamp], rows.value, drop)
        if extra.size:
            files = self.readings.source.where(rows.file[extra[0] - 1 : extra[0] + 1])
            ledger.example(CLASH, rows.site[extra[0]], self._at(rows, extra[0]) + files)
            return rows.take(np.arange(0))
        rows = self._without(rows, copies, "repeated row", ledger)
        same = same[~copies]
        twice = same | np.roll(same, -1)
        return rows.without(twice & self.either[rows.stamp], "repeated hour", ledger)

    def _at(self, rows: Rows, row: int) -> str:
        site = listing([self.readings.sites[rows.site[row]]])
        return f"site {site} at {self.readings.times.clock[rows.stamp[row]]}"

    def _without(self, rows: Rows, mask: np.ndarray, reason: str, ledger: Ledger) -> Rows:
        """As `Rows.without`, with an example for the warning."""
        if (found := np.flatnonzero(mask)).size:
            first = found[np.argmin(rows.site[found])]
            ledger.example(reason, rows.site[first], self._at(rows, first))
        return rows.without(mask, reason, ledger)

    def _sum_shares(self, rows: Rows, blanks: Rows, ledger: Ledger) -> tuple[Rows, np.ndarray]:
        gap = intervals.gaps(rows.site, self.instant[rows.stamp], self.ending)
        interval, unclear, grown = intervals.measure(rows.site, gap, self._holds(rows, blanks, gap))
        share = intervals.shares(interval, self.step)
        # A stray reading splits an interval in two.
        pair = np.fmin(gap + np.roll(gap, 1), gap + np.roll(gap, -1))
        regular = np.bincount(rows.site, np.where(np.abs(gap / interval - 1) < 0.02, 1, -1)) > 0
        # A stamp under half an interval from its place is only late or early.
        alone = regular[rows.site] & (gap < interval / 2)
        short = (pair < 1.2 * interval) | alone
        split = (gap > 0) & short & ~self.double[rows.stamp]
        split &= gap < interval / 1.02
        share = np.where(split, share * gap / interval, share)
        coarse = rows.take(np.flatnonzero(changes(grown) & grown & (share > 0)))
        ledger.coarse += zip(coarse.site, self.day[coarse.stamp], coarse.file, strict=True)
        rows = self._without(rows, unclear, "unclear interval", ledger)
        share = share[~unclear]
        return self._without(rows, np.isnan(share), "long interval", ledger), share[share > 0]

    def _holds(self, rows: Rows, blanks: Rows, gap: np.ndarray) -> np.ndarray:
        """Whether each reading's gap holds one of the `blanks`, which are known only as written."""
        if not len(blanks):
            return np.zeros(len(rows), dtype=bool)
        seconds = self.readings.times.clock.as_unit("us").asi8 // 10**6 * (-1 if self.ending else 1)
        own, theirs = (part.site * 2**36 + seconds[part.stamp] for part in (rows, blanks))
        theirs = np.append(np.sort(theirs), 2**62)
        return theirs[np.searchsorted(theirs, own, "right")] - own < gap

    def _differences(self, rows: Rows, ledger: Ledger) -> tuple[Rows, np.ndarray]:
        # Without a zone, the order of the readings in the repeated hour is unknown.
        rows = rows.without(self.double[rows.stamp], "repeated hour", ledger)
        gap = intervals.gaps(rows.site, self.instant[rows.stamp], self.ending)
        fault = intervals.register_faults(rows.site, rows.value, gap, self.ending)
        rows = replace(rows, value=intervals.gaps(rows.site, rows.value, self.ending))
        rows = self._without(rows, fault, "register fell", ledger)
        gap = gap[~fault]
        within = self.second[rows.stamp] % self.step
        room = self.step if self.daily else within + 1 if self.ending else self.step - within
        room = room + (self.length[self.slot[rows.stamp]] - 1).clip(0) * self.step
        long = gap > room + WOBBLE
        rows = self._without(rows, long, "long interval", ledger)
        gap = gap[~long]
        return rows.take(gap > 0), gap[gap > 0] / self.step  # the other end has no difference

    def _steps(self, rows: Rows, ledger: Ledger) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The site, slot and value of each step that has enough readings."""
        how = self.request.how
        least = self.request.min_readings
        share = None
        blanks = rows.take(
            np.isnan(rows.value) & (rows.stamp >= 0) if how == "sum" else np.arange(0)
        )
        rows = self._sorted(rows, ledger)
        ledger.stuck += stuck_spells(rows.site, rows.stamp, rows.value, self.day)
        if how == "sum" and len(rows):
            rows, share = self._sum_shares(rows, blanks, ledger)
        elif how == "difference" and len(rows):
            rows, share = self._differences(rows, ledger)
        if not len(rows):
            return rows.site, rows.stamp, rows.value
        groups = Runs(rows.site, self.slot.take(rows.stamp))
        site = groups.site
        slot = groups.slot
        enough = groups.sizes >= (least or 1)
        if share is None:
            value = groups.sum(rows.value) / groups.sizes
        else:
            filled = groups.sum(share) / self.length[slot]
            over = (filled > 1.01) & ~(self.repeated[slot] & (self.step <= HOUR))
            enough &= least is not None or filled > 0.999
            value = groups.sum(rows.value) / np.where(np.abs(filled - 1) < 1e-3, 1, filled)
            if (over := over & enough).any():
                self._without(rows, groups.by_row(over), "long interval", ledger)
                value[over] = np.nan
        if not enough.all():
            ledger.n_short_steps += int((~enough).sum())
            rows.without(groups.by_row(~enough), "too few readings", ledger)
        kept = enough & ~np.isnan(value)
        return (site, slot, value) if kept.all() else (site[kept], slot[kept], value[kept])

    def _mean_days(
        self, site: np.ndarray, slot: np.ndarray, value: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The key of each site and span, and its curve."""
        span = self.span.take(slot)
        new = np.flatnonzero(changes(site) | changes(span))
        size = len(new) * self.n_steps
        cell = np.arange(0, size, self.n_steps).repeat(np.diff(new, append=len(site)))
        cell += self.place.take(slot)
        with np.errstate(invalid="ignore"):
            means = np.bincount(cell, value, size) / np.bincount(cell, minlength=size)
        return site[new] * len(self.starts) + span[new], means.reshape(-1, self.n_steps)

    def _coarse_notes(self, ledger: Ledger) -> list[Note]:
        if not (found := ledger.coarse):
            return []
        site, day, _ = min(found)
        text = (
            f"Site {listing([self.readings.sites[site]])} is read less often from "
            f"{day_text(day)}{self.readings.source.where(file for *_, file in found)}. Each "
            "reading was taken to cover the longer interval; if readings were lost instead, those "
            "sums are too small."
        )
        return [Note("interval lengthens", text, "data")]


class Runs:
    """Sums by site and slot. A slot's readings stand together, except where clocks go back."""

    def __init__(self, site: np.ndarray, slot: np.ndarray) -> None:
        self.order = None
        new_site = changes(site)
        if ((slot[1:] < slot[:-1]) & ~new_site[1:]).any():
            self.order = np.lexsort((slot, np.cumsum(new_site)))
            slot = slot[self.order]
        self.starts = np.flatnonzero(new_site | changes(slot))
        self.site = site.take(self.starts)
        self.slot = slot.take(self.starts)
        self.sizes = np.diff(self.starts, append=len(site))

    def ordered(self, values: np.ndarray) -> np.ndarray:
        return values if self.order is None else values[self.order]

    def sum(self, values: np.ndarray) -> np.ndarray:
        values = self.ordered(values)
        if self.sizes.max() > 2:
            return np.add.reduceat(values, self.starts)
        # The same sums, several times as fast for hourly and half-hourly readings.
        second = values.take(self.starts + 1, mode="clip")
        second[self.sizes == 1] = 0
        return values.take(self.starts) + second

    def by_row(self, values: np.ndarray) -> np.ndarray:
        ordered = values.repeat(self.sizes)
        return ordered if self.order is None else ordered[np.argsort(self.order)]


def near_days(written: pd.DatetimeIndex, days: np.ndarray) -> np.ndarray:
    """The times that may fall on these days. A change of zone moves one by a day at most."""
    return np.isin(written.to_numpy().astype("M8[D]").astype(np.int64), [days - 1, days, days + 1])


def _check_spacing(instant: np.ndarray, daily: bool, step: int, time: object) -> None:
    gap = DAY if daily else np.diff(np.unique(instant)).min(initial=DAY * 10**6) / 1e6
    if gap > step:
        raise FDIDError(
            f"The times in {time!r} are at least {gap / 60:g} minutes apart, which is longer than "
            f"the step. Pass step='{gap / 60:g}min' or longer."
        )


def _span_starts(days: np.ndarray, per: str) -> np.ndarray:
    if per == "month":
        return days.astype("M8[D]").astype("M8[M]").astype("M8[D]").astype(np.int64)
    return days - (days + 3) % 7 if per == "week" else days  # 1970 began on a Thursday
