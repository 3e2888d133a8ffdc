"""A table of events with start and end times, put on the readings' clock and steps."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, count, listing
from fdid.core.notes import Note
from fdid.frame.subgroups import Subgroups, to_subgroups
from fdid.frame.table import Table
from fdid.parse.clocks import DAY, HOUR
from fdid.parse.dates import parse_times
from fdid.readings.clock import NO_DAY, Clock
from fdid.readings.ledger import Rows
from fdid.readings.scan import Readings


def is_table(events: object) -> bool:
    """Whether the argument `events` has columns, and is no list of days."""
    return isinstance(events, Mapping) or hasattr(events, "columns")


@dataclass(frozen=True)
class EventTable:
    """Times are in seconds since 1970, as the readings' clock shows them."""

    starts: np.ndarray
    ends: np.ndarray
    window: tuple[float, float]  # in hours
    rows: pd.Index  # their labels, for errors
    kinds: dict[str, Subgroups]  # from its other columns
    notes: list[Note]

    @classmethod
    def read(cls, events: Any, window: Any, clock: Clock) -> "EventTable":
        """From the arguments of `Study`."""
        frame = events
        if isinstance(events, Mapping):
            frame = pd.DataFrame({name: pd.Series(column) for name, column in events.items()})
        table = Table(frame, "events", skip_empty=False)
        if "start" not in table or "end" not in table:
            raise FDIDError(
                "events must be one list of days, or a table with the columns 'start' and 'end'; "
                f"it has {listing(table.names)}. If sites differ in their events, use panel_did."
            )
        times = [parse_times(table.column(n, "events"), "events", clock.dayfirst) for n in ENDS]
        # As for covariates, plain dates are the readings' own days, and not their midnights in UTC.
        are_dates = all(t.offset is None and t.clock.equals(t.clock.normalize()) for t in times)
        clock = replace(clock, stamp="start", follows=True)
        seconds = []
        notes = []
        if (
            are_dates
            and clock.recorded_tz is not None
            and str(clock.recorded_tz) != str(clock.zone)
        ):
            text = (
                "Every event begins and ends at midnight, so these were taken for the days of tz=, "
                "and not for times in recorded_tz=. Give them a zone to leave no doubt."
            )
            notes.append(Note("events' zone", text, "data"))
        for name, written in zip(ENDS, times, strict=True):
            local = clock.place(
                replace(written, has_hour_24=False), name, are_moments=not are_dates
            )
            if (unknown := np.flatnonzero(local.day == NO_DAY)).size:
                raise _refusal(
                    table.frame.index[unknown],
                    f"no {name} that can be placed",
                    "Give each event a start and an end, with a zone if the clocks show it twice.",
                )
            seconds.append(local.day * DAY + local.second)
            notes += [] if are_dates else clock.zone_notes(written, name, "events")
        kinds = {}
        for column in table.names:
            with contextlib.suppress(FDIDError, TypeError):  # by() says why a column cannot serve
                if column not in ENDS:
                    kinds[str(column)] = to_subgroups(table.column(column, "events"))
        read = cls(seconds[0], seconds[1], _checked(window), table.frame.index, kinds, notes[:1])
        read.check(read.ends <= read.starts, "an end that is not after the start", ENDS_AFTER)
        return read

    def check(self, is_bad: np.ndarray, fault: str, advice: str) -> None:
        """Refuse the rows that a mask marks."""
        if (bad := np.flatnonzero(is_bad)).size:
            start, end = pd.to_datetime([self.starts[bad[0]], self.ends[bad[0]]], unit="s")
            raise _refusal(self.rows[bad], f"{fault} ({start} to {end})", advice)


ENDS = "start", "end"
ENDS_AFTER = (
    "An event from 17:00 to 20:00 lasts three hours; one past midnight ends on the next day."
)


def _refusal(rows: pd.Index, fault: str, advice: str) -> FDIDError:
    more = f" So does {count(len(rows) - 1, 'more row')}." if len(rows) == 2 else ""
    more = f" So do {len(rows) - 1:,} more." if len(rows) > 2 else more
    return FDIDError(f"Row {listing(rows[:1].tolist())} of events has {fault}.{more} {advice}")


def _checked(window: Any) -> tuple[float, float]:
    ends = list(window) if isinstance(window, tuple | list | np.ndarray) else []
    are_numbers = all(isinstance(end, Real) and np.isfinite(float(end)) for end in ends)
    if len(ends) != 2 or not are_numbers or ends[0] > ends[1]:
        raise FDIDError(
            "A table of events needs window=, the first and the last hour to show around each "
            f"start, such as (-6, 12); got {window!r}."
        )
    return float(ends[0]), float(ends[1])


def own_step(readings: Readings) -> int | None:
    """The usual time between a site's readings in seconds, if that can be a step of the day."""
    minutes = readings.times.clock.to_numpy().astype("M8[m]").astype(np.int64)
    minutes = np.where(readings.times.clock.isna(), 0, minutes)

    def gaps(rows: Rows) -> np.ndarray:
        rows = rows.take((rows.stamp >= 0) & ~np.isnan(rows.value))
        found = np.diff(np.sort(rows.site.astype(np.int64) * 2**32 + minutes[rows.stamp]))
        return np.bincount(found[(found > 0) & (found <= DAY // 60)], minlength=DAY // 60 + 1)

    step = 60 * int(np.argmax(sum(readings.map(gaps))))
    return step if step and (HOUR % step == 0 or step % HOUR == DAY % step == 0) else None
