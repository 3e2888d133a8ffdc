"""Windows and functions that the caller names become weights on the grid."""

from collections.abc import Callable, Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fdid.core.errors import FDIDError
from fdid.frame.grid import Axis, check_not_dotted, read_positions

Window = tuple[Any, Any]  # its ends, as numbers or clock times
Windows = Mapping[Any, Window]
OnGrid = Callable[..., ArrayLike] | ArrayLike  # a number, a value per point, or a function


def trapezoid(grid: np.ndarray) -> np.ndarray:
    """Each point's weight in an integral over the grid."""
    steps = np.diff(grid)
    return (np.r_[0, steps] + np.r_[steps, 0]) / 2


def window_weights(axis: Axis, windows: Windows | None) -> tuple[list[Hashable], np.ndarray]:
    """The windows' names, and a column of weights that sum to one for each."""
    grid = axis.grid
    if windows is None:
        windows = {"all": (grid[0], grid[-1])}
    if not isinstance(windows, Mapping) or not windows:
        raise FDIDError(
            f"windows maps names to (start, end), as in {{'morning': (7, 10)}}; got {windows!r}."
        )
    steps = np.diff(grid)
    # Evenly spaced points stand for equal stretches, so 24 hourly effects average to the daily one.
    even = axis.equal_steps or not steps.size or np.ptp(steps) <= 0.02 * steps.mean()
    slack = 1e-9 * (np.ptp(grid) or 1)
    matrix = np.zeros((len(grid), len(windows)))
    for column, (name, ends) in zip(matrix.T, windows.items(), strict=True):
        if isinstance(ends, str) or np.shape(ends) != (2,):
            raise FDIDError(f"Window {name!r} must be (start, end); got {ends!r}.")
        if axis.clock:
            check_not_dotted(ends, f"Window {name!r}")
        start, end = (_position(value, name) for value in ends)
        if start > end and not axis.wraps:
            raise FDIDError(f"Window {name!r} ends before it starts. Write it as (start, end).")
        past_midnight = [(start, np.inf), (-np.inf, end)]
        for low, high in past_midnight if start > end else [(start, end)]:
            inside = (grid >= low - slack) & (grid <= high + slack)
            column[inside] = 1 if even or inside.sum() < 2 else trapezoid(grid[inside])
        if not column.any():
            raise FDIDError(
                f"Window {name!r} {tuple(ends)} holds no grid point. The grid runs from "
                f"{grid[0]:g} to {grid[-1]:g}."
            )
    return list(windows), matrix / matrix.sum(axis=0)


def _position(value: object, window: Hashable) -> float:
    if isinstance(value, Real):
        return float(value)
    return float(read_positions(pd.Series([value], name=window), "window")[0][0])


def on_grid(f: OnGrid, grid: np.ndarray, argument: str) -> np.ndarray:
    """A number, one value per grid point, or a function of the grid, as values on the grid."""
    try:
        if callable(f):
            function = f
            try:
                f = function(grid.copy())
            except (TypeError, ValueError):  # written for one number at a time
                f = np.array([function(point) for point in grid.tolist()])
        if isinstance(f, pd.Series) and set(f.index) == set(grid.tolist()):
            f = f.sort_index()
        values = np.asarray(f, dtype=float)
    except (TypeError, ValueError) as error:
        raise FDIDError(f"{argument} cannot be evaluated on the grid: {error}") from error
    if values.shape not in ((), grid.shape) or not np.isfinite(values).all():
        raise FDIDError(
            f"{argument} must give one finite number for each of the {len(grid)} grid points; "
            f"got shape {values.shape} with {int((~np.isfinite(values)).sum())} not finite."
        )
    return np.broadcast_to(values, grid.shape)
