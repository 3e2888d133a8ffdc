"""The units' earlier paths, and ridge weights from them in whichever dimension is the smaller."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from fdid.core.arrays import row_squares, spectrum


class Paths:
    """A row of earlier values for each control, and a last one for the treated mean.

    The `values`, (n_controls + 1, n_periods, n_grid), are less the controls' mean. A `target` of -1
    is the treated mean. Otherwise it is a control, and the others are its donors.

    Products take most of the time. So if these paths are the `whole` ones without the periods
    `held`, and both are less each unit's mean, the whole's products are reused.
    """

    def __init__(
        self, values: np.ndarray, whole: Paths | None = None, held: slice = slice(0)
    ) -> None:
        self.values = values
        self.rows = values.reshape(len(values), -1)
        self.is_tall = len(self.rows) > self.rows.shape[1]
        self.squares = float(np.vdot(self.rows[:-1], self.rows[:-1]))  # of the controls
        # Beside a huge value in the held periods, the rest would be lost to rounding.
        self._whole = whole if whole and self.squares > 1e-4 * whole.squares else None
        self._held = held

    def without(self, held: slice) -> Paths:
        """Less each unit's mean over the other periods."""
        rest = np.delete(self.values, held, axis=1)
        rest -= rest.mean(axis=1, keepdims=True)
        return Paths(rest, self, held)

    @cached_property
    def gram(self) -> np.ndarray:
        """The products of the rows."""
        if self._whole is None:
            return self.rows @ self.rows.T
        held = self._whole.values[:, self._held]
        shift = held.sum(axis=1) / np.sqrt(self.values.shape[1])
        lost = np.hstack([held.reshape(len(held), -1), shift])
        gram = lost @ lost.T
        return np.subtract(self._whole.gram, gram, out=gram)

    @cached_property
    def cross(self) -> np.ndarray:
        """The products of the controls' columns."""
        if self._whole is None:
            return self.rows[:-1].T @ self.rows[:-1]
        n_periods, n_grid = self._whole.values.shape[1:]
        start, stop, _ = self._held.indices(n_periods)
        kept = slice(start * n_grid), slice(stop * n_grid, None)
        cross = np.block([[self._whole.cross[rows, columns] for columns in kept] for rows in kept])
        cross = cross.reshape(self.values.shape[1:] * 2)
        cross -= cross.mean(axis=0)
        cross -= cross.mean(axis=2, keepdims=True)
        return cross.reshape(self.rows.shape[1], -1)

    def donors(self, target: int) -> np.ndarray:
        controls = np.arange(len(self.rows) - 1)
        return controls[controls != target]

    def gaps(self, target: int) -> np.ndarray:
        """The products of the donors' differences from the target."""
        donors = self.donors(target)
        with_target = self.gram[donors, target]
        products = self.gram[np.ix_(donors, donors)] + self.gram[target, target]
        return np.asarray(products - with_target - with_target[:, None])

    def misfit(self, weights: np.ndarray, target: int) -> float:
        """The root mean square of the gap between the target and its weighted donors."""
        contrast = np.zeros(len(self.rows))
        contrast[self.donors(target)] = weights
        contrast[target] = -weights.sum()
        if self.is_tall:
            return float(np.sqrt(np.mean((contrast @ self.rows) ** 2)))
        return float(np.sqrt(max(contrast @ self.gram @ contrast, 0) / self.rows.shape[1]))

    def ridge_weights(self, target: int, strength: float) -> np.ndarray:
        """The donors' weights, which sum to one, with the least squared gap plus a ridge."""
        if target >= 0:
            return self._left_out_weights(target, strength)
        controls = self.rows[:-1]
        gap = self.rows[-1]
        penalty = _penalty(self.squares / len(controls), gap @ gap, strength)
        if self.is_tall:
            slopes = controls @ _solve(self.cross, penalty, gap)
        else:
            slopes = _solve(self.gram[:-1, :-1], penalty, controls @ gap)
        return 1 / len(controls) + slopes - slopes.mean()

    @cached_property
    def _components(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues of the centred controls, and each control's coordinates."""
        if self.is_tall:
            values, vectors = spectrum(self.cross)
            return values, self.rows[:-1] @ vectors
        values, vectors = spectrum(self.gram[:-1, :-1])
        return values, vectors * np.sqrt(values)

    def _left_out_weights(self, target: int, strength: float) -> np.ndarray:
        """One decomposition serves all targets, since leaving one out is a change of rank one."""
        values, scores = self._components
        left_out = scores[target]
        n = len(scores) - 1
        gap = left_out * (n + 1) / n
        penalty = _penalty((values.sum() - gap @ left_out) / n, gap @ gap, strength)
        slopes = gap / (values + penalty)
        slopes /= 1 - left_out @ slopes
        return np.delete(scores @ slopes, target) + (1 + left_out @ slopes) / n


def _solve(products: np.ndarray, penalty: float, sides: np.ndarray) -> np.ndarray:
    """With the `penalty` added to the diagonal."""
    from scipy.linalg import cho_factor, cho_solve

    system = products.copy()
    system[np.diag_indices(len(system))] += penalty
    factor = cho_factor(system.T, overwrite_a=True, check_finite=False)
    return np.asarray(cho_solve(factor, sides, check_finite=False))


def _penalty(spread: float, distance: float, strength: float) -> float:
    """From the donors' mean square about their mean, and that mean's square from the target."""
    return max(strength * spread, 1e-9 * (spread + distance)) or 1.0


def with_ridge(gram: np.ndarray, strength: float) -> np.ndarray:
    """For weights with a fixed sum: the penalty is `strength` times the mean centred square."""
    distance = gram.mean()
    return gram + _penalty(np.trace(gram) / len(gram) - distance, distance, strength) * np.eye(
        len(gram)
    )


def ridge_weights(gram: np.ndarray, strength: float) -> np.ndarray:
    """Least `w' gram w` plus a ridge, over weights that sum to one."""
    weights = np.linalg.solve(with_ridge(gram, strength), np.ones(len(gram)))
    return weights / weights.sum()


def ridge_slopes(controls: np.ndarray, targets: np.ndarray, strength: float) -> np.ndarray:
    """The ridge regression of each row of `targets` on the rows of the centred `controls`."""
    penalty = strength * row_squares(controls).mean() or 1.0
    if len(controls) > controls.shape[1]:
        return controls @ _solve(controls.T @ controls, penalty, targets.T)
    return _solve(controls @ controls.T, penalty, controls @ targets.T)
