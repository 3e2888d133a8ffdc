"""What calibration asks of a design, whichever it is."""

from typing import NamedTuple, Protocol

import numpy as np


class Noise(NamedTuple):
    """The variance that the units' own noise gives an estimate. Arrays are (n_grid,)."""

    of_controls: np.ndarray  # as the controls alone show it, so that the effect has no part in it
    df: float  # of that measure
    of_both: np.ndarray  # as both groups show it
    of_treated: np.ndarray  # their part of that


class FalseFit(NamedTuple):
    """An estimate whose true value is zero."""

    estimate: np.ndarray  # (n_grid,)
    noise: Noise


class FittedDesign(Protocol):
    """A design that can be fitted again at a false timing."""

    @property
    def values(self) -> np.ndarray:
        """The curves, (n_units, n_periods, n_grid), with NaN where they were not measured."""

    @property
    def is_treated(self) -> np.ndarray:
        """A mask of the units."""

    @property
    def window(self) -> np.ndarray:
        """A mask of the periods in which they are really treated."""

    @property
    def untreated(self) -> np.ndarray:
        """A mask of the periods that those are compared with."""

    def false_fit(self, window: np.ndarray, lost: np.ndarray) -> FalseFit:
        """With this `window` treated instead, less its values that are `lost`.

        `lost` is (n_units, n_window, n_grid). It raises NotEstimableError if too little is left.
        """
