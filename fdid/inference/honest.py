"""Rambachan and Roth's (2023) intervals, for one weighted sum of an event study's later effects.

The input is a vector with its covariance: the one-period changes of the gap before the start, in
order, and last the target. Its bias adds up the changes from the base period on.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fdid.core.arrays import effective_size, spectrum
from fdid.core.effect import Effect
from fdid.core.errors import NotEstimableError, check_limit
from fdid.inference.covariance import quantile
from fdid.inference.draws import Draws
from fdid.inference.intervals import Inference

FIRST_STAGE = 0.1  # of alpha, for the least favourable test
CLUSTERS_PER_WEIGHT = 20  # with so many, weights from the estimated covariance cover about 94%
MAX_EARLIER = 200  # periods; the hybrid test grows with their cube
N_DRAWS, N_POINTS, N_ZOOMS = 10_000, 400, 3


@dataclass(frozen=True)
class HonestInput:
    """`steps` counts the periods from the base to each effect; the target is their plain mean."""

    estimate: np.ndarray
    covariance: np.ndarray
    steps: np.ndarray
    df: float = np.inf  # how many independent clusters stand behind the covariance

    @classmethod
    def of(
        cls, effects: Sequence[Effect], levels: bool, steps: np.ndarray, draws: Draws, alpha: float
    ) -> HonestInput:
        """From scalar effects: the earlier ones, as `levels` or as changes, and then the target."""
        advice = "Group the periods, or leave the earliest out of the data."
        check_limit(len(effects) - 1, MAX_EARLIER, "There are {} earlier periods", advice)
        inference = Inference(effects, draws)
        lower, upper = inference.limits(alpha, "pointwise")
        if not (np.isfinite(lower).all() and inference.se[-1] > 0):
            raise NotEstimableError(
                f"There are too few clusters for a finite interval at alpha={alpha:g}."
            )
        # The tests take the covariance as known, so it is scaled to give the t intervals.
        reach = (upper - lower) / 2 / quantile(alpha, np.inf) / np.maximum(inference.se, 1e-300)
        changes = np.eye(len(effects))
        n = len(effects) - 1
        if levels:  # that of the base period is zero
            changes[:n, :n] = np.eye(n, k=1) - np.eye(n)
        covariance = (changes * reach) @ inference.covariance.matrix() @ (changes * reach).T
        df = min(inference.covariance.df.min(), effective_size(effects[-1].cluster_variances()))
        return cls(changes @ inference.estimate, covariance, steps, df)

    def working_covariance(self) -> np.ndarray:
        """The covariance under which to choose weights on the earlier changes.

        Weights that minimise an estimated variance fit its noise, and their interval is too short
        by about one part in `df` for each weight. So with few clusters they are chosen for a gap
        that is white noise plus a random walk, which has two parameters.
        """
        n = len(self.estimate) - 1
        if self.df >= CLUSTERS_PER_WEIGHT * (n - 1):
            return self.covariance
        variance = np.diag(self.covariance)[:n].mean()
        noise = np.clip(-np.diag(self.covariance[:n, :n], 1).mean(), 0, variance / 2)
        of_levels = np.eye(n + 1, n + 1 + len(self.steps), 1) - np.eye(
            n + 1, n + 1 + len(self.steps)
        )
        of_levels[n, n + 1 :] = 1 / len(self.steps)
        walk = np.r_[np.ones(n), np.minimum.outer(self.steps, self.steps).mean()]
        return noise * of_levels @ of_levels.T + (variance - 2 * noise) * np.diag(walk)


def relative_magnitudes(
    trend: HonestInput, bound: float, alpha: float, seed: int
) -> tuple[float, float]:
    """Each later change is at most `bound` times the largest earlier one. The hybrid test."""
    n = len(trend.estimate) - 1
    reach = bound * trend.steps.mean()
    values, vectors = spectrum(trend.covariance)
    noise = np.random.default_rng(seed).standard_normal((N_DRAWS, len(values)))
    noise = noise @ (vectors * np.sqrt(values)).T
    unit = np.eye(n + 1)
    tests = []
    for largest in [*unit[:n], *-unit[:n]]:  # which change is the largest, and its sign
        # Each row's mean is at most zero: the bias from both sides, then the other changes.
        rows = np.vstack([unit[n], -unit[n], unit[:n], -unit[:n]])
        rows -= np.outer(np.r_[reach, reach, np.ones(2 * n)], largest)
        tests.append(_hybrid(rows, trend, noise, alpha))
    se = np.sqrt(np.diag(trend.covariance))
    half = reach * (np.abs(trend.estimate[:n]) + 6 * se[:n]).max() + 6 * se[n]
    ends = []
    for side in (-1, 1):
        inner = trend.estimate[n]
        outer = trend.estimate[n] + side * half
        for _ in range(N_ZOOMS):
            grid = np.linspace(inner, outer, N_POINTS)
            last = np.flatnonzero(np.any([accepts(grid) for accepts in tests], axis=0)).max(
                initial=0
            )
            inner = grid[last]
            outer = grid[min(last + 1, N_POINTS - 1)]
        ends.append(float(outer))
    return ends[0], ends[1]


def _hybrid(
    rows: np.ndarray, trend: HonestInput, noise: np.ndarray, alpha: float
) -> Callable[[np.ndarray], np.ndarray]:
    """Andrews, Roth and Pakes' (2023) test of the rows, as a function of the target's value."""
    from scipy.stats import truncnorm

    variances = np.einsum("ij,jk,ik->i", rows, trend.covariance, rows)
    rows = rows[variances > 0] / np.sqrt(variances[variances > 0])[:, None]
    correlation = rows @ trend.covariance @ rows.T
    kappa = FIRST_STAGE * alpha
    ceiling = np.quantile((noise @ rows.T).max(axis=1), 1 - kappa)

    def accepts(targets: np.ndarray) -> np.ndarray:
        moments = rows @ trend.estimate - np.outer(targets, rows[:, -1])
        worst = moments.max(axis=1)
        along = correlation[moments.argmax(axis=1)]
        # Given the other moments' residuals, the largest is normal, and truncated to stay largest.
        rivals = (moments - along * worst[:, None]) / np.maximum(1 - along, 1e-12)
        floor = np.where(along < 1 - 1e-9, rivals, -np.inf).max(axis=1)
        result = worst <= 0
        doubtful = (worst > 0) & (worst < ceiling)
        tail = truncnorm.sf(worst[doubtful], floor[doubtful], ceiling)
        result[doubtful] = tail >= (alpha - kappa) / (1 - kappa)
        return result

    return accepts


def smoothness(trend: HonestInput, bound: float, alpha: float, seed: int) -> tuple[float, float]:
    """Each change differs from the one before by at most `bound`. The shortest fixed length."""
    from scipy.optimize import brentq, minimize
    from scipy.special import ndtr

    n = len(trend.estimate) - 1
    scale = np.sqrt(trend.covariance[-1, -1])
    bound = bound / scale
    # The estimate subtracts earlier changes with weights that cancel a straight line. Its worst
    # bias grows with the weight on each change before the last, accumulated.
    base = np.r_[np.zeros(n - 1), -trend.steps.mean(), 1]
    shift = np.eye(n + 1, n - 1, -1) - np.eye(n + 1, n - 1)
    later = (trend.steps * (trend.steps + 1) / 2).mean()

    def half_length(parts: np.ndarray, covariance: np.ndarray) -> tuple[float, np.ndarray]:
        """`parts` holds the positive and then the negative parts of the accumulated weights."""
        weights = base + shift @ (parts[: n - 1] - parts[n - 1 :])
        se = np.sqrt(max(weights @ covariance @ weights, 1e-24))
        bias = bound * (later + parts.sum())
        margin = brentq(lambda z: ndtr(-z) + ndtr(-z - 2 * bias / se) - alpha, -1, 40, xtol=1e-13)
        half = bias + margin * se
        by_bias = np.tanh(half * bias / se**2)
        by_weights = (half - bias * by_bias) / se**2 * (weights @ covariance @ shift)
        return half, bound * by_bias + np.r_[by_weights, -by_weights]

    best = np.zeros(2 * (n - 1))
    if n > 1:
        working = trend.working_covariance() / scale**2
        positive = [(0, None)] * len(best)
        best = minimize(half_length, best, (working,), jac=True, bounds=positive, tol=1e-12).x
    centre = (base + shift @ (best[: n - 1] - best[n - 1 :])) @ trend.estimate
    half = scale * half_length(best, trend.covariance / scale**2)[0]
    return float(centre - half), float(centre + half)


RESTRICTIONS = {"relative_magnitudes": relative_magnitudes, "smoothness": smoothness}


def first_to_cover_zero(limits: Callable[[float], tuple[float, float]], start: float) -> float:
    """The least bound at which `limits` include zero, searched for from `start`."""

    def covers(bound: float) -> bool:
        lower, upper = limits(bound)
        return lower <= 0 <= upper

    if covers(0):
        return 0.0
    low = 0.0
    high = start
    while not covers(high):
        if high > 1e12 * start:
            return np.inf
        low = high
        high = 4 * high
    while high - low > 1e-4 * high:
        middle = (low + high) / 2
        low, high = (low, middle) if covers(middle) else (middle, high)
    return high
