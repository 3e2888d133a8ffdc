"""A large factor is absorbed: each arm's means by level are taken out before its regression."""

import numpy as np

from fdid.core.arrays import Groups, column_squares, row_squares
from fdid.core.errors import NotEstimableError
from fdid.core.sample import TREATED, Sample

ALONE = 1 - 1e-9  # a cluster with this share of a level is all of it
LEAST_OTHERS = 0.85


class LevelMeans:
    """Weighted means by level among some `rows`, which must have every level of the treated."""

    def __init__(self, levels: np.ndarray, rows: np.ndarray, weights: np.ndarray) -> None:
        self.rows = rows
        self.groups = Groups(levels[rows])
        self.level = self.groups.labels.searchsorted(levels).clip(max=len(self.groups) - 1)
        self.shares = weights / self.groups.sum(weights)[self.groups.index]

    def of(self, values: np.ndarray) -> np.ndarray:
        """For every unit, its level's mean of these values."""
        return self.groups.sum(values[self.rows], self.shares)[self.level]

    def taken_from(self, x: np.ndarray) -> np.ndarray:
        """A design less its means, but for the intercept. What the levels explain becomes zero."""
        if len(self.rows) - len(self.groups) < 3 * (x.shape[1] - 1):
            raise NotEstimableError(
                "Too few controls share a level of the large factor to adjust for the other "
                "covariates. Merge levels, or shorten the formula."
            )
        within = x - self.of(x)
        within[:, column_squares(within[self.rows]) < 1e-18 * len(self.rows)] = 0
        within[:, 0] = 1
        return within

    def matching(self, treated: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Weights on the rows that give each level the sum that it has among the `treated`."""
        totals = np.bincount(self.level[treated], weights, len(self.groups))
        return self.shares * totals[self.groups.index]


def restore_residuals(sample: Sample, means: dict[int, LevelMeans], residual: np.ndarray) -> None:
    """Correct the residuals in place for the estimated means, which matters in small levels.

    A control's is too small, since it is part of its level's mean. Unclustered, that gets HC2's
    factor, and clustered, the jackknife's. A treated unit's is too large, by that mean's error.
    A level that lies within one cluster needs neither: its mean cancels in the cluster's sum.
    """
    assert sample.levels is not None
    treated = sample.rows(TREATED)
    clustered = sample.n_clusters() < len(sample)
    cell, spread = _cells(sample)
    gap = LevelMeans(sample.levels, treated, sample.weights[treated]).of(residual)
    sizes = np.bincount(sample.levels[treated], minlength=sample.levels.max() + 1)[sample.levels]
    treated_variance = row_squares(residual[treated]).mean()
    noise = np.ones(len(treated))
    for control_means in means.values():
        rows = control_means.rows
        squares = control_means.groups.sum(control_means.shares**2)[control_means.level]
        share = np.bincount(cell[rows], control_means.shares)[cell[rows]]
        kept = (1 - share) ** 2 if clustered else 1 - 2 * share + squares[rows]
        shown = spread[rows] & (share < ALONE)
        residual[rows[shown]] /= np.sqrt(kept[shown])[:, None]
        # A level's only control shows no residual, but its error is in those of the treated.
        alone = rows[spread[rows] & (share >= ALONE) & (sizes[rows] > 0)]
        residual[alone] -= gap[alone] / np.sqrt(1 + 1 / sizes[alone])[:, None]
        if not clustered:
            control_variance = row_squares(residual[rows[shown]]).sum() / max(shown.sum(), 1)
            treated_alone = treated_variance - control_variance * squares[treated].mean()
            # The controls' variance over that of the treated, but never taken to be the larger.
            ratio = control_variance / max(treated_alone, control_variance, 1e-300)
            noise += np.where(squares[treated] < ALONE, ratio * squares[treated], 1)
    residual[treated] /= np.sqrt(noise)[:, None]


def without_own_cluster(
    sample: Sample, rows: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The rows whose level has other clusters, and the design and outcome less their means.

    Last, by cluster, the sum of the squared weights that those means give to other clusters.
    """
    from scipy.sparse import csr_array

    unchanged = rows, x, sample.outcome, np.zeros(sample.clusters.max() + 1)
    if sample.levels is None:
        return unchanged
    means = LevelMeans(sample.levels, rows, sample.weights[rows])
    cell = _cells(sample)[0][rows]
    others = np.ones(len(sample))
    others[rows] = 1 - np.bincount(cell, means.shares)[cell]
    # Where clusters dominate their levels, other clusters' means are too noisy to show a cluster's
    # shock. The levels' effects then count as noise, which widens the intervals.
    if others[rows].mean() < LEAST_OTHERS:
        return unchanged
    factors = 1 / others.clip(1 - ALONE)[:, None]
    x = means.taken_from(x) * factors
    outcome = (sample.outcome - means.of(sample.outcome)) * factors
    x[:, 0] = 1
    kept = others[rows] >= 1 / 2
    cluster = sample.clusters[rows]
    w = sample.weights[rows] * kept
    shape = sample.clusters.max() + 1, len(means.groups)
    w = w * factors[rows, 0] / np.bincount(cluster, w)[cluster].clip(1e-300)
    asks, gives = (
        csr_array((part, (cluster, means.groups.index)), shape) for part in (w, means.shares)
    )
    reliance = (asks @ (gives.T @ gives) * asks).sum(axis=1) - (asks * gives).sum(axis=1) ** 2
    return rows[kept], x, outcome, reliance


def _cells(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """A code for each unit's level and cluster, and whether its level has several clusters."""
    assert sample.levels is not None
    n = sample.clusters.max() + 1
    pairs, cell = np.unique(sample.levels * n + sample.clusters, return_inverse=True)
    return cell, np.bincount(pairs // n)[sample.levels] > 1
