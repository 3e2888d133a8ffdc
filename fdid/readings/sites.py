"""Which sites take part, which are treated, and what is known about them."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, as_list, listing, suggestion
from fdid.frame.table import Table
from fdid.parse.values import factorize, parse_numbers, to_categories


@dataclass(frozen=True)
class Sites:
    labels: pd.Index
    treated: np.ndarray
    attributes: pd.DataFrame
    of_row: np.ndarray  # each reading's site; -1 if it has none, -2 if that site takes no part


def site_key(label: Hashable) -> str:
    """One spelling for 35, 35.0 and '35', which different files give for the same site."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return str(label).strip()


def site_codes(column: pd.Series, labels: pd.Index) -> np.ndarray:
    """Positions in `labels` of another table's sites, or -1."""
    codes, own = to_categories(column, "site")
    position = {site_key(label): code for code, label in enumerate(labels)}
    return np.array([position.get(site_key(label), -1) for label in own] + [-1])[codes]


def find_sites(wanted: Any, labels: pd.Index, argument: str, among: str) -> np.ndarray:
    """A mask of the sites that an argument lists."""
    keys, wanted = [site_key(label) for label in labels], as_list(wanted)
    flags = len(wanted) > 2 and {site_key(label) for label in wanted} == {"0", "1"}
    if flags or any(isinstance(label, bool | np.bool_) for label in wanted):
        raise FDIDError(f"{argument} must list sites by name, not mark each with a flag.")
    if unknown := [label for label in wanted if site_key(label) not in keys]:
        hint = suggestion(unknown[0], labels) or f" Those are {listing(labels, 8)}."
        raise FDIDError(f"{argument} names {listing(unknown)}, not among {among}.{hint}")
    return np.isin(keys, [site_key(label) for label in wanted])


def choose_sites(readings: Table, site: Hashable, treated: Any, controls: Any, sites: Any) -> Sites:
    codes, labels = to_categories(readings.column(site, "site"), "site")
    if labels.dtype.kind == "f" and (labels % 1 == 0).all():
        labels = labels.astype(np.int64)
    table = None if sites is None else Table(sites, "sites")
    listed = None if table is None else site_codes(table.column(site, "sites: site"), labels)
    among = f"the readings' {site!r} values"
    if table is not None and listed is not None and treated in table:
        flags = _flags(table.column(treated, "treated"), listed, labels)
    elif treated in readings:
        flags = _flags(readings.column(treated, "treated"), codes, labels)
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
    recode = np.append(np.where(used, np.cumsum(used) - 1, -2), -1)
    return Sites(labels[used], is_treated, attributes, recode[codes])


def _binary(column: pd.Series) -> np.ndarray:
    """0, 1 or NaN, and -1 for anything else."""
    codes, values = factorize(column, "treated")
    numbers, bad = parse_numbers(values)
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
