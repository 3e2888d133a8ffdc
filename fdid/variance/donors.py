"""The error of a lone treated cluster, from control clusters that are treated in its place."""

import numpy as np

from fdid.core.arrays import effective_size
from fdid.core.notes import Note

MIN_DONORS = 3  # control clusters
RANKS_FOR_95 = 19


def rank_note(noun: str, n_donors: int) -> Note:
    """What inference by rank assumes, and whether it gives 95% intervals."""
    text = (
        f"With one treated {noun}, inference ranks it among {n_donors:,} "
        "controls (Conley and Taber) and assumes that its shocks are like theirs. The smallest "
        f"possible p-value is {1 / (n_donors + 1):.3f}."
    )
    if n_donors >= RANKS_FOR_95:
        return Note("ranked", text)
    text += f" So 95% intervals are unbounded; they need {RANKS_FOR_95} controls."
    return Note("unbounded", text, "inference")


def own_days_factor(contrasts: np.ndarray, weights: np.ndarray, correlation: float) -> float:
    """How much noisier a cluster is whose units have their own `contrasts` over the periods.

    Its donors' units each have the mean of them, in which the units' own noise averages out.
    """
    shared = (contrasts.sum(axis=0) ** 2).sum()
    pooled = shared / effective_size(weights)
    separate = np.vdot(contrasts, contrasts)
    own, theirs = (correlation * shared + (1 - correlation) * part for part in (separate, pooled))
    return float(np.sqrt(max(own / theirs, 1))) if theirs else 1.0
