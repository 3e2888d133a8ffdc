"""Readings in a frame, with a row for each reading or for each site and day."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, as_list, count, listing
from fdid.core.notes import Note
from fdid.frame.curve_columns import match_columns
from fdid.frame.grid import HOURLY
from fdid.frame.table import Table
from fdid.parse.clocks import DAY, HOUR
from fdid.parse.dates import Times
from fdid.parse.positions import closes_at_midnight, is_even, read_names
from fdid.parse.values import check_finite, missing_code_notes, to_numbers
from fdid.readings.clock import Clock, is_daily
from fdid.readings.source import InMemory
from fdid.readings.stamps import Stamps, on_the_clock, read_stamps

NO_SITE, LEFT_OUT = -1, -2  # among the codes of sites


def lost_rows(n_lost: int) -> list[Note]:
    """A warning of readings that cannot be placed."""
    text = f"Left out {count(n_lost, 'row')} with no site or no time."
    return [Note("no site or time", text, "data")] if n_lost else []


def read_frame(
    table: Table,
    value: object,
    site: np.ndarray,
    time: Hashable,
    hour: Hashable | None,
    clock: Clock,
) -> tuple[InMemory, Clock]:
    """The readings, and the clock that their stamps are on. `site` has a code for each row."""
    stamps = read_stamps(table, time, hour, clock)
    columns, notes = _value_columns(table, value, {time, hour})
    numbers = {name: to_numbers(table.column(name, "value"), "value") for name in columns}
    values, stamp, times = numbers[columns[0]], stamps.codes, stamps.times
    if len(columns) > 1:
        values, site = np.column_stack(list(numbers.values())), site.repeat(len(columns))
        stamp, times, more = _slots(stamps, columns, ~np.isnan(values), time, clock)
        values, notes, clock = values.ravel(), notes + more, replace(clock, stamp="start")
    measured = ~np.isnan(values) & (site != LEFT_OUT)
    kept = measured & (site != NO_SITE) & np.append(times.clock.notna(), False)[stamp]
    notes += [*stamps.notes, *lost_rows(int((measured & ~kept).sum()))]
    if not kept.any():
        raise FDIDError(f"value column {columns[0]!r} has no readings at the chosen sites.")
    if not kept.all():
        site, stamp, values = site[kept], stamp[kept], values[kept]
    name = columns[0] if len(columns) == 1 else f"{columns[0]} to {columns[-1]}"
    check_finite(values, name, "value")
    notes += missing_code_notes({name: values})
    # In the order of time, so that the order of the rows plays no part.
    n_rows = np.bincount(stamp, minlength=len(times.clock))
    used = np.flatnonzero(n_rows)[times.clock[n_rows > 0].argsort()]
    rank = np.zeros(len(n_rows), dtype=np.int32)
    rank[used] = np.arange(len(used))
    return InMemory(
        site.astype(np.int32), rank[stamp], values, times.take(used), n_rows[used], notes
    ), clock


def _value_columns(
    table: Table, value: object, reserved: set[Hashable]
) -> tuple[list[Hashable], list[Note]]:
    notes: list[Note] = []
    if isinstance(value, str) and value not in table and set(value) & set("*?["):
        return match_columns(table, value, reserved, notes, "value"), notes
    names = [value] if value in table else as_list(value)
    if (
        not names
        or not all(isinstance(name, Hashable) for name in names)
        or len(set(names)) < len(names)
    ):
        raise FDIDError(f"value must name a column, or a day's columns once each; got {value!r}.")
    return names, notes


def _slots(
    stamps: Stamps, columns: list[Hashable], seen: np.ndarray, time: Hashable, clock: Clock
) -> tuple[np.ndarray, Times, list[Note]]:
    """A stamp for each row and column, at the start of that column's interval."""
    if not is_daily(stamps.times.clock):
        raise FDIDError(
            f"value gives a whole day's columns, but time column {time!r} has several times of "
            "day. Give one row per site and date."
        )
    seconds, numbered, notes = _starts(columns, clock.stamp == "end")
    codes = np.where(
        stamps.codes[:, None] < 0,
        -1,
        stamps.codes[:, None] * len(columns) + np.arange(len(columns)),
    )
    dates = stamps.times.clock.normalize().repeat(len(columns))
    seconds = np.tile(seconds, len(stamps.times.clock))
    if numbered:
        used = np.bincount(codes[seen & (codes >= 0)], minlength=len(dates)) > 0
        ends, more = on_the_clock(
            dates, np.where(used, seconds + 1, np.nan), clock.recorded_tz, True, "value"
        )
        seconds, notes = ends - 1, notes + more
    return codes.ravel(), Times(dates + pd.to_timedelta(seconds, unit="s").as_unit("us")), notes


def _starts(columns: list[Hashable], ending: bool) -> tuple[np.ndarray, bool, list[Note]]:
    """When each column's interval starts, in seconds, and whether the columns are only counted."""
    reading, n = read_names(columns), len(columns)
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
    rank, step = np.argsort(np.argsort(positions)), np.diff(np.sort(positions)).min()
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
