"""Standard errors from the errors that the same design made at placebo dates."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fdid.core.arrays import Groups, column_squares, effective_size
from fdid.core.design import FalseFit, FittedDesign, Noise
from fdid.core.effect import Effect, EffectSet, Label
from fdid.core.notes import Note
from fdid.core.variance import DonorErrors, GroupDegreesOfFreedom, PastErrors
from fdid.core.workers import attempt_tasks
from fdid.variance.false_dates import LEAST_SEPARATE, separate_windows
from fdid.variance.levels import CLEAR, beyond_chance, treated_rise

OWN_WEIGHT = 1  # the design's own covariance counts for this many separate windows
LEAST_TREATED_PRESENCE = 0.8  # at the placebo dates, for them to narrow the band
OTHER_SITES = Note(
    "not calibrated",
    "The band is not calibrated on placebo dates: they would narrow it, but many treated units "
    "have no readings there.",
)


class FalseDates(NamedTuple):
    """A design's fits where there is no effect."""

    fits: list[FalseFit]
    windows: np.ndarray  # (n_fits, n_periods): their falsely treated periods
    presence: float = 1.0  # the share of the real fit's treated values that they have too
    treated_rise: np.ndarray | float = 1.0  # of the treated units' variance, at the real date


def run_false_dates(
    design: FittedDesign,
    windows: np.ndarray,
    n_jobs: int | None = 1,
    progress: bool | str = False,
) -> FalseDates:
    """Fit the design in each window, with the gaps that the real one has.

    Parameters
    ----------
    windows : (n_windows, n_periods)
        Masks of the periods to treat falsely. Those without an estimate are left out.
    """
    seen = ~np.isnan(design.values)
    fit = partial(_false_fit, design, seen)
    fits = attempt_tasks(fit, windows, n_jobs=n_jobs, progress=progress, label="placebo date")[0]
    windows = windows[list(fits)]
    treated = seen[design.is_treated]
    real = treated[:, design.window].mean(axis=1)
    shared = [np.minimum(treated[:, window].mean(axis=1), real).sum() for window in windows]
    presence = np.mean(shared) / real.sum() if shared else 1.0
    rise = treated_rise(design.values, design.is_treated, design.window, design.untreated)
    return FalseDates(list(fits.values()), windows, float(presence), rise)


def _false_fit(design: FittedDesign, measured: np.ndarray, window: np.ndarray) -> FalseFit:
    """A unit loses values where its real periods lack them, until it has no more than there."""
    real = np.flatnonzero(design.window)
    seen = measured[:, window]
    wanted = measured[:, real[np.arange(window.sum()) * len(real) // window.sum()]]
    surplus = seen.sum(axis=1, keepdims=True) - wanted.sum(axis=1, keepdims=True)
    candidates = seen & ~wanted
    return design.false_fit(window, candidates & (candidates.cumsum(axis=1) <= surplus))


def noise_of(effect: Effect) -> Noise:
    """From the influence function of an effect that has its observed mean."""
    assert effect.observed
    is_control = ~np.isin(effect.units, effect.observed.units)
    influence = np.asarray(effect.influence)
    squares = effect.weights**2
    of_controls = column_squares(influence[is_control]) * squares.sum() / squares[is_control].sum()
    by_cluster = Groups(effect.clusters).sum(influence * ~is_control[:, None])
    of_treated = column_squares(by_cluster)
    if donors := effect.part(DonorErrors):
        of_treated += column_squares(donors.curves)
    by_cluster = Groups(effect.clusters).sum(influence * is_control[:, None])
    df = max(effective_size(squares[is_control]) - 1, 1)
    return Noise(of_controls, df, of_treated + column_squares(by_cluster), of_treated)


def calibrated(effect: Effect, noise: Noise, false: FalseDates) -> tuple[Effect, list[Note]]:
    """With a covariance that is a weighted mean of its own and that of the false estimates.

    `noise` is the effect's, measured as the placebo fits' is. Too few of them change nothing.
    """
    n_separate = separate_windows(false.windows)
    variance = effect.variance()
    if n_separate < LEAST_SEPARATE or not effect.df or not variance.any():
        return effect, []
    share = n_separate / (n_separate + OWN_WEIGHT)
    n = len(false.fits)
    rows = _errors_at(noise, false) * np.sqrt(share / n)
    # A point that never varied at the placebo dates has nothing to be calibrated on.
    own_share = np.where(column_squares(rows) > 1e-12 * variance, 1 - share, 1)
    ratio = math.sqrt((own_share @ variance + np.vdot(rows, rows)) / variance.sum())
    if ratio < 1 and false.presence < LEAST_TREATED_PRESENCE:
        return effect, [OTHER_SITES]
    past = PastErrors(np.arange(n), rows, np.full(n, 1 / n), n_separate, ratio)
    # Ranks and pooled variances make up for a short history, and their place is now taken.
    parts = tuple(
        replace(part, ranked=False) if isinstance(part, DonorErrors) else part
        for part in effect.parts
        if not isinstance(part, GroupDegreesOfFreedom)
    )
    return replace(effect, parts=parts).with_errors_times(np.sqrt(own_share)).with_parts(past), []


def _errors_at(noise: Noise, false: FalseDates) -> np.ndarray:
    """The false estimates, (n_fits, n_grid), as they would be at this level of noise."""
    errors = np.array([fit.estimate for fit in false.fits])
    noises = [fit.noise for fit in false.fits]
    levels = _relative_levels([noise, *noises])
    levels /= levels[1:].mean(axis=0)
    squares = (errors**2).mean(axis=0)
    usual = np.mean([each.of_both for each in noises], axis=0)
    share = min(1, squares.sum() / (usual.sum() or 1))  # noise is only a part of the error
    usual *= share
    # The rest is shocks. They grow with the noise of the whole curve, but not with one point's.
    shock_levels = np.minimum(levels, np.quantile(levels, 0.5, 1, keepdims=True, method="lower"))
    # Nothing shows that they would fall below those of the calmest placebo date.
    shock_levels[0] = np.maximum(shock_levels[0], shock_levels[1:].min(axis=0))
    variances = (squares - usual).clip(0) * shock_levels + np.minimum(usual, squares) * levels
    # Errors that were small at one point by chance must not hide a rise in the noise.
    real = np.maximum(
        variances[0], squares * shock_levels[0] + usual * (levels[0] - shock_levels[0])
    )
    # Nor must they pass for pure noise when that falls, so the whole curve's share of noise counts.
    fall = (shock_levels[0] - levels[0]).clip(0) * usual.sum() / (squares.sum() or 1)
    real = np.maximum(real, squares * (shock_levels[0] - fall))
    of_treated = np.mean([each.of_treated for each in noises], axis=0)
    real += of_treated * levels[0] * (false.treated_rise - 1)
    # A date on which a point did not vary, as solar power at a winter's dawn, says nothing of it.
    varied = np.mean([each.of_both > 1e-12 * usual for each in noises], axis=0).clip(1e-9)
    return errors * np.sqrt(real / varied / variances[1:].clip(1e-100 * real + 1e-300))


def _relative_levels(noises: list[Noise]) -> np.ndarray:
    """Each date's noise at each point, over the usual one there. The first date is the real one.

    A date has one level for all its points, except for those that clearly stand out.
    """
    variances = np.array([noise.of_controls for noise in noises])
    variances += 1e-9 * variances.mean() + 1e-300
    usual = np.exp(np.log(variances[1:]).mean(axis=0))
    logs = np.log(variances / usual)
    departures = logs - np.median(logs, axis=1, keepdims=True)
    clear = CLEAR * np.sqrt(np.median((departures[1:] ** 2).mean(axis=0)))
    # To take a point for quiet by mistake is the worse error, so that needs twice the evidence.
    is_ordinary = (-2 * clear <= departures) & (departures <= clear)
    is_ordinary |= ~is_ordinary.any(axis=1, keepdims=True)
    common = np.log((variances * is_ordinary).sum(axis=1) / (usual * is_ordinary).sum(axis=1))
    # The log of a variance has a sampling variance of 2 / df.
    n_points = effective_size(usual / usual.sum())
    chance = np.array([2 / noise.df / n_points for noise in noises])
    return np.exp(np.where(is_ordinary, beyond_chance(common, chance)[:, None], logs))


def observed_alike(effect: Effect, observed: Effect) -> Effect:
    """An observed mean whose errors count as little as calibration left of the effect's own."""
    past = effect.part(PastErrors)
    return observed.with_errors_times((1 + past.df / OWN_WEIGHT) ** -0.5) if past else observed


def widening(whole: Effect) -> float:
    """How far calibration raised the standard errors: of the points, or of their mean if more."""
    if not (past := whole.part(PastErrors)):
        return 1.0
    mean = whole.map(np.ones((len(whole.estimate), 1))).variance().item()
    before = (mean - (past.sums.sum(axis=1) ** 2).sum()) * (1 + past.df / OWN_WEIGHT)
    return max(1.0, past.ratio, math.sqrt(mean / before) if before > 1e-9 * mean else 1.0)


def widen_like_whole(whole: Effect, parts: EffectSet[Label]) -> EffectSet[Label]:
    """Parts of an effect, widened as much as calibration widened the whole. They never narrow."""
    factor = widening(whole)
    return parts.map(lambda part: part.with_errors_times(factor)) if factor > 1 else parts
