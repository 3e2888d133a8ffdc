"""What the default learns before it balances: the odds, and columns that the formula lacks."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fdid.core.arrays import Groups, evenly_spaced, principal_axes, row_squares
from fdid.core.notes import Note
from fdid.core.sample import CONTROL, Design, Sample
from fdid.estimators.balanced.estimator import balance_columns
from fdid.estimators.balanced.regression import regress
from fdid.nuisance.auto import Auto, left_out_propensity, own_influence, ridge
from fdid.nuisance.crossfit import (
    REPORT_ROWS,
    CrossFitted,
    Job,
    cross_fit,
    outcome_job,
    propensities,
    propensity_job,
    residuals,
    split_sample,
)
from fdid.nuisance.learner import LearnerOptions, LearnerReport, Nuisance, Training
from fdid.nuisance.linear import (
    Constant,
    Linear,
    Term,
    is_linear,
    least_squares,
    term_name,
    term_values,
)
from fdid.nuisance.search import search_rows, search_terms

LINEAR = Auto | Linear | Constant  # learners that are linear in their columns
PREDICTION_COMPONENTS = 3
BALANCING_REGRESSION = "regression on the balanced columns"
Features = dict[str, np.ndarray]  # by name


def learn_balance(sample: Sample, learners: LearnerOptions) -> tuple[Sample, Nuisance, list[Note]]:
    """One outcome model for each comparison arm, and one model of the treated against that arm."""
    within = _without_levels(sample)
    outcomes = {arm: outcome_job(within, arm, learners) for arm in sample.arms[1:]}
    groups = {arm: propensity_job(sample, arm, learners) for arm in sample.arms[1:]}
    jobs = [*outcomes.values(), *groups.values()]
    group_terms = {
        arm: search_terms(job.training)
        for arm, job in groups.items()
        if isinstance(job.learner, Auto)
    }
    left_out = learners.usual_folds and all(isinstance(job.learner, LINEAR) for job in jobs)
    splits = list[np.ndarray]()
    notes = list[Note]()
    if left_out:
        propensity, group_report = _leave_out(groups, group_terms)
    else:
        splits, notes = split_sample(sample, learners)
        scores = cross_fit(groups, splits, learners)
        propensity = propensities(scores, recentre=True)
        group_report = scores[CONTROL].report

    # In cross-sections each arm has its own log odds, so none are common to all.
    common = groups[CONTROL].training if sample.is_panel else None
    searches = [
        *(
            search_outcome(job.training, common)
            for job in outcomes.values()
            if isinstance(job.learner, Auto)
        ),
        *((groups[arm].training.design, terms) for arm, terms in group_terms.items()),
    ]
    features, picked = searched_features(sample.design, searches)
    outcome_report = None
    # The balancing regression refits a linear model whole, so subtracting it would only add noise.
    if not isinstance(outcomes[CONTROL].learner, LINEAR):
        fitted = cross_fit(outcomes, splits, learners)
        learnt = [c for models in fitted.values() for c in prediction_features(models, sample)]
        features |= {f"outcome model's component {k}": c for k, c in enumerate(learnt, 1)}
        sample = replace(sample, outcome=residuals(sample, fitted))
        outcome_report = fitted[CONTROL].report
    columns, names = standardised(features, len(sample))
    nuisance = Nuisance(
        propensity,
        columns,
        selected=np.r_[picked, np.ones(len(names), dtype=bool)],
        searched=len(searches) == len(jobs),
        n_folds=int(splits[0].max()) + 1 if splits else 1,
        repeats=len(splits) or 1,
        left_out=left_out,
        terms=names,
        folds=np.column_stack(splits) if splits else None,
    )
    reports = {
        "outcome": outcome_report or _regression_report(within, nuisance),
        "propensity": group_report,
    }
    return sample, replace(nuisance, reports=reports), notes


def _without_levels(sample: Sample) -> Sample:
    """Less each arm's means by an absorbed factor, whose noise would hide terms from the search."""
    if sample.levels is None:
        return sample
    cells = Groups(sample.levels * len(sample.arms) + sample.arm)
    means = cells.sum(sample.outcome) / cells.sizes[:, None]
    return replace(sample, outcome=sample.outcome - means[cells.index])


def _leave_out(
    groups: Mapping[int, Job], terms: Mapping[int, Sequence[Term]]
) -> tuple[np.ndarray, LearnerReport]:
    """Propensities with each cluster left out in turn, so that no random split enters."""
    propensity = np.zeros(len(groups[CONTROL].served))
    reports = {}
    for arm, (learner, training, served) in groups.items():
        assert isinstance(learner, LINEAR)
        models = Auto().with_terms(training, terms[arm]) if arm in terms else learner.fit(training)
        scores, reports[arm] = left_out_propensity(training, models)
        propensity[served] = scores[served[training.rows]]
    return propensity, reports[CONTROL]


def _regression_report(sample: Sample, nuisance: Nuisance) -> LearnerReport:
    """How well the balanced columns predict the controls, each left out with its cluster."""
    rows = evenly_spaced(sample.rows(CONTROL), REPORT_ROWS // 2)
    few = sample.take(rows)
    x, selected = balance_columns(few, nuisance.take(rows))
    errors = []
    for width in (1, x.shape[1]):
        columns = x[:, :width]
        fit = regress(few, np.arange(len(few)), columns, few.weights, selected[: width - 1])
        residual = few.outcome - columns @ fit.coefficients(few.outcome)
        if nuisance.held_out and len(fit.clusters) > 1:
            scores = fit.w[:, None] * residual
            residual += own_influence(fit.z, fit.w, scores, fit.inverse, fit.clusters)
        errors.append(fit.w @ row_squares(residual))
    name = "constant" if x.shape[1] == 1 else BALANCING_REGRESSION
    return LearnerReport(name, float(1 - errors[1] / errors[0]) if errors[0] > 0 else 0.0)


def searched_features(
    design: Design, searches: Iterable[tuple[Design, Sequence[Term]]]
) -> tuple[Features, np.ndarray]:
    """Double selection: a term that drives either the outcome or the group gets balanced.

    Returns the terms that `design` lacks, and which of its own columns were picked.
    """
    features = {}
    picked = set()
    for searched, terms in searches:
        for term in terms:
            if (name := term_name(term, searched)) in design.names and is_linear(term):
                picked.add(name)
            else:
                features[name] = term_values(searched.matrix, term)
    return features, np.array([name in picked for name in design.names], dtype=bool)


def search_outcome(outcome: Training, group: Training | None) -> tuple[Design, Sequence[Term]]:
    """The outcome's terms, and the design that they refer to.

    Curvature along the `group`'s log odds biases most, yet may be too thin in any one term to
    find, so their square is a candidate. They are fitted in sample: held-out ones would depend on
    each unit's own group, and balancing that would extrapolate.
    """
    design = outcome.design
    if group is None or len(design.names) < 2:
        return design, search_terms(outcome)
    logs = design.matrix @ ridge("", replace(group, design=design).on(search_rows(group)), ()).coef
    wider = Design(
        np.column_stack([design.matrix, (logs - logs.mean()) / (logs.std() or 1)]),
        (*design.names, "log odds"),
        np.append(design.center, logs.mean()),
        np.append(design.scale, logs.std() or 1),
    )
    return wider, search_terms(replace(outcome, design=wider), suspect=len(wider.names))


def prediction_features(models: CrossFitted, sample: Sample) -> list[np.ndarray]:
    """The leading components of what is not linear in the first split's predicted curves.

    The linear part goes fold by fold: its differences between folds echo the outcomes' noise,
    and a regression on them would understate the variance.
    """
    n_folds = len(models.folds) // models.n_splits
    first = replace(models, folds=models.folds[:n_folds], models=models.models[:n_folds])
    curves = np.empty_like(sample.outcome)
    for _, rows, values in first.predictions(np.ones(len(sample), dtype=bool)):
        curves[rows] = values
    total = curves.var(axis=0).sum()
    for fold in first.folds:
        if (rows := np.flatnonzero(fold)).size:
            x = sample.design.matrix[rows]
            curves[rows] -= x @ least_squares(x, np.ones(len(rows)), curves, rows)
    scores = curves @ principal_axes(curves, PREDICTION_COMPONENTS)
    return [column for column in scores.T if column.var() > 1e-8 * total]


def standardised(features: Features, n_units: int) -> tuple[np.ndarray, tuple[str, ...]]:
    """The features that vary, as columns, and their names."""
    varying = {
        name: (column - column.mean()) / column.std()
        for name, column in features.items()
        if np.ptp(column) > 0
    }
    return np.column_stack([np.empty((n_units, 0)), *varying.values()]), tuple(varying)
