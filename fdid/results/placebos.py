"""Placebo fits beside the real estimate."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, count
from fdid.core.notes import WARNINGS, Note
from fdid.display import overlays, text
from fdid.frame.windows import window_weights
from fdid.results.base import Summarised
from fdid.results.curve import FDIDResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


MOST_ROWS = 8  # placebo dates that the summary lists


@dataclass(frozen=True, repr=False, eq=False)
class PlaceboResults(Summarised):
    """A design's estimates where the true effect is zero. Returned by :func:`fdid.placebo`.

    Pass it to ``res.sensitivity(relative_to=...)`` to bound the bias by the placebos' size.

    Attributes
    ----------
    real : FDIDResults
        The design at the real date and sites.
    results : dict
        The placebo fits, by label: ``"2018-04-09"`` or ``"sites C1, C2"``.
    failed : dict
        Placebos that could not be fitted, with the reason.
    notes : dict
        Each placebo's warnings.
    """

    real: FDIDResults
    results: dict[str, FDIDResults]
    failed: dict[str, str]
    notes: dict[str, list[str]]
    _kinds: dict[str, str]
    _windows: dict[str, tuple[float, float]]
    _starts: pd.Index  # the placebo dates, and then the real one
    _remarks: tuple[str, ...] = ()

    @classmethod
    def from_fits(
        cls,
        real: FDIDResults,
        results: Mapping[str, FDIDResults],
        failed: Mapping[str, str],
        *,
        false_starts: Mapping[str, Hashable],
        real_start: Hashable,
        windows: Mapping[str, tuple[float, float]] | None = None,
        remarks: Sequence[str] = (),
    ) -> PlaceboResults:
        """Gather the placebo fits of any design.

        Parameters
        ----------
        real : FDIDResults
            The fit at the real date and sites.
        results, failed : dict
            By label: the fits, and the reasons for those that could not be made.
        false_starts : dict
            By label: the first treated period of each placebo date. The rest are placebo sites.
        real_start : period
            The first period of the real treatment.
        windows : dict, optional
            The stretches of the grid over which `signal` is measured. By default, all of it.
        remarks : list of str, optional
            More lines for the summary.

        Examples
        --------
        A placebo of your own: the counties treated in 2007, as if they had been treated in 2005.

        >>> import fdid
        >>> counties = fdid.datasets.load_mpdta().query("`first.treat` in (0, 2007)")
        >>> def fit(year):
        ...     two = counties[counties["year"].between(year - 1, year)]
        ...     return fdid.fdid("lemp ~ 1", two, group="treat", id="countyreal", period="year")
        >>> checks = fdid.PlaceboResults.from_fits(
        ...     fit(2007), {"2005": fit(2005)}, {}, false_starts={"2005": 2005}, real_start=2007
        ... )
        >>> checks.table()[["kind", "estimate"]].round(3)
                  kind  estimate
        placebo
        2005     dates    -0.003
        """
        warned = {name: warnings_of(res) for name, res in results.items()}
        starts = [false_starts[name] for name in results if name in false_starts]
        return cls(
            real=real,
            results=dict(results),
            failed=dict(failed),
            notes={name: list(map(str, notes)) for name, notes in warned.items() if notes},
            _kinds={name: "dates" if name in false_starts else "sites" for name in results},
            _windows=dict(windows or real._metadata.axis.headline or {}),
            _starts=pd.Index([*starts, real_start], tupleize_cols=False),
            _remarks=tuple(remarks),
        )

    def __getitem__(self, label: str) -> FDIDResults:
        return self.results[label]

    @property
    def signal(self) -> float:
        """The size of the real estimate: the mean of its absolute averages over the windows."""
        return float(self.real.average(self._windows or None)["estimate"].abs().mean())

    def rejection_rate(self, alpha: float = 0.05) -> float:
        """The share of placebo dates at which the band excludes zero somewhere.

        It estimates the type I error rate, which should be about `alpha` or less. A low rate is not
        enough by itself, since a band that is far too wide has one too. Dates without a finite band
        do not count, and the share is NaN if none has one.

        Examples
        --------
        The rate is rough with so few dates, so look at the counts behind it.

        >>> import fdid
        >>> london = fdid.datasets.load_simulated_london()
        >>> study = fdid.Study(london.readings, "no2", treated="treated", sites=london.sites,
        ...                    start=london.start, days=14, history=70, step="6h")
        >>> checks = study.placebo()
        >>> counts = checks.diagnostics().loc["dates"]
        >>> bool(checks.rejection_rate() == counts["n_rejected"] / counts["n_tested"])
        True
        >>> int(counts["n_placebos"])
        5
        """
        tested = [res for res in self._of_kind("dates").values() if _has_band(res, alpha)]
        return float(np.mean([_rejects(res, alpha) for res in tested])) if tested else np.nan

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row per placebo: its average and interval, its whole-curve p-value and its size.

        The last six columns are those of `diagnostics`, for that curve alone. A placebo's rows by
        grid point are in ``checks[label].tidy()``.

        Examples
        --------
        The true effect is zero at each of these dates.

        >>> import fdid
        >>> london = fdid.datasets.load_simulated_london()
        >>> study = fdid.Study(london.readings, "no2", treated="treated", sites=london.sites,
        ...                    start=london.start, days=14, history=70, step="6h")
        >>> study.placebo().table()[["kind", "estimate"]].round(1)
                     kind  estimate
        placebo
        2019-02-25  dates      -0.7
        2019-03-04  dates      -0.2
        2019-03-11  dates       0.8
        2019-03-18  dates       1.1
        2019-03-25  dates       0.5
        """
        signal = self.signal
        rows = [
            {
                "kind": self._kinds[label],
                **res._headline(alpha).iloc[0],
                "p_curve": res.test().pvalue,
                "nobs": res.nobs,
                **_sizes([res], signal),
            }
            for label, res in self.results.items()
        ]
        return pd.DataFrame(rows, pd.Index(list(self.results), name="placebo"))

    def diagnostics(self, alpha: float = 0.05) -> pd.DataFrame:
        """The size of the placebo curves: one row for placebo dates, one for placebo sites.

        Returns
        -------
        pandas.DataFrame
            ``abs_mean``, each curve's absolute mean, averaged over the curves. ``mean_abs``,
            ``rmse`` and ``max_abs``, the mean, root mean square and largest of the absolute
            values over all curves and hours. ``signal_over_rmse`` and ``signal_minus_rmse``,
            which compare `signal` with that error. Then the counts of placebos: ``n_placebos``;
            ``n_tested``, with enough sites for a finite band; ``n_rejected``, whose band excludes
            zero somewhere; and ``n_as_large``, whose average is as far from zero as the real one.

        Examples
        --------
        No placebo estimate is as large as the real one.

        >>> import fdid
        >>> london = fdid.datasets.load_simulated_london()
        >>> study = fdid.Study(london.readings, "no2", treated="treated", sites=london.sites,
        ...                    start=london.start, days=14, history=70, step="6h")
        >>> study.placebo().diagnostics()[["n_placebos", "n_as_large"]]
               n_placebos  n_as_large
        kind
        dates           5           0
        """
        signal = self.signal
        real = _size(self.real)
        rows = {
            kind: {
                **_sizes(list(fits.values()), signal),
                "n_placebos": len(fits),
                "n_tested": sum(_has_band(res, alpha) for res in fits.values()),
                "n_rejected": sum(_rejects(res, alpha) for res in fits.values()),
                "n_as_large": sum(_size(res) >= real for res in fits.values()),
            }
            for kind in ("dates", "sites")
            if (fits := self._of_kind(kind))
        }
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="kind"))

    def _of_kind(self, kind: str) -> dict[str, FDIDResults]:
        return {label: res for label, res in self.results.items() if self._kinds[label] == kind}

    def _verdict(self, alpha: float) -> list[str]:
        """What the placebos do and do not show. Few rejections alone are never good news."""
        fits = list(self.results.values())
        real = _size(self.real)
        n_as_large = sum(_size(res) >= real for res in fits)
        lines = []
        if n_as_large > alpha * len(fits):
            lines.append(
                f"The real estimate does not stand out: {n_as_large} of "
                f"{count(len(fits), 'placebo')} found as much with no policy."
            )
        elif len(fits) + 1 < 1 / alpha:
            lines.append(
                f"The real estimate is the largest. Among {len(fits) + 1} estimates, that happens "
                f"by chance 1 time in {len(fits) + 1}."
            )
        averages = pd.concat([res._headline(alpha) for res in fits])
        reach = ((averages["upper"] - averages["lower"]) / 2).fillna(np.inf)
        if n_blind := int((reach >= real).sum()):
            most = f"±{text.number(reach.max())}" if reach.max() < np.inf else "unbounded"
            lines.append(
                f"In {n_blind} of {len(fits)}, the interval is too wide to show a bias as large as "
                f"the real estimate; the widest is {most}. Including zero says little there."
            )
        if (rate := self.rejection_rate(alpha)) > alpha:
            lines.append(
                f"The band finds an effect at {rate:.0%} of the dates with no policy. Well above "
                f"{alpha:.0%}, distrust the real finding too."
            )
        return lines

    def summary(self, alpha: float = 0.05) -> Summary:
        """The real average effect, that at each placebo date, and what the placebos show.

        Examples
        --------
        >>> import fdid
        >>> london = fdid.datasets.load_simulated_london()
        >>> study = fdid.Study(london.readings, "no2", treated="treated", sites=london.sites,
        ...                    start=london.start, days=14, history=70, step="6h")
        >>> print(study.placebo().summary())
                                        Placebo checks
        ===...
        The real estimate is the largest. ...
        """
        from fdid.display.render import CurveSummary

        fits = {"Real estimate": self.real}
        dates = self._of_kind("dates")
        if len(dates) <= MOST_ROWS:
            fits |= {f"Placebo date {label}": res for label, res in dates.items()}
        averages = pd.concat([res._headline(alpha) for res in fits.values()])
        rows = [text.estimate_header("", alpha), *text.estimate_rows(averages, list(fits))]
        lines = []
        for kind, row in self.diagnostics(alpha).iterrows():
            n = int(row["n_placebos"])
            n_tested = int(row["n_tested"])
            bands = f"the band excludes zero in {row['n_rejected']:.0f} of {n_tested}"
            if n_tested < n:
                bands = (
                    f"{bands} that have one" if n_tested else "there are too few sites for bands"
                )
            lines.append(
                f"Placebo {kind}: {bands}. The average is as large as the real one in "
                f"{row['n_as_large']:.0f} of {n}. The curves' root mean square is "
                f"{text.number(row['rmse'])}; the signal is {row['signal_over_rmse']:.2f} "
                "times that."
            )
        if len(dates) > MOST_ROWS:
            lines.append("Each placebo date is in .table() and .plot_dates().")
        lines += [*self._verdict(alpha), *self._remarks]
        for hours in self.real._metadata.axis.headline or ():
            lines.append(f"The averages are over {hours}, in which most events are on.")
        if self.failed:
            lines.append(f"{len(self.failed)} more could not be fitted; see .failed.")
        if self.notes:
            lines.append(f"Warnings were raised for {len(self.notes)} of the placebos; see .notes.")
        head = {
            **text.outcome_line(self.real._metadata.axis),
            "Method": self.real.method,
            "Signal": f"{text.number(self.signal)} (size of the real estimate"
            + (f" over {', '.join(self._windows)})" if self._windows else ")"),
        }
        return CurveSummary("Placebo checks", head, rows, lines)

    def plot(self, ax: Axes | None = None, alpha: float = 0.05) -> Axes:
        """Draw the real estimate and its band over the placebo curves.

        Examples
        --------
        A real effect should lie outside the bundle of placebo curves.

        >>> import fdid
        >>> london = fdid.datasets.load_simulated_london()
        >>> study = fdid.Study(london.readings, "no2", treated="treated", sites=london.sites,
        ...                    start=london.start, days=14, history=70, step="6h")
        >>> ax = study.placebo().plot()
        """
        axis = self.real._metadata.axis
        dates, sites = (
            {label: res.params for label, res in self._of_kind(kind).items()}
            for kind in ("dates", "sites")
        )
        if len(axis.grid) > 1:
            return overlays.plot_placebo_curves(
                self.real.tidy(alpha), dates, sites, axis, ax, alpha
            )
        fits = {"Real": self.real, **self.results}
        table = pd.concat([res._headline(alpha) for res in fits.values()]).set_axis(list(fits))
        return overlays.plot_placebo_points(table, 1 + len(dates), axis, ax, alpha)

    def plot_dates(self, ax: Axes | None = None, alpha: float = 0.05) -> Axes:
        """Draw the average effect at each placebo date and at the real one, over time.

        Examples
        --------
        >>> import fdid
        >>> london = fdid.datasets.load_simulated_london()
        >>> study = fdid.Study(london.readings, "no2", treated="treated", sites=london.sites,
        ...                    start=london.start, days=14, history=70, step="6h")
        >>> ax = study.placebo().plot_dates()
        """
        if not (dates := self._of_kind("dates")):
            raise FDIDError("There are no placebo dates to draw. Pass dates='auto' to placebo().")
        fits = [*dates.values(), self.real]
        table = pd.concat([res._headline(alpha) for res in fits])
        table = table.set_axis(self._starts)
        table["rejected"] = [_rejects(res, alpha) for res in fits]
        return overlays.plot_placebo_dates(table, self.real._metadata.axis, ax, alpha)


def _size(res: FDIDResults) -> float:
    axis = res._metadata.axis
    return abs(float(res.params @ window_weights(axis, axis.headline)[1][:, 0]))


def _has_band(res: FDIDResults, alpha: float) -> bool:
    return bool(np.isfinite(res.confint(alpha, "band").to_numpy()).all())


def _rejects(res: FDIDResults, alpha: float) -> bool:
    band = res.confint(alpha, "band")
    return bool(((band["lower"] > 0) | (band["upper"] < 0)).any())


def _sizes(fits: list[FDIDResults], signal: float) -> dict[str, float]:
    curves = np.array([res.params for res in fits])
    rmse = float(np.sqrt(np.mean(curves**2)))
    return {
        "abs_mean": float(np.mean([_size(res) for res in fits])),
        "mean_abs": float(np.abs(curves).mean()),
        "rmse": rmse,
        "max_abs": float(np.abs(curves).max()),
        "signal_over_rmse": signal / rmse if rmse else np.inf if signal else np.nan,
        "signal_minus_rmse": signal - rmse,
    }


def warnings_of(res: FDIDResults) -> list[Note]:
    """The notes that would have been raised as warnings."""
    return [note for note in res._metadata.notes if note.kind in WARNINGS]
