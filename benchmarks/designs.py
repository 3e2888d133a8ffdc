"""Coverage of event studies, subgroups, cross-sections and sensitivity bands, by default method.

Usage: python benchmarks/designs.py. Rewrites a table of docs/measurements.md.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.special import softmax
from tables import publish
from worlds import COLUMNS, EFFECT, RAMP, WAVE, linear_parts, noise, panel

import fdid
from fdid.core.workers import run_tasks

REPLICATIONS = 300
PERIODS, COHORTS = range(1, 6), np.array([np.nan, 3, 4])
KEYS = {"curve_cols": COLUMNS, "id": "id", "period": "period"}
DRIFT = 0.3 * WAVE  # per period, for the treated, when parallel trends fails


def staggered(rng, n=450, n_sites=None, drift=False):
    """The effect is EFFECT times (1 + half the time since the start), in every cohort."""
    site = np.arange(n) % (n_sites or n)
    level = rng.standard_normal(site.max() + 1)
    choice = softmax(np.outer(level, [0, 0.5, 0.3]), axis=1).cumsum(axis=1)
    cohort = COHORTS[(rng.random((len(level), 1)) > choice).sum(axis=1)][site]
    x = level[site] + 0.5 * rng.standard_normal(n)
    own, parts = noise(rng, n), []
    for period in PERIODS:
        curves = own + 0.3 * period * np.outer(x, RAMP) + 0.6 * noise(rng, n)
        curves += np.outer(np.where(period >= cohort, 1 + (period - cohort) / 2, 0), EFFECT)
        curves += drift * period * np.outer(~np.isnan(cohort), DRIFT)
        if n_sites:
            curves += 0.3 * noise(rng, n_sites)[site]
        keys = {"id": range(n), "period": period, "cohort": cohort, "x": x, "site": site}
        parts.append(pd.DataFrame(curves, columns=COLUMNS).assign(**keys))
    return pd.concat(parts, ignore_index=True)


def inside(band, truth):
    return bool(((band["lower"] <= truth) & (truth <= band["upper"])).all())


def event_checks(res):
    events = res.aggregate("event")
    truth = np.concatenate([EFFECT * (1 + e / 2) * (e >= 0) for e in events.levels])
    estimated = (events.tidy()["reason"] != "base period").to_numpy()
    return {
        "joint band covers": inside(events.confint(kind="band")[estimated], truth[estimated]),
        "pre-trend test rejects": res.pretrend_test().pvalue < 0.05,
    }


def event_study(rng):
    return event_checks(fdid.event_study("~ x", staggered(rng), cohort="cohort", **KEYS))


def event_study_45_clusters_not_yet_treated(rng):
    options = {"cohort": "cohort", "cluster": "site", "control": "not_yet", "base": "universal"}
    return event_checks(fdid.event_study("~ x", staggered(rng, n_sites=45), **options, **KEYS))


def event_study_with_a_pre_trend(rng):
    res = fdid.event_study("~ x", staggered(rng, drift=True), cohort="cohort", **KEYS)
    start = res.aggregate("event")[0]  # biased by one period's drift: once the largest pre-trend
    return {
        "pre-trend test rejects": res.pretrend_test().pvalue < 0.05,
        "plain band covers": inside(start.confint(kind="band"), EFFECT),
        "absolute sensitivity band covers": inside(
            start.sensitivity(DRIFT.max()).confint(), EFFECT
        ),
        "relative sensitivity band covers": inside(
            start.sensitivity(1, relative_to=res).confint(), EFFECT
        ),
    }


def subgroups(rng, n=600):
    x, treated, trend = linear_parts(n, rng)
    kind = rng.integers(0, 3, n)
    change = (
        trend + np.outer(kind, RAMP) + np.outer(treated * kind / 2, EFFECT) + 0.7 * noise(rng, n)
    )
    data = panel(rng, x, treated, change, kind=kind)
    band = fdid.fdid("~ . - kind", data, group="treated", **KEYS).by("kind").confint(kind="band")
    return {"joint band covers": inside(band, np.outer([1, 1.5, 2, 0.5, 1, 0.5], EFFECT).ravel())}


def cross_sections(rng, n=1000, n_sites=None):
    x, treated, trend = linear_parts(n, rng)
    site = np.arange(n) % (n_sites or n)
    if n_sites:
        treated = site < n_sites / 3
        trend = trend + 0.3 * noise(rng, n_sites)[site]
    data = panel(rng, x, treated, trend + 0.7 * noise(rng, n), site=site)
    data = data[data["period"] == np.tile(rng.integers(0, 2, n), 2)]
    res = fdid.fdid("~ .", data, group="treated", cluster="site", panel=False, **KEYS)
    return {"band covers": inside(res.confint(kind="band"), EFFECT)}


def cross_sections_24_clusters(rng):
    return cross_sections(rng, n_sites=24)


DESIGNS = [
    event_study,
    event_study_45_clusters_not_yet_treated,
    event_study_with_a_pre_trend,
    subgroups,
    cross_sections,
    cross_sections_24_clusters,
]


def replicate(task):
    design, number = task
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fdid.FDIDWarning)
        return DESIGNS[design](np.random.default_rng([design, number]))


if __name__ == "__main__":
    rows = []
    for position, design in enumerate(DESIGNS):
        tasks = [(position, number) for number in range(REPLICATIONS)]
        for check, outcomes in pd.DataFrame(run_tasks(replicate, tasks, n_jobs=-1)).items():
            share = f"{outcomes.mean():.3f} ± {outcomes.sem():.3f}"
            rows.append([design.__name__.replace("_", " "), check, REPLICATIONS, share])
    publish(
        "measurements.md",
        "designs",
        pd.DataFrame(rows, columns=["Design", "Event", "Replications", "Share"]),
    )
