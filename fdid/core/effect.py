"""The record that every estimator returns, and linear maps of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fdid.core.arrays import Groups, effective_size
from fdid.core.low_rank import Compact


@dataclass(frozen=True)
class Reference:
    """Stand-ins for the error of a lone treated cluster: one curve per control cluster."""

    owner: int  # the treated cluster
    donors: np.ndarray  # (n_donors,) control clusters
    curves: np.ndarray  # (n_donors, n_grid), scaled so that curves' curves is a covariance


@dataclass(frozen=True)
class Shared:
    """The error from a second clustering. Its covariance is added to that of the first."""

    labels: np.ndarray  # (n_labels,)
    sums: np.ndarray  # (n_labels, n_grid), scaled so that sums' sums is a covariance
    weights: np.ndarray  # (n_labels,): each label's weight in the estimate
    df: float


@dataclass(frozen=True)
class Sides:
    """The two groups' own degrees of freedom, where one of them has few clusters."""

    treated: np.ndarray  # the treated clusters
    treated_df: float
    control_df: float
    treated_share: float  # of the variance, if all clusters' shocks were alike


Stages = dict[str, np.ndarray]  # the estimate after each adjustment, by its name


@dataclass(frozen=True)
class Record:
    """An estimate whose error is about the sum of its contributions."""

    estimate: np.ndarray  # (n_grid,)
    contributions: np.ndarray | Compact  # (n_units, n_grid)
    weights: np.ndarray  # (n_units,): each unit's weight in the mean of its own arm
    units: np.ndarray
    clusters: np.ndarray
    df: float = np.inf  # 0 when the variance cannot be estimated
    references: tuple[Reference, ...] = ()
    ranked: bool = False  # the one reference is the whole null distribution
    shared: Shared | None = None
    sides: Sides | None = None
    stages: Stages = field(default_factory=dict)
    # How each unit's contribution moves with its own outcome, if not by its signed weight.
    slopes: np.ndarray | None = field(default=None, compare=False)  # not saved

    def map(self, matrix: np.ndarray) -> Record:
        """The record of `estimate @ matrix`."""
        return replace(
            self,
            estimate=self.estimate @ matrix,
            contributions=np.asarray(self.contributions) @ matrix,
            references=tuple(replace(r, curves=r.curves @ matrix) for r in self.references),
            shared=self.shared and replace(self.shared, sums=self.shared.sums @ matrix),
            stages={name: curve @ matrix for name, curve in self.stages.items()},
        )


Factors = Sequence[float] | np.ndarray
Entry = Record | str  # an estimate, or the reason that there is none


def estimated(entries: Sequence[Entry]) -> list[Record]:
    """The entries that have an estimate."""
    return [entry for entry in entries if isinstance(entry, Record)]


def combine(records: Sequence[Record], factors: Factors) -> Record:
    """The record of a weighted sum. The records may share units or clusters."""
    units = np.flatnonzero(np.bincount(np.concatenate([record.units for record in records])))
    estimate = np.zeros_like(records[0].estimate)
    contributions = np.zeros((len(units), len(estimate)))
    weights, clusters = np.zeros(len(units)), np.zeros(len(units), dtype=int)
    borrowed: dict[int, list[Reference]] = {}
    for record, factor in zip(records, factors, strict=True):
        rows = np.searchsorted(units, record.units)
        estimate += factor * record.estimate
        contributions[rows] += factor * np.asarray(record.contributions)
        weights[rows] += np.abs(factor * record.weights)
        clusters[rows] = record.clusters
        for reference in record.references:
            scaled = replace(reference, curves=factor * reference.curves)
            borrowed.setdefault(reference.owner, []).append(scaled)
    references = tuple(_sum_references(parts) for parts in borrowed.values())
    ranked = len(references) == 1 and all(
        record.ranked and np.array_equal(record.references[0].donors, references[0].donors)
        for record in records
    )
    total = Record(estimate, contributions, weights, units, clusters, np.inf, references, ranked)
    staged = [(f, r.stages) for f, r in zip(factors, records, strict=True) if r.weights.any()]
    return replace(
        total,
        df=_combined_df(total, records, factors),
        shared=_sum_shared(records, factors),
        sides=common_sides(records),
        stages={
            name: np.sum([f * own[name] for f, own in staged], axis=0)
            for name in staged[0][1]
            if all(name in own for _, own in staged)
        },
    )


def common_sides(records: Sequence[Record]) -> Sides | None:
    """The records' sides, if all have the same treated clusters."""
    sides = [record.sides for record in records if record.sides]
    if len(sides) < len(records) or any(
        not np.array_equal(s.treated, sides[0].treated) for s in sides
    ):
        return None
    dfs = min(s.treated_df for s in sides), min(s.control_df for s in sides)
    return Sides(sides[0].treated, *dfs, float(np.mean([s.treated_share for s in sides])))


def _sum_shared(records: Sequence[Record], factors: Factors) -> Shared | None:
    parts = [
        (f, record.shared) for f, record in zip(factors, records, strict=True) if record.shared
    ]
    if not parts:
        return None
    labels = Groups(np.concatenate([part.labels for _, part in parts]))
    sums = labels.sum(np.concatenate([f * part.sums for f, part in parts]))
    weights = labels.sum(np.concatenate([abs(f) * part.weights for f, part in parts]))
    df = _satterthwaite(weights**2, [((f * part.weights) ** 2, part.df) for f, part in parts])
    return Shared(labels.labels, sums, weights, df)


def _satterthwaite(total: np.ndarray, parts: Sequence[tuple[np.ndarray, float]]) -> float:
    """The rule for a sum's variances by cluster, scaled by what each part lost to fitting.

    Parts that share clusters do not add their degrees of freedom; parts that do not, do.
    """
    shares = np.array([variances.sum() for variances, _ in parts])
    losses = np.array([effective_size(variances) / df for variances, df in parts])
    return float(min(effective_size(total) * shares.sum() / (shares @ losses), len(total) - 1))


def _sum_references(parts: list[Reference]) -> Reference:
    donors = Groups(np.concatenate([part.donors for part in parts]))
    curves = donors.sum(np.concatenate([part.curves for part in parts]))
    return Reference(parts[0].owner, donors.labels, curves)


def _combined_df(total: Record, records: Sequence[Record], factors: Factors) -> float:
    dfs = np.array([record.df for record in records])
    if np.isinf(dfs).all() or dfs.min() == 0:
        return float(dfs.min())
    parts = [(f**2 * _cluster_variances(r), r.df) for f, r in zip(factors, records, strict=True)]
    return _satterthwaite(_cluster_variances(total), parts)


def _cluster_variances(record: Record) -> np.ndarray:
    """Relative variance by cluster; a lone cluster's is spread over its donors."""
    clusters = Groups(record.clusters)
    variances = clusters.sum(np.abs(record.weights)) ** 2
    for reference in record.references:
        owner = np.searchsorted(clusters.labels, reference.owner)
        borrowed, variances[owner] = variances[owner], 0
        variances[np.searchsorted(clusters.labels, reference.donors)] += borrowed / len(
            reference.donors
        )
    return variances
