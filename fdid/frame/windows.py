"""Windows and functions that the caller names become weights on the grid."""

from collections.abc import Callable, Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fdid.core.errors import FDIDError, listing, suggestion
from fdid.core.notes import Note, emit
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
        windows = {"all": (-np.inf, np.inf)}
    if not isinstance(windows, Mapping) or not windows:
        raise FDIDError(
            f"windows maps names to (start, end), as in {{'morning': (7, 10)}}; got {windows!r}."
        )
    steps = np.diff(grid)
    # Evenly spaced points stand for equal stretches, so 24 hourly effects average to the daily one.
    even = axis.equal_steps or not steps.size or np.ptp(steps) <= 0.02 * steps.mean()
    matrix = np.zeros((len(grid), len(windows)))
    for column, (name, ends) in zip(matrix.T, windows.items(), strict=True):
        for inside in _stretches(axis, name, ends):
            column[inside] = 1 if even or len(inside) < 2 else trapezoid(grid[inside])
    return list(windows), matrix / matrix.sum(axis=0)


def window_points(axis: Axis, window: Window | None) -> tuple[np.ndarray, np.ndarray]:
    """The points of one window in its own order, and their places, which go on past midnight."""
    if window is None:
        return np.arange(len(axis.grid)), axis.grid
    stretches = _stretches(axis, "window", window)
    places = [axis.grid[inside] + 24 * day for day, inside in enumerate(stretches)]
    return np.concatenate(stretches), np.concatenate(places)


def _stretches(axis: Axis, name: Hashable, ends: Window) -> list[np.ndarray]:
    """The points in a window: before midnight and after it, if it runs past that."""
    grid = axis.grid
    if isinstance(ends, str) or np.shape(ends) != (2,):
        raise FDIDError(f"Window {name!r} must be (start, end); got {ends!r}.")
    if axis.clock:
        check_not_dotted(ends, f"Window {name!r}")
    start, end = (_position(axis, value, name) for value in ends)
    if start > end and not axis.wraps:
        raise FDIDError(f"Window {name!r} ends before it starts. Write it as (start, end).")
    slack = 1e-9 * (np.ptp(grid) or 1)
    spans = [(start, np.inf), (-np.inf, end)] if start > end else [(start, end)]
    found = [np.flatnonzero((grid >= low - slack) & (grid <= high + slack)) for low, high in spans]
    extent = f"The grid runs from {grid[0]:g} to {grid[-1]:g}."
    if axis.labels:
        example = tuple(axis.labels[k] for k in (0, -1))
        extent += f" A window's ends may also be the points' labels, as in {example}."
    if not any(map(len, found)):
        raise FDIDError(f"Window {name!r} {tuple(ends)} holds no grid point. {extent}")
    if _may_mean_labels(axis, ends):
        first, last = (axis.labels[k] for k in np.concatenate(found)[[0, -1]])
        text = f"Window {name!r} {tuple(ends)} counts points, and so runs from {first} to {last}."
        emit([Note("window counts points", f"{text} {extent}", "data")])
    elif _is_beyond(axis, start) or _is_beyond(axis, end):
        text = f"Window {name!r} {tuple(ends)} reaches beyond the grid, and was cut. {extent}"
        emit([Note("window beyond grid", text, "data")])
    if axis.equal_steps and len(grid) > 1 and np.isfinite([start, end]).all():
        step = np.diff(grid).min()
        absent = np.setdiff1d(
            np.arange(round(np.ptp(grid) / step)), np.round((grid - grid[0]) / step)
        )
        absent = grid[0] + step * absent
        if holes := [t for t in absent.tolist() if any(low <= t <= high for low, high in spans)]:
            text = f"Window {name!r} lacks the points {listing(holes)}, which the fit left out."
            emit([Note("window lacks points", text, "data")])
    return found


def _may_mean_labels(axis: Axis, ends: Window) -> bool:
    """Whether numbers could be those in labels such as 15-19, whose positions are only a count."""
    is_count = np.array_equal(axis.grid, np.arange(len(axis.grid)))
    has_numbers = any(character.isdigit() for character in "".join(axis.labels))
    return (
        is_count
        and has_numbers
        and any(isinstance(e, Real) and np.isfinite(float(e)) for e in ends)
    )


def _is_beyond(axis: Axis, place: float) -> bool:
    """Whether a further point of the grid would lie before it. Infinity asks for an open end."""
    grid = axis.grid
    if len(grid) < 2 or np.isinf(place):
        return False
    if axis.wraps and place == 24:  # the end of the day
        place -= 1e-6
    steps = np.diff(grid) * (1 - 1e-9)
    return not grid[0] - steps[0] < place < grid[-1] + steps[-1]


def _position(axis: Axis, value: object, window: Hashable) -> float:
    if isinstance(value, Real):
        return float(value)
    if value in axis.labels:
        return float(axis.grid[axis.labels.index(value)])
    if axis.labels and pd.isna(pd.to_numeric(str(value), "coerce")):
        hint = suggestion(value, axis.labels) or f" They are {listing(axis.labels, 12)}."
        raise FDIDError(f"Window {window!r} has {value!r}, which is no label of a point.{hint}")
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
