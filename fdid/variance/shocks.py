"""Shocks that many clusters share."""

from itertools import accumulate

import numpy as np

from fdid.core.arrays import Groups
from fdid.core.group_shocks import Exposure, GroupShocks
from fdid.core.sample import CONTROL, Sample
from fdid.core.variance import CommonShocks


def group_shocks(
    history: np.ndarray,
    centres: np.ndarray,
    period_weights: np.ndarray,
    df: float,
    noise: np.ndarray,
    clusters: np.ndarray,
    noise_loads: np.ndarray,
) -> GroupShocks:
    """The error from shocks to a whole group, as the groups' gaps at other times show it.

    Parameters
    ----------
    history : (n_rows, n_grid)
        Those gaps, scaled so that their cross-product is the covariance of the estimate.
    centres : (n_rows,)
        The middle period of each row, increasing.
    period_weights : (n_periods,)
        The estimate's signed weights on the periods' independent shocks, at any scale.
    df : float
        How many independent rows the history is worth.
    noise : (n_grid,)
        The part of the history's sum of squares that is the clusters' own noise. It is not added.
    clusters, noise_loads : (n_clusters,)
        Each cluster's standard deviation in that noise, at any scale, with the sign of its weight.
    """
    middles = (centres[1:] + centres[:-1]) / 2
    edges = np.r_[-1, middles, max(len(period_weights), centres[-1] + 1)]
    exposure = Exposure(
        _unit_length(period_weights), history, edges, df, noise, clusters, _unit_length(noise_loads)
    )
    return GroupShocks((exposure,))


def autoregression_variance(weights: np.ndarray, rho: float) -> float:
    """Of a weighted sum of a first-order autoregression with unit variance."""
    innovations = innovation_weights(weights, rho)
    return float(innovations @ innovations)


def innovation_weights(weights: np.ndarray, rho: float) -> np.ndarray:
    """From weights on a first-order autoregression, those on its independent shocks."""
    found = np.fromiter(accumulate(weights[::-1], lambda later, now: now + rho * later), float)[
        ::-1
    ]
    found[1:] *= np.sqrt(1 - rho**2)
    return found


def _unit_length(values: np.ndarray) -> np.ndarray:
    return values / (np.linalg.norm(values) or 1)


def common_shocks(sample: Sample, residual: np.ndarray, factors: np.ndarray) -> CommonShocks | None:
    """Sums of `factors * residual` by the second clustering, here called weeks.

    Each week's gap between the groups is centred on a weighted mean of all weeks, so it gets CR2
    and Bell and McCaffrey's degrees of freedom for such a mean. None if there is nothing to
    measure: no second clustering, or a period with a single week.
    """
    if sample.second_cluster is None:
        return None
    weeks = Groups(sample.second_cluster)
    earlier = sample.arm > CONTROL
    by_arm = sample.weights / np.bincount(sample.arm, sample.weights)[sample.arm]
    scale = np.zeros(len(sample))
    variances = np.zeros(len(weeks))
    noise = 0.0
    for period in [~earlier] if sample.is_panel else [~earlier, earlier]:
        share = weeks.sum(by_arm * period) / 2
        if np.count_nonzero(share) < 2:
            return None
        squares = share @ share
        kept = np.maximum(1 - 2 * share + squares, 1e-12)  # of a week's variance, by its residual
        scale[period] = kept[weeks.index[period]] ** -0.5
        # The sum of squared covariances of the scaled residuals, without a weeks-by-weeks array.
        q = share**2 / kept
        a = squares / 2 - share
        noise += (share**4 - 4 * (q * a) ** 2).sum() + 2 * q.sum() * (q @ a**2) + 2 * (q @ a) ** 2
        variances += share**2
    df = float(np.clip(variances.sum() ** 2 / noise, 1, len(weeks) - 1))
    return CommonShocks(weeks.labels, weeks.sum(residual, factors * scale), np.sqrt(variances), df)
