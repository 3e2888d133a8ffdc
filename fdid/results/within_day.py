"""The result of a study of events within a day."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fdid.core.effect import Effect, EffectSet
from fdid.core.errors import NotAvailableError, listing
from fdid.core.events import EventPanel
from fdid.core.notes import Note, emit
from fdid.estimators.panel.methods import PanelMethod
from fdid.fitting.along import Along
from fdid.fitting.events import fit_events
from fdid.fitting.subgroups import by_span, split
from fdid.frame.spans import spans_of
from fdid.frame.subgroups import Subgroups, pick_subgroups
from fdid.results.curve import FDIDResults
from fdid.results.curve_set import CurveSet

Within = Callable[[np.ndarray, list[Note]], Effect]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class WithinDayResults(FDIDResults):
    """The mean effect by the hours since an event's start or end. Returned by :meth:`Study.fit`.

    It has the intervals, tests and plots of :class:`FDIDResults`. It keeps a copy of the readings,
    from which its parts are fitted.
    """

    _kind = "within day"
    _title = "Difference-in-differences for events within a day"
    _data: EventPanel
    _dates: pd.Index  # by event
    _kinds: dict[str, Subgroups]  # by event, from the columns of their table

    def _facts(self) -> dict[str, str]:
        n_treated = self._data.is_treated[self._effect.units].sum()
        return {"Units": f"{n_treated:,} treated, {self.nobs - n_treated:,} never treated"}

    def _within(
        self, events: np.ndarray | bool, units: np.ndarray | bool, notes: list[Note]
    ) -> Effect:
        assert isinstance(self._metadata.method, PanelMethod)
        events = np.broadcast_to(events, len(self._dates))
        units = np.broadcast_to(units, len(self._metadata.ids))
        fit = fit_events(self._metadata.method, self._data, events, units)
        notes += fit.notes
        return fit.effect

    def by(self, column: str | pd.Series) -> CurveSet[FDIDResults]:
        """Effect curves by kind of event or of site, and their contrasts, under one joint band.

        `column` is one of the table of events, such as the price. Or it is one of `sites`, or a
        Series by site as in :meth:`FDIDResults.by`; each subgroup then has its own controls,
        unless none has any.

        Examples
        --------
        >>> import fdid
        >>> readings, events = fdid.datasets.load_simulated_tariff()
        >>> study = fdid.Study(readings, "kwh", treated="volunteer", events=events, window=(-2, 5))
        >>> study.fit(calibrate=False).by("price").levels
        ['high', 'low', 'low - high']
        """
        units = self._effect.units
        known = self._subgroups | self._kinds
        name, subgroups = pick_subgroups(self._metadata.ids[units], known, column)
        if not isinstance(column, pd.Series) and name in self._kinds:
            if narrower := self._for_kinds(subgroups):
                return narrower.by(column)
            found = split(
                name, subgroups, lambda its, notes: self._within(its, True, notes), "event"
            )
        else:
            found = split(name, *self._by_site(subgroups, isinstance(column, pd.Series)))
        lost = zip(found.effects.keys, found.effects.reasons, strict=True)
        notes = [
            Note("no estimate", f"Subgroup {key}: {why}", "inference") for key, why in lost if why
        ]
        return self._parts(name, found.effects, found.notes + notes, None, found.n_contrasts)

    def _for_kinds(self, kinds: Subgroups) -> WithinDayResults | None:
        """To take parts from: with an event and a grid that suit every kind. None if its own do."""
        events = self._data.events
        axis = self._metadata.axis
        members = [kinds.codes == k for k in range(len(kinds.levels))]
        lengths = (events.ends - events.starts) * 24 / events.per_day
        shortest = min(np.quantile(lengths[its], 0.5, method="lower") for its in members)
        anchor, usual, longest = axis.event_edges
        if (edge := anchor + np.sign(usual - anchor) * shortest) != usual:
            axis = replace(axis, event_edges=(anchor, float(edge), longest))
            return replace(self, _metadata=replace(self._metadata, axis=axis))
        # A kind that lacks an hour has no curve, which must not leave every kind without one.
        usable = np.array([(events.is_own & events.is_steady)[its].any(axis=0) for its in members])
        shared = np.asarray(usable.all(axis=0))
        if usable.all(axis=1).any() or not shared.any():
            return None
        lost = listing(axis.grid[~shared])
        text = f"Left out the hours {lost}, which a subgroup never has to itself."
        emit(notes := [Note("hours left out", text, "data")])
        axis = replace(axis, grid=axis.grid[shared])
        metadata = replace(self._metadata, axis=axis, notes=[*self._metadata.notes, *notes])
        data = replace(self._data, events=events.at_points(shared))
        return replace(self, _metadata=metadata, _data=data)

    def _by_site(self, subgroups: Subgroups, is_of_used: bool) -> tuple[Subgroups, Within]:
        is_treated = self._data.is_treated
        codes = subgroups.codes
        if is_of_used:
            codes = np.full(len(is_treated), -1)
            codes[self._effect.units] = subgroups.codes
        has_controls = np.isin(codes[is_treated & (codes >= 0)], codes[~is_treated]).any()
        shared = ~is_treated & ~has_controls
        return Subgroups(codes, subgroups.levels), lambda its, notes: self._within(
            True, its | shared, notes
        )

    def _over_time(self, per: str | None) -> tuple[EffectSet[Hashable], list[Note]]:
        dates, day = np.unique(self._dates, return_inverse=True)
        spans = spans_of(pd.DatetimeIndex(dates), np.ones(len(dates), dtype=bool), per or "day")
        codes = spans.codes[day]
        return by_span(
            spans.levels.tolist(), lambda k, notes: self._within(codes == k, True, notes)
        )

    def _along(self, column: str | pd.Series, at: object, df: int | None) -> tuple[str, Along]:
        raise NotAvailableError(
            "along() is not available for events within a day. Bin the column, and use by()."
        )
