"""A table's times, from one column or from a date and an hour, as few distinct stamps."""

from collections.abc import Hashable
from dataclasses import replace
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError
from fdid.core.notes import Note
from fdid.frame.table import Table
from fdid.parse.clocks import DAY, HOUR, clock_seconds, range_start
from fdid.parse.dates import Times, parse_times
from fdid.parse.values import factorize, is_temporal, parse_numbers
from fdid.readings.clock import Clock


class Stamps(NamedTuple):
    """Each row's stamp is `times[codes]`; -1 is missing."""

    codes: np.ndarray
    times: Times
    notes: list[Note]


def read_stamps(table: Table, time: Hashable, hour: Hashable | None, clock: Clock) -> Stamps:
    """The rules of the clock then run once for each stamp, not for each reading."""
    column = table.column(time, "time")
    codes, values = pd.factorize(column) if is_temporal(column) else factorize(column, "time")
    stamps = Stamps(codes, parse_times(pd.Series(values, name=time), "time", clock.dayfirst), [])
    if hour is not None:
        stamps = _with_hours(stamps, table.column(hour, "hour"), time, clock)
    stamps = _closing_midnights(stamps, time if hour is None else hour, clock)
    clock.check_stamp(stamps.times, time if hour is None else hour)
    return stamps


def _with_hours(stamps: Stamps, column: pd.Series, time: Hashable, clock: Clock) -> Stamps:
    known = stamps.times.clock.dropna()
    if (known != known.normalize()).any():
        raise FDIDError(
            f"time column {time!r} already has times of day. Leave out hour=, or drop column "
            f"{column.name!r}."
        )
    hours, seconds, numbered = _hour_seconds(column, clock)
    pairs = np.where((stamps.codes < 0) | (hours < 0), -1, stamps.codes * len(seconds) + hours)
    codes, pairs = pd.factorize(pairs)
    # A date's zone holds at midnight only, so the hours are taken as written.
    dates = stamps.times.take(np.where(pairs < 0, -1, pairs // len(seconds))).clock
    seconds, notes = seconds[pairs % len(seconds)], list[Note]()
    if numbered:
        seconds, notes = on_the_clock(
            dates, seconds, clock.recorded_tz, clock.stamp == "end", column.name
        )
    spans = pd.to_timedelta(seconds, unit="s").as_unit("us")
    return Stamps(codes, Times(dates + spans, has_hour_24=bool((seconds == DAY).any())), notes)


def _hour_seconds(column: pd.Series, clock: Clock) -> tuple[np.ndarray, np.ndarray, bool]:
    """Codes, each one's seconds since midnight, and whether the hours are plain numbers."""
    codes, values = factorize(column, "hour")
    hours, bad = parse_numbers(values)
    numbered, seconds = not (bad.any() or is_temporal(values)), hours * HOUR
    for position in np.flatnonzero(bad | is_temporal(values)):
        if (read := clock_seconds(values[position])) is None:
            read = range_start(str(values[position]).strip())
            read = -1 if read is None else read + (clock.stamp == "end")
        seconds[position] = read
    if (wrong := (seconds < 0) | (seconds > DAY + HOUR * numbered)).any():
        raise FDIDError(
            f"hour column {column.name!r} holds {values[wrong].tolist()[0]!r}. Give hours from "
            "0 to 24, or times such as '13:15'."
        )
    if numbered and len(values) > 2 and np.nanmax(hours, initial=0) <= 1:
        raise FDIDError(
            f"hour column {column.name!r} holds only numbers up to 1, like a spreadsheet's "
            "fractions of a day. If they are, multiply them by 24."
        )
    return codes, np.append(np.round(seconds), np.nan), numbered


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


def _closing_midnights(stamps: Stamps, name: Hashable, clock: Clock) -> Stamps:
    """A file may run from 01:00 to 00:00 under one date. Only the order of its rows shows that."""
    codes, times = stamps.codes[:1_000_000], stamps.times.clock
    midnight = np.asarray(times == times.normalize())
    if midnight.all() or not midnight.any():
        return stamps
    codes = codes[(codes >= 0) & np.r_[True, np.diff(codes) != 0]]
    rows = 1 + np.flatnonzero(midnight[codes[1:]])
    before = times[codes[rows - 1]] - times[codes[rows]]
    if np.count_nonzero(
        (before >= pd.Timedelta(23, "h")) & (before < pd.Timedelta(24, "h"))
    ) <= max(1, 0.8 * len(rows)):
        return stamps
    text = f"In {name!r}, 00:00 follows the last hour of its own date"
    if clock.stamp == "start":
        note = Note("closing midnight", f"{text}. If it ends that day, pass stamp='end'.", "data")
        return stamps._replace(notes=[*stamps.notes, note])
    note = Note("closing midnight", f"{text}, so it was taken for the end of that day.", "data")
    moved = replace(stamps.times, clock=times + midnight.astype("m8[D]"))
    return Stamps(stamps.codes, moved, [*stamps.notes, note])
