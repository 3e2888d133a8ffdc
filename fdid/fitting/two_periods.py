"""One comparison, from measurements to a record, on arrays alone."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fdid.core.effect import Effect, Stages
from fdid.core.notes import Note
from fdid.core.sample import CONTROL, CONTROL_BEFORE, TREATED, TREATED_BEFORE, Measurements, Sample
from fdid.core.workers import one_blas_thread
from fdid.curves.reconstruct import reconstruct
from fdid.estimators.method import Method
from fdid.estimators.variance import shared_shocks, with_reference
from fdid.fitting.options import Options
from fdid.frame.plans.comparison import Comparison
from fdid.nuisance.learner import Nuisance

RANKS_FOR_95 = 19  # control clusters


@dataclass(frozen=True)
class Fit:
    """What diagnostics and subgroups need once the learners are gone."""

    sample: Sample  # its outcome holds the residual curves, if a learner's were subtracted
    nuisance: Nuisance
    clip: float
    means: dict[str, np.ndarray]  # mean curves, by group and period
    observed: Effect | None = None  # for a distribution curve: the treated group's later one


@dataclass(frozen=True)
class Changes:
    """A comparison whose curves are complete, and differenced if it is a panel."""

    sample: Sample
    means: dict[str, np.ndarray]
    notes: list[Note]
    treated_shares: np.ndarray | None


@one_blas_thread()  # so that a fit gives the same digits here as on a worker
def take_changes(
    comparison: Comparison,
    measured: list[Measurements],
    options: Options,
    out: np.ndarray | None = None,
) -> Changes:
    """`out` receives a panel's changes. Pass the later curves to hold one copy of large data."""
    arm, weights = comparison.arm, comparison.weights
    curves, notes = reconstruct(
        measured,
        comparison.complete,
        arm,
        comparison.designs[0],
        comparison.grid,
        options.smooth,
        options.method.smooth_by_group_mean,
    )
    shares = (arm == np.arange(arm.max() + 1)[:, None]) * weights
    shares /= shares.sum(axis=1, keepdims=True)
    outcome, later = curves[-1], shares @ curves[-1]
    levels = treated_shares(outcome, arm) if len(curves) == 2 or arm.max() > CONTROL else None
    if len(curves) == 2:
        earlier = shares @ curves[0]
        outcome = np.subtract(curves[1], curves[0], out=out)
    elif arm.max() > CONTROL:
        earlier = later[[TREATED_BEFORE, CONTROL_BEFORE]]
    else:
        earlier = None
        if outcome.min() >= 0:
            text = (
                "Without period= the curves are read as changes, yet no value is negative, as "
                "with levels. For levels, pass id= and period=, or curve_cols=(before, after)."
            )
            notes.append(Note("levels as changes", text, "data"))
    means = {}
    for name, row in (("treated", TREATED), ("control", CONTROL)):
        if earlier is None:
            means[f"{name} change"] = later[row]
        else:
            means[f"{name} before"], means[f"{name} after"] = earlier[row], later[row]
    design, *separate = comparison.designs
    sample = Sample(
        outcome,
        arm,
        design,
        next(iter(separate), None),
        weights,
        comparison.units,
        comparison.clusters,
        comparison.folds,
        comparison.second_cluster,
    )
    return Changes(sample, means, [*comparison.notes, *notes], levels)


@one_blas_thread()
def fit_changes(changes: Changes, options: Options) -> tuple[Effect, Fit, list[Note]]:
    """Learn and estimate. If there are no standard errors, the last note says why."""
    sample, nuisance, fold_notes = options.method.learn(changes.sample, options.learners)
    effect, notes = estimate(options.method, sample, nuisance, options.clip)
    separate = sample.propensity_design and replace(sample.propensity_design, raw=None)
    sample = replace(sample, design=replace(sample.design, raw=None), propensity_design=separate)
    observed = None
    if changes.treated_shares is not None:
        observed = observed_mean(changes.treated_shares, sample, bool(np.isfinite(effect.df)))
    fit = Fit(sample, nuisance, options.clip, changes.means, observed)
    return effect, fit, [*changes.notes, *fold_notes, *notes]


@one_blas_thread()
def stages_of(method: Method, fit: Fit, effect: Effect) -> Stages:
    """The estimate with no adjustment, and then after each of the method's."""
    means = fit.means
    treated, control = (
        means[f"{group} change"]
        if f"{group} change" in means
        else means[f"{group} after"] - means[f"{group} before"]
        for group in ("treated", "control")
    )
    return {"no adjustment": treated - control} | method.stages(
        fit.sample, fit.nuisance, fit.clip, effect
    )


def estimate(
    method: Method, sample: Sample, nuisance: Nuisance, clip: float
) -> tuple[Effect, list[Note]]:
    """The record and its notes. If it has no standard errors, the last note says why."""
    effect = method.estimate(sample, nuisance, clip)
    if effect.shared is None:
        effect = replace(
            effect,
            shared=shared_shocks(sample, np.asarray(effect.influence), np.ones(len(sample))),
        )
    if sample.n_clusters(sample.treated) == 1:
        effect = with_reference(effect, sample, *method.columns(sample, nuisance))
    elif any(sample.n_clusters(sample.rows(arm)) == 1 for arm in sample.arms):
        effect = replace(effect, df=0.0)
    notes = method.overlap_notes(sample, nuisance, effect, clip)
    if sample.second_cluster is not None and effect.shared is None:
        text = (
            "The second cluster column has a single value here, so the limits leave out the shocks "
            "that clusters share and may be too narrow. A longer window would show them."
        )
        notes.append(Note("one shared shock", text, "inference"))
    if effect.df == 0:
        noun, groups = sample.describe_clusters()
        text = f"No standard errors: {groups} are too few to show how much {noun}s vary."
        return effect, [*notes, Note("no standard errors", text, "inference")]
    if effect.ranked:
        return effect, [*notes, _rank_note(sample, len(effect.references[0].donors))]
    return effect, notes + method.inference_notes(sample, effect)


def _rank_note(sample: Sample, n_donors: int) -> Note:
    text = (
        f"With one treated {sample.describe_clusters()[0]}, inference ranks it among {n_donors:,} "
        "controls (Conley and Taber) and assumes that its shocks are like theirs. The smallest "
        f"possible p-value is {1 / (n_donors + 1):.3f}."
    )
    if n_donors >= RANKS_FOR_95:
        return Note("ranked", text)
    text += f" So 95% limits are unbounded; they need {RANKS_FOR_95} controls."
    return Note("unbounded", text, "inference")


def treated_shares(later: np.ndarray, arm: np.ndarray) -> np.ndarray | None:
    """The treated units' later curves, if each is a distribution or a survival function."""
    rows = np.flatnonzero(arm == TREATED)
    if later.shape[1] < 2 or not 0 <= later[rows[:50]].min() <= later[rows[:50]].max() <= 1:
        return None
    own = later[rows]
    steps = np.diff(own, axis=1)
    monotone = steps.min() >= 0 or steps.max() <= 0
    return own if monotone and own.min() >= 0 and own.max() <= 1 else None


def observed_mean(shares: np.ndarray, sample: Sample, small_sample: bool) -> Effect:
    """The record of the mean of `treated_shares`."""
    rows, n_clusters = sample.rows(TREATED), sample.n_clusters(sample.rows(TREATED))
    weights = sample.weights[rows] / sample.weights[rows].sum()
    mean, errors = weights @ shares, np.zeros((len(sample), shares.shape[1]))
    errors[rows] = weights[:, None] * (shares - mean)
    df = n_clusters - 1.0 if small_sample or n_clusters == 1 else np.inf
    influence = errors[rows] * np.sqrt(1 + 1 / max(df, 1))
    shared = shared_shocks(sample, errors, np.ones(len(sample)))
    return Effect(
        mean, influence, weights, sample.units[rows], sample.clusters[rows], df, shared=shared
    )
