"""Readings in any layout and any engine become one curve per site and day, week or month."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, check_choice, check_integer, listing
from fdid.core.notes import Note, emit
from fdid.frame.sampling import DAILY_MEAN
from fdid.frame.table import Table
from fdid.parse.clocks import DAY, HOUR
from fdid.parse.values import to_categories
from fdid.readings.clock import NO_DAY, Clock, day_number, day_text
from fdid.readings.engines import Engine, needs_engine
from fdid.readings.frames import read_frame
from fdid.readings.source import Source
from fdid.readings.steps import Aggregation, Request

HOURS = [f"h{hour:02d}" for hour in range(24)]
DAILY = [DAILY_MEAN]


def daily_curves(
    readings: Any,
    value: Hashable,
    *,
    site: Hashable = "site",
    time: Hashable = "time",
    per: str = "day",
    step: str = "1h",
    how: str = "mean",
    min_readings: int | None = None,
    tz: Any = None,
    recorded_tz: Any = None,
    stamp: str = "start",
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Turn raw readings into one curve for each site and day, week or month.

    The sums are taken by the engine that holds the readings, so they need not fit in memory.
    The hour that clocks skip in spring is missing, and the hour that they repeat in autumn is
    averaged. Any other repeat of a site and time is an error.

    Parameters
    ----------
    readings : frame, path or list of paths
        One row per reading: a pandas, polars (lazy too), DuckDB or Dask frame, an Arrow table, or
        Parquet or CSV files, as paths, folders or patterns. Files need ``duckdb`` and ``pyarrow``.
    value : str
        The column of readings.
    site, time : str, default "site" and "time"
        Columns of the site or meter, and of the timestamp.
    per : {"day", "week", "month"}
        A week, which starts on Monday, or a month gives its mean day: at each step, the mean
        over the days that have it.
    step : str, default "1h"
        The spacing of the curve, such as ``"30min"``: whole minutes that divide a day.
    how : {"mean", "sum"}
        Within a step. Use "sum" for energy per interval.
    min_readings : int, optional
        A step with fewer is missing. By default a mean needs one reading, and a sum as many as
        that site's steps usually have. A sum of fewer is scaled up to that number.
    tz, recorded_tz, stamp, dayfirst
        As for `match_days`.

    Returns
    -------
    pandas.DataFrame
        The site, ``date`` (the first day of each span) and one column per step: ``h00`` to
        ``h23``, or ``h00:00``, ``h00:30`` and so on. Spans with no reading have no row.

    Examples
    --------
    >>> from fdid import daily_curves, datasets
    >>> readings = datasets.load_simulated_london().readings
    >>> daily_curves(readings, "no2", per="month", step="8h").head(2).round(1)
      site       date   h00   h08   h16
    0   C1 2018-01-01  ...
    1   C1 2018-02-01  ...
    """
    check_choice("per", per, ("day", "week", "month"))
    check_choice("how", how, ("mean", "sum"))
    if min_readings is not None:
        check_integer("min_readings", min_readings, 1)
    request, clock = (
        Request(_seconds(step), how, min_readings),
        Clock(tz, recorded_tz, dayfirst, stamp),
    )
    source: Source
    if needs_engine(readings) or type(readings).__module__.startswith("polars"):
        source = engine = Engine(readings, value, site, time, dayfirst)
        sites = engine.sites
        clock.check_stamp(source.times, time)
    else:
        table = Table(readings, "readings")
        codes, sites = to_categories(table.column(site, "site"), "site")
        source, clock = read_frame(table, value, codes, time, None, clock)
    placed = replace(clock, default_tz=source.times.zone).place(source.times, time)
    _check_spacing(placed.instant, placed.daily, request.step, time)
    known = placed.day != NO_DAY
    starts, position = np.unique(_span_starts(placed.day[known], per), return_inverse=True)
    span = np.full(len(known), -1)
    span[known] = position
    values, notes = Aggregation(source, np.arange(len(span)), placed, span, sites, request).curves(
        len(starts)
    )
    if per == "day" and request.step == HOUR and min_readings is None:
        check_one_resolution(values, starts, sites, "min_readings=1 to keep them")
    emit([*source.notes, *placed.notes, *notes])

    rows = np.nonzero(~np.isnan(values).all(axis=2))
    minutes = [divmod(second // 60, 60) for second in range(0, DAY, request.step)]
    names = [f"h{h:02d}" + f":{m:02d}" * bool(request.step % HOUR) for h, m in minutes]
    if site in ("date", *names):
        raise FDIDError(f"The curves have a column {site!r} of their own. Rename the site column.")
    frame = pd.DataFrame(values[rows], columns=names, copy=False)
    frame.insert(0, "date", starts[rows[1]].astype("M8[D]").astype("M8[us]"))
    frame.insert(0, site, sites[rows[0]])
    frame.attrs.update(outcome=str(value), time="date")
    return frame


def _seconds(step: object) -> int:
    try:
        seconds = pd.Timedelta(step).total_seconds()
    except (TypeError, ValueError, OverflowError):
        seconds = 0
    if not seconds >= 60 or seconds % 60 or DAY % seconds:
        raise FDIDError(
            f"step must be whole minutes that divide a day, such as '1h' or '30min'; got {step!r}."
        )
    return int(seconds)


def _check_spacing(instant: np.ndarray, daily: bool, step: int, time: Hashable) -> None:
    gap = DAY if daily else np.diff(np.unique(instant)).min(initial=DAY * 10**6) / 1e6
    if gap > step:
        raise FDIDError(
            f"The times in {time!r} are at least {gap / 60:g} minutes apart, which is longer than "
            f"the step. Pass step='{gap / 60:g}min' or longer."
        )


def _span_starts(days: np.ndarray, per: str) -> np.ndarray:
    if per == "month":
        return days.astype("M8[D]").astype("M8[M]").astype("M8[D]").astype(np.int64)
    return days - (days + 3) % 7 if per == "week" else days  # 1970 began on a Thursday


@dataclass(frozen=True)
class SiteDays:
    """Hourly or daily means on chosen days."""

    values: np.ndarray  # (n_sites, n_days, n_columns)
    columns: list[str]
    span: tuple[int, int]  # the first and last day of all readings
    notes: list[Note]


def site_days(
    source: Source, sites: pd.Index, clock: Clock, time: Hashable, days: np.ndarray
) -> SiteDays:
    """`daily_curves` on the sorted `days` alone. Readings on other days are not looked at."""
    written = source.times.clock
    # A change of zone moves a reading by a day at most.
    near = np.isin(written.to_numpy().astype("M8[D]").astype(np.int64), [days - 1, days, days + 1])
    stamps = np.flatnonzero(near)
    placed = clock.place(source.times.take(stamps), time)
    span = np.where(np.isin(placed.day, days), np.searchsorted(days, placed.day), -1)
    request = Request(DAY if placed.daily else HOUR)
    values, notes = Aggregation(source, stamps, placed, span, sites, request).curves(len(days))
    notes = [*source.notes, *placed.notes, *notes]
    ends = day_number(written.min()), day_number(written.max())
    return SiteDays(values, DAILY if placed.daily else HOURS, ends, notes)


def check_one_resolution(
    means: np.ndarray, days: np.ndarray, labels: pd.Index, option: str
) -> None:
    """Daily means among hourly readings would pass for the readings of one hour."""
    seen = ~np.isnan(means)
    lone = np.where(seen.sum(axis=2) == 1, seen.argmax(axis=2), -1)
    run = (lone[:, 2:] >= 0) & (lone[:, 2:] == lone[:, 1:-1]) & (lone[:, 2:] == lone[:, :-2])
    if run.any():
        site, day = np.argwhere(run)[0]
        raise FDIDError(
            f"Site {listing([labels[site]])} has one reading a day from {day_text(days[day])}, "
            "which look like daily means among hourly readings. Use one resolution throughout, "
            f"or pass {option}."
        )
