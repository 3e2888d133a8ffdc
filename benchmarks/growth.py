"""Every entry point at ten times the size, in each of its dimensions.

Usage: python benchmarks/growth.py [WORK ...]. Each line gives the growth in time and in memory.
Read docs/speed.md against the figures in bold, which are those above 20.
"""

import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import fdid

RNG, FOLDER = np.random.default_rng(24), tempfile.TemporaryDirectory()
KEYS, MOST = {"curve_cols": "y_*", "id": "id", "period": "t"}, 20


def panel(units, periods, points, treated=None, starts=(), gaps=0.0):
    """The first units start at the `starts` in turn; by default, at four fifths of the time."""
    unit, period = np.divmod(np.arange(units * periods), periods)
    values = RNG.normal(size=(len(unit), points))
    values[RNG.random(values.shape) < gaps] = np.nan
    starts = np.array(starts or [periods - max(periods // 5, 1)])
    start = np.where(unit < (treated or units // 2), starts[unit % len(starts)], np.nan)
    columns = {"id": unit, "t": period, "start": start, "on": period >= start, "group": start > 0}
    columns |= {"x": RNG.normal(size=units)[unit], "kind": RNG.integers(2, size=units)[unit]}
    return pd.DataFrame(values).add_prefix("y_").assign(**columns)


def readings(sites, days, per_day=24):
    times = pd.date_range("2020-01-06", periods=days * per_day, freq=pd.Timedelta(days=1) / per_day)
    columns = {"site": np.arange(sites).repeat(len(times)), "time": np.tile(times, sites)}
    return pd.DataFrame(columns).assign(y=50 + RNG.normal(size=sites * len(times)))


def two_periods(units=2_000, points=24, covariates=5, levels=1, gaps=0.0, **options):
    data, names = panel(units, 2, points, gaps=gaps), [f"z{k}" for k in range(covariates)]
    data[names] = RNG.normal(size=(units, covariates)).repeat(2, axis=0)
    data["area"], formula = data["id"] % levels, " + ".join([*names, *["C(area)"][: levels - 1]])
    return lambda: fdid.fdid(formula, data, group="group", **KEYS, **options)


def two_period_fit(**sizes):
    fit = two_periods(**sizes)
    return lambda: fit().tidy()


def clustered(clusters):
    data = panel(20_000, 2, 24).assign(site=lambda d: d["id"] * clusters // 20_000)
    return lambda: fdid.fdid("x", data, group="group", cluster="site", **KEYS).tidy()


def from_a_fit(**sizes):
    res, path = two_periods(**sizes)(), Path(FOLDER.name, "fit")
    calls = [lambda: res.by("kind"), lambda: res.along("x"), lambda: res.sensitivity(0.1)]
    calls += [lambda: fdid.compare({"a": res}), lambda: res.save(path) or fdid.load(path)]
    return lambda: [call().tidy() for call in calls]


def event_study(units=500, periods=6, points=12, cohorts=2, **options):
    data = panel(units, periods, points, starts=range(periods - cohorts, periods))
    if options.get("panel") is False:
        data["id"] = np.arange(len(data))
    return lambda: str(fdid.event_study("x", data, cohort="start", **KEYS, **options).summary())


def synthetic(units=60, periods=50, points=6, treated=3, starts=1, **options):
    dates, gaps = (
        range(periods - periods // 5 - starts, periods - periods // 5),
        options.pop("gaps", 0),
    )
    data = panel(units + treated, periods, points, treated, dates, gaps)
    return lambda: fdid.synthetic_did("1", data, cohort="start", **KEYS, **options).tidy()


def event_days(units=300, periods=100, points=6, **options):
    data = panel(units, periods, points, gaps=0.01).eval("on = group and t % 10 == 9")
    return lambda: fdid.panel_did("1", data, treatment="on", **KEYS, **options).tidy()


def daily_curves(sites=50, days=100, per_day=24):
    data = readings(sites, days, per_day)
    return lambda: fdid.daily_curves(data, "y")


def matched(call, sites=20, days=14):
    data, start = (
        readings(sites, 3 * days),
        pd.Timestamp("2020-01-06") + pd.Timedelta(days=2 * days),
    )
    design = {"treated": range(sites // 2), "start": start, "days": days, "lag": days}
    if call == "match_days":
        return lambda: fdid.match_days(data, "y", **design)
    more = (
        {"dates": [start - pd.Timedelta(days=days)]} if call == "placebo" else {"over": [7, days]}
    )
    return lambda: getattr(fdid, call)("1", data, "y", **design, **more).table()


def study(call, sites=10, days=196):
    data = readings(sites, days + 14, 4)
    design = {"treated": range(3), "start": data["time"].iloc[4 * days], "step": "6h"}
    return lambda: str(getattr(fdid.Study(data, "y", **design), call)().summary())


def distribution_curves(rows=20_000, points=20):
    data = pd.DataFrame({"y": RNG.random(rows)})
    return lambda: fdid.distribution_curves(data, "y", grid=np.linspace(0, 1, points))


def read_table(rows=20_000, columns=5):
    path = Path(FOLDER.name, f"{rows} {columns}.csv")
    data = pd.DataFrame(RNG.random((rows, columns)).round(4)).add_prefix("y")
    data.assign(time=pd.date_range("2020", periods=rows, freq="min")).to_csv(path, index=False)
    return lambda: fdid.datasets.read_table(path)


def simulation(units=200, replications=2):
    return lambda: fdid.monte_carlo("S2", n=units, replications=replications)


# The work, its fixed arguments, and the sizes that are each made ten times as large.
UNITS = {"units": 2_000, "points": 24}
WORK = {
    "`fdid`": (two_period_fit, {}, UNITS | {"covariates": 5}),
    "`fdid`, gaps": (two_period_fit, {"gaps": 0.05}, UNITS),
    "`fdid`, a factor": (two_period_fit, {"units": 20_000}, {"levels": 10}),
    "`fdid`, a large factor": (two_period_fit, {"units": 20_000}, {"levels": 500}),
    "`fdid`, clusters": (clustered, {}, {"clusters": 50}),
    "`fdid`, triple": (two_period_fit, {"eligible": "kind"}, UNITS),
    "`by`, `along`, `sensitivity`, `compare`, `load`": (from_a_fit, {}, UNITS),
    "`event_study`": (event_study, {}, {"units": 500, "periods": 6, "points": 12}),
    "`event_study`, 12 periods": (event_study, {"periods": 12}, {"cohorts": 1}),
    "`event_study`, cross-sections": (event_study, {"panel": False}, {"units": 500, "periods": 6}),
    "`synthetic_did`": (synthetic, {}, {"units": 60, "periods": 50, "points": 6, "treated": 30}),
    "`synthetic_did`, gaps": (synthetic, {"gaps": 0.02}, {"units": 200, "treated": 30}),
    "`synthetic_did`, staggered": (synthetic, {"treated": 40}, {"starts": 2}),
    "`synthetic_did`, `sdid`": (synthetic, {"method": "sdid"}, {"units": 30, "periods": 50}),
    "`panel_did`": (event_days, {}, {"units": 300, "periods": 100, "points": 6}),
    "`panel_did`, imputation": (
        event_days,
        {"method": "imputation"},
        {"units": 300, "periods": 100},
    ),
    "`daily_curves`": (daily_curves, {}, {"sites": 50, "days": 100, "per_day": 24}),
    **{
        f"`{c}`": (matched, {"call": c}, {"sites": 20, "days": 14})
        for c in ("match_days", "placebo", "sweep")
    },
    **{
        f"`Study.{c}`": (study, {"call": c}, {"sites": 10, "days": 196})
        for c in ("fit", "backtest")
    },
    "`distribution_curves`": (distribution_curves, {}, {"rows": 20_000, "points": 20}),
    "`read_table`": (read_table, {}, {"rows": 20_000, "columns": 5}),
    "`simulate`, `monte_carlo`": (simulation, {}, {"units": 200, "replications": 2}),
}


def cost(work):
    """Seconds, and the peak of what it allocates."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    start = time.perf_counter()
    work()
    return np.array([time.perf_counter() - start, peak])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    import scipy.linalg  # noqa: F401  so that its BLAS is limited too

    threadpool_limits(1)
    for name, (build, fixed, sizes) in WORK.items():
        if sys.argv[1:] and not any(word in name for word in sys.argv[1:]):
            continue
        (small := build(**fixed, **sizes))()
        base, cells = cost(small), []
        for size, value in sizes.items():
            slower, larger = cost(build(**fixed, **sizes | {size: 10 * value})) / base
            cell = f"{size.replace('_', ' ')} {slower:.0f}×, {larger:.0f}×"
            cells.append(f"**{cell}**" if max(slower, larger) > MOST else cell)
        print(name, "; ".join(cells), f"(from {base[0]:.2f} s)", flush=True)
