"""Readings and a policy date become matched before-and-after daily curves."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fdid.core.arguments import Keywords
from fdid.core.errors import FDIDError, NotEstimableError, check_integer, count, listing
from fdid.core.notes import Note, emit
from fdid.readings.clock import Clock, day_text
from fdid.readings.daily import HOURS, checked_request
from fdid.readings.scan import Scans
from fdid.readings.site_days import SiteDays, read_site_days, scan
from fdid.readings.sites import Sites, site_key

WINDOWS = {"morning": (7, 10), "midday": (11, 15), "evening": (16, 19)}
MAX_DAYS = 36_500
MOST_APART = 0.1  # the total variation distance between the groups' dates


def match_days(
    readings: Any,
    value: Any,
    *,
    start: Any,
    days: int,
    treated: Any,
    lag: int = 364,
    site: Hashable = "site",
    time: Hashable = "time",
    hour: Hashable | None = None,
    controls: Any = None,
    sites: Any = None,
    covariates: Any = None,
    wind: tuple[Hashable, Hashable] | None = None,
    windows: Mapping[str, tuple[float, float]] | None = None,
    policy: Any = None,
    min_hours: int = 1,
    tz: Any = None,
    recorded_tz: Any = None,
    stamp: str = "start",
    dayfirst: bool | None = None,
    csv: Mapping[str, Any] | None = None,
    site_from_file: bool | str = False,
    drop_repeats: bool = False,
    progress: bool | str = "auto",
) -> pd.DataFrame:
    """Pair each site's days after a policy with its days `lag` earlier, as hourly curves.

    Readings are averaged within each hour. An hour without one stays NaN, as does the hour
    that clocks skip in spring; the hour that they repeat in autumn is averaged. A pair that
    lacks a day is left out, and counted in a warning.

    Parameters
    ----------
    readings : DataFrame
        One row per reading, or per site and day. It is not changed. Any source that
        `daily_curves` takes will do.
    value : str or list
        The column of readings or of daily means; or a day's 24 (48, 96, ...) columns, as a list
        or a pattern such as ``"h*"``.
    start : date
        The first day of the later window.
    days : int
        The length of the window.
    treated : list or str
        The treated sites, or a 0/1 column of `sites` or `readings`.
    lag : int, default 364
        How many days earlier each day's partner is. The default keeps the weekday and the season.
    site, time : str, default "site" and "time"
        Columns of the site, and of the timestamp or date.
    hour : str, optional
        Column of the hour or time of day, when `time` holds dates only.
    controls : list, optional
        The control sites. By default, all that are not treated.
    sites : DataFrame, optional
        One row per site, with the `site` column. Its other columns are copied.
    covariates : DataFrame, str or list of them, optional
        Daily or finer tables with a time column, perhaps an ``hour`` column, and the `site`
        column unless all sites share them; or columns of `readings`. Each gives a daily mean.
    wind : (str, str), optional
        The covariates of wind speed and direction in degrees. The direction is replaced by the
        eastward and northward components ``wind_u`` and ``wind_v``.
    windows : dict, optional
        First and last hour of each window whose mean on the earlier day is wanted. By default
        morning (7, 10), midday (11, 15) and evening (16, 19).
    policy : date, optional
        The policy's first day, if that is not `start`.
    min_hours : int, default 1
        A day with readings in fewer hours counts as missing.
    tz : str, optional
        The zone whose clock defines days and hours. By default it is the readings' own.
        Covariates and dates that carry another zone are put on this clock.
    recorded_tz : str, optional
        The zone of timestamps that do not carry one, covariates' included.
    stamp : {"start", "end"}, default "start"
        Which end of its interval a timestamp or hour marks. Hours 1 to 24 need "end".
    dayfirst : bool, optional
        Needed if dates written like 08/04/2019 never show which comes first.
    csv : dict, optional
        For CSV files, `read_table`'s ``sep``, ``decimal``, ``encoding``, ``header``, ``skip`` or
        ``missing``.
    site_from_file : bool or str, default False
        For files without a site column. True takes each file's name, without its suffix, as the
        site. A regular expression with one group, such as ``"meter_([0-9]+)"``, takes that part.
    drop_repeats : bool, default False
        Whether to leave out, and count in a warning, rows that repeat another's site, time and
        value. Repeats with different values are an error either way.
    progress : bool or "auto", default "auto"
        Whether to show a progress bar for a Dask frame. "auto" shows one in a terminal or notebook
        after two seconds.

    Returns
    -------
    pandas.DataFrame
        Two rows per pair, with ``pair``, the site, ``period`` ("pre" or "post"), ``date``,
        ``treated``, the curve ``h00`` to ``h23`` (or ``daily_mean``), the earlier day's
        ``pre_mean``, ``pre_morning`` and so on, the row's own ``weekday``, ``weekend`` and
        ``month``, the covariates, the site attributes and ``week``, which counts the later day's
        week from `start` (``pair_week`` if you have a ``week`` of your own). Fit it with
        ``cluster=[site, "week"]``. ``attrs["matching"]`` counts the pairs, and ``attrs["rows"]``
        the readings.

    Examples
    --------
    >>> from fdid import datasets, match_days
    >>> london = datasets.load_simulated_london()
    >>> pairs = match_days(london.readings, "no2", start=london.start, days=2,
    ...                    treated=["T1"], controls=["C1"])
    >>> pairs[["pair", "period", "date", "treated", "weekday"]].head(2)
                pair period       date  treated weekday
    0  C1 2019-04-08    pre 2018-04-09        0     Mon
    1  C1 2019-04-08   post 2019-04-08        0     Mon
    """
    design = dict(locals())
    matched = match(Scans(design.pop("readings"), design.pop("progress")), design)
    emit(matched.notes)
    return matched.frame


@dataclass(frozen=True)
class Matched:
    """`match_days`' frame with its warnings unraised, for callers that match many times."""

    frame: pd.DataFrame
    curve_cols: list[str]
    span: tuple[int, int]  # the first and last day of the readings
    clock: Clock
    notes: list[Note]


def match(scans: Scans, design: Keywords) -> Matched:
    """`design` holds every argument of `match_days` but the readings and `progress`."""
    for argument in ("days", "lag"):
        check_days(argument, design[argument])
    windows = hour_windows(design["windows"])
    request = checked_request(None, "day", "mean", None, design["drop_repeats"])
    readings = scan(scans, design)
    start, said = readings.clock.day(design["start"], "start")
    policy = start
    if design["policy"] is not None:
        policy, more = readings.clock.day(design["policy"], "policy")
        said = list(dict.fromkeys(said + more))
    lag = design["lag"]
    later = start + np.arange(design["days"])
    site_days = read_site_days(readings, design, request, np.union1d(later - lag, later))
    matched = pair_days(site_days, later, lag, windows)
    notes = [*said, *timing_notes(later, lag, policy), *site_days.notes, *matched.notes]
    return replace(matched, notes=notes)


def check_days(argument: str, value: int) -> None:
    """Refuse a bad number of days."""
    check_integer(argument, value, 1)
    if value > MAX_DAYS:
        raise FDIDError(f"{argument} must be at most {MAX_DAYS:,}; got {value:,}.")


def pair_days(
    site_days: SiteDays, later: np.ndarray, lag: int, windows: dict[str, tuple[float, float]]
) -> Matched:
    """Each of the consecutive `later` days with the one `lag` before it, which `site_days` has."""
    sites = site_days.sites
    columns = site_days.columns
    position = np.searchsorted(site_days.days, np.column_stack([later - lag, later]))  # (n_days, 2)
    present = site_days.present[:, position]
    counts, notes = _count_pairs(present, sites, site_days.extent, later, lag)
    site, pair = np.nonzero(present.all(axis=2))
    names = np.array([f"{site_key(label)} " for label in sites.labels], dtype=object)
    ids = names[site] + np.array([day_text(day) for day in later.tolist()], dtype=object)[pair]
    site = np.repeat(site, 2)
    day = position[pair].ravel()
    values = site_days.values[site, day]
    parts = [
        ("pair", np.repeat(ids, 2)),
        (site_days.site_column, sites.labels[site]),
        ("period", np.tile(np.array(["pre", "post"], dtype=object), len(pair))),
        ("date", site_days.dates(day)),
        ("treated", sites.treated[site].astype(np.int64)),
        *zip(columns, values.T, strict=True),
        *_earlier_means(values[::2], windows if columns == HOURS else {}),
        *site_days.descriptions(site, day),
    ]
    week = unused_name("week", [name for name, _ in parts])
    frame = site_days.frame([*parts, (week, np.repeat(1 + pair // 7, 2))])
    frame.attrs["matching"] = counts | {"n_missing_hours": int(np.isnan(values).sum())}
    frame.attrs["clusters"] = [site_days.site_column, week]
    return Matched(frame, columns, site_days.extent, site_days.clock, notes)


def unused_name(name: str, taken: Collection[Hashable]) -> str:
    """For a column of the pairs. A caller's own column keeps its name."""
    return unused_name(f"pair_{name}", taken) if name in taken else name


def hour_windows(windows: Any) -> dict[str, tuple[float, float]]:
    """The argument `windows` of `match_days`, checked, or its default."""
    if windows is None:
        return dict(WINDOWS)
    try:
        spans = {str(name): (float(low), float(high)) for name, (low, high) in windows.items()}
    except (AttributeError, TypeError, ValueError):
        spans = {"": (np.nan, np.nan)}
    if not all(0 <= low <= high <= 23 and low % 1 == high % 1 == 0 for low, high in spans.values()):
        raise FDIDError(
            "windows must give each name a first and a last hour, in order from 0 to 23, as in "
            f"{{'morning': (7, 10)}}; got {windows!r}."
        )
    return spans


def _earlier_means(
    earlier: np.ndarray, windows: dict[str, tuple[float, float]]
) -> list[tuple[str, np.ndarray]]:
    spans = [("mean", (0.0, len(earlier.T) - 1.0)), *windows.items()]
    hours = pd.DataFrame(earlier)
    return [
        (f"pre_{name}", np.repeat(hours.iloc[:, int(a) : int(b) + 1].mean(axis=1).to_numpy(), 2))
        for name, (a, b) in spans
    ]


def timing_notes(later: np.ndarray, lag: int, policy: int) -> list[Note]:
    """Warnings of windows that do not fit the week or the policy date."""
    texts = {}
    if lag % 7:
        texts["weekdays differ"] = (
            f"lag={lag} pairs different weekdays; lag={max(round(lag / 7), 1) * 7} would not."
        )
    if n_late := int((later - lag >= policy).sum()):
        texts["earlier window treated"] = (
            f"The earlier window reaches past the policy date, {day_text(policy)}, on "
            f"{count(n_late, 'day')}, so those pairs compare two treated days. Shorten days= or "
            "lengthen lag=."
        )
    if later[0] < policy <= later[-1]:
        texts["later window untreated"] = (
            f"The later window begins {count(int(policy - later[0]), 'day')} before the policy "
            "date, which dilutes the effect. Move start= to that date."
        )
    return [Note(code, text, "data") for code, text in texts.items()]


def _count_pairs(
    present: np.ndarray, sites: Sites, extent: tuple[int, int], later: np.ndarray, lag: int
) -> tuple[dict[str, object], list[Note]]:
    whole = present[..., 0] & present[..., 1]  # (n_sites, n_days)
    for kind, members in (("treated", sites.treated), ("control", ~sites.treated)):
        if not whole[members].any():
            raise NotEstimableError(
                f"No {kind} site has readings on a day from {day_text(later[0])} to "
                f"{day_text(later[-1])} and on the day {lag} days earlier. The readings run from "
                f"{' to '.join(map(day_text, extent))}; check start=, days= and lag=."
            )
    lost = (~whole).sum(axis=1)
    n_earlier, n_later = (~present).sum(axis=(0, 1)).tolist()
    counts = {
        "n_pairs": int(whole.sum()),
        "n_left_out": int(lost.sum()),
        "n_missing_earlier": n_earlier,
        "n_missing_later": n_later,
        "left_out_by_site": {
            site_key(label): n for label, n in zip(sites.labels, lost.tolist(), strict=True) if n
        },
    }
    if not lost.any():
        return counts, []
    text = (
        f"Left out {lost.sum():,} of {count(whole.size, 'pair')} for a missing day "
        f"({n_earlier:,} earlier, {n_later:,} later)."
    )
    if (gone := ~whole.any(axis=1)).any():
        text += f" No pair remains for {listing(sites.labels[gone])}."
    notes = [Note("pairs left out", text, "data")]
    treated, controls = (whole[side].sum(axis=0) for side in (sites.treated, ~sites.treated))
    if (
        apart := np.abs(treated / treated.sum() - controls / controls.sum()).sum() / 2
    ) > MOST_APART:
        text = (
            f"The gaps leave the groups with different dates: {apart:.0%} of one's pairs would "
            "have to move to match the other's. A shock to every site can then pass for an "
            "effect. Keep the sites with few gaps, or compare the same dates with Study."
        )
        notes.append(Note("dates differ", text, "data"))
    return counts, notes
