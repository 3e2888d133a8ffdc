"""What false events show of the error: shocks to a whole group, and a lone cluster's noise."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdid.core.arrays import Groups, evenly_spaced, row_squares
from fdid.core.effect import Effect
from fdid.core.sample import Sample
from fdid.core.variance import CommonShocks, DonorErrors
from fdid.estimators.panel.like_periods import LikePeriods

MOST_EVENTS, LEAST_EVENTS, FEW_PERIODS = 100, 3, 32
MOST_ROWS = 1_000
MOST_LACKING = 0.25  # of the treated units, in a period that can be a false event
PRIOR_EVENTS = 1  # the weight of the usual noise beside a cluster's own


class FalseEvents(NamedTuple):
    """Runs of untreated periods, each less its prediction from the other untreated periods."""

    contrasts: np.ndarray  # (n_versions, n_events, n_periods), each as long as the estimate's
    present: np.ndarray  # (n_events,): the share of the treated units that have them
    n_separate: float  # how many independent events they are worth


def false_events(
    like: LikePeriods, lacking: np.ndarray, rows: np.ndarray, size: float
) -> FalseEvents:
    """As long as the runs in `rows`, where there is room. `lacking` is a share for each period."""
    quiet = lacking <= lacking.min() + MOST_LACKING
    some = lacking < 0.99
    if 2 * quiet.sum() < min(some.sum(), FEW_PERIODS):  # an early start leaves few
        quiet = some
    if len(periods := np.flatnonzero(quiet)) < 2:
        return FalseEvents(np.empty((len(like.precision), 0, len(quiet))), np.empty(0), 0)
    run = rows.sum() / ((rows[:, 1:] & ~rows[:, :-1]).sum() + rows[:, 0].sum())
    length = int(np.clip(round(run), 1, max(len(periods) // LEAST_EVENTS, 1)))
    starts = evenly_spaced(
        np.arange(0, len(periods) - length + 1, max(length // 2, 1)), MOST_EVENTS
    )
    runs = periods[starts[:, None] + np.arange(length)]
    contrasts = like.contrasts(runs, quiet)
    contrasts *= size / np.linalg.norm(contrasts, axis=2, keepdims=True)
    return FalseEvents(
        contrasts, 1 - lacking[runs].mean(axis=1), min(len(runs), len(periods) / length)
    )


def add_group_shocks(
    effect: Effect,
    sample: Sample,
    errors: Iterable[tuple[np.ndarray, np.ndarray]],
    loads: Sequence[np.ndarray],
    target: np.ndarray,
    size: float,
    n_separate: float,
) -> Effect:
    """`errors` holds, for each grid point, the treated and the controls by false event.

    The groups' gap at a false event is their units' own noise, which the influence function has
    already, plus any shock to a group. Only what exceeds the first is added. `target` has the
    treated units' weights by period, and `size` is the length of the estimate's contrast. For a
    lone cluster, `loads` says at each point how gaps scale the controls' errors.
    """
    arms = sample.treated, ~sample.treated
    sides = [
        _Means(effect.weights[arm], sample.clusters[arm], np.zeros(arm.sum(), int)) for arm in arms
    ]
    programmes = EventCohorts(target, sample.clusters[arms[0]], size)
    clusters = Groups(sample.clusters[arms[1]])
    weights = sample.weights[arms[1]]
    gaps = []
    own = []
    noise = []
    between = []
    for k, (treated, controls) in enumerate(errors):
        if not (n_events := treated.shape[1]):
            return effect
        (first, its_noise) = sides[0].of(treated)
        (second, their_noise) = sides[1].of(controls)
        gaps.append(first[0] - second[0])
        own.append(its_noise[0] + their_noise[0])
        between.append(programmes.shocks(treated))
        if effect.ranking:
            controls = controls / loads[k].clip(1e-9)[:, None]
            noise.append(((clusters.sum(controls, weights).T / clusters.sum(weights)) ** 2).sum(0))
    if donors := effect.ranking:
        theirs = np.array(noise).T[clusters.labels.searchsorted(donors.donors)]
        return effect.with_parts(_rescaled(donors, np.square(gaps).sum(axis=1), theirs, n_separate))
    common = [_excess(gap, its_noise) for gap, its_noise in zip(gaps, own, strict=True)]
    if not (sums := np.hstack([common, between]).T / np.sqrt(n_events)).any():
        return effect
    labels = np.arange(len(sums))
    evenly = np.full(len(sums), 1 / len(sums))
    return effect.with_parts(CommonShocks(labels, sums, evenly, n_separate - 1.0))


def _excess(values: np.ndarray, noise: float) -> np.ndarray:
    """The values, scaled so that their sum of squares loses `noise`."""
    return values * np.sqrt(max(1 - noise / total, 0)) if (total := values @ values) else values


class _Means:
    """Weighted means by group, with the sum over false events of each one's clustered variance."""

    def __init__(self, weights: np.ndarray, clusters: np.ndarray, group: np.ndarray) -> None:
        self.groups = Groups(group)
        self.cells = Groups(
            np.unique(group * (clusters.max() + 1) + clusters, return_inverse=True)[1]
        )
        self.weights = weights / self.groups.sum(weights)[self.groups.index]
        self.of_cell = self.groups.index[np.unique(self.cells.index, return_index=True)[1]]
        self.kept = 1 - np.bincount(self.of_cell, self.cells.sum(self.weights) ** 2)

    def of(self, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means = self.groups.sum(errors, self.weights)
        sums = self.cells.sum(errors - means[self.groups.index], self.weights)
        return means, np.bincount(self.of_cell, row_squares(sums)) / self.kept.clip(1e-9)


class EventCohorts:
    """Treated units with the same first and last event, which may share shocks of their own.

    Such shocks average out at a false event, which is everyone's, more than at the real events.
    """

    def __init__(self, target: np.ndarray, clusters: np.ndarray, size: float) -> None:
        ends = np.column_stack([(side > 0).argmax(axis=1) for side in (target, target[:, ::-1])])
        group = np.unique(ends, axis=0, return_inverse=True)[1].ravel()
        self.means = _Means(target.sum(axis=1), clusters, group)
        by_period = Groups(group).sum(target)
        self.shares = by_period.sum(axis=1)
        missed = row_squares(by_period) - self.shares**2 * (target.sum(axis=0) ** 2).sum()
        self.factors = missed.clip(0) / size**2 * (self.means.kept > 0.5)
        self.chosen = np.flatnonzero(self.factors > 1e-12 if len(self.shares) > 1 else [])

    def shocks(self, errors: np.ndarray) -> np.ndarray:
        if not self.chosen.size:
            return np.empty(0)
        (means, noise) = self.means.of(errors)
        shares = self.shares
        scale = np.sqrt(self.factors / (1 - 2 * shares + shares @ shares).clip(1e-12))
        rows = ((means - shares @ means) * scale[:, None])[self.chosen]
        step = -(-rows.size // MOST_ROWS)  # with many programmes, fewer false events will do
        return _excess(
            (rows[:, ::step] * np.sqrt(rows.size / rows[:, ::step].size)).ravel(),
            self.factors @ noise,
        )


def _rescaled(
    donors: DonorErrors, own: np.ndarray, theirs: np.ndarray, n_events: float
) -> DonorErrors:
    """Each donor's error at the treated cluster's scale, from their squares at the false events."""
    sizes = np.vstack(
        [own, theirs if donors.scales is None else theirs * donors.scales[:, None] ** 2]
    )
    sizes = (sizes + sizes.mean(axis=1, keepdims=True)) / 2
    sizes += PRIOR_EVENTS / n_events * np.median(sizes, axis=0) + 1e-300
    return replace(donors, curves=donors.curves * np.sqrt(sizes[0] / sizes[1:]))
