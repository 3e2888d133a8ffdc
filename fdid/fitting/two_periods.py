"""One comparison of two periods, from measurements to an effect."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fdid.core.arrays import Groups
from fdid.core.effect import Effect, Stages
from fdid.core.notes import Note
from fdid.core.sample import (
    CONTROL,
    CONTROL_BEFORE,
    TREATED,
    TREATED_BEFORE,
    Design,
    Measurements,
    Sample,
)
from fdid.core.workers import one_blas_thread
from fdid.curves.reconstruct import reconstruct
from fdid.estimators.lone_cluster import unlike_noise_notes
from fdid.estimators.matched import Calendar, ShockHistory, shock_history
from fdid.estimators.method import Method
from fdid.estimators.observed import observed_mean
from fdid.estimators.small_groups import estimate
from fdid.fitting.measured import Measured
from fdid.fitting.options import Options
from fdid.frame.dataset import Dataset
from fdid.frame.plans.comparison import Comparison, compare_periods
from fdid.frame.spans import later_dates
from fdid.nuisance.learner import Nuisance

SMOOTHERS = ("spline", "pace")  # which change every curve, and are not run again for a part


@dataclass(frozen=True)
class Fit:
    """What diagnostics and subgroups need once the learners are gone."""

    sample: Sample  # its outcome holds the residual curves, if a learner's were subtracted
    nuisance: Nuisance
    clip: float
    means: dict[str, np.ndarray]  # mean curves, by group and period
    dates: np.ndarray | None = None  # for matched days: each pair's later one
    # In a triple difference: who the controls are, this comparison's factor, and the other ones.
    controls: str = ""
    factor: float = 1.0
    others: tuple["Fit", ...] = ()
    measured: Measured | None = None  # if the curves have gaps, or are matched days
    changes: np.ndarray | None = None  # the outcome before a learner's curves were subtracted

    @property
    def comparisons(self) -> tuple["Fit", ...]:
        return (self, *self.others)

    @property
    def terms(self) -> tuple[str, ...]:
        """Those that any of the comparisons added to the formula's."""
        return tuple(dict.fromkeys(term for its in self.comparisons for term in its.nuisance.terms))

    @cached_property
    def history(self) -> ShockHistory | None:
        """For matched days that are clustered by week, the groups' shocks on the earlier days."""
        if self.dates is None or self.measured is None or len(self.measured.curves) < 2:
            return None
        calendar = Calendar.of(self.sample, self.dates)
        return shock_history(self.sample, calendar, self.measured.curves[0]) if calendar else None


class Fitted(NamedTuple):
    """A comparison's effect. If it has no standard errors, the last note says why."""

    effect: Effect
    fit: Fit
    notes: list[Note]
    dropped: dict[str, np.ndarray]
    as_measured: bool  # the fit's outcome is neither reconstructed nor a learner's residual


def fit_two_periods(dataset: Dataset, groups: np.ndarray, options: Options) -> Fitted:
    """Compare the first period with the last. `groups` is 1, 0 or NaN by unit."""
    everyone = np.ones(len(groups), dtype=bool)
    last = len(dataset.periods) - 1
    comparison, curves = compare_periods(dataset, groups, everyone, 0, last, options.needs)
    sample = comparison.sample
    is_matched = (
        sample.second_cluster is not None and later_dates(dataset, sample.units) is not None
    )
    has_gaps = not comparison.complete and isinstance(curves[0], np.ndarray)
    is_unbiased = options.smooth not in SMOOTHERS
    keep_curves = is_matched or (has_gaps and is_unbiased)
    return fit_comparison(comparison, curves, options, keep_curves, by_week=is_matched)


def _with_weeks(sample: Sample) -> Design:
    """The design with a column for each week, since both gaps and effects may come and go."""
    assert sample.second_cluster is not None
    weeks = Groups(sample.second_cluster)
    dummies = np.eye(len(weeks))[weeks.index, 1:]
    center = dummies.mean(axis=0)
    scale = dummies.std(axis=0)
    design = sample.design
    return Design(
        np.hstack([design.matrix, (dummies - center) / scale]),
        (*design.names, *["week"] * len(center)),
        np.r_[design.center, center],
        np.r_[design.scale, scale],
    )


@one_blas_thread()  # so that a fit gives the same digits here as on a worker
def fit_comparison(
    comparison: Comparison,
    curves: list[Measurements],
    options: Options,
    keep_curves: bool = False,
    by_week: bool = False,
) -> Fitted:
    """It empties `curves` and reuses their memory, since they can be most of what is in use."""
    sample = comparison.sample
    method = options.method
    how = comparison.grid, options.smooth, method.smooth_by_group_mean
    design = _with_weeks(sample) if by_week and not comparison.complete else sample.design
    filled, notes, gap_noise = reconstruct(
        curves, comparison.complete, sample.arm, design, *how, sample.levels
    )
    sample = replace(sample, gap_noise=gap_noise)
    kept = None
    if keep_curves:
        on_grid = isinstance(curves[0], np.ndarray)
        as_read = curves if on_grid and options.smooth not in SMOOTHERS else filled
        kept = tuple(np.array(part) for part in as_read)
    curves.clear()
    means = mean_curves(filled, sample)
    outcome = filled[-1]
    later = None
    if "treated after" in means:
        later = outcome.take(sample.rows(TREATED), axis=0)
    elif outcome.min() >= 0:
        text = (
            "Without period= the curves are read as changes, yet no value is negative, as "
            "with levels. For levels, pass id= and period=, or curve_cols=(before, after)."
        )
        notes.append(Note("levels as changes", text, "data"))
    if len(filled) == 2:
        outcome = np.subtract(outcome, filled[0], out=outcome if outcome.flags.writeable else None)
    del filled
    learners = options.learners_on(comparison.grid)
    sample, nuisance, fold_notes = method.learn(replace(sample, outcome=outcome), learners)
    is_residual = sample.outcome is not outcome
    as_measured = comparison.complete and options.smooth not in SMOOTHERS
    effect, its_notes = estimate(method, sample, nuisance, options.clip)
    if effect.ranking:
        notes += unlike_noise_notes(sample)
    if later is not None:
        effect = replace(effect, observed=observed_mean(later, sample, effect))
    separate = sample.propensity_design and replace(sample.propensity_design, raw=None)
    sample = replace(sample, design=replace(sample.design, raw=None), propensity_design=separate)
    measured = None
    if kept:
        predicted = outcome - sample.outcome if is_residual else None
        measured = Measured(kept, comparison.grid, predicted)
    changes = outcome if is_residual and sample.is_panel else None
    fit = Fit(sample, nuisance, options.clip, means, measured=measured, changes=changes)
    notes = [*comparison.notes, *notes, *fold_notes, *its_notes]
    return Fitted(effect, fit, notes, comparison.dropped, as_measured and not is_residual)


def mean_curves(curves: list[np.ndarray], sample: Sample) -> dict[str, np.ndarray]:
    """By group and period. `curves` has an array for each period of a panel, or else one."""
    shares = (sample.arm == np.array(sample.arms)[:, None]) * sample.weights
    shares /= shares.sum(axis=1, keepdims=True)
    later = shares @ curves[-1]
    groups = {"treated": TREATED, "control": CONTROL}
    if len(curves) == 1 and sample.is_panel:
        return {f"{name} change": later[arm] for name, arm in groups.items()}
    earlier = shares @ curves[0] if sample.is_panel else later[[TREATED_BEFORE, CONTROL_BEFORE]]
    return {
        f"{name} {when}": means[arm]
        for name, arm in groups.items()
        for when, means in (("before", earlier), ("after", later))
    }


def mean_change(means: dict[str, np.ndarray], group: str) -> np.ndarray:
    """Of the "treated" or the "control" group, from `mean_curves`."""
    if f"{group} change" in means:
        return means[f"{group} change"]
    return means[f"{group} after"] - means[f"{group} before"]


@one_blas_thread()
def stages_of(method: Method, fit: Fit, effect: Effect) -> Stages:
    """The estimate with no adjustment, and then after each of the method's."""
    unadjusted = mean_change(fit.means, "treated") - mean_change(fit.means, "control")
    return {"no adjustment": unadjusted} | method.stages(fit.sample, fit.nuisance, fit.clip, effect)
