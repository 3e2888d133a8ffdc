"""A panel with gaps becomes a synthetic control for each start date, and their average."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fdid.core.effect import Effect, combine
from fdid.core.errors import NotEstimableError, count, listing
from fdid.core.notes import Note
from fdid.core.workers import one_blas_thread
from fdid.estimators.synthetic.covariates import adjust
from fdid.estimators.synthetic.estimator import Block, SyntheticWeights, synthetic
from fdid.estimators.synthetic.filling import fill_panel
from fdid.estimators.synthetic.weights import Synthetic
from fdid.frame.plans.panel import Panel

LEAST_SEEN = 0.5  # of a control's values, both before the start and after it
POOR_FIT = 2.0  # times the median misfit of the placebos


@dataclass(frozen=True)
class Start:
    """The units that start in one period, and their synthetic control."""

    period: int
    periods: np.ndarray  # those used, the earlier ones first
    n_treated: int
    match: SyntheticWeights


class SyntheticFit(NamedTuple):
    """The average over the starts, weighted by their treated units and periods."""

    effect: Effect
    starts: list[Start]
    dropped: dict[str, np.ndarray]
    notes: list[Note]


@one_blas_thread()
def without_covariates(panel: Panel, x: np.ndarray, names: list[str]) -> tuple[Panel, list[Note]]:
    """The history less the part that the covariates explain."""
    if not names:
        return panel, []
    untreated = np.arange(panel.values.shape[1]) < panel.starts[:, None]
    values, used = adjust(panel.values, x, untreated)
    text = (
        f"No use was made of {listing(np.array(names)[~used])}: a term that differs only between "
        "units, or only between periods, is differenced out. Remove it from the formula."
    )
    return replace(panel, values=values), [Note("absorbed", text, "data")] * (not used.all())


@one_blas_thread()
def fit_synthetic(method: Synthetic, panel: Panel, labels: list[str]) -> SyntheticFit:
    """`labels` name the periods. Units whose start is negative take no part."""
    n_periods = len(labels)
    dates = np.unique(panel.starts[(panel.starts >= 0) & (panel.starts < n_periods)]).tolist()
    effects, starts, failures, offset = [], [], [], 0
    notes: list[Note] = []
    dropped: dict[str, np.ndarray] = {}
    for date in dates:
        where = f"Start {labels[date]}: " * (len(dates) > 1)
        try:
            block, periods, left_out, own = _block(method, panel, date)
        except NotEstimableError as error:
            failures.append(f"Start {labels[date]}: {error}")
            notes.append(Note("no estimate", f"Left out of the average. {failures[-1]}", "data"))
            dropped[f"no estimate for the start {labels[date]}"] = np.flatnonzero(
                panel.starts == date
            )
            continue
        effect, match = synthetic(method, block)
        if effect.shared:  # each start has blocks of its own, and their known errors add up
            shared = replace(effect.shared, labels=np.r_[0, effect.shared.labels[1:] + offset])
            effect, offset = replace(effect, shared=shared), offset + len(shared.labels)
        for reason, units in left_out.items():
            dropped[reason] = np.union1d(dropped.get(reason, units), units)
        notes += [
            replace(note, text=where + note.text) for note in [*own, *_fit_notes(effect, match)]
        ]
        effects.append(effect)
        starts.append(Start(date, periods, len(block.treated), match))
    if not effects:
        raise NotEstimableError(failures[0])
    if len(effects) == 1:
        return SyntheticFit(effects[0], starts, dropped, notes)
    sizes = np.array([own.n_treated * (own.periods >= own.period).sum() for own in starts])
    total = combine([replace(effect, df=np.inf) for effect in effects], sizes / sizes.sum())
    return SyntheticFit(replace(total, df=min(r.df for r in effects)), starts, dropped, notes)


def _block(
    method: Synthetic, panel: Panel, date: int
) -> tuple[Block, np.ndarray, dict[str, np.ndarray], list[Note]]:
    """The units and periods that one start can use, with the gaps filled; and the units left
    out."""
    values, n_periods = panel.values, panel.values.shape[1]
    treated, controls = (np.flatnonzero(panel.starts == when) for when in (date, n_periods))
    seen, earlier = ~np.isnan(values), np.arange(n_periods) < date
    left_out: dict[str, np.ndarray] = {}
    while True:
        cells = seen[controls].any(
            axis=0
        )  # elsewhere, the treated have nothing to be compared with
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
            own = seen[:, side] & cells[side]
            whole &= own.any(axis=1).all(axis=1)
            enough &= own.sum(axis=(1, 2)) >= LEAST_SEEN * cells[side].sum()
        if whole[treated].all() and (whole & enough)[controls].all():
            break
        everyone = np.r_[treated, controls]
        for reason, units in (
            (
                "a grid point is never seen before the start, or never after",
                everyone[~whole[everyone]],
            ),
            (
                "seen in under half of the time before the start, or after",
                controls[(whole & ~enough)[controls]],
            ),
        ):
            if units.size:
                left_out[reason] = np.union1d(left_out.get(reason, units), units)
        treated, controls = treated[whole[treated]], controls[(whole & enough)[controls]]
        if not treated.size or not controls.size:
            raise NotEstimableError(
                f"No {'controls' if treated.size else 'treated units'} are left: "
                f"{'; or '.join(left_out)}. Shorten the panel, or leave that point out."
            )

    before, after = (
        np.where(cells[side], values[np.r_[controls, treated]][:, side], np.nan) for side in sides
    )
    n, filled = len(controls), fill_panel(before)
    # The later values of the treated hold the effect, so they are neither filled nor used to fill.
    block = Block(controls, treated, filled[:n], filled[n:], fill_panel(after[:n]), after[n:])
    return block, np.flatnonzero(used), left_out, _gap_notes(before, after, n, int((~used).sum()))


def _gap_notes(before: np.ndarray, after: np.ndarray, n_controls: int, n_unused: int) -> list[Note]:
    notes = []
    if n_unused:
        text = f"Left out {count(n_unused, 'period')} with no treated unit or no control."
        notes.append(Note("periods left out", text, "data"))
    if n_filled := int(np.isnan(before).sum() + np.isnan(after[:n_controls]).sum()):
        share = n_filled / (before.size + after[:n_controls].size)
        text = f"Filled {count(n_filled, 'missing value')} ({share:.1%}) from the other units."
        notes.append(Note("gaps filled", text))
    if (missing := np.isnan(after[n_controls:])).any():
        text = (
            f"The treated lack {count(int(missing.sum()), 'value')} ({missing.mean():.1%}) from "
            "the start on. Each unit's effect is the mean over the periods in which it is seen."
        )
        notes.append(Note("treated gaps", text))
    return notes


def _fit_notes(effect: Effect, match: SyntheticWeights) -> list[Note]:
    if not effect.df:
        text = (
            f"No standard errors: {count(len(match.controls), 'control')} are too few for placebos."
        )
        return [Note("no standard errors", text, "inference")]
    if not match.rmse > POOR_FIT * match.placebo_rmse + 1e-7 * np.abs(match.synthetic).max():
        return []
    text = (
        f"The synthetic control fits poorly before the start: its error is {match.rmse:.3g}, "
        "against "
        f"{match.placebo_rmse:.3g} for a typical control. See .plot_paths(), and add controls "
        "that are more like the treated."
    )
    return [Note("poor fit", text, "overlap")]
