"""Levels of noise that an effect has no part in, and how far they differ by more than chance."""

import numpy as np

from fdid.core.arrays import evenly_spaced

ROUNDS = 3  # of taking out the periods' and the units' means in turn; one is exact without gaps
MOST_WINDOWS = 24
CLEAR = 2  # standard deviations, for a level of noise to count as unusual


def beyond_chance(values: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
    """Shrunk to zero by the share of their squares that is sampling `variance` (the garrote)."""
    return values * (1 - variance / np.maximum(values**2, variance).clip(1e-300))


def treated_rise(
    values: np.ndarray, is_treated: np.ndarray, window: np.ndarray, untreated: np.ndarray
) -> np.ndarray:
    """By grid point, how much more the treated units' variance has risen than the controls'.

    It is one unless the rise is clear. A single treated unit or period cannot show it.

    Parameters
    ----------
    values : (n_units, n_periods, n_grid)
        With NaN for gaps.
    is_treated : (n_units,)
    window, untreated : (n_periods,)
        Masks of the treated periods, and of those to compare them with.
    """
    periods = np.flatnonzero(untreated)
    length = min(int(window.sum()), len(periods))
    starts = evenly_spaced(np.arange(len(periods) - length, -1, -max(length, 1)), MOST_WINDOWS)
    groups = values[is_treated], values[~is_treated]
    logs = []
    variances = []
    for some in (np.flatnonzero(window), *(periods[start : start + length] for start in starts)):
        treated, treated_df = _interaction_variance(groups[0][:, some])
        controls, control_df = _interaction_variance(groups[1][:, some])
        logs.append(np.log(treated / controls))
        variances.append(2 / treated_df + 2 / control_df)  # of the log of a ratio of variances
    earlier = np.ma.masked_invalid(logs[1:])
    rise = (logs[0] - earlier.mean(axis=0)).filled(0)
    spread = np.ma.filled(np.ma.median(earlier.var(axis=0, ddof=1)), 0)
    chance = np.maximum(spread, variances[0]) * (1 + 1 / len(starts))
    return np.exp(beyond_chance(np.nan_to_num(rise).clip(0), CLEAR**2 * chance))


def without_means(values: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values less the periods' and the units' means; and those of the periods.

    Both arguments are (n_units, n_periods, n_grid). The `values` are zero where not `seen`.
    """
    residuals = values.copy()
    period_means = np.zeros(values.shape[1:])
    for _ in range(ROUNDS):
        by_period = residuals.sum(axis=0) / seen.sum(axis=0).clip(1)
        residuals -= seen * by_period
        period_means += by_period
        by_unit = residuals.sum(axis=1) / seen.sum(axis=1).clip(1)
        residuals -= seen * by_unit[:, None]
    return residuals, period_means


def _interaction_variance(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """About the periods' and the units' means, or NaN if nothing varies; and its df."""
    seen = ~np.isnan(values)
    residuals = np.where(seen, values, 0)
    scale = (residuals**2).sum(axis=(0, 1))
    residuals = without_means(residuals, seen)[0]
    n_means = seen.any(axis=0).sum(axis=0) + seen.any(axis=1).sum(axis=0) - 1
    df = seen.sum(axis=(0, 1)) - n_means
    squares = (residuals**2).sum(axis=(0, 1))
    return np.where((df > 0) & (squares > 1e-20 * scale), squares / df.clip(1), np.nan), df.clip(1)
