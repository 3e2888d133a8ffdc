"""Weights on a unit's other periods that predict a given one, learnt from the controls.

They are `synthetic_did`'s ridge time weights. A line is one unit's values at one grid point, over
all periods. The inverse of the lines' penalised Gram matrix gives the weights for any set of
periods from the rest, so units may differ in their events and their gaps.
"""

from collections.abc import Iterator

import numpy as np

from fdid.core.arrays import blocks
from fdid.estimators.synthetic.weights import ridge_weights, with_ridge

STRENGTHS = (0.1, 0.5, 2.0, 10.0, 100.0)  # of the ridge; cross-validation chooses one
N_FOLDS = 4
# A ridge biases all treated units alike, while its gain in noise averages out over them. So the
# weakest is taken whose error for one unit is within this factor of the least.
NEARLY_BEST = 1.1


class LikePeriods:
    """`lines` is (n_grid, n_controls, n_periods), centred on units and on periods.

    The ridge is chosen for predicting the mean of the periods `target` from those `known`.
    """

    def __init__(
        self, lines: np.ndarray, weights: np.ndarray, target: np.ndarray, known: np.ndarray
    ) -> None:
        # Folds go by the size of the values, so that the order of the units plays no part.
        sizes = np.einsum("gnt,gnt->n", lines[:2], lines[:2]) * weights
        order, n_folds = (
            np.argsort(sizes.astype(np.float32), kind="stable"),
            min(N_FOLDS, len(sizes)),
        )
        grams = np.array([_gram(lines, weights, order[k::n_folds]) for k in range(n_folds)])
        gram, (strength, self.optimism) = grams.sum(axis=0), _cross_validate(grams, target, known)
        inverse = np.linalg.inv(with_ridge(gram, strength))
        # Each line has a free level, so that the weights sum to one.
        self.precision = (
            inverse - np.outer(inverse.sum(axis=1), inverse.sum(axis=0)) / inverse.sum()
        )

    def fill(
        self,
        lines: np.ndarray,
        unknown: np.ndarray,
        target: np.ndarray | None = None,
        periods: np.ndarray | None = None,
    ) -> np.ndarray:
        """Replace the `unknown` values of (n_grid, n_units, n_periods) by their predictions.

        Returns the weights, (n_grid, n_periods), with which the known values enter the sum of
        `target` times those predictions. The last axis of `target` runs over `periods`.
        """
        n_grid, n_units, n_periods = lines.shape
        weights, flat = np.zeros((n_grid, n_periods)), lines.reshape(-1, n_periods)
        assert lines.flags.c_contiguous
        for members, gaps in _patterns(unknown.reshape(-1, n_periods)):
            point, unit = np.divmod(members, n_units)
            cells = np.ix_(members, gaps)
            flat[cells] = 0
            if len(gaps) == n_periods:
                continue
            rows = self.precision[gaps]
            parts = blocks(len(members), n_periods)
            sides = [rows @ flat.take(members[part], axis=0).T for part in parts]
            if target is not None:
                points, first = np.unique(point, return_index=True)
                wanted = np.zeros((len(points), n_periods))
                wanted[:, periods] = np.add.reduceat(target[point, unit], first)
                sides.append(wanted[:, gaps].T)
            solved = np.linalg.solve(rows[:, gaps], np.hstack(sides))
            flat[cells] = -solved[:, : len(members)].T
            if target is not None:
                rows[:, gaps] = 0
                weights[points] -= solved[:, len(members) :].T @ rows
        return weights

    def contrasts(self, runs: list[np.ndarray], known: np.ndarray) -> np.ndarray:
        """For each run of `known` periods: its mean less the prediction from the others."""
        precision, rest = self.precision, self.precision[~known]
        precision = precision - rest.T @ np.linalg.solve(rest[:, ~known], rest)
        return np.array(
            [
                np.linalg.solve(
                    precision[np.ix_(block, block)], np.full(len(block), 1 / len(block))
                )
                @ precision[block]
                for block in runs
            ]
        )


def _gram(lines: np.ndarray, weights: np.ndarray, units: np.ndarray) -> np.ndarray:
    gram, roots = np.zeros((lines.shape[2],) * 2), np.sqrt(weights[units, None])
    for point in lines:
        scaled = point.take(units, axis=0)
        scaled *= roots
        gram += scaled.T @ scaled
    return gram


def _cross_validate(
    grams: np.ndarray, target: np.ndarray, known: np.ndarray
) -> tuple[float, float]:
    """The best strength, and how much larger a new unit's error is than a control's own."""
    if len(grams) < 2 or known.sum() < 2:
        return STRENGTHS[-1], 1.0
    # The products of each known period's gap from the target.
    cross = grams[:, known] @ target
    gaps = grams[:, known][:, :, known] - cross[:, None] - cross[:, :, None]
    gaps += (grams @ target @ target)[:, None, None]
    whole = gaps.sum(axis=0)

    def error(fitted: np.ndarray, tried: np.ndarray, strength: float) -> float:
        weights = ridge_weights(fitted, strength)
        return weights @ tried @ weights

    errors = [sum(error(whole - own, own, strength) for own in gaps) for strength in STRENGTHS]
    best = int(np.argmax(np.array(errors) <= NEARLY_BEST * max(min(errors), 0)))
    own = error(whole, whole, STRENGTHS[best])
    return STRENGTHS[best], float(np.sqrt(max(errors[best] / own, 1))) if own > 0 else 1.0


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
