"""A lightly penalised regression on all of the formula's columns, and on an absorbed factor."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdid.core.arrays import quadratic_forms, weighted_gram

# The penalty is worth this many curves for each column or level. It settles what the curves leave
# open, such as a level with no value at a point, and otherwise gives nearly least squares.
# Halved or doubled, it leaves the audit's figures the same to two digits.
PRIOR_CURVES = 0.1


@dataclass(frozen=True)
class Regressors:
    """What gaps may depend on, besides the group and the period. Coefficients are in this order."""

    x: np.ndarray  # (n_curves, 1 + n_columns): an intercept and standardised columns
    levels: np.ndarray | None = None  # (n_curves,): of an absorbed factor
    n_levels: int = 0

    @property
    def size(self) -> int:
        return self.x.shape[1] + self.n_levels

    def take(self, rows: np.ndarray) -> Regressors:
        levels = None if self.levels is None else self.levels[rows]
        return Regressors(self.x[rows], levels, self.n_levels)

    def predict(self, coef: np.ndarray) -> np.ndarray:
        fitted = self.x @ coef[: self.x.shape[1]]
        return fitted + self.of_level(coef[self.x.shape[1] :])

    def cross_product(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([self.x.T @ values, self.level_sums(values)])

    def level_sums(self, values: np.ndarray) -> np.ndarray:
        from scipy.sparse import csc_array

        if self.levels is None:
            return values[:0]
        n = len(values)
        return csc_array((np.ones(n), self.levels, np.arange(n + 1)), (self.n_levels, n)) @ values

    def of_level(self, by_level: np.ndarray) -> np.ndarray | float:
        """For each curve, its level's row."""
        return 0.0 if self.levels is None else by_level[self.levels]


class Ridge:
    """The normal equations, with the levels swept out so that they cost no more than one column."""

    def __init__(self, regressors: Regressors) -> None:
        self.regressors = regressors
        x = regressors.x
        n_columns = x.shape[1] - 1
        # A standardised dummy is about sqrt(n_columns) tall, so dummies are penalised like levels.
        slopes = np.r_[0, np.full(n_columns, PRIOR_CURVES * n_columns)]
        self.penalty = np.r_[slopes, np.full(regressors.n_levels, PRIOR_CURVES)]
        sums = regressors.level_sums(x)
        self._sizes = sums[:, 0] + PRIOR_CURVES
        self._means = sums / self._sizes[:, None]
        self._inverse = np.linalg.inv(x.T @ x + np.diag(slopes) - sums.T @ self._means)

    def solve(self, products: np.ndarray) -> np.ndarray:
        """Coefficients from cross-products with the regressors. Both are (size, n_outcomes)."""
        by_column, by_level = np.split(products, [len(self._inverse)])
        slopes = self._inverse @ (by_column - self._means.T @ by_level)
        return np.vstack([slopes, by_level / self._sizes[:, None] - self._means @ slopes])

    def fitted(self, values: np.ndarray) -> np.ndarray:
        """Of one outcome, (n_curves,)."""
        coef = self.solve(self.regressors.cross_product(values[:, None]))
        return self.regressors.predict(coef)[:, 0]

    def leverage(self, at: Regressors) -> np.ndarray:
        """The variance of the prediction for each of these curves, over that of one curve."""
        within = at.x - at.of_level(self._means)
        return quadratic_forms(within, self._inverse) + at.of_level(1 / self._sizes)

    def squared_hat_form(self, values: np.ndarray) -> float:
        """The sum of H[i, j]² values[i] values[j], for the hat matrix H and positive values."""
        regressors = self.regressors
        root = np.linalg.cholesky(self._inverse)
        whitened = (regressors.x - regressors.of_level(self._means)) @ root
        by_columns = (weighted_gram(whitened, values) ** 2).sum()
        by_levels = ((regressors.level_sums(values) / self._sizes) ** 2).sum()
        mixed = regressors.level_sums(values[:, None] * whitened) ** 2 / self._sizes[:, None]
        return float(by_columns + by_levels + 2 * mixed.sum())
