"""Which dates stand in for the real ones."""

import math

import numpy as np

MOST_FALSE_DATES = 24
LEAST_SEPARATE = 3  # with fewer separate windows, their errors say too little


def possible_starts(n_earlier: int, n_later: int, step: int = 1) -> np.ndarray:
    """Starts of `n_later` periods that end before the real start, whole `step`s before it.

    Each keeps a third of the history, and no less than its window, to be fitted on.
    """
    latest = n_earlier - step * math.ceil(n_later / step)
    return np.arange(latest, max(n_later, n_earlier // 3, 2) - 1, -step)[::-1]


def false_starts(possible: np.ndarray, n_later: int) -> np.ndarray:
    """Evenly spread among the `possible` ones, with the last; none if they are too few."""
    if len(possible) < 2:
        return possible[:0]
    # Windows that nearly coincide say the same.
    stride = max(len(possible) / MOST_FALSE_DATES, n_later / 8 / np.diff(possible).min())
    starts = possible[:: -math.ceil(stride)][::-1]
    enough = separate_windows(windows_from(starts, n_later)) >= LEAST_SEPARATE
    return starts if enough else starts[:0]


def windows_from(starts: np.ndarray, n_later: int) -> np.ndarray:
    """A mask (n_starts, n_periods) of the periods in each start's window."""
    since = np.arange(starts.max(initial=0) + n_later) - starts[:, None]
    return (since >= 0) & (since < n_later)


def separate_windows(windows: np.ndarray) -> float:
    """The degrees of freedom of a mean square over windows that may overlap (Satterthwaite)."""
    rows = windows / np.sqrt(windows.sum(axis=1, keepdims=True))
    return round(len(rows) ** 2 / ((rows @ rows.T) ** 2).sum(), 9) if len(rows) else 0.0
