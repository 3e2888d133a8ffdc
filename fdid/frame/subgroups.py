"""The columns by which a result can later be split, kept as small codes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, listing, plain, suggestion
from fdid.frame.dataset import Dataset
from fdid.parse.values import to_labels

MAX_LEVELS = 20
READ_LATER = "subgroups from the later period"  # a key of attrs, by which a Study asks for that
GLANCE = 64  # rows that show at once that a continuous column has too many values


@dataclass(frozen=True)
class Subgroups:
    codes: np.ndarray  # by unit of the sample; -1 for missing
    levels: pd.Index


def to_subgroups(column: pd.Series) -> Subgroups:
    """Refuse a column with too few values or too many."""
    codes, levels = to_labels(column, "subgroup", ignore_case=True)
    if not 2 <= len(levels) <= MAX_LEVELS:
        raise FDIDError(
            f"subgroup column {column.name!r} has {len(levels):,} values, and by() takes 2 to "
            f"{MAX_LEVELS}. Bin it first, for example with pandas.qcut."
        )
    if isinstance(column.dtype, pd.CategoricalDtype):
        place = pd.Series(column.cat.codes.to_numpy()).groupby(codes).min().loc[0:].to_numpy()
        order = np.argsort(place)
        codes = np.append(np.argsort(order), -1)[codes]
        levels = levels[order]
    if isinstance(levels, pd.IntervalIndex):
        levels = pd.Index([str(level) for level in levels])
    return Subgroups(codes.astype(np.int8), levels)


def find_unit_subgroups(dataset: Dataset, units: np.ndarray) -> dict[str, Subgroups]:
    """As `find_subgroups`, in the first period of each of these units, or as the frame asks."""
    first, last = dataset.layout.end_rows(units)
    return find_subgroups(dataset, last if dataset.table.attrs.get(READ_LATER) else first)


def find_subgroups(dataset: Dataset, rows: np.ndarray) -> dict[str, Subgroups]:
    """Every column with a few distinct values, as it stands in these rows."""
    found = {}
    roles = dataset.roles
    for name in dataset.table.names:
        if name in dataset.reserved and name not in (roles.cluster, roles.second_cluster):
            continue
        if name in dataset.covariates:  # already numbers, so a glance costs next to nothing
            glance = dataset.covariates[name].values[rows[:GLANCE]]
            if len(set(glance[~np.isnan(glance)].tolist())) > 2 * MAX_LEVELS:
                continue
        try:
            column = dataset.table.column(name, "subgroup")
            if column.iloc[rows[:GLANCE]].nunique() > 2 * MAX_LEVELS:
                continue
            if roles.at is not None:
                codes = to_labels(column, "subgroup", ignore_case=True)[0]
                dataset.layout.by_curve(1.0 * codes, name, "subgroup")
            found[str(name)] = to_subgroups(column.iloc[rows])
        except (FDIDError, TypeError, NotImplementedError):
            continue  # a column that the fit does not use must not be able to break it
    return found


def by_id(column: pd.Series, ids: pd.Index, caller: str) -> pd.Series:
    """A Series that the user indexed by unit, in the order of `ids`."""
    # A frame's row numbers can look just like integer ids, so those must be named as ids.
    unnamed = column.index.dtype.kind in "iu" and column.index.name != ids.name
    if unnamed or not column.index.is_unique or not ids.isin(column.index).all():
        raise FDIDError(
            f"{caller}() needs a Series with one entry per unit, indexed by {ids.name!r} as "
            f"res.influence is (first: {plain(ids[0])!r}). For a column of the data, pass its "
            "name; add a new column before fitting."
        )
    return column.reindex(ids)


def pick_subgroups(
    ids: pd.Index, known: dict[str, Subgroups], column: str | pd.Series
) -> tuple[str, Subgroups]:
    """The name and the subgroups that the argument of `by` stands for, among the units `ids`."""
    if isinstance(column, pd.Series):
        return str(column.name or "subgroup"), to_subgroups(by_id(column, ids, "by"))
    if str(column) not in known:
        hint = suggestion(column, known) or f" Those are: {listing(known, 12) or 'none'}."
        raise FDIDError(
            f"by() cannot use {column!r}: a result keeps only columns with 2 to {MAX_LEVELS} "
            f"values that are not the group, period or curve.{hint} Bin it before fitting."
        )
    return str(column), known[str(column)]


def find_row_subgroups(dataset: Dataset) -> dict[str, Subgroups]:
    """As `find_subgroups`, with a code for every unit in every period."""
    row = dataset.layout.row.ravel()
    found = {}
    for name, subgroups in find_subgroups(dataset, row[row >= 0]).items():
        codes = np.full(len(row), -1, dtype=np.int8)
        codes[row >= 0] = subgroups.codes
        found[name] = Subgroups(codes, subgroups.levels)
    return found
