"""Events within a day, and the readings around them. Times count steps from the first midnight."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class EventTimes:
    """Arrays are (n_events,) if they do not say. An interval does not include its end."""

    starts: np.ndarray
    ends: np.ndarray
    anchors: np.ndarray  # the starts or the ends, from which the grid counts
    firsts: np.ndarray  # of the stretches that they may affect: the event and its window
    lasts: np.ndarray
    offsets: np.ndarray  # (n_grid,): the window's steps
    is_steady: np.ndarray  # (n_events, n_grid): no change of clocks lies between it and its anchor
    per_day: int

    @property
    def days(self) -> np.ndarray:
        return self.anchors // self.per_day

    @property
    def phases(self) -> np.ndarray:
        """Each anchor's step of the day."""
        return self.anchors % self.per_day

    @property
    def places(self) -> np.ndarray:
        """The time of each event's grid points: (n_events, n_grid)."""
        return self.anchors[:, None] + self.offsets

    def days_spanned(self, event: int) -> np.ndarray:
        """The days of its window, counted from that of its anchor."""
        return np.unique((self.phases[event] + self.offsets) // self.per_day)

    @property
    def is_during(self) -> np.ndarray:
        return (self.starts[:, None] <= self.places) & (self.places < self.ends[:, None])

    @property
    def is_near_another(self) -> np.ndarray:
        """By event and grid point: whether another event may affect that time too."""
        return _n_overlaps(self.firsts, self.lasts, self.places, self.places + 1) > 1

    @property
    def is_own(self) -> np.ndarray:
        """A time belongs to the one event that is then on, or else to the one that it is near."""
        n_on = _n_overlaps(self.starts, self.ends, self.places, self.places + 1)
        return np.where(self.is_during, n_on == 1, ~self.is_near_another)

    def is_quiet(self, firsts: np.ndarray, lasts: np.ndarray) -> np.ndarray:
        """Whether no event may affect each of these stretches."""
        return _n_overlaps(self.firsts, self.lasts, firsts, lasts) == 0

    def moved(self, kept: np.ndarray, days: np.ndarray) -> EventTimes:
        """The events that a mask keeps, at the same hours of these other days."""
        shift = ((days - self.days) * self.per_day)[kept]
        times = (self.starts, self.ends, self.anchors, self.firsts, self.lasts)
        starts, ends, anchors, firsts, lasts = (each[kept] + shift for each in times)
        steady = np.ones_like(self.is_steady[kept])
        return EventTimes(starts, ends, anchors, firsts, lasts, self.offsets, steady, self.per_day)

    def at_points(self, kept: np.ndarray) -> EventTimes:
        """With only the grid points that a mask keeps."""
        return replace(self, offsets=self.offsets[kept], is_steady=self.is_steady[:, kept])


def _n_overlaps(
    starts: np.ndarray, ends: np.ndarray, firsts: np.ndarray, lasts: np.ndarray
) -> np.ndarray:
    """For each stretch from `firsts` to `lasts`: how many of the intervals it meets."""
    return np.sort(starts).searchsorted(lasts) - np.sort(ends).searchsorted(firsts, "right")


def spans(readings: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Each unit's `readings`, (n_units, n_steps), at these times. They are NaN beyond the ends."""
    values = readings.take(places, axis=1, mode="clip")
    values[:, (places < 0) | (places >= readings.shape[1])] = np.nan
    return values


@dataclass(frozen=True)
class EventPanel:
    """Every unit's readings end to end, from which a panel is cut for each time of day."""

    readings: np.ndarray  # (n_units, n_steps), with NaN for gaps
    is_treated: np.ndarray  # (n_units,)
    days: np.ndarray  # (n_periods,): those on which a span may have its anchor
    x: np.ndarray  # (n_units, n_days, n_columns): the covariates by day, NaN if any is missing
    names: tuple[str, ...]  # of its columns
    events: EventTimes
