"""Forward search for the terms that a formula left out, in the manner of MARS.

All components of the target are tested at once. A term enters when it would pass a Bonferroni
test over the candidates; its knots are then placed finely.
Sampling weights play no part: a few heavy units would otherwise choose the terms.
"""

import itertools

import numpy as np

from fdid.core.arrays import (
    Groups,
    column_squares,
    principal_axes,
    pseudo_inverse,
    quadratic_forms,
    representative,
    row_squares,
    spectrum,
    within_correlation,
)
from fdid.nuisance.learner import Training
from fdid.nuisance.linear import Factor, Term, mirrored, term_values

MAX_ROWS = 20_000  # terms too faint to find in this many rows leave no bias that matters
MAX_COLUMNS = 30  # searched for non-linear terms: those most related to the target
MAX_SPLIT_COLUMNS = 6  # of those, the ones whose halves may differ in slope or level
MAX_COMPONENTS = 8
MAX_TERMS = 40
ROWS_PER_TERM = 8
COARSE_KNOTS, FINE_KNOTS = 7, 63
INTERCEPT = Factor(0)
FALSE_TERMS = 0.5  # expected per search, at most: a needless term costs less than a missed one
SUSPECT_LEVEL = 0.05
MIN_ROBUST_SCORE = 7.0  # a squared robust t value, which one or two outliers cannot reach


def search_terms(training: Training, suspect: int | None = None) -> tuple[Term, ...]:
    """Terms that help to predict the target.

    With few columns all are taken as given. With many, those that matter are returned too.
    The last column may be a `suspect`: it enters only as its square, which needs less evidence.
    """
    training = training.on(search_rows(training))
    n_rows = len(training.rows)
    if n_rows < ROWS_PER_TERM:
        return ()
    search = _Search(training, suspect)
    while search.residual.shape[1] and len(search.chosen) < min(MAX_TERMS, n_rows / ROWS_PER_TERM):
        if not search.step():
            break
    return tuple(
        tuple(mirrored(factor) if search.flipped[factor.column] else factor for factor in term)
        for term in search.chosen
    )


def search_rows(training: Training) -> np.ndarray:
    """At most MAX_ROWS of the rows, chosen by their values and not by the order of the ids."""
    if len(training.rows) <= MAX_ROWS:
        return training.rows
    # Keep a rare group whole; thinning the other changes only the intercept of a logit.
    x = training.design.matrix
    target = training.target
    rows = training.rows
    sides = [rows] if target.ndim == 2 else [rows[target[rows] == flag] for flag in (1, 0)]
    key = np.einsum("ij,ij,j->i", x, x, np.sqrt(np.arange(x.shape[1])))
    ties = target.reshape(len(x), -1)[:, 0]
    most = MAX_ROWS // len(sides)
    parts = [side[representative(most, key[side], ties[side])] for side in sides]
    return np.sort(np.concatenate(parts))


def _components(y: np.ndarray) -> np.ndarray:
    y = y.reshape(len(y), -1)
    centred = y - (mean := y.mean(axis=0))
    spread = np.sqrt(column_squares(centred) / len(y))
    live = spread > 1e-10 * np.hypot(mean, spread).max()
    centred *= live / np.where(live, spread, 1)
    return centred @ principal_axes(centred, min(MAX_COMPONENTS, max(1, len(y) // 10)))


def _points_left(columns: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Which columns to mirror, so that age and year of birth get the same knots and terms."""
    centred = columns - columns.mean(axis=1, keepdims=True)
    skew = np.einsum("ij,ij,ij->i", centred, centred, centred) / len(target)
    return np.where(np.abs(skew) > 1e-9, skew, centred @ target.sum(axis=1)) < 0


def _knots(column: np.ndarray, most: int) -> np.ndarray:
    """Midway between neighbouring values, so that rounding cannot move a unit across one."""
    ordered = np.sort(column)
    below = ordered[np.arange(1, most + 1) * len(ordered) // (most + 1)]
    below = below[below < np.append(below[1:], ordered[-1])]  # distinct, and not the largest
    return (below + ordered[ordered.searchsorted(below, side="right")]) / 2


def _candidates(columns: np.ndarray, ranked: list[int]) -> list[Term]:
    """Squares, products, thresholds and kinks; for the first columns, also halves and corners."""
    active = sorted(ranked[:MAX_COLUMNS])
    knots = {j: _knots(columns[j], COARSE_KNOTS).tolist() for j in active}
    knots = {
        j: values for j, values in knots.items() if len(values) > 1
    }  # a dummy is its own threshold
    terms: list[Term] = list(itertools.combinations_with_replacement(map(Factor, active), 2))
    terms += [
        (Factor(j, shape, k),) for j in knots for shape in ("above", "kink") for k in knots[j]
    ]
    few = sorted(ranked[:MAX_SPLIT_COLUMNS])
    upper = [Factor(j, "above", knots[j][len(knots[j]) // 2]) for j in few if j in knots]
    halves = upper + [half._replace(shape="below") for half in upper]
    pairs = [*itertools.product(upper, map(Factor, few)), *itertools.combinations(halves, 2)]
    return terms + [(a, b) for a, b in pairs if a.column != b.column]


class _Search:
    def __init__(self, training: Training, suspect: int | None) -> None:
        self.x = training.x
        target = _components(training.y)
        self.columns = np.array(self.x.T, order="C")
        self.flipped = _points_left(self.columns, target)
        self.columns[self.flipped] *= -1
        n_rows, width = self.x.shape
        linear_given = width <= n_rows / 4
        given = self.x[:, : width if linear_given else 1]
        values, vectors = spectrum(given.T @ given)
        self.basis = given @ (vectors / np.sqrt(values))  # orthonormal; grows with each term
        self.residual = target - self.basis @ (self.basis.T @ target)
        self.noise_floor = 1e-14 * float(np.vdot(target, target))
        self.chosen: list[Term] = []

        linear: list[Term] = (
            [] if linear_given else [(Factor(j),) for j in range(1, suspect or width)]
        )
        suspects: list[Term] = [] if suspect is None else [(Factor(suspect),) * 2]
        others = _candidates(self.columns, [j for j in self._by_relevance(target) if j != suspect])
        self.terms = linear + suspects + others
        # Each of those three lists has its own test.
        self.counts = [len(linear), len(suspects), len(others)]
        self.levels = [
            FALSE_TERMS / max(1, len(linear)),
            SUSPECT_LEVEL,
            FALSE_TERMS / max(1, len(others)),
        ]
        self.values = np.empty((len(self.terms), n_rows))
        total = np.empty(len(self.terms))
        for k, (row, term) in enumerate(zip(self.values, self.terms, strict=True)):
            total[k] = term_values(self.columns.T, term, out=row) @ row
        products = self.values @ np.column_stack([self.residual, self.basis])
        self.cross, self.size, self.least_size = self._measure(total, products)
        self.inflation = 1 + sum(
            self._design_effect(Groups(codes[training.rows]))
            for codes in (training.clusters, training.second_cluster)
            if codes is not None
        )

    def step(self) -> bool:
        """Consider the best candidate. False once none is significant."""
        from scipy.special import betainccinv

        n_components = self.residual.shape[1]
        spare = len(self.x) - self.basis.shape[1] - n_components
        spread = self.residual.T @ self.residual
        if spare < 2 or not self.terms or np.trace(spread) <= self.noise_floor:
            return False
        precision = pseudo_inverse(spread)
        explained = _explained(self.cross, precision, self.size, self.least_size)
        # Wilks' test: with no signal, the share explained follows a beta distribution.
        needed = np.repeat(betainccinv(n_components / 2, spare / 2, self.levels), self.counts)
        excess = explained / self.inflation - needed
        if excess.max() <= 0:
            return False
        best = _first_best(excess)
        term = self.terms[best]
        direction = self._direction(term)
        evidence = direction * (self.residual @ (precision @ self.cross[best]))
        if evidence.sum() ** 2 >= MIN_ROBUST_SCORE * (evidence @ evidence):
            self._accept(self._refined(term, precision))
        self.least_size[best] = np.inf
        return True

    def _direction(self, term: Term) -> np.ndarray:
        direction = term_values(self.columns.T, term)
        for _ in range(2):  # a second pass restores the orthogonality that rounding lost
            direction -= self.basis @ (direction @ self.basis)
        return direction / np.linalg.norm(direction)

    def _refined(self, term: Term, precision: np.ndarray) -> Term:
        """The term with each of its knots in turn moved to where it explains most."""
        for k, (column, shape, knot) in enumerate(term):
            if shape != "linear":
                fine = _knots(self.columns[column], min(FINE_KNOTS, len(self.x) // 5))
                knots = np.r_[knot, fine]
                others = term_values(self.columns.T, term[:k] + term[k + 1 :] or (INTERCEPT,))
                cross, size, least = self._measure_knots(self.columns[column], shape, knots, others)
                best = float(knots[_first_best(_explained(cross, precision, size, least))])
                term = (*term[:k], Factor(column, shape, best), *term[k + 1 :])
        return term

    def _accept(self, term: Term) -> None:
        direction = self._direction(term)
        shared = self.values @ direction
        fitted = direction @ self.residual
        self.size -= shared**2
        self.cross -= np.outer(shared, fitted)
        self.residual -= np.outer(direction, fitted)
        self.basis = np.column_stack([self.basis, direction])
        self.chosen.append(term)

    def _by_relevance(self, target: np.ndarray) -> list[int]:
        strength = np.zeros(len(self.columns) - 1)
        for power, response in ((1, target), (2, self.residual)):
            values = self.columns[1:] ** power
            values = values - values.mean(axis=1, keepdims=True)
            strength += row_squares(values @ response) / (row_squares(values) + 1e-6)
        return (1 + np.argsort(-strength, kind="stable")).tolist()

    def _measure(
        self, total: np.ndarray, products: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From terms' sums of squares, and their products with the residual and the basis.

        Returns their products with the residual, their sums of squares outside the basis, and the
        sums at which they count as spanned.
        """
        cross, inside = np.hsplit(products, [self.residual.shape[1]])
        return cross, total - row_squares(inside), 1e-7 * total + 1e-12

    def _measure_knots(
        self, column: np.ndarray, shape: str, knots: np.ndarray, others: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`_measure` for `others` times a factor at each knot, from sums between the knots."""
        if shape == "below":
            column = -column
            knots = -knots
        ordered = np.sort(knots)
        bins = Groups(ordered.searchsorted(column))
        above = 1.0 * (bins.labels > ordered.searchsorted(knots, "right")[:, None] - 1)

        def products(factors: np.ndarray) -> np.ndarray:
            return above @ np.hstack(
                [bins.sum(values, factors) for values in (self.residual, self.basis)]
            )

        squares = [above @ bins.sum(others**2 * column**power) for power in range(3)]
        if shape != "kink":
            return self._measure(squares[0], products(others))
        total = squares[2] - 2 * knots * squares[1] + knots**2 * squares[0]
        return self._measure(total, products(others * column) - knots[:, None] * products(others))

    def _design_effect(self, clusters: Groups) -> np.ndarray:
        """Moulton's factor less one: how far clustering inflates each candidate's chance fit."""
        if clusters.trivial or not (correlation := within_correlation([(self.residual, clusters)])):
            return np.zeros(len(self.terms))
        means = self.values.mean(axis=1)
        between = clusters.sum(self.values.T) - np.outer(clusters.sizes, means)
        total = row_squares(self.values) - len(self.x) * means**2
        return correlation * ((between**2).sum(axis=0) / total.clip(1e-12) - 1).clip(0)


def _explained(
    cross: np.ndarray, precision: np.ndarray, size: np.ndarray, least_size: np.ndarray
) -> np.ndarray:
    """The share of the residual that each term would explain; 0 for one that is spanned."""
    return quadratic_forms(cross, precision) / np.where(size > least_size, size, np.inf)


def _first_best(scores: np.ndarray) -> int:
    """Among equivalent terms, rounding must not decide."""
    return int(np.argmax(scores >= scores.max() - 1e-9))
