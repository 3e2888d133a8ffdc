"""Strata of curves that are measured alike, where the formula predicts when they are measured."""

from typing import NamedTuple

import numpy as np

from fdid.core.sample import Measurements, Scattered
from fdid.curves.ridge import Regressors, Ridge

LEVEL = 1e-3  # of the test for each cell
MOST_STRATA, USUAL_CURVES = 20, 40  # in a cell, and in a stratum
MIN_CURVES, MIN_SCATTERED = 10, 300  # curves, and irregular measurements, in each stratum
MOST_BIAS = 0.3  # in standard errors


class Strata(NamedTuple):
    codes: np.ndarray  # (n_curves,)
    causes: list[int]  # the columns that predict the times; one past the last is the factor
    suffice: bool  # to allow for those


def stratify(curves: Measurements, cells: np.ndarray, regressors: Regressors) -> Strata:
    """Cut each cell by the predicted number of measurements, or else by their mean time."""
    if regressors.size == 1:
        return Strata(cells, [], True)
    if isinstance(curves, Scattered):
        sizes = curves.sizes
        sums = np.bincount(curves.curve, curves.time)
        least = MIN_SCATTERED
    else:
        seen = ~np.isnan(curves)
        sizes = seen.sum(axis=1)
        sums = seen @ np.arange(seen.shape[1])
        least = 0
    finer = cells * MOST_STRATA
    causes = set()
    suffice = True
    for cell in range(cells.max() + 1):
        rows = np.flatnonzero(cells == cell)
        ridge = Ridge(regressors.take(rows))
        for pattern in (1.0 * sizes[rows], sums[rows] / sizes[rows]):
            if _is_predicted(ridge, pattern):
                strata = _cut(ridge.fitted(pattern), sizes[rows], least)
                finer[rows] += strata
                causes.update(_causes(ridge.regressors, pattern))
                suffice &= bool(strata.any())
                if isinstance(curves, np.ndarray):
                    suffice &= _overlap(ridge.regressors, seen[rows])
                break
    return Strata(np.unique(finer, return_inverse=True)[1], sorted(causes), suffice)


def _is_predicted(ridge: Ridge, pattern: np.ndarray) -> bool:
    """A score test of all the regressors at once, with Satterthwaite's degrees of freedom.

    Its variance is robust: a pattern that is constant but for a few curves is far from normal.
    """
    from scipy.special import chdtrc

    if np.ptp(pattern) <= 1e-9 * np.abs(pattern).max():
        return False
    pattern = pattern - pattern.mean()
    own_terms = ridge.leverage(ridge.regressors) * pattern**2
    expected = own_terms.sum()
    half_variance = ridge.squared_hat_form(pattern**2) - own_terms @ own_terms
    scale = max(half_variance / expected, 1e-9 * expected)
    return bool(chdtrc(expected / scale, pattern @ ridge.fitted(pattern) / scale) < LEVEL)


def _causes(regressors: Regressors, pattern: np.ndarray) -> list[int]:
    """To name in a note: the regressors that predict the pattern alone, or else the best one."""
    from scipy.special import chdtrc

    pattern = (pattern - pattern.mean()) / pattern.std()
    x = regressors.x[:, 1:] - regressors.x[:, 1:].mean(axis=0)
    pvalues = chdtrc(1, (pattern @ x) ** 2 / (x**2).sum(axis=0).clip(1e-9))
    if regressors.n_levels:
        sizes = regressors.level_sums(np.ones(len(pattern)))
        between = (regressors.level_sums(pattern) ** 2 / sizes.clip(1)).sum()
        pvalues = np.append(pvalues, chdtrc(np.count_nonzero(sizes), between))
    return np.flatnonzero(pvalues <= max(LEVEL, pvalues.min())).tolist()


def _cut(predicted: np.ndarray, sizes: np.ndarray, least: int) -> np.ndarray:
    """The finest strata of the predicted pattern that are all large enough."""
    scaled = (predicted - predicted.mean()) / predicted.std()
    distinct, rank = np.unique(scaled.round(7), return_inverse=True)
    counts = np.bincount(rank)
    middle = (np.cumsum(counts) - counts / 2)[rank] / len(rank)  # ties stay together
    options = [rank] if len(distinct) <= MOST_STRATA else []
    most = min(MOST_STRATA, max(2, len(rank) // USUAL_CURVES))
    for labels in [*options, *((middle * k).astype(int) for k in range(most, 1, -1))]:
        strata = np.unique(labels, return_inverse=True)[1]
        if np.bincount(strata).min() >= MIN_CURVES and np.bincount(strata, sizes).min() >= least:
            return strata
    return np.zeros(len(rank), dtype=int)


def _overlap(regressors: Regressors, seen: np.ndarray) -> bool:
    """Whether, at every point, nearly all curves with a gap are like some curve that was seen.

    If k of n values are guesses, each off by a standard deviation, the bias is k / √n errors.
    """
    most_guesses = MOST_BIAS * np.sqrt(len(seen))
    for at_point in seen.T[(~seen).sum(axis=0) > most_guesses]:
        if not at_point.any():
            return False
        leverage = Ridge(regressors.take(at_point)).leverage(regressors.take(~at_point))
        # Above one, the prediction is worth less than a single like curve.
        if np.count_nonzero(leverage > 1) > most_guesses:
            return False
    return True
