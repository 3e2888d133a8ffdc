"""A panel's effect followed along a numeric column, through bins of its treated rows."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fdid.core.arrays import Groups, pseudo_inverse, weighted_gram
from fdid.core.effect import Effect, EffectSet, combine, with_observed
from fdid.core.errors import NotEstimableError, count
from fdid.core.notes import Note
from fdid.core.panel import Panel
from fdid.core.workers import one_blas_thread
from fdid.estimators.balanced.projection import Spline, usual_terms
from fdid.estimators.panel.methods import PanelMethod
from fdid.fitting.along import (
    Along,
    check_terms,
    check_varies,
    chosen_values,
    control_notes,
    dose_notes,
    reading_notes,
)
from fdid.fitting.panel import effect_of_rows, fit_panel, prepare
from fdid.fitting.panel_rows import (
    LEAST_ROWS,
    RowColumn,
    adjusted_for,
    lone_cluster_notes,
    with_terms,
)
from fdid.frame.modifiers import (
    BY_CELL,
    BY_PERIOD,
    BY_TREATED_ROW,
    EARLIER,
    FIXED,
    Modifier,
    by_cell,
    is_dose,
    varies,
)

MOST_BINS, CLUSTERS_PER_BIN, VALUES_PER_TERM = 12, 8, 20


@one_blas_thread()
def along_panel(
    method: PanelMethod, panel: Panel, name: str, modifier: Modifier, at: object, df: int | None
) -> Along:
    """The treated rows are cut into bins, and the spline is fitted to the bins' effects.

    Each bin enters with its rows' mean of the spline, so that binning adds no bias.
    """
    check_terms(df)
    cells = by_cell(modifier, panel.treated_used)
    fit = prepare(method, panel)[0]
    known, notes = check_varies(name, cells[fit.panel.treated_used], "row")
    points = chosen_values(name, at, known)
    treated = fit.panel.treated_used & ~np.isnan(cells)
    edges, n_values = _cut(known, panel.clusters[np.nonzero(treated)[0]])
    bins = Groups(edges.searchsorted(known))
    codes = np.full(treated.shape, -1)
    codes[treated] = bins.index
    weights = panel.sampling_weights[treated]
    # Rows of one period share its shocks, so a few events cannot bear many terms.
    n_terms = df or min(usual_terms(n_values), 2 + len(np.unique(known)) // VALUES_PER_TERM)

    never = ~panel.ever_treated & panel.included
    control_values = cells[never if never.any() else panel.included, 0]
    is_of_units = modifier.read in (FIXED, EARLIER) and not is_dose(known, control_values)
    # Bins have their own controls if the method has no slopes on a unit's columns, or if control
    # clusters must be split as the lone treated one is.
    is_lone = len(np.unique(panel.clusters[treated.any(axis=1)])) == 1
    stratified = is_of_units and (is_lone or not method.fit.uses_fixed_columns)
    inside = (known.min() <= cells[:, 0]) & (cells[:, 0] <= known.max())
    if is_of_units:
        notes += reading_notes(name, modifier)
        notes += control_notes(name, known, control_values, points, "controls")
        if stratified and method.fit.uses_fixed_columns:  # to balance what differs within a bin
            panel = with_terms(panel, name, np.nan_to_num(cells)[:, :, None])
        elif not stratified:
            terms = _spline_terms(cells[:, :1], Spline.over(known, n_terms))
            fit = prepare(method, with_terms(panel.among(inside), name, terms))[0]
            notes += [note for note in fit.notes if note.kind == "inference"]
    elif modifier.read in (BY_PERIOD, BY_CELL):
        text = f"{name!r} changes within units, so all its values have the same controls."
        notes.append(Note("rows split", text))
        adjusted, column_notes = adjusted_for(panel, _row_column(panel, name, cells, n_terms))
        fit = fit if adjusted is panel else prepare(method, adjusted)[0]
        notes += column_notes
    elif modifier.read == BY_TREATED_ROW:
        text = (
            f"This older file holds {name!r} for the treated rows only. If it differs between "
            "units and moves the outcome, that passes for a change in the effect. Fit again."
        )
        notes.append(Note("column of treated rows", text, "inference"))
    else:
        notes += reading_notes(name, modifier) + dose_notes(name, known, control_values)
    if not stratified:
        notes += lone_cluster_notes(fit.panel, name, codes)

    def in_bin(k: int) -> Effect:
        if stratified:
            units = inside & (edges.searchsorted(cells[:, 0]) == bins.labels[k])
            effect, _, _, said = fit_panel(method, panel.among(units))
            notes.extend(note for note in said if "absorbed" not in note.code)
        else:
            effect = effect_of_rows(fit, codes == k, notes)
        if not effect.df:
            raise NotEstimableError("There are too few clusters for standard errors.")
        return effect

    found = EffectSet.collect(bins.labels, in_bin)
    used = found.has_effect
    parts = found.estimated()
    if not used.all():
        lost = known[~used[bins.index]]
        reason = found.reasons[used.argmin()]
        if used.sum() < 2:
            raise NotEstimableError(f"The effect cannot be followed along {name!r}. {reason}")
        text = (
            f"Left out {count(len(lost), 'treated row')} with {name!r} between {lost.min():g} and "
            f"{lost.max():g}, whose bin has no estimate. {reason}"
        )
        notes.append(Note("bins left out", text, "data"))
    kept = known[used[bins.index]]
    points = chosen_values(name, at, kept)
    spline = Spline.over(kept, min(n_terms, len(parts) - 1))
    sizes = bins.sum(weights)[used]
    means = bins.sum(spline.at(known), weights)[used] / sizes[:, None]
    factors = spline.at(points) @ pseudo_inverse(weighted_gram(means, sizes)) @ means.T * sizes
    effects = EffectSet.collect(
        points.tolist(), lambda j: with_observed(partial(_sum_of_bins, factors[j]), parts)
    )
    shape = f"{spline.describe()}, through {len(parts)} bins"
    return Along(effects, shape, list({note.code: note for note in notes}.values()))


def _row_column(panel: Panel, name: str, cells: np.ndarray, n_terms: int) -> RowColumn:
    """Its splines have `n_terms`, or as many as their rows can bear."""
    is_known = ~np.isnan(cells)

    def terms(rows: np.ndarray) -> np.ndarray:
        values = cells[rows & is_known]
        if len(values) < LEAST_ROWS or not varies(values):
            return np.empty((*cells.shape, 0))
        size = min(max(n_terms, usual_terms(len(values))), len(values) // LEAST_ROWS)
        return _spline_terms(cells, Spline.over(values, size))

    untreated = cells[panel.baseline & is_known]
    is_beyond = (cells < untreated.min(initial=np.inf)) | (cells > untreated.max(initial=-np.inf))
    unmatched = panel.treated_used & is_beyond
    # A few rows lie beyond by chance, and are too small a part of their bin to matter.
    unmatched &= 2 * MOST_BINS * unmatched.sum() > (panel.treated_used & is_known).sum()
    filled = np.where(is_known, cells, np.nanmean(cells))
    return RowColumn(name, cells, filled[:, :, None], unmatched, terms)


def _spline_terms(cells: np.ndarray, spline: Spline) -> np.ndarray:
    """With the terms on a third axis. If any cell is missing, the first term marks those."""
    is_missing = np.isnan(cells)
    terms = np.zeros((*cells.shape, spline.n_terms + 1))
    terms[~is_missing] = spline.at(cells[~is_missing])
    terms[:, :, 0] = is_missing  # in place of the intercept
    return terms if is_missing.any() else terms[:, :, 1:]


def _cut(values: np.ndarray, clusters: np.ndarray) -> tuple[np.ndarray, int]:
    """The upper ends of all bins but the last, and the number of independent values."""
    values = np.unique(np.column_stack([clusters, values]), axis=0)[:, 1]
    # Each bin needs several clusters, unless every bin has the same ones at other times.
    n_clusters = len(np.unique(clusters))
    levels = np.unique(values)
    per_bin = min(CLUSTERS_PER_BIN, n_clusters if len(values) > n_clusters else CLUSTERS_PER_BIN)
    if len(levels) <= (n_bins := min(MOST_BINS, max(len(values) // per_bin, 2))):
        return levels[:-1], len(values)
    edges = np.quantile(values, np.arange(1, n_bins) / n_bins, method="inverted_cdf")
    return np.unique(edges.clip(max=levels[-2])), len(values)


def _sum_of_bins(factors: np.ndarray, parts: Sequence[Effect]) -> Effect:
    return replace(combine(parts, factors), stages={})
