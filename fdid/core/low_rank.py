"""Influence functions in factored form, so that an event study's cells share their curves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

TOLERANCE = 1e-11  # relative to the largest value of the influence function
MOST_RANK = 1 / 3  # of the grid's length; with more, little memory is saved


class LowRank(NamedTuple):
    """The influence function is `slopes` times each unit's outcome, plus `left @ right`."""

    slopes: np.ndarray  # (n_units,)
    left: np.ndarray  # (n_units, rank)
    right: np.ndarray  # (rank, n_grid)


def factorise(influence: np.ndarray, outcome: np.ndarray, slopes: np.ndarray) -> LowRank | None:
    """None unless factors of low rank give it back exactly, as they do for linear models."""
    rest = influence - slopes[:, None] * outcome
    size = int(MOST_RANK * rest.shape[1])
    if not size or not np.isfinite(rest).all():
        return None
    limit = TOLERANCE * np.abs(influence).max()
    sketch = np.random.default_rng(0).standard_normal((size, len(rest))) @ rest
    values, vectors = np.linalg.svd(sketch, full_matrices=False)[1:]
    right = vectors[values > limit]
    left = rest @ right.T
    rest -= left @ right
    return LowRank(slopes, left, right) if np.abs(rest).max() <= limit else None


@dataclass(frozen=True)
class LowRankInfluence:
    """Stands in for an (n_units, n_grid) array, which ``np.asarray`` builds afresh each time."""

    curves: np.ndarray  # (n_curves, n_grid): those of the whole study
    rows: tuple[np.ndarray, ...]  # each unit's curve; in a panel, its earlier and its later one
    factors: LowRank

    def __getitem__(self, units: np.ndarray) -> np.ndarray:
        return np.asarray(self)[units]

    def __array__(self, dtype: object = None, copy: object = None) -> np.ndarray:
        values = self.curves.take(self.rows[-1], axis=0)
        if len(self.rows) == 2:
            values -= self.curves.take(self.rows[0], axis=0)
        values *= self.factors.slopes[:, None]
        values += self.factors.left @ self.factors.right
        return values
