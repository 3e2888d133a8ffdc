"""Weights on a unit's other periods that predict a given one, learnt from the controls.

They are `synthetic_did`'s ridge time weights. A line is one unit's values at one grid point, over
all periods. The inverse of the lines' penalised Gram matrix gives the weights for any set of
periods from the rest, so units may differ in their events and their gaps.
"""

from collections.abc import Iterator

import numpy as np

from fdid.core.arrays import Groups, blocks, row_squares
from fdid.estimators.panel.controls import Controls
from fdid.estimators.synthetic.paths import ridge_weights, with_ridge

STRENGTHS = (0.1, 0.5, 2.0, 10.0, 100.0)  # of the ridge; cross-validation chooses one
N_FOLDS = 4
# A ridge biases all treated units alike, while its gain in noise averages out over them. So the
# weakest is taken whose error for one unit is within this factor of the least.
NEARLY_BEST = 1.1


class LikePeriods:
    """The ridge is chosen for predicting the mean of the periods `target` from those `known`.

    Weights fit the noise of the controls that chose them, so they come in several versions: first
    that of all controls, for the treated, and then for each of the `folds` one without it.
    """

    def __init__(
        self, controls: Controls, clusters: np.ndarray, target: np.ndarray, known: np.ndarray
    ) -> None:
        self.controls = controls
        lines = controls.lines
        weights = controls.weights
        # Folds go by the size of the values, so that the order of the units plays no part.
        groups = Groups(clusters)
        sizes = groups.sum(sum(map(row_squares, lines)) * weights)
        sizes /= sizes.max() or 1
        fold = (np.argsort(np.argsort(sizes.astype(np.float32), kind="stable")) % N_FOLDS)[
            groups.index
        ]
        self.folds = [np.flatnonzero(fold == k) for k in range(fold.max() + 1)]
        grams, sums = map(
            np.array, zip(*(_moments(lines, weights, units) for units in self.folds), strict=True)
        )
        whole = grams.sum(axis=0)
        others = grams.copy()
        for k, units in enumerate(self.folds if len(self.folds) > 1 else ()):
            others[k] = whole - grams[k] - sums[k].T @ sums[k] / (1 - weights[units].sum())
        # What rounding leaves of a lone control's centred lines must not choose weights.
        others[np.trace(others, axis1=1, axis2=2) < 1e-9 * np.trace(whole)] = 0
        if (overlap := controls.overlap()) is not None:
            whole = _pairwise(whole, overlap)
            others = np.array([_pairwise(g, overlap) for g in others])
            grams = grams / overlap.clip(1e-9)
        strength = _cross_validate(others, grams, target, known)
        inverse = np.linalg.inv([with_ridge(gram, strength) for gram in (whole, *others)])
        # Each line has a free level, so that the weights sum to one.
        level = inverse.sum(axis=2, keepdims=True)
        self.precision = inverse - level * level.swapaxes(1, 2) / level.sum(axis=1, keepdims=True)

    def fill(
        self,
        lines: np.ndarray,
        unknown: np.ndarray,
        target: np.ndarray,
        periods: np.ndarray,
    ) -> np.ndarray:
        """Replace the `unknown` values of (n_grid, n_units, n_periods) by their predictions.

        Returns the weights, (n_versions, n_grid, n_periods), with which the known values enter the
        sum of `target` times those predictions. The last axis of `target` runs over `periods`.
        """
        assert lines.flags.c_contiguous
        n_grid, n_units, n_periods = lines.shape
        weights = np.zeros((len(self.precision), n_grid, n_periods))
        flat = lines.reshape(-1, n_periods)
        for members, gaps in _patterns(unknown.reshape(-1, n_periods)):
            flat[cells := np.ix_(members, gaps)] = 0
            if len(gaps) == n_periods:
                continue
            rows = self.precision[0, gaps]
            sides = [
                rows @ flat.take(members[part], 0).T for part in blocks(len(members), n_periods)
            ]
            flat[cells] = -np.linalg.solve(rows[:, gaps], np.hstack(sides)).T
            point, unit = np.divmod(members, n_units)
            if (row_weights := target[point, unit]).any():
                points, first = np.unique(point, return_index=True)
                wanted = np.zeros((len(points), n_periods))
                rows = self.precision[:, gaps]
                wanted[:, periods] = np.add.reduceat(row_weights, first)
                solved = np.linalg.solve(rows[:, :, gaps], wanted[:, gaps].T[None])
                rows[:, :, gaps] = 0
                weights[:, points] -= solved.swapaxes(1, 2) @ rows
        return weights

    def contrasts(self, runs: np.ndarray, shares: np.ndarray, known: np.ndarray) -> np.ndarray:
        """By version and row of `runs`: its mean less its prediction from other `known` periods.

        The mean gives these `shares` to the periods of a run.
        """
        rest = self.precision[:, ~known]
        precision = self.precision - rest.swapaxes(1, 2) @ np.linalg.solve(rest[:, :, ~known], rest)
        within = precision[:, runs[:, :, None], runs[:, None]]
        solved = np.zeros((len(precision), len(runs), len(known)))
        events = np.arange(len(runs))[:, None]
        solved[:, events, runs] = np.linalg.solve(within, shares[None, None, :, None])[..., 0]
        return np.asarray(solved @ precision)

    def held_out(self, k: int, contrasts: np.ndarray) -> np.ndarray:
        """Each control's value at point k of contrasts, (n_versions, n_contrasts, n_periods).

        They vary as a new unit's would, about a mean of zero.
        """
        point = self.controls.lines[k]
        values = np.empty((len(self.controls.weights), contrasts.shape[1]))
        by_fold = self.controls.weights_for(k, contrasts[1:])
        for units, weights in zip(self.folds, by_fold, strict=True):
            values[units] = point.take(units, axis=0) @ weights.T
        return values - self.controls.weights @ values


def _moments(
    lines: np.ndarray, weights: np.ndarray, units: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """These units' weighted Gram matrix, and their weighted sum at each point."""
    gram = np.zeros((lines.shape[2],) * 2)
    roots = np.sqrt(weights[units])
    sums = []
    for point in lines:
        scaled = point.take(units, axis=0)
        scaled *= roots[:, None]
        gram += scaled.T @ scaled
        sums.append(roots @ scaled)
    return gram, np.array(sums)


def _pairwise(gram: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    """Each product over the controls that have both periods, so that gaps do not look quiet."""
    values, vectors = np.linalg.eigh(gram / overlap.clip(1e-9))
    return (vectors * np.abs(values)) @ vectors.T


def _cross_validate(
    fitted: np.ndarray, tried: np.ndarray, target: np.ndarray, known: np.ndarray
) -> float:
    """The strength of the ridge, from the Gram matrices without each fold and of each fold."""
    if len(tried) < 2 or known.sum() < 2:
        return STRENGTHS[-1]

    def of_gaps(gram: np.ndarray) -> np.ndarray:
        """The products of each known period's gap from the target."""
        cross = gram[known] @ target
        return gram[np.ix_(known, known)] - cross - cross[:, None] + target @ gram @ target

    errors = np.zeros(len(STRENGTHS))
    for others, fold in zip(map(of_gaps, fitted), map(of_gaps, tried), strict=True):
        errors += [(w := ridge_weights(others, strength)) @ fold @ w for strength in STRENGTHS]
    return STRENGTHS[int(np.argmax(errors <= NEARLY_BEST * max(errors.min(), 0)))]


def _patterns(unknown: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The lines that have the same gaps, in order, and the periods of those gaps."""
    if not (gappy := np.flatnonzero(unknown.any(axis=1))).size:
        return
    packed = np.ascontiguousarray(np.packbits(unknown[gappy], axis=1))
    codes = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]
    order = np.argsort(codes, kind="stable")
    for members in np.split(gappy[order], np.cumsum(np.bincount(codes))[:-1]):
        yield members, np.flatnonzero(unknown[members[0]])


def commonest(rows: np.ndarray, known: np.ndarray) -> int:
    """A unit with the most usual treated `rows` and `known` periods."""
    return int(max(_patterns(np.hstack([rows, known])), key=lambda pair: len(pair[0]))[0][0])
