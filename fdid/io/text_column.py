"""Columns of text from a file become numbers, dates, booleans or labels."""

import itertools
import re
import unicodedata
from collections.abc import Collection, Iterable
from datetime import timezone

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, count
from fdid.parse.clocks import dotted_seconds
from fdid.parse.dates import STAMP, Times, numeric_stamps, parse_times
from fdid.parse.values import MISSING_LABELS, MISSING_NUMBERS, NUMBER_LIKE


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+"
    digits = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+]?(?:(?:{digits})(?:e[-+]?\d+)?|inf|infinity)", re.IGNORECASE)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_UNGROUP = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
# Leading zeros, or more digits than a float holds, mark a code rather than a quantity.
_CODE = re.compile(r"0\d+|\d{16,}")
_DIGITS = str.maketrans("123456789", "111111111")


class UnreadableError(Exception):
    """A column holds mostly numbers or dates, but also something else."""


class TextColumn:
    """One column, held as its distinct texts so that each is looked at once."""

    def __init__(
        self, name: str, cells: np.ndarray, lines: pd.Index, missing: Collection[str]
    ) -> None:
        """`cells` holds bytes, or strings and NaN."""
        self.name = name
        self.lines = lines
        self.codes, distinct = pd.factorize(cells.astype(object, copy=False))
        if cells.dtype.kind == "S":
            distinct = list(map(bytes.decode, distinct))
        self.codes[blank := self.codes < 0] = len(distinct)
        stripped = map(str.strip, [*distinct, *([""] if blank.any() else [])])
        self.texts = ["" if text in missing else text for text in stripped]
        self.plain = (
            self.texts if all(map(str.isascii, self.texts)) else list(map(_plain, self.texts))
        )
        # The patterns tell only 0 from the other digits, so a million stamps have few forms.
        forms = "\0".join(self.plain).translate(_DIGITS).split("\0")
        self.form, self.forms = pd.factorize(np.array(forms, dtype=object))
        self.present = np.array([form.casefold() not in MISSING_NUMBERS for form in self.forms])[
            self.form
        ]
        self.fits = {mark: self._matching(pattern) for mark, pattern in _NUMBER.items()}

    def _matching(self, pattern: re.Pattern[str]) -> np.ndarray:
        return (
            np.array([bool(pattern.fullmatch(form)) for form in self.forms])[self.form]
            & self.present
        )

    def _mostly(self, mask: np.ndarray) -> bool:
        return bool(mask.any() and 2 * mask[self.codes].sum() >= self.present[self.codes].sum())

    def _first(self, mask: np.ndarray) -> tuple[int, str]:
        row = int(np.argmax(mask[self.codes]))
        return int(self.lines[row]), self.texts[self.codes[row]]

    def decimal_mark(self) -> str | None:
        """The mark, if this column can be read in one way only."""
        marks = [mark for mark, fit in self.fits.items() if (fit == self.present).all()]
        return marks[0] if len(marks) == 1 else None

    def convert(
        self, decimal: str | None, usual: str | None, dayfirst: bool | None
    ) -> np.ndarray | pd.Index | pd.arrays.BooleanArray:
        """`decimal` is the caller's choice, and `usual` the mark that the file uses elsewhere."""
        if not self.present.any():
            return np.full(len(self.codes), np.nan)
        if self._mostly(dates := self._matching(STAMP)):
            if _are_times_of_day(itertools.compress(self.plain, dates)):
                return self.labels()
            self._require(dates, "dates")
            return self._dates(dayfirst)
        if self._mostly(self.fits["."] | self.fits[","] | self._matching(NUMBER_LIKE)):
            if self._matching(_CODE).any() and not any(set(".,") & set(t) for t in self.forms):
                return self.labels()
            return self._numbers(decimal, usual)
        true, false = (
            self._matching(re.compile(word, re.IGNORECASE)) for word in ("true", "false")
        )
        if ((true | false) == self.present).all():
            flags = pd.arrays.BooleanArray(true[self.codes], ~self.present[self.codes])
            return flags.to_numpy(dtype=bool) if self.present.all() else flags
        return self.labels()

    def labels(self) -> pd.Index:
        labels = [np.nan if text.casefold() in MISSING_LABELS else text for text in self.texts]
        return pd.Index(np.array(labels, dtype=object))[self.codes]

    def _require(self, good: np.ndarray, kind: str) -> None:
        if not (bad := self.present & ~good).any():
            return
        line, text = self._first(bad)
        n_bad = int(bad[self.codes].sum())
        advice = f"Correct it, or pass missing=[{text!r}] if it means no value"
        if line == self.lines[0] and n_bad == 1:
            advice += f", skip=[{line}] for a row of units"
        last = np.flatnonzero(bad[self.codes])[-1]
        if good.any() and last < good[self.codes].argmax():
            advice += f", header={self.lines[last]} for the real header"
        raise UnreadableError(
            f"Column {self.name!r} holds {kind} but for {count(n_bad, 'cell')}, first {text!r} on "
            f"line {line}, so it was left as text. {advice}, or text=[{self.name!r}] if it is text."
        )

    def _dates(self, dayfirst: bool | None) -> pd.Index:
        times = parse_times(pd.Series(self.plain, name=self.name, dtype=object), "", dayfirst)
        stamps = _as_datetimes(times)
        return self.labels() if stamps is None else stamps[self.codes]

    def _numbers(self, decimal: str | None, usual: str | None) -> np.ndarray:
        mark = decimal or max(".,", key=lambda mark: self.fits[mark][self.codes].sum())
        self._require(self.fits[mark], f"numbers with {mark!r} as the decimal mark")
        marked = self._matching(re.compile(".*[.,].*"))
        if not decimal and marked.any() and not self.decimal_mark():
            line, text = self._first(marked)
            if not usual or any(usual not in self.plain[i] for i in np.flatnonzero(marked)):
                raise FDIDError(
                    f"Column {self.name!r} has numbers such as {text!r} on line {line}, whose "
                    "mark could be a decimal or group thousands. Pass decimal='.' or decimal=','."
                )
            mark = usual
        bare = [text.translate(_UNGROUP[mark]) for text in self.plain]
        pairs = zip(bare, self.present, strict=True)
        numbers = np.array([float(text) if there else np.nan for text, there in pairs])
        whole = all(
            re.fullmatch(r"[-+]?\d{1,15}", form.translate(_UNGROUP[mark])) for form in self.forms
        )
        return (numbers.astype(np.int64) if whole else numbers)[self.codes]


def plain_stamps(
    cells: np.ndarray, missing: Collection[str], dayfirst: bool | None
) -> pd.Index | None:
    """Bytes that are nothing but stamps in digits, whose distinct texts are too many to list."""
    blank = np.isin(cells, [b"", *(marker.encode() for marker in missing)])
    if blank.all():
        return None
    if not (times := numeric_stamps(cells[~blank] if blank.any() else cells, dayfirst)):
        return None
    return _as_datetimes(
        times.take(np.where(blank, -1, np.cumsum(~blank) - 1)) if blank.any() else times
    )


def _are_times_of_day(stamps: Iterable[str]) -> bool:
    """Whether all could be times such as 18.30.00, and not all could be dates such as 18.03.21."""
    no_date = False
    for text in stamps:
        if dotted_seconds(text) is None:
            return False
        low, high = sorted(map(int, text.split(".")[:2]))
        no_date |= not 1 <= low <= 12 or high > 31
    return no_date


def _as_datetimes(times: Times) -> pd.Index | None:
    """None if a datetime column would lose an hour 24 or a change of offset."""
    offsets = [] if times.offset is None else times.offset.dropna().unique()
    if times.has_hour_24 or len(offsets) > 1:
        return None
    clock = times.clock
    return clock.tz_localize(timezone(offsets[0].to_pytimedelta())) if len(offsets) else clock


def _plain(text: str) -> str:
    """ASCII for full-width digits and the typographic minus."""
    if text.isascii():
        return text
    wide = (unicodedata.normalize("NFKC", c) if "！" <= c <= "～" else c for c in text)
    return "".join(wide).replace("−", "-")
