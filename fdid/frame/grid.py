"""The grid of a curve, and positions on it."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, listing
from fdid.parse.clocks import HOUR, clock_seconds, drift, range_start
from fdid.parse.hours import DOTTED
from fdid.parse.positions import read_names
from fdid.parse.values import check_finite, factorize, is_numeric, parse_numbers, to_numbers

MAX_GRID = 5_000
LEAST_DOTTED = 6  # fewer decimals, such as doses, may be evenly spaced as times by chance
HOURLY = re.compile(r"(^|[^a-z])(h|hr|hrs|hour|hours|hora|heure)([^a-z]|$)", re.IGNORECASE)


@dataclass(frozen=True)
class Axis:
    """The grid, and the words that label it."""

    grid: np.ndarray
    name: str = "grid"
    outcome: str = "outcome"
    clock: bool = False  # the grid is in hours of the day
    # For a distribution curve: the thresholds that have no value between them and the one below.
    atoms: np.ndarray | None = None
    equal_steps: bool = False  # each point stands for as long a stretch, even beside a hole
    labels: tuple[str, ...] = ()  # of the points, if their names are more than numbers
    is_log: bool = False  # the fit took the outcome's logarithm
    # Of events within a day: the edge that they share, and the median and the longest one's other.
    event_edges: tuple[float, ...] = ()

    def in_logs(self) -> Axis:
        return replace(self, outcome=f"log {self.outcome}", is_log=True)

    @property
    def headline(self) -> dict[str, tuple[float, float]] | None:
        """The hours of the median event, whose rebound would cancel them in a mean of all."""
        if not self.event_edges:
            return None
        low, high = sorted(self.event_edges[:2])
        inside = self.grid[(low < self.grid) & (self.grid < high)].tolist()
        if not inside:
            return None
        return {f"hours {inside[0]:g} to {inside[-1]:g}": (inside[0], inside[-1])}

    @property
    def level_name(self) -> str:
        """Of the outcome before any transform."""
        return self.outcome.removeprefix("log ") if self.is_log else self.outcome

    @property
    def wraps(self) -> bool:
        """Whether a window may run past the end and on from the start, as (22, 5) does."""
        return self.clock or (np.array_equal(self.grid, np.arange(24)) and not self.event_edges)

    def matches(self, other: Axis) -> bool:
        """Whether curves on the two can stand side by side. Any two scalars can."""
        return len(self.grid) == len(other.grid) == 1 or np.array_equal(self.grid, other.grid)

    @property
    def index(self) -> pd.Index:
        whole = (self.grid == np.round(self.grid)).all() and np.abs(self.grid).max() < 2**53
        return pd.Index(self.grid.astype(int if whole else float), name=self.name)


def check_grid_size(n_points: int, source: str, advice: str) -> None:
    if n_points > MAX_GRID:
        raise FDIDError(
            f"{source} gives {n_points:,} grid points, and the limit is {MAX_GRID:,}. {advice}"
        )


def check_grid(grid: Any) -> tuple[np.ndarray, bool]:
    """As `read_positions`, for the argument grid=."""
    if isinstance(grid, str) or np.ndim(grid) != 1 or not len(grid):
        raise FDIDError(f"grid must be a list of positions, such as range(24); got {grid!r}.")
    check_grid_size(len(grid), "grid=", "Use a coarser grid.")
    points, clock = read_positions(pd.Series(list(grid), name="grid"), "grid=")
    if np.isnan(points).any() or len(np.unique(points)) < len(points):
        raise FDIDError(f"grid must hold distinct numbers, none missing; got {listing(grid, 8)}.")
    return points, clock


def read_positions(column: pd.Series, role: str) -> tuple[np.ndarray, bool]:
    """Positions as floats, and whether they were clock times (which become hours)."""
    if column.dtype.kind == "m":
        seconds = (column.astype("timedelta64[us]") / pd.Timedelta(seconds=1)).to_numpy(float)
        return (seconds - drift(seconds)) / HOUR, True
    if column.dtype.kind == "f" and column.dtype.itemsize < 8:  # single-precision 0.1 means 0.1
        distinct, codes = np.unique(
            column.to_numpy(np.float32, na_value=np.nan), return_inverse=True
        )
        column = pd.Series(distinct.astype(str).astype(float)[codes], name=column.name)
    if not is_numeric(column):
        codes, values = factorize(column, role)
        if isinstance(values, pd.DatetimeIndex):
            raise FDIDError(
                f"{role} column {column.name!r} holds raw timestamps ({len(values):,} distinct; "
                f"the limit is {MAX_GRID:,} grid points). It should give the place within the "
                "curve, such as the hour of the day. fdid.match_days builds such curves."
            )
        for parse in (clock_seconds, lambda value: range_start(str(value).strip())):
            if len(values) and None not in (read := [parse(value) for value in values]):
                seconds = np.array([*read, np.nan], dtype=float)
                return ((seconds - drift(seconds)) / HOUR)[codes], True
        texts = [value.strip() if isinstance(value, str) else "" for value in values]
        # 18.30 is a time where it would be one among the names of columns.
        dotted = len(texts) >= LEAST_DOTTED and all(map(DOTTED.fullmatch, texts))
        if dotted and (parsed := read_names(texts)) and parsed.clock:
            return np.append(parsed.positions, np.nan)[codes], True
        check_grid_size(
            int(parse_numbers(values)[1].sum()),
            f"{role} column {column.name!r}, which holds text,",
            "If these are raw timestamps, use the hour of the day, or fdid.match_days.",
        )
    positions = to_numbers(column, role)
    check_finite(positions, column.name, role)
    return positions, False


def check_not_dotted(values: Iterable[object], where: str) -> None:
    """Refuse text such as '7.30' for a place among hours, as its ending could be minutes."""
    for text in values:
        match = DOTTED.fullmatch(text.strip()) if isinstance(text, str) else None
        if match and not match[1] and int(match[0][-2:]) % 25:
            time = match[0].replace(".", ":")
            raise FDIDError(
                f"{where} holds {text!r}, whose ending could be minutes or a fraction of an hour. "
                f"Write {time!r} for the time, or the number {float(match[0]):g}."
            )


def looks_hourly(name: str, grid: np.ndarray) -> bool:
    """Whether the name says that these are hours, and they fit in a day."""
    return bool(HOURLY.search(name) and grid.min() >= 0 and grid.max() <= 24)
