"""The error of a set of records, taken jointly: standard errors, critical values and p-values."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fdid.core.effect import Effect, GroupDegreesOfFreedom, common_sides
from fdid.inference.draws import Draws, null_peaks
from fdid.inference.pooled import Part, PooledVariance
from fdid.inference.scores import ClusterScores

ROUNDING = 1e-10  # relative to the largest value on its curve, anything smaller is zero


def covariance_of(effects: Sequence[Effect], draws: Draws) -> Covariance:
    """The kind of covariance that suits these records."""
    first = effects[0]
    ranked = all(
        r.ranked
        and r.references[0].owner == first.references[0].owner
        and np.array_equal(r.references[0].donors, first.references[0].donors)
        for r in effects
    )
    rows = ClusterScores(effects, ranked)
    if ranked:
        return Ranked(effects, rows, draws)
    sides, curves = common_sides(effects), any(len(effect.estimate) > 1 for effect in effects)
    if sides and curves and draws.steadied and draws.multipliers == "normal":
        return FewClusters(effects, rows, draws, sides)
    return Covariance(effects, rows, draws)


class Covariance:
    """Independent clusters, in one or two ways: t or normal limits, and a multiplier band.

    The covariance is the Gram matrix of `rows`. The methods speak of the `live` points, those
    that have a variance.
    """

    def __init__(self, effects: Sequence[Effect], rows: ClusterScores, draws: Draws) -> None:
        self.rows, self.draws = rows, draws.for_rows(rows)
        self.curve = np.repeat(np.arange(len(effects)), [len(r.estimate) for r in effects])
        variances, shared = rows.variances()
        se = np.sqrt(variances)
        # A point with no variance holds rounding noise, which must not pass for a finding.
        largest = max(np.abs(effect.estimate).max() for effect in effects)
        self.rounding = ROUNDING * max(se.max(), 1e-3 * largest)
        self.flat = se <= self.rounding
        self.df = np.array([float(effect.df) for effect in effects])[self.curve]
        self.se = np.where(self.df > 0, np.where(self.flat, 0.0, se), np.nan)
        self.live = self.se > 0
        self.shared_df = np.array([r.shared.df if r.shared else np.inf for r in effects])
        if rows.n_shared and self.live.any():
            self.df[self.live] = self._two_way_df(shared)

    def _two_way_df(self, shared: np.ndarray) -> np.ndarray:
        """Satterthwaite's rule, with each curve's mean share of the variance that is shared."""
        curve = self.curve[self.live]
        shares = shared[self.live] / self.se[self.live] ** 2
        share = (np.bincount(curve, shares) / np.bincount(curve).clip(1))[curve]
        noise = (1 - share) ** 2 / self.df[self.live] + share**2 / self.shared_df[curve]
        return np.divide(1, noise, out=np.full(len(noise), np.inf), where=noise > 0)

    def describe(self) -> str:
        """For the summary of one curve."""
        df, draws = self.df.max(), self.draws
        limits = (
            "normal" if np.isinf(df) else f"t with {df:,.1f} degrees of freedom" if df else "none"
        )
        return f"{limits}; band from {draws.n_boot:,} {draws.multipliers} draws"

    def matrix(self) -> np.ndarray:
        scale = np.where(np.isnan(self.se), np.nan, self.live)
        return self.rows.whole.T @ self.rows.whole * np.outer(scale, scale)

    def critical(self, alpha: float, joint: bool) -> np.ndarray:
        """The multiple of the standard error that limits reach."""
        df = self.df[self.live]
        if not joint or len(df) == 1:
            return quantile(alpha, df)
        if alpha <= 1 / ((n_boot := self.draws.n_boot) + 1):
            return quantile(alpha / len(df), df)
        # Tail probabilities carry the draws over to each point's own degrees of freedom.
        drawn = two_tails(self._peaks[-math.ceil(alpha * n_boot - 1e-9)], self._drawn_df)
        # The exact value lies between Bonferroni's and the pointwise one; a draw may not.
        return quantile(np.clip(drawn, alpha / len(df), alpha), df)

    def tail(self, sizes: np.ndarray, joint: bool) -> np.ndarray:
        """The least alpha at which `critical` falls below these absolute t values."""
        pvalues = two_tails(sizes, self.df[self.live])
        if not joint or len(sizes) == 1:
            return pvalues
        n_boot = self.draws.n_boot
        as_drawn = quantile(np.maximum(pvalues, 1e-30), self._drawn_df)
        n_larger = n_boot - np.searchsorted(self._peaks, as_drawn)
        # Beyond the last draw, Bonferroni's bound takes over.
        drawn = np.maximum(n_larger / n_boot, 1 / (n_boot + 1))
        return np.clip(drawn, pvalues, len(sizes) * pvalues)

    @cached_property
    def _drawn_df(self) -> float:
        return len(self.rows) - 1 if np.isfinite(self.df[self.live]).any() else np.inf

    @cached_property
    def _peaks(self) -> np.ndarray:
        """Sorted draws of the largest statistic."""
        return null_peaks(self.rows, self.se, self.live, self.draws, self._drawn_df)


class FewClusters(Covariance):
    """A group has few clusters, so the band follows a standard error steadied along the curve."""

    def __init__(
        self,
        effects: Sequence[Effect],
        rows: ClusterScores,
        draws: Draws,
        sides: GroupDegreesOfFreedom,
    ) -> None:
        super().__init__(effects, rows, draws)
        self.sides = sides

    def describe(self) -> str:
        return f"{super().describe()}, with the variance steadied along the curve"

    @cached_property
    def _steadied(self) -> PooledVariance:
        own, shared = np.split(self.rows.whole, [len(self.rows.labels)])
        sides, treated = self.sides, np.isin(self.rows.labels, self.sides.treated)
        parts = [
            Part(own[treated], sides.treated_df, sides.treated_share),
            Part(own[~treated], sides.control_df, 1 - sides.treated_share),
            *[Part(shared, self.shared_df.min())] * bool(len(shared)),
        ]
        scaled = [
            part._replace(rows=part.rows[:, self.live] / self.se[self.live]) for part in parts
        ]
        return PooledVariance(scaled, self.curve[self.live])

    @cached_property
    def _peaks(self) -> np.ndarray:
        return self._steadied.null_peaks(self.draws)

    def critical(self, alpha: float, joint: bool) -> np.ndarray:
        df, n_boot = self.df[self.live], self.draws.n_boot
        if len(df) == 1:
            return quantile(alpha, df)
        band = self._peaks[-max(1, math.ceil(alpha * n_boot - 1e-9))] * self._steadied.se
        if alpha <= 1 / (n_boot + 1):
            band = np.maximum(band, quantile(alpha / len(df), df))
        # What holds at all points holds at one, and can be narrower than that point's t limits.
        return band if joint else np.minimum(band, quantile(alpha, df))

    def tail(self, sizes: np.ndarray, joint: bool) -> np.ndarray:
        pvalues, n_boot = two_tails(sizes, self.df[self.live]), self.draws.n_boot
        if len(sizes) == 1:
            return pvalues
        n_larger = n_boot - np.searchsorted(self._peaks, sizes / self._steadied.se)
        beyond_draws = np.minimum(1 / (n_boot + 1), len(sizes) * pvalues)
        band = np.where(n_larger > 0, n_larger / n_boot, beyond_draws)
        return band if joint else np.minimum(band, pvalues)


class Ranked(Covariance):
    """The estimate is ranked among the control clusters' own, so no distribution is assumed.

    A shock that all controls share does not show in those ranks. So with a second clustering,
    the limits are the wider of theirs and the two-way t limits.
    """

    def describe(self) -> str:
        two_way = f", and no narrower than {super().describe()}" if self.rows.n_shared else ""
        return f"by rank among the controls{two_way}"

    def _rivals(self, joint: bool) -> np.ndarray:
        """Sorted |t| of each control cluster, scaled by the others as the estimate is by all."""
        squares = self.rows.whole[: len(self.rows.labels), self.live] ** 2
        total = squares.sum(axis=0)
        others = (total - squares) / (len(squares) - 1)
        sizes = np.sqrt(squares / np.maximum(others, 1e-24 * total + 1e-300))
        ordered = np.sort(sizes.max(axis=1, keepdims=True) if joint else sizes, axis=0)
        return ordered * (np.sqrt(total) / self.se[self.live] if self.rows.n_shared else 1)

    def critical(self, alpha: float, joint: bool) -> np.ndarray:
        rank = math.ceil((1 - alpha) * (len(self.rows.labels) + 1) - 1e-9)
        ranked = (
            self._rivals(joint)[rank - 1] if rank <= len(self.rows.labels) else np.array([np.inf])
        )
        return np.maximum(ranked, super().critical(alpha, joint)) if self.rows.n_shared else ranked

    def tail(self, sizes: np.ndarray, joint: bool) -> np.ndarray:
        ranked = (1 + (self._rivals(joint) >= sizes).sum(axis=0)) / (len(self.rows.labels) + 1)
        return np.maximum(ranked, super().tail(sizes, joint)) if self.rows.n_shared else ranked


def two_tails(size: np.ndarray, df: np.ndarray | float) -> np.ndarray:
    """The chance of an absolute value above `size`."""
    from scipy.special import ndtr, stdtr

    return 2 * np.where(np.isinf(df), ndtr(-size), stdtr(np.minimum(df, 1e9), -size))


def quantile(tails: np.ndarray | float, df: np.ndarray | float) -> np.ndarray:
    """The inverse of `two_tails`."""
    from scipy.special import ndtri, stdtrit

    return -np.where(np.isinf(df), ndtri(tails / 2), stdtrit(np.minimum(df, 1e9), tails / 2))
