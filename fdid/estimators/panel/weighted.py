"""The default: like periods give each unit a baseline, and like controls correct what is left.

Every unit's target rows less its baseline is one change, so the rest is a comparison of two
periods, with that design's balancing weights and small-sample errors.
"""

import math
from dataclasses import replace
from itertools import compress

import numpy as np

from fdid.core.arrays import pseudo_inverse
from fdid.core.effect import Effect
from fdid.core.errors import NotEstimableError, check_limit, listing
from fdid.core.notes import Note
from fdid.core.sample import CONTROL, TREATED, Design, Sample, Spells
from fdid.estimators.balanced.method import Balanced
from fdid.estimators.panel.controls import Controls
from fdid.estimators.panel.gaps import with_gaps
from fdid.estimators.panel.like_periods import LikePeriods, commonest
from fdid.estimators.panel.method import PanelFit, RowsEffect, no_errors
from fdid.estimators.panel.shocks import false_events, with_history
from fdid.estimators.small_groups import estimate
from fdid.estimators.two_way import adjust
from fdid.nuisance.learner import Nuisance

ROUNDING = 1e-8  # a column that varies by less than this share of its size is constant
MAX_PERIODS = 5_000
N_BLOCKS = 6  # of the grid, in which the units' habits are balanced


class Weighted(PanelFit):
    """`treated` holds lines, (n_grid, n_units, n_periods), less the controls' path."""

    @staticmethod
    def unusable(spells: Spells) -> dict[str, np.ndarray]:
        baseline, values = spells.baseline, spells.panel.values
        blank = np.isnan(values[np.arange(len(values)), baseline.argmax(axis=1)]).any(axis=1)
        for unit in np.flatnonzero(blank):
            blank[unit] = np.isnan(values[unit, baseline[unit]]).all(axis=0).any()
        return PanelFit.unusable(spells) | {"a grid point is never seen untreated": blank}

    def __init__(self, spells: Spells) -> None:
        super().__init__(spells)
        self.baseline, used = spells.baseline, spells.weights.any(axis=1)
        advice = "Group the periods, or use method='imputation'."
        check_limit(self.baseline.shape[1], MAX_PERIODS, "There are {} periods", advice)
        ever = spells.panel.treated.any(axis=1)
        self.control_units, self.units = np.flatnonzero(used & ~ever), np.flatnonzero(used & ever)
        if not self.control_units.size:
            raise NotEstimableError(
                "The default method needs units that are never treated, and there are none. Use "
                "method='imputation', which compares with any untreated rows."
            )
        values, self.fixed = self._covariates()
        cube, present = np.moveaxis(values, 2, 0), spells.weights > 0
        lines, gaps = _lines(cube, self.control_units, present)
        self.controls = controls = Controls(lines, gaps, spells.weights[self.control_units])
        self.treated, self.missing = _lines(cube, self.units, present)
        self.missing |= (controls.share == 0)[:, None]
        self.treated -= controls.path[:, None]
        self.size = np.abs(lines[:, :, :50]).max() + 1e-4 * np.abs(controls.path).max()
        self._follow_fixed_covariates()

        rows, known = spells.treated[self.units], self.baseline[self.units]
        candidates = np.flatnonzero(rows.any(axis=1))
        usual = candidates[commonest(rows[candidates], known[candidates])]
        target, clusters = rows[usual] / rows[usual].sum(), spells.clusters[self.control_units]
        self.like = LikePeriods(controls, clusters, target, known[usual])
        self.precisions = controls.precisions(1.0 * known[usual])

    def _covariates(self) -> tuple[np.ndarray, np.ndarray]:
        """The curves less the part of covariates that change, and those fixed within units."""
        spells, x = self.spells, self.spells.x
        self.fixed_names: list[str] = []
        self.slopes: tuple[np.ndarray, np.ndarray] | None = None
        if not x.shape[2]:
            return spells.panel.values, x[:, 0]
        first = x[np.arange(len(x)), (spells.weights > 0).argmax(axis=1)]
        steady = ((x == first[:, None]) | (spells.weights == 0)[:, :, None]).all(axis=1)
        fixed = steady.all(axis=0)
        if (
            nearly := ~fixed
            & (steady.mean(axis=0) > 0.5)
            & (np.ptp(first[spells.weights.any(axis=1)], axis=0) > 0)
        ).any():
            text = (
                f"{listing(compress(spells.names, nearly))} changes within a few units, so it got "
                "one slope and was not balanced. To balance it, give each unit one value."
            )
            self.notes.append(Note("nearly fixed", text, "data"))
        self.fixed_names, controls = list(compress(spells.names, fixed)), first[self.control_units]
        values, self.used = spells.panel.values, fixed & (np.ptp(controls, axis=0) > 0)
        if not fixed.all():
            values, self.used[~fixed], *slopes = adjust(
                values, x[:, :, ~fixed], spells.weights * self.baseline
            )
            self.slopes = slopes[0], slopes[1]
        return values, first[:, fixed]

    def _follow_fixed_covariates(self) -> None:
        """Take out each period's slopes, as treated units may differ in these and their events."""
        controls, units = self.controls, self.control_units
        x = self.fixed[:, np.ptp(self.fixed[units], axis=0) > 0]
        if not 0 < 2 * x.shape[1] < len(np.unique(self.spells.clusters[units])):
            return
        x = x - controls.weights @ x[units]
        x /= np.sqrt(controls.weights @ x[units] ** 2)
        weighted = x[units].T * controls.weights
        slopes = pseudo_inverse(weighted @ x[units]) @ weighted @ controls.lines
        for k, its_slopes in enumerate(slopes / controls.share[:, None].clip(0.1)):
            self.treated[k] -= controls.subtract(k, x[units] @ its_slopes)
            self.treated[k] -= x[self.units] @ its_slopes

    def effect(self, rows: np.ndarray) -> RowsEffect:
        unknown = self.missing | ~(self.baseline & ~rows)[self.units]
        # The lines are too large to copy, so their unknown values are set aside for the while.
        aside, actual = self.treated[unknown], self.treated[:, :, rows.sum(axis=0) > 0]
        try:
            self.treated[unknown] = 0
            return self._effect(rows, unknown, actual)
        finally:
            self.treated[unknown] = aside

    def _effect(self, rows: np.ndarray, unknown: np.ndarray, actual: np.ndarray) -> RowsEffect:
        """`actual` holds the treated lines' values in the periods of `rows`."""
        n_known = unknown.shape[2] - np.count_nonzero(unknown, axis=2)
        periods = np.flatnonzero(rows.any(axis=0))
        target = self._target(rows, periods, n_known > 0)
        n_lost = np.count_nonzero(~np.isnan(self.spells.panel.values[rows])) - np.count_nonzero(
            target
        )

        lines = self.treated
        level = lines.sum(axis=2) / n_known.clip(1)
        baseline = self.like.fill(lines, unknown, target, periods)
        predicted, shares = lines[:, :, periods], target.sum(axis=2)
        weights = shares.mean(axis=0)
        inside = np.flatnonzero(weights)
        sums = (target * (actual - predicted)).sum(axis=2)
        mean = sums.sum(axis=1, keepdims=True)
        changes = mean + (sums - shares * mean)[:, inside] / weights[inside]
        # A unit's habit is how far its baseline lies from its ordinary level.
        habits = ((target * predicted).sum(axis=2) - shares * level)[:, inside] / weights[inside]

        contrast = -baseline
        contrast[:, :, periods] += target.sum(axis=1)
        pairs = zip(shares / n_known.clip(1), unknown, strict=True)
        habit = baseline - np.array([its.sum() - its @ mask for its, mask in pairs])
        both = np.stack([contrast, habit], axis=2).swapaxes(0, 1)
        theirs = np.array([self.like.held_out(*pair) for pair in enumerate(both)])
        sample = self._sample(
            self.units[inside],
            weights[inside],
            np.hstack([changes, theirs[:, :, 0]]).T,
            np.hstack([habits, theirs[:, :, 1]]).T,
        )
        sample, odds = self._with_precisions(sample)
        no_terms = np.empty((len(sample), 0)), np.zeros(len(sample.design.names), dtype=bool)
        effect, notes = estimate(Balanced(), sample, Nuisance(odds / (1 + odds), *no_terms), 0.0)
        notes = [replace(note, see=()) for note in notes]  # there is no balance table to see
        if self.slopes is not None:
            effect = self._with_slopes(
                effect, target.mean(axis=0), periods, baseline[0].mean(axis=0)
            )
        if effect.df:
            loads = np.array([self.controls.loads(k, c[None]) for k, c in enumerate(contrast[0])])
            present = np.einsum(
                "gnt,gt->gn", ~self.controls.gaps[:, :, periods], target.sum(axis=1)
            )
            effect = with_gaps(effect, sample, shares[:, inside] / weights[inside], loads, present)
            notes = notes if effect.df else [no_errors()]
        if effect.df:
            # Balancing the habits moves weight between periods too, and so lets shocks in.
            length = math.hypot(*(contrast[0] - self._habit_slope(theirs) * habit[0]).mean(axis=0))
            events = false_events(self.like, weights @ unknown.mean(axis=0), rows, length)
            errors = (
                (
                    own[inside] @ events.contrasts[0].T / events.present,
                    self.like.held_out(k, events.contrasts),
                )
                for k, own in enumerate(lines)
            )
            noisier = [
                self.controls.loads(k, events.contrasts[0])
                for k in range(len(lines) if effect.ranking else 0)
            ]
            effect = with_history(
                effect, sample, errors, noisier, target.mean(axis=0)[inside], length
            )
        plain = changes @ weights[inside]
        effect = replace(effect, stages={"like periods": plain, "like units": effect.estimate})
        return RowsEffect(effect, notes, baseline[0].mean(axis=0), int(n_lost))

    def _with_precisions(self, sample: Sample) -> tuple[Sample, np.ndarray]:
        """Noisy controls count for less in the slopes, but not in the controls' mean.

        With skewed values, a mean that favoured quiet controls would be biased. A column for the
        inverse of the precision, held at the controls' own mean, restores the plain one.
        """
        odds, design, controls = np.ones(len(sample)), sample.design, ~sample.treated
        room = sample.n_clusters(controls) > 4 * design.matrix.shape[1]
        if not (
            room
            and design.names
            and np.ptp(self.precisions) > 1e-6
            and sample.n_clusters(~controls) > 1
        ):
            return sample, odds
        odds[controls], column = self.precisions, np.zeros(len(sample))
        column[controls] = 1 / self.precisions - self.controls.weights @ (1 / self.precisions)
        matrix = np.column_stack([design.matrix, column / column.std()])
        wider = Design(
            matrix, (*design.names, "variance"), np.r_[design.center, 0], np.r_[design.scale, 1]
        )
        return replace(sample, design=wider), odds

    def _with_slopes(
        self, effect: Effect, target: np.ndarray, periods: np.ndarray, baseline: np.ndarray
    ) -> Effect:
        """With the error of the covariates' slopes, times the gap in them that was adjusted for."""
        assert self.slopes is not None
        within = self.slopes[0][:, self.units] * (self.spells.weights[self.units] > 0)
        gap = np.einsum(
            "kit,it->k", within[:, :, periods], target
        ) - within @ baseline @ target.sum(axis=1)
        return replace(
            effect, influence=np.asarray(effect.influence) - self.slopes[1][effect.units] @ gap
        )

    def _habit_slope(self, theirs: np.ndarray) -> float:
        """Of the controls' changes on their habits, pooled over the grid."""
        weights = (
            self.controls.weights * self.precisions / (self.controls.weights @ self.precisions)
        )
        change, habit = np.moveaxis(theirs - (weights @ theirs)[:, None], 2, 0)
        if (variance := (habit**2 @ weights).mean()) <= (ROUNDING * self.size) ** 2:
            return 0.0
        return (habit * change @ weights).mean() / variance

    def _target(
        self, rows: np.ndarray, periods: np.ndarray, has_baseline: np.ndarray
    ) -> np.ndarray:
        """Each value's weight in the mean at its grid point: (n_grid, n_treated, len(periods))."""
        usable = ~self.missing[:, :, periods] & has_baseline[:, :, None]
        target = (self.spells.weights * rows)[self.units][:, periods] * usable
        if not (totals := target.sum(axis=(1, 2))).all():
            raise NotEstimableError(
                "At some point of the curve, no treated row has a value, an untreated row of its "
                "own and a control in its period. Leave that point out."
            )
        return target / totals[:, None, None]

    def _sample(
        self, treated: np.ndarray, weights: np.ndarray, changes: np.ndarray, habits: np.ndarray
    ) -> Sample:
        """The rows of `changes` and `habits` are those `treated`, and then the controls."""
        units = np.r_[treated, self.control_units]
        arm = np.where(np.arange(len(units)) < len(treated), TREATED, CONTROL)
        blocks = np.array_split(habits, min(N_BLOCKS, habits.shape[1]), axis=1)
        x = np.column_stack([self.fixed[units], *(block.mean(axis=1) for block in blocks)])
        sizes = np.r_[np.abs(self.fixed[units]).max(axis=0), [self.size] * len(blocks)]
        x = x[:, (varies := x[arm == CONTROL].std(axis=0) > ROUNDING * sizes)]
        center, scale, order = x.mean(axis=0), x.std(axis=0), np.argsort(units)
        matrix = np.column_stack([np.ones(len(x)), (x - center) / scale])[order]
        names = [*self.fixed_names, *(f"baseline, part {k + 1}" for k in range(len(blocks)))]
        weights = np.r_[weights, self.controls.weights] * np.bincount(arm)[arm]
        design, units = Design(matrix, tuple(compress(names, varies)), center, scale), units[order]
        clusters = self.spells.clusters[units]
        return Sample(changes[order], arm[order], design, None, weights[order], units, clusters)


def _lines(
    cube: np.ndarray, units: np.ndarray, present: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A copy of these units' lines, with zeros for gaps; and the gaps."""
    lines = np.empty((len(cube), len(units), cube.shape[2]))
    for out, point in zip(lines, cube, strict=True):
        point.take(units, axis=0, out=out, mode="clip")
    gaps = np.isnan(lines)
    gaps |= ~present[units]
    if gaps.any():
        lines[gaps] = 0
    return lines, gaps
