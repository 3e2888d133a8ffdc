"""Standard errors, confidence intervals and p-values for any effects, taken jointly."""

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np

from fdid.core.arrays import spectrum
from fdid.core.effect import Effect
from fdid.core.errors import FDIDError, check_choice
from fdid.core.notes import Note
from fdid.core.variance import GroupDegreesOfFreedom
from fdid.inference.covariance import ROUNDING, FewClusters, covariance_of, ranked_together
from fdid.inference.draws import Draws

CLUSTERS_PER_WALD_TERM = 10
REFERENCE_SHARE = 0.2  # of alpha, spent on the error of the reference curves


def check_alpha(alpha: float) -> None:
    """Refuse an alpha that is no chance of a miss, such as 0.95."""
    if isinstance(alpha, str):
        raise FDIDError(f"alpha must be a number; got {alpha!r}. Did you mean kind={alpha!r}?")
    if not isinstance(alpha, Real) or not 0 < alpha <= 0.5:
        raise FDIDError(
            f"alpha is the chance of a miss, above 0 and at most 0.5; got {alpha!r}. "
            "For 95% intervals, use alpha=0.05."
        )


class Inference:
    """The effects' estimates end to end, with intervals and p-values from their covariance."""

    def __init__(self, effects: Sequence[Effect], draws: Draws) -> None:
        self.covariance = covariance = covariance_of(effects, draws)
        self.se = covariance.se
        self.live = covariance.live
        estimate = np.concatenate([effect.estimate for effect in effects])
        noise = covariance.flat & (np.abs(estimate) <= 1e3 * covariance.rounding)
        self.estimate = np.where(noise, 0.0, estimate)

    def statistics(self, null: np.ndarray | float = 0.0) -> np.ndarray:
        """t values: infinite where a point without variance misses the null, NaN if it meets it."""
        gap = self.estimate - null
        gap = np.where(~self.live & (np.abs(gap) <= ROUNDING * np.abs(self.estimate)), 0.0, gap)
        with np.errstate(divide="ignore", invalid="ignore"):
            return gap / self.se

    def limits(self, alpha: float, kind: str) -> tuple[np.ndarray, np.ndarray]:
        check_alpha(alpha)
        check_choice("kind", kind, ("pointwise", "band"))
        reach = self.se.copy()
        if self.live.any():
            reach[self.live] *= self.covariance.critical(alpha, kind == "band")
        return self.estimate - reach, self.estimate + reach

    def one_sided_limits(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        """A lower and an upper limit by point. Each misses with a chance of `alpha`."""
        reach = np.tile(self.se, (2, 1))
        if self.live.any():
            reach[:, self.live] *= self.covariance.one_sided(alpha)
        return self.estimate - reach[0], self.estimate + reach[1]

    def pvalues(self, null: np.ndarray | float = 0.0, *, joint: bool = False) -> np.ndarray:
        """By point. With `joint`, the least alpha at which the band there excludes the null."""
        sizes = np.abs(self.statistics(null))
        pvalues = np.where(np.isinf(sizes), 0.0, np.nan)
        if self.live.any():
            pvalues[self.live] = self.covariance.tail(sizes[self.live], joint)
        return pvalues

    def test(self, null: np.ndarray | float = 0.0) -> tuple[float, float]:
        """The band's statistic where it is most significant, and the p-value of the whole null."""
        if np.isnan(self.se).all():
            return math.nan, math.nan
        sizes = self._band_statistics(null)
        pvalues = np.nan_to_num(self.pvalues(null, joint=True), nan=1)
        return float(sizes[pvalues == pvalues.min()].max()), float(pvalues.min())

    def _band_statistics(self, null: np.ndarray | float) -> np.ndarray:
        sizes = np.nan_to_num(np.abs(self.statistics(null)), posinf=np.inf)
        if self.live.any():
            sizes[self.live] /= self.covariance.pooled_over_own()
        return sizes

    def statistic_name(self) -> str:
        """What `test` reports for a null of zero."""
        if self.test()[0] < self._band_statistics(0.0).max():  # curves differ in their df
            return "most significant |t|"
        if self.live.sum() > 1 and isinstance(self.covariance, FewClusters):
            return "max |t| with pooled variances"
        return "max |t|" if len(self.se) > 1 else "|t|"


def weighted_sums(effect: Effect, weights: np.ndarray, draws: Draws, alpha: float) -> np.ndarray:
    """For each column of `weights`: the estimate, its error, its interval and its p-value."""
    few = draws.rules > 2 and effect.part(GroupDegreesOfFreedom)
    curve = Inference([effect], draws) if few else None
    rows = []
    for column in weights.T:
        total = Inference([effect.map(column[:, None])], draws)
        lower, upper = total.limits(alpha, "pointwise")
        pvalue = total.pvalues()
        if curve and isinstance(curve.covariance, FewClusters) and total.live.all():
            # A band that holds at all points holds for their sum, and can be the narrower.
            critical = curve.covariance.critical(alpha, joint=True)
            reach = np.abs(column[curve.live]) @ (critical * curve.se[curve.live])
            lower = lower.clip(total.estimate - reach)
            upper = upper.clip(max=total.estimate + reach)
            sizes = critical * np.abs(total.estimate) / reach
            pvalue = pvalue.clip(max=curve.covariance.tail(sizes, joint=True).min())
        rows.append(np.concatenate([total.estimate, total.se, lower, upper, pvalue]))
    return np.array(rows)


def rank_notes(effects: Sequence[Effect], pooled: bool) -> list[Note]:
    """Say so if effects with inference by rank lose it in their set, or when they are `pooled`."""
    if not any(effect.ranking for effect in effects) or (ranked_together(effects) and not pooled):
        return []
    text = (
        "Where one treated cluster is combined with others, or its controls differ between curves, "
        "it gets the controls' variance and t limits in place of Conley-Taber inference."
    )
    return [Note("ranks not kept", text)]


def wald_test(inference: Inference) -> tuple[float, float]:
    """The chi-squared statistic and p-value for zero at every point."""
    from scipy.special import chdtrc

    live = inference.live
    covariance = inference.covariance
    enough = min(len(covariance.scores), covariance.df.min())
    if not 0 < CLUSTERS_PER_WALD_TERM * live.sum() <= enough:
        raise FDIDError(
            f"A Wald test of {live.sum():,} estimates needs {CLUSTERS_PER_WALD_TERM} "
            "units or clusters for each, or it rejects far too often. Use kind='max'."
        )
    scaled = covariance.scores.whole[:, live] / inference.se[live]
    values, vectors = spectrum(scaled.T @ scaled)
    statistic = float(((inference.statistics()[live] @ vectors) ** 2 / values).sum())
    return statistic, float(chdtrc(len(values), statistic))


def reference_scale(curves: Sequence[Effect], draws: Draws, alpha: float) -> tuple[float, float]:
    """An upper limit for the curves' largest absolute value, and the alpha left for the band."""
    # The largest true value lies at one fixed point, so a one-sided limit there is enough.
    limits = [
        Inference([r], draws).limits(2 * alpha * REFERENCE_SHARE, "pointwise") for r in curves
    ]
    return float(np.abs(limits).max()), alpha * (1 - REFERENCE_SHARE)


def breakdown(lower: np.ndarray | float, upper: np.ndarray | float, scale: float) -> float:
    """The multiple of `scale` by which intervals must widen to include zero everywhere."""
    margin = np.max(np.maximum(lower, -upper), initial=0)
    return float(margin / scale) if scale else np.inf if margin else 0.0
