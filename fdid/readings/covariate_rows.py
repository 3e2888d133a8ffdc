"""Columns of covariates become numbers, batch by batch, and wait by site for their daily means."""

import re
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError
from fdid.parse.values import (
    check_finite,
    factorize,
    is_numeric,
    is_temporal,
    missing_code_notes,
    outer_values,
    parse_numbers,
    to_categories,
    to_numbers,
)
from fdid.readings.scan import Readings, marks
from fdid.readings.sites import Sites, site_codes
from fdid.readings.steps import near_days

WIND = ["wind_u", "wind_v"]


@dataclass
class _Seen:
    """What some batches hold."""

    used: np.ndarray  # for each stamp, whether it has a value
    typed: set[Hashable] = field(default_factory=set)  # the columns that came as numbers
    texts: dict[Hashable, Counter[Hashable]] = field(default_factory=dict)  # the others' values
    outer: dict[Hashable, list[np.ndarray]] = field(default_factory=dict)

    def merge(self, other: "_Seen") -> None:
        self.used |= other.used
        self.typed |= other.typed
        for name, counts in other.texts.items():
            self.texts.setdefault(name, Counter()).update(counts)
        for name, values in other.outer.items():
            self.outer.setdefault(name, []).extend(values)


@dataclass(frozen=True)
class _Converter:
    """Until `codes` says which columns hold labels, a batch with any text only counts it."""

    names: list[Hashable]
    wind: Sequence[Hashable] | None
    chosen: np.ndarray  # a mask of the sites
    near: np.ndarray  # and of the stamps, with a last entry for a missing one
    as_text: Collection[Hashable] = ()
    codes: dict[Hashable, dict[Hashable, float]] | None = None

    def __call__(
        self, site: np.ndarray, stamp: np.ndarray, frame: pd.DataFrame
    ) -> tuple[np.ndarray, np.ndarray, _Seen]:
        rows = np.flatnonzero(self.chosen[site] & self.near[stamp])
        frame = frame.iloc[rows]
        seen = _Seen(np.zeros_like(self.near))
        for name in self.names if self.codes is None else ():
            if is_temporal(frame[name]) or (is_numeric(frame[name]) and name not in self.as_text):
                seen.typed.add(name)
            else:
                seen.texts[name] = _counts(frame[name])
        if seen.texts or not len(rows) or not self.names:
            return rows[:0], np.zeros(0), seen
        values = {name: self._numbers(frame[name], name) for name in self.names}
        seen.outer = {name: [outer_values(column)] for name, column in values.items()}
        if self.wind is not None:
            values.update(zip(WIND, _components(frame, *self.wind), strict=True))
            del values[self.wind[1]]
        table = np.column_stack(list(values.values()))
        filled = ~np.isnan(table).all(axis=1)
        seen.used = marks(stamp[rows[filled]], len(self.near) - 1)
        return rows[filled], table[filled], seen

    def _numbers(self, column: pd.Series, name: Hashable) -> np.ndarray:
        if self.codes and name in self.codes:
            codes, values = factorize(column, "covariate")
            return np.array([*(self.codes[name][value] for value in values), np.nan])[codes]
        numbers = to_numbers(column, "covariate")
        check_finite(numbers, name, "covariate")
        return numbers


class CovariateRows:
    """The rows of the chosen sites around `days` that have a value.

    `store` has a column for each of `names`. One that is mostly words holds positions among its
    `labels`. `place` gives each of the table's sites a position among the chosen ones, or -1.
    """

    def __init__(
        self,
        scanned: Readings,
        names: list[Hashable],
        wind: Sequence[Hashable] | None,
        sites: Sites,
        days: np.ndarray,
    ) -> None:
        names = list(dict.fromkeys(names))
        self.place = np.zeros(1, dtype=int)
        if scanned.keys.site is not None:
            self.place = site_codes(pd.Series(scanned.sites), sites.labels)
        near = np.append(near_days(scanned.row_times.clock, days), False)
        converter = _Converter(names, wind, self.place >= 0, near)
        seen = self._read(scanned, converter)
        # A label such as 01 looks like a number in a file that has no other.
        if mixed := seen.typed & seen.texts.keys():
            seen = self._read(scanned, converter := replace(converter, as_text=mixed))
        self.labels: dict[Hashable, pd.Index] = {}
        if seen.texts:
            codes = {}
            for name in names:
                if name in seen.texts and _mostly_words(counts := seen.texts[name]):
                    column = pd.Series(list(counts), name=name, dtype=object)
                    found, self.labels[name] = to_categories(column, "covariate")
                    codes[name] = dict(zip(counts, np.where(found < 0, np.nan, found), strict=True))
            seen = self._read(scanned, replace(converter, codes=codes))
        self.stamps = np.flatnonzero(seen.used)
        outer = {n: np.concatenate(v) for n, v in seen.outer.items() if n not in self.labels}
        self.notes = missing_code_notes(outer)
        self.names = names
        if wind is not None:
            self.names = [name for name in dict.fromkeys([*names, *WIND]) if name != wind[1]]

    def _read(self, scanned: Readings, converter: _Converter) -> _Seen:
        seen = _Seen(np.zeros_like(converter.near))
        roles = dict.fromkeys(converter.names, "covariate")
        self.store = scanned.columns(roles, converter.as_text, converter, seen.merge)
        return seen

    def shown(self, name: Hashable, numbers: np.ndarray) -> np.ndarray:
        """With a column's labels in place of their positions."""
        if name not in self.labels:
            return numbers
        labels = np.array([*self.labels[name], np.nan], dtype=object)
        return labels[np.nan_to_num(numbers, nan=-1).astype(int)]


def _counts(column: pd.Series) -> Counter[Hashable]:
    codes, values = factorize(column, "covariate")
    counts = np.bincount(codes[codes >= 0], minlength=len(values))
    return Counter(dict(zip(values, counts.tolist(), strict=True)))


def _mostly_words(counts: Counter[Hashable]) -> bool:
    values = pd.Index(list(counts), dtype=object, tupleize_cols=False)
    numbers, bad = parse_numbers(values)
    digits = np.array([bool(re.match(r"\s*[-+]?\d+,\d", str(v))) for v in values], dtype=bool)
    sizes = np.array(list(counts.values()), dtype=int)
    return bool(sizes[bad & ~digits].sum() > sizes[digits | ~np.isnan(numbers)].sum())


def _components(
    frame: pd.DataFrame, speed: Hashable, direction: Hashable
) -> tuple[np.ndarray, np.ndarray]:
    """Eastward and northward wind, from a direction that says where the wind comes from."""
    size, degrees = (to_numbers(frame[name], "wind") for name in (speed, direction))
    if (size < 0).any() or (np.abs(degrees) > 360).any():
        raise FDIDError(
            f"wind needs a speed of zero or more in {speed!r} and degrees up to 360 in "
            f"{direction!r}. Check their order, and mark codes for missing values as missing."
        )
    angle = np.radians(degrees)
    return -size * np.sin(angle), -size * np.cos(angle)
