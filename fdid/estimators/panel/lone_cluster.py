"""The error of one treated cluster, sized at every grid point."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdid.core.arrays import Groups, column_squares, row_squares
from fdid.core.effect import Effect
from fdid.core.notes import Note
from fdid.core.sample import Sample
from fdid.estimators.panel.method import no_errors
from fdid.variance.donors import (
    LEAST_DONOR_PRESENCE,
    MIN_DONORS,
    PRIOR_EVENTS,
    donor_errors,
    steadied_levels,
)

ROUNDING = 1e-10  # a value below this share of another is taken for zero
FAR_NOISIER = 5  # in standard deviations, which even one untreated change cannot show by chance


class NoiseLoads(NamedTuple):
    """How far gaps raise the errors above those of complete data."""

    treated: np.ndarray  # (n_grid,): of the treated cluster's variance
    controls: np.ndarray  # (n_grid, n_controls): of each control's standard deviation


def resize_donors(
    effect: Effect,
    sample: Sample,
    loads: NoiseLoads,
    presence: np.ndarray,
    false_errors: Iterable[tuple[np.ndarray, np.ndarray]],
    false_loads: NoiseLoads,
    n_separate: float,
) -> tuple[Effect, list[Note]]:
    """The donors of a two-period comparison, resized for each cluster's gaps and level of noise.

    Parameters
    ----------
    loads, false_loads
        In the estimate, and at the placebo events.
    presence : (n_grid, n_controls)
        The share of the treated periods that each control has.
    false_errors
        For each grid point, the treated units' and the controls' errors, (n_units, n_events).
    n_separate : float
        How many independent events those are worth.
    """
    donors = effect.ranking
    assert donors and donors.scales is not None
    clusters = Groups(sample.clusters[~sample.treated])
    weights = sample.weights[~sample.treated]
    shares = weights / clusters.sum(weights)[clusters.index]
    rows = clusters.labels.searchsorted(donors.donors)

    def by_donor(by_control: np.ndarray) -> np.ndarray:
        return clusters.sum(by_control, shares)[rows]

    donor_loads = by_donor(loads.controls.T)
    kept = by_donor(presence.T).min(axis=1) >= LEAST_DONOR_PRESENCE
    kept &= donor_loads.min(axis=1) > 1e-3
    if kept.sum() < MIN_DONORS:
        return replace(effect, df=0.0, parts=()), []

    levels = np.ones((1 + len(rows), len(effect.estimate)))  # the treated, and then the donors
    gaps = []
    if n_separate:
        treated_weights, control_weights = (
            effect.weights[arm] / effect.weights[arm].sum()
            for arm in (sample.treated, ~sample.treated)
        )
        for k, (treated, controls) in enumerate(false_errors):
            gap = treated_weights @ treated - control_weights @ controls
            gaps.append(gap)
            levels[0, k] = column_squares(gap[:, None]).item() / false_loads.treated[k]
            complete = controls / false_loads.controls[k].clip(1e-9)[:, None]
            levels[1:, k] = row_squares(by_donor(complete)) * donors.scales[:, k] ** 2
        levels = steadied_levels(levels[np.r_[True, kept]], n_separate)
    else:
        levels = levels[np.r_[True, kept]]
    resized = donor_errors(
        donors.owner,
        donors.donors[kept],
        donors.curves[kept] * np.sqrt(len(rows)),
        levels[1:] * donor_loads[kept] ** 2,
        levels[0] * loads.treated,
    )
    effect = replace(effect, df=kept.sum() - 1.0)
    if not gaps:
        return effect.with_parts(resized), []
    curves = _as_correlated(resized.curves, np.transpose(gaps), n_separate)
    own_variances = np.square(gaps).mean(axis=1) * loads.treated / false_loads.treated
    return with_own_noise(effect.with_parts(replace(resized, curves=curves)), own_variances)


def with_own_noise(effect: Effect, own_variances: np.ndarray) -> tuple[Effect, list[Note]]:
    """With an error at the points where the treated cluster varies and the donors hardly do.

    Its size is from `own_variances`, (n_grid,), which the cluster's untreated periods show. Its
    shape is that of the donors' errors at the other points.
    """
    donors = effect.ranking
    assert donors
    sizes = np.linalg.norm(donors.curves, axis=0)
    own_sizes = np.sqrt(own_variances)
    rounding = ROUNDING * max(sizes.max(), own_sizes.max(), np.abs(effect.estimate).max())
    has_donors = sizes > rounding
    is_alone = own_sizes > np.maximum(FAR_NOISIER * sizes, rounding)
    if not is_alone.any():
        return effect, []
    shape = _unit_columns(donors.curves[:, has_donors]).sum(axis=1, keepdims=True)
    if not shape.any():
        return replace(effect, df=0.0, parts=()), [no_errors()]
    curves = np.where(is_alone, _unit_columns(shape) * own_sizes, donors.curves)
    text = (
        "At some point of the curve the one treated cluster varies, but the controls hardly do. "
        "The error there is rough: it comes from that cluster's own untreated periods."
    )
    notes = [Note("controls do not vary", text, "inference")]
    return effect.with_parts(replace(donors, curves=curves)), notes


def _as_correlated(curves: np.ndarray, false_errors: np.ndarray, n_events: float) -> np.ndarray:
    """The donors' `curves`, at least as correlated along the grid as the cluster's `false_errors`.

    A shock to the treated cluster may move its whole curve, and then averages out of no window.
    Both arrays have the grid as their second axis. The variance at each point stays as it is.
    """
    sizes = np.linalg.norm(curves, axis=0)
    standard = _unit_columns(curves)
    means = standard.mean(axis=1, keepdims=True)
    # The share of the variance that a mean over the grid keeps.
    donor_share = np.vdot(means, means)
    treated_share = (_unit_columns(false_errors).mean(axis=1) ** 2).sum()
    share = np.average([treated_share, donor_share], weights=[n_events, PRIOR_EVENTS])
    if not 1e-9 < donor_share < min(share, 1 - 1e-9):
        return curves
    rest = (standard - means) * np.sqrt(max(1 - share, 0) / (1 - donor_share))
    return np.asarray(sizes * _unit_columns(means * np.sqrt(share / donor_share) + rest))


def _unit_columns(values: np.ndarray) -> np.ndarray:
    return np.asarray(values / np.linalg.norm(values, axis=0).clip(1e-300))
