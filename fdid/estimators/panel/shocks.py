"""What false events show of the error: shocks to a whole group, and a lone cluster's noise."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdid.core.arrays import Groups, evenly_spaced
from fdid.core.effect import Effect
from fdid.core.sample import Sample
from fdid.core.variance import CommonShocks, DonorErrors
from fdid.estimators.panel.like_periods import LikePeriods

MOST_EVENTS, LEAST_EVENTS = 100, 8
MOST_LACKING = 0.25  # of the treated units, in a period that can be a false event
PRIOR_EVENTS = 2  # the weight of the usual noise beside a cluster's own


class FalseEvents(NamedTuple):
    """Runs of untreated periods, each less its prediction from the other untreated periods."""

    contrasts: np.ndarray  # (n_events, n_periods), each as long as the estimate's
    present: np.ndarray  # (n_events,): the share of the treated units that have them
    optimism: float  # by which the controls' errors are too small, having chosen the weights


def false_events(
    like: LikePeriods, lacking: np.ndarray, rows: np.ndarray, contrast: np.ndarray
) -> FalseEvents:
    """As long as the runs in `rows`, where there is room. `lacking` is a share for each period."""
    quiet = lacking <= lacking.min() + MOST_LACKING
    if len(periods := np.flatnonzero(quiet)) < 2:
        return FalseEvents(np.empty((0, len(quiet))), np.empty(0), like.optimism)
    run = rows.sum() / ((rows[:, 1:] & ~rows[:, :-1]).sum() + rows[:, 0].sum())
    length = int(np.clip(round(run), 1, max(len(periods) // LEAST_EVENTS, 1)))
    starts = evenly_spaced(np.arange(len(periods) // length) * length, MOST_EVENTS)
    blocks = [periods[start : start + length] for start in starts]
    contrasts = like.contrasts(blocks, quiet)
    contrasts *= np.linalg.norm(contrast) / np.linalg.norm(contrasts, axis=1, keepdims=True)
    return FalseEvents(contrasts, np.array([1 - lacking[b].mean() for b in blocks]), like.optimism)


def with_history(
    effect: Effect,
    sample: Sample,
    events: FalseEvents,
    treated: np.ndarray,
    inside: np.ndarray,
    controls: np.ndarray,
) -> Effect:
    """`treated` and `controls` are lines; the sample has the former's units `inside`.

    The groups' gap at a false event is their units' own noise, which the influence function has
    already, plus any shock to a group. Only what exceeds the first is added.
    """
    scale = np.where(sample.treated, 1, events.optimism)
    effect = replace(effect, influence=np.asarray(effect.influence) * scale[:, None])
    if not (n_events := len(events.contrasts)):
        return effect
    sides = [
        (effect.weights[side], Groups(sample.clusters[side]))
        for side in (sample.treated, ~sample.treated)
    ]
    clusters, weights = sides[1][1], sample.weights[~sample.treated]
    gaps, own = np.zeros((n_events, len(treated))), np.zeros(len(treated))
    noise = np.zeros((len(clusters), len(treated)))
    for k in range(len(treated)):
        errors = (
            (treated[k] @ events.contrasts.T)[inside] / events.present,
            controls[k] @ events.contrasts.T,
        )
        for factor, values, (w, groups) in zip((1, -events.optimism), errors, sides, strict=True):
            gaps[:, k] += np.sign(factor) * (mean := w @ values)
            sums = groups.sum(values - mean, w)
            own[k] += factor**2 * np.vdot(sums, sums) / max(1 - (groups.sum(w) ** 2).sum(), 1e-9)
        if effect.ranking:
            noise[:, k] = ((clusters.sum(errors[1], weights).T / clusters.sum(weights)) ** 2).sum(0)
    total = (gaps**2).sum(axis=0)
    if donors := effect.ranking:
        theirs = noise[clusters.labels.searchsorted(donors.donors)]
        return effect.with_parts(_rescaled(donors, total, theirs, n_events))
    if not (share := (1 - own / total.clip(1e-300)).clip(0) * (total > 0)).any():
        return effect
    sums, evenly = gaps * np.sqrt(share / n_events), np.full(n_events, 1 / n_events)
    return effect.with_parts(CommonShocks(np.arange(n_events), sums, evenly, n_events - 1.0))


def _rescaled(
    donors: DonorErrors, own: np.ndarray, theirs: np.ndarray, n_events: int
) -> DonorErrors:
    """Each donor's error at the treated cluster's scale, from their squares at the false events."""
    sizes = np.vstack([own, theirs])
    sizes = (sizes + sizes.mean(axis=1, keepdims=True)) / 2
    sizes += PRIOR_EVENTS / n_events * np.median(sizes, axis=0) + 1e-300
    return replace(donors, curves=donors.curves * np.sqrt(sizes[0] / sizes[1:]))
