"""A scalar outcome becomes a distribution or survival curve."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, check_choice, check_integer, listing
from fdid.core.notes import emit
from fdid.frame.table import Table, to_pandas
from fdid.parse.values import check_finite, is_numeric, missing_code_notes, to_numbers

MAX_THRESHOLDS = 2_000


def distribution_curves(
    data: Any, column: Hashable, *, grid: Any = None, kind: str = "cdf"
) -> pd.DataFrame:
    """Add one 0/1 column per threshold, so that a group's mean curve is its distribution.

    The effect at a threshold is then the change in the share of treated units at or below it
    (or above it). Parallel trends must hold for those shares, which is a different assumption
    from parallel trends in the mean.

    Parameters
    ----------
    data : DataFrame
        A pandas or polars frame or an Arrow table. It is not changed.
    column : str
        The numeric outcome.
    grid : int or sequence of numbers, optional
        The thresholds, or the most that are wanted (default 19). A count takes every value but
        the largest if there are few enough, and otherwise rounded, equally spaced quantiles of
        all rows: with 19, the 5th to the 95th percentile.
    kind : {"cdf", "survival"}, default "cdf"
        Mark values at or below each threshold, or above it.

    Returns
    -------
    pandas.DataFrame
        A copy of `data` with columns such as ``re_le_5000`` or ``re_gt_5000``, missing where
        the outcome is. Pass ``curve_cols="re_le_*"`` to `fdid`. The outcome column stays in the
        frame, so name the covariates rather than using ``.`` in the formula.

    Examples
    --------
    >>> import pandas as pd
    >>> from fdid import distribution_curves
    >>> distribution_curves(pd.DataFrame({"pay": [0, 2.5, None, 9]}), "pay", grid=[0, 2.5])
       pay  pay_le_0  pay_le_2.5
    0  0.0       1.0         1.0
    1  2.5       0.0         1.0
    2  NaN       NaN         NaN
    3  9.0       0.0         0.0
    """
    check_choice("kind", kind, ["cdf", "survival"])
    frame = to_pandas(data)
    table = Table(frame)
    outcome = table.column(column, "outcome")
    values = np.full(len(frame), np.nan)
    values[table.positions] = to_numbers(outcome, "outcome")
    check_finite(values, column, "outcome")
    if getattr(outcome.dtype, "itemsize", 8) == 4 and outcome.dtype.kind == "f":
        # Single precision stores 0.1 a little above 0.1, which must still count as a tie.
        values = values.astype(np.float32).astype(str).astype(float)
    emit(missing_code_notes({column: values}))
    observed = values[~np.isnan(values)]
    if len(np.unique(observed)) < 2:
        raise FDIDError(
            f"outcome column {column!r} has fewer than two distinct values, so it has no "
            "distribution to compare. Check the column's name and the filter that made the data."
        )
    prefix = f"{column}_{'le' if kind == 'cdf' else 'gt'}_"
    if stale := [name for name in table.names if str(name).startswith(prefix)]:
        raise FDIDError(
            f"The data already have columns that '{prefix}*' would pick: {listing(stale, 3)}. "
            "Start from the frame without them."
        )
    thresholds = _thresholds(19 if grid is None else grid, observed, column)
    marks = values[:, None] <= thresholds if kind == "cdf" else values[:, None] > thresholds
    curves = pd.DataFrame(
        np.where(np.isnan(values)[:, None], np.nan, marks),
        columns=[prefix + np.format_float_positional(t + 0.0, trim="-") for t in thresholds],
    )
    result = pd.concat([frame.reset_index(drop=True), curves], axis=1)
    result.index = frame.index
    return result


def _thresholds(grid: Any, observed: np.ndarray, column: Hashable) -> np.ndarray:
    if np.ndim(grid) == 0:
        check_integer("grid, when it is a count of thresholds,", grid, 1)
        _check_size(grid)
        return _quantiles(observed, grid)
    try:
        thresholds = np.asarray(grid, dtype=float)
    except (TypeError, ValueError):
        thresholds = np.array([np.nan])
    if thresholds.ndim != 1 or not thresholds.size or not np.isfinite(thresholds).all():
        raise FDIDError("grid must be a count or a flat, non-empty list of finite thresholds.")
    # np.arange(0, 1, 0.1) holds 0.30000000000000004, and np.linspace can fall just short.
    thresholds = np.unique([float(f"{t:.15g}") for t in thresholds])
    _check_size(len(thresholds))
    low = observed.min()
    high = observed.max()
    if not ((thresholds >= low) & (thresholds < high)).any():
        raise FDIDError(
            f"No threshold in grid divides column {column!r}, which runs from {low:g} to "
            f"{high:g}. Give thresholds in the column's own units."
        )
    return thresholds


def _check_size(n: int) -> None:
    if n > MAX_THRESHOLDS:
        raise FDIDError(f"grid asks for {n:,} thresholds; the limit is {MAX_THRESHOLDS:,}.")


def _quantiles(observed: np.ndarray, n: int) -> np.ndarray:
    distinct = np.unique(observed)
    if len(distinct) <= n + 1:
        return distinct[:-1]
    levels = np.arange(1, n + 1) / (n + 1)
    points = np.unique(np.quantile(observed, levels, method="inverted_cdf"))
    points = points[points < distinct[-1]]
    if len(points) < 2:
        # Nearly every row holds one value, so spread the thresholds over the others.
        points = np.unique(np.quantile(distinct[:-1], [0, *levels[1:]], method="inverted_cdf"))
    # Round each up, by under a fifth of the way to its neighbours: names are short, and a
    # heap of ties at a quantile stays at or below its threshold.
    gaps = np.diff(np.append(points, distinct[-1]))
    room = np.minimum(gaps, np.append(gaps[0], gaps[:-1]))
    digits = -np.floor(np.log10(room / 5)).astype(int)
    rounded = []
    for point, digit in zip(points.tolist(), digits.tolist(), strict=True):
        near = round(point, digit)
        rounded.append(near if near >= point else round(near + 10.0**-digit, digit))
    return np.array(rounded)


def find_atoms(table: Table, columns: list[Hashable], grid: np.ndarray) -> np.ndarray | None:
    """`Axis.atoms`, if the columns came from `distribution_curves` and their outcome is there."""
    named = re.fullmatch(r"(.+)_(?:le|gt)_[^_]+", str(columns[0]))
    if not named or named[1] not in table or not is_numeric(table.column(named[1], "outcome")):
        return None
    values = to_numbers(table.column(named[1], "outcome"), "outcome")
    values = values[~np.isnan(values)]
    above = np.searchsorted(grid, values).clip(max=len(grid) - 1)
    # Single precision puts a value a little beside its threshold.
    on_grid = np.isclose(values, grid[[above - 1, above]], rtol=1e-6, atol=0).any(axis=0)
    return np.bincount(above[~on_grid & (values < grid[-1])], minlength=len(grid)) == 0
