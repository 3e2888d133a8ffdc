"""The curves as they were read, so that a part of a fit can fill its gaps from its own units.

Gaps that were filled from all units carry the other parts' effects into this one.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fdid.core.errors import NotEstimableError
from fdid.core.notes import Note
from fdid.core.sample import TREATED, Design, Sample
from fdid.curves.reconstruct import reconstruct


@dataclass(frozen=True)
class Measured:
    """Arrays are (n_units, n_grid), in the order of the fit's sample."""

    curves: tuple[np.ndarray, ...]  # for each period of a panel, or else one; NaN for gaps
    grid: np.ndarray
    predicted: np.ndarray | None = None  # what a learner took from the outcome
    path: np.ndarray | None = None  # what a study took from the later curves, as common to all


class Refilled(NamedTuple):
    """A part's sample, and its treated units' later curves if they were filled again."""

    sample: Sample
    later: np.ndarray | None
    notes: list[Note]


def refill(
    measured: Measured | None, part: Sample, rows: np.ndarray, design: Design | None = None
) -> Refilled:
    """`part` is these `rows` of the fit's sample. A `design` replaces its own for the gaps."""
    if measured is None or not any(np.isnan(curves).any() for curves in measured.curves):
        return Refilled(part, None, [])
    periods = [curves[rows] for curves in measured.curves]
    complete = not any(np.isnan(curves).any() for curves in periods)
    how = measured.grid, "unbiased", False
    try:
        filled, notes, gap_noise = reconstruct(
            [*periods], complete, part.arm, design or part.design, *how, part.levels
        )
    except NotEstimableError:
        text = (
            "One group has no value here at some grid point in one period. Gaps were filled from "
            "the whole fit, which draws the estimate there toward the overall one."
        )
        return Refilled(part, None, [Note("filled from the whole", text, "inference")])
    outcome = filled[1] - filled[0] if len(filled) == 2 else filled[0]
    if measured.predicted is not None:
        outcome = outcome - measured.predicted[rows]
    later = filled[-1] if measured.path is None else filled[-1] + measured.path[rows]
    warnings = [note for note in notes if note.kind != "note"]
    part = replace(part, outcome=outcome, gap_noise=gap_noise)
    return Refilled(part, later[part.rows(TREATED)], warnings)
