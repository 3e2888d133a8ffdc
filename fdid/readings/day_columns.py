"""A row for each site and day, whose columns are the day's intervals."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, as_list, count, listing
from fdid.core.notes import Note
from fdid.frame.curve_columns import match_columns
from fdid.frame.grid import HOURLY
from fdid.parse.clocks import DAY, HOUR
from fdid.parse.dates import Times
from fdid.parse.positions import closes_at_midnight, is_even, read_names
from fdid.readings.clock import Clock, is_daily
from fdid.readings.stamps import on_the_clock


def value_columns(
    columns: list[Hashable], value: object, reserved: set[Hashable]
) -> tuple[list[Hashable], list[Note]]:
    notes: list[Note] = []
    known = isinstance(value, Hashable) and value in columns
    if isinstance(value, str) and not known and set(value) & set("*?["):
        return match_columns(columns, value, reserved, notes, "value"), notes
    names = [value] if known else as_list(value)
    if (
        not names
        or not all(isinstance(name, Hashable) for name in names)
        or len(set(names)) < len(names)
    ):
        raise FDIDError(f"value must name a column, or a day's columns once each; got {value!r}.")
    return names, notes


def column_times(
    days: Times, columns: list[Hashable], used: np.ndarray, time: Hashable, clock: Clock
) -> tuple[Times, list[Note]]:
    """For each date and then each column, the start of its interval. `used` have a reading."""
    dates = clock.dates(days)
    if not is_daily(dates):
        raise FDIDError(
            f"value gives a whole day's columns, but time column {time!r} has several times of "
            "day. Give one row per site and date. If they are midnights written in another zone, "
            "pass their own as recorded_tz=."
        )
    seconds, numbered, notes = _starts(columns, clock.stamp == "end")
    notes = notes + clock.date_notes(days, time)
    dates = dates.normalize().repeat(len(columns))
    seconds = np.tile(seconds, len(days.clock))
    if numbered:
        ends, more = on_the_clock(
            dates, np.where(used, seconds + 1, np.nan), clock.recorded_tz, True, "value"
        )
        seconds = ends - 1
        notes = notes + more
    return Times(dates + pd.to_timedelta(seconds, unit="s").as_unit("us")), notes


def _starts(columns: list[Hashable], ending: bool) -> tuple[np.ndarray, bool, list[Note]]:
    """When each column's interval starts, in seconds, and whether the columns are only counted."""
    reading = read_names(columns)
    n = len(columns)
    if reading is None:
        if n % 24 or DAY % n or len({str(name).count(" ") for name in columns}) > 1:
            raise _no_day(columns)
        text = f"value's columns, {listing(columns, 3)}, were spread over the day in that order."
        return np.arange(n) * (DAY / n), True, [Note("positions unsure", text, "data")]
    notes = [Note("positions unsure", f"For value's columns, {reading.doubt}.", "data")] * bool(
        reading.doubt
    )
    positions = reading.positions.copy()
    if closes_at_midnight(reading):
        if not ending:
            raise FDIDError(
                f"value column {columns[-1]!r} comes last, so it may be the day's last interval or "
                "its first. If times end their intervals, pass stamp='end'; else move it to the "
                "front."
            )
        positions[-1] = 24
    rank = np.argsort(np.argsort(positions))
    step = np.diff(np.sort(positions)).min()
    hours = reading.clock or (n < 24 and not positions.min() and HOURLY.search(str(columns[0])))
    if hours and is_even(positions) and np.isclose(n * step, 24):
        return rank * (DAY / n), False, notes
    per_hour = next((k for k in (1, 2, 3, 4, 6, 12, 60) if n in (24 * k, 25 * k)), 0)
    if not reading.clock and per_hour and is_even(positions):
        return rank * (HOUR / per_hour), True, notes
    if not reading.clock:
        raise _no_day(columns)
    if positions.min() < 0 or positions.max() > 24 or (positions.max() == 24 and not ending):
        raise FDIDError(
            f"value's columns, {listing(columns, 3)} to {columns[-1]!r}, run past the day's last "
            "hour. If times end their intervals, pass stamp='end'."
        )
    return np.round(positions * HOUR) - (ending and not reading.intervals), False, notes


def _no_day(columns: list[Hashable]) -> FDIDError:
    return FDIDError(
        f"value gives {count(len(columns), 'column')}: {listing(columns, 25)}. A day needs 24 "
        "different ones, or 48 or 96 for shorter intervals, or names that are times of day; or "
        "name one column of readings."
    )
