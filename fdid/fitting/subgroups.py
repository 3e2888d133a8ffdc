"""A fit split by subgroup: the learners are kept, and the estimator runs again in each."""

from __future__ import annotations

import itertools
import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdid.core.effect import Effect, Entry, combine, estimated
from fdid.core.errors import FDIDError, NotEstimableError, count
from fdid.core.notes import Note
from fdid.core.sample import ARM_NAMES
from fdid.estimators.method import Method
from fdid.fitting.two_periods import Fit, estimate
from fdid.frame.subgroups import Subgroups

ALL_PAIRS_UP_TO = 5  # levels; with more, each is contrasted with the first only


class Split(NamedTuple):
    """An entry for each subgroup, and then for each contrast."""

    levels: list[Hashable]
    entries: list[Entry]
    n_contrasts: int
    notes: list[Note]


def split(method: Method, fit: Fit, name: str, subgroups: Subgroups) -> Split:
    """Estimate within each level of the column `name`."""
    _check_seen(method, fit, name)
    parts = [
        _within(method, fit, np.flatnonzero(subgroups.codes == k))
        for k in range(len(subgroups.levels))
    ]
    return with_contrasts(name, subgroups, parts)


def cells_within(
    method: Method,
    entries: Sequence[Entry],
    fits: Sequence[Fit | None],
    name: str,
    chosen: np.ndarray,
) -> tuple[list[Entry], list[Note]]:
    """An event study's cells, among the units that `chosen` marks; and one note of each kind."""
    within, notes = list(entries), dict[str, Note]()
    for k, fit in enumerate(fits):
        if fit is not None:
            _check_seen(method, fit, name)
            within[k], own = _within(method, fit, np.flatnonzero(chosen[fit.sample.units]))
            notes |= {note.code: replace(note, text=f"In some cells: {note.text}") for note in own}
    return within, list(notes.values())


def _check_seen(method: Method, fit: Fit, name: str) -> None:
    mention = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)")
    if not (method.splits_by_any_column or any(map(mention.search, fit.sample.design.names))):
        raise FDIDError(
            f"With method={method.name!r}, subgroups of {name!r} are comparable only if the "
            f"learners saw it. Add C({name}) to the formula, or use the default method."
        )


def with_contrasts(
    name: str, subgroups: Subgroups, parts: Sequence[tuple[Entry, list[Note]]]
) -> Split:
    """`parts` holds each level's estimate and notes."""
    levels, entries, notes = subgroups.levels.tolist(), [entry for entry, _ in parts], []
    if n_missing := int((subgroups.codes < 0).sum()):
        text = f"{count(n_missing, 'unit')} with no {name!r} are in no subgroup."
        notes.append(Note("no subgroup", text, "data"))
    for level, (_, own) in zip(levels, parts, strict=True):
        notes += [Note(note.code, f"Subgroup {level}: {note.text}", note.kind) for note in own]
    if not estimated(entries):
        raise NotEstimableError(f"No subgroup of {name!r} has an estimate. {entries[0]}")
    usable = [(level, e) for level, e in zip(levels, entries, strict=True) if isinstance(e, Effect)]
    pairs = list(itertools.combinations(usable, 2))
    if len(usable) > ALL_PAIRS_UP_TO:
        pairs = pairs[: len(usable) - 1]
    for (first, a), (second, b) in pairs:
        levels.append(f"{second} - {first}")
        entries.append(combine([b, a], [1, -1]))
    return Split(levels, entries, len(pairs), notes)


def _within(method: Method, fit: Fit, rows: np.ndarray) -> tuple[Entry, list[Note]]:
    try:
        sizes = np.bincount(fit.sample.arm[rows], minlength=len(fit.sample.arms))
        if sizes.min() == 0:
            raise NotEstimableError(f"It has no {ARM_NAMES[int(sizes.argmin())]}.")
        effect, notes = estimate(method, fit.sample.take(rows), fit.nuisance.take(rows), fit.clip)
        if effect.df == 0:
            raise NotEstimableError(notes[-1].text)
    except NotEstimableError as error:
        return str(error), [Note("no estimate", str(error), "inference")]
    return effect, [note for note in notes if note.kind != "note"]
