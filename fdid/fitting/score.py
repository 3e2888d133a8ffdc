"""The pieces of a two-period fit's score, unit by unit. They are computed when asked for."""

import numpy as np

from fdid.core.arrays import Groups
from fdid.core.errors import NotAvailableError
from fdid.core.sample import CONTROL, Sample
from fdid.estimators.method import Method
from fdid.fitting.two_periods import Fit, mean_change

OLDER_FILE = "This result was saved by a release that did not keep its {}. Fit it again."


def is_treated(fit: Fit) -> np.ndarray:
    """Whether each unit is in the treated group."""
    return _one_sample(fit).treated


def sampling_weights(fit: Fit) -> np.ndarray:
    """Scaled to a mean of one."""
    weights = _one_sample(fit).weights
    return np.asarray(weights / weights.mean())


def design_matrix(fit: Fit) -> np.ndarray:
    """An intercept, and the formula's columns on their own scale."""
    design = _one_sample(fit).design
    columns = design.center + design.scale * design.matrix[:, 1:]
    # Undoing the standardisation leaves rounding errors, which would spoil dummies and counts.
    rounding = 1e-13 * (np.abs(design.center) + design.scale)
    is_whole = (np.abs(columns - columns.round()) <= rounding).all(axis=0)
    return np.hstack([design.matrix[:, :1], np.where(is_whole, columns.round() + 0.0, columns)])


def fold_numbers(fit: Fit) -> np.ndarray:
    """Each unit's fold, counted from zero: (n_units, n_repeats)."""
    sample = _one_sample(fit)
    nuisance = fit.nuisance
    if nuisance.folds is not None:
        return nuisance.folds
    if nuisance.left_out:
        return Groups(sample.clusters).index[:, None]
    if nuisance.n_folds > 1:
        raise NotAvailableError(OLDER_FILE.format("folds"))
    return np.zeros((len(sample), 1), dtype=int)


def changes(fit: Fit) -> np.ndarray:
    """Each unit's later curve less its earlier one, after any reconstruction."""
    sample = _one_sample(fit)
    if not sample.is_panel:
        raise NotAvailableError(
            "In repeated cross-sections no unit is seen twice, so none has a change. See .means."
        )
    if fit.changes is not None:
        return fit.changes
    controls = sample.rows(CONTROL)
    kept_mean = np.average(sample.outcome[controls], axis=0, weights=sample.weights[controls])
    size = max(np.abs(curve).max() for curve in fit.means.values())
    if not np.allclose(kept_mean, mean_change(fit.means, "control"), rtol=0, atol=1e-9 * size):
        raise NotAvailableError(OLDER_FILE.format("changes, but only their residuals"))
    return sample.outcome


def predicted_changes(method: Method, fit: Fit) -> np.ndarray:
    """The controls' outcome model at each unit."""
    observed = changes(fit)
    residuals = method.residuals(fit.sample, fit.nuisance, fit.clip)
    if residuals is None:
        raise NotAvailableError(
            f"method={method.name!r} fits no model of the controls' changes. The default method "
            "and 'cfdr' do."
        )
    return observed - residuals


def _one_sample(fit: Fit) -> Sample:
    if fit.others:
        raise NotAvailableError(
            "A triple difference has models for each of its comparisons. Call fdid() without "
            "eligible= on the treated and one kind of controls."
        )
    return fit.sample
