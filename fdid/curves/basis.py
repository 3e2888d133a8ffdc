"""Cubic B-splines, and each curve's measurements reduced to moments in them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fdid.core.arrays import Groups
from fdid.core.sample import Scattered

if TYPE_CHECKING:
    from scipy.sparse import csr_array

DEGREE = 3


class Basis:
    def __init__(self, times: np.ndarray, grid: np.ndarray, size: int) -> None:
        """Knots follow the measurements, so that every function has some under it."""
        low = min(times.min(), grid[0])
        high = max(times.max(), grid[-1])
        inner = np.quantile(np.unique(times), np.linspace(0, 1, size - DEGREE + 1)[1:-1])
        self.knots = np.r_[[low] * (DEGREE + 1), inner, [high] * (DEGREE + 1)]
        self.size = size

    def sparse(self, times: np.ndarray) -> csr_array:
        from scipy.interpolate import BSpline

        return BSpline.design_matrix(times, self.knots, DEGREE)

    def at(self, times: np.ndarray) -> np.ndarray:
        return self.sparse(times).toarray()

    def roughness(self) -> np.ndarray:
        """The integrals of products of second derivatives, scaled to a unit trace."""
        from scipy.interpolate import BSpline

        edges = np.unique(self.knots)
        half = np.diff(edges)[:, None] / 2
        nodes = edges[:-1, None] + half * (1 + np.array([-1, 1]) / np.sqrt(3))  # exact for these
        second = BSpline(self.knots, np.eye(self.size), DEGREE)(nodes.ravel(), nu=2)
        penalty = second.T @ (second * np.repeat(half, 2)[:, None])
        return penalty / np.trace(penalty)


@dataclass(frozen=True)
class Moments:
    """With B a curve's basis matrix and z its values: B'B, B'z, z'z and the count."""

    gram: np.ndarray  # (n_curves, size, size)
    cross: np.ndarray  # (n_curves, size)
    squares: np.ndarray
    sizes: np.ndarray


def moments(curves: Scattered, basis: Basis) -> Moments:
    design = basis.sparse(curves.time)
    curve = curves.curve
    size = basis.size
    values = design.data.reshape(-1, DEGREE + 1)
    columns = design.indices.reshape(-1, DEGREE + 1) + size * curve[:, None]
    cells = size * columns[:, :, None] + columns[:, None, :] % size
    products = values[:, :, None] * values[:, None, :]
    n = len(curves)
    gram = np.bincount(cells.ravel(), products.ravel(), n * size**2).reshape(n, size, size)
    cross = np.bincount(columns.ravel(), (values * curves.value[:, None]).ravel(), n * size)
    return Moments(gram, cross.reshape(n, size), Groups(curve).sum(curves.value**2), curves.sizes)


def scatter(curves: np.ndarray, grid: np.ndarray) -> Scattered:
    seen = ~np.isnan(curves)
    return Scattered(seen.sum(axis=1), grid[np.nonzero(seen)[1]], curves[seen])
