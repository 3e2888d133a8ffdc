"""Least squares, ridge and logit on plain arrays.

Written here because a whole curve shares one Gram matrix, and because the penalty differs by
column; scikit-learn's checks alone would take longer than these fits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdid.core.arrays import (
    RidgePath,
    blocks,
    cross_product,
    evenly_spaced,
    pseudo_inverse,
    row_squares,
    weighted_gram,
)
from fdid.core.sample import Design
from fdid.nuisance.learner import Training

NEWTON_STEPS = 60
NEWTON_TOLERANCE = 1e-17  # squared Newton decrement per unit
WARM_START_ROWS = 10_000
SAFE_STEP = 0.5  # in log odds: over so short a step the curvature changes too little to overshoot


class Factor(NamedTuple):
    column: int  # in the design matrix, where 0 is the intercept
    shape: str = "linear"  # or "above", "below", "kink" (rising above the knot) or "mirrored kink"
    knot: float = 0.0


Term = tuple[Factor, ...]  # the product of at most two factors


def is_linear(term: Term) -> bool:
    """Whether the term is just a column of the design."""
    return len(term) == 1 and term[0].shape == "linear"


def mirrored(factor: Factor) -> Factor:
    """The same factor, written for the column with its sign changed."""
    shapes = {"above": "below", "below": "above", "kink": "mirrored kink"}
    return Factor(factor.column, shapes.get(factor.shape, factor.shape), -factor.knot + 0.0)


def factor_values(column: np.ndarray, shape: str, knot: float | np.ndarray) -> np.ndarray:
    if shape == "linear":
        return column
    if shape in ("kink", "mirrored kink"):
        return np.maximum(column - knot if shape == "kink" else knot - column, 0)
    return column > knot if shape == "above" else column < knot


def term_values(x: np.ndarray, term: Term, out: np.ndarray | None = None) -> np.ndarray:
    """The term's value in each row of the design matrix."""
    first, *second = (factor_values(x[:, column], shape, knot) for column, shape, knot in term)
    return np.multiply(first, second[0] if second else 1, out=out, dtype=float)


def term_name(term: Term, design: Design) -> str:
    """Such as "age^2" or "(age > 40):income", with knots in the column's own units."""
    words = []
    for column, shape, knot in term:
        name = design.names[column - 1]
        scale = design.scale[column - 1]
        digits = 2 - int(np.floor(np.log10(scale)))  # to about a hundredth of the spread
        at = f"{round(design.center[column - 1] + scale * knot, digits) + 0.0:.12g}"
        forms = {"above": f"({name} > {at})", "below": f"({name} < {at})"}
        forms |= {"kink": f"max({name}, {at})", "mirrored kink": f"min({name}, {at})"}
        words.append(forms.get(shape, name))
    return f"{words[0]}^2" if words[:1] == words[1:] else ":".join(words)


def expand(x: np.ndarray, terms: Sequence[Term]) -> np.ndarray:
    """The design matrix followed by one column per term."""
    if not terms:
        return x
    wider = np.empty((len(x), x.shape[1] + len(terms)))
    for block in blocks(*wider.shape):  # columns are slow to read and write, unless in the cache
        wider[block, : x.shape[1]] = x[block]
        for j, term in enumerate(terms, x.shape[1]):
            term_values(x[block], term, out=wider[block, j])
    return wider


def expit(index: np.ndarray) -> np.ndarray:
    """The logistic function, without overflow."""
    return 1 / (1 + np.exp(-np.clip(index, -500, 500)))


@dataclass(frozen=True)
class LinearModel:
    name: str
    coef: np.ndarray  # for the design and then the terms; one-dimensional for a logit
    terms: tuple[Term, ...] = ()
    penalty: np.ndarray | float = 0.0  # of a logit, on each slope

    def predict(self, design: Design) -> np.ndarray:
        index = expand(design.matrix, self.terms)[:, : len(self.coef)] @ self.coef
        return expit(index) if self.coef.ndim == 1 else index


class Linear:
    """Least squares for curves and a logit for the group, both unpenalised."""

    def fit(self, training: Training) -> list[LinearModel]:
        x = training.x
        w = training.w
        if training.target.ndim == 1:
            return [LinearModel("logit", fit_logit(x, training.y, w))]
        return [LinearModel("least squares", least_squares(x, w, training.target, training.rows))]


class Constant:
    """The mean curve, or the share treated."""

    def fit(self, training: Training) -> list[LinearModel]:
        w = training.w[:, None] / len(training.rows)
        if training.target.ndim == 2:
            return [LinearModel("constant", cross_product(w, training.target, training.rows))]
        share = training.y @ w
        return [LinearModel("constant", np.log(share / (1 - share)))]


def least_squares(x: np.ndarray, w: np.ndarray, y: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Coefficients of y[rows] on x, whose first column is the intercept.

    Centring first gives a column that is constant in these rows no say in the predictions.
    """
    center, gram, cross, mean = _centred_moments(x, w, y, rows)
    slopes = RidgePath(gram, np.ones(len(gram))).inverse(0) @ cross
    return np.vstack([mean - center @ slopes, slopes])


def fit_ridge(
    x: np.ndarray, w: np.ndarray, y: np.ndarray, rows: np.ndarray, penalty: np.ndarray
) -> np.ndarray:
    """As `least_squares`, with the strength of `penalty` set by generalised cross-validation."""
    center, gram, cross, mean = _centred_moments(x, w, y, rows)
    path = RidgePath(gram, penalty)
    n = len(rows)
    total = sum(w[b] @ row_squares(y[rows[b]] - mean) for b in blocks(n, y.shape[1]))
    explained = row_squares(path.vectors.T @ cross) / path.values
    strengths = n * np.logspace(3, -6, 28)
    kept = path.values / (path.values + strengths[:, None])
    errors = np.maximum(total - (kept * (2 - kept)) @ explained, 0)
    spare = n - 1 - kept.sum(axis=1)
    # The criterion is erratic close to interpolation.
    scores = np.where(spare > 0.1 * n, errors / np.maximum(spare, 1e-9) ** 2, np.inf)
    slopes = path.inverse(strengths[scores.argmin()]) @ cross
    return np.vstack([mean - center @ slopes, slopes])


def _centred_moments(
    x: np.ndarray, w: np.ndarray, y: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    center, centred = centre_columns(x, w)
    weighted = centred * w[:, None]
    cross = cross_product(weighted, y, rows)
    return center[1:], (weighted.T @ centred)[1:, 1:], cross[1:], cross[0] / w.sum()


def centre_columns(x: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means taken out, and x without them. The intercept stays; constants become exactly 0."""
    centred = x - x[0]
    shift = w @ centred / w.sum()
    centred -= shift
    centred[:, 0] = 1
    return np.r_[0, (x[0] + shift)[1:]], centred


def fit_logit(
    x: np.ndarray,
    y: np.ndarray,
    w: np.ndarray,
    penalty: np.ndarray | None = None,
    tolerance: float = NEWTON_TOLERANCE,
) -> np.ndarray:
    """Newton's method. Under separation it stops at probabilities very close to 0 and 1."""
    ridge = np.zeros(x.shape[1]) if penalty is None else np.r_[0, penalty]
    share = w @ y / w.sum()
    coef = np.r_[np.log(share / (1 - share)), np.zeros(x.shape[1] - 1)]
    if len(x) > 2 * WARM_START_ROWS:
        few = evenly_spaced(np.arange(len(x)), WARM_START_ROWS)
        if 0 < y[few].sum() < len(few):
            coef = fit_logit(x[few], y[few], w[few], ridge[1:] + 1, 1e-4)

    def loss(coef: np.ndarray, index: np.ndarray) -> float:
        return w @ (np.logaddexp(0, index) - y * index) + ridge @ coef**2 / 2

    inverse = np.empty(0)
    decrement = np.inf
    stale = True
    index = x @ coef
    for _ in range(NEWTON_STEPS):
        fitted = expit(index)
        gradient = (w * (y - fitted)) @ x - ridge * coef
        if stale:
            inverse = pseudo_inverse(weighted_gram(x, w * fitted * (1 - fitted)) + np.diag(ridge))
        step = inverse @ gradient
        previous = decrement
        decrement = gradient @ step / len(x)
        if decrement < tolerance:
            return coef + step
        # The Hessian is the dear part: keep it for as long as it gains two digits a step.
        stale = decrement > min(1e-2, 1e-2 * previous)
        move = x @ step
        if np.abs(move).max() > SAFE_STEP:
            ceiling = loss(coef, index) * (1 + 1e-12)
            while loss(coef + step, index + move) > ceiling and np.abs(move).max() > SAFE_STEP:
                step = step / 2
                move = move / 2
                stale = True
        coef = coef + step
        index = index + move
    return coef
