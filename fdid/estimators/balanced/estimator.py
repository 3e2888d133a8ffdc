"""The doubly robust score with balancing weights, and its small-sample errors."""

import numpy as np

from fdid.core.arrays import Groups, effective_size, row_squares, within_correlation
from fdid.core.effect import Effect
from fdid.core.sample import SIGN, TREATED, TREATED_BEFORE, Sample
from fdid.core.variance import GroupDegreesOfFreedom
from fdid.estimators.balanced.leverage import (
    ErrorModel,
    VarianceMoments,
    adjust_weights,
    error_model,
)
from fdid.estimators.balanced.regression import ArmRegression, regress, subtract_fit
from fdid.nuisance.learner import Nuisance
from fdid.variance.shocks import common_shocks

# No control starts with less than this share of the mean odds, so that a propensity model that
# separates the groups cannot leave the regression without data.
MIN_RELATIVE_ODDS = 1e-3
# When the search has covered the trend, the odds are a safeguard and not worth a noisy variance:
# they are flattened until this many controls carry the variance, or this share of a smaller arm.
STEADY_COUNT, STEADY_SHARE = 300, 3 / 4
# Up to this many in a group, its variance at one point is too noisy for a band.
MOST_CLUSTERS_STEADIED = 5


def balanced(sample: Sample, nuisance: Nuisance, clip: float) -> Effect:
    """The treated mean of the residuals from each other arm's odds-weighted regression."""
    x, selected = balance_columns(sample, nuisance)
    weights, fits = balancing_weights(sample, x, selected, base_odds(sample, nuisance, clip))
    coefs = {arm: fits[arm].coefficients(sample.outcome) for arm in sample.arms[1:]}
    coefs[TREATED] = -np.sum([SIGN[arm] * coef for arm, coef in coefs.items()], axis=0)
    estimate = fits[TREATED].coefficients(sample.outcome)[0]
    estimate -= fits[TREATED].w @ x[fits[TREATED].rows] @ coefs[TREATED]
    coefs[TREATED][0] += estimate

    correlation = within_correlation(
        [
            (sample.outcome[fit.rows] - x[fit.rows] @ coefs[arm], fit.clusters)
            for arm, fit in fits.items()
            if len(fit.clusters) > 1 and not fit.clusters.trivial
        ]
    )
    scale, moments, group_df = small_sample(fits, weights, correlation)
    del fits  # so that they and the residuals, which are as large, are never held at once
    residual = np.empty_like(sample.outcome)
    for arm, coef in coefs.items():
        subtract_fit(sample.outcome, x, coef, sample.rows(arm), out=residual)
    # Before CR2, whose factors differ by group and would keep common shocks from cancelling.
    shocks = common_shocks(sample, residual, sample.signs * weights)
    residual *= scale[:, None]
    df = (
        moments.degrees_of_freedom(arm_variances(sample, residual, moments.arms))
        if moments
        else 0.0
    )
    effect = Effect(estimate, residual, weights, sample.units, sample.clusters, df, slopes=scale)
    return effect.with_parts(shocks, group_df)


def base_odds(sample: Sample, nuisance: Nuisance, clip: float) -> np.ndarray:
    """Each unit's weight before balancing, up to a factor for its arm."""
    assert nuisance.propensity is not None
    propensity = np.clip(nuisance.propensity, 1e-12, 1 - max(clip, 1e-12))
    odds = np.ones(len(sample))
    for arm in sample.arms[1:]:
        rows = sample.rows(arm)
        in_arm = propensity[rows] / (1 - propensity[rows])
        in_arm = np.maximum(in_arm, MIN_RELATIVE_ODDS * in_arm.mean())
        odds[rows] = _flatten(in_arm) if nuisance.searched else in_arm
    return odds


def balancing_weights(
    sample: Sample, x: np.ndarray, selected: np.ndarray, odds: np.ndarray
) -> tuple[np.ndarray, dict[int, ArmRegression]]:
    """Weights under which each arm matches the treated on `x`, and the regressions behind them."""
    treated = sample.rows(TREATED)
    fits = {TREATED: regress(sample, treated, x[:, :1], sample.weights[treated], np.empty(0))}
    weights = np.zeros(len(sample))
    weights[treated] = fits[TREATED].w
    target = weights @ x
    for arm in sample.arms[1:]:
        rows = sample.rows(arm)
        fits[arm] = regress(sample, rows, x, sample.weights[rows] * odds[rows], selected)
        weights[rows] = fits[arm].weights_for(target)
    return weights, fits


def _flatten(odds: np.ndarray) -> np.ndarray:
    """The odds to the largest power, at most 1, that leaves enough effective controls."""
    from scipy.optimize import brentq

    logs = np.log(odds / odds.max())
    needed = min(STEADY_COUNT, STEADY_SHARE * len(odds))

    def surplus(power: float) -> float:
        return effective_size(np.exp(2 * power * logs)) - needed

    return odds if surplus(1) >= 0 else np.exp(brentq(surplus, 0, 1, xtol=1e-13) * logs)


def balance_columns(sample: Sample, nuisance: Nuisance) -> tuple[np.ndarray, np.ndarray]:
    """The design and the learnt columns, and which of the slopes are known to matter."""
    assert nuisance.features is not None and nuisance.selected is not None
    x = sample.design.matrix
    return np.hstack([x, nuisance.features]) if nuisance.features.size else x, nuisance.selected


def small_sample(
    fits: dict[int, ArmRegression], weights: np.ndarray, correlation: float
) -> tuple[np.ndarray, VarianceMoments | None, GroupDegreesOfFreedom | None]:
    """The factors that turn residuals into the influence function, and its degrees of freedom."""
    scale = np.zeros(len(weights))
    models = {}
    for arm, fit in fits.items():
        if len(fit.clusters) == 1:
            continue
        adjusted = adjust_weights(fit, weights[fit.rows])
        model = error_model(fit, weights[fit.rows], adjusted, correlation)
        if model.expected_variance < 1e-6 * model.true_variance:
            return scale, None, None
        # CR2 is unbiased for independent errors. This restores what it misses when they are
        # correlated, or when a cluster is fitted exactly and so shows no residual.
        adjusted *= np.sqrt(max(1, model.true_variance / model.expected_variance))
        scale[fit.rows] = SIGN[arm] * adjusted
        models[arm] = model
    return (scale, VarianceMoments(models), _group_df(models)) if models else (scale, None, None)


def arm_variances(sample: Sample, influence: np.ndarray, arms: list[int]) -> np.ndarray:
    """Each arm's part of the variance, summed over the grid."""
    squares = row_squares(influence)
    observed = []
    for rows in map(sample.rows, arms):
        clusters = Groups(sample.clusters[rows])
        by_cluster = (
            squares[rows] if clusters.trivial else row_squares(clusters.sum(influence[rows]))
        )
        observed.append(by_cluster.sum())
    return np.array(observed)


def _group_df(models: dict[int, ErrorModel]) -> GroupDegreesOfFreedom | None:
    """For groups that share no cluster, if one of them has few."""
    treated = {arm: model for arm, model in models.items() if arm in (TREATED, TREATED_BEFORE)}
    controls = {arm: model for arm, model in models.items() if arm not in treated}
    sizes = [
        max((len(model.clusters) for model in side.values()), default=0)
        for side in (treated, controls)
    ]
    if not 0 < min(sizes) <= MOST_CLUSTERS_STEADIED:
        return None
    treated_clusters, control_clusters = (
        np.unique(np.concatenate([m.clusters for m in side.values()]))
        for side in (treated, controls)
    )
    if np.isin(treated_clusters, control_clusters).any():
        return None
    treated_df, control_df = (
        VarianceMoments(side).degrees_of_freedom(np.zeros(1)) for side in (treated, controls)
    )
    share = sum(m.true_variance for m in treated.values()) / sum(
        m.true_variance for m in models.values()
    )
    return GroupDegreesOfFreedom(treated_clusters, treated_df, control_df, share)
