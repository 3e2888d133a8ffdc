"""A design's fits at placebo dates: to judge it beside other designs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fdid.core.errors import count
from fdid.display import overlays, text
from fdid.results.base import Summarised
from fdid.results.curve import FDIDResults
from fdid.studies.calibration import false_fit_of
from fdid.variance.calibration import FalseDates, calibrated

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

POWER = 0.8


@dataclass(frozen=True)
class FalseFits:
    """The fits that have standard errors, by placebo date."""

    results: dict[pd.Timestamp, FDIDResults]
    windows: np.ndarray  # (n_results, n_days): their falsely treated days
    failed: dict[pd.Timestamp, str]

    def each_calibrated(self) -> dict[pd.Timestamp, FDIDResults]:
        """Each fit, calibrated by the others that share no day with it."""
        fits = [false_fit_of(res) for res in self.results.values()]
        found = {}
        for (date, res), fit, window in zip(self.results.items(), fits, self.windows, strict=True):
            apart = ~(self.windows & window).any(axis=1)
            others = FalseDates(list(compress(fits, apart)), self.windows[apart])
            found[date] = replace(res, _effect=calibrated(res._effect, fit.noise, others)[0])
        return found


@dataclass(frozen=True, repr=False, eq=False)
class BacktestResults(Summarised):
    """An in-time placebo test of each design. Returned by :meth:`Study.backtest`.

    Attributes
    ----------
    results : dict
        For each design, its fits by placebo date. All designs have the same dates.
    failed : dict
        The designs that could not be tested, with the reason.
    notes : list of str
        Remarks on how the test was run, which the summary prints too.
    """

    results: dict[str, dict[pd.Timestamp, FDIDResults]]
    failed: dict[str, str]
    notes: list[str]
    _window: str

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row per design.

        Returns
        -------
        pandas.DataFrame
            ``error``, the root mean square of the estimated curves, whose true value is zero.
            ``false_findings``, the type I error rate: the share of dates at which the band excludes
            zero somewhere. ``detectable``, the minimum detectable effect: the smallest fall, in
            percent of the treated sites' level, that would put the band below zero somewhere at
            80% of the dates. ``n_dates``, the number of placebo dates.

        Examples
        --------
        >>> import fdid
        >>> london = fdid.datasets.load_simulated_london()
        >>> study = fdid.Study(london.readings, "no2", treated="treated", sites=london.sites,
        ...                    start=london.start, days=14, history=70, step="6h")
        >>> study.backtest().table()[["error", "n_dates"]].round(1)
                   error  n_dates
        design
        synthetic    0.9        5
        matched      1.2        5
        panel        0.9        5
        """
        rows = {design: _scores(fits, alpha) for design, fits in self.results.items()}
        table = pd.DataFrame.from_dict(rows, orient="index").reindex([*rows, *self.failed])
        return table.fillna({"n_dates": 0}).astype({"n_dates": int}).rename_axis("design")

    def summary(self, alpha: float = 0.05) -> Summary:
        """The table, and how to read it.

        Examples
        --------
        >>> import fdid
        >>> london = fdid.datasets.load_simulated_london()
        >>> study = fdid.Study(london.readings, "no2", treated="treated", sites=london.sites,
        ...                    start=london.start, days=14, history=70, step="6h")
        >>> print(study.backtest().summary())
                               Backtest (in-time placebo test)
        ===...
        synthetic ...
        matched ...
        panel ...
        """
        from fdid.display.render import CurveSummary

        table = self.table(alpha).loc[list(self.results)]
        fits = next(iter(self.results.values()))
        rows = [["design", "error", "type I errors", "detectable effect"]]
        for design, (error, false, detectable, n_dates) in table.iterrows():
            cut = f"{detectable:.1f}%" if detectable <= 100 else "over 100%"
            rows.append(
                [design, text.number(error), f"{false * n_dates:.0f} of {n_dates:.0f}", cut]
            )
        head = {
            **text.outcome_line(next(iter(fits.values()))._metadata.axis),
            "Placebo dates": f"{len(fits)}, from {min(fits):%Y-%m-%d} to {max(fits):%Y-%m-%d}",
            "Each tests": self._window,
        }
        lines = [
            f"The true effect is zero at these dates. A {text.percent(alpha)} band should find one "
            f"at about {alpha:.0%} of them. Among designs that do, prefer a small error. The "
            "minimum detectable effect is the least cut that the band finds four times in five.",
            f"These figures are rough: the {count(len(fits), 'date')} may share days.",
            *(f"No test of {design}: {reason}" for design, reason in self.failed.items()),
            *self.notes,
        ]
        return CurveSummary("Backtest (in-time placebo test)", head, rows, lines)

    def plot(self, ax: Axes | None = None, alpha: float = 0.05) -> Axes:
        """Draw each design's average estimate and interval at each placebo date.

        Examples
        --------
        A good design has estimates near zero, and intervals that include it.

        >>> import fdid
        >>> london = fdid.datasets.load_simulated_london()
        >>> study = fdid.Study(london.readings, "no2", treated="treated", sites=london.sites,
        ...                    start=london.start, days=14, history=70, step="6h")
        >>> ax = study.backtest().plot()
        """
        tables = [
            (
                design,
                pd.concat(res._headline(alpha) for res in fits.values()).set_axis(list(fits)),
            )
            for design, fits in self.results.items()
        ]
        axis = next(iter(next(iter(self.results.values())).values()))._metadata.axis
        return overlays.plot_side_by_side(tables, "Placebo date", axis, ax, alpha)


def _scores(fits: Mapping[pd.Timestamp, FDIDResults], alpha: float) -> dict[str, float]:
    found = []
    cuts = []
    for res in fits.values():
        lower, upper = res.confint(alpha, "band").to_numpy().T
        found.append(((lower > 0) | (upper < 0)).any())
        # A cut moves the band down by that share of the level, and leaves its width as it is.
        level = res.observed.to_numpy()
        if res._metadata.axis.is_log:
            shares = -np.expm1(-upper)
        else:
            shares = upper[level > 0] / level[level > 0]
        cuts.append(np.min(100 * shares.clip(0), initial=np.inf))
    return {
        "error": float(np.sqrt(np.mean([res.params**2 for res in fits.values()]))),
        "false_findings": float(np.mean(found)),
        "detectable": float(np.quantile(cuts, POWER, method="inverted_cdf")),
        "n_dates": len(fits),
    }
