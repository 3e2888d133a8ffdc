"""Where on the curve each column lies, read from the whole set of names.

What all names share at either end is set aside, and the part that varies is read in every way
that fits all of them. An evenly spaced reading beats the others.
"""

import datetime
import itertools
import os
import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, listing
from fdid.parse.clocks import DAY, HALF, HOUR, clock_seconds, drift, range_start
from fdid.parse.dates import STAMP, parse_times

MAX_NAME = 200  # characters; a longer name holds no position
REACH = 8  # shared tokens, on either side, that may still be part of a position
_TOKEN = re.compile(r"[0-9]+|[^\W\d_]+|.", re.DOTALL)
_DECIMAL = re.compile(r"[-−]?(?:\d{1,30}(?:\.\d+)?|\.\d+)(?:e[-+]\d{1,2})?", re.ASCII)
_NUMERIC = re.compile(
    rf"[-−]?\.?\d+(?:[.,:_h]\d+)*(?:e[-+]\d+)?(?:[\s_]*{HALF}(?![a-z\d]))?", re.IGNORECASE
)

Parse = Callable[[str], float | None]


class ParsedGrid(NamedTuple):
    """One position for each name."""

    positions: np.ndarray
    clock: bool = False  # they are hours
    intervals: bool = False  # each name gives both ends, and its position is the start
    doubt: str = ""  # why the reading may be wrong


def form(name: Hashable) -> str:
    """The name without its numbers and times, which the columns of one curve share."""
    return _NUMERIC.sub("#", str(name)[:MAX_NAME])


def is_even(positions: np.ndarray) -> bool:
    """Whether distinct positions, in any order, are evenly spaced."""
    steps = np.diff(np.sort(positions))
    return bool(len(steps) and np.ptp(steps) <= 1e-6 * steps.min())


def read_names(columns: Sequence[Hashable]) -> ParsedGrid | None:
    """None if the names do not give each column a position of its own."""
    if all(isinstance(name, datetime.time | datetime.timedelta) for name in columns):
        seconds = np.array([clock_seconds(name) for name in columns])
        return _distinct(ParsedGrid((seconds - drift(seconds)) / HOUR, clock=True))
    names = [str(name) for name in columns]
    if len(set(names)) < len(names) or max(map(len, names)) > MAX_NAME:
        return None
    if len(names) == 1:
        return _read_one(names[0])
    found = [
        (r, loose) for r, loose in _candidates(_Names(names)) if r is not None and _distinct(r)
    ]
    even = [parsed for parsed, _ in found if len(names) > 2 and is_even(parsed.positions)]
    if even:
        return even[0]
    if not (best := next((parsed for parsed, loose in found if not loose), None)):
        return None
    order = np.argsort(best.positions)
    for other, _ in found if not best.clock else ():
        if other.clock or not np.array_equal(np.argsort(other.positions), order):
            unit = " hours" if other.clock else ""
            return best._replace(
                doubt=f"they could also mean {listing(other.positions.round(4), 3)}{unit}"
            )
    return best


def _distinct(parsed: ParsedGrid) -> ParsedGrid | None:
    return parsed if len(set(parsed.positions.tolist())) == len(parsed.positions) else None


def _read_one(name: str) -> ParsedGrid | None:
    """'h07' and 'y_0.5' have a position, but not 'no2'."""
    if not (match := re.search(r"(?:^|[\s_-]|^h)(\d[\d.:]*(?:\s*[ap]m)?)$", name, re.IGNORECASE)):
        return None
    if (seconds := clock_seconds(match[1])) is not None:
        return ParsedGrid(np.array([seconds / HOUR]), clock=True)
    return ParsedGrid(np.array([float(match[1])])) if _DECIMAL.fullmatch(match[1]) else None


class _Names:
    """The names, cut into what they share at either end and what varies."""

    def __init__(self, names: list[str]) -> None:
        self.names = names
        tokens = [_TOKEN.findall(name) for name in names]
        self.head = os.path.commonprefix(tokens)
        self.tail = os.path.commonprefix([pieces[len(self.head) :][::-1] for pieces in tokens])[
            ::-1
        ]
        self.varying = self.parts(0, 0)

    def parts(self, left: int, right: int) -> list[str]:
        """What varies, with this many of the shared tokens on either side."""
        start = len("".join(self.head[: len(self.head) - left]))
        stop = len("".join(self.tail[right:]))
        return [name[start : len(name) - stop] for name in self.names]

    def read(self, parse: Parse, widen: bool = False, glued: bool = True) -> np.ndarray | None:
        """The values of the widest parts that `parse` reads in every name.

        Without `glued`, a shared number that is joined to a word, as in no2, stays out of them.
        """
        lefts = range(min(len(self.head), REACH * widen), -1, -1)
        for left, right in itertools.product(
            lefts, range(min(len(self.tail), REACH * widen), -1, -1)
        ):
            before = "".join(self.head[: len(self.head) - left])
            after = "".join(self.tail[right:])
            first = self.names[0][len(before) : len(self.names[0]) - len(after)]
            joined = left and not glued and re.search(r"[^\W\d_]{2}$", before)
            # pm25 and pm_2.5 are no times of day.
            pollutant = (
                right and re.search(r"pm\.?$", first, re.IGNORECASE) and re.match(r"[_ ]?\d", after)
            )
            if (
                joined
                or pollutant
                or (first.startswith(".") and before[-1:].isalnum())
                or parse(first) is None
            ):
                continue
            if None not in (values := [parse(part) for part in self.parts(left, right)]):
                return np.array(values, dtype=float)
        return None


def _candidates(names: _Names) -> Iterator[tuple[ParsedGrid | None, bool]]:
    """In order of preference. A reading marked True counts only if it is evenly spaced."""

    def hours(seconds: np.ndarray | None, intervals: bool = False) -> ParsedGrid | None:
        return (
            None
            if seconds is None
            else ParsedGrid((seconds - drift(seconds)) / HOUR, True, intervals)
        )

    def numbers(values: np.ndarray | None) -> ParsedGrid | None:
        return None if values is None else ParsedGrid(values)

    yield hours(names.read(range_start, widen=True, glued=False), intervals=True), False
    clock = hours(names.read(clock_seconds, widen=True, glued=False))
    if clock and re.match(r"_pm(?![_ ]?\d)", "".join(names.tail), re.IGNORECASE):
        clock = clock._replace(doubt="'pm' was taken for the afternoon")
    yield clock, False
    # Without a colon, digits are a time only if they span much of a day.
    bare = hours(names.read(_bare_clock))
    span = np.ptp(bare.positions) if bare else 0
    padded = any(re.fullmatch(r"0\d{3}", part) for part in names.varying)
    yield bare if padded and span > 6 else None, True
    if any(re.search(r"\d,\d", name) for name in names.names):
        grouped = names.read(_grouped, widen=True)
        thousands = grouped is not None and grouped.max() >= 1000
        yield numbers(grouped if thousands else names.read(_with_mark(","), widen=True)), False
    signed = numbers(_signed(names))
    yield signed, False
    # In no2.7 or x.1.10, the point may only separate.
    if not (signed and _distinct(signed)) or re.search(r"[^\W\d_]{2}[1-9]\.$", "".join(names.head)):
        yield numbers(names.read(_decimal)), False
    spelt_out = all(re.search(r"\d\D\d", part) for part in names.varying)
    if bare and span > (2 if spelt_out else 6) and is_even(bare.positions):
        yield bare, True
    marked = names.read(_with_mark("_p"), widen=True)
    if marked is not None and (marked % 1).any():
        yield ParsedGrid(marked, doubt="a decimal mark was read into them" if signed else ""), True
    yield _unglued(names), True
    yield numbers(names.read(_repeated)), False
    yield _dated(names), False


def _decimal(text: str) -> float | None:
    return float(text.replace("−", "-")) if _DECIMAL.fullmatch(text) else None


def _with_mark(marks: str) -> Parse:
    """Numbers with another decimal mark: 0,25 or 0_25."""
    return lambda text: _decimal(re.sub(f"(?<=[0-9])[{marks}](?=[0-9])", ".", text))


def _grouped(text: str) -> float | None:
    grouped = re.fullmatch(r"0|[1-9]\d{0,2}(,\d{3})*", text, re.ASCII)
    return float(text.replace(",", "")) if grouped else None


def _signed(names: _Names) -> np.ndarray | None:
    values = names.read(_decimal, widen=True)
    if values is None or not np.signbit(values).all() or not re.search(r"[^\W_]-", names.names[0]):
        return values
    # A dash in every name is a separator, as in hour-07, unless they count down: t-3, t-2, t-1.
    return values if (np.diff(values) > 0).all() and values.all() else -values


def _bare_clock(text: str) -> float | None:
    """0730, 730, 07_30 or 07.30."""
    match = re.fullmatch(r"(\d{0,2}?)[_.\s-]?([0-5][05]|0)", text, re.ASCII)
    return (
        clock_seconds(f"{match[1] or 0}:{match[2]:0>2}")
        if match and (match[2] != "0" or text == "0")
        else None
    )


def _unglued(names: _Names) -> ParsedGrid | None:
    """no20 to no223 are no2 at 0 to 23."""
    if not (
        "".join(names.head)[-1:].isalpha()
        and all(map(re.compile(r"[0-9]{2,9}").fullmatch, names.varying))
    ):
        return None
    shared = os.path.commonprefix(names.varying)[: min(map(len, names.varying)) - 1]
    values = np.array([float(part[len(shared) :]) for part in names.varying])
    stem = "".join(names.head) + shared
    return (
        ParsedGrid(values, doubt=f"{stem!r} was taken for the stem of the names")
        if shared
        else None
    )


def _repeated(text: str) -> float | None:
    """One number given twice, as in '1990 [YR1990]', or a step such as '7-8' or '23-00'."""
    if not (match := re.fullmatch(r"(\d{1,9})\D+(\d{1,9})", text, re.ASCII)):
        return None
    first, second = map(int, match.groups())
    return first if second in (first, first + 1) or (first, second) == (23, 0) else None


def _dated(names: _Names) -> ParsedGrid | None:
    """Days since the first date; hours since its midnight if there are times of day."""
    stamps = [match[0] for name in names.names if (match := STAMP.search(name))]
    if len(stamps) < len(names.names):
        return None
    try:
        times = parse_times(pd.Series(stamps, dtype=object), "").clock
    except FDIDError:
        return None
    seconds = (times - times.min().normalize()).total_seconds().to_numpy()
    return (
        ParsedGrid(seconds / HOUR, clock=True)
        if (seconds % DAY).any()
        else ParsedGrid(seconds / DAY)
    )


def closes_at_midnight(parsed: ParsedGrid) -> bool:
    """Whether the last column is a zero that follows the rest of a day."""
    *rest, last = parsed.positions
    rising = len(rest) > 1 and last == 0 and (np.diff(rest) > 0).all()
    return bool(rising and not parsed.intervals and is_even(np.array([*rest, 24])))
