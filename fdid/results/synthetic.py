"""The result of a synthetic control."""

import functools
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fdid.core.arrays import effective_size
from fdid.core.effect import EffectSet
from fdid.core.errors import label
from fdid.core.notes import Note, emit
from fdid.core.panel import Panel
from fdid.core.variance import PastErrors
from fdid.core.workers import check_parallel
from fdid.display import paths, text
from fdid.estimators.synthetic.weights import Synthetic
from fdid.fitting.placebos import failure_notes, run_placebos
from fdid.fitting.synthetic import (
    Start,
    SyntheticEstimate,
    false_date_panels,
    false_site_panels,
    fit_synthetic,
    scarce_notes,
    synthetic_over_time,
)
from fdid.frame.spans import spans_of
from fdid.frame.subgroups import Subgroups
from fdid.parse.values import pick_label
from fdid.results.curve import FDIDResults
from fdid.results.metadata import Metadata
from fdid.results.placebos import PlaceboResults
from fdid.results.tables import scalar_averages
from fdid.variance.calibration import widen_like_whole


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SyntheticResults(FDIDResults):
    """An effect curve against a synthetic control. Returned by :func:`fdid.synthetic_did`.

    It has the intervals, tests and plots of :class:`FDIDResults`. It has no propensity, balance
    table or subgroups, and ``influence`` holds the controls' placebo errors, scaled.
    """

    _kind = "synthetic"
    _title = "Synthetic difference-in-differences for curves"
    _periods: pd.Index
    _panel: Panel
    _starts: list[Start]

    def _by_start(self, parts: list[pd.Series], name: str) -> pd.Series | pd.DataFrame:
        if len(parts) == 1:
            return parts[0].rename(name).copy()
        return pd.concat(parts, axis=1, keys=self._dates, sort=True).fillna(0.0)

    @property
    def _dates(self) -> pd.Index:
        return self._periods[[start.period for start in self._starts]].rename("start")

    @property
    def unit_weights(self) -> pd.Series | pd.DataFrame:
        """The weight of each control. With several start dates, a column for each."""
        ids = self._metadata.ids
        fitted = [start.weights for start in self._starts]
        parts = [pd.Series(weights.unit_weights, ids[weights.controls]) for weights in fitted]
        return self._by_start(parts, "unit_weight")

    @property
    def time_weights(self) -> pd.Series | pd.DataFrame:
        """The weight of each earlier period. With several start dates, a column for each."""
        parts = []
        for start in self._starts:
            earlier = self._periods[start.periods[start.periods < start.period]]
            parts.append(pd.Series(start.weights.time_weights, earlier))
        return self._by_start(parts, "time_weight")

    @property
    def pre_fit(self) -> pd.DataFrame:
        """How well the synthetic control follows the treated before each start date.

        ``rmse`` is the root mean square of their gap, and ``placebo_rmse`` the median of the same
        figure with each control in turn as the treated unit. The fit warns if ``rmse`` is more
        than twice ``placebo_rmse``.
        """
        rows = [
            {
                "n_treated": start.n_treated,
                "n_controls": len(start.weights.controls),
                "effective_controls": effective_size(start.weights.unit_weights),
                "n_earlier": len(start.weights.time_weights),
                "n_later": len(start.periods) - len(start.weights.time_weights),
                "rmse": start.weights.rmse,
                "placebo_rmse": start.weights.placebo_rmse,
            }
            for start in self._starts
        ]
        return pd.DataFrame(rows, self._dates)

    def _facts(self) -> dict[str, str]:
        fit = self.pre_fit
        treated = fit["n_treated"].sum()
        controls = self.nobs - fit["n_treated"].sum()
        dates = " to ".join(map(label, fit.index[[0, -1]].unique()))
        worst = fit.loc[[(fit["rmse"] / fit["placebo_rmse"]).fillna(0).idxmax()]].iloc[0]
        return {
            "Units": f"{treated:,} treated, from {dates}; {controls:,} controls",
            "Earlier fit": f"error {text.number(worst['rmse'])}, against "
            f"{text.number(worst['placebo_rmse'])} for a typical control"
            + (" (the worst start)" if len(fit) > 1 else ""),
        }

    @property
    def _estimator(self) -> Synthetic:
        assert isinstance(self._metadata.method, Synthetic)
        return self._metadata.method

    def _over_time(self, per: str | None) -> tuple[EffectSet[Hashable], list[Note]]:
        later = np.zeros(len(self._periods), dtype=bool)
        for start in self._starts:
            later[start.periods[start.periods >= start.period]] = True
        spans = spans_of(self._periods, later, per)
        return synthetic_over_time(self._estimator, self._panel, self._starts, spans)

    def _gap_intervals(self, start: Start, codes: np.ndarray, alpha: float) -> pd.DataFrame:
        """By code: the interval of the mean gap in that span of this start's later periods."""
        spans = Subgroups(codes, pd.RangeIndex(codes.max() + 1))
        effects = synthetic_over_time(self._estimator, self._panel, [start], spans)[0]
        rows = [
            scalar_averages(effect, self._metadata, None, alpha)
            for effect in widen_like_whole(self._effect, effects).estimated()
        ]
        return pd.concat(rows).set_axis(np.flatnonzero(effects.has_effect))

    def plot_paths(self, start: Hashable | None = None, alpha: float = 0.05) -> np.ndarray:
        """Draw the treated and the synthetic control over time, and their gap with its interval.

        A curve also gets its gap by date and grid point. With several start dates it draws the
        first, or `start`. Returns the Axes.

        Examples
        --------
        The gap should stay near zero until the start.

        >>> import fdid
        >>> london = fdid.datasets.load_simulated_london()
        >>> weeks = fdid.daily_curves(london.readings, "no2", per="week", step="6h")
        >>> weeks["on"] = weeks["site"].str.startswith("T") & (weeks["date"] >= london.start)
        >>> res = fdid.synthetic_did("~ 1", weeks, curve_cols="h*", treatment="on", id="site",
        ...                          period="date")
        >>> axes = res.plot_paths()
        """
        chosen = self._starts[0 if start is None else pick_label(start, self._dates, "start")]
        weights = chosen.weights
        codes = np.full(len(self._periods), -1)
        spans = paths.drawn_spans(len(chosen.periods), len(weights.time_weights))
        codes[chosen.periods] = spans
        axes = paths.plot_paths(
            weights.synthetic,
            weights.gap,
            self._periods[chosen.periods],
            spans,
            self._gap_intervals(chosen, codes, alpha),
            self._metadata.axis,
            alpha,
        )
        if len(self._starts) > 1:
            axes[0].set_title(
                f"Start {label(self._periods[chosen.period])}, of {len(self._starts)}"
            )
        return axes

    def placebo(
        self,
        dates: Any = "auto",
        false_sites: Any = "all",
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> PlaceboResults:
        """Fit again where the true effect is zero: before the first start, and at controls.

        Parameters
        ----------
        dates : "auto", period, list of periods or None
            Placebo starts. Each uses all periods before it, and as many later ones as the real fit
            if that many come before the real start. "auto" spreads up to 12 over the last two
            thirds of the earlier periods, with windows of at most one third.
        false_sites : "all", list or None
            Placebo units: controls that take the place of the treated at the first start, with the
            treated left out. Give single ids, or lists of them. "all" takes each control alone, up
            to 60.
        n_jobs, progress
            As for :func:`fdid.fdid`.

        Examples
        --------
        No placebo estimate is as large as the real one.

        >>> import fdid
        >>> london = fdid.datasets.load_simulated_london()
        >>> weeks = fdid.daily_curves(london.readings, "no2", per="week", step="6h")
        >>> weeks["on"] = weeks["site"].str.startswith("T") & (weeks["date"] >= london.start)
        >>> res = fdid.synthetic_did("~ 1", weeks, curve_cols="h*", treatment="on", id="site",
        ...                          period="date")
        >>> checks = res.placebo(dates=["2018-09-03", "2018-12-03"], false_sites=["C1", "C2"])
        >>> checks.diagnostics()[["n_placebos", "n_as_large"]]
               n_placebos  n_as_large
        kind
        dates           2           0
        sites           2           0
        """
        check_parallel(n_jobs, progress)
        periods = self._periods
        first = self._starts[0]
        by_date = false_date_panels(self._panel, periods, first.period, dates)
        by_site = false_site_panels(self._panel, self._metadata.ids, first, false_sites)
        panels = {label(periods[date]): panel for date, panel in by_date.items()} | by_site
        fit = functools.partial(
            fit_synthetic,
            self._estimator,
            periods,
            calibrate=bool(self._effect.part(PastErrors)),
        )
        fits, failed = run_placebos(fit, panels, n_jobs, progress)
        emit(failure_notes(failed))
        metadata = replace(self._metadata, notes=[])
        results: dict[str, FDIDResults] = {
            name: synthetic_result(metadata, periods, panels[name], fits[name]) for name in fits
        }
        return PlaceboResults.from_fits(
            self,
            results,
            failed,
            false_starts={label(periods[date]): periods[date] for date in by_date},
            real_start=periods[first.period],
        )


def synthetic_result(
    metadata: Metadata, periods: pd.Index, panel: Panel, fit: SyntheticEstimate
) -> SyntheticResults:
    """A fit's result, with its drops and notes added to the `metadata`."""
    metadata = metadata.after_fit(
        [*fit.notes, *scarce_notes(panel, fit.starts, metadata.ids)], fit.dropped
    ).with_omissions([fit.effect])
    periods = periods[: panel.values.shape[1]]
    return SyntheticResults(
        metadata, fit.effect, _periods=periods, _panel=panel, _starts=fit.starts
    )
