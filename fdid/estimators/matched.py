"""The shocks that a group of sites shares on matched days, as the earlier days show them.

The second clustering, here called weeks, is taken to cut the days into independent stretches. A
part of the later days is moved to each earlier week in turn, where no effect can pass for a shock.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fdid.core.arrays import Groups, column_squares, row_squares
from fdid.core.effect import Effect
from fdid.core.group_shocks import GroupShocks
from fdid.core.notes import Note
from fdid.core.sample import CONTROL, SIGN, TREATED, Sample
from fdid.core.variance import CommonShocks
from fdid.variance.drift import drift_pvalue
from fdid.variance.levels import CLEAR, beyond_chance, without_means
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
        self.seen = seen.reshape(shape)
        self.has_day = np.asarray(self.seen.any(axis=0))  # (n_days, n_grid)
        self.residuals, self.means = without_means(values.reshape(shape), self.seen)

    def sums(self, shares: np.ndarray, days: slice, stand_ins: np.ndarray) -> np.ndarray:
        """For each row of `shares` by cluster: (n_rows, n_days, n_grid).

        An absent cluster counts as the mean of those present, under the weights `stand_ins`. The
        sum is NaN if none of those is.
        """
        seen = self.seen[:, days]
        residuals = self.residuals[:, days]
        with np.errstate(invalid="ignore"):
            typical = np.tensordot(stand_ins, residuals, 1) / np.tensordot(stand_ins, seen, 1)
        curves = self.means[days] + np.where(seen, residuals, np.nan_to_num(typical))
        return np.asarray(np.tensordot(shares, curves, 1) + 0 * typical)

    def spread(self, shares: np.ndarray, days: slice) -> np.ndarray:
        """The variance among each row's clusters, which leaves out any shock that they share."""
        weights = abs(shares) / abs(shares).sum(axis=1, keepdims=True).clip(1e-300)
        residuals = self.residuals[:, days]
        present = np.tensordot(weights, self.seen[:, days], 1).clip(1e-300)
        squares = weights @ (residuals**2).sum(axis=1)
        squares -= (np.tensordot(weights, residuals, 1) ** 2 / present).sum(axis=1)
        df = np.outer(1 - row_squares(weights), self.has_day[days].sum(axis=0))
        return np.asarray(np.divide(squares.clip(0), df, np.zeros(df.shape), where=df > 1e-9))


@dataclass(frozen=True)
class _Part:
    """Some of the pairs, with an estimate's weights. Those of the controls have a minus sign."""

    sample: Sample
    weights: np.ndarray  # (n_pairs,)
    days: Groups  # by position in the calendar's table
    history: np.ndarray  # (n_days, n_weeks, n_grid): each day's term, moved to each earlier week
    n_repeats: np.ndarray  # (n_days,): the earlier weeks in which its sites have that weekday
    noise: np.ndarray  # (n_grid,): the variance that its choice of sites adds to the history
    noise_loads: np.ndarray  # (n_clusters,): the treated, and then the controls


class _Level(NamedTuple):
    """How a part's own days differ from the history. The first two are by grid point."""

    rise: np.ndarray  # of the variance
    unexplained: np.ndarray  # the share of it that the formula leaves
    residuals: np.ndarray  # (n_days, n_grid): the days' terms, less the formula and the effect
    df: float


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

    def with_shocks(
        self, effect: Effect, sample: Sample, basis: np.ndarray | None = None
    ) -> Effect | None:
        """In place of its own weeks' shocks. None if a weekday that it uses is never repeated.

        The effect is that of this `sample` of the pairs. It may vary with their `basis`.
        """
        weights = np.zeros(len(sample))
        weights[sample.units.searchsorted(effect.units)] = effect.weights
        part = self._part(sample, weights)
        if part.n_repeats.min() < 2:
            return None
        if level := self._level(part, basis):
            usual = self._shocks(part, level.unexplained)
            return _with_shocks(effect, usual, self._new_shocks(part, level))
        # A single day is taken to be like the whole.
        level = self._level(self._part(self.sample, self.sample.weights), None)
        return _with_shocks(
            effect, self._shocks(part, level.rise * level.unexplained if level else 1)
        )

    def _shocks(self, part: _Part, scale: np.ndarray | float) -> GroupShocks:
        """Those of the history, with their variance times the `scale`."""
        by_week = self._by_week(part)
        history = np.sqrt(scale) * by_week.swapaxes(0, 1).reshape(-1, by_week.shape[2])
        centres = (np.arange(len(history)) + 0.5) / len(by_week)
        by_day = part.days.sum(np.where(part.sample.treated, part.weights, -part.weights))
        week = part.days.labels // self.calendar.shape[1]
        week_weights = np.bincount(week, by_day, self.calendar.shape[0])
        # The noise in the mean of all sites stays in. A few weeks measure the rest so badly that,
        # without it, bands over time exclude zero at 16% of real placebo dates, and not at 3%.
        noise = scale * part.noise, np.arange(len(part.noise_loads)), part.noise_loads
        return group_shocks(history, centres, week_weights, part.n_repeats.mean() - 1, *noise)

    def _new_shocks(self, part: _Part, level: _Level) -> GroupShocks | None:
        """The rise, in rows that follow the part's own days. They show which parts share it."""
        added = (level.rise - 1) * level.unexplained * (self._by_week(part) ** 2).sum(axis=(0, 1))
        if not added.any():
            return None
        rows = np.zeros((self.calendar.shape[0] * self.calendar.shape[1], len(added)))
        scale = np.sqrt(added / column_squares(level.residuals).clip(1e-100))
        rows[part.days.labels] = level.residuals * scale
        df = min(level.df, part.n_repeats.mean() - 1)
        shocks = _noiseless_shocks(rows, np.ones(1), df)
        return replace(shocks, of_cohorts=True)

    def _part(self, sample: Sample, weights: np.ndarray) -> _Part:
        """A day keeps its own sites in the history, since some may feel the shocks more."""
        n_weeks, n_weekdays = self.calendar.shape
        n_grid = sample.outcome.shape[1]
        days = Groups(self.calendar.day[self.sample.units.searchsorted(sample.units)])
        weekdays = days.labels % n_weekdays
        signed = np.zeros(len(sample))
        history = np.zeros((len(days), n_weeks, n_grid))
        noise = np.zeros(n_grid)
        loads = []
        for arm, sites in self.sites.items():
            rows = sample.rows(arm)
            signed[rows] = SIGN[arm] * weights[rows] / weights[rows].sum()
            shares = np.zeros((len(days), len(sites.clusters)))
            positions = sites.clusters.labels.searchsorted(sample.clusters[rows])
            np.add.at(shares, (days.index[rows], positions), signed[rows])
            stand_ins = abs(shares).sum(axis=0)
            uneven = shares - shares.mean(axis=1, keepdims=True)
            for weekday in np.unique(weekdays):
                chosen = weekdays == weekday
                earlier = slice(weekday, None, n_weekdays)
                history[chosen] += sites.sums(shares[chosen], earlier, stand_ins)
                noise += 2 * row_squares(uneven[chosen]) @ sites.spread(shares[chosen], earlier)
            loads.append(uneven.sum(axis=0))
        # A shock to all sites cancels only on days that both groups have.
        n_repeats = (~np.isnan(history)).sum(axis=1).max(axis=1)
        history = _departures(history)
        return _Part(sample, signed, days, history, n_repeats, noise, np.concatenate(loads))

    def _by_week(self, part: _Part) -> np.ndarray:
        """Each of its weeks, moved to each earlier week: (n_own_weeks, n_weeks, n_grid)."""
        weeks = Groups(part.days.labels // self.calendar.shape[1])
        sums = weeks.sum(part.history.reshape(len(part.days), -1))
        return sums.reshape(len(weeks), *part.history.shape[1:])

    def _level(self, part: _Part, basis: np.ndarray | None) -> _Level | None:
        """None if no days are left to show it.

        Its days may be noisier or have more gaps, and the formula may explain some of the shocks.
        Both show within weeks, where an effect changes at most linearly. Calm days there say
        nothing of the shocks that last all week.
        """
        within_weeks, all_terms = self._terms_of_effect(part, basis)
        moved = part.history.reshape(len(part.days), -1)
        sizes = np.linalg.norm(moved, axis=1)
        residuals, df = _residuals(_daily_terms(part), all_terms, sizes)
        if not df:
            return None
        of_changes, of_formula = np.hsplit(residuals, 2)
        variance = column_squares(of_changes)
        earlier, earlier_df = _residuals(moved, within_weeks, sizes)
        earlier = earlier.reshape(-1, len(variance))
        usual = column_squares(earlier)
        by_week = self._by_week(part)
        total = (by_week**2).sum(axis=(0, 1))
        excess = _rise(variance, earlier, df) - 1
        # A few earlier days may be alike by chance, which must not multiply the weeks' shocks.
        n_earlier = earlier_df / len(by_week) * (part.n_repeats.mean() - 1)
        steadied = np.maximum((n_earlier * usual + total) / (n_earlier + 1), usual)
        rise = 1 + excess * usual / steadied.clip(1e-300)
        explained = (variance - column_squares(of_formula)).clip(0)
        unexplained = 1 - explained / np.maximum(rise * total, variance).clip(1e-300)
        return _Level(rise, unexplained, of_formula, df)

    def _terms_of_effect(
        self, part: _Part, basis: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """What an effect may add to the days' terms: by week; and by weekday and `basis` too."""
        n_days = len(part.days)
        treated_weights = part.weights * part.sample.treated
        by_day = part.days.sum(treated_weights)[:, None]
        week, weekday = np.divmod(part.days.labels, self.calendar.shape[1])
        within_weeks = by_day * (week[:, None] == np.unique(week))
        if n_days < 2 * within_weeks.shape[1]:  # days that lie apart are compared with each other
            within_weeks = by_day
        elif n_days > 2 * within_weeks.shape[1]:  # a slope would leave nothing of two days
            within_weeks = np.hstack([within_weeks, within_weeks * weekday[:, None]])
        terms = within_weeks
        if basis is not None:
            terms = np.hstack([terms, part.days.sum(basis, treated_weights)])
        with_weekdays = np.hstack([terms, by_day * (weekday[:, None] == np.unique(weekday))])
        if 3 * np.linalg.matrix_rank(with_weekdays) <= 2 * n_days:
            terms = with_weekdays
        return within_weeks, terms

    @cached_property
    def weekly_variance(self) -> tuple[float, int]:
        """Of the weeks' mean gaps, summed over the grid; and its degrees of freedom."""
        departures = _departures(self.gaps.reshape(*self.calendar.shape, -1).swapaxes(0, 1))
        return float((departures.sum(axis=0) ** 2).sum()), self.calendar.shape[0] - 1

    @cached_property
    def gaps(self) -> np.ndarray:
        """Between the groups' daily means: (n_days, n_grid), with NaN where one has none."""
        treated, controls = self.sites[TREATED], self.sites[CONTROL]
        return np.where(treated.has_day & controls.has_day, treated.means - controls.means, np.nan)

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


def _departures(values: np.ndarray) -> np.ndarray:
    """From each row's mean, which cancels in a pair. Their squares sum to the pair's variance.

    The `values` are (n_rows, n_weeks, n_grid). A NaN becomes zero.
    """
    seen = ~np.isnan(values)
    n_weeks = seen.sum(axis=1, keepdims=True)
    means = np.nansum(values, axis=1, keepdims=True) / n_weeks.clip(1)
    scale = np.sqrt(2 / (n_weeks - 1).clip(1))  # each day of a pair has its own shock
    return np.where(seen, (values - means) * scale, 0)


def _rise(variances: np.ndarray, earlier: np.ndarray, df: float) -> np.ndarray:
    """By point: how far the `variances` exceed the squares of the `earlier` rows, beyond chance.

    A few days show a rise of the whole curve far better than that of one point.
    """
    usual = column_squares(earlier)
    varies = usual > 0
    if not varies.any():
        return np.ones(len(usual))
    ratios = np.divide(variances, usual, np.ones(len(usual)), where=varies)
    scaled = earlier[:, varies] / np.sqrt(usual[varies])
    n_points = varies.sum() ** 2 / ((scaled.T @ scaled) ** 2).sum()  # that are independent
    typical = np.median(ratios[varies])
    common = beyond_chance(np.log(max(typical, 1)), 2 / df / n_points)
    departures = np.log(ratios.clip(1e-300)) - common
    # To take a point for quiet by mistake is the worse error, so that needs more evidence.
    chance = 2 / df * np.where(departures < 0, (2 * CLEAR) ** 2, 1)
    return np.exp((common + beyond_chance(departures, chance)).clip(0))


def _daily_terms(part: _Part) -> np.ndarray:
    """Each day's term in the estimate, from the changes and then from the formula's residuals."""
    changes = np.asarray(part.sample.outcome)
    x = part.sample.design.matrix
    controls = part.sample.rows(CONTROL)
    residuals = changes - x @ np.linalg.lstsq(x[controls], changes[controls], rcond=1e-9)[0]
    centred = changes - changes[controls].mean(axis=0)
    return part.days.sum(np.hstack([centred, residuals]), part.weights)


def _residuals(
    values: np.ndarray, terms: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, float]:
    """What the `terms` leave, scaled so that its squares sum to the rows' variances; and the df.

    Rows are divided by their likely `sizes`, or the terms would fit those that matter most.
    """
    from scipy.linalg import orth

    sizes = sizes.clip(1e-6 * sizes.max() or 1)
    directions = orth(terms / sizes[:, None], rcond=1e-9)
    scaled = values / sizes[:, None]
    residuals = (scaled - directions @ (directions.T @ scaled)) * sizes[:, None]
    if directions.shape[1] == len(values):
        return np.zeros(values.shape), 0
    shares = sizes**2 / (sizes**2).sum()
    kept = shares * (1 - (directions**2).sum(axis=1))
    return residuals / np.sqrt(kept.sum()), kept.sum() ** 2 / (kept @ shares)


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
    effect = _with_shocks(effect, _noiseless_shocks(history, period_weights, shocks.df))
    return replace(effect, observed=effect.observed and replace(effect.observed, parts=()))


def _noiseless_shocks(rows: np.ndarray, period_weights: np.ndarray, df: float) -> GroupShocks:
    no_noise = np.zeros(rows.shape[1]), np.zeros(1, dtype=int), np.zeros(1)
    return group_shocks(rows, np.arange(len(rows)), period_weights, float(df), *no_noise)


def _with_shocks(effect: Effect, *shocks: GroupShocks | None) -> Effect:
    """In place of its own weeks' shocks."""
    others = tuple(part for part in effect.parts if not isinstance(part, CommonShocks))
    return replace(effect, parts=others).with_parts(*shocks)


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
