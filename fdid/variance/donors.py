"""The error of a lone treated cluster, from control clusters that are treated in its place."""

import numpy as np

from fdid.core.notes import Note
from fdid.core.variance import DonorErrors
from fdid.variance.levels import CLEAR, beyond_chance

MIN_DONORS = 3  # control clusters
RANKS_FOR_95 = 19
LEAST_DONOR_PRESENCE = 0.5  # of the treated periods, for a control to be treated in their place
PRIOR_EVENTS = 1  # the weight of the usual noise beside a cluster's own


def donor_errors(
    owner: int,
    donors: np.ndarray,
    placebo_errors: np.ndarray,
    donor_variances: np.ndarray,
    treated_variances: np.ndarray | float,
    ranked: bool = True,
) -> DonorErrors:
    """The donors' errors, each brought to the treated cluster's size at every grid point.

    Small or gappy clusters have noisier means, so their errors must be rescaled before they can
    stand for another's (Ferman and Pinto 2019).

    Parameters
    ----------
    owner : int
        The treated cluster.
    donors : (n_donors,)
        The control clusters, increasing.
    placebo_errors : (n_donors, n_grid)
        The estimate with each donor treated in the owner's place.
    donor_variances : (n_donors, n_grid) or (n_donors, 1)
        The variances of those errors, up to a factor for each grid point.
    treated_variances : (n_grid,) or float
        The variance of the real estimate, up to the same factors.
    ranked : bool
        Whether the errors are the whole null distribution, the controls' own error included.
    """
    ratios = treated_variances / donor_variances.clip(1e-300)
    scales = np.sqrt(
        np.where(ratios < 1e20, ratios, 1)
    )  # a constant donor has only rounding errors
    curves = placebo_errors * scales / np.sqrt(len(donors))
    return DonorErrors(owner, donors, curves, ranked, np.broadcast_to(scales, curves.shape))


def steadied_levels(levels: np.ndarray, n_events: float) -> np.ndarray:
    """Levels of noise, drawn towards each cluster's median over the grid and the usual level.

    Parameters
    ----------
    levels : (n_clusters, n_grid)
        Mean squares of the clusters' errors at untreated times.
    n_events : float
        How many independent errors each is worth.
    """
    usual = np.median(levels, axis=0)
    # Each point has its own scale, and a cluster that stands out at one must not at the others.
    has_scale = usual > 0
    if has_scale.any():
        own = levels[:, has_scale].clip(1e-300)
        overall = np.median(own / usual[has_scale], axis=1, keepdims=True) * usual[has_scale]
        excess = beyond_chance((np.log(own) - np.log(overall)).clip(0), CLEAR**2 * 2 / n_events)
        levels = levels.copy()
        clearly_own = np.exp(np.log(overall) + excess) * (excess > 0)
        levels[:, has_scale] = np.maximum((own + overall) / 2, clearly_own)
    return levels + PRIOR_EVENTS / n_events * np.median(levels, axis=0) + 1e-300


def cluster_variance(outcome_weights: np.ndarray, correlation: float) -> np.ndarray:
    """The variance of a weighted sum of one cluster's values, each of which has a variance of one.

    Parameters
    ----------
    outcome_weights : (..., n_units, n_periods)
    correlation : float
        Between two of the cluster's units in one period. Periods are independent.
    """
    shared = (outcome_weights.sum(axis=-2) ** 2).sum(axis=-1)
    separate = (outcome_weights**2).sum(axis=(-2, -1))
    return np.asarray(correlation * shared + (1 - correlation) * separate)


def rank_note(noun: str, n_donors: int) -> Note:
    """What inference by rank assumes, and whether it gives 95% intervals."""
    text = (
        f"With one treated {noun}, inference ranks it among {n_donors:,} "
        "controls (Conley and Taber) and assumes that its shocks are like theirs. The smallest "
        f"possible p-value is {1 / (n_donors + 1):.3f}."
    )
    if n_donors >= RANKS_FOR_95:
        return Note("ranked", text)
    text += f" So 95% intervals are unbounded; they need {RANKS_FOR_95} controls."
    return Note("unbounded", text, "inference")
