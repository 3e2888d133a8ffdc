"""Fit every cell of a staggered design, and gather what the cells have to say."""

import functools
import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from fdid.core.effect import EffectSet, LowRank, LowRankInfluence, factorise
from fdid.core.errors import NotEstimableError, label
from fdid.core.notes import Note, merged
from fdid.core.workers import attempt_tasks, one_blas_thread
from fdid.estimators.observed import influence_slopes
from fdid.fitting.options import Options
from fdid.fitting.triple import (
    Task,
    Tasks,
    fit_triple,
    read_eligible,
    read_triple,
    without_eligibility,
)
from fdid.fitting.two_periods import Fit, Fitted, fit_comparison, stages_of
from fdid.frame.dataset import Dataset
from fdid.frame.modifiers import Modifier, find_modifiers
from fdid.frame.plans.cells import Cell, Schedule
from fdid.frame.plans.comparison import IN_SOME_CELLS, add_dropped, compare_periods
from fdid.frame.subgroups import Subgroups, find_unit_subgroups
from fdid.inference.cohorts import Membership
from fdid.inference.intervals import rank_notes

MOST_PLAIN = 2**23  # values in all cells' influence functions; with more, they share the curves

Curves = np.ndarray | LowRankInfluence


@dataclass(frozen=True)
class Trends:
    """The raw data by cohort. The last row is for the never treated."""

    sizes: np.ndarray  # (n_cohorts + 1, n_periods)
    means: np.ndarray  # (n_cohorts + 1, n_periods, n_grid); NaN for curves off the grid
    starts: np.ndarray  # (n_cohorts + 1,): the position of the first treated period


class StaggeredFit(NamedTuple):
    """Every cell's effect and fit, and what the cells have to say together."""

    cells: EffectSet[Cell]
    fits: list[Fit | None]
    members: Membership
    trends: Trends
    subgroups: dict[str, Subgroups]
    modifiers: dict[str, Modifier]
    notes: list[Note]
    dropped: dict[str, np.ndarray]
    terms: list[str]  # the most frequent first


def fit_staggered(dataset: Dataset, schedule: Schedule, options: Options) -> StaggeredFit:
    """Every cell gets the same seeds, so a lone cell is exactly what fdid() gives."""
    eligible = None
    covered = np.ones(len(schedule.cohort), dtype=bool)
    unknown = {}
    if dataset.roles.eligible is not None:
        eligible = read_eligible(dataset, 1.0 * (schedule.cohort >= 0))
        covered = eligible == 1
        unknown = without_eligibility(dataset, eligible)
    fitted, reasons = _fit_cells(dataset, schedule, eligible, options)
    every = [fitted.get(k) for k in range(len(schedule.cells))]
    cells = EffectSet(schedule.cells, [cell and cell.effect for cell in every], reasons)
    notes = {}
    dropped = dict[str, np.ndarray]()
    for k, (cell, reason) in enumerate(zip(cells.keys, reasons, strict=True)):
        where = f"Cohort {schedule.cohorts[cell.cohort]}, period {dataset.periods[cell.period]}"
        if k in fitted:  # a study has no one propensity to point to
            notes[where] = [replace(note, see=note.see[:1]) for note in fitted[k].notes]
            for cause, units in fitted[k].dropped.items():
                add_dropped(dropped, IN_SOME_CELLS + cause, units)
        elif not cell.is_base:
            code = re.sub(r"\b\d[\d,.]*", "#", reason)  # an error has no code: mask its counts
            text = f"No estimate, so left out of averages. {reason}"
            notes[where] = [Note(f"no estimate: {code}", text, "data", (".cells",))]
    pooled = len({cells.keys[k].cohort for k in fitted}) > 1
    members = _membership(dataset, schedule, cells, covered)
    units = np.arange(len(covered))
    terms = Counter(term for cell in fitted.values() for term in cell.fit.terms)
    return StaggeredFit(
        cells,
        [cell and cell.fit for cell in every],
        members,
        _raw_trends(dataset, schedule, members.weights * covered),
        find_unit_subgroups(dataset, units),
        find_modifiers(dataset, units, members.cohort >= 0),
        [*schedule.notes, *merged(notes, "cell"), *rank_notes(cells.estimated(), pooled)],
        unknown | schedule.dropped | dropped,
        [term for term, _ in terms.most_common()],
    )


def _fit_cells(
    dataset: Dataset, schedule: Schedule, eligible: np.ndarray | None, options: Options
) -> tuple[dict[int, Fitted], list[str]]:
    """The cells that have an estimate, by position; and for every cell, why it has none."""

    def task(cell: Cell) -> Task | Tasks:
        if cell.is_base:
            return NotEstimableError("base period")
        periods = cell.base, cell.period
        if eligible is not None:
            # Cohorts differ in their shares of the eligible, so pooled trends would not cancel.
            group, taking_part = schedule.members(cell)
            names = [*(f"units of cohort {label(k)}" for k in schedule.cohorts), "controls"]
            cohorts = np.unique(schedule.cohort[taking_part & (group == 0)])
            controls = {names[k]: schedule.cohort == k for k in cohorts}
            return read_triple(dataset, eligible, group, controls, periods, options)
        try:
            return compare_periods(dataset, *schedule.members(cell), *periods, options.needs)
        except NotEstimableError as error:
            return error.with_traceback(None)

    n_units = sum(int(schedule.members(cell)[1].sum()) for cell in schedule.cells)
    serial = replace(options, learners=replace(options.learners, n_jobs=1, progress=False))
    outputs, reasons = attempt_tasks(
        functools.partial(_fit_cell, serial, n_units * len(dataset.axis.grid) > MOST_PLAIN),
        map(task, schedule.cells),
        n_jobs=options.learners.n_jobs,
        progress=options.learners.progress,
        label="cells",
        total=len(schedule.cells),
    )
    if not outputs:
        reason = next(reasons[k] for k, cell in enumerate(schedule.cells) if not cell.is_base)
        raise NotEstimableError(f"No cohort and period can be estimated. {reason}")
    fitted = {k: cell for k, (cell, _) in outputs.items()}
    if factored := {k: factors for k, (_, factors) in outputs.items() if factors}:
        seen = dataset.layout.row >= 0
        curves = dataset.source.read(*np.nonzero(seen))
        row = np.cumsum(seen).reshape(seen.shape) - 1
        assert isinstance(curves, np.ndarray)
        for k, factors in factored.items():
            units = fitted[k].effect.units
            cell = schedule.cells[k]
            rows = tuple(row[units, when].astype(np.int32) for when in (cell.base, cell.period))
            if not dataset.panel:
                rows = (np.where(seen[units, cell.period], rows[1], rows[0]),)
            plain = LowRank(np.ones(len(units)), np.empty((len(units), 0)), curves[:0])
            influence, outcome = (LowRankInfluence(curves, rows, form) for form in (factors, plain))
            observed = fitted[k].effect.observed
            assert observed
            slopes = influence_slopes(observed.weights, observed.df)
            centred = LowRank(slopes, -slopes[:, None], observed.estimate[None])
            later = LowRankInfluence(curves, (row[observed.units, cell.period],), centred)
            fitted[k] = _with_curves(fitted[k], influence, outcome, later)
    return fitted, reasons


@one_blas_thread()
def _fit_cell(options: Options, large: bool, task: Task | Tasks) -> tuple[Fitted, LowRank | None]:
    """In a `large` study, a cell comes back as factors and without its curves, if it can."""
    if isinstance(task, NotEstimableError):
        raise task
    fitted = fit_triple(task, options) if isinstance(task, dict) else fit_comparison(*task, options)
    effect = fitted.effect
    sample = fitted.fit.sample
    factors = None
    if not effect.df:
        raise NotEstimableError(fitted.notes[-1].text)
    if large and fitted.as_measured:
        slopes = sample.signs * effect.weights if effect.slopes is None else effect.slopes
        factors = factorise(np.asarray(effect.influence), sample.outcome, slopes)
    stages = effect.stages or stages_of(options.method, fitted.fit, effect)
    effect = replace(effect, stages=stages, slopes=None)
    fitted = fitted._replace(effect=effect, fit=replace(fitted.fit, changes=None))
    blank = np.empty(0)
    return _with_curves(fitted, blank, blank, blank) if factors else fitted, factors


def _with_curves(fitted: Fitted, influence: Curves, outcome: Curves, later: Curves) -> Fitted:
    # Only subgroups read the outcome again, by its rows, which the factored form also gives.
    fit = replace(fitted.fit, sample=replace(fitted.fit.sample, outcome=cast(np.ndarray, outcome)))
    observed = fitted.effect.observed and replace(fitted.effect.observed, influence=later)
    effect = replace(fitted.effect, influence=influence, observed=observed)
    return fitted._replace(effect=effect, fit=fit)


def _membership(
    dataset: Dataset, schedule: Schedule, cells: EffectSet[Cell], eligible: np.ndarray
) -> Membership:
    """The cohort, weight and cluster of every `eligible` unit that enters some cell."""
    used = np.zeros(len(schedule.cohort), dtype=bool)
    for effect in cells.estimated():
        used[effect.units] = True
    weights = np.ones(len(used))
    if (by_row := dataset.sampling.weights) is not None:  # each unit's earliest usable weight
        by_period = np.where(dataset.layout.row >= 0, by_row[dataset.layout.row], np.nan)
        weights = np.nan_to_num(by_period[np.arange(len(used)), (by_period > 0).argmax(axis=1)])
    return Membership(
        np.where(used & eligible, schedule.cohort, -1), weights, dataset.sampling.clusters
    )


def _raw_trends(dataset: Dataset, schedule: Schedule, weights: np.ndarray) -> Trends:
    """Over all units, with the weights that they have in the cohorts' sizes."""
    n_cohorts = len(schedule.cohorts)
    seen = dataset.layout.row >= 0
    group = np.where(schedule.cohort < 0, n_cohorts, schedule.cohort)
    shape = (n_cohorts + 1, len(dataset.periods))
    sizes = np.zeros(shape, int)
    means = np.full((*shape, len(dataset.axis.grid)), np.nan)
    for period in range(shape[1]):
        units = np.flatnonzero(seen[:, period] & (weights > 0))
        sizes[:, period] = np.bincount(group[units], minlength=shape[0])
        if units.size and isinstance(
            curves := dataset.source.read(units, np.full(len(units), period)), np.ndarray
        ):
            shares = (group[units] == np.arange(shape[0])[:, None]) * weights[units]
            with np.errstate(invalid="ignore"):
                means[:, period] = shares @ np.nan_to_num(curves) / (shares @ ~np.isnan(curves))
    return Trends(sizes, means, np.append(schedule.starts, shape[1]))
