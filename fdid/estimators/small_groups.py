"""Any two-period method, with what all of them do and say about very small groups."""

from dataclasses import replace

import numpy as np

from fdid.core.effect import Effect
from fdid.core.notes import Note
from fdid.core.sample import Sample
from fdid.core.variance import CommonShocks
from fdid.estimators.lone_cluster import with_donors
from fdid.estimators.method import Method
from fdid.nuisance.learner import Nuisance
from fdid.variance.donors import rank_note
from fdid.variance.shocks import common_shocks


def estimate(
    method: Method, sample: Sample, nuisance: Nuisance, clip: float
) -> tuple[Effect, list[Note]]:
    """Run the method. If the effect has no standard errors, the last note says why."""
    effect = method.estimate(sample, nuisance, clip)
    if not effect.part(CommonShocks):
        shocks = common_shocks(sample, np.asarray(effect.influence), np.ones(len(sample)))
        effect = effect.with_parts(shocks)
    if sample.n_clusters(sample.treated) == 1:
        effect = with_donors(effect, sample, *method.columns(sample, nuisance))
    elif any(sample.n_clusters(sample.rows(arm)) == 1 for arm in sample.arms):
        effect = replace(effect, df=0.0)
    notes = method.overlap_notes(sample, nuisance, effect, clip)
    if sample.second_cluster is not None and not effect.part(CommonShocks):
        text = (
            "The second cluster column has a single value here, so the intervals leave out the "
            "shocks that clusters share and may be too narrow. A longer window would show them."
        )
        notes.append(Note("one shared shock", text, "inference"))
    if effect.df == 0:
        noun, groups = sample.describe_clusters()
        text = f"No standard errors: {groups} are too few to show how much {noun}s vary."
        return effect, [*notes, Note("no standard errors", text, "inference")]
    if effect.ranking:
        return effect, [
            *notes,
            rank_note(sample.describe_clusters()[0], len(effect.ranking.donors)),
        ]
    return effect, notes + method.inference_notes(sample, effect)
