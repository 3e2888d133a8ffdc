"""The shocks that a group of sites shares on matched days, as the earlier days show them.

The second clustering, here called weeks, is taken to cut the days into independent stretches. A
part of the later days is moved to each earlier week in turn, where no effect can pass for a shock.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fdid.core.arrays import Groups
from fdid.core.effect import Effect
from fdid.core.notes import Note
from fdid.core.sample import CONTROL, SIGN, TREATED, Sample
from fdid.core.variance import CommonShocks
from fdid.variance.drift import drifts
from fdid.variance.shocks import group_shocks

ROUNDS = 3  # of taking out the days' and the sites' means in turn; one is exact without gaps
REMEDY = "Study, with a long history, takes its errors from false dates."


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
        self.n_seen = self.seen.sum(axis=0)
        values = values.reshape(shape)
        self.means = np.zeros(shape[1:])  # (n_days, n_grid)
        for _ in range(ROUNDS):
            for axis in (0, 1):
                step = values.sum(axis, keepdims=True) / self.seen.sum(axis, keepdims=True).clip(1)
                values -= self.seen * step
                if axis == 0:
                    self.means += step[0]
        self.residuals = values  # (n_clusters, n_days, n_grid)

    def errors(self, shares: np.ndarray) -> np.ndarray:
        """Each cluster's part in a daily mean. Those present divide the shares of the absent."""
        weights = shares[:, None, None] * self.seen
        weights += (1 - weights.sum(axis=0)) / self.n_seen.clip(1)
        return np.asarray(weights * self.residuals)


class ShockHistory:
    """Both groups' daily curves, from which any part of the pairs gets its group shocks.

    Parameters
    ----------
    curves : (n_pairs, n_grid)
        With NaN for gaps.
    n_periods : int
        How many times their shocks enter a pair's change: twice for one day's curves.
    """

    def __init__(
        self, sample: Sample, calendar: Calendar, curves: np.ndarray, n_periods: int
    ) -> None:
        self.sample = sample
        self.calendar = calendar
        self.n_periods = n_periods
        n_days = calendar.shape[0] * calendar.shape[1]
        self.sites = {}
        for arm in (TREATED, CONTROL):
            rows = sample.rows(arm)
            self.sites[arm] = _Sites(
                curves[rows], sample.clusters[rows], calendar.day[rows], n_days
            )
        # A shock to all sites cancels only on days that both groups have.
        shared = (self.sites[TREATED].n_seen > 0) & (self.sites[CONTROL].n_seen > 0)
        self.shared = shared.reshape(*calendar.shape, -1)
        self.n_weeks = self.shared.sum(axis=0)  # (n_weekdays, n_grid)

    def _departures(self, daily: np.ndarray) -> np.ndarray:
        """From the weekdays' means, which cancel in a pair. Their squares sum to its variance."""
        values = daily.reshape(*daily.shape[:-2], *self.shared.shape) * self.shared
        values -= values.sum(axis=-3, keepdims=True) / self.n_weeks.clip(1)
        return np.asarray(
            values * self.shared * np.sqrt(self.n_periods / (self.n_weeks - 1).clip(1))
        )

    def with_shocks(self, effect: Effect) -> Effect | None:
        """In place of its own weeks' shocks. None if a weekday that it uses is never repeated."""
        rows = self.sample.units.searchsorted(effect.units)
        n_weeks, n_weekdays = self.calendar.shape
        n_repeats = self.n_weeks.max(axis=1)[self.calendar.weekday[rows]]
        if n_repeats.min() < 2:
            return None
        weeks = np.unique(self.calendar.week[rows])
        history = np.zeros((n_weeks, len(weeks), len(effect.estimate)))
        week_weights = np.zeros(n_weeks)
        noise = {}
        for arm, sites in self.sites.items():
            in_arm = self.sample.arm[rows] == arm
            pairs = rows[in_arm]
            weights = effect.weights[in_arm] / effect.weights[in_arm].sum()
            cluster = sites.clusters.labels.searchsorted(self.sample.clusters[pairs])
            errors = sites.errors(np.bincount(cluster, weights, len(sites.clusters)))
            by_day = np.bincount(self.calendar.day[pairs], weights, n_weeks * n_weekdays)
            by_day = by_day.reshape(n_weeks, n_weekdays)
            week_weights += by_day.sum(axis=1)
            means = self._departures(sites.means + errors.sum(axis=0))
            history += SIGN[arm] * by_day[weeks] @ means
            errors *= np.sqrt(sites.n_seen / (sites.n_seen - 1).clip(1))  # lost to the day's mean
            # The triangular factor gives the same sums of squares, with far fewer rows.
            moved = np.linalg.qr(by_day[weeks], mode="r") @ self._departures(errors)
            noise[arm] = (moved**2).sum(axis=(1, 2))
        by_cluster = np.vstack(list(noise.values()))
        # A cluster with pairs in both groups has a label in each.
        labels = np.concatenate([2 * s.clusters.labels + arm for arm, s in self.sites.items()])
        shocks = group_shocks(
            history.reshape(-1, history.shape[2]),
            (np.arange(n_weeks * len(weeks)) + 0.5) / len(weeks),
            week_weights,
            float(n_repeats.mean() - 1),
            by_cluster.sum(axis=0),
            labels,
            np.sqrt(by_cluster.sum(axis=1)) * np.where(labels % 2, -1, 1),
        )
        others = tuple(part for part in effect.parts if not isinstance(part, CommonShocks))
        return replace(effect, parts=others).with_parts(shocks)

    @cached_property
    def notes(self) -> list[Note]:
        """The warning that the weeks are not independent, if the history shows it."""
        gaps = self.sites[TREATED].means - self.sites[CONTROL].means
        gaps = np.where(self.shared.reshape(gaps.shape), gaps, np.nan)
        text = (
            "On the earlier days the gap between the groups drifts from week to week. Shocks that "
            f"last so long can make these intervals too narrow. {REMEDY}"
        )
        return [Note("lasting shocks", text, "inference")] if drifts(gaps) else []


def drift_notes(sample: Sample, dates: np.ndarray) -> list[Note]:
    """For a whole fit of matched days, whose errors take its weeks' estimates as independent."""
    if (calendar := Calendar.of(sample, dates)) is None:
        return []
    if not ShockHistory(sample, calendar, sample.outcome, 1).notes:
        return []
    text = (
        "The estimate drifts from week to week, and the intervals count that as independent noise. "
        "They are too wide if the effect changes over time (see over_time()), and can be too "
        f"narrow if a group has shocks that last for weeks. {REMEDY}"
    )
    return [Note("lasting shocks", text, "inference")]
