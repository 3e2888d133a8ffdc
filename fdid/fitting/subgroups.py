"""A fit split by subgroup: the learners are kept, and the estimator runs again in each."""

import itertools
import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdid.core.effect import Effect, EffectSet, combine
from fdid.core.errors import FDIDError, NotEstimableError, count, label
from fdid.core.group_shocks import GroupShocks
from fdid.core.notes import Note, merged, relayed
from fdid.core.sample import ARM_NAMES, TREATED, Sample, lack_controls
from fdid.core.variance import CommonShocks
from fdid.estimators.matched import with_shocks_of_whole
from fdid.estimators.method import Method
from fdid.estimators.observed import later_curves, observed_mean
from fdid.estimators.small_groups import estimate
from fdid.fitting.measured import refill
from fdid.fitting.triple import signed_sum
from fdid.fitting.two_periods import Fit
from fdid.frame.subgroups import Subgroups
from fdid.inference.cohorts import CellAverages
from fdid.inference.intervals import rank_notes

ALL_PAIRS_UP_TO = 5  # levels; with more, each is contrasted with the first only


class Split(NamedTuple):
    """An effect for each subgroup, and then for each contrast."""

    effects: EffectSet[Hashable]
    n_contrasts: int
    notes: list[Note]


def split(
    name: str,
    subgroups: Subgroups,
    within: Callable[[np.ndarray, list[Note]], Effect],
    noun: str = "unit",
) -> Split:
    """`within` estimates the effect among the units that a mask marks, and adds to the notes."""
    levels = subgroups.levels.tolist()
    notes = list[Note]()
    by_level: list[list[Note]] = [[] for _ in levels]
    found = EffectSet.collect(levels, lambda k: within(subgroups.codes == k, by_level[k]))
    if not found.estimated():
        reasons = dict(zip(found.reasons[::-1], levels[::-1], strict=True))
        why = " ".join(f"Subgroup {label(level)}: {text}" for text, level in reasons.items())
        raise NotEstimableError(f"No subgroup of {name!r} has an estimate. {why}")
    if n_missing := int((subgroups.codes < 0).sum()):
        text = f"{count(n_missing, noun)} with no {name!r} are in no subgroup."
        notes.append(Note("no subgroup", text, "data"))
    for level, its_notes in zip(levels, by_level, strict=True):
        notes += relayed(its_notes, f"Subgroup {level}")
    usable = np.flatnonzero(found.has_effect).tolist()
    pairs = list(itertools.combinations(usable, 2))
    pairs = pairs[: len(usable) - 1] if len(usable) > ALL_PAIRS_UP_TO else pairs
    effects = EffectSet(
        levels + [f"{levels[b]} - {levels[a]}" for a, b in pairs],
        found.effects + [combine([found[b], found[a]], [1, -1]) for a, b in pairs],
        found.reasons + [""] * len(pairs),
    )
    return Split(effects, len(pairs), notes + rank_notes(effects.estimated(), pooled=False))


def comparable(sample: Sample, rows: np.ndarray, notes: list[Note]) -> np.ndarray:
    """These rows, less the treated that have no controls among them in their absorbed level."""
    if sample.levels is None or not rows.size:
        return rows
    if n_lost := int((lonely := lack_controls(sample.arm[rows], sample.levels[rows])).sum()):
        text = f"Left out {count(n_lost, 'treated unit')} with no control in the absorbed level."
        notes.append(Note("level without controls", text, "data"))
    return rows[~lonely]


def fit_within(
    method: Method, fit: Fit, whole: Effect, name: str, chosen: np.ndarray, notes: list[Note]
) -> Effect:
    """The effect among the `chosen` units of the `whole` comparison. Its warnings go to `notes`."""
    mention = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)")
    if not (method.splits_by_any_column or any(map(mention.search, fit.sample.design.names))):
        raise FDIDError(
            f"With method={method.name!r}, subgroups of {name!r} are comparable only if the "
            f"learners saw it. Add C({name}) to the formula, or use the default method."
        )
    effects = []
    samples = []
    by_name = {}
    try:
        for its in fit.comparisons:
            rows = np.flatnonzero(chosen[whole.units.searchsorted(its.sample.units)])
            rows = comparable(its.sample, rows, notes)
            sizes = np.bincount(its.sample.arm[rows], minlength=len(its.sample.arms))
            if sizes.min() == 0:
                among = f" in the comparison with the {its.controls}" if its.controls else ""
                raise NotEstimableError(f"It has no {ARM_NAMES[int(sizes.argmin())]}{among}.")
            part = refill(its.measured, its.sample.take(rows), rows)
            effect, said = estimate(method, part.sample, its.nuisance.take(rows), its.clip)
            said = [*part.notes, *said]
            if its.history and (shocked := its.history.with_shocks(effect, part.sample)):
                effect = shocked
                said = [*its.history.notes, *_with_shocks_known(said)]
            if its is fit:
                later = part.later
            samples.append(part.sample)
            effects.append(effect)
            by_name[its.controls] = said
        if fit.others:
            factors = [its.factor for its in fit.comparisons]
            effect, said = signed_sum(effects, samples, factors, by_name)
        if effect.df == 0:
            raise NotEstimableError(said[-1].text)
    except NotEstimableError as error:
        notes.append(Note("no estimate", str(error), "inference"))
        raise
    notes += [replace(note, see=()) for note in said if note.kind != "note"]
    if not whole.observed:
        return effect
    sample = samples[0]
    if later is None:
        later = later_curves(whole.observed, sample.units[sample.rows(TREATED)])
    return replace(effect, observed=observed_mean(later, sample, effect))


def _with_shocks_known(notes: list[Note]) -> list[Note]:
    return [note for note in notes if note.code != "one shared shock"]


def by_span(
    keys: list[Hashable], within: Callable[[int, list[Note]], Effect]
) -> tuple[EffectSet[Hashable], list[Note]]:
    """`within` estimates the effect in the span with this position, and adds to the notes."""
    said: list[list[Note]] = [[] for _ in keys]
    effects = EffectSet.collect(keys, lambda k: within(k, said[k]))
    if not effects.estimated():
        raise NotEstimableError(f"No period has an estimate. {effects.reasons[0]}")
    notes = merged({f"At {label(key)}": its for key, its in zip(keys, said, strict=True)}, "level")
    return effects, notes + rank_notes(effects.estimated(), pooled=False)


def matched_over_time(
    method: Method, fit: Fit, whole: Effect, spans: Subgroups
) -> tuple[EffectSet[Hashable], list[Note]]:
    """An effect for each span of matched days, which has too few weeks to show its own shocks.

    Very short studies, older files and triple differences have no history of them, and take the
    whole fit's.
    """
    assert fit.dates is not None
    dates = fit.dates
    days, first_rows = np.unique(dates, return_index=True)
    periods = np.arange(len(days))
    if fit.history and not fit.others:
        periods = fit.history.calendar.week[first_rows]
    shocks = whole.part(CommonShocks)

    def within(k: int, notes: list[Note]) -> Effect:
        effect = fit_within(method, fit, whole, "date", spans.codes == k, notes)
        if not shocks or effect.part(GroupShocks):
            return effect
        notes[:] = _with_shocks_known(notes)
        in_span = np.isin(days, dates[spans.codes == k])
        return with_shocks_of_whole(effect, shocks, in_span, periods)

    return by_span(spans.levels.tolist(), within)


def cells_within(
    method: Method,
    whole: CellAverages,
    fits: Sequence[Fit | None],
    name: str,
    chosen: np.ndarray,
    notes: list[Note],
) -> CellAverages:
    """An event study among the `chosen` units. One warning of each kind goes to `notes`."""
    said: list[Note] = []

    def within(k: int) -> Effect:
        if (fit := fits[k]) is None:
            return whole.cells[k]
        return fit_within(method, fit, whole.cells[k], name, chosen[whole.cells[k].units], said)

    cells = EffectSet.collect(whole.cells.keys, within)
    pooled = len(set(whole.cohorts[cells.has_effect])) > 1
    notes += relayed({note.code: note for note in said}.values(), "In some cells")
    notes += rank_notes(cells.estimated(), pooled)
    members = replace(whole.members, cohort=np.where(chosen, whole.members.cohort, -1))
    return CellAverages(cells, members)
