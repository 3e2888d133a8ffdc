"""Estimates of the variance parts that any two-period method may need."""

from dataclasses import replace

import numpy as np

from fdid.core.arrays import (
    Groups,
    effective_size,
    pseudo_inverse,
    weighted_gram,
    within_correlation,
)
from fdid.core.effect import Effect
from fdid.core.notes import Note
from fdid.core.sample import CONTROL, CONTROL_BEFORE, SIGN, TREATED, Sample
from fdid.core.variance import CommonShocks, DonorErrors
from fdid.estimators.balanced.absorption import without_own_cluster
from fdid.estimators.balanced.regression import ArmRegression, regress

MIN_DONORS, RANKS_FOR_95 = 3, 19  # control clusters


def with_donors(effect: Effect, sample: Sample, x: np.ndarray, selected: np.ndarray) -> Effect:
    """For one treated cluster: each control cluster's estimate in its place (Conley and Taber)."""
    arms = [arm for arm in sample.arms if arm in (CONTROL, CONTROL_BEFORE)]
    fits = []
    residuals = []
    by_levels = {}
    for arm in arms:
        rows, columns, outcome, by_levels[arm] = without_own_cluster(sample, sample.rows(arm), x)
        fits.append(regress(sample, rows, columns, sample.weights[rows], selected))
        residuals.append(outcome[rows] - columns[rows] @ fits[-1].coefficients(outcome))
    donors = np.intersect1d(fits[0].clusters.labels, fits[-1].clusters.labels)
    if len(donors) < MIN_DONORS:
        return replace(effect, df=0.0)
    curves = np.zeros((len(donors), sample.outcome.shape[1]))
    own = int(sample.clusters[sample.treated][0])
    treated_variance = 0.0
    donor_variance = np.zeros(len(donors))
    for arm, fit, residual in zip(arms, fits, residuals, strict=True):
        kept = np.searchsorted(fit.clusters.labels, donors)
        means, reliance = _left_out_means(fit, residual)
        reliance = reliance[kept] + by_levels[arm][donors]
        curves -= SIGN[arm] * means[kept]
        # Small clusters have noisier means (Ferman and Pinto), so rescale to the treated size.
        correlation = within_correlation([(residual, fit.clusters)])
        treated_weights = effect.weights[sample.rows(arm - CONTROL + TREATED)]
        rows = sample.rows(arm)
        controls = effect.weights[rows]
        # The error of the controls' own mean is in both, and no larger treated cluster shrinks it.
        # But the treated may rest on a few neighbours' shocks, where a donor rests on many.
        apart = sample.clusters[rows] != own  # the treated cluster's own controls add no shock
        if not sample.counts_neighbours:
            apart[:] = True
            reliance[:] = np.inf
        shocks = (np.bincount(sample.clusters[rows], controls * apart) ** 2).sum()
        noise = (1 - correlation) * controls @ controls
        treated_variance += noise + correlation * (1 + shocks)
        treated_variance += (1 - correlation) * treated_weights @ treated_weights
        concentration = fit.clusters.sum(fit.w**2) / fit.clusters.sum(fit.w) ** 2
        donor_variance += noise + correlation * (1 + np.minimum(shocks, reliance))
        donor_variance += (1 - correlation) * concentration[kept]
    scales = np.sqrt(treated_variance / donor_variance)
    curves *= scales[:, None] / np.sqrt(len(donors))
    influence = np.where(sample.treated[:, None], 0.0, effect.influence)
    errors = DonorErrors(own, donors, curves, True, scales)
    return replace(effect, influence=influence, df=len(donors) - 1.0).with_parts(errors)


def _left_out_means(fit: ArmRegression, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cluster's mean residual from the regression on all the other clusters.

    Also the sum of the squared weights that its prediction gives to those clusters.
    """
    gram = weighted_gram(fit.z, fit.w) + np.diag(fit.penalty)
    means = np.empty((len(fit.clusters), residual.shape[1]))
    reliance = np.empty(len(fit.clusters))
    sums = fit.clusters.sum(fit.z, fit.w)
    products = sums.T @ sums
    for clusters, members in fit.clusters.by_size(len(gram)):
        for cluster, rows in zip(clusters, members, strict=True):
            z = fit.z[rows]
            w = fit.w[rows]
            slopes = pseudo_inverse(gram - weighted_gram(z, w)) @ (w @ z / w.sum())
            means[cluster] = (w / w.sum() + w * (z @ slopes)) @ residual[rows]
            reliance[cluster] = slopes @ products @ slopes - (sums[cluster] @ slopes) ** 2
    return means, reliance.clip(0)


def common_shocks(sample: Sample, residual: np.ndarray, factors: np.ndarray) -> CommonShocks | None:
    """Sums of `factors * residual` by the second clustering, here called weeks.

    Each week's gap between the groups is centred on a weighted mean of all weeks, so it gets CR2
    and Bell and McCaffrey's degrees of freedom for such a mean. None if there is nothing to
    measure: no second clustering, or a period with a single week.
    """
    if sample.second_cluster is None:
        return None
    weeks = Groups(sample.second_cluster)
    earlier = sample.arm > CONTROL
    by_arm = sample.weights / np.bincount(sample.arm, sample.weights)[sample.arm]
    scale = np.zeros(len(sample))
    variances = np.zeros(len(weeks))
    noise = 0.0
    for period in [~earlier] if sample.is_panel else [~earlier, earlier]:
        share = weeks.sum(by_arm * period) / 2
        if np.count_nonzero(share) < 2:
            return None
        squares = share @ share
        kept = np.maximum(1 - 2 * share + squares, 1e-12)  # of a week's variance, by its residual
        scale[period] = kept[weeks.index[period]] ** -0.5
        # The sum of squared covariances of the scaled residuals, without a weeks-by-weeks array.
        q = share**2 / kept
        a = squares / 2 - share
        noise += (share**4 - 4 * (q * a) ** 2).sum() + 2 * q.sum() * (q @ a**2) + 2 * (q @ a) ** 2
        variances += share**2
    df = float(np.clip(variances.sum() ** 2 / noise, 1, len(weeks) - 1))
    return CommonShocks(weeks.labels, weeks.sum(residual, factors * scale), np.sqrt(variances), df)


def rank_note(noun: str, n_donors: int) -> Note:
    """What inference by rank assumes, and whether it gives 95% intervals."""
    text = (
        f"With one treated {noun}, inference ranks it among {n_donors:,} "
        "controls (Conley and Taber) and assumes that its shocks are like theirs. The smallest "
        f"possible p-value is {1 / (n_donors + 1):.3f}."
    )
    if n_donors >= RANKS_FOR_95:
        return Note("ranked", text)
    text += f" So 95% intervals are unbounded; they need {RANKS_FOR_95} controls."
    return Note("unbounded", text, "inference")


def own_days_factor(contrasts: np.ndarray, weights: np.ndarray, correlation: float) -> float:
    """How much noisier a cluster is whose units have their own `contrasts` over the periods.

    Its donors' units each have the mean of them, in which the units' own noise averages out.
    """
    shared = (contrasts.sum(axis=0) ** 2).sum()
    pooled = shared / effective_size(weights)
    separate = np.vdot(contrasts, contrasts)
    own, theirs = (correlation * shared + (1 - correlation) * part for part in (separate, pooled))
    return float(np.sqrt(max(own / theirs, 1))) if theirs else 1.0
