"""Which days a fit uses and which are treated: really, and at placebo dates."""

import contextlib
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fdid.core.errors import FDIDError, NotEstimableError, as_list, check_integer, count, listing
from fdid.core.events import EventTimes
from fdid.core.notes import Note
from fdid.readings.clock import Clock, day_text
from fdid.readings.event_table import is_table
from fdid.readings.matching import check_days
from fdid.readings.site_days import SiteDays
from fdid.variance.false_dates import WEEK, event_shifts, false_starts

YEAR = 364  # days: it keeps the weekday and the season


@dataclass(frozen=True)
class Timing:
    """Masks over a study's days."""

    used: np.ndarray
    treated: np.ndarray
    carryover: int = 0
    lost: np.ndarray | None = None  # values on the treated days that a placebo must do without
    events: EventTimes | None = None  # if they lie within the days

    @property
    def first(self) -> int:
        """The position of the first treated day."""
        return int(self.treated.argmax())

    @property
    def untreated(self) -> np.ndarray:
        """The used days that are neither treated nor within the carry-over."""
        reached = np.convolve(self.treated, np.ones(self.carryover + 1))[: len(self.used)]
        return self.used & (reached == 0)


class Schedule(ABC):
    """When a study's treated sites are treated. `days` holds consecutive day numbers."""

    too_short: ClassVar[Note]
    timing: Timing  # the real one, even if no reading is treated yet
    marks: tuple[str, np.ndarray]  # for a figure: what they are, and their day numbers

    @abstractmethod
    def real(self) -> tuple[Timing, list[Note]]:
        """The real timing, and what is to be said of it."""

    @abstractmethod
    def at(self, window: np.ndarray) -> Timing:
        """The placebo timing that treats these days."""

    @abstractmethod
    def like_real(self) -> list[Timing]:
        """Placebo timings as long as the real one, or none if they are too few to calibrate."""

    @abstractmethod
    def for_tests(self) -> tuple[list[Timing], str, list[str]]:
        """Placebo timings for a backtest, what each one tests, and remarks."""

    def curves(self, site_days: SiteDays) -> np.ndarray:
        """By site, day and point of the effect's grid, with NaN for gaps."""
        return np.where(site_days.present[:, :, None], site_days.values, np.nan)

    def yearly_lag(self) -> int | None:
        """Whole years between matched days, if the real and most placebo dates allow them."""
        return None

    @abstractmethod
    def describe(self) -> str: ...


def check_timing(
    start: object, events: object, lengths: dict[str, int | None], carryover: int, window: object
) -> None:
    """Refuse arguments that do not fit together. `lengths` holds those that count days."""
    if (start is None) == (events is None):
        raise FDIDError(
            "Pass either start=, a policy's first day, or events=, a list of event days."
        )
    check_integer("carryover", carryover, 0)
    if carryover and events is None:
        raise FDIDError("carryover= counts days after an event, so it needs events=.")
    if is_table(events) and carryover:
        raise FDIDError("carryover= counts days. For a table of events, lengthen window= instead.")
    if window is not None and not is_table(events):
        raise FDIDError("window= needs events= as a table with the columns 'start' and 'end'.")
    for name, value in lengths.items():
        if value is not None:
            check_days(name, value)
            if start is None:
                raise FDIDError(f"{name}= counts days from start=. With events=, leave it out.")


def event_days(events: object, clock: Clock) -> tuple[np.ndarray, list[Note]]:
    """The argument `events`, as sorted day numbers on the readings' clock."""
    read = [clock.day(day, "Each of events") for day in as_list(events)]
    if not read:
        raise FDIDError("events is empty. List the days on which the treated sites are treated.")
    notes = [note for _, said in read for note in said]
    return np.unique([day for day, _ in read]), notes[:1]  # one example is enough


class Policy(Schedule):
    """A policy that lasts."""

    too_short = Note(
        "not calibrated",
        "The band is not calibrated on placebo dates: that needs a history about four times as "
        "long as the later period, with readings in both groups. Add history, or pass a smaller "
        "days= to Study.",
    )

    def __init__(
        self, site_days: SiteDays, day: int, n_later: int | None, history: int | None
    ) -> None:
        days = site_days.days
        self.is_treated = site_days.sites.treated
        self.present = site_days.present
        self.days = days
        self.start = day - days[0]
        self.marks = ("Start", np.array([day]))
        self.span = f"The readings run from {day_text(days[0])} to {day_text(days[-1])}."
        # A study may be planned before its later readings exist, if its length is given.
        if self.start < 1 or (day > days[-1] and n_later is None):
            raise FDIDError(f"start is {day_text(day)}, with no reading on one side. {self.span}")
        self.n_wanted = n_later or len(days) - self.start
        self.n_later = (
            min(self.n_wanted, len(days) - self.start) if day <= days[-1] else self.n_wanted
        )
        self.earliest = max(self.start - history, 0) if history else 0
        self.n_earlier = min(self.start, len(days)) - self.earliest
        self.timing = self._from(self.start, self.n_later)

    def _from(self, start: int, n_later: int) -> Timing:
        day = np.arange(len(self.days))
        used = (self.earliest <= day) & (day < start + n_later)
        return Timing(used, used & (day >= start))

    def real(self) -> tuple[Timing, list[Note]]:
        if not (n_seen := int(self.timing.treated.sum())):
            raise FDIDError(
                f"There is no reading from the start on, so only backtest() works. {self.span}"
            )
        text = f"The readings hold only {n_seen:,} of the {self.n_wanted:,} days from the start."
        notes = [Note("days cut short", text, "data")] if n_seen < self.n_wanted else []
        return self.timing, notes

    def at(self, window: np.ndarray) -> Timing:
        return self._from(int(window.argmax()), int(window.sum()))

    def _false(self, n_later: int) -> list[Timing]:
        present = self.present[:, self.earliest : self.start]
        starts = self.earliest + false_starts(present, self.is_treated, n_later, WEEK)
        return [self._from(start, n_later) for start in starts.tolist()]

    def like_real(self) -> list[Timing]:
        return self._false(self.n_later)

    def for_tests(self) -> tuple[list[Timing], str, list[str]]:
        weeks = range(WEEK * (min(self.n_later, self.n_earlier // 3) // WEEK), 0, -WEEK)
        for length in (self.n_later, *weeks):
            if timings := self._false(length):
                remark = (
                    f"The history is too short for placebo periods of {self.n_later:,} days, so "
                    f"these have {length:,} days. The real error may be larger or smaller."
                )
                return timings, count(length, "day"), [remark] if length < self.n_later else []
        raise NotEstimableError(
            "Placebo dates need about five weeks before the start in which both groups have "
            f"readings on most days. The history has {count(max(self.n_earlier, 0), 'day')}; see "
            "plot_availability()."
        )

    def yearly_lag(self) -> int | None:
        lag = YEAR * math.ceil(self.n_later / YEAR)
        starts = [self.start]
        with contextlib.suppress(NotEstimableError):
            starts = [timing.first for timing in self.for_tests()[0]]
        return lag if starts[(len(starts) - 1) // 2] - self.earliest >= lag else None

    def describe(self) -> str:
        return f"{self.n_later:,}, from {day_text(self.marks[1][0])}"


class Events(Schedule):
    """Days on which all the treated sites are treated."""

    too_short = Note(
        "not calibrated",
        "The band is not calibrated on placebo events: too few of them fit apart from each other.",
    )

    def __init__(self, site_days: SiteDays, numbers: np.ndarray, carryover: int) -> None:
        days = site_days.days
        if (outside := numbers[~np.isin(numbers, days)]).size:
            raise FDIDError(
                f"events names {listing(map(day_text, outside), 3)}, but the readings run from "
                f"{day_text(days[0])} to {day_text(days[-1])}. Leave out the days beyond them."
            )
        self.timing = Timing(np.ones(len(days), dtype=bool), np.isin(days, numbers), int(carryover))
        self.marks = "Event", numbers

    def real(self) -> tuple[Timing, list[Note]]:
        return self.timing, []

    def at(self, window: np.ndarray) -> Timing:
        return Timing(self.timing.untreated, window)

    def like_real(self) -> list[Timing]:
        days = np.flatnonzero(self.timing.treated)
        quiet = self.timing.untreated
        moved = event_shifts(days, np.broadcast_to(quiet, (len(days), len(quiet))))
        return [self.at(np.isin(np.arange(len(quiet)), new)) for new in moved]

    def for_tests(self) -> tuple[list[Timing], str, list[str]]:
        if not (timings := self.like_real()):
            raise NotEstimableError("There are too few untreated days for placebo events.")
        return timings, "the pattern of events, moved to other days", []

    def describe(self) -> str:
        first, last = map(day_text, self.marks[1][[0, -1]])
        return f"{count(len(self.marks[1]), 'event day')}, from {first} to {last}"
