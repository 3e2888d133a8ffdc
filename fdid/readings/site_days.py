"""The curves and covariates of a study's sites, by day. Matched days and panels are cut from it."""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fdid.core.arguments import Keywords
from fdid.core.errors import FDIDError, NotEstimableError, check_integer, listing
from fdid.core.notes import Note
from fdid.frame.logs import logarithm
from fdid.frame.table import missing_column
from fdid.readings.clock import Clock, day_text
from fdid.readings.covariates import daily_covariates, own_columns
from fdid.readings.daily import DAILY, HOURS, check_one_resolution, step_names
from fdid.readings.passes import Keys
from fdid.readings.scan import Readings, Scans
from fdid.readings.sites import Sites, choose_sites
from fdid.readings.steps import Aggregation, Request, check_size
from fdid.readings.strays import find_strays

WEEKDAYS = np.array(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"], dtype=object)
Column = tuple[Hashable, object]  # a name and its values


@dataclass(frozen=True)
class SiteDays:
    sites: Sites
    site_column: Hashable
    days: np.ndarray  # day numbers, increasing
    columns: list[str]  # of the curve
    values: np.ndarray  # (n_sites, n_days, n_columns), with NaN for gaps
    present: np.ndarray  # (n_sites, n_days): whether the day has enough values to count
    covariates: list[tuple[Hashable, np.ndarray]]  # each (n_sites, n_days)
    extent: tuple[int, int]  # the first and last day of the readings
    clock: Clock
    attrs: dict[str, object]  # for the frames that are cut from it
    notes: list[Note]
    is_log: bool = False

    def in_logs(self, used: np.ndarray) -> "SiteDays":
        """On the days that are not `used`, a value with no logarithm becomes a gap."""
        unused = ~(self.present & used)[:, :, None]

        def place(position: int) -> str:
            site, day, step = np.unravel_index(position, self.values.shape)
            where = f"site {listing([self.sites.labels[site]])} on {day_text(self.days[day])}"
            return f"at {where}, in {self.columns[step]}"

        values = np.where(unused & (self.values <= 0), np.nan, self.values)
        values = logarithm(values, self.attrs.get("outcome", "value"), place)
        return replace(self, values=values, is_log=True)

    def dates(self, day: np.ndarray) -> pd.DatetimeIndex:
        """Of these positions among the days."""
        return pd.DatetimeIndex(self.days[day].astype("M8[D]").astype("M8[us]"))

    def descriptions(self, site: np.ndarray, day: np.ndarray) -> list[Column]:
        """The calendar, covariates and site attributes of these rows."""
        dates = self.dates(day)
        return [
            ("weekday", WEEKDAYS[dates.day_of_week]),
            ("weekend", (dates.day_of_week >= 5).astype(np.int64)),
            ("month", dates.month.astype(np.int64)),
            *((name, array[site, day]) for name, array in self.covariates),
            *((name, column.array[site]) for name, column in self.sites.attributes.items()),
        ]

    def frame(self, columns: Iterable[Column]) -> pd.DataFrame:
        """A frame of these columns, whose names must differ."""
        columns = list(columns)
        if clashes := [name for name, n in Counter(name for name, _ in columns).items() if n > 1]:
            raise FDIDError(
                f"The matched days would have two columns named {listing(clashes)}. Rename or "
                "drop that column in covariates or sites."
            )
        frame = pd.DataFrame(dict(columns))
        frame.attrs.update(self.attrs)
        return frame


def scan(scans: Scans, design: Keywords) -> Readings:
    """The readings with their clock settled. `design` holds the arguments of `match_days`."""
    check_integer("min_hours", min_hours := design["min_hours"], 1)
    if min_hours > 24:
        raise FDIDError(f"min_hours must be at most 24; got {min_hours:,}.")
    clock = Clock.of(design["tz"], design["recorded_tz"], design["dayfirst"], design["stamp"])
    keys = Keys(design["site"], design["time"], design["hour"])
    later = dict.fromkeys(own_columns(design["covariates"]), "covariate")
    if isinstance(design["treated"], Hashable):
        later[design["treated"]] = "treated"
    readings = scans.get(
        design["value"], keys, clock, design["csv"], design["site_from_file"], later
    )
    if readings.keys.site is None:
        raise missing_column(keys.site, "site", readings.source.columns)
    return readings


def read_site_days(
    readings: Readings,
    design: Keywords,
    request: Request,
    needed: np.ndarray,
    start: int | None = None,
    every_day: bool = False,
) -> SiteDays:
    """The sorted `needed` days, or `every_day` from the first reading to the last.

    A stray stamp is neither first nor last, unless the `needed` days or the `start` call for it.
    """
    value = design["value"]
    min_hours = design["min_hours"]
    who = design["treated"], design["controls"], design["sites"]
    sites = choose_sites(readings.sites, readings.by_site, design["site"], *who)
    group = np.full(len(sites.chosen), -1)
    group[sites.chosen] = sites.treated
    span, stray_notes = find_strays(readings, group, needed, start)
    wanted = None if every_day else needed
    if span and every_day:  # a change of zone moves a time by a day at most
        wanted = np.arange(span[0] - 1, span[1] + 2)

    aggregation = Aggregation(readings, request, sites.chosen, wanted)
    extent = span or aggregation.extent
    columns = DAILY if aggregation.daily else step_names(aggregation.step)
    n_days = extent[1] - extent[0] + 1 if every_day else len(needed)
    advice = f"The readings run from {' to '.join(map(day_text, extent))}. Use fewer days or "
    check_size(len(sites.labels) * n_days, len(columns), f"{advice}controls=.")
    curves = aggregation.curves()
    if columns == HOURS and min_hours == 1 and request.min_readings is None:
        check_one_resolution(curves, readings.sites, "min_hours=2 to count such days as missing")
    days = needed
    if every_day:
        if not curves.day.size:
            raise NotEstimableError(f"The sites have no usable value of {value!r}.")
        days = np.arange(curves.day.min(), curves.day.max() + 1)
    values = np.full((len(sites.labels), len(days), len(columns)), np.nan)
    place = np.cumsum(sites.chosen)[curves.site] - 1
    values[place, np.searchsorted(days, curves.day)] = curves.values
    # A sum over an hour more or less would turn the groups' gap in level into an effect.
    day, step = aggregation.uneven_steps()
    day, step = day[np.isin(day, days)], step[np.isin(day, days)]
    values[:, np.searchsorted(days, day), step] = np.nan
    n_seen = (~np.isnan(values)).sum(axis=2)
    present = n_seen >= (1 if min_hours == 1 else min_hours * len(columns) / 24)

    covariates, notes = daily_covariates(
        design["covariates"], design["wind"], readings, sites, days, request.drop_repeats
    )
    if day.size:
        text = f"Left out the step in which the clocks change on {listing(map(day_text, day), 3)}."
        notes.append(Note("clocks change", text))
    notes += stray_notes
    attrs: dict[str, object] = {"rows": curves.rows}
    if isinstance(value, str) and not set(value) & set("*?["):
        attrs["outcome"] = value
    elif "outcome" in readings.source.attrs:
        attrs["outcome"] = readings.source.attrs["outcome"]
    return SiteDays(
        sites=sites,
        site_column=readings.keys.site,
        days=days,
        columns=columns,
        values=values,
        present=present,
        covariates=covariates,
        extent=extent,
        clock=readings.clock,
        attrs=attrs,
        notes=[*curves.notes, *notes],
    )
