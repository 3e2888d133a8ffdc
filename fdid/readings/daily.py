"""Readings in any layout and any engine become one curve per site and day, week or month."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, check_choice, check_flag, check_integer, listing
from fdid.core.notes import emit
from fdid.frame.sampling import DAILY_MEAN
from fdid.parse.clocks import DAY, HOUR
from fdid.readings.clock import Clock, day_text
from fdid.readings.passes import Keys
from fdid.readings.scan import Scans
from fdid.readings.steps import Aggregation, Curves, Request
from fdid.readings.strays import find_strays

HOURS = [f"h{hour:02d}" for hour in range(24)]
DAILY = [DAILY_MEAN]


def daily_curves(
    readings: Any,
    value: Hashable,
    *,
    site: Hashable | None = "site",
    time: Hashable = "time",
    hour: Hashable | None = None,
    per: str = "day",
    step: str = "1h",
    how: str = "mean",
    min_readings: int | None = None,
    tz: Any = None,
    recorded_tz: Any = None,
    stamp: str = "start",
    dayfirst: bool | None = None,
    csv: Mapping[str, Any] | None = None,
    site_from_file: bool | str = False,
    drop_repeats: bool = False,
    progress: bool | str = "auto",
) -> pd.DataFrame:
    """Turn raw readings into one curve for each site and day, week or month.

    Every source is read in batches by the same rules, so the readings need not fit in memory.
    On a Dask cluster the workers apply those rules, and send back only the curves.
    The hour that clocks skip in spring is missing, and the hour that they repeat in autumn is
    averaged. Any other repeat of a site and time is an error, unless the rows agree and
    `drop_repeats` is given.

    Parameters
    ----------
    readings : frame, path or list of paths
        One row per reading: a pandas, polars (lazy too), DuckDB or Dask frame, an Arrow table, or
        Parquet or CSV files, as paths, folders or patterns. Parquet needs ``pyarrow``.
    value : str
        The column of readings; or a day's columns, as for `match_days`.
    site, time : str, default "site" and "time"
        Columns of the site or meter, and of the timestamp. Pass ``site=None`` for one meter.
    per : {"day", "week", "month"}
        A week, which starts on Monday, or a month gives its mean day: at each step, the mean
        over the days that have it.
    step : str, default "1h"
        The spacing of the curve, such as ``"30min"``: whole minutes that divide a day.
    how : {"mean", "sum", "difference"}
        How the readings within a step become one value. Use "sum" for energy per interval, and
        "difference" for a meter's register that counts up.
    min_readings : int, optional
        A step with fewer is missing. By default a mean needs one reading, and a sum or a
        difference enough to cover the step. One that covers less is scaled up to the step.
    hour, tz, recorded_tz, stamp, dayfirst, csv, site_from_file, drop_repeats, progress
        As for `match_days`.

    Returns
    -------
    pandas.DataFrame
        The site, ``date`` (the first day of each span) and one column per step: ``h00`` to
        ``h23``, or ``h00:00``, ``h00:30`` and so on. Spans with no reading have no row.
        ``attrs["rows"]`` counts, by file, the readings read, used and left out for each reason.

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
    seconds = step_seconds(step)
    clock = Clock.of(tz, recorded_tz, dayfirst, stamp)
    request = checked_request(seconds, per, how, min_readings, drop_repeats)
    scanned = Scans(readings, progress).get(
        value, Keys(site, time, hour), clock, csv, site_from_file
    )
    sites = scanned.sites
    curves = Aggregation(scanned, request, np.ones(len(sites), dtype=bool)).curves()
    if per == "day" and seconds == HOUR and min_readings is None:
        check_one_resolution(curves, sites, "min_readings=1 to keep them")
    _, strays = find_strays(scanned, np.zeros(len(sites), dtype=int), np.arange(0), keep=True)
    emit([*curves.notes, *strays])

    site = "site" if site is None else site
    names = step_names(seconds)
    if site in ("date", *names):
        raise FDIDError(f"The curves have a column {site!r} of their own. Rename the site column.")
    frame = pd.DataFrame(curves.values, columns=names, copy=False)
    frame.insert(0, "date", curves.day.astype("M8[D]").astype("M8[us]"))
    frame.insert(0, site, sites[curves.site])
    frame.attrs.update(outcome=str(value), time="date", rows=curves.rows)
    return frame


def checked_request(
    seconds: int | None, per: str, how: str, min_readings: int | None, drop_repeats: bool
) -> Request:
    """What to make of the readings, from the arguments of `daily_curves`."""
    check_choice("how", how, ("mean", "sum", "difference"))
    if min_readings is not None:
        check_integer("min_readings", min_readings, 1)
    check_flag("drop_repeats", drop_repeats)
    return Request(seconds, per, how, min_readings, drop_repeats)


def step_names(seconds: int) -> list[str]:
    """The curve's columns."""
    minutes = [divmod(second // 60, 60) for second in range(0, DAY, seconds)]
    return [f"h{h:02d}:{m:02d}" if seconds % HOUR else f"h{h:02d}" for h, m in minutes]


def step_seconds(step: object) -> int:
    """The argument `step`, checked."""
    try:
        seconds = pd.Timedelta(step).total_seconds()
    except (TypeError, ValueError, OverflowError):
        seconds = 0
    if not seconds >= 60 or seconds % 60 or DAY % seconds:
        raise FDIDError(
            f"step must be whole minutes that divide a day, such as '1h' or '30min'; got {step!r}."
        )
    return int(seconds)


def check_one_resolution(curves: Curves, labels: pd.Index, option: str) -> None:
    """Daily means among hourly readings would pass for the readings of one hour."""
    seen = ~np.isnan(curves.values)
    lone = np.where(seen.sum(axis=1) == 1, seen.argmax(axis=1), -1)
    place = np.unique(curves.day, return_inverse=True)[1]
    again = (lone[1:] >= 0) & ~np.diff([lone, curves.site]).any(axis=0) & (np.diff(place) == 1)
    if (rows := np.flatnonzero(again[1:] & again[:-1])).size:
        raise FDIDError(
            f"Site {listing([labels[curves.site[rows[0]]]])} has one reading a day from "
            f"{day_text(curves.day[rows[0]])}, which look like daily means among hourly readings. "
            f"Use one resolution throughout, or pass {option}."
        )
