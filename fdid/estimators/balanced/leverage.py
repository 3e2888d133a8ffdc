"""Small-sample corrections for a weighted regression: CR2 and Satterthwaite's degrees of freedom.

With H = Z M Z' W the hat matrix, a cluster's residuals have covariance I + U C U' when the errors
are independent, where U = [Z, WZ] on its rows. Everything here works with that low-rank form, so
no array has two dimensions that grow with the number of units.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fdid.core.arrays import blocks, weighted_gram
from fdid.estimators.balanced.regression import ArmRegression

SATURATED = 1e-9  # a residual with less variance than this was fitted exactly


@dataclass(frozen=True)
class ErrorModel:
    """The covariance diag(independent) + factors core factors' of one arm's cluster scores."""

    clusters: np.ndarray
    independent: np.ndarray  # (n_clusters,)
    factors: np.ndarray  # (n_clusters, rank)
    core: np.ndarray  # (rank, rank)
    low_rank_diagonal: np.ndarray  # (n_clusters,)
    true_variance: float  # of the arm's weighted mean, under the same model

    @property
    def expected_variance(self) -> float:
        return float(self.independent.sum() + self.low_rank_diagonal.sum())


def _core(inverse: np.ndarray, middle: np.ndarray) -> np.ndarray:
    return np.block([[inverse @ middle @ inverse, -inverse], [-inverse, np.zeros_like(inverse)]])


def _diagonal(factors: np.ndarray, core: np.ndarray) -> np.ndarray:
    """The diagonal of factors core factors'. The core's zero quarter saves half of the work."""
    width = len(core) // 2
    diagonal = np.empty(len(factors))
    upper = core[:width] * np.repeat([1, 2], width)
    for block in blocks(len(factors), min(len(core), 64)):
        diagonal[block] = np.einsum("ij,ij->i", factors[block, :width] @ upper, factors[block])
    return diagonal


def adjust_weights(fit: ArmRegression, weights: np.ndarray) -> np.ndarray:
    """Weights that, applied to residuals, give an unbiased variance (HC2, CR2)."""
    width = fit.z.shape[1]
    core = _core(fit.inverse, weighted_gram(fit.z, fit.w**2))
    adjusted = np.empty_like(weights)
    for _, rows in fit.clusters.by_size(16 * min(width, 64)):
        z = fit.z[rows]  # (n_clusters, size, width)
        u = np.concatenate([z, z * fit.w[rows, None]], axis=2)
        a = weights[rows]
        if rows.shape[1] == 1:
            adjusted[rows[:, 0]] = a[:, 0] * _inverse_root(1 + _diagonal(u[:, 0], core))
            continue
        basis, small = np.linalg.qr(u) if rows.shape[1] > 2 * width else (None, u)
        values, vectors = np.linalg.eigh(small @ core @ small.swapaxes(1, 2))
        if basis is not None:
            vectors = basis @ vectors
        along = np.einsum("gik,gi->gk", vectors, a) * (_inverse_root(1 + values) - 1)
        adjusted[rows] = a + np.einsum("gik,gk->gi", vectors, along)
    return adjusted


def _inverse_root(variance: np.ndarray) -> np.ndarray:
    return np.where(variance > SATURATED, np.maximum(variance, SATURATED) ** -0.5, 0)


def error_model(
    fit: ArmRegression, weights: np.ndarray, adjusted: np.ndarray, correlation: float
) -> ErrorModel:
    """For errors of unit variance with this correlation within clusters (Imbens and Kolesár)."""
    total = fit.clusters.sum
    alone = 1 - correlation
    scores = total(fit.z * adjusted[:, None])
    sums = total(adjusted)
    paired = total(fit.z * (alone * adjusted * fit.w)[:, None])
    middle = alone * weighted_gram(fit.z, fit.w**2)
    if correlation:
        pulls = total(fit.z * fit.w[:, None])
        paired = paired + correlation * sums[:, None] * pulls
        middle += correlation * pulls.T @ pulls
    factors = np.hstack([scores, paired])
    core = _core(fit.inverse, middle)
    return ErrorModel(
        clusters=fit.clusters.labels,
        independent=alone * total(adjusted**2) + correlation * sums**2,
        factors=factors,
        core=core,
        low_rank_diagonal=_diagonal(factors, core),
        true_variance=float(alone * weights @ weights + correlation * (total(weights) ** 2).sum()),
    )


class VarianceMoments:
    """The first two moments of the arms' estimated variances, under their error models."""

    def __init__(self, by_arm: Mapping[int, ErrorModel]) -> None:
        self.arms = list(by_arm)
        models = by_arm.values()
        self.products = np.array([[_trace_of_product(a, b) for b in models] for a in models])
        self.expected = np.array([model.expected_variance for model in models])
        self.true = np.array([model.true_variance for model in models])

    def degrees_of_freedom(self, observed: np.ndarray) -> float:
        """Bell and McCaffrey's value, or Welch's if the arms' `observed` variances give less."""
        scalings = [self.true / self.expected]
        if observed.sum() > 0:
            scalings.append(observed / observed.sum() / self.expected)
        return float(min((s @ self.expected) ** 2 / (s @ self.products @ s) for s in scalings))


def _trace_of_product(a: ErrorModel, b: ErrorModel) -> float:
    i: np.ndarray | slice = slice(None)
    j: np.ndarray | slice = slice(None)
    if a is not b:
        i = np.flatnonzero(np.isin(a.clusters, b.clusters, kind="table"))
        j = np.searchsorted(b.clusters, a.clusters[i])
        if not len(i):
            return 0.0
    cross = a.factors[i].T @ b.factors[j]
    diagonal = (
        a.independent[i] @ (b.independent[j] + b.low_rank_diagonal[j])
        + a.low_rank_diagonal[i] @ b.independent[j]
    )
    return float(diagonal + np.vdot(a.core @ cross, cross @ b.core))
