"""Weighted least squares with an effect for each unit and each period."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fdid.core.arrays import pseudo_inverse

ABSORBED = 1e-10  # share of a column's sum of squares that the effects of units and periods leave


class TwoWay:
    """`weights` is (n_units, n_periods), and zero outside the sample.

    The longer of the two dimensions is swept out, so the only square array is of the shorter one.
    """

    def __init__(self, weights: np.ndarray) -> None:
        from scipy.linalg import cho_factor
        from scipy.sparse.csgraph import connected_components

        self.weights = weights
        self._turned = len(weights) < weights.shape[1]
        self._tall = weights.T if self._turned else weights
        self._totals = np.where((totals := self._tall.sum(axis=1)) > 0, totals, np.inf)
        scaled = self._tall / np.sqrt(self._totals)[:, None]
        links = scaled.T @ scaled
        sizes = self._tall.sum(axis=0)
        self._part = np.zeros(len(links), dtype=int)
        if not links[0].all():
            self._part = connected_components(links > 0)[1]
        # Within each connected part, the effects of the shorter dimension sum to zero.
        centring = (self._part[:, None] == self._part) * (sizes.mean() or 1) / len(sizes)
        self._factor = cho_factor(np.diag(sizes) - links + centring, check_finite=False)

    def linked(self) -> np.ndarray:
        """The cells whose unit and period the sample connects, so that they have a fit."""
        part = np.where(np.isfinite(self._totals), self._part[self._tall.argmax(axis=1)], -1)
        linked = part[:, None] == self._part
        return linked.T if self._turned else linked

    def effects(self, weighted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The units' and the periods' effects, from the outcome times its weights."""
        from scipy.linalg import cho_solve

        weighted = weighted.T if self._turned else weighted
        means = weighted.sum(axis=1) / self._totals
        short = cho_solve(self._factor, weighted.sum(axis=0) - means @ self._tall, False, False)
        long = means - self._tall @ short / self._totals
        return (short, long) if self._turned else (long, short)

    def for_contrasts(self) -> Callable[[np.ndarray], np.ndarray]:
        """From contrasts of the period effects, the weights on the periods that give them when
        applied to units' centred values. Both are (n_contrasts, n_periods).

        With more units than periods, the function keeps no array by unit.
        """
        from scipy.linalg import cho_solve

        factor = self._factor
        if not self._turned:
            return lambda contrasts: cho_solve(factor, contrasts.T, False, False).T
        tall = self._tall
        totals = self._totals

        def weights(contrasts: np.ndarray) -> np.ndarray:
            means = contrasts / totals
            return np.asarray(means + (tall @ cho_solve(factor, (means @ tall).T)).T / totals)

        return weights

    def fit(self, weighted: np.ndarray) -> np.ndarray:
        """The fit in every cell."""
        return np.add.outer(*self.effects(weighted))


class TwoWayRegression:
    """`TwoWay` with covariates `x`, (n_units, n_periods, n_columns), which have no gaps."""

    def __init__(self, weights: np.ndarray, x: np.ndarray) -> None:
        self.two_way = TwoWay(weights)
        within = np.empty((x.shape[2], *weights.shape))
        for out, column in zip(within, np.moveaxis(x, 2, 0), strict=True):
            out[:] = column - self.two_way.fit(weights * column)
        squares = np.einsum("kit,kit,it->k", within, within, weights)
        self.varies = squares > ABSORBED * np.einsum("itk,itk,it->k", x, x, weights)
        self._within = within[self.varies].reshape(-1, weights.size)
        scale = np.sqrt(np.outer(squares[self.varies], squares[self.varies]))
        gram = (self._within * weights.ravel()) @ self._within.T / scale
        self._inverse = pseudo_inverse(gram) / scale
        self.rank = round(np.vdot(self._inverse * scale, gram))

    def slopes(self, weighted: np.ndarray) -> np.ndarray:
        """Of the columns that vary."""
        return self._inverse @ (self._within @ weighted.ravel())

    def slope_influence(self, y: np.ndarray) -> np.ndarray:
        """Each unit's part in the error of the slopes."""
        weights = self.two_way.weights
        residual = weights * (y - self.fit(weights * y))
        return np.einsum("kit,it->ik", self.within, residual) @ self._inverse

    @property
    def within(self) -> np.ndarray:
        """The columns that vary, less their effects: (n_columns, n_units, n_periods)."""
        return self._within.reshape(-1, *self.two_way.weights.shape)

    def fit(self, weighted: np.ndarray) -> np.ndarray:
        fitted = self.two_way.fit(weighted)
        if self.rank:
            fitted += (self.slopes(weighted) @ self._within).reshape(fitted.shape)
        return fitted


def regressions(
    values: np.ndarray, weights: np.ndarray, x: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, TwoWayRegression]]:
    """For each grid point: its values with zeros for gaps, where it is seen, and its regression.

    Neighbouring points with the same gaps share one.
    """
    regression = None
    before = None
    for point in np.moveaxis(values, 2, 0):
        seen = ~np.isnan(point)
        if regression is None or before is None or not np.array_equal(seen, before):
            regression = TwoWayRegression(weights * seen, x)
            before = seen
        yield np.where(seen, point, 0), seen, regression


def centred(x: np.ndarray) -> np.ndarray:
    """Covariates less their means, with zeros for gaps."""
    return np.nan_to_num(x - np.nanmean(x, axis=(0, 1))) if x.size else x


class Adjusted(NamedTuple):
    """Curves less their covariates' part."""

    values: np.ndarray
    used: np.ndarray  # the columns that had anything to say
    within: np.ndarray  # (n_columns, n_units, n_periods): less two-way effects; the grid's mean
    influence: np.ndarray  # (n_units, n_grid, n_columns), on the slopes


def adjust(values: np.ndarray, x: np.ndarray, weights: np.ndarray) -> Adjusted:
    """At each point, the slopes come from the regression with these `weights` (Kranz 2022)."""
    values = np.where(np.isnan(x).any(axis=2)[:, :, None], np.nan, values)
    x = centred(x)
    n_points = np.zeros(x.shape[2])  # at which each column varies
    within = np.zeros((x.shape[2], *weights.shape))
    influence = np.zeros((len(x), values.shape[2], x.shape[2]))
    for k, (y, _, regression) in enumerate(regressions(values, weights, x)):
        varies = regression.varies
        values[:, :, k] -= x[:, :, varies] @ regression.slopes(weights * y)
        influence[:, k, varies] = regression.slope_influence(y)
        within[varies] += regression.within
        n_points += varies
    return Adjusted(values, n_points > 0, within / n_points.clip(1)[:, None, None], influence)
