"""A panel whose treatment may stop becomes a mean effect, its parts, and placebo events."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdid.core.arrays import Groups
from fdid.core.effect import Effect, EffectSet
from fdid.core.errors import (
    FDIDError,
    NotEstimableError,
    as_list,
    check_integer,
    count,
    label,
    listing,
)
from fdid.core.notes import Note
from fdid.core.panel import Panel
from fdid.core.workers import one_blas_thread
from fdid.estimators.observed import are_distributions, influence_slopes
from fdid.estimators.panel.method import PanelFit
from fdid.estimators.panel.methods import PanelMethod
from fdid.fitting.subgroups import by_span
from fdid.frame.plans.panel import absorbed_notes
from fdid.frame.subgroups import Subgroups
from fdid.parse.values import Labels, pick_label
from fdid.variance.false_dates import placebo_shifts

KINDS = ("event", "period", "since_on", "since_off")
SPANS = {"since_on": (-3, np.inf), "since_off": (0, 2)}  # the levels, unless they are given


class PanelEstimate(NamedTuple):
    effect: Effect
    period_weights: np.ndarray
    dropped: dict[str, np.ndarray]
    notes: list[Note]


def check_comparisons(method: PanelMethod, panel: Panel, periods: Labels) -> None:
    """Refuse periods whose treated rows have nothing to be compared with."""
    alone = (panel.treated_used.sum(axis=0) > 0) & (panel.baseline.sum(axis=0) == 0)
    treated = panel.treated
    # The regression also compares late starters with early ones, as its critics like to show.
    staggered = not (treated[:, :-1] & panel.baseline[:, 1:]).any() and not alone[0]
    if alone.any() and not (staggered and not method.fit.splits_rows):
        more = " method='imputation' then needs no never-treated units." * bool(
            treated.any(axis=1).all()
        )
        raise NotEstimableError(
            f"Every unit is treated in {count(int(alone.sum()), 'period')} of {periods.name!r} "
            f"({listing(map(label, periods[alone]), 3)}), or within its carry-over, so an effect "
            f"there cannot be told from a shock to all. Drop those periods.{more}"
        )


def prepare(method: PanelMethod, panel: Panel) -> tuple[PanelFit, dict[str, np.ndarray]]:
    """The fit of the untreated rows, and the units that it had to leave out."""
    dropped = {}
    kept = panel.included
    reasons = {"no usable row": ~panel.sampling_weights.any(axis=1)} | method.fit.unusable(panel)
    for reason, units in reasons.items():
        if (units := units & kept).any():
            dropped[reason] = np.flatnonzero(units)
            kept = kept & ~units
    if not (panel := panel.among(kept) if dropped else panel).treated_used.any():
        raise NotEstimableError("No treated unit also has an untreated row to be compared with.")
    return method.fit(panel), dropped


@one_blas_thread()
def fit_panel(method: PanelMethod, panel: Panel) -> PanelEstimate:
    """The mean effect over the treated rows."""
    fit, dropped = prepare(method, panel)
    effect, notes, period_weights, n_lost = fit.effect(fit.panel.treated_used)
    effect = replace(effect, observed=_observed_mean(fit.panel, fit.panel.treated_used))
    if n_lost:
        text = (
            f"Left out {count(n_lost, 'treated value')} with no untreated value of the same unit, "
            "or of a control in the same period."
        )
        notes.append(Note("no counterfactual", text, "data"))
    return PanelEstimate(
        effect, period_weights, dropped, notes + fit.notes + absorbed_notes(panel.names, fit.used)
    )


def _observed_mean(panel: Panel, rows: np.ndarray) -> Effect:
    """The mean of these rows' values, with its error."""
    unit, period = np.nonzero(rows)
    curves = panel.values[unit, period]
    units = Groups(unit)
    is_distribution = are_distributions(curves)
    seen = ~np.isnan(curves)
    weights = panel.sampling_weights[unit, period] / panel.sampling_weights[unit, period].sum()
    curves[~seen] = 0
    total = (weights @ seen).clip(1e-300)
    mean = weights @ curves / total
    clusters = panel.clusters[units.labels]
    curves -= seen * mean
    df = len(np.unique(clusters)) - 1.0
    influence = units.sum(curves, influence_slopes(weights, df)) / total
    by_unit = units.sum(weights)
    return Effect(
        mean, influence, by_unit, units.labels, clusters, df, is_distribution=is_distribution
    )


def effect_of_rows(fit: PanelFit, rows: np.ndarray, notes: list[Note]) -> Effect:
    """The mean effect over the rows that a mask marks. Its remarks go to `notes`."""
    if not fit.splits_rows:
        raise FDIDError("This regression has one effect for all rows. Use method='imputation'.")
    if not (rows := rows & (fit.panel.sampling_weights > 0)).any():
        raise NotEstimableError("It has no treated row that can be used.")
    effect, its_notes, *_ = fit.effect(rows)
    notes += its_notes
    return replace(effect, observed=_observed_mean(fit.panel, rows))


@one_blas_thread()
def by_time(
    method: PanelMethod, panel: Panel, periods: Labels, kind: str, span: object
) -> tuple[EffectSet[Hashable], list[Note]]:
    """An effect for each spell's start, each period, or each time since a switch."""
    fit = prepare(method, panel)[0]
    (last, coming) = fit.switches()
    now = np.arange(len(periods)) + np.zeros((len(panel.sampling_weights), 1), int)
    on = fit.panel.treated_used
    used = fit.panel.sampling_weights > 0
    level, rows = {
        "event": (last, on & (last >= 0)),
        "period": (now, on),
        "since_on": (
            np.where(on, now - last, now - coming),
            (on | fit.panel.baseline) & (np.where(on, last, coming) >= 0),
        ),
        "since_off": (now - last, used & ~on & (last >= 0)),
    }[kind]
    notes = []
    if kind in ("event", "since_on") and (n_early := int((on & (last < 0)).sum())):
        text = (
            f"Left out {count(n_early, 'treated row')} whose spell began before the unit was seen."
        )
        notes.append(Note("start unknown", text, "data"))
    if kind != "period" and (n_moved := int((rows & (last != panel.switches()[0])).sum())):
        text = (
            f"As in R's fect, a row with no value does not date a switch. That moves "
            f"{count(n_moved, 'row')} to another time. The default method does not move them."
        )
        notes.append(Note("switch misdated", text, "data"))
    if kind in ("event", "since_on"):
        notes += _uncertain_start_notes(panel)
    if kind in SPANS:
        ends = np.asarray(SPANS[kind] if span is None else span)
        if ends.shape != (2,) or ends.dtype.kind not in "iuf" or not ends[0] <= ends[1]:
            raise FDIDError(f"events must be (first, last), such as (0, 3); got {span!r}.")
        rows = rows & (ends[0] <= level) & (level <= ends[1])
    elif span is not None:
        raise FDIDError("events= limits the times since a switch. Use 'since_on' or 'since_off'.")
    levels = np.unique(level[rows])
    if not levels.size:
        raise NotEstimableError(f"No row has a level of {kind!r} there.")
    effects, said = by_span(
        levels.tolist() if kind in SPANS else periods[levels].tolist(),
        lambda k, its_notes: effect_of_rows(fit, rows & (level == levels[k]), its_notes),
    )
    return effects, notes + said


def _uncertain_start_notes(panel: Panel) -> list[Note]:
    """For spells that are first seen after a missing row, in whose period others were treated."""
    begins = panel.treated_used & (panel.switches()[0] == np.arange(panel.n_periods))
    may_be_on = ~panel.known & panel.treated.any(axis=0)
    if not (n_spells := int((begins[:, 1:] & may_be_on[:, :-1]).sum())):
        return []
    text = (
        f"{count(n_spells, 'spell')} may have begun earlier, in a row that is missing. That mixes "
        "up the times since the start. Add those rows with their treatment and a missing outcome."
    )
    return [Note("start uncertain", text, "inference")]


@one_blas_thread()
def panel_over_time(
    method: PanelMethod, panel: Panel, spans: Subgroups
) -> tuple[EffectSet[Hashable], list[Note]]:
    """An effect for the treated rows in each span of periods."""
    fit = prepare(method, panel)[0]
    treated = fit.panel.treated_used
    return by_span(
        spans.levels.tolist(),
        lambda k, notes: effect_of_rows(fit, treated & (spans.codes == k), notes),
    )


def false_spells(panel: Panel, periods: Labels, events: object) -> dict[str, Panel]:
    """By label: the untreated rows alone, with some of them falsely treated."""
    treated = panel.treated
    untreated = panel.baseline
    patterns = {}
    ever = treated.sum(axis=1) > 0
    if np.iterable(events):
        for dates in as_list(events):
            chosen = sorted({pick_label(date, periods, "placebo event") for date in as_list(dates)})
            if not chosen or not (untreated[:, chosen] & ever[:, None]).any(axis=0).all():
                raise FDIDError(
                    f"No treated unit is untreated in one of the placebo events {dates!r}."
                )
            rows = np.outer(ever, np.isin(np.arange(len(periods)), chosen))
            patterns[", ".join(map(label, periods[chosen]))] = rows
    else:
        check_integer("events, when it is a count,", events, 1)
        for shift in placebo_shifts(treated, untreated, int(str(events))):
            rows = np.roll(treated, -shift, axis=1)
            patterns[f"{count(shift, 'period')} earlier"] = rows
    weights = panel.sampling_weights * untreated
    included = panel.included & weights.any(axis=1)
    false = replace(panel, sampling_weights=weights, included=included, carryover=0)
    return {name: replace(false, treated=rows) for name, rows in patterns.items()}
