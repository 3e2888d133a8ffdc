"""In a column of hours, 18.30 may be half past six or 18.3 hours. The whole column decides."""

import re
from collections.abc import Hashable

import numpy as np

from fdid.core.notes import Note

# Decimal hours end below .60 six times in ten, so this many do by chance less than once in 100.
MANY_ENDINGS = 10
DOTTED = re.compile(r"\d{1,2}\.[0-5]\d(\.[0-5]\d)?", re.ASCII)  # 18.30 or 18.30.00


def decimal_hours(numbers: np.ndarray, name: Hashable) -> tuple[np.ndarray, bool, list[Note]]:
    """The numbers as hours, and whether they were written as hours and minutes."""
    known = numbers[np.isfinite(numbers)]
    hundredths = known % 1 * 100
    minutes = np.unique(hundredths.round())
    possible = (minutes < 60).all() and np.allclose(hundredths, hundredths.round(), atol=1e-3)
    if not possible or not (minutes % 25).any():  # .25 and .50 are quarters of an hour
        return numbers, False, []
    steps = np.diff(minutes, append=minutes[0] + 60)
    regular = not (minutes % 15).any() or (len(steps) > 1 and not np.ptp(steps))
    if regular or len(minutes) >= MANY_ENDINGS:
        part, whole = np.modf(numbers)
        return whole + (part * 100).round() / 60, True, []
    text = (
        f"hour column {name!r} holds {known[hundredths.argmax()]:.2f}, which was read as decimal "
        "hours. If the digits after the mark are minutes, write the times with a colon. To "
        "confirm decimal hours, convert the column with pd.to_timedelta(column, unit='h')."
    )
    return numbers, False, [Note("decimal hours", text, "data")]


def could_be_times(positions: np.ndarray, are_named_hours: bool = False) -> bool:
    """Whether positions that may be anything would, as hours, be taken for hours and minutes."""
    # Small decimals such as 0.15 and 0.3 look like minutes too, but not in one hour after another.
    hours = np.unique(positions[positions % 1 > 0] // 1)
    in_a_day = positions.min() >= 0 and positions.max() <= 24
    is_enough = len(hours) > 1 or (are_named_hours and hours.any())
    return bool(in_a_day and is_enough and decimal_hours(positions, "")[1])
