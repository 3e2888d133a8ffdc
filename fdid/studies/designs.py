"""The designs of a study. Each cuts a frame from the sites' days and calls one entry point."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fdid.api import fdid, panel_did, synthetic_did
from fdid.core.errors import NotEstimableError, count, listing
from fdid.core.notes import Note, quietly
from fdid.core.sample import TREATED
from fdid.estimators.observed import later_curves, observed_mean
from fdid.fitting.two_periods import mean_curves
from fdid.frame.subgroups import READ_LATER
from fdid.readings.matching import hour_windows, pair_days, timing_notes, unused_name
from fdid.readings.site_days import SiteDays
from fdid.results.curve import FDIDResults
from fdid.studies.timing import YEAR, Schedule, Timing
from fdid.studies.within_day import EventsWithinDay
from fdid.variance.donors import MIN_DONORS
from fdid.variance.false_dates import LEAST_SEEN, WEEK

NEARLY_LONGEST = 0.9
ROUNDS = 3
Fitted = tuple[FDIDResults, str, list[Note]]  # the result, the design in words, and more notes


@dataclass(frozen=True)
class Plan:
    """One way to analyse a study, which can be fitted at any timing."""

    site_days: SiteDays
    design: str
    formula: str
    schedule: Schedule
    lag: int | None
    options: dict[str, Any]  # for the entry point
    calibrate: bool = False  # for a design whose entry point has placebo dates of its own

    def fit(self, timing: Timing) -> FDIDResults:
        """It raises no warnings."""
        with quietly():
            res, words, notes = DESIGNS[self.design](self, timing)
        metadata = res._metadata.described("Design", f"{self.design}: {words}")
        axis = replace(metadata.axis, equal_steps=True)
        axis = axis.in_logs() if self.site_days.is_log else axis
        return replace(res, _metadata=replace(metadata, axis=axis, notes=[*metadata.notes, *notes]))

    def fit_false(self, timing: Timing) -> FDIDResults:
        """It must have errors, and drops its copy of the curves, which many fits cannot afford."""
        res = self.fit(timing)
        if not (res._effect.df and res._effect.variance().any()):
            raise NotEstimableError("It has too few sites with readings for standard errors.")
        return FDIDResults(res._metadata, res._effect)


def _with_losses(days: SiteDays, timing: Timing) -> SiteDays:
    """A copy, which a large study cannot afford to keep through a fit."""
    if timing.lost is None or not timing.lost.any():
        return days
    values = days.values.copy()
    values[:, timing.treated] = np.where(timing.lost, np.nan, values[:, timing.treated])
    return replace(days, values=values, present=days.present & ~np.isnan(values).all(axis=2))


def _panel_arguments(plan: Plan, timing: Timing, used: np.ndarray) -> dict[str, Any]:
    days = _with_losses(plan.site_days, timing)
    # An event starts its carry-over even if the meter was down, so it needs its row.
    events = np.outer(days.sites.treated, timing.treated) & (timing.carryover > 0)
    site, day = np.nonzero((days.present | events) & used)
    present = days.present[site, day]
    treated = days.sites.treated[site] & timing.treated[day]
    for rows, who in (
        (treated & present, "treated"),
        (~days.sites.treated[site] & timing.treated[day], "control"),
    ):
        if not rows.any():
            raise NotEstimableError(f"No {who} site has a reading on a treated day.")
    columns = [
        (days.site_column, days.sites.labels[site]),
        ("date", days.dates(day)),
        ("treated", treated),
        *zip(days.columns, np.where(present, days.values[site, day].T, np.nan), strict=True),
        *days.descriptions(site, day),
    ]
    # A treated site with no reading on those days would otherwise pass for a control.
    kept = ~days.sites.treated[site] | np.isin(site, site[treated & present])
    layout = {"curve_cols": days.columns, "treatment": "treated", "id": days.site_column}
    frame = days.frame(columns)[kept]
    return {"formula": plan.formula, "data": frame, "period": "date", **layout, **plan.options}


def _absent_notes(days: SiteDays, timing: Timing, used: np.ndarray) -> list[Note]:
    wanted = np.where(days.sites.treated[:, None], timing.treated, used)
    if not (absent := ~(days.present & wanted).any(axis=1)).any():
        return []
    text = f"Left out {listing(days.sites.labels[absent])}, with no reading on the days used."
    return [Note("sites absent", text, "data")]


def _synthetic(plan: Plan, timing: Timing) -> Fitted:
    days = plan.site_days
    earlier = np.flatnonzero(timing.untreated)
    seen = ~np.isnan(days.values[~days.sites.treated])
    n_earlier = best_history(seen[:, earlier], seen[:, timing.treated])
    used = timing.used & (np.arange(len(timing.used)) >= timing.first - n_earlier)
    notes = _absent_notes(days, timing, used)
    if n_earlier < len(earlier):
        text = (
            f"The weights use the last {n_earlier:,} of {count(len(earlier), 'earlier day')}, "
            "since a longer history would leave out controls that began late."
        )
        notes.append(Note("history shortened", text))
    res = synthetic_did(**_panel_arguments(plan, timing, used), calibrate=plan.calibrate)
    return res, f"a weighted mean of the controls, fitted on {count(n_earlier, 'day')}", notes


def best_history(before: np.ndarray, after: np.ndarray) -> int:
    """The number of last days at which controls times days is greatest.

    The masks (n_controls, n_days, n_grid) mark the values that are present. A control counts if a
    synthetic control would keep it, and enough must be kept for standard errors.
    """
    before = before[:, ::-1]
    lasts = after.sum(axis=(1, 2)) >= LEAST_SEEN * after.any(axis=0).sum()
    some = before.any(axis=0).sum(axis=1)
    n_kept = (before[lasts].sum(axis=2).cumsum(axis=1) >= LEAST_SEEN * some.cumsum()).sum(axis=0)
    sizes = n_kept * (some > 0).cumsum() * (n_kept >= MIN_DONORS)
    # The whole history is kept unless that costs much, so that one more gap rarely matters.
    return len(sizes) if sizes[-1] >= NEARLY_LONGEST * sizes.max() else int(sizes.argmax()) + 1


def _panel(plan: Plan, timing: Timing) -> Fitted:
    # Its cost grows with the cube of the days, and a year holds like days for every season.
    reach = max(YEAR, 2 * int(timing.treated.sum()))
    used = timing.used & (np.arange(len(timing.used)) >= timing.first - reach)
    res: FDIDResults
    if isinstance(plan.schedule, EventsWithinDay):
        options: dict[str, Any] = {"method": "weighted"} | plan.options
        res = plan.schedule.fit(plan.site_days, timing, used, plan.formula, **options)
        words = "each event against the same hours of comparable days, and then comparable sites"
    else:
        res = panel_did(**_panel_arguments(plan, timing, used), carryover=timing.carryover)
        words = "each treated day against comparable untreated days, and then comparable sites"
    words += f"; from {reach:,} days before the first" if used.sum() < timing.used.sum() else ""
    return res, words, _absent_notes(plan.site_days, timing, used)


def _matched(plan: Plan, timing: Timing) -> Fitted:
    later = plan.site_days.days[timing.treated]
    n_earlier = int(timing.untreated.sum())
    lag = plan.lag or WEEK * math.ceil(len(later) / WEEK)
    if lag > n_earlier:
        raise NotEstimableError(
            f"Matched days need {lag:,} days before the start, and there are {n_earlier:,}. "
            "Shorten days= or lag=, or use design='synthetic'."
        )
    matched = pair_days(_with_losses(plan.site_days, timing), later, lag, hour_windows(None))
    notes = [note for note in matched.notes if note.code != "dates differ"]
    weights = _same_dates(matched.frame)
    name = unused_name("date_weight", list(matched.frame))
    frame = matched.frame.assign(**{name: weights})[weights > 0]
    if n_alone := int((weights == 0).sum()) // 2:
        text = f"Left out {count(n_alone, 'pair')} on dates that only one group has."
        notes.append(Note("dates of one group", text, "data"))
    path = _common_path(frame, matched.curve_cols, plan.site_days.site_column)
    frame[matched.curve_cols] -= path
    frame.attrs[READ_LATER] = True
    layout: dict[str, Any] = {"group": "treated", "id": "pair", "period": "period", "weights": name}
    layout |= {"curve_cols": matched.curve_cols, "cluster": frame.attrs["clusters"]}
    res = fdid(plan.formula, frame, **layout, **plan.options, n_jobs=1, progress=False)
    res = _with_path(res, frame["pair"], path)
    notes += timing_notes(later, lag, later[0])
    return (
        res,
        f"each day against the one {lag:,} days earlier, on the same dates in both groups",
        notes,
    )


def _same_dates(pairs: pd.DataFrame) -> np.ndarray:
    """Weights that give the controls the treated sites' dates, so that a shock to all cancels."""
    treated = pairs["treated"].to_numpy() == 1
    date = pairs["date"].iloc[1::2].factorize()[0].repeat(2)
    n_treated, n_controls = (np.bincount(date, side)[date] for side in (treated, ~treated))
    return np.where(treated, n_controls > 0, n_treated / n_controls.clip(1))


def _common_path(pairs: pd.DataFrame, columns: list[str], site_column: Hashable) -> np.ndarray:
    """The controls' mean curve on each row's date, or NaN where they have none.

    With it taken out, a shock to all sites cancels whichever hours or pairs are missing.
    """
    controls = pairs["treated"].to_numpy() == 0
    date = pairs["date"].to_numpy()
    curves = pairs.loc[controls, columns]
    site = pairs[site_column].factorize()[0][controls]
    path = curves.groupby(date[controls]).transform("mean")
    for _ in range(ROUNDS):  # the controls that are present may be the high ones
        level = (curves - path).groupby(site).transform("mean")
        path = (curves - level).groupby(date[controls]).transform("mean")
    return path.groupby(date[controls]).first().reindex(date).to_numpy()


def _with_path(res: FDIDResults, pairs: pd.Series, path: np.ndarray) -> FDIDResults:
    """A fit of departures from the `path`, with the levels that the readings have."""
    fit = res._fitted
    effect = res._effect
    sample = fit.sample
    treated = fit.sample.rows(TREATED)
    rows = pd.Index(pairs.iloc[::2]).get_indexer(res._metadata.ids[sample.units])
    whole = pd.DataFrame(path).pipe(lambda gappy: gappy.fillna(gappy.mean()).fillna(0)).to_numpy()
    earlier = whole[2 * rows]
    later = whole[2 * rows + 1]
    means = {k: fit.means[k] + more for k, more in mean_curves([earlier, later], sample).items()}
    assert effect.observed
    curves = later_curves(effect.observed, sample.units[treated]) + later[treated]
    observed = observed_mean(curves, sample, effect)
    measured = fit.measured and replace(fit.measured, path=later)
    departures = sample.outcome if fit.changes is None else fit.changes
    fit = replace(fit, means=means, measured=measured, changes=departures + later - earlier)
    return replace(res, _effect=replace(effect, observed=observed), _fit=fit)


DESIGNS: dict[str, Callable[[Plan, Timing], Fitted]] = {
    "synthetic": _synthetic,
    "matched": _matched,
    "panel": _panel,
}
