"""Averages over cohorts, weighted by their estimated sizes (Callaway and Sant'Anna 2021)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fdid.core.effect import Effect, EffectSet, combine, with_observed
from fdid.core.errors import FDIDError, NotEstimableError
from fdid.frame.plans.cells import Cell
from fdid.inference.draws import Draws
from fdid.inference.honest import HonestInput


@dataclass(frozen=True)
class Membership:
    """For every unit of the study: its cohort (-1 for none or unused), weight and cluster."""

    cohort: np.ndarray
    weights: np.ndarray
    clusters: np.ndarray


def mean_of(effects: Sequence[Effect]) -> Effect:
    """The plain mean of the effects."""
    return with_observed(partial(combine, factors=np.full(len(effects), 1 / len(effects))), effects)


def size_weighted(effects: Sequence[Effect], cohorts: Sequence[int], members: Membership) -> Effect:
    """The mean of the effects, each weighted by the size of its cohort."""
    if len(set(cohorts)) == 1:
        return mean_of(effects)
    return with_observed(partial(_by_size, cohorts, members), effects)


def _by_size(cohorts: Sequence[int], members: Membership, effects: Sequence[Effect]) -> Effect:
    units = np.flatnonzero(np.isin(members.cohort, cohorts))
    sizes = np.bincount(members.cohort[units], members.weights[units])[list(cohorts)]
    estimates = np.array([effect.estimate for effect in effects])
    # One more unit in a cohort pulls the mean towards that cohort's effects.
    pull = np.zeros((max(cohorts) + 1, estimates.shape[1]))
    np.add.at(pull, list(cohorts), (estimates - sizes @ estimates / sizes.sum()) / sizes.sum())
    from_sizes = Effect(
        estimate=np.zeros(estimates.shape[1]),
        influence=members.weights[units, None] * pull[members.cohort[units]],
        weights=np.zeros(len(units)),
        units=units,
        clusters=members.clusters[units],
    )
    return combine([*effects, from_sizes], [*(sizes / sizes.sum()), 1])


class CellAverages:
    """An event study's cells, and their averages. Those not `kept` take no part."""

    def __init__(
        self, cells: EffectSet[Cell], members: Membership, kept: np.ndarray | None = None
    ) -> None:
        self.cells = cells
        self.members = members
        self.kept = np.ones(len(cells.keys), dtype=bool) if kept is None else kept
        self.events, self.cohorts, self.periods, self.bases, phases = (
            np.array([getattr(cell, name) for cell in cells.keys])
            for name in ("event", "cohort", "period", "base", "phase")
        )
        self.usable = self.kept & cells.has_effect
        self.post = self.kept & (phases == "post")
        self.pre = self.usable & (phases == "pre")
        self.before = self.kept & (phases == "pre")
        self._means: dict[bytes, Effect] = {}

    def mean(self, wanted: np.ndarray) -> Effect:
        """The size-weighted mean of the cells that a mask marks."""
        if not wanted.any():
            raise NotEstimableError("No cohort is seen after its start.")
        if not (usable := wanted & self.usable).any():
            raise NotEstimableError(self.cells.reasons[wanted.argmax()])
        if (key := usable.tobytes()) not in self._means:
            effects = self.cells.estimated(usable)
            cohorts = self.cohorts[usable].tolist()
            self._means[key] = size_weighted(effects, cohorts, self.members)
        return self._means[key]

    def by(self, key: str) -> tuple[EffectSet[int], Effect | None]:
        """The means by "event", "cohort" or "period", each keyed by a cell; and the overall one."""
        order = {"event": self.events, "cohort": self.cohorts, "period": self.periods}[key]
        included = self.kept if key == "event" else self.post
        levels = np.unique(order[included])
        means = EffectSet.collect(
            (int(np.argmax(included & (order == level))) for level in levels),
            lambda k: self.mean(included & (order == levels[k])),
        )
        if not (after := means.has_effect & np.isin(levels, order[self.post])).any():
            return means, None
        if key == "cohort":
            return means, size_weighted(
                means.estimated(after), levels[after].tolist(), self.members
            )
        return means, mean_of(means.estimated(after))

    def before_start(self, by_event: bool) -> list[Effect]:
        """The curves that are zero under parallel trends: by cell, or by time before the start."""
        if not self.pre.any():
            raise NotEstimableError(
                "There are no pre-treatment curves: that needs a cohort with two periods before "
                "its start (and before any anticipation)."
            )
        return self._by_event(self.pre) if by_event else self.cells.estimated(self.pre)

    def drifts(self) -> list[Effect]:
        """Before its start: each cohort's gap, less that in its last untreated period."""
        is_step = self.before & (self.bases < self.periods)  # as a varying base gives
        if np.isin(self.cohorts[is_step & ~self.usable], self.cohorts[self.pre]).any():
            raise NotEstimableError(
                "A cohort lacks an earlier period, so its steps cannot be added up. Fit the event "
                "study with base='universal'."
            )
        found = []
        so_far: dict[int, Effect] = {}
        cells = np.flatnonzero(self.pre)
        for k in cells[np.argsort(-self.periods[cells], kind="stable")]:
            effect = self.cells[k]
            if is_step[k] and self.cohorts[k] in so_far:
                effect = combine([so_far[self.cohorts[k]], effect], [1, 1])
            so_far[self.cohorts[k]] = effect
            found.append(effect)
        return found

    def _by_event(self, wanted: np.ndarray) -> list[Effect]:
        return [self.mean(wanted & (self.events == k)) for k in np.unique(self.events[wanted])]

    def between(self, events: object, balanced: bool) -> CellAverages:
        """The cells at these event times; if `balanced`, of the cohorts that are seen at all."""
        if balanced not in (True, False) or (balanced and events is None):
            raise FDIDError("balanced is True or False, and True needs events=, such as (0, 3).")
        if events is None:
            return self
        ends = np.asarray(events)
        if ends.shape != (2,) or ends.dtype.kind not in "iuf" or not ends[0] <= ends[1]:
            raise FDIDError(f"events must be (first, last), such as (0, 3); got {events!r}.")
        kept = (ends[0] <= self.events) & (self.events <= ends[1])
        known = f"Event times run from {self.events.min():g} to {self.events.max():g}."
        if not kept.any() or (
            balanced and (ends[0] < self.events.min() or ends[1] > self.events.max())
        ):
            raise NotEstimableError(f"No cohort is seen at the event times {events!r}. {known}")
        if balanced:
            seen = kept & (self.usable | (self.periods == self.bases))
            n_seen = np.bincount(self.cohorts, seen)[self.cohorts]
            kept &= n_seen == len(np.unique(self.events[kept]))
            if not kept.any():
                raise NotEstimableError(
                    f"No cohort has an estimate at every event time of {events!r}. Narrow the "
                    "window."
                )
        return CellAverages(self.cells, self.members, kept)

    def with_earlier(self) -> CellAverages:
        """These cells, and those before the start of the same cohorts."""
        earlier = (self.events < 0) & np.isin(self.cohorts, self.cohorts[self.kept])
        return CellAverages(self.cells, self.members, self.kept | earlier)

    def honest_input(
        self, weights: np.ndarray, spacing: np.ndarray, draws: Draws, alpha: float
    ) -> tuple[HonestInput, Effect]:
        """For a weighted mean over the grid: the earlier changes, and the mean later effect.

        `spacing` holds the time from each period to the next.
        """
        earlier = self.before_start(by_event=True)
        later = self._by_event(self.post & self.usable)
        if not later:
            raise NotEstimableError("events= holds no event time from the start on. Include 0.")
        universal = (self.periods == self.bases).any()
        ahead = self.periods - self.bases
        place = ahead if universal else np.searchsorted(np.unique(self.events), self.events)
        before, after = (
            np.unique(np.column_stack([self.events, steps])[side & self.usable], axis=0)[:, 1]
            for steps, side in ((place, self.pre), (ahead, self.post))
        )
        # Each event time must lie a fixed number of periods from the base, with none left out.
        whole = np.r_[before, 0] if universal else before
        used = self.pre | self.post & self.usable
        ends = np.r_[self.periods[used], self.bases[used]]
        if (
            (len(before), len(after)) != (len(earlier), len(later))
            or (np.diff(whole) != 1).any()
            or not (universal or self.events[self.pre].max() == self.events[self.before].max())
            or np.ptp(spacing[ends.min() : ends.max()]) > 0
        ):
            raise NotEstimableError(
                "These intervals need evenly spaced periods, and an estimate at each event time "
                "before the start. Fill the gap, or leave it out with events=."
            )
        effects = [effect.map(weights[:, None]) for effect in (*earlier, mean_of(later))]
        return HonestInput.of(effects, universal, after, draws, alpha), effects[-1]
