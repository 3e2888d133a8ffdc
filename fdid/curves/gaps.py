"""Gaps in curves on a common grid: `unshrink`, with the grid as its own basis.

With P the curves' precision matrix and C a curve's covariance of the missing values given the
rest, its shrinkage is S = I − CP, which puts conditional expectations in the gaps.
"""

from collections.abc import Iterator

import numpy as np

from fdid.core.arrays import blocks, column_squares, representative
from fdid.core.errors import NotEstimableError, listing
from fdid.curves.ridge import Regressors, Ridge
from fdid.curves.unshrink import ROUGH_TOLERANCE, TOLERANCE, Layout, Unshrunken, unshrink

EM_CURVES, EM_STEPS = 5_000, 6
MOST_POINTS, STRAND_POINTS = 500, 100


def fill_gaps(
    curves: np.ndarray, layout: Layout, grid: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The complete curves, and the variance that filling adds to each: (n_strata, n_grid)."""
    missing = np.isnan(curves)
    n_strata = layout.strata.max() + 1
    for stratum in range(n_strata):
        if (unseen := missing[layout.strata == stratum].all(axis=0)).any():
            raise NotEstimableError(
                f"One group has no value at grid point {listing(grid[unseen])} in one period, so "
                "the effect there is unknown. Leave that point out of the curve, or pass "
                "smooth='spline' to interpolate it."
            )
    if len(grid) <= MOST_POINTS:
        return _filled(curves, layout)
    # The work grows with the cube of the length. Any precision matrix leaves the result unbiased,
    # so a long curve is filled in interleaved strands, each of which spans it.
    result = np.empty_like(curves)
    added = np.empty((n_strata, len(grid)))
    n_strands = -(-len(grid) // STRAND_POINTS)
    for k in range(n_strands):
        strand = np.s_[:, k::n_strands]
        result[strand], added[strand] = _filled(np.ascontiguousarray(curves[strand]), layout)
    return result, added


def _filled(curves: np.ndarray, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    cells = layout.cells
    missing = np.isnan(curves)
    means = np.array([np.nanmean(curves[cells == k], axis=0) for k in range(cells.max() + 1)])
    centred = curves - means[cells]
    spread = np.sqrt(np.nanmean(centred**2, axis=0))
    # A point that never varies takes no part: its gaps simply get its cell's value.
    live = spread > 1e-12 * np.abs(means).max()
    result = means[cells]
    added = np.zeros((layout.strata.max() + 1, len(live)))
    if not live.any():
        return result, added
    centred = np.nan_to_num(centred[:, live] / spread[live])
    missing = missing[:, live]
    precision = _residual_precision(centred, missing, layout)
    covariance = np.linalg.inv(precision)
    # By period, the squared scores and their expectation. The covariance is that of all periods.
    squares, expected = np.zeros((2, cells.max() // 2 + 1, len(precision)))
    periods = np.zeros(len(added), dtype=int)
    for found in _unshrink(centred, missing, layout, precision, TOLERANCE):
        odds = _relative_odds(missing[found.rows], layout.regressors.take(found.rows))
        result[np.ix_(found.rows, live)] += (found.best + odds * found.correction) * spread[live]
        excess = np.linalg.solve(found.shrinkage, covariance) - covariance
        added[found.stratum, live] = np.diag(excess).clip(0) * spread[live] ** 2
        period = periods[found.stratum] = cells[found.rows[0]] // 2
        squares[period] += column_squares(found.residuals @ precision)
        expected[period] += len(found.rows) * np.diag(precision @ found.shrinkage)
    added[:, live] *= (squares / expected)[periods]
    return result, added


def _relative_odds(missing: np.ndarray, regressors: Regressors) -> np.ndarray | float:
    """Each curve's odds of a gap at each point, over those of its stratum.

    A value stands in for the gaps of curves like it, and its error counts that much more. This
    matters in cells that are too small to be cut into strata.
    """
    if regressors.size == 1:
        return 1.0
    ridge = Ridge(regressors)
    share = missing.mean(axis=0)
    departure = regressors.predict(ridge.solve(regressors.cross_product(missing - share)))
    # Shrunk by the part that chance would explain (James and Stein).
    by_chance = (ridge.leverage(regressors).sum() - 1) * share * (1 - share)
    departure *= (1 - by_chance / column_squares(departure).clip(1e-9)).clip(0)
    # A linear probability is not to be trusted near one.
    chance = (share + departure).clip(0, (1 + share) / 2)
    return np.asarray(chance / (1 - chance) * (1 - share) / share.clip(1e-9))


def _unshrink(
    centred: np.ndarray,
    missing: np.ndarray,
    layout: Layout,
    precision: np.ndarray,
    tolerance: float,
) -> Iterator[Unshrunken]:
    def read(rows: np.ndarray) -> _GappyCurves:
        return _GappyCurves(centred[rows], missing[rows], layout.strata[rows], precision)

    return unshrink(layout, precision, read, tolerance)


def _residual_precision(centred: np.ndarray, missing: np.ndarray, layout: Layout) -> np.ndarray:
    """Of standardised curves about their regression, which a first pass finds."""
    some = representative(EM_CURVES, centred @ np.sqrt(1 + np.arange(centred.shape[1])))
    precision = _precision(centred[some], missing[some])
    if layout.regressors.size == 1:
        return precision
    residuals = np.empty_like(centred)
    for found in _unshrink(centred, missing, layout, precision, ROUGH_TOLERANCE):
        residuals[found.rows] = found.residuals
    residuals[missing] = 0
    # A point that the formula explains exactly must not make the matrix singular.
    spread = np.sqrt(column_squares(residuals) / (~missing).sum(axis=0)).clip(1e-3)
    return _precision(residuals[some] / spread, missing[some]) / np.outer(spread, spread)


class _GappyCurves:
    """The `Shrunken` curves of one cell."""

    def __init__(
        self, centred: np.ndarray, missing: np.ndarray, strata: np.ndarray, precision: np.ndarray
    ) -> None:
        self.missing = missing
        self.precision = precision
        self.values = np.empty_like(centred)
        self._shrinkage = {}
        for stratum in np.unique(strata):
            rows = np.flatnonzero(strata == stratum)
            self.values[rows], uncertainty = _expect(centred[rows], missing[rows], precision)
            self._shrinkage[stratum] = np.eye(len(precision)) - uncertainty @ precision / len(rows)

    def mean_shrinkage(self, stratum: int) -> np.ndarray:
        return self._shrinkage[stratum]

    def shrink(self, curves: np.ndarray) -> np.ndarray:
        filled = np.where(self.missing, 0.0, curves)
        for rows, gaps, pairs in _batches(self.missing):
            pull = np.take_along_axis(filled[rows] @ self.precision, gaps, axis=1)
            expected = np.linalg.solve(self.precision.take(pairs), -pull[:, :, None])
            filled[rows[:, None], gaps] = expected[:, :, 0]
        return filled


def _batches(missing: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Curves with equally many gaps: their rows, their gaps, and each pair's place in a matrix."""
    width = missing.shape[1]
    n_missing = missing.sum(axis=1)
    for size in np.unique(n_missing[n_missing > 0]):
        alike = np.flatnonzero(n_missing == size)
        for block in blocks(len(alike), size**2 + width, 2**21):
            rows = alike[block]
            gaps = np.nonzero(missing[rows])[1].reshape(len(rows), size)
            yield rows, gaps, gaps[:, :, None] * width + gaps[:, None, :]


def _expect(
    centred: np.ndarray, missing: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The curves with conditional means in the gaps, and the conditional covariances' sum."""
    filled = np.where(missing, 0.0, centred)
    uncertainty = np.zeros(precision.size)
    for rows, gaps, pairs in _batches(missing):
        covariance = np.linalg.inv(precision.take(pairs))
        pull = np.take_along_axis(filled[rows] @ precision, gaps, axis=1)
        filled[rows[:, None], gaps] = -(covariance @ pull[:, :, None])[:, :, 0]
        np.add.at(uncertainty, pairs.ravel(), covariance.ravel())
    return filled, uncertainty.reshape(precision.shape)


def _precision(centred: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """By EM, drawn towards a stationary model when the curves are few for the grid's length."""
    n, width = centred.shape
    seen = 1.0 * ~missing
    products = centred.T @ centred
    pairs = seen.T @ seen
    lags = np.abs(np.subtract.outer(np.arange(width), np.arange(width)))
    by_lag = np.bincount(lags.ravel(), products.ravel()) / np.bincount(
        lags.ravel(), pairs.ravel()
    ).clip(1)
    near = np.clip(by_lag[1], 0, 0.999) if width > 1 else 0.0
    far = np.clip(by_lag[width // 2], 0, 0.99 * near)
    stationary = far + (1 - far) * ((near - far) / (1 - far)) ** lags
    covariance = stationary
    doubt = width * min(1, 4 * width / n)
    for _ in range(EM_STEPS):
        filled, uncertainty = _expect(centred, missing, np.linalg.inv(covariance))
        covariance = (filled.T @ filled + uncertainty + doubt * stationary) / (n + doubt)
    return np.linalg.inv(covariance)
