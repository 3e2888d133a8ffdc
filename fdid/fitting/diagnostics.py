"""Numbers on a fit's balance and overlap, and its lines in the summary."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fdid.core.arrays import effective_size
from fdid.core.effect import Effect
from fdid.core.errors import NotAvailableError
from fdid.core.sample import CONTROL, TREATED
from fdid.core.variance import CommonShocks
from fdid.estimators.method import Method
from fdid.estimators.overlap import negative_share, pooled_spread
from fdid.fitting.two_periods import Fit


def propensity(method: Method, fit: Fit) -> np.ndarray:
    """Each unit's score; NaN for a unit that has none."""
    if fit.others:
        raise NotAvailableError(
            "A triple difference has a propensity for each of its comparisons. See balance(), or "
            "call fdid() without eligible= on the treated and one kind of controls."
        )
    if (scores := method.propensity(fit.sample, fit.nuisance)) is None:
        raise NotAvailableError(
            f"method={method.name!r} fits no propensity. Use the default method to get one."
        )
    return scores


def by_comparison(fit: Fit, effect: Effect) -> Iterator[tuple[Fit, Effect]]:
    """Each comparison, with an effect that has the weights of its own units."""
    for comparison in fit.comparisons:
        weights = effect.weights[effect.units.searchsorted(comparison.sample.units)]
        weights[~comparison.sample.treated] /= abs(comparison.factor)
        yield comparison, replace(effect, weights=weights)


def named_means(fit: Fit) -> dict[str, np.ndarray]:
    """By group and period. A triple difference names each kind of controls."""
    return {
        name.replace("control", comparison.controls or "control"): curve
        for comparison in fit.comparisons
        for name, curve in comparison.means.items()
    }


def numbers(fit: Fit, effect: Effect) -> dict[str, float]:
    """The groups' sizes, the spread of the controls' weights, and the learners' skill."""
    sample = fit.sample
    weights = effect.weights[fit.sample.rows(CONTROL)]
    skill = {part: report.skill for part, report in fit.nuisance.reports.items()}
    return {
        "n_treated": int(sample.treated.sum()),
        "n_controls": int((~sample.treated).sum()),
        "effective_controls": effective_size(weights),
        "negative_weight_share": negative_share(weights),
        "outcome_r2": skill.get("outcome", np.nan),
        "propensity_r2": skill.get("propensity", np.nan),
    }


def lines(method: Method, fit: Fit, effect: Effect) -> dict[str, str]:
    """For the head of the summary."""
    if fit.others:
        sizes = [
            f"{(~comparison.sample.treated).sum():,} {comparison.controls}"
            for comparison in fit.comparisons
        ]
        units = f"{fit.sample.treated.sum():,} treated; {'; '.join(sizes)}"
        if (n_clusters := len(np.unique(effect.clusters))) < len(effect.units):
            units += f"; in {n_clusters:,} clusters"
        return {"Units": units}
    sample = fit.sample
    values = numbers(fit, effect)
    units = f"{values['n_treated']:,} treated, {values['n_controls']:,} controls"
    if sample.n_clusters() < len(sample):
        treated = sample.n_clusters(sample.treated)
        controls = sample.n_clusters(~sample.treated)
        units += f", in {treated:,} and {controls:,} clusters"
    if shocks := effect.part(CommonShocks):
        units += f"; {len(shocks.labels):,} clusters cross them"
    head = {"Units": units, **method.lines(fit.nuisance)}
    if not (sample.design.names or sample.propensity_design):
        # There are no models to describe, though random folds may still move the estimate.
        has_folds = fit.nuisance.n_folds > 1
        return {key: head[key] for key in ("Units", "Cross-fitting")[: 1 + has_folds]}
    if (scores := method.propensity(sample, fit.nuisance)) is not None:
        head["Overlap"] = (
            f"propensity {np.nanmin(scores):.2f} to {np.nanmax(scores):.2f}; "
            f"{values['effective_controls']:,.0f} effective controls; "
            f"{values['negative_weight_share']:.0%} of their weight negative"
        )
    return head


def balance(fit: Fit, effect: Effect) -> dict[str, np.ndarray]:
    """By column of the design: the groups' means, and their standardised differences."""
    sample = fit.sample
    design = fit.sample.design

    def mean(arm: int, weights: np.ndarray, power: int = 1) -> np.ndarray:
        rows = sample.rows(arm)
        return weights[rows] @ design.matrix[rows, 1:] ** power / weights[rows].sum()

    treated = mean(TREATED, sample.weights)
    control = mean(CONTROL, sample.weights)
    weighted = mean(CONTROL, effect.weights)
    spread = pooled_spread(sample)
    unbiased = np.zeros_like(spread)
    for arm, center in ((TREATED, treated), (CONTROL, control)):
        size = effective_size(sample.weights[sample.rows(arm)])
        unbiased += (mean(arm, sample.weights, 2) - center**2) * size / max(size - 1, 1e-9)
    means = {"treated": treated, "control": control, "control_weighted": weighted}
    columns = {name: design.center + design.scale * values for name, values in means.items()}
    return columns | {
        "before": (treated - control) / spread,
        "after": (treated - weighted) / spread,
        "normalised_difference": (treated - control) / np.sqrt(np.maximum(unbiased, 1e-24) / 2),
    }
