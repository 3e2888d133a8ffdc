"""Curves from sparse, irregular measurements, with the shrinkage undone on average.

A curve's spline coefficients have covariance G about their mean m, and measurements add noise
of variance s². With V = B G B' + s² I and A = B'V⁻¹B, the shrinkage is S = G A, so that `unshrink`
gives a curve the coefficients m + Ā⁻¹ B'V⁻¹(z − B m). Given the true curve, their expectation over
the measurement times is that curve, whatever G is; so a rough G costs only precision.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fdid.core.arrays import blocks, representative
from fdid.core.errors import NotEstimableError
from fdid.core.sample import Scattered
from fdid.curves.basis import DEGREE, Basis, Moments, moments
from fdid.curves.unshrink import Layout, unshrink

if TYPE_CHECKING:
    from scipy.sparse import csr_array

BASIS_SIZES = (18, 26, 38, 54, 78)
MEASUREMENTS_PER_FUNCTION = 8  # in the smallest stratum
LACK_OF_FIT = 1e-3  # the p-value below which the mean curves call for a richer basis
EM_CURVES, EM_STEPS = 480, 8


def unbiased_curves(curves: Scattered, layout: Layout, grid: np.ndarray) -> tuple[np.ndarray, int]:
    """The curves on the grid, and the number of splines that they needed."""
    cells = layout.cells
    strata = layout.strata
    spread = curves.value.std() or 1.0
    level = np.bincount(cells[curves.curve], curves.value) / np.bincount(cells, curves.sizes)
    scaled = Scattered(
        curves.sizes, curves.time, (curves.value - level[cells[curves.curve]]) / spread
    )
    n_times = len(np.unique(curves.time))
    most = int(
        max(4, min(n_times, np.bincount(strata, curves.sizes).min() // MEASUREMENTS_PER_FUNCTION))
    )
    sizes = sorted({min(size, most) for size in BASIS_SIZES})
    _check_covered(curves, strata, grid, sizes[0])
    for size, richer in zip(sizes, [*sizes[1:], None], strict=True):
        basis = Basis(curves.time, grid, size)
        coef, fitted = _coefficients(scaled, layout, basis)
        if richer is None or not _lacks_fit(
            scaled, strata, basis, fitted, Basis(curves.time, grid, 2 * size)
        ):
            break
    return spread * coef @ basis.at(grid).T + level[cells, None], size


def _check_covered(curves: Scattered, cells: np.ndarray, grid: np.ndarray, size: int) -> None:
    """Splines can bridge about one span to either side, and reach half of one past the ends."""
    span = np.ptp(np.r_[np.quantile(curves.time, [0.01, 0.99]), grid]) / (size - DEGREE)
    for cell in range(cells.max() + 1):
        times = np.r_[-np.inf, np.sort(curves.time[cells[curves.curve] == cell]), np.inf]
        after = np.searchsorted(times, grid)
        sides = np.array([grid - times[after - 1], times[after] - grid])
        bare = grid[sides.min(axis=0) > np.where(np.isinf(sides.max(axis=0)), span / 2, span)]
        if bare.size:
            raise NotEstimableError(
                f"One group has no measurements near {bare[0]:.4g} in one period ({len(bare)} such "
                f"grid points, up to {bare[-1]:.4g}), so its curve is unknown there. Correct any "
                "stray times, or pass a grid= that both groups cover."
            )


def _posterior(m: Moments, prior: np.ndarray, noise: float) -> np.ndarray:
    """Each curve's (B'B + s² G⁻¹)⁻¹, which is its posterior covariance over s²."""
    return np.linalg.inv(m.gram + noise * np.linalg.inv(prior))


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _covariance(m: Moments) -> tuple[np.ndarray, float]:
    """G and s² by EM, from curves that are centred on their cell's mean."""
    size = m.cross.shape[1]
    variance = max(m.squares.sum() / m.sizes.sum(), 1e-12)
    lags = np.subtract.outer(*[np.linspace(0, 1, size)] * 2)
    start = variance * (0.5 + np.exp(-((lags / 0.15) ** 2)) + 0.02 * np.eye(size)) / 1.5
    prior = start
    noise = 0.1 * variance
    for _ in range(EM_STEPS):
        posterior = _posterior(m, prior, noise)
        coef = _times(posterior, m.cross)
        errors = m.squares.sum() - np.vdot(coef, 2 * m.cross - _times(m.gram, coef))
        # The start counts as a few curves, which keeps G sound when there are few others.
        prior = (coef.T @ coef + noise * posterior.sum(axis=0) + 3 * start) / (len(coef) + 3)
        # Dividing by the residual degrees of freedom has EM's fixed point and gets there sooner.
        spare = max(m.sizes.sum() - np.vdot(posterior, m.gram), 1.0)
        noise = max(errors / spare, 1e-4 * variance)
    return prior, noise


def _coefficients(curves: Scattered, layout: Layout, basis: Basis) -> tuple[np.ndarray, np.ndarray]:
    """The unbiased coefficients, and the shrunken ones that fit each curve best."""
    n = len(curves)
    cells = layout.cells
    size = basis.size
    design = basis.sparse(curves.time)
    curve = curves.curve
    means = np.empty((cells.max() + 1, size))
    for cell in range(len(means)):  # least squares first, so that EM sees centred curves
        in_cell = design[cells[curve] == cell]
        gram = (in_cell.T @ in_cell).toarray() + 1e-6 * np.eye(size)
        means[cell] = np.linalg.solve(gram, in_cell.T @ curves.value[cells[curve] == cell])
    centred = Scattered(
        curves.sizes, curves.time, curves.value - _values(design, means[cells], curve)
    )
    some = representative(EM_CURVES, np.bincount(curve, centred.value, n))
    prior, noise = _covariance(moments(centred.take(some), basis))

    def read(rows: np.ndarray) -> _SparseCurves:
        return _SparseCurves(centred.take(rows), layout.strata[rows], basis, prior, noise)

    coef = means[cells]
    fitted = coef.copy()
    for found in unshrink(layout, np.linalg.inv(prior), read):
        coef[found.rows] += found.best + found.correction
        fitted[found.rows] += found.best
    return coef, fitted


class _SparseCurves:
    """The `Shrunken` coefficients of one cell."""

    def __init__(
        self, curves: Scattered, strata: np.ndarray, basis: Basis, prior: np.ndarray, noise: float
    ) -> None:
        self.strata = strata
        self.values = np.empty((len(curves), basis.size))
        self.shrinkage = np.empty((len(curves), basis.size, basis.size))
        for block in blocks(len(curves), 1, 2_000):
            m = moments(curves.take(np.arange(len(curves))[block]), basis)
            posterior = _posterior(m, prior, noise)
            self.shrinkage[block] = posterior @ m.gram
            self.values[block] = _times(posterior, m.cross)

    def mean_shrinkage(self, stratum: int) -> np.ndarray:
        inside = self.strata == stratum
        return np.tensordot(inside / inside.sum(), self.shrinkage, 1)

    def shrink(self, curves: np.ndarray) -> np.ndarray:
        return _times(self.shrinkage, curves)


def _values(design: csr_array, coef: np.ndarray, curve: np.ndarray) -> np.ndarray:
    """Each measurement's value under its own curve's coefficients."""
    columns = design.indices.reshape(len(curve), -1)
    return (design.data.reshape(columns.shape) * coef[curve[:, None], columns]).sum(axis=1)


def _lacks_fit(
    curves: Scattered, cells: np.ndarray, basis: Basis, fitted: np.ndarray, finer: Basis
) -> bool:
    """Whether the residuals of some cell share a shape that a finer basis can show."""
    from scipy.special import chdtrc

    curve = curves.curve
    residual = curves.value - _values(basis.sparse(curves.time), fitted, curve)
    if np.mean(residual**2) < 1e-16:
        return False
    design = finer.sparse(curves.time)
    statistic = 0.0
    rank = 0
    for cell in range(cells.max() + 1):
        in_cell = cells[curve] == cell
        rows = design[in_cell]
        errors = residual[in_cell]
        score = rows.T @ errors
        inverse = np.linalg.pinv((rows.T @ rows).toarray(), 1e-10, hermitian=True)
        statistic += score @ inverse @ score / np.mean(errors**2)
        rank += finer.size - basis.size
    return bool(chdtrc(rank, statistic) < LACK_OF_FIT)
