"""A study from raw readings: choose a design, fit it, check it and report it."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fdid.core.arguments import Seed, generator
from fdid.core.errors import (
    FDIDError,
    NotEstimableError,
    check_choice,
    check_flag,
    check_integer,
    count,
    label,
    listing,
)
from fdid.core.notes import Note, emit, quietly
from fdid.core.variance import PastErrors
from fdid.core.workers import attempt_tasks, check_parallel
from fdid.display import overlays, paths, text
from fdid.fitting.synthetic import MAX_UNITS
from fdid.frame.logs import takes_logs
from fdid.frame.windows import Windows
from fdid.parse.clocks import DAY
from fdid.readings.clock import day_text
from fdid.readings.daily import checked_request, step_seconds
from fdid.readings.event_table import EventTable, is_table, own_step
from fdid.readings.scan import Scans
from fdid.readings.site_days import SiteDays, read_site_days, scan
from fdid.results.curve import FDIDResults
from fdid.results.placebos import PlaceboResults
from fdid.studies.arguments import check_method, right_side
from fdid.studies.backtest import BacktestResults, FalseFits
from fdid.studies.calibration import Rerun, calibrated_result
from fdid.studies.designs import DESIGNS, Plan
from fdid.studies.leave_out import (
    INTERVAL,
    MOST_LEFT_OUT,
    most_influential,
    site_table,
    without_site,
)
from fdid.studies.report import report_page, write_page
from fdid.studies.steps import as_gaps, with_shared_steps, with_steps_of_most_sites
from fdid.studies.timing import Events, Policy, Schedule, Timing, check_timing, event_days
from fdid.studies.within_day import EventsWithinDay
from fdid.variance.calibration import OTHER_SITES, FalseDates, run_false_dates
from fdid.variance.donors import MIN_DONORS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_IN_REPORT = 6  # sites that are left out in turn; each takes a whole fit
OWN_BAND = ("ranked", "unbounded", "two clusters", "errors omit", "lasting shocks")  # notes' codes


class Study:
    """Readings from treated and control sites, with a policy date or a list of event days.

    A study turns the readings into one curve for each site and day, and keeps those curves. Look
    at the gaps with `plot_availability`, choose a design with `backtest`, estimate the effect with
    `fit`, and check it with `placebo`. `report` writes all of these to one page.

    Parameters
    ----------
    readings : frame, path or list of paths
        One row per reading, or one per site and day. It may be a pandas, polars, DuckDB or Dask
        frame, an Arrow table, or CSV or Parquet files, given as paths, folders or patterns. It is
        read once and never changed.
    value : str or list
        The column that holds the readings. If each row holds a whole day, give that day's 24 (48,
        96, ...) columns instead, as a list or a pattern such as ``"h*"``.
    treated : list or str
        The treated sites. Or the name of a column of `sites` or `readings` that is 1 for the
        treated sites and 0 for the others.
    start : date, optional
        The first day of a policy that stays in force. Give either this or `events`.
    events : list of dates or DataFrame, optional
        The days on which the treated sites are treated, for a treatment that switches on and off.
        Or, for events within a day, a table with the times ``start`` and ``end``; ``by`` can use
        its other columns. All the treated sites share the events.
    window : (first, last), optional
        With a table of events: the hours to show around each start, ends included, such as
        ``(-6, 12)``. No hour in an event or its window counts as untreated, so make it long enough
        to hold any rebound.
    align : {"start", "end"}, default "start"
        With a table of events: whether the window's hours count from each event's start or end.
    days : int, optional
        With `start`: the number of days over which the effect is estimated, counting from `start`.
        By default this later period runs to the end of the readings.
    site : str, default "site"
        The column that names each reading's site or meter.
    time : str, default "time"
        The column that holds each reading's timestamp or date.
    hour : str, optional
        The column that holds the hour or time of day, when `time` holds dates only.
    controls : list, optional
        The control sites. Sites that are neither treated nor listed here are left out. By default,
        every site that is not treated is a control.
    sites : DataFrame, optional
        A table with one row per site, identified by the `site` column. Its other columns, such as
        the type of site, can be used in a formula.
    covariates : DataFrame, str or list of them, optional
        Variables that change over time, such as the weather, for use in a formula. Each is averaged
        by day. Give the names of columns of `readings`, or tables that have a time column and
        perhaps an ``hour`` column. A table without the `site` column applies to all sites.
    wind : (str, str), optional
        The names of two covariates: the wind's speed, and its direction in degrees. Directions
        cannot be averaged, so the direction is replaced by the wind's eastward and northward
        components, ``wind_u`` and ``wind_v``.
    history : int, optional
        With `start`: use only this many days before it. By default, all of them are available.
    lag : int, optional
        With `start`, for the "matched" design: each later day is compared with the day that is
        this many days earlier. The default is 364 days, which keeps the weekday and the season (or
        a multiple of that, if the later period is longer). If the history is too short for that at
        most placebo dates, it is the length of the later period, rounded up to whole weeks.
    carryover : int, default 0
        With `events`: the number of days after each event on which its effect may linger. Those
        days count as neither treated nor untreated.
    step : str, optional
        The spacing of the points of the daily curve, such as ``"30min"`` or ``"3h"``. It must be
        whole minutes that divide a day. The default is one hour, or one day for daily readings.
        With a table of events, it is the readings' own step.
    how : {"mean", "sum", "difference"}, default "mean"
        How the readings within a step become one value. Use "sum" for energy per interval, and
        "difference" for a meter's register that counts up.
    min_readings : int, optional
        A step with fewer readings than this is missing. By default a mean needs one reading, and a
        sum or a difference needs enough to cover the step. If you accept fewer, it is scaled up to
        the whole step.
    min_hours : int, default 1
        A site's day is missing if its values cover fewer hours than this. The default keeps every
        day that has a value.
    tz : str, optional
        The time zone whose clock defines the days and hours, such as ``"Europe/London"``. By
        default, it is the readings' own. Covariates, `start` and `events` that carry another zone
        are put on this clock.
    recorded_tz : str, optional
        The time zone in which the timestamps were recorded, such as ``"UTC"``, if they do not
        carry one. It applies to the covariates' timestamps too.
    stamp : {"start", "end"}, default "start"
        Whether a timestamp or hour marks the start or the end of the interval that it measures.
        Hours that are numbered 1 to 24 need "end".
    dayfirst : bool, optional
        True if 08/04/2019 means 8 April, and False if it means 4 August. It is needed only when no
        date in the data settles the order.
    csv : dict, optional
        How to read CSV files, such as ``{"decimal": ",", "missing": [-999]}``. The keys are the
        arguments ``sep``, ``decimal``, ``encoding``, ``header``, ``skip`` and ``missing`` of
        `read_table`.
    site_from_file : bool or str, default False
        For files without a site column. True takes each file's name, without its suffix, as the
        site. A regular expression with one group, such as ``"meter_([0-9]+)"``, takes that part.
    drop_repeats : bool, default False
        Whether to leave out, and count in a warning, rows that repeat another's site, time and
        value. Repeats with different values are an error either way.
    transform : {None, "log"}
        "log" analyses the logarithm of each step's value, all of which must be above zero. Trends
        must then be parallel in logarithms, and percentages are changes in the geometric mean.
    seed : int, numpy Generator or None, default 0
        The seed of the bootstrap that gives the band, and of any other random step in a fit.
    n_jobs : int, optional
        The number of joblib workers that share the fits at placebo dates. The results do not
        depend on it.
    progress : bool or "auto", default "auto"
        Whether to show a progress bar for a Dask frame and for the fits at placebo dates. "auto"
        shows one in a terminal or notebook after two seconds.

    Examples
    --------
    >>> import fdid
    >>> london = fdid.datasets.load_simulated_london()
    >>> study = fdid.Study(london.readings, "no2", treated=["T1", "T2", "T3", "T4"],
    ...                    start=london.start, days=84)
    >>> res = study.fit()
    >>> bool(res.average({"morning": (7, 10)}, percent=True)["upper"].item() < 0)
    True
    """

    def __init__(
        self,
        readings: Any,
        value: Any,
        *,
        treated: Any,
        start: Any = None,
        events: Any = None,
        window: tuple[float, float] | None = None,
        align: str = "start",
        days: int | None = None,
        site: Hashable = "site",
        time: Hashable = "time",
        hour: Hashable | None = None,
        controls: Any = None,
        sites: Any = None,
        covariates: Any = None,
        wind: tuple[Hashable, Hashable] | None = None,
        history: int | None = None,
        lag: int | None = None,
        carryover: int = 0,
        step: str | None = None,
        how: str = "mean",
        min_readings: int | None = None,
        min_hours: int = 1,
        tz: Any = None,
        recorded_tz: Any = None,
        stamp: str = "start",
        dayfirst: bool | None = None,
        csv: Mapping[str, Any] | None = None,
        site_from_file: bool | str = False,
        drop_repeats: bool = False,
        transform: str | None = None,
        seed: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> None:
        check_parallel(n_jobs, progress)
        is_log = takes_logs(transform)
        check_timing(
            start, events, {"days": days, "history": history, "lag": lag}, carryover, window
        )
        request = checked_request(
            None if step is None else step_seconds(step), "day", how, min_readings, drop_repeats
        )
        design = {"value": value, "site": site, "time": time, "hour": hour, "csv": csv}
        design |= {"treated": treated, "controls": controls, "sites": sites, "min_hours": min_hours}
        design |= {"tz": tz, "recorded_tz": recorded_tz, "stamp": stamp, "dayfirst": dayfirst}
        design |= {"covariates": covariates, "wind": wind, "site_from_file": site_from_file}
        scanned = scan(Scans(readings, progress), design)
        table = EventTable.read(events, window, scanned.clock) if is_table(events) else None
        if table:
            first = None
            needed, said = np.unique(table.starts // DAY), table.notes
            request = replace(request, step=request.step or own_step(scanned))
        elif events is None:
            first, said = scanned.clock.day(start, "start")
            needed = np.array([first])
        else:
            first = None
            needed, said = event_days(events, scanned.clock)
        whole = read_site_days(scanned, design, request, needed, first, every_day=True)
        whole = replace(whole, notes=[*said, *whole.notes])
        self._schedule_of: Callable[[SiteDays], Schedule] = (
            partial(Events, numbers=needed, carryover=carryover)
            if first is None
            else partial(Policy, day=first, n_later=days, history=history)
        )
        self._table = table
        if table or align != "start":
            self._schedule_of = self._within_day(align)
        self._lag = lag
        self._n_jobs = n_jobs
        self._progress = progress
        # A generator's state would depend on which fits had already run.
        self._seed = seed if isinstance(seed, int) else int(generator(seed).integers(2**32))
        self._set_up(whole.in_logs(self._schedule_of(whole).timing.used) if is_log else whole)
        emit(self._days.notes)

    def _within_day(self, align: str) -> Callable[[SiteDays], Schedule]:
        if not self._table:
            raise FDIDError("align= needs events= as a table with the columns 'start' and 'end'.")
        return partial(EventsWithinDay, table=self._table, align=align)

    def _set_up(self, whole: SiteDays) -> None:
        self._whole = whole
        if self._table:
            whole = as_gaps(whole, with_steps_of_most_sites(whole, np.ones(len(whole.days), bool)))
        self._schedule = self._schedule_of(whole)
        timing = self._schedule.timing
        # A backtest must not learn even which steps the treated days have.
        self._history = self._days = whole
        if not self._table:  # whose schedule chooses among the hours of its own grid
            self._history = with_shared_steps(whole, timing.untreated, "untreated")
            self._days = with_shared_steps(self._history, timing.treated, "treated")
        self._done: dict[tuple[object, ...], FalseFits] = {}
        self._calibrations: dict[tuple[object, ...], FalseDates] = {}
        self._without: dict[tuple[object, ...], tuple[dict[int, np.ndarray], list[str]]] = {}

    @property
    def designs(self) -> list[str]:
        """The designs that suit this study. The first is the default."""
        if isinstance(self._schedule, Events):
            return ["panel"]
        if self._is_too_large:
            return ["panel", "matched"]
        enough = (~self._days.sites.treated).sum() >= MIN_DONORS
        return list(DESIGNS) if enough else ["matched", "synthetic", "panel"]

    @property
    def _is_too_large(self) -> bool:
        """For a synthetic control."""
        return bool(self._days.present.any(axis=1).sum() > MAX_UNITS)

    def _plan(
        self, days: SiteDays, formula: str, design: str | None, method: str | None = None
    ) -> Plan:
        design = self.designs[0] if design is None else design
        check_choice("design", design, list(DESIGNS))
        if design != "panel" and isinstance(self._schedule, Events):
            raise FDIDError(
                f"design={design!r} needs one start date. For events, use design='panel'."
            )
        formula = right_side(formula, days.attrs.get("outcome"))
        check_method(method, design, isinstance(self._schedule, Events))
        options = {"seed": self._seed} | ({} if method is None else {"method": method})
        if design != "matched" and not self._table:  # those can do without some steps
            days = with_steps_of_most_sites(days, self._schedule.timing.untreated)
        lag = self._lag or self._schedule.yearly_lag()
        return Plan(days, design, formula, self._schedule, lag, options)

    def _false_fits(self, plan: Plan, timings: list[Timing]) -> FalseFits:
        windows = self._windows(timings)
        method = plan.options.get("method")
        n_steps = len(plan.site_days.columns)
        key = plan.design, plan.formula, method, n_steps, windows.tobytes()
        if key not in self._done:
            fits, reasons = attempt_tasks(
                plan.fit_false,
                timings,
                n_jobs=self._n_jobs,
                progress=self._progress,
                label=plan.design,
            )
            dates = self._days.dates(np.array([timing.first for timing in timings], dtype=int))
            failed = {date: reason for date, reason in zip(dates, reasons, strict=True) if reason}
            results = {dates[k]: res for k, res in fits.items()}
            self._done[key] = FalseFits(results, windows[list(fits)], failed)
        return self._done[key]

    def fit(
        self,
        formula: str = "~ 1",
        design: str | None = None,
        calibrate: bool = True,
        *,
        method: str | None = None,
        align: str | None = None,
    ) -> FDIDResults:
        """Estimate the effect on the treated sites' daily curve.

        Parameters
        ----------
        formula : str, default "~ 1"
            The covariates, from the study's `covariates` and `sites`, written as for the design's
            own function. Weather that all sites share cancels without being named here.
        design : {"synthetic", "matched", "panel"}, optional
            :func:`synthetic_did`; :func:`fdid` on matched days, clustered by site and week; or
            :func:`panel_did`. The default is "synthetic" for a start date ("matched" with under
            three controls), and "panel" for events or over 10,000 sites.
        calibrate : bool, default True
            Use a placebo-based variance: fit the design at earlier dates with no policy, and take
            the standard errors mostly from its errors there. That needs a history about four times
            as long as the later period; a note says if it is too short.
        method : str, optional
            The estimator, among those of the design's function.
        align : {"start", "end"}, optional
            With a table of events: where the grid's hours count from, if not as in the study.

        Returns
        -------
        FDIDResults, SyntheticResults, PanelResults or WithinDayResults

        Examples
        --------
        The simulated policy lowers the readings by 4 on average. Two weeks give a rough estimate.

        >>> import fdid
        >>> london = fdid.datasets.load_simulated_london()
        >>> study = fdid.Study(london.readings, "no2", treated="treated", sites=london.sites,
        ...                    start=london.start, days=14, history=70, step="6h")
        >>> res = study.fit()
        >>> round(float(res.params.mean()))
        -3
        >>> ax = fdid.compare({"synthetic": res, "panel": study.fit(design="panel")}).plot()
        """
        check_flag("calibrate", calibrate)
        if align is not None:
            aligned = copy.copy(self)
            aligned._schedule_of = self._within_day(align)
            aligned._set_up(self._whole)
            return aligned.fit(formula, design, calibrate, method=method)
        plan = self._plan(self._days, formula, design, method)
        real, notes = self._schedule.real()
        notes += [note for note in plan.site_days.notes if note not in self._days.notes]
        if design is None and self._is_too_large and isinstance(self._schedule, Policy):
            text = f"The design is 'panel', since 'synthetic' takes at most {MAX_UNITS:,} sites."
            notes.append(Note("default design", text))
        # They come first, since the real fit keeps a copy of the curves. synthetic_did has its own.
        false = self._false_dates(plan) if calibrate and plan.design != "synthetic" else None
        res = replace(plan, calibrate=calibrate).fit(real)
        if false:
            res, said = calibrated_result(res, false)
            notes += said
        metadata = res._metadata
        if not res._effect.part(PastErrors):
            metadata = metadata.described("Calibration", "not calibrated on placebo dates")
            if calibrate and res._effect.df and OTHER_SITES not in [*metadata.notes, *notes]:
                notes.append(self._schedule.too_short)
        else:  # what it said of ranks or of few clusters no longer describes the band
            metadata = replace(
                metadata, notes=[n for n in metadata.notes if n.code not in OWN_BAND]
            )
        emit([*metadata.notes, *notes])
        notes = [*self._days.notes, *metadata.notes, *notes]
        return replace(res, _metadata=replace(metadata, notes=notes))

    def _false_dates(self, plan: Plan) -> FalseDates:
        key = plan.design, plan.formula, plan.options.get("method")
        if key not in self._calibrations:
            windows = self._windows(self._schedule.like_real())
            design = Rerun(plan)
            self._calibrations[key] = run_false_dates(design, windows, self._n_jobs, self._progress)
        return self._calibrations[key]

    def _windows(self, timings: list[Timing]) -> np.ndarray:
        windows = np.array([timing.treated for timing in timings], dtype=bool)
        return windows.reshape(-1, len(self._days.days))

    def backtest(self, formula: str = "~ 1") -> BacktestResults:
        """Try every design at placebo dates, to choose one before seeing the outcome.

        This is an in-time placebo test: each design is fitted as if the policy had begun at an
        earlier date, where the true effect is zero. It uses no reading from the real start on, and
        none from an event day. If the history allows, each band takes its variance from the other
        placebo dates that share no day with it. `formula` is as in `fit`.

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
        timings, window, notes = self._schedule.for_tests()
        tried = {}
        refused = {}
        for name in self.designs:
            try:
                plan = self._plan(self._history, formula, name)
                tried[name] = self._false_fits(plan, timings)
            except FDIDError as error:  # as of a formula that suits only some designs
                refused[name] = error
        if not tried:
            raise next(iter(refused.values()))
        # One design that works at few dates must not take the other dates from the rest.
        most = max(len(fits.results) for fits in tried.values())
        failed = {
            name: next(iter(fits.failed.values()))
            for name, fits in tried.items()
            if 2 * len(fits.results) <= most
        }
        if len(failed) == len(tried):
            raise NotEstimableError(f"No design could be tested. {next(iter(failed.values()))}")
        results = {
            name: fits.each_calibrated() for name, fits in tried.items() if name not in failed
        }
        common = sorted(set.intersection(*map(set, results.values())))
        if not common:
            raise NotEstimableError(
                "No placebo date suits every design. Look at plot_availability()."
            )
        if n_lost := len(timings) - len(common):
            notes.append(
                f"Left out {count(n_lost, 'placebo date')} at which some design has no band."
            )
        results = {name: {date: fits[date] for date in common} for name, fits in results.items()}
        bands = [res._effect.part(PastErrors) for fits in results.values() for res in fits.values()]
        if n_plain := sum(past is None for past in bands):
            notes.append(
                f"The history is too short to calibrate {n_plain} of these {len(bands)} bands. "
                "The summary of fit() says whether its own band is calibrated."
            )
        if "matched" in results:
            words = results["matched"][common[0]]._metadata.facts["Design"]
            notes.append(f"{words.capitalize()}. Set lag= to try another distance.")
        failed |= {name: str(error) for name, error in refused.items()}
        return BacktestResults(results, failed, notes, window)

    def placebo(
        self, formula: str = "~ 1", design: str | None = None, *, method: str | None = None
    ) -> PlaceboResults:
        """The real estimate of `fit`, beside those at the placebo dates of `backtest`.

        A real effect should stand out from them. `formula`, `design` and `method` are as in `fit`.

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
        timings, _, remarks = self._schedule.for_tests()
        real = self.fit(formula, design, method=method)
        fits = self._false_fits(self._plan(self._days, formula, design, method), timings)
        if not fits.results:
            raise NotEstimableError(
                f"No placebo could be fitted. {next(iter(fits.failed.values()))}"
            )
        results = {label(date): res for date, res in fits.each_calibrated().items()}
        failed = {label(date): reason for date, reason in fits.failed.items()}
        return PlaceboResults.from_fits(
            real,
            results,
            failed,
            false_starts={label(date): date for date in fits.results},
            real_start=self._days.dates(np.array([self._schedule.real()[0].first]))[0],
            remarks=remarks,
        )

    def leave_one_out(
        self,
        formula: str = "~ 1",
        design: str | None = None,
        calibrate: bool = True,
        *,
        method: str | None = None,
        most: int = MOST_LEFT_OUT,
    ) -> pd.DataFrame:
        """Fit again without each site in turn, to see whether one of them drives the answer.

        `formula`, `design`, `calibrate` and `method` are as in `fit`. With more than `most` sites,
        it warns and takes those with most influence: a site's weight times how far it strays from
        its group, in the treated period and in earlier ones.

        Returns
        -------
        pandas.DataFrame
            By site: its ``role``, its ``weight`` in its group's mean, and the share of days on
            which it is ``present``. Then the average effect's ``estimate``, ``std_error``,
            ``lower`` and ``upper`` without it, or the ``reason`` that there is none. For events
            within a day, that is the average while most are on.

        Examples
        --------
        No single site makes the finding.

        >>> import fdid
        >>> london = fdid.datasets.load_simulated_london()
        >>> study = fdid.Study(london.readings, "no2", treated="treated", sites=london.sites,
        ...                    start=london.start, days=14, history=28, step="6h")
        >>> bool((study.leave_one_out(calibrate=False)["estimate"] < -2).all())
        True
        """
        res = self.fit(formula, design, calibrate, method=method)
        return self._left_out(res, formula, design, calibrate, method, most)

    def _left_out(
        self,
        res: FDIDResults,
        formula: str,
        design: str | None,
        calibrate: bool,
        method: str | None,
        most: int,
    ) -> pd.DataFrame:
        check_integer("most", most, 1)
        plan = self._plan(self._days, formula, design, method)
        table = site_table(res, plan)
        chosen = most_influential(plan, table["weight"].to_numpy(), most)
        if (n_sites := len(table)) > most:
            words = f"These are the {most:,} of {n_sites:,} sites with most influence."
            emit([Note("some sites", f"{words} Raise most= for more.", "option")])
        key = plan.design, plan.formula, method, calibrate, most
        if key not in self._without:
            fit = partial(self._average_without, formula, plan.design, calibrate, method)
            self._without[key] = attempt_tasks(
                fit, chosen, n_jobs=self._n_jobs, progress=self._progress, label="leaving out"
            )
        averages, reasons = self._without[key]
        table = table.iloc[chosen].copy()
        table[INTERVAL] = [averages.get(k, np.full(4, np.nan)) for k in range(len(chosen))]
        table["reason"] = reasons
        table.attrs = {"n_sites": n_sites}
        return table

    def _average_without(
        self, formula: str, design: str, calibrate: bool, method: str | None, site: int
    ) -> np.ndarray:
        days = without_site(self._whole, site)
        if days.sites.treated.all() or not days.sites.treated.any():
            raise NotEstimableError("It is the only site of its group.")
        smaller = copy.copy(self)
        smaller._n_jobs = 1
        smaller._progress = False
        smaller._set_up(days)
        with quietly():
            res = smaller.fit(formula, design, calibrate, method=method)
        return np.asarray(res._headline()[INTERVAL].iloc[0])

    def plot_leave_one_out(
        self,
        formula: str = "~ 1",
        design: str | None = None,
        calibrate: bool = True,
        *,
        method: str | None = None,
        most: int = MOST_LEFT_OUT,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw `leave_one_out`, whose fits it reuses, in front of the interval with all sites.

        Examples
        --------
        >>> import fdid
        >>> london = fdid.datasets.load_simulated_london()
        >>> study = fdid.Study(london.readings, "no2", treated="treated", sites=london.sites,
        ...                    start=london.start, days=14, history=28, step="6h")
        >>> ax = study.plot_leave_one_out(calibrate=False)
        """
        res = self.fit(formula, design, calibrate, method=method)
        table = self._left_out(res, formula, design, calibrate, method, most)
        return overlays.plot_left_out(table, res._headline().iloc[0], res._metadata.axis, ax)

    @property
    def availability(self) -> pd.DataFrame:
        """The share of each day's curve that is present, by site (rows) and date (columns)."""
        days = self._history
        shares = (~np.isnan(days.values)).mean(axis=2) * days.present
        dates = days.dates(np.arange(len(days.days))).rename("date")
        return pd.DataFrame(shares, days.sites.labels.rename(days.site_column), dates)

    def plot_availability(self, ax: Axes | None = None) -> Axes:
        """Draw `availability`, with the start or the events marked.

        Examples
        --------
        Look for sites that begin late, end early or have long gaps.

        >>> import fdid
        >>> london = fdid.datasets.load_simulated_london()
        >>> study = fdid.Study(london.readings, "no2", treated="treated", sites=london.sites,
        ...                    start=london.start, days=14, history=70, step="6h")
        >>> ax = study.plot_availability()
        """
        name, days = self._schedule.marks
        marks = pd.DatetimeIndex(days.astype("M8[D]"))
        return paths.plot_availability(self.availability, self._days.sites.treated, marks, name, ax)

    def report(
        self,
        path: str | os.PathLike[str],
        formula: str = "~ 1",
        design: str | None = None,
        *,
        windows: Windows | None = None,
        title: str | None = None,
    ) -> Path:
        """Write the data, design, checks, effect and notes as one HTML file, in plain words.

        The file needs no network. `formula` and `design` are as in `fit`, and `windows` as in
        :meth:`FDIDResults.average`. Returns the path.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import fdid
        >>> london = fdid.datasets.load_simulated_london()
        >>> study = fdid.Study(london.readings, "no2", treated="treated", sites=london.sites,
        ...                    start=london.start, days=14, history=70, step="6h")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = study.report(pathlib.Path(folder, "report.html"), title="Clean air zone")
        ...     page = path.read_text(encoding="utf-8")
        >>> "Clean air zone" in page
        True
        """
        res = self.fit(formula, design)
        checks = (
            partial(self.backtest, formula),
            cache(partial(self.placebo, formula, design)),
            partial(self._left_out, res, formula, design, True, None, MOST_IN_REPORT),
        )
        with quietly():
            page = report_page(self._facts(), self.plot_availability, res, *checks, windows, title)
        return write_page(path, page)

    def _facts(self) -> dict[str, str]:
        days = self._days
        treated = self._days.sites.treated
        first, last = map(day_text, days.days[[0, -1]])
        missing = 1 - self.availability.to_numpy().mean()
        return {
            "Readings": f"{first} to {last}; {missing:.0%} missing",
            "Treated sites": f"{treated.sum():,}: {listing(days.sites.labels[treated], 12)}",
            "Control sites": f"{(~treated).sum():,}: {listing(days.sites.labels[~treated], 12)}",
            "Events" if self._table else "Treated days": self._schedule.describe(),
        }

    def __repr__(self) -> str:
        lines = [f"Study of {self._days.attrs.get('outcome', 'daily curves')}"]
        lines += [f"{name}: {fact}" for name, fact in self._facts().items()]
        return "\n".join([*lines, "See .plot_availability(), .backtest(), .fit() and .report()."])

    def _repr_html_(self) -> str:
        return text.as_html(repr(self))
