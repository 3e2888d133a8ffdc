"""From shrunken curves to unbiased ones, whether they have gaps or times of their own.

The best prediction of a curve y with mean m is m + S(y − m), where the matrix S depends on when
the curve was measured. Here m is the generalised least squares regression on the formula within
the curve's cell (its group and period), and the curve becomes m + S̄⁻¹S(y − m), where S̄ is the mean
of S in its stratum. That is unbiased if m is right, or if a stratum's curves are measured alike.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from fdid.curves.ridge import Regressors, Ridge

TOLERANCE, MOST_STEPS = 1e-6, 200  # of the conjugate gradients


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
    """One stratum's curves."""

    stratum: int
    rows: np.ndarray
    curves: np.ndarray  # unbiased
    best: np.ndarray  # m + S(y − m)
    residuals: np.ndarray  # S(y − m)
    shrinkage: np.ndarray  # S̄


def unshrink(
    layout: Layout, precision: np.ndarray, read: Callable[[np.ndarray], Shrunken]
) -> Iterator[Unshrunken]:
    """`read` shrinks the curves in some rows, under a covariance with this inverse."""
    zero = np.zeros((layout.regressors.size, len(precision)))
    coef = zero
    for cell in range(layout.cells.max(), -1, -1):
        rows = np.flatnonzero(layout.cells == cell)
        shrunken = read(rows)
        strata, index, sizes = np.unique(
            layout.strata[rows], return_inverse=True, return_counts=True
        )
        shrinkage = np.array([shrunken.mean_shrinkage(stratum) for stratum in strata])
        undo = np.linalg.pinv(shrinkage, 1e-12)
        ridge = Ridge(layout.regressors.take(rows))
        # What few treated units cannot tell about a column, their controls can.
        prior = zero if cell % 2 else coef
        coef = _regress(shrunken, ridge, prior, precision, np.average(shrinkage, 0, sizes))
        means = ridge.regressors.predict(coef)
        residuals = shrunken.values - shrunken.shrink(means)
        members = [index == k for k in range(len(strata))]
        if len(strata) > 1:  # each gets its own intercept
            left_over = np.array([residuals[inside].mean(axis=0) for inside in members])
            shifts = np.einsum("kij,kj->ki", undo, left_over)[index]
            means += shifts
            residuals -= shrunken.shrink(shifts)
        # A curve is left out of its own slopes, or they would hide the error of filling others.
        left_out = 1 / (1 + 1 / len(rows) - ridge.leverage(ridge.regressors))
        for k, inside in enumerate(members):
            shrunk = residuals[inside]
            best = means[inside] + shrunk
            curves = shrunk @ (undo[k] - np.eye(len(precision))).T
            curves *= left_out[inside, None]
            curves += best
            yield Unshrunken(strata[k], rows[inside], curves, best, shrunk, shrinkage[k])


def _regress(
    shrunken: Shrunken,
    ridge: Ridge,
    prior: np.ndarray,
    precision: np.ndarray,
    shrinkage: np.ndarray,
) -> np.ndarray:
    """Generalised least squares coefficients, drawn towards the `prior` ones.

    A regression for each point on the curves seen there would be simpler, but its errors would
    differ between points by as much as the curves' levels vary.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    regressors = ridge.regressors
    penalty = ridge.penalty[:, None]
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
        rtol=TOLERANCE,
        maxiter=MOST_STEPS,
        M=operator(if_measured_alike),
    )
    return coef.reshape(prior.shape)
