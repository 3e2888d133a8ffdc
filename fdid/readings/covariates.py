"""Daily or hourly covariates become one value per site and day."""

import re
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdid.core.arrays import changes
from fdid.core.errors import FDIDError, listing
from fdid.core.notes import Note
from fdid.frame.table import Table
from fdid.parse.values import fold_case, is_temporal
from fdid.readings.clock import day_text, repeat_error, repeats
from fdid.readings.covariate_rows import CovariateRows
from fdid.readings.ledger import Rows
from fdid.readings.scan import Keys, Readings
from fdid.readings.sites import Sites
from fdid.readings.sources import Source

_TIME_NAMES = {"date", "day", "time", "datetime", "date_time", "timestamp"}
_DIRECTION = re.compile(r"wd|wdir|wind[_ ]?dir(ection)?(_\w+)?", re.IGNORECASE)


def daily_covariates(
    covariates: Any,
    wind: Any,
    readings: Readings,
    sites: Sites,
    days: np.ndarray,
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
        daily, averaged = _by_day(scanned, stored, sites, days)
        columns += daily.items()
        for name in daily:
            if averaged and _DIRECTION.fullmatch(str(name)):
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
    scanned: Readings, stored: CovariateRows, sites: Sites, days: np.ndarray
) -> tuple[dict[Hashable, np.ndarray], bool]:
    """The covariates by site and day, and whether they are means of several times of day."""
    names = stored.names
    by_site = scanned.keys.site is not None
    means = _DailyMeans(scanned, stored, days)
    table = np.full((len(names), len(sites.labels) if by_site else 1, len(days)), np.nan)
    clashes = []
    varies = np.zeros(len(names), dtype=bool)
    for part in scanned.map_columns(stored.store, means.of):
        table[:, part.site, part.day] = part.values.T
        clashes += part.clashes
        varies |= part.varies
    if clashes:
        site, time = min(clashes)
        if by_site:
            where = f"site {listing([sites.labels[site]])} at {time}"
            raise repeat_error("The covariates", where, means.placed.daily)
        raise FDIDError(
            f"The covariates have more than one row for {time}. If rows belong to "
            "different sites, give the table the readings' site column."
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
    return daily, not means.placed.daily


class _Part(NamedTuple):
    """What the rows of a few sites give."""

    site: np.ndarray  # positions among the chosen sites
    day: np.ndarray  # and among the days
    values: np.ndarray  # (n_site_days, n_covariates)
    varies: np.ndarray  # for each covariate, whether it is text that changes within a day
    clashes: list[tuple[int, pd.Timestamp]]  # the first site and time with too many rows, if any


class _DailyMeans:
    """The clock's rules run once for each stamp, and `of` on a few sites at a time."""

    def __init__(self, scanned: Readings, stored: CovariateRows, days: np.ndarray) -> None:
        name = scanned.keys.time
        clock = scanned.row_clock
        self.stamps = stamps = stored.stamps
        self.times = times = scanned.row_times.take(stamps)
        # stamp= speaks of the readings. A daily covariate belongs to the day that it starts.
        starting = replace(clock, stamp="start")
        by_day = times.offset is not None and starting.place(times, name).daily
        self.placed = placed = (starting if by_day else clock).place(times, name)
        self.instant = placed.instant + (0 if placed.daily else scanned.moved[stamps])
        self.place = stored.place
        self.text = np.array([name in stored.labels for name in stored.names], dtype=bool)
        self.days = days

    def of(self, rows: Rows) -> _Part:
        stamp = np.searchsorted(self.stamps, rows.stamp)
        order = np.lexsort((self.instant[stamp], self.place[rows.site]))
        site = self.place[rows.site[order]]
        stamp = stamp[order]
        same = ~(changes(site) | changes(self.instant[stamp]))
        extra = repeats(same, (self.placed.twice | self.placed.either)[stamp])
        clashes = [(site[row], self.times.clock[stamp[row]]) for row in extra[:1]]
        grouped = pd.DataFrame(rows.value[order]).groupby([site, self.placed.day[stamp]])
        means = grouped.mean()
        varies = self.text & (grouped.min() < grouped.max()).any().to_numpy()
        site, day = (means.index.get_level_values(level).to_numpy() for level in (0, 1))
        wanted = np.isin(day, self.days)
        day = np.searchsorted(self.days, day[wanted])
        return _Part(site[wanted], day, means.to_numpy()[wanted], varies, clashes)
