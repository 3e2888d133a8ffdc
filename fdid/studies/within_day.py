"""A study's schedule for events within a day, and the panel design on it."""

import contextlib
from dataclasses import replace

import numpy as np
import pandas as pd

from fdid.core.arguments import generator
from fdid.core.errors import FDIDError, check_choice, count, listing
from fdid.core.events import EventPanel, EventTimes, spans
from fdid.core.notes import Note
from fdid.estimators.panel.methods import PANEL_METHODS
from fdid.fitting.events import fit_events
from fdid.fitting.options import check_draws
from fdid.frame.dataset import read_dataset
from fdid.frame.grid import Axis
from fdid.frame.plans.panel import read_covariates
from fdid.frame.sampling import Roles
from fdid.frame.subgroups import to_subgroups
from fdid.parse.clocks import DAY, HOUR
from fdid.readings.clock import day_text
from fdid.readings.event_table import EventTable
from fdid.readings.site_days import SiteDays
from fdid.readings.zones import clock_changes
from fdid.results.metadata import Metadata
from fdid.results.within_day import WithinDayResults
from fdid.studies.timing import Events, Timing
from fdid.variance.false_dates import event_shifts

N_BOOT = 10_000


def _end_to_end(days: SiteDays) -> np.ndarray:
    """Each site's steps end to end."""
    return np.where(days.present[:, :, None], days.values, np.nan).reshape(len(days.values), -1)


def _event_times(days: SiteDays, table: EventTable, align: str) -> EventTimes:
    per_day = len(days.columns)
    step = DAY // per_day
    every = f"{step // 60} minutes"
    ends = np.array(table.window) * HOUR / step
    if not np.allclose(ends, ends.round()):
        raise FDIDError(
            f"window={table.window} is not in whole steps of {every}. Change it, or step=."
        )
    origin = days.days[0] * DAY
    (starts, stops), rests = np.divmod([table.starts - origin, table.ends - origin], step)
    advice = f"Steps begin every {every} from midnight. Round the times, or pass a shorter step=."
    table.check(rests.sum(axis=0) > 0, "a time between two steps", advice)
    n_steps = days.values[0].size
    seen = np.flatnonzero(~np.isnan(days.values).all(axis=0))
    extent = " to ".join(map(day_text, days.days[[0, -1]]))
    outside = (stops <= seen[0]) | (starts > seen[-1]) | (starts < 0) | (starts >= n_steps)
    anchors = stops if align == "end" else starts
    outside |= (anchors >= n_steps) | (stops > n_steps + per_day)
    table.check(outside, "times outside the readings", f"They run from {extent}. Leave it out.")
    table.check(pd.Index(anchors).duplicated(), f"the {align} of another", "Merge the two.")
    offsets = np.arange(round(ends[0]), round(ends[1]) + 1)
    if len(offsets) > n_steps / 4:
        raise FDIDError(f"window={table.window} is in hours, and leaves too few untreated spans.")
    places = anchors[:, None] + offsets
    # Beyond a change, the clock's hours are not the hours that have passed.
    steady = np.ones(places.shape, dtype=bool)
    for low, high in (clock_changes(days.clock.zone, origin, n_steps * step) - origin) / step:
        first = np.minimum(places, anchors[:, None])
        steady &= (np.maximum(places + 1, anchors[:, None]) <= low) | (first >= high)
    # What the window shows before and after the shortest event, a longer one may have too.
    shortest = np.argmin(stops - starts)
    firsts = starts - max(starts[shortest] - places[shortest, 0], 0)
    lasts = stops + max(places[shortest, -1] + 1 - stops[shortest], 0)
    return EventTimes(starts, stops, anchors, firsts, lasts, offsets, steady, per_day)


class EventsWithinDay(Events):
    """Events with their own hours. Each counts as on the day of its start, or of its end."""

    def __init__(self, site_days: SiteDays, table: EventTable, align: str) -> None:
        check_choice("align", align, ["start", "end"])
        self.table = table
        self.align = align
        events = _event_times(site_days, table, align)
        super().__init__(site_days, site_days.days[np.unique(events.days)], 0)
        seen = ~np.isnan(spans(_end_to_end(site_days), events.places))
        is_treated = site_days.sites.treated
        usable = seen[is_treated].any(axis=0) & seen[~is_treated].any(axis=0)
        points = (usable & events.is_own & events.is_steady).any(axis=0)
        if not points.any():
            raise FDIDError("In no event's window do both groups have readings. Check their times.")
        self.notes = self._lost_notes(events, points)
        self.events = events.at_points(points)
        self.timing = replace(self.timing, events=self.events)
        self._false = self._moved_events()

    def _lost_notes(self, events: EventTimes, points: np.ndarray) -> list[Note]:
        hours = 24 / events.per_day
        notes = []
        if not points.all():
            text = (
                f"Left out {listing(events.offsets[~points] * hours)} from the window's hours: "
                "there, every event lacks readings, or is near another or a change of clocks."
            )
            notes.append(Note("hours left out", text, "data"))
        if lost := hours * (~events.is_steady & events.is_own).sum():
            text = f"Left out {lost:,g} hours of the events' windows, beyond a change of clocks."
            notes.append(Note("clocks change", text, "data"))
        if mixed := hours * (events.is_during & events.is_own & events.is_near_another).sum():
            text = (
                f"{mixed:,g} of the events' own hours lie in the window of another, and include "
                "any response to that one."
            )
            notes.append(Note("events near each other", text, "data"))
        return notes

    def _moved_events(self) -> dict[bytes, Timing]:
        """By their days. A placebo event keeps its hours, and is out of every real one's reach."""
        events = self.events
        quiet = self.timing.untreated
        shifts = (np.arange(len(quiet)) - events.days[:, None]) * events.per_day
        allowed = events.is_quiet(events.firsts[:, None] + shifts, events.lasts[:, None] + shifts)
        allowed &= quiet
        found = {}
        for days in event_shifts(events.days, allowed):
            window = np.isin(np.arange(len(quiet)), days)
            found[window.tobytes()] = Timing(quiet, window, events=events.moved(days >= 0, days))
        return found

    def real(self) -> tuple[Timing, list[Note]]:
        return self.timing, list(self.notes)

    def at(self, window: np.ndarray) -> Timing:
        return self._false[window.tobytes()]

    def like_real(self) -> list[Timing]:
        return list(self._false.values())

    def curves(self, site_days: SiteDays) -> np.ndarray:
        """An event's day has its span. The other days take the events' times of day in turn."""
        events = self.events
        phases = np.resize(events.phases, len(site_days.days))
        phases[events.days] = events.phases
        places = (np.arange(len(phases)) * events.per_day + phases)[:, None] + events.offsets
        return spans(self._readings(site_days, self.timing), places)

    def _readings(self, site_days: SiteDays, timing: Timing) -> np.ndarray:
        """For placebo events, the treated lack all that a real one may affect."""
        readings = _end_to_end(site_days)
        if (events := timing.events) is not None and events is not self.events:
            steps = np.arange(readings.shape[1])
            readings[np.ix_(site_days.sites.treated, ~self.events.is_quiet(steps, steps + 1))] = (
                np.nan
            )
            if timing.lost is not None:
                lost = timing.lost[:, np.flatnonzero(timing.treated).searchsorted(events.days)]
                site, event, point = np.nonzero(lost & (events.places // readings.shape[1] == 0))
                readings[site, events.places[event, point]] = np.nan
        return readings

    def describe(self) -> str:
        first, last = map(day_text, self.marks[1][[0, -1]])
        return f"{count(len(self.events.starts), 'event')}, from {first} to {last}"

    def axis(self, site_days: SiteDays) -> Axis:
        events = self.events
        hours = 24 / events.per_day
        lengths = np.quantile(events.ends - events.starts, [0.5, 1], method="lower")
        usual, longest = lengths * hours * (-1 if self.align == "end" else 1)
        return Axis(
            events.offsets * hours,
            f"hours since the {self.align}",
            str(site_days.attrs.get("outcome", "outcome")),
            event_edges=tuple(float(edge) - hours / 2 for edge in (0, usual, longest)),
        )

    def fit(
        self, days: SiteDays, timing: Timing, used: np.ndarray, formula: str, method: str, seed: int
    ) -> WithinDayResults:
        """The panel design, on the days that are `used`."""
        check_choice("method", method, list(PANEL_METHODS))
        assert timing.events
        periods = np.flatnonzero(used & (days.present.any(axis=0) | timing.treated))
        # A frame without readings gives the formula's columns, as it does in every other design.
        shifts = np.unique(
            timing.events.places // timing.events.per_day - timing.events.days[:, None]
        )
        spanned = np.unique((periods[:, None] + shifts).clip(0, len(used) - 1))
        site, day = np.divmod(np.arange(len(days.values) * len(spanned)), len(spanned))
        columns = [(days.site_column, days.sites.labels[site]), ("date", days.dates(spanned[day]))]
        columns += [("treated", days.sites.treated[site]), (days.columns[0], np.zeros(len(site)))]
        frame = days.frame([*columns, *days.descriptions(site, spanned[day])])
        roles = Roles("treated", days.site_column, "date", None)
        dataset = read_dataset(formula, frame, roles, days.columns[:1], None, staggered=True)
        known, names, notes = read_covariates(dataset)
        x = np.full((len(known), len(used), len(names)), np.nan)
        x[:, spanned] = known
        order = site[dataset.layout.row[:, 0]]
        data = EventPanel(
            self._readings(days, timing)[order],
            days.sites.treated[order],
            periods,
            x,
            tuple(names),
            timing.events,
        )
        everything = np.ones(len(timing.events.starts), bool), np.ones(len(order), bool)
        fit = fit_events(PANEL_METHODS[method], data, *everything)
        draws = check_draws(N_BOOT, "normal", generator(seed).integers(2**32).item())
        metadata = Metadata.of(dataset, PANEL_METHODS[method], draws, notes, "every period")
        metadata = replace(metadata, axis=self.axis(days)).described(
            "Events", _facts(timing.events)
        )
        subgroups = {}
        for name, column in days.sites.attributes.items():
            with contextlib.suppress(FDIDError, TypeError):  # by() says why a column cannot serve
                subgroups[str(name)] = to_subgroups(column.iloc[order])
        return WithinDayResults(
            _metadata=metadata.after_fit(fit.notes, fit.dropped).with_omissions([fit.effect]),
            _effect=fit.effect,
            _subgroups=subgroups,
            _data=data,
            _dates=days.dates(timing.events.days),
            _kinds=self.table.kinds,
        )


def _facts(events: EventTimes) -> str:
    hours = 24 / events.per_day
    lengths = (events.ends - events.starts) * hours
    lasting = " to ".join(f"{length:g}" for length in np.unique([lengths.min(), lengths.max()]))
    n_lost = hours * (~events.is_own).sum()
    n_hours = hours * events.places.size
    return (
        f"{len(lengths):,}, of {lasting} hours; left out {n_lost:,g} of the {n_hours:,g} hours "
        "in their windows, as in another event or its window"
    )
