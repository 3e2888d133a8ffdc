"""How large an effect is ruled out, by two one-sided tests at every point.

To claim that every point is small, each must pass by itself. That is an intersection-union test,
so it needs no correction for the number of points.
"""

import math
from collections.abc import Callable
from numbers import Real
from typing import NamedTuple

import numpy as np

from fdid.core.errors import FDIDError
from fdid.inference.intervals import check_alpha

Limits = Callable[[float], tuple[np.ndarray, np.ndarray]]  # each misses with this chance
FARTHEST = 37.0  # standard normal deviates: beyond, a tail is no longer a float


class Equivalence(NamedTuple):
    """An effect is smaller than `bound` in size. `pvalue` tests that it reaches the margin."""

    bound: float
    pvalue: float


def equivalence(limits: Limits, margin: float | None, alpha: float) -> Equivalence:
    """The p-value is the least alpha at which the bound falls below the `margin`, or NaN."""
    from scipy.special import ndtr

    check_alpha(alpha)
    if margin is not None and (
        isinstance(margin, bool) or not isinstance(margin, Real) or not 0 < margin < math.inf
    ):
        raise FDIDError(
            f"margin is the smallest size of effect that would matter, above zero; got {margin!r}."
        )

    def largest(lower: np.ndarray, upper: np.ndarray) -> float:
        return float(np.maximum(-lower, upper).max())

    bound = largest(*limits(alpha))
    if margin is None or math.isnan(bound):
        return Equivalence(bound, math.nan)
    low, high = -FARTHEST, FARTHEST
    for _ in range(50):
        middle = (low + high) / 2
        ends = limits(ndtr(-abs(middle)))
        # A limit that misses more often than not is the opposite one.
        is_below = largest(*(ends if middle <= 0 else ends[::-1])) < margin
        low, high = (low, middle) if is_below else (middle, high)
    return Equivalence(bound, float(ndtr(high)))
