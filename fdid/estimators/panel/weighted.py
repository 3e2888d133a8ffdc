"""The default: like periods give each unit a baseline, and like controls correct what is left.

Every unit's target rows less its baseline is one change, so the rest is a comparison of two
periods, with that design's balancing weights and small-sample errors.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdid.core.arrays import Groups, column_squares, within_correlation
from fdid.core.effect import Effect
from fdid.core.errors import NotEstimableError, check_limit
from fdid.core.notes import Note
from fdid.core.panel import Panel
from fdid.estimators.panel.controls import Controls
from fdid.estimators.panel.covariates import Covariates
from fdid.estimators.panel.gaps import with_thin_points
from fdid.estimators.panel.like_periods import LikePeriods, commonest
from fdid.estimators.panel.like_units import LikeUnits
from fdid.estimators.panel.lone_cluster import NoiseLoads, resize_donors
from fdid.estimators.panel.method import PanelFit, RowsEffect, no_errors
from fdid.estimators.panel.shocks import (
    SHORTER,
    FalseEvents,
    add_group_shocks,
    false_events,
    shock_persistence,
    usual_run,
    with_evident_shocks,
)
from fdid.variance.donors import cluster_variance

MAX_PERIODS = 5_000


class Changes(NamedTuple):
    """The treated units' target rows less their baselines, and the contrasts that those are."""

    inside: np.ndarray  # the treated units that have such rows
    shares: np.ndarray  # (n_grid, n_inside): their weights
    values: np.ndarray  # (n_grid, n_inside, 2): changes and habits, scaled for the mean share
    periods: np.ndarray  # those of the target
    row_weights: np.ndarray  # (n_grid, n_inside, len(periods))
    later: np.ndarray  # (n_grid, n_periods): the periods' weights in the target
    baseline: np.ndarray  # (n_versions, n_grid, n_periods): and in the baselines
    habit: np.ndarray  # and in the habits

    @property
    def target(self) -> np.ndarray:
        """The rows' weights, (n_inside, n_periods), averaged over the grid."""
        target = np.zeros((len(self.inside), self.later.shape[1]))
        target[:, self.periods] = self.row_weights.mean(axis=0)
        return target

    def by_row(self, unknown: np.ndarray) -> Iterator[np.ndarray]:
        """For each grid point, the weights of the values, (n_inside, n_periods), if the units'
        baselines differ only in the periods that they lack."""
        for k, shares in enumerate(self.shares):
            known = ~unknown[k, self.inside]
            weights = -np.outer(shares, self.baseline[0, k]) * known
            weights[:, self.periods] += self.row_weights[k]
            yield weights - known * (weights.sum(axis=1) / known.sum(axis=1).clip(1))[:, None]

    def treated_loads(self, correlation: float) -> np.ndarray:
        """By point: a lone cluster's variance, over that if all its units had the mean contrast."""
        outcome_weights = -self.shares[:, :, None] * self.baseline[0][:, None]
        outcome_weights[:, :, self.periods] += self.row_weights
        alike = self.shares.mean(axis=0)[:, None] * outcome_weights.sum(axis=1, keepdims=True)
        return cluster_variance(outcome_weights, correlation) / cluster_variance(alike, correlation)


class Weighted(PanelFit):
    """`treated` holds lines, (n_grid, n_units, n_periods), less the controls' path."""

    uses_fixed_columns = True

    @staticmethod
    def unusable(panel: Panel) -> dict[str, np.ndarray]:
        baseline = panel.baseline
        values = panel.values
        blank = np.isnan(values[np.arange(len(values)), baseline.argmax(axis=1)]).any(axis=1)
        for unit in np.flatnonzero(blank):
            blank[unit] = np.isnan(values[unit, baseline[unit]]).all(axis=0).any()
        return PanelFit.unusable(panel) | {"a point of the curve is never seen untreated": blank}

    def __init__(self, panel: Panel) -> None:
        super().__init__(panel)
        self.baseline = panel.baseline
        used = panel.sampling_weights.any(axis=1)
        advice = "Group the periods, or use method='imputation'."
        check_limit(self.baseline.shape[1], MAX_PERIODS, "There are {} periods", advice)
        ever = panel.treated.any(axis=1)
        self.control_units = np.flatnonzero(used & ~ever)
        self.units = np.flatnonzero(used & ever)
        if not self.control_units.size:
            raise NotEstimableError(
                "The default method needs units that are never treated, and there are none. Use "
                "method='imputation', which compares with any untreated rows."
            )
        self.covariates = covariates = Covariates(panel, self.control_units)
        self.used = covariates.used
        self.notes = covariates.notes
        cube = np.moveaxis(covariates.values, 2, 0)
        present = panel.sampling_weights > 0
        lines, gaps = _lines(cube, self.control_units, present)
        self.controls = controls = Controls(lines, gaps, panel.sampling_weights[self.control_units])
        self.treated, self.missing = _lines(cube, self.units, present)
        self.missing |= (controls.share == 0)[:, None]
        self.treated -= controls.path[:, None]
        covariates.remove_trends(controls, self.treated, self.missing, self.units)

        rows = panel.treated_used[self.units]
        known = self.baseline[self.units]
        candidates = np.flatnonzero(rows.any(axis=1))
        usual = candidates[commonest(rows[candidates], known[candidates])]
        target = rows[usual] / rows[usual].sum()
        clusters = panel.clusters[self.control_units]
        self.like = LikePeriods(controls, clusters, target, known[usual])
        self.like_units = LikeUnits(controls, covariates, known[usual])
        self.persistence = shock_persistence(self.treated, known & ~self.missing)

    def effect(self, rows: np.ndarray) -> RowsEffect:
        unknown = self.missing | ~(self.baseline & ~rows)[self.units]
        periods = np.flatnonzero(rows.any(axis=0))
        target = self._target(rows, periods, ~unknown.all(axis=2))
        n_values = np.count_nonzero(~np.isnan(self.panel.values[rows]))
        # The lines are too large to copy, so their unknown values are set aside for the while.
        aside = self.treated[unknown]
        try:
            changes = self._changes(unknown, target, periods)
            effect, notes = self._compared(changes, rows, unknown)
        finally:
            self.treated[unknown] = aside
        period_weights = changes.baseline[0].mean(axis=0)
        n_lost = n_values - np.count_nonzero(target)
        return RowsEffect(effect, notes, period_weights, int(n_lost))

    def _changes(self, unknown: np.ndarray, target: np.ndarray, periods: np.ndarray) -> Changes:
        """It leaves predictions in place of the `unknown` values of the target's units."""
        lines = self.treated
        actual = self.treated[:, :, periods]
        lines[unknown] = 0
        n_known = (unknown.shape[2] - np.count_nonzero(unknown, axis=2)).clip(1)
        level = lines.sum(axis=2) / n_known
        shares = target.sum(axis=2)
        is_inside = shares.any(axis=0)
        baseline = self.like.fill(lines, unknown & is_inside[:, None], target, periods)
        effects = actual - lines[:, :, periods]
        predicted = np.einsum("kit,kit->ki", target, lines[:, :, periods])
        inside = np.flatnonzero(is_inside)
        mean = np.einsum("kit,kit->k", target, effects)
        clusters = Groups(self.panel.clusters[self.units])
        errors = [
            _about_period_means(*point, clusters) for point in zip(effects, target, strict=True)
        ]
        sums = np.dstack([errors, predicted - shares * level])
        values = sums[:, inside] / shares[:, inside, None].mean(axis=0)
        values[:, :, 0] += mean[:, None]
        later = np.zeros(baseline.shape[1:])
        later[:, periods] = target.sum(axis=1)
        ordinary = [w.sum() - w @ mask for w, mask in zip(shares / n_known, unknown, strict=True)]
        return Changes(
            inside,
            shares[:, inside],
            values,
            periods,
            target[:, inside],
            later,
            baseline,
            baseline - ordinary,
        )

    def _compared(
        self, changes: Changes, rows: np.ndarray, unknown: np.ndarray
    ) -> tuple[Effect, list[Note]]:
        units = self.units[changes.inside]
        weights = changes.shares.mean(axis=0)
        contrast = changes.later - changes.baseline
        controls = self.controls
        both = np.stack([contrast, changes.habit], axis=2).swapaxes(0, 1)
        control_values = np.array([self.like.held_out(*pair) for pair in enumerate(both)])
        effect, sample, notes = self.like_units.compare(
            units, weights, changes.values, control_values
        )
        stages = {"like periods": changes.values[:, :, 0] @ weights, "like units": effect.estimate}
        by_unit = changes.target - np.outer(weights, changes.baseline[0].mean(axis=0))
        effect = self.covariates.with_slopes(replace(effect, stages=stages), units, by_unit)
        if not effect.df:
            return effect, notes
        effect = self.covariates.with_trends(effect, units, weights, changes.by_row(unknown))

        loads = np.array([controls.loads(k, point[None]) for k, point in enumerate(contrast[0])])
        periods = changes.periods
        presence = np.einsum("gnt,gt->gn", ~controls.gaps[:, :, periods], changes.later[:, periods])
        # Balancing the habits moves weight between periods too, and so lets shocks in.
        moved = contrast[0] - self.like_units.habit_slope(control_values) * changes.habit[0]
        lacking = weights @ unknown.mean(axis=0)[changes.inside]
        run = usual_run(
            rows[units], (self.baseline & ~rows)[units], self.panel.sampling_weights[units] > 0
        )
        size = math.hypot(*moved.mean(axis=0))
        events = false_events(self.like, lacking, run, size)
        if effect.ranking:
            correlation = self._correlation(control_values[:, :, 0].T)
            effect, donor_notes = resize_donors(
                effect,
                sample,
                NoiseLoads(changes.treated_loads(correlation), loads),
                presence,
                self._false_errors(changes, events, 0 * lacking),
                self._false_loads(changes, events, unknown, correlation),
                events.n_separate,
            )
            notes += donor_notes
        elif (
            effect := with_thin_points(effect, sample, changes.shares / weights, loads, presence)
        ).df:
            errors = self._false_errors(changes, events, lacking)
            effect = add_group_shocks(
                effect, sample, events, errors, changes.target, moved, self.persistence
            )
            if length := events.runs.shape[1] // SHORTER:
                short = false_events(self.like, lacking, run._replace(length=length), size)
                errors = self._false_errors(changes, short, lacking)
                effect = with_evident_shocks(effect, sample, short, errors)
        return effect, notes if effect.df else [no_errors()]

    def _false_errors(
        self, changes: Changes, events: FalseEvents, lacking: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each grid point, the treated units' and the controls' errors by placebo event."""
        presence = 1 - lacking[events.runs].mean(axis=1)  # only those present can show a shock
        for k, lines in enumerate(self.treated):
            treated = lines[changes.inside] @ events.contrasts[0].T / presence
            yield treated, self.like.held_out(k, events.contrasts)

    def _false_loads(
        self, changes: Changes, events: FalseEvents, unknown: np.ndarray, correlation: float
    ) -> NoiseLoads:
        """The treated units' gaps are filled with predictions, which have no error."""
        weights = changes.shares.mean(axis=0)[:, None]
        seen = ~unknown[:, changes.inside][:, :, events.runs.ravel()]
        complete = cluster_variance(weights, correlation) * max(events.runs.size, 1)
        treated = cluster_variance(weights * seen, correlation) / complete
        controls = [self.controls.loads(k, events.contrasts[0]) for k in range(len(seen))]
        return NoiseLoads(treated.clip(1e-9), np.array(controls))

    def _correlation(self, control_changes: np.ndarray) -> float:
        """Between the units of a cluster. It speaks only for the controls that share one."""
        clusters = Groups(self.panel.clusters[self.control_units])
        sharing = np.average(clusters.sizes > 1, weights=clusters.sizes)
        return float(sharing) * within_correlation([(control_changes, clusters)])

    def _target(
        self, rows: np.ndarray, periods: np.ndarray, has_baseline: np.ndarray
    ) -> np.ndarray:
        """Each value's weight in the mean at its grid point: (n_grid, n_treated, len(periods))."""
        usable = ~self.missing[:, :, periods] & has_baseline[:, :, None]
        target = (self.panel.sampling_weights * rows)[self.units][:, periods] * usable
        if not (totals := target.sum(axis=(1, 2))).all():
            raise NotEstimableError(
                "At some point of the curve, no treated row has a value, an untreated row of its "
                "own and a control in its period. Leave that point out."
            )
        return target / totals[:, None, None]


def _about_period_means(effects: np.ndarray, weights: np.ndarray, clusters: Groups) -> np.ndarray:
    """Each unit's weighted sum of its rows' effects less their periods' means. They add to zero.

    Otherwise an effect that changes over time would pass for noise wherever units differ in their
    periods. Periods with one or two clusters keep the mean of all periods.
    """
    effects = effects - np.vdot(weights, effects)
    by_cluster = clusters.sum(weights)
    totals = by_cluster.sum(axis=0).clip(1e-300)
    shares = by_cluster / totals
    concentration = column_squares(shares)
    # Two clusters' gap from their mean would hide how far each lies from the rest.
    has_mean = concentration < 1 / 2 - 1e-9
    overall = by_cluster.sum(axis=1, keepdims=True)
    # HC2 for a period's mean, less that for the mean of all, which the comparison applies.
    kept = (1 - 2 * shares + concentration).clip(1e-12)
    scales = np.sqrt((1 - 2 * overall + np.vdot(overall, overall)).clip(0) / kept)
    centred = effects - (weights * effects).sum(axis=0) / totals
    sums = (weights * np.where(has_mean, centred * scales[clusters.index], effects)).sum(axis=1)
    return np.asarray(sums - weights.sum(axis=1) * sums.sum())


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
