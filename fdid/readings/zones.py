"""The one zone whose clock gives a study its days and hours."""

import contextlib
import re
from collections.abc import Hashable
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError
from fdid.core.notes import Note
from fdid.parse.clocks import DAY, HOUR
from fdid.parse.dates import Times

Named = str | tzinfo
QUARTER = HOUR // 4  # every civil zone lies a whole number of these from UTC
_OFFSET = re.compile(r"(?:UTC)?([-+])([01]\d):?([0-5]\d)(?::00)?")


@dataclass(frozen=True)
class Offsets:
    """A zone known only by the UTC offsets that its readings show. All are in microseconds."""

    changes: np.ndarray  # the instants at which the second and later offsets begin
    offsets: np.ndarray
    gaps: np.ndarray  # the two ends, in turn, of each time in which the clocks may have changed
    jumps: np.ndarray  # by how much, for each gap

    @classmethod
    def of(cls, times: Times) -> "Offsets":
        assert times.offset is not None
        known = times.clock.notna()
        instant, first = np.unique(_micro((times.clock - times.offset)[known]), return_index=True)
        offset = _micro(times.offset[known])[first]
        after = np.flatnonzero(np.diff(offset)) + 1
        # Between hourly readings clocks change on the hour. In a longer gap, midway is nearest.
        doubt = (instant[after] - instant[after - 1] - HOUR * 10**6).clip(0) // 2
        # A long gap may hide two changes, and nothing is known beyond the readings.
        jump = np.abs(np.diff(offset))
        at = np.flatnonzero((jump > 0) | (np.diff(instant) > 7 * DAY * 10**6))
        ends = np.column_stack([instant[at], instant[at + 1]]).ravel()
        gaps = np.r_[-(2**62), instant[0], ends, instant[-1], 2**62]
        jumps = np.r_[0, jump[at], 0]
        jumps[jumps == 0] = HOUR * 10**6
        return cls(instant[after] - doubt, offset[np.r_[0, after]], gaps, jumps)


Zone = Named | Offsets


def on_clock(instant: pd.DatetimeIndex, zone: Zone) -> pd.DatetimeIndex:
    """What the zone's clock shows at these times in UTC."""
    if isinstance(zone, Offsets):
        spell = np.searchsorted(zone.changes, _micro(instant), "right")
        return instant + zone.offsets[spell].astype("m8[us]")
    return instant.tz_localize("UTC").tz_convert(zone).tz_localize(None)


def clock_changes(zone: Zone | None, first: int, length: int) -> np.ndarray:
    """The stretches that the clock skips or repeats in so many seconds from the `first`: (n, 2)."""
    if zone is None:
        return np.empty((0, 2), dtype=int)
    step = 900
    instants = np.arange(first - DAY, first + length + DAY, step)
    shown = _micro(on_clock(pd.DatetimeIndex(instants.astype("M8[s]")), zone)) // 10**6
    jumps = np.flatnonzero(np.diff(shown) != step)
    return np.sort(np.column_stack([shown[jumps] + step, shown[jumps + 1]]))


def moved_to_clock(
    written: pd.DatetimeIndex, offset: pd.TimedeltaIndex, zone: Zone
) -> pd.DatetimeIndex:
    """As `on_clock`, but where no reading shows the offset, a stamp's own may know better."""
    local = on_clock(instant := written - offset, zone)
    if not isinstance(zone, Offsets):
        return local
    gap, inside = np.divmod(np.searchsorted(zone.gaps, _micro(instant)), 2)
    shown = (inside == 0) & instant.notna()
    if shown.any() and (local == written)[shown].all():  # the same clock, also beyond the readings
        return written
    sides = zone.offsets[np.searchsorted(zone.changes, zone.gaps, "right")].reshape(-1, 2)
    either = (sides.take(gap, axis=0, mode="clip") == _micro(offset)[:, None]).any(axis=1)
    return local.where(shown | ~either, written)


def days_on_clock(instant: pd.DatetimeIndex, zone: Zone) -> pd.DatetimeIndex:
    """As `on_clock`, but where the offset is in doubt, one that gives a midnight is taken."""
    local = on_clock(instant, zone)
    if not isinstance(zone, Offsets):
        return local
    gap, inside = np.divmod(np.searchsorted(zone.gaps, _micro(instant)), 2)
    nearest = local.round("D")
    fits = np.abs(_micro(local - nearest)) == zone.jumps[gap]
    return local.where(~(fits & (inside == 1)), nearest)


def read_zone(argument: str, zone: object) -> Named | None:
    """The argument `tz` or `recorded_tz`, in a form that every version of pandas reads alike."""
    if zone is None:
        return None
    if isinstance(zone, str) and (match := _OFFSET.fullmatch(zone)):
        sign, hours, minutes = match.groups()
        return timezone(timedelta(hours=int(sign + hours), minutes=int(sign + minutes)))
    # pandas cuts any other offset at fixed places, and takes some unknown names for no zone.
    cut = isinstance(zone, str) and re.match(r"(UTC)?[-+]", zone)
    with contextlib.suppress(LookupError, ValueError, TypeError, OSError, OverflowError):
        if type(zone) is int and not zone % QUARTER:  # it takes a number for seconds
            return timezone(timedelta(seconds=zone))
        if isinstance(zone, str | tzinfo) and not cut and _offset(zone) is not None:
            return zone
    raise FDIDError(
        f"{argument} must be a time zone such as 'Europe/London' or 'UTC', or an offset written "
        f"like {argument}='-05:00'; got {zone!r}."
    )


def own_zone(times: Times, recorded_tz: Named | None) -> Zone | None:
    """That of times which keep one clock: the column's, or else what their offsets show."""
    # Dates are often written as midnights in UTC, wherever their days were kept.
    if times.zone is not None or times.clock.equals(times.clock.normalize()):
        return times.zone
    if times.offset is None:
        return recorded_tz
    # A name also tells when the clocks change between two readings.
    if recorded_tz and on_clock(times.clock - times.offset, recorded_tz).equals(times.clock):
        return recorded_tz
    return Offsets.of(times)


def misread_notes(what: str, zone: Named | None) -> list[Note]:
    """For a zone that is valid, but often not the one that was meant."""
    if zone is None or (offset := _offset(zone)) is None:
        return []
    seconds = offset.total_seconds()
    if seconds % QUARTER:
        doubt = f"is {seconds:+g} seconds from UTC, as no civil clock is"
    elif re.search(r"Etc/GMT[-+][1-9]", str(zone)):
        side = "ahead of" if seconds > 0 else "behind"
        doubt = f"is {abs(seconds) / HOUR:g} hours {side} UTC, against its sign"
    else:
        return []
    text = (
        f"The zone {zone} of {what} {doubt}. To leave no doubt, name a place, as in "
        "tz='America/New_York', or write an offset like '-05:00'."
    )
    return [Note(f"odd zone: {what}", text, "data")]


def lost_zone_note(name: Hashable, zone: tzinfo, cause: str) -> Note:
    text = (
        f"Column {name!r} may have lost its time zone: {cause}. Days and hours are those of "
        f"{zone}. Pass tz= for the local clock, or tz={str(zone)!r} to confirm."
    )
    return Note("zone lost", text, "data")


def _offset(zone: Named) -> timedelta | None:
    return pd.Timestamp("2020-01-15 12:00", tz="UTC").tz_convert(zone).utcoffset()


def _micro(values: pd.DatetimeIndex | pd.TimedeltaIndex) -> np.ndarray:
    return values.as_unit("us").asi8
