"""The error of a two-period estimate whose treated units are one cluster."""

from dataclasses import replace

import numpy as np

from fdid.core.arrays import Groups, pseudo_inverse, weighted_gram, within_correlation
from fdid.core.effect import Effect
from fdid.core.notes import Note
from fdid.core.sample import CONTROL, CONTROL_BEFORE, SIGN, TREATED, Sample
from fdid.estimators.balanced.absorption import without_own_cluster
from fdid.estimators.balanced.regression import ArmRegression, regress
from fdid.variance.donors import MIN_DONORS, donor_errors

LEVEL = 0.01  # of the test that the treated cluster's units are as noisy as the controls'
HARMLESS_RATIOS = (0.85, 1.5)  # of the reported error to the true one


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
    owner = int(sample.clusters[sample.treated][0])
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
        apart = sample.clusters[rows] != owner  # the treated cluster's own controls add no shock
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
    influence = np.where(sample.treated[:, None], 0.0, effect.influence)
    treated_gaps, donor_gaps = _gap_shares(effect, sample, fits, residuals, donors)
    errors = donor_errors(
        owner, donors, curves, donor_variance[:, None] + donor_gaps, treated_variance + treated_gaps
    )
    return replace(effect, influence=influence, df=len(donors) - 1.0).with_parts(errors)


def _gap_shares(
    effect: Effect,
    sample: Sample,
    fits: list[ArmRegression],
    residuals: list[np.ndarray],
    donors: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """What filled gaps add to the estimate's variance, (n_grid,), and to each donor's.

    The unit is the variance of one complete outcome at that point.
    """
    if sample.gap_noise is None:
        return np.zeros(1), np.zeros((len(donors), 1))
    added = sample.gap_variances(np.arange(len(sample)))
    controls = ~sample.treated
    in_estimate = effect.weights**2 @ added
    in_donors = effect.weights[controls] ** 2 @ added[controls]
    for fit in fits:
        shares = fit.w / fit.clusters.sum(fit.w)[fit.clusters.index]
        by_cluster = fit.clusters.sum(added[fit.rows], shares**2)
        in_donors = in_donors + by_cluster[fit.clusters.labels.searchsorted(donors)]
    observed = np.mean(np.vstack(residuals) ** 2, axis=0)
    complete = _less_gaps(observed, added[controls]).clip(1e-150)
    return in_estimate / complete, in_donors / complete


def _less_gaps(variances: np.ndarray, added: np.ndarray) -> np.ndarray:
    """Some units' `variances` by grid point, less the mean of what gaps `added` to each."""
    # A difference of two estimates, which is not taken to be less than its own standard error.
    least = variances * np.sqrt(2 / len(added))
    return np.maximum(variances - added.mean(axis=0), least)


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


def unlike_noise_notes(sample: Sample) -> list[Note]:
    """Ranks assume that the treated cluster is as noisy as the donors. Its own units can deny it.

    This is an F test of the variance within it. The donors' variances give the degrees of freedom,
    since neither their units nor their grid points are independent.
    """
    from scipy.special import fdtr

    groups = Groups(sample.clusters * len(sample.arms) + sample.arm)
    treated = groups.sum(1.0 * sample.treated) > 0
    dfs = groups.sizes - 1
    donors = ~treated & (dfs > 0)
    if not dfs[treated].any() or donors.sum() < MIN_DONORS:
        return []
    squares = groups.sum(within_residuals(sample.design.matrix, sample.outcome, groups) ** 2)
    added = sample.gap_variances(np.arange(len(sample)))
    usual = squares[donors].sum(axis=0) / dfs[donors].sum()
    live = usual > 1e-20 * np.mean(sample.outcome**2)
    if not live.any():
        return []
    complete = _less_gaps(usual, added[~sample.treated])[live]
    by_group = np.broadcast_to(groups.sum(added) / groups.sizes[:, None], squares.shape)
    expected = complete + by_group[:, live]
    # Where the treated have few values, their filled ones say little.
    point_weights = (complete / expected[treated].mean(axis=0)) ** 2
    relative = np.average(squares[:, live] / expected, axis=1, weights=point_weights)
    treated_variance = relative[treated].sum() / dfs[treated].sum()
    donor_variances = relative[donors] / dfs[donors]
    ratio = treated_variance / donor_variances.mean()
    spread = np.var(donor_variances / donor_variances.mean(), ddof=1) + 1e-12
    df = 2 / spread * min(1, dfs[treated].sum() * np.mean(1 / dfs[donors]))
    below = fdtr(df, df * donors.sum(), ratio)
    least, most = HARMLESS_RATIOS
    if LEVEL / 2 < below < 1 - LEVEL / 2 or 1 / most**2 < ratio < 1 / least**2:
        return []
    text = (
        f"The units of the one treated cluster vary {np.sqrt(ratio):.2g} times as much as those of "
        "a control cluster. Its error is taken from the controls, so the intervals are too "
    )
    text += "narrow, unless it is the effect that varies." if ratio > 1 else "wide."
    return [Note("unlike noise", text, "inference")]


def within_residuals(x: np.ndarray, outcome: np.ndarray, groups: Groups) -> np.ndarray:
    """From the least squares regression on `x` with an intercept for each group."""
    x, outcome = (
        values - (groups.sum(values) / groups.sizes[:, None])[groups.index]
        for values in (x, outcome)
    )
    return outcome - x @ np.linalg.lstsq(x, outcome, rcond=1e-9)[0]
