"""The synthetic methods. Each is a rule for weighting the controls and the earlier periods."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from fdid.core.arrays import spectrum
from fdid.core.effect import Effect
from fdid.core.variance import DonorErrors
from fdid.estimators.method import MethodInfo
from fdid.estimators.synthetic.paths import Paths, ridge_weights

UNIT_RIDGE, TIME_RIDGE = 0.3, 2.0  # in multiples of a candidate's mean sum of squares
VANISHING = 1e-6


class Synthetic(MethodInfo, ABC):
    """Weights are shared by all points of the curve, and each point has its own intercepts."""

    intercept: ClassVar[bool] = True
    adjusts_units: ClassVar[bool] = True  # or takes all units to follow parallel trends
    uses_noise: ClassVar[bool] = False  # in its unit weights
    least_earlier: ClassVar[int] = 2  # periods
    most_blocks: ClassVar[int | None] = None  # of earlier periods, which share a time weight

    def omission(self, effect: Effect) -> str:
        if all(isinstance(part, DonorErrors) for part in effect.parts):
            return "shocks to a whole group, which so few earlier periods cannot show"
        return ""

    @abstractmethod
    def unit_weights(self, paths: Paths, target: int, noise: float) -> np.ndarray:
        """The weights of the `target`'s donors.

        `noise` is the variance of a one-period change, times the number of values in a path and
        the root of the number of treated unit-periods.
        """

    @abstractmethod
    def time_weights(self, gaps: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """A row of `gaps` is a block of `lengths` earlier periods less the later mean.

        It has a value for each control and point, less the mean over the controls.
        """


class Ridge(Synthetic):
    """Weights of either sign that sum to one, drawn towards equal ones."""

    name = "ridge"
    title = "synthetic, with ridge weights for units and periods"
    most_blocks = 100

    def unit_weights(self, paths: Paths, target: int, noise: float) -> np.ndarray:
        return paths.ridge_weights(target, UNIT_RIDGE)

    def time_weights(self, gaps: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        return ridge_weights(gaps @ gaps.T, TIME_RIDGE)


class SyntheticDifferences(Synthetic):
    """Arkhangelsky, Athey, Hirshberg, Imbens and Wager (2021)."""

    name = "sdid"
    title = "synthetic difference-in-differences"
    uses_noise = True

    def unit_weights(self, paths: Paths, target: int, noise: float) -> np.ndarray:
        gram = paths.gaps(target)
        return _convex(_root(gram + noise * np.eye(len(gram))))

    def time_weights(self, gaps: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        return _convex(gaps)


class SyntheticControl(Synthetic):
    """Abadie, Diamond and Hainmueller (2010), fitted to every earlier outcome."""

    name = "sc"
    title = "synthetic control"
    intercept = False
    most_blocks = 1

    def unit_weights(self, paths: Paths, target: int, noise: float) -> np.ndarray:
        if paths.is_tall:
            return _convex(paths.rows[paths.donors(target)] - paths.rows[target])
        return _convex(_root(paths.gaps(target)))

    def time_weights(self, gaps: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        return np.zeros(len(gaps))


class Differences(Synthetic):
    """Equal weights."""

    name = "did"
    title = "difference-in-differences, equal weights"
    least_earlier = 1
    most_blocks = 1
    adjusts_units = False

    def unit_weights(self, paths: Paths, target: int, noise: float) -> np.ndarray:
        return np.full(n := len(paths.donors(target)), 1 / n)

    def time_weights(self, gaps: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        return lengths / lengths.sum()


SYNTHETIC: dict[str, Synthetic] = {
    method.name: method
    for method in (Ridge(), SyntheticDifferences(), SyntheticControl(), Differences())
}


def _root(gram: np.ndarray) -> np.ndarray:
    values, vectors = spectrum(gram)
    return vectors * np.sqrt(values)


def _convex(gaps: np.ndarray) -> np.ndarray:
    """The convex weights whose sum of rows is shortest; among ties, the most even ones."""
    from scipy.optimize import minimize, nnls

    scale = np.sqrt((gaps**2).sum() / len(gaps)) or 1
    system = np.column_stack([gaps / scale, np.ones(len(gaps))])
    target = np.r_[np.zeros(gaps.shape[1]), 1]
    # With the sum as one more equation, the solution is a multiple of that on the simplex.
    weights, misfit = nnls(system.T, target, maxiter=30 * len(gaps))
    if misfit < VANISHING:  # a vanishing ridge picks among the exact fits; this is its dual
        basis = np.linalg.svd(system, full_matrices=False)[0][:, : np.linalg.matrix_rank(system)]
        wanted = weights @ basis

        def dual(multipliers: np.ndarray) -> tuple[float, np.ndarray]:
            positive = (basis @ multipliers).clip(0)
            return positive @ positive / 2 - multipliers @ wanted, positive @ basis - wanted

        best = minimize(dual, wanted, jac=True, method="L-BFGS-B", tol=1e-15)
        weights = (basis @ best.x).clip(0)
    return weights / weights.sum()
