"""Standard errors from the errors that the same design made at false dates."""

import math
from dataclasses import replace

import numpy as np

from fdid.core.arrays import Groups, row_squares
from fdid.core.effect import Effect, EffectSet, Label
from fdid.core.variance import DonorErrors, GroupDegreesOfFreedom, PastErrors
from fdid.variance.false_dates import LEAST_SEPARATE, separate_windows

OWN_WEIGHT = 1  # the design's own covariance counts for this many separate windows


def calibrated(effect: Effect, errors: np.ndarray, windows: np.ndarray) -> Effect:
    """With a covariance that is a weighted mean of its own and that of the `errors`.

    `errors` has a row for each of the `windows`. If they are too few, nothing changes.
    """
    n_separate = separate_windows(windows)
    own = effect.variance().sum()
    if n_separate < LEAST_SEPARATE or not effect.df or not own:
        return effect
    share = n_separate / (n_separate + OWN_WEIGHT)
    n = len(errors)
    rows = errors * np.sqrt(share / n)
    ratio = math.sqrt(1 - share + np.vdot(rows, rows) / own)
    past = PastErrors(np.arange(n), rows, np.full(n, 1 / n), n_separate, ratio)
    # Ranks and pooled variances make up for a short history, and their place is now taken.
    parts = tuple(
        replace(part, ranked=False) if isinstance(part, DonorErrors) else part
        for part in effect.parts
        if not isinstance(part, GroupDegreesOfFreedom)
    )
    return replace(effect, parts=parts).with_errors_times(math.sqrt(1 - share)).with_parts(past)


def noise_level(effect: Effect) -> float:
    """A standard error that the size of the effect has no part in, for comparing dates.

    Effects that differ between the treated units would otherwise pass for noise.
    """
    if effect.observed and not effect.part(DonorErrors):
        influence = np.asarray(effect.influence)
        weights = effect.weights
        treated = np.isin(effect.units, effect.observed.units)
        squares = row_squares(influence[~treated]).sum()
        sites = Groups(effect.clusters[treated])
        if sites.sizes.mean() > 2:  # days at one site show its noise, whatever its mean effect
            means = sites.sum(influence[treated]) / sites.sum(weights[treated])[:, None]
            squares += row_squares(
                influence[treated] - weights[treated, None] * means[sites.index]
            ).sum()
        else:
            squares *= (weights @ weights) / (weights[~treated] @ weights[~treated])
        if squares:
            return math.sqrt(squares)
    return math.sqrt(effect.variance().sum())


def observed_alike(effect: Effect, observed: Effect) -> Effect:
    """An observed mean whose errors count as little as calibration left of the effect's own."""
    past = effect.part(PastErrors)
    return observed.with_errors_times((1 + past.df / OWN_WEIGHT) ** -0.5) if past else observed


def widening(whole: Effect) -> float:
    """How far calibration raised the standard errors: of the points, or of their mean if more."""
    if not (past := whole.part(PastErrors)):
        return 1.0
    mean = whole.map(np.ones((len(whole.estimate), 1))).variance().item()
    own = (mean - (past.sums.sum(axis=1) ** 2).sum()) * (1 + past.df / OWN_WEIGHT)
    return max(1.0, past.ratio, math.sqrt(mean / own) if own > 1e-9 * mean else 1.0)


def widen_like_whole(whole: Effect, parts: EffectSet[Label]) -> EffectSet[Label]:
    """Parts of an effect, widened as much as calibration widened the whole. They never narrow."""
    factor = widening(whole)
    return parts.map(lambda part: part.with_errors_times(factor)) if factor > 1 else parts
