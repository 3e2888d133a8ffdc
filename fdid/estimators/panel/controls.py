"""The never-treated units' mean path, and each one's part in any contrast of it."""

from collections.abc import Callable

import numpy as np

from fdid.estimators.two_way import TwoWay

LEAST_PRECISION = 0.02  # well above the floor that the balancing puts on any control's weight


class Controls:
    """`lines`, (n_grid, n_controls, n_periods), become residuals from unit and period effects.

    A residual is zero in a gap, and is multiplied by its row's weight relative to its unit's.
    """

    def __init__(self, lines: np.ndarray, gaps: np.ndarray, row_weights: np.ndarray) -> None:
        self.lines = lines
        self.gaps = gaps
        present = row_weights > 0
        self.weights = row_weights.sum(axis=1) / present.sum(axis=1)
        self.weights /= self.weights.sum()
        # What all the weights of a period share says nothing about its mean.
        usual = row_weights.sum(axis=0) / (self.weights @ present).clip(1e-300)
        relative = row_weights / usual.clip(1e-300) / self.weights[:, None]
        self.relative = np.where(np.abs(relative - 1) < 1e-9, 1, relative)
        self.path, self.share = np.empty((2, len(lines), lines.shape[2]))
        self._fits = [self._centre(k) for k in range(len(lines))]

    def _centre(self, k: int) -> Callable[[np.ndarray], np.ndarray] | None:
        point = self.lines[k]
        weights = self.weights
        odd = self.gaps[k].any(axis=1) | (self.relative != 1).any(axis=1)
        if not odd.any():
            self.path[k] = weights @ point
            self.share[k] = 1
            point -= self.path[k]
            point -= point.mean(axis=1, keepdims=True)
            return None
        # The complete lines enter as one.
        whole = weights * ~odd
        seen = self.relative[odd] * ~self.gaps[k, odd]
        stacked = np.vstack([seen * weights[odd, None], np.full(point.shape[1], whole.sum())])
        two_way = TwoWay(stacked)
        self.path[k] = two_way.effects(np.vstack([stacked[:-1] * point[odd], whole @ point]))[1]
        # Periods that no control links to the others have no comparable mean.
        linked = two_way.linked()
        self.share[k] = stacked.sum(axis=0) * linked[linked.sum(axis=1).argmax()]
        point -= self.path[k]
        uneven = point[odd]
        point -= point.mean(axis=1, keepdims=True)
        point[odd] = seen * (uneven - np.average(uneven, axis=1, weights=seen)[:, None])
        return two_way.for_contrasts()

    def seen(self, k: int) -> np.ndarray:
        """The rows' weights at point k, relative to their units'. They are zero in a gap."""
        return np.asarray(self.relative * ~self.gaps[k])

    def weights_for(self, k: int, contrasts: np.ndarray) -> np.ndarray:
        """On the lines of point k, for these contrasts of the path. The periods come last."""
        if (solve := self._fits[k]) is None:
            return contrasts
        return solve(contrasts.reshape(-1, contrasts.shape[-1])).reshape(contrasts.shape)

    def loads(self, k: int, contrasts: np.ndarray) -> np.ndarray:
        """The factor by which gaps and weights scale each control's noise in these contrasts."""
        if self._fits[k] is None or not (total := np.vdot(contrasts, contrasts)) > 1e-20:
            return np.ones(len(self.weights))
        seen = self.seen(k)
        on_periods = self.weights_for(k, contrasts).T
        means = seen @ on_periods / seen.sum(axis=1, keepdims=True)
        squares = seen**2
        variances = squares @ on_periods**2 - means * (
            2 * squares @ on_periods - means * squares.sum(axis=1, keepdims=True)
        )
        return np.sqrt(variances.sum(axis=1).clip(0) / total)

    def overlap(self) -> np.ndarray | None:
        """The share of the controls that have both of two periods; None if nearly all have all."""
        if self.share[self.share > 0].min() > 0.9:
            return None
        seen = 1 - self.gaps.mean(axis=0)
        return (seen.T * self.weights) @ seen

    def precisions(self, known: np.ndarray) -> np.ndarray:
        """Each control's weight in the slopes: the inverse of its variance plus the usual one."""
        counts = (self.relative**2 @ known).clip(1e-300)
        variances = (
            sum((p * p) @ known - (p @ known) ** 2 / known.sum() for p in self.lines) / counts
        )
        # With many gaps, a control's variance also says when it is seen.
        if known.sum() < 2 or self.overlap() is not None or not (usual := np.median(variances)) > 0:
            return np.ones(len(self.weights))
        return (usual / (variances + usual)).clip(LEAST_PRECISION)
