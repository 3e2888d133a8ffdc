"""A fit followed along a numeric column: a covariate, a dose, or a period's temperature."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdid.core.effect import Effect, EffectSet
from fdid.core.errors import FDIDError, NotEstimableError, check_integer, count, listing
from fdid.core.notes import Note, relayed
from fdid.core.sample import ARM_NAMES, TREATED, TREATED_BEFORE, Design, Sample
from fdid.core.workers import one_blas_thread
from fdid.estimators.balanced.estimator import base_odds
from fdid.estimators.balanced.projection import Spline, project, regress_treated, usual_terms
from fdid.estimators.method import Method
from fdid.estimators.observed import later_curves, paired_shocks
from fdid.fitting.measured import refill
from fdid.fitting.subgroups import comparable
from fdid.fitting.triple import signed_sum
from fdid.fitting.two_periods import Fit
from fdid.frame.modifiers import EARLIER, LATER, Modifier, blank_share, is_dose, varies
from fdid.inference.cohorts import CellAverages
from fdid.parse.values import missing_code_notes

QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)
MOST_VALUES, MOST_TERMS = 100, 10
DOSE = (
    "{name!r} is read as a dose, since the controls lack values like the treated units'. Each "
    "curve is the effect of that dose on those who got it. Its slope is causal only if units with "
    "different doses would respond alike to the same one."
)


class Along(NamedTuple):
    """An effect at each of the values, which are its keys."""

    effects: EffectSet[float]
    shape: str  # of the function, in words
    notes: list[Note]


def check_varies(name: str, values: np.ndarray, noun: str) -> tuple[np.ndarray, list[Note]]:
    """The treated `values` that are known."""
    known = values[~np.isnan(values)]
    if not varies(known):
        state = f"is constant ({known[0]:g})" if known.size else "is missing"
        raise NotEstimableError(
            f"along column {name!r} {state} for the treated {noun}s, so the effect cannot vary "
            "with it. Choose a column in which they differ."
        )
    notes = missing_code_notes({name: known})
    if n_missing := len(values) - len(known):
        text = f"Left out {count(n_missing, f'treated {noun}')} with no {name!r}."
        notes.append(Note("treated without the column", text, "data"))
    return known, notes


def chosen_values(name: str, at: object, known: np.ndarray) -> np.ndarray:
    """By default a few quantiles of the `known` values, rounded. All lie within their range."""
    low = known.min()
    high = known.max()
    if at is None:
        levels = np.unique(known)
        if len(levels) <= len(QUANTILES):
            return levels
        values = np.quantile(known, QUANTILES)
        if values[0] == values[-1]:
            values = np.quantile(levels, QUANTILES)
        digits = 1 - int(np.floor(np.log10(values[-1] - values[0])))
        return np.unique(values.round(digits).clip(low, high)) + 0.0
    values = np.atleast_1d(np.asarray(at))
    if values.dtype.kind not in "iuf" or values.ndim > 1 or not 0 < len(values) <= MOST_VALUES:
        raise FDIDError(f"at must be 1 to {MOST_VALUES} values of {name!r}; got {at!r}.")
    if len(np.unique(values)) < len(values):
        raise FDIDError(f"at repeats a value: {listing(values.tolist())}. Give each one once.")
    if (outside := values[~((low <= values) & (values <= high))]).size:
        raise FDIDError(
            f"at has {listing(outside.tolist())}, but {name!r} runs from {low:g} to {high:g} among "
            "the treated, and the effect is not extrapolated. Choose values in that range."
        )
    return values


def check_terms(df: int | None) -> None:
    """Refuse a bad `df`."""
    if df is not None:
        check_integer("df", df, 1)
        if df > MOST_TERMS:
            raise FDIDError(f"df must be at most {MOST_TERMS}; got {df}.")


def reading_notes(name: str, modifier: Modifier) -> list[Note]:
    """Say in which period a column that changes was read."""
    when = {EARLIER: "first", LATER: "last"}.get(modifier.read)
    text = f"{name!r} changes over time, and was read in each unit's {when} period."
    return [Note("column changes", text, "data")] if when else []


@one_blas_thread()
def along_fit(
    method: Method,
    fit: Fit,
    whole: Effect,
    name: str,
    modifier: Modifier,
    at: object,
    df: int | None,
) -> Along:
    """For one comparison, or a triple difference. The `modifier` is by unit of the `whole`."""
    treated = whole.units.searchsorted(fit.sample.units[fit.sample.rows(TREATED)])
    known, notes = check_varies(name, modifier.values[treated], "unit")
    points = chosen_values(name, at, known)
    effects, shape = _effects_at(method, fit, whole, name, modifier.values, points, df, notes)
    found = EffectSet(points.tolist(), list[Effect | None](effects), [""] * len(points))
    return Along(found, shape, reading_notes(name, modifier) + notes)


def _effects_at(
    method: Method,
    fit: Fit,
    whole: Effect,
    name: str,
    values: np.ndarray,
    points: np.ndarray,
    df: int | None,
    notes: list[Note],
    dose: bool = False,
) -> tuple[list[Effect], str]:
    """`dose` says that the column is one, whatever values some controls will have later."""
    check_terms(df)
    if method.caveat:
        raise FDIDError(
            f"method={method.name!r} has no honest errors for along(). Use the default."
        )
    by_comparison = []
    samples = []
    for its in fit.comparisons:
        own = values[whole.units.searchsorted(its.sample.units)]
        sample, own, rows, shared = _usable(its.sample, name, own, points, dose, notes)
        if its is fit:
            spline = _spline(sample, name, own, df)
        nuisance = its.nuisance.take(rows)
        basis = spline.at(np.nan_to_num(own))
        later = None
        if its.dates is not None:  # outages follow the calendar, and so do such columns
            for_gaps = _with_terms(sample.design, name, basis[:, 1:])
            sample, later, gap_notes = refill(its.measured, sample, rows, for_gaps)
            notes += gap_notes
        x, selected = method.columns(sample, nuisance)
        if method.adjusts and x.shape[1] == 1:
            x = sample.design.matrix
            selected = np.zeros(len(sample.design.names), dtype=bool)
        more = np.hstack([basis[:, 1:], spline.beyond(np.nan_to_num(own))])
        wider = np.hstack([x, more]), np.r_[selected, np.ones(more.shape[1], dtype=bool)]
        columns = {arm: wider if arm in shared else (x, selected) for arm in sample.arms[1:]}
        odds = np.ones(len(sample))
        if nuisance.propensity is not None:
            odds = base_odds(sample, nuisance, its.clip)
        effects = list(project(sample, basis, columns, odds, spline.at(points)))
        if history := its.history:
            effects = [history.with_shocks(effect, sample, basis) or effect for effect in effects]
            notes += history.notes
        by_comparison.append(effects)
        samples.append(sample)
        if its is fit:
            observed = _observed(whole.observed, later, sample, basis, spline.at(points), effects)
    effects = by_comparison[0]
    factors = [its.factor for its in fit.comparisons]
    if fit.others:
        said = {its.controls: list[Note]() for its in fit.comparisons}
        sums = zip(*by_comparison, strict=True)
        effects = [signed_sum(terms, samples, factors, said)[0] for terms in sums]
    lone = any(sample.n_clusters(sample.rows(arm)) < 2 for sample in samples for arm in sample.arms)
    if lone or not all(effect.df for effect in effects):
        raise NotEstimableError(f"There are too few clusters for standard errors along {name!r}.")
    pairs = zip(effects, observed, strict=True)
    return [replace(effect, observed=mean) for effect, mean in pairs], spline.describe()


def _with_terms(design: Design, name: str, terms: np.ndarray) -> Design:
    """With the spline's terms, since gaps that depend on them would flatten the effect."""
    center = terms.mean(axis=0)
    scale = terms.std(axis=0).clip(1e-12)
    return Design(
        np.hstack([design.matrix, (terms - center) / scale]),
        design.names + (name,) * terms.shape[1],
        np.r_[design.center, center],
        np.r_[design.scale, scale],
    )


def _usable(
    sample: Sample, name: str, values: np.ndarray, points: np.ndarray, dose: bool, notes: list[Note]
) -> tuple[Sample, np.ndarray, np.ndarray, list[int]]:
    """The sample to use, its values and rows, and the arms that are compared at like values."""
    treated = values[sample.rows(TREATED)]
    shared = []
    for arm in sample.arms[1:]:
        theirs = values[sample.rows(arm)]
        who = ARM_NAMES[arm]
        if (dose and arm != TREATED_BEFORE) or is_dose(treated, theirs):
            if arm == TREATED_BEFORE:
                raise NotEstimableError(
                    f"The {who} need {name!r} too, or units that differ in level would seem to "
                    "differ in effect. Give them the value that they would have had."
                )
            notes += dose_notes(name, treated, theirs[: 0 if dose else None])
            continue
        shared.append(arm)
        notes += control_notes(name, treated, theirs, points, who)
    rows = np.flatnonzero(~np.isnan(values) | ~np.isin(sample.arm, [TREATED, *shared]))
    rows = comparable(sample, rows, notes)
    return sample.take(rows), values[rows], rows, shared


def dose_notes(name: str, treated: np.ndarray, theirs: np.ndarray) -> list[Note]:
    """What a dose's curves mean, and whether some controls seem to have one."""
    notes = [Note("dose", DOSE.format(name=name))]
    like = (np.nanmin(treated) <= theirs) & (theirs <= np.nanmax(treated)) & (theirs != 0)
    if like.any() and varies(np.nan_to_num(theirs)):
        text = f"{count(int(like.sum()), 'control')} with a value of {name!r} count as untreated."
        notes.append(Note("controls with a dose", text, "data"))
    return notes


def control_notes(
    name: str, treated: np.ndarray, theirs: np.ndarray, points: np.ndarray, who: str
) -> list[Note]:
    """For a covariate: the controls that lack it, and the `points` that none of them reaches."""
    notes = []
    low = np.nanmin(theirs)
    high = np.nanmax(theirs)
    if n_missing := int(np.isnan(theirs).sum()):
        text = f"Left out {n_missing:,} of the {who}, with no {name!r}."
        notes.append(Note("controls without the column", text, "data"))
    if blank_share(theirs) > blank_share(treated) + 1 / 2:
        text = (
            f"Most {who} have no {name!r}, but some do, so it is read as a covariate: the treated "
            "are compared with those. If it is a dose, leave out the controls that got one."
        )
        notes.append(Note("dose or covariate", text, "data"))
    if (outside := points[(points < low) | (points > high)]).size:
        text = (
            f"Among the {who}, {name!r} runs from {low:g} to {high:g}, so their change at "
            f"{listing(outside.tolist())} is extrapolated."
        )
        notes.append(Note("extrapolated", text, "overlap"))
    return notes


def _spline(sample: Sample, name: str, values: np.ndarray, df: int | None) -> Spline:
    """The largest that leaves the treated clusters enough to measure the errors with."""
    rows = sample.rows(TREATED)
    n_values = len(np.unique(np.column_stack([sample.clusters[rows], values[rows]]), axis=0))
    for n_terms in [df] if df else range(usual_terms(n_values), 0, -1):
        spline = Spline.over(values[rows], n_terms)
        basis = spline.at(np.nan_to_num(values))
        if sample.n_clusters(rows) > 1 and not regress_treated(sample, basis).penalty.any():
            return spline
    raise NotEstimableError(
        f"{sample.describe_clusters()[1]} are too few to show how the effect varies with {name!r}."
        + (" Lower df=." if df and df > 1 else "")
    )


def _observed(
    whole: Effect | None,
    later: np.ndarray | None,
    sample: Sample,
    basis: np.ndarray,
    points: np.ndarray,
    effects: Sequence[Effect],
) -> Sequence[Effect | None]:
    """The same projection of the treated units' `later` curves, by default those of the `whole`."""
    if whole is None:
        return [None] * len(points)
    rows = sample.rows(TREATED)
    if later is None:
        later = later_curves(whole, sample.units[rows])
    treated = replace(sample.take(rows), outcome=later)
    fit = regress_treated(treated, basis[rows])
    coef = fit.coefficients(later)
    residual = later - basis[rows] @ coef
    correction = np.sqrt(len(fit.clusters) / max(len(fit.clusters) - len(coef), 1))
    means = []
    for point, effect in zip(points, effects, strict=True):
        weights = fit.weights_for(point)
        influence = weights[:, None] * (residual * correction)
        mean = Effect(point @ coef, influence, weights, treated.units, treated.clusters, whole.df)
        means.append(mean.with_parts(paired_shocks(effect, sample, weights, residual)))
    return means


@one_blas_thread()
def along_cells(
    method: Method,
    cells: CellAverages,
    cohorts: Sequence[str],
    fits: Sequence[Fit | None],
    name: str,
    modifier: Modifier,
    at: object,
    df: int | None,
) -> Along:
    """For the mean of an event study's later cells, each weighted by its units near the value."""
    used = {k: fit for k, fit in enumerate(fits) if fit and cells.post[k] and cells.usable[k]}
    if not used:
        raise NotEstimableError("No cohort has an estimate after its start.")
    values = modifier.values
    members = cells.members
    treated = {k: fit.sample.units[fit.sample.rows(TREATED)] for k, fit in used.items()}
    known, notes = check_varies(
        name, values[np.unique(np.concatenate([*treated.values()]))], "unit"
    )
    points = chosen_values(name, at, known)
    said = list[Note]()
    found = {}
    controls = np.unique(np.concatenate([fit.sample.units for fit in used.values()]))
    never = controls[members.cohort[controls] < 0]
    dose = (
        bool(never.size)
        and not any(fit.others for fit in used.values())
        and is_dose(known, values[never])
    )
    failed = {}
    for k, fit in used.items():
        try:
            own = check_varies(name, values[treated[k]], "cohort's unit")[0]
            inside = np.flatnonzero((own.min() <= points) & (points <= own.max()))
            if not inside.size:
                continue
            cell = cells.cells[k]
            asked = points[inside]
            effects, shape = _effects_at(
                method, fit, cell, name, values[cell.units], asked, df, said, dose
            )
            found[k] = dict(zip(inside.tolist(), effects, strict=True)), shape
        except NotEstimableError as error:
            failed[cohorts[cells.cohorts[k]]] = str(error)
    if failed:
        reason = next(iter(failed.values()))
        if not found:
            raise NotEstimableError(f"No cohort can be followed along {name!r}. {reason}")
        text = f"Left out cells of the cohorts {listing(failed)}. {reason}"
        notes.append(Note("cohorts left out", text, "data"))

    def mean(j: int) -> Effect:
        effects = [found[k][0].get(j) if k in found else None for k in range(len(fits))]
        near = np.zeros(len(values))
        if not any(effects):
            raise FDIDError(f"No cohort has {name!r} near {points[j]:g}. Pass other values as at=.")
        for k in reversed(used):  # so that each cohort's first cell counts
            if effect := effects[k]:
                rows = np.isin(effect.units, treated[k])
                units = effect.units[rows]
                shares = effect.weights[rows]
                near[members.cohort == cells.cohorts[k]] = 0
                near[units] = shares / (shares**2 @ (1 / members.weights[units]))
        weighted = replace(members, weights=near)
        return CellAverages(replace(cells.cells, effects=effects), weighted).mean(cells.post)

    shapes = " or ".join(sorted({shape for _, shape in found.values()}))
    notes += relayed({note.code: note for note in said}.values())
    return Along(
        EffectSet.collect(points.tolist(), mean),
        f"{shapes}, in each cell",
        reading_notes(name, modifier) + notes,
    )
