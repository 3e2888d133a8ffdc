"""What learners are given, and what they hand to an estimator."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from fdid.core.sample import Design


@dataclass(frozen=True)
class Training:
    """The `rows` to learn from, within arrays that all folds share."""

    design: Design
    target: np.ndarray  # curves (n_units, n_grid), or a treatment flag (n_units,)
    weights: np.ndarray
    clusters: np.ndarray
    second_cluster: np.ndarray | None
    rows: np.ndarray
    seed: int

    def on(self, rows: np.ndarray) -> Training:
        return replace(self, rows=rows)

    @property
    def x(self) -> np.ndarray:
        """Never write to it."""
        matrix = self.design.matrix
        return matrix if len(self.rows) == len(matrix) else matrix.take(self.rows, axis=0)

    @property
    def y(self) -> np.ndarray:
        return self.target.take(self.rows, axis=0)

    @property
    def w(self) -> np.ndarray:
        weights = self.weights[self.rows]
        return weights / weights.mean()


class Model(Protocol):
    @property
    def name(self) -> str: ...

    def predict(self, design: Design) -> np.ndarray:
        """Curves or probabilities for each of its rows."""


class Learner(Protocol):
    def fit(self, training: Training) -> Sequence[Model]:
        """Candidate models, simplest first; cross-fitting keeps the best out of fold."""


@dataclass(frozen=True)
class LearnerOptions:
    """The caller's choice of learners and folds."""

    outcome: Learner
    propensity: Learner
    n_folds: int
    repeats: int
    usual_folds: bool  # the caller asked for no particular split
    fold_seed: int
    seed: int
    n_jobs: int | None
    progress: bool | str
    splines: np.ndarray | None = None  # (n_grid, n_splines), if their coefficients are to be learnt


@dataclass(frozen=True)
class LearnerReport:
    """A model's name, and the share of a constant's held-out squared error that it removes."""

    name: str
    skill: float


@dataclass(frozen=True)
class Nuisance:
    """What a method keeps of its learners, beside the residual curves."""

    propensity: np.ndarray | None = None  # (n_units,), before clipping
    features: np.ndarray | None = None  # (n_units, n_features): learnt columns to balance
    selected: np.ndarray | None = (
        None  # for the design's columns, then the features: known to matter
    )
    searched: bool = False  # both learners looked for missing terms
    reports: Mapping[str, LearnerReport] = field(default_factory=dict)
    n_folds: int = 1
    repeats: int = 1
    left_out: bool = False  # each cluster in turn, rather than in folds
    terms: tuple[str, ...] = ()  # the features' names
    folds: np.ndarray | None = None  # (n_units, n_repeats)
    residuals: np.ndarray | None = None  # from the controls' model, if the sample has others

    @property
    def held_out(self) -> bool:
        """Whether each unit's predictions were made without it."""
        return self.left_out or self.n_folds > 1

    def take(self, rows: np.ndarray) -> Nuisance:
        return replace(
            self,
            propensity=None if self.propensity is None else self.propensity[rows],
            features=None if self.features is None else self.features[rows],
            folds=None if self.folds is None else self.folds[rows],
            residuals=None if self.residuals is None else self.residuals[rows],
        )
