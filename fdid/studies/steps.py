"""The steps of the day that a study's groups can be compared at."""

from dataclasses import replace

import numpy as np

from fdid.core.errors import listing
from fdid.core.notes import Note
from fdid.readings.site_days import SiteDays

RARE_STEP = 0.05  # of the readings at the best-covered step of the day


def with_shared_steps(days: SiteDays, period: np.ndarray, name: str) -> SiteDays:
    """Without the steps of the day at which a whole group has hardly a reading in this period."""
    seen = (~np.isnan(days.values))[:, period].sum(axis=1)
    treated = days.sites.treated
    counts = np.array([seen[treated].sum(axis=0), seen[~treated].sum(axis=0)])
    shared = (counts > RARE_STEP * counts.max(axis=1, keepdims=True)).min(axis=0)
    return _only(days, shared, f"one group has hardly a reading on the {name} days")


def with_steps_of_most_sites(days: SiteDays, untreated: np.ndarray) -> SiteDays:
    """For the designs that leave out a site if some step never has an `untreated` reading there.

    Monitors may each rest at an hour of their own. If that would cost a whole group, such steps
    are left out instead: as many as keep the most sites times steps in the poorer group.
    """
    seen = (~np.isnan(days.values))[:, untreated].any(axis=1)
    treated = days.sites.treated[seen.any(axis=1)]
    lacks = ~seen[seen.any(axis=1)]
    if treated.all() or not treated.any():
        return days
    order = np.argsort(lacks.sum(axis=0), kind="stable")
    is_whole = ~np.logical_or.accumulate(lacks[:, order], axis=1)
    shares = np.minimum(is_whole[treated].mean(axis=0), is_whole[~treated].mean(axis=0))
    if shares[-1]:
        return days
    n_kept = 1 + np.argmax(shares * np.arange(1, len(order) + 1))
    kept = np.isin(np.arange(len(order)), order[:n_kept]) & shares.any()
    return _only(days, kept, "some sites never have a reading")


def as_gaps(days: SiteDays, fewer: SiteDays) -> SiteDays:
    """With the steps that are left out of `fewer` missing instead, so that days stay whole."""
    if fewer is days:
        return days
    values = np.where(np.isin(days.columns, fewer.columns), days.values, np.nan)
    return replace(days, values=values, notes=fewer.notes)


def _only(days: SiteDays, kept: np.ndarray, reason: str) -> SiteDays:
    if kept.all() or not kept.any():
        return days
    columns = np.array(days.columns)
    text = f"Left out {listing(columns[~kept].tolist())}, at which {reason}."
    notes = [*days.notes, Note("steps left out", text, "data")]
    return replace(
        days, columns=columns[kept].tolist(), values=days.values[:, :, kept], notes=notes
    )
