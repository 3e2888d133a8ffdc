"""Random forests for the group and for whole curves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fdid.core.arrays import evenly_spaced, principal_axes
from fdid.core.sample import Design
from fdid.nuisance.learner import Training

if TYPE_CHECKING:
    from scipy.sparse import csr_array
    from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

TREES = {"n_estimators": 100, "min_samples_leaf": 5}
CLASSIFIER = {**TREES, "max_features": "sqrt"}
REGRESSOR = {**TREES, "max_features": 1 / 3}
SPLIT_COMPONENTS = 6  # a split's cost grows with the outputs, and a curve has few that matter


@dataclass(frozen=True)
class GroupForest:
    forest: RandomForestClassifier
    name: str = "random forest"

    def predict(self, design: Design) -> np.ndarray:
        return self.forest.predict_proba(design.matrix[:, 1:])[:, 1]


@dataclass(frozen=True)
class CurveForest:
    """Trees split on the curves' leading components; leaves then average the whole curves."""

    forest: RandomForestRegressor
    members: csr_array  # (n_nodes, n_training): each training unit's share of each leaf
    curves: np.ndarray
    name: str = "random forest"

    def predict(self, design: Design) -> np.ndarray:
        neighbours = _leaves(self.forest, design.matrix) @ self.members
        return neighbours @ self.curves / self.forest.n_estimators


class Forest:
    def fit(self, training: Training) -> list[GroupForest | CurveForest]:
        from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

        x = training.x
        y = training.y
        w = training.w
        # Rounded, since a forest turns the last digit of a weight into a different tree.
        weights = None if np.ptp(w) == 0 else w.astype(np.float32)
        options = {"random_state": training.seed, "n_jobs": 1}
        if y.ndim == 1:
            forest = RandomForestClassifier(**CLASSIFIER, **options)
            return [GroupForest(forest.fit(x[:, 1:], y, weights))]
        scores = _scores(y)
        forest = RandomForestRegressor(**REGRESSOR, **options)
        forest.fit(x[:, 1:], scores[:, 0] if scores.shape[1] == 1 else scores, weights)
        members = _leaves(forest, x).multiply(w[:, None]).T.tocsr()
        totals = members.sum(axis=1)
        members = members.multiply(1 / np.where(totals > 0, totals, 1)[:, None]).tocsr()
        return [CurveForest(forest, members, y)]


def _scores(y: np.ndarray) -> np.ndarray:
    centred = y - y.mean(axis=0)
    axes = principal_axes(centred[evenly_spaced(np.arange(len(y)), 20_000)], SPLIT_COMPONENTS)
    if not axes.size:
        return np.zeros((len(y), 1))
    scores = centred @ axes
    return (scores / scores[:, 0].std()).astype(np.float32)


def _leaves(forest: RandomForestRegressor, x: np.ndarray) -> csr_array:
    """Sparse (n_rows, n_nodes of all trees), marking the leaves that each row falls in."""
    from scipy.sparse import csr_array

    trees = [estimator.tree_ for estimator in forest.estimators_]
    offsets = np.cumsum([0, *(tree.node_count for tree in trees)])
    columns = x[:, 1:].astype(np.float32)
    nodes = (np.column_stack([tree.apply(columns) for tree in trees]) + offsets[:-1]).ravel()
    starts = np.arange(len(x) + 1) * len(trees)
    return csr_array((np.ones(len(nodes)), nodes, starts), (len(x), offsets[-1]))
