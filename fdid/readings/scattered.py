"""Measurements at scattered points become one row for each curve."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, check_choice, count, listing
from fdid.core.notes import Note, emit
from fdid.core.sample import Design, Scattered
from fdid.curves.reconstruct import reconstruct
from fdid.fitting.options import SMOOTHERS
from fdid.frame.layout import Layout, check_present, lay_out, read_ids
from fdid.frame.measurements import read_long, take
from fdid.frame.table import Table
from fdid.frame.timing import PERIOD_NAMES, period_candidates, worded_periods
from fdid.parse.values import fold_case, missing_code_notes, to_categories, to_numbers


def reconstruct_curves(
    data: Any,
    value: Hashable,
    *,
    id: Hashable,
    at: Hashable,
    period: Hashable | None = None,
    group: Hashable | None = None,
    grid: Sequence[float] | np.ndarray | None = None,
    smooth: str = "auto",
) -> pd.DataFrame:
    """Turn a few noisy measurements of each curve into whole curves on one grid.

    :func:`fdid` reconstructs curves by itself; use this function to look at them. A fit also uses
    its covariates, so its "unbiased" curves can differ from these. ``res.changes`` shows what it
    analysed.

    Parameters
    ----------
    data : pandas or polars DataFrame, or Arrow table
        One row per measurement. It is never changed.
    value : column
        What was measured.
    id : column
        The unit.
    at : column
        Each measurement's place on the curve.
    period : column, optional
        If a unit has several curves, the column that tells them apart. As in :func:`fdid`, one
        with two values and a usual name, such as ``period`` or ``year``, is found by itself.
    group : column, optional
        For "unbiased": groups that each get their own mean curve, as every period does.
    grid : sequence of float, optional
        Where to evaluate the curves. By default, at the points measured if the curves share them,
        and otherwise at 101 evenly spaced points.
    smooth : {"auto", "spline", "pace", "unbiased"}
        "spline" smooths each curve by itself. "pace" draws it towards the other curves, and is
        usually closest to a single true curve. Both bias a mean of curves. "unbiased" does not,
        but its single curves are rough. "auto" is "unbiased". That changes nothing if every curve
        is complete, and otherwise adjusts the complete ones a little too.

    Returns
    -------
    pandas.DataFrame
        One row per curve. It has the columns of `data` that are constant within every curve, and
        one for each grid point, such as ``y_0.25``. ``attrs["grid"]`` lists those points.

    Examples
    --------
    >>> import fdid
    >>> data = fdid.simulate("S4", n=100, seed=1)[["id", "period", "t", "y"]]
    >>> curves = fdid.reconstruct_curves(
    ...     data, "y", id="id", at="t", period="period", grid=[0.25, 0.5, 0.75]
    ... )
    >>> len(curves), list(curves.columns)
    (200, ['id', 'period', 'y_0.25', 'y_0.5', 'y_0.75'])
    """
    check_choice("smooth", smooth, [name for name in SMOOTHERS if name != "none"])
    keys = [name for name in (value, id, at, period, group) if name is not None]
    if len(set(keys)) < len(keys):
        raise FDIDError(f"value, id, at, period and group need a column each; got {listing(keys)}.")
    table = _with_index(Table(data))
    is_named = period is not None
    if period is None and (candidates := period_candidates(table, set(keys))):
        if len(candidates) > 1:
            raise FDIDError(f"{listing(candidates)} all look like periods. Name one with period=.")
        period = candidates[0]
        keys.append(period)
    layout = lay_out(*read_ids(table, id), *_labels(table, period, "period"), long=True)
    if not is_named and (layout.row >= 0).sum(axis=1).max() == 1:
        _check_one_period(table, layout, set(keys))
    source, axis = read_long(table, value, at, grid, layout, period is not None)
    notes = missing_code_notes({value: to_numbers(table.column(value, "value"), "value")})

    present = np.flatnonzero(layout.row >= 0)
    rows = layout.row.ravel()[present]
    measured = take(source.curves, present)
    sizes = measured.sizes if isinstance(measured, Scattered) else (~np.isnan(measured)).sum(axis=1)
    if n_empty := int((sizes == 0).sum()):
        text = f"Left {count(n_empty, 'curve')} missing, with no value of {value!r}."
        notes.append(Note("empty curves", text, "data"))
    by_period = np.argsort(
        layout.period[rows], kind="stable"
    )  # as a fit has them, for PACE's folds
    usable = by_period[sizes[by_period] > 0]
    measured = take(measured, usable)
    groups = layout.by_curve(1.0 * _labels(table, group, "group")[0], group, "group")
    pairs = np.column_stack([layout.period, groups])[rows[usable]]
    cells = np.unique(pairs, axis=0, return_inverse=True)[1].ravel()
    is_complete = isinstance(measured, np.ndarray) and not np.isnan(measured).any()
    constant = Design(np.ones((len(usable), 1)), (), np.empty(0), np.empty(0))
    found = reconstruct([measured], is_complete, cells, constant, axis.grid, smooth, False)
    curves = np.full((len(rows), len(axis.grid)), np.nan)
    curves[usable] = found.curves[0]

    places = (
        np.format_float_positional(t + 0.0, 14, fractional=False, trim="-") for t in axis.grid
    )
    names = [f"{value}_{place}" for place in places]
    others = [name for name in table.names if name not in (value, at)]
    kept = [
        name for name in others if name in keys or _is_constant(table.column(name, "data"), layout)
    ]
    if not is_named and (varying := [name for name in others if name not in kept]):
        text = (
            f"Left out {listing(varying)}, with several values within a curve. If such a column "
            "tells a unit's curves apart, name it as period=, or they are pooled into one."
        )
        notes.append(Note("columns left out", text, "data"))
    if clashes := [name for name in kept if name in names]:
        raise FDIDError(f"The data already have columns named {listing(clashes, 3)}. Rename them.")
    described = table.frame[kept].iloc[rows].reset_index(drop=True)
    frame = pd.concat([described, pd.DataFrame(curves, columns=names)], axis=1)
    frame.attrs["grid"] = axis.grid.tolist()
    emit([*source.notes, *notes, *found.notes])
    return frame


def _with_index(table: Table) -> Table:
    """With its levels as columns. A last one without a name may only number the rows."""
    index = table.frame.index
    for k, name in enumerate(index.names):
        values = index.get_level_values(k)
        are_labels = values.has_duplicates and values.dtype.kind not in "iu"
        if name is None and (k < index.nlevels - 1 or are_labels):
            name = f"level_{k}"
        if name is not None and name not in table:
            table = table.with_column(name, values.array)
    return table


def _check_one_period(table: Table, layout: Layout, reserved: set[Hashable]) -> None:
    """Refuse to pool a unit's curves when some column seems to tell them apart."""
    named = [name for name in table.names if fold_case(name) in PERIOD_NAMES]
    for name in (*worded_periods(table, reserved), *named):
        if name not in reserved and not _is_constant(table.frame[name], layout):
            raise FDIDError(
                f"Column {name!r} looks like periods, and changes within units. Pass "
                f"period={name!r}, or drop that column if each unit has only one curve."
            )


def _labels(table: Table, name: Hashable | None, role: str) -> tuple[np.ndarray, pd.Index]:
    """Codes by row, and their labels. Without a column, all rows have the same."""
    if name is None:
        return np.zeros(len(table), dtype=int), pd.Index([0])
    codes, labels = to_categories(table.column(name, role), role)
    check_present(codes, table, name, role)
    return codes, labels.rename(name)


def _is_constant(column: pd.Series, layout: Layout) -> bool:
    """Whether it has one value within each curve."""
    codes = pd.factorize(column.astype(str) if column.dtype == object else column)[0]
    return bool((codes == codes[layout.row.ravel()[layout.curve]]).all())
