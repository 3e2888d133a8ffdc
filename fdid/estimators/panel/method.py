"""What the estimators for treatment that may stop have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from fdid.core.effect import Effect
from fdid.core.errors import listing
from fdid.core.notes import Note
from fdid.core.panel import Panel


class RowsEffect(NamedTuple):
    effect: Effect
    notes: list[Note]
    period_weights: np.ndarray  # (n_periods,): of the target units' own baselines; they sum to one
    n_lost: int = 0  # values of the target that have no counterfactual


class PanelFit(ABC):
    """The fit of the untreated rows, from which any rows' mean effect follows."""

    splits_rows: ClassVar[bool] = True  # or has only the one effect, of all treated rows
    uses_fixed_columns: ClassVar[bool] = False  # or the units' effects absorb them

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self.used = np.zeros(panel.x.shape[2], dtype=bool)  # the covariates that mattered
        self.notes: list[Note] = []
        if not self.uses_fixed_columns and (fixed := first_values(panel)[1].all(axis=0)).any():
            reason = "this method, unlike the default, makes no use of what is fixed within units"
            self.notes += unadjusted_gaps(panel, np.array(panel.names)[fixed].tolist(), reason)

    @staticmethod
    def unusable(panel: Panel) -> dict[str, np.ndarray]:
        """By reason, a mask of the units to leave out before the fit."""
        return {"no untreated row": panel.baseline.sum(axis=1) == 0}

    def switches(self) -> tuple[np.ndarray, np.ndarray]:
        return self.panel.switches()

    @abstractmethod
    def effect(self, rows: np.ndarray) -> RowsEffect:
        """The weighted mean effect over the rows that a mask marks."""


def first_values(panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's first values of `x`, and whether it keeps them: (n_units, n_columns)."""
    absent = panel.sampling_weights == 0
    first = panel.x[np.arange(len(absent)), absent.argmin(axis=1)]
    return first, ((panel.x == first[:, None]) | absent[:, :, None]).all(axis=1)


def unadjusted_gaps(panel: Panel, names: Sequence[str], reason: str) -> list[Note]:
    """If the panel has gaps, a warning that the fit does not let them depend on these columns."""
    units = panel.sampling_weights.any(axis=1)
    seen = ((panel.sampling_weights > 0)[:, :, None] & ~np.isnan(panel.values))[units]
    # A gap that a whole group shares cannot depend on the columns.
    groups = (seen[panel.ever_treated[units] == side] for side in (True, False))
    if not any((group != group[:1]).any() for group in groups):
        return []
    columns = listing(dict.fromkeys(names), 3)
    text = f"Gaps that depend on {columns} would bias the estimate, since {reason}."
    return [Note("gaps not allowed for", text, "inference")]


def no_errors() -> Note:
    text = (
        "No standard errors: at some point of the curve, too few treated or untreated units have "
        "values in the treated periods to show how much units vary."
    )
    return Note("no standard errors", text, "inference")
