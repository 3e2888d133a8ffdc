"""The numeric columns along which an effect can later be followed."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, listing, suggestion
from fdid.frame.dataset import Dataset
from fdid.frame.subgroups import GLANCE, by_id
from fdid.parse.values import check_finite, is_numeric, to_numbers

MOST_KEPT = 50  # columns beside the formula's
NEARLY_ALL = 0.95  # of the controls are zero or blank in a dose; with fewer, it is a covariate
# How a column was read.
FIXED, EARLIER, LATER = "fixed", "earlier", "later"  # a value for each unit
BY_PERIOD = "by period"
BY_CELL = "by unit and period"
DOSE_BY_ROW = "dose by row"  # a value for each treated row
BY_TREATED_ROW = "by row"  # what files before format 4 hold in place of BY_PERIOD and BY_CELL
# Why one was not kept.
REASONS = {
    "labels": "is not numeric. For labels, use by().",
    "along the curve": "varies along the curve. Give it one value for each unit and period.",
    "too many": f"was not kept: a result keeps {MOST_KEPT} numeric columns beside the formula's. "
    "Drop the columns that you do not need, and fit again.",
}


@dataclass(frozen=True)
class Modifier:
    values: np.ndarray  # (n_values,), as `read` says; NaN for missing
    read: str  # how it was read, or a key of REASONS


def find_modifiers(
    dataset: Dataset, units: np.ndarray, treated: np.ndarray, prefer_later: bool = False
) -> dict[str, Modifier]:
    """Read in each unit's first period; or in its last, as for a dose that begins with a policy."""
    first, last = dataset.layout.end_rows(units)

    def read(values: np.ndarray) -> Modifier:
        earlier = values.take(first)
        later = values.take(last)
        if np.array_equal(earlier, later) or np.array_equal(earlier, later, equal_nan=True):
            return Modifier(earlier, FIXED)
        if prefer_later or not varies(earlier[treated]):
            return Modifier(later, LATER)
        return Modifier(earlier, EARLIER)

    return _each_column(dataset, read)


def find_row_modifiers(dataset: Dataset, treated: np.ndarray) -> dict[str, Modifier]:
    """By unit if a column differs mostly between units. A dose is kept for the `treated` rows."""
    row = dataset.layout.row

    def read(values: np.ndarray) -> Modifier:
        cells = np.where(row >= 0, values[row], np.nan)
        if not np.nan_to_num(cells[~treated]).any():
            return Modifier(cells[treated], DOSE_BY_ROW)
        seen = np.isfinite(cells)
        first = cells[np.arange(len(cells)), seen.argmax(axis=1)]
        if not (within := np.nansum((cells - first[:, None]) ** 2)):
            return Modifier(first, FIXED)
        # A slow drift does not keep a unit's characteristic from confounding.
        if within < np.var(cells[seen]) * seen.sum() / 2:
            return Modifier(first, EARLIER)
        by_period = np.fmax.reduce(cells, axis=0)
        if ((cells == by_period) | np.isnan(by_period) | (row < 0)).all():
            return Modifier(by_period, BY_PERIOD)
        return Modifier(cells.ravel(), BY_CELL)

    return _each_column(dataset, read)


def by_cell(modifier: Modifier, treated: np.ndarray) -> np.ndarray:
    """A panel's modifier as (n_units, n_periods), like the mask of its `treated` rows."""
    cells = np.full(treated.shape, np.nan)
    if modifier.read in (BY_TREATED_ROW, DOSE_BY_ROW):
        cells[treated] = modifier.values
    elif modifier.read == BY_CELL:
        cells[:] = modifier.values.reshape(treated.shape)
    elif modifier.read == BY_PERIOD:
        cells[:] = modifier.values
    else:
        cells[:] = modifier.values[:, None]
    return cells


def _each_column(dataset: Dataset, read: Callable[[np.ndarray], Modifier]) -> dict[str, Modifier]:
    found = {}
    n_kept = 0
    for name in dataset.table.names:
        if name in dataset.reserved and name != dataset.roles.weights:
            continue
        full = n_kept == MOST_KEPT and name not in dataset.covariates
        if isinstance(values := "too many" if full else _numbers(dataset, name), str):
            found[str(name)] = Modifier(np.empty(0), values)
        else:
            found[str(name)] = read(values)
            n_kept = n_kept + (name not in dataset.covariates)
    return found


def _numbers(dataset: Dataset, name: Hashable) -> np.ndarray | str:
    """A column that the fit does not use must not be able to break it."""
    try:
        if not is_numeric(column := dataset.table.column(name, "along")):
            to_numbers(column.iloc[:GLANCE], "along")
        values = to_numbers(column, "along")
    except (FDIDError, TypeError, ValueError, NotImplementedError):
        return "labels"
    try:
        return values if dataset.roles.at is None else dataset.layout.by_curve(values, name, "")
    except FDIDError:
        return "along the curve"


def varies(values: np.ndarray) -> bool:
    """Whether there are two different numbers."""
    return bool(values.size and np.fmin.reduce(values) < np.fmax.reduce(values))


def blank_share(values: np.ndarray) -> float:
    """The share that are zero or missing."""
    return float(np.mean(np.nan_to_num(values) == 0)) if values.size else 1.0


def is_dose(treated: np.ndarray, controls: np.ndarray) -> bool:
    """Whether the controls lack what the treated have: nearly all are blank, or out of range."""
    like = (np.nanmin(treated) <= controls) & (controls <= np.nanmax(treated))
    return bool(
        blank_share(controls) > max(NEARLY_ALL, blank_share(treated) + 1 / 2)
        or not (varies(controls) and like.any())
    )


def pick_modifier(
    ids: pd.Index, known: dict[str, Modifier], column: str | pd.Series
) -> tuple[str, Modifier]:
    """The name and the values that the argument of `along` stands for, among the units `ids`."""
    if isinstance(column, pd.Series):
        name = str(column.name or "value")
        found = Modifier(to_numbers(by_id(column, ids, "along"), "along"), FIXED)
    elif (name := str(column)) in known:
        found = known[name]
    else:
        numeric = [name for name, kept in known.items() if kept.read not in REASONS]
        hint = suggestion(column, numeric) or f" It has: {listing(numeric, 12) or 'none'}."
        raise FDIDError(
            f"along() cannot use {column!r}: a result keeps only the numeric columns that are not "
            f"the id, group, period, cluster or curve.{hint} Add it as a column before fitting."
        )
    if found.read in REASONS:
        raise FDIDError(f"along column {name!r} {REASONS[found.read]}")
    check_finite(found.values, name, "along")
    return name, found
