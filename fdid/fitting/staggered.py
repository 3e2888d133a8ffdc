"""Fit every cell of a staggered design, and gather what the cells have to say."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from fdid.core.effect import Effect, Entry, estimated
from fdid.core.errors import NotEstimableError, count
from fdid.core.low_rank import LowRank, LowRankInfluence, factorise
from fdid.core.notes import Note
from fdid.core.sample import Measurements
from fdid.core.workers import one_blas_thread, run_tasks
from fdid.fitting.options import Options
from fdid.fitting.two_periods import Fit, fit_changes, stages_of, take_changes
from fdid.frame.dataset import Dataset
from fdid.frame.plans.cells import BASE_PERIOD, Cell, Schedule
from fdid.frame.plans.comparison import IN_SOME_CELLS, Comparison, compare_periods
from fdid.inference.cohorts import Membership

MOST_PLAIN = 2**23  # contributions of all cells; with more, the cells share the curves

Task = tuple[Comparison, list[Measurements]] | str  # or the reason that there is nothing to fit


@dataclass(frozen=True)
class CellFit:
    """One cell's estimate, with what it has to say."""

    entry: Entry
    notes: list[Note] = field(default_factory=list)
    dropped: dict[str, np.ndarray] = field(default_factory=dict)
    terms: tuple[str, ...] = ()
    fit: Fit | None = None
    factors: LowRank | None = None  # if so, the entry and the fit have no curves yet


@dataclass(frozen=True)
class Trends:
    """The raw data by cohort. The last row is for the never treated."""

    sizes: np.ndarray  # (n_cohorts + 1, n_periods)
    means: np.ndarray  # (n_cohorts + 1, n_periods, n_grid); NaN for curves off the grid
    starts: np.ndarray  # (n_cohorts + 1,): the position of the first treated period


def fit_cells(dataset: Dataset, schedule: Schedule, options: Options) -> list[CellFit]:
    """Every cell gets the same seeds, so a lone cell is exactly what fdid() gives."""

    def comparisons() -> Iterator[Task]:
        for cell in schedule.cells:
            try:
                yield cell.reason or compare_periods(
                    dataset,
                    *schedule.members(cell),
                    cell.base,
                    cell.period,
                    options.smooth != "none",
                    options.keep_raw,
                )
            except NotEstimableError as error:
                yield str(error)

    serial = replace(options, learners=replace(options.learners, n_jobs=1, progress=False))
    fits = run_tasks(
        functools.partial(_fit_cell, options=serial, compact=_is_large(dataset, schedule)),
        comparisons(),
        n_jobs=options.learners.n_jobs,
        progress=options.learners.progress,
        label="cells",
        total=len(schedule.cells),
    )
    if not any(isinstance(fit.entry, Effect) for fit in fits):
        reason = next(fit.entry for fit in fits if fit.entry != BASE_PERIOD)
        raise NotEstimableError(f"No cohort and period can be estimated. {reason}")
    return _sharing_curves(dataset, schedule, fits) if any(fit.factors for fit in fits) else fits


def _is_large(dataset: Dataset, schedule: Schedule) -> bool:
    n_units = sum(int(schedule.members(cell)[1].sum()) for cell in schedule.cells)
    return n_units * len(dataset.axis.grid) > MOST_PLAIN


def _sharing_curves(dataset: Dataset, schedule: Schedule, fits: list[CellFit]) -> list[CellFit]:
    """Give the cells that came back as factors their contributions, from one copy of the curves."""
    seen = dataset.layout.row >= 0
    curves, row = dataset.source.read(*np.nonzero(seen)), np.cumsum(seen).reshape(seen.shape) - 1
    assert isinstance(curves, np.ndarray)

    def completed(cell: Cell, fit: CellFit) -> CellFit:
        if fit.factors is None or fit.fit is None or isinstance(fit.entry, str):
            return fit
        units = fit.entry.units
        before, after = (row[units, period].astype(np.int32) for period in (cell.base, cell.period))
        rows = (
            (before, after)
            if dataset.panel
            else (np.where(seen[units, cell.period], after, before),)
        )
        plain = LowRank(np.ones(len(units)), np.empty((len(units), 0)), curves[:0])
        # Only subgroups read the outcome again, by its rows, which a Compact also gives.
        sample = replace(
            fit.fit.sample, outcome=cast(np.ndarray, LowRankInfluence(curves, rows, plain))
        )
        entry = replace(fit.entry, influence=LowRankInfluence(curves, rows, fit.factors))
        return replace(fit, entry=entry, fit=replace(fit.fit, sample=sample))

    return list(map(completed, schedule.cells, fits))


@one_blas_thread()
def _fit_cell(task: Task, options: Options, compact: bool) -> CellFit:
    if isinstance(task, str):
        return CellFit(task)
    comparison, curves = task
    try:
        changes = take_changes(comparison, curves, options)
        effect, fit, notes = fit_changes(changes, options)
    except NotEstimableError as error:
        return CellFit(str(error))
    if not effect.df:
        return CellFit(notes[-1].text)
    factors, as_measured = None, comparison.complete and options.smooth not in ("spline", "pace")
    if compact and as_measured and fit.sample.outcome is changes.sample.outcome:
        slopes = fit.sample.signs * effect.weights if effect.slopes is None else effect.slopes
        factors = factorise(np.asarray(effect.influence), changes.sample.outcome, slopes)
    effect = replace(effect, stages=stages_of(options.method, fit, effect), slopes=None)
    if factors:
        effect = replace(effect, influence=np.empty(0))
        fit = replace(fit, sample=replace(fit.sample, outcome=np.empty(0)))
    return CellFit(effect, notes, comparison.dropped, fit.nuisance.terms, fit, factors)


def gather_notes(dataset: Dataset, schedule: Schedule, fits: list[CellFit]) -> list[Note]:
    """Each kind of remark once, with the first cell that it applies to and the number of others."""
    alike: dict[str, list[tuple[str, Note]]] = {}
    for cell, fit in zip(schedule.cells, fits, strict=True):
        where = f"Cohort {schedule.cohorts[cell.cohort]}, period {dataset.periods[cell.period]}"
        notes = fit.notes
        if isinstance(fit.entry, str) and fit.entry != BASE_PERIOD:
            cause = re.sub(r"\b\d[\d,.]*", "#", fit.entry)  # an error has no code: mask its counts
            text = f"No estimate, so left out of averages (see .cells). {fit.entry}"
            notes = [Note(f"no estimate: {cause}", text, "data")]
        for note in notes:
            alike.setdefault(note.code, []).append((where, note))
    gathered = []
    for (where, note), *others in alike.values():
        more = f" (and {count(len(others), 'more cell')})" if others else ""
        gathered.append(Note(note.code, f"{where}{more}: {note.text}", note.kind))
    effects = estimated([fit.entry for fit in fits])
    owners = {effect.references[0].owner if effect.ranked else None for effect in effects}
    if len(owners) > 1:
        text = "Across cohorts, a one-cluster cohort gets the controls' variance and t limits."
        gathered.append(Note("lone cohorts", text))
    return gathered


def gather_dropped(schedule: Schedule, fits: list[CellFit]) -> dict[str, np.ndarray]:
    """The units left out of the whole study or of some cells, by reason."""
    by_reason: dict[str, list[np.ndarray]] = {}
    for fit in fits:
        for reason, units in fit.dropped.items():
            by_reason.setdefault(IN_SOME_CELLS + reason, []).append(units)
    return schedule.dropped | {k: np.unique(np.concatenate(v)) for k, v in by_reason.items()}


def membership(dataset: Dataset, schedule: Schedule, fits: list[CellFit]) -> Membership:
    """The cohort, weight and cluster of every unit that enters some cell."""
    used = np.zeros(len(schedule.cohort), dtype=bool)
    for fit in fits:
        if isinstance(fit.entry, Effect):
            used[fit.entry.units] = True
    weights = np.ones(len(used))
    if (by_row := dataset.sampling.weights) is not None:  # each unit's earliest usable weight
        by_period = np.where(dataset.layout.row >= 0, by_row[dataset.layout.row], np.nan)
        weights = np.nan_to_num(by_period[np.arange(len(used)), (by_period > 0).argmax(axis=1)])
    return Membership(np.where(used, schedule.cohort, -1), weights, dataset.sampling.clusters)


def raw_trends(dataset: Dataset, schedule: Schedule, members: Membership) -> Trends:
    """Over all units, with the weights that they have in the cohorts' sizes."""
    n_cohorts, seen = len(schedule.cohorts), dataset.layout.row >= 0
    group = np.where(schedule.cohort < 0, n_cohorts, schedule.cohort)
    shape = (n_cohorts + 1, len(dataset.periods))
    sizes, means = np.zeros(shape, int), np.full((*shape, len(dataset.axis.grid)), np.nan)
    for period in range(shape[1]):
        units = np.flatnonzero(seen[:, period] & (members.weights > 0))
        sizes[:, period] = np.bincount(group[units], minlength=shape[0])
        if units.size and isinstance(
            curves := dataset.source.read(units, np.full(len(units), period)), np.ndarray
        ):
            shares = (group[units] == np.arange(shape[0])[:, None]) * members.weights[units]
            with np.errstate(invalid="ignore"):
                means[:, period] = shares @ np.nan_to_num(curves) / (shares @ ~np.isnan(curves))
    return Trends(sizes, means, np.append(schedule.starts, shape[1]))
