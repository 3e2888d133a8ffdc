"""The treated units' changes against those of controls with like habits and covariates.

A unit's habit is how far its baseline lies from its ordinary level.
"""

from dataclasses import replace
from itertools import compress

import numpy as np

from fdid.core.arrays import effective_size
from fdid.core.effect import Effect
from fdid.core.notes import Note
from fdid.core.sample import CONTROL, TREATED, Design, Sample
from fdid.estimators.balanced.method import Balanced
from fdid.estimators.panel.controls import Controls
from fdid.estimators.panel.covariates import Covariates
from fdid.estimators.small_groups import estimate
from fdid.nuisance.learner import Nuisance

N_BLOCKS = 6  # of the grid, in which the habits are balanced
ROUNDING = 1e-8  # a column that varies by less than this share of its size is constant


def _block_shares(n_grid: int) -> np.ndarray:
    """Means over equal stretches of the grid. They may share a point, to stay symmetric."""
    edges = np.linspace(0, n_grid, min(N_BLOCKS, n_grid) + 1)
    covered = (edges[:, None] - np.arange(n_grid)).clip(0, 1)
    return np.diff(covered, axis=0) / edges[1]


class LikeUnits:
    """`known` marks the periods in which the controls' noise is measured."""

    def __init__(self, controls: Controls, covariates: Covariates, known: np.ndarray) -> None:
        self.covariates = covariates
        self.weights = controls.weights
        self.precisions = controls.precisions(1.0 * known)
        self.size = np.abs(controls.lines[:, :, :50]).max() + 1e-4 * np.abs(controls.path).max()

    def compare(
        self,
        treated: np.ndarray,
        weights: np.ndarray,
        treated_values: np.ndarray,
        control_values: np.ndarray,
    ) -> tuple[Effect, Sample, list[Note]]:
        """The values are each group's changes and habits, (n_grid, n_units, 2)."""
        changes, habits = np.hstack([treated_values, control_values]).T
        for blocks in (list(_block_shares(habits.shape[1]) @ habits.T), []):
            sample, odds = self._with_precisions(self._sample(treated, weights, changes, blocks))
            no_terms = np.empty((len(sample), 0)), np.zeros(len(sample.design.names), dtype=bool)
            effect, notes = estimate(
                Balanced(), sample, Nuisance(odds / (1 + odds), *no_terms), 0.0
            )
            # Long gaps can give the treated habits far beyond the controls'. If balancing them
            # is noisier than taking one control alone, they are left out.
            if effective_size(effect.weights[~sample.treated]) > 1 - ROUNDING:
                break
        return effect, sample, [replace(note, see=()) for note in notes]  # it has no balance table

    def habit_slope(self, control_values: np.ndarray) -> float:
        """Of the controls' changes on their habits, pooled over the grid."""
        weights = self.weights * self.precisions / (self.weights @ self.precisions)
        change, habit = np.moveaxis(control_values - (weights @ control_values)[:, None], 2, 0)
        if (variance := (habit**2 @ weights).mean()) <= (ROUNDING * self.size) ** 2:
            return 0.0
        return (habit * change @ weights).mean() / variance

    def _sample(
        self,
        treated: np.ndarray,
        weights: np.ndarray,
        changes: np.ndarray,
        blocks: list[np.ndarray],
    ) -> Sample:
        units = np.r_[treated, self.covariates.control_units]
        arm = np.repeat([TREATED, CONTROL], [len(treated), len(self.weights)])
        fixed = self.covariates.fixed[units]
        names = [*self.covariates.names, *(f"baseline, part {k + 1}" for k in range(len(blocks)))]
        x = np.column_stack([fixed, *blocks])
        sizes = np.r_[np.abs(fixed).max(axis=0), [self.size] * len(blocks)]
        x = x[:, (varies := x[arm == CONTROL].std(axis=0) > ROUNDING * sizes)]
        center = x.mean(axis=0)
        scale = x.std(axis=0)
        order = np.argsort(units)
        matrix = np.column_stack([np.ones(len(x)), (x - center) / scale])[order]
        weights = np.r_[weights, self.weights] * np.bincount(arm)[arm]
        design = Design(matrix, tuple(compress(names, varies)), center, scale)
        units = units[order]
        clusters = self.covariates.panel.clusters[units]
        return Sample(changes[order], arm[order], design, None, weights[order], units, clusters)

    def _with_precisions(self, sample: Sample) -> tuple[Sample, np.ndarray]:
        """Noisy controls count for less in the slopes, but not in the controls' mean.

        With skewed values, a mean that favoured quiet controls would be biased. A column for the
        inverse of the precision, held at the controls' own mean, restores the plain one.
        """
        odds = np.ones(len(sample))
        design = sample.design
        controls = ~sample.treated
        room = sample.n_clusters(controls) > 4 * design.matrix.shape[1]
        useful = (
            design.names and np.ptp(self.precisions) > 1e-6 and sample.n_clusters(~controls) > 1
        )
        if not (room and useful):
            return sample, odds
        odds[controls] = self.precisions
        column = np.zeros(len(sample))
        column[controls] = 1 / self.precisions - self.weights @ (1 / self.precisions)
        matrix = np.column_stack([design.matrix, column / column.std()])
        names = (*design.names, "variance")
        wider = Design(matrix, names, np.r_[design.center, 0], np.r_[design.scale, 1])
        return replace(sample, design=wider), odds
