"""Timestamps become a day and a time of day, on the clock that the curves use."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, check_choice, count
from fdid.core.notes import Note
from fdid.parse.clocks import DAY
from fdid.parse.dates import Times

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
    tz: str | tzinfo | None = None
    recorded_tz: str | tzinfo | None = None
    dayfirst: bool | None = None
    stamp: str = "start"
    default_tz: str | tzinfo | None = (
        None  # the readings' own zone, which other zoned tables follow
    )

    def __post_init__(self) -> None:
        check_choice("stamp", self.stamp, ["start", "end"])
        for argument, zone in (("tz", self.tz), ("recorded_tz", self.recorded_tz)):
            try:
                pd.Timestamp("2020-01-15 12:00", tz=zone)
            except (KeyError, ValueError, TypeError, OSError):
                raise FDIDError(
                    f"{argument} must be a time zone such as 'Europe/London' or 'UTC'; "
                    f"got {zone!r}."
                ) from None

    def place(self, times: Times, name: Hashable) -> LocalTimes:
        """`name` is that of the time column."""
        written = times.clock
        notes = []
        no = np.zeros(len(times.clock), dtype=bool)
        elsewhere = self._midnight_elsewhere(times)
        if is_daily(written) and not elsewhere:
            # A day's mean belongs to its date in every zone.
            day, second = _split(written - pd.Timedelta(int(times.has_hour_24), "s"))
            if self.stamp == "end" and not times.has_hour_24 and not second[day != NO_DAY].any():
                text = (
                    "Daily values keep their dates, whatever stamp= says. If each date in "
                    f"{name!r} is the midnight that ends its day, subtract a day from it."
                )
                notes.append(Note("daily end stamps", text, "data"))
            return LocalTimes(day, second, day * DAY * 10**6, no, True, no, notes)
        if self.stamp == "end":
            written = written - pd.Timedelta(1, "s")
        instant = local = written
        twice = either = no
        if times.offset is not None:
            instant = written - times.offset
            if (zone := self.tz or self.default_tz) is not None:
                local = instant.tz_localize("UTC").tz_convert(zone).tz_localize(None)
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
                f"tz={self.tz!r} was given, but time column {name!r} has no time zone. Pass "
                f"recorded_tz= as well: 'UTC', say, or {self.tz!r} if it is local time already."
            )
        day, second = _split(local)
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

    def _midnight_elsewhere(self, times: Times) -> bool:
        """Whether these are the midnights of `tz` written in another zone."""
        if times.offset is None or (zone := self.tz or self.default_tz) is None:
            return False
        instant = (times.clock - times.offset).dropna().tz_localize("UTC")
        local = instant.tz_convert(zone).tz_localize(None)
        return bool((local == local.normalize()).all())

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
        first, second = (
            times.tz_convert(self.tz or self.recorded_tz).tz_localize(None)
            for times in (early, late)
        )
        # On another clock the repeated hour could be either of two, so it stays unplaced.
        stamped_twice = np.asarray(localize(stamps, True) < localize(stamps, False))
        return first.where(first == second), early.tz_convert(None), twice, stamped_twice & ~twice


def is_daily(times: pd.DatetimeIndex) -> bool:
    known = times.dropna()
    return (known - known.normalize()).nunique() <= 1


def repeats(same: np.ndarray, double: np.ndarray) -> np.ndarray:
    """The rows that claim a site and moment too often.

    The rows are sorted by both, `same` marks those equal to the one before, and `double` those at
    a time that the clock shows twice.
    """
    return np.flatnonzero(same & (~double | np.roll(same, 1)))


def _split(times: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
    seconds = times.to_numpy().astype("M8[s]").astype(np.int64)
    return np.where(times.isna(), NO_DAY, seconds // DAY), seconds % DAY


def repeat_error(table: str, where: str, daily: bool) -> FDIDError:
    """For two rows that claim one site and moment."""
    advice = (
        "If another column holds the hour, pass hour=; otherwise remove the repeats."
        if daily
        else "Remove the repeats, or keep one pollutant. If this is the hour that local clocks "
        "repeat in autumn, pass recorded_tz=."
    )
    return FDIDError(f"{table} have more than one row for {where}. {advice}")
