"""The null distribution of the sup-t statistic, by multiplier draws."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fdid.core.arrays import blocks, row_squares
from fdid.core.workers import one_blas_thread
from fdid.inference.scores import MOST_WHOLE, ClusterScores

MAX_GRAM_POINTS = 6_000  # beyond this the covariance itself would be the large array
DRAW_VALUES = 2**17
THINNED_POINTS = 10_000


@dataclass(frozen=True)
class Draws:
    """How a result draws its bands."""

    n_boot: int
    multipliers: str
    seed: int
    # The saved format whose rules apply, so that an opened result keeps the intervals that it had.
    rules: int = 3

    def thinned_for(self, rows: ClusterScores) -> Draws:
        """The largest of very many t values varies little, so a tenth of the draws will do."""
        if not (self.rules > 1 and rows.large and rows.edges[-1] > THINNED_POINTS):
            return self
        return replace(self, n_boot=max(self.n_boot // 10, min(self.n_boot, 1_000)))


def null_peaks(
    rows: ClusterScores, se: np.ndarray, live: np.ndarray, draws: Draws, df: float
) -> np.ndarray:
    """Sorted draws of the largest |t| over the live points. `df` is infinite or len(rows) - 1."""
    small_sample = bool(np.isfinite(df))
    with one_blas_thread():
        if rows.large and (len(se) > MAX_GRAM_POINTS or len(rows) * len(se) > 8 * MOST_WHOLE):
            peaks, radii = _peaks_by_effect(rows, se, live, draws)
        else:
            peaks, radii = _peaks(rows, se, live, draws, small_sample)
    if not small_sample:
        return np.sort(peaks)
    # Each point has its own estimated variance, so t statistics peak more often than normal ones
    # with the same tails. A t statistic is an angle, so drawing directions alone captures that.
    return np.sort(peaks * np.sqrt(df / np.maximum(radii - peaks**2, 1e-300)))


def _peaks(
    rows: ClusterScores, se: np.ndarray, live: np.ndarray, draws: Draws, small_sample: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Draws of max |multipliers' rows| / se, and of the multipliers' sum of squares."""
    rng = np.random.Generator(np.random.SFC64(draws.seed))
    n_live = int(live.sum())
    normal = draws.multipliers == "normal"
    if normal and n_live < len(rows) and len(se) <= MAX_GRAM_POINTS:
        # Normal draws depend on the rows only through their Gram matrix.
        correlation = rows.gram()[np.ix_(live, live)] / np.outer(se[live], se[live])
        factor = np.linalg.cholesky(correlation + 1e-9 * np.eye(n_live)).T
    else:
        factor = rows.whole[:, live] / se[live]
    peaks = np.empty(draws.n_boot)
    radii = np.zeros(draws.n_boot)
    width = max(factor.shape)
    for block in blocks(draws.n_boot, width, max(DRAW_VALUES, min(256 * width, 2**23))):
        shape = (block.stop - block.start, len(factor))
        weights = _multipliers(rng, draws, shape)
        errors = weights @ factor
        peaks[block] = np.abs(errors, out=errors).max(axis=1)
        if small_sample:
            radii[block] = row_squares(weights)
    if small_sample and len(rows) > len(factor):
        radii += rng.chisquare(len(rows) - len(factor), draws.n_boot)
    return peaks, radii


def _peaks_by_effect(
    rows: ClusterScores, se: np.ndarray, live: np.ndarray, draws: Draws
) -> tuple[np.ndarray, np.ndarray]:
    """As `_peaks`, without the zeros, and in single precision, which is ample for a quantile."""
    rng = np.random.Generator(np.random.SFC64(draws.seed))
    peaks, radii = np.zeros((2, draws.n_boot))
    scale = np.divide(1, se, out=np.zeros(len(se)), where=live)
    for block in blocks(draws.n_boot, len(rows), MOST_WHOLE):
        drawn = _multipliers(rng, draws, (block.stop - block.start, len(rows)))
        radii[block] = row_squares(drawn)
        weights = drawn.T.astype(np.float32, order="C")
        previous = np.empty(0)
        chosen = weights
        for columns, its_rows, values in rows.blocks():
            if not np.array_equal(
                its_rows, previous
            ):  # a cohort's cells mostly have the same units
                previous = its_rows
                chosen = weights[its_rows]
            errors = (values * scale[columns]).astype(np.float32).T @ chosen
            peaks[block] = np.maximum(peaks[block], np.abs(errors).max(axis=0))
    return peaks, radii


def _multipliers(rng: np.random.Generator, draws: Draws, shape: tuple[int, int]) -> np.ndarray:
    if draws.multipliers == "normal":
        return rng.standard_normal(shape)
    return rng.integers(0, 2, shape, bool) * 2.0 - 1
