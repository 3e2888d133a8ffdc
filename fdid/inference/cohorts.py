"""Averages over cohorts, weighted by their estimated sizes (Callaway and Sant'Anna 2021)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdid.core.effect import Effect, Entry, combine, estimated
from fdid.core.errors import FDIDError, NotEstimableError
from fdid.frame.plans.cells import BASE_PERIOD, Cell
from fdid.inference.covariance import quantile
from fdid.inference.draws import Draws
from fdid.inference.honest import HonestInput
from fdid.inference.intervals import Inference


@dataclass(frozen=True)
class Membership:
    """For every unit of the study: its cohort (-1 for none or unused), weight and cluster."""

    cohort: np.ndarray
    weights: np.ndarray
    clusters: np.ndarray


def mean_of(effects: Sequence[Effect]) -> Effect:
    return combine(effects, np.full(len(effects), 1 / len(effects)))


def size_weighted(effects: Sequence[Effect], cohorts: Sequence[int], members: Membership) -> Effect:
    """The mean of the records, each weighted by the size of its cohort."""
    if len(set(cohorts)) == 1:
        return mean_of(effects)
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
        self,
        cells: Sequence[Cell],
        entries: Sequence[Entry],
        members: Membership,
        kept: np.ndarray | None = None,
    ) -> None:
        self.cells, self.entries, self.members = cells, entries, members
        self.kept = np.ones(len(cells), dtype=bool) if kept is None else kept
        self.events = np.array([cell.event for cell in cells])
        self.post = self.kept & [cell.phase == "post" for cell in cells]
        self.usable = self.kept & [isinstance(entry, Effect) for entry in entries]
        self.pre = self.usable & np.array([cell.phase == "pre" for cell in cells])
        self._means: dict[bytes, Entry] = {}

    def mean(self, wanted: np.ndarray) -> Entry:
        """The size-weighted mean of the cells that a mask marks."""
        if not wanted.any():
            return "No cohort is seen after its start."
        if not (usable := np.flatnonzero(wanted & self.usable).tolist()):
            return self.entries[int(wanted.argmax())]
        if (key := (wanted & self.usable).tobytes()) not in self._means:
            effects = estimated([self.entries[k] for k in usable])
            cohorts = [self.cells[k].cohort for k in usable]
            self._means[key] = size_weighted(effects, cohorts, self.members)
        return self._means[key]

    def by(self, key: str) -> tuple[list[int], list[Entry], Effect | None]:
        """By "event", "cohort" or "period": a cell of each level, its mean, and the overall one."""
        order = np.array([getattr(cell, key) for cell in self.cells])
        included = self.kept if key == "event" else self.post
        levels = np.unique(order[included]).tolist()
        entries = [self.mean(included & (order == level)) for level in levels]
        after = {
            level: entry
            for level, entry in zip(levels, entries, strict=True)
            if isinstance(entry, Effect) and self.post[order == level].any()
        }
        overall = None
        if after and key == "cohort":
            overall = size_weighted(list(after.values()), list(after), self.members)
        elif after:
            overall = mean_of(list(after.values()))
        return [int(np.argmax(order == level)) for level in levels], entries, overall

    def before_start(self, by_event: bool) -> list[Effect]:
        """The curves that are zero under parallel trends: by cell, or by time before the start."""
        if not self.pre.any():
            raise NotEstimableError(
                "There are no pre-treatment curves: that needs a cohort with two periods before "
                "its start (and before any anticipation)."
            )
        if not by_event:
            return estimated([self.entries[k] for k in np.flatnonzero(self.pre).tolist()])
        return self._by_event(self.pre)

    def _by_event(self, wanted: np.ndarray) -> list[Effect]:
        levels = np.unique(self.events[wanted])
        return estimated([self.mean(wanted & (self.events == level)) for level in levels])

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
            cohort = np.array([cell.cohort for cell in self.cells])
            seen = kept & (self.usable | [cell.reason == BASE_PERIOD for cell in self.cells])
            kept &= np.bincount(cohort, seen)[cohort] == len(np.unique(self.events[kept]))
            if not kept.any():
                raise NotEstimableError(
                    f"No cohort has an estimate at every event time of {events!r}. Narrow the "
                    "window."
                )
        return CellAverages(self.cells, self.entries, self.members, kept)

    def with_earlier(self) -> CellAverages:
        """These cells, and those before the start of the same cohorts."""
        cohort = np.array([cell.cohort for cell in self.cells])
        earlier = (self.events < 0) & np.isin(cohort, cohort[self.kept])
        return CellAverages(self.cells, self.entries, self.members, self.kept | earlier)

    def trend(self, weights: np.ndarray, draws: Draws, alpha: float) -> tuple[HonestInput, Effect]:
        """For a weighted mean over the grid: the earlier changes, and the mean later effect."""
        earlier, later = self.before_start(by_event=True), self._by_event(self.post & self.usable)
        if not later:
            raise NotEstimableError("events= holds no event time from the start on. Include 0.")
        universal = any(cell.reason == BASE_PERIOD for cell in self.cells)
        ahead = np.array([cell.period - cell.base for cell in self.cells])
        place = ahead if universal else np.searchsorted(np.unique(self.events), self.events)
        before, after = (
            np.unique(np.column_stack([self.events, own])[side & self.usable], axis=0)[:, 1]
            for own, side in ((place, self.pre), (ahead, self.post))
        )
        # Each event time must lie a fixed number of periods from the base, with none left out.
        whole = np.r_[before, 0] if universal else before
        if (
            (len(before), len(after)) != (len(earlier), len(later))
            or (np.diff(whole) != 1).any()
            or np.ptp(np.diff(np.unique(self.events))) > 1e-9
        ):
            raise NotEstimableError(
                "These limits need evenly spaced periods, and an estimate at each event time "
                "before the start. Fill the gap, or leave it out with events=."
            )
        target = mean_of(later).map(weights[:, None])
        inference = Inference(
            [*(effect.map(weights[:, None]) for effect in earlier), target], draws
        )
        # The tests take the covariance as known, so it is scaled to give the t limits.
        lower, upper = inference.limits(alpha, "pointwise")
        if not (np.isfinite(lower).all() and inference.se[-1] > 0):
            raise NotEstimableError(
                f"There are too few clusters for finite limits at alpha={alpha:g}."
            )
        reach = (upper - lower) / 2 / quantile(alpha, np.inf) / np.maximum(inference.se, 1e-300)
        changes = np.eye(len(reach))
        if universal:  # from levels; that of the base period is zero
            changes[:-1, :-1] = np.eye(len(earlier), k=1) - np.eye(len(earlier))
        covariance = (changes * reach) @ inference.covariance.matrix() @ (changes * reach).T
        return HonestInput(changes @ inference.estimate, covariance, after), target
