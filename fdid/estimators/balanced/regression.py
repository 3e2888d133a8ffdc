"""A weighted regression within one arm, read as weights that match the treated covariates."""

from dataclasses import dataclass

import numpy as np

from fdid.core.arrays import Groups, RidgePath, blocks, cross_product, weighted_gram
from fdid.core.sample import Sample
from fdid.nuisance.auto import SELECTED_PENALTY
from fdid.nuisance.linear import centre_columns

# The regression may use up this share of the arm's clusters; beyond it, balance is penalised.
MAX_SHARE_FITTED = 0.5


@dataclass(frozen=True)
class ArmRegression:
    rows: np.ndarray
    clusters: Groups
    center: np.ndarray
    z: np.ndarray  # (n_rows, n_columns): the intercept and the centred columns
    w: np.ndarray  # (n_rows,), summing to one
    inverse: np.ndarray  # (z' w z + penalty)^-1
    penalty: np.ndarray  # (n_columns,)

    def weights_for(self, target: np.ndarray) -> np.ndarray:
        """Weights on the rows whose sum with the outcome is the prediction at `target`."""
        return self.w * (self.z @ (self.inverse @ (target - self.center)))

    def coefficients(self, outcome: np.ndarray) -> np.ndarray:
        """For the uncentred columns."""
        coef = self.inverse @ cross_product(self.z * self.w[:, None], outcome, self.rows)
        coef[0] -= self.center @ coef
        return coef


def regress(
    sample: Sample, rows: np.ndarray, x: np.ndarray, w: np.ndarray, selected: np.ndarray
) -> ArmRegression:
    """Set up the regression on x[rows] with weights w; `found` columns are penalised last."""
    w = w / w.sum()
    center, z = centre_columns(x.take(rows, axis=0), w)
    clusters = Groups(sample.clusters[rows])
    gram = weighted_gram(z, w)[1:, 1:]
    between = gram
    if not clusters.trivial:
        sums = clusters.sum(z[:, 1:] * w[:, None])
        between = weighted_gram(sums, 1 / clusters.sum(w))
    # A column is penalised as far as it tells clusters apart, which is what uses them up.
    share = np.diag(between) / np.maximum(np.diag(gram), 1e-300)
    shape = np.maximum(share, len(clusters) / len(rows)) * np.where(selected, SELECTED_PENALTY, 1)
    path = RidgePath(gram, shape)
    strength = _least_strength(path, between, MAX_SHARE_FITTED * (len(clusters) - 1))
    inverse = np.zeros((x.shape[1], x.shape[1]))
    inverse[0, 0] = 1
    inverse[1:, 1:] = path.inverse(strength)
    return ArmRegression(rows, clusters, center, z, w, inverse, np.r_[0, strength * shape])


def _least_strength(path: RidgePath, between: np.ndarray, allowed: float) -> float:
    """The least penalty that spends at most `allowed` degrees of freedom on clusters."""
    spent = np.einsum("jk,jk->k", path.vectors, between @ path.vectors)

    def excess(log_strength: float) -> float:
        return float(spent @ (1 / (path.values + np.exp(log_strength)))) - allowed - 1e-9

    if not allowed or excess(-np.inf) <= 0:
        return 0.0
    from scipy.optimize import brentq

    return float(np.exp(brentq(excess, -80, 40, xtol=1e-13)))


def subtract_fit(
    outcome: np.ndarray, x: np.ndarray, coef: np.ndarray, rows: np.ndarray, out: np.ndarray
) -> None:
    """out[rows] = outcome[rows] - x[rows] @ coef."""
    for block in blocks(len(rows), outcome.shape[1]):
        some = rows[block]
        values = outcome.take(some, axis=0)
        values -= x.take(some, axis=0) @ coef
        out[some] = values
