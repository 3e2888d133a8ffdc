"""Each period's slopes on the columns that are fixed within units.

They are fitted on the controls' seen rows, with an effect for each unit. So gaps may depend on the
period and on these columns, and treated units may differ both in them and in their events.
"""

from collections.abc import Iterator

import numpy as np

from fdid.core.arrays import blocks
from fdid.estimators.panel.controls import Controls

ROUNDING = 1e-9  # a direction with less than this share of the variance is not there
MOST_STEPS = 500


def orthonormal(columns: np.ndarray, controls: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """An intercept and combinations of `columns` that are orthonormal among the `controls`."""
    x = columns[:, np.ptp(columns[controls], axis=0) > 0]
    x = x - weights @ x[controls]
    x /= np.sqrt(weights @ x[controls] ** 2)
    variances, axes = np.linalg.eigh((x[controls].T * weights) @ x[controls])
    kept = variances > ROUNDING
    return np.column_stack([np.ones(len(x)), x @ axes[:, kept] / np.sqrt(variances[kept])])


class Trends:
    """The regression for the gaps of one grid point, which serves all points with those gaps.

    `x`, (n_controls, n_columns), is from `orthonormal`.
    """

    def __init__(self, controls: Controls, point: int, x: np.ndarray) -> None:
        self.controls = controls
        self.point = point
        self.x = x
        self.weighted_x = x * controls.weights[:, None]
        self.leverage = np.einsum("ik,ik->i", self.weighted_x, x)  # in a period without gaps
        seen = controls.seen(point)
        n_columns = x.shape[1]
        # In the other periods, the Gram matrix is the identity.
        self.uneven = np.flatnonzero((seen != 1).any(axis=0))
        weights = seen[:, self.uneven] * controls.weights[:, None]
        grams = np.zeros((len(self.uneven), n_columns**2))
        for units, products in _products(x):
            grams += weights[units].T @ products
        self.grams = grams.reshape(-1, n_columns, n_columns)
        self.inverses = np.linalg.pinv(self.grams, ROUNDING, hermitian=True)

    def lacks_controls(self, x: np.ndarray) -> np.ndarray:
        """The rows, (len(x), n_periods), whose period has lost the controls that are like them.

        Gaps then add more noise to the prediction than one control has, beyond what their number
        explains.
        """
        identity = np.eye(x.shape[1])
        shares = self.grams[:, :1, :1].clip(ROUNDING)
        excess = np.linalg.inv(self.grams / shares + ROUNDING * identity) - identity
        excess *= self.controls.weights @ self.controls.weights
        lacking = np.zeros((len(x), self.controls.path.shape[1]), dtype=bool)
        lacking[:, self.uneven] = _quadratic_forms(x, excess) > 1
        return lacking

    def remove(self, lines: np.ndarray) -> np.ndarray:
        """Take the fit off the controls' `lines`. Returns the slopes, (n_periods, n_columns)."""
        slopes, fitted = self._solve(lines.T @ self.weighted_x)
        lines -= fitted
        return slopes

    def influence(self, lines: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """Each control's part in the error of the sum of `moments` times the slopes, by HC2."""
        slopes = self._solve(moments)[0]
        errors = lines * (self.weighted_x @ slopes.T)
        leverage = np.empty(errors.shape)
        leverage[:] = self.leverage[:, None]
        weights = self.controls.seen(self.point)[:, self.uneven] * self.controls.weights[:, None]
        leverage[:, self.uneven] = weights * _quadratic_forms(self.x, self.inverses)
        return np.asarray((errors * _hc2_factors(leverage)).sum(axis=1))

    def balance_influence(
        self, lines: np.ndarray, contrast: np.ndarray, mean_x: np.ndarray
    ) -> np.ndarray:
        """The same for one regression of a `contrast` of the periods, predicted at `mean_x`."""
        changes = lines @ self.controls.weights_for(self.point, contrast)
        return np.asarray(self.weighted_x @ mean_x * changes * _hc2_factors(self.leverage))

    def _solve(self, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slopes with these normal equations, and their fit as the controls' lines hold it.

        Only the units' effects tie the periods together, so conjugate gradients need few steps.
        """
        seen = self.controls.seen(self.point)
        n_seen = seen.sum(axis=1)

        def fitted(slopes: np.ndarray) -> np.ndarray:
            fit = self.x @ slopes.T
            fit -= (np.einsum("it,it->i", seen, fit) / n_seen)[:, None]
            fit *= seen
            return fit

        slopes = np.zeros(moments.shape)
        residual = moments.copy()
        direction = self._by_period(residual)
        size = np.vdot(residual, direction)
        small = ROUNDING**2 * size
        for _ in range(MOST_STEPS):
            change = fitted(direction).T @ self.weighted_x
            curvature = np.vdot(direction, change)
            # Without curvature, what is left concerns periods that no control links.
            if size <= small or curvature <= ROUNDING * size:
                break
            slopes += size / curvature * direction
            residual -= size / curvature * change
            step = self._by_period(residual)
            last_size = size
            size = np.vdot(residual, step)
            direction = step + size / last_size * direction
        return slopes, fitted(slopes)

    def _by_period(self, moments: np.ndarray) -> np.ndarray:
        """The slopes of a separate regression in each period."""
        slopes = moments.copy()
        slopes[self.uneven] = np.einsum("tjk,tk->tj", self.inverses, moments[self.uneven])
        return slopes


def _hc2_factors(leverage: np.ndarray) -> np.ndarray:
    """What restores a residual's variance. One that is fitted exactly shows none."""
    kept = 1 - leverage
    return np.asarray((kept > ROUNDING) / np.sqrt(kept.clip(ROUNDING)))


def _quadratic_forms(x: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """(len(x), len(matrices)): each row times each matrix times that row."""
    flat = matrices.reshape(len(matrices), x.shape[1] ** 2)
    return np.vstack([products @ flat.T for _, products in _products(x)])


def _products(x: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """For some rows at a time: their positions, and the products of all pairs of their columns."""
    for block in blocks(len(x), x.shape[1] ** 2):
        rows = x[block]
        yield block, (rows[:, :, None] * rows[:, None]).reshape(len(rows), -1)
