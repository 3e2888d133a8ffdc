"""Shocks to a whole group, which know the periods in which they happen.

A group's shock in one period is shared by every estimate that uses that period. Estimates therefore
carry their weights by period, and any sum or contrast of them has the right covariance.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fdid.core.arrays import column_squares
from fdid.core.variance import Key, Scores, VariancePart

MOST_ROWS = 100  # of one effect; more would slow its band
MOST_JOINT_VALUES = 2**23  # in the rows that tie a set of effects together


@dataclass(frozen=True)
class Exposure:
    """How one estimate meets the shocks, and the errors that they caused at other times."""

    period_weights: np.ndarray  # (n_periods,), signed and of length one
    history: np.ndarray  # (n_rows, n_grid): its cross-product is the covariance of the error
    edges: np.ndarray  # (n_rows + 1,): the stretch of periods in which each row was measured
    df: float
    noise: np.ndarray  # (n_grid,): the part of that variance which is the clusters' own
    clusters: np.ndarray  # (n_clusters,)
    noise_loads: np.ndarray  # (n_clusters,): their parts in it, signed and of length one

    def times(self, factor: float) -> Exposure:
        """The exposure of a multiple of the estimate."""
        return replace(
            self,
            history=factor * self.history,
            noise=factor**2 * self.noise,
            noise_loads=np.sign(factor) * self.noise_loads,
        )

    def history_within(self, edges: np.ndarray) -> np.ndarray:
        """With rows split at these finer `edges`, which keeps their cross-product."""
        row = self.edges.searchsorted(edges[:-1], "right") - 1
        is_inside = (row >= 0) & (row < len(self.history))
        row = row.clip(0, len(self.history) - 1)
        shares = is_inside * np.diff(edges) / np.diff(self.edges)[row]
        return self.history[row] * np.sqrt(shares)[:, None]


@dataclass(frozen=True)
class GroupShocks(VariancePart):
    """What the history shows beyond the clusters' own noise, which other parts count already.

    The noise is taken off only after sums and contrasts, so that a shared shock cancels first.
    """

    tag = "group shocks"
    exposures: tuple[Exposure, ...]
    of_cohorts: bool = False  # shocks that only some of the treated may share
    # There are shocks, whatever these few rows show. The variance is then in effect their sum of
    # squares, noise included, and has only their degrees of freedom.
    is_evident: bool = False

    @property
    def key(self) -> Key:
        return (5, int(self.of_cohorts))

    @classmethod
    def add(cls, terms: Sequence[tuple[float, GroupShocks]], in_all: bool) -> GroupShocks:
        exposures = (each.times(factor) for factor, part in terms for each in part.exposures)
        is_contrast = abs(sum(factor for factor, _ in terms)) < 1e-9  # in which they may cancel
        is_evident = not is_contrast and any(part.is_evident for _, part in terms)
        return replace(terms[0][1], exposures=tuple(exposures), is_evident=is_evident)

    def map(self, matrix: np.ndarray) -> GroupShocks:
        noise = np.zeros(matrix.shape[1])
        mapped = (replace(e, history=e.history @ matrix, noise=noise) for e in self._without_noise)
        return replace(self, exposures=tuple(mapped))

    def scores(self) -> Scores | None:
        return self._scores

    @cached_property
    def _scores(self) -> Scores | None:
        rows = _joint_rows([self._without_noise])[0]
        if not (rows.any() or self.is_evident):
            return None
        if len(rows) > MOST_ROWS:
            rows = np.asarray(np.linalg.qr(rows, "r"))  # it has the same cross-product
        # All exposures have their history from the same periods, so these do not add up.
        df = min(each.df for each in self.exposures)
        return Scores(np.arange(len(rows)), rows, df, df if self.is_evident else np.inf)

    @classmethod
    def joint_scores(cls, parts: Sequence[GroupShocks]) -> list[Scores | None]:
        separate = [part.scores() for part in parts]
        live = {k: scores for k, scores in enumerate(separate) if scores}
        if len(live) < 2:
            return separate
        sums = [parts[k]._without_noise for k in live]
        exposures = [each for terms in sums for each in terms]
        n_rows = len(exposures) * len(_all_edges(exposures))
        if n_rows * sum(scores.values.shape[1] for scores in live.values()) > MOST_JOINT_VALUES:
            # Taking the effects' shocks as independent can only widen a joint band (Sidak).
            first = 0
            for k, scores in live.items():
                separate[k] = scores._replace(labels=first + scores.labels)
                first += len(scores.labels)
            return separate
        for (k, scores), rows in zip(live.items(), _joint_rows(sums), strict=True):
            separate[k] = Scores(np.arange(len(rows)), rows, scores.df)
        return separate

    @cached_property
    def _without_noise(self) -> tuple[Exposure, ...]:
        """The exposures, with histories whose sum has lost the variance of its noise."""
        if not any(each.noise.any() for each in self.exposures):
            return self.exposures
        rows = _joint_rows([self.exposures])[0]
        total = column_squares(rows).clip(1e-300)
        noise_share = np.minimum(_noise_of_sum(self.exposures), total) / total
        # Noise dilutes the shocks' correlation along the curve, which windows depend on.
        _, sizes, axes = np.linalg.svd(rows / np.sqrt(total), full_matrices=False)
        kept = np.sqrt((1 - noise_share.mean() / sizes.clip(1e-100) ** 2).clip(0))
        project = axes.T * kept / np.sqrt(total)[:, None]
        left = column_squares(rows @ project @ axes).clip(1e-100)
        back = axes * np.sqrt(total * (1 - noise_share) / left)
        none = np.zeros(len(total))
        return tuple(
            replace(each, history=each.history @ project @ back, noise=none)
            for each in self.exposures
        )


def _overlaps(exposures: Sequence[Exposure]) -> np.ndarray:
    """The correlation of each two exposures, if the shocks of all periods are independent."""
    weights = np.stack([each.period_weights for each in exposures])  # fails on two period axes
    return np.asarray(weights @ weights.T)


def _all_edges(exposures: Sequence[Exposure]) -> np.ndarray:
    return np.unique(np.concatenate([each.edges for each in exposures]))


def _joint_rows(sums: Sequence[Sequence[Exposure]]) -> list[np.ndarray]:
    """For each sum of exposures, rows whose products with any sum's rows are their covariance."""
    exposures = [each for terms in sums for each in terms]
    if len(exposures) == 1:
        return [exposures[0].history]
    edges = _all_edges(exposures)
    loads = np.linalg.cholesky(
        _overlaps(exposures) + 1e-12 * len(exposures) * np.eye(len(exposures))
    )
    ends = np.cumsum([len(terms) for terms in sums])
    found = []
    for terms, its_loads in zip(sums, np.split(loads, ends[:-1]), strict=True):
        histories = np.stack([each.history_within(edges) for each in terms])
        found.append(np.tensordot(its_loads.T, histories, 1).reshape(-1, histories.shape[2]))
    return found


def _noise_of_sum(exposures: Sequence[Exposure]) -> np.ndarray:
    """Two exposures share noise as far as they share both periods and clusters."""
    loads = np.zeros((len(exposures), 1 + max(each.clusters.max() for each in exposures)))
    for row, each in zip(loads, exposures, strict=True):
        row[each.clusters] = each.noise_loads
    correlation = _overlaps(exposures) * (loads @ loads.T)
    sizes = np.sqrt([each.noise for each in exposures])
    return np.asarray((sizes * (correlation @ sizes)).sum(axis=0).clip(0))
