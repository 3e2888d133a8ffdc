"""The joint error of several effects: standard errors, critical values and p-values."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fdid.core.arrays import column_squares
from fdid.core.effect import Effect
from fdid.core.variance import GroupDegreesOfFreedom, Key
from fdid.inference.draws import Draws, null_peaks
from fdid.inference.pooled import Part, PooledVariance
from fdid.inference.scores import CLUSTERS, ClusterScores
from fdid.variance.levels import CLEAR

FAR = 3  # Johnson's term is an expansion about the normal, which fails for larger critical values
ROUNDING = 1e-10  # relative to the largest value on its curve, anything smaller is zero


def covariance_of(effects: Sequence[Effect], draws: Draws) -> Covariance:
    """The kind of covariance that suits these effects."""
    if ranked_together(effects):
        return Ranked(effects, draws)
    terms = [(1.0, part) for effect in effects if (part := effect.part(GroupDegreesOfFreedom))]
    groups = GroupDegreesOfFreedom.add(terms, len(terms) == len(effects))
    curves = any(len(effect.estimate) > 1 for effect in effects)
    if groups and curves and draws.rules > 1 and draws.multipliers == "normal":
        return FewClusters(effects, draws, groups)
    return Covariance(effects, draws)


def ranked_together(effects: Sequence[Effect]) -> bool:
    """Whether all are effects on one lone treated cluster, ranked among the same donors."""
    kinds = {e.ranking and (e.ranking.owner, e.ranking.donors.tobytes()) for e in effects}
    return len(kinds) == 1 and None not in kinds


class Covariance:
    """Independent clusters, in one or two ways: t or normal intervals, and a sup-t band.

    The methods speak of the `live` points, those that have a variance.
    """

    def __init__(self, effects: Sequence[Effect], draws: Draws) -> None:
        self.scores = ClusterScores(effects, isinstance(self, Ranked), rescale=draws.rules > 2)
        self.draws = draws.thinned_for(self.scores)
        self.curve = np.repeat(np.arange(len(effects)), np.diff(self.scores.edges))
        se = np.sqrt(self.scores.variances())
        # A point with no variance holds rounding noise, which must not pass for a finding.
        largest = max(np.abs(effect.estimate).max() for effect in effects)
        self.rounding = ROUNDING * max(se[np.isfinite(se)].max(initial=0), 1e-3 * largest)
        self.flat = se <= self.rounding
        self.df = np.array([float(effect.df) for effect in effects])[self.curve]
        self.se = np.where(self.df > 0, np.where(self.flat, 0.0, se), np.nan)
        self.live = self.se > 0
        self.part_df: dict[Key, float] = {}  # of the parts that have their own; the least
        for k, effect in enumerate(effects):
            self._include_parts(effect, slice(*self.scores.edges[k : k + 2]))

    def _include_parts(self, effect: Effect, points: slice) -> None:
        """Satterthwaite's rule, with each part's mean share of the variance along the curve."""
        live = self.live[points]
        rest = 1.0
        noise = 0.0
        most_df = np.inf
        for part in effect.parts:
            if (scores := part.scores()) and scores.df and live.any():
                share = np.mean(column_squares(scores.values)[live] / self.se[points][live] ** 2)
                rest = rest - share
                noise = noise + share**2 / scores.df
                self.part_df[part.key] = min(scores.df, self.part_df.get(part.key, np.inf))
                most_df = min(most_df, scores.most_df)
        if noise:
            self.df[points][live] = 1 / (rest**2 / effect.df + noise)
        self.df[points] = self.df[points].clip(max=most_df)

    def describe(self) -> str:
        """For the summary of one curve."""
        df = self.df.max()
        draws = self.draws
        limits = (
            "normal" if np.isinf(df) else f"t with {df:,.1f} degrees of freedom" if df else "none"
        )
        if len(self.se) == 1 or not df:
            return limits
        kind = "" if draws.multipliers == "normal" else " (Rademacher)"
        return f"{limits}; band from {draws.n_boot:,} bootstrap replications{kind}"

    def pooled_over_own(self) -> np.ndarray | float:
        """The standard errors that the band uses, over each live point's own."""
        return 1.0

    def matrix(self) -> np.ndarray:
        scale = np.where(np.isnan(self.se), np.nan, self.live)
        return self.scores.gram() * np.outer(scale, scale)

    def critical(self, alpha: float, joint: bool) -> np.ndarray:
        """The multiple of the standard error that an interval reaches."""
        df = self.df[self.live]
        if not joint or len(df) == 1:
            return quantile(alpha, df)
        if alpha <= 1 / ((n_boot := self.draws.n_boot) + 1):
            return quantile(alpha / len(df), df)
        # Tail probabilities carry the draws over to each point's own degrees of freedom.
        drawn = two_tails(self._peaks[-math.ceil(alpha * n_boot - 1e-9)], self._drawn_df)
        # The exact value lies between Bonferroni's and the pointwise one; a draw may not.
        return quantile(np.clip(drawn, alpha / len(df), alpha), df)

    def one_sided(self, alpha: float) -> np.ndarray:
        """The multiples that a lower and an upper limit reach, if each misses with this chance."""
        critical = quantile(2 * alpha, self.df[self.live])
        return np.array([critical + johnson_term(s * self._skewness, critical) for s in (-1, 1)])

    @cached_property
    def _skewness(self) -> np.ndarray:
        """Of the clusters' error at each live point: its curve's mean, or zero if that is unclear.

        Two-sided limits can ignore it, since what one side loses the other gains.
        """
        skewness = np.zeros(len(self.se))
        for points, rows, values in self.scores.blocks():
            if CLUSTERS in self.scores.rows and (live := self.live[points]).any():
                of_clusters = rows < self.scores.rows[CLUSTERS].stop
                scaled = values[of_clusters][:, live] / self.se[points][live]
                mean = (scaled**3).sum(axis=0).mean()
                chance = 6 * ((scaled**2).mean(axis=1) ** 3).sum()  # its variance, if normal
                skewness[points] = mean * (mean**2 > CLEAR**2 * chance)
        return skewness[self.live]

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
        return len(self.scores) - 1 if np.isfinite(self.df[self.live]).any() else np.inf

    @cached_property
    def _peaks(self) -> np.ndarray:
        """Sorted draws of the largest statistic."""
        return null_peaks(self.scores, self.se, self.live, self.draws, self._drawn_df)


class FewClusters(Covariance):
    """A group has few clusters, so the band uses a variance that is pooled along the curve."""

    def __init__(
        self, effects: Sequence[Effect], draws: Draws, groups: GroupDegreesOfFreedom
    ) -> None:
        super().__init__(effects, draws)
        self.groups = groups

    def describe(self) -> str:
        return f"{super().describe()}, with variances pooled along the curve"

    def pooled_over_own(self) -> np.ndarray | float:
        return self._pooled.se if self.live.sum() > 1 else 1.0

    @cached_property
    def _pooled(self) -> PooledVariance:
        scores = self.scores
        groups = self.groups
        rows = scores.whole[:, self.live] / self.se[self.live]
        clusters = rows[scores.rows[CLUSTERS]]
        treated = np.isin(scores.labels[CLUSTERS], groups.treated)
        parts = [
            Part(clusters[treated], groups.treated_df, groups.treated_share),
            Part(clusters[~treated], groups.control_df, 1 - groups.treated_share),
            *(Part(rows[scores.rows[key]], df) for key, df in self.part_df.items()),
        ]
        return PooledVariance(parts, self.curve[self.live])

    @cached_property
    def _peaks(self) -> np.ndarray:
        return self._pooled.null_peaks(self.draws)

    def critical(self, alpha: float, joint: bool) -> np.ndarray:
        df = self.df[self.live]
        n_boot = self.draws.n_boot
        if len(df) == 1:
            return quantile(alpha, df)
        band = self._peaks[-max(1, math.ceil(alpha * n_boot - 1e-9))] * self._pooled.se
        if alpha <= 1 / (n_boot + 1):
            band = np.maximum(band, quantile(alpha / len(df), df))
        # What holds at all points holds at one, and can be narrower than that point's t interval.
        return band if joint else np.minimum(band, quantile(alpha, df))

    def tail(self, sizes: np.ndarray, joint: bool) -> np.ndarray:
        pvalues = two_tails(sizes, self.df[self.live])
        n_boot = self.draws.n_boot
        if len(sizes) == 1:
            return pvalues
        n_larger = n_boot - np.searchsorted(self._peaks, sizes / self._pooled.se)
        beyond_draws = np.minimum(1 / (n_boot + 1), len(sizes) * pvalues)
        band = np.where(n_larger > 0, n_larger / n_boot, beyond_draws)
        return band if joint else np.minimum(band, pvalues)


class Ranked(Covariance):
    """The estimate is ranked among the control clusters' estimates, with no assumed distribution.

    A shock that all controls share does not show in those ranks. So with a second clustering,
    the intervals are the wider of theirs and the two-way t intervals.
    """

    def describe(self) -> str:
        two_way = f", and no narrower than {super().describe()}" if self.part_df else ""
        return f"Conley-Taber, by rank among the controls{two_way}"

    @cached_property
    def _donors(self) -> np.ndarray:
        """The t value of each donor, scaled by the others as the estimate is by all."""
        errors = self.scores.whole[next(iter(self.scores.rows.values())), self.live]
        total = column_squares(errors)
        others = (total - errors**2) / (len(errors) - 1)
        return np.asarray(errors / np.sqrt(np.maximum(others, 1e-24 * total + 1e-300)))

    def _ordered(self, statistics: np.ndarray) -> np.ndarray:
        """Sorted, and in units of the whole standard error."""
        ordered = np.sort(statistics, axis=0)
        if not self.part_df:
            return ordered
        errors = self.scores.whole[next(iter(self.scores.rows.values())), self.live]
        return np.asarray(ordered * np.sqrt(column_squares(errors)) / self.se[self.live])

    def _rivals(self, joint: bool) -> np.ndarray:
        sizes = np.abs(self._donors)
        return self._ordered(sizes.max(axis=1, keepdims=True) if joint else sizes)

    def critical(self, alpha: float, joint: bool) -> np.ndarray:
        ranked = _at_rank(self._rivals(joint), alpha)
        return np.maximum(ranked, super().critical(alpha, joint)) if self.part_df else ranked

    def one_sided(self, alpha: float) -> np.ndarray:
        """Errors may be skewed. The lower limit allows for the positive ones."""
        ranked = np.array([_at_rank(self._ordered(s * self._donors), alpha) for s in (1, -1)])
        return np.maximum(ranked, super().one_sided(alpha)) if self.part_df else ranked

    def tail(self, sizes: np.ndarray, joint: bool) -> np.ndarray:
        rivals = self._rivals(joint)
        ranked = (1 + (rivals >= sizes).sum(axis=0)) / (len(rivals) + 1)
        return np.maximum(ranked, super().tail(sizes, joint)) if self.part_df else ranked


def _at_rank(rivals: np.ndarray, alpha: float) -> np.ndarray:
    """The row of these sorted ones that a further one exceeds with a chance of at most alpha."""
    rank = math.ceil((1 - alpha) * (len(rivals) + 1) - 1e-9)
    return rivals[rank - 1] if rank <= len(rivals) else np.full(rivals.shape[1], np.inf)


def johnson_term(skewness: np.ndarray, critical: np.ndarray) -> np.ndarray:
    """What the limit on the side of a long tail adds to its critical value (Johnson 1978)."""
    return np.asarray(skewness.clip(0) * (2 * critical.clip(max=FAR) ** 2 + 1) / 6)


def two_tails(size: np.ndarray, df: np.ndarray | float) -> np.ndarray:
    """The chance of an absolute value above `size`."""
    from scipy.special import ndtr, stdtr

    return 2 * np.where(np.isinf(df), ndtr(-size), stdtr(np.minimum(df, 1e9), -size))


def quantile(tails: np.ndarray | float, df: np.ndarray | float) -> np.ndarray:
    """The inverse of `two_tails`."""
    from scipy.special import ndtri, stdtrit

    return -np.where(np.isinf(df), ndtri(tails / 2), stdtrit(np.minimum(df, 1e9), tails / 2))
