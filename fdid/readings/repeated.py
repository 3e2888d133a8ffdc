"""Rows that claim the same site and moment."""

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError


def surplus_rows(
    same: np.ndarray, double: np.ndarray, values: np.ndarray, drop: bool
) -> tuple[np.ndarray, np.ndarray]:
    """A mask of the copies to leave out, and the rows that claim a moment too often even then.

    The rows are sorted by site and moment, and `same` marks those equal in both to the one before.
    A time that the clock shows twice is `double`, and may have two rows whether or not they agree.
    """
    copies = np.zeros(len(same), dtype=bool)
    rows = np.flatnonzero(same | np.roll(same, -1))
    moment = np.cumsum(~same[rows])
    if drop:
        copies[rows] = pd.DataFrame(values[rows]).assign(moment=moment).duplicated()
    # A moment's different values come first, so that only copies are surplus if they can be.
    rows = rows[np.lexsort((copies[rows], moment))]
    rank = np.arange(len(rows)) - np.searchsorted(moment, moment)
    surplus = rank > double[rows]
    if drop:
        copies[rows[~surplus & _outnumbers_neighbours(same, double)[rows]]] = False
    return copies, rows[surplus & ~copies[rows]]


def _outnumbers_neighbours(same: np.ndarray, double: np.ndarray) -> np.ndarray:
    """By row: whether its moment has more rows than a neighbour that the clock shows once.

    If not, equal rows at a `double` time are copies, as they are in the rest of a doubled export.
    """
    moment = np.cumsum(~same) - 1
    sizes = np.bincount(moment)[moment]
    singles = pd.Series(sizes).mask(double)
    return np.asarray(sizes > np.fmin(singles.ffill(), singles.bfill()).fillna(1))


def repeat_error(table: str, where: str, daily: bool, drop: bool) -> FDIDError:
    """For two rows that claim one site and moment."""
    advice = (
        "If another column holds the hour, pass hour=; otherwise remove the repeats."
        if daily
        else "Remove the repeats, or keep one pollutant. If this is the hour that local clocks "
        "repeat in autumn, pass recorded_tz=."
    )
    return FDIDError(f"{table} have more than one row for {where}. {advice} {option_advice(drop)}")


def option_advice(drop: bool) -> str:
    if drop:
        return "Their values differ, and drop_repeats=True leaves out only rows that agree."
    return "To leave out repeated rows that agree, pass drop_repeats=True."
