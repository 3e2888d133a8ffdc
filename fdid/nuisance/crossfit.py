"""Out-of-fold propensities and residual curves."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fdid.arrays import BLOCK_VALUES, blocks, evenly_spaced, principal_axes, row_squares
from fdid.nuisance.auto import Auto, found_columns
from fdid.nuisance.learner import Learner, Model, Training
from fdid.nuisance.linear import Constant, Linear, LinearModel
from fdid.nuisance.search import search_terms
from fdid.nuisance.terms import is_linear, term_values
from fdid.parallel import run_tasks
from fdid.sample import CONTROL, SIGN, TREATED, Sample

PREDICTION_COMPONENTS = 3  # of a non-linear learner's curves, balanced beside the design
SCORING_ROWS = 5_000  # per fold: enough to rank candidates and report a fit


@dataclass(frozen=True)
class Nuisance:
    """What the estimators need from the learners, beside the residual curves."""

    propensity: np.ndarray | None  # (n_units,), before clipping
    features: np.ndarray  # (n_units, n_features): learnt columns, to balance beside the design
    found: np.ndarray  # for the design's columns and then the features: known to matter
    searched: bool = False  # both learners looked for missing terms

    def take(self, rows: np.ndarray) -> Nuisance:
        propensity = None if self.propensity is None else self.propensity[rows]
        return replace(self, propensity=propensity, features=self.features[rows])


@dataclass(frozen=True)
class LearnerReport:
    name: str
    skill: float  # share of the held-out squared error of a constant that the model removes


@dataclass(frozen=True)
class Needs:
    """The parts of the nuisance that a method uses."""

    outcome: bool = False
    propensity: bool = False
    treated_outcome: bool = False
    features: bool = False


class _Job(NamedTuple):
    learner: Learner
    training: Training  # on every row that the model describes
    served: np.ndarray  # the rows that need its predictions


class _Chosen(NamedTuple):
    models: list[Model]  # one per held-out fold
    report: LearnerReport


def cross_fit(
    sample: Sample,
    splits: Sequence[np.ndarray],
    needs: Needs,
    outcome_learner: Learner,
    propensity_learner: Learner,
    *,
    seed: int,
    n_jobs: int | None,
    progress: bool | str,
) -> tuple[Nuisance, dict[str, LearnerReport]]:
    """Fit the learners, and overwrite `sample.outcome` with the residual curves.

    Predictions are averaged over the `splits`. Each one is out of fold, so their mean is too.
    """
    jobs = _plan(sample, needs, outcome_learner, propensity_learner, seed)
    held_out = [split == fold for split in splits for fold in range(split.max() + 1)]
    tasks = [
        (job.learner, _without(job.training, mask)) for job in jobs.values() for mask in held_out
    ]
    # Sending the arrays to a worker takes longer than a linear fit does.
    quick = all(isinstance(job.learner, Linear | Constant) for job in jobs.values())
    fitted = iter(
        run_tasks(_fit, tasks, n_jobs=1 if quick else n_jobs, progress=progress, label="learners")
    )
    chosen = {
        key: _choose([next(fitted) for _ in held_out], job.training, held_out)
        for key, job in jobs.items()
    }

    def predictions(
        key: tuple[str, int], wanted: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        x, models = jobs[key].training.design.matrix, chosen[key].models
        for mask, model in zip(held_out, models, strict=True):
            rows = np.flatnonzero(mask & wanted)
            # Other learners pay a toll for each call.
            size = BLOCK_VALUES if isinstance(model, LinearModel) else 64 * BLOCK_VALUES
            for block in blocks(len(rows), jobs[key].training.target[0].size, size):
                values = model.predict(x.take(rows[block], axis=0))
                yield rows[block], values / len(splits) if len(splits) > 1 else values

    propensity = np.zeros(len(sample)) if needs.propensity else None
    for key, job in jobs.items():
        if propensity is not None and key[0] == "propensity":
            for rows, values in predictions(key, job.served):
                propensity[rows] += values
    features, found = [], np.zeros(len(sample.design.names), dtype=bool)
    if needs.features:
        assert propensity is not None
        features, found = _searched_features(jobs.values(), sample, propensity)
    is_treated = sample.arm == TREATED
    if needs.treated_outcome:
        sample.outcome[is_treated] = 0
    for (part, arm), job in jobs.items():
        if part != "outcome":
            continue
        if needs.features:
            # The balancing regression refits a linear model whole; its folds would only add noise.
            if isinstance(chosen[part, arm].models[0], LinearModel):
                continue
            curves = np.zeros_like(sample.outcome)
            for rows, values in predictions((part, arm), np.ones(len(sample), dtype=bool)):
                curves[rows] += values
            curves -= curves.mean(axis=0)
            features.extend((curves @ principal_axes(curves, PREDICTION_COMPONENTS)).T)
        for rows, values in predictions((part, arm), job.served):
            if SIGN[arm] > 0:
                values = values * np.where(is_treated[rows], -1, 1)[:, None]
            sample.outcome[rows] -= values

    columns = _standardised(features, len(sample))
    found = np.r_[found, np.ones(columns.shape[1], dtype=bool)]
    searched = all(isinstance(job.learner, Auto) for job in jobs.values())
    reports = {part: chosen[part, arm].report for part, arm in jobs if arm == CONTROL}
    return Nuisance(propensity, columns, found, searched), reports


def _plan(
    sample: Sample, needs: Needs, outcome_learner: Learner, propensity_learner: Learner, seed: int
) -> dict[tuple[str, int], _Job]:
    """One outcome model per comparison arm, and one model of the treated against that arm."""
    is_treated = sample.arm == TREATED
    design = sample.propensity_design or sample.design
    if not sample.design.names:
        outcome_learner = Constant()
    # One cluster says nothing about how clusters come to be treated.
    if not design.names or min(sample.n_clusters(sample.rows(arm)) for arm in sample.arms) == 1:
        propensity_learner = Constant()
    jobs = {}
    for arm in sample.arms:
        own, both = sample.arm == arm, (sample.arm == arm) | is_treated
        shared = (sample.weights, sample.clusters)
        if needs.treated_outcome if arm == TREATED else needs.outcome:
            training = Training(sample.design, sample.outcome, *shared, np.flatnonzero(own), seed)
            jobs["outcome", arm] = _Job(outcome_learner, training, both)
        if needs.propensity and arm != TREATED:
            training = Training(design, 1.0 * is_treated, *shared, np.flatnonzero(both), seed)
            jobs["propensity", arm] = _Job(
                propensity_learner, training, both if arm == CONTROL else own
            )
    return jobs


def _without(training: Training, held_out: np.ndarray) -> Training:
    """The rows outside a fold; all rows if that would leave nothing, or only one group."""
    rest = training.on(training.rows[~held_out[training.rows]])
    if not len(rest.rows) or (training.target.ndim == 1 and np.ptp(rest.y) == 0):
        return training
    return rest


def _fit(task: tuple[Learner, Training]) -> Sequence[Model]:
    learner, training = task
    return learner.fit(training)


def _choose(
    candidates: list[Sequence[Model]], training: Training, held_out: list[np.ndarray]
) -> _Chosen:
    """The candidate with the least held-out squared error, over all folds together."""
    errors = np.zeros(len(candidates[0]))
    baseline = 0.0
    mean = Constant().fit(training)[0]
    for models, mask in zip(candidates, held_out, strict=True):
        test = training.on(evenly_spaced(training.rows[mask[training.rows]], SCORING_ROWS))
        if len(test.rows):
            x, y, w = test.x, test.y, test.weights[test.rows]
            losses = [
                w @ row_squares((y - m.predict(x)).reshape(len(y), -1)) for m in (mean, *models)
            ]
            baseline += losses[0]
            errors += losses[1:]
    best = int(np.argmax(errors <= errors.min() * (1 + 1e-9)))
    skill = float(1 - errors[best] / baseline) if baseline > 0 else 0.0
    models = [fold[best] for fold in candidates]
    return _Chosen(models, LearnerReport(models[0].name, skill))


def _searched_features(
    jobs: Iterable[_Job], sample: Sample, propensity: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """Double selection: a term that drives either the outcome or the group gets balanced.

    Returns the non-linear terms' values, and which of the design's own columns were picked.
    """
    features, linear, width = [], [], sample.design.matrix.shape[1]
    for job in jobs:
        if not isinstance(job.learner, Auto):
            continue
        training, suspect = job.training, None
        x, own_design = training.design.matrix, training.design is sample.design
        if training.target.ndim == 2 and np.ptp(propensity) > 0.1 * propensity.mean():
            # Curvature along the log odds biases most, yet may be too thin in any one term to find.
            scores = np.clip(propensity, 1e-6, 1 - 1e-6)
            x = np.hstack([x, _standardised([np.log(scores / (1 - scores))], len(x))])
            training, suspect = replace(training, design=replace(sample.design, matrix=x)), width
        for term in search_terms(training, suspect):
            if is_linear(term) and own_design and term[0].column < width:
                linear.append(term)
            else:
                features.append(term_values(x, term))
    return features, found_columns(width - 1, linear)


def _standardised(columns: list[np.ndarray], n_units: int) -> np.ndarray:
    varying = [(column - column.mean()) / column.std() for column in columns if np.ptp(column) > 0]
    return np.column_stack(varying) if varying else np.empty((n_units, 0))
