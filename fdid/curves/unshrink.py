"""From shrunken curves to unbiased ones, whether they have gaps or times of their own.

The best prediction of a curve y with mean m is m + S(y − m), where the matrix S depends on when
the curve was measured. Here m is the generalised least squares regression on the formula within
the curve's cell (its group and period), and the curve becomes m + S̄⁻¹S(y − m), where S̄ is the mean
of S in its stratum. That is unbiased if m is right, or if a stratum's curves are measured alike.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from fdid.core.arrays import Groups
from fdid.curves.ridge import Regressors, Ridge

TOLERANCE, MOST_STEPS = 1e-6, 200  # of the conjugate gradients
ROUGH_TOLERANCE = 1e-2  # for fits that only guide a later one


class Layout(NamedTuple):
    """Who each curve belongs to."""

    cells: np.ndarray  # (n_curves,): even for the treated, and the next number for their controls
    strata: np.ndarray  # (n_curves,): parts of the cells, each measured at like times
    regressors: Regressors


class Shrunken(Protocol):
    """The curves of one cell, in some basis."""

    values: np.ndarray  # (n_curves, size): S y

    def shrink(self, curves: np.ndarray) -> np.ndarray:
        """Each row times its own S."""

    def mean_shrinkage(self, stratum: int) -> np.ndarray:
        """S̄, (size, size)."""


class Unshrunken(NamedTuple):
    """One stratum's curves. The unbiased ones are `best + correction`."""

    stratum: int
    rows: np.ndarray
    best: np.ndarray  # m + S(y − m)
    correction: np.ndarray  # (S̄⁻¹ − I) S(y − m)
    residuals: np.ndarray  # S(y − m)
    shrinkage: np.ndarray  # S̄


def unshrink(
    layout: Layout,
    precision: np.ndarray,
    read: Callable[[np.ndarray], Shrunken],
    tolerance: float = TOLERANCE,
) -> Iterator[Unshrunken]:
    """`read` shrinks the curves in some rows, under a covariance with this inverse."""
    n_cells = layout.cells.max() + 1
    for first in range(0, n_cells, 2):
        groups = [_Cell(layout, cell, read) for cell in range(first, min(first + 2, n_cells))]
        coef = np.zeros((layout.regressors.size, len(precision)))
        # What one group's curves leave open about a column or level, the other group's may tell.
        if layout.regressors.size > 1:
            coef = _regress(groups[0], coef, precision, ROUGH_TOLERANCE)
        for cell in reversed(groups):
            coef = _regress(cell, coef, precision, tolerance)
            yield from _by_stratum(cell, coef)


class _Cell:
    def __init__(self, layout: Layout, cell: int, read: Callable[[np.ndarray], Shrunken]) -> None:
        self.rows = np.flatnonzero(layout.cells == cell)
        self.shrunken = read(self.rows)
        self.ridge = Ridge(layout.regressors.take(self.rows))
        self.strata = Groups(layout.strata[self.rows])
        self.shrinkage = np.array(
            [self.shrunken.mean_shrinkage(k) for k in self.strata.labels.tolist()]
        )


def _by_stratum(cell: _Cell, coef: np.ndarray) -> Iterator[Unshrunken]:
    strata = cell.strata
    regressors = cell.ridge.regressors
    undo = np.linalg.pinv(cell.shrinkage, 1e-12)
    means = regressors.predict(coef)
    residuals = cell.shrunken.values - cell.shrunken.shrink(means)
    if len(strata) > 1:  # each gets its own intercept
        left_over = strata.sum(residuals) / strata.sizes[:, None]
        shifts = np.einsum("kij,kj->ki", undo, left_over)[strata.index]
        means += shifts
        residuals -= cell.shrunken.shrink(shifts)
    # A curve is left out of its own slopes, or they would hide the error of filling others.
    left_out = 1 / (1 + 1 / len(cell.rows) - cell.ridge.leverage(regressors))
    for k, stratum in enumerate(strata.labels.tolist()):
        inside = strata.index == k
        shrunk = residuals[inside]
        correction = shrunk @ (undo[k] - np.eye(coef.shape[1])).T
        correction *= left_out[inside, None]
        best = means[inside] + shrunk
        yield Unshrunken(stratum, cell.rows[inside], best, correction, shrunk, cell.shrinkage[k])


def _regress(cell: _Cell, prior: np.ndarray, precision: np.ndarray, tolerance: float) -> np.ndarray:
    """Generalised least squares coefficients, drawn towards the `prior` ones.

    A regression for each point on the curves seen there would be simpler, but its errors would
    differ between points by as much as the curves' levels vary.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    shrunken = cell.shrunken
    ridge = cell.ridge
    regressors = ridge.regressors
    penalty = ridge.penalty[:, None]
    shrinkage = np.average(cell.shrinkage, axis=0, weights=cell.strata.sizes)
    inverse_information = np.linalg.pinv(shrinkage, 1e-12) @ np.linalg.inv(precision)

    def information(coef: np.ndarray) -> np.ndarray:
        fitted = shrunken.shrink(regressors.predict(coef))
        return (regressors.cross_product(fitted) + penalty * coef) @ precision

    def if_measured_alike(scores: np.ndarray) -> np.ndarray:
        return ridge.solve(scores) @ inverse_information

    def operator(function: Callable[[np.ndarray], np.ndarray]) -> LinearOperator:
        def on_vector(vector: np.ndarray) -> np.ndarray:
            return function(vector.reshape(prior.shape)).ravel()

        return LinearOperator((prior.size, prior.size), on_vector, dtype=float)

    scores = (regressors.cross_product(shrunken.values) + penalty * prior) @ precision
    coef, _ = cg(
        operator(information),
        scores.ravel(),
        rtol=tolerance,
        maxiter=MOST_STEPS,
        M=operator(if_measured_alike),
    )
    return coef.reshape(prior.shape)
