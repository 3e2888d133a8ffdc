"""Times, from one column or from a date and an hour, as few distinct stamps.

The rules of the clock then run once for each stamp, not for each reading.
"""

import contextlib
import re
from collections.abc import Hashable, Iterator
from datetime import timezone, tzinfo

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError
from fdid.core.notes import Note
from fdid.parse.clocks import DAY, HOUR, clock_seconds, dotted_seconds, range_start
from fdid.parse.dates import Times, distinct_times, mixed_zones, parse_times
from fdid.parse.hours import decimal_hours
from fdid.parse.values import factorize, is_temporal, parse_numbers
from fdid.readings.clock import Clock
from fdid.readings.sources import Source
from fdid.readings.storage import Distinct
from fdid.readings.zones import on_clock

MAX_STAMPS = 20_000_000
_COMPACT = (
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)[T _]?([0-2]\d)([0-5]\d)?([0-5]\d)?(Z|[-+]\d{4})?"
)
_UNIX = r"(?:[3-9]|[1-3]\d)\d{8}(?:\.\d+)?|[1-3]\d{12}"  # seconds or milliseconds
_YEAR_LAST = r"\s*\d\d?[-/.]\d\d?[-/.]"
_SHORT_YEAR = r"\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:[01]\d|2[0-4])[0-5]\d"


class Stamps:
    def __init__(self, source: Source, time: Hashable, hour: Hashable | None, clock: Clock) -> None:
        self.source = source
        self.time = time
        self.hour = hour
        self.clock = clock
        self.times = Distinct()
        self.hours = Distinct()
        self.pairs = Distinct()
        self.notes: list[Note] = []
        self.several_zones = False
        self.unix = False
        self.year_last: dict[int, list[np.ndarray]] = {}  # the stamps of files that write so

    def __len__(self) -> int:
        return len(self.times if self.hour is None else self.pairs)

    def encode(self, frame: pd.DataFrame, file: int) -> np.ndarray:
        """Each row's stamp, or -1."""
        local, values = distinct_times(frame[self.time], "time")
        numbers = self.times.encode(np.arange(len(values)), values, file)
        if len(values) and len(self.source.files) > 1 and re.match(_YEAR_LAST, str(values[0])):
            self.year_last.setdefault(file, []).append(numbers)
        codes = np.append(numbers, np.int32(-1)).take(local)
        if self.hour is not None:
            hours = self.hours.encode(*factorize(frame[self.hour], "hour"), file)
            pairs = np.where((codes < 0) | (hours < 0), -1, codes.astype(np.int64) << 32 | hours)
            local, distinct = pd.factorize(pairs)
            codes = self.pairs.encode(local, pd.Index(distinct), file)
        if max(len(self.times), len(self.pairs)) > MAX_STAMPS:
            raise FDIDError(
                f"time column {self.time!r} has over {MAX_STAMPS:,} distinct values, which is the "
                "limit. Round the times to the minute first."
            )
        return codes

    def examples(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A few rows from which `encode` learns as much as from the whole frame."""
        codes = {self.time: distinct_times(frame[self.time], "time")[0]}
        if self.hour is not None:
            codes[self.hour] = factorize(frame[self.hour], "hour")[0]
        again = pd.DataFrame(codes).duplicated().to_numpy()
        return frame[list(codes)][~again].reset_index(drop=True)

    def read(self) -> Times:
        """The time of each stamp."""
        with self._blaming(self.times):
            times = self._joined()
        if self.clock.dayfirst is None:
            self._check_order(times)
        if self.hour is not None:
            with self._blaming(self.hours):
                times = self._with_hours(times)
        self.clock.check_stamp(times, self.time if self.hour is None else self.hour)
        return times

    @contextlib.contextmanager
    def _blaming(self, distinct: Distinct) -> Iterator[None]:
        try:
            yield
        except FDIDError as error:
            where = self.source.where(distinct.files_quoted(error) if self.source.paths else ())
            raise FDIDError(re.sub(r"(?=\. [A-Z])", lambda _: where, str(error), count=1)) from None

    def _joined(self) -> Times:
        """Files may hold their times as text, as numbers, or typed with any zone."""
        kinds = list(self.times.kinds.values())
        parts = [self._parse(values) for values, _ in kinds]
        clock = np.full(len(self.times), np.datetime64("NaT", "us"))
        offset = np.full(len(self.times), np.timedelta64("NaT", "us"))
        examples = {}
        for (values, codes), part in zip(kinds, parts, strict=True):
            clock[codes] = part.clock
            if part.offset is not None:
                offset[codes] = part.offset
            if part.clock.notna().any():
                examples[part.offset is not None] = str(values[part.clock.notna()][0])
        if len(examples) > 1:
            raise mixed_zones(f"time column {self.time!r}", examples[True], examples[False])
        zones = {str(part.zone): part.zone for part in parts if part.offset is not None}
        times = Times(
            pd.DatetimeIndex(clock),
            pd.TimedeltaIndex(offset) if True in examples else None,
            zones.popitem()[1] if len(zones) == 1 else None,
            any(part.has_hour_24 for part in parts),
        )
        if times.offset is not None and self.clock.zone is None:
            self._check_one_clock(times, [zone for zone in zones.values() if zone])
        return times

    def _parse(self, values: pd.Index) -> Times:
        column = pd.Series(values, name=self.time)
        if not is_temporal(values) and any(re.match(r"\s*\d{8}.", str(v)) for v in values[:9]):
            text = column.map(str).str.strip().str.replace(r"\.0$", "", regex=True)
            # 2023011600 would be a Unix time too, but few of those are also a day and an hour.
            if (compact := text.str.fullmatch(_COMPACT)).mean() > 0.5:
                column = text.mask(compact, text.str.replace(_COMPACT, _spelt_out, regex=True))
            elif (unix := text.str.fullmatch(_UNIX)).mean() > 0.5:
                return self._unix(text, unix)
        return parse_times(column, "time", self.clock.dayfirst)

    def _check_order(self, times: Times) -> None:
        """Refuse a file whose dates lie closer together with the day and the month swapped."""
        for file, codes in self.year_last.items():
            dates = times.clock[np.concatenate(codes)].dropna()
            year, month, day = (part.to_numpy() for part in (dates.year, dates.month, dates.day))
            read, swapped = (372 * year + 31 * a + b for a, b in ((month, day), (day, month)))
            if len(dates) and day.max() <= 12 and np.ptp(swapped) < np.ptp(read):
                raise FDIDError(
                    f"time column {self.time!r} may have the day and the month the other way round"
                    f"{self.source.where([file])}. Rewrite that file, or pass dayfirst=."
                )

    def _unix(self, text: pd.Series, unix: pd.Series) -> Times:
        if text.str.fullmatch(_SHORT_YEAR).mean() > 0.5:
            raise FDIDError(
                f"time column {self.time!r} holds {text.iloc[0]!r}, which could be Unix seconds or "
                "a date with a two-digit year. Convert it with pd.to_datetime(column, format=...)."
            )
        if parse_times(text[~unix], "time").clock.notna().any():
            raise mixed_zones(f"time column {self.time!r}", text[unix].iloc[0], text[~unix].max())
        numbers = text.where(unix).astype(float).to_numpy()
        micro = np.round(numbers * np.where(numbers > 1e11, 1e3, 1e6))
        clock = pd.DatetimeIndex(micro.astype("m8[us]") + np.datetime64(0, "us"))
        self.unix = True
        if self.clock.zone is None:
            words = (
                f"Column {self.time!r} was read as Unix time, so days and hours are those of UTC. "
                "Pass tz= for a local clock, or tz='UTC' to confirm."
            )
            self.notes.append(Note("unix time", words, "data"))
        return Times(clock, clock - clock, timezone.utc)

    def _check_one_clock(self, times: Times, zones: list[tzinfo]) -> None:
        """Warn unless the offsets could be those of one place: an hour apart, for weeks each."""
        assert times.offset is not None
        known = np.flatnonzero(times.clock.notna())
        instant = (times.clock - times.offset)[known]
        offset = times.offset[known]
        order = np.argsort(instant.asi8, kind="stable")
        jumps = np.abs(np.diff(offset[order].total_seconds()))
        at = np.flatnonzero(jumps)
        soon = np.diff(instant[order[at]].asi8, prepend=-(2**62)) < 7 * DAY * 10**6
        odd = at[soon | (jumps[at] > HOUR)]
        clocks = [on_clock(instant, zone) for zone in zones]
        if any(not clock.equals(clocks[0]) for clock in clocks):
            odd = at
        if odd.size:
            self.several_zones = True
            where = self.source.where(self.times.file[known[order[np.r_[odd, odd + 1]]]])
            words = (
                f"The times in {self.time!r} are in several zones{where}. Each keeps its own "
                "clock; pass tz= to put all on one."
            )
            self.notes.append(Note("several zones", words, "data"))

    def _with_hours(self, times: Times) -> Times:
        self.notes += self.clock.date_notes(times, self.time)
        times = Times(self.clock.dates(times))
        known = times.clock.dropna()
        if (known != known.normalize()).any():
            raise FDIDError(
                f"time column {self.time!r} already has times of day. Leave out hour=, or drop "
                f"column {self.hour!r}. If they are midnights written in another zone, pass "
                "their own as recorded_tz=."
            )
        seconds, numbered, notes = _hour_seconds(self.hours.values(), self.hour, self.clock)
        self.notes += notes
        pairs = self.pairs.values().to_numpy(np.int64)
        # A date's zone holds at midnight only, so the hours are taken as written.
        dates = times.take(pairs >> 32).clock
        seconds = seconds[np.where(pairs < 0, -1, pairs & (2**32 - 1))]
        if numbered:
            ending = self.clock.stamp == "end"
            seconds, notes = on_the_clock(dates, seconds, self.clock.recorded_tz, ending, self.hour)
            self.notes += notes
        spans = pd.to_timedelta(seconds, unit="s").as_unit("us")
        return Times(dates + spans, has_hour_24=bool((seconds == DAY).any()))


def _spelt_out(match: re.Match[str]) -> str:
    return "{}-{}-{} {}:{}:{}".format(*match.groups("00")) + (match[7] or "")


def _hour_seconds(
    values: pd.Index, name: Hashable, clock: Clock
) -> tuple[np.ndarray, bool, list[Note]]:
    """Each value's seconds since midnight, and whether the hours are plain numbers."""
    hours, bad = parse_numbers(values)
    hours, dotted, notes = decimal_hours(hours, name)
    numbered = not (dotted or bad.any() or is_temporal(values))
    seconds = hours * HOUR
    for position in np.flatnonzero(bad | is_temporal(values)):
        read = clock_seconds(values[position])
        if read is None and (read := dotted_seconds(str(values[position]))) is None:
            read = range_start(str(values[position]).strip())
            read = -1 if read is None else read + (clock.stamp == "end")
        seconds[position] = read
    if (wrong := (seconds < 0) | (seconds > DAY + HOUR * numbered)).any():
        raise FDIDError(
            f"hour column {name!r} holds {values[wrong].tolist()[0]!r}. Give hours from "
            "0 to 24, or times such as '13:15'."
        )
    if numbered and len(np.unique(hours)) > 2 and np.nanmax(hours, initial=0) <= 1:
        raise FDIDError(
            f"hour column {name!r} holds only numbers up to 1, like a spreadsheet's "
            "fractions of a day. If they are, multiply them by 24."
        )
    return np.append(np.round(seconds), np.nan), numbered, notes


def on_the_clock(
    dates: pd.DatetimeIndex,
    seconds: np.ndarray,
    zone: str | tzinfo | None,
    ending: bool,
    name: Hashable,
) -> tuple[np.ndarray, list[Note]]:
    """Numbered hours as times on the clock: markets count 1 to 23 or 25 when the clocks change."""
    start = seconds - ending
    by_date = pd.Series(start).groupby(dates)
    last = by_date.transform("max").to_numpy()
    usual = np.nanmedian(last) if dates.notna().any() else 0
    long = (last >= DAY) & (usual < DAY)
    short = (last == usual - HOUR) & (usual >= DAY - HOUR)
    if zone is None:
        if long.any() and ending:
            raise FDIDError(
                f"{name!r} runs past 24 hours on {dates[long][0]:%Y-%m-%d}, as when clocks go "
                "back. Pass recorded_tz=, such as 'Europe/London'."
            )
        suspect = (
            short
            & (dates.day_of_week == 6)
            & dates.month.isin([3, 4, 9, 10])
            & (dates < dates.max())
        )
        if not suspect.any():
            return seconds, []
        text = (
            f"{name!r} ends an hour early on Sunday {dates[suspect][0]:%Y-%m-%d}. If the clocks "
            "went forward then and the hours are counted, they are shifted: pass recorded_tz=."
        )
        return seconds, [Note("short day", text, "data")]
    spans = pd.to_timedelta(start, unit="s")
    midnight = dates.tz_localize(
        zone, ambiguous=np.ones(len(dates), bool), nonexistent="shift_forward"
    )
    counted = ((midnight + spans).tz_localize(None) - dates).total_seconds().to_numpy()
    # A short day is counted if it names an hour that its clock never showed.
    skipped = (
        (dates + spans)
        .tz_localize(zone, ambiguous=np.ones(len(dates), bool), nonexistent="NaT")
        .isna()
    )
    short &= pd.Series(skipped).groupby(dates).transform("any").to_numpy(bool, na_value=False)
    if (beyond := long & (counted >= DAY) & ending).any():
        raise FDIDError(
            f"{name!r} runs past 24 hours on {dates[beyond][0]:%Y-%m-%d}, but the clocks of {zone} "
            "did not go back then. Check recorded_tz=."
        )
    return np.where(long | short, counted + ending, seconds), []
