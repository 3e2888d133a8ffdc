"""Before any weights are fitted, gaps are filled."""

import math
from collections.abc import Callable

import numpy as np

from fdid.core.arrays import row_squares

ROUNDS, SWEEPS = 3, 3
MOST_PEERS = 400  # units that predict another one; more would add little but time
PRIOR_CELLS = 2  # for each unit: the weight of "all units move alike" in their covariance


def fill_panel(values: np.ndarray) -> np.ndarray:
    """`values` is (n_units, n_periods, n_grid), and each unit has every point in some period.

    A gap gets its unit's level at that point, plus the regression on the other units' departures
    from their own levels. Where no unit is seen, all get their levels.
    """
    missing = np.isnan(values)
    if not missing.any():
        return values
    seen = ~missing
    known = np.where(seen, values, 0)
    level = known.sum(axis=1, keepdims=True) / seen.sum(axis=1, keepdims=True)
    common = ((known - level) * seen).sum(axis=0) / seen.sum(axis=0).clip(1)
    filled = np.where(seen, values, level + common)
    gaps = missing & seen.any(axis=0)
    # Each batch runs from the quiet units to the noisy, whatever their order.
    order = np.argsort(row_squares((filled - level).reshape(len(values), -1)), kind="stable")
    n_batches = math.ceil(len(values) / MOST_PEERS)
    for first in range(n_batches):
        units = order[first::n_batches]
        filled[units] = _regressed(filled[units], gaps[units])
    return np.where(seen, values, filled)


def _regressed(filled: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """With the first guesses at the `gaps` improved."""
    n = len(filled)
    gaps = gaps.reshape(n, -1)
    columns = np.flatnonzero(gaps.any(axis=0))
    gaps = gaps[:, columns]
    for _ in range(ROUNDS):
        level = filled.mean(axis=1, keepdims=True)
        cells = (filled - level).reshape(n, -1)
        misfit = _misfit(cells)
        for _ in range(SWEEPS):
            # All units move at once, so that their order cannot matter. Half steps are stable.
            cells[:, columns] -= misfit(cells[:, columns]) * gaps / 2
        filled = cells.reshape(filled.shape) + level
    return filled


def _misfit(cells: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The function that gives each unit's residual from its regression on all the others."""
    n = len(cells)
    prior = PRIOR_CELLS * len(cells) / cells.shape[1]
    common = np.sum(cells.mean(axis=0) ** 2)
    alone = prior * max(np.vdot(cells, cells) / n - common, 1e-9 * common, 1e-300)
    factor = np.column_stack([cells, np.full(n, np.sqrt(prior * common))])
    ridge = alone * np.eye(min(factor.shape))
    if n <= factor.shape[1]:
        precision = np.linalg.inv(factor @ factor.T + ridge)
        precision /= np.diag(precision)[:, None].copy()
        return lambda values: precision @ values
    pulls = factor @ np.linalg.inv(factor.T @ factor + ridge)  # Woodbury's identity
    kept = 1 - np.einsum("ij,ij->i", pulls, factor)
    return lambda values: (values - pulls @ (factor.T @ values)) / kept[:, None]
