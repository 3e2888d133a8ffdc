"""The effect as a smooth function of a number: its projection on a spline among the treated.

The projection at one value is a weighted mean of the treated units' effects. The controls are
balanced to those weighted treated units, and so for every function of the spline.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fdid.core.arrays import within_correlation
from fdid.core.effect import Effect
from fdid.core.sample import SIGN, TREATED, Sample
from fdid.estimators.balanced.absorption import LevelMeans, restore_residuals
from fdid.estimators.balanced.estimator import arm_variances, small_sample
from fdid.estimators.balanced.regression import ArmRegression, regress, subtract_fit
from fdid.variance.shocks import common_shocks

GROWTH = (12, 100, 500, 5_000)  # from this many independent values on, the spline has a term more


@dataclass(frozen=True)
class Spline:
    """A quadratic B-spline with knots at quantiles; with one term, a straight line."""

    knots: np.ndarray
    degree: int

    @classmethod
    def over(cls, values: np.ndarray, n_terms: int) -> Spline:
        """With at most `n_terms` beside the intercept, and fewer if the values are few."""
        levels = np.unique(values)
        degree = min(n_terms := min(n_terms, len(levels) - 1), 2)
        shares = np.linspace(0, 1, n_terms - degree + 2)[1:-1]
        inner = np.quantile(values, shares)
        # A knot needs values on both sides, which heaps of equal values can take from it.
        if (np.diff(levels.searchsorted(np.r_[levels[0], inner, levels[-1]])) < 2).any():
            inner = np.quantile(levels, shares)
        return cls(np.r_[[levels[0]] * (degree + 1), inner, [levels[-1]] * (degree + 1)], degree)

    @property
    def n_terms(self) -> int:
        return len(self.knots) - self.degree - 2

    def at(self, values: np.ndarray) -> np.ndarray:
        """An intercept and the terms. Beyond the knots, they keep their last values."""
        from scipy.interpolate import BSpline

        inside = np.clip(values, self.knots[0], self.knots[-1])
        basis = BSpline.design_matrix(inside, self.knots, self.degree).toarray()
        basis[:, 0] = 1
        return basis

    def beyond(self, values: np.ndarray) -> np.ndarray:
        """Two columns: how far the values lie below the knots, and above them."""
        low, high = self.knots[[0, -1]]
        return np.column_stack([low - values, values - high]).clip(0) / (high - low)

    def describe(self) -> str:
        n_knots = self.n_terms - 2
        if n_knots < 1:
            return "a parabola" if n_knots == 0 else "a straight line"
        return f"a quadratic spline with {n_knots} inner knot{'s' if n_knots > 1 else ''}"


def usual_terms(n_values: int) -> int:
    """The size of a spline for so many independent values."""
    return 1 + sum(n_values >= least for least in GROWTH)


def regress_treated(sample: Sample, basis: np.ndarray) -> ArmRegression:
    """The treated on a `basis` that has a row for every unit."""
    rows = sample.rows(TREATED)
    selected = np.ones(basis.shape[1] - 1, dtype=bool)
    return regress(sample, rows, basis, sample.weights[rows], selected)


def project(
    sample: Sample,
    basis: np.ndarray,
    columns: dict[int, tuple[np.ndarray, np.ndarray]],
    odds: np.ndarray,
    points: np.ndarray,
) -> Iterator[Effect]:
    """The effect at each row of `points`, which are values of the `basis`.

    `columns` has each other arm's regressors, and which of their slopes are known to matter.
    """
    fits = {TREATED: regress_treated(sample, basis)}
    treated = fits[TREATED].rows
    residual = sample.outcome[np.arange(len(sample))]
    regressors = {}
    means = {}
    for arm, (x, selected) in columns.items():
        rows = sample.rows(arm)
        base = sample.weights[rows] * odds[rows]
        if sample.levels is not None:
            means[arm] = LevelMeans(sample.levels, rows, base)
            x = means[arm].taken_from(x)
            level = means[arm].of(residual)
            residual[rows] -= level[rows]
            residual[treated] += SIGN[arm] * level[treated]
        regressors[arm] = x[treated]
        fits[arm] = regress(sample, rows, x, base, selected)
        coef = fits[arm].coefficients(residual)
        subtract_fit(residual, x, coef, rows, out=residual)
        subtract_fit(residual, x, -SIGN[arm] * coef, treated, out=residual)
    coef = fits[TREATED].coefficients(residual)
    subtract_fit(residual, basis, coef, treated, out=residual)
    if means:
        restore_residuals(sample, means, residual)
    correlation = within_correlation(
        [(residual[fit.rows], fit.clusters) for fit in fits.values() if not fit.clusters.trivial]
    )
    for point in points:
        weights = np.zeros(len(sample))
        weights[treated] = fits[TREATED].weights_for(point)
        for arm, x in regressors.items():
            fit = fits[arm]
            weights[fit.rows] = fit.weights_for(weights[treated] @ x)
            if means:
                weights[fit.rows] += means[arm].matching(treated, weights[treated]) - fit.w
        scale, moments, group_df = small_sample(fits, weights, correlation)
        influence = residual * scale[:, None]
        df = 0.0
        if moments:
            df = moments.degrees_of_freedom(arm_variances(sample, influence, moments.arms))
        effect = Effect(point @ coef, influence, weights, sample.units, sample.clusters, df)
        yield effect.with_parts(common_shocks(sample, residual, sample.signs * weights), group_df)
