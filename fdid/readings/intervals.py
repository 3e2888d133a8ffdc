"""The share of a step that each reading covers, for sums and for cumulative registers.

The readings are sorted by site and time, and times are in seconds.
"""

import numpy as np
import pandas as pd

from fdid.core.arrays import changes
from fdid.parse.clocks import DAY

ENOUGH_GAPS = 8  # alike and in a row, to show an interval
ALIKE = 1.3  # the largest ratio of two gaps that count as one interval
NEARBY, FEW_JUMPS = 50, 5  # readings
JUMP = 10  # times a register's usual rise


def gaps(site: np.ndarray, values: np.ndarray, ending: bool) -> np.ndarray:
    """The change over each reading's interval: since the one before, or until the next."""
    inner = np.where(site[1:] == site[:-1], np.diff(values), np.nan)
    return np.r_[np.nan, inner] if ending else np.r_[inner, np.nan]


def measure(
    site: np.ndarray, gap: np.ndarray, blank: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each reading's interval; whether that is unclear; and whether it has grown longer.

    `blank` marks the gaps that hold a row with no value.
    """
    starts = np.flatnonzero(_breaks(site, gap))
    sizes = np.diff(starts, append=len(gap))
    owner = np.cumsum(changes(site)) - 1
    sites = owner[starts]
    lengths = np.add.reduceat(gap, starts)
    own = lengths / sizes

    def neighbours(sure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        runs = pd.Series(sure).groupby(sites)
        return np.sort([runs.ffill(), runs.bfill()], axis=0)  # type: ignore[return-value]

    # Where the interval changes, the shorter one holds from its first gap to its last.
    sure = np.where((sizes >= ENOUGH_GAPS) & (own > 0), own, np.nan)
    shorter = neighbours(sure)[0]
    shorter, longer = neighbours(np.where(np.isnan(sure) & (own < ALIKE * shorter), shorter, sure))
    interval = shorter
    between = longer > ALIKE * shorter
    if np.isnan(interval).any():
        interval = np.where(np.isnan(interval), _usual_gap(owner, gap)[sites], interval)
    since, until = (
        pd.Series(interval[way]).groupby(sites[way]).cummin().to_numpy()[way]
        for way in (slice(None), slice(None, None, -1))
    )
    # Longer gaps may be lost readings if they last under a day, or if their rows are blank.
    spell = np.cumsum(_breaks(sites, interval)) - 1
    brief = np.bincount(spell, np.nan_to_num(lengths)) < DAY - 1
    blanks = 2 * np.bincount(spell, np.add.reduceat(blank, starts, dtype=int)) > np.bincount(
        spell, sizes
    )
    unclear = (interval > ALIKE * np.fmin(since, until)) & (brief | blanks)[spell]
    unclear |= between
    grown = (interval > ALIKE * since) & ~unclear
    return interval.repeat(sizes), unclear.repeat(sizes), grown.repeat(sizes)


def _breaks(site: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """True at the first of each site's runs of alike gaps."""
    alike = (gap[1:] < ALIKE * gap[:-1]) & (gap[:-1] < ALIKE * gap[1:])
    return changes(site) | np.r_[True, ~alike]


def _usual_gap(site: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """For each site, the mean of the gaps near its shortest fifth.

    Missing readings only lengthen gaps, and a stray reading shortens two.
    """
    known = pd.Series(np.where(gap > 0, gap, np.nan))
    usual = known.groupby(site).quantile(0.2, interpolation="lower").to_numpy()
    for _ in range(5):  # stamps that come late by turns spread the gaps, so move to their middle
        near = np.abs(gap / usual[site] - 1) < 0.5
        usual = known.where(near).groupby(site).mean().to_numpy()
    return usual


def shares(interval: np.ndarray, step: int) -> np.ndarray:
    """The part of a step that each interval is; NaN if a whole number of them do not fill one."""
    per_step = np.nan_to_num(step / interval, nan=1.0)
    counts = np.flatnonzero(step % np.arange(1, step + 1) == 0) + 1
    nearest = counts[np.searchsorted(np.sqrt(counts[1:] * counts[:-1]), per_step)]
    nearest = np.where(per_step > step, np.round(per_step), nearest)
    return np.where((np.abs(per_step / nearest - 1) < 0.15) | (per_step > 8), 1 / nearest, np.nan)


def register_faults(
    site: np.ndarray, register: np.ndarray, gap: np.ndarray, ending: bool
) -> np.ndarray:
    """The readings whose differences are no use: at a fall, and around a spike or a dip."""
    rise = gaps(site, register, False)
    fault = rise < 0
    rate = rise / (np.roll(gap, -1) if ending else gap)

    def by_site(values: np.ndarray, mask: np.ndarray) -> pd.api.typing.SeriesGroupBy:
        return pd.Series(np.where(mask, values, np.nan)).groupby(site)

    ordinary = (rise > 0) & (register != 0)
    ranks = by_site(-rate, ordinary).rank("first").to_numpy()
    large = by_site(rate, ranks == FEW_JUMPS).transform("max").to_numpy()
    # A jump ends a dip or begins a spike: it makes up a fall, across the level on its other side
    # or, where the register has since climbed past that level, at a rate out of the ordinary.
    after = register + rise
    falls = by_site(-rise, fault)
    fast = rate > JUMP * large
    ceiling = by_site(register, fault).ffill().to_numpy()
    floor = by_site(after, fault).bfill().to_numpy()
    dip = (rise >= 0.9 * falls.ffill().to_numpy()) & (fast | (register < ceiling))
    crosses_floor = (register <= floor) & (floor < after)
    spike = (rise >= 0.9 * falls.bfill().to_numpy()) & (fast | crosses_floor)
    jump = dip | spike
    # Or it undoes a steep fall nearby, leads up from zero, or dwarfs all but a few other rises.
    steep = by_site(-rise, -rise > JUMP * by_site(rise, rise > 0).transform("median").to_numpy())
    jump |= rise >= 0.9 * np.fmin(steep.ffill(NEARBY), steep.bfill(NEARBY)).to_numpy()
    jump |= (register == 0) & (rate > JUMP * by_site(rate, ordinary).transform("max").to_numpy())
    jump |= rate > JUMP**2 * large
    level = np.cumsum(changes(site) | changes(register))
    fault |= jump | np.isin(level, level[dip | (jump & (register == 0))])
    return np.roll(fault, 1) if ending else fault
