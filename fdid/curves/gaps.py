"""Gaps in curves on a common grid: the unbiased reconstruction, with the grid as its own basis.

With P the curves' precision matrix and C̄ a cell's mean covariance of the missing values given
the rest, the formula of `unbiased` becomes m + (I − C̄P)⁻¹(filled − m), where `filled` holds
conditional expectations in the gaps.
"""

import numpy as np

from fdid.core.arrays import blocks, representative
from fdid.core.errors import NotEstimableError, listing

EM_CURVES, EM_STEPS = 5_000, 6
MOST_POINTS, STRAND_POINTS = 500, 100


def fill_gaps(curves: np.ndarray, cells: np.ndarray, grid: np.ndarray) -> np.ndarray:
    missing = np.isnan(curves)
    members = [np.flatnonzero(cells == cell) for cell in range(cells.max() + 1)]
    for rows in members:
        if (unseen := missing[rows].all(axis=0)).any():
            raise NotEstimableError(
                f"One group has no value at grid point {listing(grid[unseen])} in one period, so "
                "the effect there is unknown. Leave that point out of the curve, or pass "
                "smooth='spline' to interpolate it."
            )
    if len(grid) <= MOST_POINTS:
        return _filled(curves, cells, members)
    # The work grows with the cube of the length. Any precision matrix leaves the result unbiased,
    # so a long curve is filled in interleaved strands, each of which spans it.
    result = np.empty_like(curves)
    n_strands = -(-len(grid) // STRAND_POINTS)
    for k in range(n_strands):
        result[:, k::n_strands] = _filled(
            np.ascontiguousarray(curves[:, k::n_strands]), cells, members
        )
    return result


def _filled(curves: np.ndarray, cells: np.ndarray, members: list[np.ndarray]) -> np.ndarray:
    missing = np.isnan(curves)
    means = np.array([np.nanmean(curves[rows], axis=0) for rows in members])
    centred = curves - means[cells]
    spread = np.sqrt(np.nanmean(centred**2, axis=0))
    # A point that never varies takes no part: its gaps simply get its cell's value.
    live = spread > 1e-12 * np.abs(means).max()
    result = means[cells]
    if not live.any():
        return result
    centred = np.nan_to_num(centred[:, live] / spread[live])
    missing = missing[:, live]
    some = representative(EM_CURVES, centred @ np.sqrt(1 + np.arange(live.sum())))
    precision = _precision(centred[some], missing[some])
    for rows in members:
        filled, uncertainty = _expect(centred[rows], missing[rows], precision)
        undo = np.linalg.inv(np.eye(len(precision)) - uncertainty @ precision / len(rows))
        shift = undo @ filled.mean(axis=0)  # to the generalised least squares mean
        filled = _expect(centred[rows] - shift, missing[rows], precision)[0]
        result[np.ix_(rows, live)] += (shift + filled @ undo.T) * spread[live]
    return result


def _expect(
    centred: np.ndarray, missing: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The curves with conditional means in the gaps, and the conditional covariances' sum."""
    filled = np.where(missing, 0.0, centred)
    width = len(precision)
    uncertainty = np.zeros(width**2)
    n_missing = missing.sum(axis=1)
    for size in np.unique(n_missing[n_missing > 0]):
        alike = np.flatnonzero(n_missing == size)
        for block in blocks(len(alike), size**2 + width, 2**21):
            rows = alike[block]
            gaps = np.nonzero(missing[rows])[1].reshape(len(rows), size)
            cells = gaps[:, :, None] * width + gaps[:, None, :]
            covariance = np.linalg.inv(precision.take(cells))
            pull = np.take_along_axis(filled[rows] @ precision, gaps, axis=1)
            filled[rows[:, None], gaps] = -(covariance @ pull[:, :, None])[:, :, 0]
            np.add.at(uncertainty, cells.ravel(), covariance.ravel())
    return filled, uncertainty.reshape(width, width)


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
