"""Controls treated in the treated units' place, and how noisy each unit is."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdid.core.arrays import evenly_spaced, row_squares
from fdid.estimators.synthetic.history import History
from fdid.estimators.synthetic.paths import ridge_slopes
from fdid.estimators.synthetic.weights import UNIT_RIDGE

MOST_PLACEBOS = 60


class Placebos(NamedTuple):
    """`contrasts @ later - baselines` has each donor's error, scaled to that of one unit."""

    contrasts: np.ndarray  # (n_donors, n_controls), of length one
    baselines: np.ndarray  # (n_donors, n_grid)
    misfit: float  # the median, before the start


def spread_over(paths: np.ndarray, most: int = MOST_PLACEBOS) -> np.ndarray:
    """Some of these rows, from the quiet to the noisy, whatever their order."""
    return np.sort(evenly_spaced(np.argsort(row_squares(paths), kind="stable"), most))


def _contrast(weights: np.ndarray, donor: int) -> np.ndarray:
    return np.insert(-weights, donor, 1) / np.sqrt(1 + weights @ weights)


def fit_placebos(history: History, donors: np.ndarray) -> Placebos:
    """Each donor in turn as the treated unit, with both sets of weights fitted again."""
    everyone = np.arange(len(history.after))
    contrasts = []
    baselines = []
    misfits = []
    for donor in donors:
        weights, rmse = history.unit_weights(donor, 1)
        contrast = _contrast(weights, donor)
        time_weights = history.time_weights(np.delete(everyone, donor))
        contrasts.append(contrast)
        baselines.append(time_weights @ (contrast @ history.blocks[:, :-1]))
        misfits.append(rmse)
    return Placebos(np.array(contrasts), np.array(baselines), float(np.median(misfits)))


def ridge_contrasts(history: History, donors: np.ndarray) -> np.ndarray:
    """Each donor less its ridge prediction, (n_donors, n_controls). They are quick to fit."""
    return np.array([_contrast(history.centred.ridge_weights(k, UNIT_RIDGE), k) for k in donors])


def passing_noise(history: History, contrasts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance of the noise that lasts one period: a treated unit's, and each donor's.

    It comes from the steps of what the controls do not predict, before the start. The shapes are
    (n_grid,) and (n_donors, n_grid).
    """
    block = history.block
    n_controls = len(block.controls)
    shape = (-1, *block.controls_before.shape[1:])
    controls = history.centred.rows[:-1]
    treated = block.treated_before - block.controls_before.mean(axis=0)
    treated -= treated.mean(axis=1, keepdims=True)
    treated = treated.reshape(len(treated), -1)
    chosen = spread_over(treated)
    slopes = ridge_slopes(controls, treated[chosen], UNIT_RIDGE).T
    residuals = treated[chosen] - slopes @ controls
    residuals /= np.sqrt(1 + 1 / n_controls + row_squares(slopes))[:, None]
    seen = block.seen[n_controls + chosen, : shape[1]]
    pairs = seen[:, 1:] & seen[:, :-1]
    squares = np.diff(residuals.reshape(shape), axis=1) ** 2 / 2
    of_treated = (squares * pairs).sum(axis=(0, 1)) / pairs.sum(axis=(0, 1)).clip(1)
    squares = np.diff((contrasts @ controls).reshape(shape), axis=1) ** 2 / 2
    of_donors = squares.sum(axis=1) / max(shape[1] - 1, 1)
    return np.where(pairs.any(axis=(0, 1)), of_treated, of_donors.mean(axis=0)), of_donors
