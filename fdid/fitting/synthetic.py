"""A panel with gaps becomes a synthetic control for each start date, and their average."""

import functools
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fdid.core.arrays import evenly_spaced
from fdid.core.effect import Effect, EffectSet, combine, with_observed
from fdid.core.errors import NotEstimableError, as_list, check_limit, count, label, listing
from fdid.core.notes import Note, relayed
from fdid.core.panel import Panel
from fdid.core.workers import one_blas_thread
from fdid.estimators.synthetic.estimator import SyntheticFit, SyntheticWeights, treated_mean
from fdid.estimators.synthetic.weights import Synthetic
from fdid.estimators.two_way import adjust
from fdid.fitting.placebos import site_label
from fdid.fitting.subgroups import by_span
from fdid.fitting.synthetic_block import start_block
from fdid.frame.dataset import Dataset
from fdid.frame.plans.cohorts import Cohorts
from fdid.frame.plans.comparison import add_dropped
from fdid.frame.plans.panel import absorbed_notes, read_covariates, read_panel
from fdid.frame.spans import periods_per_week
from fdid.frame.subgroups import Subgroups
from fdid.parse.values import Labels, pick_label
from fdid.variance.calibration import calibrated, run_false_dates
from fdid.variance.false_dates import LEAST_SEEN, false_starts, placebo_starts, windows_from

MOST_SITES = 60  # placebos that are chosen automatically
MAX_UNITS = 10_000  # a fit keeps a dozen copies of their curves
POOR_FIT = 2.0  # times the median misfit of the placebos


@dataclass(frozen=True)
class Start:
    """The units that start in one period, and their synthetic control."""

    period: int
    periods: np.ndarray  # those used, the earlier ones first
    n_treated: int
    weights: SyntheticWeights


class SyntheticEstimate(NamedTuple):
    """The average over the starts, weighted by their treated units and periods."""

    effect: Effect
    starts: list[Start]
    dropped: dict[str, np.ndarray]
    notes: list[Note]


def read_adjusted_panel(dataset: Dataset, cohorts: Cohorts) -> tuple[Panel, list[Note]]:
    """The panel, less the part that the formula's covariates explain."""
    check_limit(
        len(dataset.layout.ids),
        MAX_UNITS,
        "The synthetic control would weight {} units",
        "Keep the likest controls, or use panel_did(), which takes any number.",
    )
    panel, notes = read_panel(dataset, cohorts)
    x, names, missing = read_covariates(dataset)
    panel = replace(panel, measured=panel.values)
    if not names:
        return panel, notes
    with one_blas_thread():
        values, used, *_ = adjust(panel.values, x, panel.unit_weights[:, None] * ~panel.treated)
    return replace(panel, values=values), [*notes, *missing, *absorbed_notes(names, used)]


@one_blas_thread()
def fit_synthetic(
    method: Synthetic, labels: Labels, panel: Panel, calibrate: bool = True
) -> SyntheticEstimate:
    """`labels` name the periods. Only a lone start can be calibrated on its history."""
    first = panel.starts
    dates = np.unique(first[(first >= 0) & (first < panel.values.shape[1])]).tolist()
    effects = []
    starts = []
    failures = []
    notes: list[Note] = []
    dropped: dict[str, np.ndarray] = {}
    for date in dates:
        where = f"Start {label(labels[date])}"
        try:
            block, left_out, gap_notes = start_block(method, panel, date)
        except NotEstimableError as error:
            failures.append(f"{where}: {error}")
            notes.append(Note("no estimate", f"Left out of the average. {failures[-1]}", "data"))
            dropped[f"no estimate for the start {label(labels[date])}"] = np.flatnonzero(
                first == date
            )
            continue
        fit = SyntheticFit(method, block)
        periods = block.periods
        effect, size = _effect_in(fit, panel, periods[periods >= date], slice(None))
        effect = replace(effect, stages=fit.stages())
        weights = fit.described()
        if calibrate and len(dates) == 1 and effect.df:
            effect, said = _calibrated(effect, fit, periods_per_week(labels))
            notes += said
        for reason, units in left_out.items():
            add_dropped(dropped, reason, units)
        notes += relayed(gap_notes + _fit_notes(effect, weights), where if dates[1:] else "")
        effects.append((effect, size))
        starts.append(Start(date, periods, len(block.treated), weights))
    if not effects:
        raise NotEstimableError(failures[0])
    return SyntheticEstimate(_over_starts(effects), starts, dropped, notes)


def _calibrated(effect: Effect, fit: SyntheticFit, week: int) -> tuple[Effect, list[Note]]:
    """Placebo starts keep the day of the week, if the history has room for that."""
    present = np.asarray(fit.block.seen[:, fit.untreated].any(axis=2))
    n_later = fit.history.n_later
    starts = false_starts(present, fit.is_treated, n_later, week)
    if not starts.size:
        starts = false_starts(present, fit.is_treated, n_later, 1)
    windows = windows_from(starts, n_later, len(fit.window))
    return calibrated(effect, fit.noise(), run_false_dates(fit, windows))


@one_blas_thread()
def synthetic_over_time(
    method: Synthetic, panel: Panel, starts: list[Start], spans: Subgroups
) -> tuple[EffectSet[Hashable], list[Note]]:
    """An effect for each span of later periods, under the weights of the whole fit."""
    fits = [SyntheticFit(method, start_block(method, panel, start.period)[0]) for start in starts]

    def within(span: int, notes: list[Note]) -> Effect:
        effects = []
        for start, fit in zip(starts, fits, strict=True):
            later = start.periods[start.periods >= start.period]
            if (inside := np.flatnonzero(spans.codes[later] == span)).size:
                effects.append(_effect_in(fit, panel, later, slice(inside[0], inside[-1] + 1)))
        return _over_starts(effects)

    return by_span(spans.levels.tolist(), within)


def _effect_in(
    fit: SyntheticFit, panel: Panel, later: np.ndarray, some: slice
) -> tuple[Effect, float]:
    """The effect in `some` of the `later` periods, and its weight in an average over starts."""
    block = fit.block
    effect = fit.effect(some)
    if panel.measured is not None:
        curves = panel.measured[np.ix_(block.treated, later[some])]
        curves[np.isnan(block.treated_after[:, some])] = np.nan
        # The target is these units in these periods, so their own mean has no error.
        mean = treated_mean(block.shares, curves)
        exact = np.zeros_like(curves[:, 0])
        observed = Effect(mean, exact, block.shares, block.treated, block.treated)
        effect = replace(effect, observed=observed)
    return effect, panel.unit_weights[block.treated].sum() * len(later[some])


def _over_starts(weighted: list[tuple[Effect, float]]) -> Effect:
    """The weighted mean."""
    effects = [effect for effect, _ in weighted]
    sizes = np.array([size for _, size in weighted])
    if len(effects) == 1:
        return effects[0]
    mean = functools.partial(combine, factors=sizes / sizes.sum())
    total = with_observed(mean, [replace(effect, df=np.inf) for effect in effects])
    return replace(total, df=min(effect.df for effect in effects))


def scarce_notes(panel: Panel, starts: list[Start], ids: Labels) -> list[Note]:
    """A warning that names the treated units whose effects rest on few of the later periods."""
    found = []
    for start in starts:
        later = start.periods[start.periods >= start.period]
        units = np.flatnonzero(panel.starts == start.period)
        counts = (~np.isnan(panel.values[np.ix_(units, later)])).any(axis=2).sum(axis=1)
        scarce = (counts > 0) & (counts < LEAST_SEEN * len(later))
        found += [
            (n, len(later), unit) for n, unit in zip(counts[scarce], units[scarce], strict=True)
        ]
    if not found:
        return []
    n_seen, n_later, _ = min(found)
    names = listing(ids[[unit for *_, unit in sorted(found)]])
    text = (
        f"Treated {names} {'is' if len(found) == 1 else 'are'} seen in under half of the periods "
        f"from the start on (as few as {n_seen:,} of {n_later:,}). Each treated unit still has a "
        "full share of the estimate. Leave such a unit out, or use panel_did, which weights rows."
    )
    return [Note("treated seldom seen", text, "data")]


def _fit_notes(effect: Effect, weights: SyntheticWeights) -> list[Note]:
    if not effect.df:
        controls = count(len(weights.controls), "control")
        text = f"No standard errors: {controls} are too few for placebos."
        return [Note("no standard errors", text, "inference")]
    if not weights.rmse > POOR_FIT * weights.placebo_rmse + 1e-7 * np.abs(weights.synthetic).max():
        return []
    text = (
        f"The synthetic control fits poorly before the start: its error is {weights.rmse:.3g}, "
        f"against {weights.placebo_rmse:.3g} for a typical control. Add controls that are more "
        "like the treated."
    )
    return [Note("poor fit", text, "overlap", (".plot_paths()",))]


def false_date_panels(panel: Panel, periods: Labels, first: int, dates: object) -> dict[int, Panel]:
    """By placebo start: the panel up to the end of its window, which precedes the `first` start."""
    length = len(periods) - first
    if isinstance(dates, str) and dates == "auto":
        chosen, length = placebo_starts(first, length)
    else:
        given = as_list(() if dates is None else dates)
        chosen = [pick_label(date, periods[:first], "placebo date") for date in given]
    ever = panel.treated.any(axis=1)
    included = panel.starts >= first
    ends = {date: min(date + length, first) for date in chosen}
    return {
        date: replace(
            panel.during(slice(end)),
            treated=np.outer(ever, np.arange(end) >= date),
            included=included,
        )
        for date, end in ends.items()
    }


def false_site_panels(
    panel: Panel, ids: Labels, start: Start, false_sites: object
) -> dict[str, Panel]:
    """By label: the controls alone, with some of them treated from `start` on."""
    controls = start.weights.controls
    later = np.arange(panel.values.shape[1]) >= start.period
    if isinstance(false_sites, str) and false_sites == "all":
        sets = evenly_spaced(controls, MOST_SITES)[:, None].tolist()
    else:
        sets = [
            [controls[pick_label(site, ids[controls], "placebo site")] for site in as_list(sites)]
            for sites in as_list(() if false_sites is None else false_sites)
        ]
    units = np.arange(len(ids))
    included = panel.included & ~panel.treated.any(axis=1)
    return {
        site_label(ids[sites]): replace(
            panel, treated=np.outer(np.isin(units, sites), later), included=included
        )
        for sites in sets
    }
