"""Placebo events, and the shocks to a whole group that they show."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdid.core.arrays import Groups, evenly_spaced, row_squares
from fdid.core.effect import Effect
from fdid.core.group_shocks import GroupShocks
from fdid.core.sample import Sample
from fdid.estimators.panel.like_periods import LikePeriods
from fdid.variance.levels import CLEAR
from fdid.variance.shocks import group_shocks, innovation_weights

MOST_EVENTS, LEAST_EVENTS, FEW_PERIODS = 100, 3, 32
MOST_ROWS = 1_000
SHORTER = 4  # times, for the placebo events that show whether there are shocks at all
MOST_LACKING = 0.25  # of the treated units, in a period that can be a placebo event


class FalseEvents(NamedTuple):
    """Runs of untreated periods, each less its prediction from the other untreated periods."""

    contrasts: np.ndarray  # (n_versions, n_events, n_periods), each as long as the estimate's
    runs: np.ndarray  # (n_events, length): their periods
    n_separate: float  # how many independent events they are worth


class Run(NamedTuple):
    """The usual run of one unit's target rows, in periods."""

    length: int
    before: int  # between its baseline and its start, up to its length
    after: int


def usual_run(rows: np.ndarray, untreated: np.ndarray, used: np.ndarray) -> Run:
    """The masks are (n_units, n_periods). Only an `untreated` row ends a run of a unit's `rows`.

    A shock lasts through the rows that are missing, and through those that a subgroup leaves out.
    """
    n_periods = rows.shape[1]
    in_target = rows.any(axis=0)
    unit, period = np.nonzero(rows | (~used & in_target))
    times = np.arange(n_periods)
    previous = np.maximum.accumulate(np.where(untreated, times, -n_periods), axis=1)
    following = np.minimum.accumulate(np.where(untreated, times, 2 * n_periods)[:, ::-1], axis=1)
    previous = previous[unit, period]
    following = following[unit, -1 - period]
    first = np.flatnonzero(np.r_[True, (np.diff(unit) > 0) | (np.diff(previous) > 0)])
    last = np.r_[first[1:], len(unit)] - 1
    n_rows = np.add.reduceat(1 * rows[unit, period], first)
    rank = in_target.cumsum()[period]
    length = np.average(rank[last] - rank[first] + 1, weights=n_rows > 0)
    before = np.minimum(period[first] - previous[first] - 1, length)
    after = np.minimum(following[last] - period[last] - 1, length)
    return Run(round(length), *(round(np.average(x, weights=n_rows > 0)) for x in (before, after)))


def false_events(like: LikePeriods, lacking: np.ndarray, run: Run, size: float) -> FalseEvents:
    """Shaped like the real `run`, where there is room. `lacking` is a share for each period."""
    quiet = lacking <= lacking.min() + MOST_LACKING
    some = lacking < 0.99
    if 2 * quiet.sum() < min(some.sum(), FEW_PERIODS):  # an early start leaves few
        quiet = some
    if len(periods := np.flatnonzero(quiet)) < 2:
        return FalseEvents(np.empty((len(like.precision), 0, len(quiet))), np.empty((0, 1), int), 0)
    length = min(run.length, max(len(periods) // LEAST_EVENTS, 1))
    starts = evenly_spaced(
        np.arange(0, len(periods) - length + 1, max(length // 2, 1)), MOST_EVENTS
    )
    runs = periods[starts[:, None] + np.arange(length)]
    # A baseline that lay nearer than the real one would cancel more of a lasting shock.
    room = (len(periods) - length) // 4
    offsets = np.arange(-min(run.before, room), length + min(run.after, room))
    hidden = periods[(starts[:, None] + offsets) % len(periods)]
    contrasts = like.contrasts(hidden, ((offsets >= 0) & (offsets < length)) / length, quiet)
    contrasts *= size / np.linalg.norm(contrasts, axis=2, keepdims=True)
    return FalseEvents(contrasts, runs, min(len(runs), len(periods) / length))


def shock_persistence(lines: np.ndarray, seen: np.ndarray) -> float:
    """The correlation of the groups' gap between successive periods, averaged over the grid.

    Both arrays are (n_grid, n_treated, n_periods). The `lines` are less the controls' path, and
    `seen` marks their untreated values.
    """
    correlations = []
    for point, known in zip(lines, seen, strict=True):
        levels = (point * known).sum(axis=1) / known.sum(axis=1).clip(1)
        counts = known.sum(axis=0)
        gaps = ((point - levels[:, None]) * known).sum(axis=0) / np.sqrt(counts.clip(1))
        paired = (counts[1:] > 0) & (counts[:-1] > 0)
        later = gaps[1:][paired]
        earlier = gaps[:-1][paired]
        if squares := later @ later + earlier @ earlier:
            correlations.append(2 * (later @ earlier) / squares)
    return float(np.mean(correlations or [0]).clip(0, 1))


def add_group_shocks(
    effect: Effect,
    sample: Sample,
    events: FalseEvents,
    false_errors: Iterable[tuple[np.ndarray, np.ndarray]],
    target: np.ndarray,
    contrast: np.ndarray,
    persistence: float,
) -> Effect:
    """The groups' gap at a placebo event is their units' own noise, plus any shock to a group.

    Parameters
    ----------
    false_errors
        For each grid point, the treated units' and the controls' errors, (n_units, n_events).
    target : (n_treated, n_periods)
        The weights of the treated rows.
    contrast : (n_grid, n_periods)
        The estimate's weights on the gap between the groups.
    persistence : float
        From `shock_persistence`. Estimates on neighbouring periods share that much of a shock.
    """
    if not (n_events := len(events.runs)):
        return effect
    arms = sample.treated, ~sample.treated
    gap = _Gap(effect, sample)
    period_weights = contrast.mean(axis=0)
    size = math.hypot(*period_weights)
    shock_weights = innovation_weights(period_weights, persistence)
    cohorts = EventCohorts(target, sample.clusters[sample.treated], size)
    gaps = []
    noise = []
    by_cohort = []
    for treated, controls in false_errors:
        by_event, by_cluster = gap.of(treated, controls)
        gaps.append(by_event)
        noise.append(by_cluster)
        by_cohort.append(cohorts.shocks(treated))
    # A point that is seen in fewer of the treated periods averages fewer shocks.
    scale = np.linalg.norm(contrast, axis=1) / size / np.sqrt(n_events)
    df = min(events.n_separate, _n_independent(np.array(gaps))) - 1.0
    treated_clusters, control_clusters = (np.unique(sample.clusters[arm]) for arm in arms)
    # A cluster with units in both groups has a label in each.
    labels = np.r_[2 * treated_clusters, 2 * control_clusters + 1]
    loads = np.sqrt(np.sum(noise, axis=0)) * np.where(labels % 2, -1, 1)
    common = group_shocks(
        np.transpose(gaps) * scale,
        events.runs.mean(axis=1),
        shock_weights,
        df,
        np.sum(noise, axis=1) * scale**2,
        labels,
        loads,
    )
    if not cohorts.chosen.size:
        return effect.with_parts(common)
    rows, cohort_noise = map(np.array, zip(*by_cohort, strict=True))
    of_cohorts = group_shocks(
        rows.T * scale,
        np.arange(rows.shape[1]),
        shock_weights,
        df,
        cohort_noise * scale**2,
        treated_clusters,
        loads[: len(treated_clusters)],
    )
    return effect.with_parts(common, replace(of_cohorts, of_cohorts=True))


def with_evident_shocks(
    effect: Effect,
    sample: Sample,
    short: FalseEvents,
    short_errors: Iterable[tuple[np.ndarray, np.ndarray]],
) -> Effect:
    """With its shocks marked as evident, if `short` placebo events clearly exceed their noise.

    A few long events often miss the shocks by chance. The errors are as in `add_group_shocks`.
    """
    gap = _Gap(effect, sample)
    ratios = []
    for treated, controls in short_errors:
        by_event, by_cluster = gap.of(treated, controls)
        if noise := by_cluster.sum():
            ratios.append(by_event @ by_event / noise)
    shocks = effect.part(GroupShocks)
    if not shocks or np.mean(ratios or [0]) < 1 + CLEAR * np.sqrt(2 / short.n_separate):
        return effect
    parts = (replace(part, is_evident=True) if part is shocks else part for part in effect.parts)
    return replace(effect, parts=tuple(parts))


def _n_independent(gaps: np.ndarray) -> float:
    """What successive `gaps`, (n_grid, n_events), are worth for a variance, if they are AR(1)."""
    lagged = np.einsum("ke,ke->k", gaps[:, 1:], gaps[:, :-1])
    squares = row_squares(gaps)
    persistence = lagged @ (1 / squares.clip(1e-300)) / max(np.count_nonzero(squares), 1)
    return max(gaps.shape[1] * (1 - persistence**2) / (1 + persistence**2), LEAST_EVENTS)


class _Gap:
    """Between the groups, with the estimate's weights."""

    def __init__(self, effect: Effect, sample: Sample) -> None:
        self.treated, self.controls = (
            _Means(effect.weights[arm], sample.clusters[arm], np.zeros(arm.sum(), int))
            for arm in (sample.treated, ~sample.treated)
        )

    def of(self, treated: np.ndarray, controls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gap by placebo event, and each cluster's noise in its sum of squares."""
        treated_mean, treated_noise = self.treated.of(treated)
        control_mean, control_noise = self.controls.of(controls)
        return treated_mean[0] - control_mean[0], np.r_[treated_noise, control_noise]


class _Means:
    """Weighted means by group. A cell is one cluster's part of a group."""

    def __init__(self, weights: np.ndarray, clusters: np.ndarray, group: np.ndarray) -> None:
        self.groups = Groups(group)
        self.cells = Groups(
            np.unique(group * (clusters.max() + 1) + clusters, return_inverse=True)[1]
        )
        self.weights = weights / self.groups.sum(weights)[self.groups.index]
        self.of_cell = self.groups.index[np.unique(self.cells.index, return_index=True)[1]]
        shares = self.cells.sum(self.weights)
        self.concentration = np.bincount(self.of_cell, shares**2)  # by group
        # Of a cell's variance, what its residual from the group's mean keeps if units are alike.
        variances = self.cells.sum(self.weights**2)
        of_group = np.bincount(self.of_cell, variances)[self.of_cell]
        self.kept = 1 - 2 * shares + shares**2 * of_group / variances.clip(1e-300)

    def of(self, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means by placebo event, and each cell's part in the sum of their variances."""
        means = self.groups.sum(errors, self.weights)
        sums = self.cells.sum(errors - means[self.groups.index], self.weights)
        return means, row_squares(sums) / self.kept.clip(1e-9)


class EventCohorts:
    """Treated units with the same first and last event, which may share shocks of their own.

    Such shocks average out at a placebo event, which is everyone's, more than at the real events.
    """

    def __init__(self, target: np.ndarray, clusters: np.ndarray, size: float) -> None:
        ends = np.column_stack([(side > 0).argmax(axis=1) for side in (target, target[:, ::-1])])
        group = np.unique(ends, axis=0, return_inverse=True)[1].ravel()
        self.means = _Means(target.sum(axis=1), clusters, group)
        by_period = Groups(group).sum(target)
        self.shares = by_period.sum(axis=1)
        missed = row_squares(by_period) - self.shares**2 * (target.sum(axis=0) ** 2).sum()
        self.factors = missed.clip(0) / size**2 * (self.means.concentration < 0.5)
        self.chosen = np.flatnonzero(self.factors > 1e-12 if len(self.shares) > 1 else [])

    def shocks(self, errors: np.ndarray) -> tuple[np.ndarray, float]:
        """The cohorts' departures at the placebo events, and the noise in their sum of squares."""
        if not self.chosen.size:
            return np.empty(0), 0.0
        means, noise = self.means.of(errors)
        shares = self.shares
        scale = np.sqrt(self.factors / (1 - 2 * shares + shares @ shares).clip(1e-12))
        rows = ((means - shares @ means) * scale[:, None])[self.chosen]
        step = -(-rows.size // MOST_ROWS)  # with many cohorts, fewer placebo events will do
        thinned = rows[:, ::step] * np.sqrt(rows.size / rows[:, ::step].size)
        return thinned.ravel(), self.factors[self.means.of_cell] @ noise
