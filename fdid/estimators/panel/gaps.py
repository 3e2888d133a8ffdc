"""The default's errors where gaps leave far fewer units at some grid point than at the others."""

from dataclasses import replace

import numpy as np

from fdid.core.arrays import Groups, effective_size
from fdid.core.effect import Effect
from fdid.core.sample import Sample
from fdid.core.variance import GroupDegreesOfFreedom

THIN = 0.75  # of a group's effective clusters


def with_thin_points(
    effect: Effect, sample: Sample, treated: np.ndarray, controls: np.ndarray, present: np.ndarray
) -> Effect:
    """The arrays, (n_grid, n_units), give the factor by which gaps scale each unit's noise.

    `present` is the share of the treated periods that each control has.
    """
    sides = (sample.treated, ~sample.treated)
    counts = []
    wholes = []
    for side, loads in zip(sides, (treated, controls), strict=True):
        clusters = Groups(sample.clusters[side])
        weights = sample.weights[side]
        counts.append([effective_size(point) for point in clusters.sum(loads.T, weights).T])
        wholes.append([effective_size(clusters.sum(weights))])
    n = np.array(counts)
    whole = np.array(wholes)
    n[1] = np.minimum(n[1], [effective_size(point) for point in clusters.sum(present.T, weights).T])
    if not (thin := n < THIN * whole).any():
        return effect
    if (thin & (n < 1.5)).any():
        return replace(effect, df=0.0, parts=())
    influence = np.array(effect.influence)
    free = (n - 1).clip(0.5)
    for side, scale in zip(sides, np.where(thin, n / free * (1 - 1 / whole), 1), strict=True):
        influence[side] *= np.sqrt(scale)
    welch = (1 / n).sum(axis=0) ** 2 / (1 / n**2 / free).sum(axis=0)
    parts = tuple(part for part in effect.parts if not isinstance(part, GroupDegreesOfFreedom))
    return replace(effect, influence=influence, df=min(effect.df, max(welch.min(), 1)), parts=parts)
