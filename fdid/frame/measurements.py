"""The outcome's values, from wide or long data, ready to be read by unit and period."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fdid.core.arrays import blocks
from fdid.core.errors import FDIDError, count, listing, plain
from fdid.core.notes import Note
from fdid.core.sample import Measurements, Scattered
from fdid.frame.grid import (
    MAX_GRID,
    Axis,
    check_grid,
    check_grid_size,
    check_not_dotted,
    looks_hourly,
    read_positions,
)
from fdid.frame.layout import Layout, check_present
from fdid.frame.table import Table
from fdid.parse.hours import could_be_times
from fdid.parse.values import check_finite, to_numbers

SHORT_GRID = 30  # this few points need no spline basis, however many gaps there are
MIN_SHARE_OBSERVED = 0.5  # on a longer grid, sparser curves count as irregular
DEFAULT_POINTS = 101
ROWS_AT_ONCE = 1_000  # not a power of two, whose strides collide in the cache


class CurveSource(Protocol):
    def read(self, units: np.ndarray, periods: np.ndarray) -> Measurements:
        """A fresh copy of these units' curves, each in its own period."""


@dataclass(frozen=True)
class WideSource:
    names: list[list[Hashable]]  # one list of columns, or one for each of two periods
    columns: list[list[np.ndarray]]
    row: np.ndarray

    def read(self, units: np.ndarray, periods: np.ndarray) -> np.ndarray:
        side = periods[0] if len(self.columns) > 1 else 0
        columns = self.columns[side]
        rows = self.row[units, periods]
        curves = np.empty((len(rows), len(columns)))
        # Frames store columns and the estimators want rows: turn one cache-sized block at a time.
        buffer = np.empty((len(columns), min(len(rows), ROWS_AT_ONCE)))
        for block in blocks(len(rows), 1, ROWS_AT_ONCE):
            some = _as_slice(rows[block])
            size = block.stop - block.start
            for j, column in enumerate(columns):
                buffer[j, :size] = column[some]
            curves[block] = buffer[:, :size].T
            if np.isinf(buffer[:, :size]).any():
                for name, column in zip(self.names[side], columns, strict=True):
                    check_finite(column[rows], name, "curve")
        return curves

    def read_all(self) -> np.ndarray:
        """Every unit's curve in every period, with NaN for gaps. The grid is first in memory."""
        cube = np.empty((len(self.columns[0]), *self.row.shape))
        rows = _as_slice(self.row.ravel())
        absent = np.flatnonzero(self.row < 0)
        for out, name, column in zip(cube, self.names[0], self.columns[0], strict=True):
            out.ravel()[:] = column[self.row.ravel() if absent.size else rows]
            out.ravel()[absent] = np.nan
            check_finite(out, name, "curve")
        return np.moveaxis(cube, 0, 2)


def _as_slice(rows: np.ndarray) -> np.ndarray | slice:
    steps = np.diff(rows)
    regular = steps.size and steps[0] > 0 and (steps == steps[0]).all()
    return slice(rows[0], rows[-1] + 1, steps[0]) if regular else rows


@dataclass(frozen=True)
class LongSource:
    curves: Measurements  # for every unit and period, in that order
    n_periods: int
    notes: list[Note]  # on how the positions were read

    def read(self, units: np.ndarray, periods: np.ndarray) -> Measurements:
        return take(self.curves, units * self.n_periods + periods)


def take(curves: Measurements, rows: np.ndarray) -> Measurements:
    """These curves, whether they are on a grid or scattered."""
    return curves.take(rows) if isinstance(curves, Scattered) else curves[rows]


def wide_columns(table: Table, names: list[list[Hashable]]) -> list[list[np.ndarray]]:
    return [[to_numbers(table.column(n, "curve"), "curve") for n in side] for side in names]


def read_long(
    table: Table, outcome: Hashable, at: Hashable, grid: object, layout: Layout, has_period: bool
) -> tuple[LongSource, Axis]:
    """The measurements of long data by curve, and the grid on which to estimate."""
    values = to_numbers(table.column(outcome, "outcome"), "outcome")
    check_finite(values, outcome, "outcome")
    times, clock = read_positions(table.column(at, "at"), "at")
    check_present(np.where(np.isnan(times) & ~np.isnan(values), -1, 0), table, at, "at")
    rows = np.flatnonzero(~np.isnan(values))
    if not rows.size:
        raise FDIDError(f"outcome column {outcome!r} has no values.")
    points, point = _distinct(times[rows])
    keys = layout.curve[rows] * len(points) + point
    order = np.argsort(keys, kind="stable")
    rows = rows[order]
    point = point[order]
    if (twice := rows[1:][np.diff(keys[order]) == 0]).size:
        shown = listing((plain(layout.ids[layout.unit[r]]), float(times[r])) for r in twice[:3])
        advice = (
            "Remove or average the duplicates." if has_period else "Name the period with period=."
        )
        raise FDIDError(
            f"{count(len(twice), 'measurement')} repeat the {layout.ids.name!r} and {at!r} of "
            f"another in the same period, such as {shown}. {advice}"
        )
    curve = layout.curve[rows]
    sizes = np.bincount(curve, minlength=layout.row.size)
    scattered = Scattered(sizes, points[point], values[rows])
    share = len(rows) / len(points) / np.count_nonzero(sizes)
    common = len(points) <= SHORT_GRID or share >= MIN_SHARE_OBSERVED
    _check_spans(scattered, points, at)
    notes = [] if clock else _minutes_notes(points, at)

    if grid is not None:
        wanted, grid_is_clock = check_grid(grid)
        if (clock or looks_hourly(str(at), points)) and not grid_is_clock:
            check_not_dotted(np.asarray(grid, dtype=object), "grid")
        wanted = np.sort(wanted)
        _check_within(wanted, points, at)
    elif common or len(points) <= 3 * DEFAULT_POINTS < len(rows) / 10:
        check_grid_size(len(points), f"at column {at!r}", "Pass a coarser grid=.")
        wanted = points
    else:
        digits = -int(np.floor(np.log10(np.ptp(points) / 50)))  # ends rounded by 1% at most
        low, high = points[[0, -1]].round(digits)
        wanted = np.linspace(low, high, DEFAULT_POINTS).round(digits + 6)
    axis = Axis(wanted, str(at), str(outcome), clock or looks_hourly(str(at), wanted))
    nearest = np.searchsorted((points[1:] + points[:-1]) / 2, wanted)
    if not common or np.abs(points[nearest] - wanted).max() > _tolerance(points):
        return LongSource(scattered, layout.row.shape[1], notes), axis
    column = np.full(len(points), -1)
    column[nearest] = np.arange(len(wanted))
    used = column[point] >= 0
    dense = np.full((layout.row.size, len(wanted)), np.nan)
    dense[curve[used], column[point[used]]] = scattered.value[used]
    return LongSource(dense, layout.row.shape[1], notes), axis


def _minutes_notes(points: np.ndarray, at: Hashable) -> list[Note]:
    if not could_be_times(points, looks_hourly(str(at), points)):
        return []
    text = (
        f"at column {at!r} holds {points[points % 1 > 0][-1]:.2f}, which was read as a decimal "
        "number. If the digits after the point are minutes, write the times with a colon, as "
        f"data[{at!r}].astype(float).map('{{:.2f}}'.format).str.replace('.', ':') does. To confirm "
        "decimal hours, convert the column with pd.to_timedelta(column, unit='h')."
    )
    return [Note("decimal hours", text, "data")]


def _tolerance(points: np.ndarray) -> float:
    return 1e-12 * float(np.abs(points).max())


def _distinct(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sorted distinct times and each row's place among them; 0.1 + 0.2 is the same time as 0.3."""
    points, point = np.unique(times, return_inverse=True)
    new = np.r_[True, np.diff(points) > _tolerance(points)]
    return points[new], (np.cumsum(new) - 1)[point]


def _check_spans(curves: Scattered, points: np.ndarray, at: Hashable) -> None:
    """Raw timestamps in disguise: each curve covers only its own sliver of the whole range."""
    ends = np.cumsum(curves.sizes)[curves.sizes > 3]
    spans = curves.time[ends - 1] - curves.time[ends - curves.sizes[curves.sizes > 3]]
    if (
        spans.size
        and spans.max() < 0.5 * np.ptp(points)
        and np.median(spans) < 0.2 * np.ptp(points)
    ):
        raise FDIDError(
            f"at column {at!r} has {len(points):,} distinct values (the limit is {MAX_GRID:,} grid "
            "points), and each curve covers only a sliver of them. They look like raw timestamps: "
            "give the place within the curve, such as the hour of the day, or use fdid.match_days."
        )


def _check_within(grid: np.ndarray, points: np.ndarray, at: Hashable) -> None:
    # Random times stop just short of the ends that they were drawn between.
    margin = np.ptp(points) * (0.02 if len(points) > SHORT_GRID else 1e-9)
    if grid[0] < points[0] - margin or grid[-1] > points[-1] + margin:
        raise FDIDError(
            f"grid runs from {grid[0]:g} to {grid[-1]:g}, but {at!r} only from {points[0]:g} to "
            f"{points[-1]:g}. Keep the grid within the measurements."
        )
