"""Goodman-Bacon's (2021) decomposition of the two-way regression into two-by-two comparisons."""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from fdid.core.errors import FDIDError
from fdid.core.panel import Panel


class TwoByTwo(NamedTuple):
    """Starts are positions among the periods, and one past the last for the never treated."""

    treated: int
    control: int
    kind: str
    weight: float
    estimate: float


def decompose(panel: Panel, over_grid: np.ndarray) -> list[TwoByTwo]:
    """For the mean of the curve with the weights `over_grid`. Their weights sum to one."""
    used = panel.sampling_weights.any(axis=1)
    n_periods = panel.sampling_weights.shape[1]
    points = np.flatnonzero(over_grid)
    y = sum(panel.values[used, :, k] * over_grid[k] for k in points) + np.zeros(1)
    weights = panel.sampling_weights[used]
    treated = panel.treated[used]
    for fault, words in (
        ((treated[:, :-1] & ~treated[:, 1:]).any(), "treatment that never stops"),
        (np.isnan(y).any() or not weights.all(), "every unit in every period"),
        (np.ptp(weights, axis=1).any(), "weights that are fixed within units"),
        (panel.x.shape[2], "a fit without covariates"),
    ):
        if fault:
            raise FDIDError(f"The Goodman-Bacon decomposition needs {words}. Fit such a panel.")
    starts, cohort = np.unique(n_periods - treated.sum(axis=1), return_inverse=True)
    members = (cohort == np.arange(len(starts))[:, None]) * weights[:, 0]
    sizes = members.sum(axis=1)
    pairs = []
    means = members @ y / sizes[:, None]
    for (k, start), (j, other) in permutations(enumerate(starts.tolist()), 2):
        # The periods in which the control cohort's treatment does not change.
        first, stop = (other, n_periods) if other < start else (0, other)
        if first < start < stop:
            gap = means[k] - means[j]
            weight = sizes[k] * sizes[j] * (start - first) * (stop - start)
            change = gap[start:stop].mean() - gap[first:start].mean()
            pairs.append(TwoByTwo(start, other, _kind(start, other, n_periods), weight, change))
    total = sum(pair.weight for pair in pairs)
    return [pair._replace(weight=pair.weight / total) for pair in pairs]


def _kind(start: int, other: int, n_periods: int) -> str:
    if other in (0, n_periods):
        return "treated vs untreated" if other else "later vs always treated"
    return "earlier vs later treated" if start < other else "later vs earlier treated"
