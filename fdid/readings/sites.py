"""Which sites take part, which are treated, and what is known about them."""

import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fdid.core.arrays import changes
from fdid.core.errors import FDIDError, as_list, listing, suggestion
from fdid.frame.table import Table
from fdid.frame.timing import FLAG_WORDS
from fdid.parse.values import MISSING_LABELS, factorize, fold_case, parse_numbers, to_categories
from fdid.readings.sources import Source
from fdid.readings.storage import Distinct

ONE_SITE = "meter"  # the label when there is no site column
_WHOLE = re.compile(r"(0|-?[1-9]\d*)(\.0)?", re.ASCII)
SiteColumn = Callable[[Hashable], tuple[np.ndarray, pd.Series] | None]


@dataclass(frozen=True)
class Sites:
    labels: pd.Index
    treated: np.ndarray
    attributes: pd.DataFrame
    chosen: np.ndarray  # a mask of them among all the readings' sites


def site_key(label: Hashable) -> str:
    """One spelling for 35, 35.0, '35' and '35.0', which different files give for the same site."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    text = str(label).strip()
    return whole[1] if (whole := _WHOLE.fullmatch(text)) else text


class SiteCodes:
    """Numbers the sites in the order in which they first appear, however each is spelt."""

    def __init__(self, name: Hashable | None) -> None:
        self.name = name
        self._spellings = Distinct()
        self._codes: dict[str, int] = {}  # by site_key
        self._of_spelling = np.array([-1], dtype=np.int32)  # and last, that of a missing one

    def __len__(self) -> int:
        return len(self._codes)

    def encode(self, frame: pd.DataFrame, file: int) -> np.ndarray:
        if self.name is None:
            return self._codes_of(pd.Series([ONE_SITE]), file).repeat(len(frame))
        column = frame[self.name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            starts = np.flatnonzero(changes(column.array.codes))
            if 8 * len(starts) < len(column):  # a site's rows stand together, so one speaks for all
                codes = self._codes_of(column.iloc[starts], file)
                return codes.repeat(np.diff(starts, append=len(column)))
        return self._codes_of(column, file)

    def _codes_of(self, column: pd.Series, file: int) -> np.ndarray:
        local, values = factorize(column, "site")
        n_known = len(self._spellings)
        spelling = self._spellings.encode(np.arange(len(values)), values, file)
        codes = [
            -1
            if key.casefold() in MISSING_LABELS
            else self._codes.setdefault(key, len(self._codes))
            for key in map(site_key, values[spelling >= n_known])
        ]
        self._of_spelling = np.insert(self._of_spelling, -1, codes)
        return self._of_spelling[np.append(spelling, -1)].take(local)

    def examples(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A few rows from which `encode` learns as much as from the whole frame."""
        if self.name is None:
            return pd.DataFrame(index=range(1))
        again = pd.Index(factorize(frame[self.name], "site")[0]).duplicated()
        return frame[[self.name]][~again].reset_index(drop=True)

    def labels(self, source: Source) -> tuple[pd.Index, np.ndarray]:
        """The sorted labels, and the position of each code among them."""
        pairs = [
            pair
            for pair in zip(self._of_spelling, self._spellings.values().tolist(), strict=False)
            if pair[0] >= 0
        ]
        numbers = not source.typed or not all(isinstance(label, str) for _, label in pairs)
        if numbers and all(map(_WHOLE.fullmatch, self._codes)):
            labels = [int(key) for key in self._codes]
        else:
            shortest = dict(sorted(pairs, key=lambda pair: -len(str(pair[1]).strip())))
            labels = [shortest[code] for code in range(len(shortest))]
        try:
            position, ordered = to_categories(pd.Series(labels, name=self.name), "site")
        except FDIDError as error:
            raise FDIDError(f"{error}{source.where(self._spellings.files_quoted(error))}") from None
        return ordered, position


def site_codes(column: pd.Series, labels: pd.Index) -> np.ndarray:
    """Positions in `labels` of another table's sites, or -1."""
    codes, own = to_categories(column, "site")
    position = {site_key(label): code for code, label in enumerate(labels)}
    return np.array([position.get(site_key(label), -1) for label in own] + [-1])[codes]


def find_sites(wanted: Any, labels: pd.Index, argument: str, among: str) -> np.ndarray:
    """A mask of the sites that an argument lists."""
    keys = [site_key(label) for label in labels]
    wanted = as_list(wanted)
    flags = len(wanted) > 2 and {site_key(label) for label in wanted} == {"0", "1"}
    if flags or any(isinstance(label, bool | np.bool_) for label in wanted):
        raise FDIDError(f"{argument} must list sites by name, not mark each with a flag.")
    known = set(keys)
    listed = {site_key(label) for label in wanted}
    if unknown := [label for label in wanted if site_key(label) not in known]:
        hint = suggestion(unknown[0], labels) or f" Those are {listing(labels, 8)}."
        raise FDIDError(f"{argument} names {listing(unknown)}, not among {among}.{hint}")
    return np.array([key in listed for key in keys], dtype=bool)


def choose_sites(
    labels: pd.Index, column: SiteColumn, site: Hashable, treated: Any, controls: Any, sites: Any
) -> Sites:
    """`column` gives the sites and values of one of the readings' columns, if there is one."""
    table = None if sites is None else Table(sites, "sites")
    listed = None if table is None else site_codes(table.column(site, "sites: site"), labels)
    among = f"the readings' {site!r} values"
    if table is not None and listed is not None and treated in table:
        flags = _flags(table.column(treated, "treated"), listed, labels)
    elif isinstance(treated, Hashable) and (found := column(treated)):
        flags = _flags(found[1], found[0], labels)
    else:
        if isinstance(treated, str):
            among = f"the columns of readings or sites, nor {among}"
        flags = find_sites(treated, labels, "treated", among).astype(float)

    used = np.ones(len(labels), dtype=bool)
    if controls is not None:
        used = find_sites(controls, labels, "controls", f"the readings' {site!r} values")
        if (both := used & (flags == 1)).any():
            raise FDIDError(f"{listing(labels[both])} cannot be both treated and a control.")
        used |= flags == 1
    elif np.isnan(flags).any():
        raise FDIDError(
            f"treated column {treated!r} gives no value for {listing(labels[np.isnan(flags)])}. "
            "Add one, or name the control sites with controls=."
        )
    is_treated = flags[used] == 1
    if is_treated.all() or not is_treated.any():
        raise FDIDError(
            f"{'Every' if is_treated.any() else 'No'} site is treated. Check treated= and "
            "controls=: the comparison needs sites of both kinds."
        )
    attributes = pd.DataFrame(index=range(used.sum()))
    if table is not None and listed is not None:
        attributes = _attributes(table, listed, labels, used)
        attributes = attributes.drop(columns=[site], errors="ignore")
        if "treated" in attributes and np.array_equal(
            _binary(attributes["treated"]) == 1, is_treated
        ):
            del attributes["treated"]
    return Sites(labels[used], is_treated, attributes, used)


def _binary(column: pd.Series) -> np.ndarray:
    """0, 1 or NaN, and -1 for anything else."""
    codes, values = factorize(column, "treated")
    numbers, bad = parse_numbers(pd.Index([FLAG_WORDS.get(fold_case(v), v) for v in values]))
    numbers[bad | ~(np.isin(numbers, [0, 1]) | np.isnan(numbers))] = -1
    return np.append(numbers, np.nan)[codes]


def _flags(column: pd.Series, codes: np.ndarray, labels: pd.Index) -> np.ndarray:
    values = _binary(column)
    if (values == -1).any():
        raise FDIDError(
            f"treated column {column.name!r} must hold 0 and 1, or True and False; got "
            f"{listing(column[values == -1].unique(), 3)}. Or pass treated= a list of sites."
        )
    by_site = pd.Series(values).groupby(codes).agg(["min", "max"]).reindex(range(len(labels)))
    if (varies := (by_site["min"] < by_site["max"]).to_numpy()).any():
        raise FDIDError(
            f"treated column {column.name!r} changes within {listing(labels[varies])}. It must be "
            "1 at treated sites on every day, before the policy too."
        )
    return by_site["max"].to_numpy()


def _attributes(
    table: Table, listed: np.ndarray, labels: pd.Index, used: np.ndarray
) -> pd.DataFrame:
    n_rows = np.bincount(listed[listed >= 0], minlength=len(labels))
    if (absent := used & (n_rows == 0)).any():
        raise FDIDError(
            f"sites has no row for {listing(labels[absent])}. Add them, spelt as in the readings, "
            "or leave them out with controls=."
        )
    if (repeated := used & (n_rows > 1)).any():
        raise FDIDError(f"sites has several rows for {listing(labels[repeated])}. Keep one each.")
    row = {code: position for position, code in enumerate(listed.tolist())}
    return table.frame.iloc[[row[code] for code in np.flatnonzero(used)]].reset_index(drop=True)
