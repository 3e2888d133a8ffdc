"""Penalised cubic splines, curve by curve, with the penalty chosen by GCV."""

import numpy as np

from fdid.core.arrays import blocks
from fdid.core.sample import Scattered
from fdid.curves.basis import Basis, moments

MAX_FUNCTIONS = 30
STRENGTHS = np.logspace(-3, 7, 41)


def _basis(times: np.ndarray, grid: np.ndarray) -> Basis:
    return Basis(times, grid, min(MAX_FUNCTIONS, len(np.unique(times))))


def _diagonalise(gram: np.ndarray, penalty: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Directions in which the data's share of gram + penalty is `share` and both are diagonal."""
    root = np.linalg.inv(np.linalg.cholesky(gram + penalty + 1e-10 * np.eye(len(penalty))))
    share, vectors = np.linalg.eigh(root @ gram @ root.swapaxes(-1, -2))
    return share.clip(0, 1), root.swapaxes(-1, -2) @ vectors


def _best_strengths(
    share: np.ndarray, scores: np.ndarray, squares: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    best = np.full(len(scores), STRENGTHS[-1])
    least = np.full(len(scores), np.inf)
    for strength in STRENGTHS[::-1]:
        gain = 1 / (share + strength * (1 - share))
        error = squares - (scores**2 * gain * (2 - share * gain)).sum(axis=-1)
        spare = sizes - (share * gain).sum(axis=-1)
        # The criterion is erratic close to interpolation.
        score = np.where(spare >= 1, np.maximum(error, 0) / np.maximum(spare, 1) ** 2, np.inf)
        best = np.where(score < least, strength, best)
        least = np.minimum(score, least)
    return best[:, None]


def smooth_complete(curves: np.ndarray, grid: np.ndarray, cells: np.ndarray | None) -> np.ndarray:
    """Complete curves on one grid.

    With `cells`, all curves get the penalty that suits the least smooth of the cells' mean curves.
    A single curve's own penalty flattens peaks by more than the error of a mean of many.
    """
    basis = _basis(grid, grid)
    design = basis.at(grid)
    share, directions = _diagonalise(design.T @ design, basis.roughness())
    functions = design @ directions
    level = curves.mean(axis=1, keepdims=True)
    centred = curves - level
    guides = centred
    if cells is not None:
        guides = np.array([centred[cells == cell].mean(axis=0) for cell in np.unique(cells)])
    strength = _best_strengths(
        share, guides @ functions, (guides**2).sum(axis=1), np.array(len(grid))
    )
    if cells is not None:
        strength = strength.min()
    return level + (centred @ functions / (share + strength * (1 - share))) @ functions.T


def smooth_scattered(curves: Scattered, grid: np.ndarray) -> np.ndarray:
    basis = _basis(curves.time, grid)
    penalty = basis.roughness()
    on_grid = basis.at(grid)
    level = np.bincount(curves.curve, curves.value) / curves.sizes
    centred = Scattered(curves.sizes, curves.time, curves.value - level[curves.curve])
    smoothed = np.empty((len(curves), len(grid)))
    for block in blocks(len(curves), 1, 1_000):
        m = moments(centred.take(np.arange(block.start, block.stop)), basis)
        share, directions = _diagonalise(m.gram, penalty)
        scores = np.einsum("ijk,ij->ik", directions, m.cross)
        scores /= share + _best_strengths(share, scores, m.squares, m.sizes) * (1 - share)
        smoothed[block] = np.einsum("ijk,ik->ij", directions, scores) @ on_grid.T
    return smoothed + level[:, None]
