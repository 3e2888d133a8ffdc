"""The shocks that a group of sites shares on matched days, as the earlier days show them.

The second clustering, here called weeks, is taken to cut the days into independent stretches. A
part of the later days is moved to each earlier week in turn, where no effect can pass for a shock.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fdid.core.arrays import Groups, column_squares
from fdid.core.effect import Effect
from fdid.core.notes import Note
from fdid.core.sample import CONTROL, SIGN, TREATED, Sample
from fdid.core.variance import CommonShocks
from fdid.variance.drift import drift_pvalue
from fdid.variance.levels import beyond_chance, without_means
from fdid.variance.shocks import group_shocks

DRIFT_LEVEL = 0.005  # how often independent weeks are warned of
SHARED_LEVEL = 0.1  # and how often a drift that both periods share


@dataclass(frozen=True)
class Calendar:
    """Where each pair falls in a table of weeks by weekdays."""

    week: np.ndarray  # (n_pairs,)
    weekday: np.ndarray  # (n_pairs,)

    @classmethod
    def of(cls, sample: Sample, dates: np.ndarray) -> Calendar | None:
        """None unless the second clustering cuts the dates into two or more stretches."""
        if sample.second_cluster is None:
            return None
        day = (dates - dates.min()) // np.timedelta64(1, "D")
        order = np.argsort(day, kind="stable")
        begins_week = np.r_[True, np.diff(sample.second_cluster[order]) != 0]
        first_days = day[order][begins_week]
        last_days = day[order][np.roll(begins_week, -1)]
        n_weeks = len(Groups(sample.second_cluster))
        if not 1 < len(first_days) == n_weeks or (first_days[1:] == last_days[:-1]).any():
            return None
        return cls(last_days.searchsorted(day), day % (1 + (last_days - first_days).max()))

    @cached_property
    def shape(self) -> tuple[int, int]:
        return int(self.week.max()) + 1, int(self.weekday.max()) + 1

    @cached_property
    def day(self) -> np.ndarray:
        """Each pair's position in the flattened table."""
        return self.week * self.shape[1] + self.weekday


class _Sites:
    """One group's daily curves by cluster, less the clusters' levels."""

    def __init__(self, curves: np.ndarray, clusters: np.ndarray, day: np.ndarray, n_days: int):
        self.clusters = Groups(clusters)
        shape = len(self.clusters), n_days, curves.shape[1]
        cells = Groups(self.clusters.index * n_days + day)
        counts = cells.sum(1.0 * ~np.isnan(curves))
        values = np.zeros((shape[0] * n_days, shape[2]))
        values[cells.labels] = cells.sum(np.nan_to_num(curves)) / counts.clip(1)
        seen = np.zeros(values.shape, dtype=bool)
        seen[cells.labels] = counts > 0
        seen = seen.reshape(shape)
        values = values.reshape(shape)
        self.has_day = seen.any(axis=0)  # (n_days, n_grid)
        self.residuals, self.means = without_means(values, seen)

    def own_noise(self, clusters: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """By day, what these pairs' clusters add to the means. An absent one adds nothing."""
        positions = self.clusters.labels.searchsorted(clusters)
        shares = np.bincount(positions, weights, len(self.clusters))
        return np.asarray(np.tensordot(shares, self.residuals, 1))


class ShockHistory:
    """Both groups' earlier days, from which any part of the pairs gets its group shocks.

    The `curves` are (n_pairs, n_grid), with NaN for gaps.
    """

    def __init__(self, sample: Sample, calendar: Calendar, curves: np.ndarray) -> None:
        self.sample = sample
        self.calendar = calendar
        n_days = calendar.shape[0] * calendar.shape[1]
        self.sites = {}
        for arm in (TREATED, CONTROL):
            rows = sample.rows(arm)
            self.sites[arm] = _Sites(
                curves[rows], sample.clusters[rows], calendar.day[rows], n_days
            )
        # A shock to all sites cancels only on days that both groups have.
        shared = self.sites[TREATED].has_day & self.sites[CONTROL].has_day
        self.shared = shared.reshape(*calendar.shape, -1)
        self.n_weeks = self.shared.sum(axis=0)  # (n_weekdays, n_grid)

    def _departures(self, daily: np.ndarray) -> np.ndarray:
        """From the weekdays' means, which cancel in a pair. Their squares sum to its variance."""
        values = daily.reshape(self.shared.shape) * self.shared
        values -= values.sum(axis=0) / self.n_weeks.clip(1)
        scale = np.sqrt(2 / (self.n_weeks - 1).clip(1))  # each day of a pair has its own shock
        return np.asarray(values * self.shared * scale)

    def with_shocks(
        self, effect: Effect, part: Sample, basis: np.ndarray | None = None
    ) -> Effect | None:
        """In place of its own weeks' shocks. None if a weekday that it uses is never repeated.

        The effect is that of this `part` of the sample. It may vary with the pairs' `basis`.
        """
        rows = self.sample.units.searchsorted(effect.units)
        n_weeks, n_weekdays = self.calendar.shape
        n_repeats = self.n_weeks.max(axis=1)[self.calendar.weekday[rows]]
        if n_repeats.min() < 2:
            return None
        weeks = np.unique(self.calendar.week[rows])
        shared = np.zeros((n_weeks, len(weeks), len(effect.estimate)))
        own = np.zeros(shared.shape)
        week_weights = np.zeros(n_weeks)
        day_weights = {}
        for arm, sites in self.sites.items():
            in_arm = self.sample.arm[rows] == arm
            pairs = rows[in_arm]
            weights = effect.weights[in_arm] / effect.weights[in_arm].sum()
            day_weights[arm] = np.bincount(self.calendar.day[pairs], weights, n_weeks * n_weekdays)
            by_day = day_weights[arm].reshape(n_weeks, n_weekdays)
            week_weights += by_day.sum(axis=1)
            noise = sites.own_noise(self.sample.clusters[pairs], weights)
            shared += SIGN[arm] * by_day[weeks] @ self._departures(sites.means)
            own += SIGN[arm] * by_day[weeks] @ self._departures(noise)
        per_day = (shared**2).sum(axis=(0, 1)) / (day_weights[TREATED] ** 2).sum()
        if basis is None:
            part, basis = self._all_on_its_days(part)
        level = self._level(part, basis, per_day)
        history = (np.sqrt(level) * shared + own).reshape(-1, len(level))
        centres = (np.arange(len(history)) + 0.5) / len(weeks)
        return _with_history(effect, history, centres, week_weights, n_repeats.mean() - 1)

    def _all_on_its_days(self, part: Sample) -> tuple[Sample, np.ndarray | None]:
        """Shocks belong to days, so all their pairs measure them. A column marks the part's."""
        day = self.calendar.day
        in_part = np.isin(self.sample.units, part.units)
        rows = np.flatnonzero(np.isin(day, day[in_part]))
        if len(rows) == len(part):
            return part, None
        return self.sample.take(rows), 1.0 * in_part[rows, None]

    def _level(self, part: Sample, basis: np.ndarray | None, per_day: np.ndarray) -> np.ndarray:
        """By point: the variance of the part's shocks, over that of the history's.

        Its days may be noisier or have more gaps, and the formula may explain some of the shocks.
        Both show within weeks, where an effect changes at most linearly. Calm days there say
        nothing of the shocks that last all week. `per_day` is the variance of independent days
        that would give the part the error that the history gives it.
        """
        (variance, unexplained), df = self._variances_within_weeks(part, basis)
        if not df:  # a single day
            (variance, unexplained), df = self._variances_within_weeks(self.sample, None)
        usual = self._usual_variance_within_weeks
        logs = np.log(np.divide(variance, usual, np.ones(len(usual)), where=usual > 0).clip(1))
        rise = np.exp(beyond_chance(logs, 2 / max(df, 1)))
        explained = (variance - unexplained).clip(0)
        return np.asarray(
            rise * (1 - explained / np.maximum(rise * per_day, variance).clip(1e-300))
        )

    @cached_property
    def _usual_variance_within_weeks(self) -> np.ndarray:
        """By point: that of the history's daily gaps, which every part is compared with."""
        departures = self._departures(np.nan_to_num(self.gaps))
        n_days = self.shared.sum(axis=1, keepdims=True)
        within = departures - self.shared * departures.sum(axis=1, keepdims=True) / n_days.clip(1)
        free = np.maximum((n_days - 1).clip(0).sum(axis=(0, 1)), 1)
        usual = (within**2).sum(axis=(0, 1)) / free
        usual *= self.n_weeks.sum(axis=0) / np.count_nonzero(self.n_weeks, axis=0).clip(1)
        return np.asarray(usual)

    def _variances_within_weeks(
        self, part: Sample, basis: np.ndarray | None
    ) -> tuple[np.ndarray, int]:
        """Of the groups' daily gap in changes, and in residuals: (2, n_grid), with their df."""
        outcome = np.asarray(part.outcome)
        x = part.design.matrix
        controls = part.rows(CONTROL)
        residuals = outcome - x @ np.linalg.lstsq(x[controls], outcome[controls], rcond=1e-9)[0]
        curves = np.hstack([outcome, residuals])
        days = Groups(self.calendar.day[self.sample.units.searchsorted(part.units)])
        means = []
        sizes = []
        for in_arm in (part.treated, ~part.treated):
            shares = part.weights * in_arm
            sizes.append(days.sum(shares))
            means.append(days.sum(curves, shares) / np.where(sizes[-1], sizes[-1], 1)[:, None])
        shared = np.all(sizes, axis=0)
        gaps = (means[0] - means[1])[shared]
        week, weekday = np.divmod(days.labels[shared], self.calendar.shape[1])
        terms = np.eye(self.calendar.shape[0])[week]
        if len(gaps) > 2 * len(np.unique(week)):  # a slope would leave nothing of two days
            terms = np.hstack([terms, terms * weekday[:, None]])
        if basis is not None:
            by_day = days.sum(basis, part.weights * part.treated)[shared] / sizes[0][shared, None]
            terms = np.hstack([terms, by_day])
        with_weekdays = np.hstack([terms, np.eye(self.calendar.shape[1])[weekday]])
        if len(gaps) and 3 * np.linalg.matrix_rank(with_weekdays) <= 2 * len(gaps):
            terms = with_weekdays  # an effect may differ by weekday
        fitted, _, rank, _ = np.linalg.lstsq(terms, gaps, rcond=1e-9)
        df = len(gaps) - int(rank)
        return column_squares(gaps - terms @ fitted).reshape(2, -1) / max(df, 1), df

    @cached_property
    def weekly_variance(self) -> tuple[float, int]:
        """Of the weeks' mean gaps, summed over the grid; and its degrees of freedom."""
        departures = self._departures(np.nan_to_num(self.gaps))
        return float((departures.sum(axis=1) ** 2).sum()), self.calendar.shape[0] - 1

    @cached_property
    def gaps(self) -> np.ndarray:
        """Between the groups' daily means: (n_days, n_grid), with NaN where one has none."""
        gaps = self.sites[TREATED].means - self.sites[CONTROL].means
        return np.where(self.shared.reshape(gaps.shape), gaps, np.nan)

    @cached_property
    def notes(self) -> list[Note]:
        """For a part: the warning that the weeks are not independent, if the history shows it."""
        if drift_pvalue(self.gaps) >= DRIFT_LEVEL:
            return []
        text = (
            "The gap between the groups drifts from week to week. Shocks that last so long can "
            "make these intervals too narrow. If the drift is seasonal, they may be too wide."
        )
        return [Note("lasting shocks", text, "inference")]


def shock_history(sample: Sample, calendar: Calendar, earlier: np.ndarray) -> ShockHistory:
    """From the `earlier` curves, unless they have a season that clearly cancels in the pairs."""
    from scipy.special import fdtrc

    levels = ShockHistory(sample, calendar, earlier)
    changes = ShockHistory(sample, calendar, np.asarray(sample.outcome) / np.sqrt(2))
    variance, df = levels.weekly_variance
    ratio = variance / (changes.weekly_variance[0] or 1e-300)
    return changes if fdtrc(df, df, ratio) < DRIFT_LEVEL else levels


def with_shocks_of_whole(
    effect: Effect, shocks: CommonShocks, in_span: np.ndarray, periods: np.ndarray
) -> Effect:
    """For the days that a mask marks. A changing effect counts as noise in these `shocks`.

    `periods` gives each day's place among the periods in which the other spans have their shocks.
    """
    history = shocks.sums / np.sqrt(in_span.mean())
    period_weights = np.bincount(periods, in_span)
    effect = _with_history(effect, history, np.arange(len(history)), period_weights, shocks.df)
    return replace(effect, observed=effect.observed and replace(effect.observed, parts=()))


def _with_history(
    effect: Effect, history: np.ndarray, centres: np.ndarray, period_weights: np.ndarray, df: float
) -> Effect:
    """With `group_shocks` in place of its own weeks' shocks.

    As in the whole fit, the sites' own noise stays in them. A few weeks measure the rest so badly
    that, without it, bands over time exclude zero at 16% of real placebo dates, and not at 3%.
    """
    no_noise = np.zeros(history.shape[1]), np.zeros(1, dtype=int), np.zeros(1)
    shocks = group_shocks(history, centres, period_weights, float(df), *no_noise)
    others = tuple(part for part in effect.parts if not isinstance(part, CommonShocks))
    return replace(effect, parts=others).with_parts(shocks)


def drift_notes(history: ShockHistory | None) -> list[Note]:
    """For a whole fit of matched days, whose errors take its weeks' estimates as independent."""
    if history is None:
        return []
    changes = ShockHistory(history.sample, history.calendar, history.sample.outcome).gaps
    # The two periods show twice as much as their difference, but a season that they share cancels.
    periods = np.hstack([history.gaps, history.gaps + changes])
    if drift_pvalue(periods) >= DRIFT_LEVEL or drift_pvalue(changes) >= SHARED_LEVEL:
        return []
    text = (
        "The estimate drifts from week to week, and the intervals count that as independent noise. "
        "They are too wide if the effect changes over time (see over_time()), and can be too "
        "narrow if a group has shocks that last for weeks. A Study with a long history takes its "
        "errors from placebo dates instead."
    )
    return [Note("lasting shocks", text, "inference")]
