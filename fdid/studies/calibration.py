"""A study's designs as calibration needs them."""

from dataclasses import dataclass, replace

import numpy as np

from fdid.core.design import FalseFit
from fdid.core.notes import Note
from fdid.core.variance import PastErrors
from fdid.results.curve import FDIDResults
from fdid.studies.designs import Plan
from fdid.variance.calibration import FalseDates, calibrated, noise_of


def false_fit_of(res: FDIDResults) -> FalseFit:
    """What calibration needs of a fit at a placebo date."""
    return FalseFit(res._effect.estimate, noise_of(res._effect))


@dataclass(frozen=True)
class Rerun:
    """A study's plan as a `FittedDesign`."""

    plan: Plan

    @property
    def values(self) -> np.ndarray:
        return self.plan.schedule.curves(self.plan.site_days)

    @property
    def is_treated(self) -> np.ndarray:
        return self.plan.site_days.sites.treated

    @property
    def window(self) -> np.ndarray:
        return self.plan.schedule.timing.treated

    @property
    def untreated(self) -> np.ndarray:
        return self.plan.schedule.timing.untreated

    def false_fit(self, window: np.ndarray, lost: np.ndarray) -> FalseFit:
        return false_fit_of(self.plan.fit_false(replace(self.plan.schedule.at(window), lost=lost)))


def calibrated_result(res: FDIDResults, false: FalseDates) -> tuple[FDIDResults, list[Note]]:
    """The result as it was, if the placebo dates cannot serve."""
    effect = res._effect
    # An effect that changes over time must not pass for the shocks of matched days.
    fit = res._fit
    if fit and fit.history and (shocked := fit.history.with_shocks(effect, fit.sample)):
        effect = replace(shocked, observed=effect.observed and replace(effect.observed, parts=()))
    effect, notes = calibrated(effect, noise_of(effect), false)
    return (replace(res, _effect=effect) if effect.part(PastErrors) else res), notes
