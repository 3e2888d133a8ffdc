"""Before any weights are fitted, covariates are taken out (Kranz 2022) and gaps are filled."""

import numpy as np

from fdid.core.arrays import column_squares, pseudo_inverse

ROUNDS, SWEEPS = 3, 3
PRIOR_CELLS = 2  # for each unit: the weight of "all units move alike" in their covariance
ABSORBED = 1e-10  # share of a column's sum of squares that the effects of units and periods leave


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


def adjust(
    values: np.ndarray, x: np.ndarray, untreated: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The curves less the covariates' part, and which columns had anything to say.

    At each point, the slopes come from a regression on the `untreated` units and periods, with an
    effect for each unit and each period. `x` is (n_units, n_periods, n_columns).
    """
    centred = np.nan_to_num(x - np.nanmean(x, axis=(0, 1)))
    total, used = column_squares(centred[untreated]), np.zeros(x.shape[2], dtype=bool)
    values = np.where(np.isnan(x).any(axis=2)[:, :, None], np.nan, values)
    for curve in np.moveaxis(values, 2, 0):
        rows = untreated & ~np.isnan(curve)
        within = _two_way_residuals(centred, rows)
        varies = column_squares(within) > ABSORBED * total
        scale = np.sqrt(column_squares(within[:, varies]))
        within = within[:, varies] / scale
        curve -= centred[:, :, varies] @ (
            pseudo_inverse(within.T @ within) @ (curve[rows] @ within) / scale
        )
        used |= varies
    return values, used


def _two_way_residuals(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """x[rows], less its fit by an effect for each unit and each period."""
    if rows.shape[0] > rows.shape[1]:  # solve for the shorter of the two
        turned = np.zeros_like(x)
        turned.swapaxes(0, 1)[rows.T] = _two_way_residuals(x.swapaxes(0, 1), rows.T)
        return turned[rows]
    seen = 1.0 * rows
    shares = seen / seen.sum(axis=0).clip(1)
    x = (x - np.einsum("it,itk->tk", shares, x)) * seen[:, :, None]
    units = pseudo_inverse(np.diag(seen.sum(axis=1)) - shares @ seen.T) @ x.sum(axis=1)
    return (x - units[:, None] + shares.T @ units)[rows]
