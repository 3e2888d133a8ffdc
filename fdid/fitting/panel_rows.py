"""What `by` and `along` share when they choose a panel's treated rows by a column.

Rows that are chosen by a column differ in it from their baselines and their controls. So the fit
adjusts for the column, unless that would take away what the treatment did through it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdid.core.arrays import Groups
from fdid.core.errors import NotEstimableError, count
from fdid.core.notes import Note
from fdid.core.panel import Panel
from fdid.estimators.panel.methods import ByImputation, ByWeights
from fdid.estimators.two_way import ABSORBED, TwoWay, centred, regressions
from fdid.fitting.panel import fit_panel
from fdid.inference.covariance import quantile

LEAST_ROWS = 10  # untreated, for a slope; fewer leave too little in the residuals to show its error
MOST_TREATED_ROWS = 1 / 3  # per untreated row; the slopes then give a quarter of the variance
MOST_SHARED = 1 / 4  # of a column's variance among the treated, for it to count as each unit's own
UNLIKE_LEVEL = 0.01  # of each of two checks, which must both fail
FALSE_ALARMS = 0.001  # the chance that one check of a column fails on plain data


class RowColumn(NamedTuple):
    """A column that changes within units. The arrays start with (n_units, n_periods)."""

    name: str
    cells: np.ndarray  # NaN for missing
    measures: np.ndarray  # its values, or a dummy for each level, on a third axis; none missing
    unmatched: np.ndarray  # the treated rows with values that the untreated rows lack
    terms: Callable[[np.ndarray], np.ndarray]  # those that the rows of a mask can give slopes to


def adjusted_for(panel: Panel, column: RowColumn) -> tuple[Panel, list[Note]]:
    """With the column among the covariates, if it is one; and what the data leave unsettled."""
    name = column.name
    in_treated_periods = np.any(panel.treated_used, axis=0)[None]
    in_treated_units = np.any(panel.treated_used, axis=1)[:, None]
    own_terms = _terms_within(panel, column, in_treated_units)
    if _is_shared(panel, column.cells):
        return panel, _unlike_response_notes(panel, name, own_terms)

    terms = column.terms(panel.baseline)
    n_known = np.count_nonzero(~np.isnan(column.cells[panel.treated_used]))
    is_shifted = _is_shifted(panel, column.measures)
    is_dose = 2 * column.unmatched.sum() > n_known
    is_dose |= is_shifted and _is_mostly_shift(panel, column.measures)
    notes = []
    if doubt := _moves_outcome(panel, terms) and _doubt(panel, column, terms, is_dose, is_shifted):
        text = f"{name!r} moves the outcome of untreated rows, and {doubt}"
        notes.append(Note("column or treatment", text, "inference"))
    if is_dose or not terms.size:
        return panel, notes

    notes.append(Note("column adjusted for", f"The fit adjusts for {name!r}."))
    notes += _own_slopes_notes(panel, column)
    # Like the outcome's level, its slopes may differ in the treated periods and the treated units.
    terms = np.dstack([terms, _terms_within(panel, column, in_treated_periods), own_terms])
    return with_terms(panel, name, terms), notes


def _doubt(
    panel: Panel, column: RowColumn, terms: np.ndarray, is_dose: bool, is_shifted: bool
) -> str:
    """Why a column that moves the outcome cannot be kept apart from the treatment, if it cannot."""
    if is_dose:
        return (
            "is far from its usual values in the treated rows. It is read as a dose, so what it "
            "does counts as the treatment's effect. If the treatment did not move it, put it in "
            "the formula."
        )
    if n_unmatched := int(column.unmatched.sum()):
        return (
            f"has values in {count(n_unmatched, 'treated row')} that too few untreated rows have. "
            "There, what it does cannot be told from the treatment's effect."
        )
    if is_shifted:
        return (
            "shifts when treatment is on. The fit adjusts for it, which leaves out any effect that "
            "the treatment has through it."
        )
    # Under strict exogeneity, its next value says nothing given this one. The next value of a crude
    # measure, such as "hot", does say something, but no more than its previous value.
    padded = np.pad(column.measures, ((0, 0), (1, 1), (0, 0)), "edge")
    lags = padded[:, :-2]
    leads = padded[:, 2:]
    given = with_terms(panel, column.name, terms)
    if _moves_outcome(given, leads) and _moves_outcome(
        with_terms(given, column.name, leads + lags), leads - lags
    ):
        return (
            "seems to follow the outcome of the period before. If it does, the treatment moves it "
            "too, and the effects by its values are biased. Use a column that is fixed beforehand."
        )
    return ""


def _unlike_response_notes(panel: Panel, name: str, own_terms: np.ndarray) -> list[Note]:
    """The periods' effects hold what a shared column does to all units, but not to one group."""
    # The groups can differ by the chance of their units, and by that of their periods.
    if not all(_moves_outcome(panel, own_terms, way, UNLIKE_LEVEL) for way in (False, True)):
        return []
    text = (
        f"In untreated periods too, the treated respond to {name!r} unlike the controls. That can "
        "pass for a change in the effect. To adjust for it, add to the formula a column that "
        f"equals {name!r} for the treated units and 0 for the others."
    )
    return [Note("unlike response", text, "inference")]


def _own_slopes_notes(panel: Panel, column: RowColumn) -> list[Note]:
    """Errors by unit miss a group's shocks, which enter its slopes if it shares the column."""
    units = panel.treated_used.any(axis=1)
    if panel.treated_used.sum() <= MOST_TREATED_ROWS * panel.baseline[units].sum():
        return []
    measures = column.measures[units]
    measures = measures - measures.mean(axis=1, keepdims=True)
    is_lone = len(np.unique(panel.clusters[units])) == 1
    if not is_lone and measures.mean(axis=0).var() <= MOST_SHARED * measures.var():
        return []
    text = (
        f"The treated get slopes of their own on {column.name!r}, from few untreated periods. The "
        "standard errors leave out part of those slopes' error, so they may be too small."
    )
    return [Note("slopes of the treated", text, "inference")]


def _terms_within(panel: Panel, column: RowColumn, rows: np.ndarray) -> np.ndarray:
    """Terms that are zero outside the units, or the periods, that a mask marks."""
    return np.asarray(column.terms(panel.baseline & rows) * rows[:, :, None])


def _is_shared(panel: Panel, cells: np.ndarray) -> bool:
    """Whether the untreated rows have one value in a period, which its effect takes care of."""
    untreated = np.where(panel.baseline, cells, np.nan)
    lowest = np.fmin.reduce(untreated, axis=0)
    controls_have_it = ~np.isnan(lowest[panel.treated_used.any(axis=0)]).all()
    return bool(controls_have_it and not (lowest < np.fmax.reduce(untreated, axis=0)).any())


def _is_shifted(panel: Panel, measures: np.ndarray) -> bool:
    """Whether the treatment has a clear effect on the column itself."""
    of_column = replace(panel, values=measures, x=panel.x[:, :, :0], names=(), measured=None)
    for method in (ByWeights(), ByImputation()):  # the first allows for a group's own weather
        try:
            effect = fit_panel(method, of_column).effect
        except NotEstimableError:
            continue
        rounding = ABSORBED * measures.var(axis=(0, 1))
        return bool(effect.df) and _is_clear(
            effect.estimate, effect.variance() + rounding, effect.df
        )
    return False


def _is_mostly_shift(panel: Panel, measures: np.ndarray) -> bool:
    """Whether the treated rows' mean departure from the usual exceeds an untreated row's spread."""
    weights = panel.sampling_weights * panel.baseline
    two_way = TwoWay(weights)
    treated = panel.sampling_weights * (panel.treated_used & two_way.linked())
    excess = 0.0
    for measure in np.moveaxis(measures, 2, 0):
        departures = measure - two_way.fit(weights * measure)
        excess += np.average(departures, weights=treated) ** 2
        excess -= np.average(departures**2, weights=weights)
    return bool(excess > 0)


def _moves_outcome(
    panel: Panel, terms: np.ndarray, by_period: bool = False, level: float = FALSE_ALARMS
) -> bool:
    """Whether a term clearly predicts what the covariates leave of the untreated rows' values."""
    if not terms.size:
        return False
    clusters = Groups(panel.clusters)
    weights = panel.sampling_weights * panel.baseline
    columns = np.moveaxis(terms, 2, 0)
    # Terms that few clusters have are judged over the periods.
    has_terms = np.ptp(terms, axis=1).any(axis=1) & weights.any(axis=1)
    by_period |= len(np.unique(panel.clusters[has_terms])) < LEAST_ROWS
    scores = []
    for y, _, regression in regressions(panel.values, weights, centred(panel.x)):
        seen = regression.two_way.weights
        residual = seen * (y - regression.fit(seen * y))
        for column in columns:
            within = column - regression.fit(seen * column)
            if np.vdot(seen, within**2) > ABSORBED * np.vdot(seen, column**2):
                products = within * residual
                scores.append(products.sum(axis=0) if by_period else clusters.sum(products.sum(1)))
    if not scores or (n := len(scores[0])) < 2:
        return False
    return _is_clear(np.sum(scores, axis=1), n * np.var(scores, axis=1, ddof=1), n - 1, level)


def _is_clear(
    estimates: np.ndarray, variances: np.ndarray, df: float, level: float = FALSE_ALARMS
) -> bool:
    """Whether any estimate is further from zero than chance allows, by Bonferroni's bound."""
    return bool((estimates**2 > quantile(level / len(estimates), df) ** 2 * variances).any())


def with_terms(panel: Panel, name: str, terms: np.ndarray) -> Panel:
    """With a column's `terms`, (n_units, n_periods or 1, n_terms), among the covariates."""
    terms = np.broadcast_to(terms, (*panel.treated.shape, terms.shape[2]))
    names = (*panel.names, *[name] * terms.shape[2])
    return replace(panel, x=np.dstack([panel.x, terms]), names=names)


def lone_cluster_notes(panel: Panel, name: str, codes: np.ndarray) -> list[Note]:
    """A warning if one cluster's treated rows of one period fall into several parts.

    `codes`, (n_units, n_periods), has each treated row's part, and -1 elsewhere.
    """
    chosen = codes >= 0
    is_split = (chosen & (codes != codes.max(axis=0))).any()
    if not is_split or len(np.unique(panel.clusters[chosen.any(axis=1)])) > 1:
        return []
    text = (
        f"{name!r} splits the one treated cluster within periods, but the controls that stand in "
        "for it are not split. So errors are too small for differences between its values, and "
        "too large for means over them."
    )
    return [Note("lone cluster split", text, "inference")]
