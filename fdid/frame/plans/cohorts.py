"""When each unit's treatment starts: as a column says, or from a 0/1 column of treatment."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, listing
from fdid.core.notes import Note
from fdid.frame.dataset import Dataset
from fdid.frame.layout import check_present
from fdid.frame.timing import read_cohorts, read_flags


class Cohorts(NamedTuple):
    """The groups of units that start together."""

    by_unit: np.ndarray  # -1 for the never treated
    labels: pd.Index
    starts: np.ndarray  # the position of each one's first treated period

    def notes(self, name: Hashable, periods: pd.Index, late: np.ndarray, advice: str) -> list[Note]:
        """On the `late` cohorts, and on starts that are no period of the data."""
        notes = []
        pairs = zip(self.labels, self.starts, strict=True)
        if late.any():
            shown = listing(self.labels[late])
            text = f"Cohorts after the last period count as never treated: {shown}."
            notes.append(Note("late cohorts", text))
        if between := [start for start, k in pairs if 0 < k < len(periods) and start != periods[k]]:
            text = (
                f"{name!r} has starts that fall between periods ({listing(between)}). The period "
                f"before each counts as untreated; if it is partly treated, {advice}."
            )
            notes.append(Note("start between periods", text, "data"))
        return notes


def start_column(cohort: Hashable | None, treatment: Hashable | None) -> Hashable:
    """The one of the two arguments that was given."""
    if (cohort is None) == (treatment is None):
        raise FDIDError(
            "Pass either cohort=, the column of each unit's first treated period, or treatment=, a "
            "column that is 1 while a unit is treated."
        )
    return treatment if cohort is None else cohort


def unit_cohorts(dataset: Dataset, from_treatment: bool, exact: bool = True) -> Cohorts:
    """Read the column that `start_column` named.

    Unless starts must be `exact`, a unit whose rows are missing around its start joins the first
    known start in that gap, or starts with its first treated row.
    """
    name = dataset.roles.group
    if from_treatment:
        return _from_treatment(dataset, exact)
    codes, labels, starts = read_cohorts(dataset.table.column(name, "cohort"), dataset.periods)
    by_unit = dataset.layout.by_unit(
        1.0 * codes,
        lambda who: (
            f"cohort column {name!r} changes within {who}. It should hold the unit's first "
            "treated period on every row, and be missing on every row of the never treated. "
            f"Treatment cannot stop. If the column is 0/1, pass treatment={name!r}."
        ),
    )
    return Cohorts(by_unit.astype(int), labels, starts)


def _from_treatment(dataset: Dataset, exact: bool) -> Cohorts:
    name = dataset.roles.group
    layout = dataset.layout
    if not dataset.panel:
        raise FDIDError("treatment= needs a panel, to see when each unit starts. Pass cohort=.")
    flags = read_flags(dataset.table.column(name, "treatment"), "treatment")
    check_present(np.nan_to_num(flags, nan=-1), dataset.table, name, "treatment")
    seen = layout.row >= 0
    on = seen & (layout.by_curve(flags, name, "treatment")[layout.row] == 1)
    since = np.maximum.accumulate(on, axis=1)
    if (stops := np.flatnonzero((since & seen & ~on).any(axis=1))).size:
        raise FDIDError(
            f"treatment column {name!r} returns to 0 for {layout.first_id(stops)}. Treatment must "
            "last once it starts. Use panel_did(), or drop those units' periods from the stop on."
        )
    ever = on.any(axis=1)
    periods = np.arange(on.shape[1])
    earliest = np.where(seen & ~on, periods + 1, 0).max(axis=1)
    first = np.where(earliest > 0, on.argmax(axis=1), 0)
    unsure = ever & (earliest < first)
    if exact and unsure.any():
        raise FDIDError(
            f"treatment column {name!r} has no row for the period before its first 1 for "
            f"{layout.first_id(np.flatnonzero(unsure))}, so the start is unknown. Give the starts "
            "with cohort=."
        )
    known = np.append(np.unique(first[ever & ~unsure]), len(periods))
    first[unsure] = np.minimum(first[unsure], known[known.searchsorted(earliest[unsure])])
    starts = np.unique(first[ever])
    return Cohorts(np.where(ever, starts.searchsorted(first), -1), dataset.periods[starts], starts)
