"""Which rows of the frame belong to which unit and period."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fdid.core.arrays import MAX_VALUES
from fdid.core.errors import FDIDError, check_limit, count, listing, plain
from fdid.frame.table import Table
from fdid.parse.values import case_clashes, clash_error, to_labels

MOST_EMPTY = 1_000  # pairs of a unit and a period, for each row


@dataclass(frozen=True)
class Layout:
    """A curve is one unit in one period: a row of wide data, or many rows of long data."""

    ids: pd.Index  # in the order that folds and draws follow
    unit: np.ndarray  # by row
    period: np.ndarray  # by row
    row: np.ndarray  # (n_units, n_periods): a row of each curve, or -1

    @property
    def curve(self) -> np.ndarray:
        return self.unit * self.row.shape[1] + self.period

    def end_rows(self, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A row of each of these units' first period, and one of its last."""
        row = self.row[units]
        position = np.arange(len(units))
        first, last = (its[position, (its >= 0).argmax(axis=1)] for its in (row, row[:, ::-1]))
        return first, last

    def first_id(self, units: np.ndarray) -> str:
        return f"{count(len(np.unique(units)), 'unit')} (first: {plain(self.ids[units.min()])!r})"

    def by_unit(self, values: np.ndarray, complain: Callable[[str], str]) -> np.ndarray:
        """The one value that each unit has, ignoring NaN. `complain` words the error otherwise."""
        common, varying = _common(values, self.unit, len(self.ids))
        if varying.size:
            raise FDIDError(complain(self.first_id(self.unit[varying])))
        return common

    def by_curve(self, values: np.ndarray, name: Hashable, role: str) -> np.ndarray:
        """For long data: by row, the one value that the row's curve has."""
        curve = self.curve
        common, varying = _common(values, curve, self.row.size)
        if varying.size:
            raise FDIDError(
                f"{role} column {name!r} varies along the curve for "
                f"{self.first_id(self.unit[varying])}. It needs one value per unit and period; "
                "summarise it first, for example by its mean."
            )
        return common[curve]


def _common(values: np.ndarray, keys: np.ndarray, n_keys: int) -> tuple[np.ndarray, np.ndarray]:
    common = np.full(n_keys, np.nan)
    if np.isnan(values.sum()):
        seen = np.flatnonzero(~np.isnan(values))
        common[keys[seen]] = values[seen]
        return common, seen[common[keys[seen]] != values[seen]]
    common[keys] = values
    return common, np.flatnonzero(common[keys] != values)


def check_present(codes: np.ndarray, table: Table, name: Hashable, role: str) -> None:
    """Refuse a column whose `codes` are missing in any row."""
    if (missing := np.flatnonzero(codes < 0)).size:
        raise FDIDError(
            f"{role} column {name!r} is missing in {count(len(missing), 'row')} (first: row "
            f"{table.positions[missing[0]]}, counting from 0). Fill it in, or drop those rows."
        )


def read_ids(table: Table, id: Hashable) -> tuple[np.ndarray, pd.Index]:
    """Each row's unit, and the units' labels."""
    codes, ids = to_labels(table.column(id, "id"), "id")
    check_present(codes, table, id, "id")
    return codes, ids.rename(id)


def order_by_content(table: Table, keys: Iterator[np.ndarray]) -> tuple[np.ndarray, pd.Index]:
    """Without ids, units are named by row number and ordered by their values, so that shuffling
    the rows cannot change the folds."""
    rank = np.zeros(len(table), dtype=np.int64)
    for key in keys:
        finer = np.unique(key, return_inverse=True)[1]
        distinct, rank = np.unique(rank * len(table) + finer, return_inverse=True)
        if len(distinct) == len(table):
            break
    order = np.argsort(rank, kind="stable")
    return np.argsort(order), pd.Index(table.positions.to_numpy()[order], name="row")


def _check_size(n_units: int, periods: pd.Index, n_rows: int) -> None:
    check_limit(
        n_units * len(periods),
        min(MAX_VALUES, MOST_EMPTY * max(n_rows, MOST_EMPTY)),
        f"With {n_rows:,} rows, {n_units:,} units and {len(periods):,} periods make {{}} pairs",
        f"If {periods.name!r} holds times or dates, group them into longer periods.",
    )


def lay_out(
    unit: np.ndarray, ids: pd.Index, period: np.ndarray, periods: pd.Index, long: bool
) -> Layout:
    """From each row's unit and period. Only `long` data may have several rows of a pair."""
    _check_size(len(ids), periods, len(unit))
    row = np.full((len(ids), len(periods)), -1)
    row[unit, period] = np.arange(len(unit))
    if not long and np.count_nonzero(row >= 0) < len(unit):
        extra = np.flatnonzero(row[unit, period] != np.arange(len(unit)))
        keys = sorted(set(zip(unit[extra].tolist(), period[extra].tolist(), strict=True)))
        shown = listing((plain(ids[u]), plain(periods[p])) for u, p in keys[:3])
        raise FDIDError(
            f"{count(len(keys), 'pair')} of {ids.name!r} and {periods.name!r} occur more than "
            f"once, such as {shown}. Remove the duplicates; or, if each row is one measurement, "
            "use 'outcome ~ ...' with at=."
        )
    if (row < 0).any():  # "h1" before and "H1" after would otherwise pass for two partial units
        for clash in case_clashes(ids):
            if (row[clash] < 0).any():
                raise clash_error(ids[clash], ids.name, "id")
    return Layout(ids, unit, period, row)


def one_period_each(layout: Layout, periods: pd.Index) -> tuple[Layout, np.ndarray]:
    """For cross-sections: every curve becomes a unit. Also returns the id that each came from."""
    source, period = np.nonzero(layout.row >= 0)
    if len(source) == len(layout.ids):
        return layout, source
    _check_size(len(source), periods, len(source))
    row = np.full((len(source), len(periods)), -1)
    row[np.arange(len(source)), period] = layout.row[source, period]
    labels = [f"{a} ({b})" for a, b in zip(layout.ids[source], periods[period], strict=True)]
    unit = (np.cumsum(layout.row >= 0) - 1)[layout.curve]
    return Layout(pd.Index(labels, name=layout.ids.name), unit, layout.period, row), source
