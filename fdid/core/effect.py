"""What every estimator returns, sets of such effects, and linear maps of them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from fdid.core.arrays import Groups, column_squares
from fdid.core.errors import NotEstimableError
from fdid.core.variance import DonorErrors, Key, VariancePart, satterthwaite

Stages = dict[str, np.ndarray]  # the estimate after each adjustment, by its name
Part = TypeVar("Part", bound=VariancePart)
Label = TypeVar("Label")
TOLERANCE = 1e-11  # relative to the largest value of the influence function
MOST_RANK = 1 / 3  # of the grid's length; with more, little memory is saved


class LowRank(NamedTuple):
    """The influence function is `slopes` times each unit's outcome, plus `left @ right`."""

    slopes: np.ndarray  # (n_units,)
    left: np.ndarray  # (n_units, rank)
    right: np.ndarray  # (rank, n_grid)


def factorise(influence: np.ndarray, outcome: np.ndarray, slopes: np.ndarray) -> LowRank | None:
    """None unless factors of low rank give it back exactly, as they do for linear models."""
    rest = influence - slopes[:, None] * outcome
    size = int(MOST_RANK * rest.shape[1])
    if not size or not np.isfinite(rest).all():
        return None
    limit = TOLERANCE * np.abs(influence).max()
    sketch = np.random.default_rng(0).standard_normal((size, len(rest))) @ rest
    values, vectors = np.linalg.svd(sketch, full_matrices=False)[1:]
    right = vectors[values > limit]
    left = rest @ right.T
    rest -= left @ right
    return LowRank(slopes, left, right) if np.abs(rest).max() <= limit else None


@dataclass(frozen=True)
class LowRankInfluence:
    """Stands in for an (n_units, n_grid) array, which ``np.asarray`` builds afresh each time."""

    curves: np.ndarray  # (n_curves, n_grid): those of the whole study
    rows: tuple[np.ndarray, ...]  # each unit's curve; in a panel, its earlier and its later one
    factors: LowRank

    def __getitem__(self, units: np.ndarray) -> np.ndarray:
        return np.asarray(self)[units]

    def __array__(self, dtype: object = None, copy: object = None) -> np.ndarray:
        values = self.curves.take(self.rows[-1], axis=0)
        if len(self.rows) == 2:
            values -= self.curves.take(self.rows[0], axis=0)
        values *= self.factors.slopes[:, None]
        values += self.factors.left @ self.factors.right
        return values


@dataclass(frozen=True)
class Effect:
    """An estimate and its influence function, scaled so that the error is about its sum.

    The covariance is the cross-product of its sums by cluster, plus that of each of the `parts`.
    """

    estimate: np.ndarray  # (n_grid,)
    influence: np.ndarray | LowRankInfluence  # (n_units, n_grid)
    weights: np.ndarray  # (n_units,): each unit's weight in the mean of its arm
    units: np.ndarray  # (n_units,) positions in the dataset, increasing
    clusters: np.ndarray  # (n_units,)
    df: float = np.inf  # 0 when the variance cannot be estimated
    parts: tuple[VariancePart, ...] = ()  # at most one for each key
    observed: Effect | None = None  # the treated group's later mean curve
    stages: Stages = field(default_factory=dict)
    is_distribution: bool = False  # of an observed mean: its curves are distribution functions
    # How each unit's influence moves with its outcome, if not by its signed weight. Not saved.
    slopes: np.ndarray | None = field(default=None, compare=False)

    def part(self, kind: type[Part]) -> Part | None:
        """Its first variance part of this class."""
        return next((part for part in self.parts if isinstance(part, kind)), None)

    @property
    def ranking(self) -> DonorErrors | None:
        """The control clusters among which it is ranked, if its inference is by rank."""
        donors = self.part(DonorErrors)
        return donors if donors and donors.ranked else None

    def with_parts(self, *parts: VariancePart | None) -> Effect:
        """With these variance parts too, in place of any that have their keys."""
        by_key = {part.key: part for part in (*self.parts, *parts) if part}
        return replace(self, parts=_by_kind(by_key.values()))

    def map(self, matrix: np.ndarray) -> Effect:
        """The effect `estimate @ matrix`, without its observed mean."""
        return replace(
            self,
            estimate=self.estimate @ matrix,
            influence=np.asarray(self.influence) @ matrix,
            parts=tuple(part.map(matrix) for part in self.parts),
            observed=None,
            stages={name: curve @ matrix for name, curve in self.stages.items()},
        )

    def with_errors_times(self, factor: np.ndarray | float) -> Effect:
        """The same estimate, with its standard errors multiplied, alike or point by point."""
        from scipy.sparse import diags_array

        scaled = self.map(diags_array(factor * np.ones(len(self.estimate)), format="csr"))
        return replace(self, influence=scaled.influence, parts=scaled.parts)

    def variance(self) -> np.ndarray:
        """At each point, from the clusters and all the parts."""
        rows = [scores.values for part in self.parts if (scores := part.scores())]
        rows.append(Groups(self.clusters).sum(np.asarray(self.influence)))
        return np.sum([column_squares(values) for values in rows], axis=0)

    def cluster_variances(self) -> np.ndarray:
        """The relative variance that each cluster estimates, if all shocks were alike."""
        clusters = Groups(self.clusters)
        variances = clusters.sum(np.abs(self.weights)) ** 2
        for part in self.parts:
            variances = part.moved(clusters.labels, variances)
        return variances


def _by_kind(parts: Iterable[VariancePart | None]) -> tuple[VariancePart, ...]:
    return tuple(sorted(filter(None, parts), key=lambda part: part.key[0]))


def combine(effects: Sequence[Effect], factors: Sequence[float] | np.ndarray) -> Effect:
    """A weighted sum of effects, which may share units or clusters. It has no observed mean."""
    terms = list(zip(factors, effects, strict=True))
    units = np.flatnonzero(np.bincount(np.concatenate([effect.units for effect in effects])))
    estimate = np.zeros_like(effects[0].estimate)
    influence = np.zeros((len(units), len(estimate)))
    weights = np.zeros(len(units))
    clusters = np.zeros(len(units), dtype=int)
    by_key: dict[Key, list[tuple[float, VariancePart]]] = {}
    for factor, effect in terms:
        rows = np.searchsorted(units, effect.units)
        estimate += factor * effect.estimate
        influence[rows] += factor * np.asarray(effect.influence)
        weights[rows] += np.abs(factor * effect.weights)
        clusters[rows] = effect.clusters
        for part in effect.parts:
            by_key.setdefault(part.key, []).append((factor, part))
    parts = _by_kind(alike[0][1].add(alike, len(alike) == len(terms)) for alike in by_key.values())
    staged = [(factor, effect.stages) for factor, effect in terms if effect.weights.any()]
    stages = {
        name: np.sum([factor * curves[name] for factor, curves in staged], axis=0)
        for name in staged[0][1]
        if all(name in curves for _, curves in staged)
    }
    df = min(effect.df for effect in effects)
    total = Effect(estimate, influence, weights, units, clusters, df, parts, stages=stages)
    if df in (0, np.inf):
        return total
    variances = [(factor**2 * effect.cluster_variances(), effect.df) for factor, effect in terms]
    return replace(total, df=satterthwaite(total.cluster_variances(), variances))


def with_observed(mean: Callable[[Sequence[Effect]], Effect], effects: Sequence[Effect]) -> Effect:
    """Some `mean` of the effects, with the same mean of their observed means."""
    observed = [effect.observed for effect in effects if effect.observed]
    if len(observed) < len(effects):
        return mean(effects)
    is_distribution = all(level.is_distribution for level in observed)
    return replace(mean(effects), observed=replace(mean(observed), is_distribution=is_distribution))


@dataclass(frozen=True)
class EffectSet(Generic[Label]):
    """An effect for each key, or the reason that there is none."""

    keys: list[Label]
    effects: list[Effect | None]
    reasons: list[str]  # empty where there is an effect

    @classmethod
    def collect(cls, keys: Iterable[Label], estimate: Callable[[int], Effect]) -> EffectSet[Label]:
        """Call `estimate` with each key's position. A NotEstimableError becomes its reason."""
        keys = list(keys)
        effects = list[Effect | None]()
        reasons = []
        for position in range(len(keys)):
            try:
                effects.append(estimate(position))
                reasons.append("")
            except NotEstimableError as error:
                effects.append(None)
                reasons.append(str(error))
        return cls(keys, effects, reasons)

    def __getitem__(self, position: int) -> Effect:
        if (effect := self.effects[position]) is None:
            raise NotEstimableError(self.reasons[position])
        return effect

    @property
    def has_effect(self) -> np.ndarray:
        return np.array([effect is not None for effect in self.effects], dtype=bool)

    def map(self, change: Callable[[Effect], Effect]) -> EffectSet[Label]:
        """With each effect changed."""
        return replace(self, effects=[effect and change(effect) for effect in self.effects])

    def estimated(self, wanted: np.ndarray | bool = True) -> list[Effect]:
        """The effects that exist, among the keys that a mask marks."""
        return [self[k] for k in np.flatnonzero(self.has_effect & wanted).tolist()]
