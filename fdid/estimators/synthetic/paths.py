"""The units' earlier paths, and ridge weights from them in whichever dimension is the smaller."""

from functools import cached_property

import numpy as np

from fdid.core.arrays import row_squares, spectrum


class Paths:
    """A row of earlier values for each control, and a last one for the treated mean.

    A `target` of -1 is that mean. Otherwise it is a control, and the others are its donors.
    """

    def __init__(self, values: np.ndarray) -> None:
        self.rows = values.reshape(len(values), -1)
        self.is_tall = len(self.rows) > self.rows.shape[1]

    @cached_property
    def gram(self) -> np.ndarray:
        return self.rows @ self.rows.T

    def donors(self, target: int) -> np.ndarray:
        controls = np.arange(len(self.rows) - 1)
        return controls[controls != target]

    def gaps(self, target: int) -> np.ndarray:
        """The products of the donors' differences from the target."""
        return gap_products(self.gram, self.donors(target), target)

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
        if not self.is_tall:
            return ridge_weights(self.gaps(target), strength)
        mean = self.rows[:-1].mean(axis=0)
        centred = self.rows[:-1] - mean
        gap = self.rows[-1] - mean
        gram = centred.T @ centred
        gram += _penalty(np.trace(gram) / len(centred), gap @ gap, strength) * np.eye(len(gram))
        return 1 / len(centred) + centred @ np.linalg.solve(gram, gap)

    @cached_property
    def _components(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues of the centred controls, and each control's coordinates."""
        if self.is_tall:
            centred = self.rows[:-1] - self.rows[:-1].mean(axis=0)
            values, vectors = spectrum(centred.T @ centred)
            return values, centred @ vectors
        gram = self.gram[:-1, :-1] - self.gram[:-1, :-1].mean(axis=0)
        values, vectors = spectrum(gram - gram.mean(axis=1, keepdims=True))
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


def gap_products(gram: np.ndarray, donors: np.ndarray, target: int) -> np.ndarray:
    """From the units' products, those of the donors' differences from the target."""
    cross = gram[donors, target]
    return gram[np.ix_(donors, donors)] - cross - cross[:, None] + gram[target, target]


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
    ridge = penalty * np.eye(min(controls.shape))
    if len(controls) > controls.shape[1]:
        return controls @ np.linalg.solve(controls.T @ controls + ridge, targets.T)
    return np.linalg.solve(controls @ controls.T + ridge, controls @ targets.T)
