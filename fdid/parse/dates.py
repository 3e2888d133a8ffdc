"""The one reader of dates and times. It never guesses between day-first and month-first."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, tzinfo

import numpy as np
import pandas as pd

from fdid.core.arrays import blocks
from fdid.core.errors import FDIDError, listing
from fdid.parse.clocks import CLOCK, since_midnight
from fdid.parse.values import MISSING_NUMBERS, distinct, factorize, is_numeric

_NAMES = "january february march april may june july august september october november december"
MONTHS = {name[:n]: m for m, name in enumerate(_NAMES.split(), 1) for n in (3, 4, 9)}
_MONTH = "|".join(MONTHS)
STAMP = re.compile(
    rf"(\d{{4}}|\d{{1,2}}|{_MONTH})([-/. ]|(?<=\d)(?=[a-z]))(\d{{1,2}}|{_MONTH})"
    rf"(?:\2|, )(\d{{4}}|\d{{1,2}})"
    rf"(?:(?:t|,?\s+)(?=\d+(?:[:h.]\d|\s*[ap])){CLOCK}\s*(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE | re.ASCII,
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:\.0)?")
MOST_FORMS = 64  # of stamps, as when numbers have no leading zeros
_EPOCH = 719_163  # 1 January 1970, as date.toordinal counts


@dataclass(frozen=True)
class Times:
    """Each row's date and time as written, and its distance from UTC where that is known."""

    clock: pd.DatetimeIndex
    offset: pd.TimedeltaIndex | None = None
    zone: tzinfo | None = None
    has_hour_24: bool = False

    def take(self, rows: np.ndarray) -> Times:
        """Row -1 is missing."""
        offset = None if self.offset is None else self.offset.take(rows, fill_value=pd.NaT)
        return Times(self.clock.take(rows, fill_value=pd.NaT), offset, self.zone, self.has_hour_24)


def parse_times(column: pd.Series, role: str, dayfirst: bool | None = None) -> Times:
    """Read a column of datetimes, date objects, text or YYYYMMDD numbers."""
    if dayfirst not in (None, True, False):
        raise FDIDError(f"dayfirst must be True, False or None; got {dayfirst!r}.")
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind == "M":
        stamps = pd.DatetimeIndex(_plain_dtype(column)).as_unit("us")
        clock = stamps.tz_localize(None)
        if stamps.tz is None:
            return Times(clock)
        return Times(clock, clock - stamps.tz_convert(None), stamps.tz)
    where = f"{role} column {column.name!r}".strip()
    codes, values = distinct_times(column, role)
    if values.inferred_type == "string" and (
        plain := numeric_stamps(np.asarray(values, dtype=object), dayfirst)
    ):
        return plain.take(codes)
    texts = [_COMPACT.sub(r"\1-\2-\3", t) if _COMPACT.fullmatch(t) else t for t in _texts(values)]
    present = [i for i, text in enumerate(texts) if text.casefold() not in MISSING_NUMBERS]
    matches = []
    for i in present:
        if not (match := STAMP.fullmatch(texts[i])):
            raise _unreadable(where, texts[i], is_numeric(values) or _is_number(texts[i]))
        matches.append(match)
    dayfirst = _order(matches, where, dayfirst)
    zoned = {bool(match[9]): match[0] for match in reversed(matches)}
    if len(zoned) > 1:
        raise mixed_zones(where, zoned[True], zoned[False])
    seconds, offsets = np.full((2, len(values) + 1), np.nan)
    seconds[present] = [_day(m, dayfirst, where) * 86_400 + _seconds(m, where) for m in matches]
    offsets[present] = [_offset(match[9]) for match in matches]
    return Times(
        pd.DatetimeIndex(_spans(seconds)[codes] + np.datetime64(0, "us")),
        pd.TimedeltaIndex(_spans(offsets)[codes]) if True in zoned else None,
        has_hour_24=any(match[5] == "24" for match in matches),
    )


def distinct_times(column: pd.Series, role: str) -> tuple[np.ndarray, pd.Index]:
    """As `factorize`, but one moment written in two zones stays two values."""
    if getattr(column.dtype, "categories", column).dtype.kind == "M":
        return distinct(_plain_dtype(column))
    codes, values = factorize(column, role)
    if column.dtype == object and len(values) and not isinstance(values[0], str):
        zones = {str(getattr(value, "tzinfo", None)) for value in column[codes >= 0]}
        if len(zones) > 1:
            return factorize(column.map(str, na_action="ignore"), role)
    return codes, values


def _plain_dtype(column: pd.Series) -> pd.Series:
    """Arrow-backed times as pandas' own, in their zone."""
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    return column.array.__arrow_array__().to_pandas(date_as_object=False).rename(column.name)


def mixed_zones(where: str, zoned: str, plain: str) -> FDIDError:
    """The error for times of which only some say their zone, with an example of each kind."""
    return FDIDError(
        f"{where} has times with and without a UTC offset or zone, such as {zoned!r} and "
        f"{plain!r}. Write all alike."
    )


def stamp_width(first: str | bytes) -> int:
    """Bytes enough for the stamps below this one, which may have longer numbers."""
    return min(len(first), 40) + 8


def numeric_stamps(texts: np.ndarray, dayfirst: bool | None) -> Times | None:
    """The usual case, done for all texts of one form at once. None if any needs a closer look.

    `texts` holds strings or bytes.
    """
    try:
        texts = np.ascontiguousarray(texts, f"S{stamp_width(texts[0])}")
    except (UnicodeError, ValueError, TypeError):
        return None
    chars = _by_place(texts)
    if chars[-1].any():
        return None
    form = _number_forms(chars)
    if form.max() >= MOST_FORMS:
        return None
    fields = np.zeros((8, len(texts)), dtype=np.int32)
    examples = []
    for k in range(form.max() + 1):
        rows = np.flatnonzero(form == k) if form.any() else slice(None)
        match = STAMP.fullmatch(texts[rows][0].decode())
        if not match or not _read_fields(match, chars[:, rows], fields, rows):
            return None
        examples.append(match)
    first, second, third, hour, minute, seconds, micro, offset = fields
    if len({(len(match[1]) == 4, bool(match[9])) for match in examples}) > 1:
        return None
    year = first
    month = second
    day = third
    if len(examples[0][1]) < 4:
        telling = [mask.argmax() for mask in (first > 12, second > 12, first != second)]
        try:
            matches = filter(None, map(STAMP.fullmatch, texts[telling].astype(str)))
            dayfirst = _order([*examples, *matches], "", dayfirst)
        except FDIDError:
            return None
        year = third
        (day, month) = (first, second) if dayfirst else (second, first)
    if ((year < 1_000) | (month < 1) | (month > 12)).any():
        return None
    months = 12 * (year - 1970) + month - 1
    # The calendar is slow, so it is asked about each month once.
    starts = np.arange(months.min(), months.max() + 2).astype("M8[M]").astype("M8[D]").astype(int)
    months -= months.min()
    if ((day < 1) | (day > np.diff(starts)[months])).any():
        return None
    if ((hour > 23) | (minute > 59) | (seconds > 59)).any():
        return None
    elapsed = 86_400 * (day - 1) + 3_600 * hour + 60 * minute + seconds
    clock = (((86_400 * starts)[months] + elapsed) * 10**6 + micro).view("M8[us]")
    offsets = pd.TimedeltaIndex(_spans(1.0 * offset)) if examples[0][9] else None
    return Times(pd.DatetimeIndex(clock), offsets)


def _by_place(texts: np.ndarray) -> np.ndarray:
    """Bytes of one width as (width, n_texts), so that all texts' k-th bytes lie together."""
    by_text = texts.view(np.uint8).reshape(len(texts), -1)
    chars = np.empty(by_text.shape[::-1], dtype=np.uint8)
    for block in blocks(len(texts), texts.itemsize):
        chars[:, block] = by_text[block].T
    return chars


def _number_forms(chars: np.ndarray) -> np.ndarray:
    """One number for all the texts that differ only in their digits."""

    def zeroed(some: np.ndarray) -> np.ndarray:
        return np.where(some - ord("0") < 10, np.uint8(ord("0")), some)

    if (zeroed(chars.min(axis=1)) == zeroed(chars.max(axis=1))).all():
        return np.zeros(chars.shape[1], dtype=int)
    forms = np.ascontiguousarray(zeroed(chars).T).view(f"S{len(chars)}")
    return pd.factorize(forms.ravel().astype(object))[0]


def _read_fields(
    match: re.Match[str], chars: np.ndarray, out: np.ndarray, rows: np.ndarray | slice
) -> bool:
    """Texts of the `match`'s form give their date's three numbers, their time and their offset."""

    def number(start: int, stop: int) -> np.ndarray:
        value = np.zeros(chars.shape[1], dtype=np.int32)
        for position in range(start, stop):
            value *= 10
            value += chars[position] - ord("0")
        return value

    whole, _, fraction = (match[7] or "").replace(",", ".").partition(".")
    if not (match[1] + match[3]).isdigit() or match[8] or len(fraction) > 6:
        return False
    if len(match[1]) == len(match[4]) == 4 or (match[5] and not match[6]):
        return False
    for field, group in enumerate((1, 3, 4, 5, 6)):
        out[field, rows] = number(*match.span(group))
    out[5, rows] = number(match.start(7), match.start(7) + len(whole))
    out[6, rows] = number(match.end(7) - len(fraction), match.end(7)) * 10 ** (6 - len(fraction))
    if match[9] and match[9][0] in "+-":
        start, stop = match.span(9)
        minutes = 60 * number(start + 1, start + 3) + number(max(stop - 2, start + 3), stop)
        out[7, rows] = minutes * (-60 if match[9][0] == "-" else 60)
    return True


def parse_day(value: object, argument: str) -> pd.Timestamp:
    """One calendar day, given as an argument."""
    try:
        day = parse_times(pd.Series([value], name=argument), "").clock[0]
    except FDIDError:
        day = pd.NaT
    if pd.isna(day) or day != day.normalize():
        raise FDIDError(
            f"{argument} must be a day, written year first as in '2019-04-08'; got {value!r}."
        )
    return day


def _texts(values: pd.Index) -> list[str]:
    return [" ".join(str(value).split()) for value in values.tolist()]


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"\d+([.,]\d+)?", text))


def _unreadable(where: str, text: str, number: bool) -> FDIDError:
    advice = (
        "If these are a spreadsheet's serial numbers, convert them with "
        "pd.to_datetime(column, unit='D', origin='1899-12-30').dt.round('s')."
        if number
        else "Correct it, or convert the column with pd.to_datetime(column, format=...)."
    )
    return FDIDError(f"{where} holds {text!r}, which cannot be read as a date. {advice}")


def _order(matches: Sequence[re.Match[str]], where: str, dayfirst: bool | None) -> bool:
    """Whether the day comes first, from the option or from dates that allow one reading only."""
    if dayfirst is not None:
        return dayfirst
    year_last = [m for m in matches if not (m[1].isdigit() and len(m[1]) == 4)]
    if short := [m[0] for m in year_last if len(m[4]) < 4]:
        raise FDIDError(
            f"{where} has dates with two-digit years, such as {short[0]!r}. If the year comes "
            "last, pass dayfirst=True or dayfirst=False; otherwise write it in full."
        )
    numeric = [m for m in year_last if m[1].isdigit() and m[3].isdigit()]
    day_first = next((m[0] for m in numeric if int(m[1]) > 12), None)
    month_first = next((m[0] for m in numeric if int(m[3]) > 12), None)
    if day_first and month_first:
        raise FDIDError(
            f"{where} mixes day-first and month-first dates: {listing([day_first, month_first])}. "
            "Write them all one way."
        )
    unclear = next((m[0] for m in numeric if int(m[1]) != int(m[3])), None)
    if unclear and not day_first and not month_first:
        raise FDIDError(
            f"{where} has dates such as {unclear!r}, which could have the day or the month "
            "first. Pass dayfirst=True or dayfirst=False."
        )
    return not month_first


def _day(match: re.Match[str], dayfirst: bool, where: str) -> int:
    """Days since 1970."""
    first = match[1].lower()
    second = match[3].lower()
    third = match[4]
    if first.isdigit() and len(first) == 4:
        year = first
        month = second
        day = third
    elif second in MONTHS or (dayfirst and first not in MONTHS):
        day = first
        month = second
        year = third
    else:
        month = first
        day = second
        year = third
    try:
        full_year = int(year) if len(year) == 4 else int(year) + (2000 if int(year) < 69 else 1900)
        return date(full_year, MONTHS.get(month) or int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        raise FDIDError(
            f"{where} holds {match[0]!r}, which is not a date when read as day {day}, month "
            f"{month}, year {year}. Correct it, or check dayfirst=."
        ) from None


def _seconds(match: re.Match[str], where: str) -> float:
    seconds = since_midnight(*match.group(5, 6, 7, 8)) if match[5] else 0.0
    if seconds is None:
        raise FDIDError(f"{where} holds {match[0]!r}, whose time of day does not exist.")
    return seconds


def _offset(text: str | None) -> float:
    if not text or text[0] not in "+-":
        return 0.0
    digits = text[1:].replace(":", "")
    return (int(digits[:2]) * 3600 + int(digits[2:] or 0) * 60) * (-1 if text[0] == "-" else 1)


def _spans(seconds: np.ndarray) -> np.ndarray:
    missing = np.isnan(seconds)
    spans = np.round(np.where(missing, 0, seconds) * 1e6).astype(np.int64).view("m8[us]")
    spans[missing] = np.timedelta64("NaT", "us")
    return spans
