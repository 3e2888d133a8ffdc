"""The peak of a mean curve, and smooth features of it, with and without the treatment.

Both are linear maps of the observed mean m and the counterfactual m - t, once the points that may
be highest, or the feature's gradient, are known.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdid.core.effect import Effect, combine
from fdid.core.group_shocks import GroupShocks
from fdid.core.notes import Note
from fdid.core.variance import PastErrors, VariancePart
from fdid.inference.draws import Draws
from fdid.inference.intervals import Inference
from fdid.inference.ratio import uncertain_mean

STEP = 1e-5  # of a numerical derivative, relative to the value
N_TRIALS = 40  # random errors, on which a feature is compared with its tangent
MOST_BEND = 0.3  # their typical gap, in standard errors


class Change(NamedTuple):
    """A number that describes each of the two curves, and their difference."""

    observed: float
    counterfactual: float
    estimate: float
    lower: float
    upper: float


def both_curves(effect: Effect, blame_observed: bool = False) -> Effect:
    """The observed mean and then the counterfactual, end to end, with their joint error.

    Some of the effect's error may not be assigned to either: a group's shocks, or all of it if the
    mean counts as known. That goes to the counterfactual, or on request to the observed mean.
    """
    from scipy.sparse import csr_array, hstack, identity

    assert effect.observed
    same = identity(len(effect.estimate))
    to_observed = csr_array(hstack([same, 0 * same]))
    both = effect.map(csr_array(hstack([0 * same, -same])))
    if observed := uncertain_mean(effect):
        if blame_observed:
            both = both.with_parts(*(part.map(to_observed) for part in _unassigned(effect)))
        both = combine([both, observed.map(csr_array(hstack([same, same])))], [1, 1])
    elif blame_observed:
        both = effect.map(to_observed)
    mean = effect.observed.estimate
    return replace(both, estimate=np.r_[mean, mean - effect.estimate], df=effect.df)


def _unassigned(effect: Effect) -> list[VariancePart]:
    return [part for part in effect.parts if isinstance(part, GroupShocks | PastErrors)]


def peak_changes(
    effect: Effect, points: np.ndarray, places: np.ndarray, draws: Draws, alpha: float
) -> list[Change]:
    """Of the maximum's height, and of its place, among the grid's `points`.

    `places` has a position for each of those points.
    """
    changes = _peak_changes(both_curves(effect), points, places, draws, alpha)
    if uncertain_mean(effect) and not _unassigned(effect):
        return changes
    # Errors that lie in the observed mean raise a flat curve's maximum.
    others = _peak_changes(both_curves(effect, True), points, places, draws, alpha)
    return [
        one._replace(lower=min(one.lower, other.lower), upper=max(one.upper, other.upper))
        for one, other in zip(changes, others, strict=True)
    ]


def _peak_changes(
    both: Effect, points: np.ndarray, places: np.ndarray, draws: Draws, alpha: float
) -> list[Change]:
    """A maximum has no derivative at a tie, so every point that may be the highest has a part."""
    curves = points, len(both.estimate) // 2 + points
    tops = [int(both.estimate[curve].argmax()) for curve in curves]
    rivals = [
        ~(_differences(both, curve[top], curve, draws).limits(alpha, "band")[0] > 0)
        for curve, top in zip(curves, tops, strict=True)
    ]
    observed, untreated = (curve[top] for curve, top in zip(curves, tops, strict=True))
    # The true observed maximum is at least the curve's value at its estimated peak, and the true
    # counterfactual maximum is at one of the rivals. That gives the lower limit; and so in reverse.
    n_lower = int(rivals[1].sum())
    first = np.r_[np.full(n_lower, observed), curves[0][rivals[0]]]
    second = np.r_[curves[1][rivals[1]], np.full(rivals[0].sum(), untreated)]
    pairs, pair = np.unique([first, second], axis=1, return_inverse=True)
    band = _differences(both, pairs[0], pairs[1], draws).limits(alpha, "band")
    limits = np.array(band)[:, pair.ravel()]
    high, usual = both.estimate[[observed, untreated]]
    height = Change(high, usual, high - usual, limits[0, :n_lower].min(), limits[1, n_lower:].max())

    now, before = places[rivals[0]], places[rivals[1]]
    shifts = np.array([now.min() - before.max(), now.max() - before.min()], dtype=float)
    place, usual_place = places[tops]
    position = Change(place, usual_place, place - usual_place, *shifts * (1 if both.df else np.nan))
    return [height, position]


def _differences(
    both: Effect, first: np.ndarray | int, second: np.ndarray, draws: Draws
) -> Inference:
    """Of the values at the positions `first`, less those at `second`."""
    from scipy.sparse import identity

    unit = identity(len(both.estimate), format="csc")
    matrix = unit[:, np.broadcast_to(first, second.shape)] - unit[:, second]
    return Inference([both.map(matrix)], draws)


def feature_change(
    effect: Effect, feature: Callable[[np.ndarray], float], draws: Draws
) -> tuple[Effect, list[Note]]:
    """The feature of the observed mean less that of the counterfactual, by the delta method."""
    both = both_curves(effect)
    errors = Inference([both], draws).covariance.scores.whole
    sizes = np.maximum(np.abs(both.estimate), np.linalg.norm(errors, axis=0))
    steps = STEP * np.where(sizes > 0, sizes, 1)
    observed, untreated = (
        _gradient(feature, *side)
        for side in zip(np.split(both.estimate, 2), np.split(steps, 2), strict=True)
    )
    gradient = np.r_[observed, -untreated]

    def change(curves: np.ndarray) -> float:
        observed, untreated = np.split(curves, 2)
        return feature(observed) - feature(untreated)

    estimate = change(both.estimate)
    found = replace(both.map(gradient[:, None]), estimate=np.array([estimate]), stages={})
    trials = np.random.default_rng(draws.seed).standard_normal((N_TRIALS, len(errors))) @ errors
    with np.errstate(all="ignore"):
        bends = np.array([change(both.estimate + e) - estimate - e @ gradient for e in trials])
    allowed = MOST_BEND * np.linalg.norm(errors @ gradient) + 1e-9 * np.abs(gradient) @ sizes
    if np.sqrt(np.mean(bends**2)) <= allowed or not effect.df:
        return found, []
    text = (
        "The feature is far from linear over the curves' likely errors, as a maximum is near a "
        "tie. Its interval may then be wrong. For a maximum or its place, use peak()."
    )
    return found, [Note("feature not smooth", text, "inference")]


def _gradient(
    feature: Callable[[np.ndarray], float], curve: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    slopes = np.empty(len(curve))
    for k, step in enumerate(steps):
        move = step * (np.arange(len(curve)) == k)
        slopes[k] = (feature(curve + move) - feature(curve - move)) / (2 * step)
    return slopes
