"""Events within a day: a panel for each time of day at which one begins, and their average."""

from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from fdid.core.arrays import Groups
from fdid.core.effect import Effect, combine, with_observed
from fdid.core.errors import NotEstimableError, count
from fdid.core.events import EventPanel, spans
from fdid.core.notes import Note, relayed
from fdid.core.panel import Panel
from fdid.estimators.panel.methods import PanelMethod
from fdid.fitting.panel import fit_panel


class EventEstimate(NamedTuple):
    effect: Effect
    dropped: dict[str, np.ndarray]
    notes: list[Note]


class Cut(NamedTuple):
    """The spans that begin at one time of day, at the grid points where its events have values."""

    panel: Panel
    points: np.ndarray  # (n_grid,), a mask


def cut(data: EventPanel, chosen: np.ndarray, units: np.ndarray) -> Cut:
    """For the `chosen` events, which share their time of day, and the `units` that a mask marks.

    An event's span is a treated period. Spans that no event may affect are the untreated ones.
    """
    events = data.events
    is_treated = data.is_treated
    anchors = data.days * events.per_day + events.phases[chosen[0]]
    values = spans(data.readings, anchors[:, None] + events.offsets)
    periods = data.days.searchsorted(events.days[chosen])
    x, names = _covariates(data, events.days_spanned(chosen[0]))
    has_covariates = ~np.isnan(x).any(axis=2)
    usable = (events.is_own & events.is_steady)[chosen] & has_covariates[:, periods, None]
    seen = usable & ~np.isnan(values[:, periods]) & units[:, None, None]
    is_compared = seen[is_treated].any(axis=0) & seen[~is_treated].any(axis=0)
    values[np.ix_(is_treated, periods)] = np.where(usable, values[:, periods], np.nan)[is_treated]
    points = is_compared.any(axis=0)
    values = values if points.all() else values[:, :, points]

    is_event = np.isin(np.arange(len(anchors)), periods)
    is_quiet = events.is_quiet(anchors + events.offsets[0], anchors + events.offsets[-1] + 1)
    used = has_covariates & ~np.isnan(values).all(axis=2)
    used[is_treated] &= is_event | is_quiet
    treated = np.outer(is_treated, is_event)
    included = units & np.where(is_treated, (used & treated).any(axis=1), used.any(axis=1))
    known = np.ones_like(used)
    clusters = np.arange(len(values))
    panel = Panel(values, treated, known, 1.0 * used, units, clusters, x, names)
    return Cut(panel.among(included), points)


def _covariates(data: EventPanel, shifts: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """A column that changes enters once for each day of the span. Each point has its own slopes."""
    x = data.x
    by_day = [x[:, (data.days + shift).clip(0, x.shape[1] - 1)] for shift in shifts]
    changes = (np.fmin.reduce(x, axis=1) < np.fmax.reduce(x, axis=1)).any(axis=0)
    names = data.names + tuple(compress(data.names, changes)) * (len(shifts) - 1)
    return np.dstack([by_day[0], *(more[:, :, changes] for more in by_day[1:])]), names


def fit_events(
    method: PanelMethod, data: EventPanel, chosen: np.ndarray, units: np.ndarray
) -> EventEstimate:
    """The mean effect over the treated values of the events and the units that the masks mark."""
    effects = []
    counts = []
    notes = []
    dropped: dict[str, np.ndarray] = {}
    failures = []
    n_lost = 0
    phases = Groups(data.events.phases[chosen])
    for phase in range(len(phases)):
        events = np.flatnonzero(chosen)[phases.index == phase]
        panel, points = cut(data, events, units)
        try:
            if not points.any():
                raise NotEstimableError("The treated and the controls have no values to compare.")
            fit = fit_panel(method, panel)
        except NotEstimableError as error:
            failures.append(str(error))
            n_lost += len(events)
            continue
        rows = panel.treated_used & np.isin(np.arange(len(units)), fit.effect.units)[:, None]
        if n_unseen := len(events) - rows.any(axis=0).sum():
            failures.append("The treated have no usable reading there.")
            n_lost += n_unseen
        counts.append(np.zeros(len(points)))
        counts[-1][points] = (~np.isnan(panel.values[rows])).sum(axis=0)
        effects.append(fit.effect)
        notes += fit.notes
        for reason, left_out in fit.dropped.items():
            dropped[reason] = np.union1d(dropped.get(reason, left_out), left_out)
    if not effects:
        raise NotEstimableError(failures[0] if failures else "It has no event.")
    if not np.all(np.sum(counts, axis=0)):
        raise NotEstimableError(
            "At some hours of the window, each of these events lacks readings or is near another "
            "event. Narrow window=."
        )
    notes = relayed(
        {note.code: note for note in notes}.values(), "At some times of day" * (len(effects) > 1)
    )
    if failures:
        text = f"Left out {count(n_lost, 'event')} with no estimate. {failures[0]}"
        notes.append(Note("events left out", text, "data"))
    effect = effects[0]
    if len(effects) > 1:
        effect = with_observed(partial(_pooled, np.array(counts)), effects)
    unused = {reason: np.setdiff1d(lost, effect.units) for reason, lost in dropped.items()}
    return EventEstimate(effect, {why: lost for why, lost in unused.items() if lost.size}, notes)


def _pooled(counts: np.ndarray, effects: list[Effect]) -> Effect:
    """Each treated value counts once. `counts` is (n_effects, n_grid), zero at absent points."""
    from scipy.sparse import diags_array

    shares = counts.sum(axis=1) / counts.sum()
    scales = counts / counts.sum(axis=0) / shares[:, None]
    on_grid = [
        effect.map(diags_array(scale, format="csr")[scale > 0])
        for effect, scale in zip(effects, scales, strict=True)
    ]
    return combine(on_grid, shares)
