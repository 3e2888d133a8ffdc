"""The rows whose Gram matrix is the covariance of several records, which may be too large to
hold."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from fdid.core.arrays import Groups, column_squares
from fdid.core.effect import Effect

MOST_WHOLE = 2**24  # values; with more, the rows are built one record at a time


class ClusterScores:
    """One for each cluster and each borrowed curve, and then `n_shared` of a second clustering.

    The records stand side by side, with zeros in the rows that they lack.
    """

    def __init__(self, effects: Sequence[Effect], ranked: bool) -> None:
        self.effects, self.ranked = effects, ranked
        self.edges = np.cumsum([0, *(len(effect.estimate) for effect in effects)])
        self._stride = 1 + max(int(effect.clusters.max()) for effect in effects)
        self.labels = functools.reduce(_union, (np.concatenate(self._own(r)) for r in effects))
        shared = [effect.shared.labels for effect in effects if effect.shared]
        self._shared = np.unique(np.concatenate([np.empty(0, int), *shared]))
        self.n_shared = len(self._shared)
        self.large = len(effects) > 1 and len(self) * self.edges[-1] > MOST_WHOLE

    def __len__(self) -> int:
        return len(self.labels) + self.n_shared

    def _own(self, effect: Effect) -> list[np.ndarray]:
        """Borrowed curves get rows of their own: they stand for another cluster's error."""
        borrowed = [(1 + r.owner) * self._stride + r.donors for r in effect.references]
        return (
            borrowed if self.ranked else [np.flatnonzero(np.bincount(effect.clusters)), *borrowed]
        )

    def blocks(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Each record's columns, the rows that it has, and its values there."""
        for effect, start, stop in zip(self.effects, self.edges[:-1], self.edges[1:], strict=True):
            rows = np.searchsorted(self.labels, np.concatenate(self._own(effect)))
            parts = [reference.curves for reference in effect.references]
            if not self.ranked:
                parts.insert(0, Groups(effect.clusters).sum(np.asarray(effect.influence)))
            if effect.shared:
                rows = np.r_[
                    rows, len(self.labels) + self._shared.searchsorted(effect.shared.labels)
                ]
                parts.append(effect.shared.sums)
            yield slice(start, stop), rows, parts[0] if len(parts) == 1 else np.vstack(parts)

    @functools.cached_property
    def whole(self) -> np.ndarray:
        if len(self.effects) == 1:
            return next(self.blocks())[2]
        whole = np.zeros((len(self), self.edges[-1]))
        for columns, rows, values in self.blocks():
            whole[rows, columns] = values
        return whole

    def variances(self) -> tuple[np.ndarray, np.ndarray]:
        """Each column's sum of squares, and the part of it in the shared rows."""
        values = (block for *_, block in self.blocks()) if self.large else [self.whole]
        shared = [
            column_squares(r.shared.sums) if r.shared else np.zeros(len(r.estimate))
            for r in self.effects
        ]
        return np.concatenate(list(map(column_squares, values))), np.concatenate(shared)


def _union(known: np.ndarray, more: np.ndarray) -> np.ndarray:
    return known if np.isin(more, known).all() else np.union1d(known, more)
