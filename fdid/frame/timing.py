"""Periods in their true order, the treated group, and cohorts."""

import datetime
import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, listing, suggestion
from fdid.core.notes import Note
from fdid.frame.table import Table
from fdid.parse.dates import parse_times
from fdid.parse.label_order import contradicts_its_labels, is_alphabetical
from fdid.parse.values import (
    find_label,
    fold_case,
    is_numeric,
    is_temporal,
    parse_numbers,
    to_labels,
)

PERIOD_NAMES = ("post", "after", "period", "time", "year", "wave")
ORDER_WORDS: dict[Hashable, int] = dict.fromkeys(["pre", "before", "false"], 0)
ORDER_WORDS |= dict.fromkeys(["post", "after", "true"], 1)
FLAG_WORDS: dict[Hashable, int] = {"0": 0, "0.0": 0, "false": 0, "1": 1, "1.0": 1, "true": 1}
ISO_DATE = re.compile(r"\d{4}-\d{2}(-\d{2}([ T]\d{2}:\d{2}(:\d{2})?(Z|[-+]\d{2}:\d{2})?)?)?")
# Whole numbers with this many digits may be dates, or a year and its week or day.
DATE_CODES = {6: "%G%V", 7: "%Y%j"} | {n: "%Y%m%d%H%M%S"[: n - 2] for n in (8, 10, 12, 14)}
GAP = 1.5  # times the shortest step between periods; months differ by less
EVEN = 1.24  # the longest half month over the shortest, which is 16 days over 13


def period_candidates(table: Table, reserved: set[Hashable]) -> list[Hashable]:
    """Columns with a period's usual name that hold exactly two values."""
    named = [n for n in table.names if fold_case(n) in PERIOD_NAMES and n not in reserved]
    return [
        name
        for name in named
        if len(to_labels(table.column(name, "period"), "period", ignore_case=True)[1]) == 2
    ]


def worded_periods(table: Table, reserved: set[Hashable]) -> list[Hashable]:
    """Columns of any name that hold pre and post, or before and after."""
    found = []
    for name, first in table.frame.iloc[0].items():
        if (
            isinstance(first, str)
            and fold_case(first) in ("pre", "post", "before", "after")
            and name not in reserved
        ):
            labels = to_labels(table.column(name, "period"), "period", ignore_case=True)[1]
            if {ORDER_WORDS.get(fold_case(label)) for label in labels} == {0, 1}:
                found.append(name)
    return found


def read_periods(
    column: pd.Series, post: object, two_only: bool, notes: list[Note]
) -> tuple[np.ndarray, pd.Index]:
    """Each row's period as a position (-1 for missing), and the periods from first to last."""
    name = column.name
    codes, labels = to_labels(column, "period", ignore_case=True)
    values = as_times(labels)
    if values is not None and not values.is_unique:  # "2019" beside 2019, say
        merged, labels = pd.factorize(values)
        codes = np.append(merged, -1)[codes]
        values = labels
    if len(labels) < 2:
        changes = "; if the curves are changes already, leave out period=" if two_only else ""
        raise FDIDError(
            f"period column {name!r} holds only {listing(labels) or 'missing values'}. Two periods "
            f"are needed{changes}."
        )
    if two_only and len(labels) > 2:
        raise FDIDError(
            f"period column {name!r} holds {len(labels):,} periods ({listing(labels)}), and fdid() "
            f"compares two. Keep two, as in data[data[{name!r}].isin([first, second])], or use "
            "event_study(..., cohort=...) for all of them."
        )
    words = [ORDER_WORDS.get(fold_case(label)) for label in labels]
    if post is not None:
        order = np.argsort(np.arange(2) == _find(post, labels, name, "post"))
    elif getattr(column.dtype, "ordered", False):
        categories = [fold_case(category) for category in column.dtype.categories]
        order = np.argsort([categories.index(fold_case(label)) for label in labels])
        ordered = labels[order].tolist()
        if [words[k] for k in order] == [1, 0] or contradicts_its_labels(ordered):
            later = f", or pass post={ordered[0]!r} if that is the later one" if two_only else ""
            raise FDIDError(
                f"period column {name!r} is a category ordered as {listing(ordered)}, which "
                "contradicts those labels. Stata files and astype('category') sort by the "
                f"alphabet. Reorder it with .cat.reorder_categories(), or use numbers{later}."
            )
        if values is None and None in words and is_alphabetical(ordered):
            text = f"The order of {name!r} is also the alphabet's: {listing(ordered)}. Check it."
            notes.append(Note("alphabetical periods", text))
    elif values is not None:
        order = values.argsort()
    elif words in ([0, 1], [1, 0]):
        order = np.argsort(np.array(words))
    else:
        advice = "Name the later one with post=." if two_only else ""
        raise FDIDError(
            f"period column {name!r} holds text with no certain order ({listing(labels)}). "
            + (advice or "Convert it to numbers, dates or an ordered category.")
        )
    return np.append(np.argsort(order), -1)[codes], (labels if values is None else values)[order]


def as_times(labels: pd.Index) -> pd.Index | None:
    """The labels as numbers or dates, if each can be read in only one way."""
    if is_numeric(labels) or is_temporal(labels):
        return labels
    numbers, bad = parse_numbers(labels)
    if not bad.any() and not np.isnan(numbers).any():
        whole = np.isfinite(numbers).all() and (numbers == np.round(numbers)).all()
        return pd.Index(numbers.astype(int) if whole else numbers)
    if not all(isinstance(v, datetime.date) or ISO_DATE.fullmatch(str(v)) for v in labels):
        return None
    texts = [text + "-01" if len(text) == 7 else text for text in map(str, labels)]
    try:
        times = parse_times(pd.Series(texts), "")
    except FDIDError:
        return None
    return times.clock if times.offset is None else (times.clock - times.offset).tz_localize("UTC")


def on_a_scale(periods: pd.Index) -> bool:
    """Whether the periods' values give their order, as a category's 11, 12, 1 do not."""
    return (is_numeric(periods) or is_temporal(periods)) and periods.is_monotonic_increasing


def calendar_code(periods: pd.Index) -> tuple[int, int] | None:
    """For codes such as 202012, 2012 or 20204: the base of the year, and its number of parts."""
    if (
        not is_numeric(periods)
        or not (np.abs(periods.astype(float)) < 1e6).all()
        or (periods.astype(float) % 1).any()
    ):
        return None
    values = periods.to_numpy(int)
    for base, parts in ((100, 12), (10, 4)):
        year, part = np.divmod(values, base)
        full_years = ((year >= 1800) & (year <= 2200)).all()
        # With two digits for the year, only a step from December to January gives it away.
        turns = base == 100 and year.max() < 100 and 89 in np.diff(values)[part[1:] == 1]
        if (full_years or turns) and ((part >= 1) & (part <= parts)).all():
            return base, parts
    return None


def ticks(periods: pd.Index) -> pd.Index:
    """The periods on an even scale, on which January follows December."""
    if (code := calendar_code(periods)) is None:
        return periods
    return periods // code[0] * code[1] + periods % code[0]


def _coded_dates(periods: pd.Index) -> pd.DatetimeIndex | None:
    """The dates that whole numbers such as 20201231 or, for a week, 202053 stand for."""
    if not is_numeric(periods) or (periods.astype(float) % 1).any() or calendar_code(periods):
        return None
    texts = [f"{period:.0f}" for period in periods]
    form = DATE_CODES.get(len(texts[0]))
    if not form or any(len(t) != len(texts[0]) or not "1800" < t < "2200" for t in texts):
        return None
    if form == "%G%V":  # a week needs a day
        texts = [text + "1" for text in texts]
        form = form + "%u"
    dates = pd.to_datetime(texts, format=form, errors="coerce")
    return None if dates.hasnans else dates


def are_numbered(periods: pd.Index) -> bool:
    """Whether the periods are whole numbers whose differences measure time, as years do."""
    if not (on_a_scale(periods) and is_numeric(periods)) or (periods.astype(float) % 1).any():
        return False
    steps = np.diff(periods.astype(float))
    # Months or quarters, given as the day numbers or seconds of a date, differ a little in length.
    months = periods.max() >= 10_000 and 28 <= steps.min() < steps.max() <= GAP * steps.min()
    return not months and not calendar_code(periods) and _coded_dates(periods) is None


def spacing(periods: pd.Index, ordinary: float = GAP) -> np.ndarray:
    """The time from each period to the next.

    Unless they are numbered, a step of up to `ordinary` times the shortest is 1.
    """
    if not on_a_scale(periods):
        return np.ones(len(periods) - 1)
    times = periods if (dates := _coded_dates(periods)) is None else dates
    steps = np.diff(times.asi8 if is_temporal(times) else ticks(times).astype(float))
    if are_numbered(periods):
        return steps
    return np.where(steps <= ordinary * steps.min(), 1, steps / steps.min())


def _find(label: object, labels: pd.Index, name: Hashable, argument: str) -> int:
    if (position := find_label(label, labels)) is None:
        raise FDIDError(
            f"{argument}={label!r} is not in column {name!r}, which holds {listing(labels)}."
            + suggestion(label, labels)
        )
    return position


def read_group(column: pd.Series, treated: object) -> np.ndarray:
    """By row: 1 for the treated group, 0 for controls, NaN for missing."""
    name = column.name
    codes, labels = to_labels(column, "group", ignore_case=True)
    flags = [FLAG_WORDS.get(fold_case(str(label))) for label in labels]
    n_groups = len(labels) if None in flags else len(set(flags))
    if n_groups > 2:
        raise FDIDError(
            f"group column {name!r} holds {len(labels):,} values ({listing(labels)}), not two. "
            "Keep the two groups to compare; for start dates, use event_study(..., cohort=...)."
        )
    if n_groups < 2:
        raise FDIDError(
            f"group column {name!r} holds only {listing(labels) or 'missing values'}. "
            "Both treated units and controls are needed."
        )
    if treated is not None:
        position = _find(treated, labels, name, "treated")
        keys = list(range(2)) if None in flags else flags
        flags = [int(key == keys[position]) for key in keys]
    elif None in flags:
        raise FDIDError(
            f"group column {name!r} holds {listing(labels)}. Name the treated one with treated=."
        )
    return np.array([*flags, np.nan], dtype=float)[codes]


def read_flags(column: pd.Series, role: str) -> np.ndarray:
    """By row: 1, 0 or NaN, from a column that must be 0/1 or boolean."""
    codes, labels = to_labels(column, role, ignore_case=True)
    flags = [FLAG_WORDS.get(fold_case(str(label))) for label in labels]
    if set(flags) != {0, 1}:
        raise FDIDError(
            f"{role} column {column.name!r} holds {listing(labels) or 'missing values'}. It must "
            "hold both 0 and 1, or False and True, and nothing else. Recode it."
        )
    return np.array([*flags, np.nan], dtype=float)[codes]


def read_cohorts(column: pd.Series, periods: pd.Index) -> tuple[np.ndarray, pd.Index, np.ndarray]:
    """Each row's cohort (-1 for never), the cohorts, and the position of each one's first period.

    A start after the last period gets the position that it would have at the last spacing.
    """
    name = column.name
    codes, labels = to_labels(column, "cohort", ignore_case=True)
    zero_is_period = is_numeric(periods) and 0 in periods
    numbers = parse_numbers(labels)[0] if not is_temporal(labels) else np.full(len(labels), np.nan)
    never = np.isinf(numbers) & (numbers > 0) | ((numbers == 0) & (not zero_is_period))
    never |= np.array([fold_case(label) in ("never", "na", "none") for label in labels], dtype=bool)
    codes = np.append(np.where(never, -1, np.cumsum(~never) - 1), -1)[codes]
    labels = pd.Index(labels[~never].tolist())
    if labels.empty:
        raise FDIDError(f"cohort column {name!r} marks no unit as treated.")
    mismatch = FDIDError(
        f"cohort column {name!r} holds {listing(labels)}, but the periods are {listing(periods)}. "
        "It should give each unit's first treated period, and be missing for the never treated. "
        f"If it is 1 while a unit is treated, pass treatment={name!r}."
    )
    if on_a_scale(periods):
        times = as_times(labels)
        if times is None or is_numeric(times) != is_numeric(periods):
            raise mismatch
        if is_numeric(periods):  # 2020.1667 is the period 2020 + 2/12
            given = times.to_numpy(float)
            known_times = periods.to_numpy(float)
            nearest = known_times[np.abs(given[:, None] - known_times).argmin(axis=1)]
            close = np.abs(given - nearest) < 0.02 * np.abs(np.diff(known_times)).min()
            times = pd.Index(np.where(close, nearest, given))
        merged, cohorts = pd.factorize(times, sort=True)
        try:
            starts = np.array([(periods < cohort).sum() for cohort in cohorts])
            for k in np.flatnonzero(starts == len(periods)):
                *_, before, last, start = ticks(periods.append(cohorts[[k]]))
                gaps = (start - last, last - before)
                ahead, step = (getattr(gap, "n", gap) for gap in gaps)  # a Period's gap counts in n
                starts[k] += min(int(np.ceil(min(ahead / step, 1e6) - 0.1)), 10**6) - 1
        except (TypeError, ValueError) as error:
            raise mismatch from error
        starts = np.where(cohorts > periods[-1], np.maximum(starts, len(periods)), starts)
        if is_numeric(periods) and periods.dtype.kind in "iu" and (cohorts == cohorts // 1).all():
            cohorts = cohorts.astype(int)
    else:
        known = [fold_case(period) for period in periods]
        if any(fold_case(label) not in known for label in labels):
            raise mismatch
        merged, starts = pd.factorize(
            np.array([known.index(fold_case(v)) for v in labels]), sort=True
        )
        cohorts = periods[starts]
    if (starts == 0).all():
        raise mismatch
    return np.append(merged, -1)[codes], cohorts, starts
