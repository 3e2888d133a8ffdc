"""Event days: coverage and power in simulations, and speed. Rewrites docs/event_days.md.

Usage: python benchmarks/event_days.py FOLDER [tariff] [false_events] [coverage] [speed], where
FOLDER holds data/london_tariff_2013 and false_events.py. The last part needs pyfixest.
"""

import sys
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from tables import duration, publish, run
from threadpoolctl import threadpool_limits

import fdid
from fdid.core.workers import run_tasks

REPLICATIONS, N_CONTROLS, N_DAYS, N_EVENTS = 400, 100, 80, 8
SHAPE = np.array([0, 0, 0.5, 1, 1, 0.5])
KEYS = {"curve_cols": "y_*", "treatment": "on", "id": "home", "period": "day"}
WORLDS = {
    "Plain": {},
    "Effects differ by event": {"varying": 1},
    "Shocks to a group on a day": {"varying": 1, "shock": 0.3},
    "Shocks that fade over days": {"varying": 1, "shock": 0.3, "memory": 0.6, "runs": True},
    "Volunteers feel the cold": {"varying": 1, "cold": 1},
    "Own event days, with gaps": {"varying": 1, "own": True, "gaps": 0.05},
}


def frame(y, on):
    keys = pd.MultiIndex.from_product([range(len(y)), range(y.shape[1])], names=["home", "day"])
    curves = pd.DataFrame(y.reshape(-1, y.shape[2])).add_prefix("y_")
    return keys.to_frame(index=False).assign(on=on.ravel()).join(curves)


def world(rng, n_treated, varying=0, shock=0, memory=0, runs=False, cold=0, own=False, gaps=0):
    """The data, and the mean effect over their treated rows."""
    n, size = n_treated + N_CONTROLS, (N_DAYS, len(SHAPE))
    volunteer, chill = np.arange(n) < n_treated, rng.normal(size=N_DAYS)
    order = np.argsort(-chill) if cold else rng.permutation(N_DAYS)
    events = np.isin(np.arange(N_DAYS), order[:N_EVENTS])
    if runs:
        events = np.isin(np.arange(N_DAYS) // 4, rng.choice(N_DAYS // 4, N_EVENTS // 4, False))
    on = volunteer[:, None] & (rng.random((n, N_DAYS)) < 0.1 if own else events)
    on[0, order[:4]] |= own
    noise = 0.8 * rng.normal(size=(n, *size)) + 0.6 * rng.normal(size=(n, N_DAYS, 1))
    y = (
        noise * rng.lognormal(0, 0.3, (n, 1, 1))
        + rng.normal(size=(n, 1, 1))
        + rng.normal(size=size)
    )
    y += np.outer(cold * (0.5 * volunteer + 0.5 * rng.normal(size=n)), chill)[:, :, None]
    shocks = 0.7 * rng.normal(size=(2, *size)) + 0.7 * rng.normal(size=(2, N_DAYS, 1))
    for day in range(1, N_DAYS):
        shocks[:, day] = memory * shocks[:, day - 1] + np.sqrt(1 - memory**2) * shocks[:, day]
    y += shock * shocks[1 * volunteer] + volunteer[:, None, None]
    effects = on[:, :, None] * (1 + varying * rng.uniform(-1, 1, (N_DAYS, 1))) * SHAPE
    seen = (rng.random(y.shape) >= gaps / 5) & (rng.random((n, N_DAYS, 1)) >= gaps)
    used = seen & on[:, :, None]
    truth = (effects * used).sum(axis=(0, 1)) / used.sum(axis=(0, 1)).clip(1)
    return frame(np.where(seen, y + effects, np.nan), on), truth


def replicate(task):
    name, n_treated, replications = task
    rng, rows = np.random.default_rng([21, n_treated]), []
    warnings.simplefilter("ignore", fdid.FDIDWarning)
    for _ in range(replications):
        data, truth = world(rng, n_treated, **WORLDS[name])
        for method in ("weighted", "imputation"):
            band = fdid.panel_did("~ 1", data, **KEYS, method=method, n_boot=1_000).confint(
                kind="band"
            )
            holds = ((band["lower"] <= truth) & (truth <= band["upper"])).all()
            rows.append((holds, (band["lower"] > 0)[SHAPE > 0].any()))
    return [f"{a:.2f} ({b:.2f})" for a, b in np.reshape(rows, (-1, 2, 2)).mean(axis=0)]


def coverage(replications=REPLICATIONS):
    tasks = [(name, n, replications) for name in WORLDS for n in (1, 5, 200)]
    cells = run_tasks(replicate, tasks, n_jobs=-1)
    rows = [[name, n, *pair] for (name, n, _), pair in zip(tasks, cells, strict=True)]
    columns = ["World", "Treated", "Default", '`"imputation"`']
    publish("event_days.md", "coverage", pd.DataFrame(rows, columns=columns))


def tariff():
    folder = Path(sys.argv[1]) / "data/london_tariff_2013"
    prices = pd.read_csv(folder / "prices_2013.csv", parse_dates=["date"])
    evening = (prices.loc[:, "h00":"h23"] > 60).eq(np.isin(range(24), range(17, 23))).all(axis=1)
    dates = prices.assign(event=evening).query("event or any_high + any_low == 0")
    load = pd.read_parquet(folder / "load_hourly.parquet").astype({"date": dates["date"].dtype})
    load = load.merge(pd.read_csv(folder / "units.csv")).merge(dates[["date", "event"]])
    load["on"] = load["event"] & (load["dynamic_tariff"] == 1)
    windows = {"17 to 22 h": (17, 22), "8 to 15 h": (8, 15), "0 to 6 h": (0, 6), "Midnight": (0, 0)}
    table = pd.DataFrame({"kWh an hour (standard error)": list(windows)})
    for name, method in (("Default", "weighted"), ('`"imputation"`', "imputation")):
        keys = {"curve_cols": "h*", "treatment": "on", "id": "unit", "period": "date"}
        rows = fdid.panel_did("~ 1", load, **keys, method=method).average(windows)
        table[name] = [
            f"{round(row.estimate, 3) + 0:+.3f} ({row.std_error:.3f})" for row in rows.itertuples()
        ]
    publish("event_days.md", "tariff", table)


def programmes(task):
    folder, method, n_volunteers, run_length = task
    sys.path.insert(0, folder)
    import false_events as shared

    rng, trials = np.random.default_rng(n_volunteers + run_length), []
    for trial in shared.trials():
        chosen = rng.permutation(np.flatnonzero(trial.treated))[:n_volunteers]
        firsts = rng.permutation(np.flatnonzero(trial.events))[: 12 // run_length]
        events = np.isin(np.arange(364), firsts[:, None] + np.arange(run_length))
        trials.append(
            trial._replace(treated=np.isin(range(len(trial.load)), chosen), events=events)
        )
    return shared.score(lambda trial: shared.panel_did(trial, method=method), trials).mean()


def false_events():
    tasks = {
        "200 volunteers, 12 days": ("weighted", 200, 1),
        'The same, by `"imputation"`': ("imputation", 200, 1),
        "200 volunteers, 3 runs of 4 days": ("weighted", 200, 4),
        **{f"{n} of the volunteers, 12 days": ("weighted", n, 1) for n in (30, 5, 1)},
    }
    tasks = {name: (sys.argv[1], *task) for name, task in tasks.items()}
    rows = [
        [
            name,
            f"{s.error:.2f}",
            f"{s.false_finding:.1%}",
            f"{s.half_width:.2f}",
            f"{s.finds_10_percent:.0%}",
        ]
        for name, s in zip(tasks, run_tasks(programmes, tasks.values(), n_jobs=-1), strict=True)
    ]
    columns = ["120 programmes", "Error", "False findings", "Half-width", "Finds a 10% cut"]
    publish("event_days.md", "false_events", pd.DataFrame(rows, columns=columns))


def best_of(work, times=3):
    seconds = []
    for _ in range(times):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def speed():
    import pyfixest

    rng = np.random.default_rng(0)
    y = rng.standard_normal((5_000, 364, 24))
    data = frame(y, np.outer(np.arange(5_000) < 1_600, np.arange(364) % 30 == 7))

    lines = y.transpose(0, 2, 1).reshape(-1, 364)

    tenth = data[data["home"] % 10 == 0]  # did2s needs memory for the square of the homes

    def gram():
        return lines.T @ lines

    def fit(method="weighted", rows=data):
        return fdid.panel_did("~ 1", rows, **KEYS, method=method).confint(kind="band")

    def did2s():
        pyfixest.did2s(tenth, "y_0", "~ 0 | home + day", "~ on", "on", "home")

    own, floor = best_of(fit), best_of(gram)
    imputed, loop = best_of(lambda: fit("imputation", tenth), 2), 24 * best_of(did2s, 2)
    tracemalloc.start()
    fit()
    peak, size = tracemalloc.get_traced_memory()[1] / 1e9, data.memory_usage().sum() / 1e9
    rows = [
        [
            "The default, with its band",
            duration(own),
            "One day-by-day Gram product",
            duration(floor),
            f"{own / floor:.1f}×",
        ],
        [
            "Its peak memory, on top of the frame",
            f"{peak:.2f} GB",
            "The frame",
            f"{size:.2f} GB",
            f"{peak / size:.1f}×",
        ],
        [
            '`"imputation"`, 500 homes',
            duration(imputed),
            "pyfixest's `did2s` for one hour, times 24",
            duration(loop),
            f"1/{loop / imputed:.0f}",
        ],
    ]
    publish(
        "event_days.md",
        "speed",
        pd.DataFrame(rows, columns=["Case", "Cost", "Beside", "Its cost", "Ratio"]),
    )


if __name__ == "__main__":
    threadpool_limits(1, "blas")
    run({part.__name__: part for part in (tariff, false_events, coverage, speed)}, sys.argv[2:])
