"""The result of a panel whose treatment may switch on and off."""

from __future__ import annotations

import functools
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fdid.core.effect import EffectSet
from fdid.core.errors import FDIDError, NotAvailableError, check_choice, count
from fdid.core.notes import Note, emit
from fdid.core.panel import Panel
from fdid.core.workers import check_parallel
from fdid.display import paths
from fdid.estimators.panel.bacon import decompose
from fdid.estimators.panel.methods import PanelMethod
from fdid.fitting.along import Along
from fdid.fitting.along_panel import along_panel
from fdid.fitting.panel import (
    KINDS,
    PanelEstimate,
    by_time,
    false_spells,
    fit_panel,
    panel_over_time,
)
from fdid.fitting.panel_subgroups import by_subgroup
from fdid.fitting.placebos import failure_notes, run_placebos
from fdid.frame.modifiers import pick_modifier
from fdid.frame.spans import spans_of
from fdid.frame.subgroups import Subgroups, pick_subgroups
from fdid.frame.windows import Window, window_weights
from fdid.results.curve import FDIDResults
from fdid.results.curve_set import CurveSet
from fdid.results.metadata import Metadata
from fdid.results.placebos import PlaceboResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PanelResults(FDIDResults):
    """The mean effect over the treated rows of a panel. Returned by :func:`fdid.panel_did`.

    It has the intervals, tests and plots of :class:`FDIDResults`, but no propensity or balance
    table. It keeps a copy of the curves, from which its parts and placebos are fitted.
    """

    _kind = "panel"
    _title = "Difference-in-differences for a panel of curves"
    _periods: pd.Index
    _panel: Panel
    _period_weights: np.ndarray

    @property
    def _estimator(self) -> PanelMethod:
        assert isinstance(self._metadata.method, PanelMethod)
        return self._metadata.method

    def _facts(self) -> dict[str, str]:
        units = self._effect.units
        rows = self._panel.treated_used[units]
        n_treated = rows.any(axis=1).sum()
        n_never = (~self._panel.treated[units].any(axis=1)).sum()
        line = f"{n_treated:,} treated, {n_never:,} never treated"
        if (n_clusters := len(np.unique(self._effect.clusters))) < len(units):
            line += f", in {n_clusters:,} clusters"
        spread = (
            f"{rows.sum():,}, in {rows.any(axis=0).sum():,} of {count(rows.shape[1], 'period')}"
        )
        after = f"; carry-over of {self._panel.carryover}" if self._panel.carryover else ""
        return {"Units": line, "Treated rows": spread + after}

    @property
    def time_weights(self) -> pd.Series:
        """Each period's weight in the treated units' baseline. They sum to one."""
        return pd.Series(self._period_weights, self._periods, name="time_weight", copy=True)

    def plot_time_weights(self, ax: Axes | None = None) -> Axes:
        """Draw `time_weights` over time, with the treated periods marked.

        Examples
        --------
        >>> import fdid
        >>> counties = fdid.datasets.load_mpdta()
        >>> counties["on"] = counties["first.treat"].between(1, counties["year"])
        >>> keys = {"treatment": "on", "id": "countyreal", "period": "year"}
        >>> ax = fdid.panel_did("lemp ~ 1", counties, **keys).plot_time_weights()
        """
        return paths.plot_time_weights(
            self.time_weights, self._panel.treated_used.sum(axis=0) > 0, ax
        )

    def aggregate(
        self,
        kind: str = "event",
        events: tuple[float, float] | None = None,
        *,
        by: str | None = None,
    ) -> CurveSet[FDIDResults]:
        """One curve for each event, period or time since a switch, under one joint band.

        Parameters
        ----------
        kind : {"event", "start", "period", "since_on", "since_off"}
            An event is the spells that begin in one period; "start" is another name for it.
            "since_on" is 0 in a spell's first period and negative before it, like an event study's
            "event". "since_off" is 0 in the first period after a spell.
        events : (first, last), optional
            The times since a switch. By default from −3 on, and 0 to 2 after a spell.
        by : str, optional
            Another name for `kind`, as in :meth:`EventStudyResults.aggregate`.

        Examples
        --------
        >>> import fdid
        >>> counties = fdid.datasets.load_mpdta()
        >>> counties["on"] = counties["first.treat"].between(1, counties["year"])
        >>> keys = {"treatment": "on", "id": "countyreal", "period": "year"}
        >>> res = fdid.panel_did("lemp ~ 1", counties, **keys, method="imputation")
        >>> res.aggregate("since_on", (0, 3)).average()[["since_on", "estimate"]].round(3)
           since_on  estimate
        0         0    -0.031
        1         1    -0.052
        2         2    -0.136
        3         3    -0.105
        """
        if by is not None and kind not in ("event", by):
            raise FDIDError(f"kind={kind!r} and by={by!r} are the same argument. Pass one.")
        chosen = kind if by is None else by
        check_choice("kind" if by is None else "by", chosen, ("start", *KINDS))
        kind = "event" if chosen == "start" else chosen
        effects, notes = by_time(self._estimator, self._panel, self._periods, kind, events)
        name = "start" if kind == "event" else kind
        return self._parts(name, effects, notes, None if kind == "since_off" else self._effect)

    def _over_time(self, per: str | None) -> tuple[EffectSet[Hashable], list[Note]]:
        spans = spans_of(self._periods, self._panel.treated_used.sum(axis=0) > 0, per)
        return panel_over_time(self._estimator, self._panel, spans)

    def by(self, column: str | pd.Series) -> CurveSet[FDIDResults]:
        """Effect curves by subgroup, and their contrasts, under one joint band.

        If the column is fixed within units, each subgroup is fitted by itself, with its own
        controls. If it changes, as the season does, it splits the treated rows of the one fit.
        A Series gives a label for each unit, indexed as `influence` is.

        Examples
        --------
        >>> import fdid
        >>> counties = fdid.datasets.load_mpdta()
        >>> counties["on"] = counties["first.treat"].between(1, counties["year"])
        >>> keys = {"treatment": "on", "id": "countyreal", "period": "year"}
        >>> counties["large"] = counties["lpop"] > counties["lpop"].median()
        >>> res = fdid.panel_did("lemp ~ 1", counties, **keys, method="imputation")
        >>> res.by("large").average()[["large", "estimate"]].round(3)
                  large  estimate
        0         False    -0.063
        1          True    -0.041
        2  True - False     0.022
        """
        ids = self._metadata.ids
        units = self._effect.units
        name, subgroups = pick_subgroups(ids[units], self._subgroups, column)
        if isinstance(column, pd.Series):
            codes = np.full(self._panel.treated.shape, -1)
            codes[units] = subgroups.codes[:, None]
            subgroups = replace(subgroups, codes=codes)
        effects, n_contrasts, notes = by_subgroup(self._estimator, self._panel, name, subgroups)
        return self._parts(name, effects, notes, None, n_contrasts)

    def _along(self, column: str | pd.Series, at: object, df: int | None) -> tuple[str, Along]:
        ids = self._metadata.ids
        units = self._effect.units
        name, modifier = pick_modifier(ids[units], self._modifiers, column)
        if isinstance(column, pd.Series):
            values = np.full(len(ids), np.nan)
            values[units] = modifier.values
            modifier = replace(modifier, values=values)
        return name, along_panel(self._estimator, self._panel, name, modifier, at, df)

    def placebo(
        self, events: Any = 20, n_jobs: int | None = None, progress: bool | str = "auto"
    ) -> PlaceboResults:
        """Fit again at placebo events, with the treated rows left out.

        Parameters
        ----------
        events : int or list, default 20
            The number of placebos. Each moves all the real events back by a different amount, and
            events that would fall before the first period wrap around to the end. Or a list with
            an entry for each placebo: the period, or the list of periods, in which all the treated
            units get a placebo treatment.
        n_jobs, progress
            As for :func:`fdid.fdid`.

        Examples
        --------
        We cut the readings by 10 at five sites on two days. The placebo events find much less.

        >>> import fdid
        >>> readings = fdid.datasets.load_simulated_london().readings
        >>> days = fdid.daily_curves(readings, "no2", step="24h").query("date < '2018-03-01'")
        >>> days = days.assign(on=days["site"].str.startswith("T") & (days["date"].dt.day == 20))
        >>> days["no2"] = days["h00"] - 10 * days["on"]
        >>> res = fdid.panel_did("no2 ~ 1", days, treatment="on", id="site", period="date")
        >>> res.placebo(events=5).diagnostics()[["n_placebos", "n_as_large"]]
               n_placebos  n_as_large
        kind
        dates           5           0
        """
        check_parallel(n_jobs, progress)
        panels = false_spells(self._panel, self._periods, events)
        if not panels:
            raise FDIDError("There are too few untreated periods for placebo events.")
        fit = functools.partial(fit_panel, self._estimator)
        fits, failed = run_placebos(fit, panels, n_jobs, progress)
        emit(failure_notes(failed))
        metadata = replace(self._metadata, notes=[])
        results: dict[str, FDIDResults] = {
            name: panel_result(metadata, self._periods, panels[name], fits[name], {})
            for name in fits
        }
        return PlaceboResults.from_fits(
            self,
            results,
            failed,
            false_starts={name: self._first_treated(panel) for name, panel in panels.items()},
            real_start=self._first_treated(self._panel),
        )

    def _first_treated(self, panel: Panel) -> Hashable:
        return self._periods[panel.treated_used.any(axis=0).argmax()]

    def bacon(self, window: Window | None = None) -> pd.DataFrame:
        """For ``method="twfe"``: the two-by-two comparisons whose weighted mean it is.

        Goodman-Bacon's (2021) decomposition needs a complete panel, treatment that never stops
        and no covariates. A curve counts by its mean over the grid, or over `window`.

        Returns
        -------
        pandas.DataFrame
            The starts of the ``treated`` and the ``control`` cohort (missing for the never
            treated), the ``kind`` of comparison, its ``weight`` and its ``estimate``.

        Examples
        --------
        >>> import fdid
        >>> counties = fdid.datasets.load_mpdta()
        >>> counties["on"] = counties["first.treat"].between(1, counties["year"])
        >>> keys = {"treatment": "on", "id": "countyreal", "period": "year"}
        >>> res = fdid.panel_did("lemp ~ 1", counties, **keys, method="twfe")
        >>> res.bacon().groupby("kind")[["weight"]].sum().round(2)
                                  weight
        kind
        earlier vs later treated    0.08
        later vs earlier treated    0.05
        treated vs untreated        0.86
        """
        if self._estimator.fit.splits_rows:
            raise NotAvailableError(
                "The decomposition is of the two-way regression. Fit method='twfe'."
            )
        over_grid = window_weights(self._metadata.axis, window and {"window": window})[1][:, 0]
        table = pd.DataFrame(decompose(self._panel, over_grid))
        starts = pd.Series(self._periods).convert_dtypes()
        return table.assign(**{c: starts.reindex(table[c]).array for c in ("treated", "control")})

    def plot_bacon(self, ax: Axes | None = None, window: Window | None = None) -> Axes:
        """Draw each comparison of `bacon`: its estimate against its weight.

        Examples
        --------
        >>> import fdid
        >>> counties = fdid.datasets.load_mpdta()
        >>> counties["on"] = counties["first.treat"].between(1, counties["year"])
        >>> keys = {"treatment": "on", "id": "countyreal", "period": "year"}
        >>> ax = fdid.panel_did("lemp ~ 1", counties, **keys, method="twfe").plot_bacon()
        """
        return paths.plot_bacon(self.bacon(window), self._metadata.axis, ax)


def panel_result(
    metadata: Metadata,
    periods: pd.Index,
    panel: Panel,
    fit: PanelEstimate,
    subgroups: dict[str, Subgroups],
) -> PanelResults:
    """A fit's result, with its drops and notes added to the `metadata`."""
    return PanelResults(
        _metadata=metadata.after_fit(fit.notes, fit.dropped).with_omissions([fit.effect]),
        _effect=fit.effect,
        _subgroups=subgroups,
        _periods=periods,
        _panel=panel,
        _period_weights=fit.period_weights,
    )
