"""Which columns hold the curve, and in what order."""

import fnmatch
import os
import re
from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, listing, suggestion
from fdid.core.notes import Note
from fdid.frame.grid import HOURLY, Axis, check_grid, check_grid_size, looks_hourly
from fdid.frame.table import Table
from fdid.parse.hours import could_be_times
from fdid.parse.label_order import contradicts_its_labels
from fdid.parse.positions import ParsedGrid, closes_at_midnight, form, read_names

EARLIER = re.compile(r"(^|[^a-z])(pre|before)([^a-z]|$)", re.IGNORECASE)
LATER = re.compile(r"(^|[^a-z])(post|after)([^a-z]|$)", re.IGNORECASE)
THRESHOLD = re.compile(r"(.+)_(le|gt)_(-?(?:0|[1-9]\d*)(?:\.\d+)?)", re.ASCII)
NUMBER = re.compile(r"[-−]?\d*[.,_p]?\d+(e[-+]\d+)?")
COUNTED = re.compile(r"(?:(.*)[_\W])?(age|day|week|month|quarter|year|lag|minute)s?", re.IGNORECASE)


def select_curve(
    table: Table, curve_cols: Any, grid: Any, reserved: Collection[Hashable]
) -> tuple[list[list[Hashable]], Axis, list[Note]]:
    """The curve's columns in grid order: one list, or one for before and one for after."""
    paired = isinstance(curve_cols, tuple) and len(curve_cols) == 2
    notes: list[Note] = []
    given = None if grid is None else check_grid(grid)
    sides = [
        _one_side(table, side, given, reserved, notes)
        for side in (curve_cols if paired else [curve_cols])
    ]
    (before, first) = sides[0]
    (after, axis) = sides[-1]
    if paired:
        if shared := [name for name in before if name in set(after)]:
            raise FDIDError(f"curve_cols has {listing(shared)} both before and after.")
        if len(before) != len(after):
            raise FDIDError(
                f"curve_cols has {len(before)} columns before and {len(after)} after. "
                "Both curves need the same grid."
            )
        if len(before) > 1 and not np.array_equal(first.grid, axis.grid):
            raise FDIDError(
                f"The names in curve_cols give different grids before ({listing(first.grid)}) and "
                f"after ({listing(axis.grid)}). If the columns do correspond, pass grid=."
            )
        if LATER.search(str(before[0])) and not LATER.search(str(after[0])):
            raise FDIDError(
                f"curve_cols is (before, after), but {before[0]!r} comes first. Swap the two."
            )
        words = [word for word in re.split(r"[_\W]+", axis.outcome) if word in first.outcome]
        grid_points = axis.grid if len(before) > 1 or given is not None else np.zeros(1)
        axis = replace(axis, grid=grid_points, outcome="_".join(words) or "outcome")
    return [columns for columns, _ in sides], axis, notes


def scalar_axis(outcome: Hashable, grid: object, reserved: Collection[Hashable]) -> Axis:
    """The one-point grid of a scalar outcome, whose name says nothing about a position."""
    if outcome in reserved:
        raise FDIDError(f"The outcome {outcome!r} has another role too. Name another column.")
    points, clock = (np.zeros(1), False) if grid is None else check_grid(grid)
    if len(points) > 1:
        raise FDIDError(f"grid has {len(points)} positions for one outcome. Long data need at=.")
    return Axis(points, "hour" if clock else "grid", str(outcome), clock)


def _one_side(
    table: Table,
    selector: Any,
    grid: tuple[np.ndarray, bool] | None,
    reserved: Collection[Hashable],
    notes: list[Note],
) -> tuple[list[Hashable], Axis]:
    by_pattern = isinstance(selector, str) and selector not in table
    if by_pattern:
        columns = match_columns(table.names, selector, reserved, notes)
    elif isinstance(selector, set | frozenset | dict | slice | pd.DataFrame):
        raise FDIDError(
            f"curve_cols must be a list of column names in order, or a prefix such as 'no2_*'; "
            f"got a {type(selector).__name__}."
        )
    else:
        columns = list(selector) if pd.api.types.is_list_like(selector) else [selector]
    check_grid_size(
        len(columns), "curve_cols", "Check the pattern, or average neighbouring points."
    )
    if not columns:
        raise FDIDError("curve_cols is empty. Name the columns that hold the curve.")
    for name in columns:
        if name not in table:
            if isinstance(name, list | bool | np.bool_) or "*" in str(name):
                raise FDIDError(
                    "A list for curve_cols holds column names only. Pass a pattern by itself, as "
                    "in 'y_*', and two curves as a tuple: curve_cols=(before, after)."
                )
            table.column(name, "curve")
        if name in reserved:
            raise FDIDError(f"curve_cols includes {name!r}, which has another role. Leave it out.")
    if len(set(columns)) < len(columns):
        repeated = pd.Index(columns)[pd.Index(columns).duplicated()]
        raise FDIDError(f"curve_cols has {listing(repeated)} more than once. Name each one once.")

    if len(columns) > 1 and all(
        any(words.search(str(name)) for name in columns) for words in (EARLIER, LATER)
    ):
        raise FDIDError(
            f"curve_cols mixes both periods in one curve ({listing(columns)}). Pass a tuple, "
            "curve_cols=(before, after), such as ('pre_*', 'post_*')."
        )
    columns, positions, clock = _place(columns, selector if by_pattern else None, grid, notes)
    order = np.argsort(positions)
    axis = _axis(columns, positions[order], clock)
    columns = [columns[i] for i in order]
    return columns, axis if axis.clock else replace(axis, labels=_labels(columns))


def _place(
    columns: list[Hashable],
    pattern: str | None,
    grid: tuple[np.ndarray, bool] | None,
    notes: list[Note],
) -> tuple[list[Hashable], np.ndarray, bool]:
    """The columns, their positions, and whether those are hours."""
    parsed = _thresholds(columns) or read_names(columns)
    if parsed is None and pattern and any("#" in form(name) for name in columns[1:]):
        raise FDIDError(
            f"The columns that match {pattern!r} ({listing(columns)}) do not carry one distinct "
            "position each. List the columns in order, with grid= if they are unevenly spaced; or, "
            "if they hold both periods, pass curve_cols=(before, after), such as "
            "('before_*', 'after_*')."
        )
    doubts = [parsed.doubt] if parsed and parsed.doubt else []
    if parsed and not _thresholds(columns) and closes_at_midnight(parsed):
        side = "end" if parsed.clock else "start"
        doubts.append(f"{columns[-1]!r} comes last, and was taken for the {side} of the day")
        if parsed.clock:
            parsed = parsed._replace(positions=np.append(parsed.positions[:-1], 24))
    if (
        parsed
        and not parsed.clock
        and not _thresholds(columns)
        and could_be_times(parsed.positions)
    ):
        doubts.append("the digits after the point could also be minutes")
    if parsed and pattern:
        order = np.argsort(parsed.positions)
        columns = [columns[i] for i in order]
        parsed = parsed._replace(positions=parsed.positions[order])
    if grid is not None:
        if len(grid[0]) != len(columns):
            raise FDIDError(
                f"grid has {len(grid[0])} positions for {len(columns)} curve columns "
                f"({listing(columns)}). Give one position per column."
            )
        return columns, *grid
    if parsed is None and contradicts_its_labels(columns):
        doubts.append("they were left in their order, which is the alphabet's and not their own")
    if parsed and (np.diff(parsed.positions) < 0).any():
        doubts.append("that puts them in another order than they were listed in")
    positions = np.arange(len(columns), dtype=float) if parsed is None else parsed.positions
    if doubts:
        text = (
            f"The curve columns {listing(columns, 3)} were placed at "
            f"{listing(positions.round(4), 3)}: "
            f"{'; '.join(doubts)}. To be sure, list the columns and give their positions as grid=."
        )
        notes.append(Note("positions unsure", text, "data"))
    return columns, positions, bool(parsed and parsed.clock)


def _thresholds(columns: list[Hashable]) -> ParsedGrid | None:
    """The positions in names that `distribution_curves` wrote, which need no guessing."""
    found = [match for name in columns if (match := THRESHOLD.fullmatch(str(name)))]
    points = [float(match[3]) for match in found]
    alike = len({match.group(1, 2) for match in found}) == 1 and len(set(points)) == len(columns)
    return ParsedGrid(np.array(points)) if alike else None


def match_columns(
    columns: Sequence[Hashable],
    pattern: str,
    reserved: Collection[Hashable],
    notes: list[Note],
    argument: str = "curve_cols",
) -> list[Hashable]:
    """The columns that a prefix or glob picks, in the frame's order."""
    glob = pattern if re.search(r"[*?\[]", pattern) else pattern + "*"
    matches = re.compile(fnmatch.translate(glob)).match
    found = [name for name in columns if name not in reserved and matches(str(name))]
    if not found:
        stems = {re.sub(r"[\d.:]+$", "", str(name)) + "*" for name in columns}
        hint = suggestion(glob, sorted(stems)) or f" The columns are {listing(columns, 12)}."
        raise FDIDError(f"{argument}={pattern!r} matches no column.{hint}")
    # "h*" also catches `humidity` and `h2o`: keep the family of names that differ only in numbers.
    families: dict[str, list[Hashable]] = {}
    for name in found:
        families.setdefault(form(name), []).append(name)
    numbered = [names for names in families.values() if len(names) > 1]
    if len(numbered) != 1:
        return found
    if others := [name for name in found if name not in set(numbered[0])]:
        # A stray number may be a misspelt part of the curve, which must not go unnoticed.
        stem = len(_stem(numbered[0]).rstrip("0123456789"))
        suspect = any(re.search(r"\d", str(name)[stem:]) for name in others)
        text = f"{listing(others)} match {pattern!r} but were not taken as part of the curve."
        notes.append(Note("columns passed over", text, "data" if suspect else "note"))
    return numbered[0]


def _stem(columns: Sequence[Hashable]) -> str:
    """The start that all the names share."""
    return os.path.commonprefix([str(name) for name in columns])


def _labels(columns: Sequence[Hashable]) -> tuple[str, ...]:
    """What tells the names apart, such as 15-19 or 10Y. None if that is only a number."""
    names = [str(name) for name in columns]
    head = re.sub(r"[\d<>≤≥][^_ ]*$", "", _stem(names))
    if any(name[len(head) : len(head) + 1].isalpha() for name in names):
        head = re.sub(r"[^\W\d_]*$", "", head)  # not within a word, as in Jan and Jun
    tail = re.sub(r"^[^_ ]*", "", _stem([name[len(head) :][::-1] for name in names])[::-1])
    labels = tuple(name[len(head) : len(name) - len(tail)] for name in names)
    is_plain = len(names) < 2 or all(map(NUMBER.fullmatch, labels)) or _thresholds(list(columns))
    return () if is_plain or not all(labels) else labels


def _axis(columns: list[Hashable], grid: np.ndarray, clock: bool) -> Axis:
    """The grid, labelled by what the names have in common."""
    if len(columns) == 1 and not clock and not read_names(columns) and not _thresholds(columns):
        return Axis(grid, "grid", str(columns[0]))
    stem = _stem(columns)
    if len(columns) > 1 or re.search(r"_(le|gt)_", stem) or looks_hourly(stem, grid):
        stem = re.sub(r"(?<![A-Za-z]{2})[-\d.:]+$", "", stem).strip("_-.: ")
    if match := re.fullmatch(r"(.+)_(le|gt)", stem):
        return Axis(grid, match[1], "share at or below" if match[2] == "le" else "share above")
    if clock or looks_hourly(stem, grid):
        return Axis(grid, "hour", HOURLY.sub("", stem).strip("_-.: ") or "outcome", True)
    if len(columns) > 1 and (match := COUNTED.fullmatch(stem)):
        return Axis(grid, match[2], match[1] or "outcome")
    return Axis(grid, "grid", stem or "outcome")
