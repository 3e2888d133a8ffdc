"""Effects in percent of the counterfactual level, with Fieller's confidence intervals.

With observed mean m and effect t, the percentage is 100 t / (m - t). An interval holds the ratios
r for which t - r (m - t) cannot be told from zero, so it excludes zero just when that of t does.
"""

from collections.abc import Mapping

import numpy as np

from fdid.core.effect import Effect, combine
from fdid.core.errors import FDIDError

ENDS = (("lower", "upper"), ("band_lower", "band_upper"))


class Ratio:
    """For each point of an effect, or for each column of `weights` on its points."""

    def __init__(self, effect: Effect, weights: np.ndarray | None = None) -> None:
        if (observed := effect.observed) is None:
            raise FDIDError(
                "A percentage needs the treated group's later level. This result lacks it: it is "
                "a contrast, was fitted on changes alone, or comes from an older file. Fit both "
                "periods' curves, or leave out percent=."
            )
        if weights is not None:
            effect, observed = effect.map(weights), observed.map(weights)
        self.level = observed.estimate - effect.estimate
        self.observed_variance = self.covariance = np.zeros(len(self.level))
        # One treated cluster is itself the target, so its mean counts as known.
        if observed.df and effect.df and observed.variance().any():
            self.observed_variance = observed.variance()
            of_level = combine([observed, effect], [1, -1]).variance()
            self.covariance = (self.observed_variance + effect.variance() - of_level) / 2

    def _moments(self, se: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The level's variance, and its covariance with the effect."""
        variance = self.observed_variance - 2 * self.covariance + se**2
        return variance.clip(0), self.covariance - se**2

    def unclear(self, se: np.ndarray) -> np.ndarray:
        """Where the level is not two standard errors above zero."""
        return ~(self.level > 2 * np.sqrt(np.nan_to_num(self._moments(se)[0])))

    def columns(self, table: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The estimate, standard error and intervals of a table, in percent."""
        effect, se, level = table["estimate"], table["std_error"], self.level
        ratio, (variance, covariance) = effect / level, self._moments(se)
        spread = np.sqrt((se**2 - 2 * ratio * covariance + ratio**2 * variance).clip(0))
        found = {"estimate": ratio, "std_error": spread / level}
        for lower, upper in (ends for ends in ENDS if ends[0] in table):
            with np.errstate(divide="ignore", invalid="ignore"):
                critical = np.where(se > 0, (table[upper] - effect) / se, 0) ** 2
                # The roots, as distances from the estimate, of a d^2 + 2 b d = c.
                a, b = level**2 - critical * variance, critical * (covariance - ratio * variance)
                root = np.sqrt(b**2 + a * critical * spread**2)
                down, up = (-b - root) / a, (-b + root) / a
            unknown = np.where(np.isnan(se), np.nan, np.inf)
            found[lower] = ratio + np.where(down <= 0, down, -unknown)
            found[upper] = ratio + np.where(up >= 0, up, unknown)
        return {name: 100 * values for name, values in found.items()}
