"""What a study's own history is worth, on real readings and in simulation.

Usage: python benchmarks/history.py FOLDER [main] [others] [shocks] [percent] [speed], with FOLDER
as for false_dates.py.
"""

import functools
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from real_designs import designs, main_designs, other_designs
from speed import seconds
from tables import duration, publish, run
from threadpoolctl import threadpool_limits

import fdid
from fdid.core.workers import run_tasks

CUT, DAYTIME = 0.1, slice(7, 19)


def judge(res, level):
    """Whether the band excludes zero, and whether it would find a cut of a tenth by day."""
    band = res.confint(kind="band")
    cut = band["upper"] - CUT * level
    found = (cut.loc[DAYTIME] if len(cut) > 1 else cut) < 0
    return ((band["lower"] > 0) | (band["upper"] < 0)).any(), found.any()


def at_false_dates(design):
    """Every 28th day, from a year into a long span and 24 weeks into a short one."""
    warnings.simplefilter("ignore", fdid.FDIDWarning)
    day, rows = pd.Timedelta(1, "D"), []
    for first, last in (map(pd.Timestamp, span) for span in design.spans):
        earliest = first + (364 if last - first > 700 * day else 168) * day
        for start in pd.date_range(earliest, last - (design.days - 1) * day, freq="28D"):
            data = design.readings[
                design.readings["date"].between(first, start + (design.days - 1) * day)
            ]
            treated = data["site"].isin(design.treated)
            on = treated & (data["date"] >= start)
            level = data[on].filter(regex=r"^h\d|^no2").mean().to_numpy()
            keys = {"curve_cols": design.value, "treatment": "on", "id": "site", "period": "date"}
            sites = data.loc[treated, "site"].unique()
            try:
                study = fdid.Study(
                    data, design.value, time="date", treated=sites, start=start, n_jobs=1
                )
                fits = [study.fit(), study.fit(design="matched")]
                fits += [
                    fdid.synthetic_did("~ 1", data.assign(on=on), **keys, calibrate=c)
                    for c in (True, False)
                ]
            except fdid.NotEstimableError:
                continue
            if all(res.df for res in fits):
                rows.append([judge(res, level) for res in fits])
    return np.array(rows, dtype=float).reshape(-1, 4, 2)


def false_dates(marker, cases):
    outcomes = run_tasks(at_false_dates, cases, n_jobs=-1)
    labels = [(design.name, design.days) for design in cases]
    rows = [
        [*label, len(own), *(f"{false:.1%}; {found:.0%}" for false, found in own.mean(axis=0))]
        for label, own in zip(
            [*labels, ("**All**", "")], [*outcomes, np.vstack(outcomes)], strict=True
        )
    ]
    fits = ["`Study`", "`Study`, matched", "`synthetic_did`", "Not calibrated"]
    publish(
        "measurements.md", marker, pd.DataFrame(rows, columns=["Treated", "Days", "Dates", *fits])
    )


def main(folder):
    cases = [
        d for d in main_designs(folder) if d.days == d.lag and (d.days == 28 or "Madrid" in d.name)
    ]
    false_dates("history", cases)


def others(folder):
    counts = fdid.datasets.load_auckland()
    sites = counts["site"].drop_duplicates()
    groups = {
        "Auckland, Queen Street": sites[sites.str.contains("Queen")],
        "Auckland, K Road": sites[sites.str.contains("K Road")],
    }
    years = [("2019-01-01", "2019-12-31"), ("2024-01-01", "2024-12-31")]
    short = [design for design in other_designs(folder) if design.days == 28]
    false_dates("other history", short + designs(groups, counts, years, [(28, 28)]))


def shocked_readings(rng, n_treated, n_days, half_life):
    """Six-hourly curves at 15 controls. Each group, and each site, has shocks that fade slowly."""
    n, keep = n_treated + 15, 0.5 ** (1 / half_life)
    shocks = rng.normal(size=(n + 2, n_days))
    for day in range(1, n_days):
        shocks[:, day] = keep * shocks[:, day - 1] + np.sqrt(1 - keep**2) * shocks[:, day]
    slow = shocks[n + (np.arange(n) < n_treated)] + 0.5 * shocks[:n]
    values = 30 + slow[:, :, None] * [0.6, 1.4, 1, 1] + 2 * rng.normal(size=(n, n_days, 4))
    times = pd.date_range("2020-01-01", periods=4 * n_days, freq="6h")
    return pd.DataFrame(
        {"site": np.arange(n).repeat(len(times)), "time": np.tile(times, n), "y": values.ravel()}
    )


def in_shocked_world(case, replications=100):
    warnings.simplefilter("ignore", fdid.FDIDWarning)
    (n_treated, days, half_life), rng, rows = case, np.random.default_rng(22), []
    for _ in range(replications):
        readings = shocked_readings(rng, n_treated, 364 + days, half_life)
        timing = {"start": "2020-12-30", "step": "6h", "n_jobs": 1}
        study = fdid.Study(readings, "y", treated=range(n_treated), **timing)
        fits = [study.fit(), study.fit().over_time("month")]
        fits += [study.fit(design="matched", calibrate=calibrate) for calibrate in (True, False)]
        rows.append([res.test().pvalue > 0.05 for res in fits])
    return [*case, *(f"{share:.2f}" for share in np.mean(rows, axis=0))]


def shocks(_):
    cases = [(8, 28, 7), (8, 84, 7), (8, 84, 21), (1, 56, 14)]
    columns = [
        "Treated",
        "Days",
        "Half-life",
        "`Study`",
        "By month",
        "Matched",
        "Matched, not calibrated",
    ]
    rows = run_tasks(in_shocked_world, cases, n_jobs=-1)
    publish("measurements.md", "lasting shocks", pd.DataFrame(rows, columns=columns))


def in_uneven_world(case, replications=1_000):
    """Lognormal levels with a mean of one, and noise in proportion to them."""
    (n_treated, spread, kind), rng, rows = case, np.random.default_rng(22), []
    for _ in range(replications):
        treated = np.arange(3 * n_treated) < n_treated
        level = np.exp(spread * rng.normal(size=(len(treated), 1)) - spread**2 / 2)
        before, after = level * (1 + 0.15 * rng.normal(size=(2, len(treated), 4)))
        after -= 0.3 * treated[:, None] * (level if kind == "Proportional" else 1)
        data = pd.DataFrame(np.hstack([before, after])).assign(treated=treated)
        res = fdid.fdid(
            "~ 1",
            data,
            curve_cols=([0, 1, 2, 3], [4, 5, 6, 7]),
            grid=range(4),
            group="treated",
            n_boot=2_000,
        )
        mean, curve = res.average(percent=True), res.tidy(percent=True)
        covers = mean.eval("lower <= -30 <= upper"), curve.eval("band_lower <= -30 <= band_upper")
        rows.append([own.all() for own in covers])
    return [*case, *(f"{share:.3f}" for share in np.mean(rows, axis=0))]


def percent(_):
    cases = [
        (n, spread, kind)
        for kind in ("Proportional", "Additive")
        for n, spread in ((30, 0.7), (200, 0.7), (200, 1.2))
    ]
    columns = ["Treated", "Spread", "Effect", "Interval", "Band"]
    publish(
        "measurements.md",
        "percent",
        pd.DataFrame(run_tasks(in_uneven_world, cases, n_jobs=-1), columns=columns),
    )


def speed(folder):
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    no2 = pd.read_csv(folder / "madrid_central/no2_hourly.csv.gz", parse_dates=["date"])
    no2 = no2.query("date < '2019-02-22'").rename(columns={"station": "site"})
    on = (no2["site"] == 35) & (no2["date"] >= "2018-11-30")
    keys = {"curve_cols": "h*", "treatment": "on", "id": "site", "period": "date"}

    def study(history=None):
        return fdid.Study(no2, "h*", treated=[35], start="2018-11-30", days=28, history=history)

    data = no2.assign(on=on).query("date < '2018-12-28'")
    times = {
        "`synthetic_did`, not calibrated": seconds(
            lambda: fdid.synthetic_did("~ 1", data, **keys, calibrate=False).tidy(), 3
        ),
        "`synthetic_did`": seconds(lambda: fdid.synthetic_did("~ 1", data, **keys).tidy(), 3),
        "`Study(...).fit()`": seconds(lambda: study().fit().tidy(), 2),
    }
    for history in (266, 532, 1_064):
        times[f"`backtest()`, {history:,} days"] = seconds(
            lambda h=history: study(h).backtest().table(), 1
        )
    first = next(iter(times.values()))
    rows = [[name, duration(value), f"{value / first:.3g}×"] for name, value in times.items()]
    publish("speed.md", "study", pd.DataFrame(rows, columns=["Work", "Time", "Against the first"]))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (main, others, shocks, percent, speed)}
    run({k: functools.partial(part, Path(sys.argv[1])) for k, part in parts.items()}, sys.argv[2:])
