"""Before any weights are fitted, gaps are filled."""

import numpy as np

ROUNDS, SWEEPS = 3, 3
PRIOR_CELLS = 2  # for each unit: the weight of "all units move alike" in their covariance


def fill_panel(values: np.ndarray) -> np.ndarray:
    """`values` is (n_units, n_periods, n_grid), and each unit has every point in some period.

    A gap gets its unit's level at that point, plus the regression on the other units' departures
    from their own levels. Where no unit is seen, all get their levels.
    """
    missing = np.isnan(values)
    if not missing.any():
        return values
    n, seen = len(values), ~missing
    known = np.where(seen, values, 0)
    level = known.sum(axis=1, keepdims=True) / seen.sum(axis=1, keepdims=True)
    common = ((known - level) * seen).sum(axis=0) / seen.sum(axis=0).clip(1)
    filled = np.where(seen, values, level + common)
    gaps = [np.flatnonzero(unit) for unit in missing & seen.any(axis=0)]
    for _ in range(ROUNDS):
        level = filled.mean(axis=1, keepdims=True)
        filled -= level
        cells = filled.reshape(n, -1)
        precision = _precision(cells)
        for _ in range(SWEEPS):
            # All units move at once, so that their order cannot matter; half steps keep that
            # stable.
            steps = [
                unit @ cells[:, at] / unit[k]
                for k, (unit, at) in enumerate(zip(precision, gaps, strict=True))
            ]
            for row, at, step in zip(cells, gaps, steps, strict=True):
                row[at] -= step / 2
        filled += level
    return np.where(seen, values, filled)


def _precision(cells: np.ndarray) -> np.ndarray:
    n, gram = len(cells), cells @ cells.T
    common = gram.mean()
    alike = common + max(np.trace(gram) / n - common, 1e-9 * common, 1e-300) * np.eye(n)
    return np.linalg.inv(gram + PRIOR_CELLS * n / cells.shape[1] * alike)
