"""Cohort-by-period effect curves and their averages."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Literal, cast, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fdid.core.effect import Effect, EffectSet
from fdid.core.errors import (
    FDIDError,
    NotAvailableError,
    NotEstimableError,
    check_choice,
    count,
    label,
)
from fdid.core.notes import Note, emit, relayed
from fdid.display import paths, text
from fdid.estimators.method import Method
from fdid.fitting.along import along_cells
from fdid.fitting.staggered import Trends
from fdid.fitting.subgroups import cells_within, split
from fdid.fitting.two_periods import Fit
from fdid.frame.modifiers import Modifier, pick_modifier
from fdid.frame.plans.cells import Cell
from fdid.frame.spans import spans_of
from fdid.frame.subgroups import Subgroups, pick_subgroups
from fdid.frame.timing import EVEN, spacing
from fdid.frame.windows import Window, Windows, window_weights
from fdid.inference.cohorts import CellAverages, Membership
from fdid.inference.equivalence import Equivalence, equivalence
from fdid.inference.honest import RESTRICTIONS
from fdid.inference.intervals import Inference, wald_test
from fdid.results.along import AlongResults
from fdid.results.base import CurveTest
from fdid.results.curve import FDIDResults
from fdid.results.curve_set import CurveSet
from fdid.results.metadata import Metadata
from fdid.results.sensitivity import HonestLimits, Sensitivity, check_bounds
from fdid.results.shape import ruled_out
from fdid.results.tables import JointResults, scalar_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

Events = tuple[float, float] | None
NO_EFFECT = "No effect after treatment could be estimated."
R_AGGREGATES = {"dynamic": "event", "group": "cohort", "calendar": "period"}


@dataclass(frozen=True, repr=False, eq=False)
class EventStudyResults(JointResults[Cell]):
    """An effect curve for every cohort and period. Returned by :func:`fdid.event_study`."""

    _kind = "event study"
    _cohorts: pd.Index
    _periods: pd.Index
    _members: Membership
    _fits: list[Fit | None]  # by cell; none from format 1, or within a subgroup
    _subgroups: dict[str, Subgroups]  # by unit of the study
    _trends: Trends | None
    _modifiers: dict[str, Modifier] = field(default_factory=dict)

    @cached_property
    def _before_start(self) -> Inference:
        return Inference(self._averages.before_start(by_event=False), self._metadata.draws)

    @cached_property
    def _averages(self) -> CellAverages:
        return CellAverages(self._effects, self._members)

    @property
    def nobs(self) -> int:
        """The number of units that enter at least one cell."""
        return len(np.unique(np.concatenate([cell.units for cell in self._effects.estimated()])))

    @property
    def cells(self) -> pd.DataFrame:
        """One row per cohort and period: its base period, its size, and why it has no estimate."""
        n_units = [len(cell.units) if cell else 0 for cell in self._effects.effects]
        more = {"base": self._periods[self._averages.bases], "n_units": n_units}
        return pd.DataFrame(self._keys() | more | {"reason": self._effects.reasons})

    def _keys(self) -> dict[str, Sequence[Hashable] | pd.Index]:
        cells = self._averages
        events = self._averages.events
        return {
            "cohort": self._cohorts[cells.cohorts],
            "period": self._periods[cells.periods],
            "event": pd.Index(events.astype(int) if (events == events.round()).all() else events),
        }

    def _is_base(self, position: int) -> bool:
        return self._effects.keys[position].is_base

    @overload
    def aggregate(
        self, by: Literal["simple"] = "simple", *, events: Events = None, balanced: bool = False
    ) -> FDIDResults: ...
    @overload
    def aggregate(
        self,
        by: Literal["event", "cohort", "period"],
        *,
        events: Events = None,
        balanced: bool = False,
    ) -> CurveSet[FDIDResults]: ...
    @overload
    def aggregate(
        self, *, kind: str, events: Events = None, balanced: bool = False
    ) -> FDIDResults | CurveSet[FDIDResults]: ...
    def aggregate(
        self,
        by: str = "simple",
        *,
        events: Events = None,
        balanced: bool = False,
        kind: str | None = None,
    ) -> FDIDResults | CurveSet[FDIDResults]:
        """Average the cells. The standard errors allow for the cohorts' sizes being estimated.

        Parameters
        ----------
        by : {"simple", "event", "cohort", "period"}
            "simple" averages every cell after its cohort's start, weighted by cohort size. The
            others give one curve per time since the start, per cohort, or per period.
        events : (first, last), optional
            Keep only these event times, ends included.
        balanced : bool, default False
            Keep only the cohorts that are seen at all of `events`, so that the effects at
            different times are for the same units.
        kind : str, optional
            Another name for `by`.

        Returns
        -------
        FDIDResults for "simple", otherwise CurveSet

        Examples
        --------
        The effect by years since the minimum wage rose. Negative event times check for pre-trends.

        >>> import fdid
        >>> counties = fdid.datasets.load_mpdta()
        >>> keys = {"cohort": "first.treat", "id": "countyreal", "period": "year"}
        >>> study = fdid.event_study("lemp ~ lpop", counties, **keys)
        >>> study.aggregate("event").average()[["event", "estimate"]].round(3)
           event  estimate
        0     -3     0.027
        1     -2    -0.004
        2     -1    -0.023
        3      0    -0.021
        4      1    -0.053
        5      2    -0.141
        6      3    -0.108
        """
        if kind is not None and by not in ("simple", kind):
            raise FDIDError(f"by={by!r} and kind={kind!r} are the same argument. Pass one.")
        by = by if kind is None else kind
        if isinstance(by, str) and by in R_AGGREGATES:
            raise FDIDError(f"{by!r} is R's name. Use aggregate({R_AGGREGATES[by]!r}).")
        check_choice("aggregate's argument", by, ("simple", "event", "cohort", "period"))
        averages = self._averages.between(events, balanced)
        metadata = self._window(events, balanced)
        if by == "simple":
            try:
                effect = averages.mean(averages.post)
            except NotEstimableError as error:
                raise NotEstimableError(f"{NO_EFFECT} {error}") from None
            line = "average over all cells after the start"
            return FDIDResults(metadata.described("Effect", line), effect)
        means, overall = averages.by(by)
        if not means.estimated():
            raise NotEstimableError(f"No effect by {by} could be estimated. See .cells.")
        levels = pd.Index(self._keys()[by])[means.keys].tolist()
        base_levels = [
            position
            for position, cell in enumerate(means.keys)
            if self._is_base(cell) and not means.has_effect[position]
        ]
        return CurveSet(
            _metadata=metadata,
            _effects=EffectSet(levels, means.effects, means.reasons),
            _curve=FDIDResults,
            _name=by,
            _overall=overall,
            _by_event_time=by == "event",
            _base_levels=tuple(base_levels),
        )

    def over_time(self, per: str | None = None) -> CurveSet[FDIDResults]:
        """:meth:`FDIDResults.over_time`: the mean of the cells after their start, by date.

        Examples
        --------
        >>> import fdid
        >>> counties = fdid.datasets.load_mpdta()
        >>> keys = {"cohort": "first.treat", "id": "countyreal", "period": "year"}
        >>> study = fdid.event_study("lemp ~ lpop", counties, **keys)
        >>> study.over_time().average()[["period", "estimate"]].round(3)
           period  estimate
        0    2004    -0.015
        1    2005    -0.077
        2    2006    -0.046
        3    2007    -0.040
        """
        cells = self._averages
        treated = np.isin(np.arange(len(self._periods)), cells.periods[cells.post])
        spans = spans_of(self._periods, treated, per)
        overall = self.aggregate("simple")._effect
        span = spans.codes[cells.periods]
        means = EffectSet.collect(spans.levels, lambda k: cells.mean(cells.post & (span == k)))
        return CurveSet(self._metadata.derived(), means, FDIDResults, per or "period", overall)

    def _window(self, events: Events, balanced: bool, notes: Sequence[Note] = ()) -> Metadata:
        metadata = self._metadata.derived(notes)
        cohorts = ", for the cohorts seen at all"
        if events is None:
            return metadata
        words = f"{events[0]:g} to {events[1]:g}{cohorts if balanced else ''}"
        return metadata.described("Event times", words)

    def _check_whole(self) -> None:
        if not self._fits:
            raise NotAvailableError(
                "This study is a subgroup, or comes from a format 1 file, so it lacks its cells' "
                "fits and raw means. Call event_study() on the data."
            )

    def _splitter(
        self, column: str | pd.Series
    ) -> tuple[str, Subgroups, Callable[..., CellAverages]]:
        self._check_whole()
        name, subgroups = pick_subgroups(self._metadata.ids, self._subgroups, column)
        method = cast(Method, self._metadata.method)
        return name, subgroups, partial(cells_within, method, self._averages, self._fits, name)

    def by(
        self, column: str | pd.Series, *, events: Events = None, balanced: bool = False
    ) -> CurveSet[FDIDResults]:
        """The simple average by subgroup, and their contrasts, under one joint band.

        As in :meth:`FDIDResults.by`, the learners are reused. `column` is read in each unit's
        first period. `events` and `balanced` are as in `aggregate`.

        Examples
        --------
        >>> import fdid
        >>> counties = fdid.datasets.load_mpdta()
        >>> counties["large"] = counties["lpop"] > counties["lpop"].median()
        >>> keys = {"cohort": "first.treat", "id": "countyreal", "period": "year"}
        >>> study = fdid.event_study("lemp ~ lpop", counties, **keys)
        >>> study.by("large").average()[["large", "estimate"]].round(3)
                  large  estimate
        0         False    -0.055
        1          True    -0.034
        2  True - False     0.021
        """
        self._averages.between(events, balanced)
        name, subgroups, cells = self._splitter(column)

        def within(chosen: np.ndarray, notes: list[Note]) -> Effect:
            averages = cells(chosen, notes).between(events, balanced)
            return averages.mean(averages.post)

        effects, n_contrasts, notes = split(name, subgroups, within)
        emit(notes)
        metadata = self._window(events, balanced, notes)
        return CurveSet(metadata, effects, FDIDResults, name, None, n_contrasts)

    def along(
        self,
        column: str | pd.Series,
        at: ArrayLike | None = None,
        *,
        df: int | None = None,
        events: Events = None,
        balanced: bool = False,
    ) -> AlongResults[FDIDResults]:
        """:meth:`FDIDResults.along` for the simple average over the cells after the start.

        Examples
        --------
        The effect at three values of log population:

        >>> import fdid
        >>> counties = fdid.datasets.load_mpdta()
        >>> keys = {"cohort": "first.treat", "id": "countyreal", "period": "year"}
        >>> study = fdid.event_study("lemp ~ lpop", counties, **keys)
        >>> study.along("lpop", at=[2, 3, 4], df=1).average()[["lpop", "estimate"]].round(3)
           lpop  estimate
        0     2    -0.051
        1     3    -0.047
        2     4    -0.041
        """
        self._check_whole()
        name, modifier = pick_modifier(self._metadata.ids, self._modifiers, column)
        method = cast(Method, self._metadata.method)
        cells = self._averages.between(events, balanced)
        found = along_cells(
            method, cells, list(map(label, self._cohorts)), self._fits, name, modifier, at, df
        )
        metadata = self._window(events, balanced)
        return AlongResults.of(FDIDResults, metadata, name, found, cells.mean(cells.post))

    def split(self, column: str | pd.Series) -> dict[Hashable, EventStudyResults]:
        """The whole study within each subgroup of `by`, to pass to :func:`fdid.compare`.

        Examples
        --------
        >>> import fdid
        >>> counties = fdid.datasets.load_mpdta()
        >>> counties["large"] = counties["lpop"] > counties["lpop"].median()
        >>> keys = {"cohort": "first.treat", "id": "countyreal", "period": "year"}
        >>> study = fdid.event_study("lemp ~ lpop", counties, **keys)
        >>> parts = study.split("large")
        >>> {large: part.nobs for large, part in parts.items()}
        {False: 250, True: 250}
        >>> ax = fdid.compare(parts).plot()
        """
        (name, subgroups, cells) = self._splitter(column)
        parts = {}
        for code, level in enumerate(subgroups.levels.tolist()):
            notes: list[Note] = []
            its = cells(subgroups.codes == code, notes)
            emit(relayed(notes, f"Subgroup {level}"))
            metadata = self._metadata.derived(notes).described("Subgroup", f"{name} {label(level)}")
            if its.usable.any():
                parts[level] = EventStudyResults(
                    metadata, its.cells, self._cohorts, self._periods, its.members, [], {}, None
                )
        return parts

    def balance(self) -> pd.DataFrame:
        """:meth:`FDIDResults.balance` for each cohort, in its first cell from the start on.

        Examples
        --------
        >>> import fdid
        >>> counties = fdid.datasets.load_mpdta()
        >>> keys = {"cohort": "first.treat", "id": "countyreal", "period": "year"}
        >>> study = fdid.event_study("lemp ~ lpop", counties, **keys)
        >>> study.balance()[["treated", "control", "control_weighted"]].round(2)
                          treated  control  control_weighted
        cohort covariate
        2004   lpop          3.48     3.18              3.48
        2006   lpop          3.75     3.18              3.75
        2007   lpop          3.46     3.18              3.46
        """
        self._check_whole()
        tables = {}
        for k in np.flatnonzero(self._averages.post & self._averages.usable).tolist():
            if (cohort := self._cohorts[self._averages.cohorts[k]]) not in tables:
                fit = FDIDResults(self._metadata, self._effects[k], self._fits[k])
                tables[cohort] = fit.balance()
        if not tables:
            raise NotEstimableError(f"{NO_EFFECT} See .cells.")
        return pd.concat(tables, names=["cohort"])

    def _by_cohort(self, values: Callable[[Trends], np.ndarray]) -> tuple[pd.DataFrame, list[int]]:
        """Periods by the cohorts that have units, and the position of their starts."""
        self._check_whole()
        assert self._trends
        names = [*map(label, self._cohorts), "never"]
        seen = self._trends.sizes.any(axis=1)
        table = pd.DataFrame(values(self._trends).T, self._periods, pd.Index(names, name="cohort"))
        return table.loc[:, seen], self._trends.starts[seen].tolist()

    def trends(self, window: Window | None = None) -> pd.DataFrame:
        """The raw mean outcome by period and cohort, over the curve or a `window` of it.

        In a triple difference it is that of the eligible units.

        Examples
        --------
        >>> import fdid
        >>> counties = fdid.datasets.load_mpdta()
        >>> keys = {"cohort": "first.treat", "id": "countyreal", "period": "year"}
        >>> study = fdid.event_study("lemp ~ lpop", counties, **keys)
        >>> study.trends().round(2)
        cohort  2004  2006  2007  never
        year
        2003    6.18  6.57  5.84   5.65
        2004    6.11  6.52  5.81   5.59
        2005    6.06  6.53  5.82   5.60
        2006    6.03  6.56  5.82   5.64
        2007    6.09  6.54  5.82   5.66
        """
        weights = self._weights(window)
        table = self._by_cohort(
            lambda trends: trends.means[..., weights > 0] @ weights[weights > 0]
        )[0]
        if table.isna().all(axis=None):
            raise FDIDError("Raw trends need curves on a common grid. Use .aggregate() instead.")
        return table

    def _weights(self, window: Window | None) -> np.ndarray:
        return window_weights(self._metadata.axis, window and {"window": window})[1][:, 0]

    def plot_trends(self, ax: Axes | None = None, window: Window | None = None) -> Axes:
        """Draw `trends`.

        Examples
        --------
        Before a cohort starts, its line should run parallel to that of the never treated.

        >>> import fdid
        >>> counties = fdid.datasets.load_mpdta()
        >>> keys = {"cohort": "first.treat", "id": "countyreal", "period": "year"}
        >>> study = fdid.event_study("lemp ~ lpop", counties, **keys)
        >>> ax = study.plot_trends()
        """
        starts = self._by_cohort(lambda trends: trends.sizes)[1]
        return paths.plot_trends(self.trends(window), starts, self._metadata.axis, ax)

    def plot_timing(self, ax: Axes | None = None) -> Axes:
        """Draw when each cohort is seen, and when it is treated.

        Examples
        --------
        >>> import fdid
        >>> counties = fdid.datasets.load_mpdta()
        >>> keys = {"cohort": "first.treat", "id": "countyreal", "period": "year"}
        >>> study = fdid.event_study("lemp ~ lpop", counties, **keys)
        >>> ax = study.plot_timing()
        """
        return paths.plot_timing(*self._by_cohort(lambda trends: trends.sizes), ax)

    @overload
    def pretrend_test(self, kind: str = "max") -> CurveTest: ...
    @overload
    def pretrend_test(
        self, kind: str = "max", *, margin: float, alpha: float = 0.05
    ) -> Equivalence: ...
    def pretrend_test(
        self, kind: str = "max", *, margin: float | None = None, alpha: float = 0.05
    ) -> CurveTest | Equivalence:
        """Test that every cohort's curves before its start are zero.

        Parameters
        ----------
        kind : {"max", "wald"}
            "max" takes the largest absolute t value over cells and grid. "wald" is the
            chi-squared test of R's ``did``, which suits only very short curves.
        margin : float, optional
            Test the reverse instead: that in some earlier period, a cohort's gap to its controls
            is this far from that in its last untreated one. A small p-value then shows that the
            earlier trends are small. Whatever the `base`, small steps may add up. The answer has a
            ``bound`` and a ``pvalue``, as in :meth:`FDIDResults.equivalence`.
        alpha : float, default 0.05
            With a margin: the chance that some curve exceeds the bound.

        Examples
        --------
        Here the test finds no pre-trend. That supports parallel trends, but does not prove them.

        >>> import fdid
        >>> counties = fdid.datasets.load_mpdta()
        >>> keys = {"cohort": "first.treat", "id": "countyreal", "period": "year"}
        >>> study = fdid.event_study("lemp ~ lpop", counties, **keys)
        >>> study.pretrend_test().pvalue < 0.05
        False
        >>> study.pretrend_test(margin=0.15).pvalue < 0.05
        True
        """
        check_choice("kind", kind, ("max", "wald"))
        inference = self._before_start
        if margin is not None:
            if kind == "wald":
                raise FDIDError("A margin is for the largest value. Leave out kind='wald'.")
            drifts = Inference(self._averages.drifts(), self._metadata.draws)
            return equivalence(drifts.one_sided_limits, margin, alpha)
        return CurveTest(*(inference.test() if kind == "max" else wald_test(inference)))

    def adjustments(self, windows: Windows | None = None) -> pd.DataFrame:
        """:meth:`FDIDResults.adjustments` for the simple average.

        Examples
        --------
        >>> import fdid
        >>> counties = fdid.datasets.load_mpdta()
        >>> keys = {"cohort": "first.treat", "id": "countyreal", "period": "year"}
        >>> study = fdid.event_study("lemp ~ lpop", counties, **keys)
        >>> study.adjustments().round(3)
        window                       all
        adjustment
        no adjustment             -0.040
        regression on the formula -0.042
        odds weights              -0.042
        added terms               -0.042
        """
        return self.aggregate("simple").adjustments(windows)

    @property
    def observed(self) -> pd.Series:
        """The treated units' mean curve after their starts, for the simple average."""
        try:
            return self.aggregate("simple").observed
        except NotEstimableError as error:
            raise NotAvailableError(str(error)) from None

    @property
    def counterfactual(self) -> pd.Series:
        """The curve that they would have had without treatment: `observed` less the effect."""
        return (self.observed - self.aggregate("simple").params).rename("counterfactual")

    def plot_curves(self, ax: Axes | None = None) -> Axes:
        """Draw `observed` and `counterfactual`.

        Examples
        --------
        >>> import fdid
        >>> keys = {"cohort": "first.treat", "id": "countyreal", "period": "year"}
        >>> ax = fdid.event_study("lemp ~ 1", fdid.datasets.load_mpdta(), **keys).plot_curves()
        """
        return self.aggregate("simple").plot_curves(ax)

    def _instead_of(self, name: str) -> str:
        if not hasattr(FDIDResults, name):
            return super()._instead_of(name)
        return f" It has a curve for each cohort and period. Use .aggregate('simple').{name}."

    def _null_curves(self) -> list[Effect]:
        return self._averages.before_start(by_event=True)

    def sensitivity(
        self,
        bounds: ArrayLike | None = None,
        *,
        restriction: str | None = None,
        events: Events = None,
        balanced: bool = False,
        window: Window | None = None,
        relative: bool = True,
        alpha: float = 0.05,
    ) -> Sensitivity | HonestLimits:
        """Confidence intervals that hold even if parallel trends fails by up to a stated amount.

        Parameters
        ----------
        bounds : float or list of float, optional
            The sizes of the failure.
        restriction : {"relative_magnitudes", "smoothness"}, optional
            A restriction of Rambachan and Roth (2023). The target is then the plain mean of the
            effects at event times from 0 on. Under "relative_magnitudes", each later one-period
            violation of parallel trends is at most the bound times the largest earlier one. Under
            "smoothness", the violation's slope changes by at most the bound in each period. Without
            a restriction, this is :meth:`FDIDResults.sensitivity` for the simple average, which
            gives whole bands.
        events : (first, last), optional
            The event times of the target. With a restriction, a negative `first` also limits the
            earlier times that are used.
        balanced : bool, default False
            As in `aggregate`.
        window : (start, end), optional
            With a restriction: the stretch of the curve to average. By default, all of it.
        relative : bool, default True
            Without a restriction: whether the bounds are multiples of the largest earlier curve,
            or in the outcome's units. They limit the total bias, and a drift that goes on for k
            periods can be k times a one-period pre-trend.
        alpha : float, default 0.05
            Chance that an interval or band misses the true effect.

        Examples
        --------
        >>> from fdid import datasets, event_study
        >>> keys = {"cohort": "first.treat", "id": "countyreal", "period": "year"}
        >>> study = event_study("lemp ~ 1", datasets.load_mpdta(), **keys)
        >>> robust = study.sensitivity(1, restriction="relative_magnitudes", events=(0, 0))
        >>> bool(robust.average().loc[1, "upper"] > 0)
        True
        """
        if restriction is None:
            if window is not None:
                raise FDIDError(
                    "window= needs restriction=. Without one, the band covers the curve."
                )
            simple = self.aggregate("simple", events=events, balanced=balanced)
            return simple.sensitivity(bounds, relative_to=self if relative else None, alpha=alpha)
        check_choice("restriction", restriction, list(RESTRICTIONS))
        if not relative:
            raise FDIDError("The restriction sets the units of the bounds. Leave out relative=.")
        averages = self._averages.between(events, balanced)
        metadata = self._window(events, balanced)
        if events is not None and events[0] >= 0:
            averages = averages.with_earlier()
        trend, target = averages.honest_input(
            self._weights(window), spacing(self._periods, EVEN), metadata.draws, alpha
        )
        usual = scalar_table(target, np.ones((1, 1)), metadata.draws, alpha).iloc[0]
        if bounds is None:
            unit = usual["std_error"] / trend.steps.mean() if restriction == "smoothness" else 1
            bounds = float(f"{unit:.1g}") * np.array([0, 0.5, 1, 2])
        metadata = (
            metadata.described("Window", f"{window[0]} to {window[1]}") if window else metadata
        )
        return HonestLimits(restriction, check_bounds(bounds), alpha, metadata, trend, usual)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The design, the average effect overall and by event time, and the pre-trend test.

        Examples
        --------
        >>> import fdid
        >>> counties = fdid.datasets.load_mpdta()
        >>> keys = {"cohort": "first.treat", "id": "countyreal", "period": "year"}
        >>> study = fdid.event_study("lemp ~ lpop", counties, **keys)
        >>> print(study.summary())
                                         Event study
        ===...
        All after start         -0.0419...
        Test of no pre-trend: ...
        """
        events = self.aggregate("event")
        table = events.average(alpha=alpha)
        rows = text.estimate_rows(table, [f"Event time {level}" for level in table["event"]])
        rows, findings = text.one_screen(rows, int((table["event"] < 0).sum()))
        if len(self._metadata.axis.grid) > 1:
            findings.append("Rows are averages over the grid; .aggregate() gives the curves.")
        if events._overall is not None:
            simple = self.aggregate("simple")
            rows = text.estimate_rows(simple.average(alpha=alpha), ["All after start"]) + rows
            where = " at any point" if len(self._metadata.axis.grid) > 1 else ""
            findings.append(f"Test of no effect{where}: {text.describe_test(simple._inference)}.")
            if simple._inference.test()[1] > alpha:
                findings += ruled_out([simple._effect], self._metadata, alpha)
        if self._averages.pre.any():
            findings.append(f"Test of no pre-trend: {text.describe_test(self._before_start)}.")
        facts = {"Units": f"{self.nobs:,}", "Cells": self._describe_cells()}
        header = text.estimate_header("", alpha)
        return self._metadata.summary("Event study for curves", facts, header, rows, findings)

    def _describe_cells(self) -> str:
        n_cohorts = len(set(self._averages.cohorts))
        return (
            f"{self._effects.has_effect.sum()} estimated, for {count(n_cohorts, 'cohort')} over "
            f"{len(self._periods)} periods"
        )

    def plot(
        self,
        ax: Axes | None = None,
        kind: str = "heatmap",
        alpha: float = 0.05,
        *,
        window: Window | None = None,
        percent: bool = False,
    ) -> Axes | np.ndarray:
        """Draw the effects by event time, as in :meth:`CurveSet.plot`.

        ``kind="average"``, or a `window`, gives the usual event-study plot of means and intervals.

        Examples
        --------
        >>> import fdid
        >>> counties = fdid.datasets.load_mpdta()
        >>> keys = {"cohort": "first.treat", "id": "countyreal", "period": "year"}
        >>> study = fdid.event_study("lemp ~ lpop", counties, **keys)
        >>> ax = study.plot(kind="average")
        """
        return self.aggregate("event").plot(ax, kind, alpha, window=window, percent=percent)

    def __repr__(self) -> str:
        return (
            f"EventStudyResults: {text.describe_grid(self._metadata.axis)}\n"
            f"Cells: {self._describe_cells()}; method={self.method!r}\n"
            "See .summary(), .plot(), .aggregate() and .pretrend_test()."
        )
