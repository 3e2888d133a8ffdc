"""Who is compared with whom, and across which periods."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, count, label, listing
from fdid.core.notes import Note
from fdid.frame.dataset import Dataset
from fdid.frame.plans.cohorts import Cohorts
from fdid.frame.timing import calendar_code, on_a_scale, read_group, ticks
from fdid.parse.values import is_numeric, is_temporal

BASE_PERIOD = "base period"


def unit_groups(dataset: Dataset, treated: object) -> np.ndarray:
    """By unit: 1 for the treated group, 0 for controls, NaN for missing."""
    name = dataset.roles.group
    return dataset.layout.by_unit(
        read_group(dataset.table.column(name, "group"), treated),
        lambda who: (
            f"group column {name!r} changes within {who}. It should mark the treated group in "
            "both periods, not only once treatment has begun; for a 0/1 column, use "
            f"data.groupby({dataset.roles.id!r})[{name!r}].transform('max')."
        ),
    )


@dataclass(frozen=True)
class Cell:
    """One cohort in one period. Cohorts and periods are given by position."""

    cohort: int
    period: int
    base: int
    event: float  # time since the start
    phase: str  # "pre", "anticipation" or "post"
    reason: str = ""  # why it has no estimate


@dataclass(frozen=True)
class Schedule:
    cohorts: pd.Index
    starts: np.ndarray  # by cohort: the position of its first treated period
    cohort: np.ndarray  # by unit; -1 for the never treated
    affected_from: np.ndarray  # by unit: the first period that treatment may touch
    cells: list[Cell]
    not_yet: bool
    dropped: dict[str, np.ndarray]
    notes: list[Note]

    def members(self, cell: Cell) -> tuple[np.ndarray, np.ndarray]:
        """By unit: the treated flag, and whether the unit takes part."""
        treated = self.cohort == cell.cohort
        controls = (
            self.affected_from > max(cell.period, cell.base) if self.not_yet else self.cohort < 0
        )
        return 1.0 * treated, treated | controls


def plan_cells(
    dataset: Dataset, cohorts_of: Cohorts, control: str, base: str, anticipation: int
) -> Schedule:
    """Every cohort and period of an event study, with its base period."""
    name, periods = dataset.roles.group, dataset.periods
    cohort, cohorts, starts = cohorts_of.by_unit.copy(), cohorts_of.labels, cohorts_of.starts
    first, notes, dropped = starts - anticipation, [], {}
    if (late := first >= len(periods)).any():
        cohort[np.append(late, False)[cohort]] = -1
        notes.append(
            Note(
                "late cohorts",
                f"Cohorts after the last period count as never treated: {listing(cohorts[late])}.",
            )
        )
    if (always := np.flatnonzero(np.append(first <= 0, False)[cohort])).size:
        dropped["no period before treatment"] = always
    if control == "never" and not (cohort < 0).any():
        zero = " Here 0 is a period, so mark them as missing." if 0 in periods.tolist() else ""
        raise FDIDError(
            f"cohort column {name!r} has no never-treated units.{zero} Pass control='not_yet' to "
            "compare with the units that start later."
        )
    if between := cohorts_of.between(periods):
        text = (
            f"{name!r} has starts that fall between periods ({listing(between)}). The period "
            "before each counts as untreated; if it is partly treated, pass anticipation=1."
        )
        notes.append(Note("start between periods", text, "data"))
    by_value, scale_notes = _time_scale(periods)
    notes += scale_notes
    cells = []
    for k in np.flatnonzero((first > 0) & ~late).tolist():
        for t in range(0 if base == "universal" else 1, len(periods)):
            phase = "post" if t >= starts[k] else "pre" if t < first[k] else "anticipation"
            earlier = int(first[k] - 1 if base == "universal" or phase == "post" else t - 1)
            event = float(periods[t]) - float(cohorts[k]) if by_value else t - starts[k]
            cells.append(
                Cell(k, t, earlier, float(event), phase, BASE_PERIOD if t == earlier else "")
            )
    if not cells:
        raise FDIDError(
            f"No cohort of {name!r} is seen both before and after its start (periods: "
            f"{listing(periods)}; anticipation: {count(anticipation, 'period')})."
        )
    affected_from = np.append(first, len(periods))[cohort]
    return Schedule(
        cohorts, starts, cohort, affected_from, cells, control == "not_yet", dropped, notes
    )


def _time_scale(periods: pd.Index) -> tuple[bool, list[Note]]:
    """Whether event time is a difference of the periods' values, rather than a count of them."""
    if not on_a_scale(periods):
        return False, []
    notes, name = [], periods.name
    if code := calendar_code(periods):
        text = (
            f"{name!r} was read as codes for a year and a "
            f"{'month' if code[1] == 12 else 'quarter'} "
            f"({listing(periods[-2:])}), so event time counts periods. Dates would leave no doubt."
        )
        notes.append(Note("calendar codes", text, "data" if periods.max() < 10_000 else "note"))
    # Differences of rounded fractions, or of longer codes such as 20201231, mean nothing.
    elif is_numeric(periods) and not (periods.astype(float) % 1).any():
        if periods.max() < 10_000 or np.ptp(np.diff(periods.astype(float))) == 0:
            return True, []
        return False, []
    steps = np.diff(periods.asi8 if is_temporal(periods) else ticks(periods).astype(float))
    if steps.max() > 1.5 * steps.min():  # months differ by less
        text = (
            f"{name!r} has a gap between {label(periods[steps.argmax()])} and "
            f"{label(periods[steps.argmax() + 1])}. Event time counts the periods in the data, so "
            "it mixes unequal spans. To count time itself, number the periods and cohorts."
        )
        notes.append(Note("gap among periods", text, "data"))
    return False, notes
