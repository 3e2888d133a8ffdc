"""What a method declares about itself. Everything outside its own file goes by this."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from fdid.core.effect import Effect, Stages
from fdid.core.notes import Note
from fdid.core.sample import Sample
from fdid.estimators.overlap import imbalance_notes, overlap_notes
from fdid.nuisance.learner import LearnerOptions, Nuisance

# The inputs that a method can take: each unit's change, or levels of different units by period.
PANEL, CROSS_SECTIONS = "panel", "cross-sections"

FOLD_OPTIONS = frozenset({"learner", "folds", "repeats"})
OUTCOME_OPTIONS = FOLD_OPTIONS | {"outcome_model"}
PROPENSITY_OPTIONS = FOLD_OPTIONS | {"propensity_model", "propensity_formula", "clip"}

# Stages that several methods have.
REGRESSION, ODDS = "regression on the formula", "odds weights"

# In a group: with fewer, normal critical values are too small for one number, and for a band.
FEW_CLUSTERS, FEW_FOR_BAND = 20, 40

SMALL_SAMPLES = "any correction for small samples"


class MethodInfo:
    """What a result says of the estimator that made it."""

    name: ClassVar[str]
    title: ClassVar[str]
    caveat: ClassVar[str] = ""  # why its intervals cannot be trusted, if they never can
    adjusts: ClassVar[bool] = True  # for the formula's covariates
    errors_omit: ClassVar[str] = ""  # what its standard errors leave out, to equal published ones

    def omission(self, effect: Effect) -> str:
        """What the standard errors of this effect leave out, if anything."""
        # A lone treated cluster's errors are not the published ones: they come from the controls.
        return "" if effect.ranking else self.errors_omit


class Method(MethodInfo, ABC):
    """An estimator for two periods. It needs a `name`, a `title` and `estimate`."""

    r_name: ClassVar[str] = ""  # what R's did calls it
    inputs: ClassVar[frozenset[str]] = frozenset({PANEL})
    # The optional arguments that it uses. Any other gets a warning, unless its value is `implied`.
    options: ClassVar[frozenset[str]] = frozenset()
    implied: ClassVar[Mapping[str, object]] = {"folds": 1}
    absorbs: ClassVar[bool] = False  # a large factor, given as `Sample.levels`
    splits_by_any_column: ClassVar[bool] = True  # or only by one that its learners saw
    smooth_by_group_mean: ClassVar[bool] = False  # splines are no smoother than the means allow

    def learn(
        self, sample: Sample, learners: LearnerOptions
    ) -> tuple[Sample, Nuisance, list[Note]]:
        """Fit whatever subgroups share. The sample returned may hold residual curves."""
        return sample, Nuisance(), []

    @abstractmethod
    def estimate(self, sample: Sample, nuisance: Nuisance, clip: float) -> Effect:
        """The effect in a sample from `learn`, or in a subgroup of it."""

    def stages(self, sample: Sample, nuisance: Nuisance, clip: float, effect: Effect) -> Stages:
        """The estimate after each of the method's adjustments. The last is that of `effect`."""
        return {self.title: effect.estimate}

    def columns(self, sample: Sample, nuisance: Nuisance) -> tuple[np.ndarray, np.ndarray]:
        """The columns that `estimate` regresses on, and which of the slopes are known to matter."""
        return sample.design.matrix[:, :1], np.empty(0, dtype=bool)

    def residuals(self, sample: Sample, nuisance: Nuisance, clip: float) -> np.ndarray | None:
        """Each unit's change less the controls' outcome model, if the method has one."""
        return None

    def propensity(self, sample: Sample, nuisance: Nuisance) -> np.ndarray | None:
        """The scores to show."""
        return nuisance.propensity

    def overlap_notes(
        self, sample: Sample, nuisance: Nuisance, effect: Effect, clip: float
    ) -> list[Note]:
        """Trouble with the weights."""
        return [
            *overlap_notes(sample, effect, nuisance.propensity, 1 - clip, "clipped"),
            *imbalance_notes(sample, effect),
        ]

    def inference_notes(self, sample: Sample, effect: Effect) -> list[Note]:
        """Trouble with the intervals, given that each group has several clusters."""
        if self.caveat:
            return [Note("caveat", self.caveat, "inference")]
        fewest = min(sample.n_clusters(sample.treated), sample.n_clusters(~sample.treated))
        needed = FEW_FOR_BAND if len(effect.estimate) > 1 else FEW_CLUSTERS
        if np.isfinite(effect.df) or fewest >= needed:
            return []
        text = (
            f"With {sample.describe_clusters()[1]}, the intervals of method={self.name!r} can be "
            "too narrow. The default method corrects for this."
        )
        return [Note("few clusters", text, "inference")]

    def lines(self, nuisance: Nuisance) -> dict[str, str]:
        """For the head of the summary."""
        where = "out of fold" if nuisance.held_out else "in sample"
        lines = {
            f"{part.capitalize()} model": f"{fit.name}, R2 {round(fit.skill, 2) + 0:.2f} {where}"
            for part, fit in nuisance.reports.items()
        }
        if nuisance.left_out:
            lines["Cross-fitting"] = "each unit or cluster left out in turn"
        elif lines:
            repeats = f", {nuisance.repeats} repeats" if nuisance.repeats > 1 else ""
            folds = f"{nuisance.n_folds} folds{repeats}"
            lines["Cross-fitting"] = folds if nuisance.n_folds > 1 else "none"
        return lines
