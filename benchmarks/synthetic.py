"""Synthetic controls at placebo dates, in factor models and beside a loop, for docs/synthetic.md.

Usage: python benchmarks/synthetic.py FOLDER [main] [others] [factors] [speed], with FOLDER as for
false_dates.py. The last part needs ".[benchmarks]".
"""

import functools
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from real_designs import main_designs, other_designs
from speed import seconds
from tables import duration, publish, run
from threadpoolctl import threadpool_limits

import fdid
from fdid.core.workers import run_tasks

MATCHED = {"group": "treated", "id": "pair", "period": "period"}
METHODS = ["ridge", "sdid", "sc", "did"]


def describe(res, truth=0):
    """Root mean square error, whether the band misses, and its width."""
    band = res.confint(kind="band")
    misses = ((band["lower"] > truth) | (band["upper"] < truth)).any()
    return (
        np.sqrt(((res.params - truth) ** 2).mean()),
        misses,
        (band["upper"] - band["lower"]).mean(),
    )


def at_false_dates(design):
    """(n_dates, matched days and then each method, the three figures of `describe`)."""
    warnings.simplefilter("ignore", fdid.FDIDWarning)
    rows = []
    for start in design.starts():
        days, panel = design.match(start), design.near(start)
        columns = "h*" if "h00" in days else "daily_mean"
        fits = [fdid.fdid("~ 1", days, curve_cols=columns, **MATCHED, cluster=["site", "week"])]
        panel = panel.assign(
            start=pd.Series(start, panel.index).where(panel["site"].isin(design.treated))
        )
        keys = {"curve_cols": design.value, "cohort": "start", "id": "site", "period": "date"}
        try:
            fits += [
                fdid.synthetic_did("~ 1", panel, **keys, method=m, n_boot=2_000) for m in METHODS
            ]
        except fdid.NotEstimableError:
            continue
        rows.append(list(map(describe, fits)))
    return np.array(rows)[np.isfinite(rows).all(axis=(1, 2))]


def false_dates(marker, make_designs, folder):
    designs = make_designs(folder)
    outcomes = run_tasks(at_false_dates, designs, n_jobs=-1)
    labels = [(design.name, f"{design.days}/{design.lag}") for design in designs]
    rows = []
    for label, own in zip(
        [*labels, ("**All**", "")], [*outcomes, np.vstack(outcomes)], strict=True
    ):
        ratios = np.exp(np.log(own[:, 1:, [0, 2]] / own[:, :1, [0, 2]]).mean(axis=0))
        cells = [
            f"{r:.2f}; {share:.0%}"
            for r, share in zip(ratios[:, 0], own[:, 1:, 1].mean(axis=0), strict=True)
        ]
        rows.append([*label, len(own), *cells, f"{ratios[0, 1]:.2f}×"])
    print(f"ridge excludes zero at {own[:, 1, 1].sum():.0f} of {len(own)}")
    columns = ["Treated", "Days/lag", "Dates", *(f"`{m}`" for m in METHODS), "Width of `ridge`"]
    publish("synthetic.md", marker, pd.DataFrame(rows, columns=columns))


def factor_world(rng, n_treated, factors="persistent", n_points=12, n_earlier=40, staggered=False):
    """Three factors with curves of their own. The treated load on each by one deviation more."""
    n, n_periods = 25 + n_treated, n_earlier + 10
    treated = np.arange(n) < n_treated
    loadings, paths = rng.normal(size=(n, 3)) + treated[:, None], rng.normal(size=(n_periods, 3))
    noise = rng.normal(size=(n, n_periods, n_points)) + rng.normal(size=(n, n_periods, 1))
    for t in range(1, n_periods):
        paths[t] = (
            paths[t - 1] + 0.4 * paths[t] if factors == "walk" else 0.7 * (paths[t - 1] + paths[t])
        )
        noise[:, t] += 0.4 * noise[:, t - 1]
    if factors == "trend":
        paths[:, 0] = np.linspace(0, 4, n_periods)
    grid = np.linspace(0, 1, n_points)
    shapes, effect = np.array([1 + 0 * grid, 1 + np.sin(6 * grid), np.cos(5 * grid)]), 1 + grid
    starts = np.where(treated, n_earlier - 3 * staggered * (np.arange(n) % 5), np.inf)
    values = np.einsum("ik,tk,kg->itg", loadings, paths, shapes)
    values += 0.35 * np.exp(0.3 * rng.normal(size=(n, 1, 1))) * noise
    values += (np.arange(n_periods) >= starts[:, None])[:, :, None] * effect
    keys = {"id": np.arange(n).repeat(n_periods), "t": np.tile(range(n_periods), n)}
    frame = pd.DataFrame(values.reshape(-1, n_points)).add_prefix("y_")
    return frame.assign(**keys, start=starts.repeat(n_periods)), effect


WORLDS = {
    "Persistent factors": {},
    "Random walks": {"factors": "walk"},
    "A trend": {"factors": "trend"},
    "A trend, a scalar, 20 earlier periods": {"factors": "trend", "n_points": 1, "n_earlier": 20},
    "A trend, five start dates": {"factors": "trend", "staggered": True},
}


def in_world(case, replications=300):
    warnings.simplefilter("ignore", fdid.FDIDWarning)
    (name, n_treated), rng, rows = case, np.random.default_rng(14), []
    keys = {"curve_cols": "y_*", "cohort": "start", "id": "id", "period": "t", "n_boot": 2_000}
    for _ in range(replications):
        data, effect = factor_world(rng, n_treated, **WORLDS[name])
        fits = (fdid.synthetic_did("~ 1", data, **keys, method=m) for m in ("ridge", "sdid", "did"))
        rows.append([describe(res, effect) for res in fits])
    return [
        name,
        n_treated,
        *(f"{e:.2f}; {1 - miss:.3f}; {w:.1f}" for e, miss, w in np.mean(rows, axis=0)),
    ]


def factors(_):
    cases = [(name, n) for name in WORLDS for n in (1, 3, 10) if n > 3 or "five" not in name]
    columns = ["World", "Treated", "`ridge`", "`sdid`", "`did`"]
    publish(
        "synthetic.md",
        "factors",
        pd.DataFrame(run_tasks(in_world, cases, n_jobs=-1), columns=columns),
    )


def speed(folder):
    from diff_diff import SyntheticDiD

    warnings.simplefilter("ignore")
    threadpool_limits(1)
    no2 = pd.read_csv(folder / "madrid_central/no2_hourly.csv.gz", parse_dates=["date"])
    no2, start = no2.query("'2016-11-30' <= date < '2019-11-30'"), pd.Timestamp("2018-11-30")

    def ours(readings, method="ridge"):
        data = readings.assign(start=readings["station"].map({35: start}))
        keys = {"curve_cols": "h*", "cohort": "start", "id": "station", "period": "date"}
        return seconds(lambda: fdid.synthetic_did("~ 1", data, **keys, method=method).tidy(), 2)

    def matched():
        timing = {"start": start, "days": 364, "treated": [35]}
        days = fdid.match_days(no2, "h*", site="station", time="date", **timing)
        fdid.fdid("~ 1", days, curve_cols="h*", **MATCHED, cluster=["station", "week"]).tidy()

    wide = no2.pivot(index="date", columns="station", values="h08").interpolate().bfill()
    hour = wide.reset_index(drop=True).melt(ignore_index=False).reset_index(names="day")
    hour["treated"], later = (
        1 * (hour["station"] == 35),
        np.flatnonzero(wide.index >= start).tolist(),
    )

    def peer():  # 24 replications, as many as fdid has placebos
        model = SyntheticDiD(variance_method="placebo", n_bootstrap=24, seed=0)
        model.fit(hour, "value", "treated", "station", "day", post_periods=later)

    own = ours(no2)
    times = {
        "`ridge`": own,
        "`ridge`, half of the days": ours(no2[no2["date"].dt.day_of_year % 2 == 0]),
        "`sdid`": ours(no2, "sdid"),
        "`match_days` and `fdid`, one year against the one before": seconds(matched, 2),
        "diff-diff's `SyntheticDiD`, one hour times 24": 24 * seconds(peer, 2),
    }
    rows = [[name, duration(value), f"{value / own:.3g}×"] for name, value in times.items()]
    publish("synthetic.md", "speed", pd.DataFrame(rows, columns=["Fit", "Time", "Against `ridge`"]))


if __name__ == "__main__":
    parts = {
        "main": functools.partial(false_dates, "placebo dates", main_designs),
        "others": functools.partial(false_dates, "other placebo dates", other_designs),
        "factors": factors,
        "speed": speed,
    }
    run({k: functools.partial(part, Path(sys.argv[1])) for k, part in parts.items()}, sys.argv[2:])
