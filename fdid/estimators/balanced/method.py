"""The default method, as the rest of the package sees it."""

import numpy as np

from fdid.core.effect import Effect, Stages
from fdid.core.notes import Note
from fdid.core.sample import CONTROL, Sample
from fdid.estimators.balanced.absorption import LevelMeans
from fdid.estimators.balanced.estimator import (
    MOST_CLUSTERS_STEADIED,
    balance_columns,
    balanced,
    balancing_weights,
    base_odds,
)
from fdid.estimators.balanced.learning import BALANCING_REGRESSION, learn_balance
from fdid.estimators.balanced.projection import project
from fdid.estimators.balanced.regression import MAX_SHARE_FITTED, regress
from fdid.estimators.method import (
    CROSS_SECTIONS,
    ODDS,
    OUTCOME_OPTIONS,
    PANEL,
    PROPENSITY_OPTIONS,
    REGRESSION,
    Method,
)
from fdid.nuisance.learner import Nuisance

MANY_COLUMNS = 100


class Balanced(Method):
    """Doubly robust, with weights that balance the covariates and small-sample errors."""

    name = "balanced"
    title = "doubly robust, balanced"
    inputs = frozenset({PANEL, CROSS_SECTIONS})
    options = OUTCOME_OPTIONS | PROPENSITY_OPTIONS
    smooth_by_group_mean = absorbs = True
    learn = staticmethod(learn_balance)
    columns = staticmethod(balance_columns)

    def estimate(self, sample: Sample, nuisance: Nuisance, clip: float) -> Effect:
        if sample.levels is None:
            return balanced(sample, nuisance, clip)
        columns = balance_columns(sample, nuisance)
        return _within_levels(sample, *columns, base_odds(sample, nuisance, clip))

    def residuals(self, sample: Sample, nuisance: Nuisance, clip: float) -> np.ndarray:
        """Of the balancing regression, on whatever a flexible learner left."""
        x, selected = balance_columns(sample, nuisance)
        controls = sample.rows(CONTROL)
        weights = (sample.weights * base_odds(sample, nuisance, clip))[controls]
        residuals = sample.outcome
        if sample.levels is not None:
            level_means = LevelMeans(sample.levels, controls, weights)
            x = level_means.taken_from(x)
            residuals = residuals - level_means.of(residuals)
        coefficients = regress(sample, controls, x, weights, selected).coefficients(residuals)
        return residuals - x @ coefficients

    def propensity(self, sample: Sample, nuisance: Nuisance) -> np.ndarray | None:
        assert nuisance.propensity is not None
        # In cross-sections, the earlier period's units are scored for another purpose.
        return np.where(sample.arm > CONTROL, np.nan, nuisance.propensity)

    def inference_notes(self, sample: Sample, effect: Effect) -> list[Note]:
        n_columns = len(sample.design.names)
        n_controls = len(sample.rows(CONTROL))
        notes = []
        if n_columns >= min(n_controls, max(MAX_SHARE_FITTED * n_controls, MANY_COLUMNS)):
            text = (
                f"{n_columns:,} columns cannot all be balanced with {n_controls:,} controls. The "
                "intervals hold if only a few of the columns confound, and not otherwise."
            )
            notes.append(Note("too many columns", text, "inference"))
        sizes = sorted(sample.n_clusters(side) for side in (sample.treated, ~sample.treated))
        if sizes[0] == 2 and sizes[1] > MOST_CLUSTERS_STEADIED and len(effect.estimate) > 1:
            noun, groups = sample.describe_clusters()
            text = (
                f"With {groups}, the intervals lean on the larger group's variance. They are too "
                f"narrow if the two {noun}s are much noisier than the others."
            )
            notes.append(Note("two clusters", text, "inference"))
        return notes

    def lines(self, nuisance: Nuisance) -> dict[str, str]:
        lines = super().lines(nuisance)
        if nuisance.held_out:
            is_in_sample = nuisance.reports["outcome"].name in (BALANCING_REGRESSION, "constant")
            fitted = "the propensity only" if is_in_sample else "the propensity and the outcome"
            if is_in_sample:  # its R2 alone leaves units out, and only once its terms are chosen
                lines["Outcome model"] = lines["Outcome model"].replace(
                    "out of fold", "leave-one-out"
                )
            lines["Cross-fitting"] += f", for {fitted}"
        if nuisance.features is not None and nuisance.features.size and not nuisance.terms:
            # Format 1 kept the terms' values without their names.
            lines["Added terms"] = f"{nuisance.features.shape[1]} that the learners found"
        return lines

    def stages(self, sample: Sample, nuisance: Nuisance, clip: float, effect: Effect) -> Stages:
        x, selected = balance_columns(sample, nuisance)
        design = sample.design.matrix
        selected = selected[: len(sample.design.names)]

        def under(odds: np.ndarray) -> np.ndarray:
            if sample.levels is not None:
                return _within_levels(sample, design, selected, odds).estimate
            return (
                sample.signs * balancing_weights(sample, design, selected, odds)[0]
            ) @ sample.outcome

        added = x.shape[1] > design.shape[1]
        return {
            REGRESSION: under(np.ones(len(sample))),
            ODDS: under(base_odds(sample, nuisance, clip)) if added else effect.estimate,
            "added terms": effect.estimate,
        }


def _within_levels(sample: Sample, x: np.ndarray, selected: np.ndarray, odds: np.ndarray) -> Effect:
    """The mean effect is the projection on a constant, and `project` absorbs a factor."""
    columns = dict.fromkeys(sample.arms[1:], (x, selected))
    constant = np.ones((len(sample), 1))
    return next(project(sample, constant, columns, odds, constant[:1]))
