"""Daily or hourly covariates become one value per site and day."""

import re
from collections.abc import Collection, Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fdid.core.arrays import changes
from fdid.core.errors import FDIDError, listing
from fdid.core.notes import Note
from fdid.frame.table import Table
from fdid.parse.values import (
    check_finite,
    factorize,
    fold_case,
    is_numeric,
    is_temporal,
    missing_code_notes,
    parse_numbers,
    to_categories,
    to_numbers,
)
from fdid.readings.clock import day_text, repeat_error, repeats
from fdid.readings.scan import Keys, Readings
from fdid.readings.sites import Sites, site_codes
from fdid.readings.sources import Source
from fdid.readings.steps import near_days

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
    items = covariates if isinstance(covariates, list | tuple) else [covariates]
    items = [item for item in items if item is not None]
    own: list[Hashable] = [item for item in items if isinstance(item, str | int)]
    notes: list[Note] = []
    sources = [(readings, own)] if own else []
    for item in items:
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
        site, stamps, frame = _rows_near(scanned, names, sites, days)
        values = {name: _values(frame[name]) for name in names}
        notes += missing_code_notes({name: v for name, v in values.items() if v.dtype != object})
        if wind is not None and set(wind) <= set(names):
            values.update(_components(frame, *wind))
            del values[wind[1]]
        daily, averaged = _by_day(scanned, site, stamps, values, sites, days)
        columns += daily.items()
        for name in values:
            if averaged and _DIRECTION.fullmatch(str(name)):
                text = (
                    f"Covariate {name!r} looks like a wind direction, whose plain daily mean "
                    f"makes 350° and 10° into 180°. Pass wind=(speed, {name!r})."
                )
                notes.append(Note(f"wind direction: {name}", text, "data"))
    return columns, notes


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


def _rows_near(
    scanned: Readings,
    names: list[Hashable],
    sites: Sites,
    days: np.ndarray,
    text: Collection[Hashable] = (),
) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    """The rows of the chosen sites around `days`, with each one's place among those sites."""
    place = np.zeros(1, dtype=int)
    if scanned.keys.site is not None:
        place = site_codes(pd.Series(scanned.sites), sites.labels)
    near = np.append(near_days(scanned.row_times.clock, days), False)
    parts = []
    for site, stamp, frame in scanned.columns(dict.fromkeys(names, "covariate"), text):
        kept = (place[site] >= 0) & near[stamp]
        parts.append((place[site[kept]], stamp[kept], frame[kept]))
    site_parts, stamps, frames = zip(*parts, strict=True)
    # A label such as 01 looks like a number in a file that has no other.
    mixed = [name for name in names if len({is_numeric(part[name]) for part in frames}) > 1]
    if mixed and not text:
        return _rows_near(scanned, names, sites, days, mixed)
    frame = pd.concat([part for part in frames if len(part)] or frames, ignore_index=True)
    return np.concatenate(site_parts), np.concatenate(stamps), frame


def _values(column: pd.Series) -> np.ndarray:
    """Floats, or labels for a column that is mostly words."""
    if not is_numeric(column) and not is_temporal(column):
        codes, distinct = factorize(column, "covariate")
        numbers, bad = parse_numbers(distinct)
        digits = np.array([bool(re.match(r"\s*[-+]?\d+,\d", str(v))) for v in distinct], bool)
        codes = codes[codes >= 0]
        if (bad & ~digits)[codes].sum() > (digits | ~np.isnan(numbers))[codes].sum():
            codes, labels = to_categories(column, "covariate")
            return np.array([*labels, np.nan], dtype=object)[codes]
    values = to_numbers(column, "covariate")
    check_finite(values, column.name, "covariate")
    return values


def _components(
    frame: pd.DataFrame, speed: Hashable, direction: Hashable
) -> dict[Hashable, np.ndarray]:
    """Eastward and northward wind, from a direction that says where the wind comes from."""
    size, degrees = (to_numbers(frame[name], "wind") for name in (speed, direction))
    if (size < 0).any() or (np.abs(degrees) > 360).any():
        raise FDIDError(
            f"wind needs a speed of zero or more in {speed!r} and degrees up to 360 in "
            f"{direction!r}. Check their order, and mark codes for missing values as missing."
        )
    angle = np.radians(degrees)
    return {"wind_u": -size * np.sin(angle), "wind_v": -size * np.cos(angle)}


def _by_day(
    scanned: Readings,
    site: np.ndarray,
    stamps: np.ndarray,
    values: dict[Hashable, np.ndarray],
    sites: Sites,
    days: np.ndarray,
) -> tuple[dict[Hashable, np.ndarray], bool]:
    keys = scanned.keys
    clock = scanned.row_clock
    frame = pd.DataFrame(values)
    by_site = keys.site is not None
    rows = np.flatnonzero(frame.notna().any(axis=1))
    site = site[rows]
    times = scanned.row_times.take(stamps[rows])
    # stamp= speaks of the readings. A daily covariate belongs to the day that it starts.
    by_day = (
        times.offset is not None and replace(clock, stamp="start").place(times, keys.time).daily
    )
    placed = replace(clock, stamp="start" if by_day else clock.stamp).place(times, keys.time)
    instant = placed.instant + (0 if placed.daily else scanned.moved[stamps[rows]])
    order = np.lexsort((instant, site))
    same = ~(changes(site[order]) | changes(instant[order]))
    for row in order[repeats(same, (placed.twice | placed.either)[order])]:
        if by_site:
            where = f"site {listing([sites.labels[site[row]]])} at {times.clock[row]}"
            raise repeat_error("The covariates", where, placed.daily)
        raise FDIDError(
            f"The covariates have more than one row for {times.clock[row]}. If rows belong to "
            "different sites, give the table the readings' site column."
        )
    if not np.isin(placed.day, days).any():
        raise FDIDError(
            f"The covariates {listing(values)} have no value at the chosen sites between "
            f"{day_text(days[0])} and {day_text(days[-1])}. Check their dates and site names."
        )
    grouped = frame.iloc[rows[order]].groupby([site[order], placed.day[order]])
    n_sites = len(sites.labels) if by_site else 1
    index = pd.MultiIndex.from_product([range(n_sites), days])
    daily = {}
    for name, column in values.items():
        if column.dtype != object:
            summary = grouped[name].mean()
        elif (grouped[name].nunique() > 1).any():
            raise FDIDError(
                f"Covariate {name!r} is text that changes within a day, so it has no daily mean. "
                "Drop it, or turn it into 0/1 columns."
            )
        else:
            summary = grouped[name].first()
        array = summary.reindex(index).to_numpy().reshape(n_sites, len(days))
        daily[name] = np.broadcast_to(array, (len(sites.labels), len(days)))
    return daily, not placed.daily
