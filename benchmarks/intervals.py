"""Coverage of every kind of interval, by the number of clusters. Rewrites docs/measurements.md.

Usage: python benchmarks/intervals.py [replications] [family ...]

With families named, it only prints. Each family yields, for each interval, whether it held the
truth and whether it excluded zero.
"""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd
from scipy.stats import norm
from tables import markdown, publish

import fdid
from fdid.core.workers import run_tasks

SIZES, SHAPE = (6, 12, 20, 50), np.array([0.5, 1, 1.5, 1.5, 1, 0.5])
KEYS = {"id": "id", "period": "t", "cluster": "site", "n_boot": 1_000}
CURVE = {"curve_cols": "y_*"}


def world(rng, starts, n_periods, size=4):
    """A cluster of `size` units for each start. Its shocks are white noise plus a random walk."""
    n_sites, n = len(starts), size * len(starts)
    site, steps = np.arange(n) // size, rng.normal(size=(2, n_sites, n_periods, 6))
    steps = 0.7 * steps + 0.7 * rng.normal(size=(2, n_sites, n_periods, 1))
    shocks = 0.5 * steps[0] + 0.25 * steps[1].cumsum(axis=1)
    start, t, x = np.array(starts, float)[site], np.arange(n_periods), rng.normal(size=n)
    on = t >= start[:, None]
    y = shocks[site] + 0.5 * rng.normal(size=(n, n_periods, 6)) + on[..., None] * SHAPE
    units = {"id": range(n), "site": site, "start": start, "x": x, "half": np.arange(n) % 2}
    keys = pd.DataFrame(units).merge(pd.Series(t, name="t"), how="cross")
    keys["treated"] = keys["start"].notna()
    return keys.join(pd.DataFrame(y.reshape(-1, 6)).add_prefix("y_"))


def starts(n, *dates, n_treated=None):
    n_treated = n_treated or n // 2
    return [*itertools.islice(itertools.cycle(dates), n_treated), *[np.nan] * (n - n_treated)]


def held(table, truth, prefix=""):
    lower, upper = (table[f"{prefix}{end}"].to_numpy() for end in ("lower", "upper"))
    return not ((lower > truth) | (upper < truth)).any(), ((lower > 0) | (upper < 0)).any()


def curve_intervals(res):
    yield "one point", held(res.tidy().iloc[[2]], SHAPE[2])
    yield "band", held(res.tidy(), SHAPE, "band_")
    yield "average", held(res.average(), SHAPE.mean())


def two_periods(rng, n):
    res = fdid.fdid("~ x", world(rng, starts(n, 1), 2), group="treated", **KEYS, **CURVE)
    yield from curve_intervals(res)
    yield "contrast", held(res.contrast((2, 3), (0, 0)), 1)
    yield "integral", held(res.functional(1), np.trapezoid(SHAPE))
    yield "sensitivity, at its bound", held(res.sensitivity(0.2).confint(), SHAPE - 0.2)
    halves = res.by("half")
    yield "subgroups' band", held(halves.tidy(), np.outer([1, 1, 0], SHAPE).ravel(), "band_")
    yield "a subgroup's average", held(halves[0].average(), SHAPE.mean())


def two_treated_clusters(rng, n):
    data = world(rng, starts(n, 1, n_treated=2), 2)
    yield from curve_intervals(fdid.fdid("~ x", data, group="treated", **KEYS, **CURVE))


def two_noisy_treated_clusters(rng, n):
    """Their shocks are three times the others', and move the whole curve."""
    data = world(rng, starts(n, 1, n_treated=2), 2)
    shocks = (2 * rng.normal(size=n))[data["site"]] * data["t"] * data["treated"]
    data.loc[:, "y_0":"y_5"] += shocks.to_numpy()[:, None]
    yield from curve_intervals(fdid.fdid("~ x", data, group="treated", **KEYS, **CURVE))


def one_treated_cluster(rng, n):
    data = world(rng, starts(n, 1, n_treated=1), 2)
    yield from curve_intervals(fdid.fdid("~ x", data, group="treated", **KEYS, **CURVE))


def two_way(rng, n):
    data = world(rng, starts(n, 1), 2, size=8).assign(week=lambda d: d["id"] % 8)
    shocks = 0.3 * rng.normal(size=(8, 6))[data["week"]]
    data.loc[:, "y_0":"y_5"] += shocks * (data["t"] * data["treated"]).to_numpy()[:, None]
    keys = KEYS | {"cluster": ["site", "week"]}
    yield from curve_intervals(fdid.fdid("~ x", data, group="treated", **keys, **CURVE))


def cross_sections(rng, n):
    data = world(rng, starts(n, 1), 2, size=8).query("half == t")
    yield from curve_intervals(
        fdid.fdid("~ x", data, group="treated", panel=False, **KEYS, **CURVE)
    )


def published_method(rng, n):
    data = world(rng, starts(n, 1), 2)
    for method in ("cfdr", "drdid", "naive"):
        res = fdid.fdid("~ x", data, group="treated", method=method, **KEYS, **CURVE)
        yield f"`{method}`, band", held(res.tidy(), SHAPE, "band_")
        yield f"`{method}`, average", held(res.average(), SHAPE.mean())


def quantiles(rng, n):
    data = world(rng, starts(n, 1), 2, size=40)
    data["y"] = data["y_1"] + data["t"] * data["treated"]
    data = fdid.distribution_curves(data, "y", grid=norm.ppf(np.arange(1, 60) / 60, 1, 2))
    res = fdid.fdid("~ 1", data, group="treated", curve_cols="y_le_*", **KEYS)
    yield "band", held(res.quantile_effects([0.3, 0.5, 0.7]), 2, "band_")


def event_intervals(study):
    def band(curves):
        table = curves.tidy().query("reason == ''")
        after = table["event"] >= 0 if "event" in table else 1
        return held(table, SHAPE[table["grid"]] * after, "band_")

    yield "cells' band", band(study)
    yield "band by event time", band(study.aggregate("event"))
    yield "band by cohort", band(study.aggregate("cohort"))
    yield "simple average", held(study.aggregate().average(), SHAPE.mean())
    yield "sensitivity, relative", held(study.sensitivity(1).confint(), SHAPE)


def event_study(rng, n):
    data = world(rng, starts(n, *[2, 3][: 1 + (n > 6)]), 5)
    yield from event_intervals(fdid.event_study("~ 1", data, cohort="start", **KEYS, **CURVE))


def one_unit_cohorts(rng, n):
    data = world(rng, starts(n, 4, 2, 3, n_treated=3), 5, size=1)
    yield from event_intervals(fdid.event_study("~ 1", data, cohort="start", **KEYS, **CURVE))


def fifteen_earlier_periods(rng, n):
    data = world(rng, starts(n, 15), 18, size=1)
    study = fdid.event_study("y_1 ~ 1", data, cohort="start", **KEYS)
    for restriction, bound in (("smoothness", 0), ("relative_magnitudes", 0)):
        table = study.sensitivity(bound, restriction=restriction).average()
        yield f"{restriction.replace('_', ' ')}, bound 0", held(table, 1)
    data["y_1"] += data["treated"] * 0.01 * data["t"] ** 2
    study = fdid.event_study("y_1 ~ 1", data, cohort="start", **KEYS)
    table = study.sensitivity(0.02, restriction="smoothness").average()
    yield "smoothness, at its bound", held(table, 1)


def three_earlier_periods(rng, n):
    data = world(rng, starts(n, 3), 5, size=1)
    study = fdid.event_study("y_1 ~ 1", data, cohort="start", **KEYS)
    yield "smoothness, bound 0", held(study.sensitivity(0, restriction="smoothness").average(), 1)


def synthetic(rng, n):
    data = world(rng, starts(n, 16, n_treated=2), 20, size=1)
    for method in ("ridge", "sdid", "sc", "did"):
        keys = {"cohort": "start", "id": "id", "period": "t", "method": method, "n_boot": 1_000}
        res = fdid.synthetic_did("~ 1", data, **keys, **CURVE)
        yield f"`{method}`, band", held(res.tidy(), SHAPE, "band_")
        yield f"`{method}`, average", held(res.average(), SHAPE.mean())


FAMILIES = [
    *[two_periods, two_treated_clusters, two_noisy_treated_clusters, one_treated_cluster],
    *[two_way, cross_sections],
    *[published_method, quantiles, event_study, one_unit_cohorts],
    *[fifteen_earlier_periods, three_earlier_periods, synthetic],
]


def replicate(task):
    family, n, replications = task
    rng, rows = np.random.default_rng([19, n]), []
    for _ in range(replications):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                for name, (covers, finds) in family(rng, n):
                    warned = any(w.category is fdid.InferenceWarning for w in caught)
                    rows.append((name, covers, finds, warned))
            except fdid.FDIDError:  # refused, as are the family's remaining intervals
                continue
    return (
        pd.DataFrame(rows, columns=["name", "covers", "finds", "warned"])
        .groupby("name", sort=False)
        .mean()
    )


def main(replications, names):
    families = [family for family in FAMILIES if not names or family.__name__ in names]
    tasks = [(family, n, replications) for family in families for n in SIZES]
    rows = {}
    for (family, n, _), table in zip(tasks, run_tasks(replicate, tasks, n_jobs=-1), strict=True):
        for name, (covers, finds, warned) in table.iterrows():
            key = family.__name__.replace("_", " ").capitalize(), name
            rows.setdefault(key, {})[n] = f"{covers:.2f} ({finds:.2f})" + " w" * (warned > 0.5)
    table = pd.DataFrame(list(rows.values()), columns=SIZES).fillna("refused")
    table = pd.DataFrame(list(rows), columns=["Design", "Interval"]).join(table)
    print(markdown(table)) if names else publish("measurements.md", "intervals", table)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 500, sys.argv[2:])
