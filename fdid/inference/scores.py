"""The rows whose cross-product is the joint covariance of several effects."""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from fdid.core.arrays import Groups, column_squares
from fdid.core.effect import Effect
from fdid.core.variance import Key, Scores, VariancePart

MOST_WHOLE = 2**24  # values; with more, the rows are built one effect at a time
SPARSE = 0.05  # the share of values that are not zero, below which a sparse product is quicker
CLUSTERS: Key = (0,)


def _part_scores(effects: Sequence[Effect]) -> list[dict[Key, Scores]]:
    """For each effect, the rows of its variance parts, labelled alike across the effects."""
    by_key: dict[Key, dict[int, VariancePart]] = {}
    for k, effect in enumerate(effects):
        for part in effect.parts:
            by_key.setdefault(part.key, {})[k] = part
    joint = {}
    for key, by_effect in by_key.items():
        parts = list(by_effect.values())
        joint[key] = dict(zip(by_effect, parts[0].joint_scores(parts), strict=True))
    return [
        {part.key: scores for part in effect.parts if (scores := joint[part.key][k])}
        for k, effect in enumerate(effects)
    ]


class ClusterScores:
    """Cluster sums of the influence function, and below them the rows of each variance part.

    The effects stand side by side, with zeros in the rows that they lack. If they are `ranked`
    among the same donors, whose errors include the clusters', there are no cluster rows.
    """

    def __init__(self, effects: Sequence[Effect], ranked: bool, rescale: bool) -> None:
        self.effects = effects
        self.ranked = ranked
        self.rescale = rescale
        self.edges = np.cumsum([0, *(len(effect.estimate) for effect in effects)])
        self._part_scores = _part_scores(effects)
        parts: dict[Key, list[np.ndarray]] = {}
        for k in range(len(effects)):
            for key, more in self._labels(k).items():
                parts.setdefault(key, []).append(more)
        labels = {
            key: by_effect[0] if len(by_effect) == 1 else np.unique(np.concatenate(by_effect))
            for key, by_effect in parts.items()
        }
        self.labels = labels if len(effects) == 1 else dict(sorted(labels.items()))
        ends = np.cumsum([0, *map(len, self.labels.values())]).tolist()
        self.rows = dict(zip(self.labels, map(slice, ends[:-1], ends[1:]), strict=True))
        self.large = len(effects) > 1 and len(self) * self.edges[-1] > MOST_WHOLE

    def __len__(self) -> int:
        return sum(map(len, self.labels.values()))

    def _labels(self, k: int) -> dict[Key, np.ndarray]:
        effect = self.effects[k]
        labels = {} if self.ranked else {CLUSTERS: np.flatnonzero(np.bincount(effect.clusters))}
        return labels | {key: scores.labels for key, scores in self._part_scores[k].items()}

    def _values(self, k: int) -> list[np.ndarray]:
        effect = self.effects[k]
        values = [scores.values for scores in self._part_scores[k].values()]
        if self.ranked:
            return values
        clusters = Groups(effect.clusters).sum(np.asarray(effect.influence))
        if effect.ranking and self.rescale:
            # Its cluster rows tie it to the other effects, but its donors already count them.
            alone = column_squares(values[0])
            scale = np.sqrt(alone / (alone + column_squares(clusters)).clip(1e-300))
            clusters = clusters * scale
            values[0] = values[0] * scale
        return [clusters, *values]

    def blocks(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Each effect's columns, the rows that it has, and its values there."""
        for k, (start, stop) in enumerate(itertools.pairwise(self.edges)):
            rows = [
                self.rows[key].start + self.labels[key].searchsorted(labels)
                for key, labels in self._labels(k).items()
            ]
            first, *more = self._values(k)
            values = np.vstack([first, *more]) if more else first
            yield slice(start, stop), np.concatenate(rows), values

    @functools.cached_property
    def whole(self) -> np.ndarray:
        if len(self.effects) == 1:
            return next(self.blocks())[2]
        whole = np.zeros((len(self), self.edges[-1]))
        for columns, rows, values in self.blocks():
            whole[rows, columns] = values
        return whole

    def gram(self) -> np.ndarray:
        """The covariance. Effects that share few rows, as in cross-sections, skip the zeros."""
        sizes = (
            sum(map(len, self._labels(k).values())) * len(effect.estimate)
            for k, effect in enumerate(self.effects)
        )
        if not self.large or sum(sizes) > SPARSE * len(self) * self.edges[-1]:
            return self.whole.T @ self.whole
        from scipy.sparse import csc_array

        rows = []
        values = []
        for _, its_rows, its_values in self.blocks():
            rows += [its_rows] * its_values.shape[1]
            values.append(its_values.T.ravel())
        starts = np.cumsum([0, *map(len, rows)])
        scores = csc_array(
            (np.concatenate(values), np.concatenate(rows), starts), (len(self), len(rows))
        )
        return (scores.T @ scores).toarray()

    def variances(self) -> np.ndarray:
        """Each column's sum of squares."""
        values = (block for *_, block in self.blocks()) if self.large else [self.whole]
        return np.concatenate(list(map(column_squares, values)))
