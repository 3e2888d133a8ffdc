"""The record that every estimator returns, and linear maps of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fdid.core.arrays import Groups, effective_size
from fdid.core.low_rank import LowRankInfluence


@dataclass(frozen=True)
class DonorErrors:
    """Stand-ins for the error of a lone treated cluster: one curve per control cluster."""

    owner: int  # the treated cluster
    donors: np.ndarray  # (n_donors,) control clusters
    curves: np.ndarray  # (n_donors, n_grid), scaled so that curves' curves is a covariance


@dataclass(frozen=True)
class CommonShocks:
    """The error from a second clustering. Its covariance is added to that of the first."""

    labels: np.ndarray  # (n_labels,)
    sums: np.ndarray  # (n_labels, n_grid), scaled so that sums' sums is a covariance
    weights: np.ndarray  # (n_labels,): each label's weight in the estimate
    df: float


@dataclass(frozen=True)
class GroupDegreesOfFreedom:
    """The two groups' own degrees of freedom, where one of them has few clusters."""

    treated: np.ndarray  # the treated clusters
    treated_df: float
    control_df: float
    treated_share: float  # of the variance, if all clusters' shocks were alike


Stages = dict[str, np.ndarray]  # the estimate after each adjustment, by its name


@dataclass(frozen=True)
class Effect:
    """An estimate whose error is about the sum of its contributions."""

    estimate: np.ndarray  # (n_grid,)
    influence: np.ndarray | LowRankInfluence  # (n_units, n_grid)
    weights: np.ndarray  # (n_units,): each unit's weight in the mean of its own arm
    units: np.ndarray
    clusters: np.ndarray
    df: float = np.inf  # 0 when the variance cannot be estimated
    references: tuple[DonorErrors, ...] = ()
    ranked: bool = False  # the one reference is the whole null distribution
    shared: CommonShocks | None = None
    sides: GroupDegreesOfFreedom | None = None
    stages: Stages = field(default_factory=dict)
    # How each unit's contribution moves with its own outcome, if not by its signed weight.
    slopes: np.ndarray | None = field(default=None, compare=False)  # not saved

    def map(self, matrix: np.ndarray) -> Effect:
        """The record of `estimate @ matrix`."""
        return replace(
            self,
            estimate=self.estimate @ matrix,
            influence=np.asarray(self.influence) @ matrix,
            references=tuple(replace(r, curves=r.curves @ matrix) for r in self.references),
            shared=self.shared and replace(self.shared, sums=self.shared.sums @ matrix),
            stages={name: curve @ matrix for name, curve in self.stages.items()},
        )


Factors = Sequence[float] | np.ndarray
Entry = Effect | str  # an estimate, or the reason that there is none


def estimated(entries: Sequence[Entry]) -> list[Effect]:
    """The entries that have an estimate."""
    return [entry for entry in entries if isinstance(entry, Effect)]


def combine(effects: Sequence[Effect], factors: Factors) -> Effect:
    """The record of a weighted sum. The records may share units or clusters."""
    units = np.flatnonzero(np.bincount(np.concatenate([effect.units for effect in effects])))
    estimate = np.zeros_like(effects[0].estimate)
    influence = np.zeros((len(units), len(estimate)))
    weights, clusters = np.zeros(len(units)), np.zeros(len(units), dtype=int)
    borrowed: dict[int, list[DonorErrors]] = {}
    for effect, factor in zip(effects, factors, strict=True):
        rows = np.searchsorted(units, effect.units)
        estimate += factor * effect.estimate
        influence[rows] += factor * np.asarray(effect.influence)
        weights[rows] += np.abs(factor * effect.weights)
        clusters[rows] = effect.clusters
        for reference in effect.references:
            scaled = replace(reference, curves=factor * reference.curves)
            borrowed.setdefault(reference.owner, []).append(scaled)
    references = tuple(_sum_references(parts) for parts in borrowed.values())
    ranked = len(references) == 1 and all(
        effect.ranked and np.array_equal(effect.references[0].donors, references[0].donors)
        for effect in effects
    )
    total = Effect(estimate, influence, weights, units, clusters, np.inf, references, ranked)
    staged = [(f, r.stages) for f, r in zip(factors, effects, strict=True) if r.weights.any()]
    return replace(
        total,
        df=_combined_df(total, effects, factors),
        shared=_sum_shared(effects, factors),
        sides=common_sides(effects),
        stages={
            name: np.sum([f * own[name] for f, own in staged], axis=0)
            for name in staged[0][1]
            if all(name in own for _, own in staged)
        },
    )


def common_sides(effects: Sequence[Effect]) -> GroupDegreesOfFreedom | None:
    """The records' sides, if all have the same treated clusters."""
    sides = [effect.sides for effect in effects if effect.sides]
    if len(sides) < len(effects) or any(
        not np.array_equal(s.treated, sides[0].treated) for s in sides
    ):
        return None
    dfs = min(s.treated_df for s in sides), min(s.control_df for s in sides)
    return GroupDegreesOfFreedom(
        sides[0].treated, *dfs, float(np.mean([s.treated_share for s in sides]))
    )


def _sum_shared(effects: Sequence[Effect], factors: Factors) -> CommonShocks | None:
    parts = [
        (f, effect.shared) for f, effect in zip(factors, effects, strict=True) if effect.shared
    ]
    if not parts:
        return None
    labels = Groups(np.concatenate([part.labels for _, part in parts]))
    sums = labels.sum(np.concatenate([f * part.sums for f, part in parts]))
    weights = labels.sum(np.concatenate([abs(f) * part.weights for f, part in parts]))
    df = _satterthwaite(weights**2, [((f * part.weights) ** 2, part.df) for f, part in parts])
    return CommonShocks(labels.labels, sums, weights, df)


def _satterthwaite(total: np.ndarray, parts: Sequence[tuple[np.ndarray, float]]) -> float:
    """The rule for a sum's variances by cluster, scaled by what each part lost to fitting.

    Parts that share clusters do not add their degrees of freedom; parts that do not, do.
    """
    shares = np.array([variances.sum() for variances, _ in parts])
    losses = np.array([effective_size(variances) / df for variances, df in parts])
    return float(min(effective_size(total) * shares.sum() / (shares @ losses), len(total) - 1))


def _sum_references(parts: list[DonorErrors]) -> DonorErrors:
    donors = Groups(np.concatenate([part.donors for part in parts]))
    curves = donors.sum(np.concatenate([part.curves for part in parts]))
    return DonorErrors(parts[0].owner, donors.labels, curves)


def _combined_df(total: Effect, effects: Sequence[Effect], factors: Factors) -> float:
    dfs = np.array([effect.df for effect in effects])
    if np.isinf(dfs).all() or dfs.min() == 0:
        return float(dfs.min())
    parts = [(f**2 * _cluster_variances(r), r.df) for f, r in zip(factors, effects, strict=True)]
    return _satterthwaite(_cluster_variances(total), parts)


def _cluster_variances(effect: Effect) -> np.ndarray:
    """Relative variance by cluster; a lone cluster's is spread over its donors."""
    clusters = Groups(effect.clusters)
    variances = clusters.sum(np.abs(effect.weights)) ** 2
    for reference in effect.references:
        owner = np.searchsorted(clusters.labels, reference.owner)
        borrowed, variances[owner] = variances[owner], 0
        variances[np.searchsorted(clusters.labels, reference.donors)] += borrowed / len(
            reference.donors
        )
    return variances
