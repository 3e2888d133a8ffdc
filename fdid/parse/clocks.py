"""The one reader of times of day, for column names, hour columns and timestamps."""

import datetime
import re

import numpy as np

HOUR, DAY = 3_600, 86_400
HALF = r"[ap]\.?\s?m\.?"
_MARK = r"(?::|(?<=\.\d\d)\.)"  # before seconds; a point only after another, as in 18.30.00
# Groups: hour, minute, second, am or pm. An hour by itself needs the am or pm.
CLOCK = rf"(\d{{1,2}})(?:[:h.]([0-5]\d)(?:{_MARK}([0-5]\d(?:[.,]\d+)?))?)?(?:[\s_]*({HALF}))?"
_CLOCK = re.compile(CLOCK, re.IGNORECASE | re.ASCII)
_RANGE = re.compile(rf"{CLOCK}(?:\s*[-–—/]\s*|[\s_]to[\s_]|_){CLOCK}", re.IGNORECASE | re.ASCII)
_DURATION = re.compile(r"(\d{1,4}) days?,? (\d\d?:\d\d:\d\d(?:\.\d+)?)", re.ASCII)
# Spreadsheets count from here, so their 24:00 comes back as the next date.
_SPREADSHEET_DAYS = {
    datetime.date(1899, 12, 30): 0,
    datetime.date(1899, 12, 31): 0,
    datetime.date(1900, 1, 1): 1,
}


def clock_seconds(value: object) -> float | None:
    """Seconds since midnight in '13:15', '13h15', '1 p.m.', a time or a duration; else None."""
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if isinstance(value, datetime.datetime):
        days = _SPREADSHEET_DAYS.get(value.date())
        seconds = clock_seconds(value.time()) or 0.0
        return None if days is None else seconds or days * DAY
    if isinstance(value, datetime.time):
        return value.hour * HOUR + value.minute * 60 + value.second + value.microsecond / 1e6
    if not isinstance(value, str):
        return None
    if duration := _DURATION.fullmatch(value.strip()):
        part = clock_seconds(duration[2])
        return None if part is None else int(duration[1]) * DAY + part
    match = _CLOCK.fullmatch(value.strip())
    return since_midnight(*match.groups()) if match and _is_clock(match) else None


def dotted_seconds(text: str) -> float | None:
    """Seconds since midnight in '18.30.00'; else None. Only its column tells it from a date."""
    match = _CLOCK.fullmatch(text.strip())
    return since_midnight(*match.groups()) if match and match[3] and "." in match[0][:3] else None


def range_start(text: str) -> float | None:
    """The start of an interval such as '07:00-07:30' or '11-12 pm'; else None."""
    if not (match := _RANGE.fullmatch(text)) or not _is_clock(match) or (match[4] and not match[8]):
        return None
    (*start, half) = match.groups()[:4]
    end = since_midnight(*match.groups()[4:])
    # A start without its own am or pm is the one that makes the interval shorter.
    halves = ["am", "pm"] if match[8] and not half else [half]
    starts = [
        s
        for guess in halves
        if (s := since_midnight(start[0], start[1], start[2], guess)) is not None
    ]
    return min(starts, key=lambda s: (end - s) % DAY) if starts and end is not None else None


def _is_clock(match: re.Match[str]) -> bool:
    """'7' and '7.30' could as well be numbers."""
    return bool(re.search(r"\d[:h]\d|m", match[0], re.IGNORECASE))


def since_midnight(
    hour: str, minute: str | None, second: str | None, half: str | None
) -> float | None:
    """Seconds from the groups of CLOCK; None if there is no such time. 24:00 is one."""
    hours = int(hour)
    if half:
        if not 1 <= hours <= 12:
            return None
        hours = hours % 12 + 12 * (half[0] in "pP")
    seconds = hours * HOUR + int(minute or 0) * 60 + float((second or "0").replace(",", "."))
    return seconds if seconds <= DAY else None


def drift(seconds: np.ndarray) -> np.ndarray:
    """How far each time lies from its whole minute, if rounding has put all within a second.

    Otherwise zeros; also if all fall equally short, as 00:59:59 and 01:59:59 do on purpose.
    """
    off = np.nan_to_num((seconds + 30) % 60 - 30)
    known = off[~np.isnan(seconds)]
    if not known.size or np.abs(known).max() > 1 or (known.max() < 0 and np.ptp(known) < 1e-6):
        return np.zeros(len(seconds))
    return off
