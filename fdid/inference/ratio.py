"""Effects in percent of the counterfactual level, with Fieller's confidence intervals.

With observed mean m and effect t, the percentage is 100 t / (m - t). An interval holds the ratios
r for which t - r (m - t) cannot be told from zero, so it excludes zero just when that of t does.
Levels are often very skewed, so the end on the side of the long tail gets Johnson's (1978) term.
"""

from collections.abc import Mapping

import numpy as np

from fdid.core.arrays import Groups
from fdid.core.effect import Effect, combine
from fdid.core.errors import FDIDError
from fdid.core.variance import DonorErrors
from fdid.inference.covariance import johnson_term
from fdid.variance.calibration import observed_alike

SIDES = {"lower": -1, "upper": 1, "band_lower": -1, "band_upper": 1}


def uncertain_mean(effect: Effect) -> Effect | None:
    """Its observed mean, unless that counts as known. One treated cluster is itself the target."""
    observed = effect.observed
    if not (observed and effect.df):
        return None
    n_lone = sum(isinstance(part, DonorErrors) for part in effect.parts)
    if len(np.unique(observed.clusters)) <= max(n_lone, 1):  # as when every cohort has one
        return None
    return observed if observed.variance().any() else None


class Ratio:
    """For each point of an effect, or for each column of `weights` on its points."""

    def __init__(self, effect: Effect, weights: np.ndarray | None = None) -> None:
        if effect.observed is None:
            raise FDIDError(
                "A percentage needs the treated group's later level. This result lacks it: it is "
                "a contrast, was fitted on changes alone, or comes from an older file. Fit both "
                "periods' curves, or leave out percent=."
            )
        mean = effect.observed.estimate
        observed = uncertain_mean(effect)
        observed = observed and observed_alike(effect, observed)
        if weights is not None:
            mean = mean @ weights
            effect = effect.map(weights)
            observed = observed and observed.map(weights)
        self.level = mean - effect.estimate
        self.observed_variance = self.covariance = np.zeros(len(self.level))
        self.third_moment = np.zeros(len(self.level))  # of the error of t - r (m - t)
        if observed:
            variance = observed.variance()
            aligned_effect = combine([observed, effect], [0, 1])  # on the same units as the level
            level = combine([observed, effect], [1, -1])
            self.observed_variance = variance
            self.covariance = (variance + effect.variance() - level.variance()) / 2
            ratio = effect.estimate / np.where(self.level > 0, self.level, np.inf)
            errors = np.asarray(aligned_effect.influence) - ratio * np.asarray(level.influence)
            self.third_moment = (Groups(aligned_effect.clusters).sum(errors) ** 3).sum(axis=0)

    def _moments(self, se: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The level's variance, and its covariance with the effect."""
        variance = self.observed_variance - 2 * self.covariance + se**2
        return variance.clip(0), self.covariance - se**2

    def unclear(self, se: np.ndarray) -> np.ndarray:
        """Where the level is not two standard errors above zero, even for these very units.

        A few units of unlike sizes may leave the interval unbounded, but not the estimate.
        """
        variance = np.minimum(self._moments(se)[0], se**2)
        return ~(self.level > 2 * np.sqrt(np.nan_to_num(variance)))

    def columns(self, table: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The estimate, standard error and intervals of a table, in percent."""
        effect = table["estimate"]
        se = table["std_error"]
        level = self.level
        ratio = effect / level
        (variance, covariance) = self._moments(se)
        spread = np.sqrt((se**2 - 2 * ratio * covariance + ratio**2 * variance).clip(0))
        found = {"estimate": ratio, "std_error": spread / level}
        skewness = self.third_moment / np.where(spread > 0, spread, np.inf) ** 3

        def end(critical: np.ndarray, side: int) -> np.ndarray:
            # A root, as a distance from the estimate, of a d^2 + 2 b d = c.
            a = level**2 - critical**2 * variance
            b = critical**2 * (covariance - ratio * variance)
            distance = (side * np.sqrt(b**2 + a * (critical * spread) ** 2) - b) / a
            unknown = np.where(np.isnan(se), np.nan, side * np.inf)
            return ratio + np.where(side * distance >= 0, distance, unknown)

        with np.errstate(divide="ignore", invalid="ignore"):
            for name, side in (pair for pair in SIDES.items() if pair[0] in table):
                critical = np.where(se > 0, side * (table[name] - effect) / se, 0)
                more = johnson_term(side * skewness, critical)
                wider = end(critical + more, side)
                # The effect's sign does not depend on the level.
                found[name] = np.where(wider * table[name] > 0, wider, end(critical, side))
        return {name: 100 * values for name, values in found.items()}


def log_columns(table: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """As `Ratio.columns`, for an effect on a logarithm: the change in the geometric mean."""
    with np.errstate(over="ignore"):
        found = {name: np.expm1(table[name]) for name in ("estimate", *SIDES) if name in table}
    found["std_error"] = table["std_error"] * (1 + found["estimate"])
    return {name: 100 * values for name, values in found.items()}
