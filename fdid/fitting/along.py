"""A fit followed along a numeric column: a covariate, a dose, or a period's temperature."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fdid.core.arrays import Groups, pseudo_inverse, spectrum, weighted_gram
from fdid.core.effect import Effect, EffectSet, combine, with_observed
from fdid.core.errors import FDIDError, NotEstimableError, check_integer, count, listing
from fdid.core.notes import Note, relayed
from fdid.core.sample import ARM_NAMES, TREATED, TREATED_BEFORE, Sample, Spells
from fdid.core.variance import CommonShocks
from fdid.core.workers import one_blas_thread
from fdid.estimators.balanced.estimator import base_odds
from fdid.estimators.balanced.projection import Spline, project, regress_treated, usual_terms
from fdid.estimators.method import Method
from fdid.estimators.observed import later_curves
from fdid.estimators.panel.methods import PanelMethod
from fdid.fitting.panel import LABELS_APART, effect_of_rows, fit_panel, prepare
from fdid.fitting.subgroups import comparable
from fdid.fitting.triple import signed_sum
from fdid.fitting.two_periods import Fit
from fdid.frame.modifiers import BY_ROW, EARLIER, LATER, Modifier, varies
from fdid.inference.cohorts import CellAverages
from fdid.parse.values import missing_code_notes

QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)
MOST_VALUES, MOST_TERMS = 100, 10
MOST_BINS, CLUSTERS_PER_BIN, VALUES_PER_TERM = 12, 8, 20
DOSE = (
    "{name!r} is read as a dose, since the controls have no values like the treated units'. Each "
    "curve is the effect of that dose on those who got it. Its slope is causal only if units with "
    "different doses would respond alike to the same one."
)


class Along(NamedTuple):
    """An effect at each of the values, which are its keys."""

    effects: EffectSet[float]
    shape: str  # of the function, in words
    notes: list[Note]


def _check_varies(name: str, values: np.ndarray, noun: str) -> tuple[np.ndarray, list[Note]]:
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


def _chosen_values(name: str, at: object, known: np.ndarray, low: float, high: float) -> np.ndarray:
    """By default a few quantiles of the `known` values, rounded. None lies outside of the range."""
    if at is None:
        levels = np.unique(known[(low <= known) & (known <= high)])
        if len(levels) <= len(QUANTILES):
            return levels
        values = np.quantile(known[(low <= known) & (known <= high)], QUANTILES)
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


def _check_terms(df: int | None) -> None:
    if df is not None:
        check_integer("df", df, 1)
        if df > MOST_TERMS:
            raise FDIDError(f"df must be at most {MOST_TERMS}; got {df}.")


def _reading_notes(name: str, modifier: Modifier) -> list[Note]:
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
    known, notes = _check_varies(name, modifier.values[treated], "unit")
    points = _chosen_values(name, at, known, known.min(), known.max())
    effects, shape = _effects_at(method, fit, whole, name, modifier.values, points, df, notes)
    found = EffectSet(points.tolist(), list[Effect | None](effects), [""] * len(points))
    return Along(found, shape, _reading_notes(name, modifier) + notes)


def _effects_at(
    method: Method,
    fit: Fit,
    whole: Effect,
    name: str,
    values: np.ndarray,
    points: np.ndarray,
    df: int | None,
    notes: list[Note],
) -> tuple[list[Effect], str]:
    _check_terms(df)
    if method.caveat:
        raise FDIDError(
            f"method={method.name!r} has no honest errors for along(). Use the default."
        )
    by_comparison, samples = [], []
    for its in fit.comparisons:
        own = values[whole.units.searchsorted(its.sample.units)]
        sample, own, rows, shared = _usable(its.sample, name, own, points, notes)
        if its is fit:
            spline = _spline(sample, name, own, df)
        nuisance, basis = its.nuisance.take(rows), spline.at(np.nan_to_num(own))
        x, selected = method.columns(sample, nuisance)
        if method.adjusts and x.shape[1] == 1:
            x, selected = sample.design.matrix, np.zeros(len(sample.design.names), dtype=bool)
        more = np.hstack([basis[:, 1:], spline.beyond(np.nan_to_num(own))])
        wider = np.hstack([x, more]), np.r_[selected, np.ones(more.shape[1], dtype=bool)]
        columns = {arm: wider if arm in shared else (x, selected) for arm in sample.arms[1:]}
        odds = np.ones(len(sample))
        if nuisance.propensity is not None:
            odds = base_odds(sample, nuisance, its.clip)
        by_comparison.append(list(project(sample, basis, columns, odds, spline.at(points))))
        samples.append(sample)
        if its is fit:
            observed = _observed(whole.observed, sample, basis, spline.at(points))
    effects, factors = by_comparison[0], [its.factor for its in fit.comparisons]
    if fit.others:
        said = {its.controls: list[Note]() for its in fit.comparisons}
        sums = zip(*by_comparison, strict=True)
        effects = [signed_sum(terms, samples, factors, said)[0] for terms in sums]
    lone = any(sample.n_clusters(sample.rows(arm)) < 2 for sample in samples for arm in sample.arms)
    if lone or not all(effect.df for effect in effects):
        raise NotEstimableError(f"There are too few clusters for standard errors along {name!r}.")
    pairs = zip(effects, observed, strict=True)
    return [replace(effect, observed=mean) for effect, mean in pairs], spline.describe()


def _usable(
    sample: Sample, name: str, values: np.ndarray, points: np.ndarray, notes: list[Note]
) -> tuple[Sample, np.ndarray, np.ndarray, list[int]]:
    """The sample to use, its values and rows, and the arms that are compared at like values."""
    treated = values[sample.rows(TREATED)]
    low, high, shared = np.nanmin(treated), np.nanmax(treated), []
    for arm in sample.arms[1:]:
        theirs, who = values[sample.rows(arm)], ARM_NAMES[arm]
        if not (varies(theirs) and ((low <= theirs) & (theirs <= high)).any()):
            if arm == TREATED_BEFORE:
                raise NotEstimableError(
                    f"The {who} need {name!r} too, or units that differ in level would seem to "
                    "differ in effect. Give them the value that they would have had."
                )
            notes.append(Note("dose", DOSE.format(name=name)))
            continue
        shared.append(arm)
        if n_missing := int(np.isnan(theirs).sum()):
            text = f"Left out {n_missing:,} of the {who}, with no {name!r}."
            notes.append(Note("controls without the column", text, "data"))
        notes += _overlap_notes(name, theirs[~np.isnan(theirs)], points, who)
    rows = np.flatnonzero(~np.isnan(values) | ~np.isin(sample.arm, [TREATED, *shared]))
    rows = comparable(sample, rows, notes)
    return sample.take(rows), values[rows], rows, shared


def _overlap_notes(name: str, theirs: np.ndarray, points: np.ndarray, who: str) -> list[Note]:
    if not (outside := points[(points < theirs.min()) | (points > theirs.max())]).size:
        return []
    text = (
        f"Among the {who}, {name!r} runs from {theirs.min():g} to {theirs.max():g}, so their "
        f"change at {listing(outside.tolist())} is extrapolated."
    )
    return [Note("extrapolated", text, "overlap")]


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
    whole: Effect | None, sample: Sample, basis: np.ndarray, points: np.ndarray
) -> Sequence[Effect | None]:
    """The same projection of the treated units' later curves."""
    if whole is None:
        return [None] * len(points)
    rows = sample.rows(TREATED)
    treated = replace(sample.take(rows), outcome=later_curves(whole, sample.units[rows]))
    fit = regress_treated(treated, basis[rows])
    coef = fit.coefficients(treated.outcome)
    residual = treated.outcome - basis[rows] @ coef
    residual *= np.sqrt(len(fit.clusters) / max(len(fit.clusters) - len(coef), 1))
    return [
        Effect(point @ coef, w[:, None] * residual, w, treated.units, treated.clusters, whole.df)
        for point, w in zip(points, map(fit.weights_for, points), strict=True)
    ]


@one_blas_thread()
def along_cells(
    method: Method,
    cells: CellAverages,
    fits: Sequence[Fit | None],
    name: str,
    modifier: Modifier,
    at: object,
    df: int | None,
) -> Along:
    """For the mean of an event study's later cells, within the range that they all share."""
    used = {k: fit for k, fit in enumerate(fits) if fit and cells.post[k] and cells.usable[k]}
    if not used:
        raise NotEstimableError("No cohort has an estimate after its start.")
    units = [fit.sample.units[fit.sample.rows(TREATED)] for fit in used.values()]
    known, notes = _check_varies(name, modifier.values[np.unique(np.concatenate(units))], "unit")
    ranges = [_check_varies(name, modifier.values[its], "cohort's unit")[0] for its in units]
    low, high = max(map(np.min, ranges)), min(map(np.max, ranges))
    if not ((low <= known) & (known <= high)).any():
        raise NotEstimableError(
            f"The cohorts share no values of {name!r}. Call fdid() on one cohort and two periods."
        )
    points, said = _chosen_values(name, at, known, low, high), list[Note]()
    found = {}
    for k, fit in used.items():
        values = modifier.values[cells.cells[k].units]
        found[k] = _effects_at(method, fit, cells.cells[k], name, values, points, df, said)

    def mean(j: int) -> Effect:
        effects = [found[k][0][j] if k in found else None for k in range(len(fits))]
        return CellAverages(replace(cells.cells, effects=effects), cells.members).mean(cells.post)

    shapes = " or ".join(sorted({shape for _, shape in found.values()}))
    notes += relayed({note.code: note for note in said}.values())
    effects = EffectSet.collect(points.tolist(), mean)
    return Along(effects, f"{shapes}, in each cell", _reading_notes(name, modifier) + notes)


@one_blas_thread()
def along_panel(
    method: PanelMethod, spells: Spells, name: str, modifier: Modifier, at: object, df: int | None
) -> Along:
    """The treated rows are cut into bins, and the spline is fitted to the bins' effects.

    Each bin enters with its rows' mean of the spline, so that binning adds no bias.
    """
    _check_terms(df)
    fit = prepare(method, spells)[0]
    treated, cells = fit.spells.treated, np.full(spells.weights.shape, np.nan)
    if modifier.read == BY_ROW:
        cells[spells.treated] = modifier.values
    else:
        cells[:] = modifier.values[:, None]
    known, notes = _check_varies(name, cells[treated], "row")
    points = _chosen_values(name, at, known, known.min(), known.max())
    unit, period = np.nonzero(treated := treated & ~np.isnan(cells))
    # Each bin needs several clusters, unless every bin has the same units at other times.
    _, first = np.unique(np.column_stack([spells.clusters[unit], known]), axis=0, return_index=True)
    n_clusters = len(np.unique(spells.clusters[unit]))
    per_bin = min(CLUSTERS_PER_BIN, n_clusters if len(first) > n_clusters else CLUSTERS_PER_BIN)
    edges = _edges(known[first], min(MOST_BINS, max(len(first) // per_bin, 2)))
    bins = Groups(edges.searchsorted(known))
    codes = np.full(treated.shape, -1)
    codes[treated] = bins.index

    theirs = cells[~spells.panel.treated.any(axis=1) & spells.panel.included, 0]
    like = theirs[(known.min() <= theirs) & (theirs <= known.max())]
    if stratified := modifier.read != BY_ROW and varies(theirs) and like.size:
        notes += _overlap_notes(name, like, points, "controls")
    elif modifier.read != BY_ROW:
        notes.append(Note("dose", DOSE.format(name=name)))

    def in_bin(k: int) -> Effect:
        if stratified:
            inside = (known.min() <= cells[:, 0]) & (cells[:, 0] <= known.max())
            units = inside & (edges.searchsorted(cells[:, 0]) == bins.labels[k])
            effect, _, _, said = fit_panel(method, spells.among(units))
            notes.extend(said)
        else:
            effect = effect_of_rows(fit, codes == k, 0, notes)
        if not effect.df:
            raise NotEstimableError("There are too few clusters for standard errors.")
        return effect

    found = EffectSet.collect(bins.labels, in_bin)
    used, parts = found.has_effect, found.estimated()
    if not used.all():
        lost, reason = known[~used[bins.index]], found.reasons[used.argmin()]
        if used.sum() < 2:
            raise NotEstimableError(f"The effect cannot be followed along {name!r}. {reason}")
        text = (
            f"Left out {count(len(lost), 'treated row')} with {name!r} between {lost.min():g} and "
            f"{lost.max():g}, whose bin has no estimate. {reason}"
        )
        notes.append(Note("bins left out", text, "data"))
    kept = known[used[bins.index]]
    points = _chosen_values(name, at, kept, kept.min(), kept.max())
    # Rows of one period share its shocks, so a few events cannot bear many terms.
    usual = min(usual_terms(len(first)), 2 + len(np.unique(kept)) // VALUES_PER_TERM)
    spline = Spline.over(kept, min(df or usual, len(parts) - 1))
    weights = fit.spells.weights[treated]
    sizes = bins.sum(weights)[used]
    means = bins.sum(spline.at(known), weights)[used] / sizes[:, None]
    factors = spline.at(points) @ pseudo_inverse(weighted_gram(means, sizes)) @ means.T * sizes
    by_period = np.zeros((len(bins), treated.shape[1]))
    np.add.at(by_period, (bins.index, period), weights)
    parts = _sharing_shocks(parts, by_period[used])
    effects = EffectSet.collect(
        points.tolist(), lambda j: with_observed(partial(_sum_of_bins, factors[j]), parts)
    )
    shape = f"{spline.describe()}, through {len(parts)} bins"
    return Along(effects, shape, list({note.code: note for note in notes}.values()))


def _edges(values: np.ndarray, n_bins: int) -> np.ndarray:
    """The upper ends of all bins but the last. Equal values share a bin."""
    levels = np.unique(values)
    if len(levels) <= n_bins:
        return levels[:-1]
    edges = np.quantile(values, np.arange(1, n_bins) / n_bins, method="inverted_cdf")
    return np.unique(edges.clip(max=levels[-2]))


def _sharing_shocks(parts: list[Effect], by_period: np.ndarray) -> list[Effect]:
    """With shocks that are correlated as far as the parts have the same periods."""
    by_period = by_period / np.linalg.norm(by_period, axis=1, keepdims=True)
    values, vectors = spectrum(by_period @ by_period.T)
    found = []
    for part, loads in zip(parts, vectors * np.sqrt(values), strict=True):
        if shocks := part.part(CommonShocks):
            labels = (LABELS_APART * np.arange(len(loads))[:, None] + shocks.labels).ravel()
            sums, weights = (
                np.kron(loads[:, None], shocks.sums),
                np.kron(abs(loads), shocks.weights),
            )
            part = part.with_parts(CommonShocks(labels, sums, weights, shocks.df))
        found.append(part)
    return found


def _sum_of_bins(factors: np.ndarray, parts: Sequence[Effect]) -> Effect:
    total = replace(combine(parts, factors), stages={})
    # All bins' shocks come from the same false events, so their degrees of freedom do not add.
    dfs = [shocks.df for part in parts if (shocks := part.part(CommonShocks))]
    shocks = total.part(CommonShocks)
    return total.with_parts(shocks and replace(shocks, df=min(dfs)))
