"""Timestamps become a day and a time of day, on the clock that the curves use."""

import contextlib
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, check_choice, count
from fdid.core.notes import Note
from fdid.parse.clocks import DAY
from fdid.parse.dates import Times, parse_day, parse_times
from fdid.readings.zones import (
    Named,
    Offsets,
    Zone,
    days_on_clock,
    misread_notes,
    moved_to_clock,
    on_clock,
    own_zone,
    read_zone,
)

NO_DAY = np.iinfo(np.int64).min


def day_number(day: pd.Timestamp) -> int:
    """Days since 1970."""
    return int(day.to_datetime64().astype("M8[D]").astype(np.int64))


def day_text(number: int) -> str:
    """A day since 1970, as in "2019-04-08"."""
    return str(np.datetime64(int(number), "D"))


@dataclass(frozen=True)
class LocalTimes:
    """Where each reading falls. `day` counts from 1970, and is NO_DAY where it is unknown."""

    day: np.ndarray
    second: np.ndarray
    instant: np.ndarray  # in microseconds; equal for two readings that claim the same moment
    twice: np.ndarray  # in the hour that a local clock shows twice in autumn
    daily: bool
    either: np.ndarray  # ends one of two intervals; if a site has it twice, neither can be placed
    notes: list[Note]


@dataclass(frozen=True)
class Clock:
    """`zone` gives the days and hours. It is `tz`, or else unknown until the clock is `settled`."""

    tz: Named | None
    recorded_tz: Named | None
    dayfirst: bool | None
    stamp: str
    zone: Zone | None
    follows: bool = False  # whether the times are another table's, to be put on the readings' clock

    @classmethod
    def of(cls, tz: object, recorded_tz: object, dayfirst: bool | None, stamp: str) -> "Clock":
        """From the caller's arguments."""
        check_choice("stamp", stamp, ["start", "end"])
        zone = read_zone("tz", tz)
        return cls(zone, read_zone("recorded_tz", recorded_tz), dayfirst, stamp, zone)

    def settled(self, times: Times, name: Hashable, dates_only: bool) -> tuple["Clock", list[Note]]:
        """With the zone of these readings. `dates_only` if their hours stand in other columns."""
        zone = self.tz or (self.recorded_tz if dates_only else None)
        notes = [
            *misread_notes("tz=", self.tz),
            *misread_notes("recorded_tz=", self.recorded_tz),
            *misread_notes(f"column {name!r}", None if zone else times.zone),
        ]
        return replace(self, zone=zone or own_zone(times, self.recorded_tz)), notes

    def day(self, value: object, argument: str) -> tuple[int, list[Note]]:
        """The number of a day that is given as an argument, perhaps as its midnight in any zone."""
        local = None
        with contextlib.suppress(FDIDError):  # parse_day says what is wrong
            times = parse_times(pd.Series([value], name=argument), "")
            if times.offset is not None and self.zone is not None:
                local = days_on_clock(times.clock - times.offset, self.zone)[0]
        if local is None or pd.isna(local):
            return day_number(parse_day(value, argument)), []
        if local == local.normalize():
            return day_number(local), []
        day = day_number(parse_day(value, argument))
        text = (
            f"{value} is {local:%Y-%m-%d %H:%M} on the readings' clock, and was taken for the day "
            f"{day_text(day)}. Give a date without a zone, or pass its zone as tz=."
        )
        return day, [Note("day in another zone", text, "data")]

    def dates(self, times: Times) -> pd.DatetimeIndex:
        """Dates whose hours stand elsewhere. An engine may have moved their midnights."""
        for zone in (self.recorded_tz, self.zone):
            if (local := _midnights(times, zone)) is not None:
                return local
        return times.clock

    def date_notes(self, times: Times, name: Hashable) -> list[Note]:
        """Hours that stand elsewhere carry no zone, so that of their dates may not be theirs."""
        if times.offset is None or _midnights(times, self.recorded_tz) is not None:
            return []
        if self.recorded_tz is not None:
            taken = f"to be in another, recorded_tz='{self.recorded_tz}'"
        elif self.follows and self.zone is None:
            taken = "to be on the readings' clock"
        else:
            return []
        text = (
            f"The dates in {name!r} have a zone, but their hours were taken {taken}. If the hours "
            "are in the dates' zone, give full times in one column, and pass tz= for the local "
            "clock. If not, give plain dates."
        )
        whose = "covariates" if self.follows else "readings"
        return [Note(f"zone of the dates: {whose}", text, "data")]

    def place(self, times: Times, name: Hashable, are_moments: bool = False) -> LocalTimes:
        """`name` is that of the time column. Unless they `are_moments`, they may be days."""
        written = times.clock
        notes = []
        no = np.zeros(len(times.clock), dtype=bool)
        # The readings' own offsets need no looking up.
        zone = self.zone if self.follows or not isinstance(self.zone, Offsets) else None
        midnights = _midnights(times, zone)
        if is_daily(written) and midnights is None and not are_moments:
            # A day's mean belongs to its date in every zone.
            day, second = _split(written - pd.Timedelta(int(times.has_hour_24), "s"))
            if self.stamp == "end" and not times.has_hour_24 and not second[day != NO_DAY].any():
                text = (
                    "Daily values keep their dates, whatever stamp= says. If each date in "
                    f"{name!r} is the midnight that ends its day, subtract a day from it."
                )
                notes.append(Note("daily end stamps", text, "data"))
            notes += self._other_dates(times, name)
            return LocalTimes(day, second, day * DAY * 10**6, no, True, no, notes)
        if self.stamp == "end":
            written = written - pd.Timedelta(1, "s")
        instant = local = written
        twice = either = no
        if times.offset is not None:
            instant = written - times.offset
            if midnights is not None and self.stamp == "start":
                local = midnights
            elif zone is not None:
                local = moved_to_clock(written, times.offset, zone)
            elif self.stamp == "end" and times.offset.nunique() > 1:
                text = (
                    f"The UTC offset in {name!r} changes, and an interval that ends at the change "
                    "may carry either offset. Pass tz= to place it with certainty."
                )
                notes.append(Note("offset changes", text, "data"))
        elif self.recorded_tz is not None:
            local, instant, twice, either = self._convert(times.clock, written, name)
        elif self.tz is not None:
            raise FDIDError(
                f"tz='{self.tz}' was given, but time column {name!r} has no time zone. Pass "
                f"recorded_tz= as well: 'UTC', say, or '{self.tz}' if it is local time already."
            )
        day, second = _split(local)
        notes += [] if are_moments else _nearly_daily_notes(times.clock, day, name)
        return LocalTimes(
            day, second, instant.as_unit("us").asi8, twice, is_daily(local), either, notes
        )

    def rounded(self, times: Times, moved: np.ndarray) -> Times:
        """The times less so many microseconds. Those that could then be either of two are lost."""
        spans = moved.astype("m8[us]")
        clock = times.clock - spans
        if times.offset is None and self.recorded_tz is not None:
            early, late = (
                (
                    times.clock.tz_localize(self.recorded_tz, np.full(len(clock), summer), "NaT")
                    - spans
                ).tz_localize(None)
                for summer in (True, False)
            )
            clock = clock.where(early.isna(), early.where(early == late))
        return replace(times, clock=clock)

    def check_stamp(self, times: Times, name: Hashable) -> None:
        if times.has_hour_24 and self.stamp == "start":
            raise FDIDError(
                f"Column {name!r} has an hour 24, so its times seem to mark the end of each "
                "interval. Pass stamp='end'."
            )

    def join_notes(self, times: Times, name: Hashable) -> list[Note]:
        """What stays in doubt when another table's times are put on the readings' clock."""
        zoned = times.offset is not None
        if is_daily(times.clock) and (not zoned or self.zone is not None):
            return self._other_dates(times, name)
        if zoned and self.zone is None and _at_midnight(times.clock):
            return []
        return self.zone_notes(times, name, "covariates")

    def zone_notes(self, times: Times, name: Hashable, whose: str) -> list[Note]:
        """If only one of the readings and these other times has a zone."""
        zoned = times.offset is not None
        if zoned and self.zone is None:
            text = (
                f"The {whose}' times in {name!r} have a zone, but the readings have no one "
                "zone, so they were joined by their dates as written. Pass tz=, and recorded_tz= "
                "for readings that carry no zone."
            )
        elif not zoned and self.zone is not None and self.recorded_tz is None:
            text = (
                f"The {whose}' times in {name!r} have no zone, and were taken to be on the "
                "readings' clock. Pass their zone as recorded_tz=."
            )
        else:
            return []
        return [Note(f"{whose}' zone", text, "data")]

    def _other_dates(self, times: Times, name: Hashable) -> list[Note]:
        """Daily values at an hour other than midnight may have been moved from another zone."""
        if times.offset is None or self.zone is None or _at_midnight(times.clock):
            return []
        local = days_on_clock(times.clock - times.offset, self.zone)
        if _at_midnight(local) or local.normalize().equals(times.clock.normalize()):
            return []
        text = (
            f"Daily values keep their dates as written, but those in {name!r} fall on other dates "
            "on the clock of tz= or of the readings. Give plain dates to leave no doubt."
        )
        return [Note("daily dates differ", text, "data")]

    def _convert(
        self, stamps: pd.DatetimeIndex, written: pd.DatetimeIndex, name: Hashable
    ) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex, np.ndarray, np.ndarray]:
        """The local times, the earliest instants, and the `twice` and `either` of LocalTimes."""

        def localize(times: pd.DatetimeIndex, summer: bool) -> pd.DatetimeIndex:
            flags = np.full(len(times), summer)
            return times.tz_localize(self.recorded_tz, ambiguous=flags, nonexistent="NaT")

        early = localize(written, True)
        late = localize(written, False)
        if self.stamp == "end":
            # An interval that ends as the clocks go forward may carry the new time.
            step = pd.Timedelta(1, "s")
            early = early.where(early.notna(), localize(stamps, True) - step)
            late = late.where(late.notna(), early)
        if (absent := written.notna() & early.isna()).any():
            raise FDIDError(
                f"time column {name!r} has {count(int(absent.sum()), 'reading')} at times that "
                f"the clocks of {self.recorded_tz} skipped, first {stamps[absent][0]}. If the "
                "times ignore summer time, give recorded_tz a fixed zone such as 'UTC'."
            )
        twice = np.asarray((early != late) & early.notna())
        zone = self.zone or early.tz
        first, second = (on_clock(times.tz_convert(None), zone) for times in (early, late))
        # On another clock the repeated hour could be either of two, so it stays unplaced.
        stamped_twice = np.asarray(localize(stamps, True) < localize(stamps, False))
        return first.where(first == second), early.tz_convert(None), twice, stamped_twice & ~twice


def _nearly_daily_notes(written: pd.DatetimeIndex, day: np.ndarray, name: Hashable) -> list[Note]:
    """Daily values keep their dates, but one stray time of day makes them all readings."""
    written_day, second = _split(written)
    is_usual = second == np.bincount(second, minlength=1).argmax()
    if not 0 < 4 * (~is_usual).sum() < len(second) or (written_day == day)[is_usual].all():
        return []
    text = (
        f"Most times in {name!r} are at one time of day, but {written[~is_usual][0]} is not. "
        "So they count as moments and not as dates, and fall on other days. If they are daily "
        "values, drop or correct the odd ones."
    )
    return [Note("nearly daily", text, "data")]


def _at_midnight(times: pd.DatetimeIndex) -> bool:
    return times.equals(times.normalize())


def _midnights(times: Times, zone: Zone | None) -> pd.DatetimeIndex | None:
    """The times on the zone's clock, if they are all its midnights."""
    if times.offset is None or zone is None:
        return None
    local = days_on_clock(times.clock - times.offset, zone)
    return local if _at_midnight(local) else None


def is_daily(times: pd.DatetimeIndex) -> bool:
    known = times.dropna()
    return (known - known.normalize()).nunique() <= 1


def _split(times: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
    seconds = times.to_numpy().astype("M8[s]").astype(np.int64)
    return np.where(times.isna(), NO_DAY, seconds // DAY), seconds % DAY
