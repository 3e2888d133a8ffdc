"""Bands for a group of two to five clusters.

Such a group's variance is so noisy at each point that the largest t value has very heavy tails.
Its overall size is kept, but its shape along the curve is drawn towards that of all clusters. The
critical value is then simulated for that very statistic, under normal errors.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fdid.core.arrays import Groups, blocks, column_squares
from fdid.core.workers import one_blas_thread
from fdid.inference.draws import DRAW_VALUES, Draws

POOLED_DF = 1.5  # the weight of the pooled shape, beside a part's own degrees of freedom
MOST_DF = 20  # simulated curves for one variance; with more, it is as good as known
N_VARIANCES = 2_000  # simulated; the draws of the estimate take turns with them


class Part(NamedTuple):
    """An independent part of the error, whose covariance is the Gram matrix of `rows`."""

    rows: np.ndarray  # (n_clusters, n_points)
    df: float
    share: float = 0.0  # for a group: of both groups' variance, if all clusters were alike


class PooledVariance:
    """`curve` says which curve each point is on. The first two parts are the groups."""

    def __init__(self, parts: Sequence[Part], curve: np.ndarray) -> None:
        self.dfs = np.array([part.df for part in parts])
        self.curves = Groups(curve)
        self.unpooled_share = self.dfs / (self.dfs + POOLED_DF)
        variances = np.array([column_squares(part.rows) for part in parts])[:, :, None]
        self.se = np.sqrt(self._shrunk(variances))[:, 0]
        pool, scales = self._pooled(variances)
        pooled = np.vstack(
            [np.sqrt(weight[:, 0]) * part.rows for weight, part in zip(pool, parts, strict=True)]
        )
        # The group with fewer clusters may look quiet by chance, which would hide how little is
        # known of it. So, as with Bell and McCaffrey's rule, it is drawn no quieter than the other.
        few, many = np.argsort(self.dfs[:2], kind="stable")
        drawn = scales.copy()
        drawn[few] = np.maximum(scales[few], scales[many] * parts[few].share / parts[many].share)
        self.factors = []
        for part, kept, scale, size in zip(parts, self.unpooled_share, scales, drawn, strict=True):
            shape = part.rows / np.sqrt(scale[:, 0].clip(1e-300))
            mixed = np.vstack([np.sqrt(kept) * shape, np.sqrt(1 - kept) * pooled])
            self.factors.append(_compressed(mixed * np.sqrt(size[:, 0])))

    def _along(self, values: np.ndarray) -> np.ndarray:
        """Each point gets the mean of its curve. `values` is (n_points, n_draws)."""
        return (self.curves.sum(values) / self.curves.sizes[:, None])[self.curves.index]

    def _pooled(self, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parts' weights in the pooled shape, and each part's size against that shape."""
        total = np.maximum(variances.sum(axis=0), 1e-300)
        sizes = np.array([self._along(variance / total) for variance in variances])
        pool = self.dfs[:, None, None] / np.maximum(sizes, 1e-12)
        shape = np.maximum((pool * variances).sum(axis=0), 1e-300)
        return pool, np.array([self._along(variance / shape) for variance in variances])

    def _shrunk(self, variances: np.ndarray) -> np.ndarray:
        """The pooled variance, from that of each part: (n_parts, n_points, n_draws)."""
        pool, scales = self._pooled(variances)
        kept = self.unpooled_share[:, None, None]
        return (kept * variances + (1 - kept) * scales * (pool * variances).sum(axis=0)).sum(axis=0)

    @one_blas_thread()
    def null_peaks(self, draws: Draws) -> np.ndarray:
        """Sorted draws of the largest absolute error over its pooled standard error."""
        rng = np.random.Generator(np.random.SFC64(draws.seed))
        n_points = len(self.se)
        whole = _compressed(np.vstack(self.factors))
        n_variances = min(N_VARIANCES, draws.n_boot)
        peaks = np.empty((-(-draws.n_boot // n_variances), n_variances))
        for block in blocks(n_variances, MOST_DF * n_points, 8 * DRAW_VALUES):
            size = block.stop - block.start
            parts = zip(self.factors, self.dfs, strict=True)
            se = np.sqrt(self._shrunk(np.array([_variances(*part, size, rng) for part in parts])))
            for row in peaks:
                errors = rng.standard_normal((size, len(whole))) @ whole
                row[block] = (np.abs(errors) / se.T).max(axis=1)
        return np.sort(peaks.ravel()[: draws.n_boot])


def _variances(factor: np.ndarray, df: float, size: int, rng: np.random.Generator) -> np.ndarray:
    """Estimates (n_points, size) of the variance of `factor`, with `df` degrees of freedom."""
    if df > MOST_DF:
        return np.repeat(column_squares(factor)[:, None], size, axis=1)
    # One curve counts for less than the others, so that Satterthwaite's rule gives a fraction.
    n_whole = max(1, int(df + 1e-9))
    last = n_whole * (df - n_whole) / (n_whole + np.sqrt(n_whole * df * (n_whole + 1 - df)))
    weights = np.r_[np.ones(n_whole), max(last, 0)]
    curves = rng.standard_normal((len(weights) * size, len(factor))) @ factor
    return np.tensordot(weights / weights.sum(), curves.reshape(len(weights), size, -1) ** 2, 1).T


def _compressed(rows: np.ndarray) -> np.ndarray:
    """Rows with the same Gram matrix, no more of them than there are points."""
    if len(rows) <= rows.shape[1]:
        return rows
    gram = rows.T @ rows
    return np.linalg.cholesky(gram + 1e-9 * np.diag(np.diag(gram)) + 1e-30 * np.eye(len(gram))).T
