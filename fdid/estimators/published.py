"""The estimator of Nie, Ling and Ran, and the comparators of their study."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from fdid.core.effect import Effect
from fdid.core.notes import Note
from fdid.core.sample import CONTROL, SIGN, TREATED, Sample
from fdid.estimators.method import (
    CROSS_SECTIONS,
    OUTCOME_OPTIONS,
    PANEL,
    PROPENSITY_OPTIONS,
    SMALL_SAMPLES,
    Method,
)
from fdid.estimators.overlap import overlap_notes
from fdid.nuisance.auto import Auto
from fdid.nuisance.crossfit import (
    cross_fit,
    outcome_job,
    propensities,
    propensity_job,
    residuals,
    split_sample,
)
from fdid.nuisance.learner import LearnerOptions, Nuisance
from fdid.nuisance.linear import Linear


class _CrossFitted(Method):
    splits_by_any_column = False
    outcome_arms: ClassVar[tuple[int, ...]] = ()  # those whose curves it models

    def learn(
        self, sample: Sample, learners: LearnerOptions
    ) -> tuple[Sample, Nuisance, list[Note]]:
        jobs = {arm: outcome_job(sample, arm, learners) for arm in self.outcome_arms}
        splits, notes = split_sample(sample, learners)
        reports = {}
        propensity = None
        of_controls = None
        if jobs:
            fitted = cross_fit(jobs, splits, learners)
            reports["outcome"] = fitted[CONTROL].report
            if TREATED in fitted:
                of_controls = residuals(sample, {CONTROL: fitted[CONTROL]})
            sample = replace(sample, outcome=residuals(sample, fitted))
        if "propensity_model" in self.options:
            fitted = cross_fit(
                {CONTROL: propensity_job(sample, CONTROL, learners)}, splits, learners
            )
            reports["propensity"] = fitted[CONTROL].report
            propensity = propensities(fitted, recentre=False)
        nuisance = Nuisance(
            propensity,
            reports=reports,
            n_folds=int(splits[0].max()) + 1,
            repeats=len(splits),
            folds=np.column_stack(splits),
            residuals=of_controls,
        )
        return sample, nuisance, notes


class Weighting(_CrossFitted):
    """The weighted score of the changes themselves."""

    name = "ipw"
    title = "inverse probability weighting"
    errors_omit = f"the fitting of the propensity, and {SMALL_SAMPLES}"
    options = PROPENSITY_OPTIONS

    def estimate(self, sample: Sample, nuisance: Nuisance, clip: float) -> Effect:
        assert nuisance.propensity is not None
        return weighted_score(sample, nuisance.propensity, clip)

    def overlap_notes(
        self, sample: Sample, nuisance: Nuisance, effect: Effect, clip: float
    ) -> list[Note]:
        assert nuisance.propensity is not None
        notes = super().overlap_notes(sample, nuisance, effect, clip)
        if (low := (nuisance.propensity[sample.rows(CONTROL)] < clip).mean()) > 0.1:
            text = (
                f"{low:.0%} of controls had their propensity raised to {clip:g}, which adds bias "
                "when the treated are rare. Try a smaller clip."
            )
            notes.insert(0, Note("raised to the clip", text))
        return notes


class DoublyRobust(Weighting):
    """The weighted score of the residual curves."""

    name = "cfdr"
    title = "cross-fitted doubly robust"
    errors_omit = f"the fitting of the models, and {SMALL_SAMPLES}"
    options = OUTCOME_OPTIONS | PROPENSITY_OPTIONS | {"outcome_basis"}
    outcome_arms = (CONTROL,)

    def residuals(self, sample: Sample, nuisance: Nuisance, clip: float) -> np.ndarray:
        return sample.outcome

    def learn(
        self, sample: Sample, learners: LearnerOptions
    ) -> tuple[Sample, Nuisance, list[Note]]:
        sample, nuisance, notes = super().learn(sample, learners)
        is_linear = isinstance(learners.outcome, Auto | Linear)
        if is_linear or not sample.design.names or sample.outcome.shape[1] == 1:
            return sample, nuisance, notes
        text = (
            "With forests or sparse curves, this band covers well under 95% in simulations. The "
            "default method allows for both."
        )
        return sample, nuisance, [*notes, Note("published band", text)]


class OutcomeRegression(_CrossFitted):
    """The treated mean of the difference between two fitted curves, taken as known."""

    name = "or"
    title = "outcome regression"
    errors_omit = "the noise in both groups' curves, which enters through the fitted models"
    options = OUTCOME_OPTIONS | {"outcome_basis"}
    outcome_arms = (TREATED, CONTROL)
    caveat = (
        "The intervals of method='or' ignore the fitting of the outcome models and are "
        "far too narrow: they covered 0-58% of the time in the published study."
    )

    def estimate(self, sample: Sample, nuisance: Nuisance, clip: float) -> Effect:
        return _signed_means(sample, [TREATED])

    def learn(
        self, sample: Sample, learners: LearnerOptions
    ) -> tuple[Sample, Nuisance, list[Note]]:
        sample, nuisance, notes = super().learn(sample, learners)
        if learners.splines is not None:
            text = (
                "The estimate is a sum of the outcome_basis splines, which flatten a narrow peak."
            )
            notes = [*notes, Note("estimate on splines", text)]
        return sample, nuisance, notes

    def residuals(self, sample: Sample, nuisance: Nuisance, clip: float) -> np.ndarray | None:
        return nuisance.residuals

    def overlap_notes(
        self, sample: Sample, nuisance: Nuisance, effect: Effect, clip: float
    ) -> list[Note]:
        return overlap_notes(sample, effect)


class Naive(Method):
    """The difference of mean changes."""

    name = "naive"
    title = "difference of means"
    errors_omit = SMALL_SAMPLES
    inputs = frozenset({PANEL, CROSS_SECTIONS})
    adjusts = False

    def estimate(self, sample: Sample, nuisance: Nuisance, clip: float) -> Effect:
        return _signed_means(sample, list(sample.arms))

    def overlap_notes(
        self, sample: Sample, nuisance: Nuisance, effect: Effect, clip: float
    ) -> list[Note]:
        unadjusted = Note(
            "unadjusted", "method='naive' does not adjust for the formula's covariates."
        )
        return overlap_notes(sample, effect) + ([unadjusted] if sample.design.names else [])


def weighted_score(sample: Sample, propensity: np.ndarray, clip: float) -> Effect:
    """The treated mean of the outcome, less the controls' sum under the odds."""
    treated = sample.treated
    propensity = np.clip(propensity, clip, 1 - max(clip, 1e-12))
    weights = sample.weights * np.where(treated, 1, propensity / (1 - propensity))
    weights /= sample.weights[treated].sum()
    influence = np.where(treated, weights, -weights)[:, None] * sample.outcome
    estimate = influence.sum(axis=0)
    influence[treated] -= np.outer(weights[treated], estimate)
    return Effect(estimate, influence, weights, sample.units, sample.clusters)


def _signed_means(sample: Sample, arms: list[int]) -> Effect:
    weights = sample.weights / np.bincount(sample.arm, sample.weights)[sample.arm]
    estimate = np.zeros(sample.outcome.shape[1])
    influence = np.zeros_like(sample.outcome)
    for arm in arms:
        rows = sample.rows(arm)
        mean = weights[rows] @ sample.outcome[rows]
        estimate += SIGN[arm] * mean
        influence[rows] = SIGN[arm] * weights[rows, None] * (sample.outcome[rows] - mean)
    return Effect(estimate, influence, weights, sample.units, sample.clusters)
