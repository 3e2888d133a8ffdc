"""Which dates stand in for the real ones.

Calibration has one rule for lasting policies, `false_starts`, and one for events, `event_shifts`.
The public placebo methods promise other dates, which are chosen here too.
"""

import math

import numpy as np

from fdid.core.arrays import evenly_spaced
from fdid.variance.donors import MIN_DONORS

WEEK = 7  # days
LEAST_WEEKLY = 8  # placebo events that keep the weekdays; with fewer, any shift will do
LEAST_SEEN = 0.5  # of a unit's values, both before a start and after it
MOST_FALSE_DATES = 24
MOST_PLACEBO_STARTS = 12
MATCHED_STEPS = (28, 14, 7)  # days between placebo starts of matched days
ENOUGH_MATCHED = 8
LEAST_SEPARATE = 3  # with fewer separate windows, their errors say too little


def false_starts(
    present: np.ndarray, is_treated: np.ndarray, n_later: int, step: int
) -> np.ndarray:
    """Placebo starts of a lasting policy, evenly spread; none if they are too few to calibrate.

    Each keeps a third of the history, and no less than its window, to be fitted on.

    Parameters
    ----------
    present : (n_units, n_earlier)
        A mask of the rows that were measured before the real start.
    is_treated : (n_units,)
    n_later : int
        The length of a window.
    step : int
        Placebo starts lie a multiple of this before the real one, as a week keeps the weekdays.
    """
    n_earlier = present.shape[1]
    latest = n_earlier - step * math.ceil(n_later / step)
    starts = np.arange(latest, max(n_later, _least_history(n_earlier)) - 1, -step)[::-1]
    # Enough units must have readings in the window, and for as long before it.
    so_far = np.pad(present.cumsum(axis=1), ((0, 0), (1, 0)))
    counts = np.diff(so_far[:, starts[:, None] + [-n_later, 0, n_later]], axis=2)
    usable = counts.min(axis=2) >= LEAST_SEEN * n_later
    has_controls = usable[~is_treated].sum(axis=0) >= min(MIN_DONORS, (~is_treated).sum())
    starts = starts[usable[is_treated].any(axis=0) & has_controls]
    if len(starts) < 2:
        return starts[:0]
    # Windows that nearly coincide say the same.
    stride = max(len(starts) / MOST_FALSE_DATES, n_later / 8 / np.diff(starts).min())
    starts = starts[:: -math.ceil(stride)][::-1]
    enough = separate_windows(windows_from(starts, n_later, n_earlier)) >= LEAST_SEPARATE
    return starts if enough else starts[:0]


def _least_history(n_earlier: int) -> int:
    return max(n_earlier // 3, 2)


def placebo_starts(n_earlier: int, n_later: int) -> tuple[list[int], int]:
    """Placebo starts to show, and the length of their windows, which a short history shortens."""
    length = max(1, min(n_later, n_earlier // 3))
    earliest = _least_history(n_earlier)
    latest = n_earlier - length
    spread = np.unique(np.linspace(latest, earliest, MOST_PLACEBO_STARTS).round().astype(int))
    return spread[(earliest <= spread) & (spread <= latest)].tolist(), length


def matched_starts(spans: list[tuple[int, int]], lag: int, n_later: int) -> list[int]:
    """Placebo starts whose earlier and later days both lie in one of the `spans`, (first, stop)."""
    for step in MATCHED_STEPS:
        starts = [day for low, high in spans for day in range(low + lag, high - n_later + 1, step)]
        if len(starts) >= ENOUGH_MATCHED:
            break
    return starts


def placebo_shifts(treated: np.ndarray, untreated: np.ndarray, most: int) -> list[int]:
    """Evenly spread numbers of periods by which each unit's own events move back.

    Spells that never stop move over half of the time before them.

    Parameters
    ----------
    treated, untreated : (n_units, n_periods)
        Masks of the rows.
    """
    stops = (treated[:, :-1] & untreated[:, 1:]).any()
    starts = treated.argmax(axis=1)
    usual_start = int(np.median(np.r_[starts[starts > 0], 2]))
    reach = treated.shape[1] - 1 if stops else max(usual_start // 2, 1)
    shifts = np.unique(np.ceil((np.arange(most) + 0.5) * reach / most).astype(int))
    return [k for k in shifts.tolist() if k and (np.roll(treated, -k, axis=1) & untreated).any()]


def event_shifts(days: np.ndarray, allowed: np.ndarray) -> list[np.ndarray]:
    """The events moved back in time, and round to the end, in the order of their first days.

    Each array has every event's new day, or -1 if it may not fall there.

    Parameters
    ----------
    days : (n_events,)
    allowed : (n_events, n_days)
        A mask of the days to which each event may move.
    """
    shifts = np.arange(allowed.shape[1])
    moved = (days - shifts[:, None]) % len(shifts)
    moved = np.where(allowed[np.arange(len(days)), moved], moved, -1)
    sizes = (moved >= 0).sum(axis=1)
    usable = (2 * sizes >= len(days)) & (2 * sizes <= allowed.sum(axis=1).mean())
    if (weekly := usable & (shifts % WEEK == 0)).sum() >= LEAST_WEEKLY:
        usable = weekly
    chosen = moved[evenly_spaced(shifts[usable], MOST_FALSE_DATES)]
    by_first = {new[new >= 0].min(): new for new in chosen}  # that day is its name
    return [by_first[first] for first in sorted(by_first)]


def windows_from(starts: np.ndarray, n_later: int, n_periods: int) -> np.ndarray:
    """A mask (n_starts, n_periods) of the periods in each start's window."""
    since = np.arange(n_periods) - starts[:, None]
    return (since >= 0) & (since < n_later)


def separate_windows(windows: np.ndarray) -> float:
    """The degrees of freedom of a mean square over windows that may overlap (Satterthwaite)."""
    rows = windows / np.sqrt(windows.sum(axis=1, keepdims=True))
    return round(len(rows) ** 2 / ((rows @ rows.T) ** 2).sum(), 9) if len(rows) else 0.0
