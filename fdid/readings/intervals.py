"""The share of a step that each reading covers, for sums and for cumulative registers.

The readings are sorted by site and time, and times are in seconds.
"""

import numpy as np
import pandas as pd

from fdid.core.arrays import changes

ENOUGH_GAPS = 8  # alike on one day, to measure that day's interval
ALIKE = 1.2  # the largest ratio of two intervals that count as one


def gaps(site: np.ndarray, values: np.ndarray, ending: bool) -> np.ndarray:
    """The change over each reading's interval: since the one before, or until the next."""
    inner = np.where(site[1:] == site[:-1], np.diff(values), np.nan)
    return np.r_[np.nan, inner] if ending else np.r_[inner, np.nan]


def measure(site: np.ndarray, day: np.ndarray, gap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each reading's interval, and a mask of the readings in a passing spell of longer ones."""
    new_day = changes(site) | changes(day)
    block, owner = np.cumsum(new_day) - 1, np.cumsum(changes(site)) - 1
    own, n_alike = _usual_gap(block, gap)
    days = pd.Series(np.where(n_alike >= ENOUGH_GAPS, own, np.nan))
    sites, back = owner[new_day], slice(None, None, -1)
    before = days.groupby(sites).shift(1).groupby(sites).ffill().to_numpy()
    after = days.groupby(sites).shift(-1).groupby(sites).bfill().to_numpy()
    # A day with few readings takes the shorter of its neighbours', so that no gap passes for full.
    own = np.where(days.isna(), np.fmin(before, after), own)
    if np.isnan(own).any():
        own = np.where(np.isnan(own), _usual_gap(owner, gap)[0][sites], own)
    finest = np.fmin(own, np.fmin(before, after))
    interval = own[block]
    if (changing := np.fmax(own, np.fmax(before, after)) > ALIKE * finest).any():
        # On the day of a change, the short interval holds from its first gap to its last.
        fine = pd.Series(changing[block] & (gap < ALIKE * finest[block]))
        begun = fine.groupby(block).cummax().to_numpy()
        lasts = fine[back].groupby(block[back]).cummax().to_numpy()[back]
        choices = finest, np.fmax(after, finest), np.fmax(before, finest)
        interval = np.select([begun & lasts, begun, lasts], [c[block] for c in choices], interval)
    since, until = (days[way].groupby(sites[way]).cummin()[way] for way in (slice(None), back))
    return interval, (days > ALIKE * np.fmax(since, until)).to_numpy()[block]


def _usual_gap(block: np.ndarray, gap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each block, the mean and the number of the gaps near its shortest fifth.

    Missing readings only lengthen gaps, and a stray reading shortens two.
    """
    n_blocks, known = block[-1] + 1, gap > 0
    block, gap = block[known], gap[known]
    n = np.bincount(block, minlength=n_blocks)
    millis = np.sort(block << 32 | np.minimum(np.round(gap * 1e3), 2**32 - 1).astype(np.int64))
    short = (millis[(np.cumsum(n) - n + (n - 1) // 5)[block]] & (2**32 - 1)) / 1e3
    near = (gap < 1.5 * short) & (1.5 * gap > short) | (short > 2**22)
    n_near = np.bincount(block[near], minlength=n_blocks)
    with np.errstate(invalid="ignore"):
        return np.bincount(block[near], gap[near], n_blocks) / n_near, n_near


def shares(interval: np.ndarray, step: int) -> np.ndarray:
    """The part of a step that each interval is; NaN if a whole number of them do not fill one."""
    per_step = np.nan_to_num(step / interval, nan=1.0)
    counts = np.flatnonzero(step % np.arange(1, step + 1) == 0) + 1
    nearest = counts[np.searchsorted(np.sqrt(counts[1:] * counts[:-1]), per_step)]
    nearest = np.where(per_step > step, np.round(per_step), nearest)
    return np.where((np.abs(per_step / nearest - 1) < 0.15) | (per_step > 8), 1 / nearest, np.nan)


def register_faults(site: np.ndarray, register: np.ndarray, ending: bool) -> np.ndarray:
    """The readings whose differences are no use: at a fall, and around a spike or a dip."""
    rise, rows = gaps(site, register, False), np.arange(len(site))
    fault = fell = rise < 0
    if fell.any():
        spike = np.r_[fell[1:] & (rise[:-1] + rise[1:] >= 0), False]
        # A dip ends when one interval makes up the fall before it.
        last = np.maximum.accumulate(np.where(fell, rows, 0))
        waiting = fell[last] & ~np.roll(spike, 1)[last] & (site[last] == site)
        ends = np.flatnonzero(waiting & (register < register[last]) & (rise >= -0.9 * rise[last]))
        marks = np.bincount(last[ends], minlength=len(rows)) - np.bincount(
            ends + 1, minlength=len(rows)
        )
        fault = fell | spike | (np.cumsum(marks) > 0)
    return np.roll(fault, 1) if ending else fault
