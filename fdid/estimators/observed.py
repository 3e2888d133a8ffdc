"""The treated units' later mean curve, from which percentages and quantiles follow."""

import numpy as np

from fdid.core.effect import Effect
from fdid.core.sample import TREATED, Sample
from fdid.core.variance import CommonShocks
from fdid.variance.shocks import common_shocks


def are_distributions(curves: np.ndarray) -> bool:
    """Whether each row is a distribution function, or each a survival function."""
    if curves.shape[1] < 2 or not 0 <= curves[:50].min() <= curves[:50].max() <= 1:
        return False
    steps = np.diff(curves, axis=1)
    return bool((steps.min() >= 0 or steps.max() <= 0) and curves.min() >= 0 and curves.max() <= 1)


def influence_slopes(weights: np.ndarray, df: float) -> np.ndarray:
    """What turns each unit's departure from a mean into its influence on that mean."""
    return weights * np.sqrt(1 + 1 / max(df, 1))


def observed_mean(curves: np.ndarray, sample: Sample, effect: Effect) -> Effect:
    """From the treated units' later `curves`, which it overwrites. It goes with the `effect`."""
    rows = sample.rows(TREATED)
    is_distribution = are_distributions(curves)
    weights = sample.weights[rows] / sample.weights[rows].sum()
    n_clusters = sample.n_clusters(rows)
    df = n_clusters - 1.0 if effect.df < np.inf or n_clusters == 1 else np.inf
    mean = weights @ curves
    curves -= mean
    shocks = paired_shocks(effect, sample, weights, curves)
    curves *= influence_slopes(weights, df)[:, None]
    units = sample.units[rows]
    clusters = sample.clusters[rows]
    observed = Effect(mean, curves, weights, units, clusters, df, is_distribution=is_distribution)
    return observed.with_parts(shocks)


def paired_shocks(
    effect: Effect, sample: Sample, weights: np.ndarray, residuals: np.ndarray
) -> CommonShocks | None:
    """The shocks to a mean of the treated units' later curves, in the same weeks as the effect's.

    Weather that scales both then cancels in a percentage. An effect whose shocks come from other
    weeks is that of its own days, whose level was observed, and so has nothing to pair.
    """
    if not effect.part(CommonShocks):
        return None
    errors = np.zeros((len(sample), residuals.shape[1]))
    errors[sample.rows(TREATED)] = weights[:, None] * residuals
    return common_shocks(sample, errors, np.ones(len(sample)))


def later_curves(whole: Effect, units: np.ndarray) -> np.ndarray:
    """These treated units' curves, which the influence function of an observed mean gives back."""
    rows = whole.units.searchsorted(units)
    curves = whole.influence[rows] / influence_slopes(whole.weights[rows], whole.df)[:, None]
    curves += whole.estimate
    # Rounding must not make a distribution function fall.
    return curves.round(12) if whole.is_distribution else curves
