"""Daily or hourly covariates become one value per site and day."""

import re
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdid.core.arrays import changes
from fdid.core.errors import FDIDError, count, listing
from fdid.core.notes import Note
from fdid.frame.table import Table
from fdid.parse.values import fold_case, is_temporal
from fdid.readings.clock import day_text
from fdid.readings.covariate_rows import CovariateRows
from fdid.readings.ledger import Rows
from fdid.readings.passes import Keys
from fdid.readings.repeated import option_advice, repeat_error, surplus_rows
from fdid.readings.scan import Readings
from fdid.readings.sites import Sites
from fdid.readings.sources import Source
from fdid.readings.steps import Runs

_TIME_NAMES = {"date", "day", "time", "datetime", "date_time", "timestamp"}
_DIRECTION = re.compile(r"wd|wdir|wind[_ ]?dir(ection)?(_\w+)?", re.IGNORECASE)


def daily_covariates(
    covariates: Any,
    wind: Any,
    readings: Readings,
    sites: Sites,
    days: np.ndarray,
    drop_repeats: bool,
) -> tuple[list[tuple[Hashable, np.ndarray]], list[Note]]:
    """Each covariate as an array of shape (n_sites, n_days)."""
    if wind is not None and (isinstance(wind, str) or np.shape(wind) != (2,)):
        raise FDIDError(f"wind must name two covariates, (speed, direction); got {wind!r}.")
    own = own_columns(covariates)
    notes: list[Note] = []
    sources = [(readings, own)] if own else []
    for item in _items(covariates):
        if not isinstance(item, str | int):
            table, keys, names = _describe(Table(item, "covariates"), readings.keys)
            clock = replace(readings.row_clock, follows=True)
            scanned = Readings(Source(table.frame), None, keys, clock)
            sources.append((scanned, names))
            notes += [*scanned.notes, *clock.join_notes(scanned.row_times, keys.time)]
    if wind is not None and not any(set(wind) <= set(names) for _, names in sources):
        raise FDIDError(
            f"wind names {listing(wind)}, which are not both in one table of covariates."
        )
    columns: list[tuple[Hashable, np.ndarray]] = []
    for scanned, names in sources:
        own_wind = wind if wind is not None and set(wind) <= set(names) else None
        stored = CovariateRows(scanned, names, own_wind, sites, days)
        notes += stored.notes
        means = _DailyMeans(scanned, stored, days, drop_repeats)
        daily, n_copies = _by_day(scanned, stored, means, sites)
        if n_copies and scanned is not readings:  # the readings' own were counted with them
            text = f"Left out {count(n_copies, 'repeated row')} of the covariates {listing(names)}."
            notes.append(Note(f"repeated covariates: {names[0]}", text, "data"))
        columns += daily.items()
        for name in daily:
            if not means.placed.daily and _DIRECTION.fullmatch(str(name)):
                text = (
                    f"Covariate {name!r} looks like a wind direction, whose plain daily mean "
                    f"makes 350° and 10° into 180°. Pass wind=(speed, {name!r})."
                )
                notes.append(Note(f"wind direction: {name}", text, "data"))
    return columns, notes


def own_columns(covariates: object) -> list[Hashable]:
    """The covariates that are columns of the readings."""
    return [item for item in _items(covariates) if isinstance(item, str | int)]


def _items(covariates: object) -> list[object]:
    items = covariates if isinstance(covariates, list | tuple) else [covariates]
    return [item for item in items if item is not None]


def _describe(table: Table, keys: Keys) -> tuple[Table, Keys, list[Hashable]]:
    """A table's own time and hour columns, and its covariates."""
    times = [keys.time] if keys.time in table else []
    times = times or [name for name in table.names if fold_case(name) in _TIME_NAMES]
    times = times or [name for name in table.names if is_temporal(table.column(name, "time"))]
    if not times and isinstance(table.frame.index, pd.DatetimeIndex):
        return _describe(Table(table.frame.rename_axis(keys.time).reset_index()), keys)
    if len(times) != 1:
        raise FDIDError(
            f"covariates needs one column of dates or times named {keys.time!r}; its columns are "
            f"{listing(table.names, 12)}. Pass what is constant at a site as sites=."
        )
    hour = keys.hour if keys.hour is not None and keys.hour in table else None
    hour = next((n for n in table.names if fold_case(n) == "hour"), None) if hour is None else hour
    names = [name for name in table.names if name not in (keys.site, times[0], hour)]
    by_site = keys.site in table or keys.site in table.frame.index.names
    return table, Keys(keys.site if by_site else None, times[0], hour), names


def _by_day(
    scanned: Readings, stored: CovariateRows, means: "_DailyMeans", sites: Sites
) -> tuple[dict[Hashable, np.ndarray], int]:
    """The covariates by site and day, and the number of repeated rows that were left out."""
    names = stored.names
    days = means.days
    by_site = scanned.keys.site is not None
    table = np.full((len(names), len(sites.labels) if by_site else 1, len(days)), np.nan)
    clashes = []
    n_copies = 0
    varies = np.zeros(len(names), dtype=bool)
    for part in scanned.map_columns(stored.store, means.of):
        table[:, part.site, part.day] = part.values.T
        clashes += part.clashes
        varies |= part.varies
        n_copies += part.n_copies
    if clashes:
        site, time = min(clashes)
        if by_site:
            where = f"site {listing([sites.labels[site]])} at {time}"
            raise repeat_error("The covariates", where, means.placed.daily, means.drop_repeats)
        raise FDIDError(
            f"The covariates have more than one row for {time}. If rows belong to "
            "different sites, give the table the readings' site column. "
            + option_advice(means.drop_repeats)
        )
    if not np.isin(means.placed.day, days).any():
        raise FDIDError(
            f"The covariates {listing(names)} have no value at the chosen sites between "
            f"{day_text(days[0])} and {day_text(days[-1])}. Check their dates and site names."
        )
    daily = {}
    for name, array, changing in zip(names, table, varies, strict=True):
        if changing:
            raise FDIDError(
                f"Covariate {name!r} is text that changes within a day, so it has no daily mean. "
                "Drop it, or turn it into 0/1 columns."
            )
        daily[name] = np.broadcast_to(stored.shown(name, array), (len(sites.labels), len(days)))
    return daily, n_copies


class _Part(NamedTuple):
    """What the rows of a few sites give."""

    site: np.ndarray  # positions among the chosen sites
    day: np.ndarray  # and among the days
    values: np.ndarray  # (n_site_days, n_covariates)
    varies: np.ndarray  # for each covariate, whether it is text that changes within a day
    clashes: list[tuple[int, pd.Timestamp]]  # the first site and time with too many rows, if any
    n_copies: int


class _DailyMeans:
    """The clock's rules run once for each stamp, and `of` on a few sites at a time."""

    def __init__(
        self, scanned: Readings, stored: CovariateRows, days: np.ndarray, drop_repeats: bool
    ) -> None:
        name = scanned.keys.time
        clock = scanned.row_clock
        stamps = stored.stamps
        self.times = times = scanned.row_times.take(stamps)
        # stamp= speaks of the readings. A daily covariate belongs to the day that it starts.
        starting = replace(clock, stamp="start")
        by_day = times.offset is not None and starting.place(times, name).daily
        self.placed = placed = (starting if by_day else clock).place(times, name)
        instant = placed.instant + (0 if placed.daily else scanned.moved[stamps])
        self.days = days
        self.drop_repeats = drop_repeats
        self._place = stored.place
        self._text = np.array([name in stored.labels for name in stored.names], dtype=bool)
        # Each stamp's position among those with a value. The arrays below follow that order.
        self._position = np.zeros(len(scanned.row_times.clock), dtype=np.int32)
        self._position[stamps] = np.arange(len(stamps))
        self._moment = np.unique(instant, return_inverse=True)[1]
        self._double = placed.twice | placed.either

    def of(self, rows: Rows) -> _Part:
        stamp = self._position[rows.stamp]
        site = self._place[rows.site]
        order = np.lexsort((self._moment[stamp], site))
        site = site[order]
        stamp = stamp[order]
        values = rows.value[order]
        same = ~(changes(site) | changes(self._moment[stamp]))
        copies, extra = surplus_rows(same, self._double[stamp], values, self.drop_repeats)
        clashes = [(site[row], self.times.clock[stamp[row]]) for row in extra[:1]]
        runs = Runs(site[~copies], self.placed.day[stamp[~copies]])
        values = runs.ordered(values[~copies])
        low = np.fmin.reduceat(values, runs.starts)
        varies = self._text & (low < np.fmax.reduceat(values, runs.starts)).any(axis=0)
        # Summed above the day's lowest, so that a constant keeps every digit.
        values -= low.repeat(runs.sizes, axis=0)
        seen = ~np.isnan(values)
        values[~seen] = 0
        n_seen = np.add.reduceat(seen, runs.starts, dtype=int)
        means = low + np.add.reduceat(values, runs.starts) / n_seen.clip(1)
        wanted = np.isin(runs.slot, self.days)
        day = np.searchsorted(self.days, runs.slot[wanted])
        return _Part(runs.site[wanted], day, means[wanted], varies, clashes, copies.sum())
