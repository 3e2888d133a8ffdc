"""The default's errors where gaps leave far fewer units at some grid point than at the others."""

from dataclasses import replace

import numpy as np

from fdid.core.arrays import Groups, effective_size
from fdid.core.effect import Effect
from fdid.core.sample import Sample
from fdid.core.variance import GroupDegreesOfFreedom
from fdid.estimators.variance import MIN_DONORS

THIN = 0.75  # of a group's effective clusters
LEAST_LOAD = 0.7  # with less, a control lacks about half of the treated periods


def with_gaps(effect: Effect, sample: Sample, treated: np.ndarray, controls: np.ndarray) -> Effect:
    """The arrays, (n_grid, n_units), give the factor by which gaps scale each unit's noise."""
    sides, counts, wholes = (sample.treated, ~sample.treated), [], []
    for side, loads in zip(sides, (treated, controls), strict=True):
        clusters, weights = Groups(sample.clusters[side]), sample.weights[side]
        by_cluster = clusters.sum(loads.T, weights)
        counts.append([effective_size(point) for point in by_cluster.T])
        wholes.append([effective_size(clusters.sum(weights))])
    if donors := effect.ranking:
        loads = (by_cluster / clusters.sum(weights)[:, None])[
            clusters.labels.searchsorted(donors.donors)
        ]
        if (
            kept := loads.min(axis=1) >= LEAST_LOAD * np.median(loads[loads > 0])
        ).sum() < MIN_DONORS:
            return replace(effect, df=0.0, parts=())
        curves = donors.curves[kept] / loads[kept] / np.sqrt(kept.mean())
        donors = replace(donors, donors=donors.donors[kept], curves=curves)
        return replace(effect, df=kept.sum() - 1.0).with_parts(donors)
    n, whole = np.array(counts), np.array(wholes)
    if not (thin := n < THIN * whole).any():
        return effect
    if (thin & (n < 1.5)).any():
        return replace(effect, df=0.0, parts=())
    influence, free = np.array(effect.influence), (n - 1).clip(0.5)
    for side, scale in zip(sides, np.where(thin, n / free * (1 - 1 / whole), 1), strict=True):
        influence[side] *= np.sqrt(scale)
    welch = (1 / n).sum(axis=0) ** 2 / (1 / n**2 / free).sum(axis=0)
    parts = tuple(part for part in effect.parts if not isinstance(part, GroupDegreesOfFreedom))
    return replace(effect, influence=influence, df=min(effect.df, max(welch.min(), 1)), parts=parts)
