"""The parts of an estimate's variance that its influence function does not carry.

A new kind of variance is a subclass of `VariancePart`. Averages, contrasts, windows and bands then
include it, since they use only the members of that class.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fdid.core.arrays import Groups, column_squares, effective_size

Key = tuple[int, ...]
HIDDEN = 1.1  # a smaller ratio of variances is within the noise of its estimate


class Scores(NamedTuple):
    """Independent rows whose cross-product is a covariance."""

    labels: np.ndarray  # (n_rows,), strictly increasing
    values: np.ndarray  # (n_rows, n_grid)
    df: float | None = None  # if the rows have degrees of freedom apart from the clusters'
    most_df: float = np.inf  # of the whole variance, however small these rows' share in it


class VariancePart(ABC):
    """One source of error, independent of every part with another `key`."""

    tag: ClassVar[str]  # its name in saved files

    @property
    @abstractmethod
    def key(self) -> Key:
        """Across effects, rows with the same key and label are the same shock."""

    @classmethod
    @abstractmethod
    def add(cls, terms: Sequence[tuple[float, Any]], in_all: bool) -> VariancePart | None:
        """The part of a weighted sum of effects. `in_all` says that no effect lacks the key."""

    def map(self, matrix: np.ndarray) -> VariancePart:
        """The part of `estimate @ matrix`."""
        return self

    def scores(self) -> Scores | None:
        """The rows that it adds to the covariance."""
        return None

    @classmethod
    def joint_scores(cls, parts: Sequence[Any]) -> list[Scores | None]:
        """The rows of several effects' parts with one key. Equal labels mark the same shock."""
        return [part.scores() for part in parts]

    def moved(self, clusters: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """The clusters' relative variances, moved to the clusters that estimate them."""
        return variances


@dataclass(frozen=True)
class DonorErrors(VariancePart):
    """The error of one treated cluster, estimated from control clusters treated in its place."""

    tag = "donors"
    owner: int  # the treated cluster
    donors: np.ndarray  # (n_donors,) control clusters, increasing
    curves: np.ndarray  # (n_donors, n_grid): their errors over the root of their number
    ranked: bool = False  # they are the whole null distribution, the controls' own error included
    # (n_donors, n_grid): the factors that brought the donors to the owner's size. Not saved.
    scales: np.ndarray | None = field(default=None, compare=False)

    @property
    def key(self) -> Key:
        return (1, self.owner)

    @classmethod
    def add(cls, terms: Sequence[tuple[float, DonorErrors]], in_all: bool) -> DonorErrors:
        donors = Groups(np.concatenate([part.donors for _, part in terms]))
        curves = donors.sum(np.vstack([factor * part.curves for factor, part in terms]))
        ranked = in_all and all(part.ranked for _, part in terms)
        # A donor that lacks a term has no estimate like the owner's to be ranked with.
        if ranked and min(len(part.donors) for _, part in terms) < len(donors):
            is_mean = min(factor for factor, _ in terms) > 0
            curves = curves * (_for_gaps(terms, donors.labels, curves) if is_mean else 1)
            ranked = False
        return cls(terms[0][1].owner, donors.labels, curves, ranked)

    def map(self, matrix: np.ndarray) -> DonorErrors:
        return replace(self, curves=self.curves @ matrix)

    def scores(self) -> Scores:
        return Scores(self.donors, self.curves)

    def moved(self, clusters: np.ndarray, variances: np.ndarray) -> np.ndarray:
        is_owner = clusters == self.owner
        borrowed = variances[is_owner].sum() / len(self.donors)
        return np.where(is_owner, 0, variances) + borrowed * np.isin(clusters, self.donors)


def _for_gaps(
    terms: Sequence[tuple[float, DonorErrors]], donors: np.ndarray, total: np.ndarray
) -> np.ndarray:
    """By grid point, the factor that restores the covariances which donors with gaps hide.

    Two terms' covariance is estimated from the donors that have both.
    """
    seen = np.zeros((len(terms), len(donors)))
    curves = np.zeros((len(terms), *total.shape))
    for k, (factor, part) in enumerate(terms):
        rows = donors.searchsorted(part.donors)
        seen[k, rows] = 1
        curves[k, rows] = factor * part.curves
    both = seen @ seen.T
    sizes = seen.sum(axis=1)
    raised = np.tensordot(np.sqrt(np.outer(sizes, sizes)) / both.clip(1), curves, 1)
    ratio = (raised * curves).sum(axis=(0, 1)) / column_squares(total).clip(1e-300)
    return np.sqrt(np.where(ratio > HIDDEN, ratio, 1))


@dataclass(frozen=True)
class Shocks(VariancePart):
    """Independent shocks, each with its part of the error."""

    labels: np.ndarray  # (n_shocks,), increasing
    sums: np.ndarray  # (n_shocks, n_grid)
    weights: np.ndarray  # (n_shocks,): each shock's weight in the estimate
    df: float

    @classmethod
    def add(cls, terms: Sequence[tuple[float, Shocks]], in_all: bool) -> Shocks:
        labels = Groups(np.concatenate([part.labels for _, part in terms]))
        sums = labels.sum(np.concatenate([f * part.sums for f, part in terms]))
        weights = labels.sum(np.concatenate([abs(f) * part.weights for f, part in terms]))
        df = satterthwaite(weights**2, [((f * part.weights) ** 2, part.df) for f, part in terms])
        return replace(terms[0][1], labels=labels.labels, sums=sums, weights=weights, df=df)

    def map(self, matrix: np.ndarray) -> Shocks:
        return replace(self, sums=self.sums @ matrix)

    def scores(self) -> Scores:
        return Scores(self.labels, self.sums, self.df)


@dataclass(frozen=True)
class CommonShocks(Shocks):
    """The error from shocks that cross the clusters, such as one week's weather."""

    tag = "shocks"

    @property
    def key(self) -> Key:
        return (2,)


@dataclass(frozen=True)
class PastErrors(Shocks):
    """The errors that the same design made at placebo dates, one row for each."""

    tag = "history"
    ratio: float  # of the calibrated standard errors to the design's own

    @property
    def key(self) -> Key:
        return (4,)


@dataclass(frozen=True)
class KnownError(VariancePart):
    """How far other weights put an estimate from one whose error can be measured."""

    tag = "known"
    curve: np.ndarray  # (n_grid,)

    @property
    def key(self) -> Key:
        return (6,)

    @classmethod
    def add(cls, terms: Sequence[tuple[float, KnownError]], in_all: bool) -> KnownError:
        return cls(np.sum([factor * part.curve for factor, part in terms], axis=0))

    def map(self, matrix: np.ndarray) -> KnownError:
        return KnownError(self.curve @ matrix)

    def scores(self) -> Scores:
        return Scores(np.arange(1), self.curve[None], np.inf)


@dataclass(frozen=True)
class GroupDegreesOfFreedom(VariancePart):
    """How well each group's variance is known, when one of them has few clusters."""

    tag = "groups"
    treated: np.ndarray  # the treated clusters
    treated_df: float
    control_df: float
    treated_share: float  # of the variance, if all clusters' shocks were alike

    @property
    def key(self) -> Key:
        return (3,)

    @classmethod
    def add(
        cls, terms: Sequence[tuple[float, GroupDegreesOfFreedom]], in_all: bool
    ) -> GroupDegreesOfFreedom | None:
        parts = [part for _, part in terms]
        if not in_all or any(not np.array_equal(p.treated, parts[0].treated) for p in parts):
            return None
        dfs = min(part.treated_df for part in parts), min(part.control_df for part in parts)
        return cls(parts[0].treated, *dfs, float(np.mean([part.treated_share for part in parts])))


def satterthwaite(total: np.ndarray, terms: Sequence[tuple[np.ndarray, float]]) -> float:
    """Degrees of freedom of a sum, from its variances by cluster and each term's, with its df.

    Terms that share clusters do not add their degrees of freedom; terms that do not, do.
    """
    shares = np.array([variances.sum() for variances, _ in terms])
    losses = np.array([effective_size(variances) / df for variances, df in terms])
    return float(min(effective_size(total) * shares.sum() / (shares @ losses), len(total) - 1))
