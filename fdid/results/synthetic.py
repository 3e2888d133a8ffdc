"""The result of a synthetic control."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fdid.core.arrays import effective_size, evenly_spaced
from fdid.core.errors import FDIDError, NotEstimableError, as_list, count, label, listing
from fdid.core.notes import WARNINGS, Note, emit
from fdid.core.workers import check_parallel, run_tasks
from fdid.display import paths, text
from fdid.estimators.synthetic.weights import Synthetic
from fdid.fitting.synthetic import Start, SyntheticFit, fit_synthetic
from fdid.frame.plans.panel import Panel
from fdid.results.curve import FDIDResults
from fdid.results.metadata import Metadata
from fdid.results.placebos import PlaceboResults

MOST_DATES, MOST_SITES = 12, 60


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SyntheticResults(FDIDResults):
    """An effect curve against a synthetic control. Returned by :func:`fdid.synthetic_did`.

    It has the limits, tests and plots of :class:`FDIDResults`. It has no propensity, balance table
    or subgroups, and ``influence`` holds the controls' placebo errors, scaled.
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
        ids, matches = self._metadata.ids, [start.match for start in self._starts]
        parts = [pd.Series(own.unit_weights, ids[own.controls]) for own in matches]
        return self._by_start(parts, "unit_weight")

    @property
    def time_weights(self) -> pd.Series | pd.DataFrame:
        """The weight of each earlier period. With several start dates, a column for each."""
        parts = [
            pd.Series(own.match.time_weights, self._periods[own.periods[own.periods < own.period]])
            for own in self._starts
        ]
        return self._by_start(parts, "time_weight")

    @property
    def pre_fit(self) -> pd.DataFrame:
        """How well the synthetic control follows the treated before each start date.

        ``rmse`` is the root mean square of their gap, and ``placebo_rmse`` the median of the same
        figure with each control in turn as the treated unit. Twice that raises a warning.
        """
        rows = [
            {
                "n_treated": start.n_treated,
                "n_controls": len(start.match.controls),
                "effective_controls": effective_size(start.match.unit_weights),
                "n_earlier": len(start.match.time_weights),
                "n_later": len(start.periods) - len(start.match.time_weights),
                "rmse": start.match.rmse,
                "placebo_rmse": start.match.placebo_rmse,
            }
            for start in self._starts
        ]
        return pd.DataFrame(rows, self._dates)

    def _facts(self) -> dict[str, str]:
        fit = self.pre_fit
        treated, controls = fit["n_treated"].sum(), self.nobs - fit["n_treated"].sum()
        dates = " to ".join(map(label, fit.index[[0, -1]].unique()))
        worst = fit.loc[[(fit["rmse"] / fit["placebo_rmse"]).fillna(0).idxmax()]].iloc[0]
        return {
            "Units": f"{treated:,} treated, from {dates}; {controls:,} controls",
            "Earlier fit": f"error {text.number(worst['rmse'])}, against "
            f"{text.number(worst['placebo_rmse'])} for a typical control"
            + " (the worst start)"
            * (len(fit) > 1),
        }

    def plot_paths(self, start: Hashable | None = None) -> np.ndarray:
        """Draw the treated and the synthetic control over time, and their gap along the curve.

        With several start dates it draws the first, or `start`. Returns the two Axes.
        """
        own = self._starts[0 if start is None else _position(self._dates, start, "start")]
        periods, n_earlier = self._periods[own.periods], len(own.match.time_weights)
        axes = paths.plot_paths(
            own.match.synthetic, own.match.gap, periods, n_earlier, self._metadata.axis
        )
        if len(self._starts) > 1:
            axes[0].set_title(f"Start {label(self._periods[own.period])}, of {len(self._starts)}")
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
            False starts. Each uses all periods before it, and as many later ones as the real fit
            if that many come before the real start. "auto" spreads up to 12 over the last two
            thirds of the earlier periods, with windows of at most one third.
        false_sites : "all", list or None
            Controls to treat falsely at the first start, with the treated left out: single ids, or
            lists of them. "all" takes each control alone, up to 60.
        n_jobs, progress
            As for :func:`fdid.fdid`.
        """
        check_parallel(n_jobs, progress)
        (values, starts), first = (
            (self._panel.values, self._panel.starts),
            self._starts[0].period,
        )
        method, control = self._metadata.method, starts == len(self._periods)
        assert isinstance(method, Synthetic)
        tasks, kinds, when = {}, {}, {}
        for date, end in self._false_windows(dates, first):
            name = label(self._periods[date])
            tasks[name] = Panel(
                values[:, :end], np.where(control, end, np.where(starts >= first, date, -1))
            )
            kinds[name], when[name] = "dates", date
        for sites in self._false_sets(false_sites):
            name = (
                f"site{'s' * (len(sites) > 1)} {', '.join(map(label, self._metadata.ids[sites]))}"
            )
            false = np.where(np.isin(np.arange(len(starts)), sites), first, starts)
            tasks[name], kinds[name] = Panel(values, np.where(control, false, -1)), "sites"
        if not tasks:
            raise FDIDError("There is no placebo to run. Pass dates= or false_sites=.")
        work = functools.partial(_try, method, list(map(label, self._periods)))
        fits = run_tasks(
            work, list(tasks.values()), n_jobs=n_jobs, progress=progress, label="placebo"
        )
        metadata = replace(self._metadata, notes=[])
        results: dict[str, FDIDResults] = {}
        failed = {}
        for (name, panel), fit in zip(tasks.items(), fits, strict=True):
            if isinstance(fit, str):
                failed[name] = fit
            else:
                results[name] = synthetic_result(
                    metadata, self._periods[: panel.values.shape[1]], panel, fit
                )
        if not results:
            raise NotEstimableError(f"No placebo could be fitted. {next(iter(failed.values()))}")
        if failed:
            emit(
                [
                    Note(
                        "placebos failed",
                        f"{count(len(failed), 'placebo')} could not be fitted; see .failed.",
                        "data",
                    )
                ]
            )
        warned = {
            name: [n.text for n in res._metadata.notes if n.kind in WARNINGS]
            for name, res in results.items()
        }
        dated = self._periods[[*(date for name, date in when.items() if name in results), first]]
        return PlaceboResults(
            self, results, failed, {k: own for k, own in warned.items() if own}, kinds, {}, dated
        )

    def _false_windows(self, dates: Any, first: int) -> list[tuple[int, int]]:
        """The first period of each, and the one after its last."""
        length = len(self._periods) - first
        if isinstance(dates, str) and dates == "auto":
            length = max(1, min(length, first // 3))
            earliest, latest = max(2, first // 3), first - length
            spread = np.linspace(latest, earliest, MOST_DATES).round().astype(int)
            return [
                (date, date + length)
                for date in np.unique(spread).tolist()
                if earliest <= date <= latest
            ]
        chosen = [
            _position(self._periods[:first], date, "false date")
            for date in as_list(() if dates is None else dates)
        ]
        return [(date, min(date + length, first)) for date in chosen]

    def _false_sets(self, false_sites: Any) -> list[list[int]]:
        controls = self._starts[0].match.controls
        if isinstance(false_sites, str) and false_sites == "all":
            return [[site] for site in evenly_spaced(controls, MOST_SITES).tolist()]
        ids = self._metadata.ids[controls]
        return [
            [int(controls[_position(ids, site, "false site")]) for site in as_list(sites)]
            for sites in as_list(() if false_sites is None else false_sites)
        ]


def synthetic_result(
    metadata: Metadata, periods: pd.Index, panel: Panel, fit: SyntheticFit
) -> SyntheticResults:
    """A fit's result, with its drops and notes added to the `context`."""
    metadata = metadata.after_fit(fit.notes, fit.dropped)
    return SyntheticResults(
        metadata, fit.effect, _periods=periods, _panel=panel, _starts=fit.starts
    )


def _try(method: Synthetic, labels: list[str], panel: Panel) -> SyntheticFit | str:
    try:
        return fit_synthetic(method, panel, labels[: panel.values.shape[1]])
    except NotEstimableError as error:
        return str(error)


def _position(known: Sequence[Hashable] | pd.Index, wanted: object, noun: str) -> int:
    names = [label(item) for item in known]
    if label(wanted) not in names:
        raise FDIDError(f"{wanted!r} cannot be a {noun}. The choices are {listing(names[::-1])}.")
    return names.index(label(wanted))
