"""The units and periods that one start of a synthetic control can use."""

import numpy as np

from fdid.core.errors import NotEstimableError, count
from fdid.core.notes import Note
from fdid.core.panel import Panel
from fdid.estimators.synthetic.history import Block
from fdid.estimators.synthetic.preparation import fill_panel
from fdid.estimators.synthetic.weights import Synthetic
from fdid.frame.plans.comparison import add_dropped
from fdid.variance.false_dates import LEAST_SEEN


def start_block(
    method: Synthetic, panel: Panel, date: int
) -> tuple[Block, dict[str, np.ndarray], list[Note]]:
    """The units and periods that one start can use, with gaps filled; and those left out."""
    values = panel.values
    n_periods = panel.values.shape[1]
    treated, controls = (np.flatnonzero(panel.starts == when) for when in (date, n_periods))
    seen = ~np.isnan(values)
    earlier = np.arange(n_periods) < date
    left_out: dict[str, np.ndarray] = {}
    while True:
        cells = seen[controls].any(axis=0)  # elsewhere, the treated have no comparison
        used = (seen[treated] & cells).any(axis=(0, 2))
        sides = [used & earlier, used & ~earlier]
        if sides[0].sum() < method.least_earlier or not sides[1].any():
            raise NotEstimableError(
                "The treated and the controls are both seen in "
                f"{count(int(sides[0].sum()), 'period')} "
                f"before the start and {sides[1].sum():,} from it on; method={method.name!r} needs "
                f"{method.least_earlier} and 1. Add periods, or check the starts."
            )
        whole, enough = np.ones((2, len(values)), dtype=bool)
        for side in sides:
            usable = seen[:, side] & cells[side]
            whole &= usable.any(axis=1).all(axis=1)
            enough &= usable.sum(axis=(1, 2)) >= LEAST_SEEN * cells[side].sum()
        if whole[treated].all() and (whole & enough)[controls].all():
            break
        everyone = np.r_[treated, controls]
        for reason, units in (
            (
                "a point of the curve is never seen before the start, or never after",
                everyone[~whole[everyone]],
            ),
            (
                "seen in under half of the time before the start, or after",
                controls[(whole & ~enough)[controls]],
            ),
        ):
            if units.size:
                add_dropped(left_out, reason, units)
        treated = treated[whole[treated]]
        controls = controls[(whole & enough)[controls]]
        if not treated.size or not controls.size:
            raise NotEstimableError(
                f"No {'controls' if treated.size else 'treated units'} are left: "
                f"{'; or '.join(left_out)}. Shorten the panel, or leave that point out."
            )

    before, after = (
        np.where(cells[side], values[np.ix_(np.r_[controls, treated], side)], np.nan)
        for side in sides
    )
    n = len(controls)
    filled = fill_panel(before)
    # The later values of the treated hold the effect, so they are neither filled nor used to fill.
    weights = panel.unit_weights
    block = Block(
        controls,
        treated,
        controls_before=filled[:n],
        treated_before=filled[n:],
        controls_after=fill_panel(after[:n]),
        treated_after=after[n:],
        seen=~np.isnan(np.concatenate([before, after], axis=1)),
        control_shares=weights[controls] / weights[controls].sum(),
        shares=weights[treated] / weights[treated].sum(),
        periods=np.flatnonzero(used),
        n_study_periods=n_periods,
    )
    notes = _gap_notes(before, after, n, int((~used).sum()))
    if 2 * n < (n_all := int((panel.starts == n_periods).sum())):
        text = f"Only {n:,} of the {n_all:,} controls are used. A shorter panel may keep more."
        notes.append(Note("few controls left", text, "data"))
    return block, left_out, notes


def _gap_notes(before: np.ndarray, after: np.ndarray, n_controls: int, n_unused: int) -> list[Note]:
    notes = []
    if n_unused:
        text = f"Left out {count(n_unused, 'period')} with no treated unit or no control."
        notes.append(Note("periods left out", text, "data"))
    if n_filled := int(np.isnan(before).sum() + np.isnan(after[:n_controls]).sum()):
        share = n_filled / (before.size + after[:n_controls].size)
        text = f"Filled {count(n_filled, 'missing value')} ({share:.1%}) from the other units."
        notes.append(Note("gaps filled", text))
    if n_new := int((np.isnan(before[n_controls:]).mean(axis=(1, 2)) > LEAST_SEEN).sum()):
        text = (
            f"Over half of the history of {count(n_new, 'treated unit')} had to be filled. The "
            "band is too narrow if such a unit is noisier than the others."
        )
        notes.append(Note("treated began late", text, "inference"))
    if (missing := np.isnan(after[n_controls:])).any():
        text = (
            f"The treated lack {count(int(missing.sum()), 'value')} ({missing.mean():.1%}) from "
            "the start on. Each unit's effect is the mean over the periods in which it is seen."
        )
        notes.append(Note("treated gaps", text))
    return notes
