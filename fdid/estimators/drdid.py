"""Sant'Anna and Zhao's (2020) parametric estimators, at every grid point at once.

Each is a signed sum of weighted means of outcomes and regression fits. The influence function
follows from the chain rule: each mean's own error, plus those of the coefficients that it uses.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from fdid.core.arrays import pseudo_inverse, weighted_gram
from fdid.core.effect import Effect, Stages
from fdid.core.errors import NotEstimableError
from fdid.core.notes import Note
from fdid.core.sample import (
    ARM_NAMES,
    CONTROL,
    CONTROL_BEFORE,
    SIGN,
    TREATED,
    TREATED_BEFORE,
    Sample,
)
from fdid.estimators.method import CROSS_SECTIONS, ODDS, PANEL, REGRESSION, SMALL_SAMPLES, Method
from fdid.estimators.overlap import imbalance_notes, overlap_notes
from fdid.nuisance.learner import LearnerOptions, Nuisance
from fdid.nuisance.linear import expit, fit_logit, least_squares

TRIM = 0.995  # controls with this propensity or more get no weight, as in R's DRDID
PERIODS = [(TREATED, CONTROL), (TREATED_BEFORE, CONTROL_BEFORE)]


class _Mean(NamedTuple):
    sign: int
    rows: np.ndarray
    fits: dict[int, int]  # arm -> the sign of its regression's prediction
    with_outcome: bool


class Parametric(Method):
    """A logit and least squares, with no cross-fitting: the default of R's did."""

    name = "drdid"
    title = "parametric doubly robust"
    errors_omit = SMALL_SAMPLES
    r_name = "dr"
    inputs = frozenset({PANEL, CROSS_SECTIONS})
    options = frozenset({"propensity_formula"})
    implied: ClassVar[Mapping[str, object]] = {"folds": 1, "learner": "linear"}
    models: ClassVar[str] = "logit and least squares"

    def means(self, sample: Sample) -> list[_Mean]:
        """The terms of the estimator."""
        means = _residual_means(sample)
        if not sample.is_panel:  # the terms that make the estimator locally efficient
            for treated, control in PERIODS:
                gap = {treated: 1, control: -1}
                means.append(_Mean(SIGN[treated], np.flatnonzero(sample.treated), gap, False))
                means.append(_Mean(-SIGN[treated], sample.rows(treated), gap, False))
        return means

    def learn(
        self, sample: Sample, learners: LearnerOptions
    ) -> tuple[Sample, Nuisance, list[Note]]:
        return sample, Nuisance(_group_propensity(sample)), []

    def estimate(self, sample: Sample, nuisance: Nuisance, clip: float) -> Effect:
        return _sum_of(self.means(sample), sample, _group_propensity(sample), TRIM)

    def stages(self, sample: Sample, nuisance: Nuisance, clip: float, effect: Effect) -> Stages:
        assert nuisance.propensity is not None
        means = self.means(sample)
        untrimmed = effect
        stages = {}
        if nuisance.propensity[~sample.treated].max() >= TRIM:
            untrimmed = _sum_of(means, sample, nuisance.propensity, 1)
        if any(mean.fits for mean in means):
            stages[REGRESSION] = _sum_of(means, sample, None, 1).estimate
        return stages | {
            ODDS: untrimmed.estimate,
            f"controls with a propensity of {TRIM} or more left out": effect.estimate,
        }

    def residuals(self, sample: Sample, nuisance: Nuisance, clip: float) -> np.ndarray | None:
        if not any(mean.fits for mean in self.means(sample)):
            return None
        return sample.outcome - sample.design.matrix @ _regression(sample, CONTROL)

    def columns(self, sample: Sample, nuisance: Nuisance) -> tuple[np.ndarray, np.ndarray]:
        return sample.design.matrix, np.zeros(len(sample.design.names), dtype=bool)

    def overlap_notes(
        self, sample: Sample, nuisance: Nuisance, effect: Effect, clip: float
    ) -> list[Note]:
        return [
            *overlap_notes(sample, effect, nuisance.propensity, TRIM, "given no weight"),
            *imbalance_notes(sample, effect),
        ]

    def lines(self, nuisance: Nuisance) -> dict[str, str]:
        return {"Models": f"{self.models}, no cross-fitting"}


class ParametricWeighting(Parametric):
    """Odds weights that sum to one, as in R's std_ipw_did_panel and std_ipw_did_rc."""

    name = "drdid_ipw"
    title = "normalised weighting"
    r_name = ""
    models = "logit"

    def means(self, sample: Sample) -> list[_Mean]:
        return [mean._replace(fits={}) for mean in _residual_means(sample)]


class ParametricRegression(Parametric):
    """Regression adjustment, as in R's reg_did_panel and reg_did_rc."""

    name = "drdid_reg"
    title = "regression adjustment"
    r_name = "reg"
    models = "least squares"
    options = frozenset()

    def means(self, sample: Sample) -> list[_Mean]:
        periods = PERIODS[: len(sample.arms) // 2]
        trend = {control: SIGN[treated] for treated, control in periods}
        observed = [_Mean(SIGN[treated], sample.rows(treated), {}, True) for treated, _ in periods]
        return [*observed, _Mean(-1, np.flatnonzero(sample.treated), trend, False)]

    def learn(
        self, sample: Sample, learners: LearnerOptions
    ) -> tuple[Sample, Nuisance, list[Note]]:
        return sample, Nuisance(), []

    def estimate(self, sample: Sample, nuisance: Nuisance, clip: float) -> Effect:
        effect = _sum_of(self.means(sample), sample, None, 1)
        assert effect.slopes is not None  # the weights that the regression implies
        return replace(effect, weights=sample.signs * effect.slopes)

    def stages(self, sample: Sample, nuisance: Nuisance, clip: float, effect: Effect) -> Stages:
        return {REGRESSION: effect.estimate}


def _sum_of(
    means: list[_Mean], sample: Sample, propensity: np.ndarray | None, trim: float
) -> Effect:
    """Controls are weighted by their odds, if there is a `propensity`."""
    x = sample.design.matrix
    y = sample.outcome
    w = sample.weights
    treated = sample.treated
    logit_x = (sample.propensity_design or sample.design).matrix
    odds = np.ones(len(sample))
    if propensity is not None:
        odds = np.where(treated, 1, (propensity < trim) * propensity / (1 - propensity))
    coefs = {arm: _regression(sample, arm) for arm in {arm for mean in means for arm in mean.fits}}

    estimate = np.zeros(y.shape[1])
    influence = np.zeros_like(y)
    weights, slopes = np.zeros((2, len(sample)))
    by_coef = {arm: np.zeros(x.shape[1]) for arm in coefs}  # derivatives of the estimate
    by_logit = np.zeros((logit_x.shape[1], y.shape[1]))
    for sign, rows, fits, with_outcome in means:
        a = w[rows] * odds[rows]
        if not a.sum() > 0:
            raise NotEstimableError(
                "The covariates separate the groups, so no control has any weight. Remove the "
                "term that gives away the group, or use method='balanced'."
            )
        a /= a.sum()
        zero = np.zeros((x.shape[1], y.shape[1]))
        values = x[rows] @ sum((factor * coefs[arm] for arm, factor in fits.items()), zero)
        if with_outcome:
            values += y[rows]
            weights[rows] = a
            slopes[rows] = sign * a
        mean = a @ values
        errors = sign * a[:, None] * (values - mean)
        estimate += sign * mean
        influence[rows] += errors
        for arm, factor in fits.items():
            by_coef[arm] += sign * factor * (a @ x[rows])
        if not treated[rows[0]]:
            by_logit += logit_x[rows].T @ errors

    for arm, coef in coefs.items():
        rows = sample.rows(arm)
        pull = w[rows] * (
            x[rows] @ (pseudo_inverse(weighted_gram(x[rows], w[rows])) @ by_coef[arm])
        )
        influence[rows] += pull[:, None] * (y[rows] - x[rows] @ coef)
        slopes[rows] += pull
    if propensity is not None:
        information = weighted_gram(logit_x, w * propensity * (1 - propensity))
        scores = logit_x * (w * (treated - propensity))[:, None]
        influence += scores @ (pseudo_inverse(information) @ by_logit)
    return Effect(estimate, influence, weights, sample.units, sample.clusters, slopes=slopes)


def _group_propensity(sample: Sample) -> np.ndarray:
    """One logit for the group, on all units of both periods."""
    x = (sample.propensity_design or sample.design).matrix
    return np.minimum(expit(x @ fit_logit(x, 1.0 * sample.treated, sample.weights)), 1 - 1e-6)


def _residual_means(sample: Sample) -> list[_Mean]:
    """Each arm's outcome, less the regression on the controls of its period."""
    return [
        _Mean(SIGN[arm], sample.rows(arm), {control: -1}, True)
        for treated, control in PERIODS[: len(sample.arms) // 2]
        for arm in (treated, control)
    ]


def _regression(sample: Sample, arm: int) -> np.ndarray:
    rows = sample.rows(arm)
    x = sample.design.matrix[rows]
    if len(rows) <= x.shape[1] > 1:
        raise NotEstimableError(
            f"Least squares cannot fit {x.shape[1]} coefficients to {len(rows)} {ARM_NAMES[arm]}. "
            "Shorten the formula, or use the default method."
        )
    return least_squares(x, sample.weights[rows], sample.outcome, rows)
