"""Learners fitted outside each fold, and their predictions inside it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdid.core.arrays import BLOCK_VALUES, Groups, blocks, evenly_spaced, row_squares
from fdid.core.errors import NotEstimableError, count
from fdid.core.notes import Note
from fdid.core.sample import ARM_NAMES, CONTROL, SIGN, TREATED, Sample
from fdid.core.workers import run_tasks
from fdid.nuisance.learner import Learner, LearnerOptions, LearnerReport, Model, Training
from fdid.nuisance.linear import Constant, Linear, LinearModel
from fdid.nuisance.on_splines import OnSplines

REPORT_ROWS = 10_000
SCORING_ROWS = 2_000  # per fold: enough to rank candidates and report a fit


class Job(NamedTuple):
    """One model to fit."""

    learner: Learner
    training: Training  # on every row that the model describes
    served: np.ndarray  # a mask of the rows that need its predictions


def outcome_job(sample: Sample, arm: int, learners: LearnerOptions) -> Job:
    """The curves of one arm, to be predicted for it and for the treated."""
    rows = sample.rows(arm)
    n_columns = len(sample.design.names)
    if isinstance(learners.outcome, Linear) and n_columns >= len(rows):
        raise NotEstimableError(
            f"learner='linear' cannot fit {n_columns} columns to {len(rows)} {ARM_NAMES[arm]}. "
            "Shorten the formula, or use learner='auto'."
        )
    shared = (sample.weights, sample.clusters, sample.second_cluster, rows, learners.seed)
    learner = learners.outcome if n_columns else Constant()
    return Job(
        learner if learners.splines is None else OnSplines(learner, learners.splines),
        Training(sample.design, sample.outcome, *shared),
        (sample.arm == arm) | (sample.arm == TREATED),
    )


def propensity_job(sample: Sample, arm: int, learners: LearnerOptions) -> Job:
    """The treated against one other arm."""
    design = sample.propensity_design or sample.design
    in_arm = sample.arm == arm
    treated = sample.arm == TREATED
    # One cluster says nothing about how clusters come to be treated.
    lone = min(sample.n_clusters(sample.rows(each)) for each in sample.arms) == 1
    rows = np.flatnonzero(in_arm | treated)
    shared = (sample.weights, sample.clusters, sample.second_cluster, rows, learners.seed)
    return Job(
        learners.propensity if design.names and not lone else Constant(),
        Training(design, 1.0 * treated, *shared),
        in_arm | treated if arm == CONTROL else in_arm,
    )


@dataclass(frozen=True)
class CrossFitted:
    """A job's model for each fold."""

    job: Job
    folds: list[np.ndarray]  # masks of held-out rows, split after split
    models: list[Model]  # one for each of those
    n_splits: int
    report: LearnerReport

    def predictions(self, wanted: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """The fold, some of its rows and their predictions, until the `wanted` rows are done."""
        training = self.job.training
        for fold, (mask, model) in enumerate(zip(self.folds, self.models, strict=True)):
            rows = np.flatnonzero(mask & wanted)
            size = BLOCK_VALUES * (1 if isinstance(model, LinearModel) else 64)  # calls are dear
            for block in blocks(len(rows), training.target[0].size, size):
                yield fold, rows[block], model.predict(training.design.take(rows[block]))


def cross_fit(
    jobs: Mapping[int, Job], splits: Sequence[np.ndarray], learners: LearnerOptions
) -> dict[int, CrossFitted]:
    """Fit each arm's job outside each fold of each split."""
    folds = [split == fold for split in splits for fold in range(split.max() + 1)]
    tasks = [(job.learner, _without(job.training, mask)) for job in jobs.values() for mask in folds]
    # Sending the arrays to a worker takes longer than a linear fit does.
    quick = all(isinstance(job.learner, Linear | Constant) for job in jobs.values())
    n_jobs = 1 if quick else learners.n_jobs
    candidates = iter(
        run_tasks(_fit, tasks, n_jobs=n_jobs, progress=learners.progress, label="learners")
    )
    return {
        arm: _choose(job, folds, [next(candidates) for _ in folds], len(splits))
        for arm, job in jobs.items()
    }


def residuals(sample: Sample, fitted: Mapping[int, CrossFitted]) -> np.ndarray:
    """The outcome less each arm's predictions, averaged over the splits.

    The treated lose their counterfactual: a signed sum of the other arms' predictions. If they
    have a model of their own, it stands in for their outcome.
    """
    residual = sample.outcome.copy()
    if TREATED in fitted:
        residual[sample.arm == TREATED] = 0
    for arm, models in fitted.items():
        share = np.where(sample.arm == TREATED, -SIGN[arm], 1) / models.n_splits
        for _, rows, values in models.predictions(models.job.served):
            residual[rows] -= share[rows, None] * values
    return residual


def propensities(fitted: Mapping[int, CrossFitted], recentre: bool) -> np.ndarray:
    """Out of fold. `recentre` undoes the shift in the share treated from holding out a fold."""
    propensity = np.zeros(len(fitted[CONTROL].job.served))
    for models in fitted.values():
        training = models.job.training
        shifts = np.ones(len(models.folds))
        if recentre:
            shifts *= [_odds(training) / _odds(_without(training, mask)) for mask in models.folds]
        for fold, rows, values in models.predictions(models.job.served):
            shifted = values * shifts[fold] / (1 + values * (shifts[fold] - 1))
            propensity[rows] += shifted / models.n_splits
    return propensity


def _without(training: Training, held_out: np.ndarray) -> Training:
    """The rows outside a fold; all rows if that would leave nothing, or only one group."""
    rest = training.on(training.rows[~held_out[training.rows]])
    if not len(rest.rows) or (training.target.ndim == 1 and np.ptp(rest.y) == 0):
        return training
    return rest


def _odds(training: Training) -> float:
    share = training.w @ training.y / len(training.rows)
    return float(share / (1 - share))


def _fit(task: tuple[Learner, Training]) -> Sequence[Model]:
    learner, training = task
    return learner.fit(training)


def _choose(
    job: Job, folds: list[np.ndarray], candidates: list[Sequence[Model]], n_splits: int
) -> CrossFitted:
    """The candidate with the least held-out squared error, over all folds together."""
    training = job.training
    errors = np.zeros(len(candidates[0]))
    baseline = 0.0
    few = training.on(evenly_spaced(training.rows, REPORT_ROWS))
    mean = Constant().fit(few if training.target.ndim == 2 else training)[0]
    for models, mask in zip(candidates, folds, strict=True):
        test = training.on(evenly_spaced(training.rows[mask[training.rows]], SCORING_ROWS))
        if len(test.rows):
            x = test.design.take(test.rows)
            y = test.y
            w = test.weights[test.rows]
            losses = [
                w @ row_squares((y - m.predict(x)).reshape(len(y), -1)) for m in (mean, *models)
            ]
            baseline += losses[0]
            errors += losses[1:]
    best = int(np.argmax(errors <= errors.min() * (1 + 1e-9)))
    skill = float(1 - errors[best] / baseline) if baseline > 0 else 0.0
    models = [fold[best] for fold in candidates]
    return CrossFitted(job, folds, models, n_splits, LearnerReport(models[0].name, skill))


def usable_folds(sample: Sample, n_folds: int) -> tuple[int, list[Note]]:
    """The number of parts into which every group can be cut, and a note if that is fewer."""
    # A lone cluster cannot be held out and learnt from too, however many folds there are.
    sizes = [sample.n_clusters(sample.rows(arm)) for arm in sample.arms]
    usable = min([n_folds, *(size for size in sizes if size > 1)])
    noun = sample.describe_clusters()[0]
    text = f"Folds reduced from {n_folds} to {usable}: a group has {count(usable, noun)}."
    return usable, [Note("folds reduced", text)] if usable < n_folds else []


def split_sample(sample: Sample, learners: LearnerOptions) -> tuple[list[np.ndarray], list[Note]]:
    """One array of fold labels per repeat."""
    if sample.folds is not None:
        return _given_folds(sample, sample.folds), []
    usable, notes = usable_folds(sample, learners.n_folds)
    clusters = Groups(sample.clusters)
    # A cluster's stratum is the set of arms that it holds.
    strata = sum(2**arm * (clusters.sum(1.0 * (sample.arm == arm)) > 0) for arm in sample.arms)
    rng = np.random.default_rng(learners.fold_seed)
    splits = []
    for _ in range(learners.repeats if usable > 1 else 1):
        members = [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]
        labels = np.empty(len(clusters), dtype=np.int32)
        labels[np.concatenate([rng.permutation(part) for part in members])] = (
            np.arange(len(clusters)) % usable
        )
        splits.append(labels[clusters.index])
    return splits, notes


def _given_folds(sample: Sample, labels: np.ndarray) -> list[np.ndarray]:
    """The caller's own folds, once it is clear that every fold leaves something to learn from."""
    folds = Groups(labels)
    for arm in sample.arms:
        rows = sample.rows(arm)
        if len(folds) > 1 and np.ptp(labels[rows]) == 0 and sample.n_clusters(rows) > 1:
            raise NotEstimableError(
                f"The folds column puts all {ARM_NAMES[arm]} in one fold, so nothing is left to "
                "learn from when it is held out. Spread them over the folds, or pass a count."
            )
    return [folds.index]
