"""Principal components by conditional expectation (Yao, Müller and Wang 2005).

The mean and the covariance are local linear smooths of the pooled, binned measurements.
"""

from collections.abc import Callable

import numpy as np

from fdid.core.arrays import Groups, spectrum
from fdid.core.sample import Scattered

N_BINS = 51
BANDWIDTHS = (0.02, 0.03, 0.05, 0.08, 0.12, 0.2)  # of a Gaussian kernel, as a share of the range
VARIANCE_KEPT = 0.99

Smoother = Callable[[np.ndarray, np.ndarray, float], np.ndarray]


def pace(curves: Scattered, grid: np.ndarray) -> np.ndarray:
    low = min(curves.time.min(), grid[0])
    high = max(curves.time.max(), grid[-1])
    nodes = np.linspace(low, high, N_BINS)
    curve = curves.curve
    cell = curve * N_BINS + np.rint((curves.time - low) / (high - low) * (N_BINS - 1)).astype(int)

    def binned(values: np.ndarray) -> np.ndarray:
        return np.bincount(cell, values, len(curves) * N_BINS).reshape(-1, N_BINS)

    counts = binned(np.ones(len(cell)))
    halves = (slice(0, None, 2), slice(1, None, 2))

    def pooled(values: np.ndarray) -> np.ndarray:
        sums = binned(values)
        return _tuned(_smooth_line, [(sums[h].sum(axis=0), counts[h].sum(axis=0)) for h in halves])

    mean = pooled(curves.value)
    residual = curves.value - np.interp(curves.time, nodes, mean)
    sums = binned(residual)
    squares = binned(residual**2)

    # A measurement times itself holds the noise too, so those products are left out.
    def off_diagonal(values: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
        return values.T @ values - np.diag(diagonal.sum(axis=0))

    pairs = [
        (off_diagonal(sums[h], squares[h]), off_diagonal(counts[h], counts[h])) for h in halves
    ]
    surface = _tuned(_smooth_surface, pairs)
    variance = pooled(residual**2)
    middle = slice(N_BINS // 4, -(N_BINS // 4))
    noise = max((variance - np.diag(surface))[middle].mean(), 1e-3 * np.mean(residual**2), 1e-100)
    values, vectors = spectrum((surface + surface.T) / 2)
    kept = np.searchsorted(np.cumsum(values), VARIANCE_KEPT * values.sum()) + 1
    components = (vectors * np.sqrt(values))[:, :kept].T
    smoothed = np.tile(np.interp(grid, nodes, mean), (len(curves), 1))
    if len(components):
        at_times = np.column_stack([np.interp(curves.time, nodes, f) for f in components])
        on_grid = np.array([np.interp(grid, nodes, f) for f in components])
        for members, rows in Groups(curve).by_size(len(components)):
            design = at_times[rows].swapaxes(1, 2)
            precision = design @ design.swapaxes(1, 2) + noise * np.eye(len(components))
            smoothed[members] += (
                np.linalg.solve(precision, design @ residual[rows, None])[..., 0] @ on_grid
            )
    return smoothed


def _tuned(smoother: Smoother, halves: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Smooth binned (sums, counts), at the bandwidth by which each half best predicts the other."""

    def error(bandwidth: float) -> float:
        fits = [smoother(sums, counts, bandwidth) for sums, counts in halves]
        return sum(
            float((counts * fit**2 - 2 * sums * fit).sum())
            for fit, (sums, counts) in zip(fits, halves[::-1], strict=True)
        )

    sums, counts = (first + second for first, second in zip(*halves, strict=True))
    return smoother(sums, counts, min(BANDWIDTHS, key=error))


def _kernels(bandwidth: float) -> list[np.ndarray]:
    """The kernel times the distance to the power 0, 1 and 2."""
    distance = (np.arange(N_BINS) - np.arange(N_BINS)[:, None]) / (N_BINS - 1) / bandwidth
    return [(np.exp(-(distance**2) / 2) + 1e-12) * distance**power for power in range(3)]


def _intercepts(normal: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The first unknown of each local system; the leading axes are those of the system."""
    normal = np.moveaxis(normal, (0, 1), (-2, -1))
    right = np.moveaxis(right, 0, -1)
    slopes = np.diag(np.arange(right.shape[-1]) > 0)
    steady = normal + 1e-6 * normal[..., :1, :1] * slopes + 1e-200 * np.eye(len(slopes))
    return np.linalg.solve(steady, right[..., None])[..., 0, 0]


def _smooth_line(sums: np.ndarray, counts: np.ndarray, bandwidth: float) -> np.ndarray:
    k = _kernels(bandwidth)
    normal = [[k[a + b] @ counts for a in range(2)] for b in range(2)]
    return _intercepts(np.array(normal), np.array([k[a] @ sums for a in range(2)]))


def _smooth_surface(sums: np.ndarray, counts: np.ndarray, bandwidth: float) -> np.ndarray:
    k = _kernels(bandwidth)
    powers = [(0, 0), (1, 0), (0, 1)]
    normal = [[k[a + c] @ counts @ k[b + d].T for a, b in powers] for c, d in powers]
    return _intercepts(np.array(normal), np.array([k[a] @ sums @ k[b].T for a, b in powers]))
