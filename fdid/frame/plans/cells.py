"""Who is compared with whom, and across which periods."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fdid.core.errors import (
    FDIDError,
    check_choice,
    check_integer,
    check_limit,
    count,
    label,
    listing,
)
from fdid.core.notes import Note
from fdid.frame.dataset import Dataset
from fdid.frame.plans.cohorts import Cohorts
from fdid.frame.timing import are_numbered, calendar_code, on_a_scale, read_group, spacing
from fdid.parse.values import is_numeric

MAX_CELLS = 20_000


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

    @property
    def is_base(self) -> bool:
        """Whether it compares a period with itself, and so is zero by construction."""
        return self.period == self.base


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


def check_schedule(control: str, base: str, anticipation: int) -> None:
    """Refuse bad values of the arguments that `plan_cells` takes."""
    if ours := {"nevertreated": "never", "notyettreated": "not_yet"}.get(str(control)):
        raise FDIDError(f"control={control!r} is R's name. Use control={ours!r}.")
    check_choice("control", control, ("never", "not_yet"))
    check_choice("base", base, ("varying", "universal"))
    check_integer("anticipation", anticipation, 0)


def plan_cells(
    dataset: Dataset, cohorts_of: Cohorts, control: str, base: str, anticipation: int
) -> Schedule:
    """Every cohort and period of an event study, with its base period."""
    name = dataset.roles.group
    periods = dataset.periods
    cohort = cohorts_of.by_unit.copy()
    cohorts = cohorts_of.labels
    starts = cohorts_of.starts
    first = starts - anticipation
    dropped = {}
    if (late := first >= len(periods)).any():
        cohort[np.append(late, False)[cohort]] = -1
    if (always := np.flatnonzero(np.append(first <= 0, False)[cohort])).size:
        dropped["no period before treatment"] = always
    if control == "never" and not (cohort < 0).any():
        zero = " Here 0 is a period, so mark them as missing." if 0 in periods.tolist() else ""
        raise FDIDError(
            f"cohort column {name!r} has no never-treated units.{zero} Pass control='not_yet' to "
            "compare with the units that start later."
        )
    notes = cohorts_of.notes(name, periods, late, "pass anticipation=1")
    if not (by_value := are_numbered(periods)):
        notes += _counting_notes(periods)
    check_limit(
        int(((first > 0) & ~late).sum()) * len(periods),
        MAX_CELLS,
        "Cohorts and periods make {} comparisons",
        f"Group {periods.name!r} into longer periods, such as months.",
    )
    cells = []
    for k in np.flatnonzero((first > 0) & ~late).tolist():
        for t in range(0 if base == "universal" else 1, len(periods)):
            phase = "post" if t >= starts[k] else "pre" if t < first[k] else "anticipation"
            earlier = int(first[k] - 1 if base == "universal" or phase == "post" else t - 1)
            event = float(periods[t]) - float(cohorts[k]) if by_value else t - starts[k]
            cells.append(Cell(k, t, earlier, float(event), phase))
    if not cells:
        raise FDIDError(
            f"No cohort of {name!r} is seen both before and after its start (periods: "
            f"{listing(periods)}; anticipation: {count(anticipation, 'period')})."
        )
    affected_from = np.append(first, len(periods))[cohort]
    return Schedule(
        cohorts, starts, cohort, affected_from, cells, control == "not_yet", dropped, notes
    )


def _counting_notes(periods: pd.Index) -> list[Note]:
    """For periods that event time counts, rather than subtracts."""
    notes = []
    name = periods.name
    steps = spacing(periods)
    if on_a_scale(periods) and (code := calendar_code(periods)):
        text = (
            f"{name!r} was read as codes for a year and a {'month' if code[1] == 12 else 'quarter'}"
            f" ({listing(periods[-2:])}), so event time counts periods. Dates would leave no doubt."
        )
        notes.append(Note("calendar codes", text, "data" if periods.max() < 10_000 else "note"))
    elif is_numeric(periods):
        notes.append(Note("periods counted", f"Event time counts the periods of {name!r}."))
    if steps.max() > 1:
        text = (
            f"{name!r} has a gap between {label(periods[steps.argmax()])} and "
            f"{label(periods[steps.argmax() + 1])}. Event time counts the periods in the data, so "
            "it mixes unequal spans. To count time itself, number the periods and cohorts."
        )
        notes.append(Note("gap among periods", text, "data"))
    return notes
